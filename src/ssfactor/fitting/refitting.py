"""The choices that a model has made, as a refit keeps them."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ssfactor._utils.progress import Report
from ssfactor.data.panel import MIN_ROWS, Panel
from ssfactor.estimation.effects.regression import ChosenColumns, TrainingData
from ssfactor.estimation.errors.extreme_values import without_extreme_values
from ssfactor.estimation.own_past.memory import MemoryPlan, horizon
from ssfactor.estimation.settings import FitOptions
from ssfactor.fitted.model import FittedModel
from ssfactor.fitting.records import FitTask, Terms
from ssfactor.fitting.slower_series import faster_part
from ssfactor.fitting.terms import training_data, with_still
from ssfactor.statespace.embedding import restrict
from ssfactor.statespace.parameters import Params


class Additions(NamedTuple):
    """What a refit adds to the old selections, for the series that vary."""

    picks: np.ndarray | None = None  # of the Lasso, among the regressors
    cross: np.ndarray | None = None  # and among the other series' lags
    wanders: np.ndarray | None = None


def check_refit(old: FittedModel, rows: int) -> None:
    params = old.params
    needed = max(params.burn, params.lags.depth) + MIN_ROWS + params.dynamics.k_states + params.k_spikes
    if rows < needed:
        raise ValueError(f"refit=True needs at least {needed} rows, but there are {rows}. Pass more.")


def refit_task(old: FittedModel, panel: Panel, origin: int, options: FitOptions, report: Report) -> FitTask:
    return FitTask(
        panel,
        old.settings,
        options,
        old.excluded,
        old.scaling,
        old.stated_bounds,
        report,
        origin,
        dormancy=old.dormancy,
        earlier=old.params.period_terms,
    )


def keep_terms(task: FitTask, whole: FittedModel, added: Additions) -> Terms:
    """The terms that an earlier fit chose, with what has been `added`, and its estimates as a start."""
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
        plan = frozen_plan(old)
        plan = plan._replace(
            wanders=_either(plan.wanders, added.wanders), picks=_either(plan.picks, added.picks)
        )
        return Terms(with_still(frozen_data(old, task.panel), task), old.design, plan, settings)
    data, columns = frozen_regression(old, task.panel, task.origin)
    columns = replace(
        columns, exog=_either(columns.exog, added.picks), cross=_either(columns.cross, added.cross)
    )
    # A warm start would turn the factors out of their blocks.
    start = previous if old.settings.blocks is None else None
    return Terms(with_still(data, task), old.design, columns, settings, start)


def _either(old: Any, added: np.ndarray | None) -> Any:
    return old if added is None else old | added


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
