"""The layouts in which statistical offices serve their tables."""

import calendar
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from ssfactor.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("error")

ANNUAL = pd.DataFrame(
    {"north": [1.5, 2.5, 3.5], "south": [np.nan, 5.5, 6.5]},
    index=pd.period_range("2020", periods=3, freq="Y", name="date"),
)
ROWS = "2020,1.5,\n2021,2.5,5.5\n2022,3.5,6.5\n"
ACROSS = "area,2020,2021,2022\nnorth,1.5,2.5,3.5\nsouth,,5.5,6.5\n"
MONTHS = list(calendar.month_abbr)[1:]


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (ACROSS, None),
        (ACROSS.removeprefix("area"), None),
        (ACROSS.replace("area", "Year"), None),
        (ACROSS.replace(",", ";").replace(".", ","), None),
        (ACROSS.replace(",202", ",X202"), None),
        (ACROSS.replace("2021", "2021 [YR2021]"), None),
        ("Updated,2024-03-18,\n\n" + ACROSS.replace("\n", ",\n") + "\nKey\n:,not available\n", None),
        ("n,area,unit,2020,2021,2022\n1,north,kg,1.5,2.5,3.5\n2,south,kg,..,5.5,6.5\n", None),
        ("area,2022,2021,2020\nnorth,3.5,2.5,1.5\nsouth,6.5,5.5,\n", "reversed"),
        (ACROSS.replace("north", "Regions,,,\nnorth"), "'Regions', which have no values"),
        ("area,2020,2021,2022,Total\nnorth,1.5,2.5,3.5,7\nsouth,,5.5,6.5,12\n", "'Total': no date heads"),
        (ACROSS.replace("2.5", "2.5 bp").replace(",,", ",: c,").replace("6.5", "6.5(P)"), "Kept 2 values"),
        ("date,north,south\n" + ROWS.replace("3.5", "3.5*"), "without the flags"),
        ("date,north,south\n" + ROWS.replace("1.5,", "1.5"), "stop short"),
        ("date,north,south,south_flag\n" + ROWS.replace("\n", ",\n"), "Skipped 'south_flag'"),
        ("Price,Close,Close\nTicker,north,south\nDate,,\n" + ROWS, None),
        (",Rain,Rain too\nUnit,mm,mm\nNo. Obs,3,2\nSeries ID,north,south\n" + ROWS, None),
        ("Title,north,south\nCDID,N,S\nPreUnit,,\nUnit,%,%\n" + ROWS, "line 2, line 4, with text"),
        ("date,north,south\nMultiplier,1,1\n" + ROWS, "Skipped line 2"),
        (ANNUAL.assign(t=ANNUAL.index.year).to_csv(), "'t': dates, not values"),
        (ANNUAL.assign(t=ANNUAL.index.end_time.date).to_csv(date_format="%Y"), "dates, not values"),
        (ANNUAL.assign(**{"decimal date": ANNUAL.index.year + 0.5}).to_csv(), "dates, not values"),
        (
            "made,area,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n"
            + "".join(f"2024-02-20,{a},{t},{x},{'p' * (x > 3)}\n" for (a, t), x in ANNUAL.unstack().items()),
            "Skipped 'made'",
        ),
    ],
)
def test_layouts_give_one_frame(read, content, warning):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert_frame_equal(read(content), ANNUAL)
    heard = " ".join(str(found.message) for found in caught)
    assert warning in heard if warning else not heard


@pytest.mark.parametrize(
    "content",
    [
        "date,2001,2002\n2020-01,1999,2000\n2020-02,2001,2002\n",
        ",2001,2002\n202001,1999,2000\n202002,2001,2002\n",
        "Covers,2020-01,2020-02\n\nwhen,2001,2002\n2020-01,1999,2000\n2020-02,2001,2002\n",
    ],
)
def test_names_and_values_like_years_do_not_turn_a_table(read, content):
    assert read(content).to_dict("list") == {"2001": [1999, 2001], "2002": [2000, 2002]}


def test_words_name_series_before_numbers_do(read):
    content = "part,land,latitude,2020,2021\n,A,1.5,1,2\nx,B,2.5,3,4\ny,B,3.5,5,6\n"
    assert list(read(content)) == ["A", "x B", "y B"]


