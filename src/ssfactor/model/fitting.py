"""The steps of a fit, in order. `records` holds what they hand to each other."""

from dataclasses import replace

import numpy as np

from ssfactor._utils.threads import threads_for
from ssfactor.data.panel import Panel
from ssfactor.model.fitted import FittedModel
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.bounds.fit import with_bounds, without_wild
from ssfactor.terms.bridge.fit import add_slower_series, with_added
from ssfactor.terms.dormancy.fit import with_dormancy
from ssfactor.terms.effects.fit import FittedEffects, fit_effects, without_effects
from ssfactor.terms.errors.fit import add_outlier_rules, add_volatility
from ssfactor.terms.factors.fit import estimate_parameters
from ssfactor.terms.feasibility import series_scaling, usable_values
from ssfactor.terms.regression.fit import choose_terms
from ssfactor.terms.regression.fit_paths import fit_paths
from ssfactor.terms.regression.gaps import without_gaps
from ssfactor.terms.regression.paths import RegressorPaths
from ssfactor.terms.settings import check_method
from ssfactor.terms.task import FitTask


def fit_model(task: FitTask) -> FilteredSample:
    """Make every automatic choice, estimate, and filter the training rows."""
    check_method(task.settings, task.options)
    with threads_for(task.panel.y.size):
        whole, paths = _without_gaps(task.panel)
        effects = fit_effects(task._replace(panel=whole), task.panel.z)
        task, effects = _adjusted(task._replace(panel=whole), effects)
        task = _awake(task, whole)
        model = estimate_parameters(task, choose_terms(task))
        model = add_slower_series(with_added(task, whole, effects and effects.effects), model)
        model = add_volatility(task, model)
        fit = _with_effects(add_outlier_rules(task, model), whole, effects, paths)
    del model, task  # each holds a copy of the panel
    sample = FilteredSample.begin(with_bounds(fit, whole), whole)
    return _with_bounds_despite_outliers(sample)


def _without_gaps(panel: Panel) -> tuple[Panel, RegressorPaths | None]:
    if not (regressors := panel.labels.all_regressors):
        return panel, None
    paths = fit_paths(panel.z, regressors, panel.labels.calendar, panel.index)
    return without_gaps(panel, paths), paths


def _adjusted(task: FitTask, found: FittedEffects | None) -> tuple[FitTask, FittedEffects | None]:
    """The later steps see only the series less their effects. If nothing is left of any, they keep them."""
    if found is not None:
        panel = without_effects(task.panel, found.effects, task.origin, has_shared=found.has_shared)
        scaling = series_scaling(usable_values(panel, task.excluded), task.settings)
        if scaling.varies.any():
            return task._replace(panel=panel, scaling=scaling, sure_cycles=found.effects.cycle_names), found
    if task.panel.labels.by_series or task.settings.holidays:
        raise ValueError(
            "endog is exactly what its regressors and holidays make it, which leaves no error to forecast. "
            "Check that no regressor is made from it."
        )
    return task, None


def _awake(task: FitTask, given: Panel) -> FitTask:
    """The later steps do not see dormant zeros, and nor do the units that they work in."""
    awake = with_dormancy(task, given)
    if awake.panel is task.panel:
        return awake
    return awake._replace(scaling=series_scaling(usable_values(awake.panel, task.excluded), task.settings))


def _with_effects(
    fit: FittedModel, panel: Panel, found: FittedEffects | None, paths: RegressorPaths | None
) -> FittedModel:
    fit = replace(fit, labels=panel.labels, effects=found and found.effects, paths=paths)
    if found is None or (error := fit.estimate_error) is None or not len(found.used):
        return fit
    # As for the other coefficients: they add to new errors what they take from the old.
    used = np.minimum(found.used, 0.5)
    return replace(fit, estimate_error=replace(error, inflation=error.inflation * (1 + used) / (1 - used)))


def _with_bounds_despite_outliers(sample: FilteredSample) -> FilteredSample:
    """A negative value that the filter left out does not disprove a floor at zero."""
    if not len(sample.events.rows):
        return sample
    return sample.bounded_as(with_bounds(sample.fit, without_wild(sample.fit, sample.panel, sample.wild)))
