"""The errors' scale and shape at each step ahead, measured on forecasts from within the training rows."""

from dataclasses import replace

import numpy as np
from scipy import optimize, special

from ssfactor._utils.arrays import by_blocks, seen_counts, seen_mean
from ssfactor.statespace.moments import shock_variance
from ssfactor.statespace.parameters import Params
from ssfactor.terms.averaging import blocks_of, recency
from ssfactor.terms.errors.fit_volatility import error_averages
from ssfactor.terms.errors.past_forecasts import PastForecasts
from ssfactor.terms.errors.shape import KNOTS, ErrorShape, knot_moments, lateness
from ssfactor.terms.errors.volatility import Volatility, unit_quantile

FEWEST_CALIBRATION_ERRORS = 20  # fewer say nothing of a scale, let alone a shape
SHAPE_HALF_LIFE = 0.35  # as a share of the sample
SCALE_CLIP = 4.0  # no error counts for more than this in the scale
SHAPE_CLIP = 8.0  # beyond this many scales lies the far tail, which must not move the body
SHAPE_LIMIT = 40.0  # and beyond this lie breaks, which say nothing of a shape
SHAPE_RIDGE = 100.0  # errors' worth of belief that the volatility alone has the scale right
SIZE_DECAY = 0.98  # that of the slow average of errors, against which the size is set
SIZE_CUSHION = 0.3  # of the usual error
SHAPE_KEYS = (-1.0, 0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 1.0)
TAIL_ERRORS = 10.0  # beyond a quantile, for it to count as much as that of the wider pool
CLEAR_SKEW = (2.0, 4.0)  # standard errors between mean and median: from no skew to a clear one
# Independent errors in each row of one series, over all steps. More series count as their root.
SHAPE_WORTH = 4.0
_ROUNDS = 12  # of Fisher's scoring
_BLOCK = 2**21  # floats in the widenings of a block of origins


def fit_error_shape(
    params: Params, volatility: Volatility, y: np.ndarray, forecasts: PastForecasts, zero: np.ndarray
) -> tuple[Volatility, ErrorShape]:
    """The volatility with a size and a power for each step, and the shape. `zero` is as in `ErrorShape`."""
    rows, series, origins, steps, miss = forecasts
    T = len(y)
    burn = params.burn
    level = volatility.level
    errors = rows.errors(y)[burn:] / np.where(level != 0, level, np.nan)
    one_step = by_blocks(_median, rows.variance[burn:], y[burn:])
    cushion = SIZE_CUSHION * np.abs(level) * np.sqrt(one_step) + 1e-12
    skew = by_blocks(_skew, errors) * np.sign(level) * np.isnan(zero)
    longest = int(steps[-1])
    student = unit_quantile(special.ndtr(KNOTS), volatility.df)
    quantiles = np.tile(student, (2, len(SHAPE_KEYS), 1))
    shape = ErrorShape(
        zero, cushion, skew, SIZE_DECAY, np.zeros((longest, 4)), np.array(SHAPE_KEYS), quantiles
    )

    seen = np.isfinite(miss)
    if seen.sum() <= FEWEST_CALIBRATION_ERRORS:
        return volatility, shape

    def where_seen(values: np.ndarray | float) -> np.ndarray:
        return np.broadcast_to(values, seen.shape)[seen]

    # The model's variances assume that it is right. The training errors say by how much they are off.
    variance = shock_variance(params, longest, series)
    variance += np.maximum(one_step[series] - variance[0], 0)
    sampled = replace(volatility, level=np.ones(len(series)), size=np.ones(1))
    averages = error_averages(errors[:, series])[origins - burn]
    blocks = blocks_of(len(origins), variance.size, _BLOCK)
    widened = np.vstack([sampled.widen(averages[block], variance, steps) for block in blocks]).swapaxes(0, 1)
    variance = variance[steps - 1, None]

    part = replace(shape, zero=zero[series], cushion=cushion[series], skew=skew[series])
    values = np.where(np.isnan(y[:, series]), rows.predicted[:, series], y[:, series])
    sizes = part.sizes(np.zeros(len(series)), values)[origins]
    mean = np.nan_to_num(values.take(origins + steps[:, None] - 1, axis=0, mode="clip") - miss)
    ratios = [1.0, np.log(widened) / 2, *part.ratios(mean, variance, sizes, averages.swapaxes(0, 1))]
    late = where_seen(lateness(steps, longest)[:, None, None])
    terms = np.array([where_seen(ratios[ratio]) * late**degree for ratio, degree, _ in _TERMS])
    weights = where_seen(recency(T, max(SHAPE_HALF_LIFE * T, 24))[origins])
    # Neighbouring origins, steps and series repeat each other.
    weights *= min(seen.sum(), SHAPE_WORTH * (T - burn) * np.sqrt(len(series))) / weights.sum()

    scale = np.abs(level[series]) * np.sqrt(variance) * np.ones(seen.shape)
    coefficients = _scale_coefficients(terms, np.abs(miss / scale)[seen], weights)
    scale[seen] *= np.exp(coefficients @ terms)
    place = part.place(mean, scale, steps).key[seen]
    scores = (np.where(part.skew < 0, -miss, miss) / scale)[seen].clip(-SHAPE_LIMIT, SHAPE_LIMIT)
    powers = _powers(coefficients, lateness(np.arange(1, longest + 1), longest))
    volatility = replace(volatility, size=np.exp(powers[:, 0]), power=powers[:, 1].copy())
    quantiles = _table(scores, weights, place, late, student)
    return volatility, replace(shape, powers=powers[:, 2:].copy(), quantiles=quantiles)


