"""Which date follows which: frequencies, skipped periods and trading calendars."""

import datetime
import math
import re
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_memory, check_steps, listing, warn
from ssfactor.data.wall_clock import DAY_US, date_range, wall_times, weekly_numbers, weekly_range

DAY = 86_400.0
YEAR = 365.2425 * DAY
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
ROLL = pd.Timedelta(days=3)  # by which a weekend and a holiday can move a day of the month
_LAST_YEAR = 9999  # of Python's dates; those in nanoseconds end sooner


@dataclass(frozen=True)
class Calendar:
    """The time axis of a panel.

    On a strict calendar every row lies on a grid, and a skipped grid point is a missing row. On a loose
    one (trading days, irregular dates) each row is one step, and the grid only labels rows to come.

    `grid` alone says which date follows which. It runs pandas' offset, of whose dates only the set `days` of
    each month may be kept. Opening hours that no offset describes are set `times` of each week.
    """

    kind: str  # "integer", "period" or "datetime"
    step: float  # in seconds; for integers, in their own unit
    freq: str | None = None
    months: int = 0  # the same day of every so many months, for which pandas has no alias
    weekmask: str | None = None
    holidays: tuple[str, ...] = ()
    strict: bool = True
    patience: float | None = None  # on a loose calendar, a longer gap is not a holiday
    tz: str | None = None
    hours: tuple[str, ...] = ()  # of pandas' business hours, such as "09:00-17:00"
    times: tuple[int, ...] = ()  # of each week's rows, in microseconds from Monday at midnight
    days: tuple[int, ...] = ()  # of each month's rows; one beyond a month's end is its last
    # The object behind `tz`, which is not saved. pandas 2 cannot join dates whose zones differ only in kind.
    zone: Any = field(default=None, compare=False)

    @cached_property
    def offset(self) -> Any:
        """With the parameters that its alias drops."""
        if self.months:
            return pd.DateOffset(months=self.months)
        given: dict[str, Any] = {}
        if self.weekmask:
            given = {"weekmask": self.weekmask, "holidays": list(self.holidays)}
        if self.hours:
            given["start"], given["end"] = zip(*(span.split("-") for span in self.hours))
        offset = pd.tseries.frequencies.to_offset(self.freq or ("C" if given else "D"))
        return type(offset)(offset.n, **given) if given else offset

    @cached_property
    def times_of_week(self) -> np.ndarray:
        return np.array(self.times, dtype=np.int64)

    @cached_property
    def times_of_day(self) -> np.ndarray:
        """Those at which any day has a row."""
        return np.unique(self.times_of_week % DAY_US)

    @property
    def by_months(self) -> bool:
        """Whether rows are whole months apart, which no whole number of days is."""
        return self.step > 27 * DAY and self.step % DAY != 0

    @property
    def monthly(self) -> bool:
        return self.kind != "integer" and self.by_months and self.step < 32 * DAY

    @property
    def daily(self) -> bool:
        """Or finer."""
        return self.kind != "integer" and self.step <= DAY

    @property
    def hourly(self) -> bool:
        """Whether a day has eight rows or more."""
        return self.daily and self.step <= DAY / 8

    def rows_in(self, cycle: str) -> int:
        """The places into which set times or days divide a cycle; 0 if the clock alone does."""
        days = len(self.days)
        rows = {"day": len(self.times_of_day), "week": len(self.times), "month": days, "year": 12 * days}
        return rows.get(cycle, 0)

    def row_numbers(self, index: pd.Index) -> np.ndarray:
        """A running count of the set times or days. A row that is off them counts as the one before it."""
        if self.times:
            return weekly_numbers(self.times_of_week, wall_times(index))
        rolled = index.tz_localize(None) + ROLL
        passed = (days_to_go(rolled, self.days) <= 0).sum(axis=1)
        return rolled.to_period("M").asi8 * len(self.days) + passed - 1

    def describe(self) -> str:
        if self.kind == "integer":
            return "no dates"
        if self.weekmask and not self.freq:
            return f"trading days ({self.weekmask})" if self.times else "trading days"
        if self.days:
            return f"days {listing(self.days)} of each month"
        if self.times:
            return f"opening hours, {len(self.times)} rows a week"
        name = f"every {self.months} month(s)" if self.months else f"frequency {self.freq}"
        return name if self.strict else f"about {name}"

    def following(self, index: pd.Index, n: int) -> pd.Index:
        """The `n` labels after the end of `index`."""
        last = index[-1]
        if self.kind == "integer":
            step = int(self.step)
            return pd.RangeIndex(last + step, last + step * (n + 1), step, name=index.name)
        if last.year + n * self.step / YEAR <= _last_year(index) + 1:
            with suppress(pd.errors.OutOfBoundsDatetime, pd.errors.OutOfBoundsTimedelta, OverflowError):
                return self._next_dates(index, last, n)
        raise _out_of_reach(index, f"A period {n:,} steps after {last}")

    def _next_dates(self, index: pd.Index, last: Any, n: int) -> pd.Index:
        if self.kind == "period":
            ordinals = last.ordinal + last.freq.n * np.arange(1, n + 1)
            return pd.PeriodIndex.from_ordinals(ordinals, freq=last.freq, name=index.name)
        if not (self.times or self.days) and self.offset.is_on_offset(last):
            # Each new row asks for this, and counting is much quicker than searching the grid.
            dates = date_range(last, None, self.offset, index[-2:][0], periods=n + 1)[1:]
            if len(dates) == n:  # unless the clocks skip one
                return dates.rename(index.name)
        reach = np.timedelta64(math.ceil((n + 1.5) * self.step * 1e6), "us")
        while len(dates := self._after(index, last + reach)) < n:
            reach *= 2  # nights and weekends have no rows
        return dates[:n]

    def until(self, index: pd.Index, last: Any, what: str) -> pd.Index:
        """The labels after the end of `index`, up to `last`. `what` is the argument and its value."""
        if last <= index[-1]:
            return index[:0]
        check_steps((_position(last) - _position(index[-1])) / self.step, what)
        if self.kind != "integer" and last.year > _last_year(index):
            raise _out_of_reach(index, what)
        return self._after(index, last)

    def _after(self, index: pd.Index, last: Any) -> pd.Index:
        """The grid from the end of `index` to `last`."""
        end = index[-1]
        if self.kind == "datetime":
            last = last.as_unit(end.unit)
        grid = self.grid(end, last, index[-2:][0])
        if self.kind == "datetime" and not self.strict and self.rows_in("day") < 2:
            # A row just short of a grid point, such as the day before a holiday, stands for that point.
            end += pd.Timedelta(seconds=self.step / 2)
        return grid[(grid > end) & (grid <= last)].rename(index.name)

    def conform(self, index: pd.Index, name: str) -> pd.Index:
        """`index` in this calendar's kind of label, or an error that says what was expected."""
        if self.kind == "period" and index.inferred_type == "string":
            with suppress(ValueError):
                return pd.PeriodIndex(index, freq=self.freq)
        index = as_time_index(index, name)
        if self.kind == "period" and isinstance(index, pd.DatetimeIndex):
            return index.tz_localize(None).to_period(self.freq)
        if self.kind == "datetime" and isinstance(index, pd.DatetimeIndex):
            if (index.tz is None) != (self.tz is None):
                remedy = "Set tz when reading the file" if self.tz else "Write local times without an offset"
                raise ValueError(
                    f"{name} has time zone {index.tz}, but the model's dates have {self.tz}. "
                    f"{remedy}, or in Python make them agree with tz_localize."
                )
            return index if self.tz is None else _in_zone(index, self.zone or self.tz)
        whole_numbers = self.kind == "integer" and index.dtype.kind in "iu"
        if not whole_numbers and not (self.kind == "period" and getattr(index, "freqstr", None) == self.freq):
            expected = "whole numbers" if self.kind == "integer" else f"dates ({self.describe()})"
            raise ValueError(
                f"{name} is indexed by {index.dtype} ({listing(index[:2])}), but {expected} were expected. "
                "Give it an index like that of the model's data."
            )
        return index

    def span(self, label: Any, name: str) -> tuple[Any, Any]:
        """The first and last labels that a date covers, as `.loc` reads it: "2020-06" is all of June."""
        try:
            if self.kind == "integer":
                return int(label), int(label)
            first, last = self._periods(label) if self.kind == "period" else self._instants(label)
            if first is not pd.NaT:
                return first, last
        except (ValueError, TypeError, OverflowError):
            pass
        raise ValueError(
            f"{name}={label!r} is not a date of this data ({self.describe()}). Use a label of its index."
        )

    def _periods(self, label: Any) -> tuple[Any, Any]:
        period = _as_period(label)
        # Text such as "2020Q2" names the data's own quarter, which may be a fiscal one.
        if period is None or (isinstance(label, str) and period.freqstr[0] == str(self.freq)[0]):
            return (pd.Period(label, self.freq),) * 2
        return period.asfreq(self.freq, "start"), period.asfreq(self.freq, "end")

    def _instants(self, label: Any) -> tuple[Any, Any]:
        period = _as_period(label)
        if period is None or period.freqstr == "ns":
            first = last = pd.Timestamp(label)
        else:
            stated = pd.Timestamp(label).tz if isinstance(label, str) and ":" in label else None
            first, last = (_instant(period, side).tz_localize(stated) for side in ("start", "end"))
        zone = self.zone or self.tz
        if first.tz is not None:
            return first.tz_convert(zone), last.tz_convert(zone)
        # When the clocks change, an hour that comes twice is covered both times.
        return (
            first.tz_localize(zone, ambiguous=True, nonexistent="shift_forward"),
            last.tz_localize(zone, ambiguous=False, nonexistent="shift_backward"),
        )

    def complete(self, index: pd.Index, name: str) -> pd.Index:
        """The sorted `index` with its skipped periods put in."""
        if len(index) < 2:
            return index
        if not self.strict:
            return self._with_missing_rows(index)
        check_memory(
            100 * (_position(index[-1]) - _position(index[0])) / self.step,
            f"Filling the periods that {name} skips between {index[0]} and {index[-1]}",
            "Check its dates.",
        )
        grid = self.grid(index[0], index[-1]).rename(index.name)
        if grid.equals(index):
            return grid
        stray = index[~index.isin(grid)]
        if len(stray):
            expected = self.following(index[:1], 2)
            check_month_edges(expected.union(index), f"With the model's dates, {name} has")
            raise ValueError(
                f"{name} has dates off the calendar ({self.describe()}): {listing(stray, 3)}. "
                f"Expected dates such as {listing(expected)}."
            )
        return grid

    def first_row(self, index: pd.Index, known: pd.Series) -> int:
        """The number of the first row of `index`, given the numbers of the rows at some sorted dates.

        Only rows say which days were holidays, so a shared date settles it. Failing that, the nearest
        known row does, and the gap counts as it would if the later rows were appended to the earlier.
        """
        if len(shared := known.index.intersection(index)):
            return int(known.loc[shared[0]] - index.get_loc(shared[0]))
        dates = known.index.union(index)
        is_new = dates.isin(index)
        joins = np.flatnonzero(np.diff(is_new))
        t = joins[np.diff(positions(dates))[joins].argmin()]
        ends = dates[t : t + 2]
        between = self._after(ends[:1], ends[1]).difference(ends)
        steps = len(between) + 1
        if len(between) and not self.strict:
            steps = len(self._with_missing_rows(ends)) - 1
            warn(
                f"No row tells whether the days from {between[0]} until {ends[1]} were holidays, so the "
                f"season counts {steps - 1} row(s) there. Start endog at a date that these results hold."
            )
        if is_new[t]:
            return int(known.loc[ends[1]] - steps - index.get_loc(ends[0]))
        return int(known.loc[ends[0]] + steps - index.get_loc(ends[1]))

    def grid(self, first: Any, last: Any, other: Any = None) -> pd.Index:
        """The calendar's labels from one to the other. `last` or some `other` row shows their time of day."""
        if self.kind == "integer":
            return pd.RangeIndex(first, last + 1, int(self.step))
        if self.kind == "period":
            return pd.period_range(first, last, freq=self.freq)
        if self.times and not (self.freq or self.weekmask):
            return weekly_range(first, last, self.times_of_week, hourly=self.step <= 3600)
        dates = date_range(first, last, self.offset, other or last)
        return dates[(days_to_go(dates, self.days) == 0).any(axis=1)] if self.days else dates

    def _with_missing_rows(self, index: pd.Index) -> pd.Index:
        """`complete` for a loose calendar, on which a short gap is a holiday."""
        if self.patience is None:
            return index
        margin = pd.Timedelta(seconds=self.step / 2)
        full = index
        if self.rows_in("day") > 1:
            # A day may open late, close early or stay shut, but a row absent between two others is missing.
            grid = self.grid(index[0], index[-1])
            days = wall_times(index) // DAY_US
            after = index.searchsorted(grid)
            full = index.union(grid[days[after - 1] == days[after]])
        for t in np.flatnonzero(np.diff(positions(index)) > self.patience):
            grid = self.grid(index[t], index[t + 1])
            full = full.union(grid[(grid > index[t] + margin) & (grid < index[t + 1] - margin)])
        return full.rename(index.name)


