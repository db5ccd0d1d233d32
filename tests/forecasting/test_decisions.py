"""Totals by ids, a forecast's parts, tables like the user's, and backtests of totals."""

import matplotlib
import numpy as np
import pandas as pd
import pytest

import ssfactor as ssf
from ssfactor.cli import main

WEEKS = pd.date_range("2023-01-02", periods=64, freq="W-MON")
TABLE = pd.MultiIndex.from_product([[2, 1], ["tea", "jam"], WEEKS], names=["store", "item", "week"]).to_frame(
    False
)
TABLE["promo"] = np.random.default_rng(0).random(len(TABLE)) < 0.2
TABLE["sales"] = np.random.default_rng(1).poisson(40 * TABLE.store * (1 + TABLE.promo))
PAST = TABLE[TABLE.week < WEEKS[60]]
PLAN = TABLE[TABLE.week >= WEEKS[60]].drop(columns="sales")
PARTS = ("regressors", "trend", "seasonal", "factors", "bridge", "own_past", "shared_level", "resid")


@pytest.fixture(scope="module")
def res():
    return ssf.FactorModel(PAST, target="sales").fit()


@pytest.fixture(scope="module")
def forecast(res):
    return res.get_forecast(4, PLAN)


@pytest.fixture
def plt():
    matplotlib.use("agg")
    from matplotlib import pyplot

    yield pyplot
    pyplot.close("all")


@pytest.mark.parametrize("how", [{}, {"over": "sum"}, {"lead_time": [1, 2, 3, 4]}], ids=str)
def test_totals_by_ids_are_those_by_weights(forecast, how):
    for by, name, weights in (
        ("store", 1, [0, 0, 1, 1]),
        (["item"], "tea", [1, 0, 1, 0]),
        ([], "total", [1] * 4),
    ):
        expected = forecast.aggregate(weights, **how).summary_frame()
        np.testing.assert_allclose(forecast.aggregate(by=by, **how).summary_frame(name), expected)


def test_weights_go_with_ids_and_a_wrong_id_is_refused(forecast):
    takings = forecast.aggregate([2, 3, 2, 3], by="store").predicted_mean
    np.testing.assert_allclose(takings[1], forecast.predicted_mean[1] @ [2, 3])
    with pytest.raises(ValueError, match="by='shop' is not an id.*'store', 'item'"):
        forecast.aggregate(by="shop")


def test_the_plot_of_a_total_has_its_history(forecast, plt):
    expected = PAST[PAST.store == 1].groupby("week").sales.sum()[-10:]
    for ax in (
        forecast.aggregate(by="store").plot(1, history=10),
        forecast.aggregate([0, 0, 1, 1]).plot(history=10),
    ):
        np.testing.assert_allclose(ax.lines[0].get_ydata(), expected)


def test_the_parts_of_a_forecast_show_the_planned_promotions(res, forecast, plt):
    parts = forecast.decompose()
    np.testing.assert_allclose(sum(getattr(parts, name) for name in PARTS), forecast.predicted_mean)
    without = res.forecast(4, PLAN.assign(promo=False))
    np.testing.assert_allclose(parts.by_regressor["promo"], forecast.predicted_mean - without, atol=0.5)
    assert parts.by_regressor["promo"].max(axis=None) > 30
    np.testing.assert_allclose(parts.plot(0)[0].lines[0].get_ydata(), forecast.predicted_mean.iloc[:, 0])


@pytest.mark.parametrize("transform", [None, "diff", "logdiff"])
def test_the_parts_of_a_forecast_hold_its_season(transform):
    months = pd.period_range("2010-01", periods=108, freq="M")
    season = 10 * np.sin(2 * np.pi * np.arange(1, 109) / 12)[:, None]
    y = pd.DataFrame(100 + season + np.random.default_rng(0).normal(0, 0.3, (108, 3)).cumsum(axis=0), months)
    found = ssf.FactorModel(y[:90], transform=transform).fit().extend(y[90:96]).get_forecast(12)
    parts = found.decompose()
    np.testing.assert_allclose(sum(getattr(parts, name) for name in PARTS), found.predicted_mean)
    assert np.abs(parts.seasonal - season[96:]).max(axis=None) < 1.5


