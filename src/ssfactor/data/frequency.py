"""Infer the calendar of an index."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import entr

from ssfactor._utils.checks import warn
from ssfactor.data.calendar import DAY, WEEKDAYS, YEAR, Calendar, check_month_edges, positions, zone_name
from ssfactor.data.timetable import DAY_US, ROLL, WEEK_US, Timetable, wall_times

_SKIP = 1.5  # steps beyond which a period was skipped; the slack covers unequal months and clock changes
_LONGEST_HOLIDAY = 2.5 * DAY  # beyond the usual closure: Good Friday and Easter Monday
_WEEKEND = 3 * DAY  # from Friday to Monday
_WORKWEEK = "Mon Tue Wed Thu Fri"
_offsets = pd.offsets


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
    guessed = index.freq is None and isinstance(offset, _offsets.BusinessHour)
    if not guessed and (stated := _from_offset(offset, index, typical)):
        return stated
    best, whole = _even_grid(index, typical)
    if found := _recurring(index, best if whole else None):
        if found.times and not (found.strict or found.weekmask):
            _warn_of_moving_hours(found, index)
        return found
    if whole:
        return best
    step = best.step
    nearly = step > 6 * DAY and bool((np.abs(gaps / step - np.round(gaps / step)) < 0.3).all())
    if not nearly:
        warn(
            f"endog has irregular dates (typically {pd.Timedelta(seconds=step)} apart), so each row is "
            "taken as one step and the forecasts' dates are approximate. Resample it for a regular calendar."
        )
    return replace(best, strict=False, patience=_SKIP * step if nearly else None)


def _from_offset(offset: Any, index: pd.DatetimeIndex, typical: float) -> Calendar | None:
    """The calendar of a pandas offset with its parameters, unless it has some that cannot be kept."""
    if offset is None or type(offset) is pd.DateOffset or getattr(offset, "offset", None):
        return None
    calendar = Calendar("datetime", _step_of(offset, typical), offset.freqstr)
    days = np.arange(5)
    if (custom := getattr(offset, "calendar", None)) is not None:
        days = np.flatnonzero(custom.weekmask)
        calendar = replace(calendar, weekmask=_weekmask(days), holidays=tuple(map(str, custom.holidays)))
    if isinstance(offset, _offsets.BusinessHour):
        hours = tuple(f"{start:%H:%M}-{end:%H:%M}" for start, end in zip(offset.start, offset.end))
        calendar = replace(calendar, hours=hours)
        # Holidays apart, the rows keep to a timetable if the offset comes back to the same times each week.
        free = replace(calendar, holidays=()).offset
        wall = wall_times(
            pd.date_range(start := index[0].tz_localize(None), start + pd.Timedelta(weeks=2), freq=free)
        )
        times = np.unique(wall % WEEK_US)
        if len(wall) > 2 * len(times):
            calendar = replace(calendar, times=tuple(times.tolist()))
    elif isinstance(offset, _offsets.CustomBusinessDay) and offset.n == 1:
        step = DAY if len(days) > 1 else 7 * DAY
        calendar = replace(calendar, step=step, freq=None, times=_day_starts(days))
    elif isinstance(offset, _offsets.SemiMonthBegin | _offsets.SemiMonthEnd):
        edge = 1 if isinstance(offset, _offsets.SemiMonthBegin) else 31
        both = tuple(sorted((edge, offset.day_of_month))) if offset.n == 1 else ()
        calendar = replace(calendar, step=offset.n * YEAR / 24, days=both)
    try:
        return calendar if calendar.offset is not None else None
    except ValueError:  # such as Easter, which has no alias
        return None


def _even_grid(index: pd.DatetimeIndex, typical: float) -> tuple[Calendar, bool]:
    """The even calendar that holds the most dates, and whether it holds them all."""
    step = _nominal(typical)
    days = round(typical / DAY)
    months = round(12 * step / YEAR) if step > 27 * DAY else 0
    if months:
        options = [Calendar("datetime", step, f"{months}{a}") for a in ("MS", "ME", "BMS", "BME")]
        options.append(Calendar("datetime", step, months=months))
    elif step > DAY - 3601 and abs(step / DAY - days) < 0.05:
        options = [Calendar("datetime", step, f"{days}D")]
    else:
        alias = pd.tseries.frequencies.to_offset(pd.Timedelta(seconds=step).round("us")).freqstr
        options = [Calendar("datetime", step, alias)]
    if months and not (np.diff(wall_times(index)) % (days * DAY_US)).any():
        options = [Calendar("datetime", days * DAY, f"{days}D")]  # four weeks are not a month
    # A grid that is mostly empty is not this data's calendar.
    dense = np.ptp(positions(index[[0, -1]])) < 2 * step * len(index)
    shares = [index.isin(c.grid(index[0], index[-1])).mean() if dense else 0.0 for c in options]
    return options[int(np.argmax(shares))], max(shares) == 1


def _recurring(index: pd.DatetimeIndex, even: Calendar | None) -> Calendar | None:
    """Trading days, opening hours or days of the month, if they explain the dates better than `even`."""
    gaps = np.diff(positions(index))
    typical = float(np.median(gaps))
    patience = max(float(gaps.max()), 7 * DAY) + 3600
    days = np.flatnonzero(_open_days(index, typical))
    if len(days) == 7:
        if even is None and (monthly := monthly_timetable(index)):
            step = YEAR / 12 / len(monthly.days)
            calendar = Calendar("datetime", step, days=tuple(monthly.days.tolist()))
            exact = index.isin(calendar.grid(index[0], index[-1])).all()
            return calendar if exact else replace(calendar, strict=False, patience=_SKIP * step)
        cells = None if even is None else gaps.sum() / even.step + 1
        if gaps.min() > 6 * DAY or (weekly := weekly_timetable(index, cells)) is None:
            return None
        if len(weekly.hours) > 1:
            return _opening_hours(weekly, index, patience)
        days = weekly.times // DAY_US
        if len(days) in (1, 7):
            return None
    return Calendar(
        "datetime", DAY, weekmask=_weekmask(days), strict=False, patience=patience, times=_day_starts(days)
    )


def _opening_hours(timetable: Timetable, index: pd.DatetimeIndex, patience: float) -> Calendar:
    """As with trading days, a day without rows is a holiday, and shows that more may come."""
    step = float(np.quantile(timetable.gaps, 0.5, method="lower"))
    calendar = Calendar("datetime", step, times=tuple(timetable.times.tolist()))
    grid = calendar.grid(index[0], index[-1])
    every_day = np.isin(wall_times(grid) // DAY_US, wall_times(index) // DAY_US).all()
    return (
        calendar
        if every_day and index.isin(grid).all()
        else replace(calendar, strict=False, patience=patience)
    )


def _warn_of_moving_hours(calendar: Calendar, index: pd.DatetimeIndex) -> None:
    grid = calendar.complete(index, "endog")
    usual = calendar.grid(index[0], index[-1])
    days = np.unique(wall_times(index) // DAY_US)
    if np.isin(days, wall_times(usual[~usual.isin(grid)]) // DAY_US).mean() > 0.5:
        warn(
            "endog's opening hours move, so the forecasts' dates cover all of them. If the times are in UTC, "
            "convert them to local time with tz_convert."
        )


def _open_days(index: pd.Index, step: float) -> np.ndarray:
    """Which days of the week have rows, if the data is daily."""
    if abs(step - DAY) > 3600:
        return np.ones(7, dtype=bool)
    weekdays = np.bincount(index.day_of_week, minlength=7)
    return weekdays > RARE * weekdays.max()


def _weekmask(days: np.ndarray) -> str:
    return " ".join(np.array(WEEKDAYS)[days])


def _day_starts(days: np.ndarray) -> tuple[int, ...]:
    """Monday to Friday needs none: the day of the week is its place."""
    return () if _weekmask(days) == _WORKWEEK else tuple((days * DAY_US).tolist())


def skipped_before(index: pd.Index) -> np.ndarray:
    """Whether a period is absent just before each row of a sorted index of dates or whole numbers."""
    if isinstance(index, pd.DatetimeIndex) and index.freq is not None:
        return np.zeros(len(index), dtype=bool)
    gaps = np.diff(positions(index))
    step = float(np.quantile(gaps, 0.5, method="lower"))
    skipped = np.diff(index.asi8) > index.freq.n if isinstance(index, pd.PeriodIndex) else gaps > _SKIP * step
    if index.dtype.kind in "iu" or not skipped.any():
        return np.append(False, skipped)
    found = None
    # A sample within one week lacks some days without their being closed.
    spans_weekend = gaps.sum() > (6 - index[0].day_of_week) * DAY
    if spans_weekend and not _open_days(index, step)[5:].all():
        skipped = gaps > _WEEKEND + _LONGEST_HOLIDAY
    if isinstance(index, pd.DatetimeIndex):
        even, whole = _even_grid(index, step)
        found = _recurring(index, even if whole else None)
    if found is not None and found.timetable is not None:
        if not found.weekmask:
            skipped = np.diff(found.complete(index, "frame").get_indexer(index)) > 1
        elif gaps.sum() >= 2 * 7 * DAY:
            skipped = gaps > found.timetable.gaps.max() + _LONGEST_HOLIDAY
    return np.append(False, skipped)


def _step_of(offset: Any, seconds: float) -> float:
    """Weeks and days keep their length, however near a month they come."""
    if isinstance(offset, _offsets.Week | _offsets.Day) and seconds > 27 * DAY:
        return round(seconds / DAY) * DAY
    return _nominal(seconds)


def _nominal(seconds: float) -> float:
    """Months differ in length: give them all the average."""
    return round(12 * seconds / YEAR) * YEAR / 12 if seconds > 28 * DAY - 3601 else seconds


RARE = 0.1  # a time with this share of the busiest one's rows, or less, is closed
_SATURDAY = 5
_MOST_STRAY = 0.05  # the share of rows that may be off a timetable, as special openings are
_MOST_DAYS = 4  # in a month; rows closer than that are weekly or daily


def weekly_timetable(index: pd.DatetimeIndex, even_cells: float | None) -> Timetable | None:
    """The week's pattern that describes the dates most briefly, unless an even grid does.

    `even_cells` counts the points of the even grid that holds all the dates, if one does.
    """
    wall = np.unique(wall_times(index))
    hours, counts = np.unique(wall % DAY_US, return_counts=True)
    if np.median(counts) < 2:
        return None
    hours = hours[counts > RARE * counts.max()]
    days = np.unique(wall // DAY_US)
    seen = np.bincount(days % 7, minlength=7)
    chances = _chances(wall, np.arange(7) * DAY_US, DAY_US)
    # One absence may be a holiday, unless it is at the weekend.
    is_open = (seen > RARE * seen.max()) | ((chances < 2) & (np.arange(7) < _SATURDAY))
    daily = np.add.outer(np.flatnonzero(is_open) * DAY_US, hours).ravel()
    times, counts = np.unique(wall % WEEK_US, return_counts=True)
    weekly = np.union1d(times[counts > RARE * counts.max()], daily[_chances(wall, daily, 1) < 2])

    best = None
    shortest = np.inf if even_cells is None else _absences(len(index), even_cells)
    # To tell a timetable is to tell where its day changes pace, and where its week departs from that day.
    paces = 1 + _changes(np.diff(hours, append=hours[0] + DAY_US))
    both = np.union1d(daily, weekly)
    for times in (daily, weekly):
        timetable = Timetable.of(times)
        on = np.isin(wall % WEEK_US, timetable.times)
        if on.mean() < 1 - _MOST_STRAY:
            continue
        cells = int(np.ptp(timetable.numbers(wall[on]))) + 1
        departures = _changes(np.isin(both, times) != np.isin(both, daily))
        length = _absences(on.sum(), cells) + (paces + departures + (~on).sum()) * np.log(cells)
        if length < shortest and 2 * on.sum() > cells:
            best = timetable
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
    return float(cells * (entr(share) + entr(1 - share)))


def monthly_timetable(index: pd.DatetimeIndex) -> Timetable | None:
    """Two or more set days of each month, which weekends and holidays may move a little."""
    wall = wall_times(index)
    count = round(365.25 / 12 / max(np.median(np.diff(wall)) / DAY_US, 1))
    if not 2 <= count <= _MOST_DAYS or np.ptp(wall % DAY_US):
        return None
    # A month's last day also stands for any later one that it lacks.
    day = index.day.to_numpy()[:, None]
    last = index.is_month_end[:, None]
    every = np.arange(31, 0, -1)
    fits = (day == every) | (last & (day < every))
    days = []
    for _ in range(count):
        days.append(int(every[best := fits.sum(axis=0).argmax()]))
        if fits[:, best].sum() < 2:
            return None
        fits = fits[~fits[:, best]]
    if 2 * len(fits) >= len(index) or np.diff(sorted(days), append=min(days) + 30).min() <= 2 * ROLL:
        return None
    timetable = Timetable.of(days=tuple(sorted(days)))
    numbers = timetable.numbers(wall)
    margin = pd.Timedelta(days=ROLL)
    grid = wall_times(timetable.between(index[0] - margin, index[-1] + margin))
    off = np.abs(grid[np.minimum(np.searchsorted(timetable.numbers(grid), numbers), len(grid) - 1)] - wall)
    kept = off.max() <= ROLL * DAY_US and (np.diff(numbers) > 0).all() and 2 * len(index) > len(grid)
    return timetable if kept else None
