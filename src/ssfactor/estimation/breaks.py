"""Lone steps and spikes in the training rows, found without a model so that they cannot bend one.

Only those far beyond the robust filter's limits are taken out, so that the filter is sure to find them again.
"""

from typing import NamedTuple

import numpy as np

from ssfactor._utils.arrays import by_blocks
from ssfactor.estimation import tuning
from ssfactor.estimation.averaging import local_mean
from ssfactor.estimation.weights import usual_size

_SEEN, _FAR, _FAULTY = 1, 2, 3


class Faults(NamedTuple):
    shifts: np.ndarray  # T x p: the sum of the steps so far
    spikes: np.ndarray  # T x p: the cells to leave out, among them each step's first

    def removed(self, y: np.ndarray) -> np.ndarray:
        y = y - self.shifts
        y[self.spikes] = np.nan
        return y


def is_lively(y: np.ndarray) -> np.ndarray:
    """A series that mostly stands still has no usual error, and its moves are all that it has to say."""
    seen = ~np.isnan(y)
    return (y[1:] == y[:-1]).sum(axis=0) <= (seen[1:] & seen[:-1]).sum(axis=0) / 2


def find_faults(x: np.ndarray, lively: np.ndarray) -> Faults | None:
    """`x` is the series less their regression and seasons. None if no `lively` one has a fault."""
    marks = by_blocks(_marks, x)
    if not (suspects := (marks == _FAULTY) & lively).any():
        return None
    seen, far = (marks >= _SEEN).sum(axis=1), (marks >= _FAR).sum(axis=1)
    crowded = far >= np.maximum(tuning.CROWD * seen, np.clip(seen, 2, 3))
    steps, spikes = np.zeros(x.shape), np.zeros(x.shape, dtype=bool)
    for t, i in np.argwhere(suspects & ~crowded[:, None]) + np.array([1, 0]):
        if spikes[t - 1, i] or t < 3:
            continue
        change, before, after = x[t, i] - x[t - 1, i], x[t - 3 : t, i], x[t + 1 : t + 3, i]
        if not (np.abs(before - before[-1]) < abs(change) / 4).all():
            continue
        stayed = (after - before[-1]) / change
        if len(after) == 0 or abs(stayed[0]) < 0.25:
            spikes[t, i] = True
        elif (np.abs(stayed - 1) < 0.25).all():
            steps[t, i], spikes[t, i] = change, True
    return Faults(np.cumsum(steps, axis=0, out=steps), spikes) if spikes.any() else None


def _marks(x: np.ndarray) -> np.ndarray:
    """How far out each change is: zero if it is missing."""
    sizes = np.abs(np.diff(x, axis=0))
    usual, seen = usual_size(sizes), ~np.isnan(sizes)
    local = local_mean(np.minimum(sizes, tuning.USUAL_CLIP * usual), seen, 1 / (1 - tuning.LOCAL_DECAY))
    sizes /= np.maximum(local, usual) + 1e-300
    return seen.astype(np.int8) + (sizes > tuning.FAR_OUT) + (sizes > tuning.FAULT)


def gross_errors(y: np.ndarray, ranges: float = tuning.GROSS) -> np.ndarray:
    """The cells so far outside the range of a series' other values that they would ruin its very units.

    The first rows have no past by which `find_faults` could judge them, so less is tolerated there.
    """
    if len(y) < 20:
        return np.zeros(y.shape, dtype=bool)
    # The middle of five parts' extremes lies within the third from that end, so most series need no sort.
    parts = np.array_split(y, 5)
    lows, highs = (np.sort([f.reduce(part) for part in parts], axis=0) for f in (np.fmin, np.fmax))
    low, high, reach = lows[2], highs[2], min(ranges, tuning.ASIDE) * (highs[2] - lows[2])
    if len(unclear := np.flatnonzero(~((lows[0] > low - reach) & (highs[-1] < high + reach)))) == 0:
        return np.zeros(y.shape, dtype=bool)
    low[unclear], high[unclear] = by_blocks(_third_from_each_end, y[:, unclear])
    width = np.where(high > low, high - low, np.inf)
    gross = (y < low - ranges * width) | (y > high + ranges * width)
    gross[:3] = (y[:3] < low - tuning.ASIDE * width) | (y[:3] > high + tuning.ASIDE * width)
    return gross


def _third_from_each_end(y: np.ndarray) -> np.ndarray:
    ordered, counts = np.sort(y.T.copy()), (~np.isnan(y)).sum(axis=0)  # NaN sorts last
    return np.array([ordered[:, 2], ordered[np.arange(len(ordered)), np.maximum(counts - 3, -1)]])
