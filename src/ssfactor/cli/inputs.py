"""From the files and options of a command to data and fitted models."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor.api.model import FactorModel
from ssfactor.api.results import FactorResults, sample_of
from ssfactor.cli.messages import say
from ssfactor.cli.options import MODEL, PART, SPELLING, given
from ssfactor.cli.sales import is_sales_model, read_plan, read_sales
from ssfactor.data.calendar import Calendar, period_starts
from ssfactor.data.columns import VALUE_NAMES
from ssfactor.data.fred_units import MODELLED
from ssfactor.data.frequency import infer_calendar
from ssfactor.data.panel import Labels, Panel
from ssfactor.data.periods import calendar_units, spacing
from ssfactor.data.quarterly import with_quarterly
from ssfactor.data.transforms import ORDER, names_by_column, transform_panel
from ssfactor.data.wall_clock import localized
from ssfactor.readers import read_panel
from ssfactor.readers.panel import read_by_series
from ssfactor.terms.transform.anchors import without_levels


@dataclass(frozen=True)
class Source:
    """A data file, with its transforms and regressors."""

    levels: pd.DataFrame
    transform: dict[str, str]
    z: pd.DataFrame | None  # all of its rows, which may run past the levels'
    stated: dict[str, str]  # `transform`, unless `levels` are already under it

    def training_exog(self, index: pd.Index) -> pd.DataFrame | None:
        return None if self.z is None else self.z[self.z.index.isin(index)]

    def level_exog(self) -> pd.DataFrame | None:
        """For the rows of the levels. Those that differences use up need no regressors of their own."""
        index = self.levels.index
        lost = max(ORDER[name] for name in self.transform.values())
        z = self.training_exog(index[lost:])
        if z is None or z.empty or not lost:
            return z
        first = z[z.index == z.index[0]]  # one row, or one for each series
        return pd.concat([*(first.set_axis(index[[t] * len(first)]) for t in range(lost)), z])


def read_exog(
    options: dict[str, Any], series: pd.Index, file: Path | None = None, labels: Labels | None = None
) -> pd.DataFrame | None:
    """Wide, or else long and with the column unique_id. With a model's `labels`, only its regressors.

    Without --exog they are columns of the data `file`, if that is long.
    """
    path = options["exog"]
    columns = options["exog_columns"] or None
    how = given(options, SPELLING)
    names = [] if labels is None else [str(regressor.name) for regressor in labels.all_regressors]
    targets = options["columns"]
    if path is not None and is_sales_model(series) and (z := read_plan(path, series, options)) is not None:
        return z.loc[
            :, z.columns.isin(["unique_id", *(names or z.columns.drop(options["target"], errors="ignore"))])
        ]
    if path is None and file is not None and options["target"]:
        return read_sales(file, options)[1]
    if path is None and file is not None and (columns or (labels is not None and labels.by_series)):
        where = given(options, tuple(name for name in PART if name not in ("target", "absent", "columns")))
        if (z := read_by_series(file, series, columns, targets, **how, **where)) is not None:
            return z.loc[:, z.columns.isin(["unique_id", *(names or z.columns)])]
    if path is None:
        if columns:
            raise ValueError(
                "--exog-columns needs --exog, or data with a row for each date and series. Pass one."
            )
        return None
    # The ids of a long file may instead name the regressors, as they do if its one column is named "value".
    with warnings.catch_warnings(record=True) as notes:
        z = read_by_series(path, series, columns, targets, **how, **given(options, ("series_column",)))
    own = [] if z is None else [name for name in z.columns[1:] if name.lower() not in VALUE_NAMES]
    if z is not None and own and (not names or set(own) & set(names)):
        for note in notes:
            warn(str(note.message), note.category)
        return z[["unique_id", *(name for name in own if name in (names or own))]]
    z = read_panel(path, columns=columns, **how)
    return z if labels is None or not names else z.loc[:, z.columns.isin([*names, *labels.regressors])]


def before_future(levels: pd.DataFrame, z: pd.DataFrame | None) -> pd.DataFrame:
    """In a table with regressors by series, last rows without any value are the future."""
    if z is None or "unique_id" not in z or not (seen := levels.notna().any(axis=1)).any() or seen.iloc[-1]:
        return levels
    known = levels.loc[: seen[seen].index[-1]]
    say(f"The last {len(levels) - len(known)} date(s) have no values, so they are the regressors' future.")
    return known


def read_levels(path: Path, options: dict[str, Any], *, earlier: bool = False) -> pd.DataFrame:
    """With any quarterly series, at each quarter's last month. `earlier` keeps those before the rows."""
    if options["absent"] and not options["target"]:
        raise ValueError("--absent needs --target. Name the column to forecast.")
    how = given(options, SPELLING + PART)
    columns = options["quarterly_columns"]
    levels = read_sales(path, options)[0] if options["target"] else read_panel(path, transform=None, **how)
    if options["quarterly"] is None:
        if columns:
            raise ValueError("--quarterly-columns has no use without --quarterly. Name the file of quarters.")
        return levels
    if options["quarterly"].is_dir():
        raise ValueError(
            f"--quarterly {options['quarterly']} is a folder, but {path} is one file. Name a file."
        )
    quarters = read_panel(
        options["quarterly"], transform=None, columns=columns or None, **given(options, SPELLING)
    )
    if not columns and len(both := quarters.columns.intersection(levels.columns)):
        say(f"{path} has {len(both)} of the quarterly series too, and they stay monthly: {listing(both)}.")
        quarters = quarters.drop(columns=both)
    joined = with_quarterly(levels, quarters, earlier=earlier)
    codes = quarters.attrs.get("transform", {})
    joined.columns.name = levels.columns.name
    codes = {name: codes[name] for name in quarters.columns if name in codes}
    joined.attrs = {
        "transform": levels.attrs.get("transform", {}) | codes,
        "quarterly": list(quarters.columns),
        "added rows": int((joined.index < levels.index[0]).sum()),
    }
    return joined


