"""The automatic choices, on data whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from oracle import close, make_panel
from scipy.signal import lfilter

import ssfactor as ssf


def correlated_noise(T, p, seed):
    rng = np.random.default_rng(seed)
    return 2 * rng.normal(size=(T, 1)) * rng.uniform(0.5, 1.5, p) + rng.normal(size=(T, p))


@pytest.mark.parametrize("m", [0, 12, 40])
@pytest.mark.slow
def test_no_harm_where_nothing_is_predictable(m):
    losses = []
    for seed in range(3):
        index = pd.period_range("1950-01", periods=900, freq="M")
        y = pd.DataFrame(correlated_noise(900, 30, seed), index)
        z = pd.DataFrame(
            lfilter([1], [1, -0.8], np.random.default_rng(99 - seed).normal(size=(900, m)), axis=0), index
        )
        res = ssf.FactorModel(y[:300], z[:300] if m else None).fit()
        errors = res.extend(y[300:], z if m else None).resid
        losses.append((errors**2).mean().mean() / ((y[300:] - y[:300].mean()) ** 2).mean().mean())
        assert res.seasonal_coef.empty and res.get_forecast(1).df == np.inf
    assert np.mean(losses) < 1.01


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_own_lags_are_recovered(gaps):
    rng = np.random.default_rng(0)
    y = lfilter([1], [1, -0.9, 0.3], rng.normal(size=(400, 30)), axis=0)
    y[rng.random(y.shape) < gaps] = np.nan
    res = ssf.FactorModel(y).fit()
    assert res.k_factors == 0
    np.testing.assert_allclose(
        res.own_lag_coef.mean(axis=0), [0.9, -0.3] + [0] * 10, atol=0.08 if gaps else 0.03
    )
    np.testing.assert_allclose(res.noise_variance.mean(), 1, atol=0.1)


def test_a_cross_lag_is_found():
    y = np.random.default_rng(0).normal(size=(400, 8))
    y[1:, 3] += 0.8 * y[:-1, 6]
    res = ssf.FactorModel(y, cross_lags=2, own_lags=1, k_factors=0).fit()
    assert [tuple(pair) for pair in np.argwhere(res.cross_lag_coef)] == [(3, 6)]
    assert res.cross_lag_coef[3, 6] == pytest.approx(0.8, abs=0.12)


def test_the_order_of_the_factors_is_found():
    rng = np.random.default_rng(0)
    x = lfilter([1], [1, -1.2, 0.6], rng.normal(size=(500, 2)), axis=0)
    res = ssf.FactorModel(x @ rng.normal(size=(2, 40)) + rng.normal(size=(500, 40))).fit()
    assert (res.k_factors, res.factor_order) == (2, 2)
    np.testing.assert_allclose(res.factor_coef, np.kron([1.2, -0.6], np.eye(2)), atol=0.12)


def test_noise_that_leads_the_factor_becomes_a_factor():
    rng = np.random.default_rng(0)
    market = rng.normal(size=601)
    x = np.c_[market[1:], 0.8 * market[:-1] + 0.6 * rng.normal(size=600)]
    y = x @ rng.normal(size=(2, 40)) + rng.normal(size=(600, 40))
    res = ssf.FactorModel.gao_tsay(y).fit()
    assert res.k_factors == 2
    assert res.resid.var() < 0.85 * y.var()


@pytest.mark.parametrize(
    ("freq", "period", "rows", "name"),
    [
        ("MS", 12, 150, "year"),
        ("QS", 4, 80, "year"),
        ("W", 52.1775, 260, "year"),
        ("D", 7, 150, "week"),
        ("h", 24, 300, "day"),
    ],
)
def test_seasons_are_found_and_forecast(freq, period, rows, name):
    rng, steps = np.random.default_rng(0), round(period)
    angle = 2 * np.pi * np.arange(rows + steps)[:, None] / period
    pattern = 3 * np.sin(angle + rng.uniform(0, 2, 10)) + 2 * np.cos(2 * angle)
    y = pd.DataFrame(
        pattern + rng.normal(size=pattern.shape), pd.date_range("2001", periods=len(angle), freq=freq)
    )
    res = ssf.FactorModel(y[:rows]).fit()
    assert {column.split(".")[0] for column in res.seasonal_coef} == {name}
    assert ((res.forecast(steps) - pattern[rows:]) ** 2).mean().mean() < 0.15


@pytest.mark.parametrize(("freq", "period", "rows"), [("MS", 12, 96), ("W", 52.18, 160)])
def test_a_seasonal_number_does_not_take_the_season(freq, period, rows):
    rng, index = np.random.default_rng(0), pd.date_range("2010", periods=rows, freq=freq)
    season = np.sin(2 * np.pi * np.arange(rows) / period)
    z = pd.DataFrame({"heat": 10 * season + rng.normal(0, 2, rows)}, index)
    y = pd.DataFrame(100 + 20 * season[:, None] + rng.normal(0, 2, (rows, 8)), index)
    assert abs(ssf.FactorModel(y, z, effects="additive").fit().coef.heat.mean()) < 0.3  # or else about 2


def garch(T, p, seed):
    rng, variance, y = np.random.default_rng(seed), np.ones(p), np.empty((T, p))
    for t in range(T):
        y[t] = np.sqrt(variance) * rng.standard_t(6, p) / np.sqrt(1.5)
        variance = 0.04 + 0.16 * y[t] ** 2 + 0.8 * variance
    return y


def test_volatility_follows_errors_and_reverts():
    y = garch(1500, 20, 0)
    res = ssf.FactorModel(y[:700]).fit()
    assert 4 < res.get_forecast(1).df < 9
    lower, upper = np.split(res.extend(y[700:]).get_prediction().conf_int(0.1), 2, axis=1)
    inside, wide = (lower < y[700:]) & (y[700:] < upper), upper - lower > np.median(upper - lower)
    assert 0.87 < inside[wide].mean() < 0.93 and 0.87 < inside[~wide].mean() < 0.93

    calm = res.get_forecast(400).se_mean.mean(axis=1)
    stormy = res.extend(4 * np.sign(y[700:705]) + y[700:705] / 1e3).get_forecast(400).se_mean.mean(axis=1)
    assert stormy[0] > 2 * calm[0]
    assert stormy[-1] == pytest.approx(calm[-1], rel=0.2)


def test_volatility_reaches_paths_and_sums():
    y = garch(500, 4, 1)
    forecast = ssf.FactorModel(y).fit().extend(5 * np.ones((2, 4))).get_forecast(3)
    close(np.diag(forecast.cov()), forecast.var_pred_mean.ravel())
    paths, total = forecast.simulate(100_000, rng=0), forecast.aggregate(np.ones(4), over="sum")
    np.testing.assert_allclose(np.quantile(paths, 0.99, axis=2), forecast.quantile(0.99), rtol=0.04)
    np.testing.assert_allclose(np.quantile(paths.sum(axis=(0, 1)), 0.99), total.quantile(0.99), rtol=0.04)


def with_episode(y):
    y = y.copy()
    y.iloc[200:204] += np.outer([-25, 15, 10, -4], y.std())
    return y


def test_one_episode_does_not_wreck_later_forecasts():
    y, _ = make_panel(T=400, p=20, m=0)
    clean, hit = (ssf.FactorModel(data[:230]).fit().extend(y[230:]) for data in (y, with_episode(y)))
    assert (hit.resid**2).mean().mean() < 1.05 * (clean.resid**2).mean().mean()
    assert (hit.get_prediction().se_mean / clean.get_prediction().se_mean).mean().mean() < 1.2


def test_excluded_rows_have_no_say_in_the_estimates():
    y, z = make_panel(T=230)
    period = slice("2016-08", "2017-01")
    a, b = (ssf.FactorModel(data, z, exclude=period, volatility=True).fit() for data in (y, with_episode(y)))
    for name in ("coef", "loadings", "own_lag_coef", "noise_variance"):
        close(getattr(a, name), getattr(b, name))
    assert b.endog.equals(with_episode(y))


def one_step_error(res, y):
    return float(np.sqrt((res.extend(y).resid ** 2).mean(axis=None)))


@pytest.mark.parametrize("seed", [1, 3, 4])
def test_a_season_that_drifts_is_followed_by_its_lag(seed):
    shocks = np.random.default_rng(seed).normal(size=(1400, 2))
    y = lfilter([1], np.r_[1, np.zeros(23), -0.6], shocks, axis=0)
    y = pd.DataFrame(y, pd.date_range("2020-01-01", periods=1400, freq="h"))
    assert one_step_error(ssf.FactorModel(y[:900]).fit(), y[900:]) < 1.1  # without that lag, 1.25


def test_one_series_with_a_past_of_its_own_gets_its_lag():
    y = np.random.default_rng(0).normal(size=(300, 200))
    y[:, 0] = lfilter([1], [1, 0.6], y[:, 0])
    assert ssf.FactorModel(y).fit().own_lag_coef[0, 0] < -0.4
