"""Judge forecasts that are known by their quantiles: skewed, bounded or of whole numbers.

The quantiles are read at evenly spaced normal scores. Between those the value is taken to be linear in the
score, and the outer pieces run on. Every score of such a distribution has a closed form.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import interpolate, ndimage, special

from ssfactor.evaluation.scores import Judged, student_quantile

GRID = np.arange(-12, 13) / 3  # our own forecasts are linear between these, so their scores are exact
_COUNT_GRID = np.arange(-48, 49) / 12  # finer, as the quantiles of counts move in steps
_FAR = 1e6  # the normal score at which the outer pieces end
_SAME = 1e-9  # of a standard deviation: a smaller difference between quantiles is rounding
_NARROW = 1e-6  # in normal scores: over less, a density is more exact than a difference of probabilities


class Shaped(NamedTuple):
    """The forecasts from one origin, if they are neither Gaussian nor Student."""

    uncertain: np.ndarray  # horizons x series: the cells that the other fields are for
    quantiles: np.ndarray  # cells x GRID
    judged: Judged

    def at_level(self, alpha: float) -> "Shaped":
        """With other intervals than those that the forecaster was asked for."""
        line = interpolate.make_interp_spline(GRID, self.quantiles.T, k=1)
        lower, upper = line(special.ndtri([alpha / 2, 1 - alpha / 2])).round(12)  # keeps counts whole
        return self._replace(judged=self.judged._replace(lower=lower, upper=upper))


def judge_quantiles(
    quantile: Callable[[float], np.ndarray],
    actual: np.ndarray,
    moments: np.ndarray,
    alpha: float,
    unit: np.ndarray,
    seed: int,
) -> Shaped | None:
    """None if the quantiles are those of the Student distribution with these `moments` (mean, sd and df).

    A value that has a probability of its own, as a bound may, counts as a density over one `unit`, or over
    one whole number for counts. Its PIT is drawn evenly from within that probability.
    """
    uncertain = np.isfinite(moments[0]) & (moments[1] > 0)
    mean, sd, df = moments[:, uncertain]

    def read(levels: np.ndarray) -> np.ndarray:
        return np.array([quantile(float(q))[uncertain] for q in levels])

    rounding = _SAME * sd + 8 * np.spacing(np.abs(mean))
    levels = np.r_[alpha / 2, 1 - alpha / 2, special.ndtr(GRID[[0, -1]])]
    ends = read(levels)
    if (np.abs(ends - mean - sd * [student_quantile(q, df) for q in levels]) <= rounding).all():
        return None

    grid = GRID
    quantiles = values = read(special.ndtr(grid)).T
    if not np.isfinite(values).all() or (-rounding > np.diff(values).T).any():
        raise ValueError(
            "The forecaster gave quantiles that are missing, infinite or fall as q rises. Make quantile(q) "
            "finite and increasing wherever se_mean is positive, or leave that method out."
        )
    counts = (values == values.round()).all(axis=1)
    if counts.any():
        grid = _COUNT_GRID
        values = read(special.ndtr(grid)).T
    values = _with_tails(np.maximum.accumulate(values, axis=1), grid, counts)
    knots = np.r_[-_FAR, grid, _FAR]
    y = actual[uncertain]
    crps = _crps(values, knots, y)

    # Averaging neighbours undoes most of the rounding, so that each count gets its own share of the scores.
    smooth = ndimage.convolve1d(values[counts, 1:-1], np.array([1, 2, 3, 2, 1]) / 9, mode="nearest")
    values[counts, 2:-2] = smooth[:, 1:-1]
    low, slope = _normal_score(values, knots, y - counts / 2, np.less)
    high, _ = _normal_score(values, knots, y + counts / 2, np.less_equal)
    draw = np.random.default_rng(seed).random(uncertain.shape)[uncertain]
    pit = special.ndtr(low) + draw * (special.ndtr(high) - special.ndtr(low))

    # The probability between the two is taken in the lower tail, where it keeps its digits.
    near, far = special.log_ndtr(np.where(low + high > 0, [-low, -high], [high, low]))
    width = np.where(counts, 1, unit[uncertain.nonzero()[1]])
    with np.errstate(divide="ignore", invalid="ignore"):
        of_mass = np.log(width) - near - np.log(-np.expm1(far - near))
        of_density = np.log(slope) + (low**2 + np.log(2 * np.pi)) / 2
    log_score = np.where(high - low > _NARROW, of_mass, of_density)
    log_score[(y < values[:, 0]) | (y > values[:, -1])] = np.inf
    scores = np.where(np.isnan(y), np.nan, [pit, crps, log_score])
    return Shaped(uncertain, quantiles, Judged(*ends[:2], *scores))


def _with_tails(values: np.ndarray, grid: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """With the values at `_FAR` on each side. A flat end is a bound, unless rounding may have made it so."""
    per_unit = round(1 / (grid[1] - grid[0]))

    def tail(x: np.ndarray) -> np.ndarray:
        slope = np.abs(x[1] - x[0]) * per_unit
        slope_of_counts = np.maximum(np.abs(x[per_unit] - x[0]), 1)
        return np.where(counts, slope_of_counts, slope) * (_FAR - grid[-1])

    return np.c_[values[:, 0] - tail(values.T), values, values[:, -1] + tail(values.T[::-1])]


def _normal_score(
    values: np.ndarray, knots: np.ndarray, y: np.ndarray, below: np.ufunc
) -> tuple[np.ndarray, np.ndarray]:
    """The score at which the values cease to be `below` y, and their slope there."""
    passed = below(values, y[:, None]).sum(axis=1)
    rows = np.arange(len(y))
    j = np.clip(passed - 1, 0, len(knots) - 2)
    slope = (values[rows, j + 1] - values[rows, j]) / np.diff(knots)[j]
    inner = np.maximum(j, 1)  # measuring from a far knot would cost digits
    score = knots[inner] + (y - values[rows, inner]) / np.where(slope > 0, slope, np.inf)
    return np.select([passed == 0, passed == len(knots)], [-_FAR, _FAR], score), slope


def _crps(values: np.ndarray, knots: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The integral of F squared up to y and of 1 - F squared beyond it, piece by piece."""
    score = _normal_score(values, knots, y, np.less)[0][:, None]
    slopes = np.diff(values) / np.diff(knots)
    before = np.diff(np.minimum(_squared_area(knots), _squared_area(score)))
    after = -np.diff(np.minimum(_squared_area(-knots), _squared_area(-score)))
    outside = np.abs(y - np.clip(y, values[:, 0], values[:, -1]))
    return np.vecdot(slopes, before + after) + outside


def _squared_area(z: np.ndarray) -> np.ndarray:
    """The integral of the squared Gaussian distribution function, up to z."""
    cdf = special.ndtr(z)
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    return z * cdf**2 + 2 * density * cdf - special.ndtr(np.sqrt(2) * z) / np.sqrt(np.pi)
