"""Numbers as people write them.

Cells are judged by their shape, the text with every digit made a 9. Millions of cells have a few dozen
shapes, so the patterns below run a few dozen times.
"""

import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor.readers.grid import Cell, show, tidy
from ssfactor.readers.texts import NINES

_MISSING = {"", ".", "..", "...", "-", "--", "\u2014", ":", "?", "na", "n/a", "n.a.", "#n/a", "#n/a n/a"}
_MISSING |= {"<na>", "(na)", "nan", "-nan", "nd", "null", "none", "missing", "***"}
_MISSING |= {
    "no data",
    "no value",
    "not available",
    "not applicable",
    "n.d.",
    "n/d",
    "k.a.",
    "n.v.",
    "\u2026",
}
_SIGNS = str.maketrans("\u2212\u2013\u2019", "--'")
_UNITS = "%$€£¥"
_AFFIXES = re.compile(
    rf"(?P<before>[-+(]? ?[{_UNITS}]? ?[-(]?)(?P<body>[9.,' ]*9[.,]?(?:e[-+]?9+)?)"
    rf"(?P<after>[-)]? ?[{_UNITS}]?\)?)"
)
_PLAIN = re.compile(r" *[-+]?(?:9+\.?9*|\.9+)(?:[eE][-+]?9+)? *")
_FROM_ZERO = re.compile(r"\D*0\d*([.,])")  # no group of thousands starts with a zero
# Marks of a value's status, such as p for provisional. The letters are SDMX's, without m and k of magnitudes.
_FLAG = re.compile(
    r"(?:(?<=[\d:])(?: [bcdefnprsuz]{1,3}| ?\([A-Za-z]{1,2}\)| ?\[[A-Za-z]]| ?\*{1,3}| [EPR])|(?<=\d)[pr]"
    r"|(?<=^:) ?@?[A-Za-z]{1,3}|^\[[a-z]])$"
)
# Thousands, millions and so on. Without a decimal mark, as in 3M, the text is likelier a label.
_SIZES = {"K": 1e3, "k": 1e3, "M": 1e6, "Mio": 1e6, "B": 1e9, "bn": 1e9, "Mrd": 1e9, "T": 1e12}
_SIZE = re.compile(rf"(?<=\d) ?({'|'.join(_SIZES)})$")
_OTHER = {".": ",", ",": "."}
_CHUNK = 200_000


class _Shape(NamedTuple):
    decimals: str  # the decimal marks under which the shape is a number
    sign: str = ""
    unit: str = ""


def is_missing(cell: Cell) -> bool:
    return _FLAG.sub("", _normal(cell)).lower() in _MISSING


def is_number(cell: Cell) -> bool:
    text = _FLAG.sub("", _normal(cell))
    return bool(
        _judge((_SIZE.sub("", text) if "." in text or "," in text else text).translate(NINES), None).decimals
    )


