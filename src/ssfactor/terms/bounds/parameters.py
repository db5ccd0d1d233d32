"""The values that each series can take."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

_INSIDE = 0.02  # of a standard deviation: a mean on the bound itself would leave no room for any error
_SLOWEST = -4.0  # in logs: a series that has never come near its bound keeps 2% of the room


@dataclass(frozen=True, eq=False)
class Bounds:
    """The values that each series can take."""

    lower: Annotated[np.ndarray, "series"]  # in the units of the data; infinite where there is none
    upper: Annotated[np.ndarray, "series"]
    # 1 for counts, whose quantiles and simulated values are whole numbers, else 0.
    whole: Annotated[np.ndarray, "series", int]
    inferred: Annotated[np.ndarray, "series", int]  # 1 where the training data set them and the user did not
    # A series' records, beyond which its forecasts slow down towards a bound. Infinite if they do not.
    least: Annotated[Any, "series"] = -np.inf
    most: Annotated[Any, "series"] = np.inf
    # How far below zero a lone value is a return, which leaves a slow seller its floor.
    returns: Annotated[Any, "series"] = 0.0

    @classmethod
    def none(cls, p: int) -> "Bounds":
        upper = np.full(p, np.inf)
        no = np.zeros(p, dtype=np.int64)
        return cls(-upper, upper, no, no, -upper, upper)

    def outside(self, y: np.ndarray) -> np.ndarray:
        return (y < self.lower) | (y > self.upper)

    def within(self, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
        """The nearest means that distributions within the bounds can have."""
        mean, sd = self.slowed(mean, sd)
        margin = np.minimum(_INSIDE * np.nan_to_num(sd), (self.upper - self.lower) / 2)
        return np.clip(mean, self.lower + margin, self.upper - margin)

    def slowed(self, mean: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Beyond its record a trend uses up a share of the room that is left, as in a logistic curve.

        A straight line would reach the bound, and the forecast would be certain to stay there.
        """
        for bound, record, side in ((self.lower, self.least, 1), (self.upper, self.most, -1)):
            with np.errstate(invalid="ignore"):
                room = side * (record - bound)
            beyond = (side * (record - mean) > 0) & (room > 0) & (room < np.inf) & (sd > 0)
            if beyond.any():
                room = np.where(beyond, room, 1)
                bound = np.where(beyond, bound, 0)
                left = np.exp(np.where(beyond, side * (mean - record) / room, 0).clip(_SLOWEST))
                mean = np.where(beyond, bound + side * room * left, mean)
                sd = sd * left
        return mean, sd

    def after(self, y: np.ndarray) -> "Bounds":
        """Without whatever was inferred that the rows `y` contradict."""
        least = np.fmin.reduce(y, axis=0, initial=np.inf)
        most = np.fmax.reduce(y, axis=0, initial=-np.inf)
        inferred = self.inferred > 0
        lower = np.where(inferred & (least < self.lower), np.where(least >= 0, 0, -np.inf), self.lower)
        upper = np.where(inferred & (most > self.upper), np.inf, self.upper)
        whole = self.whole * ~((inferred & (least < 0)) | (y > np.floor(y)).any(axis=0))
        least = np.fmin(self.least, least)
        most = np.fmax(self.most, most)
        return Bounds(lower, upper, whole, self.inferred, least, most, self.returns)
