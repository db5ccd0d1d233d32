"""A smooth one-to-one map from free matrices to stationary VARs, with its inverse and its derivative.

The free matrix V of a lag is Fisher's z of that lag's partial autocorrelation. The forward and backward
prediction errors of one order, each of unit covariance, become those of the next order when multiplied by
`expm(-[[0, V], [V', 0]])`. The last forward error is the VAR's shock.

Ansley and Kohn (1986) show that partial autocorrelations describe exactly the stationary VARs.
A name such as `on_root` is the gradient in `root`.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import expm, expm_frechet

from ssfactor.statespace.factors.dynamics import Dynamics

Pullback = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


def constrain(free: np.ndarray, shock_root: np.ndarray | None = None) -> tuple[Dynamics, Pullback]:
    """The VAR for `free` (d x r x r) whose shocks have that Cholesky factor.

    Without one, the factors are uncorrelated and have unit variance.

    The function returned turns gradients in the transition and the shocks' covariance into gradients in
    `free` and the root.
    """
    r = free.shape[1]
    errors = np.vstack([np.eye(r)] * 2)
    stages = []
    for matrix in free:
        stages.append(_aged(errors))
        errors = expm(_generator(matrix)) @ stages[-1]
    # The forward error is `now @ x_t + past @ lags`, in the basis in which x has unit variance.
    now = errors[:r, :r]
    past = errors[:r, r:]
    root = np.linalg.inv(now) if shock_root is None else shock_root
    to_unit = np.linalg.inv(root @ now)
    lags_to_unit = np.kron(np.eye(len(free)), to_unit)
    transition = -root @ past @ lags_to_unit

    def pullback(on_transition: np.ndarray, on_cov: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        on_past = -on_transition @ lags_to_unit.T
        on_now = transition.reshape(-1, r).T @ on_past.reshape(-1, r)
        on_shock = np.hstack([on_now, on_past])  # the shock being `root` times the forward error
        on_root = on_shock @ errors[:r].T + (on_cov + on_cov.T) @ root
        if shock_root is None:  # the root then moves with `now`
            on_shock[:, :r] -= on_root @ root.T
        on_errors = np.pad(root.T @ on_shock, ((0, r), (0, 0)))
        on_free = np.empty(free.shape)
        for lag in reversed(range(len(free))):
            turn, on_generator = expm_frechet(_generator(free[lag]), on_errors @ stages[lag].T)
            on_free[lag] = -on_generator[:r, r:] - on_generator[r:, :r].T
            on_aged = turn @ on_errors
            on_errors = np.vstack([on_aged[:r, :-r], on_aged[r:, r:]])
        return on_free, on_root

    return Dynamics(transition, root @ root.T), pullback


def unconstrain(dynamics: Dynamics, *, unit_variance: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The arguments for which `constrain` gives `dynamics`; with `unit_variance`, from the first alone."""
    r = dynamics.k_factors
    root = dynamics.shock_root[:r]
    spread = np.linalg.cholesky(dynamics.stationary_cov[:r, :r])
    unit = dynamics.transformed(np.linalg.inv(spread))
    ahead = unit.transition @ unit.stationary_cov
    cov = np.block([[np.eye(r), ahead], [ahead.T, unit.stationary_cov]])
    errors = np.vstack([np.eye(r)] * 2)
    free = []
    for _ in range(dynamics.order):
        aged = _aged(errors)
        n = aged.shape[1]
        left, correlations, right = np.linalg.svd(aged[:r] @ cov[:n, :n] @ aged[r:].T)
        free.append(left * np.arctanh(np.minimum(correlations, 1 - 1e-12)) @ right)
        errors = expm(_generator(free[-1])) @ aged
    if unit_variance:
        return np.array(free), root
    # Unit variance settles the factors only up to a rotation: take the one that leads to `root`.
    rotation = errors[:r, :r] @ np.linalg.solve(spread, root)
    return rotation.T @ free @ rotation, root


def _aged(errors: np.ndarray) -> np.ndarray:
    """The coefficients of the two errors on one more lag, with the backward error a row older."""
    r = len(errors) // 2
    zeros = np.zeros((r, r))
    return np.block([[errors[:r], zeros], [zeros, errors[r:]]])


def _generator(matrix: np.ndarray) -> np.ndarray:
    return -np.block([[0 * matrix, matrix], [matrix.T, 0 * matrix]])
