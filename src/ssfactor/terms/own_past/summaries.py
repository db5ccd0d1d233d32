"""What a series' own past says of a later row: the regressors of equation (15) in docs/model.md."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ssfactor._utils.arrays import zero_filled
from ssfactor.terms.own_past.windows import ages_within, middle, over, reader, usual_rows

BASE_CYCLES = 5  # whose median in a slot is the base
LONG_CYCLES = 12
FEWEST_WEEKS = 3
FEWEST_YEARS = 1.25  # with less, too few rows have shown what the year before foretells
MOST_YEARS = 4
WEEKS = 52  # in a year that keeps its weekdays
DAYS = 7
SHORT_WINDOW = 3  # rows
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
        day = usual_rows(index, "day")
        week = usual_rows(index, "week")
        cycle = week if len(index) > FEWEST_WEEKS * week else day
        year = WEEKS * week
        years = min(len(index) // year, MOST_YEARS) if len(index) >= FEWEST_YEARS * year else 0
        return cls(day, cycle, year, years)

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


class Summaries(NamedTuple):
    """Each is steps x origins x series, and NaN before a series began."""

    base: np.ndarray
    size: np.ndarray  # how far the series usually is from its base
    regressors: np.ndarray  # with one more axis, and no NaN


def summaries(
    past: np.ndarray, zero: np.ndarray, lengths: Lengths, origins: np.ndarray, steps: np.ndarray
) -> Summaries:
    """An origin is the number of rows of `past` that are known. `zero` is NaN unless it is a floor."""
    values = reader(past)
    cycle = lengths.cycle
    day = lengths.day
    last = origins[None] - 1
    target = last + steps[:, None]

    def usual(rows: np.ndarray) -> np.ndarray:
        """The base of the rows a cycle later."""
        return over(values, rows, cycle * np.arange(BASE_CYCLES)).median

    def distances(rows: np.ndarray) -> np.ndarray:
        return values(rows) - usual(rows - cycle)

    def latest_like(period: int) -> np.ndarray:
        """The last known row that lies whole periods before each target."""
        return last - np.mod(-steps[:, None], period)

    slot = latest_like(cycle)
    recent = over(values, slot, cycle * np.arange(BASE_CYCLES))
    base = recent.median
    long = over(values, slot, cycle * np.arange(LONG_CYCLES))
    levels = [values(slot), recent.mean, long.median, over(values, last, ages_within(lengths.reach)).mean]
    changes = []
    lately = {window: over(distances, last, ages_within(window)) for window in lengths.windows}
    for window, distance in lately.items():
        levels.append(over(values, last, ages_within(window)).median)
        changes += [distance.mean, distance.median]
    # A distance at noon says little of the night's, unless in proportion.
    size = over(lambda rows: np.abs(distances(rows)), last, ages_within(lengths.windows[-1])).mean
    before = over(usual, last - cycle, ages_within(SHORT_WINDOW)).mean
    proportion = (np.maximum(base - zero, 0) + size) / (np.maximum(before - zero, 0) + size + 1e-12)
    changes.append(lately[SHORT_WINDOW].mean * (np.minimum(proportion, MOST_PROPORTION) - 1))
    if 1 < day < cycle:
        hour = latest_like(day)
        days = day * np.arange(DAYS)
        levels += [values(hour), over(values, hour, days).median]
        changes += [distances(hour), over(distances, hour, days).mean]
    if lengths.years:
        year = lengths.year
        years = year * np.arange(lengths.years)
        back = target - latest_like(year)
        week = ages_within(max(cycle, SHORT_WINDOW))

        def level(rows: np.ndarray) -> np.ndarray:
            return over(values, rows, week).mean

        # What followed the same origin in earlier years: in the target's slot, and in the week around it.
        around = np.minimum(target - back + week[-1] // 2, last)
        in_slot = np.array([values(target - back - ago) - usual(slot - back - ago) for ago in years])
        in_week = np.array([level(around - ago) - level(last - back - ago) for ago in years])
        changes += [in_slot[0], middle(in_slot).median, in_week[0], middle(in_week).mean]
    regressors = np.stack(np.broadcast_arrays(*(x - base for x in levels), *changes), axis=-1)
    return Summaries(base, np.broadcast_to(size, base.shape), zero_filled(regressors))
