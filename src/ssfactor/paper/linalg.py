"""Small pieces of linear algebra on panels with gaps, shared by the steps."""

import math

import numpy as np
from scipy import linalg

from ssfactor._utils.arrays import leading_signs, sum_squares, weighted_products

# Eigenvalues of a Gram matrix below this share of the largest are rounding error.
RANK_TOLERANCE = 1e-12
# With far more series than rows, a component under this many times the noise's has loadings that are smaller
# than their errors. It still passes the tests, by the trace of each series' own autocorrelation: 30,000
# simulated series with 3 common shocks got 17 factors and spikes, and took twice as long.
FAINT = 2.0


def centre(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A centred copy of `x` with zeros in its gaps, the column means, and the mask of observed cells."""
    seen = ~np.isnan(x)
    out = np.where(seen, x, 0.0)
    count = np.maximum(seen.sum(axis=0), 1)
    mean = out.sum(axis=0) / count
    out -= mean
    if not seen.all():
        out *= seen
    # Centring a constant leaves rounding error, which scaling would blow up into a series.
    out[:, sum_squares(out) <= count * (1e-13 * mean) ** 2] = 0.0
    return out, mean, seen


def rescale(x: np.ndarray, count: np.ndarray | int) -> np.ndarray:
    """Give centred columns of `count` observations unit variance, in place. Returns the divisors."""
    scale = np.sqrt(sum_squares(x) / np.maximum(count, 1))
    scale[scale == 0] = 1.0
    x /= scale
    return scale


def top_eigen(matrix: np.ndarray, k: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The `k` largest eigenvalues of a positive semi-definite matrix, largest first, and their vectors."""
    n = len(matrix)
    k = n if k is None else k
    values = np.zeros(0)
    if 0 < 4 * k < n:
        values, vectors = linalg.eigh(matrix, subset_by_index=(n - k, n - 1), check_finite=False)
    if len(values) < max(k, 1):  # the partial solver can come back short when eigenvalues are tied
        values, vectors = np.linalg.eigh(matrix)
    return np.maximum(values[::-1][:k], 0.0), np.ascontiguousarray(vectors[:, ::-1][:, :k])


def principal_scores(x: np.ndarray, k: int | None = None) -> np.ndarray:
    """Scores of centred `x` on at most `k` principal components, without those of no variance."""
    wide = x.shape[1] > len(x)
    values, vectors = top_eigen(x @ x.T if wide else x.T @ x, k)
    keep = values > RANK_TOLERANCE * values.max(initial=0.0)
    if wide:
        return vectors[:, keep] * np.sqrt(values[keep])
    return x @ vectors[:, keep]


def lagged_products(x: np.ndarray, lags: int) -> np.ndarray:
    """The paper's M: the sum of S(k) S(k)' over the first autocovariances of centred `x`."""
    autocovariances = [x[k:].T @ x[:-k] / len(x) for k in range(1, lags + 1)]
    return np.sum([s @ s.T for s in autocovariances], axis=0)


def orthonormal(vectors: np.ndarray) -> np.ndarray:
    """With each column's largest entry positive, so that results repeat across machines."""
    basis = np.linalg.qr(vectors).Q
    return basis * leading_signs(basis)


def span_distance(a: np.ndarray, b: np.ndarray) -> float:
    """``sqrt(1 - trace(Pa Pb) / max(rank a, rank b))`` for the projections on the two column spaces."""
    small, large = sorted([_basis(a), _basis(b)], key=np.size)
    # Summing what is left over keeps small distances accurate, where one minus the trace would not.
    outside = large - small @ (small.T @ large)
    return math.sqrt(min(np.sum(outside**2) / max(large.shape[1], 1), 1.0))


def _basis(matrix: np.ndarray) -> np.ndarray:
    norms = np.linalg.norm(matrix, axis=0)
    matrix = matrix[:, norms > 0] / norms[norms > 0]
    return linalg.orth(matrix) if matrix.size else matrix


def row_grams(seen: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The Gram matrix of `basis` (p, k) over each row's observed cells, (T, k, k)."""
    gram = np.tile(basis.T @ basis, (len(seen), 1, 1))
    gappy = ~seen.all(axis=1)
    if gappy.any():
        gram[gappy] = weighted_products(basis, basis, seen[gappy])
    return gram


def row_scores(x: np.ndarray, seen: np.ndarray, basis: np.ndarray, ridge: np.ndarray) -> np.ndarray:
    """Regress each row's observed cells on `basis` (p, k), with the (k, k) matrix `ridge` added."""
    return np.linalg.solve(row_grams(seen, basis) + ridge, (x @ basis)[:, :, None])[:, :, 0]


def noise_edge(counts: np.ndarray) -> float:
    """The 99% point of the top correlation eigenvalue of independent series with these numbers of rows.

    Marchenko and Pastur's edge, plus the Tracy-Widom margin.
    """
    p = len(counts)
    ratio = np.sum(1 / np.maximum(counts, 1))
    n = p / ratio
    root = 1 + np.sqrt(ratio)
    return root**2 + 2.02 * root * np.cbrt(n**-0.5 + p**-0.5) / np.sqrt(n)


def balanced_block(resid: np.ndarray) -> np.ndarray:
    """The largest block of rows and series that is free of late starts, early ends and long gaps.

    With zeros in the gaps, a group of series that starts late looks like a factor of its own.
    Scattered gaps do no such harm, and stay.
    """
    seen = ~np.isnan(resid)
    if seen.all():
        return resid
    live = seen.any(axis=0)
    if not live.any():
        return resid[:0, :0]
    first = seen[:, live].argmax(axis=0)
    stop = len(seen) - seen[::-1, live].argmax(axis=0)
    area = 0
    for start in np.unique(first):
        stops = np.sort(stop[first <= start])[::-1]
        areas = (stops - start) * np.arange(1, len(stops) + 1)
        if areas.max() > area:
            area = areas.max()
            rows = slice(start, stops[areas.argmax()])
    counts = seen[rows].sum(axis=0)
    return resid[rows][:, counts >= max(0.8 * np.quantile(counts[live], 0.75), 1)]
