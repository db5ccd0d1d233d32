"""The factors and the missing cells, given all rows.

With missing lags, the backward pass is that of Rauch, Tung and Striebel (1965), on the standard normal
vector behind the filter's square roots.
"""

from dataclasses import dataclass

import numpy as np

from ssfactor._utils.checks import check_memory
from ssfactor.statespace.factors.kalman import quadratic_forms, smooth_factors
from ssfactor.statespace.filtering import collapse_rows, next_state, regression_fit
from ssfactor.statespace.own_past.memory_filter import smooth_memory
from ssfactor.statespace.own_past.missing_lags import MissingLags
from ssfactor.statespace.own_past.recursion import step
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
    if params.memory is not None and (uncertain or burn):
        return Smoothed(*smooth_memory(params, state, y, design))
    if uncertain or burn == len(y) or not params.collapsible:
        return _forward_backward(params, state, y, design)

    r = params.k_factors
    fitted = regression_fit(params, state, y, design)[0]
    fitted[:burn] = np.nan
    latent = smooth_factors(collapse_rows(params, y, fitted), params.dynamics, next_state(params, state))
    filled = y
    variance = np.broadcast_to(0.0, y.shape)
    if missing.any():
        columns = np.hstack([params.loadings, params.spikes])
        fitted += latent.mean @ columns.T
        variance = quadratic_forms(columns, latent.cov) + params.noise
        fitted[:burn] = 0
        variance[:burn] = params.spread
        filled = np.where(missing, fitted, y)
        variance = variance * missing
    return Smoothed(latent.mean[:, :r], latent.cov[:, :r, :r], filled, variance)


def _forward_backward(params: Params, state: State, y: np.ndarray, design: np.ndarray) -> Smoothed:
    """Later rows depend on the past's shared vector only through the next one, so smooth that backwards."""
    r = params.k_factors
    out = Smoothed(np.empty((len(y), r)), np.empty((len(y), r, r)), y.copy(), np.zeros(y.shape))
    trail = []
    size = 0
    for t in range(len(y)):
        q = state.root.shape[1]
        row = step(params, state, y[t], design[t], smoothing=True)
        state = row.state
        out.factors[t] = state.mean[:r]
        trail.append((row.shift[:q], row.scale[:q], row.root[:r], row.released, row.basis))
        size += 2 * row.scale.size + row.released.root.size
        check_memory(size, f"Smoothing {t + 1} of {len(y)} rows with gaps", "Use apply() on fewer rows.")

    # `excess` is the covariance less the identity, which directions that were dropped leave at zero.
    q = state.root.shape[1]
    mean = np.zeros(q)
    excess = np.zeros((q, q))
    _record(out, state.cells, len(y) - 1, mean, excess)
    for t in reversed(range(len(y))):
        shift, scale, root, released, basis = trail.pop()
        if basis is not None:
            mean = basis @ mean
            excess = basis @ excess @ basis.T
        out.factors[t] += root @ mean
        out.factor_cov[t] = (root + root @ excess) @ root.T
        _record(out, released, t, mean, excess)
        mean = shift + scale @ mean
        excess = (scale + scale @ excess) @ scale.T - np.eye(len(scale))
    return out


def _record(out: Smoothed, cells: MissingLags, t: int, mean: np.ndarray, excess: np.ndarray) -> None:
    if cells:
        cells = cells.only(cells.ages <= t + 1)
        root = cells.root
        place = (t + 1 - cells.ages, cells.series)
        out.filled[place] = cells.mean + root @ mean
        out.variance[place] = ((root + root @ excess) * root).sum(axis=1) + cells.private_variance()
