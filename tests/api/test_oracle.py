"""Everything that the filter gives equals a dense statsmodels filter with the same parameters."""

import numpy as np
import pytest
from oracle import Dense, close, make_panel, padded

import ssfactor as ssf

STEPS = 4
MODELS = {
    "paper": {},
    "order 2": {"factor_order": 2},
    "no factors": {"k_factors": 0},
    "no spikes": {"k_spikes": 0},
    "neither": {"k_factors": 0, "k_spikes": 0, "own_lags": 1},
    "own lags": {"own_lags": 2, "factor_order": 2},
    "sparse lags": {"own_lags": [1, 5], "seasonal": 4},
    "cross lags": {"own_lags": 1, "cross_lags": 2, "penalty": 0.02},
    "exog lags": {"own_lags": 1, "exog_lags": 2},
    "unscaled": {"own_lags": 1, "standardize": False},
    "mle": {"method": "mle", "own_lags": 1},
}


def with_gaps(y, kind):
    y = y.copy()
    if kind == "ragged":
        y.iloc[-1, :4] = y.iloc[-3:, 0] = y.iloc[-20:, 5] = np.nan
    if kind == "everywhere":
        y = y.mask(np.random.default_rng(1).random(y.shape) < 0.3)
        y.iloc[:25, 2] = y.iloc[40:42] = y.iloc[50, 1:] = y.iloc[-1, 2:] = np.nan
    return y


@pytest.fixture(
    scope="module", params=[(m, g) for m in MODELS for g in ("none", "ragged", "everywhere")], ids=str
)
def case(request):
    name, gaps = request.param
    y, z = make_panel(T=90 + STEPS)
    y = with_gaps(y.iloc[:-STEPS], gaps)
    options = {"k_factors": 2, "k_spikes": 1, "factor_order": 1, "own_lags": 0, "seasonal": None} | MODELS[
        name
    ]
    method = options.pop("method", "em")
    res = ssf.FactorModel(y, z.iloc[:-STEPS], volatility=None, **options).fit(method, tolerance=1e-3)

    def dense(rows):
        return Dense(res, rows, z.iloc[: len(rows)], train=y, keep=STEPS, period=options["seasonal"])

    return res, y, z.iloc[-STEPS:], dense


def test_likelihood_and_one_step_forecasts(case):
    res, y, _, dense = case
    oracle = dense(y)
    close(res.llf, oracle.run.llf)
    close(res.llf_obs[oracle.burn :], oracle.run.llf_obs)
    cells = slice(oracle.n, oracle.n + oracle.p)
    close(res.fittedvalues[oracle.burn :], oracle.run.predicted_state[cells, :-1].T)
    variance = np.einsum("iit->ti", oracle.run.predicted_state_cov)[:-1, cells]
    close(res.get_prediction().var_pred_mean[oracle.burn :], variance)
    close(res.fittedvalues + res.resid, y)


def test_factors(case):
    res, y, _, dense = case
    oracle = dense(y)
    for kind in ("filtered", "smoothed"):
        mean, cov = getattr(oracle.run, f"{kind}_state"), getattr(oracle.run, f"{kind}_state_cov")
        close(getattr(res.factors, kind)[oracle.burn :], mean[: oracle.r].T)
        close(
            getattr(res.factors, f"{kind}_se")[oracle.burn :] ** 2, np.einsum("iit->ti", cov)[:, : oracle.r]
        )
    close(res.factors.fixed_lag(5).predicted_mean, oracle.run.smoothed_state[: oracle.r, -6:].T)


def test_forecast(case):
    res, y, future, dense = case
    oracle, forecast = dense(padded(y, STEPS)), res.get_forecast(STEPS, future)
    mean, sd = oracle.values()
    close(forecast.predicted_mean, mean[-STEPS:])
    close(forecast.se_mean, sd[-STEPS:])
    close(forecast.cov(), oracle.last_cov(STEPS))
    close(forecast.cov(STEPS), oracle.last_cov(1))
    close(forecast.factors.predicted_mean, oracle.run.smoothed_state[: oracle.r, -STEPS:].T)
    close(
        forecast.factors.var_pred_mean,
        np.einsum("iit->ti", oracle.run.smoothed_state_cov)[-STEPS:, : oracle.r],
    )


def test_conditional_forecast(case):
    res, y, future, dense = case
    rows = padded(y, STEPS)
    rows[-STEPS, 0], rows[-2, 0], rows[-1, 3], rows[-3, 5] = 1.0, -2.0, 0.5, 3.0
    oracle, forecast = dense(rows), res.get_forecast(STEPS, future, given=rows[-STEPS:])
    close(forecast.predicted_mean, oracle.values()[0][-STEPS:])
    close(forecast.var_pred_mean, oracle.values()[1][-STEPS:] ** 2)
    close(forecast.cov(), oracle.last_cov(STEPS))


def test_aggregates(case):
    res, y, future, dense = case
    oracle, forecast = dense(padded(y, STEPS)), res.get_forecast(STEPS, future)
    series, steps = np.linspace(-1, 2, y.shape[1]), np.array([1, 0, 2, 0.5])
    weights, total = np.kron(steps, series), forecast.aggregate(series, over=steps)
    close(total.predicted_mean, [[weights @ oracle.values()[0][-STEPS:].ravel()]])
    close(total.var_pred_mean, [[weights @ oracle.last_cov(STEPS) @ weights]])
    running = np.kron(np.tri(STEPS), np.eye(y.shape[1]))
    expected = np.diag(running @ oracle.last_cov(STEPS) @ running.T).reshape(STEPS, -1)
    close(forecast.aggregate(over="cumsum").var_pred_mean, expected)


def test_impute(case):
    res, y, _, dense = case
    oracle, imputed = dense(y), res.impute()
    close(imputed.filled[oracle.burn :], oracle.values()[0])
    close(imputed.se[oracle.burn :] ** 2, oracle.values()[1] ** 2)
    assert imputed.filled.notna().all().all()


def test_surprise(case):
    res, y, _, dense = case
    oracle, rows = dense(y), res.surprise().rows
    squares = (oracle.run.standardized_forecasts_error**2).sum(axis=0)
    close((rows["score"] * rows["count"]).fillna(0)[oracle.burn :], squares)


def test_simulated_paths_have_the_forecast_moments(case):
    res, _, future, _ = case
    for forecast in (res.get_forecast(STEPS), res.get_forecast(STEPS, future, given={"s1": [np.nan, 2.0]})):
        paths = forecast.simulate(20_000, rng=0).to_numpy().reshape(-1, 20_000)
        sd = np.maximum(forecast.se_mean.to_numpy().ravel(), 1e-6)
        assert np.abs((paths.mean(axis=1) - forecast.predicted_mean.to_numpy().ravel()) / sd).max() < 0.035
        assert np.abs((np.cov(paths) - forecast.cov().to_numpy()) / np.outer(sd, sd)).max() < 0.05
