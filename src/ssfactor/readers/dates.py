"""Dates as people spell them, and the calendar that they follow."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np
import pandas as pd

from ssfactor.readers.grid import show

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:n]: i for i, name in enumerate(_MONTHS.split(), 1) for n in (3, 4, 9)}
_NAME = rf"(?P<m>{'|'.join(_MONTH_NUMBERS)})\.?"
_Y, _M, _D = r"(?P<y>[12]\d{3})", r"(?P<m>\d\d?)", r"(?P<d>\d\d?)"
_TIME = (
    r"(?:(?:T|,? )(?P<H>\d\d?):(?P<M>[0-5]\d)(?::(?P<S>[0-5]\d(?:\.\d+)?))? ?(?P<half>[AP]M)?"
    r" ?(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?)?"
)
# The groups a and b are a day and a month in either order.
_SPELLINGS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_Y}[-/.]{_M}[-/.]{_D}{_TIME}",
        rf"(?P<a>\d\d?)[-/.] ?(?P<b>\d\d?)[-/.] ?{_Y}{_TIME}",
        rf"{_D}\.?[- /]?{_NAME}[- /]?{_Y}{_TIME}",
        rf"{_NAME}[- /]{_D},?[- /]{_Y}{_TIME}",
        rf"{_Y}[- /]{_NAME}[- /]{_D}{_TIME}",
        rf"{_Y}[- :/]?Q(?P<q>[1-4])",
        rf"Q(?P<q>[1-4])[- /]?{_Y}",
        rf"(?P<q>[1-4])Q[- /]?{_Y}",
        rf"{_Y}(?:[-/]|[- ]?M){_M}",
        rf"{_M}[-/]{_Y}",
        rf"{_NAME},?[- /]?{_Y}",
        rf"{_Y}[- /]?{_NAME}",
        rf"{_Y}(?:\.0)?",
        r"(?P<y>1[6-9]\d\d|2[01]\d\d)(?P<q>[1-4])(?:\.0)?",
        rf"{_Y}(?P<m>\d\d)(?:\.0)?",
        rf"{_Y}(?P<m>\d\d)(?P<d>\d\d)(?:\.0)?{_TIME}",
    )
]
# Wider than the spellings, so that a near miss is reported as a bad date and not as a missing column.
_DATE_LIKE = re.compile(
    r"(?:\d{4,6}|\d{8}|\d{10}|\d{12,14})(?:\.0)?|[2-5]\d{4}\.\d+"
    r"|(?:\d{1,4}[-/]\d\d?[-/]\d{1,4}|\d\d?\. ?\d\d?\. ?(?:\d\d){1,2}|\d{4}\.\d\d?\.\d\d?|\d{8})"
    r"(?:[T ,]+\d\d?:[\w :.+-]*)?"
    r"|\d{4}(?:[-/]|[- :/]?[QMW])\d\d?|\d\d?[-/]\d{4}|(?:Q\d|\dQ)[- /]?\d{2,4}"
    rf"|(?:\d{{1,4}}\.?[- /]?)?{_NAME}(?:[- /,]*\d{{1,4}}){{1,2}}(?:[T ,]+\d\d?:[\w :.+-]*)?"
    rf"|\d{{4}}[- /]?(?:{'|'.join(_MONTH_NUMBERS)})",
    re.IGNORECASE,
)
_MONTHS_IN = {"Y": 12, "Q": 3, "M": 1}


def looks_like_date(text: str, date_format: str | None = None) -> bool:
    if date_format is None:
        return _DATE_LIKE.fullmatch(text) is not None
    try:
        _by_format(text, date_format)
    except ValueError:
        return False
    return True


def parse_dates(
    texts: Sequence[str],
    place: Callable[[int], str],
    *,
    dayfirst: bool | None,
    date_format: str | None,
    zone: tzinfo | None,
) -> pd.Index:
    """One date for each text, as periods if they are months, quarters or years."""
    codes, distinct = pd.factorize(np.array(texts, dtype=object))

    def where(i: int) -> str:
        return f"{place(int(np.argmax(codes == i)))} has {show(distinct[i])}"

    if date_format is None:
        index = _by_spelling(distinct, where, dayfirst, zone)
    else:
        index = _calendar([_by_format(text, date_format) for text in distinct], where, None, zone)
    return index[codes].rename("date")


def _by_format(text: str, date_format: str) -> datetime:
    if date_format not in ("excel", "unix"):
        return datetime.strptime(text, date_format)
    number = float(text)
    if date_format == "excel" and 61 <= number < 100_000:  # earlier serials count a 29 February 1900
        return datetime(1899, 12, 30) + timedelta(seconds=round(number * 86400))
    if date_format == "unix" and 1e8 <= number < 1e13:
        return datetime.fromtimestamp(number / 1000 if number >= 1e11 else number, UTC)
    raise ValueError(f"{text!r} is out of range.")


def _by_spelling(
    texts: Sequence[str], where: Callable[[int], str], dayfirst: bool | None, zone: tzinfo | None
) -> pd.Index:
    spelling = next((pattern for pattern in _SPELLINGS if pattern.fullmatch(texts[0])), None)
    fields = []
    for i, text in enumerate(texts):
        match = spelling.fullmatch(text) if spelling else None
        if match is None:
            problem = f"is not spelt like the first date, {show(texts[0])}" if i else "is not a clear date"
            raise ValueError(f"{where(i)}, which {problem}: {_remedy(text)}.")
        fields.append(match.groupdict())

    def read(swap: bool) -> pd.Index:
        stamps = []
        for i, parts in enumerate(fields):
            try:
                stamps.append(_stamp(parts, swap))
            except ValueError:
                order = f" with dayfirst={swap}" if "a" in parts else ""
                raise _BadDate(f"{where(i)}, which is not a date{order}: {_remedy(texts[i])}.", i) from None
        first = fields[0]
        named = None if {"a", "d"} & set(first) else "M" if "m" in first else "Q" if "q" in first else "Y"
        return _calendar(stamps, where, named, zone)

    if "a" not in fields[0] or dayfirst is not None:
        return read(bool(dayfirst))
    readings, errors = [], []
    for swap in (False, True):
        try:
            readings.append(read(swap))
        except _BadDate as error:
            errors.append(error)
    if not readings:
        raise max(errors, key=lambda error: error.position)
    if len(readings) == 1 or readings[0].equals(readings[1]):
        return readings[0]
    # Read the other way, month starts of several years would be a few days of each January.
    periods = [index for index in readings if isinstance(index, pd.PeriodIndex)]
    if len(periods) == 1 and periods[0].year.nunique() > 1:
        return periods[0]
    i = next(i for i, parts in enumerate(fields) if int(parts["a"]) != int(parts["b"]))
    raise ValueError(
        f"{where(i)}, and the dates do not show whether the day or the month comes first: "
        "set dayfirst=True or dayfirst=False."
    )


class _BadDate(ValueError):
    """A date that does not exist. Of two readings, the one that fails later is the likelier."""

    def __init__(self, message: str, position: int) -> None:
        super().__init__(message)
        self.position = position


def _remedy(text: str) -> str:
    if re.fullmatch(r"\d{5}(\.\d+)?", text):
        return "set date_format='excel' if these are a spreadsheet's day numbers"
    if re.fullmatch(r"\d{10}|\d{13}", text):
        return "set date_format, to 'unix' if these count from 1970"
    if not re.search(r"\d{4}", text):
        return "write years with four digits, or set date_format, such as '%d/%m/%y'"
    return "correct it, or set date_format, such as '%Y-%m-%d'"


def _stamp(parts: dict[str, str], dayfirst: bool) -> datetime:
    if "a" in parts:
        month, day = (parts["b"], parts["a"]) if dayfirst else (parts["a"], parts["b"])
    else:
        month, day = parts.get("m", str(3 * int(parts.get("q", 1)) - 2)), parts.get("d", "1")
    date = datetime(int(parts["y"]), _MONTH_NUMBERS.get(month.lower()) or int(month), int(day))
    if not parts.get("H"):
        return date

    # Cut at microseconds: rounding would carry the last instant of a month into the next.
    hour, minute, second = int(parts["H"]), int(parts["M"]), float((parts["S"] or "0")[:9])
    if (hour, minute, second) > (24, 0, 0) or (parts["half"] and hour > 12):
        raise ValueError("The time is out of range.")
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"].upper() == "PM")
    date += timedelta(hours=hour, minutes=minute, seconds=second)
    if not parts["zone"]:
        return date
    digits = re.sub(r"\D", "", parts["zone"]).ljust(4, "0")
    offset = timedelta(hours=int(digits[:2]), minutes=int(digits[2:]))
    return date.replace(tzinfo=timezone(-offset if parts["zone"][0] == "-" else offset))


def _calendar(
    stamps: list[datetime], where: Callable[[int], str], named: str | None, zone: tzinfo | None
) -> pd.Index:
    """The index for distinct dates. `named` is the period that their spelling names, if any."""
    offsets = [stamp.utcoffset() for stamp in stamps]
    for i, offset in enumerate(offsets):
        if (offset is None) != (offsets[0] is None):
            raise ValueError(f"{where(i)}, but only some dates have a time zone: give one to all or none.")
    clock = pd.DatetimeIndex(np.array([stamp.replace(tzinfo=None) for stamp in stamps], dtype="M8[us]"))
    period = named if named in ("Q", "Y") else _period_of(clock.unique().sort_values()) or named
    if period:
        return clock.to_period(period)

    # The unit that pandas gives to dates in text differs between its versions.
    clock = clock.as_unit(pd.to_datetime(["2000-01-01"]).unit)
    if offsets[0] is None:
        return clock
    if zone is None and len(set(offsets)) > 1 and clock.is_normalized and clock.is_unique:
        return clock  # local days, which UTC would space unevenly
    instants = (clock - pd.to_timedelta(offsets)).as_unit(clock.unit).tz_localize("UTC")
    return instants.tz_convert(zone or (stamps[0].tzinfo if len(set(offsets)) == 1 else "UTC"))


def _period_of(dates: pd.DatetimeIndex) -> str | None:
    """The period that sorted dates stand for, if they keep one place in the month."""
    if len(dates) < 2:
        return None
    steps = np.diff(12 * dates.year + dates.month)
    day = dates.day
    # The slack admits the first or last working day.
    aligned = day.nunique() == 1 or day.max() <= 5 or (dates.days_in_month - day).max() < 5
    for period, months in _MONTHS_IN.items():
        if aligned and steps.min() == months and not (steps % months).any():
            return period
    return None
