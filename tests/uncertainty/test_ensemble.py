"""What the posterior and the bootstrap both promise, and the bootstrap's own properties."""

import pickle
import sys
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from oracle import Dense, close, make_panel, padded

import ssfactor as ssf
from ssfactor import uncertainty
from ssfactor.model.sample import FilteredSample

pytestmark = pytest.mark.filterwarnings(
    "ignore::ssfactor.exceptions.SamplingWarning", "ignore::ssfactor.exceptions.DataWarning"
)
Y, Z = make_panel(T=80, gaps=0.03)


@cache
def posterior(res, method="auto"):
    pytest.importorskip("pymc", reason="PyMC is absent: install the extra `bayes`")
    return res.sample_posterior(6, tune=0, chains=1, rng=0, method=method)


def approximation(res):
    return posterior(res, "approximate")


@cache
def bootstrap(res):
    return res.bootstrap(3, rng=0)


@pytest.fixture(scope="module")
def res():
    return ssf.FactorModel.gao_tsay(Y[:70], Z[:70], k_factors=2, k_spikes=1, own_lags=1).fit()


@pytest.fixture(scope="module", params=[posterior, bootstrap])
def ensemble(request, res):
    return request.param(res)


def test_the_posterior_forecast_is_the_mixture_of_dense_filters(res):
    post, means, covs = posterior(res), [], []
    for member in post._members:
        draw = ssf.FactorResults(
            FilteredSample.begin(replace(res._fit, params=member.params), res._sample.panel)
        )
        dense = Dense(draw, padded(Y[:75], 3), Z[:78], train=Y[:70], keep=3)
        means.append(dense.values()[0][-3:].ravel())
        covs.append(dense.last_cov(3))
    forecast = post.extend(Y[70:75], Z[70:75]).get_forecast(3, Z[75:78])
    close(forecast.predicted_mean.to_numpy().ravel(), np.mean(means, axis=0))
    close(forecast.cov(), np.mean(covs, axis=0) + np.cov(means, rowvar=False, ddof=0))
    close(forecast.variance_split()["parameters"], np.var(means, axis=0))


def test_variances_agree_however_they_are_asked_for(ensemble):
    forecast = ensemble.get_forecast(3)
    cov, split = forecast.cov().to_numpy(), forecast.variance_split()
    close(cov.diagonal(), forecast.var_pred_mean.to_numpy().ravel())
    close(split.sum(axis=1), cov.diagonal())
    assert list(split) == ["shocks", "state", "parameters"] and (split > 0).all(axis=None)

    weights = np.arange(1.0, 8)
    total, flat = forecast.aggregate(weights, over="sum"), np.tile(weights, 3)
    close(total.var_pred_mean, flat @ cov @ flat)
    close(total.predicted_mean, flat @ forecast.predicted_mean.to_numpy().ravel())
    close(forecast.aggregate(over="cumsum").se_mean.iloc[0], forecast.se_mean.iloc[0])

    paths, sd = forecast.simulate(20000, rng=0).to_numpy().reshape(21, -1), np.sqrt(cov.diagonal())
    assert np.abs((np.cov(paths) - cov) / np.outer(sd, sd)).max() < 0.05
    assert np.abs((paths.mean(axis=1) - forecast.predicted_mean.to_numpy().ravel()) / sd).max() < 0.03
    assert forecast.draws.shape == (3, 7 * len(ensemble._members))
    assert forecast.factors.se_mean.shape == (3, 2)


def test_new_rows_can_come_singly_or_together(ensemble):
    before, singly = ensemble.forecast(2), ensemble
    for t in range(70, 80):
        singly = singly.extend(Y.iloc[t], Z.iloc[t])
    together = ensemble.append(Y[70:], Z[70:])
    pd.testing.assert_frame_equal(singly.get_forecast(2).to_frame(), together.get_forecast(2).to_frame())
    assert (singly.results.nobs, together.results.nobs) == (1, 80)
    pd.testing.assert_frame_equal(ensemble.forecast(2), before)


@pytest.mark.parametrize(
    "method", [posterior, lambda res: res.bootstrap(12, rng=0)], ids=["posterior", "bootstrap"]
)
def test_impulse_responses_have_bands_about_the_estimates(res, method):
    ensemble = method(res)
    band = ensemble.impulse_responses(3, "factor1", cumulative=True, alpha=0.1)
    point = res.impulse_responses(3, "factor1", cumulative=True)
    assert band.lower.index.equals(point.index) and band.upper.columns.equals(point.columns)
    assert ((band.lower < band.median) & (band.median < band.upper)).all(axis=None)
    assert ((band.median - point).abs() / (band.upper - band.lower)).median(axis=None) < 0.5
    # On impact, the response to a regressor is its coefficient.
    for ours, theirs in zip(ensemble.impulse_responses(1, "z1", alpha=0.5), ensemble.interval("coef", 0.5)):
        close(ours.loc[0], theirs["z1"])
    with pytest.raises(ValueError, match="alpha=90"):
        ensemble.impulse_responses(alpha=90)
    with pytest.raises(ValueError, match="name='B'"):
        ensemble.interval("B")


