"""The filter of a model with own memory, where its budgets make it approximate."""

import numpy as np
import pytest
from oracle import Dense, close, make_levels, memory_of, padded

import ssfactor as ssf
from ssfactor.statespace.own_past import memory

STEPS = 4
OPTIONS = {"k_factors": 2, "k_spikes": 1, "own_lags": 1, "seasonal": 4, "volatility": None, "trend": "damped"}


def gappy(kind):
    y, _ = make_levels(T=100, p=6, m=0, gaps=0.2 if kind == "scattered" else 0, period=4)
    if kind == "whole rows":
        y.iloc[[30, 31, 32, 60, 93, 94, 98]] = np.nan
    if kind == "long":
        y.iloc[:30, 0] = y.iloc[50:90, 1] = y.iloc[-25:, 2] = np.nan
    return y


def against_dense(kind):
    """The means' errors in standard deviations and the deviations' ratios: in the gaps, and then ahead."""
    y = gappy(kind)
    res = ssf.FactorModel(y, **OPTIONS).fit(tolerance=1e-3)
    oracle, forecast, imputed = Dense(res, padded(y, STEPS), period=4), res.get_forecast(STEPS), res.impute()
    drift = (res.factors.smoothed - oracle.run.smoothed_state[:2, :-STEPS].T) / res.factors.smoothed_se
    assert 1e-8 < np.sqrt((drift**2).mean()).max() < 0.35
    mean, sd = oracle.values()
    errors = (np.vstack([imputed.filled, forecast.predicted_mean]) - mean)[sd > 0] / sd[sd > 0]
    ratios = np.vstack([imputed.se, forecast.se_mean])[sd > 0] / sd[sd > 0]
    return (np.split(x, [-STEPS * y.shape[1]]) for x in (np.abs(errors), ratios))


@pytest.mark.parametrize("kind", ["scattered", "whole rows", "long"])
def test_with_each_series_doubt_kept_apart_the_filter_stays_near_the_dense_one(monkeypatch, kind):
    monkeypatch.setattr(memory, "_JOINT_STATES", 0)
    errors, ratios = against_dense(kind)
    assert errors[0].mean() < 0.2 and errors[1].max() < 0.15
    np.testing.assert_allclose(ratios[0], 1, atol=0.25)
    np.testing.assert_allclose(ratios[1], 1, atol=0.025)


@pytest.mark.parametrize("kind", ["scattered", "whole rows", "long"])
def test_with_the_seasons_taken_as_known_the_filter_stays_near_the_dense_one(monkeypatch, kind):
    """A hard case: the season moves by a series' whole deviation in each cycle."""
    monkeypatch.setattr(memory, "_GAP_BUDGET", 0)
    errors, ratios = against_dense(kind)
    assert errors[0].mean() < 0.8 and errors[1].max() < 0.4
    np.testing.assert_allclose(np.concatenate(ratios), 1, atol=0.5)
    assert np.median(ratios[1]) == pytest.approx(1, abs=0.05)


def test_the_filter_stays_exact_long_after_a_gap():
    y, _ = make_levels(T=400, p=3, m=0)
    y.iloc[5, 0] = np.nan
    res = ssf.FactorModel(y, **OPTIONS | {"seasonal": None, "k_spikes": 0}).fit(tolerance=1e-3)
    oracle = Dense(res, y)
    close(res.llf_obs, oracle.run.llf_obs)
    close(res.impute().filled, oracle.values()[0])


@pytest.mark.parametrize("start", [0, 37])
def test_the_small_system_stays_near_the_factors(start):
    y, _ = make_levels(T=120, p=12, m=0, gaps=0.03, period=4)
    res = ssf.FactorModel(y, **OPTIONS).fit(tolerance=1e-3).apply(y[start:])
    assert memory_of(res).gains.any()
    gap = res.statespace.states.smoothed.iloc[:, :2].to_numpy() - res.factors.smoothed
    assert (np.sqrt((gap**2).mean()) < 0.25 * res.factors.smoothed_se.mean()).all()
