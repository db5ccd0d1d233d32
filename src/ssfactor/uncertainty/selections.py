"""The choices that a model has made, as its draws keep them."""

from dataclasses import replace

import numpy as np

from ssfactor._utils.progress import Report
from ssfactor.data.panel import Panel
from ssfactor.model.fitted import FittedModel
from ssfactor.statespace.parameters import Params, restrict
from ssfactor.terms.bridge.fit import add_slower_series, faster_part
from ssfactor.terms.dormancy.parameters import Dormancy
from ssfactor.terms.factors.fit import estimate_parameters
from ssfactor.terms.regression.fit import training_data, with_still
from ssfactor.terms.regression.least_squares import ChosenColumns, TrainingData
from ssfactor.terms.settings import FitOptions
from ssfactor.terms.surprises.extreme_values import without_extreme_values
from ssfactor.terms.task import Estimated, FitTask, Terms
from ssfactor.terms.trend.memory import MemoryPlan, horizon


def refit_task(old: FittedModel, panel: Panel, origin: int, options: FitOptions, report: Report) -> FitTask:
    dormancy = old.term(Dormancy)
    return FitTask(
        panel,
        panel,
        old.settings,
        options,
        old.excluded,
        old.scaling,
        old.stated_bounds,
        report,
        origin,
        stepwise=None if dormancy is None else dormancy.moving > 0,
        earlier=old.params.period_terms,
    )


def keep_terms(task: FitTask, whole: FittedModel) -> Terms:
    """The terms that an earlier fit chose."""
    old = faster_part(whole)
    previous = restrict(old.params, np.flatnonzero(old.scaling.varies))
    settings = replace(
        old.settings,
        k_factors=previous.k_factors,
        k_spikes=previous.k_spikes,
        factor_order=max(previous.dynamics.order, 1),
        own_lags=tuple(previous.lags.orders),
        volatility=old.volatility is not None,
    )
    if previous.memory is not None:
        return Terms(with_still(frozen_data(old, task.panel), task), old.design, frozen_plan(old), settings)
    data, columns = frozen_regression(old, task.panel, task.origin)
    return Terms(with_still(data, task), old.design, columns, settings)


def estimate_again(task: FitTask, old: FittedModel) -> Estimated:
    return add_slower_series(task, estimate_parameters(task, keep_terms(task, old)))


def frozen_plan(fit: FittedModel) -> MemoryPlan:
    """The choices of a fit with own memory, for the series that vary."""
    params = restrict(fit.params, np.flatnonzero(fit.scaling.varies))
    wanders = params.wanders
    settings = fit.settings
    reach = horizon(fit.labels.calendar)
    return MemoryPlan(
        wanders,
        settings.trend != "level",
        reach,
        _picks(fit, params),
        settings.penalty is not None,
        bool(settings.volatility),
    )


def _picks(fit: FittedModel, params: Params) -> np.ndarray | None:
    return params.coef[:, : fit.design.k_exog] != 0 if fit.pipeline.regression == "lasso" else None


def frozen_data(fit: FittedModel, panel: Panel) -> TrainingData:
    return training_data(panel, fit.excluded, fit.scaling, fit.design, fit.settings)


def frozen_regression(fit: FittedModel, panel: Panel, origin: int) -> tuple[TrainingData, ChosenColumns]:
    """The panel as estimation sees it, with the regressors that `fit` chose."""
    params = restrict(fit.params, np.flatnonzero(fit.scaling.varies))
    data = frozen_data(fit, panel)
    cross = np.hstack([np.empty((params.k_series, 0)), *params.lags.cross]) != 0
    seasonal = fit.design.seasonal(panel.labels.calendar, panel.index, origin)
    orders = params.lags.orders[: 0 if fit.settings.idiosyncratic_ar1 else None]  # that lag comes later
    columns = ChosenColumns(seasonal, orders, _picks(fit, params), cross)
    return without_extreme_values(data, columns) if fit.settings.volatility else data, columns
