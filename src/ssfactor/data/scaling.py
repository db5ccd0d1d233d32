"""Standardised units for the series, and the matrix of regressors. Both are frozen at the fit."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np
import pandas as pd

from ssfactor._utils.arrays import count_seen, seen_mean
from ssfactor.data.calendar import Calendar
from ssfactor.data.seasons import Cycle, Season


@dataclass(frozen=True, eq=False)
class Scaling:
    """Value = centre + scale x standardised value.

    A column that did not vary has no part in the model. Its scale is zero, or NaN if it had fewer than
    two values.
    """

    centre: Annotated[np.ndarray, "columns"]
    scale: Annotated[np.ndarray, "columns"]

    @classmethod
    def of(cls, values: np.ndarray, *, each: bool = True) -> "Scaling":
        """With `each` false, all columns share one scale, which keeps their relative sizes."""
        counts = count_seen(values)
        # Dividing by the largest size first keeps the squares of extreme units finite.
        size = np.fmax.reduce(np.abs(values), axis=0)
        size[~(size > 0)] = 1.0
        x = values / size
        mean = seen_mean(x)
        x -= mean
        x **= 2
        sd = np.sqrt(seen_mean(x))
        scale = np.where(sd > 1e-13, sd * size, 0.0)
        scale[counts < 2] = np.nan
        if not each and (scale > 0).any():
            scale[scale > 0] = np.median(scale[scale > 0])
        return cls(np.where(counts > 0, mean * size, np.nan), scale)

    @cached_property
    def varies(self) -> np.ndarray:
        return self.scale > 0

    @cached_property
    def inverse(self) -> np.ndarray:
        return np.divide(1.0, self.scale, out=np.zeros_like(self.scale), where=self.varies)

    @cached_property
    def slope(self) -> np.ndarray:
        return np.nan_to_num(self.scale)

    def zero(self, y: np.ndarray) -> np.ndarray:
        """Zero, standardised, for the columns of `y` that vary and are never negative; otherwise NaN."""
        return np.where((np.fmin.reduce(y, axis=0) >= 0) & self.varies, -self.centre * self.inverse, np.nan)

    def standardise(self, values: np.ndarray, otherwise: float = np.nan) -> np.ndarray:
        """Columns that did not vary become `otherwise`."""
        out = values - self.centre
        out *= self.inverse
        out[:, ~self.varies] = otherwise
        return out

    def restore(self, standardised: np.ndarray) -> np.ndarray:
        return self.centre + self.slope * standardised


@dataclass(frozen=True, eq=False)
class Design:
    """The regressors' columns: standardised z, its lags, and then seasonal terms."""

    scaling: Scaling
    exog_lags: int
    seasons: tuple[Season, ...]
    cycles: tuple[Cycle, ...] | None = None  # those of a model with own memory, whose clock ends the columns

    @property
    def k_exog(self) -> int:
        """Columns that are z or its lags."""
        return len(self.scaling.centre) * (self.exog_lags + 1)

    def standardised(self, z: np.ndarray) -> np.ndarray:
        """The columns of a panel's `z` that the linear regression has: those that series share, or none."""
        return self.scaling.standardise(z[:, : len(self.scaling.centre)], 0)

    def seasonal(self, calendar: Calendar, index: pd.Index, first_row: int) -> np.ndarray:
        terms = [season.terms(calendar, index, first_row) for season in self.seasons]
        return np.hstack([np.empty((len(index), 0)), *terms])

    def dated(self, calendar: Calendar, index: pd.Index, first_row: int) -> np.ndarray:
        """All the columns that the dates decide. Own memory needs each row's number and its slots."""
        seasonal = self.seasonal(calendar, index, first_row)
        if self.cycles is None:
            return seasonal
        slots = [cycle.positions(calendar, index, first_row) for cycle in self.cycles]
        return np.column_stack([seasonal, first_row + np.arange(len(index)), *slots])

    @property
    def counts_rows(self) -> bool:
        return any(season.counts_rows for season in (*self.seasons, *(self.cycles or ())))

    def matrix(self, z: np.ndarray, seasonal: np.ndarray) -> np.ndarray:
        """`z` is standardised, and starts `exog_lags` rows before `seasonal`."""
        lagged = [z[self.exog_lags - lag : len(z) - lag] for lag in range(self.exog_lags + 1)]
        return np.hstack([*lagged, seasonal])

    def from_start(self, z: np.ndarray, seasonal: np.ndarray) -> np.ndarray:
        """The `matrix` of a whole sample, whose `z` is in its own units and has no earlier rows."""
        return self.matrix(np.pad(self.standardised(z), ((self.exog_lags, 0), (0, 0))), seasonal)

    def exog_names(self, regressors: pd.Index) -> pd.Index:
        regressors = regressors[: len(self.scaling.centre)]
        lagged = [f"L{lag}.{name}" for lag in range(1, self.exog_lags + 1) for name in regressors]
        return pd.Index([*regressors, *lagged], tupleize_cols=False) if lagged else regressors

    def seasonal_names(self) -> pd.Index:
        return pd.Index([name for season in self.seasons for name in season.names()])
