"""Match later data to a model's series, regressors and dates."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor.data.absent_rows import later_rows
from ssfactor.data.adapter import as_frame, as_table, check_unique, is_dated
from ssfactor.data.calendar import check_month_edges, check_order
from ssfactor.data.long_frames import LongRows
from ssfactor.data.panel import Labels, Panel, as_values, fill_skipped, is_pandas, numbered
from ssfactor.data.regressor_tables import as_tables, split_target, spread_tables


def match_endog(
    labels: Labels, endog: Any, name: str = "endog", *, partial: Any = False, by_number: bool = False
) -> tuple[np.ndarray, pd.Index | None]:
    """Rows in the model's column order, and their dates if they have any.

    Absent series are missing; that deserves a warning unless the caller expects `partial` data, of all series
    or of those that it marks. A model of arrays passes over an index, unless the rows go `by_number`.
    """
    series = labels.series
    endog = as_frame(endog, name, labels.hints)
    y = as_values(endog, name)
    index = endog.index if is_dated(endog) else None
    columns = endog.columns if isinstance(endog, pd.DataFrame) else None
    is_series = isinstance(endog, pd.Series)
    is_whole_row = is_series and series.equals(index)
    if is_series and not is_whole_row and endog.name in series and not endog.index.isin(series).all():
        columns = pd.Index([endog.name])
    elif is_whole_row or (is_series and len(series) > 1):
        if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
            raise ValueError(
                f"{name} is a Series of dates named {endog.name!r}. Name it one of {listing(series)}."
            )
        y = y.T
        columns = index
        index = None if endog.name is None else pd.Index([endog.name])
    elif np.ndim(endog) == 1 and len(series) > 1:
        y = y.T
    if len(y) == 0:
        raise ValueError(f"{name} has no rows. Pass at least one.")
    if columns is not None and labels.pandas and not columns.equals(series):
        y = _in_order(y, columns, series, name, partial)
    if y.shape[1] != len(series):
        raise ValueError(
            f"{name} has {y.shape[1]} columns, but {len(series)} were expected: {listing(series)}."
        )
    if index is None or not (labels.pandas or by_number):
        return y, None
    index = labels.conform(index, name)
    check_order(index, name)
    return y, index


def _in_order(values: np.ndarray, columns: pd.Index, series: pd.Index, name: str, partial: Any) -> np.ndarray:
    check_unique(columns, name)
    places = series.get_indexer(columns)
    lacking = ~np.isin(np.arange(len(series)), places)
    if (places < 0).any():
        raise ValueError(
            f"{name} has unknown columns: {listing(columns[places < 0])}. Expected "
            f"{listing(series[lacking] if lacking.any() else series)}. Rename or drop them. A new series "
            "joins the results in append, extend, update or apply, if it comes beside some of their own."
        )
    if len(absent := series[lacking & np.logical_not(partial)]):
        warn(f"{name} lacks {len(absent)} series, which count as missing: {listing(absent)}.")
    ordered = np.full((len(values), len(series)), np.nan)
    ordered[:, places] = values
    return ordered


def split_regressors(labels: Labels, endog: Any, exog: Any, held: pd.Index | None) -> tuple[Any, Any]:
    """New rows, with any regressors that a long `endog` holds moved to `exog`. They follow those `held`."""
    table = as_table(endog, "endog", labels.hints)
    if not isinstance(table, LongRows):
        return _without_empty_strangers(labels, table), exog
    series, beside = split_target(table, labels.hints.regressors)
    endog = _without_empty_strangers(labels, later_rows(series, labels, held))
    if beside is not None and labels.absent == "zero":
        beside = beside.over(endog.index, labels.conform(beside.index, "endog"))
    return endog, exog if beside is None else as_tables(exog, labels, beside)


def _without_empty_strangers(labels: Labels, endog: Any) -> Any:
    """A series joins with its first value."""
    if not (labels.pandas and isinstance(endog, pd.DataFrame)) or endog.columns.equals(labels.series):
        return endog
    empty = endog.isna().all().to_numpy() & (labels.series.get_indexer(endog.columns) < 0)
    if not empty.any() or empty.all():
        return endog
    warn(f"endog has no value yet for {listing(endog.columns[empty])}, so they do not join.")
    return endog.loc[:, ~empty]


def match_exog(
    labels: Labels, exog: Any, dates: pd.Index, ahead_of: Panel | None = None, live: np.ndarray | None = None
) -> np.ndarray:
    """The regressors' values at `dates`: by name and date where they are labelled. They may have gaps.

    The dates may be those of a forecast, `ahead_of` a panel. Then the row after them is added if `exog` has
    it, as an event there may act on the last step. The series that are `live` must all be there.
    """
    regressors = labels.all_regressors
    if exog is None and not regressors:
        return np.empty((len(dates), 0))
    if not labels.by_series and _is_laid_out(exog, dates, labels.regressors):
        return labels.without_blanks(as_values(exog, "exog").reshape(len(dates), len(labels.regressors)))
    if exog is None and not all(regressor.static for regressor in regressors):
        raise ValueError(
            f"exog is missing: the model has regressors ({listing(r.name for r in regressors)}). "
            f"Pass their values for {_span(dates)}."
        )
    tables = as_tables(exog, labels)
    # A future frame that holds only the ids and the dates is what a loop over models would pass.
    if not regressors and any(part.values.shape[1] for part in tables):
        raise ValueError("exog was given, but the model has no regressors. Leave it out, or fit with it.")
    z = spread_tables(labels, tables, dates, ahead_of=ahead_of, live=live)
    if ahead_of is not None and tables.have(after := future_dates(ahead_of, len(dates) + 1, tables)[-1:]):
        z = np.vstack([z, spread_tables(labels, tables, after, partial=True)])
    return labels.without_blanks(z)


def _is_laid_out(exog: Any, dates: pd.Index, names: pd.Index) -> bool:
    """As `z` is. A new row mostly comes so, and matching it would take longer than filtering it."""
    if isinstance(exog, pd.DataFrame):
        return exog.index.equals(dates) and exog.columns.equals(names)
    if isinstance(exog, pd.Series):
        return dates.tolist() == [exog.name] and exog.index.equals(names)
    return isinstance(exog, np.ndarray) and exog.shape == (len(dates), len(names))


def match_panel(labels: Labels, endog: Any, exog: Any, like: pd.Index) -> Panel:
    """Another sample of the same series. Undated rows take the dates of `like`, and those after them."""
    y, index = match_endog(labels, endog)
    if index is None:
        index = like[: len(y)].append(labels.calendar.following(like, max(len(y) - len(like), 0)))
    panel = Panel(y, match_exog(labels, exog, index), index, labels)
    return fill_skipped(panel, labels.calendar.complete(index, "endog"))


def continue_panel(past: Panel, y: np.ndarray, index: pd.Index | None, exog: Any) -> Panel:
    """Matched rows as the continuation of `past`."""
    labels = past.labels
    expected = labels.calendar.following(past.index, len(y))
    if index is None or index.equals(expected):
        return Panel(y, match_exog(labels, exog, expected), expected, labels)
    if index[0] <= past.index[-1]:
        raise ValueError(
            f"endog starts at {index[0]}, but the data already runs to {past.index[-1]}, so {expected[0]} "
            "was expected. Pass only later rows, or use update() to revise earlier ones."
        )
    full = labels.calendar.complete(past.index[-1:].append(index), "endog")[1:].rename(past.index.name)
    if exog is not None and (exog := as_tables(exog, labels)).have(full):
        spread = fill_skipped(Panel(y, y[:, :0], index, labels), full)
        return Panel(spread.y, match_exog(labels, exog, full), full, labels)
    return fill_skipped(Panel(y, match_exog(labels, exog, index), index, labels), full)


def future_dates(past: Panel, steps: int, exog: Any) -> pd.Index:
    """The forecast's dates. Only the user knows the holidays to come, so dated regressors decide."""
    stated = _stated_dates(past, exog)[:steps]
    if len(stated) == steps and _unbroken(past, stated):
        return stated
    return past.labels.calendar.following(past.index, steps)


