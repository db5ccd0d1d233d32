"""The periods of the calendar that rows fall into: months among days, quarters among weeks."""

import numpy as np
import pandas as pd

from ssfactor.data.calendar import DAY, WEEKDAYS, Calendar

FEWEST_SPACED = 4  # fewer values do not show a spacing
_MONTHS = ("DEC", "JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV")
# pandas' names of periods, longest first, and the seconds below which rows can divide them unevenly.
UNITS = {
    **{f"Y-{month}": 27 * DAY for month in _MONTHS},
    **{f"Q-{month}": 27 * DAY for month in _MONTHS[:3]},
    "M": 20 * DAY,
    **{f"W-{day.upper()}": 4 * DAY for day in WEEKDAYS[::-1]},
    "D": DAY,
}


def quarter_unit(last_month: int) -> str:
    return f"Q-{_MONTHS[last_month % 3]}"


def period_numbers(index: pd.Index, unit: str) -> np.ndarray:
    """The period of each row: that of its date, or of its last day if it is a period itself."""
    if isinstance(index, pd.PeriodIndex):
        return index.asfreq(unit, "end").asi8
    return index.tz_localize(None).to_period(unit).asi8


def period_ends(calendar: Calendar, index: pd.Index, unit: str) -> np.ndarray:
    """Marks the last row of each period."""
    return np.diff(period_numbers(index.append(calendar.following(index, 1)), unit)) > 0


def due_rows(calendar: Calendar, index: pd.Index, unit: str, seen: np.ndarray) -> np.ndarray:
    """The `period_ends`. Holidays to come are unknown, so a value that is `seen` may end the last period."""
    ends = period_ends(calendar, index, unit)
    ends[-1] |= bool(seen[-1]) and not calendar.strict
    return ends


def period_lengths(index: pd.Index, unit: str) -> np.ndarray:
    """The rows in each period but the first and the last, which may be cut short."""
    counts = np.unique(period_numbers(index, unit), return_counts=True)[1]
    return counts[1:-1] if len(counts) > 2 else counts.max(keepdims=True)


def spacing(values: np.ndarray) -> np.ndarray:
    """For each column, the number of rows of which all gaps between its values are multiples."""
    found = np.ones(values.shape[1], dtype=int)
    for i in np.flatnonzero(is_sparse(values)):
        found[i] = np.gcd.reduce(np.diff(np.flatnonzero(~np.isnan(values[:, i]))))
    return found


def calendar_units(calendar: Calendar, index: pd.Index, values: np.ndarray) -> dict[int, str]:
    """The columns whose values end periods of unequal length, and the unit of those periods."""
    found = {}
    units = [unit for unit, step in UNITS.items() if calendar.kind != "integer" and calendar.step < step]
    for i in np.flatnonzero(is_sparse(values)).tolist():
        seen = ~np.isnan(values[:, i])
        at = np.flatnonzero(seen)
        if not (np.diff(at) % np.diff(at).min()).any():  # the periods are of one length
            continue
        for unit in units:
            ends = due_rows(calendar, index, unit, seen)
            if ends[at].all() and ends[at[0] : at[-1] + 1].sum() < 2 * len(at):
                found[i] = unit
                break
    return found


def is_sparse(values: np.ndarray) -> np.ndarray:
    """Marks the columns that have enough values, and none in two rows running."""
    seen = ~np.isnan(values)
    return ~(seen[1:] & seen[:-1]).any(axis=0) & (seen.sum(axis=0) >= FEWEST_SPACED)
