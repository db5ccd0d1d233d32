"""A date's phase: where it lies in a cycle such as the week. Sine terms and slots are both made from it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ssfactor.data.calendar import DAY, YEAR, Calendar, clock_seconds

# In seconds. A cycle of any other name counts rows.
LENGTHS = {"minute": 60.0, "hour": 3600.0, "day": DAY, "week": 7 * DAY, "month": YEAR / 12, "year": YEAR}
_MONTH_STARTS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])


class Phase(NamedTuple):
    """Each row's place in a cycle."""

    place: np.ndarray  # of each row, from zero to below `length`
    length: float
    numbered: bool  # whether places are whole, like the months of a year, and not a running time


def phase(
    name: str, period: float, calendar: Calendar, index: pd.Index, first_row: int, *, by_date: bool
) -> Phase:
    """For a cycle of `period` rows. `index` starts at row `first_row` of the training sample.

    Smooth terms need even steps. A sharp pattern goes `by_date`, so that the 1st or Christmas keeps its place
    whatever the length of the month or the year.
    """
    if name not in LENGTHS:
        return Phase((first_row + np.arange(len(index))) % period, period, False)
    if calendar.timetable is not None and (places := calendar.rows_in(name)):
        return Phase(calendar.timetable.places(name, index), places, True)
    if name == "year" and calendar.by_months:
        return Phase(index.month.to_numpy() - 1, 12, True)
    if by_date and name == "month":
        return Phase(np.where(index.day == index.days_in_month, 30, index.day - 1), 31, True)
    if by_date and name == "year" and calendar.step <= DAY:
        month = index.month.to_numpy()
        day = index.day.to_numpy()
        return Phase(_MONTH_STARTS[month - 1] + day - 1 - ((month == 2) & (day == 29)), 365, True)
    if not by_date and name == "week" and period < 7 and calendar.step == DAY:  # without its weekend
        return Phase(index.day_of_week.to_numpy(), period, True)
    return Phase(clock_seconds(index) % LENGTHS[name], LENGTHS[name], False)


def repeats(name: str, calendar: Calendar, index: pd.Index) -> float:
    """How many times the rows run through a cycle. A pause longer than the cycle counts as one step."""
    gaps = np.diff(clock_seconds(index))
    return float(np.where(gaps > LENGTHS[name], calendar.step, gaps).sum() + calendar.step) / LENGTHS[name]
