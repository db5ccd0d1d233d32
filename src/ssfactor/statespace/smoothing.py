"""The factors and the missing cells, given all rows.

With gaps in the own past, the backward pass is that of Rauch, Tung and Striebel (1965), on the standard
normal vector behind the filter's square roots.
"""

from dataclasses import dataclass, replace

import numpy as np

from ssfactor._utils.checks import check_memory
from ssfactor.statespace.factors.collapse import collapse, split_missing, times
from ssfactor.statespace.factors.kalman import quadratic_forms, smooth_factors
from ssfactor.statespace.filtering import filter_row, next_state, regression_fit
from ssfactor.statespace.own_past.memory_filter import LaterRows, smooth_gaps
from ssfactor.statespace.own_past.missing_lags import MissingLags
from ssfactor.statespace.parameters import Params
from ssfactor.statespace.state import State


@dataclass(frozen=True, eq=False)
class Smoothed:
    """The factors and the missing cells of T rows, given all of them."""

    factors: np.ndarray  # T x r
    factor_cov: np.ndarray  # T x r x r
    filled: np.ndarray  # T x p: y, with expectations in its gaps
    variance: np.ndarray  # T x p: zero where y was observed
    start: np.ndarray | None = None  # n x p: the own memory before the first row, if that was uncertain


def smooth(params: Params, state: State, y: np.ndarray, design: np.ndarray) -> Smoothed:
    """Smooth the rows `y` that follow `state`."""
    missing = np.isnan(y)
    burn = max(params.burn - state.rows, 0)
    uncertain = state.has_gap_errors or (missing & params.remembers).any()
    if uncertain or burn == len(y) or (burn and params.memory) or not params.collapsible:
        return _forward_backward(params, state, y, design)

    r = params.k_factors
    fitted = regression_fit(params, state, y, design)[0]
    fitted[:burn] = np.nan
    latent = smooth_factors(
        collapse(params, *split_missing(y - fitted)), params.dynamics, next_state(params, state)
    )
    filled = y
    variance = np.broadcast_to(0.0, y.shape)
    if missing.any():
        fitted += latent.mean @ params.columns.T
        variance = quadratic_forms(params.columns, latent.cov) + params.noise
        fitted[:burn] = 0
        variance[:burn] = params.spread
        filled = np.where(missing, fitted, y)
        variance = variance * missing
    return Smoothed(latent.mean[:, :r], latent.cov[:, :r, :r], filled, variance)


def _forward_backward(params: Params, state: State, y: np.ndarray, design: np.ndarray) -> Smoothed:
    """Later rows depend on the past's shared vector only through the next one, so smooth that backwards."""
    r = params.k_factors
    out = Smoothed(np.empty((len(y), r)), np.empty((len(y), r, r)), y.copy(), np.zeros(y.shape))
    first = state.memory
    trail = []
    size = 0
    for t in range(len(y)):
        row = filter_row(params, state, y[t], design[t], smoothing=True)
        # Neither the states nor the forecasts are kept, as they are large.
        trail.append((state.root.shape[1], row.update, row.root[:r], row.basis, row.gaps))
        state = row.state
        out.factors[t] = state.mean[:r]
        size += 2 * row.update.scale.size + (row.gaps.size if row.gaps else 0)
        check_memory(size, f"Smoothing {t + 1} of {len(y)} rows with gaps", "Use apply() on fewer rows.")

    q = state.root.shape[1]
    mean = np.zeros(q)
    cov = np.eye(q)
    later = LaterRows.none(params, q) if first else None
    _fill(out, state.cells, len(y) - 1, mean, cov)
    for t in reversed(range(len(y))):
        q, update, root, basis, gaps = trail.pop()
        if basis is not None:  # the directions that were dropped stay standard normal
            mean = basis @ mean
            cov = basis @ (cov - np.eye(len(cov))) @ basis.T + np.eye(len(basis))
        out.factors[t] += root @ mean
        out.factor_cov[t] = root @ cov @ root.T
        if later is None:
            _fill(out, gaps, t, mean, cov)
        mean = update.shift + update.scale @ mean
        cov = update.scale @ cov @ update.scale.T
        if later and gaps:
            to_row = update.scale if basis is None else update.scale @ basis
            filled, variance, later = smooth_gaps(params, gaps, later, to_row, mean, cov, q)
            missing = np.isnan(y[t, gaps.series])
            out.filled[t, gaps.series[missing]] = filled[missing]
            out.variance[t, gaps.series[missing]] = variance[missing]
        elif later:
            later = LaterRows.none(params, q)
        mean = mean[:q]
        cov = cov[:q, :q]
    if first is None or later is None:
        return out
    start = first.mean.copy()
    correction = first.root @ mean + times(first.private, later.pull[first.series, :, 0])
    start[: correction.shape[1], first.series] += correction.T
    return replace(out, start=start)


def _fill(out: Smoothed, cells: MissingLags, t: int, mean: np.ndarray, cov: np.ndarray) -> None:
    """Write the cells that were let go at row t, given the shared vector's moments."""
    if cells:
        cells = cells.only(cells.ages <= t + 1)
        place = (t + 1 - cells.ages, cells.series)
        out.filled[place] = cells.mean + cells.root @ mean
        out.variance[place] = np.vecdot(cells.root @ cov, cells.root) + cells.private_variance()
