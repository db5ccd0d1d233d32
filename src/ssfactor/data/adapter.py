"""Any table to a wide pandas frame, with the dates in its index, or to the rows of a long one."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing
from ssfactor.data.calendar import as_time_index
from ssfactor.data.cells import prefixed, tidy
from ssfactor.data.columns import (
    ID_NAME,
    NOTHING,
    UNNAMED,
    Columns,
    count_distinct,
    find_columns,
    find_ids,
    holds_dates,
    is_text,
    is_whole,
    not_numeric,
    usual_target,
    without_dates,
)
from ssfactor.data.date_parts import join_parts, with_periods_of_day
from ssfactor.data.dates import DATE_NAME, is_plausible_date, parse_dates
from ssfactor.data.long_frames import LongRows, repeated_date
from ssfactor.data.native import from_native
from ssfactor.data.zones import is_plain_time, localize, named_zone

_INDEX_NAME = re.compile(r"index|level_\d+|__index_level_0__")
# A column's type says what it is for. Names count only where it cannot: for whole numbers, and odd text.
_DATE_NAMES = ("ds", "date", "datetime", "timestamp", "__index_level_0__")
_TIME_NAMES = (*_DATE_NAMES, "time", "period", "year", "t", "time_idx")


class Hints(NamedTuple):
    """What is known of a table before it is read."""

    columns: Columns = UNNAMED
    stated: bool = False  # whether the user named those columns, so that they must be there
    series: pd.Index = NOTHING  # a model's series and regressors are never taken for dates or ids
    regressors: pd.Index = NOTHING
    categories: tuple[str, ...] = ()  # the regressors that are text
    zone: Any = None

    def find(self, names: pd.Index, wanted: Any, option: str) -> list:
        return find_columns(names, wanted, option if self.stated else None)


NO_HINTS = Hints()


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
    """`LongRows` if `data` has ids or a target. Otherwise as `as_frame`."""
    frame = data
    if isinstance(data, pd.Series):
        # One row of a model whose series have names of several levels has a MultiIndex too.
        is_flat = data.index.nlevels in (1, hints.series.nlevels)
        frame = None if is_flat else data.to_frame("value" if data.name is None else data.name)
    elif not isinstance(data, pd.DataFrame):
        frame = from_native(data)
    if frame is None and hints.stated:
        raise ValueError(f"{name} has no columns for target, series_column or date_column to name.")
    if frame is None or _is_plainly_wide(frame, hints):
        return data if frame is None else frame
    with prefixed(name):
        return _arranged(frame, hints, is_exog=name == "exog")


def is_undated(data: Any, frame: Any) -> bool:
    """Whether `frame`, made from `data`, has row numbers only because pandas needs an index."""
    native = frame is not data and not isinstance(data, pd.DataFrame | pd.Series)
    return native and isinstance(frame.index, pd.RangeIndex)


def _is_plainly_wide(frame: pd.DataFrame, hints: Hints) -> bool:
    index = frame.index
    names = frame.columns
    if hints.stated or index.nlevels > 1 or not index.is_unique:
        return False
    if frame.empty or names.equals(hints.series) or names.equals(hints.regressors):
        return True
    long_names = ("unique_id", hints.columns.target, *hints.columns.ids)
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    return dated and len(names) != 2 and not any(name in names for name in long_names)


def _arranged(given: pd.DataFrame, hints: Hints, is_exog: bool) -> pd.DataFrame | LongRows:
    stated = hints.columns
    index = given.index
    check_unique(given.columns, "it")
    # An index that holds ids, or the stated dates, is a column like any other.
    is_column = index.nlevels > 1 or find_columns(pd.Index(index.names), [*stated.ids, stated.date or ""])
    table = given.reset_index() if is_column and index.name not in given else given.copy(deep=False)
    table.index = pd.RangeIndex(len(table), name="row")
    levels = table.columns[: table.shape[1] - given.shape[1]]
    taken = {*hints.series, *hints.regressors}
    if len(hints.series) == 1:
        taken.discard(stated.target)  # a lone series is named after the target
    free = table.columns[[name not in taken for name in table.columns]]

    target = hints.find(free, stated.target, "target")
    ids = hints.find(free, stated.ids, "series_column")
    date = hints.find(free, stated.date, "date_column")
    if not date and (len(levels) or not holds_dates(index)):
        # A year in exog, or beside a named index, may well be data.
        is_plain = index.name is not None or (is_exog and not len(hints.regressors))
        among = levels if len(levels) > 1 else free.drop([*target, *ids])
        date = _date_column(
            table[among], _DATE_NAMES if is_plain else _TIME_NAMES, bool(target or ids), levels
        )
    if date:
        dates, table = _take_dates(table, date[0], free.drop([*target, *ids]), hints.zone)
    elif holds_dates(index) or (index.dtype.kind in "iu" and not index.is_unique) or (target and not ids):
        dates = as_time_index(index, "it")
    elif ids or "unique_id" in free:
        raise ValueError(
            f"it has the ids {listing(ids or ['unique_id'])} but no dates. Add them as a column ds."
        )
    else:
        return given

    free = free[free.isin(table.columns)]
    values = target or usual_target(free)
    if len(ids) < len(stated.ids) or not ids:
        ids = _ids(table[free], dates, values, levels, hints, is_exog)
    table = without_dates(table, {*ids, *taken, *table.select_dtypes("category")})
    zone = named_zone(dates.name)
    if zone and is_plain_time(dates):
        dates = localize(dates, zone, table[ids], table[values] if values else table)
        table = table[dates.notna()]
        dates = dates.dropna()
    if not ids and not target:
        return _wide(table, dates) if date else given
    name = str(values[0]) if values else None
    found = Columns(name, tuple(map(str, ids)), dates.name, stated.future)
    return LongRows.of(table, dates, ids, found).named_like(hints.series)


def _date_column(table: pd.DataFrame, numbered: tuple[str, ...], is_long: bool, levels: pd.Index) -> list:
    """A column of dates, or one of whole numbers under a name among `numbered`; or none."""
    typed = [name for name in not_numeric(table) if holds_dates(table[name])]
    if len(typed) > 1:
        named = find_columns(pd.Index(typed), "ds") or [n for n in typed if DATE_NAME.fullmatch(str(n))]
        named = named or [name for name in typed if not is_text(table[name])]  # ids may look like dates
        if len(named) != 1:
            raise ValueError(f"it has several columns of dates: {listing(typed)}. Set date_column to one.")
        return named
    if typed:
        return typed
    is_long = is_long or len(levels) > 1 or len(not_numeric(table)) > 0
    is_long = is_long or any(
        ID_NAME.fullmatch(str(n)) or str(n).lower() in ("month", "quarter") for n in table
    )
    for name in find_columns(table.columns, numbered):
        column = table[name]
        rises = column.is_monotonic_increasing and column.is_unique
        if (is_whole(column) and (is_long or rises)) or (is_text(column) and name in _DATE_NAMES):
            return [name]
    whole = [name for name in levels if is_whole(table[name])] if len(levels) > 1 else []
    if len(levels) > 1 and len(whole) != 1:
        raise ValueError(
            f"it has a MultiIndex on its rows ({listing(levels)}), and it is not clear which level holds the "
            "dates. Set date_column, or convert that level with pd.to_datetime."
        )
    return whole


def _take_dates(table: pd.DataFrame, date: Any, free: pd.Index, zone: Any) -> tuple[pd.Index, pd.DataFrame]:
    """Each row's date, and the table without the columns that gave it."""
    free = NOTHING if date == "ds" else free  # by convention, ds is the whole date
    column, used = join_parts(table, date, free)
    first = tidy(column.iloc[0])
    if is_whole(column) and not (len(first) > 5 and is_plausible_date(first)):
        dates = pd.Index(column.to_numpy(dtype=np.int64))
    else:
        try:
            dates = parse_dates(column)
        except ValueError as error:
            raise ValueError(f"{error} In a frame, convert {listing([date])} with pd.to_datetime.") from None
        if is_text(column) and dates.dtype in ("period[M]", "period[Y-DEC]"):
            dates = dates.to_timestamp()  # as pandas reads such text
    dates, numbers = with_periods_of_day(dates, table[free.drop([date, *used], errors="ignore")], zone)
    if zone and (used or numbers) and is_plain_time(dates):
        dates = dates.tz_localize(zone, ambiguous="infer")
    label = date[0] if isinstance(date, tuple) else date
    is_named = isinstance(label, str) and not _INDEX_NAME.fullmatch(label)
    return dates.rename(label if is_named else None), table.drop(columns=[date, *used, *numbers])


