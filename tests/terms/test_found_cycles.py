"""Cycles that the calendar does not know are found, and none is invented."""

import re

import numpy as np
import pandas as pd
import pytest
from oracle import close
from scipy import signal

import ssfactor as ssf


def seasonal_line(results):
    return next(line for line in str(results.summary()).splitlines() if line.startswith("Seasonal"))


def wave(period, rows):
    return 10 * np.sin(2 * np.pi * np.arange(rows) / period)


def noisy(mean, index=None):
    return pd.DataFrame(mean[:, None] + np.random.default_rng(0).normal(size=(len(mean), 3)), index)


@pytest.mark.parametrize(
    ("mean", "freq"),
    [
        (20.0 + np.arange(900) % 111, "h"),
        (wave(12.42, 900) + wave(24, 900), "h"),
        (wave(29.53, 500) + 8 * (np.arange(500) % 7 > 4), "D"),
        (wave(5.3, 400) + np.arange(400) / 5, None),
        (10.0 * (np.arange(500) % 11 == 0) + wave(40, 500), None),
    ],
    ids=["a counter", "a tide beside the day", "the moon beside the week", "undated, on a trend", "two"],
)
def test_a_plain_cycle_is_carried_far_ahead(mean, freq):
    y = noisy(mean, freq and pd.date_range("2023-01-02", periods=len(mean), freq=freq))
    results = ssf.FactorModel(y[:-100]).fit()
    assert "period" in seasonal_line(results)
    assert np.abs(results.forecast(100).to_numpy() - mean[-100:, None]).mean() < 1


@pytest.mark.parametrize("lags", [[0], [1], [2, -1], [-0.9], [1.6, -0.9], [1, -0.95]])
@pytest.mark.parametrize(("rows", "series"), [(60, 4), (400, 1)])
def test_an_autoregression_has_no_cycle(lags, rows, series):
    shocks = np.random.default_rng(1).standard_t(4, (rows + 100, series))
    y = signal.lfilter([1], np.r_[1, np.negative(lags)], shocks, axis=0)[100:]
    assert "period" not in seasonal_line(ssf.FactorModel(y).fit())


def test_a_cycle_is_left_to_the_regressor_that_makes_it():
    z = pd.DataFrame({"z": wave(17, 300)})
    assert "period" not in seasonal_line(ssf.FactorModel(noisy(z.z.to_numpy()), z).fit())


def test_a_found_cycle_keeps_its_phase_on_every_way_in(tmp_path):
    mean = wave(9.4, 360)
    y = noisy(mean, pd.date_range("2023-01-02", periods=360))
    y.iloc[50:55, 0] = np.nan
    results = ssf.FactorModel(y[:300]).fit()
    assert float(re.search(r"\((\S+) rows", seasonal_line(results))[1]) == pytest.approx(9.4, abs=0.005)
    expected = results.append(y[300:340]).forecast(20)
    close(results.extend(y[300:317]).extend(y[317:340]).forecast(20), expected)
    results.save(tmp_path / "model.ssf", history=False)
    close(ssf.load(tmp_path / "model.ssf").extend(y[300:340]).forecast(20), expected)
    assert np.abs(results.apply(y[203:340]).forecast(20).to_numpy() - mean[340:, None]).mean() < 1
    assert np.abs(results.decompose().seasonal.to_numpy() - mean[:300, None]).mean() < 1
