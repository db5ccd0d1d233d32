"""Any table to the wide pandas frame: dates in the index, and a column for each series."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing
from ssfactor.data.calendar import as_time_index
from ssfactor.data.long_frames import LongRows, series_rows, spread_regressors
from ssfactor.data.native import from_native

# A column's type says what it is for. Names count only where it cannot: for whole numbers, and odd text.
_ARROW_INDEX = "__index_level_0__"
_DATE_NAMES = frozenset({"ds", "date", "datetime", "timestamp", _ARROW_INDEX})
_TIME_NAMES = _DATE_NAMES | {"time", "period", "year", "t", "time_idx"}
_ID_NAMES = frozenset({"unique_id", "item_id", "series_id", "series", "id", "variable"})
_PARTS_OF_DATES = frozenset({"quarter", "month", "week", "day", "hour"})
_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([T ].*)?)?")
_NOTHING = pd.Index([])


def as_frame(data: Any, name: str, known: pd.Index = _NOTHING, *, regressors: bool = False) -> Any:
    """`data` with its dates in the index. Arrays and wide pandas objects come back as they are.

    `known` holds the names that a model has already, which are never taken for dates or for the series' ids.
    """
    table = as_table(data, name, known, regressors=regressors)
    return table.wide(table.values.iloc[:, 0]) if isinstance(table, LongRows) else table


def as_table(data: Any, name: str, known: pd.Index = _NOTHING, *, regressors: bool = False) -> Any:
    """As `as_frame`, but a long frame of series comes back as its `LongRows`."""
    if isinstance(data, pd.DataFrame):
        index = data.index
        if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) and index.is_unique and data.shape[1] != 2:
            return data
        if index.nlevels == 1 and data.columns.equals(known) and index.is_unique:
            return data
        return _widened(data, name, known, regressors)
    if isinstance(data, pd.Series):
        # One row of a model whose series have names of several levels has a MultiIndex too.
        if data.index.nlevels in (1, known.nlevels):
            return data
        return _widened(data.to_frame("value" if data.name is None else data.name), name, known, regressors)
    if data is None or isinstance(data, np.ndarray | list | tuple):
        return data
    frame = from_native(data)
    return data if frame is None else _widened(frame, name, known, regressors)


def is_undated(data: Any, frame: Any) -> bool:
    """Whether `frame`, made from `data`, has row numbers only because pandas needs an index."""
    native = frame is not data and not isinstance(data, pd.DataFrame | pd.Series)
    return native and isinstance(frame.index, pd.RangeIndex)


def is_text(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype) or pd.api.types.infer_dtype(column) == "string"


def long_rows(data: Any, name: str, series: pd.Index = _NOTHING) -> LongRows | None:
    """`data` if it plainly has a row for each series and date. Its other columns are left as they are.

    The ids are levels of the index, a column with a name such as unique_id, or one that holds the `series`.
    """
    if isinstance(data, pd.Series):
        data = data.to_frame("value" if data.name is None else data.name) if data.index.nlevels > 1 else None
    elif not isinstance(data, pd.DataFrame | np.ndarray | list | tuple | None):
        data = from_native(data)
    if not isinstance(data, pd.DataFrame) or data.columns.nlevels > 1:
        return None
    if (
        isinstance(data.index, pd.DatetimeIndex | pd.PeriodIndex)
        and data.index.is_unique
        and "unique_id" not in data
    ):
        return None
    frame = _flat(data)
    levels = data.index.nlevels
    labels = [str(label).lower() for label in frame.columns]
    kinds = [dtype.kind for dtype in frame.dtypes]
    dates = frame.index
    at = _date_level(frame.iloc[:, :levels], name) if levels > 1 else None
    if levels > 1:
        ids = [i for i in range(levels) if i != at]
    elif series.nlevels > 1:
        ids = [i for i in frame.columns.get_indexer_for(series.names) if i >= 0]
    else:
        ids = [i for i, label in enumerate(labels) if label == "unique_id"]
        ids = ids or [i for i, label in enumerate(labels) if label in _ID_NAMES and kinds[i] in "iuO"]
        ids = ids or [
            i for i, kind in enumerate(kinds) if kind == "O" and frame.iloc[:1, i].isin(series).any()
        ]
        ids = ids[:1]
    if not ids or (levels == 1 and frame.columns[ids[0]] in series):
        return None
    if at is None and not _holds_dates(dates):
        free = [i for i in range(len(labels)) if i not in ids]
        at = labels.index("ds") if "ds" in labels else _typed_dates(frame, free, name)
        at = (
            next((i for i in free if labels[i] in _TIME_NAMES and kinds[i] in "iu"), None)
            if at is None
            else at
        )
        if at is None:
            return None
    dates = as_time_index(dates if at is None else _as_dates(frame.iloc[:, at], name), name)
    if (
        levels == 1
        and labels[ids[0]] != "unique_id"
        and dates.is_unique
        and frame.iloc[:, ids[0]].nunique() > 1
    ):
        return None  # a wide frame, with a column that only looks like ids
    values = frame.iloc[:, [i for i in range(len(labels)) if i != at and i not in ids]]
    return LongRows.of(values, frame.iloc[:, ids], dates, name)


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    """With the levels of a MultiIndex as its first columns."""
    if frame.index.nlevels == 1:
        return frame
    keys = frame.index.to_frame(index=False, allow_duplicates=True)
    return pd.concat([keys, frame.reset_index(drop=True)], axis=1)


def _widened(given: pd.DataFrame, name: str, known: pd.Index, regressors: bool) -> pd.DataFrame | LongRows:
    frame = _flat(given)
    levels = given.index.nlevels
    names = frame.columns
    labels = [str(label).lower() for label in frame.columns]
    taken = names.isin(known) if names.nlevels == known.nlevels else np.zeros(len(names), dtype=bool)
    free: list[int] = np.flatnonzero(~taken).tolist()
    numeric = np.array([dtype.kind in "fiub" for dtype in frame.dtypes], dtype=bool)
    text = [i for i in free if not numeric[i] and is_text(frame.iloc[:, i])]
    ids = [i for i in free if labels[i] in _ID_NAMES and (i in text or _is_whole(frame.iloc[:, i]))]

    at = None
    dates = frame.index
    if levels > 1:
        at = _date_level(frame.iloc[:, :levels], name)
    elif not _holds_dates(dates):
        at = _typed_dates(frame, [i for i in free if not numeric[i]], name)
        if at is None:
            # A year in exog, or beside a named index, may well be data.
            plain = dates.name is not None or (regressors and not len(known))
            allowed = _DATE_NAMES if plain else _TIME_NAMES
            named = [i for i in free if labels[i] in (allowed if numeric[i] else _DATE_NAMES)]
            long = bool(ids or text)
            at = next((i for i in named if not numeric[i] or _counts(frame.iloc[:, i], long)), None)
        if at is None and (dates.is_unique or dates.dtype.kind not in "iu"):
            if any(labels[i] == "unique_id" for i in ids):
                raise ValueError(f"{name} has a column unique_id but no dates. Add them as a column ds.")
            return given
    if at is not None:
        dates = _as_dates(frame.iloc[:, at], name)

    rest = [i for i in range(len(names)) if i != at]
    repeats = not dates.is_unique
    if levels > 1:
        ids = [i for i in range(levels) if i != at]
    elif repeats:
        ids += [i for i in free if i != at and labels[i].endswith("_id") and i not in ids]
    elif len(rest) > 2 and not any(labels[i] == "unique_id" for i in ids):
        ids = []
    keys = sorted({*ids, *(i for i in text if i != at)})
    if regressors:
        # Text that is the same throughout each date is a categorical regressor.
        keys = [i for i in keys if i in ids or (repeats and _varies_within(frame.iloc[:, i], dates))]
    elif not (ids or repeats or (len(rest) == 2 and keys and frame.iloc[:, keys[0]].nunique() == 1)):
        keys = []
    values = frame.iloc[:, [i for i in rest if i not in keys]]
    if not keys or (at is None and values.shape[1] != 1 and not ids):
        return given if at is None else _dated(frame.iloc[:, rest], dates, name)
    if dates.dtype.kind in "iu" and (parts := [names[i] for i in keys if labels[i] in _PARTS_OF_DATES]):
        raise ValueError(
            f"{name} has its dates in parts: {listing([dates.name, *parts])}. Join them with pd.to_datetime."
        )
    dates = as_time_index(dates, name)
    if regressors:
        return spread_regressors(values, frame.iloc[:, keys], dates, name, known)
    return series_rows(values, frame.iloc[:, keys], dates, name, [i in ids for i in keys])


def _dated(values: pd.DataFrame, dates: pd.Index, name: str) -> pd.DataFrame:
    if not dates.is_unique:
        raise ValueError(
            f"{name} has duplicate dates: {listing(dates[dates.duplicated()].unique(), 3)}. Keep one row for "
            "each date or, if a column of numbers tells the series apart, rename it to unique_id."
        )
    if not dates.is_monotonic_increasing:
        t = int(np.argmax(dates[1:] < dates[:-1]))
        raise ValueError(
            f"{name} has unsorted dates: {dates[t + 1]} comes after {dates[t]}. "
            f"Sort it by the column {listing([dates.name])}."
        )
    frame = values.set_axis(dates)
    return frame if frame.columns.nlevels > 1 else frame.set_axis(frame.columns.infer_objects(), axis=1)


def _holds_dates(values: pd.Index | pd.Series) -> bool:
    if isinstance(values.dtype, pd.PeriodDtype) or values.dtype.kind == "M":
        return True
    if values.dtype.kind in "fiub":
        return False
    first = next(
        (value for value in values.array if not pd.api.types.is_scalar(value) or pd.notna(value)), None
    )
    if isinstance(first, str):
        return bool(_ISO_DATE.fullmatch(first))
    return pd.api.types.infer_dtype([first]) in ("date", "datetime", "datetime64", "period")


def _typed_dates(frame: pd.DataFrame, among: list[int], name: str) -> int | None:
    found = [i for i in among if _holds_dates(frame.iloc[:, i])]
    if len(found) > 1:
        raise ValueError(
            f"{name} has several columns of dates: {listing(frame.columns[found])}. "
            "Keep the one that dates the rows, and drop the others."
        )
    return found[0] if found else None


def _date_level(levels: pd.DataFrame, name: str) -> int:
    every = list(range(levels.shape[1]))
    if (at := _typed_dates(levels, every, name)) is not None:
        return at
    whole = [i for i in every if _is_whole(levels.iloc[:, i])]
    if len(whole) > 1:
        whole = [i for i in whole if str(levels.columns[i]).lower() in _TIME_NAMES]
    if len(whole) != 1:
        raise ValueError(
            f"{name} has a MultiIndex on its rows ({listing(levels.columns)}), and it is not clear which "
            "level holds the dates. Convert that level with pd.to_datetime, or name it ds."
        )
    return whole[0]


def _is_whole(column: pd.Series) -> bool:
    return column.dtype.kind in "iu"


def _counts(column: pd.Series, long: bool) -> bool:
    """Whether a column of numbers can be the time: in a wide frame it must rise."""
    return _is_whole(column) and (long or (column.is_monotonic_increasing and column.is_unique))


def _varies_within(column: pd.Series, dates: pd.Index) -> bool:
    return bool((column.groupby(dates.factorize()[0]).nunique() > 1).any())


def _as_dates(column: pd.Series, name: str) -> pd.Index:
    if (absent := column.isna().to_numpy()).any():
        raise ValueError(f"{name} has a missing date in row {int(absent.argmax())}. Date or drop it.")
    codes, distinct = column.factorize()  # a long frame has few, and text is slow to parse
    if not isinstance(distinct, pd.DatetimeIndex | pd.PeriodIndex):
        distinct = pd.Index(distinct.tolist())
    try:
        dates = as_time_index(distinct, name)
    except ValueError:
        raise ValueError(
            f"{name} has {listing(distinct[:3])} in the column {listing([column.name])}, which are not all "
            "ISO dates of one time zone. Convert the column with pd.to_datetime."
        ) from None
    label = column.name[0] if isinstance(column.name, tuple) else column.name
    unnamed = not isinstance(label, str) or label in ("index", _ARROW_INDEX)
    return dates.take(codes).rename(None if unnamed else label)
