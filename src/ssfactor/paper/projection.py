"""Loadings from the lagged autocovariances, noise spikes, and the factors by projected PCA."""

import math
from dataclasses import dataclass

import numpy as np

from ssfactor._utils.arrays import column_blocks, sum_squares
from ssfactor.paper.linalg import (
    FAINT,
    RANK_TOLERANCE,
    centre,
    lagged_products,
    noise_edge,
    orthonormal,
    principal_scores,
    rescale,
    row_scores,
    top_eigen,
)

SMALL_P = 10  # up to this many series the paper's "small p" forms apply
_MAX_SPIKES = 10


@dataclass(frozen=True)
class Decomposition:
    """Residuals split into dynamic factors and white noise.

    Attributes
    ----------
    loadings : ndarray, (p, r)
        A1, orthonormal. Each column's largest entry is positive.
    u2 : ndarray, (p, r)
        Orthonormal directions in which the spikes vanish.
    spikes : ndarray, (p, s)
        V, the leading eigenvectors of S.
    factors : ndarray, (T, r)
        ``(U2' A1)^-1 U2' resid``, with gaps predicted from the row's other cells. Zero on an empty row.
    k_spikes : int
    factor_eigenvalues, spike_eigenvalues : ndarray
        The leading eigenvalues of M and of S.
    """

    loadings: np.ndarray
    u2: np.ndarray
    spikes: np.ndarray
    factors: np.ndarray
    k_spikes: int
    factor_eigenvalues: np.ndarray
    spike_eigenvalues: np.ndarray


def decompose(
    resid: np.ndarray,
    k_factors: int,
    k_spikes: int | None = None,
    *,
    lags: int = 2,
    projection: str = "auto",
    spike_rule: str = "scaled",
) -> Decomposition:
    """Estimate A1, the spikes, U2 and the factors for a given number of factors.

    Parameters
    ----------
    resid : ndarray, (T, p)
        Regression residuals. NaN marks a gap.
    k_factors : int
    k_spikes : int, optional
        By default 0 if the noise looks uncorrelated, and otherwise chosen by `spike_rule`.
    lags : int
        The paper's k0: how many autocovariances enter M.
    projection : {"auto", "small", "large"}
        The form of U2. "auto" is "small" for up to 10 series with at least five rows per series.
    spike_rule : {"scaled", "paper"}
        Where the sharpest drop in eigenvalues is looked for: in the noise's correlation matrix, so that
        a series of large variance is not taken for a spike, or in the paper's S.

    Returns
    -------
    Decomposition
    """
    T, p = resid.shape
    r = k_factors
    if r > p:
        raise ValueError(f"k_factors={r} is more than the {p} series can hold: use at most {p}.")
    if k_spikes is not None and r + k_spikes > p:
        raise ValueError(
            f"k_spikes={k_spikes} and k_factors={r} add up to more than the {p} series: "
            f"use at most {p - r} spikes."
        )
    x, _, seen = centre(resid)
    n_spikes = min(max(k_spikes or 0, _MAX_SPIKES) + 1, p - r)
    m_values, a1, s_values, v = _eigenanalysis(x, r, n_spikes, lags)

    gaps = not seen.all()
    if gaps:
        # Zeros in the gaps shrink a series' loadings by its share of observed rows.
        share = np.maximum(seen.sum(axis=0), min(T, 20))[:, None] / T
        a1 = orthonormal(a1 / share)
        v = orthonormal(v / share)
    s = _count_spikes(x, seen, a1, v, s_values, spike_rule) if k_spikes is None else k_spikes
    if gaps and r + s:
        _fill_gaps(x, seen, np.hstack([a1, v[:, :s]]))
        m_values, a1, s_values, v = _eigenanalysis(x, r, n_spikes, lags)
    v = v[:, :s]

    if projection == "small" or (projection == "auto" and p <= min(SMALL_P, T / 5)):
        # S u = 0 when S(0) u lies in the span of A1. The pseudo-inverse leaves out the directions in
        # which duplicated series cancel: they are in the null space too, but carry no factor.
        inverse = np.linalg.pinv(x, rcond=RANK_TOLERANCE**0.5)
        u2 = orthonormal(inverse @ (inverse.T @ a1))
    else:
        u2 = orthonormal(a1 - v @ (v.T @ a1))
    factors = x @ u2 @ np.linalg.pinv(u2.T @ a1, rcond=1e-8).T
    return Decomposition(a1, u2, v, factors, s, m_values, s_values)


