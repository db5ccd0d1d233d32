"""Dates as people spell them."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import product

import numpy as np
import pandas as pd

from ssfactor._utils.checks import warn
from ssfactor.data.cells import as_text, each, place, quote, show, tidy
from ssfactor.data.zones import OFFSETS, with_offsets

DATE_NAME = re.compile(
    r"(sas|observation.?|ref.?)?date|dates|ds|(date.?)?time(.?stamp|.?period)?|period|day|week|month|quarter"
    r"|year|(?-i:Y[Rr])|#?yy|yyyy(q|mm(dd)?)?|datum|fecha|jahr|année|a[ñn]o",
    re.IGNORECASE,
)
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

_WORD = rf"(?:{'|'.join(MONTH_NUMBERS)})\.?"
_NAME = rf"(?P<m>{_WORD})"
_Y = r"(?P<y>[12]\d{3})"
_M = r"(?P<m>\d\d?)"
_D = r"(?P<d>\d\d?)"
_TIME = (
    r"(?:(?:T|,? )(?P<H>\d\d?)[:.h](?P<M>[0-5]\d)(?:[:.](?P<S>[0-5]\d(?:\.\d+)?))? ?(?P<half>[AP]M)?"
    rf" ?(?P<zone>{'|'.join(OFFSETS)}|[+-]\d\d(?::?\d\d)?)?)?"
)
# Each spelling, and what it names. The groups a and b are a day and a month in either order.
_SPELLINGS = {
    rf"{_Y}[-/.]{_M}[-/.]{_D}{_TIME}": "days",
    rf"(?P<a>\d\d?)[-/.] ?(?P<b>\d\d?)[-/.] ?{_Y}{_TIME}": "days",
    rf"{_D}\.?[- /]?{_NAME}[- /]?{_Y}{_TIME}": "days",
    rf"{_NAME}[- /]{_D},?[- /]{_Y}{_TIME}": "days",
    rf"{_Y}[- /]{_NAME}[- /]{_D}{_TIME}": "days",
    rf"{_Y}(?P<m>\d\d)(?P<d>\d\d)(?:\.0)?{_TIME}": "days",
    rf"(?=19|20){_Y}(?P<m>\d\d)(?P<d>\d\d)[T _:]?(?P<H>\d\d)(?P<M>\d\d)?(?P<S>\d\d)?(?P<zone>Z)?": "days",
    rf"{_Y}-(?P<day_of_year>\d{{3}}){_TIME}": "days",
    rf"{_Y}[- ]?W(?P<w>\d\d?)": "weeks",
    rf"{_Y}(?:[-/:]|[- ]?M){_M}": "months",
    rf"{_M}[-/.]{_Y}": "months",
    rf"{_NAME},?[- /]?{_Y}": "months",
    rf"{_Y}[- /]?{_NAME}": "months",
    rf"{_Y}(?P<m>\d\d)(?:\.0)?": "months",
    rf"{_Y}[- :/]?Q(?P<q>[1-4])": "quarters",
    rf"Q(?P<q>[1-4])[- /]?{_Y}": "quarters",
    rf"(?P<q>[1-4])Q[- /]?{_Y}": "quarters",
    r"(?P<y>1[6-9]\d\d|2[01]\d\d)(?P<q>[1-4])(?:\.0)?": "quarters",
    rf"{_Y}(?:\.0)?": "years",
}
# Wider than the spellings, so that a near miss is reported as a bad date and not as a missing column.
_DATE_LIKE = re.compile(
    r"(?:\d{4,6}|\d{8}|\d{10}|\d{12,14})(?:\.0)?|[2-5]\d{4}\.\d+|(?:1[6-9]|20)\d\d[.,]\d{1,9}"
    r"|(?:\d{1,4}[-/]\d\d?[-/]\d{1,4}|\d\d?\. ?\d\d?\. ?(?:\d\d){1,2}|\d{4}\.\d\d?\.\d\d?|\d{8})"
    r"(?:[T ,_:]+\d\d?[:.h\d][\w :.+-]*)?"
    r"|\d{4}(?:[-/:]|[- :/]?[QMWSH])\d\d?|\d\d?[-/]\d{4}|(?:0\d|1[0-2])\.(?:19|20)\d\d"
    rf"|(?:Q\d|\dQ)[- /]?\d{{2,4}}|\d{{4}}[- /]?{_WORD}"
    rf"|(?:\d{{1,4}}\.?[- /]?)?{_WORD}(?:[- /,]*\d{{1,4}}){{1,2}}(?:[T ,]+\d\d?:[\w :.+-]*)?",
    re.IGNORECASE,
)
_DIGITS_OF_DATE = re.compile(r"(1[6-9]|2[01])\d\d([1-4]|(0[1-9]|1[0-2])([0-3]\d)?)?(\.0)?")
_END_OF_INTERVAL = re.compile(
    rf"(?<=\d)( \([A-Z]+\))?( [-\u2013] | to |/(?=\d{{4}}-\d\d))([\d\W]|{_WORD}|[TZ]|[AP]M)+(\w+\))?$",
    re.IGNORECASE,
)
_ISO_DAY = re.compile(r"[12]\d{3}-\d\d-\d\d")
_PERIODS = {"years": "Y", "quarters": "Q", "months": "M"}
_FINEST_LAST = ("years", "half-years", "quarters", "months", "weeks", "days")
_YEARS_AHEAD = 20  # projections reach this far; dates beyond are likelier a century old
_TRIED = 500  # texts on which a format is tried


def looks_like_date(text: str, date_format: str | None = None) -> bool:
    text = _END_OF_INTERVAL.sub("", text)
    return bool(_DATE_LIKE.fullmatch(text) if date_format is None else _by_format(text, date_format))


def is_plausible_date(text: str, date_format: str | None = None) -> bool:
    """Stricter than `looks_like_date` about plain numbers, for a place where no date need be."""
    if date_format is None and re.fullmatch(r"\d*[.,]?\d*", text):
        return _DIGITS_OF_DATE.fullmatch(text) is not None
    return looks_like_date(text, date_format)


def finest_rows(column: pd.Series) -> np.ndarray | None:
    """The rows of the finest frequency, if the dates are spelt as several."""
    texts = as_text(column)
    kinds = each(_frequency, texts)
    counts = kinds[~texts.duplicated()].value_counts()
    if kinds.hasnans or len(counts) < 2 or texts.str.isdecimal().all():  # then digits were left out
        return None
    *others, finest = filter(counts.__contains__, _FINEST_LAST)
    if counts[finest] < max(2, counts.sum() / 4):  # a few dates of a finer kind are slips of the hand
        return None
    kept = (kinds == finest).to_numpy()
    warn(
        f"The dates have several frequencies. Read the {finest}, and skipped the {' and '.join(others)}: "
        f"{(~kept).sum():,}, from {show(column.iloc[kept.argmin()])} on."
    )
    return kept


def parse_dates(
    column: pd.Series, dayfirst: bool | None = None, date_format: str | None = None, tz: tzinfo | None = None
) -> pd.Index:
    """Each row's date: a period if it is spelt as one. Times with an offset are converted to `tz`."""
    codes, cells = pd.factorize(column)
    if (codes < 0).any():
        raise ValueError(f"{place(column, codes.argmin())} has no date: date it, or drop it.")
    if isinstance(cells, pd.DatetimeIndex | pd.PeriodIndex):
        return (cells.tz_convert(tz) if tz and getattr(cells, "tz", None) else cells)[codes]
    if date_format is None and _ISO_DAY.match(str(cells[0])):
        with suppress(ValueError, TypeError):  # many times faster than the patterns
            return _as_index(list(map(datetime.fromisoformat, cells.tolist())), tz)[codes]
    firsts = column[~pd.Index(codes).duplicated()].astype(object)
    starts = firsts.map(lambda cell: _END_OF_INTERVAL.sub("", tidy(cell)))
    return _spelt(starts, dayfirst, date_format, tz)[codes]