def chosen_transform(levels: pd.DataFrame, options: dict[str, Any]) -> dict[str, str]:
    """Each series' transform: the file's own, overridden by --transform for all and then for one."""
    transform = levels.attrs.get("transform", {})
    pairs = [text.rpartition("=") for text in options["transform"]]
    for name, equals, how in sorted(pairs, key=lambda pair: pair[1]):
        code = int(how) if how.isdigit() else how
        transform = transform | {name: code} if equals else dict.fromkeys(levels.columns, code)
    return dict(zip(levels.columns, names_by_column(levels.columns, transform)))


def read_source(path: Path, options: dict[str, Any]) -> Source:
    levels = read_levels(path, options)
    z = read_exog(options, levels.columns, path)
    levels, transform = before_future(levels, z), chosen_transform(levels, options)
    if options.get("levels") or not set(transform.values()) & set(MODELLED):
        return Source(levels, transform, z, transform)
    # A model that owns its transform does not keep FRED's units, so it gets the series in them.
    values = transform_panel(levels, transform)
    values.attrs = levels.attrs
    return Source(values, dict.fromkeys(transform, "none"), z, transform)


def check_bounds_apply(source: Source, options: dict[str, Any]) -> None:
    """Refuse bounds of the file's own values when only their transform is forecast."""
    changed = {name for name, how in source.stated.items() if how != "none"}
    bounded = {name for name, limits in options["bounds"] if isinstance(limits, tuple)}
    if changed and not options["levels"] and bounded & {None, *changed}:
        raise ValueError(
            "--bounds limits the file's own values, but their transform is forecast. Add --levels, or bound "
            "only series that are not transformed."
        )


def fit_source(source: Source, options: dict[str, Any]) -> FactorResults:
    """Fit, and mark the model as the command line's: even "none" overrides a later file's own codes."""
    arguments = model_arguments(options, source.levels)
    model = FactorModel(source.levels, source.level_exog(), transform=source.transform, **arguments)
    sample = sample_of(model.fit())
    labels = replace(sample.fit.labels, transforms=tuple(source.stated.values()))
    return FactorResults(
        replace(sample, fit=replace(sample.fit, labels=labels), panel=replace(sample.panel, labels=labels))
    )


def as_shown(results: FactorResults, levels: bool, path: Path) -> FactorResults:
    """What to forecast. A model from the command line gives its transformed series, unless --levels."""
    sample = sample_of(results)
    noted = sample.fit.labels.transforms
    if sample.fit.settings.differenced and noted is None:
        return results
    if sample.panel.levels is not None and not sample.fit.settings.differenced:
        return results if levels or noted is None else FactorResults(without_levels(sample))
    if levels and noted is None:
        raise ValueError(
            f"--levels has nothing to undo: {path} holds no transform, and forecasts the values that it was "
            "fitted to. Leave --levels out, or fit to levels with --transform."
        )
    if levels and set(noted or ()) != {"none"}:
        raise ValueError(
            f"--levels needs the levels, which {path} does not hold: it is too old, or in FRED's units. "
            "Run ssfactor fit again, with --transform diff or logdiff, or forecast from the data file."
        )
    return results


