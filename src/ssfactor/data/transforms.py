"""Logs and differences of a panel, and FRED's units: changes on the period or on the year before."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor.data.adapter import as_frame
from ssfactor.data.calendar import DAY, YEAR, clock_seconds
from ssfactor.data.columns import not_numeric
from ssfactor.data.frequency import infer_calendar, skipped_before
from ssfactor.data.periods import calendar_units, due_rows, is_sparse, spacing

SYNONYMS = {"lin": "none", "chg": "diff"}
# What a model takes in place of FRED's units. It forecasts levels, so a rate's units do not matter to it.
MODELLED = {"ch1": "diff", **dict.fromkeys(["pch", "pc1", "pca", "cch", "cca"], "logdiff")}
# The number of past levels that each transform uses. The keys follow FRED's codes 1 to 7.
ORDER = {"none": 0, "diff": 1, "diff2": 2, "log": 0, "logdiff": 1, "logdiff2": 2, "pctdiff": 2}
ORDER |= dict.fromkeys(MODELLED, 1)

Transform = str | int | Mapping[Any, str | int]


def transform_name(transform: Any) -> str:
    """The name of a transform that is given by name or by FRED code."""
    if isinstance(transform, str) and transform in ORDER | SYNONYMS:
        return SYNONYMS.get(transform, str(transform))
    if isinstance(transform, Integral) and not isinstance(transform, bool) and 1 <= int(transform) <= 7:
        return list(ORDER)[int(transform) - 1]
    raise ValueError(
        f"transform={transform!r} is not valid: use one of {listing(list(ORDER)[:7], 7)}, or a FRED code "
        f"from 1 to 7, or one of its units: {listing([*SYNONYMS, *MODELLED], 8)}."
    )


def transform_panel(frame: pd.DataFrame, transform: Transform) -> pd.DataFrame:
    """Take logs and differences of the series of a panel.

    Parameters
    ----------
    frame : DataFrame
        Levels, with a column for each series and the oldest row first, or any other table that
        `FactorModel` takes.
    transform : str, int or mapping
        One transform for all series, or a mapping from series to transforms, which leaves the series
        it omits as they are. The names, for FRED's codes 1 to 7, are ``"none"``, ``"diff"``,
        ``"diff2"``, ``"log"``, ``"logdiff"``, ``"logdiff2"`` and ``"pctdiff"`` (the first difference
        of ``x[t] / x[t-1] - 1``). FRED's units serve too: ``"lin"``, ``"chg"``, ``"ch1"`` (the change
        on a year before), the percent changes ``"pch"``, ``"pc1"`` and ``"pca"`` (at an annual rate), and
        100 times the change in logs, ``"cch"`` and ``"cca"``. A year has 260 weekdays, as in FRED.

    Returns
    -------
    DataFrame
        The transformed series, less the one or two leading rows that the highest difference uses up.
        A series that has a value only once in each period of several rows is differenced over those.
        ``attrs["transform"]`` maps the name of every series to the name of its transform.

    Raises
    ------
    ValueError
        If a log meets a value that is not positive, or a growth rate starts from zero.

    Warns
    -----
    DataWarning
        If the index skips a period. Differences across the gap are missing. Weekends and holidays
        are no gap in daily data that is closed at weekends, nor are the closed hours of opening hours.

    Examples
    --------
    >>> import pandas as pd
    >>> transform_panel(pd.DataFrame({"a": [1.0, 3.0, 6.0]}), "diff")["a"].tolist()
    [2.0, 3.0]
    """
    frame = as_frame(frame, "frame")
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"frame is a {type(frame).__name__}: pass a DataFrame with a column for each series.")
    names = names_by_column(frame.columns, transform)
    orders = [ORDER[name] for name in names]
    lost = max(orders, default=0)
    if lost and len(frame) <= lost:
        raise ValueError(f"The transform needs at least {lost + 1} rows, and the data has {len(frame)}.")
    if len(text := not_numeric(frame)):
        raise ValueError(f"The columns {listing(text)} do not hold numbers: drop them, or set the index.")

    index = frame.index
    dated = isinstance(index, pd.PeriodIndex | pd.DatetimeIndex)
    skips = np.zeros(len(index), dtype=bool)  # the rows that an absent period precedes
    if lost and (dated or index.dtype.kind in "iu"):
        if not (index.is_monotonic_increasing and index.is_unique):
            raise ValueError("Differences need each date once, oldest first: sort the rows and drop repeats.")
        skips = skipped_before(index)
    levels = frame.to_numpy(dtype=float, na_value=np.nan)
    seen = ~np.isnan(levels)
    rows = np.arange(len(index))[:, None]
    periods = spacing(levels)
    due = rows % periods == (rows * seen).max(axis=0, initial=0) % periods
    if dated and is_sparse(levels).any():
        calendar = infer_calendar(index)
        for i, unit in calendar_units(calendar, index, levels).items():
            due[:, i] = due_rows(calendar, index, unit, seen[:, i])
            periods[i] = 0  # a skipped row is no loss to a period of the calendar
    values = transform_values(levels, names, due, index, frame.columns)
    if skips.any():
        if rates := sorted(set(names) & set(MODELLED)):
            raise ValueError(
                f"The transform {rates[0]!r} counts periods, but the dates skip one before "
                f"{index[skips][0]}. Add a row of NaN for it."
            )
        passed = skips.cumsum()
        values[passed[rows] != passed[np.maximum(rows - orders * periods, 0)]] = np.nan
        warn(
            f"The dates skip a period before {listing(index[skips], 3)}: "
            "differences across a gap are left missing."
        )
    result = pd.DataFrame(values, index, frame.columns).iloc[lost:]
    result.attrs["transform"] = dict(zip(map(str, frame.columns), names))
    return result


def transform_values(
    levels: np.ndarray, names: Sequence[str], due: np.ndarray, dates: pd.Index, series: pd.Index
) -> np.ndarray:
    """Each column under its transform, over the rows in which it is `due`."""
    alike = defaultdict(list)
    for i, key in enumerate(zip(names, map(np.ndarray.tobytes, due.T))):
        alike[key].append(i)
    values = np.full(levels.shape, np.nan)
    for (name, _), columns in alike.items():
        _check_domain(name, levels[:, columns], dates, series[columns])
        rows = np.flatnonzero(due[:, columns[0]])
        x = levels[rows[:, None], columns]
        if name in MODELLED:
            x = np.apply_along_axis(_in_fred_units, 0, x, name, dates[rows])[1:]
        elif name == "pctdiff":
            x = np.diff(x[1:] / x[:-1] - 1, axis=0)
        else:
            x = np.diff(np.log(x) if name.startswith("log") else x, ORDER[name], axis=0)
        values[rows[ORDER[name] :, None], columns] = x
    return values


def _in_fred_units(x: np.ndarray, code: str, dates: pd.Index) -> np.ndarray:
    """One series, with a row for each of its periods, by the formulas of the St. Louis Fed."""
    yearly = 1
    before = pd.Series(x).shift()
    if code.endswith(("1", "a")):
        if not isinstance(dates, pd.PeriodIndex | pd.DatetimeIndex) or len(dates) < 2:
            raise ValueError(
                f"transform={code!r} needs dates, to tell the periods in a year. Index the rows by them."
            )
        days = clock_seconds(dates) / DAY
        yearly = max(round(YEAR / DAY / np.diff(days).mean()), 1)
        year_before = pd.Series(x).shift(yearly)
        weekdays = len(set(days[~np.isnan(x)] % 7))
        if np.diff(days).min() == 1 and weekdays < 7:
            # A year of business days is 52 weeks, whatever holidays the rows leave out: for FRED, 260 days.
            yearly = 52 * max(weekdays, 5)
            year_before = pd.Series(x, days).reindex(days - 52 * 7)
        if code.endswith("1"):
            before = year_before
            yearly = 1
    if code == "ch1":
        return x - before.to_numpy()
    growth = x / before.to_numpy()
    return 100 * (yearly * np.log(growth) if code.startswith("cc") else growth**yearly - 1)


def as_modelled(names: list[str]) -> tuple[str, ...]:
    yearly = sorted({name for name in names if name.endswith("1")})
    if yearly:
        warn(
            f"transform has {' and '.join(map(repr, yearly))}. The model forecasts levels from each period's "
            "change, and finds any season itself. To model the changes on a year before, pass "
            "transform_panel(endog, transform) as endog."
        )
    return tuple(MODELLED.get(name, name) for name in names)


def names_by_column(columns: pd.Index, transform: Transform) -> list[str]:
    if not isinstance(transform, Mapping | pd.Series):
        return [transform_name(transform)] * len(columns)
    # Compared as text, so that attrs["transform"] can be passed back whatever the labels' type.
    given = {str(key): transform_name(value) for key, value in transform.items()}
    labels = [str(column) for column in columns]
    unknown = sorted(set(given).difference(labels))
    if unknown:
        raise ValueError(f"transform names {listing(unknown)}, but the series are {listing(labels)}.")
    return [given.get(label, "none") for label in labels]


def _check_domain(name: str, levels: np.ndarray, dates: pd.Index, series: pd.Index) -> None:
    if name.startswith(("log", "cc", "pca")):
        bad = levels <= 0
        need = "positive values"
    elif name in ("pctdiff", "pch", "pc1"):
        bad = levels[:-1] == 0
        need = "values other than zero"
    else:
        return
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise ValueError(
            f"The transform {name!r} needs {need}, but {listing([series[column]])} is "
            f"{levels[row, column]:g} at {dates[row]}: set transform to 'diff' or 'none' for this series."
        )
