"""`statespace.own_past.memory.OwnPast`, one series at a time: equations (4) to (6) of docs/model.md.

A state is a row of an array: those of `OwnPast`, and then each moving season's sum. A season is a circular
buffer, whose `heads` entry points to the average that is due, so a row costs the same whatever the period.
"""

import math
from typing import NamedTuple

import numpy as np

from ssfactor.kernels.dispatch import each, helper, inlined, kernel, loops_for
from ssfactor.kernels.matrices import row_product


class OwnPastArrays(NamedTuple):
    """The parameters of `OwnPast`, for K modes, S moving seasons, and d states that carry a gap's error."""

    rates: np.ndarray  # K
    gains: np.ndarray  # p x K
    lags: np.ndarray  # p x depth
    starts: np.ndarray  # S + 1: each season's first state, and the number of states
    decays: np.ndarray  # p x S
    weights: np.ndarray  # p x S
    forecast_weights: np.ndarray  # p x d: these two are as in `Matrices`
    entry: np.ndarray  # p x d


@inlined
def advance_heads(starts: np.ndarray, heads: np.ndarray) -> None:
    """Move the buffers on by a row."""
    for j in range(len(heads)):
        heads[j] = heads[j] + 1 if heads[j] + 1 < starts[j + 1] else starts[j]


@inlined
def forecast(own_past: OwnPastArrays, i: int, states: np.ndarray, c: int, heads: np.ndarray) -> float:
    """From `states[c]`, which is of series i."""
    modes = len(own_past.rates) + 1
    starts = own_past.starts
    total = 0.0
    for a in range(modes):
        total += states[c, a]
    for a in range(own_past.lags.shape[1]):
        total += own_past.lags[i, a] * states[c, modes + a]
    for j in range(len(heads)):
        total += states[c, heads[j]] - states[c, starts[-1] + j] / (starts[j + 1] - starts[j])
    return total


@inlined
def advance(
    own_past: OwnPastArrays, i: int, states: np.ndarray, c: int, heads: np.ndarray, value: float
) -> None:
    modes = len(own_past.rates) + 1
    starts = own_past.starts
    left = value - states[c, 0]
    for j in range(len(heads)):
        due = states[c, heads[j]]
        total = states[c, starts[-1] + j]
        new = own_past.decays[i, j] * due + own_past.weights[i, j] * left
        states[c, heads[j]] = new
        states[c, starts[-1] + j] = total + (new - due)
        left -= due - total / (starts[j + 1] - starts[j])
    for a in range(1, modes):
        left -= states[c, a]
    for a in range(1, modes):
        states[c, a] = own_past.rates[a - 1] * states[c, a] + own_past.gains[i, a - 1] * left
    for a in range(starts[0] - 1, modes - 1, -1):
        states[c, a] = states[c, a - 1] if a > modes else left


@inlined
def correct(
    starts: np.ndarray, states: np.ndarray, c: int, heads: np.ndarray, link: np.ndarray, size: float
) -> None:
    """Add `size * link` to a state that has advanced, before the heads do."""
    for a in each(starts[0]):
        states[c, a] += size * link[a]
    for j in range(len(heads) if len(link) > starts[0] else 0):
        place = heads[j]
        for a in range(starts[j], starts[j + 1]):
            place = place + 1 if place + 1 < starts[j + 1] else starts[j]
            states[c, place] += size * link[a]
            states[c, starts[-1] + j] += size * link[a]


@loops_for(lambda weights, i, gap_cov, c: weights[i] @ gap_cov[c] @ weights[i], inline=True)
def gap_variance(forecast_weights: np.ndarray, i: int, gap_cov: np.ndarray, c: int) -> float:
    """What the error `gap_cov[c]` in its states adds to the variance of series i."""
    total = 0.0
    for a in range(forecast_weights.shape[1]):
        for b in range(forecast_weights.shape[1]):
            total += forecast_weights[i, a] * gap_cov[c, a, b] * forecast_weights[i, b]
    return total


