"""Dates that follow the local clock, in zones whose clocks skip or repeat an hour."""

from typing import Any

import numpy as np
import pandas as pd

# Times are whole microseconds, which compare exactly.
HOUR_US = 3_600_000_000
DAY_US = 24 * HOUR_US
WEEK_US = 7 * DAY_US
_MONDAY = np.datetime64("1970-01-05", "us")


def wall_times(index: pd.Index) -> np.ndarray:
    """Microseconds since a Monday began, by the local clock."""
    return (index.tz_localize(None).to_numpy("datetime64[us]") - _MONDAY).astype(np.int64)


def localized(times: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    """A time that the clocks skip moves to the first that exists, and one that they repeat is the first."""
    return times.tz_localize(zone, ambiguous=np.ones(len(times), dtype=bool), nonexistent="shift_forward")


def date_range(
    first: pd.Timestamp,
    last: pd.Timestamp | None,
    offset: Any,
    other: pd.Timestamp,
    periods: int | None = None,
) -> pd.DatetimeIndex:
    """Like `pd.date_range`, which fails at a time that the clocks skip or repeat.

    `other` is another row, which shows the usual time of day.
    """
    zone = first.tz
    if zone is None or (isinstance(offset, pd.offsets.Tick) and not isinstance(offset, pd.offsets.Day)):
        return pd.date_range(first, last, periods, offset, unit=first.unit)
    end = last and last.tz_convert(zone).tz_localize(None)
    times = pd.date_range(_intended_time(first, other), end, periods, offset, unit=first.unit)
    if len(times) and not times.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").hasnans:
        # Unlike tz_localize, this keeps the frequency.
        return pd.date_range(times[0], periods=len(times), freq=offset, tz=zone, unit=first.unit)
    return localized(times, zone).unique()


def _intended_time(label: pd.Timestamp, other: pd.Timestamp) -> pd.Timestamp:
    """The inverse of `localized`: 01:00 may stand for a midnight that was skipped.

    It stands for the time of day of an `other` row, or else for midnight, if that leads to it.
    """
    wall = label.tz_localize(None)
    like = other.tz_localize(None)
    midnight = wall.normalize()
    usual = midnight if other == label else midnight + (like - like.normalize())
    times = pd.DatetimeIndex([usual, midnight]).as_unit(label.unit)
    return next(iter(times[localized(times, label.tz) == label]), wall)


def weekly_gaps(times: np.ndarray) -> np.ndarray:
    """Seconds from each of a week's set `times` to the next."""
    return np.diff(times, append=times[0] + WEEK_US) / 1e6


def weekly_numbers(times: np.ndarray, wall: np.ndarray) -> np.ndarray:
    """A running count of rows at set `times` of each week. A time between two counts as the earlier."""
    return wall // WEEK_US * len(times) + np.searchsorted(times, wall % WEEK_US, "right") - 1


def weekly_range(first: pd.Timestamp, last: pd.Timestamp, times: np.ndarray, *, hourly: bool) -> pd.Index:
    """The rows at set `times` of each week.

    Rows that are `hourly` or finer run through a repeated hour twice, and skip a lost one. Others come once.
    """
    ends = wall_times(pd.DatetimeIndex([first.tz_localize(None), last.tz_localize(None)]))
    start, stop = weekly_numbers(times, ends + np.array([-HOUR_US, HOUR_US]))
    weeks, places = np.divmod(np.arange(start, stop + 1), len(times))
    wall = pd.DatetimeIndex(_MONDAY + (weeks * WEEK_US + times[places]).astype("m8[us]")).as_unit(first.unit)
    rows = localized(wall, first.tz)
    if hourly:
        second_time = wall.tz_localize(first.tz, np.zeros(len(wall), dtype=bool), "NaT")
        rows = rows[second_time.notna()].union(second_time.dropna())
    return rows[(rows >= first) & (rows <= last)]
