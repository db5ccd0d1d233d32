"""Regressors that differ by series: from the user's tables to a panel's `z`, and back."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_choice, check_memory, listing, warn
from ssfactor.data.absent_rows import ABSENT, training_rows
from ssfactor.data.adapter import Hints, as_table, check_unique, is_undated
from ssfactor.data.calendar import as_time_index, check_month_edges, check_order
from ssfactor.data.categories import Category, category_of
from ssfactor.data.columns import NOTHING, UNNAMED, VALUE_NAMES, Columns, as_list, find_columns
from ssfactor.data.long_frames import LongRows
from ssfactor.data.panel import Labels, Panel, as_panel, as_values, fill_skipped, is_pandas
from ssfactor.data.quarterly import with_quarterly
from ssfactor.data.regressors import Regressor, SeriesRegressor
from ssfactor.data.zones import local_midnights

MANY_SHARED = 15  # more columns that all series share are held once, and the Lasso picks among them


@dataclass(frozen=True, eq=False)
class RegressorTables:
    """The regressors that came beside the series in a long frame, and those that came as exog."""

    parts: tuple[LongRows, ...]

    @cached_property
    def index(self) -> pd.Index:
        return reduce(pd.Index.union, (part.index for part in self.parts))

    @cached_property
    def by_name(self) -> dict[str, tuple[LongRows, pd.Series]]:
        check_unique(pd.Index([str(name) for part in self.parts for name in part.values.columns]), "exog")
        return {str(name): (part, column) for part in self.parts for name, column in part.values.items()}


def split_target(long: LongRows, regressors: pd.Index = NOTHING) -> tuple[LongRows, LongRows | None]:
    """A long table as the rows of its series, and those of its other columns if it has any."""
    names = long.values.columns
    target = find_columns(names, long.found.target) or list(names.difference(regressors, sort=False))
    if len(target) != 1:
        raise ValueError(
            f"endog is a long frame of series named by {listing(long.found.ids)}, but it is not clear which "
            f"of {listing(names)} to forecast. Set target, or name it y. The others are then regressors."
        )
    if long.found.future:
        long = long.without_future(target[0])
    others = long.values.drop(columns=target)
    series = replace(long, values=long.values[target], found=replace(long.found, target=str(target[0])))
    return series, replace(long, values=others) if others.shape[1] else None


def as_tables(exog: Any, labels: Labels, beside: LongRows | None = None) -> RegressorTables:
    if isinstance(exog, RegressorTables):
        return exog
    parts = [] if beside is None else [beside]
    if exog is not None:
        parts.append(_exog_rows(exog, labels))
    return RegressorTables(tuple(replace(part, index=labels.conform(part.index, "exog")) for part in parts))


def _exog_rows(exog: Any, labels: Labels) -> LongRows:
    table = exog if isinstance(exog, LongRows) else as_table(exog, "exog", labels.hints)
    if isinstance(table, LongRows):
        return table.as_regressors(labels.series)
    if isinstance(table, pd.Series):
        is_row = table.index.isin(labels.hints.regressors).any()
        table = table.to_frame().T.infer_objects() if is_row else table.to_frame()
    if not isinstance(table, pd.DataFrame):
        raise ValueError(
            f"exog is a {type(exog).__name__}, but regressors by series and past_exog are matched by name "
            "and date. Pass a long frame with the columns unique_id and ds, or a DataFrame indexed by date."
        )
    rows, index = as_time_index(table.index, "exog").factorize(sort=True)
    if len(index) < len(rows):
        check_order(table.index, "exog")
    return LongRows(table, rows, index)


def training_table(endog: Any, columns: Columns, absent: str) -> tuple[Any, LongRows | None, Columns]:
    """A new model's series as a wide table, the regressors that came beside them, and the table's columns."""
    check_choice("absent", absent, ABSENT)
    table = as_table(endog, "endog", Hints(columns, stated=columns != UNNAMED))
    if isinstance(table, LongRows):
        series, beside = split_target(replace(table, index=local_midnights(table.index)))
        wide = training_rows(series, absent)
        return wide, beside and beside.over(wide.index, beside.index), series.found
    if absent == "zero":
        raise ValueError(
            "absent='zero' is for a long frame, with a row for each series and date. In a wide one, put the "
            "zeros in with fillna(0)."
        )
    return endog if is_undated(endog, table) else table, None, columns


def read_tables(
    endog: Any,
    exog: Any,
    past_exog: Any = None,
    absent: str = "missing",
    quarterly: Any = None,
    columns: Columns = UNNAMED,
) -> Panel:
    """The panel of a new model, whose regressors may have gaps and may differ by series."""
    endog, beside, columns = training_table(endog, columns, absent)
    if quarterly is not None:
        if absent == "zero":
            raise ValueError("absent='zero' cannot go with endog_quarterly. Put the zeros in yourself.")
        endog = with_quarterly(endog, quarterly)
    panel = _joined(endog, exog, beside, _past_names(past_exog), columns)
    return replace(panel, labels=replace(panel.labels, absent=absent, columns=columns))


def _joined(endog: Any, exog: Any, beside: LongRows | None, past: list[str], columns: Columns) -> Panel:
    series = endog.columns if isinstance(endog, pd.DataFrame) else NOTHING
    table = as_table(exog, "exog", Hints(columns, series=series))
    by_series = beside is not None or bool(past)
    if isinstance(table, LongRows):
        exog = table.as_regressors(series)
        by_series = by_series or (exog.is_about(series) and any(map(exog.differs, exog.values)))
    if not by_series:
        return as_panel(
            endog, exog if is_undated(exog, table) or isinstance(exog, LongRows) else table, gaps=True
        )
    bare = as_panel(endog, skipped=False)
    tables = as_tables(exog, bare.labels, beside)
    if unknown := [name for name in past if name not in tables.by_name]:
        raise ValueError(
            f"past_exog names {listing(unknown)}, which are not regressors. "
            f"Use {listing(tables.by_name) or 'those of exog, which was not given'}."
        )
    if len(later := tables.index.difference(bare.index)):
        raise ValueError(
            f"exog is not aligned with endog: it has {len(later)} more dates ({listing(later, 3)}). "
            "Keep the rows at endog's dates, and give later ones to get_forecast."
        )
    labels = _described(bare.labels, tables, past)
    panel = with_attributes(Panel(bare.y, spread_tables(labels, tables, bare.index), bare.index, labels))
    return fill_skipped(panel, labels.calendar.complete(panel.index, "endog"))


def with_attributes(panel: Panel) -> Panel:
    """With the regressors by series marked as static that do not change in these rows."""
    labels = panel.labels
    moves = np.fmin.reduce(panel.z, axis=0) < np.fmax.reduce(panel.z, axis=0)
    static = [
        not moves[regressor.columns].any() for regressor in labels.all_regressors if regressor.by_series
    ]
    by_series = tuple(replace(own, static=flag) for own, flag in zip(labels.by_series, static))
    return replace(panel, labels=replace(labels, by_series=by_series))


def _past_names(given: Any) -> list[str]:
    if is_pandas(given) or np.ndim(given) > 1:
        raise ValueError(
            f"past_exog is a {type(given).__name__}, but it names columns, as in past_exog=['visits']. "
            "Put the values in exog, or in endog's long frame."
        )
    return list(map(str, as_list(given)))


def _described(labels: Labels, tables: RegressorTables, past: list[str]) -> Labels:
    known = {name: found for name, found in tables.by_name.items() if name not in past}
    shared = [name for name, (part, _) in known.items() if part.columns is None]
    if len(known) > MANY_SHARED:
        alike = [name for name, (part, column) in known.items() if not part.differs(column.name)]
        shared = alike if len(alike) > MANY_SHARED else shared
    kinds = {name: kind for name, (_, column) in tables.by_name.items() if (kind := category_of(column))}
    levels = {name: kinds[name].levels if name in kinds else None for name in tables.by_name}
    return replace(
        labels,
        regressors=pd.Index(
            [n for name in shared for n in (kinds[name].columns if name in kinds else [name])]
        ),
        named_regressors=True,
        categories=tuple(kinds[name] for name in shared if name in kinds),
        by_series=tuple(SeriesRegressor(n, levels[n], n in past) for n in levels if n not in shared),
    )


def spread_tables(
    labels: Labels,
    tables: RegressorTables,
    dates: pd.Index,
    *,
    ahead_of: Panel | None = None,
    partial: bool = False,
) -> np.ndarray:
    """The rows of z at `dates`, with NaN for what the tables leave out.

    Rows `ahead_of` a panel must be there for each of its living series, and what they say of past regressors
    is not used. Revisions may be `partial`.
    """
    regressors = labels.all_regressors
    p = len(labels.series)
    wanted = [r for r in regressors if not (r.past and ahead_of is not None)]
    known = {str(regressor.name) for regressor in regressors}
    if extra := [name for name in tables.by_name if name not in known and name.lower() not in VALUE_NAMES]:
        raise ValueError(
            f"exog has unknown columns: {listing(extra)}. Expected {listing(r.name for r in wanted)}. "
            "Rename or drop them. To add a regressor, fit a new FactorModel to all the rows."
        )
    if (
        lacking := [r.name for r in wanted if str(r.name) not in tables.by_name and not r.static]
    ) and not partial:
        raise ValueError(
            f"exog lacks the columns {listing(lacking)}. Pass every regressor, with NaN where it is unknown"
            f"{'.' if ahead_of is None else ', or name them in past_exog when you fit.'}"
        )
    width = regressors[-1].columns.stop
    check_memory(len(dates) * width, f"{len(regressors)} regressors of {p:,} series", "Use fewer rows.")
    z = np.full((len(dates), width), np.nan)
    for part in tables.parts:
        used, rows, columns = _places(labels, part, dates, ahead_of, partial)
        for regressor in wanted:
            if (found := tables.by_name.get(str(regressor.name))) is not None and found[0] is part:
                _put(z[:, regressor.columns], regressor, found[1].iloc[used], rows, columns)
    return z


def _places(
    labels: Labels, part: LongRows, dates: pd.Index, ahead_of: Panel | None, partial: bool
) -> tuple[Any, np.ndarray, np.ndarray | None]:
    """The table's rows that are of use, and their places among the dates and the series."""
    if not partial and len(lacking := dates.difference(part.index)):
        check_month_edges(part.index.union(dates), "With the model's dates, exog has")
        raise ValueError(
            f"exog lacks the dates {listing(lacking, 3)}: {dates[0]} to {dates[-1]} was expected. "
            "Pass a row for each series and date."
        )
    rows = dates.get_indexer(part.index).astype(np.int32)[part.rows]
    columns = None
    used = rows >= 0
    if part.columns is not None:
        places = labels.series.get_indexer(part.names).astype(np.int32)
        if (places < 0).any():
            what = f"exog has rows for {listing(part.names[places < 0])}, which are not among the series"
            if (places < 0).all():
                raise ValueError(f"{what} ({listing(labels.series)}). Give the ids the same names and type.")
            warn(f"{what}. They are not used.")
        columns = places[part.columns]
        used &= columns >= 0
    used = slice(None) if used.all() else used
    if columns is not None and ahead_of is not None:
        _check_complete(ahead_of, dates, rows[used], columns[used])
    return used, rows[used], None if columns is None else columns[used]


