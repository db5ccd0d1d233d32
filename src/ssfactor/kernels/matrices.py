"""Algebra on matrices so small that a call to LAPACK would cost more than the work."""

import numpy as np

from ssfactor.kernels.dispatch import each, helper, loops_for


@loops_for(lambda a, top, bottom, left, right: a[top:bottom, left:right].copy())
def block(a: np.ndarray, top: int, bottom: int, left: int, right: int) -> np.ndarray:
    out = np.empty((bottom - top, right - left))
    for i in range(top, bottom):
        for j in range(left, right):
            out[i - top, j - left] = a[i, j]
    return out


@loops_for(lambda a: a.T.copy())
def transposed(a: np.ndarray) -> np.ndarray:
    out = np.empty((a.shape[1], a.shape[0]))
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            out[j, i] = a[i, j]
    return out


@helper
def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.dot(a, b)


@helper
def sandwich(a: np.ndarray, symmetric: np.ndarray) -> np.ndarray:
    """`a symmetric a'`."""
    return product(a, transposed(product(a, symmetric)))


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


@loops_for(lambda columns, weights: (columns * weights) @ columns.T)
def weighted_gram(columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`columns diag(weights) columns'`, for `columns` of k x p."""
    k = len(columns)
    out = np.empty((k, k))
    for a in range(k):
        for b in range(a + 1):
            total = 0.0
            for i in range(len(weights)):
                total += columns[a, i] * columns[b, i] * weights[i]
            out[a, b] = out[b, a] = total
    return out


@loops_for(lambda columns, values: columns @ values[:, None])
def weighted_sums(columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    """k x 1: `columns values`."""
    out = np.empty((len(columns), 1))
    for a in range(len(columns)):
        total = 0.0
        for i in range(len(values)):
            total += columns[a, i] * values[i]
        out[a, 0] = total
    return out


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
