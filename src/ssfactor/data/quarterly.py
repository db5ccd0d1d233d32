"""`endog_quarterly`: put each quarter's value on the last of its rows."""

from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor._utils.threads import recorded_warnings
from ssfactor.data.adapter import as_frame
from ssfactor.data.calendar import DAY, Calendar, as_time_index, check_order
from ssfactor.data.frequency import infer_calendar
from ssfactor.data.panel import is_pandas
from ssfactor.data.periods import UNITS, period_numbers, quarter_unit


def _dated_frame(given: Any, name: str) -> pd.DataFrame:
    table = as_frame(given, name)
    if not is_pandas(table):
        raise ValueError(
            f"{name} is a {type(given).__name__}, which has no dates, and endog_quarterly is matched to "
            "endog by date. Pass a DataFrame with dates."
        )
    return table.to_frame() if isinstance(table, pd.Series) else table


def quarterly_frame(quarterly: Any) -> pd.DataFrame:
    """`endog_quarterly`, indexed by the last month of each quarter."""
    frame = _dated_frame(quarterly, "endog_quarterly")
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
    if not (calendar.monthly or _is_finer(calendar)):
        raise ValueError(
            f"endog_quarterly needs endog to have a row each month or more often, but it is indexed by "
            f"{listing(like[:2])}. Give it such dates, or put the slower series in endog and name them in "
            "aggregation."
        )
    if not len(frame):
        return frame.set_axis(like[:0])
    unit = quarter_unit(frame.index[0].month)
    quarters = period_numbers(frame.index, unit)
    dates = calendar.complete(like, "endog")
    ahead = max(quarters[-1] - period_numbers(like, unit)[-1] + 1, 0)
    dates = dates.append(calendar.following(dates, int(ahead * 92 * DAY / calendar.step) + 1))
    numbers = period_numbers(dates, unit)
    early = quarters < numbers[0]
    if early.any():  # a quarterly file is often passed whole
        warn(f"endog_quarterly has {early.sum()} quarter(s) before the first row, which are not used.")
    last_rows = np.searchsorted(numbers, quarters[~early], "right") - 1
    return frame[~early].set_axis(dates[last_rows])


def with_quarterly(endog: Any, quarterly: Any, calendar: Calendar | None = None) -> pd.DataFrame:
    """One frame, which runs on to the last quarter that has a value. `calendar` is a fitted model's."""
    frame = _dated_frame(endog, "endog")
    frame = frame.set_axis(as_time_index(frame.index, "endog"))
    check_order(frame.index, "endog")
    if calendar is None:
        with recorded_warnings():  # they come again when the panel is made
            calendar = infer_calendar(frame.index)
    frame = frame.set_axis(calendar.conform(frame.index, "endog"))
    return joined_quarters(frame, quarterly_rows(quarterly, frame.index, calendar), calendar)


def joined_quarters(frame: pd.DataFrame, rows: pd.DataFrame, calendar: Calendar) -> pd.DataFrame:
    """`frame` with the `quarterly_rows`, and with empty rows up to the last of those."""
    shared = rows.columns.intersection(frame.columns)
    if frame[shared].notna().any(axis=None):
        raise ValueError(
            f"endog_quarterly and endog both have {listing(shared)}. Rename or drop one of each."
        )
    index = frame.index
    if len(rows):
        index = index.append(calendar.until(index, rows.index[-1], "endog_quarterly"))
    return frame.drop(columns=shared).reindex(index.union(rows.index)).join(rows)
