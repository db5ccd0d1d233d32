"""A history without a leap year says nothing of the leap day."""

import numpy as np
import pandas as pd

import ssfactor as ssf


def test_the_first_leap_february_keeps_its_season():
    months = pd.date_range("2017-03", periods=46, freq="MS")
    season = np.exp(np.cos(2 * np.pi * (months.month.to_numpy() - 1.5) / 12))
    y = pd.DataFrame(season[:, None] * np.random.default_rng(0).lognormal(0, 0.08, (46, 12)), months)
    forecast = ssf.FactorModel(y[:34], effects="multiplicative").fit().forecast(12)
    assert abs(forecast.loc["2020-02-01"].mean() / season[35] - 1) < 0.1
