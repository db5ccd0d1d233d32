"""Check what the user passes, and part it into arrays and labels."""

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Annotated, Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor.data.adapter import Hints, as_frame, as_table, check_unique, is_undated
from ssfactor.data.calendar import DAY, Calendar, as_time_index, check_month_edges, check_order
from ssfactor.data.categories import Category, find_categories, with_dummies
from ssfactor.data.columns import UNNAMED, Columns
from ssfactor.data.frequency import infer_calendar
from ssfactor.data.long_frames import LongRows
from ssfactor.data.periods import period_ends
from ssfactor.data.regressors import Regressor, SeriesRegressor, list_regressors
from ssfactor.data.transforms import ORDER
from ssfactor.data.zones import HOUR, local_midnights

MIN_ROWS = 6


@dataclass(frozen=True, eq=False)
class Labels:
    """Names and calendar. Arrays get names too, but `pandas` is false and results stay arrays."""

    series: Annotated[pd.Index, "series"]
    regressors: Annotated[pd.Index, "regressors"]  # those that all series share
    calendar: Calendar
    pandas: bool
    named_regressors: bool
    transforms: tuple[str, ...] | None = None  # of each series, if the command line fitted the model
    categories: tuple[Category, ...] = ()  # the columns of exog for which `regressors` has dummies
    by_series: tuple[SeriesRegressor, ...] = ()
    absent: str = "missing"  # or "zero": what a row that a long frame leaves out means
    slower: tuple[int, ...] = ()  # the series of a lower frequency, which need no regressors of their own
    columns: Columns = UNNAMED  # of the user's table, which later tables may follow
    utc_hour: int | None = None  # of daily or slower rows in UTC, which may stand for a local midnight

    @cached_property
    def hints(self) -> Hints:
        names = self.regressors.union([regressor.name for regressor in self.all_regressors], sort=False)
        categories = tuple(regressor.name for regressor in self.all_regressors if regressor.levels)
        zone = self.calendar.zone or self.calendar.tz
        return Hints(self.columns, False, self.series, names, categories, zone)

    def conform(self, index: pd.Index, name: str) -> pd.Index:
        """As the calendar's. A day in UTC that summer time has moved by an hour keeps the model's hour."""
        index = self.calendar.conform(index, name)
        if self.utc_hour is None:
            return index
        late = (index.hour - self.utc_hour + 1) % 24 - 1
        return index - late * HOUR if late.any() and (late < 2).all() else index

    @cached_property
    def all_regressors(self) -> tuple[Regressor, ...]:
        return list_regressors(self.regressors, self.categories, self.by_series, len(self.series))

    @cached_property
    def bounds(self) -> pd.Index:
        return pd.Index([f"{side} {name}" for side in ("lower", "upper") for name in self.series])

    def table(self, values: np.ndarray, index: Any, columns: Any = None) -> Any:
        """A copy of `values` for the user; the columns are the series unless given."""
        if not self.pandas:
            return np.array(values)
        columns = self.series if columns is None else columns
        return pd.DataFrame(np.array(values), index=_own(index), columns=_own(columns), copy=False)

    def vector(self, values: np.ndarray, index: Any = None) -> Any:
        if not self.pandas:
            return np.array(values)
        return pd.Series(np.array(values), index=_own(self.series if index is None else index))

    def locate(self, name: Any, argument: str) -> int:
        """The position of a series given by name, or by position where no name matches."""
        if name in self.series and isinstance(found := self.series.get_loc(name), int | np.integer):
            return int(found)
        if isinstance(name, int | np.integer) and 0 <= name < len(self.series):
            return int(name)
        raise ValueError(f"{argument}={name!r} is not a series. Use one of {listing(self.series)}.")


@dataclass(frozen=True, eq=False)
class Anchor:
    """Each series' last level and the one before, or their logs: what its differences are added to."""

    mean: Annotated[np.ndarray, "series, 2"]
    cov: Annotated[np.ndarray, "series, 2, 2"]  # in the standardised units of the transformed series


