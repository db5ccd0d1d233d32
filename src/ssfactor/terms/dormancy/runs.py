"""List each series' runs of equal values, and measure how it moves between them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ssfactor._utils.arrays import column_blocks, seen_mean
from ssfactor.terms.dormancy.parameters import Runs


class Moves(NamedTuple):
    """Each is p."""

    counts: np.ndarray  # of all runs, those of one value too
    step: np.ndarray  # as in `Dormancy`
    reach: np.ndarray
    height: np.ndarray  # how many of its deviations the series stands from zero, when it is not there


def list_runs(y: np.ndarray, periods: Sequence[float]) -> tuple[pd.DataFrame, Moves]:
    """A row for each run of two or more: its series, its length and its kind.

    Zeros are seasonal if most of them recur one of the `periods` earlier or later.
    """
    tables = []
    moves = []
    for block in column_blocks(y.shape[1], len(y)):
        part = y[:, block]
        none = np.zeros(part.shape[1], np.int32)
        runs = Runs(none * np.nan, none, none).through(part)
        begins = ~np.isnan(part) & (runs.length[1:] == 1)
        table = _table(part, runs, begins, periods)
        tables.append(table.assign(series=table.series + block.start))
        moves.append(_moves(part, runs, begins))
    return pd.concat(tables), Moves(*np.hstack(moves))


def _table(y: np.ndarray, runs: Runs, begins: np.ndarray, periods: Sequence[float]) -> pd.DataFrame:
    after, series = np.nonzero(np.vstack([begins, np.ones_like(begins[0])]) & (runs.length > 1))
    last = after - runs.gap[after, series]
    length = runs.length[after, series]
    zero = runs.value[after, series] == 0
    seasonal = np.zeros(len(after), dtype=bool)
    for m in (round(period) for period in periods if 2 < period < len(y) and zero.any()):
        zeros = np.pad(y == 0, ((m + 1, m), (0, 0)))
        twins = (zeros[: -2 * m] | zeros[2 * m :]).cumsum(axis=0)
        seasonal |= zero & (twins[last, series] - twins[last - length, series] > length / 2) & (length < m)
    leading = length == (~np.isnan(y)).cumsum(axis=0)[last - 1, series] if len(after) else zero
    kinds = {"zero": zero, "seasonal": seasonal, "ended": after < len(y), "leading": leading}
    return pd.DataFrame({"series": series, "length": length} | kinds)


def _moves(y: np.ndarray, runs: Runs, begins: np.ndarray) -> Moves:
    counts = begins.sum(axis=0)
    changes = np.nan_to_num(y - runs.value[:-1])
    deviations = np.where(begins, y - np.where(begins, y, 0).sum(axis=0) / np.maximum(counts, 1), 0)
    # Squared in the data's units, a change could overflow.
    step, spread = (np.hypot.reduce(x) / np.sqrt(np.maximum(counts - 1, 1)) for x in (changes, deviations))
    others = np.where(y == 0, np.nan, y)
    mean = seen_mean(others)
    least = np.where(changes == 0, np.inf, np.abs(changes)).min(axis=0)
    height = np.abs(mean) / (np.sqrt(np.pi / 2) * seen_mean(np.abs(others - mean)) + least)
    return Moves(counts, step, np.sqrt(2) * spread, height)
