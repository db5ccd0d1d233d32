"""No forecast is sure and wrong after the last rows were spoilt, or leaves its series' range."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import ssfactor as ssf

pytestmark = pytest.mark.filterwarnings("ignore::ssfactor.exceptions.DataWarning")
N = 150
PANELS = ["rates", "sales", "visits"]


def frame(values, freq="D"):
    return pd.DataFrame(values, pd.date_range("2001", periods=len(values), freq=freq)).add_prefix("y")


def fit(y):
    return ssf.FactorModel(y).fit()


@cache
def panel(kind):
    rng, t = np.random.default_rng(PANELS.index(kind)), np.arange(N)[:, None]
    shocks = rng.normal(size=(N, 5)) + rng.normal(size=(N, 1))
    if kind == "rates":  # their changes persist
        y = frame(10 + 0.1 * pd.DataFrame(shocks).ewm(alpha=0.15).mean().cumsum().to_numpy(), "MS")
    elif kind == "sales":
        y = frame(500 * np.exp(0.002 * t + 0.2 * np.sin(t * np.pi / 6) + 0.02 * shocks), "MS")
    else:
        y = frame(1.0 * rng.poisson(200 * (1 - 0.3 * (t % 7 > 4)) * np.exp(0.02 * shocks)))
    return y, fit(y[:-6])


@pytest.mark.parametrize("kind", PANELS)
@pytest.mark.parametrize("series", [slice(1), slice(None)], ids=["one", "all"])
@pytest.mark.parametrize("fault", ["spike", "last spike", "step up", "step down", "partial", "zeros"])
@pytest.mark.parametrize("refit", [False, True])
def test_spoilt_last_rows_leave_the_forecast_in_range_and_honest(kind, series, fault, refit):
    clean, earlier = panel(kind)
    rng = np.random.default_rng([PANELS.index(kind), len(fault)])
    lasting = slice(-rng.integers(2, 6), None)
    rows, factor = {
        "spike": (-2, rng.uniform(2, 10)),
        "last spike": (-1, rng.uniform(2, 10)),
        "step up": (lasting, rng.uniform(1.5, 3)),
        "step down": (lasting, rng.uniform(0.3, 0.6)),
        "partial": (-1, rng.uniform(0.1, 0.5)),
        "zeros": (lasting, 0),
    }[fault]
    y = clean.copy()
    y.iloc[rows, series] *= factor
    forecast = (fit(y) if refit else earlier.append(y[-6:])).get_forecast(12)
    old = earlier.append(clean[-6:]).forecast(12)
    room = 0.25 * clean.max()
    assert (forecast.predicted_mean <= np.maximum(y.max(), old.max()) + room * max(factor, 1)).all(axis=None)
    assert (forecast.predicted_mean >= np.maximum(y.min() - room, 0)).all(axis=None)
    new = old * (y.iloc[-1] / clean.iloc[-1])
    lower, upper = forecast.quantile(0.025), forecast.quantile(0.975)
    holds = ((lower <= old) & (old <= upper)) | ((lower <= new) & (new <= upper))
    assert holds[:2].all(axis=None)


def test_the_panel_teaches_what_becomes_of_a_jump():
    def left_after(rate):
        rng = np.random.default_rng(0)
        jumps = 12.0 * (rng.random((400, 8)) < 0.01)
        jumps[-12:] = 0
        jumps[-1, 0] = 12
        excess = pd.DataFrame(jumps).apply(lambda x: np.convolve(x, rate ** np.arange(400.0))[:400])
        y = frame(excess.to_numpy() + rng.normal(size=(400, 8)))
        return fit(y).forecast(1).y0.iloc[0] - excess.iloc[-2, 0]

    assert left_after(0.0) < 2 and left_after(1.0) > 8


def test_a_small_bias_and_a_shared_fall_are_followed_without_a_trend():
    y = frame(np.random.default_rng(0).normal(100, 5, (260, 20)))
    res = fit(y[:200])
    biased = res.append(y[200:] - 8 * (np.arange(20) < 3)).forecast(30).mean()
    assert biased[:3].between(89, 95).all() and biased[3:].between(97, 103).all()
    assert res.append(0.6 * y[200:]).forecast(30).mean().between(57, 63).all()


@pytest.mark.parametrize(("before", "after"), [(0, 50), (0, 4), (7.5, 50)])
def test_a_series_that_was_constant_is_followed(before, after):
    rng = np.random.default_rng(0)
    y = frame(1.0 * rng.poisson(after, (160, 4)))
    y.iloc[:100, 0] = before
    forecast = fit(y[:100]).append(y[100:140]).get_forecast(20)
    assert forecast.predicted_mean.y0.mean() == pytest.approx(after, abs=after**0.5)
    assert y.y0[140:].between(forecast.quantile(0.05).y0, forecast.quantile(0.95).y0).mean() > 0.6


@pytest.mark.parametrize(("before", "after"), [(0, 100), (100, 0)])
@pytest.mark.parametrize("trained", [300, 335])
def test_a_weekday_opens_or_closes(before, after, trained):
    t = np.arange(335)[:, None]
    y = frame(
        1.0
        * np.random.default_rng(0).poisson(np.where(t % 7, 100, np.where(t < 300, before, after)), (335, 3))
    )
    res = fit(y[:trained])
    forecast = (res if trained == len(y) else res.append(y[trained:])).get_forecast(7)
    assert forecast.predicted_mean.iloc[1].to_numpy() == pytest.approx(after, abs=20)
    assert (forecast.se_mean > 0).all(axis=None)


def test_a_fading_product_stays_above_zero():
    rng = np.random.default_rng(0)
    y = frame(np.linspace(900, 40, 90)[:, None] * rng.lognormal(0, 0.03, (90, 3)), "MS")
    forecast = fit(y).get_forecast(24)
    assert (forecast.quantile(0.001) >= 0).all(axis=None) and (forecast.predicted_mean >= 0).all(axis=None)


def test_a_ceiling_is_found_and_lifted():
    y = frame(np.random.default_rng(0).normal(92, 8, (203, 2)).clip(max=100))
    res = fit(y[:200])
    assert res.get_forecast(7).quantile(0.99).max(axis=None) == 100
    with pytest.warns(ssf.DataWarning, match="no ceiling from now on"):
        upper = res.append(y[200:].assign(y0=104.0)).get_forecast(7).quantile(0.99)
    assert upper.y0.min() > 100 and upper.y1.max() == 100


def test_a_stray_return_leaves_a_slow_seller_its_floor():
    y = frame(1.0 * np.random.default_rng(0).poisson(0.5, (130, 3)), "W")
    y.iloc[[40, 125], 0] = -1
    for res in (fit(y), fit(y[:120]).append(y[120:])):
        assert res.get_forecast(4).quantile(0.01).min(axis=None) == 0
    y.iloc[126:, 0] = -1
    assert fit(y[:120]).append(y[120:]).get_forecast(4).quantile(0.01).y0.max() < 0
