"""The options for reading a file, and its cells before anything is known about their meaning."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_choice, check_integer, check_memory
from ssfactor.data.cells import tidy
from ssfactor.data.zones import check_zone
from ssfactor.exceptions import TooLargeError

MOST_BYTES = 10**9  # unpacked; the World Bank's whole database is a fifth of this
MOST_COLUMNS = 1_000_000  # the widest public panels have some 150,000 series
FEW_CELLS = 10**6  # these fit anywhere, whatever limit was set with large results in mind


@dataclass
class Reading:
    """The options of `read_panel`."""

    columns: Any = None
    date_column: str | None = None
    series_column: Any = None
    dayfirst: bool | None = None
    date_format: str | None = None
    tz: Any = None
    decimal: str | None = None
    thousands: str | None = None
    na_values: Any = None
    encoding: str | None = None
    sep: str | None = None
    header: int | None = None
    sheet: str | int | None = None
    table: str | int | None = None
    target: str | None = None

    def __post_init__(self) -> None:
        self.tz = check_zone(self.tz)
        check_choice("dayfirst", self.dayfirst, (None, True, False))
        check_choice("decimal", self.decimal, (None, ".", ","))
        check_choice("thousands", self.thousands, (None, ",", ".", " ", "'"))
        if self.decimal and self.decimal == self.thousands:
            raise ValueError(f"decimal and thousands are both {self.decimal!r}: set only one of them to it.")
        if self.sep is not None and (len(str(self.sep)) != 1 or str(self.sep) in '"\r\n'):
            raise ValueError(f"sep={self.sep!r} is not valid: use one character, such as ';'.")
        if self.header is not None:
            check_integer("header", self.header, 1)
        for name, value in (("sheet", self.sheet), ("table", self.table)):
            if not isinstance(value, str | None):
                check_integer(name, value, also="a name")


class Sheet(NamedTuple):
    top: np.ndarray  # the first rows, as tidy text
    lines: pd.Index  # each row's number as the user's editor shows it, named "line" or "row"
    # The rows from a position on, with some columns kept as text; and the decimal mark of any that it parsed.
    load: Callable[[int, Collection[int]], tuple[pd.DataFrame, str | None]]
    sep: str | None = None  # None where cells may be numbers already
    widths: np.ndarray | None = None  # the fields on each line of text
    typed: bool = False  # whether its columns have types, and its first row is their names

    def place(self, row: int | np.integer) -> str:
        return f"{self.lines.name} {self.lines[row]}"


class Table(NamedTuple):
    """The rows of data in a sheet, under their names and indexed by their lines."""

    frame: pd.DataFrame
    date: str  # the name of a column; "" if the table had its dates across the top
    sheet: Sheet
    decimal: str | None = None
    codes: pd.Series | None = None  # FRED's row of transformation codes
    french: bool = False  # whether it is from Kenneth French's data library
    source: str = ""  # the names of the file and the sheet, with which errors begin


def top_rows(width: int) -> int:
    """How many rows show the layout: fewer, if they are long."""
    return int(np.clip(50_000 // max(width, 1), 15, 200))


def as_texts(cells: Any) -> np.ndarray:
    return np.frompyfunc(tidy, 1, 1)(pd.DataFrame(cells).to_numpy(dtype=object))


def sheet_of(frame: pd.DataFrame, typed: bool = False) -> Sheet:
    """Of a workbook's cells or, if `typed`, of columns with names."""
    check_size(*frame.shape)
    top = as_texts(frame[: top_rows(frame.shape[1])].astype(object))
    if typed:
        top = np.vstack([as_texts([frame.columns]), top])
    lines = pd.RangeIndex(1 - typed, len(frame) + 1, name="row")
    cells = frame.set_axis(lines[typed:]).set_axis(range(frame.shape[1]), axis=1)
    return Sheet(top, lines, lambda first, _: (cells.iloc[first - typed :], None), typed=typed)


def check_size(rows: int, columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise TooLargeError(
            f"the file has over {MOST_COLUMNS:,} columns, which is the limit: check sep, or split the file."
        )
    if rows * columns > FEW_CELLS:
        check_memory(rows * columns, f"Reading {rows:,} rows of {columns:,} cells", "Split the file.")


def check_unpacked(size: int) -> None:
    if size > MOST_BYTES:
        raise TooLargeError(
            f"the file unpacks to over {MOST_BYTES / 1e9:g} GB, which is the limit: unpack it yourself, or "
            "save its table as CSV."
        )
