"""What the commands `forecast`, `fit` and `compare` do."""

from pathlib import Path
from typing import Any

import pandas as pd

from ssfactor import evaluation
from ssfactor._utils.checks import check_steps
from ssfactor.api.results import load, sample_of
from ssfactor.cli import models
from ssfactor.cli.guards import is_model, locked
from ssfactor.cli.messages import say
from ssfactor.cli.options import MODEL, PART, by_series, given, refuse, series_named
from ssfactor.cli.output import drawing, show, write_table
from ssfactor.cli.sources import is_by_series, read_exog, read_source
from ssfactor.data.groups import group_weights

_MOST_CHARTS = 9
_STEPS = 12


def forecast(
    file: Path, steps: int | None, alpha: float, output: Path | None, plot: Path | None, **options: Any
) -> None:
    check_steps(steps or 1, f"steps={steps}")
    if is_model(file):
        refuse(options, (*MODEL, *PART, "transform", "quarterly"), "needs a data file, not a saved model")
        results = load(file)
        exog = read_exog(options["exog"], options, sample_of(results).fit.labels)
    else:
        source = read_source(file, options)
        results = models.fit_source(source, options)
        exog = source.regressors
    labels = sample_of(results).fit.labels
    future = models.future_exog(results, exog)
    lead_time = (
        by_series(options["lead_time"], dict.fromkeys(labels.series)) if options["lead_time"] else None
    )
    if lead_time:
        lead_time = {name: length for name, length in lead_time.items() if length is not None}
        steps = steps or max([1, *(length for length in lead_time.values() if isinstance(length, int))])
    if steps is None:
        steps = future.index.nunique() if labels.columns.future and future is not None else _STEPS
    found: Any = models.as_shown(results, options["levels"]).get_forecast(steps, future)
    ids = labels.columns.ids if labels.columns.future else ()
    by = None
    if options["total"]:
        refuse(options, ("by",), "cannot go with --total")
    if options["total"] or options["by"]:
        by = ids = group_weights(sample_of(results).panel, list(options["by"]))[1].columns.ids
    if by is not None or options["over"] or lead_time:
        found = found.aggregate(over=options["over"], by=by, lead_time=lead_time)
    table = found.to_frame(alpha)
    series = table["series"].unique()
    if plot:
        names = series_named(options["plot_series"], series) or series[:_MOST_CHARTS]
        with drawing(plot, len(names)) as axes:
            for name, ax in zip(names, axes):
                found.plot(name, alpha=alpha, ax=ax).get_legend().set_visible(ax is axes[0])
    if lead_time and by is None:
        table["lead_time"] = table["series"].map(lead_time.get)
    if ids:
        table = _with_ids(table, ids)
    write_table(table, output)
    if output:
        say(f"Wrote {len(table) // len(series)} steps of {len(series)} series to {output}.")


def _with_ids(table: pd.DataFrame, ids: tuple[str, ...]) -> pd.DataFrame:
    """A column for each id in place of "series"."""
    columns = pd.DataFrame(table.pop("series").tolist(), columns=ids)
    columns = columns.rename(columns={name: f"{name} id" for name in table})
    return pd.concat([table.pop("date"), columns, table], axis=1)


def fit(file: Path, output: Path, no_history: bool, **options: Any) -> None:
    results = models.fit_source(read_source(file, options), options)
    with locked(output):
        results.save(output, history=not no_history)
    show(str(results.summary()))
    say(f"Saved the model to {output}.")


def compare(file: Path, output: Path | None, plot: Path | None, **options: Any) -> None:
    source = read_source(file, options)
    models.check_bounds_apply(source, options)
    plan = given(options, ("horizons", "start", "refit", "peers", "alpha"))
    if is_by_series(source.exog, source.wide.columns) or (source.columns.target and source.exog is None):
        plan["future_exog"] = "known"  # as prices and promotions are, unless --past-exog says otherwise
    if not options["levels"]:
        source = source.transformed()
    model = models.model_arguments(source, options)
    found = evaluation.compare(
        **source.training_data(), **source.named_columns(), model=model, n_jobs=options["jobs"], **plan
    )
    show(repr(found))
    if output:
        write_table(found.scores(), output)
    if plot:
        with drawing(plot) as axes:
            found.plot(ax=axes[0])
