"""Seasonal cycles cut into slots, so that a pattern of any shape can be looked up by date."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssfactor.data.calendar import DAY, YEAR, Calendar, clock_seconds
from ssfactor.data.timetable import DAY_US

_LENGTHS = {"minute": 60.0, "hour": 3600.0, "day": DAY, "week": 7 * DAY, "month": YEAR / 12, "year": YEAR}
_MOST_SLOTS = 2016  # a week of five minutes; finer rows share a slot
_FEWEST_CYCLES = 1.95  # two, less the day or two by which 104 weeks fall short of two years
_MONTH_STARTS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])


@dataclass(frozen=True, eq=False)
class Cycle:
    name: str  # those of _LENGTHS follow the clock; any other counts rows
    period: float  # in rows
    count: int  # of the slots into which it is cut
    anchor: float  # the clock's seconds at the middle of a slot
    slots: np.ndarray  # those that training saw, in order: weekends and nights may have no rows

    @property
    def counts_rows(self) -> bool:
        return self.name not in _LENGTHS

    def positions(self, calendar: Calendar, index: pd.Index, first_row: int) -> np.ndarray:
        """Each row's place among `slots`. A slot that training did not see takes the one before it."""
        seen = np.searchsorted(self.slots, self._slot(calendar, index, first_row), side="right")
        return (seen - 1) % len(self.slots)

    def _slot(self, calendar: Calendar, index: pd.Index, first_row: int) -> np.ndarray:
        if self.counts_rows:
            share = (first_row + np.arange(len(index))) / self.period
        elif calendar.timetable is not None and (places := calendar.rows_in(self.name)):
            return calendar.timetable.places(self.name, index) * self.count // places
        elif self.name == "month":
            # The last day keeps one slot, however long its month.
            return np.where(index.day == index.days_in_month, 30, index.day - 1)
        elif self.name == "year" and calendar.by_months:
            return (index.month.to_numpy() - 1) * self.count // 12
        elif self.name == "year" and calendar.step <= DAY:
            month, day = index.month.to_numpy(), index.day.to_numpy()
            return _MONTH_STARTS[month - 1] + day - 1 - ((month == 2) & (day == 29))
        else:
            share = (clock_seconds(index) - self.anchor) / _LENGTHS[self.name]
        return np.floor(share * self.count + 0.5).astype(np.int64) % self.count


def counted_cycle(period: float) -> Cycle:
    count = min(round(period), _MOST_SLOTS)
    return Cycle(f"period{period:g}", period, count, 0.0, np.arange(count))


def natural_cycles(calendar: Calendar, index: pd.Index) -> tuple[Cycle, ...]:
    """The cycles of the clock that the sample both resolves and repeats, shortest first."""
    cycles = []
    for name, repeats in _repeats(calendar, index).items():
        if repeats >= _FEWEST_CYCLES:
            count = min(round(_LENGTHS[name] / calendar.step), 365 if name == "year" else _MOST_SLOTS)
            count = 31 if name == "month" else count
            count = min(calendar.rows_in(name), _MOST_SLOTS) or count
            # Weeks drift through the year, and it is the latest that must sit well in their slots.
            anchor = float(clock_seconds(index[-1:])[0])
            slots = np.unique(Cycle(name, 0, count, anchor, np.arange(count))._slot(calendar, index, 0))
            if len(slots) > 1:
                period = _period(calendar, name, len(slots), count) or len(index) / repeats
                cycles.append(Cycle(name, float(period), count, anchor, slots))
    return tuple(cycles)


def _period(calendar: Calendar, name: str, filled: int, count: int) -> float | None:
    """The rows in a cycle, if the calendar says. It equals the slots only where the two keep in step."""
    timetable = calendar.timetable
    if name == "week" and calendar.holidays:
        return None
    if timetable is None:
        return filled if name in ("week", "day") and count < _MOST_SLOTS else None
    if name == "day" and not timetable.like_days:
        return len(timetable.times) / len(np.unique(timetable.times // DAY_US))
    return count if name in ("minute", "hour") else calendar.rows_in(name) or None


def untested_cycles(calendar: Calendar, index: pd.Index) -> tuple[str, ...]:
    """The cycles that the rows could show, were there enough of them."""
    return tuple(name for name, repeats in _repeats(calendar, index).items() if repeats < _FEWEST_CYCLES)


def _repeats(calendar: Calendar, index: pd.Index) -> dict[str, float]:
    if calendar.kind == "integer":
        return {}
    first, last = clock_seconds(index[[0, -1]])
    return {
        name: (last - first + calendar.step) / length
        for name, length in _LENGTHS.items()
        if _resolves(calendar, name)
    }


def _resolves(calendar: Calendar, name: str) -> bool:
    length = _LENGTHS[name]
    if places := calendar.rows_in(name):
        return places > 1
    if calendar.timetable is not None and calendar.times and length < DAY:
        # A closure that cuts an hour short leaves the hour's pattern to the day's.
        return length > 1.9 * calendar.step and bool(
            (calendar.timetable.gaps % length == calendar.step).all()
        )
    return length > 1.9 * calendar.step and (name != "month" or calendar.step <= DAY)
