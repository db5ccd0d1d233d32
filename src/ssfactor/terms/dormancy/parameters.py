"""Series that stand still for longer than is their habit: sold out, not yet launched, finished or stuck.

Such a series is dormant. Its forecast mixes its last value with the model's, by the chance that it has woken.
Dormant zeros say nothing of the level at which it will go on, so the filter skips them.
"""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
import pandas as pd
from scipy import special

from ssfactor.data.panel import MIN_ROWS, Panel
from ssfactor.terms.adjustment import Adjustment
from ssfactor.terms.interface import Applied, OuterTerm, TermRows, TermState

RUN_LENGTHS = 2.0 ** np.arange(1, 25)  # at which the chance of waking is tabulated
NEVER = 2**30  # the patience of a series that is never dormant


@dataclass(frozen=True, eq=False)
class Runs(TermState):
    """Each series' latest run of equal values. All are p, or rows x p."""

    value: Annotated[np.ndarray, "series"]
    length: Annotated[np.ndarray, "series", int]  # the values in it
    gap: Annotated[np.ndarray, "series", int]  # the missing rows since its last

    def __getitem__(self, rows: int | slice | np.ndarray) -> "Runs":
        return Runs(self.value[rows], self.length[rows], self.gap[rows])

    def at(self, row: int) -> "Runs":
        """A copy, which does not keep the other rows alive."""
        return Runs(self.value[row].copy(), self.length[row].astype(np.int64), self.gap[row].astype(np.int64))

    def through(self, y: np.ndarray) -> "Runs":
        """(T + 1) x p: before each row of `y`, and after the last."""
        value = np.vstack([self.value, y])
        length = np.ones(value.shape, np.int32)
        gap = np.zeros(value.shape, np.int32)
        length[0] = self.length
        gap[0] = self.gap
        if len(some := np.flatnonzero(((y == value[:-1]) | np.isnan(y)).any(axis=0))):
            rows = np.arange(len(value), dtype=np.int32)[:, None]
            seen = ~np.isnan(value[:, some])
            last = np.maximum.accumulate(rows * seen)
            value[:, some] = filled = value[last, some]
            gap[:, some] = rows - last + gap[0, some] * (last == 0)
            counts = length[0, some] + seen[1:].cumsum(axis=0, dtype=np.int32)
            began = seen[1:] & (filled[1:] != filled[:-1])
            length[1:, some] = counts - np.maximum.accumulate((counts - 1) * began)
        return Runs(value, length, gap)


