"""The command that adds a file's values to a saved model, unless they are evidently in other units."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing
from ssfactor.api.results import FactorResults, load, sample_of
from ssfactor.cli import models
from ssfactor.cli.guards import locked
from ssfactor.cli.messages import say
from ssfactor.cli.options import given, series_named
from ssfactor.cli.sources import Source, read_source
from ssfactor.data.levels import as_given
from ssfactor.data.matching import dated_frame, split_regressors
from ssfactor.data.quarterly import quarterly_rows
from ssfactor.data.scaling import Scaling

# Distances are in standard deviations of the series.
_REVISED = 3.0  # no revision moves most of a series' values so far
_SHRUNK = 0.1  # nor cuts all of three or more values to this share of their size
_SHOCK = 100.0  # in April 2020 US payrolls fell by about 70
_LASTING = 10.0  # a shock fades: n new rows may all lie _SHOCK / n**2 away, and always this far
_ROWS = 12  # the last rows give the usual value, and the first new ones are evidence enough
_SHARE = 0.25  # of the series: a few may be wild or redefined, and a panel may leave many untransformed


def update(
    model: Path, file: Path, output: Path | None, force: bool, drop: tuple[str, ...], **options: Any
) -> None:
    with locked(output or model):
        results = models.relabelled(load(model), **given(options, ("absent",)))
        before = as_given(sample_of(results).panel)
        source = _source_for(results, file, options)
        rows = models.on_calendar(source.table, results)
        if len(rows) < len(source.table):
            say(f"The model starts at {before.index[0]}, so earlier rows are not used.")
        exog = None if source.exog is None else models.on_calendar(source.exog, results)
        updated = results
        if len(rows):
            updated = results.update(rows, exog, endog_quarterly=source.quarterly)
            if not force:
                _check_units(results, rows, source.quarterly)
        after = as_given(sample_of(updated).panel)
        held, p = before.y.shape
        y = np.pad(before.y, ((0, 0), (0, after.y.shape[1] - p)), constant_values=np.nan)
        changed = np.sum(~np.isnan(after.y[:held]) & (after.y[:held] != y))
        for old, new in zip(before.labels.all_regressors, after.labels.all_regressors):
            changed += np.sum(after.z[:held, new.columns][:, :p] != before.z[:, old.columns])
        if drop:
            names = series_named(drop, after.labels.series)
            if gone := [name for name in names if name not in after.labels.series]:
                say(f"--drop names {listing(gone)}, which the model does not have.")
            updated = updated.drop([name for name in names if name not in gone])
            say(f"Dropped {len(names) - len(gone)} series.")
        if len(after.y) > held or changed or output or drop or after.y.shape[1] > p:
            updated.save(output or model)
    say(f"Added {len(after.y) - held} row(s) and changed {changed} value(s). It runs to {after.index[-1]}.")


def _source_for(results: FactorResults, file: Path, options: dict[str, Any]) -> Source:
    """The file as the model takes it: transformed, unless the model does that itself."""
    panel = sample_of(results).panel
    stated = read_source(file, options, panel.labels)
    source = models.with_transform_of(results, stated)
    if options["transform"] and stated.transform != source.transform:
        raise ValueError("--transform differs from the one with which the model was fitted. Leave it out.")
    if models.takes_levels(results):
        return source
    later = models.on_calendar(source.wide, results).index > panel.index[-1]
    if len(source.wide) - later.sum() < source.differences:
        raise ValueError(
            f"{file} starts at {source.wide.index[0]}, but its differences need {source.differences} earlier "
            f"row(s). Include the rows up to {panel.index[-1]} too."
        )
    return source.transformed()


def _check_units(results: FactorResults, rows: pd.DataFrame, quarterly: pd.DataFrame | None) -> None:
    """Refuse the files' values if many series are far from those that the model holds."""
    sample = sample_of(results)
    panel = as_given(sample.panel)
    labels = panel.labels
    held = pd.DataFrame(panel.y, panel.index, labels.series)
    wide = split_regressors(labels, rows, None, panel.index)[0]
    values = dated_frame(labels, wide.loc[:, wide.columns.isin(labels.series)] if labels.pandas else wide)
    if quarterly is not None:
        slower = quarterly_rows(quarterly, panel.index, labels.calendar)
        values = values.combine_first(slower).reindex(columns=labels.series)
    spread = Scaling.of(panel.y).scale if sample.panel.levels else sample.fit.scaling.scale
    spread = np.where(spread > 0, spread, np.nan)
    usual = held.ffill().tail(_ROWS).median()

    old = values.reindex(panel.index).where(held.notna())
    moved = (old - held).abs().median() / spread > _REVISED
    shrunk = (old.count() >= 3) & (old.abs().max() < _SHRUNK * held.where(old.notna()).abs().max())
    new = values[values.index > panel.index[-1]].head(_ROWS)
    far = (new - usual).abs().min() / spread > np.maximum(_SHOCK / new.count() ** 2, _LASTING)
    # Rows that agree with the model's vouch for the units, whatever comes after them.
    odd = (moved | shrunk).where(old.count() > 0, far)
    judged = (values.notna().any() & (spread > 0)).sum()
    if odd.sum() > _SHARE * judged and odd.sum() >= min(judged, 2):
        name = odd.idxmax()
        raise ValueError(
            f"The file seems to be in other units than the model: {odd.sum()} of {judged} series are far "
            f"off, such as {listing([name])}, which is about {values[name].median():.4g} there and lately "
            f"{usual[name]:.4g} in the model. Give the values as it was fitted to them, or pass the "
            "--transform that makes them so. If they are right, add --force. Nothing was saved."
        )
