"""Decide whether the errors' variance moves, and estimate how."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import optimize, special

from ssfactor.estimation import tuning
from ssfactor.estimation.shrinkage import spread_sample
from ssfactor.estimation.weights import usual_size
from ssfactor.statespace.filtering import Filtered
from ssfactor.statespace.lags import Lags, lagged
from ssfactor.statespace.moments import ForecastMoments
from ssfactor.statespace.parameters import Params
from ssfactor.statespace.recursion import State
from ssfactor.statespace.volatility import Averaging, Volatility, unit_quantile

_BLOCK = 2**20  # floats in the forecasts from a block of origins


def _averaging() -> Averaging:
    return Averaging(
        tuning.VOLATILITY_DECAYS, tuning.VOLATILITY_SIDES, tuning.VOLATILITY_CLIP, tuning.VOLATILITY_FLOOR
    )


def _levels(errors: np.ndarray) -> np.ndarray:
    """Each series' usual size, with the sign of its errors when the panel is about to be turbulent."""
    level = usual_size(errors)
    scaled = np.nan_to_num(errors / np.where(level > 0, level, np.inf), copy=False)
    scaled = scaled.clip(-tuning.USUAL_CLIP, tuning.USUAL_CLIP)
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


def _features(scaled: np.ndarray) -> np.ndarray:
    """(T + 1) x (1 + 2K) x n: a constant, the own averages and the panel's, before each row."""
    k, averaging = len(tuning.VOLATILITY_DECAYS), _averaging()
    features = np.ones((len(scaled) + 1, 1 + 2 * k, scaled.shape[1]))
    for t, row in enumerate(scaled):
        own = features[t, 1 : k + 1]
        features[t + 1, 1 : k + 1] = averaging.absorb(own, row, own)
    features[:, k + 1 :] = features[:, 1 : k + 1].mean(axis=2, keepdims=True)
    return features


def _log_density(sizes: np.ndarray, scale: np.ndarray, df: float) -> np.ndarray:
    constant = -special.betaln(df / 2, 0.5) - np.log(df) / 2
    return constant - np.log(scale) - (df + 1) / 2 * np.log1p((sizes / scale) ** 2 / df)


