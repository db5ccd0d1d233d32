"""The bridge from the faster series to the slower ones: equation (9) of docs/model.md.

What the dates and the regressors say of the slower series makes the last columns of the design.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated

import numpy as np
import pandas as pd

from ssfactor.data.aggregation import Aggregation, moving_sums
from ssfactor.data.calendar import Calendar
from ssfactor.data.periods import period_numbers
from ssfactor.data.seasons import Season


@dataclass(frozen=True, eq=False)
class PeriodTerms:
    """Each of the J slower series has a block of columns, in this order.

    1. What the faster series' effects and surprises add to it, through the bridge.
    2. The seasonal terms.
    3. If any periods are `unequal`: the regressors' weighted sums, less their present values; the
       `length_columns`; and the lengths themselves. The first length counts the rows so far.

    The `history` of some rows has each series' period numbers, then item 1 row by row, then the regressors.
    """

    aggregations: tuple[Aggregation, ...]
    seasons: tuple[Season, ...]
    own: Annotated[np.ndarray, "slow, lags"]  # the coefficients on each series' last K periods
    coef: Annotated[np.ndarray, "slow, columns"]  # J x the columns of a block

    @cached_property
    def unequal(self) -> bool:
        return any(a.unit for a in self.aggregations)

    @property
    def k_lengths(self) -> int:
        """A growth rate spans two periods, and so does the oldest of its own lags."""
        return self.own.shape[1] + 2

    @property
    def rows_held(self) -> int:
        return max(self.k_lengths * a.most_rows if a.unit else a.reach for a in self.aggregations)

    @property
    def seasonal(self) -> slice:
        """Those columns of a block."""
        return slice(1, 1 + sum(len(season.columns()) for season in self.seasons))

    def regressors(self, design: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """rows x J: what those of the regressors add through their earlier rows."""
        return self.offset(design, self.seasonal.stop + columns if self.unequal else slice(0))

    def blocks(self, design: np.ndarray) -> np.ndarray:
        """rows x J x columns."""
        return design[:, -self.coef.size :].reshape(len(design), *self.coef.shape)

    def offset(self, design: np.ndarray, columns: slice | np.ndarray = slice(None)) -> np.ndarray:
        """rows x J: the effect of those `columns` of each block."""
        return np.einsum("tjc,jc->tj", self.blocks(design)[:, :, columns], self.coef[:, columns])

    def lengths(self, design: np.ndarray) -> np.ndarray:
        """rows x J x k_lengths: the rows of the present period so far, and of those before it."""
        if self.unequal:
            return self.blocks(design)[:, :, -self.k_lengths :].astype(int)
        usual = np.array([[a.period] for a in self.aggregations])
        return np.broadcast_to(usual, (len(design), len(usual), self.k_lengths))

    def first_history(self, index: pd.Index, k_regressors: int) -> np.ndarray:
        """Before a sample's first row: periods of the usual length, and nothing else."""
        J = len(self.aggregations)
        ages = np.arange(self.rows_held, 0, -1)
        history = np.zeros((len(ages), 2 * J + k_regressors))
        for j, a in enumerate(self.aggregations):
            if a.unit:
                numbers = period_numbers(index[: a.most_rows], a.unit)
                cut_off = max(a.period - (numbers == numbers[0]).sum(), 0)
                history[:, j] = numbers[0] + (cut_off - ages) // a.period
        return history

    def history(self, index: pd.Index, inherited: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Of the rows at `index`. `z` holds the standardised regressors of the linear regression."""
        numbers = np.zeros(inherited.shape)
        for a, members in self._alike.items():
            numbers[:, members] = period_numbers(index, a.unit)[:, None] if a.unit else 0
        return np.hstack([numbers, inherited, z])

    def columns(self, history: np.ndarray, calendar: Calendar, index: pd.Index, first_row: int) -> np.ndarray:
        """Of the rows at `index`, with which `history` ends."""
        J = len(self.aggregations)
        numbers, inherited, z = np.split(history, [J, 2 * J], axis=1)
        new = slice(len(history) - len(index), None)
        seasonal = [season.terms(calendar, index, first_row) for season in self.seasons]
        blocks = {}
        for a, members in self._alike.items():
            lengths = _lengths(a, numbers[:, members[0]], self.k_lengths)
            weights = a.weights_of(lengths)
            by_length = (
                [moving_sums(z, weights) - z, length_columns(a, lengths), lengths] if self.unequal else []
            )
            for j, own in zip(members, moving_sums(inherited[:, members], weights).T):
                blocks[j] = np.column_stack([own[new], *seasonal, *(x[new] for x in by_length)])
        return np.hstack([blocks[j] for j in range(J)])

    def add(self, design: np.ndarray, history: np.ndarray, inherited: np.ndarray) -> None:
        """Add to item 1 of a row's `history`, and to the `design` of the rows from that one on."""
        J = len(self.aggregations)
        history[J : 2 * J] += inherited
        for j, a in enumerate(self.aggregations):
            rows = design[: a.reach]
            self.blocks(rows)[:, j, 0] += inherited[j] * a.weights_of(self.lengths(rows)[:, j]).diagonal()

    @cached_property
    def _alike(self) -> dict[Aggregation, list[int]]:
        """The series that share their periods and weights."""
        groups: dict[Aggregation, list[int]] = {}
        for j, a in enumerate(self.aggregations):
            groups.setdefault(replace(a, series=0), []).append(j)
        return groups


def length_columns(aggregation: Aggregation, lengths: np.ndarray) -> np.ndarray:
    """Two for each period but the oldest, which say how it differs from the usual.

    A constant in each row adds up with the total of the weights. And a total grows with the log of its rows.
    """
    now = lengths[:, :-1]
    before = lengths[:, 1:]
    columns = np.zeros((len(lengths), 2 * now.shape[1]))
    if aggregation.modelled_kind in ("growth", "sum"):
        total = now if aggregation.modelled_kind == "sum" else (now + before) / 2
        columns[:, ::2] = total / aggregation.period - 1
    columns[:, 1::2] = np.log(now / before)
    return columns


def _lengths(aggregation: Aggregation, numbers: np.ndarray, count: int) -> np.ndarray:
    """rows x count, from the rows' period `numbers`."""
    lengths = np.full((len(numbers), count), aggregation.period)
    if aggregation.unit:
        _, first, which, rows = np.unique(numbers, return_index=True, return_inverse=True, return_counts=True)
        lengths = np.r_[lengths[0], rows][count + which[:, None] - np.arange(count)]
        lengths[:, 0] = 1 + np.arange(len(numbers)) - first[which]
    return np.minimum(lengths, aggregation.most_rows)


@dataclass(frozen=True, eq=False)
class Bridge:
    """J series of a lower frequency, each of which depends on a weighted sum of the others' last L rows."""

    series: Annotated[np.ndarray, "slow", "series"]
    weights: Annotated[np.ndarray, "slow, rows"]  # from the row itself back, in periods of the usual length
    coef: Annotated[np.ndarray, "slow, series"]  # zero on these series
    terms: PeriodTerms

    @cached_property
    def instant(self) -> np.ndarray:
        """J x p: the coefficients on the row itself."""
        return self.weights[:, :1] * self.coef

    def earlier(self, history: np.ndarray) -> np.ndarray:
        """J x ...: the effect of the rows before, newest first (n x p x ...)."""
        rows = history[: self.weights.shape[1] - 1]
        indicators = np.tensordot(self.coef, rows, (1, 1))
        return np.einsum("jl,jl...->j...", self.weights[:, 1 : len(rows) + 1], indicators)
