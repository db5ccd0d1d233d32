"""Models of the files that a command has read.

The command line forecasts the transformed series unless --levels is given. Its models note their transform in
`Labels.transforms`, which also serves where a model cannot take the transform itself, as with FRED's units.
"""

from dataclasses import replace
from typing import Any

import pandas as pd

from ssfactor.api.model import FactorModel
from ssfactor.api.results import FactorResults, sample_of
from ssfactor.cli.messages import say
from ssfactor.cli.options import MODEL, by_series, given, typed_name
from ssfactor.cli.sources import Source
from ssfactor.data.levels import as_given
from ssfactor.data.periods import is_sparse
from ssfactor.data.transforms import MODELLED
from ssfactor.terms.transform.anchors import without_levels


def model_arguments(source: Source, options: dict[str, Any]) -> dict[str, Any]:
    """The options as `FactorModel` takes them."""
    arguments = given(options, MODEL)
    series = source.joined.columns
    defaults: dict[str, dict] = {
        "factors": dict.fromkeys(series, ()),
        "holidays": dict.fromkeys(series),
        "bounds": dict.fromkeys(series, "auto"),
        "aggregation": dict.fromkeys(series[is_sparse(source.joined.to_numpy())], "growth"),
    }
    for name in defaults.keys() & arguments.keys():
        if list(arguments[name]) == [None]:
            arguments[name] = arguments[name][None]
        else:
            each = by_series(arguments[name], defaults[name])
            arguments[name] = {key: value for key, value in each.items() if value != "auto"}
    for name, off in {"penalty": None, "trend": None, "own_lags": 0}.items():
        if arguments.get(name) is False:
            arguments[name] = off
    if not source.columns.target:
        arguments.pop("absent", None)  # a transformed table has its zeros already
    return arguments | {"transform": source.transform}


def check_bounds_apply(source: Source, options: dict[str, Any]) -> None:
    """Refuse bounds of the file's own values when only their transform is forecast."""
    bounds = by_series(options["bounds"], dict.fromkeys(source.transform))
    transformed = [name for name, how in source.transform.items() if how != "none"]
    if not options.get("levels", True) and any(isinstance(bounds[name], tuple) for name in transformed):
        raise ValueError(
            "--bounds limits the file's own values, but their transform is forecast. Add --levels, or bound "
            "only series that are not transformed."
        )


def fit_source(source: Source, options: dict[str, Any]) -> FactorResults:
    check_bounds_apply(source, options)
    stated = tuple(source.transform.values())
    in_fred_units = not options.get("levels") and MODELLED.keys() & stated
    data = source.transformed() if in_fred_units else source
    model = FactorModel(**data.training_data(), **data.named_columns(), **model_arguments(data, options))
    return relabelled(model.fit(), transforms=stated, columns=source.columns)


def relabelled(results: FactorResults, **changes: Any) -> FactorResults:
    return FactorResults(sample_of(results).relabelled(**changes))


def takes_levels(results: FactorResults) -> bool:
    """Whether the model takes a stated transform itself."""
    sample = sample_of(results)
    return sample.panel.levels is not None and not sample.fit.settings.differenced


def with_transform_of(results: FactorResults, source: Source) -> Source:
    """With the transform of the model's fit, if it has one, in place of the file's."""
    panel = sample_of(results).panel
    kinds = panel.labels.transforms or (panel.levels and takes_levels(results) and panel.levels.kinds)
    if not kinds:
        return source
    series = panel.labels.series if panel.labels.pandas else source.transform
    fitted = dict(zip(map(typed_name, series), kinds))
    is_one = len(set(kinds)) == 1  # which then serves a new series too
    transform = {
        name: fitted.get(typed_name(name), kinds[0] if is_one else own)
        for name, own in source.transform.items()
    }
    return replace(source, transform=transform)


def as_shown(results: FactorResults, levels: bool) -> FactorResults:
    """What to forecast. A model from the command line gives its transformed series, unless --levels."""
    sample = sample_of(results)
    noted = sample.fit.labels.transforms
    if takes_levels(results):
        return results if levels or noted is None else FactorResults(without_levels(sample))
    if levels and not sample.fit.settings.differenced and set(noted or ()) != {"none"}:
        raise ValueError(
            "--levels has nothing to undo: the model holds only the values that it forecasts. Leave it out, "
            "or run ssfactor fit on the levels, with --transform diff or logdiff."
        )
    return results


def on_calendar(table: pd.DataFrame, results: FactorResults) -> pd.DataFrame:
    """The rows from the model's first on, dated as its own are. A file of months or years gives periods."""
    panel = as_given(sample_of(results).panel)
    calendar = panel.labels.calendar
    dates = table.index
    if dates.dtype == "period[Y-DEC]" and calendar.kind == "integer":
        dates = dates.year
    elif isinstance(dates, pd.PeriodIndex) and calendar.kind == "datetime":
        ahead = (dates[-1] - panel.index[-1].tz_localize(None).to_period(dates.freq)).n
        own = panel.index.append(calendar.following(panel.index, max(ahead, 1)))
        periods = own.tz_localize(None).to_period(dates.freq)
        table = table[dates >= periods[0]]
        if not periods.is_unique or not table.index.isin(periods).all():
            raise ValueError(
                f"The file has periods from {dates[0]}, and the model {calendar.describe()} from {own[0]}."
            )
        dates = own[periods.get_indexer(table.index)]
    table = table.set_axis(panel.labels.conform(dates, "The file"))
    return table[table.index >= panel.index[0]]


def future_exog(results: FactorResults, exog: pd.DataFrame | None) -> pd.DataFrame | None:
    """The rows after the model's, if there are any."""
    panel = sample_of(results).panel
    if exog is not None:
        if not panel.labels.pandas:
            return exog  # matched by position
        exog = on_calendar(exog, results)
        future = exog[exog.index > panel.index[-1]]
        if len(future):
            return future
    if len(panel.labels.regressors):
        say("The regressors' future is not given, so they are forecast too.")
    return None
