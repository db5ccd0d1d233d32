"""A smooth one-to-one map from free matrices to stationary VARs, with its inverse and its derivative.

The free matrix V of a lag is Fisher's z of that lag's partial autocorrelation. The forward and backward
prediction errors of one order, each of unit covariance, become those of the next order when multiplied by
`expm(-[[0, V], [V', 0]])`. The last forward error is the VAR's shock.

Ansley and Kohn (1986) show that partial autocorrelations describe exactly the stationary VARs.
"""

from collections.abc import Callable

import numpy as np

from ssfactor.statespace.factors.dynamics import Dynamics

Pullback = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


def constrain(free: np.ndarray, root: np.ndarray) -> tuple[Dynamics, Pullback]:
    """The VAR for `free` (d x r x r) whose shocks have the Cholesky factor `root`.

    The function returned turns gradients in the transition and the shocks' covariance into gradients in
    `free` and `root`.
    """
    r = len(root)
    errors = np.vstack([np.eye(r)] * 2)
    stages = []
    for matrix in free:
        before = _aged(errors)
        (turn, values, vectors) = _turn(matrix)
        stages.append((before, turn, values, vectors))
        errors = turn @ before
    back = np.linalg.inv(root @ errors[:r, :r])
    blocks = _split(errors[:r, r:])
    phi = -root @ blocks @ back

    def pullback(on_transition: np.ndarray, on_cov: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        on_phi = _split(on_transition)
        on_basis = -(phi.mT @ on_phi).sum(axis=0) @ back.T
        on_root = on_basis @ errors[:r, :r].T - (on_phi @ back.T @ blocks.mT).sum(axis=0)
        on_errors = np.zeros(errors.shape)
        on_free = np.empty(free.shape)
        on_errors[:r] = root.T @ np.hstack([on_basis, *(-on_phi @ back.T)])
        for lag, (before, turn, values, vectors) in reversed(list(enumerate(stages))):
            inner = vectors.T @ on_errors @ before.T @ vectors
            on_generator = vectors @ (inner * _exp_differences(values)) @ vectors.T
            on_free[lag] = -on_generator[:r, r:] - on_generator[r:, :r].T
            on_before = turn @ on_errors
            on_errors = np.vstack([on_before[:r, :-r], on_before[r:, r:]])
        return on_free, on_root + (on_cov + on_cov.T) @ root

    return Dynamics(np.hstack(list(phi)), root @ root.T), pullback


def unconstrain(dynamics: Dynamics) -> tuple[np.ndarray, np.ndarray]:
    """The arguments for which `constrain` gives `dynamics`."""
    r = dynamics.k_factors
    d = dynamics.order
    root = dynamics.shock_root[:r]
    spread = np.linalg.cholesky(dynamics.stationary_cov[:r, :r])
    unit = dynamics.transformed(np.linalg.inv(spread))
    ahead = unit.transition @ unit.stationary_cov
    cov = np.block([[np.eye(r), ahead], [ahead.T, unit.stationary_cov]])
    errors = np.vstack([np.eye(r)] * 2)
    free = np.empty((d, r, r))
    for lag in range(d):
        before = _aged(errors)
        n = r * (lag + 2)
        left, correlations, right = np.linalg.svd(before[:r] @ cov[:n, :n] @ before[r:].T)
        free[lag] = left * np.arctanh(np.minimum(correlations, 1 - 1e-12)) @ right
        errors = _turn(free[lag])[0] @ before
    # Unit variance settles the factors only up to a rotation: take the one that leads to `root`.
    rotation = errors[:r, :r] @ np.linalg.solve(spread, root)
    return rotation.T @ free @ rotation, root


def _aged(errors: np.ndarray) -> np.ndarray:
    """The coefficients of the two errors on one more lag, with the backward error a row older."""
    r = len(errors) // 2
    aged = np.zeros((2 * r, errors.shape[1] + r))
    aged[:r, :-r] = errors[:r]
    aged[r:, r:] = errors[r:]
    return aged


def _turn(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The exponential, and its generator's eigenvalues and eigenvectors."""
    r = len(matrix)
    generator = np.zeros((2 * r, 2 * r))
    generator[r:, :r] = -matrix.T
    values, vectors = np.linalg.eigh(generator, UPLO="L")
    return vectors * np.exp(values) @ vectors.T, values, vectors


def _exp_differences(values: np.ndarray) -> np.ndarray:
    """`(exp(a) - exp(b)) / (a - b)` for each pair, without loss where they are close."""
    half = np.maximum(np.abs(values[:, None] - values) / 2, 1e-100)
    return np.exp((values[:, None] + values) / 2) * np.sinh(half) / half


def _split(wide: np.ndarray) -> np.ndarray:
    return wide.reshape(len(wide), -1, len(wide)).transpose(1, 0, 2)
