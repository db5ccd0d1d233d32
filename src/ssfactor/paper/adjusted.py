"""Selection of regressors that is not misled by common or persistent residuals.

A regressor that follows a factor by chance seems to matter for every series that loads on the factor.
So the two kinds of effect are judged apart: a series' own, with the common part taken out, and the
common part's, once for the whole panel.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ssfactor._utils.arrays import sum_squares
from ssfactor.paper.linalg import centre, noise_edge, principal_scores, rescale, row_grams
from ssfactor.paper.regression import lasso_support, refit, residuals

_MAX_DIRECTIONS = 8
_ROUNDS = 6
_MAX_STEPS = 50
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
    T, p = y.shape
    m = z.shape[1]
    if penalty is not None or m == 0 or T < 8:
        return lasso_support(y, z, penalty)

    target, common, rho = _starting_point(y, z)
    # The joint refit below is spurious on persistent series, so what they share is filtered out first.
    shared = float(_nearest_filter(np.median(rho)))
    if shared > 0:
        z = _filter(z, shared)
        target, common, rho = _starting_point(_filter(y, shared), z)
    seen = common.seen

    zs = centre(z)[0]
    rescale(zs, len(zs))
    # Starting from no effects puts all that the directions can explain into the common part.
    support = np.zeros((p, m), dtype=bool)
    coef = np.zeros((p, m))
    resid = target
    for done in range(_ROUNDS):
        adjusted = np.where(seen, target - common.scores(resid) @ common.basis.T, np.nan)
        previous = support
        support = _filtered_support(adjusted, zs, rho, 1.0)
        if done and np.sum(support != previous) <= 0.02 * support.sum():
            break
        coef = _joint_refit(target, zs, support, coef, common)
        resid = target - common.centre(zs @ coef.T)
        rho = _autocorrelation(common.remove(resid), seen, support.sum(axis=1))
    if common.basis.shape[1]:
        scores = np.where(seen.any(axis=1, keepdims=True), common.scores(resid), np.nan)
        support |= _common_support(scores, zs, common.basis)
    support[sum_squares(target) == 0] = False
    return support


class _CommonPart:
    """Probabilistic PCA of standardised residuals, on the directions that stand out from independent noise.

    Panels passed to the methods are centred, with zeros in the gaps.
    """

    def __init__(self, resid: np.ndarray, seen: np.ndarray) -> None:
        self.seen = seen
        self.counts = np.maximum(seen.sum(axis=0), 1)
        self.basis = np.zeros((resid.shape[1], 0))
        self.ridge = np.zeros(0)
        live = sum_squares(resid) > 0
        p = live.sum()
        most = min(_MAX_DIRECTIONS, p // 3, len(resid) // 8)
        if most:
            scores = principal_scores(resid / np.sqrt(self.counts), most)
            values = sum_squares(scores)
            # Each eigenvalue is measured against the variance that the larger ones leave.
            left = (p - np.cumsum(values) + values) / (p - np.arange(len(values)))
            k = np.cumprod(values > noise_edge(self.counts[live]) * left).sum()
            noise = max((p - values[:k].sum()) / (p - k), 1e-6)
            self.basis = np.linalg.qr(resid.T @ scores[:, :k] / np.maximum(self.counts, 20)[:, None]).Q
            self.ridge = noise / np.maximum(values[:k] - noise, 1e-6)
        self.solver = np.linalg.inv(row_grams(seen, self.basis) + np.diag(self.ridge))

    def scores(self, x: np.ndarray) -> np.ndarray:
        return np.einsum("tij,tj->ti", self.solver, x @ self.basis)

    def centre(self, x: np.ndarray) -> np.ndarray:
        """Centre a panel without gaps over the observed cells, and blank the others."""
        x = x * self.seen
        x -= x.sum(axis=0) / self.counts
        x *= self.seen
        return x

    def remove(self, x: np.ndarray) -> np.ndarray:
        """`x` less its common part, which is in proportion to `x` times the inverse covariance."""
        return self.centre(x - self.scores(x) @ self.basis.T)


def _starting_point(y: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, _CommonPart, np.ndarray]:
    """`y` centred and in units of its residuals, their common part, and the rest's autocorrelations."""
    target, _, seen = centre(y)
    counts = seen.sum(axis=0)
    # Least squares leaves no effect of z in the residuals' directions, but needs rows to spare.
    support = np.ones((y.shape[1], z.shape[1]), dtype=bool)
    short = counts < 3 * z.shape[1]
    if short.any():
        support[short] = lasso_support(y[:, short], z, gamma=1.0)
    resid = centre(residuals(y, z, *refit(y, z, support)))[0]
    resid[:, sum_squares(resid) < 1e-16 * sum_squares(target)] = 0.0  # exact fits
    target /= rescale(resid, counts)
    common = _CommonPart(resid, seen)
    return target, common, _autocorrelation(common.remove(resid), seen, support.sum(axis=1))


