"""Spread a long frame, which has a row for each series and date, over a column for each series."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_memory, listing

VALUE_NAMES = ("y", "value", "target")  # these name no regressor: the ids do


@dataclass(frozen=True, eq=False)
class LongRows:
    """A table's rows, each with the place of its date and of its series."""

    values: pd.DataFrame
    rows: np.ndarray
    index: pd.Index  # the dates, sorted
    columns: np.ndarray | None = None  # None if each row holds for all series
    names: pd.Index | None = None  # the series, in the order of first appearance

    @classmethod
    def of(cls, values: pd.DataFrame, keys: pd.DataFrame, dates: pd.Index, name: str) -> "LongRows":
        if (unnamed := keys.isna().to_numpy()).any():
            row, key = np.argwhere(unnamed)[0]
            raise ValueError(
                f"{name} has no {listing([keys.columns[key]])} in row {row}. Name it or drop it."
            )
        (rows, index) = dates.factorize(sort=True)
        (columns, names) = _series(keys)
        what = f"Spreading {name} over {len(index):,} dates and {len(names):,} series"
        check_memory(len(index) * len(names), what, "Check that the series share their dates.")
        taken = np.zeros((len(index), len(names)), dtype=bool)
        taken[rows, columns] = True
        if taken.sum() < len(rows):
            row = int(pd.Index(rows * len(names) + columns).duplicated().argmax())
            raise ValueError(
                f"{name} has several rows for {listing([names[columns[row]]])} at {dates[row]}. "
                "Keep one, add "
                "them up, or add the column that tells them apart."
            )
        return cls(values, rows.astype(np.int32), index.rename(dates.name), columns.astype(np.int32), names)

    def over(self, index: pd.Index, own: pd.Index) -> "LongRows":
        """On a longer `index`, in which its dates are spelt as in `own`."""
        return replace(self, rows=index.get_indexer(own)[self.rows], index=index)

    def wide(self, values: pd.Series) -> pd.DataFrame:
        assert self.names is not None
        # Anything but numbers is left for the check of the values, which says where it is.
        kind = float if values.dtype.kind in "fiub" else object
        wide = np.full((len(self.index), len(self.names)), np.nan, dtype=kind)
        wide[self.rows, self.columns] = values.to_numpy(dtype=kind, na_value=np.nan)
        return pd.DataFrame(wide, self.index, self.names, copy=False)


def series_rows(
    values: pd.DataFrame, keys: pd.DataFrame, dates: pd.Index, name: str, sure: list[bool]
) -> LongRows:
    """The rows of a frame with one column of values. `sure` marks the keys that are ids."""
    if values.shape[1] != 1:
        raise ValueError(
            f"{name} is a long frame of series named by {listing(keys.columns)}, so it needs one column of "
            f"numbers, and has {listing(values.columns) or 'none'}. Name the ids unique_id and what to "
            "forecast y, and the other columns are regressors."
        )
    long = LongRows.of(values, keys, dates, name)
    assert long.names is not None
    for i in np.flatnonzero(~np.array(sure)):
        # A note that changes over time, such as a flag or a weekday, would cut each series in pieces.
        others = keys.iloc[:, np.arange(keys.shape[1]) != i]
        codes, names = _series(others) if others.shape[1] else (np.zeros(len(keys), dtype=int), [None])
        if len(names) < len(long.names) and pd.Index(dates.factorize()[0] * len(names) + codes).is_unique:
            raise ValueError(
                f"{name} has text in the column {listing([keys.columns[i]])}, and it is not clear that it "
                "names series. Drop it, pass it as exog, or make it part of a column unique_id."
            )
    return long


def spread_regressors(
    values: pd.DataFrame, keys: pd.DataFrame, dates: pd.Index, name: str, known: pd.Index
) -> pd.DataFrame:
    """Columns that repeat for each series are taken once. Otherwise the ids name the regressors."""
    rows, index = dates.factorize(sort=True)
    differ = values.columns[(values.groupby(rows).nunique(dropna=False) > 1).any().to_numpy()]
    if values.shape[1] == 1:
        label = values.columns[0]
        if len(known):
            by_id = label not in known and _series(keys)[1].isin(known).any()
        else:
            by_id = len(differ) > 0 or str(label).lower() in VALUE_NAMES
        if by_id:
            return LongRows.of(values, keys, dates, name).wide(values.iloc[:, 0])
    if len(differ) or values.shape[1] == 0:
        raise ValueError(
            f"{name} is a long frame in which {listing(differ if len(differ) else keys.columns)} differs by "
            "series, but here all series share the regressors. To let them differ, fit to a long frame that "
            "has them beside y, and whose column unique_id holds the names of the series."
        )
    return values.iloc[np.unique(rows, return_index=True)[1]].set_axis(index.rename(dates.name))


def _series(keys: pd.DataFrame) -> tuple[np.ndarray, pd.Index]:
    """Each row's series, and their names."""
    if keys.shape[1] == 1:
        codes, names = keys.iloc[:, 0].factorize()
        return codes, pd.Index(names.tolist())
    codes, names = pd.MultiIndex.from_frame(keys).factorize()
    return codes, names.set_names(list(keys.columns))
