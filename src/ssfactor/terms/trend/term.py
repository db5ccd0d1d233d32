"""The trend's place in a fit, and its line in the summary."""

from ssfactor.model.sample import FilteredSample
from ssfactor.terms.interface import Facts, chosen_by
from ssfactor.terms.regression.least_squares import ChosenColumns
from ssfactor.terms.task import FitTask
from ssfactor.terms.trend.fit import plan_memory


def fit(task: FitTask) -> FitTask:
    """Own memory, if the panel calls for it, takes the place of the regression's columns."""
    chosen = task.choices
    assert isinstance(chosen.plan, ChosenColumns)
    plan = plan_memory(task.panel, chosen.data, chosen.plan, chosen.design, task.settings)
    return task if plan is None else task._replace(chosen=chosen._replace(plan=plan))


def describe(sample: FilteredSample) -> Facts:
    fit = sample.fit
    moving = fit.params.wanders.sum()
    if not moving:
        text = "in the differences" if fit.settings.differenced else "none"
    elif fit.settings.trend == "level":
        text = "level: it moves"
    else:
        text = "damped, with a level that moves"
    if 0 < moving < fit.training_scaling.varies.sum():
        text += f", in {moving} series"
    return [("Trend", text + chosen_by(fit.settings.trend))]
