"""A Gaussian over series and steps, kept as low rank plus one block for each series.

Conditioning is the regression lemma of Durbin and Koopman (2012), Time Series Analysis by State Space
Methods, section 4.2, applied within each block and then to the shared vector.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from ssfactor.statespace.parameters import matrix_root


@dataclass(frozen=True, eq=False)
class Joint:
    """The joint distribution of p series over some steps."""

    mean: np.ndarray  # p x steps
    root: np.ndarray  # p x steps x q: loadings on a standard normal vector
    private: np.ndarray  # p x steps x steps; zero when cross lags leave nothing private

    def variance(self) -> np.ndarray:
        own = np.maximum(np.einsum("phh->ph", self.private), 0)
        return own + np.einsum("phq,phq->ph", self.root, self.root)

    def stretched(self, scale: np.ndarray) -> "Joint":
        """With each cell's error multiplied by `scale`."""
        column = scale[:, :, None]
        return Joint(self.mean, self.root * column, self.private * column * column.mT)

    def since(self, step: int) -> "Joint":
        return Joint(self.mean[:, step:], self.root[:, step:], self.private[:, step:, step:])

    def covariance(
        self, left: tuple[np.ndarray, np.ndarray], right: tuple[np.ndarray, np.ndarray]
    ) -> np.ndarray:
        """The dense covariance between two lists of cells, each given as (series, steps)."""
        cov = self.root[left] @ self.root[right].T
        i, j = np.nonzero(left[0][:, None] == right[0])
        cov[i, j] += self.private[left[0][i], left[1][i], right[1][j]]
        return cov

    def sum_variance(self, series: np.ndarray | None, steps: np.ndarray) -> np.ndarray:
        """b x a: the variances of `sum_ih series[a, i] steps[b, h] y_ih`. None keeps the series apart."""
        shared = steps @ self.root
        own = ((steps @ self.private) * steps).sum(axis=2)
        if series is not None:
            shared = np.tensordot(series, shared, axes=1)
            own = series**2 @ own
        return np.maximum(np.vecdot(shared, shared) + own, 0).T

    def draw_errors(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """p x steps x n."""
        errors = self.root @ rng.standard_normal((self.root.shape[2], n))
        if self.private.any():
            errors += matrix_root(self.private) @ rng.standard_normal(errors.shape)
        return errors

    def given(self, values: np.ndarray) -> "Joint":
        """Conditional on the cells of `values` (p x steps) that are not NaN."""
        # Series whose own shocks reach others have nothing private, and are conditioned on last.
        has_private = (self.private * ~np.isnan(values)[:, None]).any(axis=(1, 2))[:, None]
        joint = self._given_blocks(np.where(has_private, values, np.nan))
        return joint._given_shared(np.where(has_private, np.nan, values))

    def _given_shared(self, values: np.ndarray) -> "Joint":
        """These cells depend on the shared vector alone."""
        known = ~np.isnan(values)
        if not known.any():
            return self
        basis, triangle = np.linalg.qr(self.root[known].T)
        loadings = self.root @ basis
        mean = self.mean + loadings @ solve_triangular(triangle.T, (values - self.mean)[known], lower=True)
        root = self.root - loadings @ basis.T
        root[known] = 0
        return Joint(np.where(known, values, mean), root, self.private)

    def _given_blocks(self, values: np.ndarray) -> "Joint":
        """Condition each series on its own cells given the shared vector, and then the shared vector."""
        known = ~np.isnan(values)
        if not known.any():
            return self
        p, steps, q = self.root.shape
        series = np.flatnonzero(known.any(axis=1))
        mask = known[series, :, None]
        private = self.private.copy()
        blocks = np.where(mask & mask.mT, private[series], np.eye(steps))
        whiten = np.linalg.inv(np.linalg.cholesky(blocks)) * mask.mT
        error = np.where(known, values - self.mean, 0.0)
        loadings, errors, gain = (whiten @ x[series] for x in (self.root, error[:, :, None], private))
        mean = self.mean.copy()
        root = self.root.copy()
        mean[series] += (gain.mT @ errors)[:, :, 0]
        root[series] -= gain.mT @ loadings
        private[series] = np.where(mask | mask.mT, 0, private[series] - gain.mT @ gain)
        loadings = loadings[known[series]]
        scale = np.linalg.inv(np.linalg.cholesky(np.eye(q) + loadings.T @ loadings)).T
        root = (root.reshape(p * steps, q) @ scale).reshape(root.shape)
        mean += root @ (errors[known[series], 0] @ loadings @ scale)
        root[known] = 0
        return Joint(np.where(known, values, mean), root, private)
