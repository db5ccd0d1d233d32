"""One row of the Kalman filter, in square-root form, at a cost linear in p.

The model is equations (1), (2) and (9) of docs/model.md. This serves cross lags and slower series, single new
rows, and rows that have a missing value among their lags. It is exact unless so many cells are missing at
once that they exceed a budget; see `_release` and `_compress`.

The update is Bayesian linear regression on a standard normal vector: Bishop (2006), Pattern Recognition
and Machine Learning, section 2.3.3.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dgeqrf, dorgqr, dpotrf, dtrtri

from ssfactor.kernels.factors import LOG_2PI
from ssfactor.statespace.own_past.missing_lags import MissingLags
from ssfactor.statespace.parameters import Params
from ssfactor.statespace.slower.unequal import row_params
from ssfactor.statespace.state import State

_PRIVATE_BUDGET = 2e5  # private covariances that are always affordable; a wide panel gets more
_PRIVATE_PER_SERIES = 64
_SHARED_BUDGET = 4e6  # multiplications in one update of the loadings
_MOST_SHARED = 256
_LONGEST_HOLD = 60  # rows beyond the lags for which the smoother follows a cell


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
    released: MissingLags  # the cells let go at this row, with their loadings on u
    basis: np.ndarray | None  # the next shared vector is `basis' u`, or u itself


def step(params: Params, state: State, y: np.ndarray, design: np.ndarray, *, smoothing: bool = False) -> Step:
    """Filter the row `y`, given its row of the design."""
    offset = params.offset(design[None])[0]
    (params, period_rows) = row_params(params, design)
    dynamics = params.system
    lags = params.lags
    cells = state.cells
    r = params.k_factors
    s = params.k_spikes
    q = state.root.shape[1]
    seen = ~np.isnan(y)
    missing = np.flatnonzero(~seen if smoothing else ~seen & lags.matter)
    spreading = missing[lags.spreading[missing]]
    k = params.state_loadings.shape[1]
    width = q + r + s + len(spreading)

    mean = dynamics.companion @ state.mean
    root = np.zeros((len(mean), width))
    root[:, :q] = dynamics.companion @ state.root
    root[:, q : q + r] = dynamics.shock_root
    link = np.zeros(len(cells))
    burning = state.rows < params.burn
    if burning:
        predicted = np.zeros(len(y))
        shared = np.zeros((len(y), width))
        own = params.spread.copy()
    else:
        predicted = offset + lags.predict(state.recent) + params.state_loadings @ mean[:k]
        shared = params.state_loadings @ root[:k]
        own = params.noise.copy()
        shared[:, q + r : q + r + s] = params.spikes
        if cells:
            shared[:, :q] += cells.effect(lags, cells.root)
            weights = cells.coefficients(lags)
            link = cells.link(weights)
            own += np.bincount(cells.series, weights * link, len(own))
    variance = np.einsum("pq,pq->p", shared, shared) + own
    # Where a cell's own shock reaches other series, it cannot stay private.
    shocks = (params.spread if burning else params.noise)[spreading]
    shared[spreading, np.arange(q + r + s, width)] = np.sqrt(shocks)
    own[spreading] -= shocks
    forecast = predicted
    if lags.bridge is not None and not burning:
        slow = lags.bridge.series
        instant = lags.bridge.instant
        forecast = predicted.copy()
        forecast[slow] += instant @ predicted
        variance[slow] = ((shared[slow] + instant @ shared) ** 2).sum(axis=1) + own[slow] + instant**2 @ own
        # A slower series is filtered given the row's other values, which leaves the likelihood as it is.
        predicted[slow] += instant @ np.where(seen, y, predicted)
        shared[slow] += instant[:, spreading] @ shared[spreading]

    used = seen & (not burning)
    error = np.where(used, y - predicted, 0.0)
    shift, scale, llf, distance = observe(params, shared[used], own[used], error[used], used)
    if cells or len(missing):
        cells = cells.add_row(missing, predicted, shared, own, link)
        _update_private(cells, link, used, own, error, shared)
        cells = replace(cells, mean=cells.mean + cells.root @ shift, root=cells.root @ scale)
    else:
        cells = MissingLags.none(width)
    mean = mean + root @ shift
    root = root @ scale

    recent = np.vstack([np.where(seen, y, 0.0), state.recent])[: lags.depth]
    if cells:
        lagging = cells.ages <= lags.depth
        recent[cells.ages[lagging] - 1, cells.series[lagging]] = cells.mean[lagging]
    cells, released = _release(params, cells, period_rows, smoothing)
    cells, basis = _compress(params, root, cells, smoothing)
    after = State(state.rows + 1, mean, root if basis is None else root @ basis, recent, cells)
    return Step(after, forecast, variance, llf, distance, shift, scale, root, released, basis)


def observe(
    params: Params, shared: np.ndarray, own: np.ndarray, error: np.ndarray, used: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """The posterior of a standard normal vector v, given `error = shared v + N(0, diag(own))`."""
    width = shared.shape[1]
    sd = np.sqrt(own)
    shared = shared / sd[:, None]
    error = error / sd
    if params.u2 is not None:
        left, values, _ = np.linalg.svd(params.u2[used] * sd[:, None], full_matrices=False)
        directions = left[:, values > 1e-6 * values.max(initial=0.0)]
        shared = directions.T @ shared
        error = directions.T @ error
    log_det = len(own) * LOG_2PI + np.log(own).sum()
    distance = error @ error
    shift = np.empty(0)
    scale = np.empty((0, 0))
    if width:
        precision = shared.T @ shared
        precision.flat[:: width + 1] += 1
        factor = dpotrf(precision, overwrite_a=True)[0]
        scale = dtrtri(factor)[0]
        whitened = (error @ shared) @ scale
        shift = scale @ whitened
        log_det = log_det + 2 * np.log(factor.diagonal()).sum()
        distance = distance - whitened @ whitened
    return shift, scale, -float(log_det + distance) / 2, float(distance)


def _update_private(
    cells: MissingLags,
    link: np.ndarray,
    used: np.ndarray,
    own: np.ndarray,
    error: np.ndarray,
    shared: np.ndarray,
) -> None:
    """Given the shared vector, a series' new value informs on its own missing lags alone."""
    link = np.concatenate([link, np.zeros(len(cells) - len(link))]) * used[cells.series]
    gain = link / np.where(used, own, 1)[cells.series]
    cells.mean[:] += gain * error[cells.series]
    cells.root[:] -= gain[:, None] * shared[cells.series]
    cells.private[:] -= gain[cells.pairs[0]] * link[cells.pairs[1]]