def dates_until(past: Panel, last: Any, exog: Any, what: str) -> pd.Index:
    """As `future_dates`, up to `last`; there may be none. `what` is the argument and its value."""
    grid = past.labels.calendar.until(past.index, last, what)
    stated = _stated_dates(past, exog)
    if len(grid) and len(stated) and stated[-1] >= grid[-1] and _unbroken(past, stated[stated <= last]):
        return stated[stated <= last]
    return grid


def _stated_dates(past: Panel, exog: Any) -> pd.Index:
    """On a loose calendar, the dates of `exog` after the data."""
    if past.labels.calendar.strict or not past.labels.all_regressors:
        return past.index[:0]
    index = as_tables(exog, past.labels).dates(past.index)
    return index[index > past.index[-1]].rename(past.index.name)


def _unbroken(past: Panel, later: pd.Index) -> bool:
    return len(past.labels.calendar.complete(past.index[-1:].append(later), "exog")) == len(later) + 1


def revise_panel(past: Panel, endog: Any, exog: Any) -> Panel:
    """`past` with the values that dated `endog` and `exog` give for it, and with any later rows."""
    labels = past.labels
    y = past.y.copy()
    z = past.z.copy()
    guessed = past.guessed_cells.copy()
    values, index = _dated(labels, endog)
    seen = index <= past.index[-1]
    rows = _rows_held(past, index[seen])
    y[rows] = np.where(np.isnan(values[seen]), y[rows], values[seen])
    if exog is not None:
        exog = as_tables(exog, labels)
        if exog.have(index[:0]):  # it has dates, and may revise other rows than endog does
            rows = np.flatnonzero(past.index.isin(exog.dates(index)))
            given = spread_tables(labels, exog, past.index[rows], partial=True)
        else:
            given = match_exog(labels, exog, index)
            given, exog = given[seen], given[~seen]
        z[rows] = np.where(np.isnan(given), z[rows], given)
        guessed[rows] &= np.isnan(given)
    revised = Panel(y, z, past.index, labels, guessed=guessed)
    if seen.all():
        return revised
    return join(revised, continue_panel(revised, values[~seen], index[~seen], exog))


