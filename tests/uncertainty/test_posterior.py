"""The PyMC model, and what ArviZ makes of its draws."""

import warnings
from dataclasses import replace

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from oracle import Dense, close, make_levels, make_mixed, make_panel

import ssfactor as ssf
from ssfactor.exceptions import SamplingWarning
from ssfactor.model.sample import FilteredSample

REASON = "PyMC is absent: install the extra `bayes`"
pm, az = pytest.importorskip("pymc", reason=REASON), pytest.importorskip("arviz", reason=REASON)
pytestmark = pytest.mark.filterwarnings("ignore::ssfactor.exceptions.SamplingWarning")

BRIEF = {"draws": 4, "tune": 0, "chains": 1, "rng": 0}


@pytest.fixture(scope="module")
def res():
    # Both of its factors show their persistence, without which they could not be told from the spike.
    y, z = make_panel(T=80, p=12, own=0, seed=2)
    return ssf.FactorModel.gao_tsay(y, z, k_factors=2, factor_order=1, penalty=None).fit()


@pytest.fixture(scope="module", params=["joint", "approximate"])
def post(request, res):
    return res.sample_posterior(
        40, tune=15, cores=1, rng=0, forecast_draws=30, method=request.param, target_accept=0.7
    )


def dense_rows(res, params, y, z):
    """Each row's log-likelihood by the dense filter, under other parameters."""
    draw = ssf.FactorResults(FilteredSample.begin(replace(res._fit, params=params), res._sample.panel))
    return Dense(draw, y, z).run.llf_obs


@pytest.mark.parametrize(
    ("method", "gaps", "options"),
    [
        ("joint", 0.3, {"k_factors": 2, "k_spikes": 1, "factor_order": 2}),
        ("joint", 0, {"k_factors": 1, "own_lags": 1, "exog_lags": 1}),
        ("joint", 0, {"k_factors": 1, "trend": "damped"}),
        ("approximate", 0.3, {"k_factors": 2, "factor_order": 2, "penalty": None}),
    ],
)
def test_rows_have_the_dense_filters_likelihood_and_the_gradient_is_exact(method, gaps, options):
    from ssfactor.uncertainty.pymc_model import interpreted

    y, z = make_levels(T=50, p=5) if "trend" in options else make_panel(T=50, p=5, gaps=gaps, own=0)
    if gaps:
        y.iloc[10], y.iloc[11, 1:] = np.nan, np.nan
    res = ssf.FactorModel.gao_tsay(y, z, **options).fit()
    post = res.sample_posterior(**BRIEF, method=method)
    rows = post.idata["log_likelihood"]["endog"].to_numpy()[0]
    close(rows, [dense_rows(res, params, y, z) for params in post._draws], 1e-6)

    if not gaps:  # the gradient depends on the kind of regression only through its residuals
        return
    model, rng = post.pymc_model, np.random.default_rng(0)
    with interpreted():
        logp = model.logp_dlogp_function(ravel_inputs=True)
        if method == "joint":
            found = pm.compute_log_likelihood(
                post.idata, model=model, extend_inferencedata=False, progressbar=False
            )
            close(found["endog"].to_numpy()[0], rows)
    x = 0.3 * rng.normal(size=sum(post.idata["posterior"][v.name][0, 0].size for v in model.free_RVs))
    for direction in rng.normal(size=(5, len(x))):
        ahead, behind = (logp(x + step * direction, extra_vars={})[0] for step in (1e-6, -1e-6))
        assert logp(x, extra_vars={})[1] @ direction == pytest.approx((ahead - behind) / 2e-6, rel=1e-5)


def test_without_factors_the_joint_posterior_is_least_squares():
    y, z = make_panel(T=100, p=3, gaps=0.1, own=0)
    res = ssf.FactorModel.gao_tsay(y, z, k_factors=0, k_spikes=0).fit()
    post = res.sample_posterior(150, tune=15, chains=1, rng=0, forecast_draws=150)
    fits = [sm.OLS(y[name], sm.add_constant(z), missing="drop").fit() for name in y]
    estimates, errors = (np.array([getattr(fit, name)[1:] for fit in fits]) for name in ("params", "bse"))
    assert post.method == "joint"
    assert np.abs((post.interval().median - estimates) / errors).max(axis=None) < 0.3
    assert (post.standard_errors() / errors).mean(axis=None) == pytest.approx(1, abs=0.1)
    close(post.forecast(2, z[-2:].to_numpy()), res.forecast(2, z[-2:].to_numpy()))  # which stay shrunk


def test_loo_and_predictive_checks_work(res, post):
    from ssfactor.uncertainty.pymc_model import interpreted

    with warnings.catch_warnings(action="ignore"):  # of too few draws
        loo = az.loo(post.idata)
    elpd = loo.elpd_loo if az.__version__.startswith("0.") else loo.elpd
    assert res.llf - 150 < elpd < res.llf - 30  # by about the 85 parameters
    with interpreted():
        found = pm.sample_posterior_predictive(
            post.idata, model=post.pymc_model, random_seed=0, progressbar=False
        )
    rows = found["posterior_predictive"]["endog"].to_numpy().reshape(80, 80, 12)
    one_step = res.get_prediction()
    scores = (rows - one_step.predicted_mean.to_numpy()) / one_step.se_mean.to_numpy()
    assert np.abs(scores.mean(axis=0)).mean() < 0.2 and 0.97 < scores.std() < 1.15


def test_draws_surround_the_estimates_in_their_rotation_and_units(res, post):
    for name in ("coef", "intercept", "loadings", "factor_coef", "noise_variance"):
        draws = post.idata["posterior"][name]
        close(post.standard_errors(name), draws.std(("chain", "draw"), ddof=1))
        scores = (draws.median(("chain", "draw")).to_numpy() - getattr(res, name)) / post.standard_errors(
            name
        )
        # Only the approximation is built about the estimates.
        assert np.abs(np.asarray(scores)).max() < (1.5 if post.method == "joint" else 1)


