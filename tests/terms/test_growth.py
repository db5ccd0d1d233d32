"""Growth compounds where the history says that it does, and nowhere else."""

import numpy as np
import pandas as pd
import pytest
from oracle import close

import ssfactor as ssf

MONTHS = np.arange(72)


def noisy(mean, freq="M"):
    noise = np.exp(np.random.default_rng(0).normal(0, 0.02, (len(mean), 3)))
    return pd.DataFrame(mean[:, None] * noise, pd.period_range("2000", periods=len(mean), freq=freq))


@pytest.mark.parametrize(
    ("rate", "freq", "rows", "steps"),
    [(0.04, "M", 60, 12), (0.1, "M", 48, 12), (-0.05, "M", 60, 12), (0.2, "Y", 24, 5), (0.008, "D", 300, 56)],
)
def test_a_steady_rate_goes_on(rate, freq, rows, steps):
    mean = 100 * np.exp(rate * np.arange(rows + steps))
    results = ssf.FactorModel(noisy(mean, freq)[:rows]).fit()
    assert "compounds in 3 series" in str(results.summary())
    assert np.abs(results.forecast(steps).to_numpy() / mean[rows:, None] - 1).mean() < 0.04


@pytest.mark.parametrize(
    "mean",
    [10 + 5.0 * MONTHS, 400 - 5.0 * MONTHS, 1 / (1 + np.exp(6 - MONTHS / 10)), 1.05 ** MONTHS.clip(0, 63)],
    ids=["a line", "a falling line", "saturation", "growth that has stopped"],
)
def test_other_trends_do_not_compound(mean):
    assert "compounds" not in str(ssf.FactorModel(noisy(mean)).fit().summary())


def test_far_ahead_growth_is_no_faster_than_a_line():
    forecast = ssf.FactorModel(noisy(1.1**MONTHS)).fit().get_forecast(2000)
    assert np.isfinite(forecast.conf_int()).all(axis=None)
    assert (forecast.predicted_mean.iloc[-1] < 2.1 * forecast.predicted_mean.iloc[999]).all()


def test_each_series_compounds_by_itself_on_every_way_in(tmp_path):
    y = noisy(100 * 1.05 ** np.arange(96))
    y[0] = noisy(np.full(96, 50.0))[0]
    y.iloc[:20, 1] = np.nan
    results = ssf.FactorModel(y[:72]).fit()
    assert "compounds in 2 series" in str(results.summary())
    appended = results.append(y[72:80])
    results.save(tmp_path / "model.ssf", history=False)
    extended = ssf.load(tmp_path / "model.ssf").extend(y[72:75]).extend(y[75:80])
    close(extended.get_forecast(6).conf_int(), appended.get_forecast(6).conf_int())
    for later in (extended, results.apply(y[40:80])):
        assert (later.forecast(6) / y[80:86] - 1).abs().max(axis=None) < 0.1
        assert (later.decompose().trend / y - 1).abs().max(axis=None) < 0.1
