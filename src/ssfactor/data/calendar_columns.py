"""Columns that the dates decide, for effects that depend on the hour, the weekday or the time of year."""

import numpy as np
import pandas as pd

from ssfactor.data.calendar import WEEKDAYS, Calendar, clock_seconds
from ssfactor.data.holidays import day_spans
from ssfactor.data.seasons import LENGTHS

PAY_DATES = (0, 1, 5, 10, 15, 20, 25)  # of each month; 0 is the last of the one before


def calendar_columns(name: str, calendar: Calendar, index: pd.Index) -> np.ndarray:
    """rows x columns. A name with "*" gives every product of its parts. Saved models hold the names."""
    out = np.ones((len(index), 1))
    for part in filter(None, name.split("*")):
        out = (out[:, :, None] * _columns(part, calendar, index)[:, None]).reshape(len(index), -1)
    return out


def _columns(name: str, calendar: Calendar, index: pd.Index) -> np.ndarray:
    if name == "weekday":
        return np.eye(7)[index.day_of_week] - 1 / 7
    if name == "trading days":
        first, stop = np.array(day_spans(calendar, index), "M8[D]")
        counts = np.column_stack([np.busday_count(first, stop, day) for day in WEEKDAYS])
        return counts - counts.mean(axis=1, keepdims=True)
    if name == "leap day":
        first, stop = day_spans(calendar, index)
        starts = pd.DatetimeIndex(first.astype("M8[D]"))
        leap = starts.is_leap_year
        february_end = first - starts.day_of_year.to_numpy() + 59 + leap
        return (((first <= february_end) & (february_end < stop)) * (leap - 0.25))[:, None]
    if name == "weekend":
        return (index.day_of_week.to_numpy()[:, None] >= 5) - 2 / 7
    if name == "pay days":
        return _pay_days(day_spans(calendar, index)[0].astype("M8[D]"))
    if name == "weeks":  # a tent for each week of the year
        week = _turns("year", index) * 52
        away = np.abs((week - np.arange(52) + 26) % 52 - 26)
        return np.maximum(1 - away, 0)
    cycle, harmonics = name.split(":")  # such as "day:3"
    angles = 2 * np.pi * _turns(cycle, index) * np.arange(1, int(harmonics) + 1)
    return np.hstack([np.cos(angles), np.sin(angles)])


def _pay_days(days: np.ndarray) -> np.ndarray:
    """Flags for each of PAY_DATES, moved off a weekend to the Friday before, and then to the Monday after."""
    months = days.astype("M8[M]")[:, None, None] + np.array([-1, 0, 1], "m8[M]")[:, None]
    dates = months.astype("M8[D]") + (np.array(PAY_DATES) - 1).astype("m8[D]")
    moved = np.dstack([np.busday_offset(dates, 0, roll) for roll in ("backward", "forward")])
    return 1.0 * (moved == days[:, None, None]).any(axis=1)


def _turns(cycle: str, index: pd.Index) -> np.ndarray:
    """A column: the share of the cycle that has passed, by the clock."""
    return clock_seconds(index)[:, None] % LENGTHS[cycle] / LENGTHS[cycle]