def parse_numbers(
    cells: np.ndarray,
    names: Sequence[str],
    place: Callable[[int], str],
    *,
    sep: str | None,
    decimal: str | None,
    thousands: str | None,
    na_values: Collection[str | float],
) -> np.ndarray:
    """Floats for a table of cells, all under one decimal mark."""
    flat = cells.ravel()
    values = np.full(flat.size, np.nan)
    at = np.arange(flat.size)
    if sep is None:
        written = np.fromiter((type(cell) is str for cell in flat), bool, flat.size)
        values[~written] = flat[~written]
        at = at[written]
    words = {tidy(word) for word in na_values if isinstance(word, str)}
    if words:
        at = at[[tidy(cell) not in words for cell in flat[at]]]

    def where(i: int) -> str:
        row, column = divmod(int(i), len(names))
        return f"{place(row)} has {show(flat[i])} under {names[column]!r}"

    codes, shapes = shapes_of(flat[at])
    flagged = at[
        np.array([bool(_FLAG.search(_normal(s))) and is_number(s) for s in shapes], dtype=bool)[codes]
    ]
    if len(flagged):
        warn(f"Kept {len(flagged):,} values without the flags beside them: {where(flagged[0])}.")
        flat = flat.copy()
        flat[flagged] = [_FLAG.sub("", _normal(cell)) for cell in flat[flagged]]
        codes, shapes = shapes_of(flat[at])
    sized = at[np.array([bool(_SIZE.search(_normal(s))) for s in shapes], dtype=bool)[codes]]
    sized = sized[[is_number(_SIZE.sub("", _normal(cell))) for cell in flat[sized]]] if len(sized) else sized
    sizes = [_SIZES[_SIZE.findall(_normal(cell))[0]] for cell in flat[sized]]
    if len(sized):
        warn(f"Read K, M, B and the like as thousands, millions and billions: {where(sized[0])}.")
        flat = flat.copy()
        flat[sized] = [_SIZE.sub("", _normal(cell)) for cell in flat[sized]]
        codes, shapes = shapes_of(flat[at])
    present = ~np.array([is_missing(shape) for shape in shapes], dtype=bool)[codes]
    at = at[present]
    codes, used = pd.factorize(codes[present])
    shapes = [shapes[code] for code in used]
    judged = [_judge(_normal(shape).translate(NINES), thousands) for shape in shapes]

    def mask(test: Callable[[_Shape], bool]) -> np.ndarray:
        return np.array([test(shape) for shape in judged], dtype=bool)[codes]

    text = mask(lambda shape: not shape.decimals)
    if text.any():
        i = at[text.argmax()]
        raise ValueError(
            f"{where(i)}, which is not a number: correct it, set na_values=[{show(flat[i])}] if it means "
            "missing, or set columns to leave the column out."
        )
    decimal = decimal or _OTHER.get(thousands or "")
    fits = {mark: np.array([mark in shape.decimals for shape in judged], dtype=bool)[codes] for mark in ".,"}
    marked = {mark: np.array([mark in _normal(s) for s in shapes], dtype=bool)[codes] for mark in ".,"}
    decimal = decimal or _choose_decimal(flat[at], fits, marked, sep, lambda i: where(at[i]))
    wrong = ~fits[decimal]
    grouped = marked[_OTHER[decimal]]
    wrong[grouped] |= np.array([bool(_FROM_ZERO.match(cell)) for cell in flat[at[grouped]]], dtype=bool)
    if wrong.any():
        raise ValueError(
            f"{where(at[wrong.argmax()])}, which is not a number with {decimal!r} as the decimal mark: "
            "write all numbers alike, or set decimal."
        )

    plain = np.array([bool(_PLAIN.fullmatch(s)) and decimal == "." for s in shapes], dtype=bool)[codes]
    values[at[plain]] = flat[at[plain]].astype(float)
    if not plain.all():
        values[at[~plain]] = _magnitudes(flat[at[~plain]], decimal)
        values[at[~plain & mask(lambda shape: shape.sign in ("-", "()"))]] *= -1
        _check_marks(judged, codes, at, names, where)
    values[sized] *= sizes
    if np.isinf(values).any():
        raise ValueError(f"{where(np.isinf(values).argmax())}, which is not finite: correct it or empty it.")
    values[np.isin(values, missing_numbers(na_values))] = np.nan
    return values.reshape(cells.shape)


def plain_marks(text: str) -> str:
    """The decimal marks under which any parser reads the text as a number."""
    return "".join(mark for mark in ".," if _OTHER[mark] not in text and _is_plain(text.replace(mark, ".")))


def missing_numbers(na_values: Collection[str | float]) -> list[float]:
    return [float(mark) for mark in na_values if not isinstance(mark, str) or _is_plain(mark)]


def _is_plain(text: str) -> bool:
    return _PLAIN.fullmatch(text.translate(NINES)) is not None


def _normal(cell: Cell) -> str:
    text = tidy(cell)
    if text.isascii():
        return text
    # Compatibility forms would turn a footnote's raised digit into part of the number.
    plain = (c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in text)
    return "".join(plain).translate(_SIGNS)


