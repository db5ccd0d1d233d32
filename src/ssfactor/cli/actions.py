"""What the commands `forecast`, `fit`, `update` and `compare` do."""

from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

from ssfactor import evaluation
from ssfactor._utils.checks import check_steps, printable
from ssfactor.api.results import load, sample_of
from ssfactor.cli import inputs
from ssfactor.cli.guards import is_model, locked
from ssfactor.cli.inputs import model_arguments
from ssfactor.cli.messages import say
from ssfactor.cli.options import MODEL, PART, given
from ssfactor.cli.output import drawing, write_table
from ssfactor.cli.sales import is_sales_model, with_id_columns
from ssfactor.cli.units import other_units
from ssfactor.data.levels import as_given
from ssfactor.data.transforms import ORDER, transform_panel
from ssfactor.model.sample import FilteredSample

_MOST_CHARTS = 9
_STEPS = 12


def forecast(
    file: Path, steps: int | None, alpha: float, output: Path | None, plot: Path | None, **options: Any
) -> None:
    check_steps(steps or 1, f"steps={steps}")
    if is_model(file):
        if unused := list(given(options, (*MODEL, *PART, "transform", "quarterly"))):
            raise ValueError(
                f"--{unused[0].replace('_', '-')} needs a data file, but {file} is a saved model."
            )
        results = load(file)
        labels = sample_of(results).fit.labels
        z = inputs.read_exog(options, labels.series, None, labels)
    else:
        source = inputs.read_source(file, options)
        inputs.check_bounds_apply(source, options)
        results = inputs.fit_source(source, options)
        z = source.z
    labels = sample_of(results).fit.labels
    series = labels.series
    with_ids = labels.transforms is not None and is_sales_model(labels.series)
    results = inputs.as_shown(results, options["levels"], file)
    future = inputs.future_exog(sample_of(results).panel, z)
    last = sample_of(results).panel.index[-1]
    planned = future.index[future.index > last].nunique() if with_ids and future is not None else 0
    shown = results.get_forecast(steps := steps or planned or _STEPS, future)
    if plot is not None:
        names = options["plot_series"] or series[:_MOST_CHARTS]
        with drawing(plot, len(names)) as axes:
            for name, ax in zip(names, axes):
                shown.plot(name, alpha=alpha, ax=ax).get_legend().set_visible(ax is axes[0])
    table = shown.to_frame(alpha)
    write_table(with_id_columns(table, series) if with_ids else table, output)
    if output is not None:
        say(f"Wrote {steps} steps of {len(series)} series to {output}.")


def fit(file: Path, output: Path, no_history: bool, **options: Any) -> None:
    results = inputs.fit_source(inputs.read_source(file, options), options)
    with locked(output):
        results.save(output, history=not no_history)
    click.echo(results.summary())
    say(f"Saved the model to {output}.")


def update(model: Path, file: Path, output: Path | None, force: bool, **options: Any) -> None:
    with locked(output or model):
        _update(model, file, output, force, options)


def _update(model: Path, file: Path, output: Path | None, force: bool, options: dict[str, Any]) -> None:
    results = load(model)
    held = sample_of(results)
    labels = held.fit.labels
    before = as_given(held.panel)
    dates = held.fit.index.union(before.index)
    y = _rows_for(held, file, dates, options)
    z = inputs.read_exog(options, labels.series, file, labels)
    y = inputs.before_future(y, z)
    if (older := y.index < before.index[0]).any():
        say(f"The model starts at {before.index[0]}, so {older.sum()} earlier row(s) are not used.")
        y = y[~older]
    if z is not None:
        z = inputs.on_calendar(z, labels.calendar, dates)
    updated = results.update(y, z) if len(y) else results
    if len(y) and not force and (evidence := other_units(results, y, sample_of(updated).panel)):
        remedy = "Give the values as the model was fitted to them"
        if held.panel.levels is None and labels.transforms is None:
            remedy += ", or pass the --transform that makes them so"
        raise ValueError(
            f"{file} seems to be in other units than {model}: {evidence}. {remedy}. If they are right, "
            "add --force. Nothing was saved."
        )
    after = as_given(sample_of(updated).panel)
    n = len(before.y)
    changed = int(
        (~np.isnan(after.y[:n]) & (after.y[:n] != before.y)).sum() + (after.z[:n] != before.z).sum()
    )
    if len(after.y) > n or changed or output is not None:
        updated.save(output or model)
    say(f"Added {len(after.y) - n} row(s) and changed {changed} value(s). It runs to {after.index[-1]}.")


def _rows_for(held: FilteredSample, file: Path, dates: pd.Index, options: dict[str, Any]) -> pd.DataFrame:
    """The file as the model takes it: transformed, unless the model does that itself."""
    labels = held.fit.labels
    last = held.panel.index[-1]
    owned = None if held.fit.settings.differenced else held.panel.levels
    # A quarter is published after its months, so it may lie before the file's first row.
    levels = inputs.read_levels(file, options, earlier=True)
    added = levels.attrs.get("added rows", 0)
    transform = inputs.chosen_transform(levels, options)
    if kinds := labels.transforms if owned is None else owned.kinds:
        fitted = dict(zip(labels.series if labels.pandas else levels.columns, kinds))
        asked = transform
        transform = {name: fitted.get(name, "none") for name in levels.columns}
        if options["transform"] and asked != transform:
            raise ValueError(
                "--transform differs from the one with which the model was fitted. Leave it out."
            )
    levels = inputs.on_calendar(levels, labels.calendar, dates)
    first = levels.index[added]
    if owned is None:
        lost = max(ORDER[name] for name in transform.values())
        if lost and (levels.index[added:] <= last).sum() < lost:
            raise ValueError(
                f"{file} starts at {first}, but its differences need {lost} earlier row(s). "
                f"Include the rows up to {last} too."
            )
        levels = transform_panel(levels, transform)
    return levels[(levels.index >= first) | levels.notna().any(axis=1)]


def compare(file: Path, output: Path | None, plot: Path | None, **options: Any) -> None:
    source = inputs.read_source(file, options)
    plan = given(options, ("horizons", "start", "refit", "peers", "alpha"))
    inputs.check_bounds_apply(source, options)
    model = model_arguments(options, source.levels)
    if options["levels"]:
        y = source.levels
        z = source.level_exog()
        model["transform"] = source.transform
    else:
        y = transform_panel(source.levels, source.transform)
        z = source.training_exog(y.index)
    if z is not None and "unique_id" in z:
        plan["future_exog"] = "known"  # as prices and promotions are, unless --past-exog says otherwise
    found = evaluation.compare(y, z, model, n_jobs=options["jobs"], **plan)
    click.echo("\n".join(map(printable, repr(found).splitlines())))
    if output is not None:
        write_table(found.scores(), output)
    if plot is not None:
        with drawing(plot) as axes:
            found.plot(ax=axes[0])
