"""Jumps in the training rows, found with hindsight and without a model, so that they cannot bend one.

Only those far beyond the filter's clip are taken out, so that it is sure to find them again.
"""

from typing import NamedTuple

import numpy as np

from ssfactor._utils.arrays import by_blocks, seen_mean
from ssfactor.terms.averaging import local_mean
from ssfactor.terms.regression.weights import LOCAL_DECAY, USUAL_CLIP, usual_size

STEP_SIZE = 10.0  # times the usual change: a jump that estimation must not see
FOLLOWED = 12  # rows, in which a jump must pass or hold
UNDECIDED = 3  # the last rows, in which a shared jump cannot be told from the start of a trend
SHARED = 0.2  # of the series; it began where half as many jumped
_LATE_ROWS = 100  # that set the usual change for those
NEAR = 0.25  # of a jump: a series so near to a level is at it
ASIDE = 3.0  # times the range of the other values, or some 15 deviations: they must not decide the model
GROSS = 30.0  # times the range of the other values: no growth does that in two rows


class TrainingJumps(NamedTuple):
    """The jumps of a panel."""

    shifts: np.ndarray  # T x p: the sum of those that have lasted so far
    passing: np.ndarray  # T x p: the cells to leave out, among them each lasting jump's first

    def removed(self, y: np.ndarray) -> np.ndarray:
        y = y - self.shifts
        y[self.passing] = np.nan
        return y


def stillness(y: np.ndarray) -> np.ndarray:
    """The share of each series' values that repeat the one before."""
    seen = ~np.isnan(y)
    return (y[1:] == y[:-1]).sum(axis=0) / np.maximum((seen[1:] & seen[:-1]).sum(axis=0), 1)


def find_jumps(x: np.ndarray, y: np.ndarray, still: np.ndarray | np.bool_) -> TrainingJumps | None:
    """`x` is the series `y` less their regression and seasons. None if there is no jump.

    It is none if a series moves that is usually `still`, or that has just been stuck.
    """
    moving = (stillness(y) <= 0.5) & ~still
    suspects = by_blocks(_far_out, x) & moving
    late = _late_shock(x, moving)
    if not (suspects.any() or late.any()):
        return None
    suspects[2:] &= (y[2:-1] != y[1:-2]) | (y[1:-2] != y[:-3])
    steps = np.zeros(x.shape)
    passing = np.zeros(x.shape, dtype=bool)
    for t, i in np.argwhere(suspects) + np.array([1, 0]):
        if passing[t - 1, i] or t < 3:
            continue
        jump = x[t, i] - x[t - 1, i]
        left = (x[t : t + FOLLOWED, i] - x[t - 1, i]) / jump
        if (np.abs(x[t - 3 : t, i] - x[t - 1, i]) > NEAR * abs(jump)).any():
            continue
        if (back := np.abs(left) < NEAR).any():
            passing[t : t + back.argmax(), i] = True
        elif not (np.abs(left - 1) > NEAR).any():
            steps[t, i] = jump
            passing[t, i] = True
    passing[-UNDECIDED:] |= late
    return TrainingJumps(np.cumsum(steps, axis=0, out=steps), passing) if passing.any() else None


def _late_shock(x: np.ndarray, moving: np.ndarray) -> np.ndarray:
    """Marks the last rows from a jump that many series share, which nothing has yet followed.

    In a short sample such rows set the usual size themselves, and would become a factor that goes on.
    """
    if len(x) < FOLLOWED + UNDECIDED:
        return np.zeros((min(len(x), UNDECIDED), 1), dtype=bool)
    sizes = np.abs(np.diff(x[-_LATE_ROWS:], axis=0))
    before = sizes[:-UNDECIDED]
    usual = np.maximum(seen_mean(before), seen_mean(before[-FOLLOWED:]))
    far = ((sizes[-UNDECIDED:] > STEP_SIZE * usual) & moving & (usual > 0)).sum(axis=1, keepdims=True)
    shares = (far - 1) / max(moving.sum(), 1)  # one series alone shares nothing
    return np.logical_or.accumulate(shares > SHARED / 2) & (shares.max() > SHARED)


def _far_out(x: np.ndarray) -> np.ndarray:
    sizes = np.abs(np.diff(x, axis=0))
    usual = usual_size(sizes)
    local = local_mean(np.minimum(sizes, USUAL_CLIP * usual), ~np.isnan(sizes), 1 / (1 - LOCAL_DECAY))
    return np.asarray(sizes > STEP_SIZE * np.maximum(local, usual))


def gross_errors(y: np.ndarray, ranges: float = GROSS) -> np.ndarray:
    """The cells so far outside the range of a series' other values that they would ruin its very units.

    The first rows have no past by which `find_jumps` could judge them, so less is tolerated there.
    """
    gross = np.zeros(y.shape, dtype=bool)
    if len(y) < 20:
        return gross
    # The middle of five parts' extremes lies within the third from that end, so most series need no sort.
    parts = np.array_split(y, 5)
    lows, highs = (np.sort([f.reduce(part) for part in parts], axis=0) for f in (np.fmin, np.fmax))
    reach = ASIDE * (highs[2] - lows[2])
    unclear = ~((lows[0] > lows[2] - reach) & (highs[-1] < highs[2] + reach))

    def outside(x: np.ndarray) -> np.ndarray:
        """By the range from the third lowest value to the third highest."""
        low = np.sort(x, axis=0)[2]  # NaN sorts last
        high = -np.sort(-x, axis=0)[2]
        distance = np.maximum(low - x, x - high) / np.where(high > low, high - low, np.inf)
        return np.vstack([distance[:3] > ASIDE, distance[3:] > ranges])

    gross[:, unclear] = by_blocks(outside, y[:, unclear])
    return gross
