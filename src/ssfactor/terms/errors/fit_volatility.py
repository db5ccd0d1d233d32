"""Decide whether the errors' variance moves, and estimate how."""

import numpy as np
from scipy import linalg, optimize, special

from ssfactor._utils.arrays import plain, seen_counts, seen_mean, zero_filled
from ssfactor.kernels.monitoring import running_averages
from ssfactor.terms.averaging import spread_sample
from ssfactor.terms.errors.volatility import Averaging, Volatility
from ssfactor.terms.regression.weights import USUAL_CLIP, usual_size

# The moving averages: a fast and a medium one of errors in the turbulent direction, the same of those
# against it, and a slow one of all.
VOLATILITY_DECAYS = (0.6, 0.9, 0.6, 0.9, 0.98)
VOLATILITY_SIDES = (1, 1, -1, -1, 0)
VOLATILITY_CLIP = 6.0  # no error counts for more than this many times the recent size of errors
VOLATILITY_FLOOR = 0.02  # an average can always recover from a run of zeros
LEAST_CONSTANT_WEIGHT = 0.02  # so that no quiet spell takes the scale to zero
# All series share the few parameters, so some of them over the latest rows are plenty.
VOLATILITY_SERIES = 150
VOLATILITY_ROWS = 1500
VOLATILITY_ERRORS = 75_000  # among those, along evenly spaced diagonals
FEWEST_VOLATILITY_ROWS = 24  # with fewer, clustering cannot be told from chance
# Weights and degrees of freedom that stand for clustering, for heavy tails, and for both. They are fixed,
# so that the test against a constant Gaussian has nothing to overfit.
VOLATILITY_ALTERNATIVES = (
    ([6, 0, 1, 0, 1, 0, 0, 1, 0, 1, 0], 20.0),
    ([1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0], 8.0),
    ([4, 1, 2, 1, 2, 4, 1, 1, 1, 1, 2], 8.0),
)
VOLATILITY_EVIDENCE = 2  # standard errors by which one of them must beat it
FITTED_ERRORS = 3  # a series with so few has had them fitted away, and keeps the model's variance
DF_RANGE = (3.0, 200.0)  # the variance must exist, and beyond the top Student's t is a Gaussian


def _averaging() -> Averaging:
    return Averaging(VOLATILITY_DECAYS, VOLATILITY_SIDES, VOLATILITY_CLIP, VOLATILITY_FLOOR)


def _levels(errors: np.ndarray) -> np.ndarray:
    """Each series' usual size, with the sign of its errors when the panel is about to be turbulent."""
    level = usual_size(errors)
    least = np.sqrt(2 / np.pi) * np.minimum(FITTED_ERRORS / seen_counts(errors), 1) ** 2
    level = np.maximum(level, least) * (level > 0)
    scaled = zero_filled(errors / np.where(level > 0, level, np.inf))
    scaled.clip(-USUAL_CLIP, USUAL_CLIP, out=scaled)
    turbulence = np.abs(scaled).mean(axis=1)
    ahead = np.convolve(turbulence - turbulence.mean(), 0.8 ** np.arange(12)[::-1])[11:]
    # One series says little about that, so each follows the panel's errors in those directions.
    common = scaled @ (ahead @ scaled)
    return np.where(common @ scaled < 0, -level, level)


def sampled_series(errors: np.ndarray, level: np.ndarray, most: int) -> np.ndarray:
    """Among those whose errors have a `level`."""
    live = np.flatnonzero(level)
    return live[spread_sample(np.nansum(np.abs(errors[::2, live] / level[live]), axis=0), most)]


def error_averages(scaled: np.ndarray) -> np.ndarray:
    """(T + 1) x K x n: the moving averages before each row, and after the last."""
    return running_averages(plain(scaled), _averaging().arrays)


def _features(scaled: np.ndarray) -> np.ndarray:
    """T x (1 + 2K) x n: a constant, the own averages and the panel's, before each row."""
    own = error_averages(scaled)
    panel = own.mean(axis=2, keepdims=True)
    return np.hstack([np.ones_like(own[:, :1]), own, np.broadcast_to(panel, own.shape)])[:-1]


def _log_density(sizes: np.ndarray, scale: np.ndarray, df: float) -> np.ndarray:
    constant = -special.betaln(df / 2, 0.5) - np.log(df) / 2
    return constant - np.log(scale) - (df + 1) / 2 * np.log1p((sizes / scale) ** 2 / df)


