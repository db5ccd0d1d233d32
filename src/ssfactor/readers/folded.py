"""One series folded into a table of years by months, or by quarters."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ssfactor.readers.dates import MONTH_NUMBERS

_QUARTER = re.compile(
    r"(?:q|qtr|quarter)\.? ?0?([1-4])|([1-4])(?:st|nd|rd|th|\.)? ?(?:q|qtr|quarter|quartal)\.?"
)
_ROMAN = {"i": "1", "ii": "2", "iii": "3", "iv": "4"}
# The months' initials in the languages of western Europe.
_INITIALS = re.compile("[jeg]fmam[jgk][jlh][ae]so[nm]d")


def part_of_year(name: str) -> str | None:
    """What to add to a year to spell the month or quarter that `name` is."""
    name = name.lower()
    if month := MONTH_NUMBERS.get(name.rstrip(".")):
        return f"-{month:02}"
    if match := _QUARTER.fullmatch(name):
        return f"Q{match[1] or match[2]}"
    return f"Q{_ROMAN[name]}" if name in _ROMAN else None


def find_fold(names: Sequence[str], index: pd.Index) -> tuple[list[int], str] | None:
    """The positions of the names that run through the year, from its start, and their frequency."""
    if not isinstance(index, pd.PeriodIndex) or index.freqstr[0] != "Y":
        return None
    parts = {i: part for i, name in enumerate(names) if (part := part_of_year(name))}
    for freq, order in (("M", [f"-{m:02}" for m in range(1, 13)]), ("Q", [f"Q{q}" for q in range(1, 5)])):
        found = {i: part for i, part in parts.items() if part in order}
        if list(found.values()) == order or (
            len(found) == len(names) > 2 and [*found.values()] == order[: len(found)]
        ):
            return list(found), freq
        if freq == "M" and (months := _twelve_months(names)):
            return months, freq
        if len(found) >= len(order) or len(found) == len(names) > 3:
            raise ValueError(
                f"the table has years by {names[min(found)]!r} to {names[max(found)]!r}, which do not run "
                "through a calendar year: give each value its date, or set columns to read them as series."
            )
    return None


def _twelve_months(names: Sequence[str]) -> list[int]:
    """Months by number, or in another language."""
    numbers = [re.sub(r"^(m|month ?)?0?", "", name.lower()) for name in names]
    initials = "".join(name[:1].lower() or " " for name in names)
    if match := _INITIALS.search(initials):
        return list(range(match.start(), match.end()))
    digits = [i for i, number in enumerate(numbers) if number.isdecimal() and names[i].lower() != "m13"]
    return digits if [int(numbers[i]) for i in digits] == list(range(1, 13)) else []


def unfold(years: pd.PeriodIndex, values: np.ndarray, freq: str) -> tuple[pd.Index, np.ndarray, np.ndarray]:
    """The dates, the values in one column, and the row of each. Blanks at the ends are left off."""
    rows, parts = np.divmod(np.arange(values.size), values.shape[1])
    ordinals = years.asfreq(freq, "start").asi8[rows] + parts
    observed = ordinals[~np.isnan(values.ravel())]
    if not len(observed):
        raise ValueError("the table of years has no values.")
    kept = np.flatnonzero((ordinals >= observed.min()) & (ordinals <= observed.max()))
    index = pd.PeriodIndex.from_ordinals(ordinals[kept], freq=freq, name="date")
    return index, values.reshape(-1, 1)[kept], rows[kept]
