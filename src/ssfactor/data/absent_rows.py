"""What it means that a long frame has no row for a series at a date: a gap, or a zero."""

from dataclasses import replace

import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor.data.frequency import infer_calendar
from ssfactor.data.long_frames import LongRows
from ssfactor.data.panel import Labels

ABSENT = ("missing", "zero")
MANY_ABSENT = 0.1  # of the cells within the series' spans: holidays and lost readings are fewer


def training_rows(long: LongRows, absent: str) -> pd.DataFrame:
    """The wide frame of a new model. `long` has one column."""
    if absent == "zero":
        dates = infer_calendar(long.index).complete(long.index, "endog")
        return long.wide(0.0).reindex(dates.rename(long.index.name), fill_value=0.0)
    _warn_of_omitted_zeros(long)
    return long.wide()


def later_rows(long: LongRows, labels: Labels, held: pd.Index | None) -> pd.DataFrame:
    """The wide frame of a model's new rows. At the dates that are `held`, an absent row revises nothing."""
    if labels.absent != "zero":
        return long.wide()
    long = replace(long, index=labels.conform(long.index, "endog"))
    last = long.index[:0] if held is None else held[-1:]
    new = long.index if held is None else long.index[long.index > held[-1]]
    dates = labels.calendar.complete(last.append(new), "endog")[len(last) :]
    series = long.names.union(labels.series, sort=False)
    zeros = long.wide(0.0).reindex(dates, columns=series, fill_value=0.0)
    return pd.concat([long.wide().drop(new), zeros]).rename_axis(long.index.name)


def _warn_of_omitted_zeros(long: LongRows) -> None:
    """A table of sales often has rows only where something was sold."""
    values = long.values.iloc[:, 0]
    if len(values) == len(long.index) * len(long.names) or values.dtype.kind not in "fiu":
        return
    if not values.notna().all() or (values <= 0).any():
        return
    spans = pd.Series(long.rows).groupby(long.columns).agg(["min", "max", "size"])
    absent = spans["max"] - spans["min"] + 1 - spans["size"]
    are_counts = values.min() == 1 and (values % 1 == 0).all()
    if absent.sum() > (0 if are_counts else MANY_ABSENT * (absent.sum() + len(values))):
        warn(
            f"endog has no zeros, and leaves out {absent.sum():,} rows of "
            f"{listing(long.names[absent > 0], 3)}. They count as missing. If they mean zero, "
            "the forecasts are too high: pass absent='zero'."
        )
