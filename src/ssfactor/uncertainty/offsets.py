"""Draws of the intercept, the drift and the regressors' coefficients of a model with own memory.

They were fitted before the factors, by generalised least squares, so they are drawn apart from them. The
smoothing gains and the seasonal patterns stay as they are.
"""

from dataclasses import replace

import numpy as np

from ssfactor.statespace.factors.collapse import times
from ssfactor.statespace.parameters import Params
from ssfactor.terms.trend.memory import MemoryFit


class Offsets:
    """All is standardised, and covers the series that vary."""

    def __init__(self, estimate: Params, picks: np.ndarray | None, own: MemoryFit) -> None:
        """`picks` (p x columns of exog) marks the coefficients that were fitted, if not all were."""
        self._estimate = estimate
        self._picks = np.ones(own.coef.shape, dtype=bool) if picks is None else picks
        # The covariance is of the intercept, the drift, and these columns.
        self._columns = np.argsort(~self._picks, axis=1, kind="stable")[:, : own.covariance.shape[1] - 2]

        # By the correlations' symmetric root, so that a column means the same in every series.
        sd = np.sqrt(np.einsum("pkk->pk", own.covariance))[:, :, None] + 1e-100
        values, vectors = np.linalg.eigh(own.covariance / sd / sd.mT)
        self._root = sd * (vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ vectors.mT

        # The loadings on independent standard normals of one innovation, and of a long average of them.
        dynamics = estimate.dynamics
        r = estimate.k_factors
        spread = np.linalg.cholesky(dynamics.stationary_cov[:r, :r])
        total = np.linalg.solve(np.eye(dynamics.k_states) - dynamics.companion, dynamics.shock_root)[:r]
        self._shared = np.hstack([estimate.loadings @ spread, estimate.spikes])
        self._long_run = np.hstack([estimate.loadings @ total, estimate.spikes])

        # Least squares took the innovations for white, but lags and factors make their average less certain.
        reversion = np.maximum(1 - estimate.lags.own.sum(axis=1), 1e-8)
        variance = ((self._long_run**2).sum(axis=1) + estimate.noise) / reversion**2
        ratio = variance / (np.nanvar(own.innovations, axis=0) + 1e-100)
        # However persistent they are, the mean of the rows is no worse than one of them.
        self._mean_inflation = np.sqrt(np.clip(ratio, 1, np.isfinite(own.innovations).sum(axis=0)))

    def draw(self, rest: Params, rng: np.random.Generator) -> Params:
        """The whole model, given a draw of the innovations' model."""
        estimate = self._estimate
        memory = estimate.memory
        assert memory is not None
        p, m = self._picks.shape
        # Shocks that series share make their estimates err together, which matters to sums over series.
        common = rng.standard_normal((self._shared.shape[1], 2 + m))
        own = rng.standard_normal((p, 2 + m))
        scores = _scores(self._shared, estimate.noise, common, own)
        of_mean = self._mean_inflation * _scores(self._long_run, estimate.noise, common, own)[:, 0]
        scores[:, 0] = np.where(estimate.wanders, scores[:, 0], of_mean)

        picked = np.arange(p)[:, None], self._columns
        errors = times(self._root, np.hstack([scores[:, :2], scores[:, 2:][picked]]))
        coef = estimate.coef.copy()
        coef[picked] += errors[:, 2:] * self._picks[picked]
        return replace(
            rest,
            intercept=estimate.intercept + errors[:, 0],
            coef=coef,
            burn=estimate.burn,
            memory=replace(memory, drift=memory.drift + errors[:, 1] * estimate.wanders),
        )


def _scores(shared: np.ndarray, noise: np.ndarray, common: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Standard normals whose correlation across series is that of `shared shared' + diag(noise)`."""
    size = np.sqrt((shared**2).sum(axis=1) + noise)[:, None]
    return (shared @ common + np.sqrt(noise)[:, None] * own) / size