def test_given_values_are_certain_and_inform_the_rest(ensemble):
    forecast = ensemble.get_forecast(2, given={"s0": [1.5]})
    close(forecast.conf_int()[["lower s0", "upper s0"]].iloc[0], [1.5, 1.5])
    close(forecast.simulate(5, rng=0)["s0"].iloc[0], 1.5)
    assert forecast.se_mean["s0"].iloc[1] < ensemble.get_forecast(2).se_mean["s0"].iloc[1]
    with pytest.raises(ValueError, match="Leave given out"):
        forecast.variance_split()


@pytest.mark.parametrize("method", [posterior, bootstrap])
def test_units_carry_through(method):
    y, z = make_panel(T=50, p=4, own=0)
    first, second = (
        method(ssf.FactorModel.gao_tsay(a * y + 5, b * z, k_factors=1).fit()) for a, b in ((1, 1), (64, 4))
    )
    assert first.standard_errors().columns.equals(z.columns)
    close(second.standard_errors("coef"), 16 * first.standard_errors("coef"), 1e-3)
    close(second.standard_errors("loadings"), 64 * first.standard_errors("loadings"), 1e-3)
    close(second.get_forecast(2).se_mean, 64 * first.get_forecast(2).se_mean, 1e-3)


KINDS = {
    "seasons, lagged regressors, one scale": {
        "seasonal": 12,
        "exog_lags": 1,
        "own_lags": [1, 3],
        "k_spikes": 0,
        "standardize": False,
    },
    "lasso and cross lags": {"penalty": "lasso", "cross_lags": 1},
    "no factors, volatility, rows left out": {
        "k_factors": 0,
        "own_lags": 1,
        "volatility": True,
        "exclude": slice("2002-01", "2002-03"),
    },
    "two-step": {"method": "two-step"},
}


@pytest.mark.parametrize(
    ("method", "kind"), [*product([approximation, bootstrap], KINDS), (posterior, next(iter(KINDS)))]
)
def test_every_kind_of_fit_with_gaps_and_idle_series(method, kind):
    options = {"k_factors": 1} | KINDS[kind]
    how, y = options.pop("method", "em"), Y.assign(flat=2.0, empty=np.nan)
    res = ssf.FactorModel.gao_tsay(y[:78], Z[:78], **options).fit(how)
    ensemble = method(res).extend(y[78:], Z[78:])
    forecast, plug_in = ensemble.get_forecast(3), ensemble.results.get_forecast(3)
    ratio = (forecast.se_mean / plug_in.se_mean)[Y.columns]
    assert ((ratio > 0.7) & (ratio < 1.8)).all(axis=None) and forecast.df == plug_in.df
    assert ((forecast.predicted_mean - plug_in.predicted_mean) / plug_in.se_mean).abs().max(axis=None) < 1
    assert (forecast.conf_int()[["lower flat", "upper flat"]] == 2).all(axis=None)
    assert forecast.quantile(0.3)["empty"].isna().all()
    assert np.isfinite(forecast.aggregate({"s0": 1, "flat": 1}).conf_int()).all(axis=None)
    assert forecast.aggregate({"s0": 1, "empty": 1}).predicted_mean.isna().all(axis=None)
    errors = ensemble.standard_errors("coef")
    assert (errors.loc[Y.columns] > 0).all(axis=None) and (errors.loc[["flat", "empty"]] == 0).all(axis=None)


@pytest.mark.parametrize("method", [approximation, bootstrap])
def test_arrays_give_arrays(method):
    ensemble = method(ssf.FactorModel.gao_tsay(make_panel(T=50, m=0)[0].to_numpy(), k_factors=0).fit())
    split, errors = ensemble.get_forecast(2).variance_split(), ensemble.standard_errors("intercept")
    assert (type(split), split.shape, type(errors), errors.shape) == (np.ndarray, (2, 7, 3), np.ndarray, (7,))


def test_both_take_part_in_compare():
    def fit(y, z):
        return ssf.FactorModel.gao_tsay(y, z, k_factors=1).fit()

    pytest.importorskip("pymc", reason="PyMC is absent: install the extra `bayes`")
    extra = {
        "posterior": lambda y, z: approximation(fit(y, z)),
        "bootstrap": lambda y, z: bootstrap(fit(y, z)),
    }
    crps = (
        ssf.compare(*make_panel(T=60), fit, peers=[], extra=extra, start=58)
        .scores()
        .set_index("forecaster")["crps"]
    )
    assert np.abs(crps[list(extra)] / crps["ssfactor"] - 1).max(skipna=False) < 0.2


