"""Where each of the user's regressors lies in a panel's `z`.

The columns that all series share come first. Then each regressor by series has a column for each series.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssfactor.data.categories import Category


@dataclass(frozen=True)
class SeriesRegressor:
    """A regressor that may differ by series. A category is held as the number of its level."""

    name: str
    levels: tuple[str, ...] | None = None
    past: bool = False  # whether its future is unknown
    static: bool = False  # an attribute: in training it did not change within any series


class Regressor(NamedTuple):
    """One column of the user's table."""

    name: Any
    columns: slice  # of z: one, one for each series, or a shared category's dummies
    by_series: bool = False
    levels: tuple[str, ...] | None = None
    past: bool = False
    static: bool = False

    def values(self, z: np.ndarray, series: Any = slice(None)) -> np.ndarray:
        """rows x series, or rows x 1 if they share it: the numbers, or those of the levels."""
        own = z[:, self.columns]
        if self.by_series:
            return own[:, series]
        return own if self.levels is None else own @ np.arange(1.0, own.shape[1] + 1)[:, None]


def list_regressors(
    shared: pd.Index, categories: tuple[Category, ...], by_series: tuple[SeriesRegressor, ...], p: int
) -> tuple[Regressor, ...]:
    """`shared` names the first columns of z, among them the dummies of the `categories`."""
    starts = {category.columns[0]: category for category in categories}
    found = []
    at = 0
    while at < len(shared):
        if category := starts.get(shared[at]):
            columns = slice(at, at + len(category.coded))
            found.append(Regressor(category.name, columns, levels=category.levels))
        else:
            found.append(Regressor(shared[at], slice(at, at + 1)))
        at = found[-1].columns.stop
    for own in by_series:
        found.append(Regressor(columns=slice(at, at + p), by_series=True, **vars(own)))
        at += p
    return tuple(found)
