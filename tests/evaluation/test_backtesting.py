import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from statsmodels.tsa.statespace.sarimax import SARIMAX

import ssfactor as ssf
from ssfactor.evaluation import backtest


@pytest.mark.parametrize("future_exog", ["known", "forecast"])
def test_forecasts_are_the_models_own(panel, future_exog):
    y, z = panel

    def fit(y, z):
        return ssf.FactorModel(y, z, k_factors=1, volatility=True).fit(tolerance=1e-2)

    options = {"horizons": [1, 3], "refit": 4, "window": 60, "future_exog": future_exog}
    result = backtest(y, z, fit, start="2006-09", **options)
    assert list(result.fits["first"]) == list(y.index[[20, 24, 28]])
    assert list(result.fits["last"]) == list(y.index[[79, 83, 87]])

    results = fit(y[24:84], z[24:84]).append(y[84:86], z[84:86])
    expected = results.get_forecast(3, z[86:89] if future_exog == "known" else None).to_frame(0.1)[-4:]
    table = result.to_frame()
    found = table[(table.origin == y.index[85]) & (table.horizon == 3)]
    assert list(found.date) == list(expected.date)
    assert_allclose(found[["mean", "se", "lower", "upper"]], expected[["mean", "se", "lower", "upper"]])
    assert_allclose(found.actual, y.iloc[88])


def test_scores_summarise_the_forecasts(panel):
    y = panel[0].copy()
    y.iloc[85, 0] = np.nan
    result = backtest(y, None, "AR", start=-10, horizons=[1, 2])
    table = result.to_frame().dropna()
    scale = table.series.map(y[:80].std(ddof=0))
    pooled, by_series = result.scores(), result.scores("series")
    assert list(pooled.n) == [39, 35]
    assert_allclose(pooled.rmse**2, (table.squared_error / scale**2).groupby(table.horizon).mean())
    assert_allclose(pooled.crps, (table.crps / scale).groupby(table.horizon).mean())
    assert_allclose(pooled.log_score, (table.log_score - np.log(scale)).groupby(table.horizon).mean())
    by_origin = table.groupby(["horizon", "origin"]).squared_error.mean() ** 0.5
    assert_allclose(pooled.fe, by_origin.groupby("horizon").mean())
    means = table.groupby(["horizon", "series"])[["interval_score", "covered"]].mean()
    assert_allclose(by_series[["interval_score", "coverage"]], means)
    assert_frame_equal(pickle.loads(pickle.dumps(result)).scores(), pooled)


def test_defaults_on_arrays_and_pandas_agree(panel):
    y, z = (table.reset_index(drop=True) for table in panel)
    labelled = backtest(y, z)
    assert_frame_equal(backtest(y.to_numpy(), z.to_numpy()).scores(), labelled.scores())
    assert "18 origins from 71 to 88" in repr(labelled)


@pytest.mark.parametrize(("future_exog", "ahead"), [("forecast", 0), ("known", 2)])
def test_a_plain_function_sees_its_window_and_is_matched_by_name(panel, future_exog, ahead):
    y, z = panel
    seen = []

    def last_value(history, steps, exog):
        seen.append((len(history), len(exog)))
        return history.iloc[-1][::-1], 2.0, 5

    table = backtest(y, z, last_value, start=85, horizons=2, window=30, future_exog=future_exog).to_frame()
    assert seen == [(30, 30 + ahead)] * 4
    assert_allclose(table["mean"], y[84:88].to_numpy().ravel())


def test_statsmodels_results_are_forecasters(panel):
    y = panel[0].a.to_numpy()
    table = backtest(y, None, lambda y, z: SARIMAX(y).filter([0.5, 4.0]), start=0.9).to_frame()
    assert_allclose(table["mean"], 0.5 * y[80:89])
    assert_allclose(table["se"], 2)


def test_excluded_dates_may_lie_outside_a_fit(panel, quick):
    y, plan = panel[0], {"start": 80, "refit": 5}
    plain = backtest(y, None, quick, **plan).to_frame()
    excluding = backtest(y, None, quick | {"exclude": slice("2006-10", "2006-11")}, **plan).to_frame()
    assert_frame_equal(plain[:20], excluding[:20])
    assert not np.allclose(plain["mean"][20:], excluding["mean"][20:])


def test_trading_days_with_a_holiday_after_the_rows_fitted(panel, quick):
    days = pd.bdate_range("2024-01-01", periods=92).delete([3, 85])
    y, z = (table.set_axis(days) for table in panel)
    with pytest.warns(ssf.DataWarning, match="skips 1 period"):
        result = backtest(y, z, quick, start=80, window=60, horizons=2, future_exog="known")
    assert result.scores().n[0] == 9 * 4