def as_periods(dates: pd.Index) -> pd.Index:
    """Periods, for dates that keep one place in the month and are one, three or twelve months apart."""
    days = dates.unique().sort_values()
    if len(days) < 2 or (isinstance(days, pd.PeriodIndex) and days.freqstr != "M"):
        return dates
    steps = np.diff(12 * days.year + days.month)
    # The slack admits the first or last working day.
    aligned = days.day.nunique() == 1 or days.day.max() <= 5 or (days.days_in_month - days.day).max() < 5
    period = {12: "Y", 3: "Q", 1: "M"}.get(steps.min())
    if not (aligned and period) or (steps % steps.min()).any():
        return dates
    if isinstance(dates, pd.PeriodIndex):
        return dates.asfreq(period)
    return dates.tz_localize(None).to_period(period)


def _spelling(text: str) -> str:
    return next((pattern for pattern in _SPELLINGS if re.fullmatch(pattern, text, re.IGNORECASE)), "")


def _frequency(text: str) -> str | None:
    if re.fullmatch(r"\d{4}[- ]?[SH]0?[12]", text):
        return "half-years"
    return _SPELLINGS.get(_spelling(text))


def _spelt(texts: pd.Series, dayfirst: bool | None, date_format: str | None, tz: tzinfo | None) -> pd.Index:
    """The dates that distinct texts spell."""
    first = texts.iloc[0]
    if date_format is None and (periods := _decimal_periods(texts)) is not None:
        return periods
    spelling = _spelling(first)
    if date_format or not spelling:
        date_format = date_format or _evident_format(texts)
        stamps = [_by_format(text, date_format) for text in texts]
        _check_all(texts, stamps, f"does not fit date_format={date_format!r}: correct it")
        return _as_index(_with_centuries(stamps) if "%y" in date_format else stamps, tz)

    matches = list(map(re.compile(spelling, re.IGNORECASE).fullmatch, texts))
    remedy = "correct it, or set date_format"
    _check_all(texts, matches, f"is not spelt like the first date, {show(first)}: {remedy}")
    fields = [match.groupdict() for match in matches if match]
    orders = (False, True) if "a" in fields[0] and dayfirst is None else (dayfirst,)
    readings = [[_stamp(parts, order) for parts in fields] for order in orders]
    # Of two readings that fail, the one that fails later is the likelier.
    likelier = max(readings, key=lambda stamps: [*stamps, None].index(None))
    _check_all(texts, likelier, f"is not a date: {remedy}")
    if len(readings) == 2 and all(map(all, readings)) and readings[0] != readings[1]:
        likelier = _reading_of_months(texts, readings)
    dates = _as_index(likelier, tz)
    if period := _PERIODS.get(_SPELLINGS[spelling]):
        dates = dates.to_period(period)
    if re.fullmatch(r"\d{4}\W\d\d?", first):
        return _months_or_quarters(dates, first, str(texts.name))
    return dates


