"""From a path to a labelled frame."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_choice, check_integer, listing, warn
from ssfactor.data.transforms import Transform, transform_name, transform_panel
from ssfactor.readers.across import Across, find_across, read_across
from ssfactor.readers.archives import unpacked
from ssfactor.readers.body import Body
from ssfactor.readers.bulk import read_in_bulk
from ssfactor.readers.formats import read_grids
from ssfactor.readers.frames import Reading, frame_across, frame_down
from ssfactor.readers.grid import Grid, show
from ssfactor.readers.layout import NoTable, Table, check_table, find_table
from ssfactor.readers.monash import is_tsf, read_tsf
from ssfactor.readers.regressors import LongTable, past_and_future
from ssfactor.readers.sheets import choose_sheet
from ssfactor.readers.text import decoded
from ssfactor.readers.zones import check_zone

_FRENCH_MISSING = (-99.99, -999.0)
_LIKELY_MISSING = (*_FRENCH_MISSING, -200.0, -999.9, -9999.0, -99999.0)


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
    target: str | None = None,
) -> Any:
    """Read a panel of time series from a CSV, TSV, Excel, Parquet, Stata or Monash .tsf file.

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
    target : str, optional
        The column to forecast, in a table of sales or the like. The columns that tell the series apart, or
        those of `series_column`, are the ids. The rest, or those of `columns`, are regressors.

    Returns
    -------
    DataFrame
        Floats, with a column for each series and an increasing index named ``"date"``: a PeriodIndex for
        monthly, quarterly and annual data, and otherwise a DatetimeIndex. If a transform was applied,
        ``attrs["transform"]`` maps each series to it. With ``transform=None`` it holds a FRED file's
        own transforms, not yet applied.
    tuple of DataFrame
        With `target`: the past and the future, as long frames indexed by the ids and "ds". The past has the
        target as "y", and is `FactorModel`'s `endog`. The future is the rows after the target's last value,
        and is `get_forecast`'s `exog`.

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

    def across_in(grid: Grid) -> Across | None:
        return find_across(grid, header, date_format) if date_column is None and table is None else None

    def table_in(grid: Grid) -> Table:
        return find_table(grid, table=table, header=header, date_column=date_column, date_format=date_format)

    own = transform is not None and not (isinstance(transform, str) and transform == "auto")
    if target is not None and own:
        raise ValueError(f"transform={transform!r} cannot go with target. Give it to FactorModel instead.")
    with _named(path), unpacked(path, sheet) as (file, sheet):
        if target is None and is_tsf(file):
            frame = _chosen(read_tsf(decoded(file.read(), encoding)), how.columns)
            return transform_panel(frame, transform) if transform is not None and own else frame
        bulk = None
        if sheet is None and target is None:
            bulk = read_in_bulk(
                file, encoding, sep, how, lambda ends: None if across_in(ends) else table_in(ends)
            )
        file.seek(0)
        grids = {"": bulk[0]} if bulk else read_grids(file.read(), encoding, sep, sheet)
        title = choose_sheet(grids, date_column, date_format)
    with _named(path, title):
        grid = grids[title]
        codes_row = None
        if target is not None:
            return past_and_future(grid, table_in(grid), how, str(target))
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

        if transform is not None and own:
            return transform_panel(frame, transform)
        if codes_row is not None:
            codes = _fred_codes(grid, codes_row, {body.names[j]: j for j in positions})
            if transform is not None:
                return transform_panel(frame, codes)
            frame.attrs["transform"] = codes
        return frame


def read_by_series(
    path: Path, series: pd.Index, columns: Sequence[str] | None, targets: Sequence[str], **options: Any
) -> pd.DataFrame | None:
    """Regressors by date, with the column unique_id; or None unless the rows are of these `series`.

    The `options` are those of `read_panel`. Without `columns`, all are read but y and the `targets`.
    """
    get = options.get
    how = Reading(
        as_names(columns),
        as_names(get("series_column")),
        get("dayfirst"),
        get("date_format"),
        check_zone(get("tz")),
        get("decimal"),
        get("thousands"),
        as_list(get("na_values", [])),
    )
    with _named(path), unpacked(path, get("sheet")) as (file, sheet):
        grids = read_grids(file.read(), get("encoding"), get("sep"), sheet)
        grid = grids[choose_sheet(grids, get("date_column"), how.date_format)]
        try:
            table = find_table(
                grid, **{key: get(key) for key in ("table", "header", "date_column", "date_format")}
            )
        except NoTable:
            return None
        passed = [name for name in ("y", "Y", *targets) if name not in (columns or ())]
        long = LongTable.of(grid, table, how, passed, series.__contains__)
        if not long.keys or not series.isin((names := long.names).texts).any():
            return None
        frame = long.regressors(how, "exog_columns")
        frame.insert(0, "unique_id", np.array(names.texts, dtype=object)[names.codes])
        return frame.sort_index(kind="stable")


def _chosen(frame: pd.DataFrame, columns: Sequence[str] | None) -> pd.DataFrame:
    if unknown := [name for name in columns or () if name not in frame]:
        raise ValueError(f"columns names {listing(unknown)}, but the series are {listing(frame.columns)}.")
    return frame if columns is None else frame[list(columns)]


@contextmanager
def _named(path: Path, sheet: str = "") -> Iterator[None]:
    """Errors begin with the name of the file."""
    source = (path.name if path.name.isprintable() else repr(path.name)) + f", sheet {sheet!r}" * bool(sheet)
    try:
        yield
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
