"""From a path to a labelled frame."""

import os
from collections.abc import Iterable
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_choice, check_integer, listing, warn
from ssfactor.data.transforms import Transform, transform_name, transform_panel
from ssfactor.readers.across import Across, find_across, read_across
from ssfactor.readers.archives import ZIP, unpacked
from ssfactor.readers.binary import STATA, read_parquet, read_stata
from ssfactor.readers.body import Body
from ssfactor.readers.bulk import read_in_bulk
from ssfactor.readers.frames import Reading, frame_across, frame_down
from ssfactor.readers.grid import Grid, show
from ssfactor.readers.layout import Table, check_table, find_table
from ssfactor.readers.sheets import choose_sheet
from ssfactor.readers.text import read_text
from ssfactor.readers.workbooks import read_xls, read_xlsx
from ssfactor.readers.zones import check_zone

_FRENCH_MISSING = (-99.99, -999.0)
_LIKELY_MISSING = (*_FRENCH_MISSING, -999.9, -9999.0, -99999.0)


def read_panel(
    path: str | os.PathLike[str],
    *,
    transform: Transform | None = "auto",
    columns: str | Iterable[str] | None = None,
    date_column: str | None = None,
    series_column: str | Iterable[str] | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    tz: str | tzinfo | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    na_values: str | float | Iterable[str | float] | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
    table: str | int | None = None,
) -> pd.DataFrame:
    """Read a panel of time series from a CSV, TSV, Excel, Parquet or Stata file.

    The file is wide (a column for each series), long (a row for each date and series), or has its dates
    across the top. Its layout and spelling are detected.
    Where they are ambiguous, the error names the option to set.

    Parameters
    ----------
    path : str or path-like
        The file. Its format is told from its content. It may be compressed with zip, gzip, bzip2 or xz.
    transform : "auto", None, str, int or mapping, default "auto"
        ``"auto"`` applies the codes of a FRED-MD or FRED-QD file, and leaves other files as they are.
        ``None`` gives the levels. Anything else goes to `transform_panel`, in place of the file's codes.
    columns : str or list of str, optional
        The columns of values to read: the series of a wide file, or the one column of a long file.
    date_column : str, optional
        The name of the column of dates.
    series_column : str or list of str, optional
        The columns that name each row's series. If the dates run down, setting it declares the file long.
    dayfirst : bool, optional
        Whether 01/02/2020 is the first of February.
    date_format : str, optional
        A `strptime` format, ``"excel"`` for a spreadsheet's day numbers (the 1900 system), or ``"unix"``
        for seconds or milliseconds since 1970.
    tz : str or tzinfo, optional
        A time zone, such as ``"Europe/Paris"``. Times of day with no offset are read as its local time, and
        those with an offset are converted to it.
    decimal : {".", ","}, optional
        The decimal mark.
    thousands : {",", ".", " ", "'"}, optional
        The mark between groups of digits.
    na_values : str, float or list of them, optional
        Words and numbers that mean missing, besides the usual words. It replaces the -99.99 and -999
        of Kenneth French's files.
    encoding : str, optional
        The encoding of a text file.
    sep : str, optional
        The character between the fields of a text file.
    header : int, optional
        The line that holds the names, counted from 1 as in an editor.
    sheet : str or int, optional
        A sheet's name, or its position from 0. The default is the first visible sheet with dates.
        In a zip archive, the name of a file; the default is the largest table.
    table : str or int, optional
        In a file of several tables, a part of one's title, or its position from 0. The default is 0.

    Returns
    -------
    DataFrame
        Floats, with a column for each series and an increasing index named ``"date"``: a PeriodIndex for
        monthly, quarterly and annual data, and otherwise a DatetimeIndex. If a transform was applied,
        ``attrs["transform"]`` maps each series to it. With ``transform=None`` it holds a FRED file's
        own transforms, not yet applied.

    Raises
    ------
    ValueError
        If the file is not a panel, is ambiguous, or has a faulty row. The message is one line.

    Warns
    -----
    DataWarning
        If rows were reversed, something that could be data was skipped, or the encoding was guessed.

    See Also
    --------
    transform_panel : Logs and differences of a frame.
    """
    _check_options(dayfirst, decimal, thousands, sep, header, sheet, table)
    how = Reading(
        columns=as_names(columns),
        series_column=as_names(series_column),
        dayfirst=dayfirst,
        date_format=date_format,
        tz=check_zone(tz),
        decimal=decimal,
        thousands=thousands,
        na_values=[] if na_values is None else as_list(na_values),
    )
    path = Path(path).expanduser()
    source = path.name if path.name.isprintable() else repr(path.name)

    def across_in(grid: Grid) -> Across | None:
        return find_across(grid, header, date_format) if date_column is None and table is None else None

    def table_in(grid: Grid) -> Table:
        return find_table(grid, table=table, header=header, date_column=date_column, date_format=date_format)

    try:
        with unpacked(path, sheet) as (file, sheet):
            bulk = None
            if sheet is None:
                bulk = read_in_bulk(
                    file, encoding, sep, how, lambda ends: None if across_in(ends) else table_in(ends)
                )
            file.seek(0)
            grids = {"": bulk[0]} if bulk else read_grids(file.read(), encoding, sep, sheet)
        title = choose_sheet(grids, date_column, date_format)
        grid = grids[title]
        source += f", sheet {title!r}" if title else ""
        codes_row = None
        if not bulk and (across := across_in(grid)):
            frame = frame_across(*read_across(grid, across, how.series_column), across.dates, how)
        else:
            found = bulk[1] if bulk else table_in(grid)
            check_table(grid, found)
            if found.french and na_values is None:
                how = replace(how, na_values=_FRENCH_MISSING)
            body = bulk[2] if bulk else Body.of(grid, found.rows, found.names)
            frame, positions = frame_down(body, found.date, grid.place(found.header), grid.zone, how)
            codes_row = found.codes
        if na_values is None:
            _warn_of_placeholders(frame)
        if isinstance(frame.index, pd.DatetimeIndex):
            frame.index = pd.DatetimeIndex(frame.index, freq="infer")

        if transform is not None and not (isinstance(transform, str) and transform == "auto"):
            return transform_panel(frame, transform)
        if codes_row is not None:
            codes = _fred_codes(grid, codes_row, {body.names[j]: j for j in positions})
            if transform is not None:
                return transform_panel(frame, codes)
            frame.attrs["transform"] = codes
        return frame
    except ValueError as error:
        if isinstance(error, MemoryError):
            raise
        raise ValueError(f"{source}: {error}") from error.__cause__