def test_standard_errors_of_b_allow_for_its_part_along_the_factors():
    panel = ssf.simulate_example(k_series=30, nobs=100, noise_scale=0.5, rng=0)
    res = ssf.FactorModel.gao_tsay(panel.y, panel.z, k_factors=3, k_spikes=3, penalty=None).fit()
    post = res.sample_posterior(25, tune=3, chains=1, rng=0, forecast_draws=2)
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
    close(again["observed_data"]["endog"], make_panel(T=80, p=12, own=0, seed=2)[0])


def test_forecast_is_wider_than_the_plug_ins_and_its_quantiles_are_its_paths(res, post):
    forecast = post.get_forecast(3)
    ratio = (forecast.se_mean / res.get_forecast(3).se_mean).to_numpy()
    # Joint draws may find a series less noisy than the fit did.
    assert ratio.mean() > 1.02 and ratio.min() > (0.95 if post.method == "joint" else 1)
    paths = forecast.simulate(20000, rng=0).to_numpy().reshape(3, 12, -1)
    below = (paths < forecast.quantile(0.1).to_numpy()[:, :, None]).mean(axis=2)
    assert np.abs(below - 0.1).max() < 0.01


@pytest.fixture(scope="module")
def small():
    return ssf.FactorModel(*make_panel(T=40, p=4, own=0, gaps=0.05), k_factors=1, k_spikes=0).fit()


def test_the_seed_decides_the_draws_whatever_the_cores(small):
    def draws(**options):
        return (
            small.sample_posterior(**BRIEF | {"draws": 2, "chains": 2, "method": "approximate"} | options)
            .idata["posterior"]["coef"]
            .to_numpy()
        )

    here = draws(cores=1)
    with joblib.parallel_config(backend="multiprocessing"):
        close(draws(cores=2), here, 1e-10)
    assert not np.allclose(draws(cores=1, rng=1), here)


def test_a_prior_of_the_approximation_can_be_replaced(small):
    priors = {"common_effect": lambda name, dims: pm.Normal(name, 0, 0.01, dims=dims)}
    post = small.sample_posterior(10, tune=3, chains=1, rng=0, priors=priors)
    assert post.method == "approximate"
    assert 0.005 < float(post.idata["posterior"]["common_effect"].std()) < 0.02


def test_priors_move_the_tables_in_their_units_and_the_forecasts(small):
    priors = {
        "coef": lambda name, dims: pm.Normal(name, 0.7, 0.001, dims=dims),
        "loadings": lambda name, dims: pm.Normal(name, 2, 0.001, dims=dims),
        "noise_variance": lambda name, dims: pm.Uniform(
            name, 90.0, 91.0, dims=dims
        ),  # far from the estimates
    }
    post = small.sample_posterior(**BRIEF, priors=priors)
    for name, value in {"coef": 0.7, "loadings": 2, "noise_variance": 90.5}.items():
        np.testing.assert_allclose(post.idata["posterior"][name], value, rtol=0.01)
    high, low = (post.get_forecast(1, np.full((1, 2), x)) for x in (1.0, 0.0))
    np.testing.assert_allclose(high.predicted_mean - low.predicted_mean, 1.4, rtol=0.01)
    assert (low.se_mean > 9).all(axis=None)


def test_a_prior_can_be_hierarchical():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(60, 1))
    res = ssf.FactorModel.gao_tsay(z + rng.normal(size=(60, 4)), z, k_factors=0, k_spikes=0).fit()
    priors = {"coef": lambda name, dims: pm.Normal(name, pm.Normal("shared", 0, 2), 0.1, dims=dims)}
    post = res.sample_posterior(10, tune=10, chains=1, rng=0, priors=priors)
    assert float(post.idata["posterior"]["shared"].mean()) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(
    ("name", "prior", "message"),
    [
        ("shock_sd", lambda name, dims: pm.Normal("other", dims=dims), "not a variable of that name"),
        ("coef", lambda name, dims: pm.Normal(name, shape=(1, 2)), "not a variable of that name"),
        ("noise_variance", lambda name, dims: pm.Normal(name, dims=dims), "negative variances"),
        ("persistence", lambda name, dims: pm.Uniform(name, 20, 21, dims=dims), "no start"),
        ("spikes", print, "0 spike"),
    ],
)
def test_unusable_priors_are_refused(small, name, prior, message):
    with pytest.raises(ValueError, match=message):
        small.sample_posterior(**BRIEF, priors={name: prior})


def test_what_the_joint_sampler_cannot_serve_is_refused_with_the_reason(small):
    y, quarterly, z = make_mixed(60)
    many = np.random.default_rng(0).normal(size=(60, 40))
    cases = [
        (ssf.FactorModel(y, z, endog_quarterly=quarterly, k_factors=1).fit(), "coef", "slower series"),
        (ssf.FactorModel.gao_tsay(y, k_factors=1).fit(), "coef", "Fit it with exog"),
        (ssf.FactorModel.gao_tsay(y, many, k_factors=1).fit(), "loadings", "a prior that shrinks"),
    ]
    for res, name, message in cases:
        with pytest.raises(ValueError, match=message):
            res.sample_posterior(priors={name: print})
    with pytest.raises(ValueError, match="method='approximate'"):
        small.sample_posterior(priors={"coef": print}, method="approximate")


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


def test_a_short_run_warns(small):
    with pytest.warns(SamplingWarning, match="effective sample size"):
        small.sample_posterior(**BRIEF, method="approximate")
