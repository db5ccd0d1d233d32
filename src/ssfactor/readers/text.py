"""Delimited text to a sheet. pandas parses the rows, of a small file as of a large one."""

import csv
import io
import re
import warnings
from array import array
from collections.abc import Collection, Iterator
from itertools import chain, islice
from typing import IO, TextIO

import numpy as np
import pandas as pd
from charset_normalizer import from_bytes

from ssfactor._utils.checks import warn
from ssfactor.data.cells import tidy
from ssfactor.data.dates import looks_like_date
from ssfactor.readers.numbers import plain_columns
from ssfactor.readers.sheet import Reading, Sheet, as_texts, check_size, top_rows

# The comma comes late because it also occurs inside numbers.
_SEPARATORS = "\t;|,"
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "cp1250", "cp1254"]
_UNREAD = re.compile("[\0\udc80-\udcff]")  # pandas would end a field at a NUL
_NO_MARK = "\x01"  # as a decimal mark, it lets only whole numbers through
# Before pandas 3.1, the default is exact only up to 15 digits.
_PRECISION = (
    {} if tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1) else {"float_precision": "round_trip"}
)


def as_stream(file: IO[bytes], encoding: str | None) -> TextIO:
    try:
        return io.TextIOWrapper(file, encoding or _encoding(file.read()), "surrogateescape")
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not valid: use a name such as 'cp1252'.") from None
    finally:
        file.seek(0)


def _encoding(data: bytes) -> str:
    """A few names cannot tell the Latin code pages apart, so they must agree on the text."""
    readings = from_bytes(data, threshold=np.inf, cp_isolation=_ENCODINGS)
    names = [name for reading in readings for name in reading.could_be_from_charset]
    for name in names:
        if name.startswith("utf"):
            return name
    if "cp1252" not in names or len(set(map(str, readings))) > 1:
        raise ValueError(
            "the file is not text in UTF-8, and code pages differ on its letters: save it as UTF-8, or set "
            "encoding, such as 'cp1252' (western), 'cp1250' (Polish, Czech), 'cp1254' (Turkish) or 'cp1251' "
            "(Cyrillic)."
        )
    warn("The file is not UTF-8 and was read as cp1252. Set encoding if its names look wrong.")
    return "cp1252"


def read_text(stream: TextIO, how: Reading) -> Sheet:
    def from_line(number: int) -> TextIO:
        stream.seek(0)
        if stream.read(1) != "\ufeff":
            stream.seek(0)
        for _ in range(number - 1):
            stream.readline()
        return stream

    head = [line[:2000] for line in islice(from_line(1), 200)]
    if not "".join(head).strip():
        raise ValueError("the file is empty.")
    declared = re.match(r'"?sep=(.)"?\n', head[0])
    sep = how.sep or (declared[1] if declared else _separator(head))
    starts, widths = _measure(from_line(1), sep)
    width = widths.max() + (sep == " ")  # to pandas, the mark of a comment is a field
    check_size(len(widths), width)
    rows = list(islice(_split(from_line(1), sep), top_rows(width)))
    top = as_texts(np.array([(row + [""] * width)[:width] for row in rows], dtype=object))
    lines = pd.Index(starts, name="line")

    def load(first: int, texts: Collection[int]) -> tuple[pd.DataFrame, str | None]:
        plain, decimal, missing = plain_columns(pd.DataFrame(top[first:]).drop(columns=list(texts)), sep, how)
        # A column with a stray word comes back as a mix of numbers and text, as a workbook's may.
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            frame = pd.read_csv(
                from_line(lines[first]),
                sep=r"\s+" if sep == " " else sep,
                names=range(width),
                dtype=dict.fromkeys(set(range(width)).difference(plain), object),
                decimal=decimal or _NO_MARK,
                na_values=dict.fromkeys(plain, missing),
                keep_default_na=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                **_PRECISION,
            )
        frame.index = lines[first:]
        return frame, decimal

    return Sheet(top, lines, load, sep, widths)


def _split(lines: Iterator[str], sep: str, strict: bool = False) -> Iterator[list[str]]:
    spaced = (" ".join(line.lstrip("#").split()) for line in lines)  # the names may be in a comment
    return csv.reader(spaced if sep == " " else lines, delimiter=sep, skipinitialspace=True, strict=strict)


def _measure(stream: TextIO, sep: str) -> tuple[np.ndarray, np.ndarray]:
    """The line at which each row starts, and its number of fields. pandas pads short rows in silence."""
    starts = array("i")
    widths = array("i")
    lines = enumerate(stream, 1)
    for number, line in lines:
        starts.append(number)
        if ("\0" in line or not line.isascii()) and (unread := _UNREAD.search(line)):
            raise ValueError(
                f"line {number} has the byte {ord(unread[0]) % 256:#04x}, which is not {stream.encoding} "
                "text: correct it, or set encoding."
            )
        if '"' not in line and sep != " ":
            widths.append(line.count(sep) + 1)
            continue
        try:
            widths.append(len(next(_split(chain([line], (more for _, more in lines)), sep, strict=True))))
        except csv.Error as error:
            raise ValueError(
                f"line {number} cannot be split at {sep!r} ({error}): check its quotation marks, or set sep."
            ) from None
    return np.asarray(starts), np.asarray(widths)


def _separator(lines: list[str]) -> str:
    """The separator that sets dates apart on most lines or, failing that, splits most lines."""
    dated = {}
    split = {}
    for sep in _SEPARATORS + " ":
        rows = [row for line in lines if len(row := next(_split(iter([line]), sep))) > 1]
        split[sep] = len(rows)
        dated[sep] = sum(any(looks_like_date(tidy(cell)) for cell in row[:20]) for row in rows)
    del split[" "]
    most = max(split.values())
    if dated.pop(" ") > 2 * most:
        return " "
    if not most:
        raise ValueError(
            "no line has commas, semicolons, tabs or bars between a date and its values: set sep."
        )
    if most > split[","] > 0.8 * most:
        dated[","] = 0  # commas are in all but the header, so the digits after them are decimals
    score = dated if max(dated.values()) > most / 4 else split
    return next(sep for sep in _SEPARATORS if score[sep] >= 0.8 * max(score.values()))
