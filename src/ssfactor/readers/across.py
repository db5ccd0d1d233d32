"""Tables with the dates across the top and a row for each series."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ssfactor._utils.checks import listing, warn
from ssfactor.readers.body import Body
from ssfactor.readers.columns import FLAG_NAME, check_names
from ssfactor.readers.dates import DATE_NAME, is_plausible_date, looks_like_date
from ssfactor.readers.folded import part_of_year
from ssfactor.readers.grid import Grid, show, tidy
from ssfactor.readers.keys import carried, count_distinct, joined, telling
from ssfactor.readers.layout import check_widths
from ssfactor.readers.numbers import is_missing, is_number
from ssfactor.readers.texts import Texts

_TOP = 50  # rows in which the dates are looked for, and below them, rows that are looked at
# Programs make names of years, as in X1960 or "1960 [YR1960]", and publishers flag them.
_DRESSED = re.compile(r"(?:[XYF]|YR)?(\d{4}.*?)(?: ?\[.*]| ?\(?[pre*]\)?)?")


@dataclass(frozen=True)
class Across:
    header: int
    start: int  # the first row under the dates
    dates: dict[int, str]  # by column


def find_across(grid: Grid, header: int | None, date_format: str | None) -> Across | None:
    """The row of dates, if it heads the table and no column of dates runs down beside it."""
    header = grid.header if grid.header is not None else header
    widest = 0
    for i in range(len(grid.rows) if header else min(len(grid.rows), _TOP)):
        if header is not None and grid.numbers[i] != header:
            continue
        texts = {j: text for j, cell in enumerate(grid.rows[i]) if (text := tidy(cell))}
        if len(texts) > widest or _parts(grid, i + 1):
            bare = {j: match[1] if (match := _DRESSED.fullmatch(text)) else text for j, text in texts.items()}
            dates = {j: text for j, text in bare.items() if is_plausible_date(text, date_format)}
            if len(dates) > 1 and min(dates) > 0 and _heads_table(grid, i, dates, date_format):
                return _with_parts(grid, i, dates)
        if sum(map(is_number, list(texts.values())[:_TOP])) > min(len(texts), _TOP) / 2 and widest > 1:
            return None  # data has begun under other names
        widest = max(widest, len(texts))
    return None


def _heads_table(grid: Grid, row: int, dates: dict[int, str], date_format: str | None) -> bool:
    below = [i for i in range(row + 1, min(len(grid.rows), row + _TOP)) if any(map(tidy, grid.rows[i]))]
    if any(is_number(grid.text(row, j)) for j in range(min(dates))):
        return False
    for j in list(dates)[:_TOP]:  # a first row of data is no header, even if its values could be years
        if any(DATE_NAME.fullmatch(grid.text(i, j)) for i in range(row)[-1:]) and len(
            grid.others(row - 1, j)
        ):
            return False
        if any(looks_like_date(text := grid.text(i, j)) and not is_number(text) for i in below[:1]):
            return False
    leftmost = True
    for j in [j for j in range(len(grid.rows[row])) if j not in dates][:_TOP]:
        texts = [text for i in below if (text := grid.text(i, j))]
        named = any(DATE_NAME.fullmatch(text) for text in [grid.text(row, j), *texts])
        if named:
            count = sum(looks_like_date(text, date_format) for text in texts)
        else:
            count = sum(is_plausible_date(text, date_format) for text in texts) if leftmost else 0
        if count and (named or 2 * count >= len(texts)):
            return False
        leftmost = leftmost and not texts
    return bool(below) and any(
        is_number(text) or (is_missing(text) and text)
        for i in below
        for text in (grid.text(i, j) for j in dates)
    )


def _parts(grid: Grid, row: int) -> dict[int, str]:
    """The quarters or months that a row names, if it holds little else."""
    cells = grid.rows[row] if row < len(grid.rows) else []
    if not any(part_of_year(tidy(cell)) for cell in cells[:_TOP]):
        return {}
    parts = {j: part for j, cell in enumerate(cells) if (part := part_of_year(tidy(cell)))}
    return parts if len(parts) > 2 and 2 * len(parts) > sum(map(bool, cells)) else {}


def _with_parts(grid: Grid, row: int, dates: dict[int, str]) -> Across:
    """Join years to a row of quarters or months under them."""
    parts = _parts(grid, row + 1)
    if not parts or min(parts) < min(dates):
        return Across(row, row + 1, dates)
    years = carried(Texts.of([dates.get(j, "") for j in range(max(parts) + 1)]))
    return Across(row, row + 2, {j: years[j] + part for j, part in parts.items()})


def read_across(grid: Grid, found: Across, series_column: Sequence[str] | None) -> tuple[Body, Texts]:
    """The rows that are series, and their names."""
    first = min(found.dates)
    last = max(found.dates)
    rows = []
    headings = []
    heading = ""
    candidates = _table_rows(grid, found)
    for i in candidates:
        labels = [text for j in range(first) if (text := grid.text(i, j))]
        cells = (grid.text(i, j) for j in found.dates)
        # A row with no name and only words, such as the units, describes the others.
        if len(labels) > 1 or any(cells if labels else (is_number(text) for text in cells)):
            rows.append(i)
            headings.append(heading)
        elif labels:
            heading = labels[0]
    if skipped := sorted(set(candidates).difference(rows)):
        firsts = (next(filter(None, map(tidy, grid.rows[i]))) for i in skipped)
        warn(f"Skipped the rows {listing(firsts, 3)}, which have no values.")
    filled = [i for i in rows if any(grid.text(i, j) for j in found.dates)]
    check_widths(grid, found.header, filled, needed=last + 1)

    width = max(last + 1, len(grid.rows[found.header]))
    body = Body.of(grid, rows, [found.dates.get(j) or grid.text(found.header, j) for j in range(width)])
    rest = [j for j in range(first, len(body.names)) if j not in found.dates and any(body.labels(j).texts)]
    if rest:
        warn(f"Skipped {listing(body.names[j] or f'column {j + 1}' for j in rest)}: no date heads them.")
    names = _names(body, first, Texts.of(headings), series_column)
    check_names(names, body.place)
    return body, names


def _table_rows(grid: Grid, found: Across) -> list[int]:
    """Down to the last row of numbers, and the empty series right under it. The rest are notes."""
    rows = [i for i in range(found.start, len(grid.rows)) if any(map(tidy, grid.rows[i]))]
    top = [grid.text(found.header, j) for j in range(max(found.dates) + 1)]
    corner = top[: min(found.dates)]
    for i in rows:
        same = any(corner) and all(grid.text(i, j) == text for j, text in enumerate(corner))
        if (same and any(grid.text(i, j) for j in found.dates)) or all(
            grid.text(i, j) == top[j] for j in found.dates
        ):
            raise ValueError(f"{grid.place(i)} repeats the header, as if another table began: remove one.")
    end = next((i for i in reversed(rows) if any(is_number(grid.text(i, j)) for j in found.dates)), rows[-1])
    filled = set(rows)
    while end + 1 in filled and len(grid.others(end + 1, -1)) > 1:
        end += 1
    return [i for i in rows if i <= end]


def _names(body: Body, first: int, headings: Texts, series_column: Sequence[str] | None) -> Texts:
    if series_column is not None:
        known = body.names[:first]
        if unknown := [name for name in series_column if tidy(name) not in known]:
            raise ValueError(
                f"series_column names {listing(unknown)}, but the labels are {listing(known, 20)}."
            )
        parts = [body.labels(known.index(tidy(name))) for name in series_column]
    else:
        # Words make better names than numbers or remarks do.
        def rank(j: int) -> tuple[bool, bool, bool]:
            texts = body.labels(j).specimens
            return bool(FLAG_NAME.search(body.names[j])), all(map(is_number, texts)), not all(texts)

        order = sorted(range(first), key=rank)
        candidates = {j: body.labels(j) for j in order}
        if count_distinct(list(candidates.values())) < len(headings):
            candidates = {j: carried(labels) for j, labels in candidates.items()} | {-1: headings}
        keys = telling(candidates) or [next((j for j in order if any(body.labels(j).texts)), 0)]
        if "" in joined([candidates[j] for j in keys]).texts:  # a blank tells a row apart, but is no name
            keys = sorted({*keys, *[j for j in order if all(candidates[j].texts)][:1]})
        parts = [candidates[j] for j in keys]
    names = joined(parts)
    if len(names.texts) < len(names):
        row = int(np.argmax(names.codes != np.arange(len(names))))
        remedy = (
            "rename one" if series_column is None else "rename one, or name more columns in series_column"
        )
        raise ValueError(
            f"{body.place(row)} repeats the name {show(names[row])} of "
            f"{body.place(names.first_row(names.codes[row]))}: {remedy}."
        )
    return names
