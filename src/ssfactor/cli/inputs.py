"""From the files and options of a command to data and fitted models."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from ssfactor._utils.checks import listing
from ssfactor.api.model import FactorModel
from ssfactor.api.results import FactorResults, sample_of
from ssfactor.cli.options import PART, SPELLING, given, model_arguments
from ssfactor.cli.output import say
from ssfactor.data.aggregation import with_quarterly
from ssfactor.data.calendar import Calendar
from ssfactor.data.panel import Panel
from ssfactor.data.transforms import ORDER, names_by_column
from ssfactor.fitted.anchors import without_levels
from ssfactor.readers import read_panel


@dataclass(frozen=True)
class Source:
    levels: pd.DataFrame
    transform: dict[str, str]
    z: pd.DataFrame | None  # all of its rows, which may run past the levels'

    def training_exog(self, index: pd.Index) -> pd.DataFrame | None:
        return None if self.z is None else self.z[self.z.index.isin(index)]

    def level_exog(self) -> pd.DataFrame | None:
        """For the rows of the levels. Those that differences use up need no regressors of their own."""
        index, lost = self.levels.index, max(ORDER[name] for name in self.transform.values())
        z = self.training_exog(index[lost:])
        if z is None or z.empty or not lost:
            return z
        return pd.concat([z.iloc[[0] * lost].set_axis(index[:lost]), z])


def read_exog(options: dict[str, Any], columns: Any = None) -> pd.DataFrame | None:
    if options["exog"] is None:
        if options["exog_columns"]:
            raise ValueError("--exog-columns has no use without --exog. Name the file of regressors.")
        return None
    z = read_panel(options["exog"], columns=options["exog_columns"] or None, **given(options, SPELLING))
    return z if columns is None or len(columns) == 0 else z.loc[:, z.columns.isin(columns)]


def read_levels(path: Path, options: dict[str, Any]) -> pd.DataFrame:
    """With any quarterly series, each at its quarter's last month."""
    levels, columns = (
        read_panel(path, transform=None, **given(options, SPELLING + PART)),
        options["quarterly_columns"],
    )
    if options["quarterly"] is None:
        if columns:
            raise ValueError("--quarterly-columns has no use without --quarterly. Name the file of quarters.")
        return levels
    quarters = read_panel(
        options["quarterly"], transform=None, columns=columns or None, **given(options, SPELLING)
    )
    if not columns and len(both := quarters.columns.intersection(levels.columns)):
        say(f"{path} has {len(both)} of the quarterly series too, and they stay monthly: {listing(both)}.")
        quarters = quarters.drop(columns=both)
    joined, codes = with_quarterly(levels, quarters), quarters.attrs.get("transform", {})
    codes = {name: codes[name] for name in quarters.columns if name in codes}
    joined.attrs = {
        "transform": levels.attrs.get("transform", {}) | codes,
        "quarterly": list(quarters.columns),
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
    return Source(levels, chosen_transform(levels, options), read_exog(options))


def check_bounds_apply(source: Source, options: dict[str, Any]) -> None:
    """Refuse bounds of the file's own values when only their transform is forecast."""
    changed = {name for name, how in source.transform.items() if how != "none"}
    bounded = {name for name, limits in options["bounds"] if isinstance(limits, tuple)}
    if changed and not options["levels"] and bounded & {None, *changed}:
        raise ValueError(
            "--bounds limits FILE's own values, but their transform is forecast. Add --levels, or bound "
            "only series that are not transformed."
        )


def fit_source(source: Source, options: dict[str, Any]) -> FactorResults:
    """Fit, and mark the model as the command line's: even "none" overrides a later file's own codes."""
    arguments = model_arguments(options, source.levels)
    model = FactorModel(source.levels, source.level_exog(), transform=source.transform, **arguments)
    sample = sample_of(model.fit())
    labels = replace(sample.fit.labels, transforms=tuple(source.transform.values()))
    return FactorResults(
        replace(sample, fit=replace(sample.fit, labels=labels), panel=replace(sample.panel, labels=labels))
    )


def as_shown(results: FactorResults, levels: bool, path: Path) -> FactorResults:
    """What to forecast. A model from the command line gives its transformed series, unless --levels."""
    sample = sample_of(results)
    noted = sample.fit.labels.transforms
    if sample.panel.levels is not None:
        return results if levels or noted is None else FactorResults(without_levels(sample))
    if levels and noted is None:
        raise ValueError(
            f"--levels has nothing to undo: {path} holds no transform, and forecasts the values that it was "
            "fitted to. Leave --levels out, or fit to levels with --transform."
        )
    if levels and set(noted or ()) != {"none"}:
        raise ValueError(
            f"--levels needs the levels, which {path} is too old to hold. Run ssfactor fit again, or "
            "forecast from the data file."
        )
    return results


def on_calendar(frame: pd.DataFrame, calendar: Calendar, like: pd.Index) -> pd.DataFrame:
    """A file of months gives periods, which a model of timestamps must get as its own dates."""
    if not isinstance(frame.index, pd.PeriodIndex) or not isinstance(like, pd.DatetimeIndex):
        return frame.set_axis(calendar.conform(frame.index, "FILE"))
    ahead = (frame.index[-1] - like[-1].tz_localize(None).to_period(frame.index.freq)).n
    dates = like.append(calendar.following(like, max(ahead, 1)))
    own = pd.Series(dates, dates.tz_localize(None).to_period(frame.index.freq))
    if not own.index.is_unique or not frame.index.isin(own.index).all():
        raise ValueError(
            f"FILE has periods from {frame.index[0]}, but the model has {calendar.describe()} from {like[0]}."
        )
    return frame.set_axis(pd.DatetimeIndex(own[frame.index]))


def future_exog(panel: Panel, z: pd.DataFrame | None) -> pd.DataFrame | None:
    labels, index = panel.labels, panel.index
    if z is not None and labels.calendar.kind != "integer":
        z = on_calendar(z, labels.calendar, index)
        z = z if z.index[-1] > index[-1] else None
    if z is None and len(labels.regressors):
        say("The regressors' future is not given, so they are forecast too.")
    return z


def is_model(path: Path) -> bool:
    """Whether the file was written by `save`, even if it has since been cut short."""
    with path.open("rb") as file:
        head = file.read(40)
    return head.startswith(b"PK") and head.endswith(b"model.json")