@dataclass(frozen=True, eq=False)
class Dormancy(OuterTerm):
    """When each series counts as dormant, and how soon it wakes."""

    # The length from which a run of zeros, or of another value, is dormant.
    patience: Annotated[np.ndarray, "2, series", int]
    late: Annotated[np.ndarray, "series", int]  # 1 if it was dormant at zero from the first row, else 0
    hazard: Annotated[np.ndarray, "2, 24"]  # minus the log of the chance that a dormant run gets so long
    # 2 x 3 x p: the log odds that a run of two is a habit's, and the Beta distribution of its going on
    habit: Annotated[np.ndarray, "2, 3, series"]
    step: Annotated[np.ndarray, "series"]  # the size of its changes while it moves, in the units of the data
    reach: Annotated[np.ndarray, "series"]  # and the distance between any two of its values
    # For a series that seldom moves, the chance of a move in each row; else 0.
    moving: Annotated[np.ndarray, "series"]

    def start(self, panel: Panel | None = None) -> Runs:
        return Runs(np.where(self.late, 0, np.nan), self.late * self.patience[0], 0 * self.late)

    def is_dormant(self, runs: Runs) -> np.ndarray:
        return runs.length >= np.where(runs.value == 0, *self.patience)

    def settled(self, stretch: np.ndarray) -> np.ndarray:
        """The `stretch` (steps x p) that recent errors put on the model's standard deviations.

        They say little of a series that seldom moves, so it tends to 1 as the series has had time to move.
        """
        if not self.moving.any():
            return stretch
        unmoved = (1 - self.moving) ** np.arange(len(stretch))[:, None]
        return np.sqrt(1 + unmoved * (stretch**2 - 1), out=stretch.copy(), where=unmoved < 1)

    def apply(self, rows: TermRows, state: Runs, earlier: Adjustment) -> Applied:
        """Dormant zeros are unseen, and gaps are forecast."""
        y = rows.panel.y
        # A zero that a closure explains is no sign of dormancy.
        runs = state.through(np.where(earlier.unseen, np.nan, y) if earlier.unseen.any() else y)
        dormant = self.is_dormant(runs)
        if not dormant.any():
            return Applied(earlier, runs.at)
        mixed = self._mixed(earlier.spread_over(y.shape), runs[:-1], np.isnan(y) | rows.as_forecast)
        unseen = mixed.unseen | (dormant[1:] & (y == 0))
        return Applied(replace(mixed, unseen=unseen, paused=dormant[:-1] | dormant[1:]), runs.at)

    def remainder(self, given: Panel, left: Panel, excluded: pd.Index) -> Panel:
        zeros = self.zeros(open_values(given, left, excluded))
        return replace(left, y=np.where(zeros, np.nan, left.y)) if zeros.any() else left

    def _mixed(self, adjustment: Adjustment, before: Runs, cells: np.ndarray) -> Adjustment:
        """With those `cells` mixed with the last value, if the series was dormant `before` them."""
        if not (cells := cells & self.is_dormant(before) & (adjustment.scale != 0)).any():
            return adjustment
        runs = before[cells]
        series = np.nonzero(cells)[1]
        ends = np.array([runs.length, runs.length + runs.gap + 1])
        then, now = np.where(runs.value == 0, *(np.interp(ends, RUN_LENGTHS, h) for h in self.hazard))
        # The filter has followed a series that is stuck at another value, and takes its errors to be tiny.
        moved = np.minimum(self.step[series] * np.sqrt(1 + runs.gap / 2), self.reach[series])
        odds, on, off = self.habit[1 * (runs.value != 0), :, series].T
        odds = odds + special.betaln(on + runs.length - 2, off) - special.betaln(on, off) + then
        awake = np.maximum(1 - special.expit(-odds) * np.exp(then - now), 1e-12)
        return adjustment.mixed(cells, awake, runs.value, moved * (runs.value != 0))

    def zeros(self, whole: np.ndarray) -> np.ndarray:
        """With hindsight: all cells of the runs of zeros that become dormant, and stray values among them."""
        found = np.zeros(whole.shape, dtype=bool)
        if len(some := np.flatnonzero((whole == 0).sum(axis=0) >= self.patience[0])):
            y = whole[:, some]
            start = self.start()[some]
            runs = start.through(y)
            until = replace(start, length=0 * start.length).through(y[::-1]).length[:0:-1]
            asleep = (y == 0) & (runs.length[1:] + until > self.patience[0, some])
            asleep[1:-1] |= asleep[:-2] & asleep[2:]
            # What is left must show how a series moves. One that has just begun has no more to show, and
            # keeps its last zero if it has only one other value.
            awake = np.where(asleep | (y == 0), np.nan, y)
            begun = runs.value[-1] != 0
            varies = np.fmin.reduce(awake, axis=0) < np.fmax.reduce(awake, axis=0)
            asleep &= begun | (varies & ((awake == awake).sum(axis=0) >= MIN_ROWS))
            for i in np.flatnonzero(~varies & asleep.any(axis=0)):
                asleep[np.flatnonzero(asleep[:, i])[-1], i] = False
            found[:, some] = asleep
            # Estimation needs some rows, so a panel that has all just begun keeps its last zeros.
            left = (~(found | np.isnan(whole))).any(axis=1)
            emptied = np.flatnonzero(~left & found.any(axis=1))
            found[emptied[::-1][: max(MIN_ROWS - left.sum(), 0)]] = False
        return found


def open_values(given: Panel, adjusted: Panel, excluded: pd.Index) -> np.ndarray:
    """The `given` values, where estimation would see the `adjusted` ones."""
    if adjusted.y is given.y and not len(excluded):
        return given.y
    return np.where(np.isnan(adjusted.y) | given.index.isin(excluded)[:, None], np.nan, given.y)