def test_the_bootstrap_keeps_the_point_forecast_and_can_be_pickled(res):
    boot = bootstrap(res)
    close(boot.forecast(3), res.forecast(3), 1e-12)
    again = pickle.loads(pickle.dumps(boot))
    assert boot.get_forecast(3).to_frame().equals(again.get_forecast(3).to_frame())
    assert boot.standard_errors("loadings").equals(again.standard_errors("loadings"))


def test_the_bootstrap_finds_least_squares_errors():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(100, 2))
    y = z @ rng.normal(size=(2, 10)) + 3 * rng.normal(size=(100, 10))
    res = ssf.FactorModel.gao_tsay(y, z, k_factors=0, k_spikes=0, penalty=None).fit()
    errors = res.bootstrap(60, rng=0).standard_errors()
    assert errors.mean() == pytest.approx(3 / np.sqrt(100), rel=0.1)


def test_replicates_that_stop_short_warn_once():
    with pytest.warns(ssf.ConvergenceWarning):
        res = ssf.FactorModel.gao_tsay(Y, Z, k_factors=1).fit(maxiter=1, tolerance=0)
    with pytest.warns(ssf.ConvergenceWarning, match="3 of 3 replicates") as caught:
        bootstrap(res)
    assert len(caught) == 1


def test_without_pymc_the_posterior_says_how_to_install_it(res, monkeypatch):
    monkeypatch.setitem(sys.modules, "pymc", None)
    monkeypatch.delitem(sys.modules, "ssfactor.uncertainty.nuts", raising=False)
    monkeypatch.delattr(uncertainty, "nuts", raising=False)
    with pytest.raises(ImportError, match=r"pip install '\.\[bayes\]'"):
        res.sample_posterior()


@pytest.mark.parametrize(
    ("method", "name", "value"),
    [
        ("sample_posterior", "draws", 0),
        ("sample_posterior", "tune", -1),
        ("sample_posterior", "chains", 1.5),
        ("sample_posterior", "cores", 0),
        ("sample_posterior", "rng", "a"),
        ("sample_posterior", "target_accept", 1),
        ("sample_posterior", "forecast_draws", 1),
        ("sample_posterior", "priors", {"persistence": 1}),
        ("sample_posterior", "priors", {"phi": print}),
        ("sample_posterior", "method", "exact"),
        ("sample_posterior", "draws", 10**9),
        ("bootstrap", "repetitions", 1),
        ("bootstrap", "repetitions", 10**9),
        ("bootstrap", "n_jobs", 0),
    ],
)
def test_bad_arguments_are_named(res, method, name, value):
    with pytest.raises(ValueError, match=f"{name}="):
        getattr(res, method)(**{name: value})


@pytest.mark.parametrize("method", [approximation, bootstrap])
def test_later_rows_are_filtered_but_the_training_rows_are_needed(res, method):
    appended, extended = method(res.append(Y[70:], Z[70:])), method(res).extend(Y[70:], Z[70:])
    close(appended.get_forecast(2).se_mean, extended.get_forecast(2).se_mean)
    with pytest.raises(ValueError, match="needs the training rows"):
        method(extended.results)


def test_levels_are_the_sums_of_the_differences(ensemble):
    later, levels = ensemble.extend(Y[70:76].fillna(0), Z[70:76]), Y[:76].fillna(0).cumsum()
    forecast = later.get_forecast(3)
    found, sums = forecast.in_levels(levels, "diff"), forecast.aggregate(over="cumsum")
    close(found.predicted_mean, sums.predicted_mean + levels.iloc[-1])
    close(found.se_mean, sums.se_mean)
    logs = forecast.in_levels(np.exp(levels), "logdiff")
    close(np.log(logs.conf_int()), found.conf_int())


def test_a_ragged_edge_in_levels_is_each_draws_own(res):
    y = Y[:73].fillna(0)
    y.iloc[-3:, 1] = np.nan
    levels = y.cumsum()
    post = posterior(res).append(y[70:], Z[70:73])
    sample = post.results._sample
    each = [
        ssf.FactorResults(FilteredSample.begin(replace(sample.fit, params=member.params), sample.panel))
        .get_forecast(2, Z[73:75])
        .in_levels(levels, "diff")
        for member in post._members
    ]
    means, variances = (
        np.array([getattr(f, name) for f in each]) for name in ("predicted_mean", "var_pred_mean")
    )
    found = post.get_forecast(2, Z[73:75]).in_levels(levels, "diff")
    close(found.predicted_mean, means.mean(axis=0))
    close(found.var_pred_mean, variances.mean(axis=0) + means.var(axis=0))
