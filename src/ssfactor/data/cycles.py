"""Sharp seasons: slots of a cycle, in which a pattern of any shape is looked up by date."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pandas as pd

from ssfactor.data.calendar import DAY, Calendar, clock_seconds
from ssfactor.data.phases import LENGTHS, phase, repeats
from ssfactor.data.timetable import DAY_US

_MOST_SLOTS = 2016  # a week of five minutes; finer rows share a slot
_FEWEST_CYCLES = 1.4  # the part that repeats must show that a pattern is no chance


@dataclass(frozen=True, eq=False)
class Cycle:
    """A seasonal cycle whose phase is cut into slots."""

    name: str  # those of LENGTHS follow the clock; any other counts rows
    period: float  # in rows
    count: int  # of the slots into which it is cut
    anchor: float  # the clock's seconds at the middle of a slot
    # Those that training saw, in order: weekends and nights may have no rows.
    slots: Annotated[np.ndarray, "slots", int]

    @property
    def counts_rows(self) -> bool:
        return self.name not in LENGTHS

    def positions(self, calendar: Calendar, index: pd.Index, first_row: int) -> np.ndarray:
        """Each row's place among `slots`. A slot that training did not see takes the one before it."""
        seen = np.searchsorted(self.slots, self._slot(calendar, index, first_row), side="right")
        return (seen - 1) % len(self.slots)

    def _slot(self, calendar: Calendar, index: pd.Index, first_row: int) -> np.ndarray:
        place, length, numbered = phase(self.name, self.period, calendar, index, first_row, by_date=True)
        if numbered:
            return place * self.count // int(length)
        return (
            np.floor((place - self.anchor % length) / length * self.count + 0.5).astype(np.int64) % self.count
        )


def counted_cycle(period: float) -> Cycle:
    count = min(round(period), _MOST_SLOTS)
    return Cycle(f"period{period:g}", period, count, 0.0, np.arange(count))


def natural_cycles(calendar: Calendar, index: pd.Index) -> tuple[Cycle, ...]:
    """The cycles of the clock that the sample both resolves and repeats, shortest first."""
    cycles = []
    for name, times in _repeats(calendar, index).items():
        if times >= _FEWEST_CYCLES:
            count = min(round(LENGTHS[name] / calendar.step), 365 if name == "year" else _MOST_SLOTS)
            count = 31 if name == "month" else count
            count = min(calendar.rows_in(name), _MOST_SLOTS) or count
            # Weeks drift through the year, and it is the latest that must sit well in their slots.
            anchor = float(clock_seconds(index[-1:])[0])
            slots = np.unique(Cycle(name, 0, count, anchor, np.arange(count))._slot(calendar, index, 0))
            period = _period(calendar, name, len(slots), count) or len(index) / times
            if len(slots) > 1 and period > 1.5:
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
    return tuple(name for name, times in _repeats(calendar, index).items() if times < _FEWEST_CYCLES)


def _repeats(calendar: Calendar, index: pd.Index) -> dict[str, float]:
    names = [] if calendar.kind == "integer" else [name for name in LENGTHS if _resolves(calendar, name)]
    return {name: repeats(name, calendar, index) for name in names}


def _resolves(calendar: Calendar, name: str) -> bool:
    length = LENGTHS[name]
    if places := calendar.rows_in(name):
        return places > 1
    if calendar.timetable is not None and calendar.times and length < DAY:
        # A closure that cuts an hour short leaves the hour's pattern to the day's.
        return length > 1.9 * calendar.step and bool(
            (calendar.timetable.gaps % length == calendar.step).all()
        )
    return length > 1.9 * calendar.step and (name != "month" or calendar.step <= DAY)
