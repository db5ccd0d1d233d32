"""The collapsed system's log-likelihood and its exact gradient. Nothing here has a size that depends on p.

The score is that of Durbin and Koopman (2012), Time Series Analysis by State Space Methods, section
7.3.3, and the draws of the factors use their simulation smoother of 2002. A name such as `on_sd` is the
gradient in `sd`.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from ssfactor.kernels.factors import LOG_2PI
from ssfactor.statespace.factors.collapse import Collapsed, collapse, times
from ssfactor.statespace.factors.dynamics import Dynamics
from ssfactor.statespace.factors.kalman import SmoothedFactors, kalman, smooth_factors
from ssfactor.uncertainty.stationary import constrain
from ssfactor.uncertainty.training import Training

_LARGEST = 8.0  # a free entry of this size is a root within 3e-7 of the unit circle


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The factors are observed as `x_t + effect @ terms_t`, and integrated out by the Kalman filter."""

    collapsed: Collapsed
    terms: np.ndarray

    @classmethod
    def of(cls, training: Training) -> "Likelihood":
        """In the units of `FactorStateSpace`, which reads the factors directly and skips empty rows."""
        full = training.collapsed
        params = training.estimate.on_states
        n, r = full.observation.shape
        complete = collapse(params, np.zeros((1, params.k_series)), None).design[0]
        jacobian = np.log(np.maximum(np.linalg.eigvalsh(complete), 1e-8)).sum()
        offset = np.where(training.seen, jacobian, r * LOG_2PI / 2)
        no_spikes = np.empty((n, 0)), np.empty((1, 0, r)), np.empty((1, 0, 0))
        return cls(Collapsed(full.observation, full.design, offset, np.zeros(n), *no_spikes), training.terms)

    def _less(self, shift: np.ndarray) -> tuple[Collapsed, np.ndarray]:
        """The system with `shift` (n x r) taken off the factors, and that shift of every state observed.

        If the series load on the last factors too, `shift` must be constant.
        """
        observation = self.collapsed.observation
        shift = np.tile(shift, observation.shape[1] // shift.shape[1])
        return replace(self.collapsed, observation=observation - times(self.collapsed.design, shift)), shift

    def smooth(self, dynamics: Dynamics, shift: np.ndarray) -> tuple[SmoothedFactors, np.ndarray]:
        """With `shift` taken off the factors: their posterior, and the gradient in `shift`."""
        r = dynamics.k_factors
        collapsed, shift = self._less(shift)
        latent = smooth_factors(collapsed, dynamics.padded(shift.shape[1] // r))
        on_states = times(collapsed.design, collapsed.observation - times(collapsed.design, latent.mean))
        return latent, on_states.reshape(len(shift), -1, r).sum(axis=1)

    def __call__(
        self, persistence: np.ndarray, sd: np.ndarray, mixing: np.ndarray, effect: np.ndarray
    ) -> tuple[Any, ...]:
        """The log-likelihood, and then its gradient in each argument. It is -inf where floats run out."""
        r = len(sd)
        if np.abs(persistence).max() < _LARGEST and ((sd > 1e-8) & (sd < 1e4)).all():
            with suppress(np.linalg.LinAlgError):
                root = shock_root(sd, mixing)
                dynamics, pullback = constrain(persistence, root)
                latent, on_shift = self.smooth(dynamics, self.terms @ effect.T)
                on_transition, on_cov = _dynamics_score(dynamics.padded(len(latent.first) // r), latent)
                if np.isfinite(latent.llf + on_cov.sum()):
                    on_persistence, on_root = pullback(on_transition[:, : dynamics.k_states], on_cov)
                    on_sd = (on_root * root).sum(axis=0) / sd
                    on_mixing = (on_root * sd)[_below(r)]
                    return latent.llf, on_persistence, on_sd, on_mixing, on_shift.T @ self.terms
        return -np.inf, *map(np.zeros_like, (persistence, sd, mixing, effect))

    def draw_factors(self, dynamics: Dynamics, effect: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A path of `x_t + effect @ terms_t` given the data."""
        collapsed, shift = self._less(self.terms @ effect.T)
        n, k = shift.shape
        r = dynamics.k_factors
        system = kalman(collapsed, dynamics.padded(k // r))
        smoother = system.simulation_smoother()
        smoother.simulate(
            measurement_disturbance_variates=rng.standard_normal(n * k),
            state_disturbance_variates=rng.standard_normal(n * r),
            initial_state_variates=rng.standard_normal(system.k_states),
        )
        return smoother.simulated_state[:k].T + shift


def shock_root(sd: np.ndarray, mixing: np.ndarray) -> np.ndarray:
    """Q's Cholesky factor: a unit lower triangle, filled by rows with `mixing`, times `diag(sd)`."""
    triangle = np.eye(len(sd))
    triangle[_below(len(sd))] = mixing
    return triangle * sd


def _below(r: int) -> np.ndarray:
    return np.tri(r, k=-1, dtype=bool)


def _dynamics_score(dynamics: Dynamics, latent: SmoothedFactors) -> tuple[np.ndarray, np.ndarray]:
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
