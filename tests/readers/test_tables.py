"""Tables with a target, dates in parts, and files whose columns have types."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import ssfactor as ssf

pytestmark = pytest.mark.filterwarnings("error")

HOURS = pd.date_range("2025-01-30", periods=72, freq="h")
SHOP = pd.DataFrame(
    {
        "day": np.tile(pd.date_range("2025-01-01", periods=4), 2),
        "store": np.repeat(["007", "NA"], 4),
        "SALES": [1, 2, 3, np.nan, 5, 6, 7, np.nan],
        "region": ["EU", "NA"] * 4,
        "code": pd.Categorical(list("12121122")),
    }
)


def test_the_target_is_found_whatever_its_case(read):
    past, future = read(SHOP.drop(columns="code").to_csv(), target="sales", series_column="STORE", columns=[])
    assert past["y"].unstack("store").to_dict("list") == {"007": [1, 2, 3], "NA": [5, 6, 7]}
    assert future.shape == (2, 0)


def test_parquet_keeps_its_types(read):
    pytest.importorskip("pyarrow")
    past, _ = read(SHOP.to_parquet(), target="sales")
    expected = SHOP.rename(columns={"day": "ds", "SALES": "y"}).dropna().set_index(["store", "ds"])
    assert_frame_equal(past, expected, check_index_type=False)


def test_a_folder_of_partitions(tmp_path):
    pytest.importorskip("pyarrow")
    table = SHOP[["day", "SALES"]].assign(store=np.repeat([10, 9], 4))
    table.to_parquet(tmp_path / "long", partition_cols=["store"])
    assert ssf.read_panel(tmp_path / "long")["9"].tolist()[:3] == [5, 6, 7]
    assert ssf.read_panel(tmp_path / "long", target="sales")[0].loc[10, "y"].tolist() == [1, 2, 3]

    months = pd.date_range("2025", periods=12, freq="MS")
    wide = pd.DataFrame({"date": months, "a": np.arange(12.0), "part": [f"p{m}" for m in months.month]})
    wide.to_parquet(tmp_path / "wide", partition_cols=["part"])
    assert ssf.read_panel(tmp_path / "wide", columns="a")["a"].tolist() == list(range(12))
    with pytest.raises(ValueError, match="a folder of nothing but Parquet"):
        (tmp_path / "notes.txt").write_text("x")
        ssf.read_panel(tmp_path)


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("YEAR,MO,DY,HR", "%Y,%m,%d,%H"),
        ("day,month,year,hour,minute", "%d,%m,%Y,%H,%M"),
        ("Jahr,Monat,Tag,Uhrzeit", "%Y,%b,%d,%H:%M"),
        ("YEAR,DOY,HR", "%Y,%j,%H"),
        ("Date,Hour", "%d/%m/%Y,%H"),
        ("Date + hour (YYYYMMDDHH)", "%Y%m%d%H"),
        ("TIMESTAMP_START", "%Y%m%d%H%M"),
    ],
)
def test_dates_in_parts_or_without_marks(read, header, spelling):
    rows = [f"{name},{time:{spelling}},{i}.5\n" for i, time in enumerate(HOURS) for name in "ab"]
    frame = read(f"site,{header},x\n" + "".join(rows))
    assert list(frame.index) == list(HOURS)
    assert frame["b"].tolist() == list(np.arange(72) + 0.5)


@pytest.mark.parametrize(
    ("start", "freq"), [("2023-10-28", "30min"), ("2024-03-30", "h"), ("2024-06-01", "15min")]
)
def test_the_numbered_periods_of_a_day(read, start, freq):
    times = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(days=3), freq=freq, tz="Europe/London")[
        :-1
    ]
    table = pd.DataFrame({"SETTLEMENT_DATE": times.date, "ND": np.arange(len(times))})
    content = table.assign(SETTLEMENT_PERIOD=table.groupby("SETTLEMENT_DATE").cumcount() + 1).to_csv(
        index=False
    )
    assert list(read(content, tz="Europe/London").index) == list(times)
    if freq != "15min":
        with pytest.warns(ssf.DataWarning, match="clocks change as in Europe/London"):
            assert list(read(content, target="ND")[0].index.get_level_values("ds")) == list(times)


def test_a_column_that_restates_the_dates_is_no_regressor(read):
    table = pd.DataFrame({"Date": HOURS.date, "StartTime": HOURS, "Price": 1.5})
    with pytest.warns(ssf.DataWarning, match="Skipped 'Date'"):
        past, _ = read(table.to_csv(index=False), target="Price")
    assert (list(past), list(past.loc["Price"].index)) == (["y"], list(HOURS))


def test_the_header_names_the_zone_of_a_target(read):
    times = pd.date_range("2021-10-31", periods=5, freq="h", tz="Europe/Brussels")
    content = pd.DataFrame({"Time (CET/CEST)": times.tz_localize(None), "load": 1.5}).to_csv(index=False)
    assert list(read(content, target="load")[0].index.get_level_values("ds")) == list(times)


def test_local_midnights_in_utc(read):
    days = pd.date_range("2024-03-29", periods=5, tz="Europe/Brussels")
    with pytest.warns(ssf.DataWarning, match="Europe/Brussels"):
        assert list(read(pd.DataFrame({"a": 1.5}, days.tz_convert("UTC")).to_csv()).index) == list(days)


@pytest.mark.parametrize("total", ["Service total,4,6", "Total,4,6", "Grand total,4,6"])
def test_totals_may_come_first(read, total):
    with pytest.warns(ssf.DataWarning, match="line 2, a summary"):
        assert read(f"Service,a,b\n{total}\n2025-01,1,2\n2025-02,3,4\n").to_dict("list") == {
            "a": [1, 3],
            "b": [2, 4],
        }


def test_columns_lined_up_by_spaces(read):
    rows = "".join(
        f"  2020  {month:2}  {month}.5   --- {'Provisional' * (month > 10)}\n" for month in range(1, 13)
    )
    with pytest.warns(ssf.DataWarning, match="Skipped"):
        frame = read("A station, on a hill\n  yyyy  mm  tmax   sun\n            degC hours\n" + rows)
    assert (list(frame), frame["tmax"].iloc[-1], frame.index[-1]) == (
        ["tmax", "sun"],
        12.5,
        pd.Period("2020-12"),
    )


def test_padded_decimals_beside_bare_numbers_are_ambiguous(read, refusal):
    content = "year;price;units\n2020;2,5;980\n2021;2,75;1,310\n2022;3,5;1,015\n"
    assert "line 3 has '1,310' under 'units', and the numbers do not show" in refusal(content)
    assert read(content.replace("980", "0,980"))["units"].tolist() == [0.98, 1.31, 1.015]


def test_monash_series_share_a_calendar_and_have_names_of_several_parts(read):
    head = "@attribute a string\n@attribute b string\n@attribute t date\n@frequency weekly\n@data\n"
    lines = "G:1:2010-07-01 12-00-00:1,2\nG:2:2010-07-02 12-00-00:3,4\nH:1:2010-07-07 00-00-00:5\n"
    with pytest.warns(ssf.DataWarning, match="moved to the nearest"):
        assert read(head + lines).fillna(0).to_dict("list") == {"G 1": [1, 2], "G 2": [3, 4], "H 1": [0, 5]}
