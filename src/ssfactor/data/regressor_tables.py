"""Regressors, shared or by series: from the user's tables to a panel's `z`, and back."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_choice, check_memory, listing, warn
from ssfactor.data.absent_rows import ABSENT, training_rows
from ssfactor.data.adapter import as_table, check_unique, is_dated
from ssfactor.data.blanks import with_blanks_learned
from ssfactor.data.calendar import check_month_edges, check_order
from ssfactor.data.categories import Category, category_of, with_dummies
from ssfactor.data.columns import NOTHING, UNNAMED, VALUE_NAMES, Columns, as_list, find_columns, not_numeric
from ssfactor.data.long_frames import LongRows
from ssfactor.data.panel import Labels, Panel, as_values, fill_skipped, is_pandas, read_series, with_names
from ssfactor.data.quarterly import with_quarterly
from ssfactor.data.regressors import SeriesRegressor
from ssfactor.data.route import Hints

MANY_SHARED = 15  # more columns that all series share are held once, and the Lasso picks among them


class Tables(list[LongRows]):
    """The regressors that came beside the series in a long frame, and those that came as exog."""

    def have(self, dates: pd.Index) -> bool:
        return all(part.index is not None and dates.isin(part.index).all() for part in self)

    def dates(self, like: pd.Index) -> pd.Index:
        """Those of any table."""
        return like[:0].append([part.index for part in self if part.index is not None]).unique().sort_values()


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


def as_tables(
    exog: Any, labels: Labels, beside: LongRows | None = None, *, by_position: bool = False
) -> Tables:
    """On the calendar of `labels`. Dates are passed over if the rows are to be matched `by_position`."""
    if isinstance(exog, Tables):
        return exog
    parts = [] if beside is None else [beside]
    if exog is not None:
        parts.append(_exog_rows(exog, labels, by_position or not labels.pandas))
    return Tables(
        part if part.index is None else replace(part, index=labels.conform(part.index, "exog"))
        for part in parts
    )


def _exog_rows(exog: Any, labels: Labels, by_position: bool) -> LongRows:
    table = as_table(exog, "exog", labels.hints)
    if isinstance(table, LongRows):
        names = table.values.columns
        target = find_columns(names, table.found.target)
        if table.is_about(labels.series) and (labels.columns.target or list(names) != target):
            return replace(table, values=table.values.drop(columns=target))
        if len(names) != 1 or labels.by_series or names[0] in labels.hints.regressors:
            return table
        table = table.wide()  # the ids name the regressors
    frame, has_dates = _as_rows(table, labels)
    if by_position or not has_dates:
        if labels.by_series and not is_pandas(table):
            raise ValueError(
                f"exog is a {type(exog).__name__}, but regressors by series and past_exog are matched by "
                "name and date. Pass a long frame with the columns unique_id and ds, or a DataFrame indexed "
                "by date."
            )
        return LongRows(frame, np.arange(len(frame)), None)
    index = labels.conform(frame.index, "exog")
    if not index.is_unique:
        check_order(index, "exog")
    return LongRows(frame, np.arange(len(frame)), index)


def _as_rows(table: Any, labels: Labels) -> tuple[pd.DataFrame, bool]:
    """A wide table, a row or a column as a frame under the model's names; and whether it has dates."""
    known = labels.hints.regressors
    own = [regressor.name for regressor in labels.all_regressors]
    has_dates = is_dated(table)
    if isinstance(table, pd.Series):
        if table.index.isin(known).all() or (len(own) > 1 and table.name not in known):
            has_dates = table.name is not None
            table = pd.DataFrame(table.to_numpy()[None], [table.name], table.index)
        elif len(own) == 1:
            table = table.rename(own[0])
    elif np.ndim(table) == 1 and len(labels.regressors) > 1:
        table = [table]
    frame = with_names(table, "z", "exog")
    if not own or labels.by_series or (labels.named_regressors and is_pandas(table)):
        return frame, has_dates
    if frame.shape[1] != len(labels.regressors):
        raise ValueError(
            f"exog has {frame.shape[1]} columns, but {len(labels.regressors)} were expected: "
            f"{listing(labels.regressors)}."
        )
    return frame.set_axis(labels.regressors, axis=1), has_dates