@dataclass(frozen=True, eq=False)
class Levels:
    """The data behind a transformed panel."""

    kinds: tuple[str, ...]  # each series' transform
    values: Annotated[np.ndarray, "rows, series"]
    # The earlier rows that the highest difference needs, as far as there are any.
    before: Annotated[np.ndarray, "lost, series"]
    dates: Annotated[pd.Index, "lost"]  # of those
    periods: Annotated[np.ndarray, "series", int]  # the rows that each series' differences span, at most
    phases: Annotated[np.ndarray, "series", int]  # the first row of `values` at which each has a level
    anchor: Anchor | None = None  # stands in for gaps in `before`, once the rows before it are forgotten
    units: tuple[str, ...] = ()  # each series' `Aggregation.unit`, if any has one
    # Then, from the first row of `before` on: 1 where such a series is due.
    ends: Annotated[np.ndarray, "held, series", int] | None = None

    @property
    def depth(self) -> int:
        """The rows that the differences use up."""
        return int((np.array([ORDER[kind] for kind in self.kinds]) * self.periods).max())

    @property
    def by_calendar(self) -> list[int]:
        return [i for i, unit in enumerate(self.units) if unit]

    def due(self, first: int, rows: int) -> np.ndarray:
        """rows x p, from that row of `values` on: where a series has a level, known or not."""
        due = (np.arange(first, first + rows)[:, None] - self.phases) % self.periods == 0
        if self.ends is not None:
            due[:, self.by_calendar] = self.ends[len(self.before) + first :][:rows, self.by_calendar]
        return due

    def dated(self, calendar: Calendar, index: pd.Index, *ahead: pd.Index) -> "Levels":
        """With the `ends` of its rows, whose `values` are at `index`, and of any dates `ahead`."""
        if not self.units:
            return self
        index = self.dates.append([index, *ahead])
        units = np.array(self.units)
        ends = np.zeros((len(index), len(units)), dtype=np.int64)
        for unit in set(self.units) - {""}:
            ends[:, units == unit] = period_ends(calendar, index, unit)[:, None]
        held = np.vstack([self.before, self.values])
        ends[: len(held)] |= ~np.isnan(held) & (units != "")
        return replace(self, ends=ends)


@dataclass(frozen=True, eq=False)
class Panel:
    """The series and the regressors as arrays, with their dates and names."""

    y: Annotated[np.ndarray, "rows, series"]  # NaN where missing
    z: Annotated[np.ndarray, "rows, z_columns"]  # laid out as `regressors` says; a fit fills any gaps
    index: Annotated[pd.Index, "rows"]
    labels: Labels
    levels: Levels | None = None  # if the model owns its transform, of which y is the result

    def since(self, row: int) -> "Panel":
        """The rows from that one on."""
        if row == 0:
            return self
        if (levels := self.levels) is not None:
            depth = levels.depth
            lead = slice(max(len(levels.before) + row - depth, 0), None)
            last = slice(max(row - depth, 0), row)
            levels = replace(
                levels,
                values=levels.values[row:],
                before=np.vstack([levels.before[lead], levels.values[last]]),
                dates=levels.dates[lead].append(self.index[last]),
                phases=(levels.phases - row) % levels.periods,
                anchor=None,
                ends=None if levels.ends is None else levels.ends[lead],
            )
        return Panel(self.y[row:], self.z[row:], self.index[row:], self.labels, levels)

    def until(self, row: int) -> "Panel":
        """The rows before that one."""
        levels = self.levels and replace(self.levels, values=self.levels.values[:row])
        return Panel(self.y[:row], self.z[:row], self.index[:row], self.labels, levels)


def as_panel(endog: Any, exog: Any = None, *, gaps: bool = False, skipped: bool = True) -> Panel:
    """Check series and the regressors that they share. The arrays are read-only copies.

    The regressors may have `gaps` if that is set. Periods that are `skipped` become missing rows.
    """
    table = endog
    endog = as_frame(endog, "endog")
    y = as_values(endog, "endog")
    if y.shape[1] == 0:
        raise ValueError("endog has no series. Pass a table with one column for each series.")
    if len(y) < MIN_ROWS:
        raise ValueError(
            f"endog has too few rows: {len(y)}, and at least {MIN_ROWS} are needed. "
            "Rows are periods and columns are series; transpose it if it is the other way round."
        )
    index: pd.Index = pd.RangeIndex(len(y))
    if is_pandas(endog):
        index = local_midnights(as_time_index(endog.index, "endog"))
        check_order(index, "endog")
    calendar = infer_calendar(index)
    exog, dated, categories = _regressors(exog, index)
    z = np.empty((len(y), 0)) if exog is None else as_values(exog, "exog", complete=not gaps)
    if dated and is_pandas(endog) and not is_undated(table, endog):
        _check_aligned(index, calendar.conform(local_midnights(exog.index), "exog"))
    elif len(z) != len(y):
        raise ValueError(
            f"exog has {len(z)} rows but endog has {len(y)}. Pass one row for each row of endog."
        )
    labels = Labels(
        _names(endog, y.shape[1], "y", "endog"),
        _names(exog, z.shape[1], "z", "exog"),
        calendar,
        is_pandas(endog),
        is_pandas(exog),
        categories=categories,
        utc_hour=int(index[-1].hour) if calendar.tz == "UTC" and calendar.step >= DAY else None,
    )
    return fill_skipped(Panel(y, z, index, labels), calendar.complete(index, "endog") if skipped else index)


