"""Scores of forecasts that are known by their quantiles: skewed, bounded or of whole numbers.

The quantiles are read at evenly spaced normal scores. Between those the value is taken to be linear in the
score, and the outer pieces run on. Every score of such a distribution has a closed form.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from ssfactor.evaluation.scores import student_quantile

GRID = np.arange(-12, 13) / 3  # our own forecasts are linear between these, so their scores are exact
_FINER = 4  # times as many points for counts, whose quantiles move in steps
_FAR = 1e6  # the normal score at which the outer pieces end
_SAME = 1e-9  # of a standard deviation: a smaller difference between quantiles is rounding
_NARROW = 1e-6  # in normal scores: over less, a density is more exact than a difference of probabilities


class QuantileScores(NamedTuple):
    """The cells' scores. They are NaN where the forecast is Gaussian or Student, and so has exact ones."""

    lower: np.ndarray
    upper: np.ndarray
    pit: np.ndarray
    crps: np.ndarray
    log_score: np.ndarray
    table: np.ndarray  # ... x GRID: the quantiles less the mean, over the sd, in single precision

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> "QuantileScores":
        lower, upper, pit, crps, log_score = np.full((5, *shape), np.nan)
        return cls(lower, upper, pit, crps, log_score, np.full((*shape, len(GRID)), np.nan, np.float32))

    def at_level(self, alpha: float, mean: np.ndarray, sd: np.ndarray) -> "QuantileScores":
        """With other intervals than those that the forecaster was asked for, read from the table."""
        place = (special.ndtri(alpha / 2) - GRID[0]) / (GRID[1] - GRID[0])
        j = max(int(place), 0)
        lower, upper = (
            mean + sd * (x[..., j] + (place - j) * (x[..., j + 1] - x[..., j]))
            for x in (self.table, self.table[..., ::-1])
        )
        # Single precision must not move an end off the bound or the whole number that it lies on.
        lower, upper = (np.where(np.abs(x - x.round()) < 1e-5 * sd, x.round(), x) for x in (lower, upper))
        return self._replace(lower=lower, upper=upper)


def score_quantiles(
    quantile: Callable[[float], np.ndarray],
    actual: np.ndarray,
    moments: tuple[np.ndarray, np.ndarray, np.ndarray],
    alpha: float,
    unit: np.ndarray,
    rng: np.random.Generator,
) -> QuantileScores | None:
    """None if the quantiles are those of the Student distribution with these `moments` (mean, sd and df).

    A value that has a probability of its own, as a bound may, counts as a density over one `unit`, or over
    one whole number for counts. Its PIT is drawn evenly from within that probability.
    """
    mean, sd, df = moments
    live = np.isfinite(mean) & (sd > 0)

    def read(levels: np.ndarray) -> np.ndarray:
        return np.stack([quantile(float(q))[live] for q in levels], axis=-1)

    centre = mean[live, None]
    spread = sd[live, None]
    rounding = _SAME * spread + 8 * np.spacing(np.abs(centre))
    probes = np.array([alpha / 2, 1 - alpha / 2, *special.ndtr(GRID[[0, -1]])])
    found = read(probes)
    student = np.stack([student_quantile(q, df[live]) for q in probes], axis=-1)
    if (np.abs(found - centre - spread * student) <= rounding).all():
        return None

    grid = GRID
    values = read(special.ndtr(GRID))
    if not np.isfinite(values).all() or (np.diff(values) < -rounding).any():
        raise ValueError(
            "The forecaster gave quantiles that are missing, infinite or fall as q rises. Make quantile(q) "
            "finite and increasing wherever se_mean is positive, or leave that method out."
        )
    scores = QuantileScores.blank(mean.shape)
    scores.lower[live], scores.upper[live], scores.table[live] = *found.T[:2], (values - centre) / spread
    if (whole := (values == values.round()).all(axis=1)).any():
        grid = np.linspace(GRID[0], GRID[-1], _FINER * (len(GRID) - 1) + 1)
        values = read(special.ndtr(grid))
    scores.pit[live], scores.crps[live], scores.log_score[live] = _score_table(
        np.maximum.accumulate(values, axis=1),
        grid,
        whole,
        actual[live],
        np.broadcast_to(unit, live.shape)[live],
        rng.random(live.shape)[live],
    )
    return scores


