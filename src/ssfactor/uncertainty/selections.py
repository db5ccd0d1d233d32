"""What draws keep of a fit: its training rows and its choices. Only here do they enter the estimator."""

from dataclasses import replace

import numpy as np

from ssfactor._utils.checks import listing
from ssfactor.data.panel import Panel
from ssfactor.model.checksum import checksum
from ssfactor.model.fitted import FittedModel
from ssfactor.model.sample import FilteredSample
from ssfactor.statespace.parameters import restrict
from ssfactor.terms.bridge.fit import add_slower_series
from ssfactor.terms.factors.fit import estimate_parameters
from ssfactor.terms.regression.fit import training_data, with_still
from ssfactor.terms.regression.least_squares import ChosenColumns
from ssfactor.terms.surprises.extreme_values import without_extreme_values
from ssfactor.terms.surprises.rests import without_rests
from ssfactor.terms.task import Choices, FitTask
from ssfactor.terms.trend.memory import MemoryPlan, horizon
from ssfactor.uncertainty.faster_series import faster_part

_ROUNDING = 1e-8  # of a series' size: far above the arithmetic's error, and below any real revision
_REFIT = "Estimate again first, with apply(data, refit=True), or call it on the results of fit()."


def training_panel(sample: FilteredSample, caller: str) -> Panel:
    """The rows that the estimates were made from, less effects and dormant zeros.

    A fit keeps no copy of them, only a checksum by which to know them among the rows that results hold.
    """
    held = sample.panel
    fit = sample.fit
    n = len(fit.index)
    needs = f"{caller}() needs the training rows, but"
    if sample.start.state.rows or sample.hidden or not held.index[:n].equals(fit.index):
        raise ValueError(
            f"{needs} these results hold {sample.index[0]} to {sample.index[-1]}. "
            "Call it on the results of fit(), and then extend() what it returns."
        )
    if fit.checksum is None or fit.origin:
        raise ValueError(f"{needs} this model, from an earlier release, cannot identify them. {_REFIT}")
    given = replace(held.until(n), index=fit.index)
    panel = given
    for term in fit.terms:
        panel = term.remainder(given, panel, fit.excluded)
    if fit.settings.volatility:
        panel = without_rests(given, panel, fit.excluded, fit.settings)
    scaling = fit.training_scaling
    difference = checksum(panel, fit.excluded, scaling, fit.design.scaling) - fit.checksum
    changed = scaling.varies & (np.abs(difference) > _ROUNDING * n**0.5)
    if changed.any():
        names = listing(fit.labels.series[changed])
        raise ValueError(f"{needs} these results hold other values of {names} or their regressors. {_REFIT}")
    return panel


def chosen_terms(fit: FittedModel, panel: Panel) -> Choices:
    """The terms that a fit without slower series chose, and `panel` as their estimation sees it."""
    params = restrict(fit.params, np.flatnonzero(fit.training_scaling.varies))
    settings = fit.settings
    calendar = panel.labels.calendar
    data = training_data(panel, fit.excluded, fit.training_scaling, fit.design, settings)
    picks = params.coef[:, : fit.design.k_exog] != 0 if fit.pipeline.regression == "lasso" else None
    plan: ChosenColumns | MemoryPlan
    if params.memory is None:
        cross = np.hstack([np.empty((params.k_series, 0)), *params.lags.cross]) != 0
        orders = params.lags.orders[: 0 if settings.idiosyncratic_ar1 else None]  # that lag comes later
        plan = ChosenColumns(fit.design.seasonal(calendar, panel.index, 0), orders, picks, cross)
        if settings.volatility:
            data = without_extreme_values(data, plan)
    else:
        plan = MemoryPlan(params.wanders, horizon(calendar), picks)
    spelt_out = replace(
        settings,
        k_factors=params.k_factors,
        k_spikes=params.k_spikes,
        factor_order=max(params.dynamics.order, 1),
        own_lags=tuple(params.lags.orders),
        volatility=fit.volatility is not None,
    )
    return Choices(data, fit.design, plan, spelt_out)


def estimate_again(fit: FittedModel, panel: Panel) -> FittedModel:
    """The same terms, with their parameters estimated from `panel`."""
    stepwise = fit.accounts.moving > 0 if fit.accounts else None
    task = FitTask(
        panel,
        panel,
        fit.settings,
        fit.options,
        fit.excluded,
        fit.training_scaling,
        fit.stated_bounds,
        lambda _: None,
        stepwise=stepwise,
    )
    terms = chosen_terms(faster_part(fit), panel)
    faster = estimate_parameters(task, terms._replace(data=with_still(terms.data, task)))
    return add_slower_series(task, faster, fit.params.period_terms).fit