def _release(
    params: Params, cells: MissingLags, period_rows: np.ndarray | None, smoothing: bool
) -> tuple[MissingLags, MissingLags]:
    """Part the cells that must be carried on from those that can be let go.

    The smoother holds a cell while its series has any unknown lag, since news of that is news of the cell.
    Over budget, the oldest cells go first, and later rows see them as known. In periods of the calendar,
    which have had `period_rows` so far, no row depends on any but a period's last.
    """
    if not cells:
        return cells, cells
    depth = params.lags.depth
    p = params.k_series
    keep = cells.ages <= depth
    if smoothing:
        keep = (np.bincount(cells.series, keep, p) > 0)[cells.series] & (cells.ages <= depth + _LONGEST_HOLD)
    if period_rows is not None:
        keep &= (cells.ages == 1) | (cells.ages > period_rows[cells.series])
    budget = max(_PRIVATE_BUDGET, _PRIVATE_PER_SERIES * p)
    if len(cells.private) > budget:
        ages = cells.ages[cells.pairs.min(axis=0)]
        keep &= cells.ages < max(np.searchsorted(np.bincount(ages).cumsum(), budget), 2)
    return cells.only(keep), cells.only(~keep) if smoothing else MissingLags.none(0)


def _compress(
    params: Params, root: np.ndarray, cells: MissingLags, smoothing: bool
) -> tuple[MissingLags, np.ndarray | None]:
    """Shorten the shared vector to the directions that the factors and the cells load on.

    Over budget, the weakest directions become private: every variance is kept, and only some covariance
    between series is lost.
    """
    n, q = root.shape
    if not cells:
        # LAPACK's own QR, as NumPy's checks would take longer than the work.
        return MissingLags.none(n), dorgqr(*dgeqrf(root.T)[:2])[0] if 0 < n <= q else np.linalg.qr(root.T)[0]
    shocks = params.k_factors + params.k_spikes
    most = n + len(cells)
    if not params.lags.coupled:
        budget = _SHARED_BUDGET * (4 if smoothing else 1) / (len(cells) + params.k_series)
        most = min(most, max(min(int(np.sqrt(budget)), _MOST_SHARED), n + 4 * shocks))
    if q <= most + 2 * shocks:
        return cells, None
    basis, dropped = _principal_basis(root, cells.root, most)
    lost = cells.root @ dropped
    private = cells.private + np.einsum("kq,kq->k", lost[cells.pairs[0]], lost[cells.pairs[1]])
    return replace(cells, root=cells.root @ basis, private=private), basis


def _principal_basis(root: np.ndarray, loadings: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """At most so many directions: those of `root`, then the strongest of `loadings`. And those left out."""
    n = len(root)
    axes = np.linalg.qr(root.T, mode="complete")[0]
    if most == n:
        return axes[:, :n], axes[:, n:]
    rest = loadings @ axes[:, n:]
    values, vectors = np.linalg.eigh(rest.T @ rest)
    vectors = axes[:, n:] @ vectors[:, values > 1e-15 * values[-1]][:, ::-1]
    return np.hstack([axes[:, :n], vectors[:, : most - n]]), vectors[:, most - n :]
