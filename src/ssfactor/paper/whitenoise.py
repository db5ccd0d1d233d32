"""Tests that a vector series is white noise: multivariate Ljung-Box, and Tsay's (2020) rank test."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from ssfactor.paper.linalg import principal_scores, rescale
from ssfactor.paper.projection import SMALL_P

MIN_ROWS = 8  # with fewer, nothing is tested
TESTS = ("auto", "ljung-box", "rank")


@dataclass(frozen=True)
class WhiteNoiseResult:
    """The outcome of `white_noise_test`.

    Attributes
    ----------
    statistic, pvalue : float
    critical_value : float
        The statistic above which white noise is rejected at the level `alpha`.
    reject : bool
    method : {"rank", "ljung-box"}
    lags : int
    dimension : int
        The number of principal components tested.
    """

    statistic: float
    pvalue: float
    critical_value: float
    reject: bool
    method: str
    lags: int
    dimension: int


def choose_test(method: str, T: int, p: int) -> str:
    if method != "auto":
        return method
    return "ljung-box" if p <= min(SMALL_P, max(T / 5, 1)) else "rank"


def run_test(method: str, x: np.ndarray, lags: int, alpha: float, *, robust: bool) -> WhiteNoiseResult:
    """Test the principal components of centred `x` (T, d), which must not be all zero, at up to T / 4 lags.

    `robust` estimates each correlation's variance from the data, as zero-filled gaps require. It also allows
    for volatility that clusters in time.
    """
    T = len(x)
    lags = min(lags, T // 4)
    scores = principal_scores(x, None if x.shape[1] < T else int(0.75 * T))
    d = scores.shape[1]
    if method == "rank":
        statistic = _rank_peaks(scores, lags, robust).max()
        law = _law_of_largest(d * d * lags)
    else:
        rescale(scores, T)
        statistic = sum(np.sum(_correlations(scores, k, robust, T - k) ** 2) for k in range(1, lags + 1))
        law = stats.chi2(d * d * lags)
    pvalue = float(law.sf(statistic))
    return WhiteNoiseResult(float(statistic), pvalue, float(law.isf(alpha)), pvalue < alpha, method, lags, d)


def predictable_columns(scores: np.ndarray, lags: int, alpha: float) -> np.ndarray:
    """Which of the principal components `scores` make the robust rank test reject."""
    return _rank_peaks(scores, lags, robust=True) > _law_of_largest(scores.shape[1] ** 2 * lags).isf(alpha)


def _rank_peaks(scores: np.ndarray, lags: int, robust: bool) -> np.ndarray:
    """Each column's largest standardised rank correlation with the past of any column."""
    T = len(scores)
    # Single precision halves the cost, and is ample for a test.
    ranks = (stats.rankdata(scores, axis=0) - (T + 1) / 2).astype(np.float32)
    rescale(ranks, T)
    peaks = [np.abs(_correlations(ranks, k, robust, T)).max(axis=1) for k in range(1, lags + 1)]
    return np.max(peaks, axis=0).astype(float)


def _correlations(x: np.ndarray, lag: int, robust: bool, rows: int) -> np.ndarray:
    """Between columns of unit variance and their lags, each over its standard error."""
    variances = np.maximum(x[lag:].T ** 2 @ x[:-lag] ** 2, 1e-12) if robust else rows
    return x[lag:].T @ x[:-lag] / variances**0.5


def _law_of_largest(n: int) -> Any:
    """Gumbel's limit for the largest of n absolute normal values, with the two tails independent."""
    if n == 1:
        return stats.halfnorm
    root = np.sqrt(2 * np.log(n))
    return stats.gumbel_r(root - np.log(np.pi * np.log(n)) / (2 * root), 1 / root)
