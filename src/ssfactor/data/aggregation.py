"""Series that are seen once in so many rows, and the weights by which they sum up the rows between."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_choice, listing, warn
from ssfactor.data.adapter import as_frame
from ssfactor.data.calendar import as_time_index, check_order
from ssfactor.data.panel import Panel, check_unique, is_pandas
from ssfactor.data.transforms import FEWEST_SPACED, spacing
from ssfactor.data.wall_clock import intended_time, localized

KINDS = ("growth", "sum", "mean", "last")
_CLEAR_SPACING = 8  # so many values on one grid are no chance gaps


@dataclass(frozen=True)
class Aggregation:
    """How a series of a lower frequency sums up the rows of its period."""

    series: int
    kind: str
    period: int  # in rows

    @property
    def weights(self) -> np.ndarray:
        """On the row of the value and those before it. For growth rates: Mariano and Murasawa (2003)."""
        ones = np.ones(self.period)
        growth = np.convolve(ones, ones) / self.period
        return {"growth": growth, "sum": ones, "mean": ones / self.period, "last": ones[:1]}[self.kind]


def quarterly_frame(quarterly: Any) -> pd.DataFrame:
    """`endog_quarterly`, indexed by the last month of each quarter."""
    frame = as_frame(quarterly, "endog_quarterly")
    if not is_pandas(frame):
        raise ValueError(
            f"endog_quarterly is a {type(quarterly).__name__}, which has no dates. Pass a DataFrame of "
            "quarters."
        )
    frame = frame.to_frame() if isinstance(frame, pd.Series) else frame
    check_unique(frame.columns, "endog_quarterly")
    index = frame.index
    if index.inferred_type == "string" and index.str.contains("Q").all():
        index = pd.PeriodIndex(index, freq="Q")
    index = as_time_index(index, "endog_quarterly") if len(index) else pd.PeriodIndex([], freq="Q")
    check_order(index, "endog_quarterly")
    if isinstance(index, pd.DatetimeIndex):
        index = index.tz_localize(None).to_period("M")
    if not isinstance(index, pd.PeriodIndex) or index.freqstr[0] not in "QM":
        raise ValueError(
            f"endog_quarterly is indexed by {listing(frame.index[:2])}, but quarters were expected. Index it "
            "by dates, or by periods such as '2020Q1'."
        )
    months = (index.asfreq("Q") if index.freqstr == "M" else index).asfreq("M", "end")
    if not months.is_unique:
        raise ValueError(
            f"endog_quarterly has several rows for the quarter ending {months[months.duplicated()][0]}. "
            "Keep one row for each quarter, or put monthly series in endog."
        )
    return frame.set_axis(months)


def quarterly_rows(quarterly: Any, like: pd.Index) -> pd.DataFrame:
    """The `quarterly_frame`, dated as the months of `like` are."""
    frame = quarterly_frame(quarterly)
    return frame.set_axis(_dated_like(frame.index, like))


def _dated_like(months: pd.PeriodIndex, like: pd.Index) -> pd.Index:
    own = like.tz_localize(None).to_period("M") if isinstance(like, pd.DatetimeIndex) else like
    monthly = isinstance(own, pd.PeriodIndex) and own.freqstr == "M" and own.is_unique
    if not monthly or (len(own) > 2 and np.diff(own.asi8).min() > 1):
        raise ValueError(
            f"endog_quarterly needs endog to be monthly, but it is indexed by {listing(like[:2])}. For other "
            "frequencies, put the slower series in endog and name them in aggregation."
        )
    if isinstance(like, pd.PeriodIndex):
        return months.rename(like.name)
    last, days = intended_time(like[-1], like[-2:][0]), like[-12:].tz_localize(None)
    starts, offset = months.to_timestamp(), last - own[-1].start_time
    for anchor in (pd.offsets.MonthEnd, pd.offsets.BMonthEnd, pd.offsets.BMonthBegin):
        if not like.is_month_start.all() and all(map(anchor().is_on_offset, days)):
            starts, offset = starts + anchor(0), last - last.normalize()
            break
    return localized(starts + offset, like.tz).as_unit(like.unit).rename(like.name)


def with_quarterly(
    endog: Any, quarterly: Any, *, like: pd.Index | None = None, earlier: bool = False
) -> pd.DataFrame:
    """One monthly frame, which runs on to the last quarter that has a value.

    It starts with `endog`, unless `earlier` quarters are to be kept too.
    """
    if not is_pandas(endog := as_frame(endog, "endog")):
        raise ValueError(
            "endog_quarterly is matched to endog by date, so endog must be a DataFrame with dates."
        )
    monthly = endog.to_frame() if isinstance(endog, pd.Series) else endog
    monthly = monthly.set_axis(as_time_index(monthly.index, "endog"))
    check_order(monthly.index, "endog")
    rows = quarterly_rows(quarterly, monthly.index if like is None else like).dropna(how="all")
    if len(shared := rows.columns.intersection(monthly.columns)) and monthly[shared].notna().any(axis=None):
        raise ValueError(
            f"endog_quarterly and endog both have {listing(shared)}. Rename or drop one of each."
        )
    if (early := (rows.index < monthly.index[0]) & (not earlier)).any():
        warn(f"endog_quarterly has {early.sum()} quarter(s) before endog's first row, which are not used.")
    rows, index = rows[~early], monthly.index
    if len(rows):
        start, first, last, end = (
            pd.Period(str(x)[:7], "M") for x in (rows.index[0], index[0], index[-1], rows.index[-1])
        )
        outside = pd.period_range(start, first - 1).append(pd.period_range(last + 1, end))
        index = index.union(_dated_like(outside, index if like is None else like)) if len(outside) else index
    return monthly.drop(columns=shared).reindex(index.union(rows.index)).join(rows)


def check_aggregation(aggregation: Any, panel: Panel, quarterly: pd.Index) -> tuple[Aggregation, ...]:
    """`FactorModel`'s argument, with the series of `endog_quarterly` added."""
    labels, y = panel.labels, panel.y
    spacings = {i: rows for i, rows in enumerate(spacing(y).tolist()) if rows > 1}
    periods = {labels.locate(name, "endog_quarterly"): 3 for name in quarterly}
    kinds = dict.fromkeys(periods, "growth")
    if isinstance(aggregation, Mapping | pd.Series):
        kinds |= {labels.locate(name, "aggregation"): kind for name, kind in aggregation.items()}
    elif aggregation is not None:
        kinds = dict.fromkeys([*periods, *spacings], aggregation)
        if not kinds:
            raise ValueError(
                f"aggregation={aggregation!r} has no use: no series is seen once in a fixed number of rows."
            )
    found = []
    for i, kind in sorted(kinds.items()):
        check_choice("aggregation", kind, KINDS)
        if (period := periods.get(i, spacings.get(i, 1))) == 1:
            raise ValueError(
                f"aggregation names {listing([labels.series[i]])}, but its values are not a fixed number of "
                f"rows apart, or are under {FEWEST_SPACED}. Put each on the last row of its period, and NaN "
                "between."
            )
        found.append(Aggregation(i, kind, period))
    if found and len(found) == y.shape[1]:
        raise ValueError("aggregation names every series. Pass them at their own frequency instead.")
    _warn_of_first_months(panel, [a for a in found if a.series not in periods])
    unnamed = [i for i in spacings if i not in kinds and (~np.isnan(y[:, i])).sum() >= _CLEAR_SPACING]
    if unnamed:
        warn(
            f"endog has a value only once in {spacings[unnamed[0]]} rows for "
            f"{listing(labels.series[unnamed])}, which is taken for gaps. If they sum up those rows, pass "
            f"aggregation={{{labels.series[unnamed[0]]!r}: 'growth'}}, or 'sum', 'mean' or 'last', with "
            "each value on the last row of its period."
        )
    return tuple(found)


def _warn_of_first_months(panel: Panel, aggregations: list[Aggregation]) -> None:
    """Publishers date a quarter or a year by its first month."""
    if panel.labels.calendar.kind == "integer" or not 27 < panel.labels.calendar.step / 86_400 < 32:
        return
    months = panel.index.month.to_numpy()
    early = [
        a.series
        for a in aggregations
        if a.period in (3, 12) and (months[~np.isnan(panel.y[:, a.series])] % a.period == 1).all()
    ]
    if early:
        warn(
            f"endog has {listing(panel.labels.series[early])} in the first month of each quarter or year, "
            "but a value is taken to sum up the rows that end with its own. Unless its periods do end there, "
            "move it to the last month with shift(), or pass quarters as endog_quarterly."
        )


def moving_sums(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each row's weighted sum with those before it, taking rows before the first as zero."""
    padded = np.pad(x, ((len(weights) - 1, 0), (0, 0)))
    return sum(
        (w * padded[len(weights) - 1 - lag :][: len(x)] for lag, w in enumerate(weights)), np.zeros(x.shape)
    )
