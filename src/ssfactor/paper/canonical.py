"""Tests of how many directions among a few components can be predicted from their past."""

import numpy as np
from scipy import special

from ssfactor._utils.arrays import sum_squares
from ssfactor._utils.var import lagged
from ssfactor.paper.linalg import principal_scores, rescale, top_eigen

LAGS = 2


def directions(scores: np.ndarray) -> np.ndarray:
    """Whitened scores with every row scaled to the same length.

    Outliers and a volatility shared by the series then cannot pass for serial correlation.
    """
    x = _whiten(scores)
    if x.shape[1] == 1:
        return x
    present = sum_squares(x.T) > 1e-16 / len(x)
    rows = shifted = x[present]

    def lengths(points: np.ndarray) -> np.ndarray:
        return np.maximum(np.linalg.norm(points, axis=1), 1e-8 / len(x))

    # Weiszfeld's steps to the spatial median. Seen from the mean, which the wild rows displace, a
    # stretch of quiet rows would all point the same way.
    for _ in range(10):
        shifted = rows - np.average(rows, axis=0, weights=1 / lengths(shifted))
    shifted /= lengths(shifted)[:, None]
    x[present] = shifted - shifted.mean(axis=0)
    x[~present] = 0.0
    return _whiten(x)


def _whiten(x: np.ndarray) -> np.ndarray:
    x = principal_scores(x)
    rescale(x, 1)
    return x


def _effective_rows(x: np.ndarray) -> float:
    """One over the variance of a lag-one correlation: the number of rows, when none is empty."""
    present = (sum_squares(x.T) > 0).astype(float)
    return float(present.sum() ** 2 / max(present[1:] @ present[:-1], present[2:] @ present[:-2], 1.0))


def canonical_test(x: np.ndarray, n_regressors: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Bartlett's test that at most 0, 1, ... canonical correlations of `x` with two lags are not zero.

    `x` (T, k) comes from `directions`. Returns k p-values, and the k combinations, most predictable first.
    """
    k = x.shape[1]
    past = _whiten(lagged(x, LAGS))
    products = x[LAGS:].T @ past
    squared, vectors = top_eigen(products @ products.T)
    squared = np.minimum(squared, 1 - 1e-12)
    n = max(_effective_rows(x) - LAGS - 1 - n_regressors - (k + k * LAGS + 1) / 2, 1.0)
    statistic = -n * np.cumsum(np.log1p(-squared)[::-1])[::-1]
    r = np.arange(k)
    return special.chdtrc((k - r) * (k * LAGS - r), statistic), x @ vectors


def persistence_test(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Test that at most 0, 1, ... combinations of `x` are positively correlated with their own last value.

    The autocorrelations of the most persistent combinations are the eigenvalues of the symmetrised
    lag-one matrix. For white noise that is a Gaussian orthogonal matrix, whose top eigenvalue follows
    the Tracy-Widom law. Looking one way only, this finds weak persistent factors that Bartlett's misses.
    Returns the same as `canonical_test`.
    """
    k = x.shape[1]
    product = x[1:].T @ x[:-1]
    values, vectors = np.linalg.eigh((product + product.T) * np.sqrt(_effective_rows(x) / 2))
    size = k - np.arange(k)
    standard = (values[::-1] - 2 * np.sqrt(size - 0.5)) * size ** (1 / 6)
    # Chiani's (2014) shifted gamma approximation to the Tracy-Widom distribution.
    return special.gammaincc(46.446, np.maximum(standard + 9.84801, 0.0) / 0.186054), x @ vectors[:, ::-1]
