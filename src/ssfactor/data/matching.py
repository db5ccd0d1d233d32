"""Match later data to a model's series, regressors and dates."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor.data.absent_rows import later_rows
from ssfactor.data.adapter import as_frame, as_table, check_unique, is_undated
from ssfactor.data.calendar import check_month_edges, check_order
from ssfactor.data.categories import with_dummies
from ssfactor.data.long_frames import LongRows
from ssfactor.data.panel import Labels, Panel, as_values, fill_skipped, is_pandas, shared_frame
from ssfactor.data.regressor_tables import RegressorTables, as_tables, split_target, spread_tables


def match_endog(
    labels: Labels, endog: Any, name: str = "endog", *, partial: bool | np.ndarray = False
) -> tuple[np.ndarray, pd.Index | None]:
    """Rows in the model's column order, and their dates if they have any.

    Absent series are missing; that deserves a warning unless the caller expects `partial` data,
    of all series or of those that it marks.
    """
    endog = _adapt_endog(labels, endog, name, partial)
    y, index = _match(endog, labels.series, labels.pandas, name, complete=False, partial=partial)
    if len(y) == 0:
        raise ValueError(f"{name} has no rows. Pass at least one.")
    if index is None or not labels.pandas:
        return y, None
    index = labels.conform(index, name)
    check_order(index, name)
    return y, index


def split_regressors(labels: Labels, endog: Any, exog: Any, held: pd.Index | None) -> tuple[Any, Any]:
    """New rows, with any regressors that a long `endog` holds moved to `exog`. They follow those `held`."""
    table = as_table(endog, "endog", labels.hints)
    if not isinstance(table, LongRows):
        return endog if is_undated(endog, table) else table, exog
    series, beside = split_target(table, labels.hints.regressors)
    endog = later_rows(series, labels, held)
    if beside is not None and labels.absent == "zero":
        beside = beside.over(endog.index, labels.conform(beside.index, "endog"))
    return endog, exog if beside is None else as_tables(exog, labels, beside)


def match_exog(labels: Labels, exog: Any, dates: pd.Index, ahead_of: Panel | None = None) -> np.ndarray:
    """The regressors' values at `dates`: by name and date where they are labelled. They may have gaps.

    The dates may be those of a forecast, `ahead_of` a panel.
    """
    if not labels.all_regressors:
        # A future frame that holds only the ids and the dates is what a loop over models would pass.
        if exog is not None and np.size(shared_frame(exog, labels.hints)):
            raise ValueError("exog was given, but the model has no regressors. Leave it out, or fit with it.")
        return np.empty((len(dates), 0))
    if exog is None:
        if all(regressor.static for regressor in labels.all_regressors):
            return np.full((len(dates), labels.all_regressors[-1].columns.stop), np.nan)
        raise ValueError(
            f"exog is missing: the model has regressors ({listing(r.name for r in labels.all_regressors)}). "
            f"Pass their values for {_span(dates)}."
        )
    if isinstance(exog := _adapt_exog(labels, exog), RegressorTables):
        return spread_tables(labels, exog, dates, ahead_of=ahead_of)
    if labels.pandas and is_pandas(exog) and not _is_row(exog, labels.regressors):
        if not exog.index.equals(dates):
            exog = exog.iloc[_rows_at(labels, exog.index, dates)]
        return _match_regressors(labels, exog)[0]
    z, index = _match_regressors(labels, exog)
    if index is not None and labels.pandas:
        return z[_rows_at(labels, index, dates)]
    if len(z) != len(dates):
        raise ValueError(f"exog has {len(z)} rows, but {len(dates)} were expected: one for each period.")
    return z


def _adapt_endog(labels: Labels, given: Any, name: str, partial: bool | np.ndarray) -> Any:
    """A pandas object or, for a table without dates, an array in the model's order."""
    endog = as_frame(given, name, labels.hints)
    if is_undated(given, endog):
        return _match(endog, labels.series, labels.pandas, name, complete=False, partial=partial)[0]
    return endog


def _adapt_exog(labels: Labels, given: Any) -> Any:
    """As `_adapt_endog`. A frame keeps its categories, since only the rows in use need known levels."""
    if given is None or not labels.all_regressors or isinstance(given, RegressorTables):
        return given
    if labels.by_series:
        return as_tables(given, labels)
    known = labels.regressors
    categories = [category.name for category in labels.categories]
    exog = shared_frame(given, labels.hints)
    if categories and isinstance(exog, pd.Series):
        if exog.index.astype(str).isin(categories).any():
            return with_dummies(exog.to_frame().T, labels.categories).iloc[0].rename(exog.name)
        if not exog.index.isin(known).any():
            return exog.to_frame(categories[0] if exog.name is None else exog.name)
    return _match_regressors(labels, exog)[0] if is_undated(given, exog) else exog


