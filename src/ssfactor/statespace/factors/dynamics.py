"""The factors' VAR, and its least-squares estimate, from which every other starts."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from ssfactor._utils.var import companion, damp, lagged

MAX_ROOT = 0.999  # the first state is stationary, so its covariance must exist


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The factors' VAR: equation (2) of docs/model.md."""

    transition: Annotated[np.ndarray, "factors, states"]  # Phi_1 ... Phi_d side by side
    shock_cov: Annotated[np.ndarray, "factors, factors"]  # Q

    @property
    def k_factors(self) -> int:
        return len(self.transition)

    @property
    def k_states(self) -> int:
        return self.transition.shape[1]

    @property
    def order(self) -> int:
        return self.k_states // max(self.k_factors, 1)

    @cached_property
    def companion(self) -> np.ndarray:
        return companion(self.transition)

    @cached_property
    def shock_root(self) -> np.ndarray:
        """rd x r: the effect on the state of shocks made orthogonal by Cholesky's factor."""
        root = np.zeros((self.k_states, self.k_factors))
        root[: self.k_factors] = np.linalg.cholesky(self.shock_cov)
        return root

    @cached_property
    def stationary_cov(self) -> np.ndarray:
        if self.k_states == 0:
            return np.empty((0, 0))
        # In units of each factor's shocks: factors of very different sizes make the equations look singular.
        unit = np.tile(np.sqrt(self.shock_cov.diagonal()), self.order)[:, None]
        root = self.shock_root / unit
        cov = solve_discrete_lyapunov(self.companion * unit.T / unit, root @ root.T)
        return (cov + cov.T) / 2 * (unit * unit.T)

    def padded(self, order: int) -> "Dynamics":
        """The same VAR, with at least so many rows of the factors in its state."""
        extra = order * self.k_factors - self.k_states
        return self if extra <= 0 else Dynamics(np.pad(self.transition, ((0, 0), (0, extra))), self.shock_cov)

    def run_on(self, first: np.ndarray, steps: int, states: int) -> np.ndarray:
        """steps x `states` x ...: the first ones, as the state `first` runs on without shocks."""
        path = np.empty((steps, states, *first.shape[1:]))
        for h in range(steps):
            path[h] = first[:states]
            first = self.companion @ first
        return path

    def transformed(self, matrix: np.ndarray) -> "Dynamics":
        """The dynamics of `matrix @ x`."""
        inverse = np.kron(np.eye(self.order), np.linalg.inv(matrix))
        cov = matrix @ self.shock_cov @ matrix.T
        return Dynamics(matrix @ self.transition @ inverse, (cov + cov.T) / 2)


def least_squares_var(x: np.ndarray, order: int, shrinkage: np.ndarray | None = None) -> Dynamics:
    """A stationary VAR without intercept; `shrinkage` (r x rd) adds to each equation's Gram matrix."""
    r = x.shape[1]
    if r == 0 or len(x) <= order:
        return Dynamics(np.zeros((r, r * order)), np.eye(r))
    past = lagged(x, order)
    now = x[order:]
    transition = np.linalg.lstsq(past, now, rcond=1e-10)[0].T
    if shrinkage is not None:
        gram = past.T @ past + shrinkage[:, None] * np.eye(r * order)
        transition = np.linalg.solve(gram, (now.T @ past)[:, :, None])[:, :, 0]
    transition = damp(transition, MAX_ROOT - 0.001)
    shocks = now - past @ transition.T
    # The ridge keeps the covariance invertible when the rows are few or a factor is deterministic.
    ridge = np.diag(1e-6 * (x**2).mean(axis=0) + 1e-12)
    return Dynamics(transition, shocks.T @ shocks / len(shocks) + ridge)
