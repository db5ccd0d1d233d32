"""Lone steps and spikes in the training rows, found without a model so that they cannot bend one.

Only those far beyond the robust filter's limits are taken out, so that the filter is sure to find them again.
"""

from typing import NamedTuple

import numpy as np

from ssfactor._utils.arrays import by_blocks
from ssfactor.terms.averaging import local_mean
from ssfactor.terms.regression.weights import LOCAL_DECAY, USUAL_CLIP, usual_size

FAR_OUT = 4.0  # rare in ordinary times, so that many series this far out at once are an episode
EPISODE_SHARE = 0.2  # of the series, for a row to count as part of an episode
NO_EPISODE = 2  # series: so few, far out at once, may all be errors
CROWD = EPISODE_SHARE
STEP_SIZE = 10.0  # times the usual change: a step or a spike that estimation must not see
ASIDE = (
    3.0  # times the range of the other values: some 15 deviations, which must not decide the kind of model
)
GROSS = 30.0  # times the range of the other values: no growth does that in two rows
_SEEN = 1
_FAR = 2
_FAULTY = 3


class StepsAndSpikes(NamedTuple):
    """The steps and spikes of a panel."""

    shifts: np.ndarray  # T x p: the sum of the steps so far
    spikes: np.ndarray  # T x p: the cells to leave out, among them each step's first

    def removed(self, y: np.ndarray) -> np.ndarray:
        y = y - self.shifts
        y[self.spikes] = np.nan
        return y


def stillness(y: np.ndarray) -> np.ndarray:
    """The share of each series' values that repeat the one before."""
    seen = ~np.isnan(y)
    return (y[1:] == y[:-1]).sum(axis=0) / np.maximum((seen[1:] & seen[:-1]).sum(axis=0), 1)


def usually_moves(y: np.ndarray) -> np.ndarray:
    """A series that mostly stands still has no usual error, so its moves are never taken for outliers."""
    return stillness(y) <= 0.5


def find_steps_and_spikes(
    x: np.ndarray, y: np.ndarray, still: np.ndarray | np.bool_
) -> StepsAndSpikes | None:
    """`x` is the series `y` less their regression and seasons. None if there is no fault.

    It is no fault if a series moves that is usually `still`, or that has just been stuck.
    """
    marks = by_blocks(_marks, x)
    if not (suspects := (marks == _FAULTY) & usually_moves(y) & ~still).any():
        return None
    suspects[2:] &= (y[2:-1] != y[1:-2]) | (y[1:-2] != y[:-3])
    seen = (marks >= _SEEN).sum(axis=1)
    far = (marks >= _FAR).sum(axis=1)
    crowded = far >= np.maximum(CROWD * seen, np.clip(seen, 2, 3))
    steps = np.zeros(x.shape)
    spikes = np.zeros(x.shape, dtype=bool)
    for t, i in np.argwhere(suspects & ~crowded[:, None]) + np.array([1, 0]):
        if spikes[t - 1, i] or t < 3:
            continue
        change = x[t, i] - x[t - 1, i]
        before = x[t - 3 : t, i]
        after = x[t + 1 : t + 3, i]
        if not (np.abs(before - before[-1]) < abs(change) / 4).all():
            continue
        stayed = (after - before[-1]) / change
        if len(after) == 0 or abs(stayed[0]) < 0.25:
            spikes[t, i] = True
        elif (np.abs(stayed - 1) < 0.25).all():
            steps[t, i] = change
            spikes[t, i] = True
    return StepsAndSpikes(np.cumsum(steps, axis=0, out=steps), spikes) if spikes.any() else None


def _marks(x: np.ndarray) -> np.ndarray:
    """How far out each change is: zero if it is missing."""
    sizes = np.abs(np.diff(x, axis=0))
    usual = usual_size(sizes)
    seen = ~np.isnan(sizes)
    local = local_mean(np.minimum(sizes, USUAL_CLIP * usual), seen, 1 / (1 - LOCAL_DECAY))
    sizes /= np.maximum(local, usual) + 1e-300
    return seen.astype(np.int8) + (sizes > FAR_OUT) + (sizes > STEP_SIZE)


def gross_errors(y: np.ndarray, ranges: float = GROSS) -> np.ndarray:
    """The cells so far outside the range of a series' other values that they would ruin its very units.

    The first rows have no past by which `find_steps_and_spikes` could judge them, so less is tolerated there.
    """
    if len(y) < 20:
        return np.zeros(y.shape, dtype=bool)
    # The middle of five parts' extremes lies within the third from that end, so most series need no sort.
    parts = np.array_split(y, 5)
    lows, highs = (np.sort([f.reduce(part) for part in parts], axis=0) for f in (np.fmin, np.fmax))
    low = lows[2]
    high = highs[2]
    reach = min(ranges, ASIDE) * (highs[2] - lows[2])
    if len(unclear := np.flatnonzero(~((lows[0] > low - reach) & (highs[-1] < high + reach)))) == 0:
        return np.zeros(y.shape, dtype=bool)
    low[unclear], high[unclear] = by_blocks(_third_from_each_end, y[:, unclear])
    width = np.where(high > low, high - low, np.inf)
    gross = (y < low - ranges * width) | (y > high + ranges * width)
    gross[:3] = (y[:3] < low - ASIDE * width) | (y[:3] > high + ASIDE * width)
    return gross


def _third_from_each_end(y: np.ndarray) -> np.ndarray:
    # NaN sorts last
    ordered = np.sort(y.T.copy())
    counts = (~np.isnan(y)).sum(axis=0)
    return np.array([ordered[:, 2], ordered[np.arange(len(ordered)), np.maximum(counts - 3, -1)]])
