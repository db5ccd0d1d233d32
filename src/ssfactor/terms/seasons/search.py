"""Cycles that the calendar does not know, such as a rota, a tide, or any season of undated rows.

A fixed pattern is a comb of lines in the spectrum, which gives its period cheaply. It is believed only if
each half of the rows foretells the other beyond what own lags do, as those can swing too.
"""

from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from ssfactor._utils.arrays import zero_filled
from ssfactor.data.seasons import Cycle, counted_cycle
from ssfactor.terms.averaging import spread_sample
from ssfactor.terms.significance import TEST_LEVEL

SEARCHED_ROWS = 4000  # the latest
SEARCHED_SERIES = 24
FEWEST_REPEATS = 4  # with any period to choose from, fewer may be chance
CYCLE_WORTH = 0.05  # of the log variance that own lags leave
SEARCHES = 2
LEAST_LEFT = 0.1  # of the variance: less may be the steps between a pattern's slots, and no further cycle
FINE_SLOTS = 24  # a period that is not whole puts rows at every phase, so it needs more slots than rows
WHOLE_FAVOUR = 10.0  # in twice the log-likelihood: most cycles are a whole number of rows
_FEWEST_ROWS = 32
_OFTEN = 30  # repeats
_CLIP = 3.0  # standard deviations, or a few wild values would make a cycle of the time between them
_FINER = 4  # than the spectrum's own resolution
_BACKGROUND = 31  # frequencies around a line, against which it must stand out
_LAGS = 6


def found_cycles(x: np.ndarray, rows: int, known: dict[Cycle, np.ndarray]) -> tuple[Cycle, ...]:
    """Those of `x`, the last of so many `rows`, beyond the `known` cycles, which have each row's slot."""
    if len(x) < _FEWEST_ROWS:
        return ()
    left = zero_filled(np.diff(x[-SEARCHED_ROWS:], axis=0))
    left = left[:, spread_sample(np.abs(left).sum(axis=0), SEARCHED_SERIES)]
    T = len(left)
    # The first takes out the mean. A cycle that seldom repeats would take part of any other with it.
    taken = [np.zeros(T, int), *(slots for cycle, slots in known.items() if _OFTEN * cycle.period <= T)]
    left = _less_patterns(left, taken)
    least = LEAST_LEFT * left.var()
    cycles = []
    for _ in range(SEARCHES):
        scaled = np.clip(left / (left.std(axis=0) + 1e-6), -_CLIP, _CLIP)
        period = left.var() > least and _confirmed_period(_less_patterns(scaled, taken))
        if not period:
            break
        same = [slots for cycle, slots in known.items() if _is_harmonic(period, cycle.period, T)]
        if not same:
            count = max(round(period), FINE_SLOTS * (period % 1 > 0))
            same = [(np.arange(rows) % period / period * count + 0.5).astype(int) % count]
            cycles.append(replace(counted_cycle(period), count=count, slots=np.unique(same)))
        taken.append(same[0])
        left = _less_patterns(left, taken)
    return tuple(cycles)


def _is_harmonic(period: float, longer: float, rows: int) -> bool:
    """Whether the two keep in step, to a small part of the shorter, over so many rows."""
    slip = rows * abs(1 / period - round(longer / period) / longer)
    return rows > 2 * longer and slip < 0.15


def _less_patterns(x: np.ndarray, cycles: list[np.ndarray]) -> np.ndarray:
    for all_slots in cycles:
        slots = all_slots[-len(x) :]
        sums = np.column_stack([np.bincount(slots, column) for column in x.T])
        x = x - sums[slots] / np.bincount(slots)[slots, None]
    return x


def _confirmed_period(x: np.ndarray) -> float:
    """Or zero."""
    T = len(x)
    by_chance = np.log(T / TEST_LEVEL)  # the best of about T periods
    score, period, teeth = _best_comb(x)
    if score < by_chance:
        return 0

    def loss(period: float) -> float:
        return _lag_loss(x - _foretold(x, period, teeth)) - WHOLE_FAVOUR / T * (period % 1 == 0)

    nearby = period * (1 + period / (T * teeth * _FINER) * np.linspace(-1, 1, 17))
    period = min(nearby.clip(2), key=loss)
    parts = (period / np.arange(1, 9)).clip(2)  # a multiple's comb holds the same lines
    period = min(*parts.round(), *parts, key=loss)
    gain = _lag_loss(x) - loss(period)
    return float(period) if gain > CYCLE_WORTH + 2 * by_chance / T else 0


def _foretold(x: np.ndarray, period: float, teeth: int) -> np.ndarray:
    """Each half by the harmonics of the other, measured on whole cycles so that they are orthogonal."""
    teeth = min(teeth, round(period) // 2)
    half = len(x) // 2
    n = round(max(half // period, 1) * period)
    waves = np.vander(np.exp(2j * np.pi * np.arange(len(x)) / period), teeth + 1)[:, :-1]
    weights = np.where(2 * np.arange(teeth, 0, -1) > period - 0.01, 1, 2)[:, None] / n
    first = weights * (waves[:n].conj().T @ x[:n])
    second = weights * (waves[-n:].conj().T @ x[-n:])
    return np.vstack([waves[:half] @ second, waves[half:] @ first]).real


def _best_comb(x: np.ndarray) -> tuple[float, float, int]:
    """Minus the log of its chance in noise, its period, and its number of harmonics."""
    size = _FINER * len(x)
    power = (np.abs(fft.rfft(x, size, axis=0)) ** 2).mean(axis=1) + 1e-6
    ratios = power * np.log(2) / ndimage.median_filter(power, _FINER * _BACKGROUND, mode="mirror")
    combs = []
    teeth = 1
    while len(highest := np.arange(teeth * FEWEST_REPEATS * _FINER, len(ratios))):
        harmonics = np.outer(np.arange(1, teeth + 1) / teeth, highest)
        means = ratios[harmonics.round().astype(int)].mean(axis=0)
        best = max(means.max(), 1)
        combs.append((teeth * (best - 1 - np.log(best)), size * teeth / highest[means.argmax()], teeth))
        teeth *= 2
    return max(combs)


def _lag_loss(x: np.ndarray) -> float:
    """The mean over the series of the log variance that own lags leave."""
    windows = np.lib.stride_tricks.sliding_window_view(x.T, _LAGS + 1, axis=1).copy()
    gram = windows.mT @ windows + 1e-3 * len(x) * np.eye(_LAGS + 1)
    return -np.log(np.linalg.inv(gram)[:, -1, -1]).mean()
