"""A large text file at a parser's speed: the layout comes from its two ends, and the rest is read in bulk.

Whatever is not plain sends the file to the reader of single cells, which can name the fault.
"""

import io
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import accumulate
from typing import IO

import numpy as np

from ssfactor.readers.body import Body
from ssfactor.readers.columns import DATE_PARTS, FLAG_NAME
from ssfactor.readers.dates import looks_like_date
from ssfactor.readers.engines import BulkPlan, parse_lines
from ssfactor.readers.frames import Reading
from ssfactor.readers.grid import Grid, tidy
from ssfactor.readers.header import ID_NAME
from ssfactor.readers.layout import Table
from ssfactor.readers.numbers import is_missing, plain_marks, shapes_of
from ssfactor.readers.text import read_text
from ssfactor.readers.texts import Texts

SMALL = 2**18  # bytes; below this, single cells are read in a blink
_HEAD_LINES = (12, 200)  # the fewest, for the widest files, and the most that the layout looks at
_HEAD_BYTES = 2**16
_TAIL_BYTES = 2**13
_PIECE_BYTES = 2**21  # parsed at a time, so that the parser's own memory stays small
_PIECE_LINES = 100  # but no fewer than these, as each piece has a cost for each column
_LABEL_COLUMNS = 60  # labels are looked for among the first columns only
_USUAL_MISSING = ["", "NA", "N/A", "n/a", "NaN", "nan", "#N/A", "null", "NULL", ".", "..", "-", ":"]
_NO_MARK = "\x01"  # as a decimal mark, lets only whole numbers through


def read_in_bulk(
    file: IO[bytes], encoding: str | None, sep: str | None, how: Reading, find: Callable[[Grid], Table | None]
) -> tuple[Grid, Table, Body] | None:
    """The file's ends as a grid, the table that `find` sees in them, and all its rows."""
    encoding = encoding or "utf-8"
    try:
        if file.seek(0, io.SEEK_END) < SMALL or b"\n,0".decode(encoding) != "\n,0":
            return None
        grid, offsets, gap = _ends(file, encoding, sep)
        table = find(grid)
        if table is None or not _spans(grid, table, gap):
            return None
        first = grid.numbers[table.rows[0]]
        last = grid.numbers[table.rows[-1]]
        plan = _plan(Body.of(grid, table.rows, table.names), table.date, len(grid.rows[table.rows[0]]), how)
        cells, known = _parse(
            _pieces(file, offsets[first], offsets[last + 1], encoding), last + 1 - first, plan
        )
        if not all(looks_like_date(text, how.date_format) for text in known[table.date].specimens):
            return None
    except MemoryError:
        raise
    except (ValueError, LookupError):
        return None
    names = (table.names + [""] * plan.width)[: plan.width]
    slots = {j: slot for slot, j in enumerate(plan.floats)}
    decimal = None if plan.decimal == _NO_MARK else plan.decimal
    return grid, table, Body(names, range(first, last + 1), plan.sep, cells, slots, known, decimal)


def _ends(file: IO[bytes], encoding: str, sep: str | None) -> tuple[Grid, dict[int, int], int]:
    """The first and last lines, the byte at which each starts, and the number of the last of the first."""
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    head: list[bytes] = []
    while len(head) < _HEAD_LINES[0] or (len(head) < _HEAD_LINES[1] and file.tell() < _HEAD_BYTES):
        head.append(file.readline())
    start = size - max(_TAIL_BYTES, 3 * len(head[-1]))
    if start <= file.tell() or any(b"\0" in line or b"\r" in line[:-2] for line in head):
        raise ValueError("The file has few lines, or is no plain text.")
    count = len(head) + sum(map(_count_lines, iter(lambda: file.read(_PIECE_BYTES), b"")))
    file.seek(start)
    start += len(file.readline())
    tail = file.readlines()
    resume = 1 + count - sum(line.endswith(b"\n") for line in tail)
    offsets = dict(enumerate(accumulate(map(len, head), initial=0), 1))
    offsets |= dict(enumerate(accumulate(map(len, tail), initial=start), resume))
    grid = read_text(b"".join(head + tail), encoding, sep)
    numbers = [n if n <= len(head) else n - len(head) - 1 + resume for n in grid.numbers]
    return replace(grid, numbers=numbers), offsets, len(head)


def _count_lines(piece: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(piece, np.uint8) == ord("\n")))