def _check_all(texts: pd.Series, results: list, problem: str) -> None:
    if None in results:
        raise ValueError(f"{quote(texts, results.index(None))}, which {problem}.")


def _stamp(parts: dict[str, str], dayfirst: bool | None) -> datetime | None:
    """None for a date that does not exist."""
    day, month = (parts.get("a"), parts.get("b")) if dayfirst else (parts.get("b"), parts.get("a"))
    month = month or parts.get("m") or str(3 * int(parts.get("q", 1)) - 2)
    hour = int(parts.get("H") or 0)
    if half := parts.get("half"):
        hour = hour % 12 + 12 * (half.upper() == "PM")
    # Rounding the seconds would carry the last instant of a month into the next.
    time = timedelta(hours=hour, minutes=int(parts.get("M") or 0), seconds=float((parts.get("S") or "0")[:9]))
    with suppress(ValueError):
        if "w" in parts:
            return datetime.fromisocalendar(int(parts["y"]), int(parts["w"]), 1)
        month_number = MONTH_NUMBERS.get(month.lower().strip(".")) or int(month)
        date = datetime(
            int(parts["y"]), month_number, int(day or parts.get("d", "1")), tzinfo=_offset(parts.get("zone"))
        )
        if time <= timedelta(1):
            return date + time + timedelta(int(parts.get("day_of_year", 1)) - 1)
    return None


def _offset(zone: str | None) -> tzinfo | None:
    if zone is None:
        return None
    if zone.upper() in OFFSETS:
        return timezone(timedelta(hours=OFFSETS[zone.upper()]))
    return datetime.fromisoformat(f"2000-01-01T00:00{zone}").tzinfo


def _reading_of_months(texts: pd.Series, readings: list[list]) -> list:
    """Read the other way, the month starts of several years would be a few days of each January."""
    for stamps in readings:
        dates = as_periods(pd.DatetimeIndex([stamp.date() for stamp in stamps]))
        if isinstance(dates, pd.PeriodIndex) and dates.year.nunique() > 1:
            return stamps
    differs = np.array(readings[0]) != readings[1]
    raise ValueError(
        f"{quote(texts, differs.argmax())}, and the dates do not show whether the day or "
        "the month comes first: set dayfirst=True or dayfirst=False."
    )


def _as_index(stamps: list, tz: tzinfo | None) -> pd.DatetimeIndex:
    offsets = [stamp.utcoffset() for stamp in stamps]
    if set(offsets) == {None}:
        return in_usual_unit(pd.DatetimeIndex(stamps, dtype="M8[us]"))
    if None in offsets:
        odd = stamps[offsets.index(None)]
        raise ValueError(f"only some dates have a time zone, and {odd} has none: give one to all or none.")
    return in_usual_unit(with_offsets(pd.to_datetime(stamps, utc=True), pd.to_timedelta(offsets), tz))


