"""Regressors that differ by series: from the user's tables to a panel's `z`, and back."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_choice, check_memory, listing, warn
from ssfactor.data.absent_rows import ABSENT, training_rows
from ssfactor.data.adapter import as_frame, as_table, is_text, long_rows
from ssfactor.data.calendar import as_time_index, check_month_edges, check_order
from ssfactor.data.categories import Category, category_of
from ssfactor.data.long_frames import VALUE_NAMES, LongRows
from ssfactor.data.panel import Labels, Panel, as_panel, as_values, check_unique, fill_skipped, is_pandas
from ssfactor.data.quarterly import with_quarterly
from ssfactor.data.regressors import Regressor, SeriesRegressor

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


def split_endog(endog: Any, labels: Labels | None = None) -> tuple[Any, LongRows | None]:
    """A long frame as the rows of its series, and of its other columns. Anything else comes back as it is."""
    known = pd.Index([]) if labels is None else labels.series
    long = long_rows(endog, "endog", known) if labels is None or labels.all_regressors else None
    names = [] if long is None else [str(name).lower() for name in long.values.columns]
    target = next((names.index(name) for name in VALUE_NAMES if name in names), None)
    if long is None or target is None or len(names) == 1:
        table = as_table(endog, "endog", known)
        return table if isinstance(table, LongRows) else endog, None
    others = long.values.iloc[:, np.arange(len(names)) != target]
    # Without a column of numbers, text and further ids may be parts of the series' names.
    if labels is None and all(
        is_text(column) or (str(name).lower().endswith("id") and column.dtype.kind in "iu")
        for name, column in others.items()
    ):
        try:
            return as_table(endog, "endog"), None
        except ValueError:
            pass
    return replace(long, values=long.values.iloc[:, [target]]), replace(long, values=others)


def as_tables(exog: Any, labels: Labels, beside: LongRows | None = None) -> RegressorTables:
    if isinstance(exog, RegressorTables):
        return exog
    parts = [] if beside is None else [beside]
    if exog is not None:
        parts.append(long_rows(exog, "exog", labels.series) or _wide_rows(exog, labels))
    return RegressorTables(
        tuple(replace(part, index=labels.calendar.conform(part.index, "exog")) for part in parts)
    )


def _wide_rows(exog: Any, labels: Labels) -> LongRows:
    names = pd.Index([regressor.name for regressor in labels.all_regressors])
    frame = as_frame(exog, "exog", names, regressors=True)
    if isinstance(frame, pd.Series):
        frame = frame.to_frame().T.infer_objects() if frame.index.isin(names).any() else frame.to_frame()
    if not isinstance(frame, pd.DataFrame):
        raise ValueError(
            f"exog is a {type(exog).__name__}, "
            "but regressors by series and past_exog are matched by name and "
            "date. Pass a long frame with the columns unique_id and ds, or a DataFrame indexed by date."
        )
    rows, index = as_time_index(frame.index, "exog").factorize(sort=True)
    if len(index) < len(rows):
        check_order(frame.index, "exog")
    return LongRows(frame, rows, index)


def read_tables(
    endog: Any, exog: Any, past_exog: Any = None, absent: str = "missing", quarterly: Any = None
) -> Panel:
    """The panel of a new model, whose regressors may have gaps and may differ by series."""
    check_choice("absent", absent, ABSENT)
    endog, beside = split_endog(endog)
    if isinstance(endog, LongRows) and (quarterly is None or absent != "zero"):
        endog = training_rows(endog, absent)
        beside = beside and beside.over(endog.index, beside.index)
    elif absent == "zero":
        raise ValueError(
            "absent='zero' is for a long frame, with a row for each series and date, and without "
            "endog_quarterly. In a wide one, put the zeros in with fillna(0)."
        )
    endog = endog if quarterly is None else with_quarterly(endog, quarterly)
    panel = _joined(endog, exog, beside, past_exog)
    return replace(panel, labels=replace(panel.labels, absent=absent))


def _joined(endog: Any, exog: Any, beside: LongRows | None, past_exog: Any) -> Panel:
    past = _past_names(past_exog)
    if beside is None and not past:
        wide = None if exog is None else as_frame(endog, "endog")
        series = wide.columns if isinstance(wide, pd.DataFrame) else pd.Index([])
        if (long := long_rows(exog, "exog", series)) is None or not _by_series(long, series):
            return as_panel(endog, exog, gaps=True)
    bare = as_panel(endog, skipped=False)
    if exog is None and beside is None:
        raise ValueError(f"past_exog={past_exog!r} names regressors, but there are none. Pass them as exog.")
    tables = as_tables(exog, bare.labels, beside)
    if unknown := [name for name in past if name not in tables.by_name]:
        raise ValueError(
            f"past_exog names {listing(unknown)}, which are not regressors. Use {listing(tables.by_name)}."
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
    return (
        []
        if given is None
        else [str(name) for name in (given if pd.api.types.is_list_like(given) else [given])]
    )


def _by_series(long: LongRows, series: pd.Index) -> bool:
    """Whether its ids are the series, and not the names of regressors; and any column differs by them."""
    assert long.names is not None
    generic = long.values.shape[1] == 1 and str(long.values.columns[0]).lower() in VALUE_NAMES
    known = long.names.nlevels == series.nlevels and long.names.isin(series).any()
    return bool(known and not generic and any(_differs(long, column) for _, column in long.values.items()))


def _differs(long: LongRows, column: pd.Series) -> bool:
    codes = column.factorize()[0]
    one = np.empty(len(long.index), dtype=np.int64)
    one[long.rows] = codes
    return bool((one[long.rows] != codes).any())


def _described(labels: Labels, tables: RegressorTables, past: list[str]) -> Labels:
    known = {name: found for name, found in tables.by_name.items() if name not in past}
    shared = [name for name, (part, _) in known.items() if part.columns is None]
    if len(known) > MANY_SHARED:
        alike = [name for name, found in known.items() if not _differs(*found)]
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
    if part.names is not None:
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
