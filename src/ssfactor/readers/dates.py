"""Dates as people spell them, and the calendar that they follow."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta, timezone, tzinfo

import numpy as np
import pandas as pd

from ssfactor._utils.checks import warn
from ssfactor.readers.date_formats import by_format, decimal_periods, evident_format, remedy, with_centuries
from ssfactor.readers.grid import show
from ssfactor.readers.texts import Texts
from ssfactor.readers.zones import zone_of_offsets

DATE_NAME = re.compile(
    r"(sas|observation.?|ref.?)?date|dates|ds|(date.?)?time(.?stamp|.?period)?|period|day|week|month|quarter"
    r"|year|yyyy(q|mm(dd)?)?|datum|fecha",
    re.IGNORECASE,
)
# Dates about a series or a file, and not of its values.
STAMP_NAME = re.compile(r"updat|releas|publi|vintage|start|first|\bend|last|latest|from", re.IGNORECASE)
# Hours from UTC, for the abbreviations that mean one thing.
_OFFSETS = {"WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "AEST": 10, "AEDT": 11}
_OFFSETS |= {"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}

_MONTHS = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
    "januari februari maart april mei juni juli augustus september oktober november december",
)
MONTH_NUMBERS = {
    name[:n]: i for names in _MONTHS for i, name in enumerate(names.split(), 1) for n in (3, 4, 10)
}
del MONTH_NUMBERS["jui"]  # June or July
_NAME = rf"(?P<m>{'|'.join(MONTH_NUMBERS)})\.?"
_Y = r"(?P<y>[12]\d{3})"
_M = r"(?P<m>\d\d?)"
_D = r"(?P<d>\d\d?)"
_TIME = (
    r"(?:(?:T|,? )(?P<H>\d\d?)[:.h](?P<M>[0-5]\d)(?:[:.](?P<S>[0-5]\d(?:\.\d+)?))? ?(?P<half>[AP]M)?"
    rf" ?(?P<zone>Z|UTC|GMT|{'|'.join(_OFFSETS)}|[+-]\d\d(?::?\d\d)?)?)?"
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
        rf"{_Y}:{_M}",
        rf"{_Y}[- ]?W(?P<w>\d\d?)",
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
    r"(?:\d{4,6}|\d{8}|\d{10}|\d{12,14})(?:\.0)?|[2-5]\d{4}\.\d+|(?:1[6-9]|20)\d\d[.,]\d{1,9}"
    r"|(?:\d{1,4}[-/]\d\d?[-/]\d{1,4}|\d\d?\. ?\d\d?\. ?(?:\d\d){1,2}|\d{4}\.\d\d?\.\d\d?|\d{8})"
    r"(?:[T ,]+\d\d?[:.h][\w :.+-]*)?"
    r"|\d{4}(?:[-/:]|[- :/]?[QMWSH])\d\d?|\d\d?[-/]\d{4}|(?:Q\d|\dQ)[- /]?\d{2,4}"
    rf"|(?:\d{{1,4}}\.?[- /]?)?{_NAME}(?:[- /,]*\d{{1,4}}){{1,2}}(?:[T ,]+\d\d?:[\w :.+-]*)?"
    rf"|\d{{4}}[- /]?(?:{'|'.join(MONTH_NUMBERS)})",
    re.IGNORECASE,
)
_INTERVAL = re.compile(r"(.+?)(?: \([A-Z]+\))?(?: [-\u2013] | to |/(?=\d{4}-\d\d))(.+?)(?: \([A-Z]+\))?")
_ISO = re.compile(
    r"([12]\d{3}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?(?=(.*)))?)(?:Z|[+-]\d\d:\d\d)?"
)
_MONTHS_IN = {"Y": 12, "Q": 3, "M": 1}
_FREQUENCIES = ["years", "half-years", "quarters", "months", "weeks", "days"]
_YEARS = range(1600, 2200)  # other numbers of four digits are codes or values


def looks_like_date(text: str, date_format: str | None = None) -> bool:
    if date_format is None:
        return _DATE_LIKE.fullmatch(_start(text)) is not None
    try:
        by_format(_start(text), date_format)
    except ValueError:
        return False
    return True


def is_plausible_date(text: str, date_format: str | None = None) -> bool:
    """Stricter than `looks_like_date`, for a place where no date need be."""
    if not looks_like_date(text, date_format):
        return False
    if date_format is not None or not re.fullmatch(r"[\d.]+", text) or text.count(".") > 1:
        return True
    try:
        return _stamp(_fields(text) or {}, False).year in _YEARS
    except (KeyError, ValueError):
        return False


def _start(text: str) -> str:
    """An interval is dated by its start."""
    match = _INTERVAL.fullmatch(text)
    ends = match and (_DATE_LIKE.fullmatch(match[2]) or re.fullmatch(r"\d\d?:\d\d(:\d\d)?", match[2]))
    return match[1] if match and ends and _DATE_LIKE.fullmatch(match[1]) else text


def _fields(text: str) -> dict[str, str] | None:
    return next((match.groupdict() for pattern in _SPELLINGS if (match := pattern.fullmatch(text))), None)


def _frequency(text: str) -> str | None:
    if re.fullmatch(r"\d{4}[- ]?[SH][12]", text):
        return "half-years"
    fields = _fields(text)
    kinds = {"a": "days", "d": "days", "w": "weeks", "m": "months", "q": "quarters", "y": "years"}
    return next(kind for field, kind in kinds.items() if field in fields) if fields else None


def finest_rows(dates: Texts, what: str = "rows") -> np.ndarray | None:
    """The rows of the finest frequency, if the dates are spelt as several."""
    if len(set(map(_frequency, dates.specimens))) < 2:
        return None
    kinds = list(map(_frequency, dates.texts))
    if None in kinds:
        return None
    *others, finest = (kind for kind in _FREQUENCIES if kind in kinds)
    # A few dates of a finer kind are slips of the hand, and digits that are missing are too.
    if kinds.count(finest) < max(2, len(kinds) / 4) or all(map(str.isdecimal, dates.specimens)):
        return None
    kept = np.array([kind == finest for kind in kinds])[dates.codes]
    warn(
        f"The file has several frequencies. Read the {finest}, and skipped the {what} of "
        f"{' and '.join(others)}: {(~kept).sum():,}, from {show(dates[int(kept.argmin())])} on."
    )
    return np.flatnonzero(kept)


def parse_dates(
    dates: Texts,
    place: Callable[[int], str],
    name: str,
    dayfirst: bool | None,
    date_format: str | None,
    zone: tzinfo | None,
) -> pd.Index:
    """One date for each row, as periods if they are months, quarters or years. `name` heads the dates."""
    if any(_start(text) != text for text in dates.specimens):
        dates = dates.map(_start)
    texts = dates.texts

    def where(i: int) -> str:
        return f"{place(dates.first_row(i))} has {show(texts[i])}"

    if date_format is None and _fields(texts[0]) is None and (date_format := evident_format(texts)):
        warn(f"Dates such as {show(texts[0])} were read with date_format={date_format!r}. Set it if not.")
    if date_format is None and (periods := decimal_periods(texts)) is not None:
        return periods[dates.codes].rename("date")
    if date_format is not None:
        stamps = []
        for i, text in enumerate(texts):
            try:
                stamps.append(by_format(text, date_format))
            except ValueError:
                raise ValueError(
                    f"{where(i)}, which does not fit date_format={date_format!r}: correct it."
                ) from None
        index = _calendar(with_centuries(stamps) if "%y" in date_format else stamps, where, None, zone)
    elif len(dates.specimens) == 1 and (iso := _by_iso(texts)):
        index = _index(*iso, None, zone)
    else:
        index = _by_spelling(texts, where, dayfirst, zone)
    if (
        isinstance(index, pd.PeriodIndex)
        and index.freqstr == "M"
        and re.fullmatch(r"\d{4}\W?\d\d?", texts[0])
    ):
        index = _months_or_quarters(index, texts[0], name, guess=date_format is None)
    return index[dates.codes].rename("date")


def _months_or_quarters(index: pd.PeriodIndex, first: str, name: str, guess: bool) -> pd.Index:
    """Numbers after the year that never pass 4 may count quarters, as 1957:01 to 1957:04 do."""
    if index.month.max() > 4 or "month" in name.lower():
        return index
    named = re.search("quarter|qtr", name, re.IGNORECASE) is not None
    years = index.year.nunique() > 1
    if guess and (":" in first or (named and index.month.nunique() > 2)):
        if not (named or years):
            warn(f"{show(first)} was read as a quarter. Set date_format='%Y:%m' if it is a month.")
        return pd.PeriodIndex.from_ordinals(4 * (index.year - 1970) + index.month - 1, freq="Q")
    if years and index.month.nunique() == 4:
        remedy = "name their column 'quarter'" if guess else "leave date_format out"
        warn(
            f"Dates such as {show(first)} were read as months, though none is after April. "
            f"If they are quarters, {remedy}."
        )
    return index


def _by_iso(texts: Sequence[str]) -> tuple[pd.DatetimeIndex, np.ndarray | None] | None:
    """Clocks and offsets of ISO dates of one shape, which NumPy reads many times faster than the patterns."""
    match = _ISO.fullmatch(texts[0])
    if match is None:
        return None
    end = match.end(1)
    try:
        clock = np.array([text[:end] for text in texts] if match[2] else texts, dtype="M8[us]")
        zones = Texts.of([text[end:] for text in texts]) if match[2] else None
    except ValueError:
        return None
    if clock.min() < np.datetime64("1000") or clock.max() >= np.datetime64("3000"):
        return None
    offsets = (
        None if zones is None else np.array(list(map(_offset, zones.texts)), dtype="m8[us]")[zones.codes]
    )
    return pd.DatetimeIndex(clock), offsets


def _by_spelling(
    texts: Sequence[str], where: Callable[[int], str], dayfirst: bool | None, zone: tzinfo | None
) -> pd.Index:
    spelling = next((pattern for pattern in _SPELLINGS if pattern.fullmatch(texts[0])), None)
    fields = []
    for i, text in enumerate(texts):
        match = spelling.fullmatch(text) if spelling else None
        if match is None:
            problem = f"is not spelt like the first date, {show(texts[0])}" if i else "is not a clear date"
            raise ValueError(f"{where(i)}, which {problem}: {remedy(texts)}.")
        fields.append(match.groupdict())

    def read(swap: bool) -> pd.Index:
        stamps = []
        for i, parts in enumerate(fields):
            try:
                stamps.append(_stamp(parts, swap))
            except ValueError:
                order = f" with dayfirst={swap}" if "a" in parts else ""
                raise _BadDate(f"{where(i)}, which is not a date{order}: {remedy(texts)}.", i) from None
        first = fields[0]
        named = (
            None if {"a", "d", "w"} & set(first) else "M" if "m" in first else "Q" if "q" in first else "Y"
        )
        return _calendar(stamps, where, named, zone)

    if "a" not in fields[0] or dayfirst is not None:
        return read(bool(dayfirst))
    readings = []
    errors = []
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


def _stamp(parts: dict[str, str], dayfirst: bool) -> datetime:
    if "w" in parts:
        return datetime.fromisocalendar(int(parts["y"]), int(parts["w"]), 1)
    if "a" in parts:
        month, day = (parts["b"], parts["a"]) if dayfirst else (parts["a"], parts["b"])
    else:
        month = parts.get("m", str(3 * int(parts.get("q", 1)) - 2))
        day = parts.get("d", "1")
    date = datetime(int(parts["y"]), MONTH_NUMBERS.get(month.lower()) or int(month), int(day))
    if not parts.get("H"):
        return date

    # Cut at microseconds: rounding would carry the last instant of a month into the next.
    hour = int(parts["H"])
    minute = int(parts["M"])
    second = float((parts["S"] or "0")[:9])
    if (hour, minute, second) > (24, 0, 0) or (parts["half"] and hour > 12):
        raise ValueError("The time is out of range.")
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"].upper() == "PM")
    date += timedelta(hours=hour, minutes=minute, seconds=second)
    if not parts["zone"]:
        return date
    return date.replace(tzinfo=timezone(_offset(parts["zone"])))


def _offset(zone: str) -> timedelta:
    if zone.upper() in _OFFSETS:
        return timedelta(hours=_OFFSETS[zone.upper()])
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    offset = timedelta(hours=int(digits[:2]), minutes=int(digits[2:]))
    return -offset if zone[0] == "-" else offset


def _calendar(
    stamps: list[datetime], where: Callable[[int], str], named: str | None, zone: tzinfo | None
) -> pd.Index:
    """The index for distinct dates. `named` is the period that their spelling names, if any."""
    offsets = [stamp.utcoffset() for stamp in stamps]
    for i, offset in enumerate(offsets):
        if (offset is None) != (offsets[0] is None):
            raise ValueError(f"{where(i)}, but only some dates have a time zone: give one to all or none.")
    clock = pd.DatetimeIndex(np.array([stamp.replace(tzinfo=None) for stamp in stamps], dtype="M8[us]"))
    return _index(clock, None if offsets[0] is None else np.array(offsets, dtype="m8[us]"), named, zone)


def _index(
    clock: pd.DatetimeIndex, offsets: np.ndarray | None, named: str | None, zone: tzinfo | None
) -> pd.Index:
    instants = None if offsets is None else (clock - offsets).tz_localize("UTC")
    if instants is not None and zone is not None:
        clock = instants.tz_convert(zone).tz_localize(None)
    period = named if named in ("Q", "Y") else _period_of(clock) or named
    if period:
        return clock.to_period(period)

    # The unit that pandas gives to dates in text differs between its versions.
    unit = pd.to_datetime(["2000-01-01"]).unit
    if instants is None or offsets is None:
        return clock.as_unit(unit)
    if zone is None and (offsets == offsets[0]).all():
        zone = timezone(offsets[0].item())
    if zone is None and clock.is_normalized and clock.is_unique:
        return clock.as_unit(unit)  # local days, which UTC would space unevenly
    return instants.tz_convert(zone or zone_of_offsets(instants, clock)).as_unit(unit)


def _period_of(dates: pd.DatetimeIndex) -> str | None:
    """The period that dates stand for, if they keep one place in the month."""
    if len(dates) < 2 or timedelta(0) < abs(dates[1] - dates[0]) < timedelta(days=1):
        return None
    dates = dates.unique().sort_values()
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