def _eigenanalysis(x: np.ndarray, r: int, n_spikes: int, lags: int) -> tuple[np.ndarray, ...]:
    """Leading eigenvalues and eigenvectors of M, then of S."""
    T, p = x.shape
    # A wide panel is rotated to its at most T principal components, where M and S are small.
    scores = principal_scores(x) if p > T else x
    m_values, a1 = top_eigen(lagged_products(scores, lags), r + _MAX_SPIKES)
    a1 = a1[:, :r]
    cov = np.diag(sum_squares(scores) / T) if p > T else x.T @ x / T
    half = cov - (cov @ a1) @ a1.T
    s_values, v = top_eigen(half @ half.T, n_spikes)
    if p > T:
        in_rows = scores / sum_squares(scores) @ np.hstack([a1, v])
        a1, v = np.hsplit((in_rows.T @ x).T, [a1.shape[1]])  # back among the series
    return m_values, _complete(a1, r), s_values, _complete(v, n_spikes)


def _complete(vectors: np.ndarray, k: int) -> np.ndarray:
    """`k` orthonormal columns, even where the panel's rank is lower."""
    return orthonormal(np.pad(vectors, ((0, 0), (0, k - vectors.shape[1]))))


def _fill_gaps(x: np.ndarray, seen: np.ndarray, directions: np.ndarray) -> None:
    """Replace the zeros in the gaps by their best linear prediction from the same row, in place."""
    basis = orthonormal(directions)
    k = basis.shape[1]
    T, p = x.shape
    scores = x @ basis
    total = sum_squares(x).sum()
    if total == 0:
        return
    rough = row_scores(x, seen, basis, 1e-3 * np.eye(k))
    unexplained = max(total - np.sum(rough * scores), 1e-10 * total)
    noise = unexplained / max(seen.sum() - k * T, T)
    prior = scores.T @ scores / (T * seen.mean() ** 2) + 1e-6 * noise * np.eye(k)
    scores = row_scores(x, seen, basis, noise * np.linalg.inv(prior))
    for block in column_blocks(p, T):
        np.copyto(x[:, block], scores @ basis[block].T, where=~seen[:, block])


def _count_spikes(
    x: np.ndarray, seen: np.ndarray, a1: np.ndarray, v: np.ndarray, s_values: np.ndarray, rule: str
) -> int:
    live = sum_squares(x) > 0
    n_live = live.sum()
    r = a1.shape[1]
    most = min(math.isqrt(min(x.shape)), n_live - r - 1, len(x) - r - 2, len(s_values) - 1)
    if most < 1:
        return 0
    values = _noise_correlation_eigenvalues(x, seen, a1, x @ v[:, : most + 1])
    # Taking out r factors packs the same total variance into r fewer dimensions.
    edge = noise_edge(seen.sum(axis=0)[live] - r - 1) * n_live / (n_live - r)
    if rule == "paper":
        return sharpest_drop(s_values, most) if values[0] > edge else 0
    faint = FAINT * (n_live - values.sum()) / (len(x) - r - len(values))
    above = np.sum(values > max(edge, faint))
    return sharpest_drop(values, min(most, above)) if above else 0


def sharpest_drop(values: np.ndarray, most: int) -> int:
    """The j <= `most` that minimises the ratio of eigenvalue j + 1 to eigenvalue j."""
    values = np.maximum(values[: most + 1], max(1e-15 * values[0], np.finfo(float).tiny))
    return int(np.argmin(values[1:] / values[:-1])) + 1


def _noise_correlation_eigenvalues(
    x: np.ndarray, seen: np.ndarray, a1: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """Leading eigenvalues of the correlation matrix of what the factors leave, as many as `start` is wide."""
    noise = x.copy()
    r = a1.shape[1]
    if r:
        # Weighted, or the noise of the loudest series would leak into all others through the factors.
        total = sum_squares(x)
        along = np.linalg.qr(x @ a1).Q
        left = np.maximum(total - sum_squares(along.T @ x), 1e-4 * total) / np.maximum(seen.sum(axis=0), 1)
        weight = np.where(left > 0, left, np.inf) ** -0.5
        noise *= weight
        basis = np.linalg.qr(a1 * weight[:, None]).Q
        ridge = 1e-6 * np.eye(r)
        along = np.linalg.qr(row_scores(noise, seen, basis, ridge)).Q
        complete = seen.all()
        for block in column_blocks(*noise.shape[::-1]):
            part = noise[:, block]
            known = seen[:, block]
            slopes = along.T @ part if complete else row_scores(part.T, known.T, along, ridge).T
            part -= along @ slopes * known
        noise[:, sum_squares(noise) < 1e-9 * total * weight**2] = 0.0
    rescale(noise, 1)
    # Subspace iteration: a few passes over the panel in place of a second Gram matrix.
    for _ in range(3):
        start = noise @ (np.linalg.qr(start).Q.T @ noise).T
    image = np.linalg.qr(start).Q.T @ noise
    return top_eigen(image @ image.T)[0]