def _regressors(given: Any, index: pd.Index) -> tuple[Any, bool, tuple[Category, ...]]:
    """exog with dummies for its categories, whether it has dates, and those categories."""
    exog = shared_frame(given, Hints(Columns(date=index.name)))
    if not is_pandas(exog):
        return exog, False, ()
    frame = exog.to_frame("z" if exog.name is None else exog.name) if exog.ndim == 1 else exog
    check_unique(frame.columns, "exog")
    categories = find_categories(frame)
    return with_dummies(frame, categories), not is_undated(given, frame), categories


def shared_frame(exog: Any, hints: Hints) -> Any:
    """Regressors that all series share, with their dates in the index."""
    table = exog if isinstance(exog, LongRows) else as_table(exog, "exog", hints)
    return (
        table.as_regressors(hints.series).shared(hints.regressors) if isinstance(table, LongRows) else table
    )


def fill_skipped(panel: Panel, full: pd.Index, z_before: np.ndarray | None = None) -> Panel:
    """Spread the rows over `full`: a skipped period is a missing row, which repeats the last regressors."""
    y = panel.y
    z = panel.z
    if len(full) > len(panel.index):
        given = full.isin(panel.index)
        skipped = full[~given]
        repeated = ", and exog repeats its last values there" if z.shape[1] else ""
        warn(
            f"endog skips {len(skipped)} period(s): {listing(skipped, 3)}. "
            f"They count as missing rows{repeated}."
        )
        y = np.full((len(full), y.shape[1]), np.nan)
        y[given] = panel.y
        z = np.vstack([z[0] if z_before is None else z_before, z])[np.cumsum(given)]
    y.flags.writeable = z.flags.writeable = False
    return Panel(y, z, full, panel.labels)


def is_pandas(data: Any) -> bool:
    return isinstance(data, pd.DataFrame | pd.Series)


def as_values(data: Any, name: str, *, complete: bool = False) -> np.ndarray:
    """A new two-dimensional float array; with `complete`, one without gaps."""
    frame = data
    if isinstance(data, pd.Series):
        # Making a frame of a new row of floats would cost a tenth of the update.
        frame = data.to_numpy()[:, None] if data.dtype == float else data.to_frame()
    if not isinstance(frame, pd.DataFrame):
        frame = _as_array(data, name)
    if isinstance(frame, np.ndarray) and frame.dtype.kind in "fiub":
        values = np.array(frame, dtype=float, order="C")
    else:
        values = _from_frame(pd.DataFrame(frame), name)
    bad = ~np.isfinite(values) if complete else np.isinf(values)
    if bad.any():
        t, i = np.argwhere(bad)[0]
        row, column = (data.index[t], pd.DataFrame(data).columns[i]) if is_pandas(data) else (t, i)
        place = f"in column {listing([column])} at row {row} ({bad.sum()} in all)"
        if np.isinf(values[t, i]):
            remedy = "a number" if complete else "NaN to mark it as missing"
            raise ValueError(f"{name} has an infinite value {place}. Replace it with {remedy}.")
        raise ValueError(
            f"{name} has a missing value (NaN) {place}. Regressors must be complete: fill the gaps, "
            "cut those rows, or move the column to endog, which may have gaps."
        )
    return values


def _as_array(data: Any, name: str) -> np.ndarray:
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(float), np.nan)
    try:
        array = np.asarray(data)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths. Pad them with NaN.") from None
    if array.ndim not in (1, 2):
        what = f"has {array.ndim} dimensions" if array.ndim else f"is {data!r:.60}"
        raise ValueError(f"{name} {what}. Pass a DataFrame or an array, with periods in rows.")
    return array[:, None] if array.ndim == 1 else array


