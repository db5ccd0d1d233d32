"""The steps of a fit, in order. `records` holds what they hand to each other."""

from dataclasses import replace

import numpy as np

from ssfactor._utils.progress import Report
from ssfactor._utils.threads import threads_for
from ssfactor.data.panel import Panel
from ssfactor.estimation.effects.paths import fit_paths
from ssfactor.estimation.settings import FitOptions, check_method
from ssfactor.fitted.bounding import with_bounds, without_wild
from ssfactor.fitted.model import FittedModel
from ssfactor.fitted.sample import FilteredSample
from ssfactor.fitting.dormant import with_dormancy
from ssfactor.fitting.effects import FittedEffects, fit_effects, without_effects
from ssfactor.fitting.errors import add_outlier_rules, add_volatility
from ssfactor.fitting.feasibility import series_scaling, usable_values
from ssfactor.fitting.parameters import estimate_parameters
from ssfactor.fitting.records import Estimated, FitTask
from ssfactor.fitting.refitting import Additions, check_refit, keep_terms, refit_task
from ssfactor.fitting.regressor_gaps import without_gaps
from ssfactor.fitting.review import review
from ssfactor.fitting.slower_series import add_slower_series, with_added
from ssfactor.fitting.terms import choose_terms
from ssfactor.statespace.effects.paths import RegressorPaths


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


def refit_model(
    old: FittedModel, panel: Panel, origin: int, options: FitOptions, report: Report
) -> FilteredSample:
    """The same steps, with the terms, the kind of effects, the scaling and the bounds of `old`."""
    check_refit(old, len(panel.y))
    check_method(old.settings, options)
    with threads_for(panel.y.size):
        (whole, paths) = _without_gaps(panel)
        effects = None
        if old.effects is not None:
            like = FittedEffects(old.effects, np.empty(0), old.effects_have_shared)
            effects = fit_effects(refit_task(old, whole, origin, options, report), panel.z, like) or like
        adjusted = without_effects(
            whole, effects and effects.effects, origin, has_shared=old.effects_have_shared
        )
        if not old.scaling.varies.all():
            old = with_bounds(old, whole, ~old.scaling.varies)
        task = with_dormancy(refit_task(old, adjusted, origin, options, report), whole)
        old, added = review(old, task.panel, options.method)
        task = with_added(task._replace(scaling=old.scaling), whole, effects and effects.effects)
        model = add_volatility(task, estimate_again(task, old, added))
        fit = _with_effects(add_outlier_rules(task, model), whole, effects, paths)
    chosen_on = old.chosen_on or len(old.index)
    fit = replace(fit, bounds=old.bounds, level_bounds=old.level_bounds, chosen_on=chosen_on)
    return FilteredSample.begin(fit, whole, origin)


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


def estimate_again(task: FitTask, old: FittedModel, added: Additions) -> Estimated:
    """The part of a refit that gives the parameters, which is all that the bootstrap repeats."""
    return add_slower_series(task, estimate_parameters(task, keep_terms(task, old, added)))


def _with_bounds_despite_outliers(sample: FilteredSample) -> FilteredSample:
    """A negative value that the filter left out does not disprove a floor at zero."""
    if not len(sample.events.rows):
        return sample
    return sample.bounded_as(with_bounds(sample.fit, without_wild(sample.fit, sample.panel, sample.wild)))