def as_time_index(index: pd.Index, name: str) -> pd.Index:
    """An index of whole numbers, periods or timestamps."""
    if isinstance(index, pd.MultiIndex):
        raise ValueError(f"{name} has a MultiIndex on its rows. Use one row per date, as unstack gives.")
    if index.hasnans:
        raise ValueError(f"{name} has a missing date in row {int(np.argmax(index.isna()))}. Date or drop it.")
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) or index.dtype.kind in "iu":
        return index
    if index.dtype.kind == "f" and (index % 1 == 0).all():
        return index.astype("int64")
    if index.inferred_type in ("date", "datetime", "datetime64", "string"):
        try:
            return pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601"), name=index.name)
        except ValueError:
            pass
    raise ValueError(
        f"{name} is indexed by {listing(index[:3])}, which are neither dates nor whole numbers. "
        "Convert the index with pd.to_datetime, or drop it with reset_index(drop=True)."
    )


def check_order(index: pd.Index, name: str) -> None:
    if not index.is_unique:
        twice = index[index.duplicated()].unique()
        raise ValueError(f"{name} has duplicate dates: {listing(twice, 3)}. Keep one row for each date.")
    if not index.is_monotonic_increasing:
        t = int(np.argmax(index[1:] < index[:-1]))
        raise ValueError(
            f"{name} has unsorted dates: {index[t + 1]} comes after {index[t]}. Sort it with sort_index()."
        )


