"""`statespace.memory.OwnPast`, one series at a time.

A state is a row of an array: those of `OwnPast`, and then each moving season's sum. A season is a ring, whose
`heads` entry is the average that is due, so a row costs the same whatever the period.
"""

import math
from typing import NamedTuple

import numpy as np

from ssfactor.kernels import compiled, inlined, kernel


class Chain(NamedTuple):
    rates: np.ndarray  # K
    gains: np.ndarray  # p x K
    lags: np.ndarray  # p x depth
    starts: np.ndarray  # S + 1: each season's first state, and the number of states
    decays: np.ndarray  # p x S
    weights: np.ndarray  # p x S
    design: np.ndarray  # p x d: for the states that carry a gap's error, as in `Matrices`
    entry: np.ndarray  # p x d


@inlined
def turn(starts: np.ndarray, heads: np.ndarray) -> None:
    """Move the rings on by a row."""
    for j in range(len(heads)):
        heads[j] = heads[j] + 1 if heads[j] + 1 < starts[j + 1] else starts[j]


@inlined
def forecast(chain: Chain, i: int, states: np.ndarray, c: int, heads: np.ndarray) -> float:
    """From `states[c]`, which is of series i."""
    modes, starts, total = len(chain.rates) + 1, chain.starts, 0.0
    for a in range(modes):
        total += states[c, a]
    for a in range(chain.lags.shape[1]):
        total += chain.lags[i, a] * states[c, modes + a]
    for j in range(len(heads)):
        total += states[c, heads[j]] - states[c, starts[-1] + j] / (starts[j + 1] - starts[j])
    return total


@inlined
def advance(chain: Chain, i: int, states: np.ndarray, c: int, heads: np.ndarray, value: float) -> None:
    modes, starts, left = len(chain.rates) + 1, chain.starts, value - states[c, 0]
    for j in range(len(heads)):
        due, total = states[c, heads[j]], states[c, starts[-1] + j]
        new = chain.decays[i, j] * due + chain.weights[i, j] * left
        states[c, heads[j]], states[c, starts[-1] + j] = new, total + (new - due)
        left -= due - total / (starts[j + 1] - starts[j])
    for a in range(1, modes):
        left -= states[c, a]
    for a in range(1, modes):
        states[c, a] = chain.rates[a - 1] * states[c, a] + chain.gains[i, a - 1] * left
    for a in range(starts[0] - 1, modes - 1, -1):
        states[c, a] = states[c, a - 1] if a > modes else left


@inlined
def correct(
    starts: np.ndarray, states: np.ndarray, c: int, heads: np.ndarray, link: np.ndarray, size: float
) -> None:
    """Add `size * link` to a state that has advanced, before the rings turn."""
    for a in range(starts[0]):
        states[c, a] += size * link[a]
    for j in range(len(heads) if len(link) > starts[0] else 0):
        place = heads[j]
        for a in range(starts[j], starts[j + 1]):
            place = place + 1 if place + 1 < starts[j + 1] else starts[j]
            states[c, place] += size * link[a]
            states[c, starts[-1] + j] += size * link[a]


@inlined
def gap_variance(design: np.ndarray, i: int, doubt: np.ndarray, c: int) -> float:
    """What the error `doubt[c]` in its states adds to the variance of series i."""
    total = 0.0
    for a in range(design.shape[1]):
        for b in range(design.shape[1]):
            total += design[i, a] * doubt[c, a, b] * design[i, b]
    return total


@compiled
def carry_doubt(
    chain: Chain,
    i: int,
    doubt: np.ndarray,
    c: int,
    seen: bool,
    own: float,
    common: float,
    work: np.ndarray,
    link: np.ndarray,
) -> float:
    """Take the covariance `doubt[c]` through a row, and return its trace.

    The row's error has the variance `own`, with `gap_variance`, and `common` from what series share. `link`
    receives the next state's covariance with it. `work` is (2d + 3) x d.
    """
    d, starts, modes = len(link), chain.starts, len(chain.rates) + 1
    seasons = len(starts) - 1 if d > starts[0] else 0
    moved, left, mean = d, 2 * d + 1, 2 * d + 2
    for b in range(d):
        link[b] = 0
        for a in range(d):
            work[a, b] = doubt[c, a, b]
    # The transition times the first d rows of `work`, twice, with a transposition between.
    for second in (False, True):
        for b in range(d):
            work[moved, b], work[left, b] = work[0, b], -work[0, b]
        for j in range(seasons):
            first, last = starts[j], starts[j + 1] - 1
            decay, weight, share = chain.decays[i, j], chain.weights[i, j], 1 / (last + 1 - first)
            for b in range(d):
                work[mean, b] = work[first, b]
            for a in range(first, last):
                for b in range(d):
                    work[moved + a, b] = work[a + 1, b]
                    work[mean, b] += work[a + 1, b]
            for b in range(d):
                work[moved + last, b] = decay * work[first, b] + weight * work[left, b]
                work[left, b] += share * work[mean, b] - work[first, b]
        for a in range(1, modes):
            for b in range(d):
                work[left, b] -= work[a, b]
        for a in range(1, modes):
            rate, gain = chain.rates[a - 1], chain.gains[i, a - 1]
            for b in range(d):
                work[moved + a, b] = rate * work[a, b] + gain * work[left, b]
        for a in range(modes, starts[0]):
            for b in range(d):
                work[moved + a, b] = work[a - 1 if a > modes else left, b]
        for a in range(0 if second else d):
            total = 0.0
            for b in range(d):
                work[b, a] = work[moved + a, b]
                total += work[moved + a, b] * chain.design[i, b]
            link[a] = total

    trace = 0.0
    for a in range(d):
        on_link = link[a] * (common / own - 1) / own if seen else chain.entry[i, a]
        on_entry = 0.0 if seen else link[a] + (own + common) * chain.entry[i, a]
        for b in range(d):
            doubt[c, a, b] = work[moved + a, b] + on_link * link[b] + on_entry * chain.entry[i, b]
        trace += doubt[c, a, a]
    return trace


@kernel
def one_step_errors(chain: Chain, states: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    """Of the columns of each series (p x columns x T), which all have the gaps of its last, at one variance.

    `states` has a row for each column of each series, and is advanced.
    """
    (p, columns, T), d, starts = values.shape, chain.design.shape[1], chain.starts
    work, link = np.empty((2 * d + 3, d)), np.empty(d)
    for i in range(p):
        heads, doubt, doubtful = starts[:-1].copy(), np.zeros((1, d, d)), False
        for t in range(T):
            seen, variance = not math.isnan(values[i, columns - 1, t]), 1.0
            doubtful = doubtful or not seen
            if doubtful:
                variance += gap_variance(chain.design, i, doubt, 0)
                carry_doubt(chain, i, doubt, 0, seen, variance, 0.0, work, link)
            for j in range(columns):
                c = i * columns + j
                expected = forecast(chain, i, states, c, heads)
                error = values[i, j, t] - expected if seen else 0.0
                advance(chain, i, states, c, heads, expected + error)
                if doubtful:
                    correct(starts, states, c, heads, link, error / variance)
                out[i, j, t] = error / math.sqrt(variance) if seen else np.nan
            turn(starts, heads)
