"""Parquet and Stata files to grids. Numbers stay numbers, and dates become ISO text."""

import importlib
import io
import re
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ssfactor.exceptions import TooLargeError
from ssfactor.readers.grid import Cell, Grid, unreadable
from ssfactor.readers.limits import check_cells, check_columns, check_unpacked

_BYTES_PER_CELL = 48  # once read: a float, the Python object made of it, and two pointers
# Older files start with their version, their byte order and a 1.
STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")


def read_stata(data: bytes) -> Grid:
    try:
        frame = pd.read_stata(io.BytesIO(data))
    except Exception as error:
        raise unreadable("Stata data", error, "Save it again, or as CSV.") from error
    return _grid(frame)


def read_parquet(data: bytes) -> Grid:
    require("pyarrow", "Parquet")
    from pyarrow import parquet

    try:
        about = parquet.read_metadata(io.BytesIO(data))
        check_columns(about.num_columns)
        chunks = [
            about.row_group(g).column(j)
            for g in range(about.num_row_groups)
            for j in range(about.num_columns)
        ]
        # A value that repeats takes next to no room in the file, so the values are counted too.
        cells = max(sum(chunk.num_values for chunk in chunks), about.num_rows * about.num_columns)
        check_unpacked(sum(chunk.total_uncompressed_size for chunk in chunks) + _BYTES_PER_CELL * cells)
        check_cells(cells)
        texts = list({chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"})
        frame = pd.read_parquet(io.BytesIO(data), engine="pyarrow", read_dictionary=texts)
    except TooLargeError:
        raise
    except Exception as error:
        raise unreadable("Parquet", error, "Save it again.") from error
    return _grid(frame)


def _grid(frame: pd.DataFrame) -> Grid:
    check_columns(frame.shape[1])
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
            cells[:, j] = [as_cell(value) for value in column]
        else:
            codes, values = pd.factorize(column)
            cells[:, j] = np.array([*map(as_cell, values.tolist()), ""], dtype=object)[codes]
    rows: list[list[Cell]] = [[str(name) for name in frame.columns], *cells.tolist()]
    return Grid(rows, range(len(rows)), header=0, zone=zones.pop() if len(zones) == 1 else None)


def _has_row_numbers(frame: pd.DataFrame) -> bool:
    """Whether the index only counts rows. Large integers beside nothing but floats are years or yyyymm."""
    index = frame.index
    if index.names != [None] or index.dtype.kind not in "iu":
        return False
    return not (len(index) and index.min() >= 1000 and all(dtype.kind == "f" for dtype in frame.dtypes))


def as_cell(value: Any) -> Cell:
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    return float(value) if isinstance(value, Decimal) else str(value)


def require(package: str, kind: str) -> None:
    try:
        importlib.import_module(package)
    except ImportError:
        raise ImportError(f"{kind} files need {package}: pip install {package}") from None
