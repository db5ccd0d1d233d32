"""The errors' distribution beyond their recent size: how they grow with the series, their skew and tails.

A forecast's standard deviation is the volatility's, times powers of a few ratios. Its shape is read from a
table of quantiles, by the step and by how near the series is to zero or how clearly it is skewed.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Annotated, NamedTuple

import numpy as np
from scipy import signal, special

from ssfactor._utils.arrays import column_blocks, zero_filled

KNOTS = np.arange(-12, 13) / 3  # the normal scores at which a distribution is tabulated; it is linear between


@cache
def knot_moments() -> tuple[np.ndarray, np.ndarray]:
    """For values v at the knots, the mean is `weights @ v` and the mean square is `v @ products @ v`."""
    edges = np.linspace(-8, 8, 9601)
    mass = np.diff(special.ndtr(edges))
    scores = (edges[1:] + edges[:-1]) / 2
    left, share = knot_interval(scores)
    hats = np.zeros((len(KNOTS), len(scores)))
    hats[[left, left + 1], range(len(scores))] = 1 - share, share
    return hats @ mass, (hats * mass) @ hats.T


def knot_interval(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The knot before each normal score, and the way to the next. The outer pieces run on."""
    place = (scores - KNOTS[0]) / (KNOTS[1] - KNOTS[0])
    left = np.fmin(np.fmax(np.floor(place), 0), len(KNOTS) - 2).astype(int)
    return left, place - left


def knot_sd(values: np.ndarray) -> np.ndarray:
    """The standard deviation of distributions whose values at the knots are on the last axis."""
    weights, products = knot_moments()
    centred = values - (values @ weights)[..., None]
    return np.sqrt(np.maximum(np.vecdot(centred @ products, centred), 0))


class TablePlace(NamedTuple):
    """Where forecasts (rows x p) lie in the table."""

    key: np.ndarray  # among the keys, as a fractional position
    late: np.ndarray  # rows x 1: from 0 at the first step to 1 at the last that was measured


@dataclass(frozen=True, eq=False)
class ErrorShape:
    """The errors' skew and tails, and how their scale grows with the step and the series' size."""

    # The data's zero, standardised, for a series that was never negative; otherwise NaN.
    zero: Annotated[np.ndarray, "series"]
    cushion: Annotated[np.ndarray, "series"]  # added to sizes, so that their ratio stays moderate near zero
    skew: Annotated[np.ndarray, "series"]  # from -1 for errors clearly skewed to the left, to 1 to the right
    decay: float  # of the moving average of each series' size
    # For each step, the last serving for all later: the powers of the forecast over the series' recent size,
    # of the medium and the slow average of its errors, and of the model's own widening since the first step.
    powers: Annotated[np.ndarray, "steps, 4"]
    # Increasing: minus the size of `skew`, or else the scale over itself plus the forecast.
    keys: Annotated[np.ndarray, "keys"]
    quantiles: Annotated[np.ndarray, "2, keys, 25"]  # at the first and the last step, with mean zero

    def sizes(self, start: np.ndarray, values: np.ndarray) -> np.ndarray:
        """(T + 1) x p: the moving average before each row of `values`, and after the last."""
        after = signal.lfilter([1 - self.decay], [1, -self.decay], values, 0, self.decay * start[None])[0]
        return np.vstack([start, after])

    def growth(self, mean: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The log of the forecast over the series' recent size; zero for a series that has no size."""
        ahead, recent = (np.maximum(x - self.zero, 0) + self.cushion for x in (mean, sizes))
        return zero_filled(np.log(ahead / recent))

    def ratios(
        self, mean: np.ndarray, variance: np.ndarray, sizes: np.ndarray, averages: np.ndarray
    ) -> list[np.ndarray]:
        """The logs of the ratios that `powers` raises, given the volatility's `averages` (K x ...)."""
        medium = np.log((averages[1] + averages[3]) / 2)
        slow = np.log(averages[-1])
        return [self.growth(mean, sizes), medium, slow, np.log(variance / variance[0]) / 2]

    def widen(
        self, mean: np.ndarray, variance: np.ndarray, sizes: np.ndarray, averages: np.ndarray
    ) -> np.ndarray:
        """The factor on forecast variances (steps x p)."""
        powers = self.powers[np.minimum(np.arange(len(mean)), len(self.powers) - 1)].T[:, :, None]
        return np.exp(2 * sum(a * x for a, x in zip(powers, self.ratios(mean, variance, sizes, averages))))

    def place(self, mean: np.ndarray, scale: np.ndarray, steps: np.ndarray) -> TablePlace:
        near = scale / (np.maximum(mean - self.zero, 0) + scale)
        key = zero_filled(np.where(np.isnan(self.zero), -np.abs(self.skew), near))
        return TablePlace(
            np.interp(key, self.keys, np.arange(len(self.keys))), lateness(steps, len(self.powers))[:, None]
        )

    @cached_property
    def _sds(self) -> np.ndarray:
        return knot_sd(self.quantiles)[:, :, None]

    def spread(self, place: TablePlace) -> np.ndarray:
        """The standard deviation over the scale."""
        return _read(self._sds, place)[..., 0]

    def scores(self, place: TablePlace) -> np.ndarray:
        """rows x p x knots: the errors' quantiles, at mean zero and unit variance."""
        out = np.empty((*place.key.shape, len(KNOTS)))
        for block in column_blocks(len(self.skew), len(out) * len(KNOTS)):
            key = place.key[:, block]
            left = self.skew[block] < 0
            scores = _read(self.quantiles, place._replace(key=key))
            if left.any():
                scores[:, left] = -scores[:, left, ::-1]
            out[:, block] = scores / knot_sd(scores)[..., None]
        return out


def lateness(steps: np.ndarray, last: int) -> np.ndarray:
    return np.minimum(np.log(steps) / max(np.log(last), 1), 1)


def _read(table: np.ndarray, place: TablePlace) -> np.ndarray:
    left = np.minimum(place.key.astype(int), table.shape[1] - 2)
    share = (place.key - left)[..., None]
    late = place.late[..., None]
    by_row = (table[0] + late * (table[1] - table[0])).reshape(-1, table.shape[2])
    left += table.shape[1] * np.arange(len(left))[:, None]
    below = by_row.take(left, axis=0)
    return below + share * (by_row.take(left + 1, axis=0) - below)


@dataclass(frozen=True, eq=False)
class EstimateError:
    """A cheap allowance for the error in the estimates, which matters in short samples."""

    # The factor on every variance, for the coefficients that were fitted.
    inflation: Annotated[np.ndarray, "series"]
    # The variance of the error in the intercept or the drift, over a shock's.
    constant: Annotated[np.ndarray, "series"]
    # The share by which an error in the own memory's gains raises what shocks build up.
    gains: Annotated[np.ndarray, "series"]

    def widen(self, variance: np.ndarray) -> np.ndarray:
        """A wrong constant acts as the same shock at every step, so its effects add up and do not cancel."""
        if len(variance) == 1:
            return (self.inflation + self.constant)[None]
        effects = np.sqrt(np.maximum(np.diff(variance, axis=0, prepend=0), 0)).cumsum(axis=0)
        built_up = np.maximum(1 - variance[0] / variance, 0)
        return self.inflation * (1 + self.gains * built_up) + self.constant * effects**2 / variance
