"""Delimited text to a grid: the encoding and the separator."""

import codecs
import csv
import io
import re
from itertools import islice

from ssfactor._utils.checks import warn
from ssfactor.readers.dates import looks_like_date
from ssfactor.readers.grid import Cell, Grid, show, tidy
from ssfactor.readers.limits import MOST_COLUMNS, check_cells, check_columns

# UTF-32 comes first because its mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
# The comma comes last because it also occurs inside numbers.
_SEPARATORS = "\t;|,"


def read_text(data: bytes, encoding: str | None, sep: str | None) -> Grid:
    text = decoded(data, encoding)
    if not text.strip():
        raise ValueError("the file is empty.")
    declared = re.match(r'"?sep=([^\r\n])"?(?=[\r\n])', text)
    if declared:
        sep = sep or declared[1]
        text = text[declared.end() :]
    sep = sep or _detect_separator(text)
    separators = text.count(sep)
    if separators >= MOST_COLUMNS:
        check_columns(1 + max(line[0].count(sep) for line in re.finditer(r"[^\r\n]+", text)))
    check_cells(separators + max(text.count("\n"), text.count("\r")))

    # pandas' parser pads short rows and keeps no line numbers, so it cannot report a ragged row.
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=sep, skipinitialspace=True, strict=True)
    rows: list[list[Cell]] = []
    starts = [1]
    try:
        for row in reader:
            rows.append(row)  # type: ignore[arg-type]
            starts.append(reader.line_num + 1)
    except csv.Error as error:
        raise ValueError(
            f"line {starts[-1]} cannot be split at {sep!r} ({error}): check its quotation marks, or set sep."
        ) from None
    return Grid(rows, starts[:-1], sep)


def decoded(data: bytes, encoding: str | None) -> str:
    return _decode(data, encoding or _detect_encoding(data)).removeprefix("\ufeff")


def _decode(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not valid: use a name such as 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise ValueError(
            f"line {line} has the byte {data[error.start]:#04x}, which is not {encoding} text: "
            "correct it, or set encoding."
        ) from None


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return False
    return True


def _detect_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # In UTF-16, every other byte of a digit is zero.
    head = data[:4096]
    even = head[::2].count(0)
    odd = head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    if _is_utf8(data):
        return "utf-8"
    if 0 in head:
        raise ValueError("the file is not text, a workbook, Parquet or Stata: save it as one of these.")

    # The detector gets only the words with high bytes, as digits would drown them.
    lines = [line for line in data.splitlines() if not line.isascii()]
    if sum(map(_is_utf8, lines)) >= len(lines) / 2:
        return "utf-8"  # with stray bytes, which decoding reports
    fields = re.split(rb'[,;\t"]', b",".join(lines[:1000]))
    words = list(dict.fromkeys(field for field in fields if not field.isascii()))[:500]
    encoding = _guess_code_page(b" ".join(words))
    warn(
        f"The file is not UTF-8 and was read as {encoding}, which gives "
        f"{show(words[0].decode(encoding, 'replace'))}. Set encoding to confirm or change this."
    )
    return encoding


def _guess_code_page(sample: bytes) -> str:
    from charset_normalizer import from_bytes

    # A few accents are too little for the detector, and they do not come in runs as other scripts do.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    if best is None:
        raise ValueError("the file is not UTF-8 and its encoding is unclear: set encoding, such as 'cp1252'.")
    return best.encoding


def _detect_separator(text: str) -> str:
    """The separator that sets dates apart on most lines or, failing that, splits most lines."""
    lines = [line[:2000] for line in islice(io.StringIO(text[:20_000_000], newline=None), 200)]
    dated = {}
    split = {}
    for sep in _SEPARATORS:
        rows = [next(csv.reader([line], delimiter=sep, skipinitialspace=True), []) for line in lines]
        rows = [row for row in rows if len(row) > 1]
        split[sep] = len(rows)
        dated[sep] = sum(any(looks_like_date(tidy(cell)) for cell in row[:20]) for row in rows)
    if max(split.values()) > split[","] > 0.8 * max(split.values()):
        dated[","] = 0  # commas are in all but the header, so the digits after them are decimals
    score = dated if max(dated.values()) > max(split.values()) / 4 else split
    best = max(score.values())
    if not best:
        raise ValueError(
            "no line has commas, semicolons, tabs or bars between a date and its values: set sep."
        )
    return next(sep for sep in _SEPARATORS if score[sep] >= 0.8 * best)