@helper
def advance_gap_cov(
    own_past: OwnPastArrays,
    i: int,
    gap_cov: np.ndarray,
    c: int,
    seen: bool,
    own: float,
    common: float,
    work: np.ndarray,
    link: np.ndarray,
) -> float:
    """Take the covariance `gap_cov[c]` through a row, and return its trace.

    The row's error has the variance `own`, with `gap_variance`, and `common` from what series share. `link`
    receives the next state's covariance with it. `work` is (2d + 3) x d.
    """
    d = len(link)
    starts = own_past.starts
    modes = len(own_past.rates) + 1
    seasons = len(starts) - 1 if d > starts[0] else 0
    moved = d
    left = 2 * d + 1
    mean = 2 * d + 2
    for a in range(d):
        for b in each(d):
            work[a, b] = gap_cov[c, a, b]
    # The transition times the first d rows of `work`, twice, with a transposition between.
    for second in (False, True):
        for b in each(d):
            work[moved, b], work[left, b] = work[0, b], -work[0, b]
        for j in range(seasons):
            first = starts[j]
            last = starts[j + 1] - 1
            decay = own_past.decays[i, j]
            weight = own_past.weights[i, j]
            share = 1 / (last + 1 - first)
            for b in each(d):
                work[mean, b] = work[first, b]
            for a in range(first, last):
                for b in each(d):
                    work[moved + a, b] = work[a + 1, b]
                    work[mean, b] += work[a + 1, b]
            for b in each(d):
                work[moved + last, b] = decay * work[first, b] + weight * work[left, b]
                work[left, b] += share * work[mean, b] - work[first, b]
        for a in range(1, modes):
            for b in each(d):
                work[left, b] -= work[a, b]
        for a in range(1, modes):
            rate = own_past.rates[a - 1]
            gain = own_past.gains[i, a - 1]
            for b in each(d):
                work[moved + a, b] = rate * work[a, b] + gain * work[left, b]
        for a in range(modes, starts[0]):
            for b in each(d):
                work[moved + a, b] = work[a - 1 if a > modes else left, b]
        for a in range(0 if second else d):
            for b in each(d):
                work[b, a] = work[moved + a, b]
            link[a] = row_product(work, moved + a, own_past.forecast_weights, i)

    trace = 0.0
    for a in range(d):
        on_link = link[a] * (common / own - 1) / own if seen else own_past.entry[i, a]
        on_entry = 0.0 if seen else link[a] + (own + common) * own_past.entry[i, a]
        for b in each(d):
            gap_cov[c, a, b] = work[moved + a, b] + on_link * link[b] + on_entry * own_past.entry[i, b]
        trace += gap_cov[c, a, a]
    return trace


@kernel(patience=2.0, cell_seconds=1.5e-5)
def one_step_errors(values: np.ndarray, own_past: OwnPastArrays, states: np.ndarray, out: np.ndarray) -> None:
    """Of the columns of each series (p x columns x T), which all have the gaps of its last, at one variance.

    `states` has a row for each column of each series, and is advanced.
    """
    p, columns, T = values.shape
    d = own_past.forecast_weights.shape[1]
    starts = own_past.starts
    work = np.empty((2 * d + 3, d))
    link = np.empty(d)
    for i in range(p):
        heads = starts[:-1].copy()
        gap_cov = np.zeros((1, d, d))
        uncertain = False
        for t in range(T):
            seen = not math.isnan(values[i, columns - 1, t])
            variance = 1.0
            uncertain = uncertain or not seen
            if uncertain:
                variance += gap_variance(own_past.forecast_weights, i, gap_cov, 0)
                advance_gap_cov(own_past, i, gap_cov, 0, seen, variance, 0.0, work, link)
            for j in range(columns):
                c = i * columns + j
                expected = forecast(own_past, i, states, c, heads)
                error = values[i, j, t] - expected if seen else 0.0
                advance(own_past, i, states, c, heads, expected + error)
                if uncertain:
                    correct(starts, states, c, heads, link, error / variance)
                out[i, j, t] = error / np.sqrt(variance) if seen else np.nan
            advance_heads(starts, heads)
