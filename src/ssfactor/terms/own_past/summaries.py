"""What a series' own past says of a later row: the regressors of equation (15) in docs/model.md."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ssfactor._utils.arrays import zero_filled
from ssfactor.data.calendar import clock_seconds
from ssfactor.data.seasons import LENGTHS

BASE_CYCLES = 5  # whose median in a slot is the base
LONG_CYCLES = 12
MOST_YEARS = 4
WEEKS = 52  # in a year that keeps its weekdays
DAYS = 7
SHORT_WINDOW = 3  # rows
WINDOW_ROWS = 24  # evenly spread over a window, which stand for all of it
MOST_PROPORTION = 4.0


@dataclass(frozen=True)
class Lengths:
    """In rows."""

    day: int  # 1 unless rows are finer
    cycle: int  # the week, or in a short sample the day
    year: int
    years: int  # how many to look back

    @classmethod
    def of(cls, index: pd.Index) -> "Lengths":
        seconds = clock_seconds(index)
        day, week = (_usual_rows(seconds, LENGTHS[name]) for name in ("day", "week"))
        cycle = week if len(index) > SHORT_WINDOW * week else day
        year = WEEKS * week
        return cls(day, cycle, year, min(len(index) // year, MOST_YEARS))

    @property
    def windows(self) -> tuple[int, ...]:
        """The numbers of latest rows that are summed up."""
        medium = max(self.day, DAYS)
        return 1, SHORT_WINDOW, medium, SHORT_WINDOW * medium

    @property
    def reach(self) -> int:
        """How many past rows a forecast needs."""
        longest = max(self.windows[-1], self.cycle, DAYS * self.day)
        return max(LONG_CYCLES * self.cycle, self.years * self.year + BASE_CYCLES * self.cycle) + longest


def _usual_rows(seconds: np.ndarray, length: float) -> int:
    return int(np.percentile(np.unique(seconds // length, return_counts=True)[1], 50, method="higher"))


class Summaries(NamedTuple):
    """Each is steps x origins x series, and NaN before a series began."""

    base: np.ndarray
    size: np.ndarray  # how far the series usually is from its base
    regressors: np.ndarray  # with one more axis, and no NaN


def summaries(
    past: np.ndarray, zero: np.ndarray, lengths: Lengths, origins: np.ndarray, steps: np.ndarray
) -> Summaries:
    """An origin is the number of rows of `past` that are known. `zero` is NaN unless it is a floor."""
    padded = np.vstack([np.full_like(past[:1], np.nan), past])
    cycle = lengths.cycle
    day = lengths.day
    last = origins[None] - 1
    target = last + steps[:, None]

    def values(rows: np.ndarray) -> np.ndarray:
        return padded[np.maximum(rows + 1, 0)]

    def usual(rows: np.ndarray) -> np.ndarray:
        """The base of the rows a cycle later."""
        return _over(values, rows, cycle * np.arange(BASE_CYCLES)).median

    def distances(rows: np.ndarray) -> np.ndarray:
        return values(rows) - usual(rows - cycle)

    def latest_like(period: int) -> np.ndarray:
        """The last known row that lies whole periods before each target."""
        return last - -steps[:, None] % period

    slot = latest_like(cycle)
    recent = _over(values, slot, cycle * np.arange(BASE_CYCLES))
    base = recent.median
    long = _over(values, slot, cycle * np.arange(LONG_CYCLES))
    levels = [values(slot), recent.mean, long.median, _over(values, last, _spread(lengths.reach)).mean]
    changes = []
    for window in lengths.windows:
        distance = _over(distances, last, _spread(window))
        levels.append(_over(values, last, _spread(window)).median)
        changes += [distance.mean, distance.median]
    # A distance at noon says little of the night's, unless in proportion.
    size = _over(lambda rows: np.abs(distances(rows)), last, _spread(lengths.windows[-1])).mean
    short = _spread(SHORT_WINDOW)
    before = _over(usual, last - cycle, short).mean
    proportion = (np.maximum(base - zero, 0) + size) / (np.maximum(before - zero, 0) + size + 1e-12)
    changes.append(changes[2] * (np.minimum(proportion, MOST_PROPORTION) - 1))
    if 1 < day < cycle:
        hour = latest_like(day)
        days = day * np.arange(DAYS)
        levels += [values(hour), _over(values, hour, days).median]
        changes += [distances(hour), _over(distances, hour, days).mean]
    if lengths.years:
        year = lengths.year
        years = year * np.arange(lengths.years)
        back = target - latest_like(year)
        week = _spread(max(cycle, SHORT_WINDOW))

        def level(rows: np.ndarray) -> np.ndarray:
            return _over(values, rows, week).mean

        # What followed the same origin in earlier years: in the target's slot, and in the week around it.
        around = np.minimum(target - back + week[-1] // 2, last)
        in_slot = np.array([values(target - back - ago) - usual(slot - back - ago) for ago in years])
        in_week = np.array([level(around - ago) - level(last - back - ago) for ago in years])
        changes += [in_slot[0], _middle(in_slot).median, in_week[0], _middle(in_week).mean]
    regressors = np.stack(np.broadcast_arrays(*(x - base for x in levels), *changes), axis=-1)
    return Summaries(base, np.broadcast_to(size, base.shape), zero_filled(regressors))


def _spread(window: int) -> np.ndarray:
    """The ages of the rows that stand for a window."""
    return np.linspace(0, window - 1, min(window, WINDOW_ROWS)).astype(int)


class Middle(NamedTuple):
    mean: np.ndarray
    median: np.ndarray


def _over(values: Callable[[np.ndarray], np.ndarray], rows: np.ndarray, ages: np.ndarray) -> Middle:
    """Of the `values` so many `ages` before each of the `rows`, which are worked out once for each row."""
    distinct, places = np.unique(rows, return_inverse=True)
    needed, picks = np.unique(distinct - ages[:, None], return_inverse=True)
    return Middle(*(x[places] for x in _middle(values(needed)[picks])))


def _middle(values: np.ndarray) -> Middle:
    """Along the first axis, of the values that are not NaN."""
    ordered = np.sort(np.moveaxis(values, 0, -1))
    counts = (~np.isnan(values)).sum(axis=0)
    halves = np.stack([counts // 2, (counts - 1) // 2], axis=-1)
    mean = zero_filled(values).sum(axis=0) / np.where(counts, counts, np.nan)
    return Middle(mean, np.take_along_axis(ordered, halves, axis=-1).sum(axis=-1) / 2)
