"""The PyMC model, and what ArviZ makes of its draws."""

import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from oracle import close, make_panel

import ssfactor as ssf
from ssfactor.exceptions import SamplingWarning
from ssfactor.statespace.factors.mlemodel import pack
from ssfactor.uncertainty.likelihood import shock_root
from ssfactor.uncertainty.stationary import constrain

REASON = "PyMC is absent: install the extra `bayes`"
pm, az = pytest.importorskip("pymc", reason=REASON), pytest.importorskip("arviz", reason=REASON)
pytestmark = pytest.mark.filterwarnings("ignore::ssfactor.exceptions.SamplingWarning")

BRIEF = {"draws": 4, "tune": 2, "chains": 1, "rng": 0}


@pytest.fixture(scope="module")
def res():
    return ssf.FactorModel.gao_tsay(*make_panel(T=80, p=12, own=0), k_factors=2, factor_order=1).fit()


@pytest.fixture(scope="module")
def post(res):
    return res.sample_posterior(40, tune=15, cores=1, rng=0, forecast_draws=30)


@pytest.mark.parametrize(("gaps", "r", "d"), [(0.0, 1, 1), (0.3, 3, 2)])
def test_log_likelihood_is_the_mlemodels_and_the_gradient_is_exact(gaps, r, d):
    from ssfactor.uncertainty.nuts import interpreted

    y, z = make_panel(T=50, gaps=gaps, own=0)
    if gaps:
        y.iloc[10], y.iloc[11, 1:] = np.nan, np.nan
    res = ssf.FactorModel.gao_tsay(y, z, k_factors=r, factor_order=d).fit()
    model, rng = res.sample_posterior(**BRIEF).pymc_model, np.random.default_rng(0)
    with interpreted():
        loglike = model.compile_logp(model.potentials, jacobian=False)
        logp, dlogp, shapes = model.compile_logp(), model.compile_dlogp(), model.initial_point()
    point = {v.name: 0.3 * rng.normal(size=shapes[v.name].shape) for v in model.value_vars}

    root = shock_root(np.exp(point["shock_sd_log__"]), point.get("shock_mixing", np.empty(0)))
    small, params = res.statespace.model, pack(constrain(point["persistence"], root)[0])
    shift = np.column_stack([np.ones(50), (z - z.mean()) / z.std(ddof=0)]) @ point["common_effect"].T
    if gaps:
        shift = np.einsum("tij,tj->ti", small.exog.reshape(50, r, r), shift)
    assert abs(loglike(point) - small.clone(small.endog - shift, small.exog).loglike(params)) < 1e-8

    differences = [
        (logp(point | {name: x + step}) - logp(point | {name: x - step})) / 2e-6
        for name, x in point.items()
        for step in 1e-6 * np.eye(x.size).reshape(-1, *x.shape)
    ]
    close(dlogp(point), differences, 1e-5)


def test_draws_surround_the_estimates_in_their_rotation_and_units(res, post):
    for name in ("coef", "intercept", "loadings", "factor_coef", "noise_variance"):
        draws = post.idata["posterior"][name]
        close(post.standard_errors(name), draws.std(("chain", "draw"), ddof=1))
        scores = (draws.median(("chain", "draw")).to_numpy() - getattr(res, name)) / post.standard_errors(
            name
        )
        assert np.abs(np.asarray(scores)).max() < 1


def test_standard_errors_of_b_allow_for_its_part_along_the_factors():
    panel = ssf.simulate_example(k_series=30, nobs=100, noise_scale=0.5, rng=0)
    res = ssf.FactorModel.gao_tsay(panel.y, panel.z, k_factors=3, k_spikes=3, penalty=None).fit()
    post = res.sample_posterior(25, tune=10, chains=1, rng=0, forecast_draws=2)
    scores = (res.coef - panel.coef) / post.standard_errors("coef")
    # Given the factors' path, the errors would be under a quarter of the true ones.
    assert 0.75 < np.std(scores) < 1.35


