"""What each column of a table is for: the date, the series' names in a long file, or values."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor.readers.grid import Grid, show, tidy
from ssfactor.readers.layout import Table
from ssfactor.readers.limits import check_cells
from ssfactor.readers.numbers import is_missing, is_number

_ID_NAME = re.compile(r"(.*[ _])?(id|code)|series|variable|ticker|symbol|name|permno", re.IGNORECASE)
_CLOCK = re.compile(r"\d\d?:\d\d.*")
_CONTROL = re.compile(r"[\0-\x1f\x7f-\x9f]")
_DATE_PARTS = ("quarter", "month", "week", "day", "hour", "period")


@dataclass(frozen=True)
class TableColumns:
    dates: list[str]
    series: list[str] | None  # each row's series, in a long file
    names: list[str]  # of the value columns
    positions: list[int]
    cells: np.ndarray


def split_columns(
    grid: Grid, table: Table, series_column: str | None, columns: Sequence[str] | None
) -> TableColumns:
    width = max(len(grid.rows[i]) for i in [*table.rows, *([] if grid.sep else [table.header])])
    check_cells(width * len(table.rows))
    cells = np.array([grid.rows[i] + [""] * (width - len(grid.rows[i])) for i in table.rows], dtype=object)
    names = [grid.text(table.header, j) for j in range(cells.shape[1])]
    free = [j for j in range(len(names)) if j != table.date]
    dates, used = _date_texts(cells, names, table.date)
    free = [j for j in free if j not in used]
    if columns is None:
        free = [j for j in free if names[j] or _keeps_unnamed(grid, table, cells, j)]

    def find(option: str, wanted: Sequence[str]) -> list[int]:
        known = {names[j] for j in free}
        unknown = [name for name in wanted if tidy(name) not in known]
        if unknown:
            choices = listing(names[j] for j in free)
            raise ValueError(f"{option} names {listing(unknown)}, but the other columns are {choices}.")
        order = {tidy(name): n for n, name in enumerate(wanted)}
        return sorted((j for j in free if names[j] in order), key=lambda j: order[names[j]])

    if series_column is not None:
        key: int | None = find("series_column", [series_column])[0]
    else:
        key = _find_series_column(cells, names, free, dates)
    free = [j for j in free if j != key]
    values = _without_text(cells, names, free) if columns is None else find("columns", columns)
    if not values:
        raise ValueError(f"{grid.place(table.header)} names no column of numbers: check sep and columns.")
    _check_names([names[j] for j in values], lambda _: grid.place(table.header))
    repeated = [name for name, count in Counter(names[j] for j in values).items() if count > 1]
    if repeated:
        raise ValueError(f"{grid.place(table.header)} has the name {listing(repeated)} twice: rename one.")

    series = None
    if key is not None:
        values = _long_values(names, key, values)
        series = _texts(cells[:, key])
        _check_names(series, lambda i: grid.place(table.rows[i]))
    return TableColumns(dates, series, [names[j] for j in values], values, cells.take(values, axis=1))


def _texts(cells: np.ndarray) -> list[str]:
    tidied = {cell: tidy(cell) for cell in set(cells.tolist())}
    return [tidied[cell] for cell in cells]


def _date_texts(cells: np.ndarray, names: list[str], date: int) -> tuple[list[str], list[int]]:
    """The dates, joined to any other columns that hold parts of them, and those columns."""
    dates = _texts(cells[:, date])
    lower = {name.lower(): j for j, name in enumerate(names)}
    if names[date].lower() == "year":
        joints = {"quarter": "Q"} if "month" not in lower else {"month": "-", "day": "-"}
        parts = {lower[name]: joint for name, joint in joints.items() if name in lower}
    else:
        clocks = [j for j in range(min(len(names), 20)) if _CLOCK.fullmatch(tidy(cells[0, j]))]
        days = [text.removesuffix(" 00:00:00") for text in dates]  # a workbook's days have a time
        parts = {}
        if clocks and not any(":" in text for text in days):
            dates, parts = days, {clocks[0]: " "}
    for j, joint in parts.items():
        dates = [head + joint + tail.lstrip("Qq") for head, tail in zip(dates, _texts(cells[:, j]))]
    return dates, list(parts)


def _keeps_unnamed(grid: Grid, table: Table, cells: np.ndarray, column: int) -> bool:
    texts = _texts(cells[:, column])
    if not any(texts):
        return False
    if column == 0 and all(map(str.isdecimal, texts)) and (np.diff(list(map(int, texts))) == 1).all():
        warn("Skipped the first column, which has no name and numbers the rows.")
        return False
    raise ValueError(
        f"{grid.place(table.header)} has no name for column {column + 1}, which holds "
        f"{show(next(filter(None, texts)))}: name it, or set columns to leave it out."
    )


def _find_series_column(cells: np.ndarray, names: list[str], free: list[int], dates: list[str]) -> int | None:
    for j in free:
        if re.fullmatch(r"unique.?id", names[j], re.IGNORECASE):
            return j
    repeats = len(dates) - len(set(dates))
    if not repeats and len(free) != 2:
        return None

    found = []
    for j in free:
        top = cells[:50, j]
        words = not any(map(is_number, top)) and not all(map(is_missing, top))
        named = _ID_NAME.fullmatch(names[j]) is not None
        if not (named or words) or names[j].lower() in _DATE_PARTS:
            continue
        distinct = len(pd.unique(cells[:, j]))
        if repeats and distinct == 1:
            continue  # a unit or a source, which cannot tell the rows apart
        # A wide file with a column of remarks and one date typed twice must not pass for a long one.
        if (named and words) or (3 * repeats >= len(dates) > distinct):
            found.append(j)
    if len(found) > 1:
        raise ValueError(
            f"the dates repeat, and any of {listing(names[j] for j in found)} could name the series: "
            "set series_column, and set columns to the column of values."
        )
    return found[0] if found else None


def _without_text(cells: np.ndarray, names: list[str], free: list[int]) -> list[int]:
    """Leave out columns of remarks. One digit makes a column numeric, and its text an error."""
    text = [
        j
        for j in free
        if not any(re.search(r"\d", tidy(cell)) for cell in cells[:, j])
        and not all(map(is_missing, cells[:, j]))
    ]
    if text:
        warn(f"Skipped {listing(names[j] for j in text)}: text and no numbers. Set columns to choose.")
    return sorted(set(free).difference(text))


def _long_values(names: list[str], key: int, values: list[int]) -> list[int]:
    if len(values) == 1:
        return values
    usual = [j for j in values if names[j].lower() in ("y", "value", "obs_value")]
    if len(usual) != 1:
        raise ValueError(
            f"{names[key]!r} names the series, and any of {listing(names[j] for j in values)} could hold "
            f"their values: choose one, as in columns=[{names[values[-1]]!r}]."
        )
    warn(
        f"Read the values under {names[usual[0]]!r} and skipped "
        f"{listing(names[j] for j in values if j not in usual)}. Set columns to confirm or change this."
    )
    return usual


def _check_names(names: list[str], place: Callable[[int], str]) -> None:
    for name in dict.fromkeys(names):
        if not name:
            raise ValueError(f"{place(names.index(name))} has no series name: add it, or remove the row.")
        if _CONTROL.search(name):
            raise ValueError(
                f"{place(names.index(name))} has a control character in the name {show(name)}: "
                "remove it, or set encoding."
            )
