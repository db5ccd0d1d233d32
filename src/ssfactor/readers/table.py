"""From a path to a table with dates, ids and numbers, by the route that any frame takes."""

import os
import re
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, printable, warn
from ssfactor.data.adapter import NO_HINTS, Hints
from ssfactor.data.cells import each, prefixed, quote, show, tidy
from ssfactor.data.columns import (
    FLAG_NAME,
    ID_NAME,
    VALUE_NAMES,
    Columns,
    as_list,
    find_columns,
    find_ids,
    not_numeric,
    without_dates,
)
from ssfactor.data.date_parts import join_parts, with_periods_of_day
from ssfactor.data.dates import as_periods, finest_rows, parse_dates
from ssfactor.data.long_frames import repeated_date
from ssfactor.data.panel import Labels
from ssfactor.data.zones import is_plain_time, local_midnights, localize, named_zone, warn_of_skipped_hour
from ssfactor.readers.across import find_across, turned
from ssfactor.readers.files import open_sheets
from ssfactor.readers.folded import restated_dates, unfolded
from ssfactor.readers.layout import find_date_column, find_table, named_columns
from ssfactor.readers.numbers import as_numbers, is_missing, is_number
from ssfactor.readers.sheet import Reading, Sheet, Table

FRENCH_MISSING = (-99.99, -999.0)


class Dated(NamedTuple):
    """A table's rows, indexed by their lines."""

    dates: pd.Index
    ids: pd.DataFrame
    values: pd.DataFrame  # the target, if there is one, comes first
    target: str | None


def read_table(
    path: str | os.PathLike[str], like: Labels | None = None, **options: Any
) -> tuple[pd.DataFrame, Columns]:
    """A file as a model takes it, and what its columns are for. The `options` are those of `read_panel`.

    The index is the sorted dates, and the ids, the target and the regressors are columns. A model that it is
    `like` supplies the columns and the time zone that the options leave open.
    """
    how = Reading(**options)
    hints = NO_HINTS if like is None else like.hints
    table, source = load_table(path, how, hints)
    with prefixed(source):
        dates, ids, values, target = dated(table, how, hints, regressors=True)
    frame = pd.concat([ids, values], axis=1).set_axis(dates).sort_index(kind="stable")
    return frame, Columns(target, tuple(ids), dates.name, target is not None)


def load_table(path: str | os.PathLike[str], how: Reading, hints: Hints = NO_HINTS) -> tuple[Table, str]:
    """The table in a file, and the names of the file and the sheet, with which errors begin."""
    path = Path(path).expanduser()
    source = printable(path.name)
    with ExitStack() as stack:
        with prefixed(source):
            sheets = open_sheets(path, how, stack)
            title = _choose_sheet(sheets, how)
        sheet = sheets[title]
        if title:
            source += f", sheet {title!r}"
        if how.date_column is None and len(named_columns(sheet, hints.columns.date)):
            how = replace(how, date_column=hints.columns.date)
        with prefixed(source):
            across = find_across(sheet, how)
            labels = [*as_list(how.series_column), *hints.columns.ids]
            table = turned(sheet, *across, how) if across else find_table(sheet, how, labels)
    return table._replace(in_order=not path.is_dir()), source


def _choose_sheet(sheets: dict[str, Sheet], how: Reading) -> str:
    """The first sheet with dates, unless it only lists the series and another has their values."""
    if not sheets:
        raise ValueError("the workbook has no visible sheet: set sheet.")
    is_list = {}
    for title, sheet in sheets.items() if len(sheets) > 1 else ():
        if found := (0, False) if find_across(sheet, how) else find_date_column(sheet, how):
            is_list[title] = found[1]
    titles = sorted(is_list, key=is_list.__getitem__)
    if titles[1:]:
        warn(f"Read the sheet {titles[0]!r} and skipped {listing(titles[1:])}. Set sheet to choose.")
    return next(iter(titles or sheets))


