"""What each column of a table is for: the date, the ids of the series, the target, or a regressor."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor.data.cells import tidy
from ssfactor.data.dates import DATE_NAME, looks_like_date

ID_NAME = re.compile(r"(.*[ _])?(id|code)|series|variable|ticker|symbol|name|permno", re.IGNORECASE)
FLAG_NAME = re.compile(r"(\b|_)(flags?|status|(foot)?notes?|comments?|remarks?)(\b|_)", re.IGNORECASE)
VALUE_NAMES = ("y", "value", "target", "obs_value")  # these name no regressor: the ids do
NOTHING = pd.Index([])


@dataclass(frozen=True)
class Columns:
    """The names of a table's columns, by their use: as the user states them, or as they were found."""

    target: str | None = None
    ids: tuple[str, ...] = ()
    date: str | None = None
    future: bool = False  # whether the rows after the target's last value are the regressors' future

    @classmethod
    def of(cls, target: Any = None, series_column: Any = None, date_column: Any = None) -> "Columns":
        return cls(
            None if target is None else str(target),
            tuple(map(str, as_list(series_column))),
            None if date_column is None else str(date_column),
            future=target is not None,
        )


UNNAMED = Columns()


def as_list(value: Any) -> list:
    """An option that takes one item or several."""
    if value is None:
        return []
    return list(value) if pd.api.types.is_list_like(value) else [value]


def find_columns(names: pd.Index, wanted: Any, option: str | None = None) -> list:
    """The columns that are `wanted`, whatever their case. Those that an `option` names must be there."""
    if not as_list(wanted):
        return []
    known = {tidy(name).casefold(): name for name in names} | {str(name): name for name in names}
    found = {name: known.get(str(name), known.get(tidy(name).casefold())) for name in as_list(wanted)}
    absent = [name for name in found if found[name] is None]
    if absent and option:
        raise ValueError(f"{option} names {listing(absent)}, but the columns are {listing(names, 12)}.")
    return list(dict.fromkeys(name for name in found.values() if name is not None))


def usual_target(names: pd.Index) -> list:
    return find_columns(names, VALUE_NAMES)[:1]


def is_text(column: pd.Series) -> bool:
    """Categories count, and so do Arrow's dictionaries."""
    return column.dtype.type is pd.CategoricalDtype.type or pd.api.types.infer_dtype(column) == "string"


def is_whole(column: pd.Series) -> bool:
    return column.dtype.kind in "iu" or (column.dtype.kind == "f" and bool((column % 1 == 0).all()))


def not_numeric(table: pd.DataFrame) -> pd.Index:
    return table.columns[[dtype.kind not in "fiub" for dtype in table.dtypes]]


def holds_dates(values: pd.Series) -> bool:
    """By its type, or else by its first value. Text that may be a number does not count."""
    if values.dtype.kind == "M":
        return True
    first = next(filter(tidy, values.array), None)
    if isinstance(first, str):
        return looks_like_date(tidy(first)) and not re.fullmatch(r"\d*[.,]?\d*", tidy(first))
    return pd.api.types.infer_dtype([first]) in ("date", "datetime", "datetime64", "period")


def without_dates(table: pd.DataFrame, among: pd.Index) -> pd.DataFrame:
    """Less any further columns of dates, such as the day of an hour or when a row was revised."""
    dated = [name for name in not_numeric(table) if name in among and holds_dates(table[name])]
    if dated:
        warn(f"Skipped {listing(dated)}: dates, not values.")
    return table.drop(columns=dated)


def count_distinct(columns: list) -> int:
    """How many different rows the columns form together."""
    arrays = [pd.Index(column).array for column in columns]  # pandas 2.2 fails on a Series of Arrow's codes
    return len(pd.MultiIndex.from_arrays(arrays).unique()) if arrays else 1


def telling(candidates: dict[Any, pd.Series], given: list) -> list:
    """The candidates that tell rows apart where `given` does not: the first ones, and none to spare."""

    def count(names: list) -> int:
        return count_distinct([*given, *map(candidates.get, names)])

    chosen: list = []
    most = count(chosen)
    for name, column in candidates.items():
        if most < len(column) and (found := count([*chosen, name])) > most:
            chosen.append(name)
            most = found
    for name in chosen[-2::-1]:
        if count(others := [other for other in chosen if other != name]) == most:
            chosen = others
    return chosen


def find_ids(table: pd.DataFrame, dates: pd.Index, target: list, known: pd.Index = NOTHING) -> list:
    """The columns that name each row's series; none in a wide table. `known` are names of series."""
    for name in table.columns:
        if re.fullmatch(r"unique.?id", str(name), re.IGNORECASE):
            return [name]
    others = table.columns.drop([*target, *usual_target(table.columns)])
    texts = [name for name in not_numeric(table) if name in others and is_text(table[name])]
    familiar = [name for name in texts if table[name].iloc[0] in known]
    named = [name for name in others if name in familiar or ID_NAME.fullmatch(str(name))]
    day_count = dates.nunique()
    has_target = bool(target) or "y" in table
    alone = table.shape[1] == 2  # beside one column of values
    if day_count == len(dates):
        # One series, or series that share no date. Beside several columns of values, a name is a remark.
        for name in named:
            if table[name].nunique() == 1 and (alone or has_target or name in familiar):
                return [name]
        return [name for name in named if alone and name in texts][:1]

    def can_be_id(name: Any) -> bool:
        if FLAG_NAME.search(str(name)) or DATE_NAME.fullmatch(str(name)):
            return False
        return day_count == 1 or not table[name].is_unique  # or else it numbers the rows

    def rank(name: Any) -> tuple[bool, bool, bool]:
        has_blanks = table[name].hasnans or (table[name] == "").any()
        return name not in ("item_id", "series_id", *familiar), has_blanks, name not in texts

    # A wide table with a column of remarks, and one date typed twice, must not pass for a long one.
    many_repeats = has_target or 3 * day_count <= 2 * len(dates) or (alone and len(dates) > day_count + 1)
    if many_repeats:
        labels = [name for name in others if name in texts or (name in named and is_whole(table[name]))]
    else:
        labels = [name for name in named if name in texts]
    candidates = {name: table[name] for name in sorted(filter(can_be_id, labels), key=rank)}
    ids = telling(candidates, [dates])
    if many_repeats and count_distinct([dates, *map(candidates.get, ids)]) < len(dates):
        # Whole numbers are ids if nothing else tells the rows apart, and each series then has several dates.
        candidates |= {name: table[name] for name in others if is_whole(table[name]) and can_be_id(name)}
        more = telling(candidates, [dates])
        keys = [table[name] for name in more]
        if count_distinct([dates, *keys]) == len(dates) >= 3 * count_distinct(keys):
            ids = more
    return [name for name in others if name in ids]


def joined_labels(labels: pd.DataFrame) -> np.ndarray:
    return joined_names(pd.MultiIndex.from_frame(labels))


def joined_names(names: pd.Index) -> np.ndarray:
    """As text, with the parts of each name set apart by spaces."""
    parts = names if isinstance(names, pd.MultiIndex) else zip(names)
    return np.array([" ".join(filter(None, map(tidy, name))) for name in parts], dtype=object)
