"""Many rows of a model with lags and many gaps at once, by the compiled filter. See `Params.separate`."""

from dataclasses import replace

import numpy as np

from ssfactor._utils.arrays import plain
from ssfactor.kernels.lag_filter import filter_rows
from ssfactor.statespace.missing_lags import MissingLags
from ssfactor.statespace.parameters import Params, matrix_root
from ssfactor.statespace.recursion import State


def filter_lags(
    params: Params, state: State, y: np.ndarray, design: np.ndarray, out: tuple[np.ndarray, ...]
) -> State:
    """For rows after the first lags. `out` holds the arrays of `Filtered`."""
    lags, cells, p, depth = params.lags, state.cells, params.k_series, params.lags.depth
    recent, missing, doubt = (
        plain(state.recent[::-1].T).copy(),
        np.zeros((p, depth), bool),
        np.zeros((p, depth, depth)),
    )
    slots = depth - cells.ages
    missing[cells.series, slots] = True
    doubt[cells.series[cells.pairs[0]], *slots[cells.pairs]] = cells.private

    columns, dynamics = np.vstack([params.loadings.T, params.spikes.T]), params.dynamics
    system = (
        *map(plain, (lags.by_lag[:, :-1], columns, params.noise, (params.spikes**2).sum(axis=1))),
        plain(lags.matter, bool),
        *map(plain, (dynamics.companion, dynamics.shock_cov)),
    )
    belief = np.array(state.mean).reshape(-1, 1), plain(state.root @ state.root.T), recent, missing, doubt
    out[0][:] = params.offset(design)
    mean, cov = filter_rows(system, belief, plain(y), out)

    order = (len(y) + np.arange(depth)) % depth  # the slots from the oldest on
    place, series = np.nonzero(missing[:, order].T)
    number = np.zeros((p, depth), dtype=np.int64)
    number[series, order[place]] = np.arange(len(series))
    i, a, b = np.nonzero(missing[:, :, None] & missing[:, None, :])
    roots, pairs = np.zeros((len(series), len(mean))), np.array([number[i, a], number[i, b]])
    cells = MissingLags(series, depth - place, recent[series, order[place]], roots, pairs, doubt[i, a, b])
    return replace(
        state,
        rows=state.rows + len(y),
        mean=mean[:, 0],
        root=matrix_root(cov),
        recent=recent.T[order[::-1]],
        cells=cells,
    )
