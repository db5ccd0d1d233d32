"""`endog_quarterly`: put each quarter's value on the last of its rows."""

from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor._utils.threads import recorded_warnings
from ssfactor.data.adapter import as_frame, check_unique
from ssfactor.data.calendar import DAY, Calendar, as_time_index, check_order
from ssfactor.data.frequency import infer_calendar
from ssfactor.data.panel import is_pandas
from ssfactor.data.periods import UNITS, period_numbers, quarter_unit
from ssfactor.data.wall_clock import intended_time, localized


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


def quarterly_unit(quarterly: Any, calendar: Calendar) -> str:
    """The name of its quarters among rows that divide them unevenly; otherwise empty."""
    months = quarterly_frame(quarterly).index
    return quarter_unit(months[0].month if len(months) else 0) if _is_finer(calendar) else ""


def _is_finer(calendar: Calendar) -> bool:
    return calendar.kind != "integer" and calendar.step < UNITS["Q-DEC"]


def quarterly_rows(quarterly: Any, like: pd.Index, calendar: Calendar) -> pd.DataFrame:
    """The quarters that have a value, each dated as the last of its rows in `like` is, or will be."""
    frame = quarterly_frame(quarterly).dropna(how="all")
    if not _is_finer(calendar):
        return frame.set_axis(_dated_like(frame.index, like))
    if not len(frame):
        return frame.set_axis(like[:0])
    unit = quarterly_unit(quarterly, calendar)
    own = pd.Series(like).groupby(period_numbers(like, unit)).last()
    beyond = (frame.index[-1].asfreq(unit).ordinal - own.index[-1] + 1) * 92 * DAY / calendar.step
    if beyond > 0:
        dates = like.append(calendar.following(like, int(beyond) + 1))
        own = pd.Series(dates).groupby(period_numbers(dates, unit)).last()
    numbers = frame.index.asfreq(unit).asi8
    # A quarter before the first row has no row of its own, so its last day serves.
    early = frame.index[numbers < own.index[0]].to_timestamp(how="end").normalize()
    early = (
        early.to_period(like.freq) - 1
        if isinstance(like, pd.PeriodIndex)
        else localized(early, like.tz).as_unit(like.unit)
    )
    return frame.set_axis(early.append(pd.Index(own[numbers[len(early) :]])).rename(like.name))


def _dated_like(months: pd.PeriodIndex, like: pd.Index) -> pd.Index:
    own = like.tz_localize(None).to_period("M") if isinstance(like, pd.DatetimeIndex) else like
    monthly = isinstance(own, pd.PeriodIndex) and own.freqstr == "M" and own.is_unique
    if not monthly or (len(own) > 2 and np.diff(own.asi8).min() > 1):
        raise ValueError(
            f"endog_quarterly needs endog to have a row each month or more often, but it is indexed by "
            f"{listing(like[:2])}. Give it such dates, or put the slower series in endog and name them in "
            "aggregation."
        )
    if isinstance(like, pd.PeriodIndex):
        return months.rename(like.name)
    last = intended_time(like[-1], like[-2:][0])
    days = like[-12:].tz_localize(None)
    starts = months.to_timestamp()
    offset = last - own[-1].start_time
    for anchor in (pd.offsets.MonthEnd, pd.offsets.BMonthEnd, pd.offsets.BMonthBegin):
        if not like.is_month_start.all() and all(map(anchor().is_on_offset, days)):
            starts = starts + anchor(0)
            offset = last - last.normalize()
            break
    return localized(starts + offset, like.tz).as_unit(like.unit).rename(like.name)


def with_quarterly(
    endog: Any,
    quarterly: Any,
    *,
    held: pd.Index | None = None,
    calendar: Calendar | None = None,
    earlier: bool = False,
) -> pd.DataFrame:
    """One frame, which runs on to the last quarter that has a value.

    It starts with `endog`, unless `earlier` quarters among months are to be kept too. For a fitted model,
    `held` and `calendar` are its rows and their calendar.
    """
    if not is_pandas(endog := as_frame(endog, "endog")):
        raise ValueError(
            "endog_quarterly is matched to endog by date, so endog must be a DataFrame with dates."
        )
    frame = endog.to_frame() if isinstance(endog, pd.Series) else endog
    frame = frame.set_axis(as_time_index(frame.index, "endog"))
    check_order(frame.index, "endog")
    if calendar is None:
        with recorded_warnings():  # they come again when the panel is made
            calendar = infer_calendar(frame.index)
    if finer := _is_finer(calendar):
        frame = frame.set_axis(calendar.conform(frame.index, "endog"))
    like = frame.index if held is None or finer else held
    rows = quarterly_rows(quarterly, like, calendar)
    if (early := (rows.index < frame.index[0]) & (finer or not earlier)).any():
        warn(f"endog_quarterly has {early.sum()} quarter(s) before endog's first row, which are not used.")
    return joined_quarters(frame, rows[~early], like, calendar)


def joined_quarters(
    frame: pd.DataFrame, rows: pd.DataFrame, like: pd.Index, calendar: Calendar
) -> pd.DataFrame:
    """`frame` with the `quarterly_rows`, and with empty rows up to those that lie outside it."""
    if len(shared := rows.columns.intersection(frame.columns)) and frame[shared].notna().any(axis=None):
        raise ValueError(
            f"endog_quarterly and endog both have {listing(shared)}. Rename or drop one of each."
        )
    index = frame.index
    if len(rows) and _is_finer(calendar):
        index = index.append(calendar.until(index, rows.index[-1], "endog_quarterly"))
    elif len(rows):
        start, first, last, end = (
            pd.Period(str(x)[:7], "M") for x in (rows.index[0], index[0], index[-1], rows.index[-1])
        )
        outside = pd.period_range(start, first - 1).append(pd.period_range(last + 1, end))
        index = index.union(_dated_like(outside, like)) if len(outside) else index
    return frame.drop(columns=shared).reindex(index.union(rows.index)).join(rows)
