"""Find the timetable that dates keep to, in spite of holidays and lost rows."""

import numpy as np
import pandas as pd
from scipy.special import entr

from ssfactor.data.timetable import DAY_US, ROLL, WEEK_US, Timetable, wall_times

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
