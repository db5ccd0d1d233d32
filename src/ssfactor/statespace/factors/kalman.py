"""The Kalman filter and smoother of the factors: statsmodels' on the collapsed system, or a compiled one.

The recursions are in Durbin and Koopman (2012), Time Series Analysis by State Space Methods, chapter 4.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from statsmodels.tsa.statespace import kalman_smoother as ks
from statsmodels.tsa.statespace.simulation_smoother import SimulationSmoother

from ssfactor._utils.arrays import plain
from ssfactor.kernels.factors import smooth_weighted
from ssfactor.statespace.factors.collapse import Collapsed, Weights, collapse, information, times
from ssfactor.statespace.factors.dynamics import Dynamics
from ssfactor.statespace.parameters import Params


class Gaussian(NamedTuple):
    """A normal distribution."""

    mean: np.ndarray
    cov: np.ndarray


@dataclass(frozen=True, eq=False)
class SmoothedFactors:
    """The factors and spikes f_t = (x_t, g_t), given all rows."""

    llf: float
    mean: np.ndarray  # T x (r + s)
    cov: np.ndarray  # T x (r + s) x (r + s)
    # Second moments about zero: of the first state, and summed over later rows of (x_t, previous state).
    first: np.ndarray
    path: np.ndarray


def kalman(collapsed: Collapsed, dynamics: Dynamics, first: Gaussian | None = None) -> Any:
    """A statsmodels smoother ready to run. `first` is the first state's prior, by default stationary."""
    r = dynamics.k_factors
    n = dynamics.k_states
    k = collapsed.observation.shape[1]
    # The steady-state shortcut would cost digits, and make the result depend on where a run starts.
    system = SimulationSmoother(k_endog=k, k_states=n, k_posdef=r, tolerance=0)
    system.bind(np.ascontiguousarray(collapsed.observation))
    design = np.zeros((k, n, len(collapsed.design)), order="F")
    design[:, :k] = collapsed.design.transpose(1, 2, 0)
    system.design = design
    system.obs_cov = np.eye(k)
    system.transition = dynamics.companion
    system.selection = np.eye(n, r)
    system.state_cov = dynamics.shock_cov
    system.initialize_known(*(first or (np.zeros(n), dynamics.stationary_cov)))
    return system


def smooth_factors(
    collapsed: Collapsed, dynamics: Dynamics, first: Gaussian | None = None
) -> SmoothedFactors:
    rows, k = collapsed.observation.shape  # k exceeds r if series load on lagged factors
    llf = collapsed.llf_offset.sum()
    states = Gaussian(np.empty((rows, 0)), np.empty((rows, 0, 0)))
    lagged = np.empty((0, 0))
    if k:
        output = ks.SMOOTHER_STATE | ks.SMOOTHER_STATE_COV | ks.SMOOTHER_STATE_AUTOCOV
        run = kalman(collapsed, dynamics, first).smooth(smoother_output=output)
        llf += run.llf_obs.sum()
        states = Gaussian(run.smoothed_state.T, run.smoothed_state_cov.transpose(2, 0, 1))
        lagged = run.smoothed_state_autocov[: dynamics.k_factors, :, :-1].sum(axis=2)
    x = states.mean[:, :k]
    x_cov = states.cov[:, :k, :k]
    slope = collapsed.spike_slope
    mixed = -slope @ x_cov
    mean = np.hstack([x, collapsed.spike_mean - times(slope, x)])
    cov = np.block([[x_cov, mixed.mT], [mixed, collapsed.spike_cov - mixed @ slope.mT]])
    return _smoothed(llf, mean, cov, states, lagged)


def _smoothed(
    llf: float, mean: np.ndarray, cov: np.ndarray, states: Gaussian, lagged: np.ndarray
) -> SmoothedFactors:
    """`lagged` (r x n) sums the factors' covariances with the state before."""
    r = len(lagged)
    first = states.cov[0] + np.outer(states.mean[0], states.mean[0])
    path = np.hstack([states.mean[1:, :r], states.mean[:-1]])
    total = states.cov.sum(axis=0)
    path_cov = np.block([[(total - states.cov[0])[:r, :r], lagged], [lagged.T, total - states.cov[-1]]])
    return SmoothedFactors(float(llf), mean, cov, first, path_cov + path.T @ path)


def smooth_residuals(params: Params, resid: np.ndarray, weights: Weights | None) -> SmoothedFactors:
    """As `smooth_factors` after `collapse`, where `params` may have loadings on lagged factors."""
    if weights is not None and params.u2 is None:
        return _smooth_weighted(params, resid, weights)[0]
    return smooth_factors(collapse(params.on_states, resid, weights), params.system)


def predicted_factors(params: Params, resid: np.ndarray, weights: Weights | None) -> np.ndarray:
    """T x r: given the rows before."""
    states = _smooth_weighted(params, resid, weights or Weights(np.ones(resid.shape)))[1]
    return states[:, : params.k_factors, 0]


def _smooth_weighted(
    params: Params, resid: np.ndarray, weights: Weights
) -> tuple[SmoothedFactors, np.ndarray]:
    """Rows that differ in their weights would each need an eigendecomposition to be collapsed."""
    dynamics = params.system
    k = params.state_loadings.shape[1]
    n = dynamics.k_states
    grams, scores, squares, log_det = information(params.on_states, resid, weights)
    system = map(plain, (dynamics.companion, dynamics.shock_cov, dynamics.stationary_cov))
    cost, predicted, mean, cov, lagged = smooth_weighted(scores[:, :, None], grams, k, *system)
    cost += (squares + log_det).sum()
    states = Gaussian(mean[:, :n, 0], cov[:, :n, :n])
    loaded = np.r_[:k, n : mean.shape[1]]  # the states that series load on, and the spikes
    if k < n:
        cov = cov[:, loaded[:, None], loaded]
    return _smoothed(-cost / 2, mean[:, loaded, 0], cov, states, lagged[: params.k_factors]), predicted


def quadratic_forms(columns: np.ndarray, cov: np.ndarray) -> np.ndarray:
    """T x p: the variance of `columns @ f_t`, for each of the stacked covariances of f_t."""
    products = (columns[:, :, None] * columns[:, None, :]).reshape(len(columns), -1)
    return cov.reshape(len(cov), -1) @ products.T
