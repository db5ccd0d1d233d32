"""Workbooks and Parquet files to grids. Numbers stay numbers, and dates become ISO text."""

import importlib
import io
import warnings
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing
from ssfactor.readers.grid import Cell, Grid, tidy


def read_workbook(data: bytes, sheet: str | int | None) -> dict[str, Grid]:
    """The chosen sheet, or every visible one, by name."""
    _require("openpyxl", "Excel")
    sheets = _load_sheets(data, sheet, results=False)
    # Results are stored apart from formulas, and are absent until a spreadsheet has computed them.
    computed = [name for name, rows in sheets.items() if any(kind == "f" for row in rows for _, kind in row)]
    results = _load_sheets(data, sheet, results=True) if computed else sheets
    for name in computed:
        for number, (row, values) in enumerate(zip(sheets[name], results[name]), 1):
            if any(kind == "f" and value == (None, "n") for (_, kind), value in zip(row, values)):
                raise ValueError(
                    f"row {number} of sheet {name!r} has a formula with no stored result: "
                    "open the workbook in a spreadsheet and save it, or set sheet."
                )
    grids = {}
    for name, rows in results.items():
        width = max(map(len, rows), default=0)
        cells = [[_cell(value) for value, _ in row] + [""] * (width - len(row)) for row in rows]
        grids[name] = Grid(cells, range(1, len(rows) + 1))
    return grids


def _load_sheets(data: bytes, sheet: str | int | None, results: bool) -> dict[str, list[list[Any]]]:
    import openpyxl

    with warnings.catch_warnings():
        # These are about styles and print settings, which do not matter here.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        try:
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results)
        except Exception as error:  # a damaged workbook fails in many ways
            raise _unreadable("an .xlsx workbook", error, "If it is a zip archive, unpack it.") from error
        names = [page.title for page in book.worksheets]
        if sheet is None:
            chosen = [page for page in book.worksheets if page.sheet_state == "visible"]
        else:
            chosen = [page for page in book.worksheets if page.title == sheet]
            chosen = chosen or [page for i, page in enumerate(book.worksheets) if str(i) == str(sheet)]
            chosen = chosen or [page for page in book.worksheets if page.title == str(sheet)]
            if not chosen:
                raise ValueError(f"sheet={sheet!r} is not in the workbook: use one of {listing(names, 20)}.")
        try:
            for page in chosen:
                page.reset_dimensions()  # some programs record too small a size
            return {p.title: [[(c.value, c.data_type) for c in row] for row in p.rows] for p in chosen}
        except Exception as error:
            raise _unreadable("an .xlsx workbook", error, "Save it again.") from error


def read_parquet(data: bytes) -> Grid:
    _require("pyarrow", "Parquet")
    try:
        frame = pd.read_parquet(io.BytesIO(data), engine="pyarrow")
    except Exception as error:
        raise _unreadable("Parquet", error, "Save it again.") from error
    if frame.columns.nlevels > 1:
        raise ValueError("the columns have several levels of names: save the file with one.")
    if not _has_row_numbers(frame):
        frame = frame.reset_index(names=[name or "" for name in frame.index.names], allow_duplicates=True)

    cells = np.empty(frame.shape, dtype=object)
    numeric = np.array([dtype.kind in "fb" for dtype in frame.dtypes], dtype=bool)
    cells[:, numeric] = frame.loc[:, numeric].to_numpy(dtype=float, na_value=np.nan)
    zones = set()
    for j in np.flatnonzero(~numeric):
        column = frame.iloc[:, j]
        if isinstance(column.dtype, pd.PeriodDtype) and column.array.freqstr not in ("M", "Q-DEC", "Y-DEC"):
            # Weeks and fiscal years are named after their end.
            by_end = column.array.freqstr[0] in "WQY"
            column = column.dt.end_time.dt.normalize() if by_end else column.dt.start_time
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            zones.add(column.dt.tz)
        if column.dtype == object:  # lists cannot be factorised
            cells[:, j] = [_cell(value) for value in column]
        else:
            codes, values = pd.factorize(column)
            cells[:, j] = np.array([*map(_cell, values.tolist()), ""], dtype=object)[codes]
    rows: list[list[Cell]] = [[str(name) for name in frame.columns], *cells.tolist()]
    return Grid(rows, range(len(rows)), header=0, zone=zones.pop() if len(zones) == 1 else None)


def _has_row_numbers(frame: pd.DataFrame) -> bool:
    """Whether the index only counts rows. Large integers beside nothing but floats are years or yyyymm."""
    index = frame.index
    if index.names != [None] or index.dtype.kind not in "iu":
        return False
    return not (len(index) and index.min() >= 1000 and all(dtype.kind == "f" for dtype in frame.dtypes))


def _cell(value: Any) -> Cell:
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    return float(value) if isinstance(value, Decimal) else str(value)


def _require(package: str, kind: str) -> None:
    try:
        importlib.import_module(package)
    except ImportError:
        raise ImportError(f"Reading {kind} files needs {package}: pip install {package}") from None


def _unreadable(kind: str, error: Exception, remedy: str) -> ValueError:
    return ValueError(f"the file cannot be read as {kind} ({tidy(str(error))[:100]}). {remedy}")
