"""Decide whether the errors' variance moves, and estimate how."""

import numpy as np
from scipy import optimize, special

from ssfactor._utils.arrays import plain, zero_filled
from ssfactor.estimation import tuning
from ssfactor.estimation.shrinkage import spread_sample
from ssfactor.estimation.weights import usual_size
from ssfactor.statespace.volatility import Averaging, Volatility


def _averaging() -> Averaging:
    return Averaging(
        tuning.VOLATILITY_DECAYS, tuning.VOLATILITY_SIDES, tuning.VOLATILITY_CLIP, tuning.VOLATILITY_FLOOR
    )


def _levels(errors: np.ndarray) -> np.ndarray:
    """Each series' usual size, with the sign of its errors when the panel is about to be turbulent."""
    level = usual_size(errors)
    scaled = zero_filled(errors / np.where(level > 0, level, np.inf))
    scaled.clip(-tuning.USUAL_CLIP, tuning.USUAL_CLIP, out=scaled)
    ahead = np.abs(scaled).mean(axis=1)
    ahead = np.convolve(ahead - ahead.mean(), 0.8 ** np.arange(12)[::-1])[11:]
    # One series says little about that, so each follows the panel's errors in those directions.
    common = scaled @ (ahead @ scaled)
    return np.where(common @ scaled < 0, -level, level)


def _sampled(errors: np.ndarray, level: np.ndarray) -> np.ndarray:
    live = np.flatnonzero(level)
    return live[
        spread_sample(np.nansum(np.abs(errors[::2, live] / level[live]), axis=0), tuning.VOLATILITY_SERIES)
    ]


def error_averages(scaled: np.ndarray) -> np.ndarray:
    """(T + 1) x K x n: the moving averages before each row, and after the last."""
    from ssfactor.kernels import monitoring
    from ssfactor.statespace.monitoring import absorption

    return monitoring.error_averages(absorption(_averaging()), plain(scaled))


def _features(scaled: np.ndarray) -> np.ndarray:
    """(T + 1) x (1 + 2K) x n: a constant, the own averages and the panel's, before each row."""
    own = error_averages(scaled)
    return np.hstack(
        [np.ones_like(own[:, :1]), own, np.broadcast_to(own.mean(axis=2, keepdims=True), own.shape)]
    )


def _log_density(sizes: np.ndarray, scale: np.ndarray, df: float) -> np.ndarray:
    constant = -special.betaln(df / 2, 0.5) - np.log(df) / 2
    return constant - np.log(scale) - (df + 1) / 2 * np.log1p((sizes / scale) ** 2 / df)


def variance_varies(errors: np.ndarray) -> bool:
    """Whether clustering, skew or heavy tails describe `errors` clearly better than a constant Gaussian.

    The gain in log-likelihood is averaged over each row first, as series are correlated and rows are not.
    """
    level = usual_size(errors)
    if len(errors) < tuning.FEWEST_VOLATILITY_ROWS or not level.any():
        return False
    # A single episode is too few rows to be significant, but no Gaussian reaches this far.
    if (np.fmax.reduce(np.abs(errors), axis=0) > tuning.BEYOND_GAUSSIAN * level).any():
        return True
    series = _sampled(errors, level)
    scaled = errors[-4 * tuning.VOLATILITY_ROWS :, series] / level[series]
    features, rows = _features(scaled)[:-1], ~np.isnan(scaled).all(axis=1)
    variance = (np.nansum(scaled**2, axis=0) + 1e-12) / np.maximum((scaled == scaled).sum(axis=0), 1)
    sizes = np.minimum(np.abs(scaled), 4 * np.sqrt(variance))
    gaussian = -(np.log(2 * np.pi * variance) + sizes**2 / variance) / 2
    cubes = np.nanmean((np.sign(scaled) * sizes**3 / variance**1.5)[rows], axis=1)
    if abs(cubes.mean()) > tuning.SKEW_EVIDENCE * cubes.std() / np.sqrt(len(cubes)):
        return True
    for weights, df in tuning.VOLATILITY_ALTERNATIVES:
        mean_size = 2 * np.sqrt(df) / (df - 1) / special.beta(df / 2, 0.5)
        scale = np.array(weights) / sum(weights) @ features / mean_size
        gain = np.nanmean((_log_density(sizes, scale, df) - gaussian)[rows], axis=1)
        if gain.mean() > tuning.VOLATILITY_EVIDENCE * gain.std() / np.sqrt(len(gain)):
            return True
    return False


def fit_volatility(errors: np.ndarray) -> Volatility:
    """The weights and the tails, from standardised one-step errors. `fit_error_shape` sets each step."""
    level = _levels(errors)
    if not level.any():
        level = np.ones(len(level))
    series = _sampled(errors, level)
    scaled = errors[-2 * tuning.VOLATILITY_ROWS :, series] / level[series]
    features, scaled = _features(scaled)[:-1][-tuning.VOLATILITY_ROWS :], scaled[-tuning.VOLATILITY_ROWS :]
    rows, columns = np.nonzero(~np.isnan(scaled))
    kept = (rows + columns) % -(-len(rows) // tuning.VOLATILITY_ERRORS) == 0 if len(rows) else slice(None)
    rows, columns = rows[kept], columns[kept]
    weights, df = _maximise(np.asfortranarray(features[rows, :, columns]), np.abs(scaled[rows, columns]))
    size = np.array([weights.sum() * np.sqrt(df / (df - 2))])
    return Volatility(level, weights / weights.sum(), size, np.ones(1), df, _averaging())


def _maximise(x: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, float]:
    """Maximum likelihood for Student errors of scale `x @ weights`, with no weight negative."""

    def cost(point: np.ndarray) -> tuple[float, np.ndarray]:
        scale, df = x @ point[1:], 1 / point[0]
        ratio = (sizes / scale) ** 2 / df
        pull, logs = (df + 1) * ratio / (1 + ratio), np.log1p(ratio).mean()
        tails = special.digamma((df + 1) / 2) - special.digamma(df / 2) - logs
        slope = np.r_[df**2 * (tails + (pull.mean() - 1) / df) / 2, (1 - pull) / scale @ x / len(x)]
        constant = special.betaln(df / 2, 0.5) + np.log(df) / 2
        return float(constant + np.log(scale).mean() + (df + 1) / 2 * logs), slope

    k = x.shape[1]
    bounds = [(1 / tuning.DF_RANGE[1], 1 / tuning.DF_RANGE[0]), (tuning.LEAST_CONSTANT_WEIGHT, None)] + [
        (0, None)
    ] * (k - 1)
    # Tight, so that rounding in the data does not show in the intervals.
    options = {"ftol": 1e-15, "gtol": 1e-9, "maxcor": 20}
    best = optimize.minimize(cost, np.r_[0.1, np.full(k, 1 / k)], jac=True, bounds=bounds, options=options).x
    return best[1:], float(1 / best[0])