def dated(table: Table, how: Reading, hints: Hints = NO_HINTS, *, regressors: bool) -> Dated:
    """With `regressors`, all columns are kept. Otherwise only those that hold series."""
    names = table.frame.columns.drop(table.date)
    known = hints.columns
    target = find_columns(names, how.target, "target") or find_columns(names, known.target)
    chosen = find_columns(names, how.columns, "columns")
    ids = [] if table.turned else find_columns(names, how.series_column, "series_column")
    if not ids and len(found := find_columns(names, known.ids)) == len(known.ids):
        ids = found
    zone = how.tz or named_zone(table.date) or hints.zone
    free = names.difference([*target, *ids, *chosen, *hints.regressors], sort=False)
    dates, frame = _take_dates(table, free, how, zone)

    if not ids and not table.turned:
        ids = find_ids(_as_labels(frame), dates, target, hints.series)
    keys = pd.DataFrame(
        {name: _as_ids(frame[name], table.sheet.typed, regressors) for name in ids}, frame.index
    )
    if how.columns is None:
        frame = without_dates(frame.drop(columns=ids), target)
        chosen = list(frame.columns)
        if known.target and (ids or target):  # a model takes only its own regressors
            chosen = find_columns(frame.columns, [*hints.regressors.astype(str), *VALUE_NAMES])
    frame = frame[[*target, *(name for name in chosen if name not in (*target, *ids))]]
    if table.french and how.na_values is None:
        how = replace(how, na_values=FRENCH_MISSING)
    if regressors:
        values = _as_regressors(frame, target, table, how, hints)
    else:
        values = as_numbers(
            frame if how.columns is not None else _without_text(frame), table.sheet.sep, table.decimal, how
        )
    if how.columns is None and not target:
        values = values.drop(columns=restated_dates(values, dates))
        dates, keys, values = unfolded(dates, keys, values)

    if zone and (is_plain_time(dates) or (hints.zone and dates.dtype.kind == "M" and dates.tz is None)):
        dates = localize(dates, zone, keys, values.iloc[:, :1] if target else values)
        dates, keys, values = (rows[dates.notna()] for rows in (dates, keys, values))
    elif is_plain_time(dates):
        warn_of_skipped_hour(dates.unique().sort_values())
    if not ids:
        order = _in_order(dates, table.frame[table.date].reindex(values.index), table.in_order and not target)
        dates, keys, values = dates[order], keys.iloc[order], values.iloc[order]
    return Dated(dates.rename(table.date or "date"), keys, values, next(iter(target), None))


def _take_dates(table: Table, free: pd.Index, how: Reading, zone: Any) -> tuple[pd.Index, pd.DataFrame]:
    """Each row's date, and the table without the columns that gave it."""
    frame = table.frame
    column, used = join_parts(frame, table.date, free[:0] if table.turned else free)
    try:
        dates = parse_dates(column, how.dayfirst, how.date_format, zone)
    except ValueError:
        if how.date_format is not None or (kept := finest_rows(column)) is None:
            raise
        frame = frame[kept]
        dates = parse_dates(column[kept], how.dayfirst, None, zone)
    dates, numbers = with_periods_of_day(dates, frame[free.drop(used)[:20]], zone)
    return as_periods(dates if zone else local_midnights(dates)), frame.drop(
        columns=[table.date, *used, *numbers]
    )