def _match_regressors(labels: Labels, exog: Any) -> tuple[np.ndarray, pd.Index | None]:
    if isinstance(exog, pd.DataFrame):
        exog = with_dummies(exog, labels.categories)
    return _match(exog, labels.regressors, labels.named_regressors, "exog", complete=True)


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
    exog = _adapt_exog(labels, exog)
    if labels.pandas and is_pandas(exog) and len(exog) >= len(full) > len(index):
        dated = not _is_row(exog, labels.regressors)
        if dated and full.isin(labels.conform(exog.index, "exog")).all():
            spread = fill_skipped(Panel(y, np.empty((len(y), 0)), index, labels), full, np.empty(0))
            return Panel(spread.y, match_exog(labels, exog, full), full, labels)
    return fill_skipped(Panel(y, match_exog(labels, exog, index), index, labels), full, past.z[-1])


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
    labels = past.labels
    exog = None if labels.calendar.strict else _adapt_exog(labels, exog)
    if not isinstance(exog, RegressorTables) and (not is_pandas(exog) or _is_row(exog, labels.regressors)):
        return past.index[:0]
    index = labels.conform(exog.index, "exog").sort_values()
    return index[index > past.index[-1]].rename(past.index.name)


def _unbroken(past: Panel, later: pd.Index) -> bool:
    return len(past.labels.calendar.complete(past.index[-1:].append(later), "exog")) == len(later) + 1


def revise_panel(past: Panel, endog: Any, exog: Any) -> Panel:
    """`past` with the values that dated `endog` and `exog` give for it, and with any later rows."""
    labels = past.labels
    y = past.y.copy()
    z = past.z.copy()
    values, index = _dated(labels, endog, "endog")
    exog = _as_column(_adapt_exog(labels, exog), labels.regressors)
    seen = index <= past.index[-1]
    rows = _rows_held(past, index[seen], "endog")
    y[rows] = np.where(np.isnan(values[seen]), y[rows], values[seen])
    given = z[:0]
    if isinstance(exog, RegressorTables):
        rows = np.flatnonzero(past.index.isin(exog.index))
        given = spread_tables(labels, exog, past.index[rows], partial=True)
    elif is_pandas(exog) and labels.pandas and not _is_row(exog, labels.regressors):
        rows = np.flatnonzero(past.index.isin(labels.conform(exog.index, "exog")))
        given = match_exog(labels, exog, past.index[rows])
    elif exog is not None:
        given = match_exog(labels, exog, index)
        given, exog = given[seen], given[~seen]
    if len(given):
        z[rows] = np.where(np.isnan(given), z[rows], given)
    revised = Panel(y, z, past.index, labels)
    return (
        revised if seen.all() else join(revised, continue_panel(revised, values[~seen], index[~seen], exog))
    )


def join(past: Panel, new: Panel) -> Panel:
    y = np.vstack([past.y, new.y])
    z = np.vstack([past.z, new.z])
    levels = past.levels
    if levels is not None and new.levels is not None:
        levels = replace(levels, values=np.vstack([levels.values, new.levels.values]))
    index = past.index.append(new.index)
    return Panel(y, z, index, new.labels, levels and levels.dated(new.labels.calendar, index))


def match_given(labels: Labels, given: Any, dates: pd.Index) -> np.ndarray:
    """steps x p: the future values that the user fixes, and NaN elsewhere."""
    if isinstance(given, Mapping):
        values = np.full((len(dates), len(labels.series)), np.nan)
        for name, path in given.items():
            column = as_values(path if np.ndim(path) else [path], f"given[{name!r}]")
            rows = _rows_ahead(
                labels, path.index if is_pandas(path) and labels.pandas else None, len(column), dates
            )
            values[rows, labels.locate(name, "given")] = column[:, 0]
        return values
    if isinstance(given, pd.Series) and given.name in labels.series:
        given = given.to_frame()
    fixed, index = match_endog(labels, given, "given", partial=True)
    values = np.full((len(dates), len(labels.series)), np.nan)
    values[_rows_ahead(labels, index, len(fixed), dates)] = fixed
    return values


def match_weights(labels: Labels, weights: Any) -> tuple[np.ndarray, pd.Index]:
    """sums x p, and the sums' names."""
    if isinstance(weights, Mapping):
        weights = pd.Series(dict(weights))
    values = as_values(weights, "weights")
    if np.isnan(values).any():
        raise ValueError("weights has a missing value (NaN). Use 0 for a series that is not in the sum.")
    names = pd.Index(["total"] if values.shape[1] == 1 else [f"total{i + 1}" for i in range(values.shape[1])])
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


def _as_column(data: Any, names: pd.Index) -> Any:
    """A Series that is named after a column, and is not indexed by the columns, runs down the dates."""
    if isinstance(data, pd.Series) and data.name in names and not data.index.isin(names).all():
        return data.to_frame()
    return data


def dated_frame(labels: Labels, endog: Any) -> pd.DataFrame:
    """Values for `revise_panel`, with a column for every series."""
    return pd.DataFrame(*_dated(labels, endog, "endog"), labels.series)


