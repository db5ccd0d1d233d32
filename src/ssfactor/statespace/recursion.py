"""One row of the Kalman filter, in square-root form, at a cost linear in p.

This serves single new rows, and rows that have a missing value among their lags. It is exact unless so
many cells are missing at once that they exceed a budget; see `_release` and `_compress`.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from ssfactor.statespace.cells import Cells
from ssfactor.statespace.collapse import LOG_2PI
from ssfactor.statespace.parameters import Params, matrix_root

_PRIVATE_BUDGET = 2e5  # entries of the private covariances
_FEWEST_ROWS = 16
_SHARED_BUDGET = 2e7  # multiplications in one update of the loadings
_MOST_SHARED = 256


@dataclass(frozen=True, eq=False)
class State:
    """What is known after some rows. The errors are `root` times a standard normal vector."""

    rows: int
    mean: np.ndarray  # rd: the last d values of the factors, newest first
    root: np.ndarray  # rd x q
    recent: np.ndarray  # depth x p: the last rows of y, newest first, or their expectations
    cells: Cells

    @classmethod
    def initial(cls, params: Params) -> "State":
        n = params.dynamics.k_states
        recent = np.zeros((params.lags.depth, params.k_series))
        return cls(0, np.zeros(n), matrix_root(params.dynamics.stationary_cov), recent, Cells.none(n))


@dataclass(frozen=True, eq=False)
class Step:
    """A row's forecast and update. The last five fields are what the smoother needs."""

    state: State
    predicted: np.ndarray  # p
    variance: np.ndarray  # p
    llf: float
    distance: float  # the squared Mahalanobis length of the forecast's error
    # The shared vector, with this row's shocks appended, is now `shift + scale @ u`, u standard normal.
    shift: np.ndarray
    scale: np.ndarray
    root: np.ndarray  # the state's loadings on u
    released: Cells  # the cells let go at this row, with their loadings on u
    basis: np.ndarray | None  # the next shared vector is `basis' u`, or u itself


def step(params: Params, state: State, y: np.ndarray, offset: np.ndarray, *, smoothing: bool = False) -> Step:
    """Filter the row `y`, whose regression on all but its lags gives `offset`."""
    dynamics, lags, cells = params.dynamics, params.lags, state.cells
    r, s, q = params.k_factors, params.k_spikes, state.root.shape[1]
    seen = ~np.isnan(y)
    missing = np.flatnonzero(~seen if smoothing else ~seen & lags.matter)
    width = q + r + s + (len(missing) if lags.coupled else 0)

    mean = dynamics.companion @ state.mean
    root = np.zeros((len(mean), width))
    root[:, :q], root[:, q : q + r] = dynamics.companion @ state.root, dynamics.shock_root
    link = np.zeros(cells.mean.shape)
    burning = state.rows < params.burn
    if burning:
        predicted, shared, own = np.zeros(len(y)), np.zeros((len(y), width)), params.spread.copy()
    else:
        predicted = offset + lags.predict(state.recent) + params.loadings @ mean[:r]
        shared, own = params.loadings @ root[:r], params.noise.copy()
        shared[:, q + r : q + r + s] = params.spikes
        if cells:
            shared[:, :q] += cells.effect(lags)
            weights = cells.coefficients(lags)
            link = (cells.private @ weights[:, :, None])[:, :, 0]
            own[cells.series] += (weights * link).sum(axis=1)
    variance = np.einsum("pq,pq->p", shared, shared) + own
    if lags.coupled:
        # Cross lags spread a cell's own shock to other series, so it cannot stay private.
        shared[missing, np.arange(q + r + s, width)] = np.sqrt(own[missing])
        own[missing] = 0

    used = seen & (not burning)
    error = np.where(used, y - predicted, 0.0)
    shift, scale, llf, distance = _update(params, shared[used], own[used], error[used], used)
    if cells or len(missing):
        before, cells = cells, cells.add_row(missing, predicted, shared, own, link)
        _update_private(before, cells, link, used, own, error, shared)
        turned = (cells.root.reshape(cells.mean.size, width) @ scale).reshape(cells.root.shape)
        cells = replace(cells, mean=cells.mean + cells.root @ shift, root=turned)
    else:
        cells = Cells.none(width)
    mean, root = mean + root @ shift, root @ scale

    recent = np.vstack([np.where(seen, y, 0.0), state.recent])[: lags.depth]
    if cells:
        a, u = np.nonzero(cells.unknown & (cells.ages <= lags.depth))
        recent[cells.ages[u] - 1, cells.series[a]] = cells.mean[a, u]
    cells, released = _release(cells, lags.depth, smoothing)
    cells, basis = _compress(params, root, cells)
    after = State(state.rows + 1, mean, root if basis is None else root @ basis, recent, cells)
    return Step(after, predicted, variance, llf, distance, shift, scale, root, released, basis)


