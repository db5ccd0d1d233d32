"""From a table's rows to a frame: down the page, wide or long, or across it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_memory, listing, warn
from ssfactor.readers.body import Body
from ssfactor.readers.columns import date_labels, split_columns, warn_of_fold
from ssfactor.readers.dates import finest_rows, parse_dates
from ssfactor.readers.folded import find_fold, unfold
from ssfactor.readers.grid import show, tidy
from ssfactor.readers.texts import Texts
from ssfactor.readers.zones import localize, named_zone, warn_of_skipped_hour, zone_that_repeats

_FOLDED_NAME = "value"


@dataclass(frozen=True)
class Reading:
    """The options that say how to read cells, and which."""

    columns: Sequence[str] | None
    series_column: Sequence[str] | None
    dayfirst: bool | None
    date_format: str | None
    tz: tzinfo | None
    decimal: str | None
    thousands: str | None
    na_values: Sequence[str | float]

    def numbers(self, body: Body, columns: Sequence[int]) -> np.ndarray:
        return body.numbers(columns, decimal=self.decimal, thousands=self.thousands, na_values=self.na_values)


@dataclass(frozen=True)
class _Rows:
    """Observations by date, with what a message needs to point at one."""

    index: pd.Index
    values: np.ndarray
    series: Texts | None
    dates: Texts
    place: Callable[[int], str]

    def take(self, rows: np.ndarray, index: pd.Index, values: np.ndarray) -> "_Rows":
        series = None if self.series is None else self.series.take(rows)
        return _Rows(index, values, series, self.dates.take(rows), lambda i: self.place(rows[i]))


def frame_down(
    body: Body, date: int, header: str, zone: tzinfo | None, how: Reading
) -> tuple[pd.DataFrame, list[int]]:
    """The frame, and the columns that gave its values. `zone` is the one that the format stores."""
    dates, used = date_labels(body, date)
    if how.date_format is None and (kept := finest_rows(dates)) is not None:
        body = body.take(kept)
        dates = dates.take(kept)
    name = body.names[date]
    index = parse_dates(dates, body.place, name, how.dayfirst, how.date_format, how.tz or zone)
    parts = split_columns(body, used, dates, index, header, how.series_column, how.columns)
    rows = _Rows(index, how.numbers(body, parts.values), parts.series, dates, body.place)
    names = [body.names[j] for j in parts.values]
    return _frame(rows, names, parts.fold, how.tz or named_zone(name)), parts.values


def frame_across(body: Body, names: Texts, dated: dict[int, str], how: Reading) -> pd.DataFrame:
    columns = np.array(list(dated))
    dates = Texts.of(list(dated.values()))
    if how.date_format is None and (kept := finest_rows(dates, "columns")) is not None:
        columns = columns[kept]
        dates = dates.take(kept)

    def place(i: int) -> str:
        return f"column {columns[i] + 1}"

    index = parse_dates(dates, place, "", how.dayfirst, how.date_format, how.tz)
    series = names.texts
    fold = None
    rows = list(range(len(series)))
    if how.columns is not None:
        known = dict(zip(series, rows))
        if unknown := [name for name in how.columns if tidy(name) not in known]:
            raise ValueError(f"columns names {listing(unknown)}, but the series are {listing(series)}.")
        rows = [known[name] for name in dict.fromkeys(map(tidy, how.columns))]
    elif found := find_fold(series, index):
        rows, fold = found
        warn_of_fold(series, rows)
    if len(rows) < len(series) or rows != sorted(rows):
        body = body.take(np.array(rows))
    values = how.numbers(body, columns.tolist()).T
    return _frame(_Rows(index, values, None, dates, place), [series[i] for i in rows], fold, how.tz)


def _frame(rows: _Rows, names: list[str], fold: str | None, zone: tzinfo | None) -> pd.DataFrame:
    index = rows.index
    if fold:
        if rows.series is None:
            years = _wide(rows, names)
            index, values, _ = unfold(years.index, years.to_numpy(), fold)
            return pd.DataFrame(values, index, [_FOLDED_NAME])
        index, values, origins = unfold(index, rows.values, fold)
        return _long(rows.take(origins, index, values))

    clock = isinstance(index, pd.DatetimeIndex) and index.tz is None and not index.is_normalized
    if clock and zone is not None:
        index = localize(
            index, zone, None if rows.series is None else rows.series.codes, rows.values, rows.place
        )
        kept = np.flatnonzero(index.notna())
        rows = rows.take(kept, index[kept], rows.values[kept])
    frame = _wide(rows, names) if rows.series is None else _long(rows)
    if clock and zone is None:
        warn_of_skipped_hour(frame.index)
    return frame


def _repeat(rows: _Rows, cells: pd.Index, remedy: str) -> ValueError:
    row = int(cells.duplicated().argmax())
    first = int((cells == cells[row]).argmax())
    stamp = rows.index[row]
    timed = isinstance(stamp, pd.Timestamp) and stamp.tz is None and not rows.index.is_normalized
    if timed and (zone := zone_that_repeats(stamp)):
        remedy = f"set tz={zone!r}, or another time zone, if the clocks went back then"
    series = "" if rows.series is None else f" for {show(rows.series[row])}"
    return ValueError(
        f"{rows.place(row)} repeats the date {show(rows.dates[row])} of {rows.place(first)}{series}: "
        f"remove one of them, or {remedy}."
    )


def repeated_date(
    index: pd.Index, dates: Texts, series: Texts, place: Callable[[int], str], cells: pd.Index
) -> ValueError:
    """For a long file, whose `cells` number each pair of a date and a series."""
    rows = _Rows(index, np.empty(0), series, dates, place)
    return _repeat(rows, cells, "set series_column to every column that names the series")


def _wide(rows: _Rows, names: list[str]) -> pd.DataFrame:
    index = rows.index
    values = rows.values
    rising = index[1:] > index[:-1]
    if not rising.all() and index.has_duplicates:
        raise _repeat(rows, index, "set series_column if the file has a row for each date and series")
    if len(rising) and not rising.any():
        warn("The file has the newest date first, so its rows were reversed.")
        index = index[::-1]
        values = values[::-1]
    elif not rising.all():
        row = int((rising != (rising.mean() >= 0.5)).argmax()) + 1
        raise ValueError(
            f"{rows.place(row)} has {show(rows.dates[row])} after {show(rows.dates[row - 1])}, which is "
            "out of order: correct the date, or sort the rows."
        )
    return pd.DataFrame(values, index=index, columns=names, copy=False)


def _long(rows: _Rows) -> pd.DataFrame:
    assert rows.series is not None
    columns = rows.series.codes
    names = rows.series.texts
    dates = rows.index.unique().sort_values()
    check_memory(
        len(dates) * len(names),
        f"A panel of {len(dates):,} dates and {len(names):,} series",
        "Put the series on a common calendar, or check series_column.",
    )
    cells = dates.get_indexer(rows.index)
    cells *= len(names)
    cells += columns
    seen = np.zeros((len(dates), len(names)), dtype=bool)
    seen.ravel()[cells] = True
    counts = seen.sum(axis=0)
    if counts.sum() < len(cells):
        raise repeated_date(rows.index, rows.dates, rows.series, rows.place, pd.Index(cells))
    if counts.min() == 1 and counts.max() >= 5:
        lone = int(counts.argmin())
        place = rows.place(rows.series.first_row(lone))
        warn(f"The series {show(names[lone])} occurs only at {place}: check its spelling.")
    panel = np.full(seen.shape, np.nan)
    panel.ravel()[cells] = rows.values[:, 0]
    return pd.DataFrame(panel, index=dates.rename("date"), columns=names, copy=False)