def _dated(labels: Labels, endog: Any, name: str) -> tuple[np.ndarray, pd.Index]:
    endog = _as_column(_adapt_endog(labels, endog, name, partial=True), labels.series)
    values, index = match_endog(labels, endog, name, partial=True)
    if not labels.pandas and is_pandas(endog):
        numbers = _match(endog, labels.series, False, name, complete=False)[1]
        if numbers is not None:
            index = labels.conform(numbers, name)
            check_order(index, name)
    if index is None:
        raise ValueError(
            f"{name} has no dates, so it is not clear which rows it revises. Pass a DataFrame indexed by "
            "date, or by row number for a model of arrays."
        )
    return values, index


def _rows_held(past: Panel, dates: pd.Index, name: str) -> np.ndarray:
    rows = past.index.get_indexer(dates)
    if (rows < 0).any():
        check_month_edges(past.index.union(dates), f"With the model's dates, {name} has")
        raise ValueError(
            f"{name} has dates that these results do not hold: {listing(dates[rows < 0], 3)}. They hold "
            f"{_span(past.index)}. Pass only those and later ones, or use apply() on the whole sample."
        )
    return rows


def _rows_ahead(labels: Labels, index: pd.Index | None, count: int, dates: pd.Index) -> np.ndarray:
    if index is None:
        if count > len(dates):
            raise ValueError(f"given has {count} rows, but the forecast has {len(dates)} steps. Raise steps.")
        return np.arange(count)
    index = labels.conform(index, "given")
    check_order(index, "given")
    rows = dates.get_indexer(index)
    if (rows < 0).any():
        raise ValueError(
            f"given has dates outside the forecast: {listing(index[rows < 0], 3)}. Expected {_span(dates)}."
        )
    return rows


def _is_row(data: Any, names: pd.Index) -> bool:
    """Whether `data` is a Series that runs across the columns rather than down the dates."""
    return isinstance(data, pd.Series) and (len(names) > 1 or data.index.equals(names))


def _match(
    data: Any,
    names: pd.Index,
    by_name: bool,
    name: str,
    *,
    complete: bool,
    partial: bool | np.ndarray = False,
) -> tuple[np.ndarray, pd.Index | None]:
    index = None
    columns = None
    if _is_row(data, names):
        values = as_values(data, name).T
        index = None if data.name is None else pd.Index([data.name])
        columns = data.index
    else:
        values = as_values(data, name)
        if isinstance(data, pd.DataFrame):
            index = data.index
            columns = data.columns
        elif isinstance(data, pd.Series):
            index = data.index
        elif np.ndim(data) == 1 and len(names) > 1:
            values = values.T
    if columns is None or not by_name:
        if values.shape[1] != len(names):
            raise ValueError(
                f"{name} has {values.shape[1]} columns, but {len(names)} were expected: {listing(names)}."
            )
        return values, index
    if columns.equals(names):
        return values, index
    check_unique(columns, name)
    places = names.get_indexer(columns)
    if (
        (places < 0).all()
        and isinstance(data, pd.Series)
        and columns.inferred_type in ("datetime64", "period")
    ):
        raise ValueError(
            f"{name} is a Series of dates named {data.name!r}, but the columns are {listing(names)}. "
            "Pass a DataFrame with those names."
        )
    lacking = ~np.isin(np.arange(len(names)), places)
    absent = names[lacking]
    if (places < 0).any():
        adding = {
            "endog": " To add a series, fit a new FactorModel to all the rows, with NaN before it starts.",
            "exog": " To add a regressor, fit a new FactorModel to all the rows.",
        }
        raise ValueError(
            f"{name} has unknown columns: {listing(columns[places < 0])}. Expected "
            f"{listing(absent if len(absent) else names)}. Rename or drop them.{adding.get(name, '')}"
        )
    if len(absent) and complete:
        raise ValueError(f"{name} lacks the columns {listing(absent)}. Pass every regressor.")
    if len(absent := names[lacking & np.logical_not(partial)]):
        warn(f"{name} lacks {len(absent)} series, which count as missing: {listing(absent)}.")
    ordered = np.full((len(values), len(names)), np.nan)
    ordered[:, places] = values
    return ordered, index


def _rows_at(labels: Labels, index: pd.Index, dates: pd.Index) -> np.ndarray:
    index = labels.conform(index, "exog")
    if not index.is_unique:
        check_order(index, "exog")
    rows = index.get_indexer(dates)
    if (rows < 0).any():
        check_month_edges(index.union(dates), "With the model's dates, exog has")
        raise ValueError(
            f"exog lacks the dates {listing(dates[rows < 0], 3)}: {_span(dates)} was expected, and "
            f"{_span(index)} came. Pass a row for each date, or an array to match by position."
        )
    return rows


def _span(dates: pd.Index) -> str:
    if len(dates) < 2:
        return str(dates[0]) if len(dates) else "nothing"
    return f"{dates[0]} to {dates[-1]}"
