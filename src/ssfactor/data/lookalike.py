"""Forecasts as a table like the user's own: in its library, with its ids and its type of date."""

import warnings
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from ssfactor._utils.checks import listing
from ssfactor.data.calendar import period_starts
from ssfactor.data.columns import find_columns
from ssfactor.data.groups import series_ids
from ssfactor.data.native import from_native
from ssfactor.data.panel import Labels


def table_like(like: Any, labels: Labels, dates: pd.Index, values: dict[str, np.ndarray]) -> Any:
    """A row for each series and date. The `values` are dates x series."""
    ours = like if isinstance(like, pd.DataFrame) else from_native(like)
    if ours is None or ours.empty:
        raise ValueError(f"like is {like!r:.40}. Pass a long table with some rows, such as the one fitted.")
    levels = [name for name in ours.index.names if name is not None and name not in ours]
    ours = ours.reset_index(levels) if levels else ours
    ids = series_ids(labels).astype(object)
    if not labels.columns.ids:
        ids = pd.DataFrame({"unique_id": labels.series.to_flat_index()})
    date = find_columns(ours.columns, [*filter(None, [labels.columns.date]), "ds", "date"])
    if not date:
        raise ValueError(
            f"like has no column of dates {labels.columns.date or 'ds'!r}, but {listing(ours.columns)}. "
            "Pass a table like the one fitted."
        )
    table = ids.iloc[np.arange(len(ids)).repeat(len(dates))].reset_index(drop=True).infer_objects()
    for name in table.columns.intersection(ours.columns):
        dtype = ours[name].dtype
        if isinstance(dtype, pd.CategoricalDtype):  # a series that joined may be a new level
            dtype = pd.CategoricalDtype(
                dtype.categories.append(pd.Index(table[name])).unique(), dtype.ordered
            )
        table[name] = table[name].astype(dtype)
    table[date[0]] = _dates_like(ours[date[0]], dates).take(np.tile(np.arange(len(dates)), len(ids)))
    keys = list(table.columns)
    table = table.assign(**{name: cells.T.ravel() for name, cells in values.items()})
    return table if isinstance(like, pd.DataFrame) else _to_native(table, keys, nw.from_native(like))


def _dates_like(column: pd.Series, dates: pd.Index) -> pd.Index:
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(column.dtype.categories.dtype)
    first = column.iloc[0]
    if isinstance(dates, pd.PeriodIndex) and not isinstance(first, pd.Period):
        if isinstance(first, str) and first == str(pd.Period(first, dates.freq)):
            return dates.astype(str)
        dates = period_starts(dates)
    if isinstance(dates, pd.DatetimeIndex):
        if isinstance(first, str | np.integer):
            spelling = _spelling(column.astype(str))
            dates = dates.strftime(spelling) if spelling else dates.astype(str)
        elif isinstance(first, pd.Period):
            dates = dates.to_period(first.freq)
        elif not hasattr(first, "hour"):
            dates = pd.Index(dates.date)
        elif first.tzinfo is None:
            dates = dates.tz_localize(None)
    return dates.astype(column.dtype)


def _spelling(texts: pd.Series) -> str | None:
    """The one format that fits all of these dates, if there is just one."""
    with warnings.catch_warnings(action="ignore"):  # of a guess that puts the day first
        guesses = set(map(guess_datetime_format, texts.unique()))
    fitting = [
        guess
        for guess in guesses
        if guess and pd.to_datetime(texts, format=guess, errors="coerce", utc=True).notna().all()
    ]
    return fitting[0] if len(fitting) == 1 else None


def _to_native(table: pd.DataFrame, keys: list, like: Any) -> Any:
    columns = {name: column.tolist() for name, column in table.items()}
    like = like.head(1).collect() if isinstance(like, nw.LazyFrame) else like
    found = nw.from_dict(columns, backend=like.implementation)
    return found.with_columns(
        nw.col(name).cast(like.schema[name]) for name in keys if name in like.schema
    ).to_native()
