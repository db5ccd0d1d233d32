"""The collapsed system's log-likelihood, its exact gradient, and draws of the factors.

The score is that of Durbin and Koopman (2012), Time Series Analysis by State Space Methods, section
7.3.3, and the draws of the factors use their simulation smoother of 2002. A name such as `on_sd` is the
gradient in `sd`.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from ssfactor.statespace.factors.collapse import Collapsed, times
from ssfactor.statespace.factors.dynamics import Dynamics
from ssfactor.statespace.factors.kalman import SmoothedFactors, kalman, smooth_factors
from ssfactor.uncertainty.stationary import constrain


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The factors are observed as `x_t + effect @ terms_t`. Nothing here has a size that depends on p."""

    collapsed: Collapsed
    terms: np.ndarray

    def less(self, shift: np.ndarray) -> tuple[Collapsed, np.ndarray]:
        """The system with `shift` (n x r) taken off the factors, and that shift of every state observed.

        If the series load on the last factors too, `shift` must be constant.
        """
        observation = self.collapsed.observation
        shift = np.tile(shift, observation.shape[1] // max(shift.shape[1], 1))
        return replace(self.collapsed, observation=observation - times(self.collapsed.design, shift)), shift

    def smooth(self, dynamics: Dynamics, shift: np.ndarray) -> tuple[SmoothedFactors, np.ndarray]:
        """With `shift` taken off the factors: their posterior, and the gradient in `shift`."""
        collapsed, shift = self.less(shift)
        n, k = shift.shape
        latent = smooth_factors(collapsed, _on_states(collapsed, dynamics))
        errors = collapsed.observation - times(collapsed.design, latent.mean[:, :k])
        return latent, times(collapsed.design, errors).reshape(n, -1, dynamics.k_factors).sum(axis=1)

    def score(
        self, persistence: np.ndarray, sd: np.ndarray, mixing: np.ndarray, effect: np.ndarray
    ) -> tuple[float, list[np.ndarray]]:
        """The log-likelihood, and its gradient in each argument."""
        root = shock_root(sd, mixing)
        dynamics, pullback = constrain(persistence, root)
        latent, on_shift = self.smooth(dynamics, self.terms @ effect.T)
        on_transition, on_cov = dynamics_score(_on_states(self.collapsed, dynamics), latent)
        on_persistence, on_root = pullback(on_transition[:, : dynamics.k_states], on_cov)
        on_sd = (on_root * root).sum(axis=0) / sd
        on_mixing = (on_root * sd)[_below(len(sd))]
        return latent.llf, [on_persistence, on_sd, on_mixing, on_shift.T @ self.terms]


def row_likelihoods(collapsed: Collapsed, dynamics: Dynamics) -> np.ndarray:
    """The log density of each row of all the series, given the rows before."""
    if not dynamics.k_factors:
        return collapsed.llf_offset
    return collapsed.llf_offset + kalman(collapsed, _on_states(collapsed, dynamics)).loglikeobs()


def draw_factors(collapsed: Collapsed, dynamics: Dynamics, rng: np.random.Generator) -> np.ndarray:
    """A path of the states that the series load on, given the data."""
    n, k = collapsed.observation.shape
    if not k:
        return np.empty((n, 0))
    system = kalman(collapsed, _on_states(collapsed, dynamics))
    smoother = system.simulation_smoother()
    smoother.simulate(
        measurement_disturbance_variates=rng.standard_normal(n * k),
        state_disturbance_variates=rng.standard_normal(n * dynamics.k_factors),
        initial_state_variates=rng.standard_normal(system.k_states),
    )
    return smoother.simulated_state[:k].T


def _on_states(collapsed: Collapsed, dynamics: Dynamics) -> Dynamics:
    """With a state for each of the lagged factors that the series load on."""
    return dynamics.padded(collapsed.observation.shape[1] // dynamics.k_factors)


def shock_root(sd: np.ndarray, mixing: np.ndarray) -> np.ndarray:
    """Q's Cholesky factor: a unit lower triangle, filled by rows with `mixing`, times `diag(sd)`."""
    triangle = np.eye(len(sd))
    triangle[_below(len(sd))] = mixing
    return triangle * sd


def _below(r: int) -> np.ndarray:
    return np.tri(r, k=-1, dtype=bool)


def dynamics_score(dynamics: Dynamics, latent: SmoothedFactors) -> tuple[np.ndarray, np.ndarray]:
    """Fisher's identity: the score is the expected score of the factors' own density."""
    r = dynamics.k_factors
    start = dynamics.stationary_cov
    difference = np.hstack([np.eye(r), -dynamics.transition])
    weight = np.linalg.inv(dynamics.shock_cov)
    pushed = weight @ difference @ latent.path
    on_cov = (pushed @ difference.T @ weight - (len(latent.mean) - 1) * weight) / 2

    # The first state is stationary, so its covariance depends on both through Lyapunov's equation.
    inverse = np.linalg.inv(start)
    on_start = inverse @ (latent.first - start) @ inverse / 2
    adjoint = solve_discrete_lyapunov(dynamics.companion.T, on_start)
    return pushed[:, r:] + 2 * adjoint[:r] @ dynamics.companion @ start, on_cov + adjoint[:r, :r]
