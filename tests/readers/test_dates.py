from itertools import pairwise

import pandas as pd
import pytest
from pandas.testing import assert_index_equal

from ssfactor.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("error")


def dated(texts):
    return "date,x\n" + "".join(f'"{text}",{i}\n' for i, text in enumerate(texts))


@pytest.mark.parametrize("freq", ["M", "Q", "Y"])
@pytest.mark.parametrize("end", [False, True])
@pytest.mark.parametrize(
    "spelling", ["%Y-%m-%d", "%Y%m%d", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y", "%B %d, %Y", "%Y/%m/%d %H:%M:%S"]
)
def test_days_that_stand_for_periods(read, freq, end, spelling):
    periods = pd.period_range("1959-01", periods=14, freq=freq, name="date")
    days = periods.end_time if end else periods.start_time
    assert_index_equal(read(dated(days.strftime(spelling))).index, periods)


@pytest.mark.parametrize(
    ("freq", "spelling"),
    [("M", s) for s in ("%Y%m", "%Y%m.0", "%Y-%m", "%YM%m", "%m/%Y", "%b %Y", "%Y %B")]
    + [("Q", s) for s in ("%YQ%q", "%Y-q%q", "%Y:Q%q", "Q%q %Y", "%qQ%Y", "%Y%q", "%Y%m", "%m/1/%Y")]
    + [("Y", "%Y")],
)
def test_spellings_of_periods(read, freq, spelling):
    periods = pd.period_range("1926-07", periods=14, freq=freq, name="date")
    assert_index_equal(read(dated(periods.strftime(spelling))).index, periods)


@pytest.mark.parametrize("freq", ["BME", "BMS"])
def test_first_or_last_working_days_are_months(read, freq):
    days = pd.date_range("2020-01-01", periods=24, freq=freq, name="date")
    assert_index_equal(read(dated(days)).index, days.to_period("M"))


@pytest.mark.parametrize("freq", ["D", "B", "W-FRI", "h", "28D", "6MS"])
def test_other_calendars_keep_their_dates(read, freq):
    days = pd.date_range("2020-01-03", periods=20, freq=freq)
    index = read(dated(days)).index
    assert index.tolist() == days.tolist()
    assert index[-1] + index.freq == days[-1] + days.freq


def test_the_last_nanosecond_stays_in_its_month(read):
    texts = [f"2020-{day} 23:59:59.999999999" for day in ("01-31", "02-29")]
    assert read(dated(texts)).index.month.tolist() == [1, 2]


def test_a_skipped_month_is_not_filled(read):
    assert read(dated([202001, 202002, 202004])).index.month.tolist() == [1, 2, 4]


def test_one_row_is_a_period_only_if_spelt_as_one(read):
    assert read(dated(["2020-03"])).index[0] == pd.Period("2020-03")
    assert read(dated(["2020-03-01"])).index[0] == pd.Timestamp("2020-03-01")


def test_day_or_month_first(read, refusal):
    content = dated(["01/02/2020", "01/03/2020", "01/04/2020"])
    assert "line 2 has '01/02/2020'" in refusal(content)
    assert "set dayfirst" in refusal(content)
    assert read(content, dayfirst=True).index[-1] == pd.Period("2020-04")
    assert read(content, dayfirst=False).index[-1] == pd.Timestamp("2020-01-04")
    assert read(dated(["12/02/2020", "13/02/2020"])).index[0] == pd.Timestamp("2020-02-12")


def test_clocks(read):
    texts = [f"2020-01-01 {time}" for time in ("12:00 AM", "11:00:00.5", "12:00 PM", "1:00 pm", "24:00")]
    seconds = (read(dated(texts)).index - pd.Timestamp("2020-01-01")).total_seconds()
    assert seconds.tolist() == [0, 11 * 3600 + 0.5, 12 * 3600, 13 * 3600, 24 * 3600]


@pytest.mark.parametrize(("zone", "kept"), [("UTC", "UTC"), ("Asia/Kolkata", "UTC+05:30")])
def test_a_constant_offset_is_kept(read, zone, kept):
    hours = pd.date_range("2020-11-01", periods=6, freq="h", tz=zone)
    index = read(dated(hours)).index
    assert (index == hours).all()
    assert (str(index.tz), index.freqstr) == (kept, "h")


def test_local_midnights_stay_days_and_months(read):
    days = pd.date_range("2020-03-27", periods=6, tz="Europe/Paris")
    assert read(dated(days)).index.tolist() == days.tz_localize(None).tolist()
    months = pd.date_range("2020-01-01", periods=6, freq="MS", tz="Europe/Paris")
    assert read(dated(months)).index[0] == pd.Period("2020-01")


@pytest.mark.parametrize(
    ("texts", "date_format", "first"),
    [
        (["43831", "43832"], "excel", pd.Timestamp("2020-01-01")),
        (["43831.25", "43831.291666667"], "excel", pd.Timestamp("2020-01-01 06:00")),
        (["1577836800", "1577840400"], "unix", pd.Timestamp("2020-01-01", tz="UTC")),
        (["1577836800000", "1577840400000"], "unix", pd.Timestamp("2020-01-01", tz="UTC")),
        (["1/2/20", "1/3/20"], "%d/%m/%y", pd.Period("2020-02")),
        (["Jan-20", "Feb-20"], "%b-%y", pd.Period("2020-01")),
    ],
)
def test_unclear_dates_need_a_format(read, refusal, texts, date_format, first):
    assert f"date_format={date_format!r}" in refusal(dated(texts))
    assert read(dated(texts), date_format=date_format).index[0] == first


@pytest.mark.parametrize(
    "content",
    [
        "year,month,x\n2020,4,1\n2020,7,2\n",
        "Year,Quarter,x\n2020,Q2,1\n2020,Q3,2\n",
        "month,year,x\nApr,2020,1\nJul,2020,2\n",
    ],
)
def test_dates_in_several_columns(read, content):
    assert read(content)["x"].to_dict() == {pd.Period("2020Q2"): 1, pd.Period("2020Q3"): 2}


@pytest.mark.parametrize("day", ["2020-01-01", "2020-01-01 00:00:00"])
def test_a_column_of_times_joins_the_dates(read, day):
    frame = read(f"Date,Time,x\n{day},09:00,1\n{day},10:00,2\n")
    assert (frame.index.hour.tolist(), list(frame)) == ([9, 10], ["x"])


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["2021-02-28", "2021-02-29"], "line 3 has '2021-02-29', which is not a date"),
        (["202012", "202013"], "line 3 has '202013', which is not a date"),
        (["13/01/2020", "14/01/2020", "01/15/2020"], "line 4 has '01/15/2020'"),
        (["2020-01-01", "02/01/2020"], "not spelt like the first date"),
        (["2020-01-01T00:00Z", "2020-01-01T01:00"], "only some dates have a time zone"),
        (["2020-01", "2020-02", "2020-02"], "line 4 repeats the date '2020-02' of line 3"),
        (["2020-01", "2020-03", "2020-02", "2020-04"], "line 4 has '2020-02' after '2020-03'"),
    ],
)
def test_faulty_dates(refusal, texts, message):
    assert message in refusal(dated(texts))


