"""Selection of regressors that is not misled by common or persistent residuals.

A regressor that follows a factor by chance seems to matter for every series that loads on the factor.
So the two kinds of effect are judged apart: a series' own, with the common part taken out, and the
common part's, once for the whole panel.
"""

import numpy as np

from ssfactor.pipeline._linalg import centre, noise_edge, principal_scores, rescale, row_scores, sum_squares
from ssfactor.pipeline.regression import lasso_support, refit, residuals

_MAX_DIRECTIONS = 8
_ROUNDS = 6
# Autocorrelations are rounded to these, so that many series share one filtered copy of the regressors.
_FILTERS = np.array([-0.6, 0.0, 0.4, 0.7, 0.9, 1.0])


def select_regressors(y: np.ndarray, z: np.ndarray, penalty: float | None = None) -> np.ndarray:
    """Choose each series' regressors, allowing for the residuals' common part and persistence.

    Parameters
    ----------
    y : ndarray, (T, p)
        NaN marks a gap.
    z : ndarray, (T, m)
    penalty : float, optional
        If given, the paper's Lasso with this lambda is used and nothing is adjusted.

    Returns
    -------
    ndarray of bool, (p, m)
    """
    (T, p), m = y.shape, z.shape[1]
    if penalty is not None or m == 0 or T < 8:
        return lasso_support(y, z, penalty)

    # Least squares leaves no effect of z in the residuals' directions, but needs rows to spare.
    counts = np.sum(~np.isnan(y), axis=0)
    first = np.ones((p, m), dtype=bool)
    short = counts < 3 * m
    if short.any():
        first[short] = lasso_support(y[:, short], z, gamma=1.0)
    resid, _, seen = centre(residuals(y, z, *refit(y, z, first)))
    scale = rescale(resid, counts)
    basis = _common_directions(resid, counts)
    ridge = 1e-6 * np.eye(basis.shape[1])
    scaled = y / scale

    own = resid - row_scores(resid, seen, basis, ridge) @ basis.T * seen
    # Starting from no effects puts all that the directions can explain into the common part.
    resid = centre(scaled)[0]
    support = np.zeros((p, m), dtype=bool)
    for _ in range(_ROUNDS):
        adjusted = scaled - row_scores(resid, seen, basis, ridge) @ basis.T
        previous, support = support, _filtered_support(adjusted, z, _autocorrelation(own, seen))
        intercept, coef = refit(adjusted, z, support)
        own = centre(residuals(adjusted, z, intercept, coef))[0]
        resid = centre(residuals(scaled, z, intercept, coef))[0]
        if np.sum(support != previous) <= 0.01 * support.sum():
            break
    if basis.shape[1]:
        common = row_scores(resid, seen, basis, ridge)
        common[~seen.any(axis=1)] = np.nan
        support |= _common_support(common, z, basis)
    support[sum_squares(centre(y)[0]) == 0] = False
    return support


def _common_directions(resid: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The principal directions (p, k) of standardised residuals that stand out from independent noise."""
    live = sum_squares(resid) > 0
    most = min(_MAX_DIRECTIONS, int(live.sum()) // 3, len(resid) // 8)
    if most == 0:
        return np.zeros((len(counts), 0))
    unit = resid / np.sqrt(np.maximum(counts, 1))
    scores = principal_scores(unit, most)
    values = sum_squares(scores)
    # Each eigenvalue is measured against the variance that the larger ones leave.
    left = (live.sum() - np.cumsum(values) + values) / (live.sum() - np.arange(len(values)))
    scores = scores[:, values > noise_edge(counts[live]) * left]
    return np.linalg.qr(resid.T @ scores / np.maximum(counts, 20)[:, None])[0]


def _autocorrelation(x: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Each column's first autocorrelation; zero where fewer than half of its values have a neighbour."""
    pairs, counts = np.sum(seen[1:] & seen[:-1], axis=0), seen.sum(axis=0)
    total = sum_squares(x) * pairs / np.maximum(counts, 1)
    usable = (total > 0) & (2 * pairs > counts)
    return np.divide(np.einsum("ti,ti->i", x[1:], x[:-1]), total, out=np.zeros_like(total), where=usable)


def _filtered_support(y: np.ndarray, z: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """The Lasso after Cochrane and Orcutt's filter, which makes AR(1) errors white."""
    support = np.zeros((y.shape[1], z.shape[1]), dtype=bool)
    nearest = _FILTERS[np.abs(rho[:, None] - _FILTERS).argmin(axis=1)]
    for value in np.unique(nearest):
        series = nearest == value
        pair = [a[1:] - value * a[:-1] if value else a for a in (y[:, series], z)]
        support[series] = lasso_support(pair[0], pair[1], gamma=1.0)
    return support


def _common_support(common: np.ndarray, z: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The regressors that move the common part (T, k), for the series that they reach through it."""
    filled, _, seen = centre(common)
    chosen = _filtered_support(common, z, _autocorrelation(filled, seen))
    effect = np.abs(basis @ refit(common, z, chosen)[1])
    return effect > 0.25 * np.sqrt(np.mean(effect**2, axis=0))
