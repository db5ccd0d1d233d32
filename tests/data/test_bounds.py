import numpy as np
import pandas as pd
import pytest
from oracle import close

import ssfactor as ssf


def make():
    rng, t = np.random.default_rng(0), np.arange(80)
    columns = {
        "count": rng.poisson(0.7, 80),
        "rain": np.maximum(rng.normal(size=80), 0),
        "growth": rng.uniform(0.01, 2, 80),
        "share": np.clip(0.4 + 0.0075 * t + 0.03 * rng.normal(size=80), 0.01, 0.995),
        "stock": np.maximum(np.round(160 - 2 * t + rng.normal(size=80)), 1),
    }
    return pd.DataFrame(columns, pd.period_range("2010-01", periods=80, freq="M"), dtype=float)


Y = make()


@pytest.fixture(scope="module")
def res():
    return ssf.FactorModel(Y, bounds={"share": (0, 1)}).fit()


def floored(res):
    return list(Y.columns[res.get_forecast(3).quantile(1e-12).min() >= 0])


def test_series_that_were_never_negative_get_a_floor(res):
    assert floored(res) == list(Y.columns)
    assert "at least 0 in 4 series, 0 to 1 in 1 series; 2 are counts" in str(res.summary())


@pytest.mark.parametrize(
    "options", [{"bounds": None}, {"volatility": None}, {"bounds": {"count": None}}], ids=str
)
def test_the_floor_can_be_turned_off(options):
    assert "count" not in floored(ssf.FactorModel(Y, **options).fit())


@pytest.mark.parametrize("volatility", ["auto", None])
def test_a_pair_holds_for_all_series(volatility):
    forecast = ssf.FactorModel(Y, bounds=(0, None), volatility=volatility).fit().get_forecast(24)
    assert (forecast.quantile(1e-9) >= 0).all().all() and (forecast.predicted_mean >= 0).all().all()


def test_everything_keeps_to_the_bounds_where_the_trend_would_cross_them(res):
    forecast, bounded = res.get_forecast(36), ["count", "rain", "share", "stock"]
    paths, gappy = (
        forecast.simulate(4000, rng=0),
        res.append(Y[:12].set_axis(forecast.predicted_mean.index[:12]) * np.nan),
    )
    tables = [forecast.predicted_mean, paths, gappy.impute().filled, gappy.fittedvalues]
    tables += [x.quantile(q) for x in (forecast, res.get_prediction(0, 90)) for q in (1e-6, 0.5, 1 - 1e-6)]
    for table in tables:
        assert table[bounded].min().min() >= 0 and np.max(table["share"].to_numpy()) <= 1
    close(gappy.fittedvalues, gappy.predict())
    assert (paths[["count", "stock"]] % 1 == 0).all().all()
    for name in bounded:
        gap = (paths[name].mean(axis=1) - forecast.predicted_mean[name]) / forecast.se_mean[name]
        assert gap.abs().max() < 0.1, name


def test_sums_keep_to_the_sums_of_the_bounds(res):
    forecast = res.get_forecast(12)
    total = forecast.aggregate({"count": 1, "stock": 2}, over="sum")
    assert total.quantile(1e-9).iloc[0, 0] >= 0 and total.quantile(0.7).iloc[0, 0] % 1 == 0
    close(total.predicted_mean.iloc[0, 0], (forecast.predicted_mean @ [1, 0, 0, 0, 2]).sum())
    assert forecast.aggregate(over="mean").quantile(1 - 1e-9)["share"].iloc[0] <= 1 + 1e-12
    assert (forecast.aggregate({"count": 1, "rain": -1}).quantile(0.01) < 0).all().all()


def test_given_values_stay_as_given(res):
    forecast = res.get_forecast(2, given={"count": [0, 2.5], "share": [1.0], "rain": [-1.0]})
    for table in (forecast.predicted_mean, forecast.quantile(0.1), forecast.simulate(rng=0)):
        close([*table["count"], table["share"].iloc[0], table["rain"].iloc[0]], [0, 2.5, 1, -1])
    with pytest.raises(
        ValueError, match=r"given puts 'share' at 1.2 on 2016-09, outside its bounds \(0, 1\)"
    ):
        res.get_forecast(2, given={"share": [1.2]})


def test_new_data_lifts_only_a_floor_that_was_inferred(res):
    with pytest.warns(ssf.DataWarning, match="'count' is -3 at 2016-09. It has no floor from now on"):
        assert "count" not in floored(res.extend(np.array([-3, 0, 1, 0.9, 1])))
    with pytest.warns(ssf.DataWarning, match="'share' is 1.5 at 2016-09. Its forecasts keep to the bounds"):
        assert res.extend(np.array([0, 0, 1, 1.5, 1])).forecast(2)["share"].max() <= 1
    assert floored(res.append(np.array([0, 0, 1, 0.9, 1]), refit=True)) == floored(res)


def test_series_that_do_not_vary_keep_their_value():
    with pytest.warns(ssf.DataWarning):
        forecast = (
            ssf.FactorModel(Y.assign(none=0.0, flat=2.5, empty=np.nan), bounds=(0, None))
            .fit()
            .get_forecast(2)
        )
    for table in (forecast.predicted_mean, forecast.quantile(0.9), forecast.simulate(rng=0)):
        close(table[["none", "flat", "empty"]], [[0, 2.5, np.nan]] * 2)
    total = forecast.aggregate({"none": 1, "flat": 1, "rain": 1}).quantile(0.9)["total"]
    close(total, 2.5 + forecast.aggregate({"rain": 1}).quantile(0.9)["total"], 1e-3)


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ("positive", "bounds='positive' is not valid"),
        (0, "bounds=0 is not valid"),
        ((1, 0), r"bounds=\(1, 0\) is not valid"),
        ((0, np.nan), "is not valid"),
        ((0, 1, 2), "is not valid"),
        ({"rain": ("0", None)}, r"bounds\['rain'\]=\('0', None\) is not valid"),
        ({"snow": (0, None)}, "snow"),
        ({"stock": (0, 100)}, "rules out 'stock', which is 1.* at 2010-01. Widen"),
    ],
)
def test_wrong_bounds_are_named(bounds, message):
    with pytest.raises(ValueError, match=message):
        ssf.FactorModel(Y, bounds=bounds)


def test_a_share_that_levels_off_is_covered_near_its_cap():
    rng, t = np.random.default_rng(0), np.arange(72)[:, None]
    odds = np.exp(-3 + rng.uniform(0.09, 0.12, 30) * t + 0.08 * rng.normal(size=(72, 30)))
    y = pd.DataFrame(odds / (1 + odds), pd.period_range("2010-01", periods=72, freq="M"))
    forecast = ssf.FactorModel(y[:60], bounds=(0, 1)).fit().get_forecast(12)
    assert ((forecast.quantile(0.05) <= y[60:]) & (y[60:] <= forecast.quantile(0.95))).mean().mean() > 0.75
    assert (forecast.quantile(0.5) < 0.999).all().all()
