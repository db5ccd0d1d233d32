"""Dates in a format that the user gives, and the format to suggest."""

import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np
import pandas as pd

from ssfactor._utils.checks import warn

_YEARS_AHEAD = 20  # projections reach this far; dates beyond are likelier a century old
_TRIED = 500  # texts on which a suggestion is tried


def by_format(text: str, date_format: str) -> datetime:
    if date_format not in ("excel", "unix"):
        return datetime.strptime(text, date_format)
    number = float(text)
    if date_format == "excel" and 61 <= number < 100_000:  # earlier serials count a 29 February 1900
        return datetime(1899, 12, 30) + timedelta(seconds=round(number * 86400))
    if date_format == "unix" and 1e8 <= number < 1e13:
        return datetime.fromtimestamp(number / 1000 if number >= 1e11 else number, UTC)
    raise ValueError(f"{text!r} is out of range.")


def with_centuries(stamps: list[datetime]) -> list[datetime]:
    """Put two-digit years in one unbroken run, the latest that does not lie in the future."""
    years = np.unique([stamp.year % 100 for stamp in stamps])
    now = datetime.now().year
    gaps = np.diff(years, prepend=years[-1] - 100)
    start = int(years[gaps.argmax()]) if gaps.max() > 1 else (now + 1) % 100
    span = 100 - int(gaps.max())
    latest = min(now + 1, now + _YEARS_AHEAD - span)
    first = latest - (latest - start) % 100
    moved = [stamp.replace(year=first + (stamp.year - first) % 100) for stamp in stamps]
    if moved != stamps:
        warn(f"The two-digit years were read as {first} to {first + span}. If not, write four digits.")
    return moved


def remedy(texts: Sequence[str]) -> str:
    """What to do about dates that no spelling fits. A format is offered only if it reads them."""
    if all(re.fullmatch(r"\d{5}(\.\d+)?", text) for text in texts):
        return "set date_format='excel' if these are a spreadsheet's day numbers"
    if best := _best_formats(texts):
        return "set " + " or ".join(f"date_format={name!r}" for name in best)
    if not re.search(r"\d{4}", texts[0]):
        return "write years with four digits"
    return "correct it, or set date_format to a strptime format that fits every date"


def evident_format(texts: Sequence[str]) -> str | None:
    """For days with two-digit years: the only format that reads them all, and puts them in order."""
    best = [name for name in _best_formats(texts, most_disorder=0) if "%y" in name and "%d" in name]
    return best[0] if len(best) == 1 and len(texts) > 2 and not texts[0].isdecimal() else None


def decimal_periods(texts: Sequence[str]) -> pd.PeriodIndex | None:
    """Years with a decimal part: a month's number as in 1871.01, a quarter's, or the year's share."""
    if not all(re.fullmatch(r"\d{4}([.,]\d+)?", text) for text in texts[:3]):
        return None
    parts = [re.fullmatch(r"(\d{4})(?:[.,](\d+))?", text) for text in texts]
    if not all(parts) or not any(match and int(match[2] or 0) for match in parts):
        return None
    years, shares = np.array([(int(m[1]), float(f"0.{m[2] or 0}")) for m in parts if m]).T
    for freq, count, places in (
        ("Q", 4, np.round(10 * shares, 6) - 1),
        ("M", 12, np.round(100 * shares, 6) - 1),
        ("Q", 4, np.floor(4 * shares + 0.02)),
        ("M", 12, np.floor(12 * shares + 0.06)),
    ):
        ordinals = ((years - 1970) * count + places).astype(np.int64)
        steps = np.diff(np.sort(ordinals))
        if np.isin(places, np.arange(count)).all() and steps.all() and len(steps) and np.median(steps) == 1:
            return pd.PeriodIndex.from_ordinals(ordinals, freq=freq)
    return None


def _best_formats(texts: Sequence[str], most_disorder: float = np.inf) -> list[str]:
    """Those that read the dates, and leave the fewest out of order."""
    some = texts[:: 1 + len(texts) // _TRIED]
    disorder = {}
    for date_format in _formats(texts[0]):
        try:
            stamps = [by_format(text, date_format) for text in some]
        except ValueError:
            continue
        rises = sum(a < b for a, b in pairwise(stamps))
        disorder[date_format] = min(rises, len(stamps) - 1 - rises)
    return [name for name, count in disorder.items() if count == min(*disorder.values(), most_disorder)]


def _formats(text: str) -> Iterator[str]:
    if text.isdecimal():
        compact = {6: ["%y%m%d"], 8: ["%d%m%Y", "%m%d%Y"], 10: ["%Y%m%d%H", "unix"], 12: ["%Y%m%d%H%M"]}
        yield from (compact | {13: ["unix"], 14: ["%Y%m%d%H%M%S"]}).get(len(text), [])
        return
    clock = ""
    if match := re.search(
        r"(?<=[ T])\d\d?:\d\d(:\d\d)?(\.\d+)?( ?[AP]M)?(Z|[-+][\d:]+)?$", text, re.IGNORECASE
    ):
        clock = ("%I:%M" if match[3] else "%H:%M") + ":%S" * bool(match[1]) + ".%f" * bool(match[2])
        clock += re.sub(r"\S+", "%p", match[3] or "") + "%z" * bool(match[4])
        text = text[: match.start()]
    pieces = re.split(r"(\d+|[^\W\d]{3,})", text)
    for order in ("dmy", "mdy", "ymd", "my", "ym"):
        if len(order) == len(pieces) // 2:
            spelt = pieces.copy()
            spelt[1::2] = map(_directive, order, pieces[1::2])
            if len(set(spelt[1::2])) == len(order):
                yield "".join(spelt) + clock


def _directive(part: str, text: str) -> str:
    if part == "m" and not text.isdecimal():
        return "%b" if len(text) == 3 else "%B"
    return "%Y" if part == "y" and len(text) == 4 else f"%{part}"