def test_choices_across(read, refusal):
    content = "area,code,2020,2021\nnorth,N,1,2\nsouth,S,3,4\n"
    assert read(content, series_column="code", columns="S").to_dict("list") == {"S": [3, 4]}
    assert "the columns are 'area', 'code'" in refusal(content, series_column="x")
    assert "line 4 has no name of its own, but 'south'" in refusal(content + "south,S,5,6\n")
    assert "column 4 has 'x' under 'south'" in refusal(content.replace("4", "x"))
    assert "line 4 repeats the header" in refusal(content + content)


def test_years_over_quarters_across(read):
    frame = read("item,2020,,2021\n,Q3,Q4,Q1\ngdp,1,2,3\n")
    assert frame["gdp"].to_dict() == dict(zip(pd.period_range("2020Q3", "2021Q1", freq="Q"), [1, 2, 3]))


@pytest.mark.parametrize(
    "content",
    [
        "year,A,A,B,B\n,x,y,x,y\n2020,1,2,3,4\n",
        ",A,,B,\nyear,x,y,x,y\n2020,1,2,3,4\n",
        "area,kind,year,value\nA,x,2020,1\nA,y,2020,2\nB,x,2020,3\nB,y,2020,4\n",
        "area,kind,2020,2021\nA,x,1,0\nA,y,2,0\nB,x,3,0\nB,y,4,0\n",
        "area,kind,2020,2021\nA,x,1,0\n,y,2,0\nB,x,3,0\n,y,4,0\n",
    ],
)
def test_names_in_several_parts(read, content):
    assert read(content).iloc[0].to_dict() == {"A x": 1, "A y": 2, "B x": 3, "B y": 4}


def test_several_series_columns_can_be_named(read, refusal):
    content = "store,item,year,x\n1,1,2020,1\n1,2,2020,2\n"
    assert "set series_column to every column" in refusal(content, series_column="store", columns="x")
    assert list(read(content, series_column=["store", "item"])) == ["1 1", "1 2"]


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(
    ("parts", "freq"),
    [
        (MONTHS, "M"),
        ([f"M{month:02}" for month in range(1, 13)], "M"),
        (["Ene", *MONTHS[1:3], "Abr", *MONTHS[4:7], "Ago", *MONTHS[8:11], "Dic"], "M"),
        (["Q1", "Q2", "Q3", "Q4"], "Q"),
    ],
)
def test_years_by_months_are_one_series(read, parts, freq, turned):
    values = np.arange(2.0 * len(parts))
    values[-1] = np.nan
    table = pd.DataFrame(values.reshape(2, -1), [2020, 2021], parts).assign(Annual=9.0)
    content = (table.T if turned else table).to_csv(index_label="Year")
    with pytest.warns(DataWarning, match="parts of each year, and skipped 'Annual'. Set columns"):
        frame = read(content)
    assert frame["value"].tolist() == values[:-1].tolist()
    assert frame.index.equals(pd.period_range("2020-01", periods=len(values) - 1, freq=freq))
    assert read(content, columns=parts).shape == (2, len(parts))


def test_years_by_quarters_for_several_series(read):
    with pytest.warns(DataWarning, match="parts of each year"):
        frame = read("state,year,Q1,Q2,Q3,Q4\nA,2020,1,2,3,4\nB,2020,5,6,7,8\nB,2021,9,,,\n")
    assert frame.fillna(0).to_dict("list") == {"A": [1, 2, 3, 4, 0], "B": [5, 6, 7, 8, 9]}


def test_what_only_resembles_a_year_of_months(read, refusal):
    assert list(read("year,M1,M2,M3,Jan,May\n2020,1,2,3,4,5\n")) == ["M1", "M2", "M3", "Jan", "May"]
    fiscal = f"year,{','.join(MONTHS[6:] + MONTHS[:6])}\n2020{',1' * 12}\n"
    assert "or set columns" in refusal(fiscal)
    assert read(fiscal, columns=MONTHS).shape == (1, 12)


def test_a_sheet_that_lists_the_series_is_not_the_data(read):
    file = io.BytesIO()
    starts = pd.to_datetime(["2020-01-01", "2021-01-01"])
    with pd.ExcelWriter(file) as book:
        listed = pd.DataFrame({"Series ID": ANNUAL.columns, "Series Start": starts, "Count": [3, 2]})
        listed.to_excel(book, sheet_name="List", index=False)
        ANNUAL.to_timestamp().to_excel(book, sheet_name="Data")
    with pytest.warns(DataWarning, match="'Data' and skipped 'List'"):
        assert_frame_equal(read(file.getvalue()), ANNUAL)
