"""Means and medians of earlier rows, for many rows at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ssfactor._utils.arrays import count_seen, zero_filled
from ssfactor.data.calendar import clock_seconds
from ssfactor.data.seasons import LENGTHS

WINDOW_ROWS = 24  # evenly spread over a window, which stand for all of it


def usual_rows(index: pd.Index, cycle: str) -> int:
    """How many rows a "day", "week" or "year" has; 1 if they are further apart."""
    counts = np.unique(clock_seconds(index) // LENGTHS[cycle], return_counts=True)[1]
    return int(np.percentile(counts, 50, method="higher"))


def reader(past: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A function from numbers of rows to their values, which are NaN before the first."""
    padded = np.vstack([np.full((1, past.shape[1]), np.nan), past])
    return lambda rows: padded[np.maximum(rows + 1, 0)]


def ages_within(window: int) -> np.ndarray:
    """The ages of the rows that stand for a window."""
    return np.linspace(0, window - 1, min(window, WINDOW_ROWS)).astype(int)


class Middle(NamedTuple):
    """Two averages of the same values."""

    mean: np.ndarray
    median: np.ndarray


def over(values: Callable[[np.ndarray], np.ndarray], rows: np.ndarray, ages: np.ndarray) -> Middle:
    """Of the `values` so many `ages` before each of the `rows`, which are worked out once for each row."""
    distinct, places = np.unique(rows, return_inverse=True)
    needed, picks = np.unique(distinct - ages[:, None], return_inverse=True)
    return Middle(*(x[places] for x in middle(values(needed)[picks])))


def middle(values: np.ndarray) -> Middle:
    """Along the first axis, of the values that are not NaN."""
    ordered = np.sort(np.moveaxis(values, 0, -1))
    counts = count_seen(values)
    halves = np.stack([counts // 2, (counts - 1) // 2], axis=-1)
    mean = zero_filled(values).sum(axis=0) / np.where(counts, counts, np.nan)
    return Middle(mean, np.take_along_axis(ordered, halves, axis=-1).sum(axis=-1) / 2)
