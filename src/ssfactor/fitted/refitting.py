"""Estimate a model again, with the choices that it has made."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ssfactor._utils.progress import Report
from ssfactor._utils.threads import threads_for
from ssfactor.data.panel import MIN_ROWS, Panel
from ssfactor.estimation.memory import MemoryPlan
from ssfactor.estimation.methods import estimate
from ssfactor.estimation.regression import ChosenColumns, TrainingData
from ssfactor.estimation.selection import without_wild_values
from ssfactor.estimation.settings import FitOptions, check_method
from ssfactor.fitted.fitting import Draft, new_draft, training_data, with_slower
from ssfactor.fitted.mixed import faster_part
from ssfactor.fitted.model import FittedModel
from ssfactor.fitted.own_memory import estimate_with_memory, horizon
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


def refit_panel(
    panel: Panel,
    origin: int,
    whole: FittedModel,
    options: FitOptions,
    report: Report,
    added: Additions | None = None,
) -> Draft:
    """Estimate again from the old parameters, with the old scaling and selections."""
    check_refit(whole, len(panel.y))
    check_method(whole.settings, options)
    old, added = faster_part(whole), added or Additions()
    previous = restrict(old.params, np.flatnonzero(old.scaling.varies))
    frozen = replace(
        old.settings,
        k_factors=previous.k_factors,
        k_spikes=previous.k_spikes,
        factor_order=max(previous.dynamics.order, 1),
        own_lags=tuple(previous.lags.orders),
        volatility=old.volatility is not None,
    )
    with threads_for(panel.y.size):
        design, own = old.design, None
        if previous.memory is None:
            data, columns = frozen_regression(old, panel, origin)
            columns = replace(
                columns, exog=_either(columns.exog, added.picks), cross=_either(columns.cross, added.cross)
            )
            # A warm start would turn the factors out of their blocks.
            warm = previous if old.settings.blocks is None else None
            estimation = estimate(data, columns, frozen, options, report, warm)
        else:
            data, plan = frozen_data(old, panel), frozen_plan(old)
            plan = plan._replace(
                wanders=_either(plan.wanders, added.wanders), picks=_either(plan.picks, added.picks)
            )
            estimation, design, own = estimate_with_memory(
                panel, origin, data, design, plan, frozen, options, report
            )
        draft = new_draft(
            panel,
            origin,
            old.excluded,
            old.scaling,
            design,
            data,
            old.periods,
            old.settings,
            options,
            estimation,
            own,
        )
    fit = replace(
        draft.fit,
        bounds=old.bounds,
        level_bounds=old.level_bounds,
        stated_bounds=old.stated_bounds,
        chosen_on=old.chosen_on or len(old.index),
    )
    return with_slower(draft._replace(fit=fit), panel, whole.scaling)


def _either(old: Any, added: np.ndarray | None) -> Any:
    return old if added is None else old | added


def frozen_plan(fit: FittedModel) -> MemoryPlan:
    """The choices of a fit with own memory, for the series that vary."""
    params = restrict(fit.params, np.flatnonzero(fit.scaling.varies))
    assert params.memory is not None
    wanders, settings = np.abs(params.memory.gains).sum(axis=1) > 0, fit.settings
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
    params, data = restrict(fit.params, np.flatnonzero(fit.scaling.varies)), frozen_data(fit, panel)
    cross = np.hstack([np.empty((params.k_series, 0)), *params.lags.cross]) != 0
    seasonal = fit.design.seasonal(panel.labels.calendar, panel.index, origin)
    orders = params.lags.orders[: 0 if fit.settings.idiosyncratic_ar1 else None]  # that lag comes later
    columns = ChosenColumns(seasonal, fit.periods, orders, _picks(fit, params), cross)
    return without_wild_values(data, columns) if fit.settings.volatility else data, columns
