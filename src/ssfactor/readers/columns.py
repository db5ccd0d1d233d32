"""What each column of a table is for: the date, the series' names in a long file, or values."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor.readers.body import Body
from ssfactor.readers.dates import DATE_NAME, looks_like_date
from ssfactor.readers.folded import find_fold, part_of_year
from ssfactor.readers.grid import show, tidy
from ssfactor.readers.header import ID_NAME
from ssfactor.readers.keys import count_distinct, joined, telling
from ssfactor.readers.numbers import is_missing, is_number
from ssfactor.readers.texts import Texts

FLAG_NAME = re.compile(r"(\b|_)(flags?|status|(foot)?notes?|comments?|remarks?)(\b|_)", re.IGNORECASE)
DATE_PARTS = ("quarter", "month", "week", "day", "hour", "period")
_VALUE_NAMES = ("y", "value", "obs_value")
_CLOCK = re.compile(r"\d\d?:\d\d.*|([01]?\d|2[0-4])(\.[0-5]\d\.|h)[0-5]\d")
_TIME_NAME = re.compile(r"time|(uhr)?zeit|hora|ora|heure|tijd|klo|aika", re.IGNORECASE)
_CONTROL = re.compile(r"[\0-\x1f\x7f-\x9f]")
_FIGURE = re.compile(r"\W*\d")
_TOP = 50  # cells that show what a column holds


@dataclass(frozen=True)
class TableColumns:
    series: Texts | None  # each row's series, in a long file
    values: list[int]
    fold: str | None  # the frequency of the parts of a year, if the values are those


def date_labels(body: Body, date: int) -> tuple[Texts, list[int]]:
    """The dates, joined to any other columns that hold parts of them, and the columns used."""
    dates = body.labels(date)
    lower = {name.lower(): j for j, name in enumerate(body.names)}
    parts = {}
    if all(re.fullmatch(r"\d{4}", text) for text in dates.specimens) and (part := _part_column(body, date)):
        return dates.join(body.labels(part), lambda year, text: year + (part_of_year(text) or text)), [
            date,
            part,
        ]
    if body.names[date].lower() == "year":
        joints = {"quarter": "Q"} if "month" not in lower else {"month": "-", "day": "-"}
        parts = {lower[name]: joint for name, joint in joints.items() if name in lower}
        if not parts and "period" in lower and re.fullmatch(r"[MQ]\d\d?", body.labels(lower["period"])[0]):
            return dates.join(body.labels(lower["period"]), _year_and_period), [date, lower["period"]]
    else:
        clocks = [j for j in range(min(len(body.names), 20)) if j != date and _is_clock(body, j)]
        if clocks:
            days = dates.map(lambda text: text.removesuffix(" 00:00:00"))  # a workbook's days have a time
            if not any(":" in text for text in days.specimens):
                dates = days
                parts = {clocks[0]: " "}
    for j, joint in parts.items():
        dates = dates.join(body.labels(j).map(lambda text: text.lstrip("Qq")), f"{{}}{joint}{{}}".format)
    return dates, [date, *parts]


def _part_column(body: Body, date: int) -> int:
    """The column after the years, if it names their months or quarters in words; otherwise 0."""
    j = date + 1
    if (
        j == len(body.names)
        or "day" in map(str.lower, body.names)
        or not part_of_year(tidy(body.values(j)[0]))
    ):
        return 0
    return j if len(body.labels(j).texts) > 1 and all(map(part_of_year, body.labels(j).texts)) else 0


def _is_clock(body: Body, column: int) -> bool:
    """18.00 could be a number, so it needs a column of that name."""
    first = tidy(body.values(column)[0])
    named = _TIME_NAME.fullmatch(body.names[column]) and not body.is_parsed(column)
    return bool(_CLOCK.fullmatch(first) or (named and re.fullmatch(r"\d\d?\.\d\d", first)))


def _year_and_period(year: str, period: str) -> str:
    """A thirteenth month or a fifth quarter is the year as a whole."""
    return year if period in ("M13", "Q05", "A01") else year + re.sub(r"^([QS])0", r"\1", period)


def split_columns(
    body: Body,
    used: list[int],
    dates: Texts,
    index: pd.Index,
    header: str,
    series_column: Sequence[str] | None,
    columns: Sequence[str] | None,
) -> TableColumns:
    """`used` are the columns that gave the `dates`, and `header` is the place of the names."""
    names = body.names
    free = [j for j in range(len(names)) if j not in used]
    if columns is None:
        free = [j for j in free if names[j] or _keeps_unnamed(body, j, header)]

    def find(option: str, wanted: Sequence[str]) -> list[int]:
        known = {names[j] for j in free}
        unknown = [name for name in wanted if tidy(name) not in known]
        if unknown:
            choices = listing(names[j] for j in free)
            raise ValueError(f"{option} names {listing(unknown)}, but the other columns are {choices}.")
        order = {tidy(name): n for n, name in enumerate(wanted)}
        return sorted((j for j in free if names[j] in order), key=lambda j: order[names[j]])

    keys = find_keys(body, free, dates) if series_column is None else find("series_column", series_column)
    free = [j for j in free if j not in keys]
    values = _series_only(body, free, index) if columns is None else find("columns", columns)
    if not values:
        raise ValueError(f"{header} names no column of numbers: check sep and columns.")
    chosen = [names[j] for j in values]
    check_names(Texts.of(chosen), lambda _: header)
    if repeated := [name for name, count in Counter(chosen).items() if count > 1]:
        raise ValueError(f"{header} has the name {listing(repeated)} twice: rename one.")

    series = joined([body.labels(j) for j in keys]) if keys else None
    if series is not None:
        check_names(series, body.place)
    if columns is None and (fold := find_fold(chosen, index)):
        warn_of_fold(chosen, fold[0])
        return TableColumns(series, [values[i] for i in fold[0]], fold[1])
    if keys or (columns is None and "obs_value" in map(str.lower, chosen)):
        values = _long_values(names, keys, values)
    return TableColumns(series, values, None)


def warn_of_fold(names: Sequence[str], parts: Sequence[int]) -> None:
    rest = [name for i, name in enumerate(names) if i not in parts]
    warn(
        f"Read {names[parts[0]]!r} to {names[parts[-1]]!r} as the parts of each year"
        f"{f', and skipped {listing(rest)}' if rest else ''}. Set columns to read them as separate series."
    )


def _keeps_unnamed(body: Body, column: int, header: str) -> bool:
    labels = body.labels(column)
    texts = labels.texts
    if not any(texts):
        return False
    counts = column == 0 and len(texts) == len(labels) and all(map(str.isdecimal, texts))
    if counts and (np.diff(list(map(int, texts))) == 1).all():
        warn("Skipped the first column, which has no name and numbers the rows.")
        return False
    if column and _is_text(body, column):
        warn(f"Skipped column {column + 1}, which has no name and no numbers.")
        return False
    raise ValueError(
        f"{header} has no name for column {column + 1}, which holds "
        f"{show(next(filter(None, texts)))}: name it, or set columns to leave it out."
    )


def find_keys(body: Body, free: list[int], dates: Texts) -> list[int]:
    """The columns that name the series of a long file."""
    names = body.names
    for j in free:
        if re.fullmatch(r"unique.?id", names[j], re.IGNORECASE):
            return [j]
    repeats = len(dates) - len(dates.texts)
    if not repeats and len(free) != 2:
        return []

    declared = any(names[j].lower() in _VALUE_NAMES for j in free)
    ranks = {}
    for j in free:
        named = ID_NAME.fullmatch(names[j]) is not None
        if names[j].lower() in (*DATE_PARTS, *_VALUE_NAMES) or (body.is_parsed(j) and not named):
            continue
        top = body.values(j)[:_TOP]
        words = not any(map(is_number, top)) and not all(map(is_missing, top))
        if declared and not words and not body.is_parsed(j):  # codes such as TOTAL, 01 and 02
            words = not all(is_number(text) or is_missing(text) for text in body.labels(j).specimens)
        if not (named or words) or FLAG_NAME.search(names[j]):
            continue
        labels = body.labels(j)
        if not repeats and named and words:
            return [j]
        # A wide file with a column of remarks and one date typed twice must not pass for a long one.
        if (named and words) or (3 * repeats >= len(dates) > len(labels.texts)):
            ranks[j] = ("" in labels.texts, not words)
    candidates = {j: body.labels(j) for j in sorted(ranks, key=ranks.__getitem__)}
    keys = telling(candidates, [dates])
    if 3 * repeats < len(dates) or count_distinct([dates, *(candidates[j] for j in keys)]) == len(dates):
        return keys
    # Whole numbers are ids if nothing else tells the rows apart, and each series then has several dates.
    candidates |= {j: body.labels(j) for j in free[:_TOP] if j not in candidates and _may_be_id(body, j)}
    more = telling(candidates, [dates])
    columns = [candidates[j] for j in more]
    whole = more and count_distinct([dates, *columns]) == len(dates) >= 3 * count_distinct(columns)
    return more if whole else keys


def _may_be_id(body: Body, column: int) -> bool:
    name = body.names[column].lower()
    if name in (*DATE_PARTS, *_VALUE_NAMES) or DATE_NAME.fullmatch(name):
        return False
    return all(
        text.removesuffix(".0").isdecimal() or not (is_number(text) or is_missing(text))
        for text in map(tidy, body.values(column)[:_TOP])
    )


def _is_text(body: Body, column: int) -> bool:
    """One cell that starts with a figure makes a column numeric, and its text an error."""
    if body.is_parsed(column):
        return False
    cells = body.values(column)
    return not any(_FIGURE.match(tidy(cell)) for cell in cells) and not all(map(is_missing, cells))


def _series_only(body: Body, free: list[int], index: pd.Index) -> list[int]:
    """Leave out remarks, flags and further dates."""
    names = body.names
    start = index[:1].to_timestamp() if isinstance(index, pd.PeriodIndex) else index[:1]
    firsts = {int(values[0]) for values in _date_numbers(start, "")}
    dated = [j for j in free if _holds_dates(body, j, index, firsts)]
    if dated:
        warn(f"Skipped {listing(names[j] for j in dated)}: dates, not values. Set columns to choose.")
    free = [j for j in free if j not in dated]
    flags = {j for j in free if FLAG_NAME.search(names[j]) and all(map(is_missing, body.values(j)))}
    text = [j for j in free if j in flags or _is_text(body, j)]
    if text:
        warn(f"Skipped {listing(names[j] for j in text)}: text and no numbers. Set columns to choose.")
    return sorted(set(free).difference(text))


def _date_numbers(dates: pd.DatetimeIndex, name: str) -> list[np.ndarray]:
    """The numbers that restate dates. Small ones could be values, so they need a name that says so."""
    year, month, day = (np.asarray(part, dtype=np.int64) for part in (dates.year, dates.month, dates.day))
    numbers = [year, 10 * year + dates.quarter, 100 * year + month, 10_000 * year + 100 * month + day]
    if name in ("quarter", "month", "day", "hour"):
        numbers.append(getattr(dates, name))
    elif name == "week":
        numbers.append(dates.isocalendar()["week"])
    return [np.asarray(values, dtype=np.int64) for values in numbers]


def _holds_dates(body: Body, column: int, index: pd.Index, firsts: set[int]) -> bool:
    """Whether a column spells dates, or has numbers that restate those of `index`."""
    name = body.names[column].lower()
    first = tidy(body.values(column)[0])
    if not body.is_parsed(column) and looks_like_date(first) and not is_number(first):
        return all(looks_like_date(text) or is_missing(text) for text in body.labels(column).specimens)
    named = bool(DATE_NAME.fullmatch(name) or name in DATE_PARTS or re.search(r"\b(date|year)\b", name))
    if not named and not (first.isdecimal() and int(first) in firsts and len(index) > 1):
        return False
    labels = body.labels(column)
    values = pd.to_numeric(np.array(labels.texts, dtype=object), errors="coerce")[labels.codes]
    for dates in (index.start_time, index.end_time) if isinstance(index, pd.PeriodIndex) else (index,):
        numbers = _date_numbers(dates, name)
        if any((values == restated).all() for restated in numbers):
            return True
    return named and bool((np.floor(values) == numbers[0]).all())  # years with a fraction


def _long_values(names: list[str], keys: list[int], values: list[int]) -> list[int]:
    if len(values) == 1:
        return values
    usual = [j for j in values if names[j].lower() in _VALUE_NAMES]
    if len(usual) != 1:
        raise ValueError(
            f"{listing(names[j] for j in keys)} names the series, and any of "
            f"{listing(names[j] for j in values)} could hold their values: choose one, as in "
            f"columns=[{names[values[-1]]!r}], or as in target={names[values[0]]!r} "
            "to make the rest regressors."
        )
    warn(
        f"Read the values under {names[usual[0]]!r} and skipped "
        f"{listing(names[j] for j in values if j not in usual)}. Set columns to confirm or change this."
    )
    return usual


def check_names(names: Texts, place: Callable[[int], str]) -> None:
    for i, name in enumerate(names.texts):
        if not name:
            raise ValueError(f"{place(names.first_row(i))} has no series name: add it, or remove the row.")
        if _CONTROL.search(name):
            raise ValueError(
                f"{place(names.first_row(i))} has a control character in the name {show(name)}: "
                "remove it, or set encoding."
            )
