"""The steps of a fit, in order. `records` holds what they hand to each other."""

from dataclasses import replace

from ssfactor._utils.progress import Report
from ssfactor._utils.threads import threads_for
from ssfactor.data.panel import Panel
from ssfactor.estimation.settings import FitOptions, check_method
from ssfactor.fitted.bounding import with_bounds, without_wild
from ssfactor.fitted.model import FittedModel
from ssfactor.fitted.sample import FilteredSample
from ssfactor.fitting.errors import add_outlier_rules, add_volatility
from ssfactor.fitting.parameters import estimate_parameters
from ssfactor.fitting.records import Estimated, FitTask
from ssfactor.fitting.refitting import Additions, check_refit, keep_terms, refit_task
from ssfactor.fitting.review import review
from ssfactor.fitting.slower_series import add_slower_series
from ssfactor.fitting.terms import choose_terms


def fit_model(task: FitTask) -> FilteredSample:
    """Make every automatic choice, estimate, and filter the training rows."""
    check_method(task.settings, task.options)
    with threads_for(task.panel.y.size):
        model = estimate_parameters(task, choose_terms(task))
        model = add_slower_series(task, model)
        model = add_volatility(task, model)
        fit = add_outlier_rules(task, model)
    del model  # it holds a copy of the panel
    sample = FilteredSample.begin(with_bounds(fit, task.panel), task.panel)
    return _with_bounds_despite_outliers(sample)


def refit_model(
    old: FittedModel, panel: Panel, origin: int, options: FitOptions, report: Report
) -> FilteredSample:
    """The same steps, with the terms, the scaling and the bounds of `old`."""
    check_refit(old, len(panel.y))
    check_method(old.settings, options)
    with threads_for(panel.y.size):
        old, added = review(old, panel, options.method)
        task = refit_task(old, panel, origin, options, report)
        model = add_volatility(task, estimate_again(task, old, added))
        fit = add_outlier_rules(task, model)
    chosen_on = old.chosen_on or len(old.index)
    fit = replace(fit, bounds=old.bounds, level_bounds=old.level_bounds, chosen_on=chosen_on)
    return FilteredSample.begin(fit, panel, origin)


def estimate_again(task: FitTask, old: FittedModel, added: Additions) -> Estimated:
    """The part of a refit that gives the parameters, which is all that the bootstrap repeats."""
    return add_slower_series(task, estimate_parameters(task, keep_terms(task, old, added)))


def _with_bounds_despite_outliers(sample: FilteredSample) -> FilteredSample:
    """A negative value that the filter left out does not disprove a floor at zero."""
    if not len(sample.events.rows):
        return sample
    return sample.bounded_as(with_bounds(sample.fit, without_wild(sample.fit, sample.panel, sample.wild)))
