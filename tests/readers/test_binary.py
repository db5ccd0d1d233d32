import io
import sys
import tracemalloc
import zipfile
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from ssfactor.exceptions import DataWarning

openpyxl = pytest.importorskip("openpyxl")
pytest.importorskip("pyarrow")
pytestmark = pytest.mark.filterwarnings("error")

FRAME = pd.DataFrame(
    {"a": [1.234, np.nan, 3.456], "7": [4.0, 5.0, 6.0]},
    index=pd.period_range("2020-01", periods=3, freq="M", name="date"),
)
ROWS = [
    ["date", "a", 7],
    [datetime(2020, 1, 31), 1.234, 4],
    [datetime(2020, 2, 29), "#N/A", "5"],
    [datetime(2020, 3, 31), 3.456, 6],
]


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def with_cell(value):
    return workbook(data=[*ROWS[:3], [ROWS[3][0], value, 6]])


def test_a_table_among_notes_and_margins(read):
    rows = [["Report"], [], *([None, *row] for row in ROWS), [], ["Source: a survey"]]
    assert_frame_equal(read(workbook(notes=[["Read me"]], data=rows)), FRAME)


def test_the_decimal_mark_applies_only_to_text(read):
    assert_frame_equal(read(with_cell("3,456"), decimal=","), FRAME)


def test_sheets(read, refusal):
    content = workbook(monthly=ROWS, annual=[["year", "z"], [2020, 1]])
    with pytest.warns(DataWarning, match="'monthly' and skipped 'annual'"):
        assert_frame_equal(read(content), FRAME)
    assert list(read(content, sheet="annual")) == list(read(content, sheet=1)) == ["z"]
    assert "use one of 'monthly', 'annual'" in refusal(content, sheet="daily")


@pytest.mark.parametrize("value", ["#DIV/0!", True, datetime(2020, 3, 4)])
def test_a_faulty_cell_is_named(refusal, value):
    assert f"sheet 'data': row 4 has '{value}' under 'a'" in refusal(with_cell(value))


def test_formulas_need_their_results(read, refusal):
    content = with_cell("=3+0.456")
    assert "sheet 'data': row 4 has 'formula with no stored result'" in refusal(content)
    computed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(computed, "w") as target:
        for name in source.namelist():
            part = source.read(name)
            for empty in (b"<v />", b"<v/>", b"<v></v>"):
                part = part.replace(empty, b"<v>3.456</v>")
            target.writestr(name, part)
    assert_frame_equal(read(computed.getvalue()), FRAME)


@pytest.mark.parametrize(
    "saved",
    [
        FRAME,
        FRAME.to_timestamp().rename_axis(None),
        FRAME.to_timestamp(how="end").reset_index(),
        FRAME.set_axis([day.date() for day in FRAME.index.end_time]),
        FRAME.set_axis([202001, 202002, 202003]),
        FRAME.convert_dtypes(),
        FRAME.reset_index().melt("date").astype({"variable": "category"}).drop(index=1),
    ],
)
def test_parquet(read, saved):
    assert_frame_equal(read(saved.to_parquet()), FRAME)


def test_parquet_keeps_a_time_zone(read):
    hours = pd.date_range("2020-10-25", periods=6, freq="h", tz="Europe/Paris", name="date")
    frame = pd.DataFrame({"a": np.arange(6.0)}, index=hours)
    assert_frame_equal(read(frame.to_parquet()), frame)


def test_parquet_faults(refusal):
    assert "row 2 has 'inf' under 'a'" in refusal(FRAME.fillna(np.inf).to_parquet())
    assert "row 3 has no date" in refusal(FRAME.set_axis(pd.to_datetime(["2020", "2021", None])).to_parquet())


def test_damaged_files(refusal):
    assert "cannot be read as an .xlsx workbook" in refusal(workbook(data=ROWS)[:500])
    assert "cannot be read as Parquet" in refusal(FRAME.to_parquet()[:500])


def test_an_absent_package_is_named(read, monkeypatch):
    content = FRAME.to_parquet()
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ImportError, match="pip install pyarrow"):
        read(content)


def test_a_formatted_cell_far_out_costs_nothing(read):
    book, file = openpyxl.load_workbook(io.BytesIO(workbook(data=ROWS))), io.BytesIO()
    book["data"]["XFD20000"].number_format = "0.00"
    book.save(file)
    tracemalloc.start()
    try:
        assert_frame_equal(read(file.getvalue()), FRAME)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_old_workbooks(read, refusal):
    xlwt = pytest.importorskip("xlwt")
    book, file = xlwt.Workbook(), io.BytesIO()
    book.add_sheet("notes").write(0, 0, "Read me")
    page, day = book.add_sheet("data"), xlwt.easyxf(num_format_str="yyyy-mm-dd")
    for i, row in enumerate(ROWS):
        for j, value in enumerate(row):
            page.write(i + 2, j, value, *([day] if isinstance(value, datetime) else []))
    book.save(file)
    assert_frame_equal(read(file.getvalue()), FRAME)
    assert "use one of 'notes', 'data'" in refusal(file.getvalue(), sheet="daily")


@pytest.mark.parametrize("version", [114, 118])
def test_stata(read, refusal, version):
    frame, file = FRAME.rename(columns={"7": "b"}), io.BytesIO()
    frame.to_timestamp().to_stata(file, convert_dates={"date": "tm"}, version=version)
    assert_frame_equal(read(file.getvalue()), frame)
    assert "cannot be read as Stata" in refusal(file.getvalue()[:150])
