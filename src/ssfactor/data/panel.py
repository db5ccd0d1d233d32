"""Check what the user passes, and part it into arrays and labels."""

from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property, partial
from numbers import Real
from typing import Annotated, Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor.data.adapter import check_unique
from ssfactor.data.calendar import DAY, Calendar, as_time_index, check_order
from ssfactor.data.categories import Category
from ssfactor.data.columns import NOTHING, UNNAMED, Columns, as_list, not_numeric
from ssfactor.data.frequency import infer_calendar
from ssfactor.data.periods import period_ends
from ssfactor.data.regressors import Regressor, SeriesRegressor, list_regressors
from ssfactor.data.route import Hints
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
    zero_blanks: tuple[str, ...] = ()  # the regressors in which an empty cell means zero

    @cached_property
    def hints(self) -> Hints:
        names = self.regressors.union([regressor.name for regressor in self.all_regressors], sort=False)
        return Hints(UNNAMED, self.columns, self.series, names, self.calendar.zone or self.calendar.tz)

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

    def without_blanks(self, z: np.ndarray) -> np.ndarray:
        """Put zero in the empty cells that mean it, in place."""
        for regressor in self.all_regressors:
            if str(regressor.name) in self.zero_blanks:
                np.nan_to_num(z[:, regressor.columns], copy=False)
        return z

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

    def due(self, first: int, rows: int) -> np.ndarray:
        """rows x p, from that row of `values` on: where a series has a level, known or not."""
        due = (np.arange(first, first + rows)[:, None] - self.phases) % self.periods == 0
        if self.ends is None:
            return due
        return np.where(np.array(self.units) == "", due, self.ends[len(self.before) + first :][:rows] == 1)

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
    guessed: Annotated[np.ndarray, "rows, z_columns", int] | None = None  # 1 in the gaps that were filled

    @property
    def guessed_cells(self) -> np.ndarray:
        return np.zeros(self.z.shape, np.int8) if self.guessed is None else self.guessed

    def given_z(self) -> np.ndarray:
        """With its gaps."""
        return self.z if self.guessed is None else np.where(self.guessed, np.nan, self.z)

    def _rows(self, rows: slice, levels: Levels | None) -> "Panel":
        guessed = None if self.guessed is None else self.guessed[rows]
        return Panel(self.y[rows], self.z[rows], self.index[rows], self.labels, levels, guessed)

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
        return self._rows(slice(row, None), levels)

    def until(self, row: int) -> "Panel":
        """The rows before that one."""
        levels = self.levels and replace(self.levels, values=self.levels.values[:row])
        return self._rows(slice(row), levels)


def read_series(endog: Any) -> tuple[np.ndarray, pd.Index, Labels]:
    """A copy of a new model's wide table, with its dates and labels."""
    y = as_values(endog, "endog")
    if y.shape[1] == 0:
        raise ValueError("endog has no series. Pass a table with one column for each series.")
    if len(y) < MIN_ROWS:
        raise ValueError(
            f"endog has too few rows: {len(y)}, and at least {MIN_ROWS} are needed. "
            "Rows are periods and columns are series; transpose it if it is the other way round."
        )
    frame = with_names(endog, "y", "endog")
    index = local_midnights(as_time_index(frame.index, "endog"))
    check_order(index, "endog")
    calendar = infer_calendar(index)
    hour = int(index[-1].hour) if calendar.tz == "UTC" and calendar.step >= DAY else None
    return y, index, Labels(frame.columns.copy(), NOTHING, calendar, is_pandas(endog), False, utc_hour=hour)


def with_names(data: Any, prefix: str, name: str) -> pd.DataFrame:
    """As a frame. Columns that have no names get `prefix` and their number."""
    if isinstance(data, pd.Series):
        return data.to_frame(prefix if data.name is None else data.name)
    if not isinstance(data, pd.DataFrame):
        values = as_values(data, name)
        return pd.DataFrame(values, columns=numbered(prefix, values.shape[1]), copy=False)
    check_unique(data.columns, name)
    return data