def shapes_of(texts: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """The distinct shapes, and each text's number among them."""
    seen: dict[str, int] = {}
    codes = np.empty(len(texts), dtype=np.intp)
    for start in range(0, len(texts), _CHUNK):
        chunk = texts[start : start + _CHUNK].tolist()
        shapes = "\n".join(chunk).translate(NINES).split("\n")
        if len(shapes) != len(chunk):  # a cell holds a line break
            shapes = [text.translate(NINES) for text in chunk]
        for shape in dict.fromkeys(shapes):
            seen.setdefault(shape, len(seen))
        codes[start : start + _CHUNK] = np.fromiter(map(seen.__getitem__, shapes), np.intp, len(shapes))
    return codes, list(seen)


@lru_cache(maxsize=1024)
def _judge(shape: str, thousands: str | None) -> _Shape:
    match = _AFFIXES.fullmatch(shape.lower())
    if match is None:
        return _Shape("")
    affixes = match["before"] + match["after"]
    sign = re.sub(r"[^-+()]", "", affixes)
    unit = re.sub(r"[-+() ]", "", affixes)
    if sign not in ("", "+", "-", "()") or len(unit) > 1:
        return _Shape("")
    decimals = ""
    for mark, other in _OTHER.items():
        # Groups of two, ahead of the last, are the Indian way.
        grouped = "|".join(
            f"9{{1,3}}(?:[{g}]999)+|99?(?:[{g}]99)+[{g}]999" for g in thousands or other + " '"
        )
        if re.fullmatch(f"9*(?:[{mark}]9*)?(?:e[-+]?9+)?|(?:{grouped})(?:[{mark}]9*)?", match["body"]):
            decimals += mark
    return _Shape(decimals, sign, unit)


def _choose_decimal(
    texts: np.ndarray,
    fits: dict[str, np.ndarray],
    marked: dict[str, np.ndarray],
    sep: str | None,
    where: Callable[[int], str],
) -> str:
    """The decimal mark, given which texts hold each mark and which are numbers under it."""
    either = fits["."] & fits[","]  # no mark, or one with three digits after it
    votes = {mark: int((fits[mark] & ~either).sum()) for mark in ".,"}
    if not any(votes.values()):
        doubtful = either & (marked["."] | marked[","])
        found = next(filter(None, map(_FROM_ZERO.match, texts[doubtful])), None)
        if found:
            return found[1]
        if sep == ",":  # where commas part the fields, a point is a decimal point
            doubtful &= marked[","]
        if not doubtful.any():
            return "."
    else:
        decimal = max(votes, key=votes.__getitem__)
        doubtful = either & marked[_OTHER[decimal]]
        # A slip or two must not multiply the other numbers by a thousand.
        if votes[decimal] > 2 or doubtful.sum() <= votes[decimal]:
            return decimal
    i = int(doubtful.argmax())
    mark = "," if marked[","][i] else "."
    raise ValueError(
        f"{where(i)}, and the numbers do not show whether {mark!r} marks decimals or thousands: "
        f"set decimal={mark!r} or thousands={mark!r}."
    )


def _magnitudes(texts: np.ndarray, decimal: str) -> np.ndarray:
    """The absolute values of texts that are known to be numbers."""
    table = str.maketrans({**dict.fromkeys(f".,' (){_UNITS}"), decimal: "."})
    values = np.empty(len(texts))
    for start in range(0, len(texts), _CHUNK):
        joined = ";".join(texts[start : start + _CHUNK].tolist()) + ";"
        if not joined.isascii():
            for odd in set(re.findall(r"[^\0-\x7f]", joined)):
                joined = joined.replace(odd, _normal(odd))
        bare = "".join(joined.translate(table).split()).replace("-;", ";")
        values[start : start + _CHUNK] = np.array(bare.split(";")[:-1], dtype=object).astype(float)
    return np.abs(values)


def _check_marks(
    judged: list[_Shape], codes: np.ndarray, at: np.ndarray, names: Sequence[str], where: Callable[[int], str]
) -> None:
    """Refuse a column whose units differ, or whose brackets cannot mean a minus sign."""
    if not any(shape.unit or shape.sign == "()" for shape in judged):
        return
    cells = pd.DataFrame(judged).iloc[codes].set_axis(at)
    column = at % len(names)
    odd = cells["unit"] != cells["unit"].groupby(column).transform("first")
    if odd.any():
        raise ValueError(f"{where(odd.idxmax())}, in other units than the rows above: write them all alike.")
    odd = (cells["sign"] == "()") & (cells["sign"] == "-").groupby(column).transform("any")
    if odd.any():
        raise ValueError(f"{where(odd.idxmax())}, though the column has minus signs: remove the brackets.")
    percent = np.unique(column[cells["unit"] == "%"])
    if len(percent):
        warn(f"The per cent signs under {listing(names[j] for j in percent)} were dropped: 5% is read as 5.")
