"""Dates whose parts are in several columns: year, month and day, or a day and its hours."""

import re
from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import Any

import pandas as pd

from ssfactor.data.cells import as_text, each, tidy
from ssfactor.data.columns import count_distinct
from ssfactor.data.dates import MONTH_NUMBERS
from ssfactor.data.wall_clock import localized
from ssfactor.data.zones import HOUR, guessed_zone

TIME_NAME = r"time|(uhr)?zeit|hora|ora|heure|tijd|klo|aika|saat"
_HOUR_NAME = r"((opr|delivery|trading|local).?)?h(ou)?r(.?ending|.?of.?day)?|hh|he|stunde|hora|heure|godzina"
_MONTH_NAME = r"month|mon?|mm|monat|mois|mes"
_PERIOD_NAME = rf".*(period|interval|slot).*|(half|quarter)?.?hours?|{_HOUR_NAME}|i?sp|ptu"
_QUARTER = r"(?:q|qtr|quarter)\.? ?0?([1-4])|([1-4])(?:st|nd|rd|th|\.)? ?(?:q|qtr|quarter|quartal)\.?"
_ROMAN = {"i": "Q1", "ii": "Q2", "iii": "Q3", "iv": "Q4"}
_FIRST_COLUMNS = 20  # parts are looked for among these


def part_of_year(name: str) -> str | None:
    """What to add to a year to spell the month or quarter that `name` is."""
    return _ROMAN.get(name.lower()) or _in_words(name)


def _in_words(name: str) -> str | None:
    if month := MONTH_NUMBERS.get(name.lower().rstrip(".")):
        return f"-{month:02}"
    return _rewritten(_QUARTER, r"Q\1\2", name)


def _rewritten(pattern: str, template: str, text: str) -> str | None:
    match = re.fullmatch(pattern, text, re.IGNORECASE)
    return match.expand(template) if match else None


def _as(pattern: str, template: str) -> Callable[[str], str | None]:
    return partial(_rewritten, pattern, template)


def _day_of_year(text: str) -> str | None:
    return f"-{text:0>3}" if text.isdecimal() and 0 < int(text) <= 366 else None


# What the date is so far, the name of a column that may continue it, and what that column's cells add.
_YEAR = r"\d{4}"
_DAY = r"[^:]{6,}"
_PARTS = (
    (_YEAR, r"doy|day.?of.?year", _day_of_year),
    (_YEAR, _MONTH_NAME, _as(r"0?([1-9]|1[0-2])", r"-\1")),
    (_YEAR, r".*", _in_words),
    (_YEAR, r"quarter|qtr|quartal", part_of_year),
    (_YEAR, r"week|wk|kw|woche", _as(r"W?([0-5]?\d)", r"-W\1")),
    (_YEAR, r"quarter|qtr|quartal", _as(r"[1-4]", r"Q\g<0>")),
    # A thirteenth month or a fifth quarter is the year as a whole.
    (_YEAR, r"period", _as(r"M13|Q05|A01|S03|(M\d\d?)|([QS])0?(\d)", r"\1\2\3")),
    (r"\d{4}-\d\d?", r"day(.?of.?month)?|dy|dd?|da|tag|jour|d[ií]a", _as(r"[0-3]?\d", r"-\g<0>")),
    (_DAY, r".*", _as(r"\d\d?:\d\d.*|([01]?\d|2[0-4])(\.[0-5]\d\.|h)[0-5]\d", r" \g<0>")),
    (_DAY, TIME_NAME, _as(r"(\d\d|\d(?=\.))\.?([0-5]\d)", r" \1:\2")),
    (_DAY, rf"hours|{_HOUR_NAME}", _as(r"([0-2]\d) ?- ?[0-2]\d", r" \1:00")),
    (_DAY, _HOUR_NAME, _as(r"[01]?\d|2[0-3]", r" \g<0>:00")),
    (r".* \d+:00", r"min(ute)?|m[imn]", lambda text: f"|{text:0>2}" if text.isdecimal() else None),
)


def join_parts(table: pd.DataFrame, date: Any, free: pd.Index) -> tuple[pd.Series, list]:
    """The column `date`, continued by those of the `free` columns that hold its parts; and those columns."""
    dates = table[date]
    used: list = []
    for so_far, pattern, spell in _PARTS:
        for name in free[:_FIRST_COLUMNS].drop([date, *used], errors="ignore"):
            column = table[name]
            if not re.fullmatch(pattern, str(name), re.IGNORECASE) or spell(tidy(column.iloc[0])) is None:
                continue
            starts = as_text(dates).str.removesuffix(" 00:00:00")  # a workbook's days have a time
            parts = each(spell, column)
            # One hour for each day, such as that of its peak, is a value. So is one "mm" for each year.
            is_single = count_distinct([starts, parts]) == starts.nunique() > 2
            is_value = is_single and pattern in (_HOUR_NAME, _MONTH_NAME) and parts.nunique() > 1
            if starts.str.fullmatch(so_far).all() and parts.notna().all() and not is_value:
                dates = (starts + parts).str.replace("00|", "").rename(date)
                used.append(name)
    return dates, used


def with_periods_of_day(
    days: pd.Index, table: pd.DataFrame, free: pd.Index, tz: Any
) -> tuple[pd.Index, list]:
    """Times, if a column numbers the periods of each day, or two its hours and their parts; and the columns.

    A day on which the clocks change has more or fewer periods.
    """
    if not isinstance(days, pd.DatetimeIndex) or not days.is_normalized:
        return days, []
    names = [name for name in free[:_FIRST_COLUMNS] if re.fullmatch(_PERIOD_NAME, str(name), re.IGNORECASE)]
    for used in (*combinations(names, 2), *zip(names)):
        periods: Any = 0  # counted from 0
        for name in used:
            numbers = pd.to_numeric(as_text(table[name]), errors="coerce").to_numpy(dtype=float)
            if numbers.min() > 0:
                numbers = numbers - 1
            periods = periods * (numbers.max() + 1) + numbers
        counts = pd.Series(periods + 1).groupby(days).max()
        per_day = next((n for n in (24, 48, 96, 144, 288) if abs(counts.max() - n) <= n / 24), 0)
        if not per_day or (periods % 1).any() or periods[days == counts.idxmax()].all():
            continue
        step = 24 * HOUR / per_day
        odd = counts[abs(counts - per_day) == per_day / 24]
        if len(odd) and days.tz is None:
            days = localized(days, tz or guessed_zone(partial(_has_days_of, odd * step)))
        return days + (periods * step.seconds).astype("m8[s]"), list(used)
    return days, []


def _has_days_of(lengths: pd.Series, zone: str) -> bool:
    days = lengths.index
    return bool((localized(days + 24 * HOUR, zone) - localized(days, zone) == lengths).any())