def training_table(endog: Any, columns: Columns, absent: str) -> tuple[Any, LongRows | None, Columns, str]:
    """A new model's series as a wide table, the regressors beside them, its columns, and `absent`."""
    check_choice("absent", absent, ABSENT)
    table = as_table(endog, "endog", Hints(columns))
    if isinstance(table, LongRows):
        series, beside = split_target(table)
        wide, absent = training_rows(series, absent)
        return wide, beside and beside.over(wide.index, beside.index), series.found, absent
    if absent == "zero":
        raise ValueError(
            "absent='zero' is for a long frame, with a row for each series and date. In a wide one, put the "
            "zeros in with fillna(0)."
        )
    return table, None, replace(columns, date=getattr(getattr(table, "index", None), "name", None)), "missing"


def read_tables(
    endog: Any,
    exog: Any,
    past_exog: Any = None,
    absent: str = "missing",
    quarterly: Any = None,
    columns: Columns = UNNAMED,
    learn_blanks: bool = False,
) -> Panel:
    """The panel of a new model, whose regressors may have gaps and may differ by series."""
    if is_pandas(past_exog) or np.ndim(past_exog) > 1:
        raise ValueError(
            f"past_exog is a {type(past_exog).__name__}, but it names columns, as in past_exog=['visits']. "
            "Put the values in exog, or in endog's long frame."
        )
    if quarterly is not None and absent == "auto":
        absent = "missing"
    endog, beside, columns, absent = training_table(endog, columns, absent)
    if quarterly is not None:
        if absent == "zero":
            raise ValueError("absent='zero' cannot go with endog_quarterly. Put the zeros in yourself.")
        endog = with_quarterly(endog, quarterly)
    y, index, labels = read_series(endog)
    has_names = beside is not None or not isinstance(exog, np.ndarray | list | tuple | None)
    labels = replace(labels, absent=absent, columns=columns, named_regressors=has_names)
    tables = as_tables(exog, labels, beside, by_position=not is_dated(endog))
    if len(later := tables.dates(index).difference(index)):
        check_month_edges(index.union(later), "Together, endog and exog have")
        raise ValueError(
            f"exog is not aligned with endog: it has {len(later)} more dates ({listing(later, 3)}). "
            "Keep the rows at endog's dates, and give later ones to get_forecast."
        )
    labels = _described(labels, tables, list(map(str, as_list(past_exog))), each_its_own=beside is not None)
    panel = Panel(y, spread_tables(labels, tables, index), index, labels)
    if learn_blanks:
        panel = with_blanks_learned(panel)
    return fill_skipped(with_attributes(panel), labels.calendar.complete(index, "endog"))


def plain_panel(endog: Any, exog: Any = None) -> Panel:
    """For an estimator whose regressors are complete, and the same for all series."""
    panel = read_tables(endog, exog)
    labels = panel.labels
    if labels.by_series:
        raise ValueError(
            f"The regressors {listing(own.name for own in labels.by_series)} come by series, but here all "
            "series share them. Pass them as a wide exog, or use FactorModel."
        )
    # A row without any y, such as a skipped period, needs no regressors: it repeats the last ones.
    z = np.where(np.isnan(panel.y).all(axis=1, keepdims=True), pd.DataFrame(panel.z).ffill(), panel.z)
    if len(gappy := labels.regressors[np.isnan(z).any(axis=0)]):
        raise ValueError(
            f"exog has a missing value (NaN) in column {listing(gappy)}. Regressors must be complete: fill "
            "the gaps, cut those rows, or move the column to endog, which may have gaps."
        )
    return replace(panel, z=z)


