"""The bridge from the faster series to the slower ones: equation (9) of docs/model.md."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np

from ssfactor.statespace.slower.periods import PeriodTerms


@dataclass(frozen=True, eq=False)
class Bridge:
    """J series of a lower frequency, each of which depends on a weighted sum of the others' last L rows."""

    series: Annotated[np.ndarray, "slow", "series"]
    weights: Annotated[np.ndarray, "slow, rows"]  # from the row itself back, in periods of the usual length
    coef: Annotated[np.ndarray, "slow, series"]  # zero on these series
    terms: PeriodTerms | None = None  # formats before 4 have none

    def at(self, lag: int) -> np.ndarray:
        """J x p: the coefficients on the row so many back."""
        return self.weights[:, [lag]] * self.coef

    @cached_property
    def instant(self) -> np.ndarray:
        return self.at(0)

    def earlier(self, history: np.ndarray) -> np.ndarray:
        """J x ...: the effect of the rows before, newest first (n x p x ...)."""
        n = min(self.weights.shape[1] - 1, len(history))
        rows = history[:n].reshape(n, history.shape[1], int(np.prod(history.shape[2:])))
        total = np.einsum("jl,ljc->jc", self.weights[:, 1 : n + 1], self.coef @ rows)
        return total.reshape(len(total), *history.shape[2:])
