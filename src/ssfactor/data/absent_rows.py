"""What it means that a long frame has no row for a series at a date: a gap, or a zero."""

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor.data.frequency import infer_calendar
from ssfactor.data.long_frames import LongRows
from ssfactor.data.panel import Labels

ABSENT = ("missing", "zero")
MANY_ABSENT = 0.1  # of the cells within the series' spans: holidays and lost readings are fewer


def training_rows(long: LongRows, absent: str) -> pd.DataFrame:
    """The wide frame of a new model. `long` has one column."""
    wide = long.wide()
    if absent == "zero":
        return _with_zeros(wide, long, infer_calendar(wide.index).complete(wide.index, "endog"), wide.columns)
    _warn_of_omitted_zeros(long)
    return wide


def later_rows(long: LongRows, labels: Labels, held: pd.Index | None) -> pd.DataFrame:
    """The wide frame of a model's new rows. At the dates that are `held`, an absent row revises nothing."""
    wide = long.wide()
    if labels.absent != "zero":
        return wide
    wide.index = labels.conform(wide.index, "endog")
    last = wide.index[:0] if held is None else held[-1:]
    new = wide.index if held is None else wide.index[wide.index > held[-1]]
    dates = labels.calendar.complete(last.append(new), "endog")[len(last) :]
    return _with_zeros(wide, long, dates, labels.series)


def _with_zeros(wide: pd.DataFrame, long: LongRows, dates: pd.Index, series: pd.Index) -> pd.DataFrame:
    """A row whose value is NaN stays a gap."""
    given = np.zeros(wide.shape, dtype=bool)
    given[long.rows, long.columns] = True
    index = wide.index.union(dates).rename(wide.index.name)
    columns = wide.columns.union(series, sort=False)
    known = pd.DataFrame(given, wide.index, wide.columns).reindex(index, columns=columns, fill_value=False)
    return wide.reindex(index, columns=columns).mask(~known.to_numpy() & index.isin(dates)[:, None], 0.0)


def _warn_of_omitted_zeros(long: LongRows) -> None:
    """A table of sales often has rows only where something was sold."""
    assert long.columns is not None
    values = long.values.iloc[:, 0]
    if len(values) == len(long.index) * len(long.names) or values.dtype.kind not in "fiu":
        return
    if not values.notna().all() or (values <= 0).any():
        return
    spans = pd.Series(long.rows).groupby(long.columns).agg(["min", "max", "size"])
    absent = (spans["max"] - spans["min"] + 1 - spans["size"]).to_numpy()
    counts = values.min() == 1 and (values % 1 == 0).all()
    if absent.sum() > (0 if counts else MANY_ABSENT * (absent.sum() + len(values))):
        warn(
            f"endog has no zeros, and leaves out {absent.sum():,} rows of "
            f"{listing(long.names[np.flatnonzero(absent)], 3)}. They count as missing. If they mean zero, "
            "the forecasts are too high: pass absent='zero'."
        )