def with_attributes(panel: Panel) -> Panel:
    """With the regressors by series marked as static that do not change in these rows."""
    labels = panel.labels
    moves = np.fmin.reduce(panel.z, axis=0) < np.fmax.reduce(panel.z, axis=0)
    static = {own.name: not moves[own.columns].any() for own in labels.all_regressors}
    by_series = tuple(replace(own, static=static[own.name]) for own in labels.by_series)
    return replace(panel, labels=replace(labels, by_series=by_series))


def _described(labels: Labels, tables: Tables, past: list[str], each_its_own: bool) -> Labels:
    """With the regressors. Those in a long table are by series if any differs, or if `each_its_own`."""
    parts = {name: part for part in tables for name in part.values}
    check_unique(pd.Index([str(name) for part in tables for name in part.values]), "exog")
    if unknown := set(past).difference(map(str, parts)):
        raise ValueError(
            f"past_exog names {listing(unknown)}, which are not regressors. "
            f"Use {listing(parts) or 'those of exog, which was not given'}."
        )
    if not parts:
        return labels
    known = [name for name in parts if str(name) not in past]
    shared = [name for name in known if parts[name].columns is None]
    if len(known) > MANY_SHARED or not (each_its_own or past):
        alike = [name for name in known if name in shared or not parts[name].differs(name)]
        if len(alike) > MANY_SHARED or len(alike) == len(parts):
            shared = alike
    kinds = {name: category_of(part.values[name]) for part in tables for name in not_numeric(part.values)}
    categories = tuple(filter(None, map(kinds.get, shared)))
    names = pd.concat([part.values[:0].reset_index(drop=True) for part in tables], axis=1)
    by_series = [
        SeriesRegressor(str(name), getattr(kinds.get(name), "levels", None), str(name) in past)
        for name in names.columns.drop(shared)
    ]
    regressors = with_dummies(names[shared], categories).columns
    return replace(labels, regressors=regressors, categories=categories, by_series=tuple(by_series))


def spread_tables(
    labels: Labels,
    tables: Tables,
    dates: pd.Index,
    *,
    ahead_of: Panel | None = None,
    partial: bool = False,
    live: np.ndarray | None = None,
) -> np.ndarray:
    """The rows of z at `dates`, with NaN for what the tables leave out.

    Rows `ahead_of` a panel must be there for each `live` series, by default those with a last value. What
    they say of past regressors is not used. Revisions may be `partial`.
    """
    regressors = labels.all_regressors
    wanted = [r for r in regressors if not (r.past and ahead_of is not None)]
    known = {*map(str, labels.hints.regressors), *VALUE_NAMES, labels.columns.target}
    if extra := [name for part in tables for name in part.values if str(name) not in known]:
        raise ValueError(
            f"exog has unknown columns: {listing(extra)}. Expected {listing(r.name for r in wanted)}. "
            "Rename or drop them. To add a regressor, fit a new FactorModel to all the rows."
        )
    width = regressors[-1].columns.stop if regressors else 0
    check_memory(len(dates) * width, f"{len(regressors)} regressors", "Use fewer rows.")
    z = np.full((len(dates), width), np.nan)
    given = np.zeros(width, dtype=bool)
    shared_places = {str(name): j for j, name in enumerate(labels.regressors.tolist())}
    for part in tables:
        used, rows, columns = _places(labels, part, dates, ahead_of, partial, live)
        values = with_dummies(part.values.iloc[used], labels.categories)
        names = list(map(str, values.columns.tolist()))
        places = np.array([shared_places.get(name, -1) for name in names], dtype=int)
        is_shared = places >= 0
        shared = as_values(values if is_shared.all() else values.loc[:, is_shared], "exog")
        cells = rows[:, None], places[is_shared]
        z[cells] = shared
        given[cells[1]] = True
        differs = ~np.isclose(z[cells], shared, 0, 0, equal_nan=True).all(axis=0)
        if differs.any():
            raise ValueError(
                f"exog has {listing(values.columns[is_shared][differs])} differing by series, but in "
                "training all series shared it. Give them one value, or fit with it beside y in a long frame."
            )
        for own in wanted:
            if own.by_series and own.name in names:
                column = values.iloc[:, names.index(own.name)]
                numbers = column if own.levels is None else Category(own.name, own.levels).codes(column)
                z[:, own.columns][rows[:, None], columns] = as_values(numbers, "exog")
                given[own.columns] = True
    lacking = [r.name for r in wanted if not (r.static or given[r.columns].all())]
    if lacking and not partial:
        raise ValueError(
            f"exog lacks the columns {listing(lacking)}. Pass every regressor, with NaN where it is unknown"
            f"{'.' if ahead_of is None else ', or name them in past_exog when you fit.'}"
        )
    return z