def check_month_edges(index: pd.Index, subject: str) -> None:
    """Refuse dates that name some months by their first day and others by their last."""
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 3 or index[1].day not in (1, 28, 29, 30, 31):
        return
    starts = index.day == 1
    ends = index.day == index.days_in_month
    mixed = starts.any() and ends.any() and (starts | ends).all()
    # The hours of the night on which a month ends are no such thing.
    if mixed and index.tz_localize(None).normalize().is_unique:
        before = np.where(starts, index.month - 1, index.month)
        alias = next(name for name, months in (("Y", 12), ("Q", 3), ("M", 1)) if not (before % months).any())
        raise ValueError(
            f"{subject} month starts, such as {index[starts][0].date()}, joined to month ends, such as "
            f"{index[ends][0].date()}. Date every table alike, or by periods: "
            f"table.groupby(table.index.to_period({alias!r})).first()."
        )


def _in_zone(index: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    converted = index.tz_convert(zone)
    return index if type(converted.tz) is type(index.tz) and converted.dtype == index.dtype else converted


def zone_name(tz: Any) -> str | None:
    """A name from which pandas can make the time zone again."""
    if tz is None:
        return None
    if shown := re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?(.+)'\)", repr(tz)):
        return f"dateutil/{shown[1]}"  # dateutil's zones tell their name in no other public way
    fixed = tz.utcoffset(None)
    return str(tz if fixed is None or hasattr(tz, "key") else datetime.timezone(fixed))


def period_starts(index: pd.PeriodIndex) -> pd.DatetimeIndex:
    """When each period begins, even in years that nanoseconds cannot count."""
    try:
        return index.to_timestamp()
    except pd.errors.OutOfBoundsDatetime:
        return pd.DatetimeIndex(index.asfreq("s", "start").asi8.astype("datetime64[s]"))


def _as_period(label: Any) -> Any:
    """The stretch of time that text or a period names; None for anything else."""
    period = pd.Period(label) if isinstance(label, str) else label
    return period if isinstance(period, pd.Period) else None


def _instant(period: pd.Period, side: str) -> pd.Timestamp:
    return pd.Timestamp(np.datetime64(period.asfreq("us", side).ordinal, "us"))


def _position(label: Any) -> float:
    """As `positions`, for one label."""
    if isinstance(label, pd.Period):
        label = _instant(label, "start")
    return float(label.timestamp() if isinstance(label, pd.Timestamp) else label)


def _last_year(index: pd.Index) -> int:
    """The last whole year that dates like these can reach."""
    return int(pd.Timestamp.max.year - 1) if getattr(index, "unit", None) == "ns" else _LAST_YEAR


def _out_of_reach(index: pd.Index, what: str) -> ValueError:
    return ValueError(
        f"{what} is too far ahead: these dates end with the year {_last_year(index)}. Ask for fewer steps."
    )


def days_to_go(index: pd.DatetimeIndex, days: Any) -> np.ndarray:
    """rows x `days`: from each date to those days of its month. One beyond the month's end is its last."""
    return (np.minimum.outer(days, index.days_in_month.to_numpy()) - index.day.to_numpy()).T


def positions(index: pd.Index) -> np.ndarray:
    """Seconds since 1970, or the integers themselves."""
    if isinstance(index, pd.PeriodIndex):
        index = period_starts(index)
    if isinstance(index, pd.DatetimeIndex):
        return index.asi8 / {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[index.unit]
    return index.to_numpy(dtype=float)


def clock_seconds(index: pd.Index) -> np.ndarray:
    """Seconds since 1970 by the local clock, which is what daily habits follow."""
    return positions(index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else index)