def fill_skipped(panel: Panel, full: pd.Index) -> Panel:
    """Spread the rows over `full`: a skipped period is a missing row, and a gap in the regressors."""
    y = panel.y
    z = panel.z
    if len(full) > len(panel.index):
        given = full.isin(panel.index)
        skipped = full[~given]
        warn(f"endog skips {len(skipped)} period(s): {listing(skipped, 3)}. They count as missing rows.")
        y = np.full((len(full), y.shape[1]), np.nan)
        z = np.full((len(full), z.shape[1]), np.nan)
        y[given] = panel.y
        z[given] = panel.z
    y.flags.writeable = z.flags.writeable = False
    return Panel(y, z, full, panel.labels)


def is_pandas(data: Any) -> bool:
    return isinstance(data, pd.DataFrame | pd.Series)


def as_values(data: Any, name: str) -> np.ndarray:
    """A new two-dimensional float array."""
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(float), np.nan)
    try:
        array = data.to_numpy() if is_pandas(data) else np.asarray(data)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths. Pad them with NaN.") from None
    if array.ndim not in (1, 2):
        what = f"has {array.ndim} dimensions" if array.ndim else f"is {data!r:.60}"
        raise ValueError(f"{name} {what}. Pass a DataFrame or an array, with periods in rows.")
    if array.dtype == object and is_pandas(data) and not_numeric(pd.DataFrame(data)).empty:
        array = data.to_numpy(dtype=float, na_value=np.nan)  # flags or nullable types, which are many
    array = array[:, None] if array.ndim == 1 else array

    def refuse(faulty: np.ndarray, what: str, remedy: str) -> None:
        if faulty.any():
            t, i = np.argwhere(faulty)[0]
            frame = pd.DataFrame(data)
            where = f"in column {listing(frame.columns[[i]])} at row {frame.index[t]}"
            raise ValueError(f"{name} has {what} {where}: {listing([array[t, i]])}. {remedy}")

    if array.dtype.kind not in "fiub":
        array = np.where(pd.isna(array), np.nan, array.astype(object))
        is_odd = np.frompyfunc(lambda cell: not isinstance(cell, Real | Decimal | np.bool_), 1, 1)(array)
        refuse(
            is_odd.astype(bool),
            "text" if any(isinstance(cell, str) for cell in array.flat) else "a non-numeric value",
            "Columns must be numeric: convert with pd.to_numeric, or move dates to the index with set_index.",
        )
    values = np.array(array, dtype=float, order="C")
    refuse(np.isinf(values), "an infinite value", "Replace it with NaN to mark it as missing.")
    return values


def _own(index: Any) -> Any:
    """A view, so that a user who renames an axis does not rename ours."""
    return index.view() if isinstance(index, pd.Index) else index


def numbered(prefix: str, count: int) -> pd.Index:
    return pd.Index([f"{prefix}{i + 1}" for i in range(count)])


factor_names = partial(numbered, "factor")
spike_names = partial(numbered, "spike")


def excluded_dates(panel: Panel, exclude: Any) -> pd.Index:
    """The dates that `exclude` names, read as `.loc` reads them: "2020" is the whole year."""
    index = panel.index
    chosen = np.zeros(len(index), dtype=bool)
    if isinstance(exclude, tuple):
        raise ValueError(
            f"exclude={exclude!r} could be a range or single dates. Use slice(first, last), or a list."
        )
    if np.shape(exclude) == chosen.shape and np.asarray(exclude).dtype == bool:
        return index[pd.Series(True, index).where(exclude, False).to_numpy(dtype=bool)]
    span = partial(panel.labels.calendar.span, name="exclude")
    for item in as_list(exclude):
        first, last = (item.start, item.stop) if isinstance(item, slice) else (item, item)
        found = (first is None or index >= span(first)[0]) & (last is None or index <= span(last)[1])
        if not np.any(found):
            raise ValueError(
                f"exclude={item!r} matches no row of endog, which runs from {index[0]} to {index[-1]}. "
                "Use dates, or ranges of dates, within those."
            )
        chosen |= found
    return index[chosen]
