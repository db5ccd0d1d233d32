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
    private: np.ndarray | None  # p x steps x steps; None when cross lags leave nothing private

    def variance(self) -> np.ndarray:
        variance = np.einsum("phq,phq->ph", self.root, self.root)
        if self.private is not None:
            variance += np.maximum(np.einsum("phh->ph", self.private), 0)
        return variance

    def stretched(self, scale: np.ndarray) -> "Joint":
        """With each cell's error multiplied by `scale`."""
        private = None if self.private is None else self.private * scale[:, :, None] * scale[:, None, :]
        return Joint(self.mean, self.root * scale[:, :, None], private)

    def since(self, step: int) -> "Joint":
        private = None if self.private is None else self.private[:, step:, step:]
        return Joint(self.mean[:, step:], self.root[:, step:], private)

    def covariance(
        self, left: tuple[np.ndarray, np.ndarray], right: tuple[np.ndarray, np.ndarray]
    ) -> np.ndarray:
        """The dense covariance between two lists of cells, each given as (series, steps)."""
        cov = self.root[left] @ self.root[right].T
        if self.private is not None:
            i, j = np.nonzero(left[0][:, None] == right[0])
            cov[i, j] += self.private[left[0][i], left[1][i], right[1][j]]
        return cov

    def sum_variance(self, series: np.ndarray | None, steps: np.ndarray) -> np.ndarray:
        """b x a: the variances of `sum_ih series[a, i] steps[b, h] y_ih`. None keeps the series apart."""
        shared = steps @ self.root
        shared = shared if series is None else np.tensordot(series, shared, axes=1)
        variance = np.einsum("abq,abq->ba", shared, shared)
        if self.private is not None:
            own = ((steps @ self.private) * steps).sum(axis=2).T
            variance += own if series is None else own @ (series**2).T
        return np.maximum(variance, 0)

    def draw_errors(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """p x steps x n."""
        errors = self.root @ rng.standard_normal((self.root.shape[2], n))
        if self.private is not None:
            errors += matrix_root(self.private) @ rng.standard_normal(errors.shape)
        return errors

    def given(self, values: np.ndarray) -> "Joint":
        """Conditional on the cells of `values` (p x steps) that are not NaN."""
        if self.private is None:
            return self._given_shared(values)
        # Series whose own shocks reach others have nothing private, and are conditioned on last.
        has_private = (self.private * ~np.isnan(values)[:, None]).any(axis=(1, 2))[:, None]
        joint = self._given_blocks(self.private, np.where(has_private, values, np.nan))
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

    def _given_blocks(self, private: np.ndarray, values: np.ndarray) -> "Joint":
        """Condition each series on its own cells given the shared vector, and then the shared vector."""
        known = ~np.isnan(values)
        if not known.any():
            return self
        p, steps, q = self.root.shape
        series = np.flatnonzero(known.any(axis=1))
        mask = known[series, :, None]
        blocks = np.where(mask & mask.mT, private[series], np.eye(steps))
        whiten = np.linalg.inv(np.linalg.cholesky(blocks)) * mask.mT
        error = np.where(known, values - self.mean, 0.0)
        loadings, errors, gain = (whiten @ x[series] for x in (self.root, error[:, :, None], private))
        mean = self.mean.copy()
        root = self.root.copy()
        private = private.copy()
        mean[series] += (gain.mT @ errors)[:, :, 0]
        root[series] -= gain.mT @ loadings
        private[series] = np.where(mask | mask.mT, 0, private[series] - gain.mT @ gain)
        loadings = loadings[known[series]]
        scale = np.linalg.inv(np.linalg.cholesky(np.eye(q) + loadings.T @ loadings)).T
        root = (root.reshape(p * steps, q) @ scale).reshape(root.shape)
        mean += root @ (errors[known[series], 0] @ loadings @ scale)
        root[known] = 0
        return Joint(np.where(known, values, mean), root, private)
