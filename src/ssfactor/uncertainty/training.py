"""The training rows, set up again as the regression that the fit solved.

With own memory that is the second stage's: its data are the memory's innovations.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ssfactor.model.sample import FilteredSample
from ssfactor.statespace.factors.collapse import collapse
from ssfactor.statespace.factors.dynamics import Dynamics
from ssfactor.statespace.factors.kalman import smooth_factors
from ssfactor.statespace.parameters import Params, embed, restrict
from ssfactor.terms.factors.ar1 import with_one_lag
from ssfactor.terms.factors.em import EMIterate
from ssfactor.terms.factors.methods import as_params, weighs_robustly
from ssfactor.terms.regression.least_squares import weighted_regression
from ssfactor.terms.regression.selection import plain_columns
from ssfactor.terms.surprises.extreme_values import without_extreme_values
from ssfactor.terms.trend.fit import innovation_data
from ssfactor.terms.trend.memory import MemoryPlan, fit_memory
from ssfactor.uncertainty.faster_series import faster_part
from ssfactor.uncertainty.offsets import Offsets
from ssfactor.uncertainty.selections import chosen_terms, training_panel


class Training:
    """Everything is standardised, and covers the series that vary and the rows after the first lags."""

    def __init__(self, sample: FilteredSample) -> None:
        fit = faster_part(sample.fit)
        settings = fit.settings
        panel = training_panel(sample, "sample_posterior")
        chosen = chosen_terms(fit, panel)
        data = chosen.data
        plan = chosen.plan
        robust = fit.volatility is not None and weighs_robustly(settings, fit.options)
        params = replace(restrict(fit.params, np.flatnonzero(fit.training_scaling.varies)), u2=None)

        self.offsets = None  # the first stage, if the model has own memory
        if isinstance(plan, MemoryPlan):
            own = fit_memory(panel, data, fit.design, plan, settings)
            self.offsets = Offsets(params, plan.picks, own)
            data = innovation_data(own)
            plan = replace(plain_columns(data, []), orders=params.lags.orders)
            data = without_extreme_values(data, plan) if robust else data
            params = replace(params, intercept=0 * params.intercept, coef=params.coef[:, :0], memory=None)

        self.estimate = params
        self.settings = settings
        self.varies = fit.training_scaling.varies
        self.ar1 = settings.idiosyncratic_ar1  # then the series load on the last factors too
        self.shrunk = fit.options.method != "two-step" and settings.penalty is not None  # the coefficients
        self.regression = weighted_regression(data, plan, robust=robust)[0]
        design = np.hstack([data.exog, plan.seasonal])
        if self.ar1:
            self.regression = with_one_lag(self.regression)
            design = design[:, :0]  # an effect on the factors would need the regressors' lags
        design = design[self.regression.burn :]

        # The terms are the constant, and the columns of `coef` that are free in every series.
        is_common: Any = design.any(axis=0)
        if plan.exog is not None and not self.ar1:
            is_common[: fit.design.k_exog] &= plan.exog.all(axis=0)
        self.common_columns = np.flatnonzero(is_common)
        self.terms = np.column_stack([np.ones(len(design)), design[:, is_common]])

        # Their coefficients are `own_effects + [A W] common_effects`.
        loadings = params.columns
        sd = np.sqrt(params.noise)[:, None]
        coef = np.column_stack([params.intercept, params.coef[:, self.common_columns]])
        self.common_effects = np.linalg.lstsq(loadings / sd, coef / sd, rcond=1e-8)[0]
        self.own_effects = coef - loadings @ self.common_effects

        regressors = self.regression.regressors
        weights = self.regression.weights
        split = params.coef.shape[1] - (regressors.own.start - 1)
        shared = np.column_stack([params.intercept, params.coef[:, split:]])
        packed = regressors.pack(shared, params.coef[:, :split], params.lags)
        self.beta = np.hstack([packed, params.state_loadings, params.spikes])  # a row for each series
        self.collapsed = collapse(params.on_states, regressors.residuals(packed), weights)
        self.smoothed = smooth_factors(self.collapsed, params.system)
        # The rows that have any data.
        self.seen = np.ones(len(design), dtype=bool) if weights is None else weights.values.any(axis=1)

    @cached_property
    def directions(self) -> np.ndarray | None:
        """For each series, columns that span the changes which `beta` may make; None if all are free."""
        params = self.estimate
        regressors = self.regression.regressors
        blocks = self.settings.blocks
        if blocks is None and params.lagged_loadings is None:
            return None
        now = regressors.width + np.arange(params.k_factors)
        free = 1 if blocks is None else blocks.free[self.varies]
        spans = np.tile(np.eye(self.beta.shape[1]), (params.k_series, 1, 1))
        spans[:, now, now] = free
        if params.lagged_loadings is not None:  # they are the loadings times minus the own lag
            before = now + len(now)
            spans[:, before, before] = 0
            spans[:, before, now] = -params.lags.own * free
            spans[:, before, regressors.own.start] = -params.loadings
        return spans

    def params(
        self,
        beta: np.ndarray,
        noise: np.ndarray,
        dynamics: Dynamics,
        common: np.ndarray,
        rng: np.random.Generator,
    ) -> Params:
        """A draw for all series. `common` holds the terms' further effects on the factors and spikes."""
        r = dynamics.k_factors
        coefficients, columns = np.hsplit(beta, [self.regression.regressors.width])
        if self.ar1:  # the loadings on the last factors follow from the others
            columns = np.delete(columns, slice(r, 2 * r), axis=1)
        params = as_params(self.regression, EMIterate(coefficients, columns, noise, dynamics))
        on_constant = params.loadings  # what a constant added to the factors does
        if self.ar1 and r:
            params = replace(params, lagged_loadings=-params.lags.own * params.loadings)
            on_constant = params.loadings + params.lagged_loadings
        effect = np.hstack([on_constant, params.spikes]) @ common
        coef = params.coef.copy()
        coef[:, self.common_columns] += effect[:, 1:]
        params = replace(
            params,
            intercept=params.intercept + effect[:, 0],
            coef=coef,
            spread=self.estimate.spread,
            many_missing_lags=self.estimate.many_missing_lags,
        )
        if self.offsets is not None:
            params = self.offsets.draw(params, rng)
        return params if self.varies.all() else embed(params, np.flatnonzero(self.varies), len(self.varies))