def _update(
    params: Params, shared: np.ndarray, own: np.ndarray, error: np.ndarray, used: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """The posterior of a standard normal vector v, given `error = shared v + N(0, diag(own))`."""
    width, sd = shared.shape[1], np.sqrt(own)
    shared, error = shared / sd[:, None], error / sd
    if params.u2 is not None:
        left, values, _ = np.linalg.svd(params.u2[used] * sd[:, None], full_matrices=False)
        directions = left[:, values > 1e-6 * values.max(initial=0.0)]
        shared, error = directions.T @ shared, directions.T @ error
    log_det, distance = len(own) * LOG_2PI + np.log(own).sum(), error @ error
    shift, scale = np.empty(0), np.empty((0, 0))
    if width:
        precision = shared.T @ shared
        precision.flat[:: width + 1] += 1
        factor = dpotrf(precision, overwrite_a=True)[0]
        scale = dtrtri(factor)[0]
        whitened = (error @ shared) @ scale
        shift = scale @ whitened
        log_det, distance = log_det + 2 * np.log(factor.diagonal()).sum(), distance - whitened @ whitened
    return shift, scale, -float(log_det + distance) / 2, float(distance)


def _update_private(
    before: Cells,
    cells: Cells,
    link: np.ndarray,
    used: np.ndarray,
    own: np.ndarray,
    error: np.ndarray,
    shared: np.ndarray,
) -> None:
    """Given the shared vector, a series' new value informs on its own missing lags alone."""
    informed = np.flatnonzero(used[before.series])
    if len(informed):
        series, link, u = before.series[informed], link[informed], link.shape[1]
        at = np.searchsorted(cells.series, series)
        gain = link / own[series, None]
        cells.mean[at, :u] += gain * error[series, None]
        cells.root[at, :u] -= gain[:, :, None] * shared[series, None]
        cells.private[at, :u, :u] -= gain[:, :, None] * link[:, None]


def _release(cells: Cells, depth: int, smoothing: bool) -> tuple[Cells, Cells]:
    """Part the cells that must be carried on from those that can be let go.

    The smoother holds a cell while its series has any unknown lag, since news of that is news of the cell.
    Over budget, the oldest rows go first, and later rows see their cells as known.
    """
    if not cells:
        return cells, cells
    keep = cells.unknown & (cells.ages <= depth)
    if smoothing:
        keep = cells.unknown & keep.any(axis=1, keepdims=True)
    most = max(_FEWEST_ROWS, int(np.sqrt(_PRIVATE_BUDGET / max(keep.any(axis=1).sum(), 1))))
    keep[:, np.flatnonzero(keep.any(axis=0))[:-most]] = False
    return cells.only(keep), cells.only(cells.unknown & ~keep) if smoothing else Cells.none(0)


def _compress(params: Params, root: np.ndarray, cells: Cells) -> tuple[Cells, np.ndarray | None]:
    """Shorten the shared vector to the directions that the factors and the cells load on.

    Over budget, the weakest directions become private: every variance is kept, and only some covariance
    between series is lost.
    """
    n, q = root.shape
    if not cells:
        return Cells.none(n), np.linalg.qr(root.T)[0]
    shocks = params.k_factors + params.k_spikes
    most = n + int(cells.unknown.sum())
    if not params.lags.coupled:
        affordable = min(int(np.sqrt(_SHARED_BUDGET / cells.mean.size)), _MOST_SHARED)
        most = min(most, max(affordable, n + 4 * shocks))
    if q <= most + 2 * shocks:
        return cells, None
    axes = np.linalg.qr(root.T, mode="complete")[0]
    rest = cells.root[cells.unknown] @ axes[:, n:]
    values, vectors = np.linalg.eigh(rest.T @ rest)
    rank = int((values > 1e-15 * values[-1]).sum())
    kept = min(rank, most - n)
    others = axes[:, n:] @ vectors[:, ::-1]
    basis = np.hstack([axes[:, :n], others[:, :kept]])
    flat, (a, u) = cells.root.reshape(-1, q), cells.mean.shape
    lost = (flat @ others[:, kept:rank]).reshape(a, u, rank - kept)
    shorter = (flat @ basis).reshape(a, u, n + kept)
    return replace(cells, root=shorter, private=cells.private + lost @ lost.mT), basis
