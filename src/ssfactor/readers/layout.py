"""Where the table is in a grid: its dates, its header and its rows, among titles and notes."""

import re
from dataclasses import dataclass
from functools import cache
from itertools import groupby

from ssfactor._utils.checks import warn
from ssfactor.readers.dates import DATE_NAME, STAMP_NAME, looks_like_date
from ssfactor.readers.grid import Grid, show, tidy
from ssfactor.readers.header import (
    check_subheader,
    find_header,
    holds_codes,
    not_a_date,
    read_names,
    warn_of_subheader,
)
from ssfactor.readers.numbers import is_missing, is_number

_NAMED_COLUMNS = 60  # an SDMX file may have this many labels ahead of its dates
_SUMMARY = re.compile(r"(grand )?(totals?|sum|average|mean)\b", re.IGNORECASE)
_NOTE = re.compile(r"#|(sources?|notes?|copyright)\b", re.IGNORECASE)
_FRENCH = re.compile(r"Kenneth R\. French|\d{6} (CRSP|Bloomberg) database|Mkt-RF|SMALL Lo[A-Z]")


class NoTable(ValueError):
    """The grid has no dates, so another sheet may be the one."""


@dataclass(frozen=True)
class Table:
    """Positions in a grid."""

    header: int
    names: list[str]
    rows: list[int]
    date: int  # a column
    codes: int | None  # FRED's row of transformation codes
    french: bool  # from Kenneth French's data library
    skipped: list[int]  # rows under the header
    totals: list[int]  # rows under the data


def find_table(
    grid: Grid,
    *,
    table: str | int | None,
    header: int | None,
    date_column: str | None,
    date_format: str | None,
) -> Table:
    is_date = cache(lambda text: looks_like_date(text, date_format))
    filled = [i for i, row in enumerate(grid.rows) if any(map(tidy, row))]
    date = find_date_column(grid, date_column, date_format)
    header = grid.header if grid.header is not None else header

    # Each block is the rows above a run of dates, and the run. What is left at the end is the footer.
    blocks: list[tuple[list[int], list[int]]] = []
    above: list[int] = []
    runs = [(k, list(run)) for k, run in groupby(filled, lambda i: is_date(grid.text(i, date)))]
    for n, (dated, run) in enumerate(runs):
        if dated and (blocks or not _is_preamble(grid, run, date, header, last=n >= len(runs) - 2)):
            if blocks and not _is_header(grid, above[-1], date):
                raise not_a_date(
                    grid, next((i for i in above if _has_numbers(grid, i, date)), above[0]), date
                )
            blocks.append((above, run))
            above = []
        else:
            above += run
    if not blocks:
        raise NoTable("there are no rows with a date under the header: check header and date_column.")

    french = any(_FRENCH.search(" ".join(map(tidy, grid.rows[i]))) for i in blocks[0][0] + above)
    chosen = _choose(grid, [rows for rows, _ in blocks], table, french)
    before, rows = blocks[chosen]
    after = blocks[chosen + 1][0][:-1] if chosen + 1 < len(blocks) else above
    heads = find_header(grid, before, rows[0], date, header, date_column)
    codes, skipped = check_subheader(grid, [i for i in before if i > heads[0] and i not in heads], date)
    if codes is None:  # FRED-QD may repeat its header below the codes
        codes = next((i for i in before if i < heads[0] and holds_codes(grid, i, date)), None)
    totals = _check_footer(grid, after, date)
    return Table(heads[-1], read_names(grid, heads, date), rows, date, codes, french, skipped, totals)


def check_table(grid: Grid, table: Table) -> None:
    """Announce what the table leaves out, and refuse rows that do not fit its header."""
    warn_of_subheader(grid, table.skipped, table.date)
    for i in table.totals:
        warn(f"Skipped {grid.place(i)}, a summary with no date: {show(grid.others(i, -1)[0])}.")
    check_widths(grid, table.header, table.rows if table.codes is None else [table.codes, *table.rows])


def find_date_column(grid: Grid, name: str | None, date_format: str | None) -> int:
    top = range(min(len(grid.rows), 200))
    if name is not None:
        for i in top:
            cells = list(map(tidy, grid.rows[i]))
            if tidy(name) in cells and len(cells) > 1:
                return cells.index(tidy(name))
        raise NoTable(f"date_column={name!r} is not the name of a column: check its spelling.")

    width = max((len(grid.rows[i]) for i in top), default=0)
    ranks: dict[int, tuple[bool, bool, bool]] = {}
    stamps = set()
    leftmost = True
    for j in (j for j in range(width) if j < _NAMED_COLUMNS or j >= width - 5):
        texts = [text for i in top if (text := grid.text(i, j))]
        dates = [text for text in texts if looks_like_date(text, date_format)]
        named = any(DATE_NAME.fullmatch(text) for text in texts)
        if 20 <= j < width - 5 and not named:
            continue
        spelt = sum(not is_number(text) for text in dates) > len(dates) / 2
        # Bare digits may just as well be values, so they need a date's name, no name or the first place.
        mostly = 2 * len(dates) >= sum(text[0].isdigit() and is_number(text) for text in texts)
        if dates and mostly and (named or spelt or leftmost or dates == texts):
            ranks[j] = (spelt and (len(dates) > 2 or named), named, texts[0].lower() != "time")
            if not named and (len(set(dates)) == 1 or STAMP_NAME.search(texts[0])):
                stamps.add(j)
        leftmost = leftmost and not texts
    if not ranks:
        fit = f" that fit date_format={date_format!r}" if date_format else ""
        raise NoTable(
            f"no column holds dates{fit}. A panel has a header and then rows that each have a date, such "
            "as 2020-01-31, 202001 or 2020Q1: set date_column, date_format or sep if this is one."
        )
    if any(named for _, named, _ in ranks.values()):  # when the file was made is not when its values were
        ranks = {j: rank for j, rank in ranks.items() if j not in stamps}
    return max(ranks, key=ranks.__getitem__)


