"""A table's cells as text, and how a message points at one.

A table's index numbers its rows as the user sees them, and is named "line", "row" or "column".
"""

import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f]")
_NINES = str.maketrans("12345678", "9" * 8)


def tidy(cell: Any) -> str:
    """A cell as text, without the differences that a reader cannot see."""
    if not isinstance(cell, str):
        return "" if pd.isna(cell) is True else str(cell).removesuffix(".0")
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", _INVISIBLE.sub("", cell))
    return " ".join(cell.split())


def shape(text: str) -> str:
    """With every digit but 0 made a 9. Millions of cells have few shapes, so patterns are tried on those."""
    return text.translate(_NINES)


def each(function: Callable[[str], Any], column: pd.Series) -> pd.Series:
    """`function` of each cell's text. It is called once for each distinct cell."""
    codes, cells = pd.factorize(column, use_na_sentinel=False)
    results = pd.Series([function(tidy(cell)) for cell in cells.tolist()])
    return results.take(codes).set_axis(column.index).rename(column.name)


def as_text(column: pd.Series) -> pd.Series:
    return each(str, column)


def show(cell: Any) -> str:
    """A cell for a one-line message."""
    text = tidy(cell)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def place(rows: pd.Series | pd.DataFrame, position: int | np.integer) -> str:
    return f"{rows.index.name} {rows.index[position]}"


def quote(column: pd.Series, position: int | np.integer) -> str:
    return f"{place(column, position)} has {show(column.iloc[position])}"


@contextmanager
def prefixed(source: str) -> Iterator[None]:
    """Errors begin with where the table came from."""
    try:
        yield
    except MemoryError:
        raise
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from error.__cause__
