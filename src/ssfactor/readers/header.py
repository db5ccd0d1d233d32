"""The names of a table's columns, from one row or several, among rows that describe the series."""

import re

from ssfactor._utils.checks import listing, warn
from ssfactor.readers.dates import DATE_NAME
from ssfactor.readers.grid import Grid, show
from ssfactor.readers.keys import carried, joined, telling
from ssfactor.readers.numbers import is_missing, is_number
from ssfactor.readers.texts import Texts

ID_NAME = re.compile(r"(.*[ _])?(id|code)|series|variable|ticker|symbol|name|permno", re.IGNORECASE)
_FRED_ROW = re.compile(r"(transform|factors):?", re.IGNORECASE)
_METADATA = re.compile(
    r"\b(units?|multiplier|scale|decimals|obs|observations|frequency|currency|source|release|updated?|notes?"
    r"|description|type|start|end|base|adjustment)\b",
    re.IGNORECASE,
)


def not_a_date(grid: Grid, row: int, date: int) -> ValueError:
    text = grid.text(row, date)
    found = f"{show(text)} where a date should be" if text else "no date"
    return ValueError(f"{grid.place(row)} has {found}: correct it, remove the row, or set date_format.")


def find_header(
    grid: Grid, above: list[int], first: int, date: int, header: int | None, date_column: str | None
) -> list[int]:
    """The rows that name the series, among those `above` the `first` row of data."""
    if header is not None:
        for i in above:
            if grid.numbers[i] == header:
                return [i]
        raise ValueError(f"header={header} is not a row of names above the dates of {grid.place(first)}.")

    counts = {i: len(grid.others(i, date)) for i in above if not _FRED_ROW.fullmatch(grid.text(i, date))}
    # A row that comes again further down, as FRED-QD's header may, counts once.
    counts = {i: counts[i] for i in sorted({tuple(grid.rows[i]): i for i in counts}.values())}
    rows = [i for i, count in counts.items() if count]
    if not rows:
        raise ValueError(f"the dates start at {grid.place(first)} with no header: add a row of series names.")
    dated = [
        i for i in counts if DATE_NAME.fullmatch(grid.text(i, date)) or grid.text(i, date) == date_column
    ]
    named = [i for i in dated if counts[i] == max(counts.values())]
    if len(named) == 1:
        return _completed(grid, named[0], [i for i in _stack(grid, above, named[0]) if i in rows], date)

    # A title may hold separators too, but then it is set apart by an empty row or has another length.
    last = rows[-1]
    stack = [i for i in _stack(grid, above, last) if i in rows]
    label = grid.text(last, date)
    describes = bool(_METADATA.search(label) or ID_NAME.fullmatch(label) or (dated and dated[-1] > last))
    rivals = [i for i in stack[:-1] if counts[i] >= counts[last]]
    if not describes and last - 1 not in rivals:
        rivals = []
    if not describes and all(is_number(cell) or is_missing(cell) for cell in grid.others(last, date)):
        if rivals:
            raise not_a_date(grid, last, date)
        if label[:1].isdigit():
            raise _unclear(grid, [last])
    full = [i for i in [*rivals, last] if counts[i] == max(counts[k] for k in [*rivals, last])]
    unique = [i for i in full if _is_unique(grid, i, date)]
    if last in unique and ID_NAME.fullmatch(label):
        return [last]
    if len(stack) == len(unique) == 2 and label and not describes:
        raise _unclear(grid, unique)
    return _completed(grid, (unique or full)[0], stack, date)


def _unclear(grid: Grid, rows: list[int]) -> ValueError:
    choices = " or ".join(f"header={grid.numbers[i]}" for i in rows)
    return ValueError(f"it is unclear whether {grid.place(rows[-1])} holds the series names: set {choices}.")


def _stack(grid: Grid, above: list[int], row: int) -> list[int]:
    """The unbroken run of rows of one length around a row."""
    alike = {i for i in above if grid.sep is None or len(grid.rows[i]) == len(grid.rows[row])}
    top = bottom = row
    while top - 1 in alike:
        top -= 1
    while bottom + 1 in alike:
        bottom += 1
    return list(range(top, bottom + 1))


def _is_unique(grid: Grid, row: int, date: int) -> bool:
    names = grid.others(row, date)
    return len(set(names)) == len(names)


def _completed(grid: Grid, row: int, stack: list[int], date: int) -> list[int]:
    """A row of names and, if names repeat in it, the nearest rows that tell them apart."""
    if _is_unique(grid, row, date):
        return [row]
    columns = [j for j in range(len(grid.rows[row])) if j != date and grid.text(row, j)]
    nearest = sorted(stack, key=lambda i: abs(i - row))
    parts = {i: carried(Texts.of([grid.text(i, j) for j in columns])) for i in nearest if i != row}
    return sorted([row, *telling(parts, [Texts.of([grid.text(row, j) for j in columns])])])


def read_names(grid: Grid, rows: list[int], date: int) -> list[str]:
    width = max(len(grid.rows[i]) for i in rows)
    texts = [[grid.text(i, j) for j in range(width)] for i in rows]
    if len(rows) == 1:
        return texts[0]
    corner = [row[date] for row in texts if DATE_NAME.search(row[date])]
    parts = [Texts.of([*row[:date], "", *row[date + 1 :]]) for row in texts]
    full = joined([*map(carried, parts[:-1]), parts[-1]])
    names = [full[j] if any(row[j] for row in texts) else "" for j in range(width)]
    names[date] = corner[-1] if corner else ""
    return names


def holds_codes(grid: Grid, row: int, date: int) -> bool:
    return grid.text(row, date).lower() in ("transform", "transform:")


def check_subheader(grid: Grid, rows: list[int], date: int) -> tuple[int | None, list[int]]:
    """Account for the rows between the header and the data: that of FRED's codes, and those skipped."""
    codes = None
    skipped: list[int] = []
    described = False  # by a row further down, so that numbers here cannot be the first observations
    for i in reversed(rows):
        label = grid.text(i, date)
        cells = grid.others(i, date)
        if _FRED_ROW.fullmatch(label):
            codes = i if holds_codes(grid, i, date) else codes
            continue
        numeric = bool(cells) and 2 * sum(map(is_number, cells)) >= len(cells)
        if label[:1].isdigit() or (numeric and not (label and (described or _METADATA.search(label)))):
            raise not_a_date(grid, i, date)
        described = described or (not numeric and not all(map(is_missing, cells)))
        if cells:
            skipped.insert(0, i)
    return codes, skipped


def warn_of_subheader(grid: Grid, rows: list[int], date: int) -> None:
    if len(rows) == 1:
        cells = listing(grid.others(rows[0], date), 3)
        warn(f"Skipped {grid.place(rows[0])}, which has text and no date: {cells}.")
    elif rows:
        warn(
            f"Skipped {grid.place(rows[0])} to {grid.numbers[rows[-1]]}, which describe the series: "
            f"{listing((grid.text(i, date) for i in rows), 3)}. Set header to take the names from one."
        )
