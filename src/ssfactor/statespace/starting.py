"""A VAR by least squares, from which `FactorStateSpace.fit` and estimation start."""

import numpy as np

from ssfactor.statespace.lags import damp, lagged
from ssfactor.statespace.parameters import Dynamics

MAX_ROOT = 0.999  # the first state is stationary, so its covariance must exist


def least_squares_var(x: np.ndarray, order: int, shrinkage: np.ndarray | None = None) -> Dynamics:
    """A stationary VAR without intercept; `shrinkage` (r x rd) adds to each equation's Gram matrix."""
    r = x.shape[1]
    if r == 0:
        return Dynamics(np.empty((0, 0)), np.empty((0, 0)))
    if len(x) <= order:
        return Dynamics(np.zeros((r, r * order)), np.eye(r))
    past, now = lagged(x, order), x[order:]
    transition = np.linalg.lstsq(past, now, rcond=1e-10)[0].T
    if shrinkage is not None:
        gram = past.T @ past + shrinkage[:, None] * np.eye(r * order)
        transition = np.linalg.solve(gram, (now.T @ past)[:, :, None])[:, :, 0]
    transition = damp(transition, MAX_ROOT - 0.001)
    shocks = now - past @ transition.T
    # The ridge keeps the covariance invertible when the rows are few or a factor is deterministic.
    ridge = np.diag(1e-6 * (x**2).mean(axis=0) + 1e-12)
    return Dynamics(transition, shocks.T @ shocks / len(shocks) + ridge)
