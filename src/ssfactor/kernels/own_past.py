"""`statespace.own_past.memory.OwnPast`, one series at a time: equations (4) to (6) of docs/model.md.

A state is a row of an array: those of `OwnPast`, and then each moving season's sum. A season is a circular
buffer, whose `heads` entry points to the average that is due, so a row costs the same whatever the period.

A gap leaves an error in the first d entries of a state. Its covariance is d rows of an array, each of which
moves as a state does. It has `heads` only if the seasons are among those entries.
"""

import math
from typing import NamedTuple

import numpy as np

from ssfactor.kernels.dispatch import each, helper, inlined, kernel

# The rows of `work`: each state's covariance with a row's error, and a value's weight in each next state.
LINK, _ENTRY = range(2)


class OwnPastArrays(NamedTuple):
    """The parameters of `OwnPast`, for K modes and S moving seasons."""

    rates: np.ndarray  # K
    gains: np.ndarray  # p x K
    lags: np.ndarray  # p x depth
    starts: np.ndarray  # S + 1: each season's first state, and the number of states
    decays: np.ndarray  # p x S
    weights: np.ndarray  # p x S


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
def gap_variance(
    own_past: OwnPastArrays, i: int, cov: np.ndarray, top: int, heads: np.ndarray, work: np.ndarray
) -> float:
    """What the covariance in the rows from `top` on adds to the variance of series i."""
    for a in range(cov.shape[1]):
        work[LINK, a] = forecast(own_past, i, cov, top + a, heads)
    return forecast(own_past, i, work, LINK, heads)


@helper
def advance_gap_cov(
    own_past: OwnPastArrays,
    i: int,
    cov: np.ndarray,
    top: int,
    heads: np.ndarray,
    seen: bool,
    own: float,
    common: float,
    work: np.ndarray,
) -> float:
    """Take the covariance in the rows from `top` on through a row, and return its trace.

    The row's error has the variance `own`, with `gap_variance`, and `common` from what series share. `work`
    is 2 x d: its row LINK receives the next state's covariance with that error.
    """
    d = cov.shape[1]
    # The transition acts on each row, twice, with a transposition between.
    for a in range(d):
        advance(own_past, i, cov, top + a, heads, 0.0)
        for b in range(a):
            cov[top + a, b], cov[top + b, a] = cov[top + b, a], cov[top + a, b]
    for a in range(d):
        work[LINK, a] = forecast(own_past, i, cov, top + a, heads)
        work[_ENTRY, a] = 0
        advance(own_past, i, cov, top + a, heads, 0.0)
    advance(own_past, i, work, _ENTRY, heads, 1.0)

    trace = 0.0
    for a in range(d):
        link = work[LINK, a]
        entry = work[_ENTRY, a]
        on_link = link * (common / own - 1) / own if seen else entry
        on_entry = 0.0 if seen else link + (own + common) * entry
        for b in each(d):
            cov[top + a, b] += on_link * work[LINK, b] + on_entry * work[_ENTRY, b]
        trace += cov[top + a, a]
    return trace


@kernel(patience=2.0, cell_seconds=1.5e-5)
def one_step_errors(values: np.ndarray, own_past: OwnPastArrays, states: np.ndarray, out: np.ndarray) -> None:
    """Of the columns of each series (p x columns x T), which all have the gaps of its last, at one variance.

    `states` has a row for each column of each series, and is advanced.
    """
    p, columns, T = values.shape
    starts = own_past.starts
    d = starts[0]  # a gap's effect on the seasons counts as known
    no_heads = starts[:0]
    work = np.empty((2, d))
    for i in range(p):
        heads = starts[:-1].copy()
        gap_cov = np.zeros((d, d))
        uncertain = False
        for t in range(T):
            seen = not math.isnan(values[i, columns - 1, t])
            variance = 1.0
            uncertain = uncertain or not seen
            if uncertain:
                variance += gap_variance(own_past, i, gap_cov, 0, no_heads, work)
                advance_gap_cov(own_past, i, gap_cov, 0, no_heads, seen, variance, 0.0, work)
            for j in range(columns):
                c = i * columns + j
                expected = forecast(own_past, i, states, c, heads)
                error = values[i, j, t] - expected if seen else 0.0
                advance(own_past, i, states, c, heads, expected + error)
                if uncertain:
                    for a in each(d):
                        states[c, a] += error / variance * work[LINK, a]
                out[i, j, t] = error / np.sqrt(variance) if seen else np.nan
            advance_heads(starts, heads)
