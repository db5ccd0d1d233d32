"""Where a table whose dates run down is in a sheet: its dates, header and rows, among titles and notes."""

import re
from collections.abc import Collection
from itertools import groupby, permutations
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import warn
from ssfactor.data.cells import as_text, each, show, tidy
from ssfactor.data.columns import ID_NAME, is_whole
from ssfactor.data.date_parts import TIME_NAME
from ssfactor.data.dates import DATE_NAME, looks_like_date
from ssfactor.readers.header import Row, check_subheader, find_header, read_names
from ssfactor.readers.numbers import is_number
from ssfactor.readers.sheet import Reading, Sheet, Table, as_texts

_LABEL_COLUMNS = 60  # an SDMX file may have this many labels ahead of its dates
# Dates about a series or a file, and not of its values.
_STAMP_NAME = re.compile(r"updat|releas|publi|vintage|start|first|\bend|last|latest|from", re.IGNORECASE)
_NOTE = re.compile(r"#|(sources?|notes?|copyright)\b", re.IGNORECASE)
_FRENCH = re.compile(r"Kenneth R\. French|\d{6} (CRSP|Bloomberg) database|Mkt-RF|SMALL Lo[A-Z]")


def named_columns(sheet: Sheet, name: str | None) -> np.ndarray:
    """The columns in which a row of several cells has that name, whatever its case."""
    rows = sheet.top[(sheet.top != "").sum(axis=1) > 1] if name else sheet.top[:0]
    return np.nonzero(np.frompyfunc(str.casefold, 1, 1)(rows) == tidy(name).casefold())[1]


def find_date_column(sheet: Sheet, how: Reading) -> tuple[int, bool] | None:
    """Its position, and whether it only says something about each row, such as when a series starts."""
    if how.date_column is not None:
        return next(((j, False) for j in named_columns(sheet, how.date_column)), None)
    filled = np.flatnonzero((sheet.top != "").any(axis=0))
    ranks = {}
    stamps = {}
    found = {}
    for j in dict.fromkeys([*filled[:_LABEL_COLUMNS], *filled[-5:]]):
        texts = list(filter(None, sheet.top[:, j]))
        dates = [text for text in texts if looks_like_date(text, how.date_format)]
        if not dates or 2 * len(dates) < sum(text[0].isdigit() and is_number(text) for text in texts):
            continue
        name = "".join(texts[: texts.index(dates[0])][-1:]).lower()
        named = any(map(DATE_NAME.fullmatch, texts))
        spelt = 2 * sum(map(is_number, dates)) < len(dates)
        # Bare digits may just as well be values, so they need a date's name, no name or the first place.
        if (
            named
            or spelt
            or j == filled[0]
            or dates == texts
            or re.search(r"\bdate|_date$|datum|timestamp", name)
        ):
            found[j] = {text.removesuffix(" 00:00:00") for text in dates}
            # Of a month and a day, the finer one dates the rows.
            ranks[j] = (spelt and (len(dates) > 2 or named), named, name != "time", named and len(found[j]))
            stamps[j] = not named and (len(found[j]) == 1 or bool(_STAMP_NAME.search(name)))
    for j, k in permutations(found, 2):
        day = min(found[j])
        if len(found[k]) > len(found[j]) and any(
            text.startswith((day + " ", day + "T")) for text in found[k]
        ):
            ranks.pop(j, None)  # it only restates the day of a column of times
    if any(rank[1] for rank in ranks.values()):  # when the file was made is not when its values were
        ranks = {j: rank for j, rank in ranks.items() if not stamps[j]}
    best = max(ranks, key=ranks.__getitem__, default=None)
    return None if best is None else (best, stamps[best])


