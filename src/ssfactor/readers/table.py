"""From a path to a table with dates, ids and numbers, by the route that any frame takes."""

import os
import re
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, printable, warn
from ssfactor.data.cells import prefixed, tidy
from ssfactor.data.columns import (
    FLAG_NAME,
    ID_NAME,
    Columns,
    as_list,
    find_columns,
    holds_dates,
    is_text,
    not_numeric,
)
from ssfactor.data.dates import as_periods, parse_dates
from ssfactor.data.panel import Labels
from ssfactor.data.route import NO_HINTS, Arranged, Hints, arrange, check_rising
from ssfactor.readers.across import find_across, turned
from ssfactor.readers.files import open_sheets
from ssfactor.readers.folded import restated_dates, unfolded
from ssfactor.readers.layout import find_date_column, find_table, named_columns
from ssfactor.readers.numbers import as_numbers, is_missing, is_number
from ssfactor.readers.sheet import Reading, Sheet, Table

FRENCH_MISSING = (-99.99, -999.0)


def read_table(
    path: str | os.PathLike[str], like: Labels | None = None, **options: Any
) -> tuple[pd.DataFrame, Columns]:
    """A file as a model takes it, and what its columns are for. The `options` are those of `read_panel`.

    The index is the sorted dates, and the ids, the target and the regressors are columns. A model that it is
    `like` supplies the columns and the time zone that the options leave open.
    """
    (dates, frame, ids, target), _ = read_file(path, Reading(**options), like, regressors=True)
    found = Columns.of(target[0] if target else None, ids, dates.name)
    return frame.set_axis(dates).sort_index(kind="stable"), found


def read_file(
    path: str | os.PathLike[str], how: Reading, like: Labels | None = None, *, regressors: bool
) -> tuple[Arranged, Table]:
    """The rows, indexed by their lines. Without `regressors`, all but the ids are numbers."""
    path = Path(path).expanduser()
    hints = like.hints if like else NO_HINTS
    source = printable(path.name)
    with ExitStack() as stack:
        with prefixed(source):
            sheets = open_sheets(path, how, stack)
            title = _choose_sheet(sheets, how)
        sheet = sheets[title]
        if title:
            source += f", sheet {title!r}"
        stack.enter_context(prefixed(source))
        if how.date_column is None and len(named_columns(sheet, hints.remembered.date)):
            how = replace(how, date_column=hints.remembered.date)
        labels = as_list(how.series_column) or list(hints.remembered.ids)
        if like:
            labels += [regressor.name for regressor in like.all_regressors if regressor.levels]
        if across := find_across(sheet, how):
            table = turned(sheet, *across, how)
            how = replace(how, series_column=None)
        else:
            table = find_table(sheet, how, labels)
        if table.french and how.na_values is None:
            how = replace(how, na_values=FRENCH_MISSING)
        rows = _arranged(table, how, hints, labels, regressors)
        if not rows.ids:
            rows = _in_order(rows, any_order=bool(rows.target) or path.is_dir())
        return rows, table._replace(source=source)


def _choose_sheet(sheets: dict[str, Sheet], how: Reading) -> str:
    """The first sheet with dates, unless it only lists the series and another has their values."""
    if not sheets:
        raise ValueError("the workbook has no visible sheet: set sheet.")
    is_list = {}
    for title, sheet in sheets.items():
        if len(sheets) == 1 or find_across(sheet, how):
            is_list[title] = False
        elif found := find_date_column(sheet, how):
            is_list[title] = found[1]
    first, *others = sorted(is_list, key=is_list.__getitem__) or list(sheets)[:1]
    if others:
        warn(f"Read the sheet {first!r} and skipped {listing(others)}. Set sheet to choose.")
    return first


