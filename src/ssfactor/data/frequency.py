"""Infer the calendar of an index, in spite of holidays and lost rows."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import entr

from ssfactor._utils.checks import warn
from ssfactor._utils.threads import recorded_warnings
from ssfactor.data.calendar import (
    DAY,
    ROLL,
    WEEKDAYS,
    YEAR,
    Calendar,
    check_month_edges,
    days_to_go,
    positions,
    zone_name,
)
from ssfactor.data.wall_clock import DAY_US, WEEK_US, wall_times, weekly_gaps, weekly_numbers

_SKIP = 1.5  # steps beyond which a period was skipped; the slack covers unequal months and clock changes
_LONGEST_HOLIDAY = 2.5 * DAY  # beyond the usual closure: Good Friday and Easter Monday
_WEEKEND = 3 * DAY  # from Friday to Monday
_WORKWEEK = "Mon Tue Wed Thu Fri"
_SATURDAY = 5
_RARE = 0.1  # a time with this share of the busiest one's rows, or less, is closed
_MOST_STRAY = 0.05  # the share of rows that may be off the set times, as special openings are
_MOST_DAYS = 4  # in a month; rows closer than that are weekly or daily


def infer_calendar(index: pd.Index) -> Calendar:
    """The calendar of a sorted index without duplicates."""
    if isinstance(index, pd.PeriodIndex):
        length = (index[0] + 1).start_time - index[0].start_time
        return Calendar("period", _step_of(index.freq, length.total_seconds()), index.freqstr)
    if isinstance(index, pd.DatetimeIndex):
        check_month_edges(index, "endog has")
        return replace(_infer_dated(index), tz=zone_name(index.tz), zone=index.tz)
    gaps = np.diff(index.to_numpy())
    if len(gaps) == 0 or (gaps == gaps[0]).all():
        return Calendar("integer", float(gaps[0]) if len(gaps) else 1.0)
    warn(
        "endog is indexed by unevenly spaced whole numbers, so each row is taken as one step. "
        "If they are dates, convert them with pd.to_datetime; if rows are missing, reindex."
    )
    return Calendar("integer", 1.0, strict=False)


def _infer_dated(index: pd.DatetimeIndex) -> Calendar:
    gaps = np.diff(positions(index)) if len(index) > 1 else np.array([DAY])
    typical = float(np.median(gaps))
    offset = index.freq or pd.DatetimeIndex(index.array.copy(), freq="infer").freq
    # pandas guesses business hours from the gaps alone, whatever the hours and the days.
    guessed = index.freq is None and isinstance(offset, pd.offsets.BusinessHour)
    if not guessed and (stated := _from_offset(offset, index, typical)):
        return stated
    even, holds_all = _even_grid(index, typical)
    patience = max(float(gaps.max()), 7 * DAY) + 3600
    days = _open_days(index, typical)
    if len(days) < 7:
        return _trading_days(days, patience)
    if not holds_all and (monthly := _set_days(index, typical)):
        return monthly
    if gaps.min() <= 6 * DAY:
        times = _set_times(index, gaps.sum() / even.step + 1 if holds_all else None)
        if len(np.unique(times % DAY_US)) > 1:
            return _opening_hours(times, index, patience)
        if 1 < len(times) < 7:
            return _trading_days(times // DAY_US, patience)
    if holds_all:
        return even
    steps = gaps / even.step
    if even.step > 6 * DAY and (np.abs(steps - steps.round()) < 0.3).all():
        return replace(even, strict=False, patience=_SKIP * even.step)
    warn(
        f"endog has irregular dates (typically {pd.Timedelta(seconds=even.step)} apart), so each row is "
        "taken as one step and the forecasts' dates are approximate. Resample it for a regular calendar."
    )
    return replace(even, strict=False)


def _from_offset(offset: Any, index: pd.DatetimeIndex, typical: float) -> Calendar | None:
    """The calendar of a pandas offset with its parameters, unless it has some that cannot be kept."""
    # Easter has no alias.
    if (
        offset is None
        or type(offset) in (pd.DateOffset, pd.offsets.Easter)
        or getattr(offset, "offset", None)
    ):
        return None
    calendar = Calendar("datetime", _step_of(offset, typical), offset.freqstr)
    if custom := getattr(offset, "calendar", None):
        days = np.flatnonzero(custom.weekmask)
        calendar = replace(calendar, weekmask=_weekmask(days), holidays=tuple(map(str, custom.holidays)))
        if isinstance(offset, pd.offsets.CustomBusinessDay) and offset.n == 1:
            return replace(
                calendar, step=DAY if len(days) > 1 else 7 * DAY, freq=None, times=_day_starts(days)
            )
    if isinstance(offset, pd.offsets.BusinessHour):
        hours = tuple(f"{start:%H:%M}-{end:%H:%M}" for start, end in zip(offset.start, offset.end))
        calendar = replace(calendar, hours=hours)
        # Holidays apart, the rows have set times if the offset comes back to the same ones each week.
        start = index[0].tz_localize(None)
        fortnight = replace(calendar, holidays=()).grid(start, start + pd.Timedelta(weeks=2))
        times = np.unique(wall_times(fortnight) % WEEK_US)
        if len(fortnight) > 2 * len(times):
            return replace(calendar, times=tuple(times.tolist()))
    if isinstance(offset, pd.offsets.SemiMonthBegin | pd.offsets.SemiMonthEnd):
        day = offset.day_of_month
        both = (1, day) if isinstance(offset, pd.offsets.SemiMonthBegin) else (day, 31)
        return replace(calendar, step=offset.n * YEAR / 24, days=both if offset.n == 1 else ())
    return calendar


def _even_grid(index: pd.DatetimeIndex, typical: float) -> tuple[Calendar, bool]:
    """The even calendar that holds the most dates, and whether it holds them all."""
    step = _nominal(typical)
    days = round(typical / DAY)
    if step <= DAY - 3601 or (step <= 27 * DAY and abs(step / DAY - days) >= 0.05):
        alias = pd.tseries.frequencies.to_offset(pd.Timedelta(seconds=step).round("us")).freqstr
        options = [Calendar("datetime", step, alias)]
    elif step <= 27 * DAY:
        options = [Calendar("datetime", step, f"{days}D")]
    elif not (np.diff(wall_times(index)) % (days * DAY_US)).any():
        options = [Calendar("datetime", days * DAY, f"{days}D")]  # four weeks are not a month
    else:
        months = round(12 * step / YEAR)
        options = [Calendar("datetime", step, f"{months}{anchor}") for anchor in ("MS", "ME", "BMS", "BME")]
        options.append(Calendar("datetime", step, months=months))
    # A grid that is mostly empty is not this data's calendar.
    if np.ptp(positions(index)) >= 2 * step * len(index):
        return options[0], False
    shares = [index.isin(calendar.grid(index[0], index[-1])).mean() for calendar in options]
    return options[int(np.argmax(shares))], max(shares) == 1


def _open_days(index: pd.Index, step: float) -> np.ndarray:
    """The days of the week that have rows, if the data is daily; otherwise all."""
    if abs(step - DAY) > 3600:
        return np.arange(7)
    return _usual(index.day_of_week.to_numpy())


def _usual(values: np.ndarray) -> np.ndarray:
    """The distinct values, less the rare ones."""
    distinct, counts = np.unique(values, return_counts=True)
    return distinct[counts > _RARE * counts.max()]


def _trading_days(days: np.ndarray, patience: float) -> Calendar:
    return Calendar(
        "datetime", DAY, weekmask=_weekmask(days), strict=False, patience=patience, times=_day_starts(days)
    )


def _weekmask(days: np.ndarray) -> str:
    return " ".join(np.array(WEEKDAYS)[days])


def _day_starts(days: np.ndarray) -> tuple[int, ...]:
    """Monday to Friday needs none: the day of the week is its place."""
    return () if _weekmask(days) == _WORKWEEK else tuple((days.astype(np.int64) * DAY_US).tolist())


def _set_days(index: pd.DatetimeIndex, typical: float) -> Calendar | None:
    """Two or more set days of each month, which weekends and holidays may move a little."""
    count = round(YEAR / 12 / typical)
    if not 2 <= count <= _MOST_DAYS or np.ptp(wall_times(index) % DAY_US):
        return None
    # Take in turn the day that holds most of the rows that are left, and the later of two that tie.
    left = days_to_go(index, range(31, 0, -1)) == 0
    days = []
    for _ in range(count):
        best = int(left.sum(axis=0).argmax())
        if left[:, best].sum() < 2:
            return None
        days.append(31 - best)
        left = left[~left[:, best]]
    days.sort()
    if 2 * len(left) >= len(index) or np.diff(days, append=days[0] + 30).min() <= 2 * ROLL.days:
        return None
    calendar = Calendar("datetime", YEAR / 12 / count, days=tuple(days))
    numbers = calendar.row_numbers(index)
    near = numbers > calendar.row_numbers(index - 2 * ROLL - pd.Timedelta(days=1))
    if not near.all() or not np.diff(numbers).all() or 2 * len(index) <= np.ptp(numbers) + 1:
        return None
    return replace(calendar, strict=False, patience=_SKIP * calendar.step) if len(left) else calendar


def _set_times(index: pd.DatetimeIndex, even_cells: float | None) -> np.ndarray:
    """The times of the week that describe the dates most briefly; none if an even grid does.

    `even_cells` counts the points of the even grid that holds all the dates, if one does.
    """
    wall = np.unique(wall_times(index))
    best = wall[:0]
    if np.median(np.unique(wall % DAY_US, return_counts=True)[1]) < 2:
        return best
    hours = _usual(wall % DAY_US)
    # One absence may be a holiday, unless it is at the weekend.
    untested = np.flatnonzero(_chances(wall, np.arange(_SATURDAY) * DAY_US, DAY_US) < 2)
    days = np.union1d(_usual(np.unique(wall // DAY_US) % 7), untested)
    daily = np.add.outer(days * DAY_US, hours).ravel()
    weekly = np.union1d(_usual(wall % WEEK_US), daily[_chances(wall, daily, 1) < 2])

    shortest = np.inf if even_cells is None else _absences(len(index), even_cells)
    # To tell the times is to tell where the day changes pace, and where the week departs from that day.
    paces = 1 + _changes(np.diff(hours, append=hours[0] + DAY_US))
    both = np.union1d(daily, weekly)
    for times in (daily, weekly):
        kept = wall[np.isin(wall % WEEK_US, times)]
        strays = len(wall) - len(kept)
        if strays > _MOST_STRAY * len(wall):
            continue
        cells = np.ptp(weekly_numbers(times, kept)) + 1
        departures = _changes(np.isin(both, times) != np.isin(both, daily))
        length = _absences(len(kept), cells) + (paces + departures + strays) * np.log(cells)
        if length < shortest and 2 * len(kept) > cells:
            best = times
            shortest = length
    return best


def _changes(cycle: np.ndarray) -> int:
    return int((cycle != np.roll(cycle, 1)).sum())


def _chances(wall: np.ndarray, times: np.ndarray, width: int) -> np.ndarray:
    """How often the sample passes each stretch of the week."""
    return (wall[-1] - times) // WEEK_US - (wall[0] - times - width) // WEEK_US


def _absences(present: float, cells: float) -> float:
    """The nats that it takes to say which cells have rows."""
    share = min(present / cells, 1.0)
    return cells * (entr(share) + entr(1 - share))


def _opening_hours(times: np.ndarray, index: pd.DatetimeIndex, patience: float) -> Calendar:
    """As with trading days, a day without rows is a holiday, and shows that more may come."""
    step = float(np.quantile(weekly_gaps(times), 0.5, method="lower"))
    calendar = Calendar("datetime", step, times=tuple(times.tolist()))
    grid = calendar.grid(index[0], index[-1])
    open_days = np.unique(wall_times(index) // DAY_US)
    if np.isin(wall_times(grid) // DAY_US, open_days).all() and index.isin(grid).all():
        return calendar
    calendar = replace(calendar, strict=False, patience=patience)
    shut = grid.difference(calendar.complete(index, "endog"))
    if np.isin(open_days, wall_times(shut) // DAY_US).mean() > 0.5:
        warn(
            "endog's opening hours move, so the forecasts' dates cover all of them. If the times are in UTC, "
            "convert them to local time with tz_convert."
        )
    return calendar


def skipped_before(index: pd.Index) -> np.ndarray:
    """Whether a period is absent just before each row of a sorted index of dates or whole numbers."""
    if isinstance(index, pd.DatetimeIndex) and index.freq is not None:
        return np.zeros(len(index), dtype=bool)
    gaps = np.diff(positions(index))
    step = np.quantile(gaps, 0.5, method="lower")
    skipped = np.diff(index.asi8) > index.freq.n if isinstance(index, pd.PeriodIndex) else gaps > _SKIP * step
    if skipped.any() and index.dtype.kind not in "iu":
        # A sample within one week lacks some days without their being closed.
        spans_weekend = gaps.sum() > (6 - index[0].day_of_week) * DAY
        if spans_weekend and not np.isin([5, 6], _open_days(index, step)).all():
            skipped = gaps > _WEEKEND + _LONGEST_HOLIDAY
    if skipped.any() and isinstance(index, pd.DatetimeIndex):
        with recorded_warnings():  # they are about forecasts
            calendar = _infer_dated(index)
        if calendar.days or calendar.rows_in("day") > 1:
            skipped = np.diff(calendar.complete(index, "frame").get_indexer(index)) > 1
        elif calendar.times and gaps.sum() >= 2 * 7 * DAY:
            skipped = gaps > weekly_gaps(calendar.times_of_week).max() + _LONGEST_HOLIDAY
    return np.append(False, skipped)


def _step_of(offset: Any, seconds: float) -> float:
    """Weeks and days keep their length, however near a month they come."""
    if isinstance(offset, pd.offsets.Week | pd.offsets.Day) and seconds > 27 * DAY:
        return round(seconds / DAY) * DAY
    return _nominal(seconds)


def _nominal(seconds: float) -> float:
    """Months differ in length: give them all the average."""
    return round(12 * seconds / YEAR) * YEAR / 12 if seconds > 28 * DAY - 3601 else seconds
