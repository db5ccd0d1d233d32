"""Step 1 of the paper: least squares, or a Lasso per series followed by least squares."""

import numpy as np

from ssfactor.paper.lars import Gram, best_support, support_at
from ssfactor.paper.linalg import RANK_TOLERANCE, centre, rescale

# Series are handled in blocks whose work arrays hold about this many numbers.
_BLOCK = 2_000_000


def needs_lasso(m: int, T: int) -> bool:
    """Whether `m` regressors are too many for least squares on `T` rows."""
    return bool(m > min(15, T / 4))


def refit(y: np.ndarray, z: np.ndarray, support: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Least squares of each series on its chosen regressors, over its observed rows.

    Parameters
    ----------
    y : ndarray, (T, p)
        NaN marks a gap.
    z : ndarray, (T, m)
    support : ndarray of bool, (p, m), optional
        The regressors of each series. All of them by default.

    Returns
    -------
    intercept : ndarray, (p,)
    coef : ndarray, (p, m)
        With collinear regressors, the solution of least norm in standardised units.
    """
    T, p = y.shape
    m = z.shape[1]
    yc, y_mean, seen = centre(y)
    coef = np.zeros((p, m))
    if m == 0:
        return y_mean, coef
    zs, z_mean, _ = centre(z)
    z_scale = rescale(zs, T)
    if support is None:
        support = np.ones((p, m), dtype=bool)
    size = support.sum(axis=1)
    cross = yc.T @ zs
    shift = np.zeros(p)  # the fit's mean over a series' observed rows, which gaps move from zero

    plain = seen.all(axis=0) & (size == m)
    if plain.any():
        coef[plain] = (np.linalg.pinv(zs, rcond=RANK_TOLERANCE**0.5) @ yc).T[plain]
    by_row = np.ascontiguousarray(zs.T)
    size[plain] = 0  # they are done
    for k in np.unique(size[size > 0]):
        group = np.flatnonzero(size == k)
        step = max(1, _BLOCK // (k * max(T, k)))
        for series in np.split(group, range(step, len(group), step)):
            columns = np.nonzero(support[series])[1].reshape(-1, k)
            gram, means = _observed_gram(by_row[columns], seen[:, series].T)
            solution = _least_norm(gram, cross[series[:, None], columns], T)
            coef[series[:, None], columns] = solution
            shift[series] = np.vecdot(means, solution)
    coef /= z_scale
    return y_mean - shift - coef @ z_mean, coef


def _observed_gram(design: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Centred Gram matrices and means of designs (q, k, T) over the rows `seen` (q, T)."""
    weights = seen[:, None, :].astype(float)
    means = design @ weights.mT / np.maximum(weights.sum(axis=2, keepdims=True), 1)
    design -= means
    design *= weights
    return design @ design.mT, means[:, :, 0]


def _least_norm(gram: np.ndarray, cross: np.ndarray, T: int) -> np.ndarray:
    values, vectors = np.linalg.eigh(gram)
    # A standardised column has a sum of squares of T, so less than this is nothing but rounding.
    keep = values > RANK_TOLERANCE * np.maximum(values[:, -1:], T)
    rotated = np.einsum("qi,qij->qj", cross, vectors) / np.where(keep, values, np.inf)
    return np.einsum("qij,qj->qi", vectors, rotated)


def residuals(y: np.ndarray, z: np.ndarray, intercept: np.ndarray, coef: np.ndarray) -> np.ndarray:
    """What the regression leaves of `y`, NaN in its gaps."""
    resid = y - intercept
    if z.shape[1]:
        resid -= z @ coef.T
    return resid


def lasso_support(
    y: np.ndarray, z: np.ndarray, penalty: float | None = None, *, gamma: float | None = None
) -> np.ndarray:
    """The regressors that the Lasso chooses for each series.

    Parameters
    ----------
    y : ndarray, (T, p)
        NaN marks a gap.
    z : ndarray, (T, m)
        Standardised inside.
    penalty : float, optional
        The paper's lambda in ``mean((y - c - z b)**2) + lambda * sum(abs(b))``. By default each series
        takes the point on its path whose least-squares refit has the lowest extended BIC.
    gamma : float, optional
        The extended BIC's weight on the number of models of a size, from 0 (BIC) to 1. By default the
        least that keeps it consistent as m grows with T (Chen and Chen, 2008).

    Returns
    -------
    ndarray of bool, (p, m)
    """
    T, p = y.shape
    m = z.shape[1]
    support = np.zeros((p, m), dtype=bool)
    if m == 0 or T < 2:
        return support
    if gamma is None:
        gamma = max(0.0, 1 - np.log(T) / (2 * np.log(max(m, 2))))
    zs = centre(z)[0]
    rescale(zs, T)
    shared = zs.T @ zs / T if m <= 2 * T else None
    # Complete series go first, so that their blocks can use the one shared Gram matrix.
    order = np.argsort(np.isnan(y).any(axis=0), kind="stable")
    step = max(1, min(_BLOCK // max(T, m), 10 * _BLOCK // min(T, m) ** 2))
    for series in np.split(order, range(step, p, step)):
        ys, _, seen = centre(y[:, series])
        scale = rescale(ys, seen.sum(axis=0))
        gram = Gram(zs, shared, seen)
        cross = ys.T @ zs / gram.count[:, None]
        if penalty is None:
            support[series] = best_support(gram, cross, gamma)
        else:
            support[series] = support_at(gram, cross, penalty / (2 * scale))
    return support