def _spans(grid: Grid, table: Table, gap: int) -> bool:
    """Whether the table runs from one end of the file to the other, in rows of one length."""
    rows = table.rows
    return (
        grid.numbers[rows[0]] <= gap < grid.numbers[rows[-1]]
        and rows[-1] - rows[0] + 1 == len(rows)
        and len({len(grid.rows[i]) for i in rows}) == 1
        and len(grid.rows[rows[0]]) >= len(table.names) - 1
    )


def _plan(sample: Body, date: int, width: int, how: Reading) -> BulkPlan:
    """Take as floats the columns whose sample has only plain numbers, unless a name says they are labels."""
    if sample.sep is None or sample.sep == " " or not sample.sep.isascii():
        raise ValueError("The parsers do not split at this separator as the layout did.")
    cells = sample.cells[:, :width]
    codes, shapes = shapes_of(cells.ravel())
    words = [word for word in how.na_values if isinstance(word, str)]
    missing = np.array([is_missing(shape) or shape in words for shape in shapes])[codes].reshape(cells.shape)
    fits = {
        mark: np.array([mark in plain_marks(shape) for shape in shapes])[codes].reshape(cells.shape)
        for mark in ".,"
    }
    plain = (missing | fits["."] | fits[","]).all(axis=0)
    plain[date] = False
    keys = [*DATE_PARTS, *(tidy(name).lower() for name in how.series_column or ())]
    for j, name in enumerate(sample.names[: min(width, _LABEL_COLUMNS)]):
        unseen = width <= _LABEL_COLUMNS and missing[:, j].all()
        if unseen or not name or name.lower() in keys or ID_NAME.fullmatch(name) or FLAG_NAME.search(name):
            plain[j] = False

    marks = [mark for mark in ".," if (fits[mark] & ~(fits["."] & fits[","]))[:, plain].any()]
    floats = np.flatnonzero(plain).tolist()
    if len(marks) > 1:
        raise ValueError("The numbers have both marks.")
    if marks:
        decimal = marks[0]
        # The sample must itself show that the mark is a decimal one.
        at = tuple(np.argwhere((fits[decimal] & ~(fits["."] & fits[","]))[:, plain])[0])
        seen = replace(how, na_values=[word for word in words if not plain_marks(word)]).numbers(
            sample, floats
        )
        if seen[at] != float(cells[:, plain][at].replace(",", ".")) or how.thousands == decimal:
            raise ValueError("The mark sets thousands apart.")
    else:
        decimal = how.decimal or ("." if sample.sep == "," and how.thousands != "." else _NO_MARK)
    spelt = {*_USUAL_MISSING, *words, *cells[missing]}
    return BulkPlan(sample.sep, decimal, sorted(spelt), floats, np.flatnonzero(~plain).tolist())


def _pieces(file: IO[bytes], start: int, stop: int, encoding: str) -> Iterator[bytes]:
    """Whole lines, as UTF-8."""
    file.seek(start)
    size = max(_PIECE_BYTES, _PIECE_LINES * len(file.readline()))
    file.seek(start)
    while file.tell() < stop:
        piece = file.read(min(size, stop - file.tell()))
        if not piece.endswith(b"\n"):
            piece += file.readline().removesuffix(b"\n") + b"\n"
        if b"\0" in piece:
            raise ValueError("The parsers end a field at a NUL.")
        yield piece if piece.isascii() else piece.decode(encoding).encode()


def _parse(pieces: Iterator[bytes], count: int, plan: BulkPlan) -> tuple[np.ndarray, dict[int, Texts]]:
    cells = np.empty((count, len(plan.floats)))
    codes = [np.empty(count, dtype=np.int32) for _ in plan.labels]
    texts: list[list[str]] = [[] for _ in plan.labels]
    row = 0
    for piece in pieces:
        rows = slice(row, row + _count_lines(piece))
        for k, labels in enumerate(parse_lines(piece, plan, cells[rows])):
            codes[k][rows] = labels.codes + len(texts[k])
            texts[k] += labels.texts
        if np.isinf(cells[rows]).any():
            raise ValueError("A number is not finite.")
        row = rows.stop
    if row != count:
        raise ValueError("The file changed while it was read.")
    return cells, {j: _tidied(Texts.merged(codes.pop(0), texts.pop(0))) for j in plan.labels}


def _tidied(labels: Texts) -> Texts:
    if any(text.lstrip(" ").startswith('"') for text in labels.specimens):
        raise ValueError("The parsers keep quotation marks that follow a space.")
    return labels if all(tidy(text) == text for text in labels.specimens) else labels.map(tidy)
