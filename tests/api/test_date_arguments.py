"""Dates as arguments, and seasons that count rows."""

import numpy as np
import pandas as pd
import pytest
from oracle import close

import ssfactor as ssf
from ssfactor.exceptions import DataWarning, TooLargeError

PLAIN = {"own_lags": 0, "seasonal": None, "volatility": None, "k_factors": 1, "k_spikes": 0}


def panel(index):
    rng = np.random.default_rng(0)
    values = 0.3 * rng.normal(size=(len(index), 1)).cumsum(axis=0) + rng.normal(size=(len(index), 3))
    return pd.DataFrame(values, index, list("abc"))


def fit(index):
    return ssf.FactorModel(panel(index), **PLAIN).fit("em")


# An index whose first 100 rows are fitted, with dates inside those, across their end, and after them.
CASES = {
    "month ends": (pd.date_range("2010-01-31", periods=160, freq="ME"), "2010", "2018", "2019-06", "2020Q1"),
    "month starts": (pd.date_range("2010", periods=160, freq="MS", unit="s"), "2011-02", "2018Q2", "2019"),
    "months": (pd.period_range("2010-01", periods=160, freq="M"), "2011", "2018", "2019Q3", "2019-06"),
    "fiscal quarters": (pd.period_range("1990Q1", periods=160, freq="Q-MAR"), "1995Q2", "2016Q1", "2017"),
    "days": (pd.date_range("2020-01-05", periods=200), "2020-01", "2020-04", "2020-05", "2020-05-03"),
    "daily periods": (pd.period_range("2020-01-05", periods=200), "2020-02", "2020-04", "2020Q2"),
    "hours": (
        pd.date_range("2021-03-23", periods=200, freq="h", tz="Europe/Paris"),
        *("2021-03-24", "2021-03-27", "2021-03-28", "2021-03-29 07:00"),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_partial_dates_are_read_as_loc_reads_them(case):
    index, *keys = CASES[case]
    results = fit(index[:100])
    previous = results.apply(panel(index[:100])[:-1])
    for text in keys:
        # pandas 3.1 deprecates the name of a quarter among timestamps, so its months stand in.
        months = [str(pd.Period(text).asfreq("M", how)) for how in "SE"]
        first, last = months if "Q" in text and isinstance(index, pd.DatetimeIndex) else (text, text)
        rows = index.to_series().loc[first:last].index
        for key in [text] if case == "fiscal quarters" else [text, pd.Period(text)]:
            assert list(results.predict(key, key).index) == list(rows)
            assert list(results.news(previous, key, "a").impacts.index.get_level_values(0)) == list(rows)
            if rows[-1] > index[99]:
                assert list(results.forecast(key).index) == list(index[100:][index[100:] <= rows[-1]])
            else:
                with pytest.raises(ValueError, match="not after the data"):
                    results.forecast(key)


def test_the_last_month_is_not_after_the_data():
    results = fit(pd.date_range("2010", periods=60, freq="MS"))
    assert results.predict(end="2014-12").index[-1] == pd.Timestamp("2014-12-01")
    assert results.predict(start="2015-01-15").index[0] == pd.Timestamp("2015-02-01")
    with pytest.raises(ValueError, match="not after the data"):
        results.forecast("2014-12")
    for bad in ("", "NaT", "soon", pd.NaT):
        with pytest.raises(ValueError, match="not a date of this data"):
            results.forecast(bad)


def test_a_stated_zone_is_kept():
    results = fit(pd.date_range("2021-01-01", periods=48, freq="h", tz="Europe/Paris"))
    assert results.forecast("2021-01-03T05:00+00:00").index[-1].hour == 6


@pytest.mark.parametrize("freq", ["MS", "B", "s"])
def test_far_horizons_are_refused(freq):
    results = fit(pd.date_range("2010", periods=60, freq=freq, unit="ns"))  # coarser units reach 9999
    for far in (10_000_000, "9999", "2500-01-01"):
        for call in (results.forecast, lambda end: results.predict(end=end)):
            with pytest.raises(ValueError, match="too far ahead"):
                call(far)
    with pytest.raises(ValueError, match="too far ahead"):
        results.news(results, "9999")


def test_the_end_of_the_calendar():
    with pytest.raises(TooLargeError, match="steps=10000000 is too far ahead"):
        fit(pd.RangeIndex(60)).forecast(10_000_000)
    results = fit(pd.date_range("2010", periods=60, freq="MS", unit="ns"))
    assert results.forecast("2261").index[-1] == pd.Timestamp("2261-12-01")
    for steps in (2970, 900_000):
        with pytest.raises(ValueError, match="end with the year 2261"):
            results.forecast(steps)
    assert fit(pd.period_range("1960", periods=60, freq="Y")).forecast("2500").index[-1].year == 2500


TRADING = pd.bdate_range("2024-01-02", periods=308).delete([9, 33, 61, 130, 165, 201, 240, 280])
WEEKLY = panel(TRADING) + 5.0 * (np.arange(300) % 5 == 0)[:, None]
COUNTED = PLAIN | {"seasonal": 5, "k_factors": 0}


@pytest.mark.parametrize("how", ["append", "extend", "saved"])
@pytest.mark.parametrize("first", [0, 40, 100, 170, 270, 290])
def test_apply_keeps_a_counted_season_over_holidays(how, first, tmp_path):
    trained = ssf.FactorModel(WEEKLY[20:150], **COUNTED).fit()
    results = trained.append(WEEKLY[150:290])
    expected = results.append(WEEKLY[290:]).forecast(5)
    if how == "extend":
        results = trained.extend(WEEKLY[150:280]).extend(WEEKLY[280:290])
    if how == "saved":
        results.save(tmp_path / "model.ssf", history=False)
        results = ssf.load(tmp_path / "model.ssf")
    close(results.apply(WEEKLY[first:]).forecast(5), expected)


def test_apply_to_a_sample_that_shares_no_date():
    results = ssf.FactorModel(WEEKLY[31:150], **COUNTED).fit()
    close(results.apply(WEEKLY[:31]).fittedvalues, results.apply(WEEKLY).fittedvalues[:31])
    close(results.apply(WEEKLY[31:150].to_numpy()).fittedvalues, results.fittedvalues)
    with pytest.warns(DataWarning, match="were holidays"):
        results.apply(WEEKLY[200:])

    daily = WEEKLY.set_axis(pd.date_range("2024", periods=300))
    results = ssf.FactorModel(daily[100:200], **COUNTED).fit()
    for rows in (slice(3, 50), slice(222, 300)):
        close(results.apply(daily[rows]).fittedvalues, results.apply(daily).fittedvalues[rows])


def test_regressors_name_the_holidays_of_a_month():
    z = panel(TRADING)[["a"]].shift(fill_value=0.0).rename(columns={"a": "z"})
    results = ssf.FactorModel(WEEKLY[:"2024-07"], z[:"2024-07"], **PLAIN).fit()
    august = z.loc["2024-08"]
    assert len(august) == 21 and list(results.forecast("2024-08", august).index) == list(august.index)


def test_dateutils_zones_are_named():
    from dateutil import tz

    from ssfactor.data.calendar import zone_name

    assert zone_name(tz.gettz("America/New_York")) == "dateutil/America/New_York"
    assert zone_name(tz.tzutc()) == "UTC"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("exclude", "rows"), [("2018Q2", 3), (slice("2018Q2", "2018q3"), 6), (["2018Q2", "2019"], 15)]
)
def test_quarters_are_excluded_from_timestamps(exclude, rows):
    y = pd.DataFrame(
        np.random.default_rng(0).normal(size=(90, 3)), pd.date_range("2014", periods=90, freq="ME")
    )
    summary = str(ssf.FactorModel(y, exclude=exclude).fit().summary())
    assert f"{rows} rows, between 2018-04-30" in summary
