"""Tests that a vector series is white noise: multivariate Ljung-Box, and Tsay's (2020) rank test."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from ssfactor.paper.linalg import principal_scores, rescale
from ssfactor.paper.projection import SMALL_P

MIN_ROWS = 8  # with fewer, nothing is tested


class Verdict(NamedTuple):
    statistic: float
    critical_value: float
    pvalue: float
    dimension: int


def default_test(p: int, T: int) -> str:
    return "ljung-box" if p <= min(SMALL_P, max(T / 5, 1)) else "rank"


def usable_lags(lags: int, T: int) -> int:
    return min(lags, T // 4)


def components(x: np.ndarray) -> np.ndarray:
    """Principal-component scores of centred `x`; the first 0.75 T when there are T series or more."""
    T, d = x.shape
    return principal_scores(x, None if d < T else int(0.75 * T))


def ljung_box(x: np.ndarray, lags: int, alpha: float, *, robust: bool = False) -> Verdict:
    """Hosking's portmanteau test of centred `x` (T, d), which must not be all zero.

    `robust` estimates each correlation's variance from the data, as zero-filled gaps require.
    """
    scores = components(x)
    T, d = scores.shape
    rescale(scores, T)
    statistic = 0.0
    for lag in range(1, lags + 1):
        products = scores[lag:].T @ scores[:-lag]
        statistic += float(np.sum(products**2 / (_variances(scores, lag) if robust else T - lag)))
    df = d * d * lags
    return Verdict(statistic, float(special.chdtri(df, alpha)), float(special.chdtrc(df, statistic)), d)


def rank_test(x: np.ndarray, lags: int, alpha: float, *, robust: bool = False) -> Verdict:
    """The largest rank cross-correlation among the principal components of centred `x` (T, d).

    `robust` is as in `ljung_box`, and also allows for volatility that clusters in time.
    """
    peaks = _rank_peaks(components(x), lags, robust)
    return _extreme_value(float(peaks.max()), len(peaks), lags, alpha)


def predictable_columns(scores: np.ndarray, lags: int, alpha: float) -> np.ndarray:
    """Which of the principal components `scores` make the robust rank test reject."""
    peaks = _rank_peaks(scores, lags, robust=True)
    return peaks > _extreme_value(float(peaks.max()), len(peaks), lags, alpha).critical_value


def _rank_peaks(scores: np.ndarray, lags: int, robust: bool) -> np.ndarray:
    """Each column's largest standardised rank correlation with the past of any column."""
    ranks = _unit_ranks(scores)
    peaks = np.zeros(ranks.shape[1])
    for lag in range(1, lags + 1):
        products = ranks[lag:].T @ ranks[:-lag]
        products /= np.sqrt(_variances(ranks, lag)) if robust else np.float32(np.sqrt(len(ranks)))
        peaks = np.maximum(peaks, np.abs(products).max(axis=1))
    return peaks


def _extreme_value(statistic: float, d: int, lags: int, alpha: float) -> Verdict:
    """Gumbel's law for the largest of d * d * lags absolute normal values, the two tails independent."""
    n_terms = d * d * lags
    if n_terms == 1:  # the extreme-value limit is undefined, and a single correlation is normal
        return Verdict(statistic, float(-special.ndtri(alpha / 2)), float(2 * special.ndtr(-statistic)), d)
    root = np.sqrt(2 * np.log(n_terms))
    location = root - (np.log(4 * np.pi) + np.log(np.log(n_terms))) / (2 * root)
    critical = location - np.log(-np.log1p(-alpha) / 2) / root
    pvalue = -np.expm1(-2 * np.exp(-(statistic - location) * root))
    return Verdict(statistic, float(critical), float(pvalue), d)


TESTS = {"ljung-box": ljung_box, "rank": rank_test}


def _variances(x: np.ndarray, lag: int) -> np.ndarray:
    squares = x * x
    return np.maximum(squares[lag:].T @ squares[:-lag], 1e-12)


def _unit_ranks(scores: np.ndarray) -> np.ndarray:
    """Centred ranks of unit variance. Single precision halves the cost and is ample for a test."""
    T = len(scores)
    series = np.ascontiguousarray(scores.T)
    order = np.argsort(series, axis=1)
    ordered = np.take_along_axis(series, order, axis=1)
    ranks = np.empty(series.shape, dtype=np.float32)
    np.put_along_axis(ranks, order, np.arange(1, T + 1, dtype=np.float32)[None], axis=1)
    # Ties broken by position would look like a trend.
    tied = (ordered[:, 1:] == ordered[:, :-1]).any(axis=1)
    if tied.any():
        ranks[tied] = stats.rankdata(series[tied], axis=1)
    ranks -= (T + 1) / 2
    rescale(ranks.T, T)
    return ranks.T
