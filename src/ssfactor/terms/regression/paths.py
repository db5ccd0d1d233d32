"""What to expect of a regressor where its value is not known: in a gap, or in the future."""

from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd

from ssfactor.data.calendar import Calendar
from ssfactor.data.calendar_columns import calendar_columns


class Outlook(NamedTuple):
    """Each cell of z as two values with its mean and variance. They are equal if it is known."""

    low: np.ndarray
    high: np.ndarray
    chance: np.ndarray  # of the higher

    @property
    def mean(self) -> np.ndarray:
        return self.low + self.chance * (self.high - self.low)


@dataclass(frozen=True, eq=False)
class RegressorPaths:
    """Each column of z is a seasonal pattern plus an AR(1)."""

    seasons: tuple[str, ...]  # see `calendar_columns`
    pattern: Annotated[np.ndarray, "terms, z_columns"]
    persistence: Annotated[np.ndarray, "z_columns"]
    spread: Annotated[np.ndarray, "z_columns"]  # the standard deviation about the pattern
    # The value of most rows, as of a flag that is off; NaN if there is none.
    usual: Annotated[np.ndarray, "z_columns"]
    ends: Annotated[np.ndarray, "2, z_columns"]  # the least and the greatest value in training

    def _moments(
        self, z: np.ndarray, calendar: Calendar, index: pd.Index, columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of each cell in these columns, given the last value seen; and that value."""
        z, rows = z[:, columns], np.arange(len(z))[:, None]
        terms = np.hstack([calendar_columns(name, calendar, index) for name in self.seasons])
        pattern = terms @ self.pattern[:, columns]
        last = np.maximum.accumulate(np.where(z == z, rows, -1))
        seen, before = (np.take_along_axis(x, np.maximum(last, 0), axis=0) for x in (z, pattern))
        kept = np.where(last < 0, 0, self.persistence[columns] ** (rows - last))
        return (
            pattern + kept * np.nan_to_num(seen - before),
            self.spread[columns] * np.sqrt(1 - kept**2),
            seen,
        )

    def filled(self, z: np.ndarray, calendar: Calendar, index: pd.Index) -> np.ndarray:
        """From earlier rows alone. A flag or a level is not blended: it takes the likeliest value."""
        z, columns = z.copy(), np.flatnonzero(np.isnan(z).any(axis=0))
        for part in np.array_split(columns, len(columns) * len(z) // 2**20 + 1):
            mean, _, seen = self._moments(z, calendar, index, part)
            options = np.array(np.broadcast_arrays(self.usual[part], seen, *self.ends[:, part]))
            nearest = np.take_along_axis(
                options, np.nan_to_num(abs(options - mean), nan=np.inf).argmin(0)[None], 0
            )
            expected = np.where(np.isnan(self.usual[part]), mean, nearest[0])
            z[:, part] = np.where(np.isnan(z[:, part]), expected, z[:, part])
        return z

    def outlook(self, z: np.ndarray, calendar: Calendar, index: pd.Index) -> Outlook:
        """Of the rows after the first, which is the last that is known."""
        columns = np.flatnonzero(np.isnan(z).any(axis=0))
        out = Outlook(z.copy(), z.copy(), np.zeros(z.shape))
        mean, sd, _ = self._moments(z, calendar, index, columns)
        (least, most) = self.ends[:, columns]
        stepped = ~np.isnan(self.usual[columns])
        mean = np.where(stepped, mean.clip(least, most), mean)
        # A flag is off or on. Any other value that mostly stands still is treated as one.
        low = np.where(stepped, least, mean - sd)
        high = np.where(stepped, most, mean + sd)
        low, high = (np.where(sd > 0, x, mean) for x in (low, high))
        unknown = np.isnan(z[:, columns])
        for array, values in zip(out, (low, high, (mean - low) / np.maximum(high - low, 1e-300))):
            array[:, columns] = np.where(unknown, values, array[:, columns])
        return Outlook(*(x[1:] for x in out))