def variance_varies(errors: np.ndarray) -> bool:
    """Whether clustering or heavy tails describe `errors` clearly better than a constant Gaussian.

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
    for weights, df in tuning.VOLATILITY_ALTERNATIVES:
        mean_size = 2 * np.sqrt(df) / (df - 1) / special.beta(df / 2, 0.5)
        scale = np.array(weights) / sum(weights) @ features / mean_size
        gain = np.nanmean((_log_density(sizes, scale, df) - gaussian)[rows], axis=1)
        if gain.mean() > tuning.VOLATILITY_EVIDENCE * gain.std() / np.sqrt(len(gain)):
            return True
    return False


def fit_volatility(params: Params, y: np.ndarray, design: np.ndarray, rows: Filtered) -> Volatility:
    """Fit the weights and the tails to the errors in `rows`, and then the size at each step ahead."""
    errors = rows.errors(y)[params.burn :]
    level = _levels(errors)
    series = _sampled(errors, level)
    scaled = errors[:, series] / level[series]
    features = _features(scaled)[:-1][-tuning.VOLATILITY_ROWS :]
    scaled = scaled[-tuning.VOLATILITY_ROWS :]
    seen = ~np.isnan(scaled)
    weights, df = _maximise(features.transpose(0, 2, 1)[seen], np.abs(scaled[seen]))

    # The model's variances assume that it is right. The training errors say by how much they are off.
    steps = int(np.clip(len(scaled) // tuning.ROWS_PER_STEP, 1, tuning.CALIBRATED_STEPS))
    trial = Volatility(
        np.sign(level[series]), weights / weights.sum(), np.ones(1), np.ones(1), df, _averaging()
    )
    variance = ForecastMoments(params, State.initial(params), np.zeros((steps, y.shape[1]))).shock_variance[
        :, series
    ]
    variance += np.maximum(np.median(rows.variance[params.burn :, series], axis=0) - variance[0], 0)
    scale = np.sqrt(trial.widen(features[:, 1 : len(tuning.VOLATILITY_DECAYS) + 1], variance))
    size, power = np.full(steps, weights.sum() * np.sqrt(df / (df - 2))), np.ones(steps)
    for h, miss in enumerate(_past_errors(params, y, design, rows, series, len(scaled), steps)):
        sizes = np.abs(miss / level[series]) / np.sqrt(variance[h])
        seen = np.isfinite(sizes)
        if seen.sum() > tuning.FEWEST_CALIBRATION_ERRORS:
            # Overlapping errors are worth fewer rows, so far steps lean on the one before.
            trust = len(miss) / (len(miss) + tuning.ROWS_PER_STEP * (h + 1))
            sizes, scales = sizes[seen], scale[: len(miss), h][seen]
            power[h:] += trust * (_best_power(sizes, scales) - power[h])
            needed = np.quantile(sizes / scales ** power[h], tuning.CALIBRATED_COVERAGE) / unit_quantile(
                (1 + tuning.CALIBRATED_COVERAGE) / 2, df
            )
            size[h:] = size[h] ** (1 - trust) * max(needed, tuning.LEAST_RESCALING * size[h]) ** trust
    return replace(trial, level=level, size=size, power=power)


def _best_power(sizes: np.ndarray, scales: np.ndarray) -> float:
    """The power of `scales` that gives the best interval score, once the intervals are calibrated."""
    scores = []
    for power in tuning.SCALE_POWERS:
        half = scales**power
        half *= np.quantile(sizes / half, tuning.CALIBRATED_COVERAGE)
        scores.append((half + np.maximum(sizes - half, 0) / (1 - tuning.CALIBRATED_COVERAGE)).mean())
    return float(tuning.SCALE_POWERS[np.argmin(scores)])


def _maximise(x: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, float]:
    """Maximum likelihood for Student errors of scale `x @ weights`, with no weight negative."""

    def cost(point: np.ndarray) -> tuple[float, np.ndarray]:
        scale, df = x @ point[1:], 1 / point[0]
        ratio = (sizes / scale) ** 2 / df
        pull = (df + 1) * ratio / (1 + ratio)
        tails = special.digamma((df + 1) / 2) - special.digamma(df / 2) - np.log1p(ratio).mean()
        slope = np.r_[df**2 * (tails + (pull.mean() - 1) / df) / 2, (1 - pull) / scale @ x / len(x)]
        return -float(_log_density(sizes, scale, df).mean()), slope

    k = x.shape[1]
    bounds = [(1 / tuning.DF_RANGE[1], 1 / tuning.DF_RANGE[0]), (tuning.LEAST_CONSTANT_WEIGHT, None)] + [
        (0, None)
    ] * (k - 1)
    # Tight, so that rounding in the data does not show in the intervals.
    options = {"ftol": 1e-15, "gtol": 1e-9, "maxcor": 20}
    best = optimize.minimize(cost, np.r_[0.1, np.full(k, 1 / k)], jac=True, bounds=bounds, options=options).x
    return best[1:], float(1 / best[0])


def _past_errors(
    params: Params, y: np.ndarray, design: np.ndarray, rows: Filtered, series: np.ndarray, n: int, steps: int
) -> Iterator[np.ndarray]:
    """For each step ahead, the errors of forecasts made before each of the last `n` rows.

    Gaps among the lags take their one-step forecasts, which is close enough to set a width by.
    """
    lags, dynamics, (T, r) = params.lags, params.dynamics, rows.factors.shape
    run = np.arange(y.shape[1]) if lags.coupled else series
    lags = lags if lags.coupled else Lags(lags.orders, lags.own[run], lags.cross)
    filled = np.where(np.isnan(y[:, run]), rows.predicted[:, run], y[:, run])
    offset = np.pad(design[T - n :] @ params.coef[run].T + params.intercept[run], ((0, steps), (0, 0)))
    order = dynamics.order
    states = lagged(np.pad(rows.factors, ((order, 0), (0, 0))), order)[T - n :] if r else np.empty((n, 0))
    means, size = np.empty((steps, len(series), n)), max(_BLOCK // ((lags.depth + steps) * len(run)), 1)
    for origins in np.split(np.arange(n), range(size, n, size)):
        factors = dynamics.run_on(dynamics.companion @ states[origins].T, steps)
        direct = offset[origins + np.arange(steps)[:, None]].mT + params.loadings[run] @ factors
        path = lags.run_on(filled[T - n - 1 + origins - np.arange(lags.depth)[:, None]].mT, direct)
        means[:, :, origins] = path[:, series] if lags.coupled else path
    for h in range(steps):
        yield y[T - n + h :, series] - means[h, :, : n - h].T