def test_idata_works_with_arviz(res, post, tmp_path):
    draws = post.idata["posterior"]
    assert draws["coef"].dims == ("chain", "draw", "series", "regressor")
    assert list(draws["series"].to_numpy()) == list(res.coef.index)
    assert pd.DatetimeIndex(draws["factors"]["date"]).to_period("M").equals(res.factors.smoothed.index)
    assert len(az.summary(post.idata, var_names=["factor_coef"])) == 4
    assert float(az.rhat(post.idata, var_names=["loadings"])["loadings"].max()) < 1.15
    post.idata.to_netcdf(str(tmp_path / "draws.nc"))
    again = az.from_netcdf(str(tmp_path / "draws.nc"))
    close(again["posterior"]["loadings"], draws["loadings"])
    close(again["observed_data"]["endog"], make_panel(T=80, p=12, own=0)[0])


def test_forecast_is_wider_than_the_plug_ins_and_its_quantiles_are_its_paths(res, post):
    forecast = post.get_forecast(3)
    assert (forecast.se_mean > res.get_forecast(3).se_mean).all(axis=None)
    paths = forecast.simulate(20000, rng=0).to_numpy().reshape(3, 12, -1)
    below = (paths < forecast.quantile(0.1).to_numpy()[:, :, None]).mean(axis=2)
    assert np.abs(below - 0.1).max() < 0.01


def test_the_seed_decides_the_draws_whatever_the_cores():
    res = ssf.FactorModel.gao_tsay(*make_panel(T=40, own=0), k_factors=1).fit()

    def draws(**options):
        return res.sample_posterior(**BRIEF | {"chains": 2} | options).idata["posterior"]["coef"].to_numpy()

    here = draws(cores=1)
    with joblib.parallel_config(backend="multiprocessing"):
        close(draws(cores=2), here, 1e-10)
    assert not np.allclose(draws(cores=1, rng=1), here)


def test_a_prior_can_be_replaced():
    res = ssf.FactorModel.gao_tsay(*make_panel(T=40, own=0), k_factors=1).fit()
    priors = {"common_effect": lambda name, dims: pm.Normal(name, 0, 0.01, dims=dims)}
    post = res.sample_posterior(10, tune=8, chains=1, rng=0, priors=priors)
    assert 0.005 < float(post.idata["posterior"]["common_effect"].std()) < 0.02


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (lambda name, dims: pm.Normal("other", dims=dims), "not a variable of that name"),
        (lambda name, dims: pm.Uniform(name, 5, 6, dims=dims), "rule out the point estimates"),
    ],
)
def test_unusable_priors_are_refused(res, prior, message):
    with pytest.raises(ValueError, match=message):
        res.sample_posterior(**BRIEF, priors={"shock_sd": prior})


def test_bad_chains_warn_with_the_remedy_and_good_ones_do_not():
    import xarray as xr

    from ssfactor.uncertainty.inference_data import diagnose

    def messages(x, diverging, cut=False):
        record = {"diverging": diverging, "reached_max_treedepth": np.full(x.shape, cut)}
        groups = [{"persistence": x}, record]
        groups = [xr.Dataset({k: (("chain", "draw"), v) for k, v in group.items()}) for group in groups]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            diagnose(*groups)
        return " ".join(str(w.message) for w in caught if w.category is SamplingWarning)

    x = np.random.default_rng(0).normal(size=(2, 1000))
    assert messages(x, x > 9) == ""
    assert "difference the series" in messages(x, x > 9, cut=True)
    assert "target_accept" in messages(x, x > 3)
    assert "R-hat is" in messages(x + np.array([[0], [1]]), x > 9)
    assert "effective sample size" in messages(x[:1] + np.linspace(0, 2, 1000), x[:1] > 9)
    assert "Raise draws from 100" in messages(x[:, :100], x[:, :100] > 9)


def test_a_short_run_warns(res):
    with pytest.warns(SamplingWarning, match="effective sample size"):
        res.sample_posterior(**BRIEF)
