import numpy as np
import pandas as pd
import pytest
from oracle import make_panel

import ssfactor as ssf
from ssfactor.data.regressor_tables import plain_panel as as_panel
from ssfactor.data.seasons import natural_seasons

Y, Z = make_panel(T=40)


def set_cell(frame, value):
    frame = frame.astype(object if isinstance(value, str) else float)
    frame.iloc[3, 1] = value
    return frame


@pytest.mark.parametrize(
    ("y", "z", "message"),
    [
        (set_cell(Y, np.inf), Z, "endog has an infinite value in column 's1' at row 2000-04"),
        (set_cell(Y, "n/a"), Z, "endog has text in column 's1' at row 2000-04: 'n/a'"),
        (Y.assign(day=Y.index.to_timestamp()), None, "set_index"),
        (Y + 1j, None, "non-numeric"),
        (Y, set_cell(Z, np.inf), "exog has an infinite value .* 'z1' at row 2000-04"),
        (Y.iloc[[0, 1, 1, 2, 3, 4, 5]], None, "duplicate dates: 2000-02"),
        (Y[::-1], None, "unsorted dates.*sort_index"),
        (Y, Z[:-1], "exog lacks the dates 2003-04"),
        (Y[1:], Z, "not aligned.*1 more dates"),
        (Y, Z.to_numpy()[1:], "exog has 39 rows, but 40 were expected"),
        (Y[:3], None, "too few rows: 3"),
        (Y[[]], None, "no series"),
        (Y[["s0", "s0"]], None, "duplicate column names: 's0'"),
        (Y.set_axis([f"row {i}" for i in range(40)]), None, "neither dates nor whole numbers"),
        (np.ones((9, 2, 2)), None, "3 dimensions"),
        ("panel.csv", None, "endog is 'panel.csv'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_names_its_cause(y, z, message):
    with pytest.raises(ValueError, match=message):
        ssf.FactorModel(y, z)


def test_nullable_and_masked_values_are_gaps():
    expected = np.array([1, np.nan, 3, 4, 5, 7])[:, None]
    for data in (pd.Series([1, None, 3, 4, 5, 7], dtype="Int64"), np.ma.masked_equal([1, 0, 3, 4, 5, 7], 0)):
        np.testing.assert_array_equal(as_panel(data).y, expected)


def unstated(index):
    return pd.DatetimeIndex(list(index))


def frame(index):
    return pd.DataFrame(np.random.default_rng(0).normal(size=(len(index), 2)), index)


GRIDS = {
    freq: pd.date_range("2021-01-01", periods=60, freq=freq)
    for freq in ("MS", "ME", "BME", "QE", "QS", "YS", "W-FRI", "2W", "D", "h", "15min")
} | {
    "mid-month": pd.date_range("2021-01-15", periods=60, freq=pd.DateOffset(months=1)),
    "days across summer time": pd.date_range("2021-02-01", periods=60, tz="Europe/Paris"),
    "hours across winter time": pd.date_range("2021-10-28 18:00", periods=60, freq="h", tz="Europe/Paris"),
}


@pytest.mark.parametrize("name", list(GRIDS))
def test_an_unstated_frequency_is_found_with_or_without_skipped_periods(name):
    grid = GRIDS[name]
    whole = as_panel(frame(unstated(grid[:50])))
    with pytest.warns(ssf.DataWarning, match="skips 2 period"):
        gappy = as_panel(frame(unstated(grid[:50].delete([7, 20]))))
    assert list(np.flatnonzero(np.isnan(gappy.y[:, 0]))) == [7, 20]
    for panel in (whole, gappy):
        assert list(panel.index) == list(grid[:50])
        assert list(panel.labels.calendar.following(panel.index, 10)) == list(grid[50:])


def test_holidays_are_not_missing_rows():
    days = pd.bdate_range("2024-09-02", "2024-12-31").drop(pd.to_datetime(["2024-11-28", "2024-12-25"]))
    y = frame(days)
    z = pd.Series(np.random.default_rng(1).normal(size=len(days)), days, name="z")
    res = ssf.FactorModel(y[:"2024-12-20"], z[:"2024-12-20"]).fit()
    assert res.nobs == len(y[:"2024-12-20"])
    assert list(res.forecast(3).index.day) == [23, 24, 25]
    assert list(res.forecast(3, z).index.day) == [23, 24, 26]
    assert res.extend(y["2024-12-23":], z).nobs == 6
    with pytest.warns(ssf.DataWarning, match="skips 6 period"):
        res.extend(y[-1:], z)


def test_last_trading_days_of_the_month_are_monthly():
    dates = unstated(GRIDS["BME"][:53]).delete(4).insert(4, pd.Timestamp("2021-05-28"))
    calendar = as_panel(frame(dates)).labels.calendar
    assert list(calendar.following(dates[:5], 2)) == list(GRIDS["BME"][5:7])


def test_irregular_dates_warn_and_keep_every_row():
    dates = pd.Timestamp("2020") + pd.to_timedelta(
        np.random.default_rng(0).exponential(9000, 50).cumsum(), "s"
    )
    with pytest.warns(ssf.DataWarning, match="irregular dates"):
        res = ssf.FactorModel(frame(dates)).fit()
    assert res.nobs == 50
    assert res.forecast(2).index[0] > dates[-1]


def test_dates_off_the_calendar_and_time_zones_are_checked():
    y = frame(GRIDS["hours across winter time"])
    res = ssf.FactorModel(y[:50]).fit()
    assert res.extend(y[50:].tz_convert("UTC")).endog.equals(y[50:])
    with pytest.raises(ValueError, match="time zone None"):
        res.extend(y[50:52].tz_localize(None))
    with pytest.raises(ValueError, match="off the calendar"):
        res.extend(y[50:].shift(freq="5min"))


@pytest.mark.parametrize(
    ("freq", "rows", "expected"),
    [
        ("MS", 60, {"year": 12}),
        ("MS", 20, {}),
        ("QE", 40, {"year": 4}),
        ("YS", 40, {}),
        ("W", 200, {"year": 52}),
        ("D", 1000, {"week": 7, "year": 365}),
        ("B", 100, {"week": 5}),
        ("h", 500, {"day": 24, "week": 168}),
    ],
)
def test_natural_seasons(freq, rows, expected):
    panel = as_panel(frame(pd.date_range("2021", periods=rows, freq=freq)))
    assert {s.name: round(s.period) for s in natural_seasons(panel.labels.calendar, panel.index)} == expected