def join(past: Panel, new: Panel) -> Panel:
    y = np.vstack([past.y, new.y])
    z = np.vstack([past.z, new.z])
    levels = past.levels
    if levels is not None and new.levels is not None:
        levels = replace(levels, values=np.vstack([levels.values, new.levels.values]))
    index = past.index.append(new.index)
    levels = levels and levels.dated(new.labels.calendar, index)
    return Panel(y, z, index, new.labels, levels, np.vstack([past.guessed_cells, new.guessed_cells]))


def match_given(labels: Labels, given: Any, dates: pd.Index) -> np.ndarray:
    """steps x p: the future values that the user fixes, and NaN elsewhere."""
    values = np.full((len(dates), len(labels.series)), np.nan)
    if isinstance(given, Mapping):
        for name, path in given.items():
            column = as_values(path if np.ndim(path) else [path], f"given[{name!r}]")
            index = labels.conform(path.index, "given") if is_pandas(path) and labels.pandas else None
            values[_rows_ahead(index, len(column), dates), labels.locate(name, "given")] = column[:, 0]
        return values
    fixed, index = match_endog(labels, given, "given", partial=True)
    values[_rows_ahead(index, len(fixed), dates)] = fixed
    return values


def match_weights(labels: Labels, weights: Any) -> tuple[np.ndarray, pd.Index]:
    """sums x p, and the sums' names."""
    if isinstance(weights, Mapping):
        weights = pd.Series(dict(weights))
    values = as_values(weights, "weights")
    if np.isnan(values).any():
        raise ValueError("weights has a missing value (NaN). Use 0 for a series that is not in the sum.")
    names = pd.Index(["total"]) if values.shape[1] == 1 else numbered("total", values.shape[1])
    if not is_pandas(weights):
        if len(values) != len(labels.series):
            raise ValueError(f"weights has {len(values)} rows, but there are {len(labels.series)} series.")
        return values.T, names
    check_unique(weights.index, "weights")
    ordered = np.zeros((values.shape[1], len(labels.series)))
    ordered[:, [labels.locate(name, "weights") for name in weights.index]] = values.T
    if isinstance(weights, pd.DataFrame):
        return ordered, weights.columns.copy()
    return ordered, names if weights.name is None else pd.Index([weights.name])


def dated_frame(labels: Labels, endog: Any) -> pd.DataFrame:
    """Values for `revise_panel`, with a column for every series."""
    return pd.DataFrame(*_dated(labels, endog), labels.series)


def _dated(labels: Labels, endog: Any) -> tuple[np.ndarray, pd.Index]:
    values, index = match_endog(labels, endog, partial=True, by_number=True)
    if index is None:
        raise ValueError(
            "endog has no dates, so it is not clear which rows it revises. Pass a DataFrame indexed by "
            "date, or by row number for a model of arrays."
        )
    return values, index


def _rows_held(past: Panel, dates: pd.Index) -> np.ndarray:
    rows = past.index.get_indexer(dates)
    if (rows < 0).any():
        check_month_edges(past.index.union(dates), "With the model's dates, endog has")
        raise ValueError(
            f"endog has dates that these results do not hold: {listing(dates[rows < 0], 3)}. They hold "
            f"{_span(past.index)}. Pass only those and later ones, or start anew from the whole sample."
        )
    return rows


def _rows_ahead(index: pd.Index | None, count: int, dates: pd.Index) -> np.ndarray:
    if index is None:
        if count > len(dates):
            raise ValueError(f"given has {count} rows, but the forecast has {len(dates)} steps. Raise steps.")
        return np.arange(count)
    check_order(index, "given")
    rows = dates.get_indexer(index)
    if (rows < 0).any():
        raise ValueError(
            f"given has dates outside the forecast: {listing(index[rows < 0], 3)}. Expected {_span(dates)}."
        )
    return rows


def _span(dates: pd.Index) -> str:
    return " to ".join(map(str, dates[[0, -1]].unique())) if len(dates) else "nothing"
