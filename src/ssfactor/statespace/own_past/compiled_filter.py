"""Filter many rows at once with `kernels.panel_filter`.

Unless the model has `Params.independent_gap_errors`, it stops after the first row with a gap that matters.
"""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from ssfactor._utils.arrays import column_blocks, plain
from ssfactor.kernels.monitoring import Monitor
from ssfactor.kernels.panel_filter import StateArrays, SystemArrays, filter_rows
from ssfactor.statespace.own_past.memory import MemoryState
from ssfactor.statespace.own_past.memory_filter import NEGLIGIBLE
from ssfactor.statespace.own_past.missing_lags import MissingLags
from ssfactor.statespace.parameters import Params, matrix_root
from ssfactor.statespace.state import State

_SYSTEMS: WeakKeyDictionary[Params, SystemArrays] = WeakKeyDictionary()  # so that no update packs one again
_NO_MONITOR = Monitor()


def can_take(params: Params, state: State) -> bool:
    """Whether this filter serves the next rows. It leaves a model's first lags to `lags_step`."""
    if state.memory is None:
        return params.independent_gap_errors and state.rows >= params.burn
    # A narrow panel without gaps has no need of it, and is spared its compilation.
    return params.independent_gap_errors and (params.own_past.independent_gap_errors or state.has_gap_errors)


def filter_panel(
    params: Params,
    state: State,
    y: np.ndarray,
    design: np.ndarray,
    out: tuple[np.ndarray, ...],
    monitor: Monitor = _NO_MONITOR,
) -> State:
    """`out` holds the arrays of `Filtered`. With a `monitor`, each row is weighed before it is filtered."""
    own_past = params.own_past
    past = state.memory or _lags_as_memory(state)
    p = params.k_series
    heads = own_past.arrays.starts[:-1].copy()
    gap_heads = heads[:0]
    private = past.private
    if own_past.k_uncertain > own_past.unseasonal:
        gap_heads = heads
        with_sums = own_past.to_buffers(np.eye(own_past.size))
        private = with_sums.T @ private @ with_sums
    d = private.shape[1]
    gap_cov = np.zeros((p, d, d))
    uncertain = np.zeros(p, dtype=bool)
    gap_cov[past.series] = private
    uncertain[past.series] = True
    buffers = own_past.to_buffers(past.mean)
    mean = np.array(state.mean).reshape(-1, 1)
    cov = plain(state.root @ state.root.T)
    arrays = StateArrays(mean, cov, buffers, heads, gap_cov.reshape(-1, d), gap_heads, uncertain, np.empty(p))

    for rows in column_blocks(len(y), p):
        out[0][rows] = params.offset(design[rows])
    n = filter_rows(plain(y), _system(params), arrays, monitor, int(state.rows), out)

    series = np.flatnonzero(uncertain)
    private = gap_cov if uncertain.all() else gap_cov[series]
    if len(gap_heads):
        order = own_past.from_buffers(np.arange(d), n)
        private = private[:, order[:, None], order]
    unlinked = np.broadcast_to(0.0, (*private.shape[:2], len(mean)))
    past = MemoryState(own_past.from_buffers(buffers, n), series, unlinked, private)
    state = replace(state, rows=state.rows + n, mean=mean[:, 0], root=matrix_root(cov))
    return replace(state, memory=past) if state.memory else _with_lags_from(state, past)


def _lags_as_memory(state: State) -> MemoryState:
    """After the constant, a memory's states are its lags. So a missing cell's age is its state."""
    cells = state.cells
    size = 1 + len(state.recent)
    series, which = np.unique(cells.series, return_inverse=True)
    private = np.zeros((len(series), size, size))
    private[which[cells.pairs[0]], *cells.ages[cells.pairs]] = cells.private
    return MemoryState(np.pad(state.recent, ((1, 0), (0, 0))), series, private[:, :, :0], private)


def _with_lags_from(state: State, past: MemoryState) -> State:
    """The inverse of `_lags_as_memory`: a lag is missing if it has a variance."""
    missing = np.einsum("udd->ud", past.private) > 0
    place, which = np.nonzero(missing.T[::-1])  # oldest first
    ages = len(past.mean) - 1 - place
    series = past.series[which]
    number = np.zeros(missing.shape, np.int64)
    number[which, ages] = np.arange(len(ages))
    i, a, b = np.nonzero(missing[:, :, None] & missing[:, None, :])
    roots = np.zeros((len(ages), len(state.mean)))
    pairs = np.array([number[i, a], number[i, b]])
    cells = MissingLags(series, ages, past.mean[ages, series], roots, pairs, past.private[i, a, b])
    return replace(state, recent=past.mean[1:], cells=cells)


def _system(params: Params) -> SystemArrays:
    if (system := _SYSTEMS.get(params)) is None:
        system = _SYSTEMS[params] = SystemArrays(
            params.own_past.arrays,
            params.memory is not None,
            plain(params.columns.T),
            plain(params.noise),
            (params.spikes**2).sum(axis=1),
            plain(params.remembers, bool),
            plain(params.dynamics.companion),
            plain(params.dynamics.shock_cov),
            int(params.burn),
            NEGLIGIBLE,
            not params.independent_gap_errors,
        )
    return system