def in_usual_unit(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """In the unit that this version of pandas gives its own dates, if that holds them."""
    with suppress(ValueError):
        if not dates.nanosecond.any():
            return dates.as_unit(pd.to_datetime(["2000-01-01"]).unit)
    return dates


def _months_or_quarters(months: pd.Index, first: str, name: str) -> pd.Index:
    """Numbers after the year that never pass 4 may count quarters, as 1957:01 to 1957:04 do."""
    if months.month.max() > 4 or "month" in name.lower():
        return months
    if ":" in first or (re.search("(?i)quarter|qtr", name) and months.month.nunique() > 2):
        if months.year.nunique() == 1:
            warn(f"{show(first)} was read as a quarter. Set date_format='%Y:%m' if it is a month.")
        return pd.PeriodIndex.from_ordinals(4 * (months.year - 1970) + months.month - 1, freq="Q")
    if len(months) > 4 == months.month.nunique():
        warn(f"No month is after April. If {show(first)} is a quarter, name their column 'quarter'.")
    return months


def _decimal_periods(texts: pd.Series) -> pd.PeriodIndex | None:
    """Years with a decimal part: a month's number as in 1871.01, a quarter's, or the year's share."""
    if not texts.str.fullmatch(r"\d{4}([.,]\d+)?").all():
        return None
    shares, years = np.modf(texts.str.replace(",", ".").to_numpy(dtype=float))
    for freq, count, places in (
        ("Q", 4, np.round(10 * shares, 6) - 1),
        ("M", 12, np.round(100 * shares, 6) - 1),
        ("Q", 4, np.floor(4 * shares + 0.02)),
        ("M", 12, np.floor(12 * shares + 0.06)),
    ):
        ordinals = ((years - 1970) * count + places).astype(np.int64)
        steps = np.diff(np.sort(ordinals))
        if np.isin(places, range(count)).all() and steps.all() and len(steps) and np.median(steps) == 1:
            return pd.PeriodIndex.from_ordinals(ordinals, freq=freq)
    return None


def _by_format(text: str, date_format: str) -> datetime | None:
    with suppress(ValueError):
        if date_format not in ("excel", "unix"):
            return datetime.strptime(text, date_format)
        number = float(text)
        # Serials below 61 count a 29 February 1900.
        if date_format == "excel" and 61 <= number < 100_000 and text[0] != "0":
            return datetime(1899, 12, 30) + timedelta(seconds=round(number * 86400))
        if date_format == "unix" and 1e8 <= number < 1e13:
            return datetime.fromtimestamp(number / 1000 if number >= 1e11 else number, UTC)
    return None


def _evident_format(texts: pd.Series) -> str:
    """For days with two-digit years, the only format that puts them in order. Otherwise say what to set."""
    first = texts.iloc[0]
    mark = re.sub(r"\w", "", first)[:1]
    orders = ("d m y", "m d y", "y m d", "d b y", "b d y", "b y", "B y", "m y", "d m Y", "m d Y")
    clocks = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
    formats = ["%" + order.replace(" ", mark + "%") + clock for order, clock in product(orders, clocks)]
    disorder = {}
    for date_format in ("excel", "unix", *formats):
        stamps = [_by_format(text, date_format) for text in texts[:: 1 + len(texts) // _TRIED]]
        if all(stamps):
            rises = np.diff(np.array(stamps)) > timedelta()
            disorder[date_format] = min(rises.sum(), (~rises).sum())
    best = [name for name in disorder if disorder[name] == min(disorder.values())]
    if len(best) == 1 and not disorder[best[0]] and "%d" in best[0] and mark and len(texts) > 2:
        warn(f"Dates such as {show(first)} were read with date_format={best[0]!r}. Set it if not.")
        return best[0]
    remedy = " or ".join(f"date_format={name!r}" for name in best) or "date_format to a strptime format"
    raise ValueError(f"{quote(texts, 0)}, which is not a clear date: set {remedy}.")


def _with_centuries(stamps: list) -> list:
    """Put two-digit years in one unbroken run, the latest that does not lie in the future."""
    years = np.unique([stamp.year % 100 for stamp in stamps])
    next_year = datetime.now().year + 1
    gaps = np.diff(years, prepend=years[-1] - 100)
    start = years[gaps.argmax()] if gaps.max() > 1 else next_year
    span = 100 - gaps.max()
    latest = min(next_year, next_year - 1 + _YEARS_AHEAD - span)
    first = latest - (latest - start) % 100
    moved = [stamp.replace(year=first + (stamp.year - first) % 100) for stamp in stamps]
    if moved != stamps:
        warn(f"The two-digit years were read as {first} to {first + span}. If not, write four digits.")
    return moved
