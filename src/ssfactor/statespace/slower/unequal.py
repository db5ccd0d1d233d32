"""Each row's parameters, where periods differ in length. A model's own are those of the usual period."""

from dataclasses import replace

import numpy as np

from ssfactor.statespace.own_past.lags import Lags
from ssfactor.statespace.parameters import Params
from ssfactor.statespace.slower.bridge import Bridge


def row_params(params: Params, design: np.ndarray) -> tuple[Params, np.ndarray | None]:
    """For one row of the design. Also, if periods are unequal, the rows that each series' has had so far."""
    bridge = params.lags.bridge
    if bridge is None or not bridge.terms.unequal:
        return params, None
    terms = bridge.terms
    lengths = terms.lengths(design[None])[0]
    weights = np.zeros(bridge.weights.shape)
    own = np.zeros((len(weights), params.lags.depth))
    so_far = np.zeros(params.k_series, dtype=int)
    for j, a in enumerate(terms.aggregations):
        weights[j, : a.reach] = a.weights_of(lengths[j])
        lagged = np.flatnonzero(terms.own[j])
        own[j, lengths[j].cumsum()[lagged] - 1] = terms.own[j, lagged]
        so_far[a.series] = lengths[j, 0] if a.unit else 0
    return _with_periods(params, bridge, weights, own), so_far


def indicator_params(params: Params, bridge: Bridge) -> Params:
    """With each slower series replaced by its indicator: the value, in one row, that its periods sum up."""
    noise = params.noise.copy()
    noise[bridge.series] = 0
    first_row = np.zeros(bridge.weights.shape)
    first_row[:, 0] = 1
    return replace(_with_periods(params, bridge, first_row, 0), noise=noise)


def indicator_loadings(params: Params) -> np.ndarray:
    """J x r."""
    bridge = params.lags.bridge
    assert bridge is not None
    return params.loadings[bridge.series] / bridge.weights[:, :1]


def _with_periods(
    params: Params, bridge: Bridge, weights: np.ndarray, slow_lags: np.ndarray | float
) -> Params:
    """With other `weights` in the bridge, and other coefficients at each of the slower series' own lags."""
    r = params.k_factors
    own = params.lags.by_lag[:, :-1].copy()
    own[bridge.series] = slow_lags
    used = np.asarray(own.any(axis=0))
    used[-1:] = True  # the state keeps its depth
    lags = Lags(1 + np.flatnonzero(used), own[:, used], params.lags.cross, replace(bridge, weights=weights))
    loadings = params.state_loadings.copy()
    if loadings[bridge.series].any():
        lagged = weights[:, :, None] * indicator_loadings(params)[:, None]
        loadings[bridge.series, : lagged[0].size] = lagged.reshape(len(lagged), -1)
    found = replace(params, lags=lags, loadings=loadings[:, :r], lagged_loadings=loadings[:, r:])
    found.__dict__["system"] = params.system  # the same in every row, so it is not made again
    return found
