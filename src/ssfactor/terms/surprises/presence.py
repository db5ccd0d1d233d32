"""How long each series has had values, and how long it has been without."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ssfactor.data.calendar import DAY, Calendar

# A series is silent after a gap of so many rows, so much time, and so many times its longest earlier gap.
SILENT_ROWS = 8
SILENT_TIME = 28 * DAY
SILENT_RATIO = 1.5


@dataclass(frozen=True, eq=False)
class Presence:
    """In rows that have a value of some series. The first two are NaN before a series' first value."""

    age: Annotated[np.ndarray, "series"]  # since its first value
    gap: Annotated[np.ndarray, "series"]  # since its last
    longest: Annotated[np.ndarray, "series"]  # of the gaps that have ended

    @classmethod
    def initial(cls, p: int) -> "Presence":
        return cls(np.full(p, np.nan), np.full(p, np.nan), np.zeros(p))

    def after(self, y: np.ndarray) -> "Presence":
        age = self.age
        gap = self.gap
        longest = self.longest
        seen = ~np.isnan(y)
        seen = seen[seen.any(axis=1)]
        # Rows that are like the one before pass at once.
        starts = np.flatnonzero(np.diff(seen, axis=0, prepend=False).any(axis=1))
        for row, count in zip(seen[starts], np.diff(starts, append=len(seen))):
            age = np.fmax(age + count, np.where(row, count - 1, np.nan))
            longest = np.fmax(longest, gap * row)
            gap = np.where(row, 0, gap + count)
        return Presence(age, gap, longest)

    def silent(self, calendar: Calendar) -> np.ndarray:
        """The series that have been without a value for long."""
        rows = SILENT_ROWS if calendar.kind == "integer" else max(SILENT_ROWS, SILENT_TIME / calendar.step)
        return self.gap >= np.maximum(rows, SILENT_RATIO * (self.longest + 1))
