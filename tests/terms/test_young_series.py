"""Seasons from little history."""

import numpy as np
import pandas as pd
import pytest

import ssfactor as ssf

pytestmark = pytest.mark.filterwarnings("ignore:endog has fewer than 20")


def seasonal(n, p=15, seed=0, level=100.0, noise=0.04):
    """The truth, and a noisy panel of it."""
    rng, t = np.random.default_rng(seed), np.arange(n)[:, None]
    sizes = rng.uniform(0.2, 5, p)
    truth = sizes * (level + 40 * np.sin(t * np.pi / 6) + 30 * (t % 12 == 11))
    index = pd.period_range("2010-01", periods=n, freq="M")
    return truth, pd.DataFrame(truth + 100 * noise * sizes * rng.normal(size=truth.shape), index)


def error(res, truth):
    """Of the first series' next year, over its seasonal swing."""
    truth = truth[res.nobs : res.nobs + 12, 0]
    return np.sqrt(np.mean((res.forecast(12)[0] - truth) ** 2)) / truth.std()


@pytest.mark.parametrize("effects", ["linear", "multiplicative"])
@pytest.mark.parametrize(("rows", "months"), [(60, 4), (69, 4), (60, 14)])
def test_a_young_series_has_the_season_of_its_panel(effects, rows, months):
    truth, y = seasonal(rows + 12)
    y.iloc[: rows - months, 0] = np.nan
    assert error(ssf.FactorModel(y[:rows], effects=effects).fit(), truth) < 0.35


def test_so_has_one_that_may_be_negative():
    truth, y = seasonal(72, level=0)
    y.iloc[:50, 0] = np.nan
    assert error(ssf.FactorModel(y[:60]).fit(), truth) < 0.35


def test_a_lender_without_noise_does_not_decide():
    truth, y = seasonal(72, level=0)
    y.iloc[:50, 0], y[1] = np.nan, truth[:, 1]
    assert error(ssf.FactorModel(y[:60]).fit(), truth) < 0.5


def test_its_own_rows_can_overrule_the_panel():
    truth, y = seasonal(72)
    truth[:, 0], y[0] = 2 * truth[:, 0].mean() - truth[:, 0], 2 * y[0].mean() - y[0]
    y.iloc[:46, 0] = np.nan
    assert error(ssf.FactorModel(y[:60]).fit(), truth) < 0.5


@pytest.mark.parametrize(("effects", "first"), [("auto", 61), ("linear", 57), ("multiplicative", 61)])
@pytest.mark.filterwarnings("ignore:endog has no values", "ignore:.*did not vary in training")
def test_a_refit_gives_a_late_series_its_own_season(effects, first):
    truth, y = seasonal(112)
    truth[:, 0], y[0] = np.roll(truth[:, 0], 5), np.roll(y[0], 5)
    y.iloc[:first, 0] = np.nan
    res = ssf.FactorModel(y[:60], effects=effects).fit()
    assert error(res.append(y[60:100], refit=True), truth) < 0.25


def test_even_if_the_first_model_had_none():
    truth, y = seasonal(112)
    y.iloc[:, 1:] -= truth[:, 1:]
    y.iloc[:55, 0] = np.nan
    res = ssf.FactorModel(y[:60]).fit()
    assert res.seasonal_coef.empty
    assert error(res.append(y[60:100], refit=True), truth) < 0.35


@pytest.mark.parametrize("rows", [17, 20, 23])
def test_a_cycle_and_a_half_show_a_shared_season(rows):
    truth, y = seasonal(rows + 12)
    assert error(ssf.FactorModel(y[:rows]).fit(), truth) < 0.35


def test_but_shared_shocks_are_no_season():
    kept = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        y = 50 + rng.normal(size=(20, 1)).cumsum(axis=0) + rng.normal(size=(20, 15))
        y = pd.DataFrame(y, pd.period_range("2010-01", periods=20, freq="M"))
        kept += not ssf.FactorModel(y).fit().seasonal_coef.empty
    assert kept <= 1