def variance_varies(errors: np.ndarray) -> bool:
    """Whether clustering or heavy tails describe `errors` clearly better than a constant Gaussian.

    The gain in log-likelihood is averaged over each row first, as series are correlated and rows are not.
    """
    level = usual_size(errors)
    if len(errors) < FEWEST_VOLATILITY_ROWS or not level.any():
        return False
    series = sampled_series(errors, level, VOLATILITY_SERIES)
    scaled = errors[-4 * VOLATILITY_ROWS :, series] / level[series]
    features = _features(scaled)
    rows = ~np.isnan(scaled).all(axis=1)
    variance = seen_mean(scaled**2) + 1e-12
    sizes = np.minimum(np.abs(scaled), 4 * np.sqrt(variance))
    gaussian = -(np.log(2 * np.pi * variance) + sizes**2 / variance) / 2
    for weights, df in VOLATILITY_ALTERNATIVES:
        mean_size = 2 * np.sqrt(df) / (df - 1) / special.beta(df / 2, 0.5)
        scale = np.array(weights) / sum(weights) @ features / mean_size
        gain = np.nanmean((_log_density(sizes, scale, df) - gaussian)[rows], axis=1)
        if gain.mean() > VOLATILITY_EVIDENCE * gain.std() / np.sqrt(len(gain)):
            return True
    return False


def fit_volatility(errors: np.ndarray) -> Volatility:
    """The weights and the tails, from standardised one-step errors. `fit_error_shape` sets each step."""
    level = _levels(errors)
    if not level.any():
        level += 1
    series = sampled_series(errors, level, VOLATILITY_SERIES)
    scaled = errors[-2 * VOLATILITY_ROWS :, series] / level[series]
    features = _features(scaled)[-VOLATILITY_ROWS:]
    scaled = scaled[-VOLATILITY_ROWS:]
    rows, columns = np.nonzero(~np.isnan(scaled))
    stride = 1 + (len(rows) - 1) // VOLATILITY_ERRORS
    kept = (rows + columns) % stride == 0
    rows = rows[kept]
    columns = columns[kept]
    weights, df = _maximise(np.asfortranarray(features[rows, :, columns]), np.abs(scaled[rows, columns]))
    size = np.array([weights.sum() * np.sqrt(df / (df - 2))])
    return Volatility(level, weights / weights.sum(), size, np.ones(1), df, _averaging())


def _maximise(x: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, float]:
    """Maximum likelihood for Student errors of scale `x @ weights`, with no weight negative."""

    # The averages are nearly collinear. Along axes where they are not, the search is far faster.
    k = x.shape[1]
    root = np.linalg.cholesky(x.T @ x / max(len(x), 1) + 1e-4 * np.eye(k))
    axes = linalg.block_diag(1, np.linalg.inv(root).T)
    start = np.r_[0.1, np.full(k, 1 / k)]
    lower = np.r_[1 / DF_RANGE[1], LEAST_CONSTANT_WEIGHT, np.zeros(k - 1)]
    upper = np.r_[1 / DF_RANGE[0], np.full(k, np.inf)]

    def point_at(move: np.ndarray) -> np.ndarray:
        return np.clip(start + axes @ move, lower, upper)

    def cost(move: np.ndarray) -> tuple[float, np.ndarray]:
        """Also its gradient. A point is one over the degrees of freedom, and then the weights."""
        point = point_at(move)
        df = 1 / point[0]
        scale = x @ point[1:]
        ratio = (sizes / scale) ** 2 / df
        pull = (df + 1) * ratio / (1 + ratio)
        tails = special.digamma((df + 1) / 2) - special.digamma(df / 2) - np.log1p(ratio).mean()
        slope = np.r_[df**2 * (tails + (pull.mean() - 1) / df) / 2, (1 - pull) / scale @ x / len(x)]
        return -_log_density(sizes, scale, df).mean(), slope @ axes

    limits = optimize.LinearConstraint(axes, lower - start, upper - start)
    # Tight, so that rounding in the data does not show in the intervals.
    options = {"ftol": 1e-13, "maxiter": 300}
    found = optimize.minimize(cost, 0 * start, jac=True, method="SLSQP", constraints=limits, options=options)
    best = point_at(found.x)
    return best[1:], float(1 / best[0])
