"""statsmodels' Kalman filter and smoother on the collapsed system.

The recursions are in Durbin and Koopman (2012), Time Series Analysis by State Space Methods, chapter 4.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from statsmodels.tsa.statespace import kalman_smoother as ks

from ssfactor.statespace.collapse import Collapsed, times
from ssfactor.statespace.parameters import Dynamics


class Gaussian(NamedTuple):
    mean: np.ndarray
    cov: np.ndarray


@dataclass(frozen=True, eq=False)
class SmoothedFactors:
    """The factors and spikes f_t = (x_t, g_t), given all rows."""

    llf: float
    mean: np.ndarray  # T x (r + s)
    cov: np.ndarray  # T x (r + s) x (r + s)
    # The first state, and sums over later rows of the covariance of (x_t, previous state).
    first: Gaussian
    path: np.ndarray  # (T - 1) x (r + rd): the mean of (x_t, previous state)
    path_cov: np.ndarray


def kalman(collapsed: Collapsed, dynamics: Dynamics, first: Gaussian | None = None) -> Any:
    """A statsmodels smoother ready to run. `first` is the first state's prior, by default stationary."""
    r, n, k = dynamics.k_factors, dynamics.k_states, collapsed.observation.shape[1]
    # The steady-state shortcut would cost digits, and make the result depend on where a run starts.
    system = ks.KalmanSmoother(k_endog=k, k_states=n, k_posdef=r, tolerance=0)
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
    r, n, rows = dynamics.k_factors, dynamics.k_states, len(collapsed.observation)
    llf = float(collapsed.llf_offset.sum())
    if r == 0:
        state, cov, lagged = np.empty((rows, 0)), np.empty((rows, 0, 0)), np.empty((0, 0))
    else:
        output = ks.SMOOTHER_STATE | ks.SMOOTHER_STATE_COV | ks.SMOOTHER_STATE_AUTOCOV
        run = kalman(collapsed, dynamics, first).smooth(smoother_output=output)
        llf += float(run.llf_obs.sum())
        state, cov = run.smoothed_state.T, run.smoothed_state_cov.transpose(2, 0, 1)
        lagged = run.smoothed_state_autocov[:r, :, :-1].sum(axis=2)
    path_cov = np.empty((r + n, r + n))
    path_cov[:r, :r], path_cov[r:, r:] = cov[1:, :r, :r].sum(axis=0), cov[:-1].sum(axis=0)
    path_cov[:r, r:], path_cov[r:, :r] = lagged, lagged.T
    k = collapsed.observation.shape[1]  # more than r if series load on lagged factors
    mean, full_cov = _with_spikes(collapsed, state[:, :k], cov[:, :k, :k])
    return SmoothedFactors(
        llf, mean, full_cov, Gaussian(state[0], cov[0]), np.hstack([state[1:, :r], state[:-1]]), path_cov
    )


def _with_spikes(collapsed: Collapsed, x: np.ndarray, x_cov: np.ndarray) -> Gaussian:
    r, slope = x.shape[1], collapsed.spike_slope
    mean = np.hstack([x, collapsed.spike_mean - times(slope, x)])
    cov = np.empty((len(x), mean.shape[1], mean.shape[1]))
    cov[:, :r, :r] = x_cov
    cov[:, r:, :r] = mixed = -slope @ x_cov
    cov[:, :r, r:] = mixed.mT
    cov[:, r:, r:] = collapsed.spike_cov - mixed @ slope.mT
    return Gaussian(mean, cov)


def quadratic_forms(columns: np.ndarray, cov: np.ndarray) -> np.ndarray:
    """T x p: the variance of `columns @ f_t`, for each of the stacked covariances of f_t."""
    products = (columns[:, :, None] * columns[:, None, :]).reshape(len(columns), -1)
    return cov.reshape(len(cov), -1) @ products.T