def _has_numbers(grid: Grid, row: int, date: int) -> bool:
    return any(map(is_number, grid.others(row, date)))


def _is_preamble(grid: Grid, run: list[int], date: int, header: int | None, last: bool) -> bool:
    """Whether dates belong to the titles, as in "Exported, 2024-01-31"."""
    if header is not None:
        return grid.numbers[run[0]] <= header and not last
    return not last and len(run) <= 3 and not any(_has_numbers(grid, i, date) for i in run)


def _is_header(grid: Grid, row: int, date: int) -> bool:
    """Whether a row between dates starts a new table."""
    label = grid.text(row, date)
    cells = grid.others(row, date)
    words = sum(not is_number(cell) and not is_missing(cell) for cell in cells)
    return bool(DATE_NAME.fullmatch(label) or (2 * words > len(cells) and not label[:1].isdigit()))


def _choose(grid: Grid, heads: list[list[int]], table: str | int | None, french: bool) -> int:
    titles = [" ".join(filter(None, map(tidy, grid.rows[rows[-2]]))) if rows[1:] else "" for rows in heads]
    menu = ", ".join(f"{i} {show(title)}" if title else str(i) for i, title in enumerate(titles[:12]))
    if table is None:
        if len(heads) > 1 and not french:
            raise ValueError(
                f"{grid.place(heads[1][-1])} has text and no date, as if another table began: remove it, "
                f"or set table to one of {menu}."
            )
        return 0
    if not isinstance(table, str) and table < len(titles):
        return int(table)
    # A number that is no position, such as a year, is part of a title. A whole title beats a part.
    text = tidy(str(table)).lower()
    found = [i for i, title in enumerate(titles) if text == title.lower()]
    pattern = re.escape(text) if isinstance(table, str) else rf"(?<!\d){text}(?!\d)"
    found = found or [i for i, title in enumerate(titles) if re.search(pattern, title.lower())]
    if len(found) != 1:
        raise ValueError(f"table={table!r} matches {len(found)} tables: use one of {menu}.")
    return found[0]


def _check_footer(grid: Grid, rows: list[int], date: int) -> list[int]:
    """The rows of totals. Notes may follow the data too, but nothing that could be an observation."""
    totals = []
    for i in rows:
        first = next(filter(None, map(tidy, grid.rows[i])))
        label = grid.text(i, date)
        if _NOTE.match(first):
            continue
        if not _has_numbers(grid, i, date) and not re.fullmatch(r"\d[\d\W]*", label):
            continue
        if not (_SUMMARY.match(first) or _SUMMARY.match(label)):
            raise not_a_date(grid, i, date)
        totals.append(i)
    return totals


def check_widths(grid: Grid, header: int, rows: list[int], needed: int | None = None) -> None:
    """A row of another length has probably shifted its values. Fields beyond `needed` hold none."""
    if grid.sep is None:
        return
    names = grid.rows[header]
    named = needed or max(j for j, name in enumerate(names) if tidy(name)) + 1
    lengths = {len(grid.rows[i]) for i in rows}
    # A separator at the end of only the header, or of every row but the header, shifts nothing.
    if min(lengths) >= named and (len(lengths) == 1 or needed):
        ragged = [i for i in rows if any(map(tidy, grid.rows[i][len(names) :]))]
    else:
        ragged = [i for i in rows if len(grid.rows[i]) != len(names)]
    if not ragged:
        return
    # Some programs leave out the empty fields that would end a row. Then no row ends with one, and a
    # single short row amid full ones is a slip.
    omitted = len(ragged) > 1 or ragged[0] in (rows[0], rows[-1])
    if omitted and named <= max(lengths) <= len(names) and all(tidy(grid.rows[i][-1]) for i in rows):
        warn(
            f"The rows that stop short, {len(ragged)} from {grid.place(ragged[0])} on, were read as "
            "having no values for the last columns."
        )
        return
    raise ValueError(
        f"{grid.place(ragged[0])} has {len(grid.rows[ragged[0]])} fields, but the header at "
        f"{grid.place(header)} has {len(names)}: give each series one field, and put quotation marks "
        f"around any value that contains {grid.sep!r}."
    )