def _median(variance: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Over the rows that have a value, if any: before a series starts, its variance is vast."""
    seen = ~np.isnan(y) | np.isnan(y).all(axis=0)
    ordered = np.sort(np.where(seen, variance, np.inf).T.copy())  # far faster than np.nanmedian
    series = np.arange(len(ordered))
    counts = seen.sum(axis=0)
    return (ordered[series, counts // 2] + ordered[series, (counts - 1) // 2]) / 2


def _skew(errors: np.ndarray) -> np.ndarray:
    """From -1 to 1, by how clearly more of each column's errors fall on one side of their mean."""
    errors = np.clip(errors, -SHAPE_CLIP, SHAPE_CLIP)
    sides = np.nansum(np.sign(errors - seen_mean(errors)), axis=0)
    # Of Gaussian errors' signs about their own mean, this is the variance.
    scores = np.abs(sides) / np.sqrt(seen_counts(errors) * (1 - 2 / np.pi))
    return -np.sign(sides) * np.interp(scores, CLEAR_SKEW, (0, 1))


# The scale's terms: a ratio, the power of the step's lateness that multiplies it, and the least coefficient.
# The ratios are a constant, the volatility, and those of `ErrorShape.powers`. The averages of errors have no
# term at the first step, where the volatility has weighed them. Larger errors never narrow a forecast.
_FREE = -np.inf
_TERMS = (
    (0, 0, _FREE),
    (0, 1, _FREE),
    (0, 2, _FREE),
    (1, 0, _FREE),
    (1, 1, _FREE),
    (2, 0, 0.0),
    (2, 1, _FREE),
    (3, 1, 0.0),
    (4, 1, 0.0),
    (5, 0, -0.5),
)


def _powers(coefficients: np.ndarray, late: np.ndarray) -> np.ndarray:
    """The power of each ratio (columns) at each lateness."""
    powers = np.zeros((len(late), 6))
    for (ratio, degree, _), coefficient in zip(_TERMS, coefficients):
        powers[:, ratio] += coefficient * late**degree
    return powers


def _scale_coefficients(x: np.ndarray, sizes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A regression with a log link for the mean absolute error, by Fisher's scoring within bounds."""
    ratio, degree, least = np.transpose(_TERMS)
    prior = 1.0 * ((ratio == 1) & (degree == 0))  # the volatility alone
    ridge = np.r_[1, SHAPE_RIDGE / 10, np.full(len(prior) - 2, SHAPE_RIDGE)]
    coefficients = prior
    root = np.linalg.cholesky((x * weights) @ x.T + np.diag(ridge))
    for _ in range(_ROUNDS):
        excess = np.minimum(sizes * np.exp(-coefficients @ x), SCALE_CLIP) - 1
        step = np.linalg.solve(root, x @ (weights * excess) - ridge * (coefficients - prior))
        coefficients = optimize.lsq_linear(root.T, root.T @ coefficients + step, (least, np.inf), "bvls").x
    return coefficients


def _table(
    scores: np.ndarray, weights: np.ndarray, place: np.ndarray, late: np.ndarray, student: np.ndarray
) -> np.ndarray:
    """Each entry leans on the pool of all errors, and that on Student's t, the more so the further out."""
    order = np.argsort(scores)
    scores, weights, place, late = (x[order] for x in (scores, weights, place, late))
    pool = _quantiles(scores, weights, student / (np.abs(student) @ knot_moments()[0]))
    table = np.empty((2, len(SHAPE_KEYS), len(KNOTS)))
    for k in range(len(SHAPE_KEYS)):
        nearness = 1 - np.abs(place - k)
        near = np.flatnonzero(nearness > 0)
        own = weights[near] * nearness[near]
        later = own * late[near]
        table[:, k] = [_balanced(_quantiles(scores[near], part, pool)) for part in (own - later, later)]
    return table


def _quantiles(scores: np.ndarray, weights: np.ndarray, parent: np.ndarray) -> np.ndarray:
    """Of sorted `scores`, at KNOTS. Averaging the gaps between knots keeps them in order."""
    total = weights.sum()
    if total <= 0:
        return parent
    levels = special.ndtr(KNOTS)
    middle = len(KNOTS) // 2
    own = np.interp(levels * total, weights.cumsum() - weights / 2, scores)
    beyond = total * np.minimum(levels[:-1], 1 - levels[1:])
    trust = beyond / (beyond + TAIL_ERRORS)
    path = np.r_[0, np.cumsum(trust * np.diff(own) + (1 - trust) * np.diff(parent))]
    return path - path[middle] + parent[middle] + trust[middle] * (own[middle] - parent[middle])


def _balanced(quantiles: np.ndarray) -> np.ndarray:
    """With mean zero. Stretching one side keeps the chance of each, which a shift would not."""
    weights = knot_moments()[0]
    # A few errors far out on one side must not move the body, so they give way first.
    mean = quantiles @ weights
    side = np.sign(mean)
    far = np.maximum(side * quantiles - SHAPE_CLIP, 0)
    quantiles = quantiles - side * far * min(abs(mean) / (far @ weights + 1e-12), 0.9)
    up = np.maximum(quantiles, 0) @ weights
    down = np.maximum(-quantiles, 0) @ weights
    stretch = np.clip(np.sqrt((down + 1e-12) / (up + 1e-12)), 1 / 3, 3)
    quantiles = quantiles * np.where(quantiles > 0, stretch, 1 / stretch) + 1e-9 * KNOTS
    return quantiles - quantiles @ weights