@pytest.mark.parametrize(
    ("spelling", "freq"),
    [
        ("%b-%y", "MS"),
        ("%y%m%d", "D"),
    ],
)
def test_the_suggested_format_reads_the_file(read, refusal, advice, spelling, freq):
    dates = pd.date_range("2003-11-20", periods=60, freq=freq)
    content = dated(dates.strftime(spelling))
    index = read(content, **advice(refusal(content))).index
    assert list(index.to_timestamp() if freq == "MS" else index) == list(dates)


@pytest.mark.parametrize(("spelling", "freq"), [("%d-%b-%y", "D"), ("%m/%d/%y %I:%M %p", "7h")])
def test_the_only_format_that_orders_short_years_is_taken(read, spelling, freq):
    dates = pd.date_range("2003-11-20", periods=60, freq=freq)
    with pytest.warns(DataWarning, match="were read with date_format"):
        assert list(read(dated(dates.strftime(spelling))).index) == list(dates)


@pytest.mark.parametrize(("first", "last"), [(1953, 2023), (1968, 1969), (1950, 1965), (1926, 2024)])
def test_two_digit_years_are_not_in_the_future(read, first, last):
    months = pd.period_range(f"{first}-01", f"{last}-12", freq="M", name="date")
    with pytest.warns(DataWarning, match=f"read as {first} to {last}"):
        assert_index_equal(read(dated(months.strftime("%b-%y")), date_format="%b-%y").index, months)


def test_numbers_after_the_year_may_count_quarters(read, advice):
    quarters = pd.period_range("1957Q1", periods=8, freq="Q", name="date")
    assert_index_equal(read(dated(quarters.strftime("%Y:0%q"))).index, quarters)
    months = pd.period_range("1957-01", periods=8, freq="M", name="date")
    assert_index_equal(read(dated(months.strftime("%Y:%m"))).index, months)

    short = dated(months[:4].strftime("%Y:%m"))
    with pytest.warns(DataWarning, match="read as a quarter") as caught:
        assert_index_equal(read(short).index, quarters[:4])
    assert_index_equal(read(short, **advice(caught[0].message)).index, months[:4])

    dashed = dated(quarters.strftime("%Y-0%q"))
    with pytest.warns(DataWarning, match="name their column 'quarter'"):
        read(dashed)
    assert_index_equal(read(dashed.replace("date", "quarter")).index, quarters)


def test_weeks_start_on_monday(read):
    assert read(dated(["2020-W53", "2021-W01"])).index[1] == pd.Timestamp("2021-01-04")


@pytest.mark.parametrize("between", [" - ", " to ", "/"])
def test_an_interval_is_dated_by_its_start(read, between):
    hours = pd.date_range("2021-05-01 22:00", periods=5, freq="h")
    texts = [f"{start}{between}{end}" for start, end in pairwise(hours)]
    assert list(read(dated(texts)).index) == list(hours[:-1])


@pytest.mark.parametrize(
    "content",
    [
        dated(["2019", "2020", "2020 Q4", "2020 NOV", "2020 DEC"]),
        "year,period,x\n2020,M11,3\n2020,M12,4\n2020,M13,9\n",
        "name,2020,2020-11,2020-12\nx,9,3,4\n",
    ],
)
def test_the_finest_of_stacked_frequencies(read, content):
    with pytest.warns(DataWarning, match="Read the months"):
        assert read(content)["x"].to_dict() == {pd.Period("2020-11"): 3, pd.Period("2020-12"): 4}


def test_one_finer_date_is_a_slip(refusal):
    assert "line 4 has '2021-05'" in refusal(dated(["2019", "2020", "2021-05", "2022"]))
