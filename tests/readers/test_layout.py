import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from ssfactor import read_panel
from ssfactor.exceptions import DataWarning, TooLargeError

pytestmark = pytest.mark.filterwarnings("error")

WIDE = "date,b,a\n2020-01,1,2\n2020-02,3,\n2020-03,5,6\n"
LONG = "unique_id,ds,y\nb,2020-03,5\nb,2020-01,1\nb,2020-02,3\na,2020-01,2\na,2020-03,6\n"
FRED = "sasdate,A,B\nTransform:,5,2\n11/1/1959,1,1\n12/1/1959,2,4\n1/1/1960,8,9\n,,\n"
FRENCH = """This file was created using the 202006 CRSP database.
Missing data are indicated by -99.99 or -999.

  Returns -- Monthly
,Food ,Toys
192607,   1.25, -99.99
192608,   -999,   2.50


  Returns -- Annual
,Food ,Toys
  1927,   3.00,   4.00

Copyright 2020 Kenneth R. French
"""


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("date,b,a\n2020-03,5,6\n2020-02,3,\n2020-01,1,2\n", "reversed"),
        (WIDE + "Total,9,8\n", "line 5, a summary"),
        (WIDE.replace("a\n", "a\n,kg,m2\n"), "line 2, with text and no date"),
        (",date,b,a\n0,2020-01,1,2\n1,2020-02,3,\n2,2020-03,5,6\n", "numbers the rows"),
        ("date,b,a,note\n2020-01,1,2,\n2020-02,3,,late\n2020-03,5,6,\n", "Skipped 'note'"),
        (LONG.replace("\n", ",7\n").replace("y,7", "y,price"), "skipped 'price'"),
    ],
)
def test_what_is_skipped_or_moved_is_announced(read, content, warning):
    with pytest.warns(DataWarning, match=warning) as caught:
        assert_frame_equal(read(content), read(WIDE))
    assert caught[0].filename.endswith("conftest.py")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (WIDE.replace("3,\n", "3\n"), "line 3 has 2 fields, but the header at line 1 has 3"),
        (WIDE.replace("3,\n", "3,000,\n"), "line 3 has 4 fields"),
        ("date,a\n2020,1,5\n2021,2,5\n", "line 2 has 3 fields"),
        (WIDE.replace("b,a", "a, a"), "line 1 has the name 'a' twice"),
        (WIDE.replace("b,a", ",a"), "no name for column 2"),
        *[(WIDE.replace(f"2020-0{i}", "soon"), f"line {i + 1} has 'soon' where a date") for i in (1, 2, 3)],
        *[(WIDE.replace(f"2020-0{i}", ""), f"line {i + 1} has no date") for i in (1, 2, 3)],
        (WIDE.removeprefix("date").replace("2020-01", "soon"), "line 2 has 'soon'"),
        (WIDE + "202", "line 5 has '202'"),
        ('"Two\nlines"\n' + WIDE.replace("5,6", "5,x"), "line 6 has 'x'"),
        (WIDE + WIDE, "line 5 has text and no date"),
        (WIDE.removeprefix("date,b,a\n"), "no header"),
        ("date,b,a\n", "no column holds dates"),
        ("name,size\nfoo,1999\nbar,2000\n", "no column holds dates"),
        (LONG + "a,2020-03,7\n", "line 7 repeats the date '2020-03' of line 6 for 'a'"),
        (LONG + ",2020-02,7\n", "line 7 has no series name"),
        (FRED.replace(":,5", ":,8"), "line 2 has '8' under 'A', which is not a FRED code"),
    ],
)
def test_refusals(refusal, content, message):
    assert message in refusal(content)


def test_names_stay_text_and_empty_series_stay(read):
    frame = read("date,007,NA,2001\n2020,1,2,\n2021,3,4,\n")
    assert list(frame) == ["007", "NA", "2001"]
    assert frame["2001"].isna().all()


def test_choosing_columns(read, refusal):
    content = "issued,for,a,b,c\n2021-05-06,2020-01,1,2 kg,3\n2021-05-06,2020-02,4,5 kg,6\n"
    frame = read(content, date_column="for", columns=["c", "a"])
    assert frame.to_numpy().tolist() == [[3, 1], [6, 4]]
    assert "columns names 'z'" in refusal(WIDE, columns="z")
    assert "date_column='z'" in refusal(WIDE, date_column="z")


