"""Numbers as people write them. pandas parses the plain ones, and the rest are judged here by their shape."""

import re
import unicodedata
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssfactor._utils.checks import warn
from ssfactor.data.cells import quote, shape, tidy
from ssfactor.data.columns import as_list, not_numeric
from ssfactor.readers.sheet import Reading

# Marks of a value's status, such as p for provisional. The letters are SDMX's, without m and k of magnitudes.
_FLAG = r" [bcdefnprsuz]{1,3}| ?\([A-Za-z]{1,2}\)| ?\[[A-Za-z]]| ?\*{1,3}| [EPR]|[pr#]"
_MISSING = re.compile(
    r"\.{0,3}|-{1,3}|\u2014|\?|\*{3}|\[[a-z]]|#?n/a|#n/a n/a|n\.?[adv]\.?|n/d|k\.a\.|<na>|\(na\)"
    rf"|-?nan|null|none|missing|no data|no value|not available|not applicable|:( ?@?[a-z]{{1,3}}|{_FLAG})?",
    re.IGNORECASE,
)
_USUAL_MISSING = ["", "NA", "N/A", "n/a", "NaN", "nan", "#N/A", "null", "NULL", ".", "..", "-", ":"]
_SIZES = {"K": 1e3, "k": 1e3, "M": 1e6, "Mio": 1e6, "B": 1e9, "bn": 1e9, "Mrd": 1e9, "T": 1e12}
_NUMBER = re.compile(
    r"([-+(]? ?[%$€£¥]? ?[-(]?)(?P<digits>[\d.,' ]*\d[.,]?(?:[eE][-+]?\d+)?)"
    rf"(?: ?(?P<size>{'|'.join(_SIZES)}))?([-)]? ?[%$€£¥]?\)?)(?P<flag>{_FLAG})?"
)
_PLAIN = re.compile(r"[-+]?(0|9\d*)([.,]\d+)?([eE][-+]?\d\d?)?")
_SIGNS = str.maketrans("\u2212\u2013\u2019", "--'")
_OTHER = {".": ",", ",": "."}


class _Spelling(NamedTuple):
    decimals: str  # the decimal marks under which the shape is a number
    digits: slice = slice(0)
    mark: str = ""  # the first point or comma
    sign: str = ""
    unit: str = ""
    size: float = 1
    flagged: bool = False


def is_missing(text: str) -> bool:
    return _MISSING.fullmatch(_normal(text)) is not None


def is_number(text: str) -> bool:
    """Without a decimal mark, text such as 3M is likelier a label."""
    spelling = _spelling(shape(_normal(text)), None)
    return bool(spelling.decimals and (spelling.mark or spelling.size == 1))


def plain_columns(sample: pd.DataFrame, sep: str, how: Reading) -> tuple[list[int], str | None, list]:
    """By a text file's first rows: the columns that pandas can parse, their decimal mark and missing words.

    The mark is None unless the sample shows it.
    """
    cells = _Cells(sample, how)
    decimal = None
    with suppress(ValueError):
        decimal = cells.decimal(sep, how)
    is_plain = cells.where(cells.kinds.index.map(_PLAIN.fullmatch).astype(bool))
    is_blank = cells.where(cells.kinds.index == "")
    missing = {*_USUAL_MISSING, *sample.to_numpy()[is_blank]}
    return list(sample.columns[(is_plain | is_blank).all(axis=0)]), decimal, list(missing)


def as_numbers(table: pd.DataFrame, sep: str | None, decimal: str | None, how: Reading) -> pd.DataFrame:
    """Floats, all under one decimal mark. `decimal` is that of the columns that are numbers already."""
    values = table
    written = table[not_numeric(table)]
    if written.shape[1]:
        cells = _Cells(written, how)
        cells.refuse(
            cells.where((cells.kinds.index != "") & (cells.kinds.decimals == "")),
            "which is not a number: correct it, put it in na_values if it means missing, or set columns to "
            "leave the column out",
        )
        decimal = decimal or cells.decimal(sep, how) or "."
        parsed = pd.DataFrame(cells.values(decimal), table.index, written.columns)
        values = pd.concat([table.drop(columns=written.columns), parsed], axis=1)[table.columns]
    values = values.astype(float)
    if (infinite := np.isinf(values).to_numpy()).any():
        raise ValueError(f"{_first(table, infinite)}, which is not finite: correct it or empty it.")
    marks = pd.to_numeric(pd.Series(as_list(how.na_values), dtype=object), errors="coerce").dropna()
    return values.mask(values.isin(list(marks))) if len(marks) else values


