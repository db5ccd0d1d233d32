"""What the filters of one row share: the factors' forecast, and the update by the row's errors.

All that series share is a loading on one standard normal vector, to which each row appends its shocks. The
update is Bayesian linear regression on it: Bishop (2006), Pattern Recognition and Machine Learning, 2.3.3.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqrf, dorgqr, dpotrf, dtrtri

from ssfactor.kernels.factors import LOG_2PI
from ssfactor.statespace.parameters import Params
from ssfactor.statespace.state import State


class Update(NamedTuple):
    """Given the row, the shared vector v is `shift + scale @ u`, with u standard normal."""

    shift: np.ndarray
    scale: np.ndarray
    llf: float
    distance: float  # the squared Mahalanobis length of the forecast's error


class Step(NamedTuple):
    """A row's forecast and update. The last three fields are for the smoother."""

    state: State
    predicted: np.ndarray  # p
    variance: np.ndarray  # p
    update: Update
    root: np.ndarray  # the factors' loadings on u
    basis: np.ndarray | None  # the next shared vector is `basis' u`, or u itself
    gaps: Any  # the `MissingLags` that were let go, with their loadings on u, or a memory's `GapTrace`


def predict_factors(params: Params, state: State, extra: int = 0) -> tuple[np.ndarray, ...]:
    """The next state's mean and its loadings on v, and then the same of the series' common part.

    v holds the state's shared vector, the shocks of the factors and the spikes, and `extra` others.
    """
    dynamics = params.system
    n, q = state.root.shape
    spikes = slice(q + params.k_factors, q + params.k_factors + params.k_spikes)
    mean = dynamics.companion @ state.mean
    root = np.zeros((n, spikes.stop + extra))
    root[:, :q] = dynamics.companion @ state.root
    root[:, q : spikes.start] = dynamics.shock_root
    loadings = params.state_loadings
    k = loadings.shape[1]
    shared = loadings @ root[:k]
    shared[:, spikes] = params.spikes
    return mean, root, loadings @ mean[:k], shared


def observe(
    params: Params, shared: np.ndarray, own: np.ndarray, error: np.ndarray, used: np.ndarray
) -> Update:
    """Given `error = shared v + N(0, diag(own))` for the series that are `used`."""
    sd = np.sqrt(own[used])
    shared = shared[used] / sd[:, None]
    error = error[used] / sd
    if params.u2 is not None:
        left, values, _ = np.linalg.svd(params.u2[used] * sd[:, None], full_matrices=False)
        directions = left[:, values > 1e-6 * values.max(initial=0.0)]
        shared = directions.T @ shared
        error = directions.T @ error
    scale = shared.T @ shared  # becomes the inverse of the Cholesky factor of v's precision
    if len(scale):  # LAPACK refuses an empty matrix
        scale.flat[:: len(scale) + 1] += 1
        scale = dtrtri(dpotrf(scale, overwrite_a=True)[0])[0]
    whitened = error @ shared @ scale
    log_det = len(sd) * LOG_2PI + 2 * (np.log(sd).sum() - np.log(scale.diagonal()).sum())
    distance = error @ error - whitened @ whitened
    return Update(scale @ whitened, scale, -(log_det + distance) / 2, distance)


def row_space(root: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the directions that `root` loads on."""
    if 0 < len(root) <= root.shape[1]:  # NumPy's checks would take longer than the work
        return dorgqr(*dgeqrf(root.T)[:2])[0]
    return np.linalg.qr(root.T)[0]
