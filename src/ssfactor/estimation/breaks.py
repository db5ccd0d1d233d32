"""Lone steps and spikes in the training rows, found without a model so that they cannot bend one.

Only those far beyond the robust filter's limits are taken out, so that the filter is sure to find them again.
"""

from typing import NamedTuple

import numpy as np

from ssfactor.estimation import tuning
from ssfactor.estimation.averaging import local_mean
from ssfactor.estimation.weights import usual_size


class Faults(NamedTuple):
    shifts: np.ndarray  # T x p: the sum of the steps so far
    spikes: np.ndarray  # T x p: the cells to leave out, among them each step's first

    def removed(self, y: np.ndarray) -> np.ndarray:
        return np.where(self.spikes, np.nan, y - self.shifts)


def is_lively(y: np.ndarray) -> np.ndarray:
    """A series that mostly stands still has no usual error, and its moves are all that it has to say."""
    changes = np.diff(y, axis=0)
    return (changes == 0).sum(axis=0) <= (~np.isnan(changes)).sum(axis=0) / 2


def find_faults(x: np.ndarray, lively: np.ndarray) -> Faults | None:
    """`x` is the series less their regression and seasons. None if no `lively` one has a fault."""
    changes, usual = np.diff(x, axis=0), usual_size(np.diff(x, axis=0))
    sizes, seen = np.abs(changes), ~np.isnan(changes)
    if not (sizes > tuning.FAULT * usual).any():
        return None
    local = local_mean(np.minimum(sizes, tuning.USUAL_CLIP * usual), seen, 1 / (1 - tuning.LOCAL_DECAY))
    scale = np.maximum(local, usual) + 1e-300
    far = sizes > tuning.FAR_OUT * scale
    crowded = far.sum(axis=1) >= np.maximum(tuning.CROWD * seen.sum(axis=1), np.clip(seen.sum(axis=1), 2, 3))
    steps, spikes = np.zeros(x.shape), np.zeros(x.shape, dtype=bool)
    for t, i in np.argwhere((sizes > tuning.FAULT * scale) & lively & ~crowded[:, None]) + np.array([1, 0]):
        if spikes[t - 1, i] or t < 3:
            continue
        change, before, after = changes[t - 1, i], x[t - 3 : t, i], x[t + 1 : t + 3, i]
        if not (np.abs(before - before[-1]) < abs(change) / 4).all():
            continue
        stayed = (after - before[-1]) / change
        if len(after) == 0 or abs(stayed[0]) < 0.25:
            spikes[t, i] = True
        elif (np.abs(stayed - 1) < 0.25).all():
            steps[t, i], spikes[t, i] = change, True
    return Faults(steps.cumsum(axis=0), spikes) if spikes.any() else None


def gross_errors(y: np.ndarray, ranges: float = tuning.GROSS) -> np.ndarray:
    """The cells so far outside the range of a series' other values that they would ruin its very units.

    The first rows have no past by which `find_faults` could judge them, so less is tolerated there.
    """
    if len(y) < 20:
        return np.zeros(y.shape, dtype=bool)
    low = np.partition(y, 2, axis=0)[2]  # NaN sorts last
    high = -np.partition(-y, 2, axis=0)[2]
    width = np.where(high > low, high - low, np.inf)
    gross = (y < low - ranges * width) | (y > high + ranges * width)
    gross[:3] = (y[:3] < low - tuning.ASIDE * width) | (y[:3] > high + tuning.ASIDE * width)
    return gross
