"""What is written, and what a loaded model's forecasts depend on."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracle import make_levels, make_panel

import ssfactor as ssf
from ssfactor.storage import indexes
from ssfactor.terms.trend import smoothers

SAVED = Path(__file__).parents[1] / "saved"


def fit():
    y, z = make_panel(gaps=0.05)
    return ssf.FactorModel(y, z, k_factors=2, own_lags=2, seasonal=4, volatility=True).fit()


def fit_with_memory():
    y, z = make_levels(gaps=0.05, period=4)
    return ssf.FactorModel(y - y.min(), z, k_factors=2, seasonal=4, trend="damped", effects="linear").fit()


def outputs(res):
    """The new rows reach the clip and then the floor of the volatility's averages."""
    tables = [res.get_forecast(4).conf_int()]
    for shock in (100, -100, *[0] * 6):
        res = res.extend(np.asarray(res.forecast(1)) + shock, np.asarray(res.exog)[-1:])
        tables.append(res.get_forecast(2).conf_int())
    return pd.concat(tables)


def set_constant(patch, name, value):
    holders = [m for key, m in sys.modules.items() if key.startswith("ssfactor.") and name in vars(m)]
    assert holders
    for module in holders:
        patch.setattr(module, name, value)


def retune(patch):
    values = {"DECAYS": (0.1, 0.5, 0.1, 0.5, 0.7), "SIDES": (-1, 1, 1, -1, 0), "CLIP": 2.0, "FLOOR": 0.7}
    for name, value in values.items():
        set_constant(patch, f"VOLATILITY_{name}", value)
    others = {"MOST_VAR_ORDER": 1, "SIZE_DECAY": 0.3, "SIZE_CUSHION": 5.0, "SHORT_SAMPLE_ROWS": 20}
    for name, value in (others | {"MEMORY_RATES": (0.3, 0.6), "SHAPE_KEYS": (-1.0, 0.0, 1.0)}).items():
        set_constant(patch, name, value)
    patch.setattr(smoothers, "_family", smoothers._family.__wrapped__)  # or its cache would keep these


@pytest.mark.filterwarnings("ignore:endog is outside the bounds")
def test_tuning_does_not_change_a_saved_model(tmp_path, monkeypatch):
    fit().save(tmp_path / "model.ssf")
    fit_with_memory().save(tmp_path / "memory.ssf")
    paths = [*tmp_path.iterdir(), *SAVED.glob("format1*.ssf"), *SAVED.glob("format2_m*.ssf")]
    before = [outputs(ssf.load(path)) for path in paths]
    retune(monkeypatch)
    for path, expected in zip(paths, before):
        pd.testing.assert_frame_equal(outputs(ssf.load(path)), expected, check_exact=True)


def test_a_model_keeps_the_tuning_of_its_fit(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        retune(patch)
        res = fit()
        res.save(tmp_path / "model.ssf")
        expected = outputs(res)
    pd.testing.assert_frame_equal(outputs(ssf.load(tmp_path / "model.ssf")), expected)
    assert not np.allclose(outputs(fit()), expected, rtol=0.01)


@pytest.mark.filterwarnings("ignore::ssfactor.exceptions.DataWarning")
@pytest.mark.parametrize("method", ["em", "mle", "two-step"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"k_factors": 0, "k_spikes": 0, "own_lags": 0},
        {"own_lags": [1, 4], "k_factors": "ratio"},
        {"trend": "damped", "seasonal": 4, "bounds": (-50, 50)},
    ],
    ids=["auto", "empty", "lags", "memory"],
)
def test_the_schema_admits_every_kind_of_model(tmp_path, method, options):
    y = make_panel(gaps=0.1)[0].to_numpy(copy=True)
    y[:, 0], y[:, 1], y[-2:, 2] = 1, np.nan, np.nan
    res = ssf.FactorModel(y, **options).fit(method)
    res.save(tmp_path / "model.ssf", history=False)
    np.testing.assert_array_equal(ssf.load(tmp_path / "model.ssf").forecast(3), res.forecast(3))


def test_an_index_whose_frequency_has_parameters_comes_back():
    index = pd.date_range("2024-01-02 06:00", periods=30, freq=pd.offsets.BusinessHour(start="06:00"))
    assert indexes.decode_index(indexes.encode_index(index, np.copy), np.copy).equals(index)