def _as_labels(frame: pd.DataFrame) -> pd.DataFrame:
    """With words as text, codes as whole numbers, and numbers that are spelt out as gaps."""
    labels = frame.copy(deep=False)
    for name in not_numeric(frame):
        texts = set(map(tidy, frame[name].iloc[:: 1 + len(frame) // 1000].unique()))
        numbers = list(filter(is_number, texts))
        words = [text for text in texts.difference(numbers) if not is_missing(text)]
        if len(words) >= max(len(numbers), 1):
            labels[name] = _as_category(frame[name])
        elif ID_NAME.fullmatch(name) or (numbers and all(map(str.isdecimal, numbers))):
            labels[name] = frame[name].factorize()[0]
        else:
            labels[name] = np.nan
    return labels


def _as_category(column: pd.Series) -> pd.Series:
    return column.astype("category").map(tidy, na_action=None).astype("category")


def _as_ids(column: pd.Series, typed: bool, as_numbers: bool) -> pd.Series:
    """Text; or, if they may be, whole numbers that lose no leading zero."""
    texts = _as_category(column)
    names = texts.cat.categories
    check_names(names)
    if (
        as_numbers
        and not (typed and pd.api.types.infer_dtype(column.dropna().unique().tolist()) == "string")
        and names.str.fullmatch(r"0|[1-9][0-9]{0,17}").all()
    ):
        return texts.cat.rename_categories(names.astype(np.int64)).astype(np.int64)
    return texts


def check_names(names: pd.Index) -> None:
    if len(faulty := names[names.str.contains(r"[\x00-\x1f\x7f-\x9f]")]):
        raise ValueError(f"the name {show(faulty[0])} has a control character: remove it, or set encoding.")


def _without_text(frame: pd.DataFrame) -> pd.DataFrame:
    """Less remarks and flags. One figure makes a column numeric, and its text an error."""

    def is_remark(name: str) -> bool:
        texts = set(map(tidy, frame[name].unique()))
        if all(map(is_missing, texts)):
            return FLAG_NAME.search(name) is not None
        return not any(re.match(r"\W*\d", text) for text in texts)

    suspects = frame.columns[
        frame.columns.isin(not_numeric(frame)) | frame.columns.map(FLAG_NAME.search).astype(bool)
    ]
    if remarks := list(filter(is_remark, suspects)):
        warn(f"Skipped {listing(remarks)}: text and no numbers. Set columns to choose.")
    return frame.drop(columns=remarks)


def _as_regressors(
    frame: pd.DataFrame, target: list, table: Table, how: Reading, hints: Hints
) -> pd.DataFrame:
    """True and false are a flag. Otherwise a column is numbers, unless half of its values are words."""
    others = {}
    na_words = as_list(how.na_values)
    for name in (frame.columns if table.sheet.typed else not_numeric(frame)).difference(target):
        if table.sheet.typed:
            others[name] = frame[name]
            continue
        column = _as_category(frame[name])
        texts = [
            t
            for t in column.cat.categories
            if t not in na_words and (t.lower() == "none" or not is_missing(t))
        ]
        if texts and {text.lower() for text in texts} <= {"true", "false"}:
            others[name] = each(
                lambda text: {"true": 1, "false": 0}.get(text.lower(), np.nan), column
            ).astype(float)
        elif name in hints.categories or 2 * sum(map(is_number, texts)) <= len(texts) > 0:
            others[name] = column.cat.set_categories(sorted(texts))
    numbers = as_numbers(frame.drop(columns=list(others)), table.sheet.sep, table.decimal, how)
    return pd.concat([numbers, *others.values()], axis=1)[frame.columns]


def _in_order(dates: pd.Index, texts: pd.Series, strict: bool) -> slice | np.ndarray:
    """The rows of a wide table, oldest first. If `strict`, they must be in that order or its reverse."""
    rising = dates[1:] > dates[:-1]
    if rising.all():
        return slice(None)
    if dates.has_duplicates:
        raise repeated_date(texts, dates, dates)
    if strict and rising.any():
        row = (rising != (rising.mean() >= 0.5)).argmax() + 1
        raise ValueError(
            f"{quote(texts, row)} after {show(texts.iloc[row - 1])}, which is out of order: "
            "correct the date, or sort the rows."
        )
    if strict:
        warn("The file has the newest date first, so its rows were reversed.")
    return dates.argsort()
