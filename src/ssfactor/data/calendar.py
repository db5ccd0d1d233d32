"""Which date follows which: frequencies, skipped periods and trading calendars."""

import datetime
import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_memory, check_steps, listing, warn
from ssfactor.data.timetable import DAY_US, Timetable, wall_times
from ssfactor.data.wall_clock import date_range

DAY = 86_400.0
YEAR = 365.2425 * DAY
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_LAST_YEAR = 9999  # of Python's dates; those in nanoseconds end sooner


@dataclass(frozen=True)
class Calendar:
    """The time axis of a panel.

    On a strict calendar every row lies on a grid, and a skipped grid point is a missing row. On a loose
    one (trading days, irregular dates) each row is one step, and the grid only labels rows to come.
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
    times: tuple[int, ...] = ()  # these two are the timetable's
    days: tuple[int, ...] = ()
    # The object behind `tz`, which is not saved. pandas 2 cannot join dates whose zones differ only in kind.
    zone: Any = field(default=None, compare=False)

    @cached_property
    def timetable(self) -> Timetable | None:
        """It places the rows in their seasons and, where pandas has no offset, it dates them too."""
        return Timetable.of(self.times, self.days) if self.times or self.days else None

    @cached_property
    def offset(self) -> Any:
        timetable = self.timetable
        if self.months:
            return pd.DateOffset(months=self.months)
        if not (self.freq or self.weekmask):
            return timetable
        # An alias drops these parameters.
        given: dict[str, Any] = (
            {"weekmask": self.weekmask, "holidays": list(self.holidays)} if self.weekmask else {}
        )
        if self.hours:
            given["start"], given["end"] = zip(*(span.split("-") for span in self.hours))
        offset = pd.tseries.frequencies.to_offset(self.freq or "C")
        return type(offset)(offset.n, **given) if given else offset

    @property
    def by_months(self) -> bool:
        """Whether rows are whole months apart, which no whole number of days is."""
        return self.step > 27 * DAY and self.step % DAY != 0

    def rows_in(self, cycle: str) -> int:
        """The places into which the timetable divides a cycle; 0 if the clock alone does."""
        return 0 if self.timetable is None else self.timetable.rows_in(cycle)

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
        what = f"A period {n:,} steps after {last}"
        self._check_reach(index, last.year + n * self.step / YEAR, what)
        if self.kind == "period":
            ordinals = last.ordinal + last.freq.n * np.arange(1, n + 1)
            return pd.PeriodIndex.from_ordinals(ordinals, freq=last.freq, name=index.name)
        try:
            if isinstance(self.offset, Timetable):
                grid = self.offset.following(last, n + (not self.strict))
                return self._after(grid, last)[:n].rename(index.name)
            grid = date_range(last, self.offset, index[-2:][0], periods=n + 1 + (not self.strict)).rename(
                index.name
            )
        except (pd.errors.OutOfBoundsDatetime, pd.errors.OutOfBoundsTimedelta, OverflowError):
            raise _out_of_reach(index, what) from None
        return grid[1:] if self.strict else self._after(grid, last)[:n]

    def until(self, index: pd.Index, last: Any, what: str) -> pd.Index:
        """The labels after the end of `index`, up to `last`. `what` is the argument and its value."""
        end = index[-1]
        if last <= end:
            return index[:0]
        if self.kind == "integer":
            check_steps((last - end) // int(self.step), what)
        else:
            check_steps((_seconds(last) - _seconds(end)) / self.step, what)
            self._check_reach(index, last.year + 1, what)
        grid = self.grid(end, last.as_unit(end.unit) if self.kind == "datetime" else last, index[-2:][0])
        return self._after(grid[grid <= last], end).rename(index.name)

    def _after(self, grid: pd.Index, label: Any) -> pd.Index:
        if self.strict or self.kind != "datetime" or self._has_hours:
            return grid[grid > label]
        # A row just short of a grid point, such as the day before a holiday, stands for that point.
        return grid[grid > label + pd.Timedelta(seconds=self.step / 2)]

    @property
    def _has_hours(self) -> bool:
        return self.rows_in("day") > 1

    def _check_reach(self, index: pd.Index, year: float, what: str) -> None:
        if year > _last_year(index) + 1:
            raise _out_of_reach(index, what)

    def conform(self, index: pd.Index, name: str) -> pd.Index:
        """`index` in this calendar's kind of label, or an error that says what was expected."""
        if self.kind == "period" and index.inferred_type == "string":
            try:
                return pd.PeriodIndex(index, freq=self.freq)
            except ValueError:
                pass
        index = as_time_index(index, name)
        if self.kind == "period" and isinstance(index, pd.DatetimeIndex):
            return index.tz_localize(None).to_period(self.freq)
        if self.kind == "datetime" and isinstance(index, pd.DatetimeIndex):
            if (index.tz is None) != (self.tz is None):
                raise ValueError(
                    f"{name} has time zone {index.tz}, but the model's dates have {self.tz}. "
                    "Make them agree with tz_localize."
                )
            return index if self.tz is None else _in_zone(index, self.zone or self.tz)
        if _kind(index) != self.kind or (self.kind == "period" and index.freqstr != self.freq):
            expected = {"integer": "whole numbers"}.get(self.kind, f"dates ({self.describe()})")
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

    def parse(self, label: Any, name: str) -> Any:
        """The first label that a date covers."""
        return self.span(label, name)[0]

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
            return self._bridge(index)
        span = positions(index[[0, -1]])
        check_memory(
            100 * (span[1] - span[0]) / self.step,
            f"Filling the periods that {name} skips between {index[0]} and {index[-1]}",
            "Check its dates.",
        )
        grid = self.grid(index[0], index[-1]).rename(index.name)
        if len(grid) == len(index) and grid.equals(index):
            return grid
        stray = index[~index.isin(grid)]
        if len(stray):
            check_month_edges(
                self.following(index[:1], 2).union(index), f"With the model's dates, {name} has"
            )
            raise ValueError(
                f"{name} has dates off the calendar ({self.describe()}): {listing(stray, 3)}. "
                f"Expected dates such as {listing(self.following(index[:1], 2))}."
            )
        return grid

    def first_row(self, index: pd.Index, known: pd.Series) -> int:
        """The number of the first row of `index`, given the numbers of the rows at some sorted dates.

        Only rows say which days were holidays, so a shared date settles it. Failing that, the nearest
        known row does, and the gap counts as it would if the later rows were appended to the earlier.
        """
        shared = np.flatnonzero(index.isin(known.index))
        if len(shared):
            return int(known.loc[index[shared[0]]] - shared[0])
        at = int((known.index < index[0]).sum())
        links = []
        if at:
            ends = known.index[[at - 1]].append(index[:1])
            links.append((ends, known.iloc[at - 1], 1))
        if at < len(known):
            row = int((index < known.index[at]).sum()) - 1
            links.append((index[[row]].append(known.index[[at]]), known.iloc[at] - row, -1))
        ends, number, direction = min(links, key=lambda link: np.diff(positions(link[0]))[0])
        skipped = int(((grid := self._after(self.grid(*ends), ends[0])) < ends[1]).sum())
        if not self.strict and skipped:
            skipped = len(self._bridge(ends)) - 2
            warn(
                f"No row tells whether the days from {grid[0]} until {ends[1]} were holidays, so the season "
                f"counts {skipped} row(s) there. Start endog at a date that these results hold."
            )
        return int(number + direction * (skipped + 1))

    def grid(self, first: Any, last: Any, other: Any = None) -> pd.Index:
        """The calendar's labels from one to the other. `last` or some `other` row shows their time of day."""
        if self.kind == "integer":
            return pd.RangeIndex(first, last + 1, int(self.step))
        if self.kind == "period":
            return pd.period_range(first, last, freq=self.freq)
        if isinstance(self.offset, Timetable):
            return self.offset.between(first, last)
        return date_range(first, self.offset, other or last, end=last)

    def _bridge(self, index: pd.Index) -> pd.Index:
        if self.patience is None:
            return index
        margin = pd.Timedelta(seconds=self.step / 2)
        full = index
        if self._has_hours:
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
    # The hours of the night on which a month ends are no such thing.
    if (
        starts.any()
        and ends.any()
        and (starts | ends).all()
        and index.tz_localize(None).normalize().is_unique
    ):
        before = np.where(starts, index.month - 1, index.month)
        alias = "Y" if not (before % 12).any() else "M" if (before % 3).any() else "Q"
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


def _seconds(label: Any) -> float:
    return float((_instant(label, "start") if isinstance(label, pd.Period) else label).timestamp())


def _last_year(index: pd.Index) -> int:
    """The last whole year that dates like these can reach."""
    return int(pd.Timestamp.max.year - 1) if getattr(index, "unit", None) == "ns" else _LAST_YEAR


def _out_of_reach(index: pd.Index, what: str) -> ValueError:
    return ValueError(
        f"{what} is too far ahead: these dates end with the year {_last_year(index)}. Ask for fewer steps."
    )


def _kind(index: pd.Index) -> str:
    if isinstance(index, pd.PeriodIndex):
        return "period"
    return "datetime" if isinstance(index, pd.DatetimeIndex) else "integer"


def positions(index: pd.Index) -> np.ndarray:
    """Seconds since 1970, or the integers themselves."""
    if isinstance(index, pd.PeriodIndex):
        index = period_starts(index)
    if isinstance(index, pd.DatetimeIndex):
        return index.asi8 / {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[index.unit]
    return index.to_numpy(dtype=float)


def clock_seconds(index: pd.Index) -> np.ndarray:
    """Seconds since 1970 by the local clock, which is what daily habits follow."""
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        index = index.tz_localize(None)
    return positions(index)