@pytest.mark.parametrize("ids", [["shop"], ["town", "shop"]])
def test_a_table_is_read_by_its_named_columns(panel, quick, ids):
    y, z = panel
    table = y.rename_axis(index="month", columns="shop").stack().rename("SALES").reset_index()
    table = table.join(z, on="month").rename(columns={"u": "y"})  # without target=, y would be forecast
    table = table.assign(town="Ulm")[["month", *ids, "SALES", "y", "v"]]
    names = {"target": "sales", "series_column": ids, "date_column": "month"}
    plan = {"start": 87, "future_exog": "known"}
    options = quick | names
    expected = backtest(table, None, options, **plan).to_frame()
    assert_allclose(expected.actual, y[87:].to_numpy().ravel())
    tolerance = options.pop("tolerance")
    results = ssf.FactorModel(table[: 87 * 4], **options).fit(tolerance=tolerance)
    later = results.extend(table[87 * 4 : 88 * 4])
    assert_allclose(expected["mean"][:8], np.r_[results.forecast(1, table), later.forecast(1, table)].ravel())

    comparison = ssf.compare(table, None, quick, peers=["naive"], **names, **plan)
    assert_frame_equal(comparison["ssfactor"].to_frame(), expected)
    assert_allclose(comparison["naive"].to_frame()["mean"], y[86:89].to_numpy().ravel())
    with pytest.raises(ValueError, match="target='v' changes the data"):
        ssf.compare(table, extra={"other": {"target": "v"}}, **names, **plan)


def test_missing_forecasts_are_warned_of(panel):
    with pytest.warns(ssf.DataWarning, match="5 forecasts are missing"):
        backtest(panel[0], None, lambda y, steps: ([0, 0, 0, np.nan], 1), start=85)


def test_progress_goes_to_standard_error_when_asked_for(panel, capsys):
    backtest(*panel, "mean")
    assert capsys.readouterr() == ("", "")
    backtest(*panel, "mean", progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert "/18" in err


@pytest.mark.slow
def test_processes_give_the_same_result(panel, quick):
    options = {"start": 84, "refit": 3, "peers": ["AR"], "extra": {"own": lambda y, steps: (y.mean(), 1)}}
    here, there = (ssf.compare(*panel, quick, n_jobs=n, **options).to_frame() for n in (1, 2))
    assert_frame_equal(here, there, rtol=1e-9)


def test_a_dask_cluster_gives_the_same_result(panel, quick):
    distributed = pytest.importorskip("distributed", reason="Dask's distributed is not installed")
    options = {"start": 82, "refit": 4, "horizons": [1, 2]}
    loopback = {"host": "127.0.0.1", "dashboard_address": None}
    loopback["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=2, processes=False, protocol="tcp", **loopback
        ) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        there = backtest(*panel, quick, n_jobs=-1, **options).to_frame()
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
    assert_frame_equal(backtest(*panel, quick, **options).to_frame(), there, rtol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": 3}, "start=3 .* Start later"),
        ({"start": "2030-01"}, "start='2030-01' leaves 0 row.* Start earlier"),
        ({"start": 1.5}, "start=1.5 is not valid"),
        ({"start": "soon"}, "start='soon' is not a date"),
        ({"horizons": [1, 0]}, "horizons=0 is not valid"),
        ({"horizons": []}, r"horizons=\[\] is empty"),
        ({"horizons": 200}, "horizons=200 .* shorter horizons"),
        ({"refit": True}, "refit=True is not valid"),
        ({"window": 80}, "window=80 is more than the 72 rows"),
        ({"future_exog": True}, "future_exog=True is not valid"),
        ({"alpha": 90}, "alpha=90 is not valid"),
        ({"n_jobs": 0}, "n_jobs=0 is not valid"),
        ({"model": 3}, "model=3 is not a forecaster"),
        ({"model": "ARIMA"}, "model='ARIMA' is not a peer. Use one of 'DynamicFactor'"),
        ({"model": {"lags": 1}}, "model has unknown options: 'lags'. Use any of 'k_factors'"),
        (
            {"model": ("DynamicFactorMQ", {"k_factors": 1})},
            "unknown options: 'k_factors'. Use any of 'factors'",
        ),
        ({"model": ("AR", {"max_lags": -1})}, "max_lags=-1 is not valid"),
        ({"model": lambda y, z: (0, 1)}, "no get_forecast.* `steps`"),
        ({"model": lambda y, steps: y.mean()}, "a tuple was expected"),
        ({"model": lambda y, steps: (np.zeros(3), 1)}, r"mean of shape \(3,\)"),
        ({"model": lambda y, steps: (0, -1)}, "sd=-1"),
        ({"model": lambda y, steps: (0, 1, 2)}, "df=2"),
    ],
)
def test_bad_input_is_named(panel, options, message):
    with pytest.raises(ValueError, match=message):
        backtest(*panel, **options)
