"""From a path to a labelled frame."""

import os
import warnings
from collections.abc import Iterable
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor.data.absent_rows import omits_zeros, training_rows
from ssfactor.data.cells import prefixed, show
from ssfactor.data.columns import UNNAMED, VALUE_NAMES, Columns, find_columns, joined_names
from ssfactor.data.long_frames import LongRows
from ssfactor.data.route import Arranged
from ssfactor.data.transforms import Transform, transform_name, transform_panel
from ssfactor.readers.sheet import FEW_CELLS, Reading
from ssfactor.readers.table import FRENCH_MISSING, read_file

_LIKELY_MISSING = (*FRENCH_MISSING, -200.0, -999.9, -9999.0, -99999.0)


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
        The file, or a folder of partitioned Parquet. Its format is told from its content. It may be
        compressed with zip, gzip, bzip2 or xz.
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
    how = Reading(
        columns, date_column, series_column, dayfirst, date_format, tz, decimal, thousands, na_values,
        encoding, sep, header, sheet, table, target,
    )  # fmt: skip
    is_auto = isinstance(transform, str) and transform == "auto"
    if target is not None and transform is not None and not is_auto:
        raise ValueError(f"transform={transform!r} cannot go with target. Give it to FactorModel instead.")
    rows, found = read_file(path, how, regressors=target is not None)
    with prefixed(found.source):
        if target is not None:
            return _past_and_future(rows, series_column is None)
        frame = _wide(rows, columns is None)
        if na_values is None:
            _warn_of_placeholders(frame)
        if transform is not None and not is_auto:
            return transform_panel(frame, transform)
        if found.codes is not None:
            frame.attrs["transform"] = _fred_codes(found.codes[frame.columns])
        return transform_panel(frame, frame.attrs["transform"]) if is_auto and frame.attrs else frame


def _past_and_future(rows: Arranged, ids_were_guessed: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
    dates, table, ids, (target,) = rows
    values = LongRows.of(table, dates, ids, Columns(target)).values.rename(columns={target: "y"})
    if values.columns.has_duplicates:
        raise ValueError(f"target={target!r} becomes the column y, but the file has another: rename that.")
    if values["y"].isna().all():
        raise ValueError(f"target={target!r} has no values: name the column to forecast.")
    if ids_were_guessed and len(ids) > 1:
        warn(f"Read {listing(ids)} as the ids. Set series_column to confirm or change this.")
    keys = {name: np.asarray(table[name]) for name in ids} or {
        "unique_id": np.full(len(dates), target, dtype=object)
    }
    values.index = pd.MultiIndex.from_arrays([*keys.values(), dates], names=[*keys, "ds"])
    later = dates > dates[values["y"].notna()].max()
    return values[~later], values[later].drop(columns="y")


def _wide(rows: Arranged, may_choose: bool) -> pd.DataFrame:
    """A column for each series."""
    dates, table, ids, _ = rows
    names = table.columns.drop(ids)
    if names.empty:
        raise ValueError("the header names no column of numbers: check sep and columns.")
    if len(names) > 1 and (ids or (may_choose and find_columns(names, "obs_value"))):
        usual = find_columns(names, VALUE_NAMES)
        if len(usual) != 1:
            raise ValueError(
                f"{listing(ids)} names the series, and any of {listing(names)} could hold their values: "
                f"choose one, as in columns=[{names[-1]!r}], or as in target={names[0]!r} to make the rest "
                "regressors."
            )
        warn(
            f"Read the values under {usual[0]!r} and skipped {listing(names.drop(usual))}. "
            "Set columns to choose."
        )
        table = table[ids + usual]
    if ids:
        long = LongRows.of(table, dates, ids, UNNAMED)
        with warnings.catch_warnings(action="ignore"):  # a doubt names an option that needs a target
            are_zeros = len(table) < len(long.index) * len(long.names) and omits_zeros(long)
        if are_zeros:
            warn(
                "Rows that the file leaves out were read as zeros, as it has many single units and no zero. "
                f"Set target={long.values.columns[0]!r} to read later rows so too, or to choose."
            )
        table = training_rows(long, "zero")[0] if are_zeros else long.wide()
        table = table.set_axis(joined_names(long.names), axis=1)
        dates = table.index
    table.index = (pd.DatetimeIndex(dates, freq="infer") if dates.dtype.kind == "M" else dates).rename("date")
    table.columns = list(table.columns)
    # A copy puts the columns together, which makes later work on them quicker.
    return table.copy(deep=table.size < FEW_CELLS)


def _warn_of_placeholders(frame: pd.DataFrame) -> None:
    lowest = frame.min().to_numpy()
    suspect = np.isin(lowest, _LIKELY_MISSING)
    if suspect.any():
        mark = lowest[suspect][0]
        warn(
            f"The lowest value of {listing(frame.columns[lowest == mark], 3)} is {mark:g}, which often means "
            f"missing. It was read as a number: set na_values=[{mark:g}] if it is not, or na_values=[]."
        )


def _fred_codes(row: pd.Series) -> dict[str, str]:
    codes = {}
    for name, text in row.items():
        try:
            codes[name] = transform_name(int(text.removesuffix(".0").removesuffix(",0")))
        except ValueError:
            raise ValueError(
                f"{row.name} has {show(text)} under {name!r}, which is not a FRED code from 1 to 7: "
                "correct it, or set transform='none'."
            ) from None
    return codes
