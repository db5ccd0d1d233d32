"""Filter many rows, each by the cheapest filter that serves it.

Wide panels with own memory or many gaps go to `compiled_filter`. Otherwise statsmodels takes the stretches
whose own past is known, and `filter_row` the rows between.
"""

from dataclasses import dataclass, replace

import numpy as np

from ssfactor.statespace.factors.collapse import collapse, split_missing
from ssfactor.statespace.factors.kalman import Gaussian, kalman, quadratic_forms
from ssfactor.statespace.own_past.compiled_filter import can_take, filter_panel
from ssfactor.statespace.own_past.memory import MemoryState
from ssfactor.statespace.own_past.memory_filter import memory_step
from ssfactor.statespace.own_past.missing_lags import MissingLags
from ssfactor.statespace.own_past.recursion import lags_step
from ssfactor.statespace.parameters import Params, matrix_root
from ssfactor.statespace.state import State
from ssfactor.statespace.update import Step, predict_factors

_SHORTEST_STRETCH = 8  # below this, setting statsmodels up costs more than it saves
_BLOCK = 2**21  # floats in the largest array of a stretch


@dataclass(frozen=True, eq=False)
class Filtered:
    """The filter's output for T rows."""

    predicted: np.ndarray  # T x p: one-step forecasts
    variance: np.ndarray  # T x p
    llf: np.ndarray  # T
    distance: np.ndarray  # T: squared Mahalanobis lengths of the one-step errors
    factors: np.ndarray  # T x r
    factor_cov: np.ndarray  # T x r x r

    @classmethod
    def empty(cls, rows: int, params: Params) -> "Filtered":
        p = params.k_series
        r = params.k_factors
        return cls(*(np.empty((rows, *shape)) for shape in ((p,), (p,), (), (), (r,), (r, r))))

    def errors(self, y: np.ndarray) -> np.ndarray:
        """The one-step errors over their standard deviations."""
        return (y - self.predicted) / np.sqrt(self.variance)

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        return tuple(vars(self).values())

    def __getitem__(self, rows: slice) -> "Filtered":
        return Filtered(*(array[rows] for array in self.arrays))


def run_filter(params: Params, state: State, y: np.ndarray, design: np.ndarray, out: Filtered) -> State:
    """Filter the rows `y` on from `state`, writing into `out`."""
    r = params.k_factors
    stops = np.append(np.flatnonzero((np.isnan(y) & params.remembers).any(axis=1)), len(y))
    longest = max(_SHORTEST_STRETCH, _BLOCK // max(params.k_series, params.dynamics.k_states**2))
    t = 0
    while t < len(y):
        if can_take(params, state):
            return filter_panel(params, state, y[t:], design[t:], out[t:].arrays)
        stop = min(stops[np.searchsorted(stops, t)], t + longest)
        known_past = state.rows >= params.burn and not state.has_gap_errors
        if stop - t >= _SHORTEST_STRETCH and params.collapsible and known_past:
            state = _stretch(params, state, y[t:stop], design[t:stop], out[t:stop])
            t = stop
            continue
        row = filter_row(params, state, y[t], design[t])
        state = row.state
        out.predicted[t] = row.predicted
        out.variance[t] = row.variance
        out.llf[t] = row.update.llf
        out.distance[t] = row.update.distance
        out.factors[t] = state.mean[:r]
        out.factor_cov[t] = state.root[:r] @ state.root[:r].T
        t += 1
    return state


def filter_row(
    params: Params,
    state: State,
    y: np.ndarray,
    design: np.ndarray,
    *,
    smoothing: bool = False,
    joint: bool = False,
) -> Step:
    """One row, in NumPy. `joint` follows the errors of gaps jointly, even in a model that does not."""
    if state.memory is None:
        return lags_step(params, state, y, design, smoothing=smoothing)
    return memory_step(params, state, y, design, smoothing=smoothing, joint=joint)


def regression_fit(
    params: Params, state: State, y: np.ndarray, design: np.ndarray
) -> tuple[np.ndarray, State]:
    """c + B z_t + the own past's effect, for rows with no gap that matters, and the own past after them."""
    fitted = params.offset(design)
    depth = params.lags.depth
    if state.memory is not None:
        own_past = params.own_past
        values = np.nan_to_num(y - fitted)
        errors, last = own_past.follow(state.memory.mean, values)
        memory = MemoryState.known(own_past, last, len(state.mean))
        return fitted + (values - errors), replace(state, memory=memory)
    if not depth and params.lags.bridge is None:
        return fitted, state
    history = np.vstack([state.recent[::-1], np.nan_to_num(y)])
    recent = history[::-1][:depth].copy()
    return fitted + params.lags.fitted(history, depth), replace(state, recent=recent)


def next_state(params: Params, state: State) -> Gaussian:
    mean, root, *_ = predict_factors(params, state)
    return Gaussian(mean, root @ root.T)


def _stretch(params: Params, state: State, y: np.ndarray, design: np.ndarray, out: Filtered) -> State:
    r = params.k_factors
    out.predicted[:], state = regression_fit(params, state, y, design)
    collapsed = collapse(params, *split_missing(y - out.predicted))
    out.llf[:] = collapsed.llf_offset
    out.distance[:] = collapsed.unexplained
    out.variance[:] = params.noise + (params.spikes**2).sum(axis=1)
    mean = state.mean
    root = np.empty((0, 0))
    if r:
        run = kalman(collapsed, params.dynamics, next_state(params, state)).filter()
        out.llf[:] += run.llf_obs
        out.distance[:] += (run.standardized_forecasts_error**2).sum(axis=0)
        out.predicted[:] += run.predicted_state[:r, :-1].T @ params.loadings.T
        out.variance[:] += quadratic_forms(params.loadings, run.predicted_state_cov[:r, :r, :-1].T)
        out.factors[:] = run.filtered_state[:r].T
        out.factor_cov[:] = run.filtered_state_cov[:r, :r].T
        mean = run.filtered_state[:, -1].copy()
        root = matrix_root(run.filtered_state_cov[:, :, -1])
    return replace(state, rows=state.rows + len(y), mean=mean, root=root, cells=MissingLags.none(len(mean)))
