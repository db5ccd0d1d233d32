import numpy as np
import pandas as pd
import pytest
from oracle import PAPER, close, make_levels, make_panel, memory_of
from scipy.signal import lfilter

import ssfactor as ssf

PARTS = ("regressors", "trend", "seasonal", "factors", "resid")
MODELS = {
    "paper": PAPER,
    "lags": {"own_lags": 2, "exog_lags": 1, "seasonal": 4, "cross_lags": 1},
    "memory": {"trend": "damped", "own_lags": 1, "exog_lags": 1, "seasonal": 4},
    "two-step": {"trend": "level", "own_lags": 1, "seasonal": 4, "method": "two-step"},
}


def rms(errors):
    return float(np.sqrt(np.mean(np.square(np.asarray(errors)))))


@pytest.mark.parametrize("gaps", [0, 0.1])
@pytest.mark.parametrize("name", MODELS)
def test_the_parts_add_up_and_do_not_depend_on_how_the_rows_came(name, gaps):
    options = dict(MODELS[name])
    method = options.pop("method", "em")
    y, z = make_levels(T=120, gaps=gaps, period=4) if "trend" in options else make_panel(T=120, gaps=gaps)
    res = ssf.FactorModel(y[:80], z[:80], k_factors=2, **options).fit(method, tolerance=1e-3)
    whole, streamed = res.apply(y, z), res.extend(y[80:110], z).extend(y[110:], z)
    parts, last = whole.decompose(), streamed.decompose()
    close(sum(getattr(parts, part) for part in PARTS), whole.impute().filled)
    close(parts.factors[2:], (whole.factors.smoothed @ res.loadings.T)[2:])
    close(parts.regressors[1:], np.c_[z, z.shift()][1:, : res.coef.shape[1]] @ res.coef.T.to_numpy())
    for part in PARTS:
        close(getattr(last, part), getattr(parts, part)[110:])


def test_known_parts_are_recovered():
    rng, t = np.random.default_rng(0), np.arange(144)
    index, p = pd.period_range("2000-01", periods=144, freq="M"), 12
    z, season = 3 + rng.normal(size=(144, 1)), 3 * rng.normal(size=(12, p))
    truth = {
        "regressors": z * np.linspace(1, 3, p),
        "trend": 50 + np.outer(t, rng.uniform(0.2, 1, p)),
        "seasonal": np.tile(season - season.mean(axis=0), (12, 1)),
        "resid": 0.5 * rng.normal(size=(144, p)),
    }
    y = pd.DataFrame(sum(truth.values()), index)
    res = ssf.FactorModel(y, pd.DataFrame(z, index)).fit()
    for rows in (slice(None), slice(100, None)):
        parts = res.apply(y[rows], res.exog).decompose()
        for part, values in truth.items():
            assert rms(getattr(parts, part) - values[rows]) < 0.35, part


def test_a_classical_season_is_shown_as_the_lags_echo_it():
    rng, angle = np.random.default_rng(0), 2 * np.pi * np.arange(300)[:, None] / 12
    season = 4 * np.sin(angle + rng.uniform(0, 6, 6)) + 2 * np.cos(2 * angle) + np.cos(6 * angle)
    y = season + lfilter([1], [1, -0.6], rng.normal(size=(300, 6)), axis=0)
    res = ssf.FactorModel(y, seasonal=12, own_lags=1).fit()
    assert memory_of(res) is None
    assert rms(res.decompose().seasonal - season) < 0.3


def test_series_that_do_not_vary_are_all_trend():
    with pytest.warns(ssf.DataWarning):
        res = ssf.FactorModel(make_levels(m=0)[0].assign(flat=2.5, empty=np.nan), trend="damped").fit()
    parts = res.decompose()
    close(parts.trend[["flat", "empty"]], [[2.5, np.nan]] * 90)
    close([getattr(parts, part)["flat"] for part in PARTS if part != "trend"], 0)
