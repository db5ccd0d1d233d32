"""What every forecast offers, whatever made it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from oracle import close, make_panel

import ssfactor as ssf

LEVELS = np.exp(0.01 * make_panel(T=60, m=0)[0].cumsum())


@pytest.fixture(scope="module")
def res():
    return ssf.FactorModel(LEVELS, transform="logdiff", k_factors=1, seasonal=None, volatility=True).fit()


@pytest.mark.parametrize(
    ("level", "written"),
    [
        (80, ["80"]),
        ([80.0], ["80.0"]),
        ((80, 97.5), ["80", "97.5"]),
        (np.array([80, 95]), ["80", "95"]),
        (np.float32(80), ["80.0"]),
        (pd.Series([80.0, 99.5]), ["80.0", "99.5"]),
    ],
    ids=str,
)
def test_levels_name_their_columns_as_utilsforecast_does(res, level, written):
    forecast = res.get_forecast(2)
    table = forecast.to_long(level)
    assert list(table)[3:] == [f"ssfactor-{side}-{text}" for text in written for side in ("lo", "hi")]
    close(table.iloc[:, 3], forecast.quantile(0.1).T.to_numpy().ravel())


@pytest.mark.parametrize("level", [0.8, 100, "80", [80, None]], ids=str)
def test_a_level_is_a_percentage(res, level):
    with pytest.raises(ValueError, match="use percentages"):
        res.get_forecast().to_long(level)


def test_forecasts_and_what_they_give_can_be_pickled(res):
    forecast = res.get_forecast(2)
    for found in (forecast, forecast.aggregate(over="sum"), res.get_prediction(-2, 60)):
        assert pickle.loads(pickle.dumps(found)).to_frame().equals(found.to_frame())


def test_only_mixtures_have_draws(res):
    with pytest.raises(AttributeError, match="sample_posterior"):
        res.get_forecast().variance_split()
