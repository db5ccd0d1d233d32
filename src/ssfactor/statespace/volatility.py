"""Interval widths that follow recent errors, and tails as heavy as the errors'.

A series' one-step error, over the model's standard deviation, is Student's t times a scale. The scale is a
weighted sum of a constant and of moving averages of absolute errors: the series' own, and the panel's.
Means and correlations are left alone.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

DECAYS = np.array([0.6, 0.9, 0.98])
_CLIP = 4.0  # no error counts for more than this many times the average that it joins
_LOWEST = 0.02  # an average can always recover from a run of zeros
_MOST_SERIES = 150
_DF_RANGE = (3.0, 200.0)


@dataclass(frozen=True, eq=False)
class Volatility:
    level: np.ndarray  # p: each series' usual absolute error, in units of the model's standard deviation
    weights: np.ndarray  # on the constant, the own averages and the panel's; they sum to one
    size: float  # the standard deviation of an error whose expected absolute value is one
    df: float

    def initial(self) -> np.ndarray:
        return np.ones((len(DECAYS), len(self.level)))

    def _expected(self, averages: np.ndarray) -> np.ndarray:
        """The next absolute error over `level`, given averages (... x K x p)."""
        own, panel = np.split(self.weights[1:], 2)
        pooled = np.average(averages, axis=-1, weights=self.level > 0) @ panel
        return self.weights[0] + own @ averages + pooled[..., None]

    def _ratio(self, expected: np.ndarray) -> np.ndarray:
        return (self.size * np.where(self.level > 0, self.level, 1 / self.size) * expected) ** 2

    def follow(self, averages: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The factor on each row's one-step variance, and the averages after the last of `errors`."""
        sizes = np.abs(errors) / np.where(self.level > 0, self.level, np.nan)
        ratios = np.empty(errors.shape)
        for t, row in enumerate(sizes):
            expected = self._expected(averages)
            ratios[t] = self._ratio(expected)
            averages = _absorb(averages, np.where(np.isnan(row), expected, row))
        return ratios, averages

    def widen(self, averages: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """The factor on forecast variances (steps x p): each step's shock has the scale expected by then."""
        ratios = np.empty(variance.shape)
        for h in range(len(variance)):
            expected = self._expected(averages)
            ratios[h] = self._ratio(expected)
            averages = averages + (1 - DECAYS[:, None]) * (expected - averages)
        if len(variance) == 1:
            return ratios
        gains = np.maximum(np.diff(variance, axis=0, prepend=0), 0)
        n = 2 * len(variance)
        mixed = np.fft.irfft(np.fft.rfft(gains, n, axis=0) * np.fft.rfft(ratios, n, axis=0), n, axis=0)
        return mixed[: len(variance)] / gains.cumsum(axis=0)


def _absorb(averages: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    clipped = np.minimum(sizes, _CLIP * averages)
    return np.maximum(averages + (1 - DECAYS[:, None]) * (clipped - averages), _LOWEST)


def usual_size(errors: np.ndarray) -> np.ndarray:
    """Each column's mean absolute value, with outliers clipped; zero for an empty column."""
    sizes = np.abs(errors)
    counts = np.maximum(np.isfinite(sizes).sum(axis=0), 1)
    np.nan_to_num(sizes, copy=False)
    level = sizes.sum(axis=0) / counts
    for _ in range(3):
        level = np.minimum(sizes, 6 * level).sum(axis=0) / counts
    return level


def _features(errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For a sample of series: absolute errors over their usual size (T x n), and their predictors."""
    level = usual_size(errors)
    live = np.flatnonzero(level > 0)
    # Sorting makes the sample the same whatever the order of the series.
    key = np.nansum(np.abs(errors[::2, live]), axis=0) / level[live]
    sample = live[np.argsort(key)[np.unique(np.linspace(0, len(live) - 1, _MOST_SERIES).astype(int))]]
    sizes = np.abs(errors[:, sample]) / level[sample]
    k = len(DECAYS)
    features = np.ones((len(sizes), 1 + 2 * k, len(sample)))
    for t, row in enumerate(sizes[:-1]):
        own = features[t, 1 : k + 1]
        features[t + 1, 1 : k + 1] = _absorb(own, np.where(np.isnan(row), own, row))
    features[:, k + 1 :] = features[:, 1 : k + 1].mean(axis=2, keepdims=True)
    return sizes, features


def _log_density(sizes: np.ndarray, scale: np.ndarray, df: float) -> np.ndarray:
    constant = -special.betaln(df / 2, 0.5) - np.log(df) / 2
    return constant - np.log(scale) - (df + 1) / 2 * np.log1p((sizes / scale) ** 2 / df)


def _mean_size(df: float) -> float:
    """E|t| for Student's t."""
    return float(2 * np.sqrt(df) / (df - 1) / special.beta(df / 2, 0.5))


def variance_varies(errors: np.ndarray) -> bool:
    """Whether clustering or heavy tails describe `errors` clearly better than a constant Gaussian.

    The gain in log-likelihood is averaged over each row first, as series are correlated and rows are not.
    """
    if len(errors) < 24 or not (usual_size(errors) > 0).any():
        return False
    sizes, features = _features(errors)
    seen = ~np.isnan(sizes)
    rows = seen.any(axis=1)
    variance = np.nanmean(sizes**2, axis=0)
    gaussian = -(np.log(2 * np.pi * variance) + np.minimum(sizes**2 / variance, 16)) / 2
    for weights, df in (
        ([6, 0, 2, 0, 0, 2, 0], 20.0),
        ([1, 0, 0, 0, 0, 0, 0], 8.0),
        ([2, 1, 2, 2, 1, 1, 1], 8.0),
    ):
        scale = np.array(weights) / sum(weights) @ features / _mean_size(df)
        gain = np.nanmean(
            (_log_density(np.minimum(sizes, 4 * np.sqrt(variance)), scale, df) - gaussian)[rows], axis=1
        )
        if gain.mean() > 2 * gain.std() / np.sqrt(len(gain)):
            return True
    # A single episode is too few rows to be significant, but no Gaussian reaches this far.
    return bool(np.nanmax(sizes) > 12)


def fit_volatility(errors: np.ndarray) -> Volatility:
    """Maximum likelihood for the weights and the tails, which all series share."""
    sizes, features = _features(errors)
    seen = ~np.isnan(sizes)
    x, size = features.transpose(0, 2, 1)[seen], sizes[seen]

    def cost(point: np.ndarray) -> tuple[float, np.ndarray]:
        scale, df = x @ point[1:], 1 / point[0]
        ratio = (size / scale) ** 2 / df
        pull = (df + 1) * ratio / (1 + ratio)
        tails = special.digamma((df + 1) / 2) - special.digamma(df / 2) - np.log1p(ratio).mean()
        slope = np.r_[df**2 * (tails + (pull.mean() - 1) / df) / 2, (1 - pull) / scale @ x / len(x)]
        return -float(_log_density(size, scale, df).mean()), slope

    k = x.shape[1]
    bounds = [(1 / _DF_RANGE[1], 1 / _DF_RANGE[0]), (0.01, None)] + [(0, None)] * (k - 1)
    options = {"ftol": 1e-15, "gtol": 1e-9}
    best = optimize.minimize(cost, np.r_[0.1, np.full(k, 1 / k)], jac=True, bounds=bounds, options=options).x
    df, total = 1 / best[0], best[1:].sum()
    return Volatility(usual_size(errors), best[1:] / total, float(total * np.sqrt(df / (df - 2))), float(df))
