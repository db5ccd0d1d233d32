"""Dates that follow the local clock, in zones whose clocks skip or repeat an hour."""

from typing import Any

import numpy as np
import pandas as pd


def localized(times: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    """A time that the clocks skip moves to the first that exists, and one that they repeat is the first."""
    return times.tz_localize(zone, ambiguous=np.ones(len(times), dtype=bool), nonexistent="shift_forward")


def intended_time(label: pd.Timestamp, other: pd.Timestamp) -> pd.Timestamp:
    """The inverse of `localized`: 01:00 may stand for a midnight that was skipped.

    It stands for the time of day of an `other` row, or else for midnight, if that leads to it.
    """
    wall = label.tz_localize(None)
    like = other.tz_localize(None)
    midnight = wall.normalize()
    usual = midnight if other == label else midnight + (like - like.normalize())
    times = pd.DatetimeIndex([usual, midnight]).as_unit(label.unit)
    return next(iter(times[localized(times, label.tz) == label]), wall)


def date_range(first: pd.Timestamp, offset: Any, other: pd.Timestamp, **extent: Any) -> pd.DatetimeIndex:
    """Like `pd.date_range`, which fails at a time that the clocks skip or repeat.

    `other` is another row, as in `intended_time`.
    """
    if first.tz is None or (isinstance(offset, pd.offsets.Tick) and not isinstance(offset, pd.offsets.Day)):
        return pd.date_range(first, freq=offset, unit=first.unit, **extent)
    ends = {
        name: x.tz_convert(first.tz).tz_localize(None) if name == "end" else x for name, x in extent.items()
    }
    times = pd.date_range(intended_time(first, other), freq=offset, unit=first.unit, **ends)
    if len(times) and not times.tz_localize(first.tz, ambiguous="NaT", nonexistent="NaT").hasnans:
        return pd.date_range(times[0], periods=len(times), freq=offset, tz=first.tz, unit=first.unit)
    return localized(times, first.tz).unique()
