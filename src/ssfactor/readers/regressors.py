"""A long file with regressors: a row for each date and series, and columns of numbers or of text."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor.readers.body import Body
from ssfactor.readers.columns import check_names, date_labels, find_keys
from ssfactor.readers.dates import parse_dates
from ssfactor.readers.frames import Reading, repeated_date
from ssfactor.readers.grid import Grid, tidy
from ssfactor.readers.header import ID_NAME
from ssfactor.readers.keys import joined
from ssfactor.readers.layout import Table, check_table
from ssfactor.readers.numbers import is_missing, is_number
from ssfactor.readers.texts import Texts
from ssfactor.readers.zones import localize


class LongTable(NamedTuple):
    """A table's columns, by their use."""

    grid: Grid
    table: Table
    body: Body
    dates: Texts
    keys: list[int]  # those that name the series
    others: list[int]

    @classmethod
    def of(
        cls, grid: Grid, table: Table, how: Reading, targets: Sequence[str], is_series: Callable[[str], bool]
    ) -> "LongTable":
        """The `targets` have no other use. An id `is_series` if it is known to name one."""
        body = Body.of(grid, table.rows, table.names)
        dates, used = date_labels(body, table.date)
        free = [
            j
            for j, name in enumerate(body.names)
            if name and j not in used and name not in map(tidy, targets)
        ]
        keys = [j for name in how.series_column or () for j in free if body.names[j] == tidy(name)]
        keys = (
            keys or [j for j in free if ID_NAME.fullmatch(body.names[j]) and is_series(body.labels(j)[0])][:1]
        )
        keys = keys or find_keys(body, free, dates)
        return cls(grid, table, body, dates, keys, [j for j in free if j not in keys])

    @property
    def names(self) -> Texts:
        """Each row's series."""
        return (
            joined([self.body.labels(j) for j in self.keys]) if self.keys else self.dates.map(lambda _: "y")
        )

    def regressors(self, how: Reading, option: str) -> pd.DataFrame:
        """By date, in the file's order. `option` is the user's name for `how.columns`."""
        body = self.body
        names = [self.body.names[j] for j in self.others]
        check_names(self.names, body.place)
        check_table(self.grid, self.table)
        zone = how.tz or self.grid.zone
        heading = body.names[self.table.date]
        index = parse_dates(self.dates, body.place, heading, how.dayfirst, how.date_format, zone)
        if (
            how.tz is not None
            and isinstance(index, pd.DatetimeIndex)
            and not (index.tz or index.is_normalized)
        ):
            index = localize(index, how.tz, self.names.codes, np.ones((len(index), 1)), body.place)
        if unknown := [name for name in how.columns or () if tidy(name) not in names]:
            raise ValueError(
                f"{option} names {listing(unknown)}, but the other columns are {listing(names)}."
            )
        chosen = [j for j in self.others if how.columns is None or body.names[j] in map(tidy, how.columns)]
        if repeated := {body.names[j] for j in chosen if names.count(body.names[j]) > 1}:
            raise ValueError(f"the header has the name {listing(repeated)} twice: rename one.")
        return pd.DataFrame({body.names[j]: _column(body, j, how) for j in chosen}, index.rename("date"))


def past_and_future(grid: Grid, table: Table, how: Reading, target: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """For `read_panel`'s `target`."""
    long = LongTable.of(grid, table, how, [target], lambda _: False)
    body = long.body
    names = [name for name in long.body.names if name]
    for option, wanted in (("target", [target]), ("series_column", how.series_column or ())):
        if unclear := [name for name in wanted if names.count(tidy(name)) != 1]:
            raise ValueError(f"{option} names {listing(unclear)}, but the columns are {listing(names, 12)}.")
    frame = long.regressors(how, "columns")
    if "y" in frame:
        raise ValueError(f"target={target!r} becomes the column y, but the file has another: rename that.")
    frame.insert(0, "y", how.numbers(body, [body.names.index(tidy(target))])[:, 0])
    if not frame["y"].notna().any():
        raise ValueError(f"target={target!r} has no values: name the column to forecast.")
    cells = pd.Index(frame.index.factorize()[0] * len(long.names.texts) + long.names.codes)
    if cells.has_duplicates:
        raise repeated_date(frame.index, long.dates, long.names, body.place, cells)
    if how.series_column is None and len(long.keys) > 1:
        warn(
            f"Read {listing(body.names[j] for j in long.keys)} as the ids. "
            "Set series_column to confirm or change this."
        )
    ids = {body.names[j]: _ids(body.labels(j)) for j in long.keys} or {
        "unique_id": [tidy(target)] * len(frame)
    }
    later = frame.index > frame.index[frame["y"].notna()].max()
    frame.index = pd.MultiIndex.from_arrays([*ids.values(), frame.index], names=[*ids, "ds"])
    return frame[~later], frame[later].drop(columns="y")


def _ids(labels: Texts) -> Any:
    """Whole numbers, unless that would lose a leading zero."""
    whole = all(
        text.isascii() and text.isdecimal() and len(text) < 19 and str(int(text)) == text
        for text in labels.texts
    )
    return np.array(labels.texts, dtype=np.int64 if whole else object)[labels.codes]


def _column(body: Body, column: int, how: Reading) -> Any:
    """True and false are a flag. Otherwise it is numbers, unless half of its values are words."""
    labels = body.labels(column)
    texts = [
        None if (is_missing(text) and text.lower() != "none") or text in how.na_values else text
        for text in labels.texts
    ]
    seen = [text for text in texts if text is not None]
    if seen and {text.lower() for text in seen} <= {"true", "false"}:
        return np.array([np.nan if text is None else text.lower() == "true" for text in texts], float)[
            labels.codes
        ]
    if 2 * sum(map(is_number, seen)) > len(seen) or not seen:
        return how.numbers(body, [column])[:, 0]
    return pd.Categorical(np.array(texts, dtype=object)[labels.codes])
