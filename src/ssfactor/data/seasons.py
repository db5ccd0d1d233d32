"""Seasons, from a date's phase: where it lies in a cycle such as the week.

A smooth `Season` is sines and cosines of the phase, and a sharp `Cycle` cuts it into slots.
"""

from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd

from ssfactor.data.calendar import DAY, YEAR, Calendar, clock_seconds
from ssfactor.data.wall_clock import DAY_US, wall_times, weekly_gaps

# In seconds. A cycle of any other name counts rows.
LENGTHS = {"minute": 60.0, "hour": 3600.0, "day": DAY, "week": 7 * DAY, "month": YEAR / 12, "year": YEAR}
_MOST_HARMONICS = 12
_MOST_SLOTS = 2016  # a week of five minutes; finer rows share a slot
_FEWEST_ROWS = 1.9  # in a cycle, allowing for unequal steps
_FEWEST_SMOOTH = 2.5  # cycles in the sample
_FEWEST_SHARP = 1.4  # the part that repeats must show that a pattern is no chance


class Phase(NamedTuple):
    """Each row's place in a cycle."""

    place: np.ndarray  # from zero to below `length`
    length: float
    numbered: bool  # whether places are whole, like the months of a year, and not a running time


@dataclass(frozen=True, eq=False)
class Periodic:
    """Something that repeats."""

    name: str  # those of LENGTHS follow the clock; any other counts rows
    period: float  # in rows

    @property
    def counts_rows(self) -> bool:
        return self.name not in LENGTHS

    def phase(self, calendar: Calendar, index: pd.Index, first_row: int, *, by_date: bool) -> Phase:
        """`index` starts at row `first_row` of the training sample.

        Smooth terms need even steps. A sharp pattern goes `by_date`, so that the 1st or Christmas keeps its
        place whatever the length of the month or the year.
        """
        name = self.name
        if self.counts_rows:
            return Phase((first_row + np.arange(len(index))) % self.period, self.period, False)
        places = calendar.rows_in(name)
        if places and name == "day":
            passed = np.searchsorted(calendar.times_of_day, wall_times(index) % DAY_US, "right")
            return Phase((passed - 1) % places, places, True)
        if places:
            return Phase(calendar.row_numbers(index) % places, places, True)
        if name == "year" and calendar.by_months:
            return Phase(index.month.to_numpy() - 1, 12, True)
        if by_date and name == "month":
            return Phase(np.where(index.day == index.days_in_month, 30, index.day - 1), 31, True)
        if by_date and name == "year" and calendar.step <= DAY:
            day = index.day_of_year.to_numpy() - 1
            return Phase(day - (index.is_leap_year & (day >= 59)), 365, True)  # 29 February is the 28th
        if not by_date and name == "week" and self.period < 7 and calendar.step == DAY:  # without its weekend
            return Phase(index.day_of_week.to_numpy(), self.period, True)
        return Phase(clock_seconds(index) % LENGTHS[name], LENGTHS[name], False)


@dataclass(frozen=True)
class Season(Periodic):
    """A smooth season, as sines and cosines of its phase."""

    harmonics: tuple[int, ...]

    def columns(self) -> list[tuple[str, int]]:
        """At half the period the sine is zero everywhere, so it is left out."""
        return [
            (wave, k)
            for k in self.harmonics
            for wave in ("cos", "sin")
            if wave == "cos" or abs(2 * k - self.period) > 1e-9
        ]

    def names(self) -> list[str]:
        return [f"{self.name}.{wave}{k}" for wave, k in self.columns()]

    def terms(self, calendar: Calendar, index: pd.Index, first_row: int) -> np.ndarray:
        """The terms at `index`, whose first label is row `first_row` of the training sample."""
        place, length, numbered = self.phase(calendar, index, first_row, by_date=False)
        # A quarter has one angle, whichever of its months dates it.
        turns = place // round(length / self.period) / self.period if numbered else place / length
        angle = 2 * np.pi * turns
        waves = [np.cos(k * angle) if wave == "cos" else np.sin(k * angle) for wave, k in self.columns()]
        return np.column_stack(waves) if waves else np.empty((len(index), 0))


@dataclass(frozen=True, eq=False)
class Cycle(Periodic):
    """A sharp season: its phase is cut into slots, in which a pattern of any shape is looked up."""

    count: int  # of the slots into which it is cut
    anchor: float  # the clock's seconds at the middle of a slot
    # Those that training saw, in order: weekends and nights may have no rows.
    slots: Annotated[np.ndarray, "slots", int]

    def positions(self, calendar: Calendar, index: pd.Index, first_row: int) -> np.ndarray:
        """Each row's place among `slots`. A slot that training did not see takes the one before it."""
        place, length, numbered = self.phase(calendar, index, first_row, by_date=True)
        if numbered:
            slot = place * self.count // length
        else:
            slot = np.floor((place - self.anchor % length) / length * self.count + 0.5) % self.count
        return (np.searchsorted(self.slots, slot, side="right") - 1) % len(self.slots)


def repeats(name: str, calendar: Calendar, index: pd.Index) -> float:
    """How many times the rows run through a cycle. A pause longer than the cycle counts as one step."""
    gaps = np.diff(clock_seconds(index))
    return float(np.where(gaps > LENGTHS[name], calendar.step, gaps).sum() + calendar.step) / LENGTHS[name]


