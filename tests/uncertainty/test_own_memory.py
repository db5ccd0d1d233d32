"""The posterior and the bootstrap of models with own memory, skewed errors and bounds."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from oracle import close, make_levels

import ssfactor as ssf
from ssfactor.model.sample import FilteredSample
from ssfactor.uncertainty.offsets import Offsets
from ssfactor.uncertainty.training import Training

pytestmark = pytest.mark.filterwarnings(
    "ignore::ssfactor.exceptions.SamplingWarning", "ignore::ssfactor.exceptions.DataWarning"
)
Y, Z = make_levels(T=64, p=5, gaps=0.02, period=4)
DATES = pd.period_range("2000-01", periods=60, freq="M")


def posterior(res, draws=8, method="joint"):
    pytest.importorskip("pymc", reason="PyMC is absent: install the extra `bayes`")
    return res.sample_posterior(draws, tune=0, chains=1, rng=0, method=method)


def approximation(res, draws=8):
    return posterior(res, draws, "approximate")


def bootstrap(res, draws=3):
    return res.bootstrap(draws, rng=0)


KINDS = {
    "seasons and lagged regressors": {"seasonal": 4, "exog_lags": 1, "volatility": True},
    "lags and the lasso": {"own_lags": [1, 3], "penalty": "lasso", "volatility": None, "trend": "level"},
    "no factors, rows left out": {"k_factors": 0, "exclude": slice("2002-01", "2002-03")},
}


@pytest.mark.parametrize(
    ("method", "kind"), [*product([approximation, bootstrap], KINDS), (posterior, "lags and the lasso")]
)
def test_every_kind_of_memory_with_gaps_and_idle_series(method, kind):
    y = Y.assign(flat=2.0, empty=np.nan)
    res = ssf.FactorModel(y[:60], Z[:60], **{"k_factors": 1, "trend": "damped"} | KINDS[kind]).fit()
    ensemble = method(res).append(y[60:], Z[60:])
    forecast, plug_in = ensemble.get_forecast(4), ensemble.results.get_forecast(4)
    ratio = (forecast.se_mean / plug_in.se_mean)[Y.columns]
    assert ((ratio > 0.75) & (ratio < 2)).all(axis=None)
    assert ((forecast.predicted_mean - plug_in.predicted_mean) / plug_in.se_mean).abs().max(axis=None) < 1
    assert (forecast.conf_int()[["lower flat", "upper flat"]] == 2).all(axis=None)
    assert np.isfinite(forecast.aggregate({"s0": 1, "flat": 1}).conf_int()).all(axis=None)
    errors = ensemble.standard_errors("coef")
    assert (errors.loc[Y.columns] > 0).all(axis=None) and (errors.loc[["flat", "empty"]] == 0).all(axis=None)
    assert ensemble.standard_errors("seasonal_coef").columns.equals(res.seasonal_coef.columns)

    member, sample = ensemble._members[0], ensemble.results._sample
    seen = replace(sample.panel, y=sample.fit.scaling.restore(sample.report.seen))
    fit = replace(sample.fit, params=member.params, accounts=None, terms=())
    close(member.states[64].memory.mean, FilteredSample.begin(fit, seen).end.state.memory.mean)


def test_idata_has_the_patterns_terms_and_a_factor_for_each_date():
    res = ssf.FactorModel(Y, k_factors=1, trend="level", seasonal=4, own_lags=2).fit()
    idata = approximation(res).idata
    draws = idata["posterior"]
    assert list(draws["seasonal_term"].to_numpy()) == list(res.seasonal_coef.columns) != []
    close(draws["seasonal_coef"].mean(("chain", "draw")), res.seasonal_coef)
    close(idata["observed_data"]["endog"].fillna(0), Y[2:].fillna(0))
    assert draws["factors"].shape == (1, 8, 62, 1)


@pytest.mark.parametrize("method", [posterior, approximation])
def test_forecasts_stay_centred_on_a_var_that_the_fit_scaled_down(method):
    res = ssf.FactorModel(Y, k_factors=1, factor_order=1, trend="level", volatility=None).fit()
    params = res._fit.params
    dynamics = replace(params.dynamics, transition=np.array([[-0.9]]), shock_cov=np.array([[0.19]]))
    fit = replace(res._fit, params=replace(params, dynamics=dynamics))
    post = method(ssf.FactorResults(FilteredSample.begin(fit, res._sample.panel)), 10)
    drawn = [member.params.dynamics.transition.item() for member in post._members]
    assert np.median(drawn) == pytest.approx(-0.9, abs=0.05)


def test_drawn_coefficients_err_as_the_estimates_do_and_together():
    rng, scores = np.random.default_rng(0), []
    for _ in range(3):
        z = rng.normal(size=(60, 4))
        y = z @ np.ones((4, 8)) + (rng.normal(size=(60, 8)) + rng.normal(size=(60, 1))).cumsum(axis=0)
        res = ssf.FactorModel(y, z, k_factors=0, k_spikes=1, trend="level", penalty=None).fit()
        training, fit = Training(res._sample), res._fit
        offsets = Offsets(training.whole, None, training.memory_fit)
        draws = np.array([offsets.draw(training.estimate, rng).coef for _ in range(200)])
        draws *= fit.scaling.scale[:, None] / fit.design.scaling.scale
        assert np.abs((draws.mean(axis=0) - res.coef) / draws.std(axis=0)).max() < 0.3
        assert 0.25 < np.corrcoef(draws[:, :, 0].T)[np.triu_indices(8, 1)].mean() < 0.7
        scores.append((res.coef - 1) / draws.std(axis=0))
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.5


@pytest.fixture(scope="module")
def counts():
    rng = np.random.default_rng(0)
    rates = np.geomspace(0.3, 20, 6) * np.exp(rng.normal(0, 0.08, (60, 6)).cumsum(axis=0))
    y = pd.DataFrame(rng.poisson(rates * rng.gamma(2, 0.5, (60, 6))), DATES, list("abcdef"))
    return ssf.FactorModel(y, k_factors=0, k_spikes=1, trend="level", volatility=True).fit()


@pytest.fixture(scope="module", params=[(approximation, 20), (bootstrap, 5)], ids=["posterior", "bootstrap"])
def ensemble(request, counts):
    method, draws = request.param
    return method(counts, draws)


@pytest.mark.parametrize("given", [None, {"f": [30]}])
def test_counts_keep_their_floor_and_their_skew(ensemble, given):
    forecast = ensemble.get_forecast(3, given=given)
    paths = forecast.simulate(6000, rng=0).to_numpy().reshape(3, 6, -1)
    assert paths.min() == 0 and not (paths % 1).any()
    assert given is None or (paths[0, 5] == 30).all()
    sd = forecast.se_mean.to_numpy()
    assert (np.abs(paths.mean(axis=2) - forecast.predicted_mean) <= 0.15 * sd + 1e-6).all(axis=None)
    assert (np.abs(paths.std(axis=2) - sd) <= 0.1 * sd + 0.1).all()  # paths are rounded, and moments not
    for q in (0.1, 0.5, 0.9):
        edge = forecast.quantile(q).to_numpy()[:, :, None]
        assert (paths < edge).mean(axis=2).max() < q + 0.06 and (paths <= edge).mean(axis=2).min() > q - 0.06
    for prediction in (forecast, forecast.aggregate(over="sum"), forecast.aggregate({"a": 1, "b": 1})):
        low, middle, high = (prediction.quantile(q).to_numpy() for q in (0.001, 0.5, 0.999))
        assert (low >= 0).all() and (high - middle).sum() > 1.5 * (middle - low).sum()


def test_variances_agree_and_are_no_less_than_the_plug_ins(ensemble, counts):
    forecast = ensemble.get_forecast(6)
    cov = forecast.cov().to_numpy()
    close(cov.diagonal(), forecast.var_pred_mean.to_numpy().ravel())
    close(forecast.aggregate(np.ones(6), over="sum").var_pred_mean, cov.sum())
    ratio = (forecast.se_mean / counts.get_forecast(6).se_mean).to_numpy()
    assert ratio.min() > 0.85 and 0.98 < np.median(ratio) < 1.15
    levels = np.linspace(0, 1, 2001)[1:-1]
    tabulated = np.std([forecast.quantile(q)["f"] for q in levels[::2]], axis=0)
    np.testing.assert_allclose(tabulated, forecast.se_mean["f"], rtol=0.1)