def _ids(
    table: pd.DataFrame, dates: pd.Index, target: list, levels: pd.Index, hints: Hints, is_exog: bool
) -> list:
    """The ids of a table that does not have the stated ones."""
    series = hints.series
    if len(levels) > 1:
        return list(levels.intersection(table.columns, sort=False))
    if series.nlevels > 1 and set(series.names) <= set(table.columns):
        return list(series.names)
    is_new_exog = is_exog and not len(hints.regressors)
    if is_new_exog and dates.is_unique:
        return find_columns(table.columns, "unique_id")
    ids = find_ids(table, dates, target, series.append(hints.regressors) if series.nlevels == 1 else series)
    if is_exog or len(series) or hints.stated:
        return ids
    # Where there is only one column of values, labels that never change are part of the series' names.
    labels = [
        name
        for name, column in table.items()
        if name in ids or is_text(column) or (str(name).lower().endswith("id") and column.dtype.kind in "iu")
    ]
    if len(labels) + 1 != table.shape[1] or labels == ids:
        return ids
    counts = {count_distinct([table[name] for name in names]) for names in (labels, ids)}
    return labels if len(counts) == 1 else ids


def _wide(table: pd.DataFrame, dates: pd.Index) -> pd.DataFrame:
    if not dates.is_unique:
        raise repeated_date(table, dates, dates)
    if not dates.is_monotonic_increasing:
        t = np.argmax(dates[1:] < dates[:-1])
        raise ValueError(
            f"it has unsorted dates: {dates[t + 1]} comes after {dates[t]}. "
            f"Sort it by the column {listing([dates.name])}."
        )
    frame = table.set_axis(dates)
    return frame if frame.columns.nlevels > 1 else frame.set_axis(frame.columns.infer_objects(), axis=1)


def check_unique(columns: pd.Index, name: str) -> None:
    if not columns.is_unique:
        twice = listing(columns[columns.duplicated()].unique())
        raise ValueError(f"{name} has duplicate column names: {twice}. Give each column its own name.")
