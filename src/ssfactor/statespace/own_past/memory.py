"""Each series' own memory: a moving level, a damped trend, and seasonal patterns that move.

A series less its `Params.offset` passes through a chain of filters, each taking out what it can foresee.
They are equations (4) to (6) of docs/model.md:

    the moving seasons   averages of the past values one, two, ... periods back, less their mean over a period
    the modes            mode' = rate * mode + gain * error; the first, of rate 1, is the level
    the own lags         of what the modes leave

What is left is `A x_t + W g_t + e_t`. The modes are exponential smoothing's innovations form (Hyndman,
Koehler, Ord and Snyder, 2008, Forecasting with Exponential Smoothing), made diagonal: a damped slope is a
step in the level less a mode that fades. No rate exceeds 1, so no forecast explodes.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated

import numpy as np

from ssfactor._utils.arrays import column_blocks, plain
from ssfactor.kernels.own_past import OwnPastArrays, one_step_errors
from ssfactor.statespace.own_past.lags import Lags

# States of all series together. Beyond it, the error that a gap leaves in one is independent of the others'.
_JOINT_STATES = 96
# Multiplications in one update of all covariances. Beyond it, a gap's effect on the seasons counts as known.
_GAP_BUDGET = 3e6


@dataclass(frozen=True, eq=False)
class Pattern:
    """One seasonal cycle: a fixed value for each slot, and a part that follows the latest cycles."""

    values: Annotated[np.ndarray, "series, slots"]
    period: int  # of the moving part, in rows; zero if there is none
    share: Annotated[np.ndarray, "series"]  # how much of a lasting change in the pattern is taken up
    decay: Annotated[np.ndarray, "series"]  # the weight of a cycle against the one after it


@dataclass(frozen=True, eq=False)
class Memory:
    """The parameters of own memory, for K modes."""

    rates: Annotated[np.ndarray, "modes"]
    gains: Annotated[np.ndarray, "series, modes"]
    drift: Annotated[np.ndarray, "series"]  # the slope, for each row, towards which the trend is damped
    patterns: tuple[Pattern, ...]

    @classmethod
    def none(cls, k_series: int) -> "Memory":
        return cls(np.empty(0), np.empty((k_series, 0)), np.zeros(k_series), ())

    def fixed(self, clock: np.ndarray) -> np.ndarray:
        """The drift and the fixed patterns, given each row's number and its slot in each cycle."""
        total = np.outer(clock[:, 0], self.drift)
        for pattern, slots in zip(self.patterns, clock[:, 1:].T):
            total += pattern.values.T[slots.astype(int)]
        return total

    def by_series(self, move: Callable[[np.ndarray], np.ndarray]) -> "Memory":
        patterns = tuple(
            replace(s, values=move(s.values), share=move(s.share), decay=move(s.decay)) for s in self.patterns
        )
        return Memory(self.rates, move(self.gains), move(self.drift), patterns)


