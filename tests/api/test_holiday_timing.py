"""Holidays act on the right rows: whatever their names, the weeks' dates and the distance of the effect."""

import warnings

import holidays
import numpy as np
import pandas as pd
import pytest
from oracle import close

import ssfactor as ssf

pytestmark = pytest.mark.filterwarnings("ignore::ssfactor.OutlierWarning")

PLAIN = {"k_factors": 0, "own_lags": 0, "seasonal": None, "volatility": None}
DAYS = pd.date_range("2020-01-01", "2024-12-31")
EASTERS = pd.to_datetime(["2020-04-12", "2021-04-04", "2022-04-17", "2023-04-09", "2024-03-31"])


def noisy(mean, index=DAYS, p=3):
    noise = np.random.default_rng(0).normal(0, 2, (len(index), p))
    return pd.DataFrame(np.reshape(mean, (len(index), -1)) + noise, index)


def from_easter(first, last):
    return np.any([DAYS.isin(EASTERS + pd.Timedelta(days=k)) for k in range(first, last + 1)], axis=0)


@pytest.mark.slow
def test_a_feast_keeps_its_effect_where_its_date_is_only_estimated():
    days = pd.date_range("2020-01-01", "2036-12-31")
    listed = holidays.country_holidays("AE", years=range(2020, 2037), language="en_US")
    eid = pd.Series([listed.get(day, "") for day in days], days).str.contains("al-Fitr")
    assert "estimated" in listed[eid[eid].index[-1]]
    res = ssf.FactorModel(noisy(100 + 200 * eid, days)[:"2022"], holidays="AE", **PLAIN).fit()
    assert res.forecast("2036-12-31")[eid["2023":]]["2035":].to_numpy() == pytest.approx(300, abs=15)
    assert not any("estimated" in name for name in res.get_effects("holidays").effect.index)


@pytest.mark.slow
def test_years_without_listed_holidays_are_reported():
    """The package lists Germany's since reunification."""
    y = noisy(np.full(1096, 100), pd.date_range("1989-01-01", periods=1096))
    with pytest.warns(ssf.DataWarning, match="no holidays of 'DE' in 1989"):
        res = ssf.FactorModel(y, holidays={0: "DE", 1: "US", 2: None}, **PLAIN).fit()
    with warnings.catch_warnings(action="error"):
        assert len(res.forecast(400)) == 400


@pytest.mark.parametrize(
    ("rule", "label", "closed"),
    [
        ("W-MON", "right", "right"),
        pytest.param("W-MON", "left", "left", marks=pytest.mark.slow),
        ("W-SUN", "left", "left"),
        pytest.param("W-SAT", "left", "right", marks=pytest.mark.slow),
    ],
)
def test_the_data_says_which_days_a_week_spans(rule, label, closed, tmp_path):
    days = pd.date_range("2014-01-01", "2024-12-31")
    on = days.strftime("%m-%d").isin(["07-04", "12-25"])
    y = noisy(100 + 300 * on, days).resample(rule, label=label, closed=closed).sum()[1:-1]
    ssf.FactorModel(y[:-156], holidays="US", **PLAIN).fit().save(tmp_path / "model.ssf")
    res = ssf.load(tmp_path / "model.ssf")
    assert abs(res.forecast(156) - y[-156:]).max(axis=None) < 30
    assert res.get_effects("Christmas Day").effect.to_numpy() == pytest.approx(300, abs=15)


@pytest.mark.parametrize("rule", ["D", "W"])
@pytest.mark.slow
def test_the_weeks_before_a_moving_feast_are_learned(rule):
    mean = pd.Series(100 - 30 * from_easter(-40, -1), DAYS)
    y = noisy(mean).resample(rule).mean()
    res = ssf.FactorModel(y[:"2024-01"], holidays="DE").fit()
    errors = res.forecast("2024-05-26").sub(mean.resample(rule).mean(), axis=0).dropna()
    assert abs(errors).max(axis=None) < 7


def test_a_peak_in_one_series_is_learned_with_its_own_spread():
    mean = np.full((len(DAYS), 6), 100.0)
    peak = from_easter(-48, -48)
    mean[peak, 0] += [150, 250, 180, 220, 200]
    y = noisy(mean, p=6)
    res = ssf.FactorModel(y[:"2024-01"], holidays="DE", **PLAIN).fit()
    forecast = res.get_forecast(20)
    assert forecast.predicted_mean.loc["2024-02-12"].to_numpy() == pytest.approx(mean[peak][-1], rel=0.1)
    assert forecast.se_mean.loc["2024-02-12", 0] > 3 * forecast.se_mean.loc["2024-02-11", 0]
    close(res.extend(y["2024-02-01":"2024-02-05"]).forecast(10), res.forecast(15)[5:], 0.02)


def test_what_happened_once_near_a_holiday_is_not_expected_again():
    once = from_easter(-20, -18) & (DAYS.year == 2022)
    res = ssf.FactorModel(noisy(100 + 30 * once)[:"2024-01"], holidays="DE", **PLAIN).fit()
    assert res.forecast(90).to_numpy() == pytest.approx(100, abs=3)
