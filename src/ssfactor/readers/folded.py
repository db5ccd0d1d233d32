"""Columns of numbers that are about dates: a year folded into its months, and dates restated."""

import re

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor.data.columns import find_columns
from ssfactor.data.date_parts import part_of_year
from ssfactor.data.dates import DATE_NAME

# The months' initials in the languages of western Europe.
_INITIALS = re.compile("[jeg]fmam[jgk][jlh][ae]so[nm]d")
_MONTHS = [f"-{month:02}" for month in range(1, 13)]


def unfolded(
    dates: pd.Index, ids: pd.DataFrame, values: pd.DataFrame
) -> tuple[pd.Index, pd.DataFrame, pd.DataFrame]:
    """Years by months or quarters as one column, less the blanks at its ends. Other tables are left alone."""
    if dates.dtype != "period[Y-DEC]" or (fold := _find_fold(values.columns)) is None:
        return dates, ids, values
    names, freq = fold
    warn(
        f"Read {names[0]!r} to {names[-1]!r} as the parts of each year, and skipped "
        f"{listing(values.columns.drop(names)) or 'nothing'}. Set columns to read them as separate series."
    )
    order = dates.argsort(kind="stable")
    rows = order.repeat(len(names))
    periods = dates.asfreq(freq, "start")[rows] + np.tile(np.arange(len(names)), len(dates))
    column = pd.DataFrame({"value": values[names].to_numpy()[order].ravel()}, values.index[rows])
    seen = periods[column["value"].notna()]
    kept = (periods >= seen.min()) & (periods <= seen.max())
    return periods[kept], ids.iloc[rows[kept]], column[kept]


def _find_fold(names: pd.Index) -> tuple[pd.Index, str] | None:
    """The names that run through the year from its start, and their frequency."""
    if match := _INITIALS.search("".join(name[0].lower() for name in names)):
        return names[match.start() : match.end()], "M"
    numbers = names.str.extract(r"(?i)^(?:m|month ?)?0?([1-9]|1[0-2])$", expand=False)
    if list(numbers.dropna().astype(int)) == list(range(1, 13)) and "13" not in names:
        return names[numbers.notna()], "M"
    parts = names.map(part_of_year)
    for freq, order in (("M", _MONTHS), ("Q", ["Q1", "Q2", "Q3", "Q4"])):
        is_part = parts.isin(order)
        found = list(parts[is_part])
        if len(found) >= len(order) or len(found) == len(names) > 2:
            if found == order[: len(found)]:
                return names[is_part], freq
            raise ValueError(
                f"the table has years by {listing(names[is_part], 3)}, which do not run through a "
                "calendar year: give each value its date, or set columns to read them as series."
            )
    return None


def restated_dates(values: pd.DataFrame, dates: pd.Index) -> list[str]:
    """The columns whose numbers say the dates again. Small ones could be values, so they need a name."""
    numbers = values.select_dtypes(float)
    found = []
    # A period's own day and month are its last.
    for days in (dates.asfreq("D", "start"), dates) if isinstance(dates, pd.PeriodIndex) else (dates,):
        months = 100 * days.year + days.month
        for spelt in (days.year, 10 * days.year + days.quarter, months, 100 * months + days.day):
            for name in numbers.columns[np.floor(numbers.iloc[0]) == spelt[0]]:
                is_named = DATE_NAME.fullmatch(name) or re.search(r"(?i)\b(date|year)\b", name)
                column = np.floor(numbers[name]) if is_named else numbers[name]  # years may have a fraction
                if (is_named or len(dates) > 1) and (column == spelt).all():
                    found.append(name)
        for name in find_columns(numbers.columns, ("quarter", "month", "week", "day", "hour", "minute")):
            part = days.strftime("%V").astype(int) if name.lower() == "week" else getattr(days, name.lower())
            if (numbers[name] == part).all():
                found.append(name)
    if found := list(dict.fromkeys(found)):
        warn(f"Skipped {listing(found)}: dates, not values. Set columns to choose.")
    return found