def _from_frame(frame: pd.DataFrame, name: str) -> np.ndarray:
    raw = frame.to_numpy()
    if raw.dtype.kind in "fiub":
        return np.array(raw, dtype=float, order="C")
    values = np.empty(frame.shape)
    for i, (label, column) in enumerate(frame.items()):
        if column.dtype.kind not in "fiub":
            for row, cell in column.dropna().items():
                if not isinstance(cell, Real | np.bool_) and type(cell).__name__ != "Decimal":
                    raise ValueError(
                        f"{name} has {'text' if isinstance(cell, str) else 'a non-numeric value'} in column "
                        f"{listing([label])} at row {row}: {cell!r}. Columns must be numeric: convert with "
                        "pd.to_numeric, or move dates to the index with set_index."
                    )
        values[:, i] = column.to_numpy(dtype=float, na_value=np.nan)
    return values


def _names(data: Any, count: int, prefix: str, name: str) -> pd.Index:
    if isinstance(data, pd.Series):
        return pd.Index([prefix if data.name is None else data.name])
    if not isinstance(data, pd.DataFrame):
        return pd.Index([f"{prefix}{i + 1}" for i in range(count)])
    check_unique(data.columns, name)
    return data.columns.copy()


def _check_aligned(index: pd.Index, other: pd.Index) -> None:
    check_order(other, "exog")
    lacking = index.difference(other)
    extra = other.difference(index)
    if len(lacking):
        check_month_edges(index.union(other), "Together, endog and exog have")
        raise ValueError(
            f"exog is not aligned with endog: its index lacks {len(lacking)} of endog's dates "
            f"({listing(lacking, 3)}). Give both the same rows."
        )
    if len(extra):
        raise ValueError(
            f"exog is not aligned with endog: its index has {len(extra)} more dates ({listing(extra, 3)}). "
            "Pass exog.loc[endog.index], and give later rows to get_forecast."
        )


def _own(index: Any) -> Any:
    """A view, so that a user who renames an axis does not rename ours."""
    return index.view() if isinstance(index, pd.Index) else index


def factor_names(k_factors: int) -> pd.Index:
    return pd.Index([f"factor{i + 1}" for i in range(k_factors)])


def excluded_dates(panel: Panel, exclude: Any) -> pd.Index:
    """The dates that `exclude` names, read as `.loc` reads them: "2020" is the whole year."""
    chosen = np.zeros(len(panel.index), dtype=bool)
    if exclude is None:
        return panel.index[chosen]
    if isinstance(exclude, tuple):
        raise ValueError(
            f"exclude={exclude!r} could be a range or single dates. Use slice(first, last), or a list."
        )
    rows = pd.Series(np.arange(len(chosen)), index=panel.index)
    is_mask = np.shape(exclude) == chosen.shape and np.asarray(exclude).dtype == bool
    for item in exclude if pd.api.types.is_list_like(exclude) and not is_mask else [exclude]:
        try:
            found = np.atleast_1d(rows.loc[_by_months(item, panel.index)])
        except (KeyError, TypeError, ValueError, pd.errors.IndexingError):
            found = np.empty(0, dtype=int)
        if len(found) == 0 and not is_mask:
            raise ValueError(
                f"exclude={item!r} matches no row of endog, which runs from {panel.index[0]} to "
                f"{panel.index[-1]}. Use dates in that range, or slice(first, last)."
            )
        chosen[found] = True
    return panel.index[chosen]


def _by_months(item: Any, index: pd.Index) -> Any:
    """A quarter such as "2018Q2" as its months, since pandas is to stop reading quarters among timestamps."""
    if not isinstance(index, pd.DatetimeIndex):
        return item

    def month(label: Any, side: str) -> Any:
        if not isinstance(label, str) or "Q" not in label.upper():
            return label
        return str(pd.Period(label, "Q").asfreq("M", side))

    if isinstance(item, slice):
        return slice(month(item.start, "start"), month(item.stop, "end"), item.step)
    return slice(month(item, "start"), month(item, "end")) if month(item, "start") is not item else item


def spike_names(k_spikes: int) -> pd.Index:
    return pd.Index([f"spike{i + 1}" for i in range(k_spikes)])
