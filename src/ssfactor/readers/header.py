"""The names of a table's columns, from one row or several, among rows that describe the series."""

import re
from itertools import accumulate

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor.data.cells import show
from ssfactor.data.columns import ID_NAME, joined_labels, telling
from ssfactor.data.dates import DATE_NAME
from ssfactor.readers.numbers import is_missing, is_number
from ssfactor.readers.sheet import Reading, Sheet

_FRED_ROW = re.compile(r"(transform|factors):?", re.IGNORECASE)
_SUMMARY = re.compile(
    r"(all|(\w+ )?(tota+l[es]?|sum|overall|average|mean|(ins)?gesamt|summe|suma|razem|celkem|toplam))\b",
    re.IGNORECASE,
)
_METADATA = re.compile(
    r"\b(units?|multiplier|scale|decimals|obs|observations|frequency|currency|source|release|updated?|notes?"
    r"|description|type|start|end|base|adjustment)\b",
    re.IGNORECASE,
)


class Row:
    """A row that is not blank, and is no row of data."""

    def __init__(self, sheet: Sheet, position: int | np.integer, cells: np.ndarray, date: int) -> None:
        self.position = int(position)
        self.line = sheet.lines[position]
        self.place = sheet.place(position)
        self.cells = cells
        self.label = cells[date]
        self.filled = list(filter(None, cells))
        self.others = list(filter(None, np.delete(cells, date)))

    @property
    def has_numbers(self) -> bool:
        return any(map(is_number, self.others))

    @property
    def is_numeric(self) -> bool:
        return 2 * sum(is_number(cell) or is_missing(cell) for cell in self.others) >= len(self.others)

    @property
    def is_unique(self) -> bool:
        return len(set(self.others)) == len(self.others)

    @property
    def is_total(self) -> bool:
        return self.has_numbers and any(map(_SUMMARY.match, (self.label, self.filled[0], self.filled[-1])))

    def warn_of_total(self) -> None:
        warn(f"Skipped {self.place}, a summary with no date: {show(self.filled[0])}.")

    def not_a_date(self) -> ValueError:
        found = f"{show(self.label)} where a date should be" if self.label else "no date"
        return ValueError(f"{self.place} has {found}: correct it, remove the row, or set date_format.")


def find_header(above: list[Row], width: int, header: int | None, how: Reading) -> list[Row]:
    """The rows that name the series, among those `above` the data, whose values end at the column `width`."""
    if header is not None:
        if chosen := [row for row in above if row.line == header]:
            return chosen
        raise ValueError(f"header={header} is not a row of names above the dates.")
    rows = [row for row in above if row.others and not _FRED_ROW.fullmatch(row.label)]
    if not rows:
        raise ValueError("the dates have no header above them: add a row of series names.")
    # A title may hold separators too, but then it runs on beyond the data or is set apart by an empty row.
    fitting = [row for row in rows if not row.cells[width:].any()]
    most = max((len(row.others) for row in fitting), default=1)
    named = [
        row
        for row in rows
        if len(row.others) >= most and (DATE_NAME.fullmatch(row.label) or row.label == how.date_column)
    ]
    last = (named or rows)[-1]
    gaps = {row: row.position - i for i, row in enumerate(above)}
    stack = [row for row in rows if gaps[row] == gaps[last]]

    def rank(row: Row) -> tuple:
        """A last row of ids, or else the first that names every series differently."""
        holds_ids = row is last and ID_NAME.fullmatch(row.label) is not None
        return row in fitting, len(row.others), row.is_unique, holds_ids

    header_row = last if named else max(stack, key=rank)
    if header_row.is_unique:
        return [header_row]
    # Names repeat, so the nearest rows that tell them apart are parts of them.
    columns = np.flatnonzero(header_row.cells)
    stack.sort(key=lambda row: abs(row.position - header_row.position))
    parts = {row: carried(pd.Series(row.cells[columns])) for row in stack[1:]}
    chosen = [header_row, *telling(parts, [header_row.cells[columns]])]
    return [row for row in above if row in chosen]


def carried(labels: pd.Series) -> pd.Series:
    """Each blank takes the label before it, as under a merged cell."""
    return pd.Series(accumulate(labels, lambda last, label: label or last), labels.index, dtype=object)


def read_names(rows: list[Row], date: int) -> np.ndarray:
    parts = pd.DataFrame([row.cells for row in rows]).T
    is_named = (parts != "").any(axis=1)
    parts.loc[date] = ""
    parts.iloc[:, :-1] = parts.iloc[:, :-1].apply(carried)
    names = np.where(is_named, joined_labels(parts), "")
    names[date] = next((row.label for row in rows[::-1] if len(rows) == 1 or DATE_NAME.search(row.label)), "")
    return names


def check_subheader(rows: list[Row]) -> None:
    """Account for the rows between the header and the data."""
    skipped: list[Row] = []
    described = False  # by a row further down, so that numbers here cannot be the first observations
    for row in reversed(rows):
        is_numeric = row.has_numbers and row.is_numeric
        describes = row.label and (described or _METADATA.search(row.label))
        if _FRED_ROW.fullmatch(row.label):
            continue
        if is_numeric and row.is_total:
            row.warn_of_total()
        elif row.label[:1].isdigit() or (is_numeric and not describes):
            raise row.not_a_date()
        elif row.others:
            described = described or not row.is_numeric
            skipped.insert(0, row)
    if skipped:
        warn(
            f"Skipped {', '.join(row.place for row in skipped)}, with text and no date: "
            f"{listing(skipped[0].others, 3)}. Set header to take the names from there."
        )