@pytest.mark.parametrize(
    "week",
    [
        PLAN.week,
        PLAN.week.dt.date,
        PLAN.week.dt.strftime("%d.%m.%Y"),
        PLAN.week.dt.strftime("%Y%m%d").astype(int),
    ],
    ids=["times", "dates", "text", "numbers"],
)
def test_a_long_table_joins_with_the_users(forecast, week):
    plan = PLAN.assign(week=week).astype({"store": "int16", "item": "category"})
    found = forecast.to_long(80, like=plan)
    keys = ["store", "item", "week"]
    pd.testing.assert_frame_equal(found[keys], plan[keys].reset_index(drop=True))
    np.testing.assert_array_equal(found.iloc[:, 3:], forecast.to_long(80).iloc[:, 2:])


def test_a_long_table_is_in_the_users_library(forecast):
    pl = pytest.importorskip("polars")
    plan = pl.DataFrame(PLAN.to_dict("list")).cast(
        {"week": pl.Date, "store": pl.Int8, "item": pl.Categorical}
    )
    assert plan.join(forecast.to_long(like=plan), on=["store", "item", "week"]).height == len(plan)
    assert forecast.aggregate(by="store").to_long(like=plan).columns == ["store", "week", "ssfactor"]


@pytest.mark.parametrize("over", ["sum", "mean"])
@pytest.mark.slow
def test_a_backtest_scores_totals_over_a_lead_time(forecast, over):
    options = {"target": "sales", "start": 60, "horizons": 4, "future_exog": "known"}
    result = ssf.backtest(TABLE, by="store", over=over, **options)
    actual = TABLE[TABLE.week >= WEEKS[60]].groupby("store", sort=False).sales.sum() / (
        4 if over == "mean" else 1
    )
    errors = forecast.aggregate(by="store", over=over).predicted_mean.iloc[0] - actual
    scores = result.scores("series")
    np.testing.assert_allclose(scores.bias, errors)
    np.testing.assert_allclose(scores.mae, errors.abs())
    np.testing.assert_allclose(result.scores().wape, errors.abs().sum() / actual.sum())
    with pytest.raises(ValueError, match="model='naive' has no joint forecast"):
        ssf.backtest(TABLE, model="naive", by=[], **options)


@pytest.mark.slow
def test_the_command_line_gives_totals_and_lead_times_and_follows_the_range(
    res, forecast, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    res.save("model.ssf")
    PLAN.to_csv("plan.csv", index=False)

    def run(command):
        assert not main(command.split())

    def table(options):
        run(f"forecast model.ssf --exog plan.csv -o out.csv {options}")
        return pd.read_csv("out.csv")

    stores = table("--by store --over sum")
    assert stores.store.tolist() == [2, 1]
    np.testing.assert_allclose(
        stores["mean"], forecast.aggregate(by="store", over="sum").predicted_mean.iloc[0]
    )
    np.testing.assert_allclose(table("--total")["mean"], forecast.predicted_mean.sum(axis=1))
    orders = table("--steps 4 --lead-time 2 --lead-time 1|jam=3")
    assert orders.lead_time.tolist() == [2, 2, 2, 3]
    np.testing.assert_allclose(
        orders.upper, forecast.aggregate(lead_time=[2, 2, 2, 3]).quantile(0.95).iloc[0]
    )

    week = TABLE[TABLE.week == WEEKS[60]]
    pd.concat([week, week[:1].assign(item="rye")]).to_csv("week.csv", index=False)
    run("update model.ssf week.csv --drop 1|jam")
    assert ssf.load("model.ssf").endog.columns.tolist() == [(2, "tea"), (2, "jam"), (1, "tea"), (2, "rye")]


def test_an_item_that_the_plan_brings_back_is_not_forecast_at_zero():
    away = (PAST.store == 1) & (PAST["item"] == "tea") & (PAST.week >= WEEKS[45])
    res = ssf.FactorModel(PAST[~away], target="sales").fit()
    assert res.forecast(4, PLAN.assign(promo=False))[1, "tea"].mean() == pytest.approx(40, rel=0.2)
    with pytest.warns(ssf.DataWarning, match="forecast at zero"):
        gone = res.forecast(4, PLAN[(PLAN.store == 2) | (PLAN["item"] == "jam")])
    assert (gone[1, "tea"] == 0).all()
    readings = ssf.FactorModel(
        PAST[~away].drop(columns="promo").eval("sales = sales / 7"), target="sales"
    ).fit()
    assert readings.forecast(1)[1, "tea"].item() > 4
    assert "Silent" in str(readings.summary())
