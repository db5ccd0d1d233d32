"""A long table, which has a row for each series and date, and its columns spread over the series."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_memory, listing
from ssfactor.data.cells import place
from ssfactor.data.columns import NOTHING, UNNAMED, Columns, joined_names
from ssfactor.data.zones import is_plain_time, zone_that_repeats


@dataclass(frozen=True, eq=False)
class LongRows:
    """A table's rows, each with the place of its date and of its series."""

    values: pd.DataFrame  # the columns other than the ids and the dates
    rows: np.ndarray
    index: Any  # the dates, sorted; None if the rows are matched by position
    columns: Any = None  # None if each row holds for all series
    names: pd.Index = field(default_factory=NOTHING.copy)  # the series, in the order of first appearance
    found: Columns = UNNAMED

    @classmethod
    def of(cls, table: pd.DataFrame, dates: pd.Index, ids: list, found: Columns) -> "LongRows":
        """Without `ids`, the one series is named after the target."""
        keys = table[ids]
        blank = keys.isna().any(axis=1) | (keys == "").all(axis=1)
        if ids and blank.any():
            raise ValueError(
                f"{place(table, blank.argmax())} has no series name under {listing(ids)}: add it, or "
                "remove the row."
            )
        rows, index = dates.factorize(sort=True)
        columns, names = _series(keys) if ids else (np.zeros_like(rows), pd.Index([found.target]))
        what = f"A panel of {len(index):,} dates and {len(names):,} series"
        check_memory(len(index) * len(names), what, "Put them on a common calendar, or check series_column.")
        taken = np.zeros((len(index), len(names)), dtype=bool)
        taken[rows, columns] = True
        if taken.sum() < len(rows):
            raise repeated_date(table, dates, pd.Index(rows * len(names) + columns), names[columns])
        values = table.drop(columns=ids)
        index = index.rename(dates.name)
        return cls(values, rows.astype(np.int32), index, columns.astype(np.int32), names, found)

    def named_like(self, series: pd.Index) -> "LongRows":
        """With the names of a model's `series` where they read the same, as 1 and "1" do."""
        if not self.found.ids and len(series) == 1:
            return replace(self, names=series)
        if not len(series) or self.names.equals(series):
            return self
        own = dict(zip(joined_names(series), series))
        names = pd.Index(list(map(own.get, joined_names(self.names), self.names)))
        return replace(
            self, names=names.set_names(series.names) if names.nlevels == series.nlevels else names
        )

    def over(self, index: pd.Index, own: pd.Index) -> "LongRows":
        """On a longer `index`, in which its dates are spelt as in `own`."""
        return replace(self, rows=index.get_indexer(own)[self.rows], index=index)

    def without_future(self, target: Any) -> "LongRows":
        """Less the rows after the target's last value, if it has any."""
        seen = self.rows[self.values[target].notna()]
        if not len(seen) or seen.max() == len(self.index) - 1:
            return self
        past = self.rows <= seen.max()
        columns, used = pd.factorize(self.columns[past])
        index = self.index[: seen.max() + 1]
        return LongRows(self.values[past], self.rows[past], index, columns, self.names[used], self.found)

    def is_about(self, series: pd.Index) -> bool:
        return self.names.nlevels == series.nlevels and bool(self.names.isin(series).any())

    def wide(self, absent: float = np.nan) -> pd.DataFrame:
        """Its first column, with a column for each series. A row whose value is NaN is not `absent`."""
        values = self.values.iloc[:, 0]
        # Anything but numbers is left for the check of the values, which says where it is.
        kind = float if values.dtype.kind in "fiub" else object
        wide = np.full((len(self.index), len(self.names)), absent, dtype=kind)
        wide[self.rows, self.columns] = values.to_numpy(dtype=kind, na_value=np.nan)
        return pd.DataFrame(wide, self.index, self.names, copy=False)

    def differs(self, name: Any) -> bool:
        """Whether a column differs between the series at any date."""
        codes = self.values[name].factorize()[0]
        one = np.empty(len(self.index), dtype=np.int64)
        one[self.rows] = codes
        return bool((one[self.rows] != codes).any())


def repeated_date(table: pd.DataFrame, dates: pd.Index, cells: pd.Index, series: Any = None) -> ValueError:
    """`cells` has a value for each pair of a date and a series."""
    row = cells.duplicated().argmax()
    remedy = "set series_column to every column that names the series"
    if is_plain_time(dates) and (zone := zone_that_repeats(dates[row])):
        remedy = f"set tz={zone!r}, or another time zone, if the clocks went back then"
    first = (cells == cells[row]).argmax()
    whose = "" if series is None else f" for {listing([series[row]])}"
    return ValueError(
        f"{place(table, row)} repeats the date '{dates[row]}' of {place(table, first)}"
        f"{whose}: remove one of them, add them up, or {remedy}."
    )


def _series(keys: pd.DataFrame) -> tuple[np.ndarray, pd.Index]:
    """Each row's series, and their names."""
    if keys.shape[1] == 1:
        codes, names = keys.iloc[:, 0].factorize()
        return codes, pd.Index(names.tolist())
    codes, names = pd.MultiIndex.from_frame(keys).factorize()
    return codes, names.set_names(keys.columns)
