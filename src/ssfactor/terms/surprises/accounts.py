"""What may become of a surprise, and what the rows so far say of it. The kernels revise that."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from ssfactor._utils.arrays import plain
from ssfactor.kernels.weighing import AccountArrays

LASTING_ROWS = 8  # what is left of an excess after so many has lasted


@dataclass(frozen=True, eq=False)
class Accounts:
    """The accounts of jumps, and after them those of rests. Sizes are in standardised units."""

    onset: Annotated[np.ndarray, "jumps"]  # the share of a jump that is left in the next row
    rate: Annotated[np.ndarray, "jumps"]  # and of that in each later one
    stay: Annotated[np.ndarray, "accounts"]  # the chance in each row that it does not end at once
    hazard: Annotated[np.ndarray, "accounts, series"]  # the chance that it begins, before any row is seen
    width: Annotated[
        np.ndarray, "series"
    ]  # the deviation that judges its errors, over the volatility's scale
    least_sd: Annotated[np.ndarray, "series"]  # to judge by, so that a slow seller's sale is no jump
    # The most that doubt adds to a standard deviation, as width moves the mean of a skewed distribution.
    reach: Annotated[np.ndarray, "series"]
    repeating: Annotated[np.ndarray, "series"]  # the chance that a value repeats though it is not at rest
    floored: Annotated[np.ndarray, "series"]  # 1 for a series that was never negative, else 0
    days: float  # in a row, if weekdays may close; else 0
    closed: Annotated[np.ndarray, "weekdays, series"]  # the chance that each is, before any row is seen
    moving: Annotated[np.ndarray, "series"]  # if it seldom moves, the chance of a move in each row; else 0
    constant: Annotated[np.ndarray, "series", int]  # 1 if it did not vary in training, else 0

    @cached_property
    def arrays(self) -> AccountArrays:
        fields = vars(self) | {"lasts": (self.rate * self.stay[: len(self.rate)]) ** LASTING_ROWS}
        arrays: list[Any] = [plain(fields[name]) for name in AccountArrays._fields]
        return AccountArrays(*arrays)._replace(days=float(self.days))

    def never_resting(self, series: np.ndarray) -> "Accounts":
        hazard = self.hazard.copy()
        hazard[len(self.rate) :, series] = 0
        return replace(self, hazard=hazard)

    def settled(self, stretch: np.ndarray) -> np.ndarray:
        """The `stretch` (steps x p) that recent errors put on the model's standard deviations.

        They say little of a series that seldom moves, so it tends to 1 as the series has had time to move.
        """
        if not self.moving.any():
            return stretch
        unmoved = (1 - self.moving) ** np.arange(len(stretch))[:, None]
        return np.sqrt(1 + unmoved * (stretch**2 - 1), out=stretch.copy(), where=unmoved < 1)


@dataclass(frozen=True, eq=False)
class Beliefs:
    """What is believed of each series' next row, in standardised units."""

    chance: Annotated[np.ndarray, "accounts, series"]  # that each account is running
    excess: Annotated[np.ndarray, "jumps, series"]  # over the filter's forecast and the `level`, if it is
    variance: Annotated[np.ndarray, "jumps, series"]  # of that
    ended: Annotated[np.ndarray, "accounts, series"]  # the chance that it ran, and has lately ended
    counts: Annotated[np.ndarray, "accounts, series"]  # how often it has begun, by these chances
    closed: Annotated[np.ndarray, "weekdays, series"]  # the chance that each weekday is
    rows: Annotated[np.ndarray, "series"]  # the values weighed so far
    level: Annotated[np.ndarray, "series"]  # the sum of the excesses that have lasted
    noise: Annotated[np.ndarray, "series"]  # the variance that surprises have shown beyond the usual
    sd: Annotated[np.ndarray, "series"]  # the usual size of an error
    fresh: Annotated[np.ndarray, "series"]  # from 1 if it has just jumped, fading to 0
    value: Annotated[np.ndarray, "series"]  # its last, in the units of the data
    storm: Annotated[np.ndarray, "1"]  # beside a bridge: the factor on `sd` that a shared shock has left

    @classmethod
    def initial(cls, accounts: Accounts) -> "Beliefs":
        K, p = accounts.hazard.shape
        chance, ended, counts = np.zeros((3, K, p))
        excess, variance = np.zeros((2, len(accounts.rate), p))
        by_series = [*np.zeros((6, p)), np.zeros(1)]
        return cls(chance, excess, variance, ended, counts, accounts.closed, *by_series)