def as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def as_names(value: Any) -> list[str] | None:
    return None if value is None else [str(name) for name in as_list(value)]


def _check_options(
    dayfirst: Any, decimal: Any, thousands: Any, sep: Any, header: Any, sheet: Any, table: Any
) -> None:
    check_choice("dayfirst", dayfirst, (None, True, False))
    check_choice("decimal", decimal, (None, ".", ","))
    check_choice("thousands", thousands, (None, ",", ".", " ", "'"))
    if decimal is not None and decimal == thousands:
        raise ValueError(f"decimal and thousands are both {decimal!r}: set only one of them to it.")
    if sep is not None and (not isinstance(sep, str) or len(sep) != 1 or sep in '"\r\n'):
        raise ValueError(f"sep={sep!r} is not valid: use one character, such as ';'.")
    if header is not None:
        check_integer("header", header, 1)
    for name, value in (("sheet", sheet), ("table", table)):
        if value is not None and not isinstance(value, str):
            check_integer(name, value, also="a name")


def read_grids(
    data: bytes, encoding: str | None, sep: str | None, sheet: str | int | None
) -> dict[str, Grid]:
    if data.startswith(ZIP):
        return read_xlsx(data, sheet)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return read_xls(data, sheet)
    if sheet is not None:
        raise ValueError(f"sheet={sheet!r} is set, but the file is not a workbook: leave sheet out.")
    if STATA.match(data):
        return {"": read_stata(data)}
    parquet = data.startswith(b"PAR1") and 0 in data[:4096]
    return {"": read_parquet(data) if parquet else read_text(data, encoding, sep)}


def _warn_of_placeholders(frame: pd.DataFrame) -> None:
    lowest = np.fmin.reduce(frame.to_numpy(), axis=0)
    suspect = np.isin(lowest, _LIKELY_MISSING)
    if suspect.any():
        mark = lowest[suspect][0]
        warn(
            f"The lowest value of {listing(frame.columns[lowest == mark], 3)} is {mark:g}, which often means "
            f"missing. It was read as a number: set na_values=[{mark:g}] if it is not, or na_values=[]."
        )


def _fred_codes(grid: Grid, row: int, columns: dict[str, int]) -> dict[str, str]:
    codes = {}
    for name, column in columns.items():
        text = grid.text(row, column)
        try:
            number = float(text.replace(",", "."))
            codes[name] = transform_name(int(number) if number.is_integer() else number)
        except ValueError:
            raise ValueError(
                f"{grid.place(row)} has {show(text)} under {name!r}, which is not a FRED code from 1 to 7: "
                "correct it, or set transform='none'."
            ) from None
    return codes
