"""Let new series join a model, and others leave it."""

import difflib
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor.data.categories import Category
from ssfactor.data.columns import as_list, not_numeric
from ssfactor.data.panel import Labels, Panel, as_values
from ssfactor.data.regressor_tables import as_tables, spread_tables
from ssfactor.model.fitted import FittedModel
from ssfactor.model.sample import FilteredSample
from ssfactor.model.series_axis import with_series
from ssfactor.terms.launches.donors import choose_donors, launch, typical_sizes, with_launches


def dropped(sample: FilteredSample, series: Any) -> FilteredSample:
    labels = sample.fit.labels
    is_one_name = isinstance(series, tuple) and labels.series.nlevels > 1
    names = [series] if is_one_name else as_list(series)
    known = set(labels.series)
    if labels.pandas and (unknown := [name for name in names if name not in known]):  # a position is no name
        raise ValueError(
            f"series has {listing(unknown)}, which the model lacks. Use {listing(labels.series)}."
        )
    places = [labels.locate(name, "series") for name in names]
    _refuse_if_tied(sample.fit, f"series={series!r:.80} cannot be dropped", "Fit a new model without them.")
    kept = np.delete(np.arange(len(labels.series)), places)
    if not sample.fit.estimated[kept].any():
        raise ValueError(f"series={series!r:.80} would leave no series that varies. Keep at least one.")
    return with_series(sample, kept, replace(labels, series=labels.series[kept]))


def _is_tied(fit: FittedModel) -> bool:
    return bool(fit.settings.aggregation or fit.params.lags.coupled)


def _refuse_if_tied(fit: FittedModel, what: str, remedy: str) -> None:
    if _is_tied(fit):
        ties = "slower series" if fit.settings.aggregation else "cross lags"
        raise ValueError(f"{what}: the model has {ties}, whose equations hold the other series. {remedy}")


def with_new_series(sample: FilteredSample, endog: Any, exog: Any, *, refit: Any = False) -> FilteredSample:
    """With the series of a wide `endog` that the model lacks, or that had too few values to be fitted.

    They have no size yet, and the rows must be filtered again.
    """
    fit = sample.fit
    present = fit.labels.series
    table = _entering(fit, endog)
    if table is None:
        return sample
    new = table.columns.difference(present, sort=False)
    if not refit:
        remedy = "Drop those columns, or pass refit=True to append or apply."
        _refuse_if_tied(fit, f"endog has new series ({listing(new)}), which cannot join", remedy)
    labels = replace(fit.labels, series=present.append(new).set_names(present.names))
    labels, z = _first_regressors(sample, labels, exog)
    series = labels.series.get_indexer(table.columns)
    values = as_values(table, "endog")
    sizes = np.abs(np.nan_to_num(pd.DataFrame(values).replace(0, np.nan).bfill().iloc[0]))
    donors = choose_donors(sample, labels, z, series, sizes)
    sources = np.arange(len(labels.series))
    sources[series] = donors
    if not refit:
        _announce(table.columns, present[donors], present.difference(endog.axes[-1], sort=False))

    # The model's entries are the donors', but rows stay each series' own.
    own = np.where(np.arange(len(sources)) < len(present), np.arange(len(sources)), sources)
    rows = with_series(sample, own, labels)
    panel = _emptied(rows.panel, len(present))
    joined = with_series(with_launches(sample), sources, labels)
    if not (fit.stated_bounds == fit.stated_bounds[0]).all():  # they were stated for others
        joined.fit.stated_bounds[:] = rows.fit.stated_bounds
        joined.fit.stated_bounds[len(present) :] = np.nan
    return launch(replace(joined, panel=panel), series, z, sizes / typical_sizes(sample)[donors])


def _entering(fit: FittedModel, endog: Any) -> pd.DataFrame | None:
    """The columns that are to join. Any other that is unknown is left for the matching to refuse."""
    labels = fit.labels
    if isinstance(endog, pd.Series):
        endog = endog.to_frame().T  # one row
    if not (labels.pandas and isinstance(endog, pd.DataFrame)):
        return None
    unfitted = np.isnan(fit.scaling.scale)
    names = endog.columns
    if names.equals(labels.series) and not unfitted.any():
        return None
    known = names.isin(labels.series)
    if names.nlevels != labels.series.nlevels or not known.any() or not names.is_unique:
        return None
    entering = ~(known | names.to_flat_index().isin([*labels.hints.regressors, *not_numeric(endog)]))
    # One that was not fitted joins too, unless it would lose a transform, holidays or ties of its own.
    if fit.lead is None and len(set(fit.settings.holidays)) < 2 and not _is_tied(fit):
        entering |= names.isin(labels.series[unfitted]) & endog.notna().any().to_numpy()
    return endog.loc[:, entering] if entering.any() else None


def _first_regressors(sample: FilteredSample, labels: Labels, exog: Any) -> tuple[Labels, np.ndarray]:
    """The `labels` with any new levels of attributes, and a row of z with the first values that are given."""
    if not labels.by_series:
        return labels, sample.panel.z[-1]
    with warnings.catch_warnings(action="ignore"):  # the matching gives them
        tables = as_tables(exog, labels)
        columns = {str(name): part.values[name] for part in tables for name in part.values}
        by_series = [
            replace(own, levels=Category(own.name, own.levels).levels_with(columns[own.name]))
            if own.static and own.levels and own.name in columns
            else own
            for own in labels.by_series
        ]
        labels = replace(labels, by_series=tuple(by_series))
        z = spread_tables(labels, tables, tables.dates(sample.panel.index), partial=True)
    z = pd.DataFrame(z).bfill().reindex([0]).to_numpy(copy=True)[0]
    for old, new in zip(sample.fit.labels.all_regressors, labels.all_regressors):
        if old.static:
            held = sample.panel.z[-1, old.columns]
            z[new.columns][: len(held)] = held
    return labels, z


def _emptied(panel: Panel, first: int) -> Panel:
    """Without the values of the series from that one on, whose regressors become guesses. In place."""
    panel.y[:, first:] = np.nan
    if levels := panel.levels:
        levels.values[:, first:] = levels.before[:, first:] = np.nan
        if levels.anchor:
            levels.anchor.mean[first:] = np.nan
    guessed = panel.guessed_cells
    for regressor in panel.labels.all_regressors:
        guessed[:, regressor.columns][:, first:] = regressor.by_series
    return replace(panel, guessed=guessed)


def _announce(names: pd.Index, donors: pd.Index, lacking: pd.Index) -> None:
    """A name may be misspelt, so none joins in silence."""
    doubt = "If a name is misspelt, correct it and start from the earlier results."
    for name in names[:20]:
        for near in difflib.get_close_matches(str(name), list(map(str, lacking)), 1, 0.8):
            doubt = f"Is {listing([name])} a misspelling of {near!r}, which endog lacks?"
    warn(
        f"{len(names)} new series joined: {listing(names)}, starting from the estimates of "
        f"{listing(donors)}. {doubt}"
    )
