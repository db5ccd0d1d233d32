"""Rows that recur by the local clock: at set times of each week, or on set days of each month."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

# Times are whole microseconds, which compare exactly.
DAY_US = 86_400_000_000
WEEK_US = 7 * DAY_US
_HOUR_US = DAY_US // 24
_MONDAY = np.datetime64("1970-01-05", "us")
_MICROSECOND = np.timedelta64(1, "us")
_DAY = np.timedelta64(1, "D")
ROLL = 3  # days by which a weekend and a holiday can move a day of the month


def wall_times(index: pd.Index) -> np.ndarray:
    """Microseconds since a Monday began, by the local clock."""
    return (index.tz_localize(None).to_numpy().astype("datetime64[us]") - _MONDAY).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Timetable:
    """It has one of `times` and `days`."""

    times: np.ndarray  # of each week's rows, from Monday at midnight
    days: np.ndarray  # of each month's rows; one beyond a month's end is its last

    def __post_init__(self) -> None:
        for values, low, high in ((self.times, 0, WEEK_US), (self.days, 1, 32)):
            if (np.diff(values) <= 0).any() or (values < low).any() or (values >= high).any():
                raise ValueError("the calendar's times are out of order or out of range")

    @classmethod
    def of(cls, times: tuple[int, ...] | np.ndarray = (), days: tuple[int, ...] = ()) -> "Timetable":
        return cls(np.array(times, dtype=np.int64), np.array(days, dtype=np.int64))

    @cached_property
    def hours(self) -> np.ndarray:
        """The times of day at which any day has a row."""
        return np.unique(self.times % DAY_US)

    @cached_property
    def gaps(self) -> np.ndarray:
        """Seconds from each of a week's rows to the next."""
        return np.diff(self.times, append=self.times[0] + WEEK_US) / 1e6

    @cached_property
    def like_days(self) -> int:
        """How often a week runs through `hours`, or 0 if its days differ."""
        count, rest = divmod(len(self.times), len(self.hours))
        return (
            count
            if not rest and (np.diff((self.times % DAY_US).reshape(count, -1), axis=0) == 0).all()
            else 0
        )

    def rows_in(self, cycle: str) -> int:
        """The places in a cycle, or 0 if the timetable does not divide it."""
        if len(self.days):
            return len(self.days) * {"month": 1, "year": 12}.get(cycle, 0)
        return {"day": len(self.hours), "week": len(self.times)}.get(cycle, 0)

    def places(self, cycle: str, index: pd.Index) -> np.ndarray:
        """Each row's place in a cycle. A row off the timetable takes the place before it."""
        if cycle == "day":
            return (np.searchsorted(self.hours, wall_times(index) % DAY_US, "right") - 1) % len(self.hours)
        return self.numbers(wall_times(index)) % self.rows_in(cycle)

    def numbers(self, wall: np.ndarray) -> np.ndarray:
        """The running number of the timetable's row that each time stands for."""
        if len(self.times):
            return (
                wall // WEEK_US * len(self.times) + np.searchsorted(self.times, wall % WEEK_US, "right") - 1
            )
        day = (_MONDAY + wall * _MICROSECOND).astype("datetime64[D]") + ROLL * _DAY
        month = day.astype("datetime64[M]").astype(np.int64)
        passed = (self._dates(month[:, None], self.days) <= day[:, None]).sum(axis=1)
        return month * len(self.days) + passed - 1

    def following(self, last: pd.Timestamp, n: int) -> pd.DatetimeIndex:
        spare = 2
        while True:  # a change of the clocks takes some rows away
            start = self.numbers(wall_times(pd.DatetimeIndex([last])) - _HOUR_US)[0]
            grid = self._rows(np.arange(start, start + n + spare), last)
            if len(grid := grid[grid > last]) >= n:
                return grid[:n]
            spare *= 8

    def between(self, first: pd.Timestamp, last: pd.Timestamp) -> pd.DatetimeIndex:
        ends = np.concatenate([wall_times(pd.DatetimeIndex([end])) for end in (first, last)])
        start, stop = self.numbers(ends + np.array([-_HOUR_US, _HOUR_US]))
        grid = self._rows(np.arange(start, stop + 1), first)
        return grid[(grid >= first) & (grid <= last)]

    def _rows(self, numbers: np.ndarray, like: pd.Timestamp) -> pd.DatetimeIndex:
        if len(self.times):
            weeks, places = np.divmod(numbers, len(self.times))
            wall = _MONDAY + (weeks * WEEK_US + self.times[places]) * _MICROSECOND
        else:
            months, places = np.divmod(numbers, len(self.days))
            time = wall_times(pd.DatetimeIndex([like])) % DAY_US
            wall = self._dates(months, self.days[places]).astype("datetime64[us]") + time * _MICROSECOND
        naive = pd.DatetimeIndex(wall).as_unit(like.unit)
        if like.tz is None:
            return naive
        # Hourly and finer rows run through a repeated hour twice, and skip a lost one. Others come once.
        fine = len(self.times) and self.gaps.min() <= 3600
        early, late = (
            naive.tz_localize(
                like.tz, np.full(len(naive), summer), "NaT" if fine else "shift_forward"
            ).dropna()
            for summer in (True, False)
        )
        return early.union(late) if fine else early

    @staticmethod
    def _dates(months: np.ndarray, days: np.ndarray) -> np.ndarray:
        first, after = ((months + k).astype("datetime64[M]").astype("datetime64[D]") for k in (0, 1))
        return np.minimum(first + (days - 1) * _DAY, after - _DAY)
