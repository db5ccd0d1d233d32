"""What it means that a long frame has no row for a series at a date: a gap, or a zero."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor.data.frequency import infer_calendar
from ssfactor.data.long_frames import LongRows
from ssfactor.data.panel import MIN_ROWS, Labels

ABSENT = ("auto", "missing", "zero")
FEW_RETURNS = 0.1  # of the rows
# Zeros are plausible beside single units: so many for each, or any number if those are so common.
ZEROS_PER_ONE = 4
MANY_ONES = 0.03
MANY_ABSENT = 0.1  # of the cells within the series' spans: holidays and lost readings are fewer


def training_rows(long: LongRows, absent: str) -> tuple[pd.DataFrame, str]:
    """The wide frame of a new model, and what "auto" came to. `long` has one column."""
    if absent == "missing" or (absent == "auto" and not omits_zeros(long)):
        return long.wide(), "missing"
    dates = _all_dates(long.index)
    return long.wide(0.0).reindex(dates.rename(long.index.name), fill_value=0.0), "zero"


def _all_dates(index: pd.Index) -> pd.Index:
    """With those at which nothing was sold. If they are most, the others look irregular."""
    with warnings.catch_warnings(action="ignore"):  # the model gives those that hold
        calendar = infer_calendar(index)
    if isinstance(index, pd.DatetimeIndex) and not calendar.strict and calendar.patience is None:
        for step in ("MS", "ME", "7D", "D"):
            if index.isin(grid := pd.date_range(index[0], index[-1], freq=step, unit=index.unit)).all():
                return grid
    return calendar.complete(index, "endog")


def later_rows(long: LongRows, labels: Labels, held: pd.Index | None) -> pd.DataFrame:
    """The wide frame of a model's new rows. At the dates that are `held`, an absent row revises nothing."""
    if labels.absent != "zero" or not long.is_about(labels.series):
        return long.wide()
    long = replace(long, index=labels.conform(long.index, "endog"))
    last = long.index[:0] if held is None else held[-1:]
    new = long.index if held is None else long.index[long.index > held[-1]]
    dates = labels.calendar.complete(last.append(new), "endog")[len(last) :]
    series = long.names.union(labels.series, sort=False)
    zeros = long.wide(0.0).reindex(dates, columns=series, fill_value=0.0)
    known = np.broadcast_to(long.names.isin(labels.series), (len(long.index), len(long.names)))
    revisions = long.wide().where(known, long.wide(0.0)).drop(new)
    return pd.concat([revisions, zeros]).rename_axis(long.index.name)


def omits_zeros(long: LongRows) -> bool:
    """Whether the series that lack rows often sell one unit, and yet never none. If in doubt, it warns."""
    values = long.values.iloc[:, 0]
    if values.dtype.kind not in "fiu" or len(long.index) < MIN_ROWS:
        return False
    values = pd.Series(values.to_numpy(dtype=float, na_value=np.nan))
    returns = (values < 0).sum()
    if (values == 0).sum() > returns or returns > FEW_RETURNS * len(values):  # a return may cancel a sale
        return False
    try:
        dates = _all_dates(long.index)
    except ValueError:  # they have no calendar, which a model will say
        return False
    if len(values) == len(dates) * len(long.names):
        return False
    spans = (
        pd.Series(dates.get_indexer(long.index)[long.rows]).groupby(long.columns).agg(["min", "max", "size"])
    )
    lengths = spans["max"] - spans["min"] + 1
    absent = lengths - spans["size"]
    if not absent.any():
        return False
    # The unit is 1, or for takings the price: the least value, if all others are multiples of it.
    sold = values.where(values > 0)
    least = sold.groupby(long.columns).transform("min")
    rest = (sold / least - (sold / least).round()).abs().groupby(long.columns).transform("max")
    varies = sold.groupby(long.columns).transform("max") > least
    ones = ((sold == least) & (rest < 0.01) & (varies | (least == 1))).groupby(long.columns).mean()
    if absent @ ones >= absent @ np.minimum(absent / lengths / ZEROS_PER_ONE, MANY_ONES):
        return True
    if absent.sum() > MANY_ABSENT * lengths.sum():
        warn(
            f"endog has no zeros, and leaves out {absent.sum():,} rows of "
            f"{listing(long.names[absent > 0], 3)}. They count as missing. If they mean zero, "
            "the forecasts are too high: pass absent='zero'. If not, absent='missing' says so."
        )
    return False
