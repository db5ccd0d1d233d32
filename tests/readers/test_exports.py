"""Tables as grid operators, weather services and dashboards export them."""

import numpy as np
import pandas as pd
import pytest

import ssfactor as ssf

pytestmark = pytest.mark.filterwarnings("ignore::ssfactor.DataWarning")

# The header's columns of dates, a row's, and the step between rows.
TIMES = {
    "hours and intervals": ("Date,Delivery Hour,Delivery Interval", "{t:%Y-%m-%d},{hour},{quarter}", "15min"),
    "half-hours from 0": ("date,half_hour", "{t:%Y-%m-%d},{half}", "30min"),
    "hours from 1": ("OPR_DT,OPR_HR", "{t:%Y-%m-%d},{hour}", "h"),
    "hours from 0": ("date,hour_of_day", "{t:%Y-%m-%d},{t.hour}", "h"),
    "spans of hours": ("Date,Hours", "{t:%Y-%m-%d},{t:%H} - {hour:02}", "h"),
    "times with no colon": ("Date,Time", "{t:%Y-%m-%d},{t:%H%M}", "30min"),
    "minutes as mm": ("YY,MM,DD,hh,mm", "{t:%Y,%m,%d,%H,%M}", "30min"),
    "a minute after hours from 1": ("Year,Month,Day,Hour,Minute", "{t:%Y,%m,%d},{hour},0", "h"),
    "parts after a label": ("Station,YR,MO,DayofMonth", "X,{t:%Y,%m,%d}", "D"),
    "compact after a label": ("Ort,MESS_DATUM", "X,{t:%Y%m%d%H}", "h"),
    "compact with a colon": ("time", "{t:%Y%m%d:%H%M}", "h"),
    "a month before the day": ("month,date", "{t:%Y-%m},{t:%Y-%m-%d}", "D"),
}


@pytest.mark.parametrize("form", TIMES)
def test_times_in_parts(read, form):
    header, row, step = TIMES[form]
    times = pd.date_range("2024-01-01", periods=192, freq=step)
    lines = [
        row.format(t=t, hour=t.hour + 1, quarter=t.minute // 15 + 1, half=2 * t.hour + t.minute // 30)
        + f",{i}.5"
        for i, t in enumerate(times)
    ]
    frame = read("\n".join([f"{header},load", *lines]))
    assert list(frame.index) == list(times)
    assert frame.to_dict("list") == {"load": list(np.arange(192) + 0.5)}


def test_one_small_number_for_each_year_is_no_month(read):
    frame = read("year,mm,temp\n2020,3,1.5\n2021,11,2.5\n2022,7,3.5\n")
    assert (frame.index.freqstr, frame["mm"].tolist()) == ("Y-DEC", [3, 11, 7])


def test_hours_worked_are_no_time_of_day(read):
    rows = [f"2024-01-0{day},{name},{day + len(name)}\n" for day in range(1, 6) for name in ("Al", "Bea")]
    assert read("date,name,hours\n" + "".join(rows))["Bea"].tolist() == [4, 5, 6, 7, 8]


@pytest.mark.parametrize("indent", ["", ","])
def test_headings_tell_rows_of_one_name_apart(read, indent):
    rows = f"{indent}North,1,2\n{indent}South,3,4\n"
    frame = read(f"{indent}Area,2020,2021\nMen\n{rows}Women\n{rows.replace('4', '5')}")
    assert frame.iloc[1].to_dict() == {"Men North": 2, "Men South": 4, "Women North": 2, "Women South": 5}


@pytest.mark.parametrize("label", ["All", "Overall", "Insgesamt", "Totale"])
def test_totals_above_the_rows(read, label):
    assert read(f"date,views\n{label},3\n2024-01-01,1\n2024-01-02,2\n")["views"].tolist() == [1, 2]


def test_spaced_names_in_a_comment(read):
    frame = read(
        "# year month co2\n" + "".join(f" 2024  {m:2}  42{m}.5\n" for m in range(1, 7)) + "# a b c d e\n"
    )
    assert (list(frame), frame.iloc[-1, 0], str(frame.index[-1])) == (["co2"], 426.5, "2024-06")


def test_the_column_of_times_may_name_the_zone(read):
    times = pd.date_range("2023-10-29", periods=6, freq="h", tz="Europe/Berlin")
    frame = read("Date,Time (CET/CEST),load\n" + "".join(f"{t:%d.%m.%Y,%H:%M},1\n" for t in times))
    assert list(frame.index) == list(times)


def test_an_arrow_dictionary_is_a_category():
    pa = pytest.importorskip("pyarrow")
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"ds": pd.date_range("2024-01-01", periods=40), "unique_id": "a"})
    table = table.assign(y=rng.normal(size=40), kind=rng.choice(["EU", "NA"], 40))
    coded = table.astype({"kind": pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string()))})
    results = ssf.FactorModel(coded, k_factors=0).fit()
    assert results.exog["kind"].tolist() == table["kind"].tolist()