def _arranged(table: Table, how: Reading, hints: Hints, labels: list, regressors: bool) -> Arranged:
    names = table.frame.columns.drop(table.date)
    hints = hints._replace(stated=Columns.of(how.target, how.series_column), zone=how.tz or hints.zone)
    target = hints.target(hints.free(names))
    labels = find_columns(names, labels)
    chosen = list(names) if how.columns is None else find_columns(names, how.columns, "columns")
    is_turned = table.date == ""
    numbers = partial(as_numbers, sep=table.sheet.sep, decimal=table.decimal, how=how)

    def convert(frame: pd.DataFrame) -> pd.DataFrame:
        """Numbers that are spelt out and not wanted are dropped unread, as they may be faulty."""
        if table.sheet.typed and regressors:
            kept = dict(frame.drop(columns=target).items())
        else:
            suspects = () if is_turned else not_numeric(frame).difference(target)
            words = {name: _as_words(frame[name], name in labels, regressors, how) for name in suspects}
            kept = {name: column for name, column in words.items() if column is not None}
        unwanted = not_numeric(frame).difference([*target, *chosen, *labels])
        kept = {name: kept[name] for name in kept if name not in unwanted or not holds_dates(kept[name])}
        frame = frame.drop(columns=unwanted.difference(list(kept)))
        return pd.concat([numbers(frame.drop(columns=list(kept))), *kept.values()], axis=1)[frame.columns]

    parse = partial(parse_dates, dayfirst=how.dayfirst, date_format=how.date_format)
    kept = chosen if is_turned or how.columns is not None else ()
    dates, frame, ids, _ = arrange(table.frame, table.date, hints, parse=parse, convert=convert, kept=kept)
    dates = as_periods(dates).rename(table.date or "date")
    keys = pd.DataFrame({name: _as_ids(frame[name], table.sheet.typed) for name in ids}, frame.index)
    values = frame[pd.Index([*target, *chosen]).intersection(frame.columns.drop(ids), sort=False)]
    if not regressors:
        values = numbers(values if how.columns is not None else _without_remarks(values))
    elif not table.sheet.typed:
        values = values.assign(**{name: _with_gaps(values[name], how) for name in not_numeric(values)})
    if how.columns is None and not target and not (regressors and ids):
        values = values.drop(columns=restated_dates(values[hints.free(values.columns)], dates))
        dates, keys, values = unfolded(dates, keys, values)
    return Arranged(dates, pd.concat([keys, values], axis=1) if ids else values, ids, target)


def _as_words(column: pd.Series, is_label: bool, regressors: bool, how: Reading) -> pd.Series | None:
    """A category, or a flag for true and false. None for numbers, which are over half of the values."""
    column = column.astype("category").map(tidy, na_action=None).astype("category")
    present = list(_with_gaps(column, how).cat.categories)
    numbers = list(filter(is_number, present))
    if regressors and present and {text.lower() for text in present} <= {"true", "false"}:
        return column.astype(object).str.lower().map({"true": 1.0, "false": 0.0})
    # Codes such as 007, or 10, 20 and TOTAL, may name series.
    if not all(map(str.isdecimal, numbers)):
        is_label = is_label or ID_NAME.fullmatch(str(column.name)) is not None
    elif any(re.match(r"0\d|\d{16}", text) for text in numbers) or (numbers != present and not regressors):
        is_label = True
    return column if is_label or 0 < len(present) >= 2 * len(numbers) else None


def _with_gaps(column: pd.Series, how: Reading) -> pd.Series:
    """In a category, "none" is a level. An id, in contrast, may be any word."""
    texts = set(column.unique()).difference(as_list(how.na_values))
    return column.cat.set_categories(
        sorted(text for text in texts if not is_missing(text) or text.lower() == "none")
    )


def _as_ids(column: pd.Series, typed: bool) -> pd.Series:
    """Whole numbers, unless that would lose a leading zero or the file's own type."""
    names = pd.Series(column.unique().tolist())
    are_whole = names.map(tidy).str.fullmatch(r"0|[1-9][0-9]{0,17}").all()
    return column.astype(np.int64) if are_whole and not (typed and is_text(names)) else column


def _without_remarks(frame: pd.DataFrame) -> pd.DataFrame:
    """Less the columns of text. One figure makes a column numeric, and its text an error."""
    remarks = [name for name in not_numeric(frame) if not frame[name].str.match(r"\W*\d").any()]
    remarks += [
        name
        for name in frame.columns.difference(remarks)
        if FLAG_NAME.search(name) and frame[name].isna().all()
    ]
    if remarks:
        warn(f"Skipped {listing(remarks)}: text and no numbers. Set columns to choose.")
    return frame.drop(columns=remarks)


def _in_order(rows: Arranged, any_order: bool) -> Arranged:
    dates, frame, _, _ = rows
    order: Any = slice(None)
    if any_order:
        order = dates.argsort(kind="stable")
    elif 2 * (dates[1:] < dates[:-1]).sum() > len(dates) - 1:
        warn("The file has the newest date first, so its rows were reversed.")
        order = slice(None, None, -1)
    rows = rows._replace(dates=dates[order], table=frame.iloc[order])
    check_rising(rows.table, rows.dates)
    return rows