def _check_complete(past: Panel, dates: pd.Index, rows: np.ndarray, columns: np.ndarray) -> None:
    """A series that has no last value may have ended. Its regressors are then gaps."""
    absent = np.tile(~np.isnan(past.y[-1]), (len(dates), 1))
    absent[rows, columns] = absent[:, list(past.labels.slower)] = False
    names = past.labels.series
    remedy = "Pass a row for each series and date, with NaN for what is unknown."
    if absent.all(axis=0).any():
        raise ValueError(f"exog lacks the series {listing(names[absent.all(axis=0)])}. {remedy}")
    if absent.any():
        t, i = np.argwhere(absent)[0]
        raise ValueError(
            f"exog lacks {listing([names[i]])} at {dates[t]} ({absent.sum():,} row(s) in all). {remedy}"
        )


def _put(z: np.ndarray, regressor: Regressor, column: pd.Series, rows: np.ndarray, columns: Any) -> None:
    if regressor.levels is None:
        values = as_values(column, "exog")
    else:
        category = Category(str(regressor.name), regressor.levels)
        values = (
            category.codes(column)[:, None] if regressor.by_series else category.dummies(column).to_numpy()
        )
    if regressor.by_series and columns is not None:
        z[rows, columns] = values[:, 0]
        return
    z[rows] = values
    if columns is not None and not np.array_equal(z[rows], values, equal_nan=True):
        raise ValueError(
            f"exog has {listing([regressor.name])} differing by series, "
            "but in training all series shared it. "
            "Give them one value, or fit with it beside y in a long frame."
        )


def exog_table(labels: Labels, z: np.ndarray, index: pd.Index) -> Any:
    """`z` as any method takes it: None, a table of the shared regressors, or a long frame."""
    if not labels.by_series:
        return labels.table(z, index, labels.regressors) if z.shape[1] else None
    series = labels.series.repeat(len(index))
    (T, p) = (len(index), len(labels.series))
    ids = {"unique_id": series} if series.nlevels == 1 else dict(series.to_frame(index=False).items())
    table = ids | {"ds": index.take(np.tile(np.arange(T), p))}
    for regressor in labels.all_regressors:
        values = np.broadcast_to(regressor.values(z), (T, p)).T.ravel()
        if regressor.levels is not None:
            values = pd.Categorical.from_codes(np.nan_to_num(values, nan=-1).astype(int), regressor.levels)
        table[regressor.name] = values
    return pd.DataFrame(table)
