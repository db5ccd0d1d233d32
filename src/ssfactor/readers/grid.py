"""The cells of a file, before anything is known about their meaning."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo

Cell = str | float

_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f]")


@dataclass(frozen=True)
class Grid:
    """Rows of cells, with each row's number as the user's editor shows it."""

    rows: list[list[Cell]]
    numbers: Sequence[int]
    sep: str | None = None  # None in a workbook or Parquet file, where cells may be numbers already
    header: int | None = None  # the number of the row of names, if the format says
    zone: tzinfo | None = None

    def place(self, row: int) -> str:
        return f"{'line' if self.sep else 'row'} {self.numbers[row]}"

    def text(self, row: int, column: int) -> str:
        cells = self.rows[row]
        return tidy(cells[column]) if column < len(cells) else ""

    def others(self, row: int, date: int) -> list[str]:
        """The cells of a row that are neither empty nor in the date column."""
        return [text for j, cell in enumerate(self.rows[row]) if j != date and (text := tidy(cell))]


def tidy(cell: Cell) -> str:
    """A cell as text, without the differences that a reader cannot see."""
    if not isinstance(cell, str):
        return "" if cell != cell else str(cell).removesuffix(".0")
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", _INVISIBLE.sub("", cell))
    return " ".join(cell.split())


def show(cell: Cell) -> str:
    """A cell for a one-line message."""
    text = tidy(cell)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def unreadable(kind: str, error: Exception, remedy: str) -> ValueError:
    return ValueError(f"the file cannot be read as {kind} ({tidy(str(error))[:100]}). {remedy}")