def _places(
    labels: Labels,
    part: LongRows,
    dates: pd.Index,
    ahead_of: Panel | None,
    partial: bool,
    live: np.ndarray | None,
) -> tuple[Any, np.ndarray, np.ndarray]:
    """The table's rows that are of use, and their places among the dates and, as a column, the series."""
    every = np.arange(len(labels.series))
    if part.index is None:
        if len(part.rows) != len(dates):
            raise ValueError(
                f"exog has {len(part.rows)} rows, but {len(dates)} were expected: one for each period."
            )
        return slice(None), part.rows, every
    if part.columns is None and part.index.equals(dates):
        return slice(None), part.rows, every
    rows = dates.get_indexer(part.index).astype(np.int32)
    if not partial and (rows >= 0).sum() < len(dates):
        lacking = dates.difference(part.index)
        check_month_edges(part.index.union(dates), "With the model's dates, exog has")
        raise ValueError(
            f"exog lacks the dates {listing(lacking, 3)}: {dates[0]} to {dates[-1]} was expected. "
            "Pass a row for each date of endog, or of the forecast."
        )
    rows = rows[part.rows]
    if part.columns is None:
        return rows >= 0, rows[rows >= 0], every
    places = labels.series.get_indexer(part.names).astype(np.int32)
    if (places < 0).any():
        what = f"exog has rows for {listing(part.names[places < 0])}, which are not among the series"
        if (places < 0).all():
            raise ValueError(f"{what} ({listing(labels.series)}). Give the ids the same names.")
        warn(f"{what}. They are not used.")
    columns = places[part.columns]
    used = (rows >= 0) & (columns >= 0)
    used = slice(None) if used.all() else used
    if ahead_of is not None and labels.by_series:
        _check_complete(
            labels, ~np.isnan(ahead_of.y[-1]) if live is None else live, dates, rows[used], columns[used]
        )
    return used, rows[used], columns[used, None]


def _check_complete(
    labels: Labels, live: np.ndarray, dates: pd.Index, rows: np.ndarray, columns: np.ndarray
) -> None:
    """The regressors of a series that is not `live` may be gaps."""
    absent = np.tile(live, (len(dates), 1))
    absent[rows, columns] = absent[:, list(labels.slower)] = False
    if absent.any():
        series = labels.series[absent.any(axis=0)]
        raise ValueError(
            f"exog lacks the series {listing(series)} at {listing(dates[absent.any(axis=1)], 3)}. "
            "Pass a row for each series and date, "
            "with NaN for what is unknown, or drop() a series that has ended."
        )


def exog_table(labels: Labels, z: np.ndarray, index: pd.Index) -> Any:
    """`z` as any method takes it: None, a table of the shared regressors, or a long frame."""
    if not labels.by_series:
        return labels.table(z, index, labels.regressors) if z.shape[1] else None
    series = labels.series.repeat(len(index))
    shape = len(labels.series), len(index)
    ids = {"unique_id": series} if series.nlevels == 1 else dict(series.to_frame(index=False).items())
    table = ids | {"ds": index.take(np.arange(len(series)) % len(index))}
    for regressor in labels.all_regressors:
        values = np.broadcast_to(regressor.values(z).T, shape).ravel()
        if regressor.levels is not None:
            values = pd.Categorical.from_codes(np.nan_to_num(values, nan=-1).astype(int), regressor.levels)
        table[regressor.name] = values
    return pd.DataFrame(table)