def find_table(sheet: Sheet, how: Reading, labels: Collection[str]) -> Table:
    """The columns named among `labels` stay text."""
    found = find_date_column(sheet, how)
    if found is None and how.date_column is not None:
        raise ValueError(f"date_column={how.date_column!r} is not the name of a column: check its spelling.")
    if found is None:
        raise ValueError(
            "no column holds dates. A panel has a header and then rows that each have a date, such as "
            "2020-01-31, 202001 or 2020Q1: set date_column, date_format or sep if this is one."
        )
    date = found[0]
    header = 0 if sheet.typed else how.header
    top = [Row(sheet, i, cells, date) for i, cells in enumerate(sheet.top) if cells.any()]
    first = _first_row(top, header, how)
    above = [row for row in top if row.position < first]
    texts = {date, *(j for name in labels for j in named_columns(sheet, name))}
    for row in above:
        texts.update(j for j, name in enumerate(row.cells[:_LABEL_COLUMNS]) if _names_labels(name))
    body, decimal = sheet.load(first, texts)

    is_dated = _are_dates(body[date], sheet.top[first, date], how)
    undated = zip(first + np.flatnonzero(~is_dated), as_texts(body[~is_dated]))
    aside = [Row(sheet, i, cells, date) for i, cells in undated if cells.any()]
    is_french = any(_FRENCH.search(" ".join(row.filled)) for row in above + aside)
    heads, positions = _choose_table(above, aside, first + np.flatnonzero(is_dated), how.table, is_french)
    frame = body.iloc[positions - first]
    width = sheet.top.shape[1] if sheet.widths is None else int(np.median(sheet.widths[positions]))
    names_rows = find_header(heads, width, header, how)
    names = read_names(names_rows, date)
    last = names_rows[-1]
    check_subheader([row for row in heads if row.position > names_rows[0].position and row not in names_rows])
    check_widths(sheet, last.position, frame, positions, 1 + max(np.flatnonzero(names), default=0))
    rows = [row for row in heads if row.label.lower() in ("transform", "transform:")]
    codes = pd.Series(rows[0].cells, names, name=rows[0].place) if rows else None
    names[date] = names[date] or ("date" if "date" not in names else "dates")
    frame = _named(frame, names, last.place, date, how)
    return Table(frame, names[date], sheet, decimal, codes, is_french)


def _names_labels(name: str) -> bool:
    return bool(ID_NAME.fullmatch(name) or re.fullmatch(TIME_NAME, name, re.IGNORECASE))


def _first_row(top: list[Row], header: int | None, how: Reading) -> int:
    """Where the data starts. A few dates with no numbers are titles, as in "Exported, 2024-01-31"."""
    rows = [row for row in top if header is None or row.line > header] or top
    groups = groupby(rows, lambda row: looks_like_date(row.label, how.date_format))
    runs = [list(run) for is_dated, run in groups if is_dated]
    if not runs:
        raise ValueError("there are no rows with a date under the header: check header and date_column.")
    data = (run for run in runs if header is not None or len(run) > 3 or any(row.has_numbers for row in run))
    return next(data, runs[-1])[0].position


def _are_dates(column: pd.Series, first: str, how: Reading) -> np.ndarray:
    if column.dtype.kind == "M":
        return column.notna().to_numpy()
    # Most differ from the first only in their digits, which is quick to test.
    alike = re.compile(re.sub(r"\d", r"\\d", re.escape(first))).fullmatch
    codes, cells = pd.factorize(column, use_na_sentinel=False)
    found = [
        bool(alike(str(cell))) or looks_like_date(tidy(cell), how.date_format) for cell in cells.tolist()
    ]
    return np.array(found)[codes]


