"""Smooth seasons: sine and cosine terms of a regression."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssfactor.data.calendar import DAY, YEAR, Calendar, clock_seconds
from ssfactor.data.phases import LENGTHS, phase, repeats

_MOST_HARMONICS = 12
_FEWEST_CYCLES = 2.5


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
        if repeats(name, calendar, index) < _FEWEST_CYCLES:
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
