"""Patterns of the month and the year in daily rows."""

import numpy as np
import pandas as pd
import pytest

import ssfactor as ssf

DAYS = pd.date_range("2021-01-01", "2024-06-28")


def forecast_over_truth(mean, steps):
    noise = np.exp(np.random.default_rng(0).normal(0, 0.05, (len(DAYS), 3)))
    y = pd.DataFrame(mean[:, None] * noise, DAYS)
    return ssf.FactorModel(y[:-steps]).fit().forecast(steps).to_numpy() / mean[-steps:, None]


@pytest.mark.parametrize(("date", "roll"), [(15, "backward"), (25, "backward"), (1, "forward")])
def test_a_pay_day_rolls_off_the_weekend(date, roll):
    paid = DAYS.isin(np.busday_offset(DAYS[DAYS.day == date].to_numpy("M8[D]"), 0, roll))
    ratios = forecast_over_truth(100 * np.where(DAYS.day_of_week < 5, 1, 0.6) * (1 + paid), 200)
    np.testing.assert_allclose(ratios[paid[-200:]], 1, atol=0.15)
    np.testing.assert_allclose(ratios[~paid[-200:]], 1, atol=0.15)


def test_weekends_may_have_a_season_of_their_own():
    summer = np.cos(2 * np.pi * (DAYS.day_of_year.to_numpy() - 200) / 365)
    ratios = forecast_over_truth(100 * np.exp(0.4 * summer * (DAYS.day_of_week > 4)), 90)
    assert np.abs(ratios - 1).mean() < 0.03
