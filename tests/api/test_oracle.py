"""Everything that the filter gives equals a dense statsmodels filter with the same parameters."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from oracle import PAPER, Dense, close, make_levels, make_panel, memory_of, padded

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
    "level": {"trend": "level", "k_factors": 0},
    "damped": {"trend": "damped", "factor_order": 2, "own_lags": 2, "exog_lags": 1},
    "moving season": {"trend": "damped", "seasonal": 4},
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
    options = {"k_factors": 2, "k_spikes": 1, "factor_order": 1} | PAPER | MODELS[name]
    method, period = options.pop("method", "em"), options["seasonal"]
    y, z = make_levels(T=90 + STEPS, period=period) if options["trend"] else make_panel(T=90 + STEPS)
    y = with_gaps(y.iloc[:-STEPS], gaps)
    res = ssf.FactorModel(y, z.iloc[:-STEPS], **options).fit(method, tolerance=1e-3)
    assert (memory_of(res) is not None) == bool(options["trend"])
    assert ("moving)" in str(res.summary())) == (name == "moving season")

    @cache
    def usual(steps):
        return dense(padded(y, steps))

    def dense(rows=0, start=0):
        """Of these rows, or of the data and so many steps."""
        if isinstance(rows, int):
            return usual(rows)
        exog, keep = z.iloc[start : start + len(rows)], STEPS if start + len(rows) > len(y) else 1
        return Dense(res, rows, exog, train=y, keep=keep, period=period, start=start)

    return res, y, z.iloc[-STEPS:], dense


def test_likelihood_and_one_step_forecasts(case):
    res, y, _, dense = case
    oracle = dense()
    close(res.llf, oracle.run.llf)
    close(res.llf_obs[oracle.burn :], oracle.run.llf_obs)
    cells = slice(oracle.n, oracle.n + oracle.p)
    close(res.fittedvalues[oracle.burn :], oracle.run.predicted_state[cells, :-1].T)
    variance = np.einsum("iit->ti", oracle.run.predicted_state_cov)[:-1, cells]
    close(res.get_prediction().var_pred_mean[oracle.burn :], variance)
    close(res.fittedvalues + res.resid, y)


def test_factors(case):
    res, _, _, dense = case
    oracle = dense()
    for kind in ("filtered", "smoothed"):
        mean, cov = getattr(oracle.run, f"{kind}_state"), getattr(oracle.run, f"{kind}_state_cov")
        close(getattr(res.factors, kind)[oracle.burn :], mean[: oracle.r].T)
        close(
            getattr(res.factors, f"{kind}_se")[oracle.burn :] ** 2, np.einsum("iit->ti", cov)[:, : oracle.r]
        )
    close(res.factors.fixed_lag(5).predicted_mean, oracle.run.smoothed_state[: oracle.r, -6:].T)


def test_forecast(case):
    res, _, future, dense = case
    oracle, forecast = dense(STEPS), res.get_forecast(STEPS, future)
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
    oracle, forecast = dense(STEPS), res.get_forecast(STEPS, future)
    series, steps = np.linspace(-1, 2, y.shape[1]), np.array([1, 0, 2, 0.5])
    weights, total = np.kron(steps, series), forecast.aggregate(series, over=steps)
    close(total.predicted_mean, [[weights @ oracle.values()[0][-STEPS:].ravel()]])
    close(total.var_pred_mean, [[weights @ oracle.last_cov(STEPS) @ weights]])
    running = np.kron(np.tri(STEPS), np.eye(y.shape[1]))
    expected = np.diag(running @ oracle.last_cov(STEPS) @ running.T).reshape(STEPS, -1)
    close(forecast.aggregate(over="cumsum").var_pred_mean, expected)


def test_impute(case):
    res, _, _, dense = case
    oracle, imputed = dense(), res.impute()
    close(imputed.filled[oracle.burn :], oracle.values()[0])
    close(imputed.se[oracle.burn :] ** 2, oracle.values()[1] ** 2)
    assert imputed.filled.notna().all().all()


def test_surprise(case):
    res, _, _, dense = case
    oracle, rows = dense(), res.surprise().rows
    squares = (oracle.run.standardized_forecasts_error**2).sum(axis=0)
    close((rows["score"] * rows["count"]).fillna(0)[oracle.burn :], squares)


def test_a_sample_that_starts_later(case):
    res, y, future, dense = case
    start = 61
    oracle, later = dense(y[start:], start), res.apply(y[start:], res.exog)
    close(later.llf_obs[oracle.burn :], oracle.run.llf_obs)
    close(later.factors.smoothed[oracle.burn :], oracle.run.smoothed_state[: oracle.r].T)
    close(later.impute().filled[oracle.burn :], oracle.values()[0])
    close(later.impute().se[oracle.burn :] ** 2, oracle.values()[1] ** 2)
    close(later.get_forecast(STEPS, future).cov(), dense(padded(y[start:], STEPS), start).last_cov(STEPS))


def test_news(case):
    res, y, future, dense = case
    start, z = 70, pd.concat([res.exog, future])
    new, old = y[start:], y[start:-1].copy()
    old.iloc[-1, 1:3], old.iloc[-4] = np.nan, old.iloc[-4] + 1
    revised = new.where(old.reindex(new.index).notna())
    news = res.apply(new, z).news(res.apply(old, z), future.index[0], exog=z, previous_exog=z)
    before, between, after = (
        dense(padded(rows, len(new) + 1 - len(rows)), start).values()[0] for rows in (old, revised, new)
    )
    close(news.impacts["previous"], before[-1])
    close(news.impacts["revisions"], between[-1] - before[-1])
    close(news.impacts["news"], after[-1] - between[-1])
    close(news.releases["expected"], between[-3:-1][(new.notna() & revised.isna())[-2:]])


def test_simulated_paths_have_the_forecast_moments(case):
    res, _, future, _ = case
    for forecast in (res.get_forecast(STEPS), res.get_forecast(STEPS, future, given={"s1": [np.nan, 2.0]})):
        paths = forecast.simulate(20_000, rng=0).to_numpy().reshape(-1, 20_000)
        sd = np.maximum(forecast.se_mean.to_numpy().ravel(), 1e-6)
        assert np.abs((paths.mean(axis=1) - forecast.predicted_mean.to_numpy().ravel()) / sd).max() < 0.035
        assert np.abs((np.cov(paths) - forecast.cov().to_numpy()) / np.outer(sd, sd)).max() < 0.05