def test_of_two_full_header_rows_the_first_is_taken_aloud(read, refusal):
    content = "Sales,north,south\nwhen,b,a\n" + WIDE.removeprefix("date,b,a\n")
    with pytest.warns(DataWarning, match="Skipped line 2, with text and no date: 'b', 'a'. Set header"):
        assert list(read(content)) == ["north", "south"]
    assert_frame_equal(read(content, header=2), read(WIDE))
    assert "header=5 is not a row of names" in refusal(content, header=5)


@pytest.mark.parametrize("names", ["unique_id,ds,y", "town,month,sales", "Series ID,DATE,Value"])
def test_long_equals_wide(read, names):
    assert_frame_equal(read(LONG.replace("unique_id,ds,y", names)), read(WIDE))


def test_long_with_numbers_as_names(read, refusal):
    content = "store,date,x\n1001,202001,1\n1002,202001,2\n1001,202002,3\n1002,202002,4\n"
    assert "set series_column" in refusal(content)
    frame = read(content, series_column="store")
    assert frame.to_dict("list") == {"1001": [1, 3], "1002": [2, 4]}
    assert_frame_equal(read(content.replace("store", "store_id")), frame)


def test_ids_keep_their_leading_zeros(read):
    content = "store,year,x\n" + "".join(
        f"{store},{year},1\n" for store in ("007", "7") for year in (2020, 2021)
    )
    assert list(read(content)) == ["007", "7"]


def test_long_with_several_values_needs_a_choice(read, refusal):
    content = "date,ticker,open,close\n2020,A,1,2\n2020,B,3,4\n"
    assert "columns=['close']" in refusal(content)
    assert read(content, columns="close").to_dict("list") == {"A": [2], "B": [4]}


def test_remarks_and_one_repeated_date_do_not_make_a_file_long(refusal):
    content = "date,x,note\n2020,1,ok\n2021,2,late\n2021,3,ok\n2022,4,ok\n"
    with pytest.warns(DataWarning, match="Skipped 'note'"):
        assert "line 4 repeats the date" in refusal(content)


def test_a_long_file_too_large_to_widen(read, monkeypatch):
    monkeypatch.setenv("SSFACTOR_MAX_GB", "1e-9")
    with pytest.raises(TooLargeError, match="3 dates and 2 series"):
        read(LONG)


def test_fred_md(read):
    frame, levels = read(FRED), read(FRED, transform=None)
    assert_allclose(frame, [[np.log(2), 3], [np.log(4), 5]])
    assert frame.index[0] == pd.Period("1959-12")
    assert levels["B"].tolist() == [1, 4, 9]
    assert frame.attrs == levels.attrs == {"transform": {"A": "logdiff", "B": "diff"}}
    assert read(FRED, columns="B").attrs == {"transform": {"B": "diff"}}
    assert read(FRED, transform={"B": 3}).to_numpy().tolist() == [[8, 2]]


def test_fred_qd(read):
    frame = read("sasdate,A\nfactors,1\ntransform,2\n9/1/1959,1\n12/1/1959,3\n3/1/1960,7\n")
    assert frame["A"].to_dict() == {pd.Period("1959Q4"): 2, pd.Period("1960Q1"): 4}


def test_other_files_are_transformed_only_on_request(read):
    assert read(WIDE).attrs == {}
    assert read(WIDE, transform="diff")["b"].tolist() == [2, 2]


def test_french(read, refusal):
    assert_array_equal(read(FRENCH)[["Food", "Toys"]], [[1.25, np.nan], [np.nan, 2.5]])
    assert read(FRENCH, na_values=[])["Toys"].iloc[0] == -99.99
    for table in (1, "annual"):
        assert read(FRENCH, table=table)["Toys"].to_dict() == {pd.Period("1927", "Y"): 4}
    for table in (2, "returns"):
        assert "0 'Returns -- Monthly', 1 'Returns -- Annual'" in refusal(FRENCH, table=table)


@pytest.mark.parametrize("order", [(0, 1, 2, 0), (0, 0, 1, 2), (0, 1, 0, 2), (2, 0)])
def test_the_codes_of_fred_are_read_wherever_the_header_is(tmp_path, order):
    top = ["sasdate,GDP,RATE", "factors,0,1", "transform,5,2"]
    (tmp_path / "qd.csv").write_text(
        "\n".join([*(top[i] for i in order), "2020Q1,1,1", "2020Q2,2,4", "2020Q3,2,3"])
    )
    assert read_panel(tmp_path / "qd.csv").attrs["transform"] == {"GDP": "logdiff", "RATE": "diff"}
