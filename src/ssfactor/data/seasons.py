"""Smooth seasons: sine and cosine terms of a regression."""

from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd

from ssfactor.data.calendar import DAY, YEAR, Calendar, clock_seconds
from ssfactor.data.timetable import DAY_US

# In seconds. A cycle of any other name counts rows.
LENGTHS = {"minute": 60.0, "hour": 3600.0, "day": DAY, "week": 7 * DAY, "month": YEAR / 12, "year": YEAR}
_MONTH_STARTS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])


class Phase(NamedTuple):
    """Each row's place in a cycle."""

    place: np.ndarray  # of each row, from zero to below `length`
    length: float
    numbered: bool  # whether places are whole, like the months of a year, and not a running time


def phase(
    name: str, period: float, calendar: Calendar, index: pd.Index, first_row: int, *, by_date: bool
) -> Phase:
    """For a cycle of `period` rows. `index` starts at row `first_row` of the training sample.

    Smooth terms need even steps. A sharp pattern goes `by_date`, so that the 1st or Christmas keeps its place
    whatever the length of the month or the year.
    """
    if name not in LENGTHS:
        return Phase((first_row + np.arange(len(index))) % period, period, False)
    if calendar.timetable is not None and (places := calendar.rows_in(name)):
        return Phase(calendar.timetable.places(name, index), places, True)
    if name == "year" and calendar.by_months:
        return Phase(index.month.to_numpy() - 1, 12, True)
    if by_date and name == "month":
        return Phase(np.where(index.day == index.days_in_month, 30, index.day - 1), 31, True)
    if by_date and name == "year" and calendar.step <= DAY:
        month = index.month.to_numpy()
        day = index.day.to_numpy()
        return Phase(_MONTH_STARTS[month - 1] + day - 1 - ((month == 2) & (day == 29)), 365, True)
    if not by_date and name == "week" and period < 7 and calendar.step == DAY:  # without its weekend
        return Phase(index.day_of_week.to_numpy(), period, True)
    return Phase(clock_seconds(index) % LENGTHS[name], LENGTHS[name], False)


def repeats(name: str, calendar: Calendar, index: pd.Index) -> float:
    """How many times the rows run through a cycle. A pause longer than the cycle counts as one step."""
    gaps = np.diff(clock_seconds(index))
    return float(np.where(gaps > LENGTHS[name], calendar.step, gaps).sum() + calendar.step) / LENGTHS[name]


_MOST_HARMONICS = 12
_FEWEST_SMOOTH = 2.5


@dataclass(frozen=True)
class Season:
    """A smooth seasonal cycle, as sines and cosines of its phase."""

    name: str  # "day", "week" or "year" follow the clock; any other counts rows
    period: float  # in rows
    harmonics: tuple[int, ...]

    @property
    def counts_rows(self) -> bool:
        return self.name not in LENGTHS

    def columns(self) -> list[tuple[str, int]]:
        """At half the period the sine is zero everywhere, so it is left out."""
        waves = [(wave, k) for k in self.harmonics for wave in ("cos", "sin")]
        return [(w, k) for w, k in waves if w == "cos" or abs(2 * k - self.period) > 1e-9]

    def names(self) -> list[str]:
        return [f"{self.name}.{wave}{k}" for wave, k in self.columns()]

    def terms(self, calendar: Calendar, index: pd.Index, first_row: int) -> np.ndarray:
        """The terms at `index`, whose first label is row `first_row` of the training sample."""
        place, length, numbered = phase(self.name, self.period, calendar, index, first_row, by_date=False)
        # A quarter has one angle, whichever of its months dates it.
        angle = (
            2 * np.pi * (place // round(length / self.period) / self.period if numbered else place / length)
        )
        waves = [np.cos(k * angle) if wave == "cos" else np.sin(k * angle) for wave, k in self.columns()]
        return np.column_stack(waves) if waves else np.empty((len(index), 0))


def counted_season(period: float) -> Season:
    return _season(f"period{period:g}", period)


def natural_seasons(calendar: Calendar, index: pd.Index) -> tuple[Season, ...]:
    """The daily, weekly and yearly cycles that the sample both resolves and repeats."""
    if calendar.kind == "integer":
        return ()
    seconds = clock_seconds(index)
    seasons: list[Season] = []
    for name in ("day", "week", "year"):
        if repeats(name, calendar, index) < _FEWEST_SMOOTH:
            continue
        length = LENGTHS[name]
        # Counting rows allows for weekends and nights without data.
        period = length / calendar.step
        if calendar.times and name == "year":
            period = len(calendar.times) * YEAR / LENGTHS["week"]
        if places := calendar.rows_in(name):
            period = places
        elif calendar.step <= DAY and period > 1.9 and name != "year":
            cycles = np.unique((seconds + 3 * DAY) // length, return_counts=True)[1]  # weeks from Monday
            period = float(np.median(cycles[1:-1]))
        if period > 1.9:
            whole = round(period) if abs(period - round(period)) < 1e-6 else period
            season = _season(name, whole)
            if name == "week" and calendar.step < DAY:
                season = Season(name, whole, _beyond_the_day(calendar, period))
            if season.harmonics:
                seasons.append(season)
    if calendar.days and calendar.strict and not seasons:
        return (counted_season(len(calendar.days)),)  # the month's, which a year's harmonics would hold
    return tuple(seasons)


def _beyond_the_day(calendar: Calendar, period: float) -> tuple[int, ...]:
    """The harmonics of the week that let days differ in shape. With n like days, each nth is the day's."""
    days = 7 if calendar.timetable is None else calendar.timetable.like_days
    free = period if days else period - calendar.rows_in("day")
    most = min(int(free // 2), 2 * _MOST_HARMONICS)
    return tuple(k for k in range(1, most + 1) if not days or k % days)


def _season(name: str, period: float) -> Season:
    return Season(name, period, tuple(range(1, min(int(period // 2), _MOST_HARMONICS) + 1)))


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
