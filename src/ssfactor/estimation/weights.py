"""How much each cell counts in estimation: stand-ins for missing lags, and turbulent times."""

from typing import NamedTuple

import numpy as np

from ssfactor.estimation import tuning
from ssfactor.estimation.averaging import local_mean
from ssfactor.statespace.lags import Lags


class StandIns(NamedTuple):
    y: np.ndarray
    doubt: np.ndarray | None  # the variance of each stand-in; None if there are no gaps


def stand_ins(y: np.ndarray) -> StandIns:
    """Centred `y` with its gaps forecast by an AR(1), and the variance of those forecasts.

    Only the past is used: a lag filled from later values would carry the answer into the regression.
    """
    missing = np.isnan(y)
    filled = np.where(missing, 0.0, y)
    squares = filled**2
    spread = squares.sum(axis=0) / np.maximum((~missing).sum(axis=0), 1)
    pairs = ~missing[1:] & ~missing[:-1]
    rho = (
        2
        * (filled[1:] * filled[:-1]).sum(axis=0)
        / (((squares[1:] + squares[:-1]) * pairs).sum(axis=0) + spread)
    )
    variance = missing * spread
    for t in np.flatnonzero(missing[1:].any(axis=1)) + 1:
        gap = missing[t]
        filled[t, gap] = rho[gap] * filled[t - 1, gap]
        variance[t, gap] = spread[gap] + rho[gap] ** 2 * (variance[t - 1, gap] - spread[gap])
    return StandIns(filled, variance)


def lag_weights(lags: Lags, doubt: np.ndarray, noise: np.ndarray, rows: int) -> np.ndarray:
    """For the last `rows`: stand-ins among a cell's lags, of variance `doubt`, add to its `noise`."""
    added = Lags(lags.orders, lags.own**2, lags.cross**2).fitted(doubt, len(doubt) - rows)
    return noise / (noise + added)


def usual_size(errors: np.ndarray) -> np.ndarray:
    """Each column's mean absolute value, with outliers clipped; zero for an empty column."""
    sizes = np.abs(errors)
    missing = np.isnan(sizes)
    counts = np.maximum(len(sizes) - missing.sum(axis=0), 1)
    sizes[missing] = 0
    level = sizes.sum(axis=0) / counts
    for _ in range(3):
        level = np.minimum(sizes, tuning.USUAL_CLIP * level, out=sizes).sum(axis=0) / counts
    return level


def usual_variance(resid: np.ndarray) -> np.ndarray:
    return (np.pi / 2) * usual_size(resid) ** 2 + 1e-24


def robust_weights(resid: np.ndarray) -> np.ndarray:
    """Weights that fall with the variance around each cell, with its own size, and with its age.

    An episode like 2020 so counts for next to nothing, as a value to explain and as a lag. They are
    scaled so that the weighted noise has the variance of ordinary times.
    """
    seen = ~np.isnan(resid)
    squares = np.nan_to_num(resid) ** 2 / usual_variance(resid)
    local = local_mean(squares, seen, 1 / (1 - tuning.LOCAL_DECAY))
    weights = seen / (tuning.WEIGHT_TAILS * (tuning.LOCAL_SHARE * local + 1 - tuning.LOCAL_SHARE) + squares)
    weights *= 0.5 ** (np.arange(len(resid))[::-1, None] / (tuning.WEIGHT_HALF_LIFE * len(resid)))
    weights *= (np.minimum(squares, 25).sum(axis=0) + 1) / (
        (weights * squares).sum(axis=0) + 1 / tuning.WEIGHT_TAILS
    )
    return weights