@dataclass(frozen=True, eq=False)
class OwnPast:
    """The chain as a linear system. States are n x p x columns, and every column runs by itself.

    The n states are a constant that a sample's start may leave unknown, the modes, the lags, and for each
    moving season its averages, the one that is due first.
    """

    memory: Memory
    lags: Lags

    @cached_property
    def k_series(self) -> int:
        return len(self.memory.drift)

    @cached_property
    def modes(self) -> slice:
        return slice(1, 1 + len(self.memory.rates))

    @cached_property
    def unseasonal(self) -> int:
        return self.modes.stop + self.lags.depth

    @cached_property
    def seasons(self) -> list[tuple[slice, np.ndarray, np.ndarray]]:
        """For each that moves: its states, their decay, and a new value's weight."""
        seasons = []
        first = self.unseasonal
        for pattern in self.memory.patterns:
            if pattern.period:
                decay = pattern.decay[:, None]
                weight = pattern.share[:, None] * (1 - decay)
                seasons.append((slice(first, first + pattern.period), decay, weight))
                first += pattern.period
        return seasons

    @cached_property
    def size(self) -> int:
        return self.seasons[-1][0].stop if self.seasons else self.unseasonal

    @cached_property
    def k_uncertain(self) -> int:
        """How many of the first states carry the uncertainty that a gap leaves."""
        return self.size if self.k_series * self.size**3 <= _GAP_BUDGET else self.unseasonal

    @property
    def independent_gap_errors(self) -> bool:
        """Whether each series keeps the error that a gap leaves to itself."""
        return self.k_series * self.size > _JOINT_STATES or self.k_uncertain < self.size

    @cached_property
    def forecast_weights(self) -> np.ndarray:
        """n x p: each state's weight in the forecast."""
        weights = np.ones((self.size, self.k_series))
        weights[self.modes.stop : self.unseasonal] = self.lags.by_lag[:, :-1].T
        for states, _, _ in self.seasons:
            weights[states] = -1 / (states.stop - states.start)
            weights[states.start] += 1
        return weights

    def predict(self, state: np.ndarray) -> np.ndarray:
        return np.einsum("np,npc->pc", self.forecast_weights, state)

    def advance(self, state: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The state after a row of `values` (p x columns)."""
        new = np.empty_like(state)
        left = values - state[0]
        new[0] = state[0]
        for states, decay, weight in self.seasons:
            averages = state[states]
            new[states.start : states.stop - 1] = averages[1:]
            new[states.stop - 1] = decay * averages[0] + weight * left
            left = left - averages[0] + averages.sum(axis=0) / len(averages)
        modes = self.modes
        left = left - state[modes].sum(axis=0)
        new[modes] = self.memory.rates[:, None, None] * state[modes] + self.memory.gains.T[:, :, None] * left
        if self.lags.depth:
            new[modes.stop] = left
            new[modes.stop + 1 : self.unseasonal] = state[modes.stop : self.unseasonal - 1]
        return new

    @cached_property
    def arrays(self) -> OwnPastArrays:
        """For the kernels."""
        starts = [self.unseasonal, *(states.stop for states, _, _ in self.seasons)]
        by_season = np.array([season[1:] for season in self.seasons]).reshape(-1, 2, self.k_series)
        decays, weights = by_season.transpose(1, 2, 0)
        return OwnPastArrays(
            plain(self.memory.rates),
            plain(self.memory.gains),
            plain(self.lags.by_lag[:, :-1]),
            plain(starts, np.int64),
            plain(decays),
            plain(weights),
        )

    def to_buffers(self, state: np.ndarray) -> np.ndarray:
        """From n x p to the kernels' states, in which each moving season is a circular buffer."""
        return plain(np.vstack([state, *(state[states].sum(axis=0) for states, _, _ in self.seasons)]).T)

    def from_buffers(self, buffers: np.ndarray, rows: int) -> np.ndarray:
        """The inverse, once the buffers have moved on by so many rows."""
        order = np.arange(self.size)
        for states, _, _ in self.seasons:
            order[states] = np.roll(order[states], -rows)
        return buffers.T[order]

    def follow(self, state: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The one-step errors of complete rows (T x p), and the state (n x p) after them."""
        buffers = self.to_buffers(state)
        errors = np.empty((values.shape[1], 1, len(values)))
        one_step_errors(plain(values.T[:, None]), self.arrays, buffers, errors)
        return errors[:, 0].T, self.from_buffers(buffers, len(values))

    def whitened(self, columns: np.ndarray) -> np.ndarray:
        """One-step errors, at one variance, of `columns` (p x c x T) that all have the last one's gaps."""
        p, c, _ = columns.shape
        errors = np.empty(columns.shape)
        buffers = np.zeros((p * c, self.size + len(self.seasons)))
        one_step_errors(plain(columns), self.arrays, buffers, errors)
        return errors

    def run_on(self, state: np.ndarray, shocks: np.ndarray) -> np.ndarray:
        """The rows that follow `state`, given their `shocks` (steps x p x columns)."""
        path = np.empty(shocks.shape)
        for t, shock in enumerate(shocks):
            path[t] = self.predict(state) + shock
            state = self.advance(state, path[t])
        return path

    def impulse_responses(self, steps: int) -> np.ndarray:
        """steps x p: each series' response to a unit shock. The longest so far is kept for later calls."""
        kept = self._longest_responses
        if not kept or len(kept[0]) < steps:
            shocks = np.zeros((steps, self.k_series, 1))
            shocks[0] = 1
            kept[:] = [self.run_on(np.zeros((self.size, self.k_series, 1)), shocks)[:, :, 0]]
        return kept[0][:steps]

    @cached_property
    def _longest_responses(self) -> list[np.ndarray]:
        return []

    def propagate(self, direct: np.ndarray) -> np.ndarray:
        """Add, in place, the later effects, through the memory, of direct effects (steps x p x ...)."""
        n = len(direct)
        if n > 1 and direct.size:
            responses = np.fft.rfft(self.impulse_responses(n)[1:], 2 * n, axis=0)
            responses = responses.reshape(responses.shape + (1,) * (direct.ndim - 2))
            for block in column_blocks(direct.shape[1], direct[:, 0].size):
                spectrum = np.fft.rfft(direct[:-1, block], 2 * n, axis=0) * responses[:, block]
                direct[1:, block] += np.fft.irfft(spectrum, 2 * n, axis=0)[: n - 1]
        return direct

    def only(self, series: np.ndarray | slice) -> "OwnPast":
        lags = Lags(self.lags.orders, self.lags.own[series], self.lags.cross)
        return OwnPast(self.memory.by_series(lambda values: values[series]), lags)

    def units(self, d: int) -> np.ndarray:
        """A state with d columns, each a unit in one of the first d states."""
        return np.repeat(np.eye(self.size, d)[:, None], self.k_series, axis=1)

    def gap_matrices(self, series: np.ndarray) -> tuple[np.ndarray, ...]:
        """For the states that carry a gap's error: their transition, a value's entry, and their weights.

        The next states are `transition @ states + entry * value`. All have a row for each of the `series`.
        """
        if len(series) == self.k_series:
            return self._gap_matrices
        return tuple(matrix[series] for matrix in self._gap_matrices)

    @cached_property
    def _gap_matrices(self) -> tuple[np.ndarray, ...]:
        d = self.k_uncertain
        transition = self.advance(self.units(d), np.zeros((self.k_series, d)))[:d].transpose(1, 0, 2)
        entry = self.advance(np.zeros((self.size, self.k_series, 1)), np.ones((self.k_series, 1)))
        return plain(transition), entry[:d, :, 0].T, self.forecast_weights[:d].T


@dataclass(frozen=True, eq=False)
class MemoryState:
    """Every series' states, and their error for the u series in which a gap has left any.

    As with missing lags, the error is a loading on the vector shared with the factors, plus a private part.
    """

    mean: Annotated[np.ndarray, "own, series"]
    series: Annotated[np.ndarray, "uncertain", "series"]  # increasing
    root: Annotated[np.ndarray, "uncertain, k, shocks"]
    private: Annotated[np.ndarray, "uncertain, k, k"]

    @classmethod
    def known(cls, own: OwnPast, mean: np.ndarray, q: int) -> "MemoryState":
        d = own.k_uncertain
        return cls(mean, np.empty(0, dtype=np.int64), np.empty((0, d, q)), np.empty((0, d, d)))

    def including(self, wanted: np.ndarray) -> "MemoryState":
        """With room for an error in the series that are marked in `wanted`."""
        wanted = wanted.copy()
        wanted[self.series] = True
        if wanted.sum() == len(self.series):
            return self
        series = np.flatnonzero(wanted)
        root, private = (np.zeros((len(series), *x.shape[1:])) for x in (self.root, self.private))
        old = np.searchsorted(series, self.series)
        root[old] = self.root
        private[old] = self.private
        return MemoryState(self.mean, series, root, private)