def _with_numbered_years(frame: pd.DataFrame, like: pd.Index) -> pd.DataFrame:
    """A file's four-digit numbers are read as years, which a model indexed by such numbers must get back."""
    yearly = frame.index.dtype == pd.PeriodDtype("Y")
    numbered = pd.api.types.is_integer_dtype(like) and len(str(like[-1])) == 4
    return frame.set_axis(frame.index.year) if yearly and numbered else frame


def on_calendar(frame: pd.DataFrame, calendar: Calendar, like: pd.Index) -> pd.DataFrame:
    """A file of months gives periods, which a model of timestamps must get as its own dates."""
    frame = _with_numbered_years(frame, like)
    if not isinstance(frame.index, pd.PeriodIndex) or not isinstance(like, pd.DatetimeIndex):
        return frame.set_axis(calendar.conform(frame.index, "The file"))
    ahead = (frame.index[-1] - like[-1].tz_localize(None).to_period(frame.index.freq)).n
    dates = like.append(calendar.following(like, max(ahead, 1)))
    own = pd.Series(dates, dates.tz_localize(None).to_period(frame.index.freq))
    earlier = frame.index < own.index[0]
    if not own.index.is_unique or not frame.index[~earlier].isin(own.index).all():
        raise ValueError(
            f"The file has periods from {frame.index[0]}, "
            f"but the model has {calendar.describe()} from {like[0]}."
        )
    # The model has no row for an earlier period, so its first day serves.
    starts = localized(period_starts(frame.index[earlier]), like.tz).as_unit(like.unit)
    return frame.set_axis(starts.append(pd.DatetimeIndex(own[frame.index[~earlier]])))


def future_exog(panel: Panel, z: pd.DataFrame | None) -> pd.DataFrame | None:
    labels = panel.labels
    index = panel.index
    if z is not None and labels.calendar.kind == "integer":
        z = _with_numbered_years(z, index)
    elif z is not None:
        z = on_calendar(z, labels.calendar, index)
        z = z if z.index[-1] > index[-1] else None
    if z is None and len(labels.regressors):
        say("The regressors' future is not given, so they are forecast too.")
    return z


def _by_series(texts: Iterable[str], series: Iterable[Any], default: str) -> dict[Any, str]:
    """From [NAME=]VALUE, where a value without a name is for all of `series`."""
    named = {
        name if equals else None: value for name, equals, value in (text.rpartition("=") for text in texts)
    }
    return dict.fromkeys(series, named.pop(None, default)) | named


def model_arguments(options: dict[str, Any], levels: pd.DataFrame) -> dict[str, Any]:
    arguments = given(options, MODEL)
    series = levels.columns
    if "factors" in arguments:
        named = _by_series(arguments["factors"], series, "")
        arguments["factors"] = {name: blocks.split(",") if blocks else [] for name, blocks in named.items()}
    if options["quarterly"] or options["aggregation"]:
        values = levels.to_numpy(dtype=float)
        units = calendar_units(infer_calendar(levels.index), levels.index, values)
        slower = series[[rows > 1 or i in units for i, rows in enumerate(spacing(values))]]
        arguments["aggregation"] = _by_series(options["aggregation"], slower, "growth")
    if "holidays" in arguments:
        named = _by_series(arguments["holidays"], series, "none")
        arguments["holidays"] = {
            name: None if code.lower() == "none" else code for name, code in named.items()
        }
    for name in ("penalty", "trend"):
        if arguments.get(name) is False:
            arguments[name] = None
    if "bounds" in arguments:
        named = dict(arguments["bounds"])
        rest = named.pop(None, "auto")
        each = dict.fromkeys(series, rest) | named
        arguments["bounds"] = {name: pair for name, pair in each.items() if pair != "auto"} if named else rest
    if arguments.get("own_lags") is False:
        arguments["own_lags"] = 0
    if "exclude" in arguments:
        ranges = [text.partition("..") for text in arguments["exclude"]]
        arguments["exclude"] = [slice(a or None, b or None) if dots else a for a, dots, b in ranges]
    return arguments
