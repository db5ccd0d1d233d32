"""Many rows of a model with own memory at once, by the compiled filter. See `Params.separate`."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from ssfactor._utils.arrays import column_blocks, plain
from ssfactor.kernels.advancing import advance_rows
from ssfactor.kernels.memory_filter import Belief, System
from ssfactor.statespace.memory import MemoryState
from ssfactor.statespace.memory_filter import FORGOTTEN
from ssfactor.statespace.monitoring import Monitoring
from ssfactor.statespace.parameters import Params, matrix_root
from ssfactor.statespace.recursion import State

_SYSTEMS: WeakKeyDictionary[Params, System] = WeakKeyDictionary()  # an update should not pay for packing one


def filter_memory(
    params: Params,
    state: State,
    y: np.ndarray,
    design: np.ndarray,
    out: tuple[np.ndarray, ...],
    monitoring: Monitoring | None = None,
    ratios: np.ndarray | None = None,
) -> State:
    """`out` holds the arrays of `Filtered`. With `monitoring`, each row is judged before it is filtered."""
    own_past, past, p = params.own_past, state.memory, params.k_series
    assert past is not None
    doubt, doubtful = np.zeros((p, own_past.doubted, own_past.doubted)), np.zeros(p, dtype=bool)
    doubt[past.series], doubtful[past.series] = past.private, True
    system, rings = _system(params), own_past.to_rings(past.mean)
    mean, cov = np.array(state.mean).reshape(-1, 1), plain(state.root @ state.root.T)
    belief = Belief(mean, cov, rings, system.chain.starts[:-1].copy(), doubt, doubtful, np.empty(p))

    monitoring, t, y = monitoring or Monitoring.none(), 0, plain(y)
    ratios = np.empty((0, p)) if ratios is None else ratios
    for rows in column_blocks(len(y), p):
        out[0][rows] = params.offset(design[rows])
    while t < len(y):
        rest = tuple(array[t:] for array in out)
        t += advance_rows(system, belief, monitoring.monitor, int(state.rows + t), y[t:], rest, ratios[t:])
        monitoring.collect()

    series, n = np.flatnonzero(doubtful), len(mean)
    private = doubt if doubtful.all() else doubt[series]
    unlinked = np.broadcast_to(0.0, (*private.shape[:2], n))
    memory = MemoryState(own_past.from_rings(rings, len(y)), series, unlinked, private)
    return replace(state, rows=state.rows + len(y), mean=mean[:, 0], root=matrix_root(cov), memory=memory)


def _system(params: Params) -> System:
    if (system := _SYSTEMS.get(params)) is None:
        system = _SYSTEMS[params] = System(
            params.own_past.chain(params.own_past.doubted),
            plain(np.vstack([params.loadings.T, params.spikes.T])),
            plain(params.noise),
            (params.spikes**2).sum(axis=1),
            plain(params.remembers, bool),
            plain(params.dynamics.companion),
            plain(params.dynamics.shock_cov),
            int(params.burn),
            FORGOTTEN,
        )
    return system
