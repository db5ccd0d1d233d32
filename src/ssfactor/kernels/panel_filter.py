"""The Kalman filter of a panel in which the error that a gap leaves in one series is independent of others'.

It serves own lags and own memory alike: lags are a memory without modes or moving seasons. The model is
equations (1) to (6) of docs/model.md, and `statespace.own_past.memory_filter` is its exact counterpart.
"""

import math
from typing import NamedTuple

import numpy as np

from ssfactor.kernels.dispatch import each, helper, kernel
from ssfactor.kernels.factors import LOG_2PI, observe, predict
from ssfactor.kernels.matrices import add_moments, weighted_gram
from ssfactor.kernels.monitoring import Monitor, monitor_row
from ssfactor.kernels.own_past import (
    LINK,
    OwnPastArrays,
    advance,
    advance_gap_cov,
    advance_heads,
    forecast,
    gap_variance,
)


class SystemArrays(NamedTuple):
    """What the filter needs of `Params`."""

    own_past: OwnPastArrays
    less_offset: bool  # whether the own past follows a series less its offset, or the series itself
    columns: np.ndarray  # (r + s) x p: the loadings and the spikes
    noise: np.ndarray
    spike_variance: np.ndarray  # p
    remembers: np.ndarray
    transition: np.ndarray
    shock_cov: np.ndarray
    burn: int
    negligible: float  # a gap's variance, over the noise's, that is no longer followed
    stops_at_gaps: bool  # for a model whose exact filter is to follow them


class StateArrays(NamedTuple):
    """A `State`, which each row changes in place."""

    mean: np.ndarray  # n x 1: of the factors
    cov: np.ndarray
    states: np.ndarray  # of the own past
    heads: np.ndarray
    gap_cov: np.ndarray  # (p d) x d: of the error that gaps have left in those
    gap_heads: np.ndarray  # a view of all the heads, or of none
    uncertain: np.ndarray  # p: whether there is any such error
    own_variance: np.ndarray  # p: the part of the next row's variance that no other series shares


@kernel(patience=8.0, cell_seconds=5e-5)
def filter_rows(
    y: np.ndarray, system: SystemArrays, state: StateArrays, monitor: Monitor, first_row: int, out: tuple
) -> int:
    """Returns how many it took. `out` holds the arrays of `Filtered`, with the offsets in the first."""
    predicted, variance, llf, distance, factors, factor_cov = out
    for t in range(len(y)):
        offset = predicted[t].copy()
        values = y[t].copy()
        _predict_row(system, state, predicted[t], variance[t])
        unshifted = predicted[t].copy()
        if len(monitor.ratios):
            monitor_row(values, monitor, first_row + t, predicted[t], variance[t])
        llf[t], distance[t] = _update_row(system, state, first_row + t, values, offset, unshifted)
        for a in range(factors.shape[1]):
            factors[t, a] = state.mean[a, 0]
            for b in each(factors.shape[1]):
                factor_cov[t, a, b] = state.cov[a, b]
        if system.stops_at_gaps and state.uncertain.any():
            return t + 1
    return len(y)


@helper
def _predict_row(
    system: SystemArrays, state: StateArrays, predicted: np.ndarray, variance: np.ndarray
) -> None:
    """`predicted` holds the offsets, and receives the forecasts."""
    predict(state.mean, state.cov, system.transition, system.shock_cov)
    own_past = system.own_past
    own = state.own_variance
    d = state.gap_cov.shape[1]
    work = np.empty((2, d))
    for i in range(len(predicted)):
        predicted[i] += forecast(own_past, i, state.states, i, state.heads)
        own[i] = system.noise[i]
        if state.uncertain[i]:
            own[i] += max(gap_variance(own_past, i, state.gap_cov, i * d, state.gap_heads, work), 0.0)
        variance[i] = own[i] + system.spike_variance[i]
    add_moments(system.columns, len(system.shock_cov), state.mean, state.cov, predicted, variance)


@helper
def _update_row(
    system: SystemArrays,
    state: StateArrays,
    row: int,
    y: np.ndarray,
    offset: np.ndarray,
    predicted: np.ndarray,
) -> tuple[float, float]:
    """Returns the log-likelihood, and the squared length of the error."""
    own_past = system.own_past
    own = state.own_variance
    p = len(y)
    d = state.gap_cov.shape[1]
    weights = np.zeros(p)
    weighted = np.zeros(p)
    log_det = 0.0
    distance = 0.0
    for i in range(p if row >= system.burn else 0):
        if not math.isnan(y[i]):
            weights[i] = 1 / own[i]
            weighted[i] = (y[i] - predicted[i]) * weights[i]
            log_det += LOG_2PI + np.log(own[i])
            distance += (y[i] - predicted[i]) * weighted[i]
    gram = weighted_gram(system.columns, weights)
    scores = system.columns @ weighted.reshape(p, 1)
    change, cov, _, more, explained = observe(state.mean, state.cov, len(system.shock_cov), gram, scores)
    expected = predicted.copy()
    common = np.zeros(p)
    add_moments(system.columns, len(cov), change, cov, expected, common)

    work = np.empty((2, d))
    for i in range(p):
        seen = weights[i] > 0
        value = y[i] if seen else expected[i]
        advance(own_past, i, state.states, i, state.heads, value - offset[i] if system.less_offset else value)
        if state.uncertain[i] or (not seen and system.remembers[i]):
            size = advance_gap_cov(
                own_past, i, state.gap_cov, i * d, state.gap_heads, seen, own[i], common[i], work
            )
            if seen:
                for a in each(d):
                    state.states[i, a] += (y[i] - expected[i]) * weights[i] * work[LINK, a]
            state.uncertain[i] = size > system.negligible * system.noise[i]
    advance_heads(own_past.starts, state.heads)
    return -(log_det + more + distance - explained) / 2, distance - explained