class _Cells:
    """A table's cells by their `kinds`: a row for each shape, of which the blank one is no text to read."""

    def __init__(self, table: pd.DataFrame, how: Reading) -> None:
        self.table = table
        self.codes, self.cells = pd.factorize(table.to_numpy(dtype=object).ravel(), use_na_sentinel=False)
        words = {tidy(word) for word in as_list(how.na_values) if isinstance(word, str)}
        self.texts = ["" if _is_value(cell) or tidy(cell) in words else _normal(cell) for cell in self.cells]
        shapes = pd.Series(list(map(shape, self.texts)), dtype=object)
        blank = list(filter(is_missing, shapes.unique()))
        self.shapes, distinct = pd.factorize(shapes.mask(shapes.isin(blank), ""))
        spellings = [_spelling(text, how.thousands) for text in distinct]
        self.kinds = pd.DataFrame(spellings, distinct, _Spelling._fields)

    def where(self, by_kind: Any) -> np.ndarray:
        """rows x columns, from a value for each kind."""
        return np.asarray(by_kind)[self.shapes[self.codes]].reshape(self.table.shape)

    def refuse(self, faulty: np.ndarray, problem: str) -> None:
        if faulty.any():
            raise ValueError(f"{_first(self.table, faulty)}, {problem}.")

    def decimal(self, sep: str | None, how: Reading) -> str | None:
        """The decimal mark, or None if no number has a mark."""
        if how.decimal or how.thousands in _OTHER:
            return how.decimal or _OTHER[str(how.thousands)]
        kinds = self.kinds
        proofs = {mark: self.where(kinds.decimals == mark) for mark in _OTHER}
        either = {mark: self.where((kinds.decimals == ".,") & (kinds.mark == mark)) for mark in _OTHER}
        decimal = max(proofs, key=lambda mark: proofs[mark].sum())
        votes = proofs[decimal].sum()
        doubtful = either[_OTHER[decimal]]
        if not votes and sep != ",":  # where commas part the fields, a point is a decimal point
            doubtful = doubtful | either["."]
        elif votes > 2 or votes >= doubtful.sum():  # a slip or two must not multiply the rest by a thousand
            # Decimals padded with zeros, as in 1,310, do not go with a bare 980.
            is_bare = self.where(kinds.index.str.fullmatch(r"-?9\d*")).any(axis=0)
            doubtful = either[","] & self.where(kinds.index.str.endswith("0")) & is_bare
            doubtful &= ~proofs[","].any(axis=0) & (decimal == ",")
        mark = "," if (doubtful & either[","]).any() else "."
        self.refuse(
            doubtful & either[mark],
            f"and the numbers do not show whether {mark!r} marks decimals or thousands: "
            f"set decimal={mark!r} or thousands={mark!r}",
        )
        return decimal if votes or either["."].any() else None

    def values(self, decimal: str) -> np.ndarray:
        kinds = self.kinds
        is_written = kinds.index != ""
        self.refuse(
            self.where(is_written & ~kinds.decimals.str.contains(decimal, regex=False)),
            f"which is not a number with {decimal!r} as the decimal mark: write all alike, or set decimal",
        )
        if kinds.unit.any():
            units = pd.DataFrame(self.where(kinds.unit.where(is_written)))
            changed = units.notna() & (units != units.bfill().iloc[0])
            self.refuse(changed.to_numpy(), "in other units than the rows above: write them all alike")
        self.refuse(
            self.where(kinds.sign == "()") & self.where(kinds.sign == "-").any(axis=0),
            "though the column has minus signs: remove the brackets",
        )
        for chosen, note in (
            (kinds.flagged, "Kept {:,} values without the flags beside them"),
            (kinds["size"] != 1, "Read K, M, B and the like as thousands, millions and billions"),
            (kinds.unit == "%", "Dropped the per cent signs, so that 5% is read as 5"),
        ):
            if chosen.any():
                found = self.where(chosen)
                warn(f"{note.format(found.sum())}: {_first(self.table, found)}.")

        bare = str.maketrans({**dict.fromkeys(".,' "), decimal: "."})
        digits = kinds.digits.to_numpy()[self.shapes]
        magnitudes = [
            cell if _is_value(cell) else float(text[part].translate(bare) or "nan")
            for cell, text, part in zip(self.cells, self.texts, digits)
        ]
        factors = kinds["size"] * np.where(kinds.sign.isin(["-", "()"]), -1, 1)
        return np.array(magnitudes, dtype=float)[self.codes].reshape(self.table.shape) * self.where(factors)


def _first(table: pd.DataFrame, chosen: np.ndarray) -> str:
    row, column = np.argwhere(chosen)[0]
    return f"{quote(table.iloc[:, column], row)} under {table.columns[column]!r}"


def _is_value(cell: Any) -> bool:
    return isinstance(cell, int | float | Decimal) and not isinstance(cell, bool)


def _normal(cell: Any) -> str:
    text = tidy(cell)
    if text.isascii():
        return text
    # Compatibility forms would turn a footnote's raised digit into part of the number.
    plain = (c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in text)
    return "".join(plain).translate(_SIGNS)


@lru_cache(maxsize=4096)
def _spelling(text: str, thousands: str | None) -> _Spelling:
    match = _NUMBER.fullmatch(text)
    if match is None:
        return _Spelling("")
    sign = re.sub(r"[^-+()]", "", match[1] + match[4])
    unit = re.sub(r"[-+() ]", "", match[1] + match[4])
    if sign not in ("", "+", "-", "()") or len(unit) > 1:
        return _Spelling("")
    decimals = ""
    for mark, other in _OTHER.items():
        gaps = thousands or f"{other} '"
        # No group of thousands starts with a zero. Groups of two, ahead of the last, are the Indian way.
        grouped = rf"9\d?\d?(?P<gap>[{gaps}])(\d\d\d?(?P=gap))*\d{{3}}"
        if re.fullmatch(rf"\d*([{mark}]\d*)?([eE].*)?|{grouped}([{mark}]\d*)?", match["digits"]):
            decimals += mark
    mark = re.sub(r"[^.,]", "", text)[:1]
    size = _SIZES.get(match["size"], 1)
    return _Spelling(decimals, slice(*match.span("digits")), mark, sign, unit, size, bool(match["flag"]))
