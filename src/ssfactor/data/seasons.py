"""Seasonal cycles of a calendar, and their sine and cosine terms."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssfactor.data.calendar import DAY, YEAR, Calendar, clock_seconds

_LENGTHS = {"day": DAY, "week": 7 * DAY, "year": YEAR}
_MOST_HARMONICS = 12
_FEWEST_CYCLES = 2.5


@dataclass(frozen=True)
class Season:
    name: str  # "day", "week" or "year" follow the clock; any other counts rows
    period: float  # in rows
    harmonics: tuple[int, ...]

    @property
    def counts_rows(self) -> bool:
        return self.name not in _LENGTHS

    def columns(self) -> list[tuple[str, int]]:
        """At half the period the sine is zero everywhere, so it is left out."""
        waves = [(wave, k) for k in self.harmonics for wave in ("cos", "sin")]
        return [(w, k) for w, k in waves if w == "cos" or abs(2 * k - self.period) > 1e-9]

    def names(self) -> list[str]:
        return [f"{self.name}.{wave}{k}" for wave, k in self.columns()]

    def terms(self, calendar: Calendar, index: pd.Index, first_row: int) -> np.ndarray:
        """The terms at `index`, whose first label is row `first_row` of the training sample."""
        angle = 2 * np.pi * self._phase(calendar, index, first_row)
        waves = [np.cos(k * angle) if wave == "cos" else np.sin(k * angle) for wave, k in self.columns()]
        return np.column_stack(waves) if waves else np.empty((len(index), 0))

    def _phase(self, calendar: Calendar, index: pd.Index, first_row: int) -> np.ndarray:
        if calendar.timetable is not None and (places := calendar.rows_in(self.name)):
            return calendar.timetable.places(self.name, index) / places
        if self.name == "year" and calendar.by_months:
            months = round(12 / self.period)
            return (index.month.to_numpy() - 1) // months / self.period
        if self.name == "week" and self.period < 7 and calendar.step == DAY:
            return index.day_of_week.to_numpy() / self.period
        if self.counts_rows:
            return (first_row + np.arange(len(index))) % self.period / self.period
        return clock_seconds(index) % _LENGTHS[self.name] / _LENGTHS[self.name]


def counted_season(period: float) -> Season:
    return _season(f"period{period:g}", period)


def natural_seasons(calendar: Calendar, index: pd.Index) -> tuple[Season, ...]:
    """The daily, weekly and yearly cycles that the sample both resolves and repeats."""
    if calendar.kind == "integer":
        return ()
    seconds = clock_seconds(index)
    span = seconds[-1] - seconds[0] + calendar.step
    seasons: list[Season] = []
    for name, length in _LENGTHS.items():
        # Counting rows allows for weekends and nights without data.
        period = length / calendar.step
        if calendar.times and name == "year":
            period = len(calendar.times) * YEAR / _LENGTHS["week"]
        if places := calendar.rows_in(name):
            period = places
        elif calendar.step <= DAY and period > 1.9 and name != "year" and span >= _FEWEST_CYCLES * length:
            cycles = np.unique((seconds + 3 * DAY) // length, return_counts=True)[1]  # weeks from Monday
            period = float(np.median(cycles[1:-1]))
        if period > 1.9 and span >= _FEWEST_CYCLES * length:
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
