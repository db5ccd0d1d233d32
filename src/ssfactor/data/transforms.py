"""Logs and differences of a panel."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ssfactor._utils.checks import listing, warn
from ssfactor.data.adapter import as_frame
from ssfactor.data.fred_units import MODELLED, SYNONYMS, in_units
from ssfactor.data.frequency import infer_calendar, skipped_before
from ssfactor.data.periods import calendar_units, due_rows, is_sparse, spacing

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
        100 times the change in logs, ``"cch"`` and ``"cca"``.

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
    lost = max((ORDER[name] for name in names), default=0)
    if lost and len(frame) <= lost:
        raise ValueError(f"The transform needs at least {lost + 1} rows, and the data has {len(frame)}.")
    text = [name for name, dtype in frame.dtypes.items() if dtype.kind not in "fiub"]
    if text:
        raise ValueError(f"The columns {listing(text)} do not hold numbers: drop them, or set the index.")

    skips = _skips(frame.index) if lost else np.zeros(len(frame), dtype=bool)
    levels = frame.to_numpy(dtype=float, na_value=np.nan)
    values = transform_values(
        levels, names, spacing(levels), _period_ends(frame.index, levels), frame.index, frame.columns, skips
    )
    if skips.any():
        warn(
            f"The dates skip a period before {listing(frame.index[skips], 3)}: "
            "differences across a gap are left missing."
        )
    result = pd.DataFrame(values[lost:], index=frame.index[lost:], columns=frame.columns)
    result.attrs["transform"] = dict(zip(map(str, frame.columns), names))
    return result


def _period_ends(index: pd.Index, levels: np.ndarray) -> dict[int, np.ndarray]:
    if not isinstance(index, pd.PeriodIndex | pd.DatetimeIndex) or not is_sparse(levels).any():
        return {}
    calendar = infer_calendar(index)
    units = calendar_units(calendar, index, levels)
    return {i: due_rows(calendar, index, unit, ~np.isnan(levels[:, i])) for i, unit in units.items()}


def transform_values(
    levels: np.ndarray,
    names: Sequence[str],
    periods: ArrayLike,
    ends: Mapping[int, np.ndarray],
    dates: pd.Index,
    series: pd.Index,
    skips: np.ndarray | None = None,
) -> np.ndarray:
    """Each column under its transform, over its `periods` rows, or between the `ends` of its periods.

    `skips` marks the rows after an absent period.
    """
    values = np.empty(levels.shape)
    skips = np.zeros(len(levels), dtype=bool) if skips is None else skips
    for name, period in dict.fromkeys(zip(names, periods := np.asarray(periods))):
        columns = np.flatnonzero((np.array(names) == name) & (periods == period))
        _check_domain(name, levels[:, columns], dates, series[columns])
        if name not in MODELLED:
            values[:, columns] = _apply(name, levels[:, columns], period, skips)
            continue
        for i in columns.tolist():
            first = int(np.isnan(levels[:, i]).argmin())
            ends = {i: np.arange(len(levels)) % period == first % period} | dict(ends)
    for i, rows in ends.items():
        values[:, i] = np.nan
        if names[i] not in MODELLED:
            values[rows, i] = _apply(names[i], levels[rows, i], 1, np.zeros(rows.sum(), dtype=bool))
        elif skips.any():
            raise ValueError(
                f"The transform {names[i]!r} counts periods, but the dates skip one before "
                f"{dates[skips][0]}. Add a row of NaN for it."
            )
        else:
            values[rows, i] = in_units(names[i], levels[rows, i], dates[rows])
    return values


def names_by_column(columns: pd.Index, transform: Transform) -> list[str]:
    if columns.has_duplicates:
        raise ValueError(f"The names {listing(columns[columns.duplicated()])} repeat: rename the series.")
    if isinstance(transform, pd.Series):
        transform = dict(transform.items())
    if not isinstance(transform, Mapping):
        return [transform_name(transform)] * len(columns)
    # Compared as text, so that attrs["transform"] can be passed back whatever the labels' type.
    given = {str(key): transform_name(value) for key, value in transform.items()}
    labels = [str(column) for column in columns]
    unknown = sorted(set(given).difference(labels))
    if unknown:
        raise ValueError(f"transform names {listing(unknown)}, but the series are {listing(labels)}.")
    return [given.get(label, "none") for label in labels]


def _skips(index: pd.Index) -> np.ndarray:
    """Whether a period is absent just before each row."""
    if not isinstance(index, pd.PeriodIndex | pd.DatetimeIndex) and index.dtype.kind not in "iu":
        return np.zeros(len(index), dtype=bool)
    if not (index.is_monotonic_increasing and index.is_unique):
        raise ValueError("Differences need each date once, oldest first: sort the rows and drop repeats.")
    return skipped_before(index)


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


def _apply(name: str, x: np.ndarray, period: int, skips: np.ndarray) -> np.ndarray:
    broken = np.convolve(np.r_[skips, False], np.ones(period))[: len(x)] > 0

    def lag(a: np.ndarray) -> np.ndarray:
        shifted = np.roll(a, period, axis=0)
        shifted[:period] = shifted[broken] = np.nan
        return shifted

    differences = ORDER[name]
    if name.startswith("log"):
        x = np.log(x)
    elif name == "pctdiff":
        x = x / lag(x) - 1
        differences = 1
    for _ in range(differences):
        x = x - lag(x)
    return x