def _score_table(
    values: np.ndarray, grid: np.ndarray, whole: np.ndarray, y: np.ndarray, unit: np.ndarray, draw: np.ndarray
) -> np.ndarray:
    """The PIT, the CRPS and the log score of n outcomes `y`, from n x grid quantiles."""
    missing = np.isnan(y)
    y = np.nan_to_num(y)
    knots = np.r_[-_FAR, grid, _FAR]
    exact = _with_tails(values, grid, whole)
    crps = _crps(exact, knots, y)

    # Averaging neighbours undoes most of the rounding, so that each count gets its own share of the scores.
    smooth = exact.copy()
    smooth[whole, 2:-2] = ndimage.convolve1d(values[whole], np.array([1, 2, 3, 2, 1]) / 9, mode="nearest")[
        :, 1:-1
    ]
    low, slope = _normal_score(smooth, knots, y - whole / 2, np.less)
    high, _ = _normal_score(smooth, knots, y + whole / 2, np.less_equal)
    pit = special.ndtr(low) + draw * (special.ndtr(high) - special.ndtr(low))
    # The lower tail's probabilities keep their digits.
    near, far = (special.log_ndtr(x) for x in np.where(low + high > 0, [-low, -high], [high, low]))
    with np.errstate(divide="ignore", invalid="ignore"):
        of_mass = np.log(np.where(whole, 1, unit)) - near - np.log(-np.expm1(far - near))
        of_density = np.log(slope) + (low**2 + np.log(2 * np.pi)) / 2
    log_score = np.where(high - low > _NARROW, of_mass, of_density)
    log_score[(y < exact[:, 0]) | (y > exact[:, -1])] = np.inf
    return np.where(missing, np.nan, [pit, crps, log_score])


def _with_tails(values: np.ndarray, grid: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """With the values at `_FAR` on each side. A flat end is a bound, unless rounding may have made it so."""
    step = grid[1] - grid[0]
    span = round(1 / (grid[1] - grid[0]))
    ends = []
    for x in (values, values[:, ::-1]):
        slope = np.abs(x[:, 1] - x[:, 0]) / step
        ends.append(np.where(whole, np.maximum(np.abs(x[:, span] - x[:, 0]), 1), slope) * (_FAR - grid[-1]))
    return np.column_stack([values[:, 0] - ends[0], values, values[:, -1] + ends[1]])


def _normal_score(
    values: np.ndarray, knots: np.ndarray, y: np.ndarray, below: np.ufunc
) -> tuple[np.ndarray, np.ndarray]:
    """The score at which the values cease to be `below` y, and their slope there."""
    passed = below(values, y[:, None]).sum(axis=1)
    rows = np.arange(len(y))
    j = np.clip(passed - 1, 0, len(knots) - 2)
    slope = (values[rows, j + 1] - values[rows, j]) / (knots[j + 1] - knots[j])
    inner = np.where(j == 0, 1, j)  # measuring from a far knot would cost digits
    score = knots[inner] + (y - values[rows, inner]) / np.where(slope > 0, slope, np.inf)
    return np.select([passed == 0, passed == len(knots)], [-_FAR, _FAR], score), slope


def _crps(values: np.ndarray, knots: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The integral of F squared up to y and of 1 - F squared beyond it, piece by piece."""
    score = _normal_score(values, knots, y, np.less)[0][:, None]
    slopes = np.diff(values) / np.diff(knots)
    before = np.diff(np.minimum(_squared_area(knots), _squared_area(score)))
    after = -np.diff(np.minimum(_squared_area(-knots), _squared_area(-score)))
    return (slopes * (before + after)).sum(axis=1) + np.abs(y - np.clip(y, values[:, 0], values[:, -1]))


def _squared_area(z: np.ndarray) -> np.ndarray:
    """The integral of the squared Gaussian distribution function, up to z."""
    cdf = special.ndtr(z)
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    return z * cdf**2 + 2 * density * cdf - special.ndtr(np.sqrt(2) * z) / np.sqrt(np.pi)