def _choose_table(
    above: list[Row], aside: list[Row], dated: np.ndarray, table: str | int | None, is_french: bool
) -> tuple[list[Row], np.ndarray]:
    """The rows above the chosen table, and the positions of its own. Those `aside` are amid or after them."""
    # Each group of undated rows comes after so many dated ones.
    totals = [row for row in aside if row.is_total and row.is_numeric]
    groups = groupby(
        (row for row in aside if row not in totals), lambda row: dated.searchsorted(row.position)
    )
    between = {0: above} | {int(count): list(rows) for count, rows in groups}
    footer = between.pop(len(dated), [])
    heads = list(between.values())
    for rows in heads[1:]:
        last = rows[-1]
        if not DATE_NAME.fullmatch(last.label) and (last.is_numeric or last.label[:1].isdigit()):
            raise next((row for row in rows if row.has_numbers), rows[0]).not_a_date()

    titles = [" ".join(rows[-2].filled) if rows[1:] else "" for rows in heads]
    menu = ", ".join(f"{i} {show(title)}" for i, title in enumerate(titles[:12]))
    if table is None and heads[1:] and not is_french:
        raise ValueError(
            f"{heads[1][-1].place} has text and no date, as if another table began: remove it, "
            f"or set table to one of {menu}."
        )
    # A number that is no position, such as a year, is part of a title. A whole title beats a part.
    text = re.escape(tidy(table))
    found = [i for i in range(len(titles)) if i == (table or 0)]
    for pattern in (f"^{text}$", rf"(?<!\d){text}(?!\d)"):
        found = found or [i for i, title in enumerate(titles) if re.search(pattern, title, re.IGNORECASE)]
    if len(found) != 1:
        raise ValueError(f"table={table!r} matches {len(found)} tables: use one of {menu}.")

    # Notes may follow the data, but nothing that could be an observation.
    for row in footer:
        if (row.has_numbers or re.fullmatch(r"\d[\d\W]*", row.label)) and not _NOTE.match(row.filled[0]):
            raise row.not_a_date()
    for row in totals:
        row.warn_of_total()
    return heads[found[0]], np.split(dated, list(between)[1:])[found[0]]


def check_widths(sheet: Sheet, header: int, frame: pd.DataFrame, rows: np.ndarray, named: Any) -> None:
    """A row of another length has probably shifted its values. The first `named` fields have names."""
    if sheet.widths is None:
        return
    full = sheet.widths[header]
    widths = sheet.widths[rows]
    widest = widths.max()
    ragged = widths != full
    if sheet.sep == " ":  # words may follow the values
        ragged = widths < full
    elif named <= widths.min() and (widths.min() == widest or widest <= full):
        # Separators at the end of only the header, or of every row but the header, shift nothing.
        ragged = (as_texts(frame.iloc[:, full:widest]) != "").any(axis=1)
    if not ragged.any():
        return
    # Some programs leave out the empty fields that would end a row. Then no row ends with one, and a
    # single short row amid full ones is a slip.
    first = ragged.argmax()
    where = sheet.place(rows[first])
    is_habit = sheet.sep != " " and (ragged.sum() > 1 or ragged[0] or ragged[-1]) and named <= widest <= full
    if is_habit and each(bool, frame[widest - 1][widths == widest]).all():
        warn(
            f"The rows that stop short, {ragged.sum()} from {where} on, were read as "
            "having no values for the last columns."
        )
        return
    raise ValueError(
        f"{where} has {widths[first]} fields, but the header at {sheet.place(header)} has "
        f"{full}: give each series one field, and put quotation marks around any value that contains "
        f"{sheet.sep!r}."
    )


def _named(frame: pd.DataFrame, names: np.ndarray, header: str, date: int, how: Reading) -> pd.DataFrame:
    """Under its names. Words that have no name of their own, or share one, are named by their position."""
    names = names.copy()
    repeated = pd.Index(names).duplicated() | (names == names[date])
    repeated[date] = False
    for j in np.flatnonzero((names == "") | repeated):
        texts = as_text(frame[j]).unique()
        name = names[j]
        names[j] = ""
        if not any(texts) or (how.columns is not None and name not in how.columns and j != date + 1):
            continue
        if not any(map(is_number, texts)):
            names[j] = f"column {j + 1}"
        elif name:
            raise ValueError(f"{header} has the name {name!r} twice: rename one.")
        elif j == 0 and is_whole(pd.to_numeric(frame[j].astype(object), errors="coerce")):
            warn("Skipped the first column, which has no name and numbers the rows.")
        elif how.columns is None:
            raise ValueError(
                f"{header} has no name for column {j + 1}, which holds {show(next(filter(None, texts)))}: "
                "name it, or set columns to leave it out."
            )
    return frame.set_axis(names, axis=1).drop(columns="", errors="ignore")
