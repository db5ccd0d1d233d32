"""How much each cell counts in estimation: stand-ins for missing lags, and turbulent times."""

from typing import NamedTuple

import numpy as np

from ssfactor._utils.arrays import by_blocks, seen_counts, sum_squares, zero_filled
from ssfactor.statespace.own_past.lags import Lags
from ssfactor.terms.averaging import WEIGHT_HALF_LIFE, last_seen, local_mean, recency

USUAL_CLIP = 6  # an error counts for at most this in the usual size, so that one outlier cannot set it
LOCAL_DECAY = 0.9  # of the local variance, in both directions: about ten rows each way
LOCAL_SHARE = 0.7  # of the local variance; the rest is the usual one, so that a quiet spell cannot dominate
WEIGHT_TAILS = 5.0  # degrees of freedom of the Student weights, by which a large error counts for less


class StandIns(NamedTuple):
    """A panel whose gaps are filled, so that they can serve as lags."""

    y: np.ndarray
    variance: np.ndarray  # of each stand-in


def stand_ins(y: np.ndarray) -> StandIns:
    """Centred `y` with its gaps forecast by an AR(1), and the variance of those forecasts.

    Only the past is used: a lag filled from later values would carry the answer into the regression.
    """
    missing = np.isnan(y)
    filled = np.where(missing, 0.0, y)
    pairs = ~missing[1:] & ~missing[:-1]
    spread = sum_squares(filled) / seen_counts(y)
    squares = sum(np.einsum("tp,tp,tp->p", part, part, pairs) for part in (filled[1:], filled[:-1]))
    rho = 2 * np.einsum("tp,tp->p", filled[1:], filled[:-1]) / (squares + spread)
    rows, series = np.nonzero(missing)
    last = last_seen(missing)[missing]
    kept = rho[series] ** (rows - last) * (last >= 0)
    variance = np.zeros(y.shape)
    filled[rows, series] = kept * filled[last, series]
    variance[rows, series] = spread[series] * (1 - kept**2)
    return StandIns(filled, variance)


def lag_weights(lags: Lags, variance: np.ndarray, noise: np.ndarray, rows: int) -> np.ndarray:
    """For the last `rows`: stand-ins among a cell's lags, of this `variance`, add to its `noise`."""
    added = Lags(lags.orders, lags.own**2, lags.cross**2).fitted(variance, len(variance) - rows)
    return noise / (noise + added)


def usual_size(errors: np.ndarray) -> np.ndarray:
    """Each column's mean absolute value, with outliers clipped; zero for an empty column."""
    return by_blocks(_usual_size, errors)


def _usual_size(errors: np.ndarray) -> np.ndarray:
    sizes = zero_filled(np.abs(errors))
    counts = seen_counts(errors)
    level = sizes.sum(axis=0) / counts
    for _ in range(3):
        level = np.minimum(sizes, USUAL_CLIP * level, out=sizes).sum(axis=0) / counts
    return level


def usual_variance(resid: np.ndarray) -> np.ndarray:
    return (np.pi / 2) * usual_size(resid) ** 2 + 1e-24


def robust_weights(resid: np.ndarray) -> np.ndarray:
    """Weights that fall with the variance around each cell, with its own size, and with its age.

    An episode like 2020 so counts for next to nothing, as a value to explain and as a lag. They are
    scaled so that the weighted noise has the variance of ordinary times.
    """
    seen = ~np.isnan(resid)
    squares = zero_filled(resid) ** 2 / usual_variance(resid)
    local = local_mean(squares, seen, 1 / (1 - LOCAL_DECAY))
    weights = seen / (WEIGHT_TAILS * (LOCAL_SHARE * local + 1 - LOCAL_SHARE) + squares)
    weights *= recency(len(resid), WEIGHT_HALF_LIFE * len(resid))
    ordinary = np.minimum(squares, 25).sum(axis=0) + 1
    weighted = (weights * squares).sum(axis=0) + 1 / WEIGHT_TAILS
    return weights * (ordinary / weighted)
