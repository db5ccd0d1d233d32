"""Measure the errors of an estimated model: their volatility and shape, and what counts as an outlier."""

from dataclasses import replace

import numpy as np

from ssfactor.model.fitted import FittedModel
from ssfactor.statespace.filtering import Filtered, run_filter
from ssfactor.statespace.state import State
from ssfactor.terms.bounds.fit import stated_limits
from ssfactor.terms.errors.fit_shape import fit_error_shape
from ssfactor.terms.errors.fit_volatility import fit_volatility
from ssfactor.terms.surprises.outlier_rules import fit_outlier_rules
from ssfactor.terms.task import Estimated, FitTask
from ssfactor.terms.trend.memory import horizon


def add_volatility(task: FitTask, model: Estimated) -> Estimated:
    """The robust filter needs the volatility, so that is fitted to a plain run over the cleaned values."""
    task.report("filtering, and measuring the errors")
    fit = model.fit
    params = model.fit.params
    y = model.y
    panel = task.panel
    if not (fit.settings.volatility and model.varying):
        return model
    rows = Filtered.empty(len(y), params)
    run_filter(params, State.initial(params), y, model.design, rows)
    volatility = fit_volatility(rows.errors(y)[params.burn :])
    zero = fit.scaling.zero(panel.y)
    steps = horizon(panel.labels.calendar)
    volatility, shape = fit_error_shape(params, volatility, y, model.design, rows, zero, steps)
    return model._replace(fit=replace(fit, volatility=volatility, shape=shape))


def add_outlier_rules(task: FitTask, model: Estimated) -> FittedModel:
    fit = model.fit
    if not fit.settings.volatility:
        return fit
    bounded = np.isfinite(stated_limits(fit)).any(axis=1)
    rules = fit_outlier_rules(fit.params, fit.shape, model.y, task.panel, fit.scaling, bounded)
    return replace(fit, outlier_rules=rules)