def counted_season(period: float) -> Season:
    return Season(f"period{period:g}", period, _harmonics(period, _MOST_HARMONICS))


def counted_cycle(period: float) -> Cycle:
    count = min(round(period), _MOST_SLOTS)
    return Cycle(f"period{period:g}", period, count, 0.0, np.arange(count))


def natural_seasons(calendar: Calendar, index: pd.Index) -> tuple[Season, ...]:
    """The daily, weekly and yearly cycles that the sample both resolves and repeats."""
    seasons = []
    for name in ("day", "week", "year"):
        if calendar.kind == "integer" or repeats(name, calendar, index) < _FEWEST_SMOOTH:
            continue
        period = _smooth_period(name, calendar, index)
        harmonics = _harmonics(period, _MOST_HARMONICS)
        if name == "week" and calendar.step < DAY:
            harmonics = _beyond_the_day(calendar, period)
        if harmonics:
            whole = round(period) if abs(period - round(period)) < 1e-6 else period
            seasons.append(Season(name, whole, harmonics))
    if calendar.days and calendar.strict and not seasons:
        return (counted_season(len(calendar.days)),)  # the month's, which a year's harmonics would hold
    return tuple(seasons)


def _smooth_period(name: str, calendar: Calendar, index: pd.Index) -> float:
    """The rows in a cycle."""
    if places := calendar.rows_in(name):
        return places
    if calendar.times:
        return len(calendar.times) * YEAR / LENGTHS["week"]
    period = LENGTHS[name] / calendar.step
    if name == "year" or calendar.step > DAY or period <= _FEWEST_ROWS:
        return period
    # Counting rows allows for weekends and nights without data. Weeks start on Monday.
    rows = np.unique((clock_seconds(index) + 3 * DAY) // LENGTHS[name], return_counts=True)[1]
    return float(np.median(rows[1:-1]))


def _harmonics(period: float, most: int) -> tuple[int, ...]:
    """Those that so many rows can show. The slack is for rounding."""
    return tuple(range(1, min(int(period / 2 + 1e-7), most) + 1))


def _beyond_the_day(calendar: Calendar, period: float) -> tuple[int, ...]:
    """The harmonics of the week that let days differ in shape. With n like days, each nth is the day's."""
    if days := _like_days(calendar):
        return tuple(k for k in _harmonics(period, 2 * _MOST_HARMONICS) if k % days)
    return _harmonics(period - calendar.rows_in("day"), 2 * _MOST_HARMONICS)


def _like_days(calendar: Calendar) -> int:
    """How many days a week has, if all have rows at the same times; otherwise 0."""
    if not calendar.times:
        return 7
    days = len(calendar.times) // calendar.rows_in("day")
    hours = calendar.times_of_week % DAY_US
    return days if np.array_equal(hours, np.tile(hours[: calendar.rows_in("day")], days)) else 0


def natural_cycles(calendar: Calendar, index: pd.Index) -> tuple[Cycle, ...]:
    """The cycles of the clock that the sample both resolves and repeats, shortest first."""
    cycles = []
    for name, times in _resolved_repeats(calendar, index).items():
        if times < _FEWEST_SHARP:
            continue
        by_clock = min(round(LENGTHS[name] / calendar.step), 365 if name == "year" else _MOST_SLOTS)
        count = min(calendar.rows_in(name), _MOST_SLOTS) or (31 if name == "month" else by_clock)
        # Weeks drift through the year, and it is the latest that must sit well in their slots.
        anchor = float(clock_seconds(index[-1:])[0])
        slots = np.unique(Cycle(name, 0, count, anchor, np.arange(count)).positions(calendar, index, 0))
        period = _sharp_period(name, calendar, len(slots), count) or len(index) / times
        if len(slots) > 1 and period > 1.5:
            cycles.append(Cycle(name, float(period), count, anchor, slots))
    return tuple(cycles)


def untested_cycles(calendar: Calendar, index: pd.Index) -> tuple[str, ...]:
    """The cycles that the rows could show, were there enough of them."""
    return tuple(name for name, times in _resolved_repeats(calendar, index).items() if times < _FEWEST_SHARP)


def _sharp_period(name: str, calendar: Calendar, filled: int, count: int) -> float:
    """The rows in a cycle, or 0 if the calendar does not say. It equals the slots where they keep in step."""
    if name == "week" and calendar.holidays:
        return 0
    if not (calendar.times or calendar.days):
        return filled if name in ("week", "day") and count < _MOST_SLOTS else 0
    if name == "day" and not _like_days(calendar):
        return len(calendar.times) / len(np.unique(calendar.times_of_week // DAY_US))
    return count if name in ("minute", "hour") else calendar.rows_in(name)


def _resolved_repeats(calendar: Calendar, index: pd.Index) -> dict[str, float]:
    return {name: repeats(name, calendar, index) for name in LENGTHS if _resolves(calendar, name)}


def _resolves(calendar: Calendar, name: str) -> bool:
    if places := calendar.rows_in(name):
        return places > 1
    length = LENGTHS[name]
    if calendar.kind == "integer" or length <= _FEWEST_ROWS * calendar.step:
        return False
    if calendar.times and length < DAY:
        # A closure that cuts an hour short leaves the hour's pattern to the day's.
        return bool((weekly_gaps(calendar.times_of_week) % length == calendar.step).all())
    return name != "month" or calendar.step <= DAY