def _joint_refit(
    y: np.ndarray, z: np.ndarray, support: np.ndarray, start: np.ndarray, common: _CommonPart
) -> np.ndarray:
    """Generalised least squares for all series together on `support`, by conjugate gradients.

    Alternating between coefficients and common part converges too slowly: what it leaves in the common
    part would pass for a real common effect.
    """
    T, m = z.shape
    gram = z.T @ z if common.seen.all() and m <= 2 * T else None

    def normal(coef: np.ndarray) -> np.ndarray:
        if gram is None:
            return common.remove(common.centre(z @ coef.T)).T @ z
        moments = coef @ gram
        return moments - common.basis / (1 + common.ridge) @ (common.basis.T @ moments)

    # In standard errors, which speeds the search and gives its tolerance a meaning.
    root = np.sqrt(common.counts)[:, None]
    unit = support / root

    def times(x: np.ndarray) -> np.ndarray:
        return (normal(x.reshape(unit.shape) * unit) * unit).ravel()

    operator = LinearOperator((unit.size, unit.size), times, dtype=float)
    right = common.remove(y).T @ z * unit
    first = start * root
    tolerance = np.sqrt(1e-3 * common.ridge.min(initial=1.0))
    solution, _ = cg(operator, right.ravel(), first.ravel(), rtol=0, atol=tolerance, maxiter=_MAX_STEPS)
    return solution.reshape(unit.shape) * unit


def _autocorrelation(x: np.ndarray, seen: np.ndarray, n_fitted: np.ndarray | int = 0) -> np.ndarray:
    """Each column's first autocorrelation; zero where fewer than half of its values have a neighbour.

    Near a unit root the mean and each of `n_fitted` regressors lower it by about 4 / n, which is put back.
    """
    pairs = np.sum(seen[1:] & seen[:-1], axis=0)
    counts = np.maximum(seen.sum(axis=0), 1)
    total = sum_squares(x) * pairs / counts
    usable = (total > 0) & (2 * pairs > counts)
    rho = np.einsum("ti,ti->i", x[1:], x[:-1]) / np.where(usable, total, np.inf)
    return rho + np.maximum(rho, 0.0) * 4 * (1 + n_fitted) / counts


def _nearest_filter(rho: np.ndarray | float) -> np.ndarray:
    return _FILTERS[np.abs(np.subtract.outer(rho, _FILTERS)).argmin(axis=-1)]


def _filter(x: np.ndarray, rho: float) -> np.ndarray:
    return x[1:] - rho * x[:-1] if rho else x


def _filtered_support(y: np.ndarray, z: np.ndarray, rho: np.ndarray, gamma: float) -> np.ndarray:
    """The Lasso after Cochrane and Orcutt's filter, which makes AR(1) errors white."""
    support = np.zeros((y.shape[1], z.shape[1]), dtype=bool)
    nearest = _nearest_filter(rho)
    for value in np.unique(nearest):
        series = nearest == value
        support[series] = lasso_support(_filter(y[:, series], value), _filter(z, value), gamma=gamma)
    return support


def _common_support(common: np.ndarray, z: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The regressors that move the common part (T, k), for the series that they reach through it."""
    filled, _, seen = centre(common)
    # A false choice here reaches every series, so the criterion counts the chances over all k directions.
    gamma = 1 + np.log(basis.shape[1]) / np.log(max(z.shape[1], 2))
    chosen = _filtered_support(common, z, _autocorrelation(filled, seen), gamma)
    effect = np.abs(basis @ refit(common, z, chosen)[1])
    return effect > 0.25 * np.sqrt(np.mean(effect**2, axis=0))
