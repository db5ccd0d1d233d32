"""Least squares for one series, with a covariance that allows for heteroskedastic and persistent errors.

An estimate's error is `weights @ errors`. Newey and West's (1987) variance of that sum is too small where a
factor makes the errors persistent. So the errors are first whitened, and the weights take the inverse filter,
which leaves the sum as it is (West, 1997). Filters are products in the cosine transform.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ssfactor.paper.linalg import RANK_TOLERANCE

RIDGE = 0.05  # on the regressors that the Lasso left out, as a share of their sum of squares
# The errors are taken for white noise plus an AR(1), of one of these rates and ratios of their variances.
FACTOR_RATES = 1 - np.geomspace(0.7, 0.015, 7)
FACTOR_RATIOS = np.geomspace(0.03, 100, 8)


class Scores(NamedTuple):
    """Some estimates, and the rows' parts in their errors."""

    params: np.ndarray  # k
    weights: np.ndarray  # rows x k
    errors: np.ndarray  # rows x (k, or 1 if they share them): whitened
    leverage: np.ndarray  # likewise: the share of each error's variance that the fit has absorbed

    def only(self, columns: np.ndarray) -> "Scores":
        """With errors and leverage for each column, so that those of several series can be joined."""
        by_row = np.broadcast_arrays(self.weights, self.errors, self.leverage)
        return Scores(self.params[columns], *(part[:, columns] for part in by_row))

    def cov(self, maxlags: int) -> np.ndarray:
        """k x k: Newey and West's, plus the variance that the residuals cannot show."""
        from statsmodels.stats.sandwich_covariance import S_hac_simple

        # An AR(1) takes out what persistence the products still have (Andrews and Monahan, 1992).
        products = self.weights * self.errors
        rho = np.einsum("tk,tk->k", products[1:], products[:-1]) / ((products**2).sum(axis=0) + 1e-300)
        products[1:] -= rho * products[:-1]
        products /= 1 - rho
        unseen = self.weights * np.sqrt(self.leverage)
        errors = self.errors / np.sqrt((self.errors**2).sum(axis=0) + 1e-300)
        return S_hac_simple(products, maxlags) + unseen.T @ unseen * (errors.T @ errors)


def regress(y: np.ndarray, x: np.ndarray, free: np.ndarray, k: int) -> Scores:
    """For the first k columns of `x`. NaN marks those that the others explain in full.

    The columns that are not `free` get no part in the residuals, and their estimates are debiased by a ridge
    projection (Bühlmann, 2013). If all are free, this is least squares.
    """
    size = np.sqrt((x**2).sum(axis=0)) + 1e-300
    x = x / size
    basis, values, axes = np.linalg.svd(x[:, free], full_matrices=False)
    rank = (values**2 > RANK_TOLERANCE).sum()
    basis = basis[:, :rank]
    inverse = basis / values[:rank] @ axes[:rank]

    # Each column's weights are what a regression on all the others leaves of it.
    others = x[:, ~free]
    left, values, right = np.linalg.svd(others - basis @ (basis.T @ others), full_matrices=False)
    weights = np.empty(x.shape)
    weights[:, ~free] = left * (values / (values**2 + RIDGE)) @ right
    weights[:, free] = inverse - weights[:, ~free] @ (others.T @ inverse)
    gain = (weights * x).sum(axis=0)
    known = np.where(free, gain > 1 - 1e-6, gain > RANK_TOLERANCE) & (rank < len(y))
    weights = (weights / np.where(known, gain * size, np.nan))[:, :k]

    leverage = (basis**2).sum(axis=1, keepdims=True)
    resid = _cosines(y - basis @ (basis.T @ y))
    spectrum, expected = _spectra(resid, _cosines(basis))
    errors = resid * np.sqrt((1 - rank / len(y)) / expected)
    coloured = _cosines(weights) * np.sqrt(spectrum)[:, None]
    return Scores(y @ weights, _rows(coloured), _rows(errors)[:, None], leverage)


def _spectra(resid: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The variances of the errors' cosines, and of the residuals': their means over the candidates.

    The fit takes most from the frequencies of its regressors, which are just those that matter.
    """
    n = len(resid)
    rates = np.r_[0, FACTOR_RATES][:, None]
    parts = (1 - rates**2) / (1 + rates**2 - 2 * rates * np.cos(np.pi * np.arange(n) / n))
    absorbed = (basis**2).sum(axis=1)
    left = [part * (1 - 2 * absorbed) + np.vecdot(basis @ (basis.T * part @ basis), basis) for part in parts]
    mixes = np.pad(np.kron(np.eye(len(FACTOR_RATES)), FACTOR_RATIOS[:, None]), (1, 0))
    mixes[:, 0] = 1  # the first is white noise alone
    both = mixes @ np.array([parts, np.maximum(left, RANK_TOLERANCE)])

    # Whittle's likelihood, in which a cosine counts as far as the fit has left it.
    worth = 1 - absorbed
    scale = (resid**2 / both[1]) @ worth / (worth.sum() + 1e-300) + 1e-100
    both *= scale[:, None]
    fits = -np.log(both[1]) @ worth / 2
    fits[0] += np.log(len(mixes))  # beforehand, white noise is as likely as all the others
    return special.softmax(fits) @ both


def _cosines(x: np.ndarray) -> np.ndarray:
    return fft.dct(x, axis=0, norm="ortho")


def _rows(x: np.ndarray) -> np.ndarray:
    return fft.idct(x, axis=0, norm="ortho")
