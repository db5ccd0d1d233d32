"""Draws of the intercept, the drift and the regressors' coefficients of a model with own memory.

They were fitted before the factors, by generalised least squares, so they are drawn apart from them. The
smoothing gains and the seasonal patterns stay as they are.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ssfactor.statespace.parameters import Params


@dataclass(frozen=True, eq=False)
class Offsets:
    """All is standardised, and covers the series that vary."""

    estimate: Params
    picks: np.ndarray  # p x columns of exog: the coefficients that were fitted
    covariance: np.ndarray  # p x k x k: of the intercept, the drift, and those in their order
    innovations: np.ndarray  # T x p

    def draw(self, rest: Params, rng: np.random.Generator) -> Params:
        """The whole model, given a draw of the innovations' model."""
        estimate = self.estimate
        (p, m) = self.picks.shape
        memory = self.estimate.memory
        assert memory is not None
        # Shocks that series share make their estimates err together, which matters to sums over series.
        common = rng.standard_normal((self._shared.shape[1], 2 + m))
        own = rng.standard_normal((p, 2 + m))
        scores = _scores(self._shared, estimate.noise, common, own)
        steady, lasting, excess = self._long_run
        scores[steady, 0] = (excess * _scores(lasting, estimate.noise, common, own)[:, 0])[steady]

        columns = np.argsort(~self.picks, axis=1, kind="stable")[:, : self.covariance.shape[1] - 2]
        scores = np.hstack([scores[:, :2], np.take_along_axis(scores[:, 2:], columns, axis=1)])
        errors = (self._root @ scores[:, :, None])[:, :, 0]
        change = np.zeros(estimate.coef.shape)
        np.put_along_axis(change, columns, errors[:, 2:] * np.take_along_axis(self.picks, columns, 1), axis=1)
        return replace(
            rest,
            intercept=estimate.intercept + errors[:, 0],
            coef=estimate.coef + change,
            burn=estimate.burn,
            memory=replace(memory, drift=memory.drift + errors[:, 1] * ~steady),
        )

    @cached_property
    def _root(self) -> np.ndarray:
        """By the correlations' symmetric root, so that a column means the same in every series."""
        sd = np.sqrt(np.einsum("pkk->pk", self.covariance))[:, :, None] + 1e-100
        values, vectors = np.linalg.eigh(self.covariance / sd / sd.mT)
        return sd * (vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ vectors.mT

    @cached_property
    def _shared(self) -> np.ndarray:
        """p x (r + s): the innovations' loadings on independent standard normals."""
        params = self.estimate
        r = self.estimate.k_factors
        root = np.linalg.cholesky(params.dynamics.stationary_cov[:r, :r])
        return np.hstack([params.loadings @ root, params.spikes])

    @cached_property
    def _long_run(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The series with a fixed mean, `_shared` for a long average, and the factor on that mean's error.

        Least squares took the innovations for white, but lags and factors make their average less certain.
        """
        params = self.estimate
        dynamics = self.estimate.dynamics
        r = self.estimate.k_factors
        total = np.linalg.solve(np.eye(dynamics.k_states) - dynamics.companion, dynamics.shock_root)[:r]
        lasting = np.hstack([params.loadings @ total, params.spikes])
        reversion = np.maximum(1 - params.lags.own.sum(axis=1), 1e-8)
        variance = ((lasting**2).sum(axis=1) + params.noise) / reversion**2
        ratio = variance / (np.nanvar(self.innovations, axis=0) + 1e-100)
        # However persistent they are, the mean of the rows is no worse than one of them.
        rows = (~np.isnan(self.innovations)).sum(axis=0)
        return ~params.wanders, lasting, np.sqrt(np.clip(ratio, 1, rows))


def _scores(shared: np.ndarray, noise: np.ndarray, common: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Standard normals whose correlation across series is that of `shared shared' + diag(noise)`."""
    size = np.sqrt((shared**2).sum(axis=1) + noise)[:, None]
    return (shared @ common + np.sqrt(noise)[:, None] * own) / size
