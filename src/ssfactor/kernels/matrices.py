"""Algebra on small matrices. Loops stand where LAPACK or an assignment to a slice would cost more."""

import numpy as np

from ssfactor.kernels.dispatch import each, helper, loops_for


@helper
def sandwich(a: np.ndarray, symmetric: np.ndarray) -> np.ndarray:
    """`a symmetric a'`."""
    return a @ (a @ symmetric).T


@helper
def add(total: np.ndarray, part: np.ndarray, weight: float) -> None:
    """Add `weight * part` to the top left of `total`."""
    for i in range(part.shape[0]):
        for j in each(part.shape[1]):
            total[i, j] += weight * part[i, j]


@helper
def inverse(a: np.ndarray) -> tuple[np.ndarray, float]:
    """Of a positive definite matrix, with the log of its determinant: by Goodnight's (1979) sweeps."""
    n = len(a)
    out = a.copy()
    log_det = 0.0
    for k in range(n):
        pivot = max(out[k, k], 1e-16 * a[k, k])
        log_det += np.log(pivot)
        out[k, k] = 1
        for j in each(n):
            out[k, j] /= pivot
        for i in range(n):
            if i != k:
                weight = out[i, k]
                out[i, k] = 0
                for j in each(n):
                    out[i, j] -= weight * out[k, j]
    return out, log_det


@helper
def weighted_gram(columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`columns diag(weights) columns'`, for `columns` of k x p."""
    return (columns * weights) @ columns.T


@helper
def add_moments(
    columns: np.ndarray, k: int, mean: np.ndarray, cov: np.ndarray, means: np.ndarray, variances: np.ndarray
) -> None:
    """Add each series' part in the first k of `columns` (k x p), which have this `mean` and `cov`."""
    for a in range(k):
        weight = mean[a, 0]
        for i in each(len(means)):
            means[i] += weight * columns[a, i]
        for b in range(a + 1):
            weight = cov[a, b] * (1 if a == b else 2)
            for i in each(len(means)):
                variances[i] += weight * columns[a, i] * columns[b, i]


@loops_for(lambda a, i, b, j: a[i] @ b[j], inline=True)
def row_product(a: np.ndarray, i: int, b: np.ndarray, j: int) -> float:
    total = 0.0
    for k in range(a.shape[1]):
        total += a[i, k] * b[j, k]
    return total
