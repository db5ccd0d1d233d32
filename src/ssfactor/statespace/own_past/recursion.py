"""One row of the Kalman filter, in square-root form, at a cost linear in p.

The model is equations (1), (2) and (9) of docs/model.md. This serves cross lags and slower series, single new
rows, and rows that have a missing value among their lags. It is exact unless so many cells are missing at
once that they exceed a budget; see `_still_needed` and `_compress`.
"""

from dataclasses import replace

import numpy as np

from ssfactor.statespace.own_past.missing_lags import MissingLags
from ssfactor.statespace.parameters import Params
from ssfactor.statespace.slower.unequal import row_params
from ssfactor.statespace.state import State
from ssfactor.statespace.update import Step, observe, predict_factors, row_space

_PRIVATE_BUDGET = 2e5  # private covariances that are always affordable; a wide panel gets more
_PRIVATE_PER_SERIES = 64
_SHARED_BUDGET = 4e6  # multiplications in one update of the loadings
_MOST_SHARED = 256
_LONGEST_HOLD = 60  # rows beyond the lags for which the smoother follows a cell


def lags_step(params: Params, state: State, y: np.ndarray, design: np.ndarray, *, smoothing: bool) -> Step:
    """Filter the row `y`, given its row of the design."""
    offset = params.offset(design[None])[0]
    params, period_rows = row_params(params, design)
    lags = params.lags
    cells = state.cells
    seen = ~np.isnan(y)
    missing = np.flatnonzero(~seen & (lags.matter | smoothing))
    spreading = missing[lags.spreading[missing]]
    burning = state.rows < params.burn

    mean, root, predicted, shared = predict_factors(params, state, len(spreading))
    noise = params.spread if burning else params.noise
    own = noise.copy()
    link = np.zeros(len(cells))
    if burning:
        predicted[:] = shared[:] = 0
    else:
        predicted += offset + lags.predict(state.recent)
        if cells:
            shared[:, : state.root.shape[1]] += cells.effect(lags, cells.root)
            weights = cells.coefficients(lags)
            link = cells.link(weights)
            own += np.bincount(cells.series, weights * link, len(own))
    # Where a cell's own shock reaches other series, it cannot stay private.
    shared[spreading, np.arange(-len(spreading), 0)] = np.sqrt(noise[spreading])
    own[spreading] -= noise[spreading]
    forecast = predicted.copy()
    variance = np.einsum("pq,pq->p", shared, shared) + own
    if lags.bridge is not None and not burning:
        slow = lags.bridge.series
        instant = lags.bridge.instant
        forecast[slow] += instant @ predicted
        variance[slow] = ((shared[slow] + instant @ shared) ** 2).sum(axis=1) + own[slow] + instant**2 @ own
        # A slower series is filtered given the row's other values, which leaves the likelihood as it is.
        predicted[slow] += instant @ np.where(seen, y, predicted)
        shared[slow] += instant[:, spreading] @ shared[spreading]

    used = seen & (not burning)
    error = np.where(used, y - predicted, 0.0)
    update = observe(params, shared, own, error, used)
    mean += root @ update.shift
    root = root @ update.scale
    recent = np.vstack([np.where(seen, y, 0.0), state.recent])[: lags.depth]
    released = cells
    if cells or len(missing):
        gain = link / np.where(used, own, np.inf)[cells.series]
        cells = cells.corrected(gain, link, error, shared).add_row(missing, predicted, shared, own, link)
        cells = replace(cells, mean=cells.mean + cells.root @ update.shift, root=cells.root @ update.scale)
        lagging = cells.ages <= lags.depth
        recent[cells.ages[lagging] - 1, cells.series[lagging]] = cells.mean[lagging]
        keep = _still_needed(params, cells, period_rows, smoothing)
        released = cells.only(~keep) if smoothing else released
        cells = cells.only(keep)
    cells, basis = _compress(params, root, cells, smoothing)
    after = State(state.rows + 1, mean, root if basis is None else root @ basis, recent, cells)
    return Step(after, forecast, variance, update, root, basis, released)


def _still_needed(
    params: Params, cells: MissingLags, period_rows: np.ndarray | None, smoothing: bool
) -> np.ndarray:
    """Marks the cells that must be carried on.

    The smoother holds a cell while its series has any unknown lag, since news of that is news of the cell.
    Over budget, the oldest cells go first, and later rows see them as known. In periods of the calendar,
    which have had `period_rows` so far, no row depends on any but a period's last.
    """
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
    return keep


def _compress(
    params: Params, root: np.ndarray, cells: MissingLags, smoothing: bool
) -> tuple[MissingLags, np.ndarray | None]:
    """Shorten the shared vector to the directions that the factors and the cells load on.

    Over budget, the weakest directions become private: every variance is kept, and only some covariance
    between series is lost.
    """
    n, q = root.shape
    if not cells:
        return MissingLags.none(n), row_space(root)
    shocks = params.k_factors + params.k_spikes
    most = n + len(cells)
    if not params.lags.coupled:
        budget = _SHARED_BUDGET * (4 if smoothing else 1) / (len(cells) + params.k_series)
        most = min(most, max(min(int(np.sqrt(budget)), _MOST_SHARED), n + 4 * shocks))
    if q <= most + 2 * shocks:
        return cells, None
    # The factors' directions come first, and then the others, the strongest first.
    axes = np.linalg.qr(root.T, mode="complete")[0]
    rest = cells.root @ axes[:, n:]
    values, vectors = np.linalg.eigh(rest.T @ rest)
    axes = np.hstack([axes[:, :n], axes[:, n:] @ vectors[:, values > 1e-15 * values[-1]][:, ::-1]])
    basis = axes[:, :most]
    lost = cells.root @ axes[:, most:]
    private = cells.private + np.einsum("kq,kq->k", *lost[cells.pairs])
    return replace(cells, root=cells.root @ basis, private=private), basis
