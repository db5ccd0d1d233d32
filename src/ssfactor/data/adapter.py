"""Any table to a wide pandas frame, with the dates in its index, or to the rows of a long one."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing
from ssfactor.data.cells import prefixed, tidy
from ssfactor.data.columns import (
    ID_NAME,
    UNNAMED,
    Columns,
    count_distinct,
    find_columns,
    holds_dates,
    is_text,
    is_whole,
    not_numeric,
    usual_target,
)
from ssfactor.data.dates import DATE_NAME, is_plausible_date, parse_dates
from ssfactor.data.long_frames import LongRows
from ssfactor.data.native import from_native
from ssfactor.data.route import NO_HINTS, Hints, arrange, check_rising

_INDEX_NAME = re.compile(r"index|level_\d+|__index_level_0__")  # what an index with no name is called
# A column's type says what it is for. Names count only where it cannot: for whole numbers, and odd text.
_DATE_NAMES = ("ds", "date", "datetime", "timestamp", "__index_level_0__")
_TIME_NAMES = ("time", "period", "year", "t", "time_idx")


def as_frame(data: Any, name: str, hints: Hints = NO_HINTS) -> Any:
    """Series alone, with their dates in the index. Arrays and wide pandas objects come back as they are."""
    table = as_table(data, name, hints)
    if not isinstance(table, LongRows):
        return table
    if table.values.shape[1] != 1:
        raise ValueError(
            f"{name} is a long frame of series named by {listing(table.found.ids)}, so it needs one column "
            f"of numbers, and has {listing(table.values.columns) or 'none'}. Drop the others."
        )
    return table.wide()


def as_table(data: Any, name: str, hints: Hints) -> Any:
    """`LongRows` if `data` has ids or a target. Otherwise as `as_frame`.

    A table of another library that has no dates comes back with `attrs["undated"]`.
    """
    frame = data if isinstance(data, pd.DataFrame) else from_native(data)
    # One row of a model whose series have names of several levels has a MultiIndex too.
    if isinstance(data, pd.Series) and data.index.nlevels not in (1, hints.series.nlevels):
        frame = data.to_frame("value" if data.name is None else data.name)
    if frame is None:
        if hints.stated != UNNAMED:
            raise ValueError(f"{name} has no columns for target, series_column or date_column to name.")
        return data
    check_unique(frame.columns, name)
    if _is_plainly_wide(frame, hints):
        return frame
    with prefixed(name):
        return _arranged(frame, hints, is_new_exog=name == "exog" and not len(hints.regressors))


def is_dated(data: Any) -> bool:
    """Whether it is a pandas object, with an index that is not there only because pandas needs one."""
    return isinstance(data, pd.DataFrame | pd.Series) and "undated" not in data.attrs


def check_unique(columns: pd.Index, name: str) -> None:
    if not columns.is_unique:
        twice = listing(columns[columns.duplicated()].unique())
        raise ValueError(f"{name} has duplicate column names: {twice}. Give each column its own name.")


def _is_plainly_wide(frame: pd.DataFrame, hints: Hints) -> bool:
    names = frame.columns
    if hints.stated != UNNAMED or frame.index.nlevels > 1:
        return False
    if frame.empty or names.equals(hints.series) or names.equals(hints.regressors):
        return True
    long_names = ("unique_id", hints.remembered.target, *hints.remembered.ids)
    has_dates = isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) and frame.index.is_unique
    may_be_id_and_value = len(names) == 2 and not all(dtype.kind == "f" for dtype in frame.dtypes)
    return has_dates and not may_be_id_and_value and not any(name in names for name in long_names)


def _arranged(given: pd.DataFrame, hints: Hints, is_new_exog: bool) -> pd.DataFrame | LongRows:
    index = given.index
    # pandas warns of adding a column to a wide frame that no copy has put together.
    table = given.copy(deep=given.shape[1] >= 100).reset_index(allow_duplicates=True)
    table = table.loc[:, ~table.columns.duplicated()].rename_axis("row")
    levels = table.columns[: index.nlevels]
    date = _date_column(table, levels, hints, is_new_exog)
    if date not in levels and len(levels) == 1 and levels[0] not in hints.ids(table.columns):
        table = table.drop(columns=levels)
    if len(levels) > 1 and not hints.stated.ids:
        hints = hints._replace(stated=replace(hints.stated, ids=tuple(map(str, levels.drop(date, "ignore")))))
    if date is None:
        if "unique_id" in table or hints.stated.ids:
            raise ValueError("it has ids but no dates. Add them as a column ds, or set date_column.")
        return given
    if table[date].dtype.kind == "M" and not pd.DatetimeIndex(table[date]).is_normalized:
        hints = hints._replace(zone=None)  # whether such times are local is not for a model to guess

    kept = table.select_dtypes("category").columns
    dates, table, ids, target = arrange(table, date, hints, parse=_as_dates, kept=kept)
    if is_new_exog and dates.is_unique and ids not in (["unique_id"], hints.ids(table.columns)):
        ids = []  # text is a category
    elif hints.stated == UNNAMED and hints.series.empty:
        ids = _with_static_labels(table, ids)
    label = date[0] if isinstance(date, tuple) else date
    dates = dates.rename(label if isinstance(label, str) and not _INDEX_NAME.fullmatch(label) else None)
    if ids or target:
        name = next(map(str, target or usual_target(hints.free(table.columns))), None)
        found = Columns(
            name, tuple(map(str, ids)), dates.name, hints.stated.future or hints.remembered.future
        )
        return LongRows.of(table, dates, ids, found).named_like(hints.series)
    if list(levels) == [date] and table.shape == given.shape:
        return given
    check_rising(table, dates)
    frame = table.set_axis(dates)
    frame.attrs.pop("undated", None)
    return frame if frame.columns.nlevels > 1 else frame.set_axis(frame.columns.infer_objects(), axis=1)


def _date_column(table: pd.DataFrame, levels: pd.Index, hints: Hints, is_new_exog: bool) -> Any:
    """The column that dates the rows, or None. The first columns, the `levels`, are the index."""
    free = hints.free(table.columns)
    stated = find_columns(free, hints.stated.date, "date_column") or find_columns(free, hints.remembered.date)
    typed = [name for name in not_numeric(table) if name in free and holds_dates(table[name])]
    # Ids may look like dates, so a name or a type settles it.
    for found in (
        stated,
        [name for name in typed if name in levels],
        find_columns(pd.Index(typed), "ds"),
        typed if len(typed) == 1 else [name for name in typed if DATE_NAME.fullmatch(str(name))],
        [name for name in typed if not is_text(table[name])],
    ):
        if len(found) == 1:
            return found[0]
    if typed:
        raise ValueError(f"it has several columns of dates: {listing(typed)}. Set date_column to one.")

    # A year in exog, or beside a named index, may well be data.
    has_name = not _INDEX_NAME.fullmatch(str(levels[0]))
    may_be_data = len(levels) == 1 and (is_new_exog or has_name)
    is_long = hints.stated != UNNAMED or len(levels) > 1 or len(not_numeric(table)) > 0
    is_long = is_long or any(ID_NAME.fullmatch(str(name)) for name in free)
    for name in find_columns(free, _DATE_NAMES if may_be_data else _DATE_NAMES + _TIME_NAMES):
        column = table[name]
        rises = is_whole(column) and column.is_monotonic_increasing and column.nunique() > 1
        if is_text(column) or (is_whole(column) and is_long) or rises or len(column) == 1:
            return name
    whole = [name for name in levels if is_whole(table[name])]
    if len(levels) > 1 and len(whole) != 1:
        raise ValueError(
            f"it has a MultiIndex on its rows ({listing(levels)}), and it is not clear which level holds the "
            "dates. Set date_column, or convert that level with pd.to_datetime."
        )
    counts_time = whole and is_long and (hints.target(free) or not table[whole[0]].is_unique)
    return whole[0] if counts_time or len(levels) > 1 else None


def _as_dates(column: pd.Series, tz: Any) -> pd.Index:
    """Whole numbers count time as they are, unless they spell months or days."""
    first = tidy(column.iloc[0])
    if is_whole(column) and not (len(first) > 5 and is_plausible_date(first)):
        return pd.Index(column.to_numpy(dtype=np.int64))
    try:
        dates = parse_dates(column, tz=tz)
    except ValueError as error:
        raise ValueError(f"{error} In a frame, convert {column.name!r} with pd.to_datetime.") from None
    is_month_or_year = is_text(column) and dates.dtype in ("period[M]", "period[Y-DEC]")
    return dates.to_timestamp() if is_month_or_year else dates  # as pandas reads such text


def _with_static_labels(table: pd.DataFrame, ids: list) -> list:
    """Where there is only one column of values, labels that never change are part of the series' names."""
    labels = [
        name
        for name, column in table.items()
        if name in ids or is_text(column) or (str(name).lower().endswith("id") and column.dtype.kind in "iu")
    ]
    if len(labels) + 1 != table.shape[1] or labels == ids:
        return ids
    counts = {count_distinct([table[name] for name in names]) for names in (labels, ids)}
    return labels if len(counts) == 1 else ids
