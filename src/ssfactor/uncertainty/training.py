"""The training rows, set up again as the regression that the fit solved.

With own memory that is the second stage's: its data are the memory's innovations.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ssfactor._utils.arrays import zero_filled
from ssfactor.model.sample import FilteredSample
from ssfactor.statespace.factors.collapse import Collapsed, collapse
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

        self.fit = sample.fit
        self.whole = params  # with any own memory, which `estimate` lacks
        self.k_exog = fit.design.k_exog
        self.picks = plan.picks if isinstance(plan, MemoryPlan) else plan.exog  # the Lasso's
        self._exog = data.exog
        self.memory_fit = None  # the first stage, if the model has own memory
        if isinstance(plan, MemoryPlan):
            own = fit_memory(panel, data, fit.design, plan, settings)
            self.memory_fit = own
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
        self._design = design = np.hstack([data.exog, plan.seasonal])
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

        weights = self.regression.weights
        self.weights = np.ones(self.regression.regressors.y.shape) if weights is None else weights.values
        self.seen = self.weights.any(axis=1)  # the rows that have any data
        self.beta = np.hstack([self._packed(params), params.state_loadings, params.spikes])
        self.resid = self.residuals(params)
        self.collapsed = self.collapse(params, self.resid)
        self.smoothed = smooth_factors(self.collapsed, params.system)

    def _packed(self, params: Params) -> np.ndarray:
        """The coefficients in the regression's order, with a row for each series."""
        regressors = self.regression.regressors
        split = params.coef.shape[1] - (regressors.own.start - 1)
        shared = np.column_stack([params.intercept, params.coef[:, split:]])
        return regressors.pack(shared, params.coef[:, :split], params.lags)

    def residuals(self, params: Params) -> np.ndarray:
        """What parameters like `estimate` leave to the factors and the noise. They mean nothing in a gap."""
        return self.regression.regressors.residuals(self._packed(params))

    def collapse(self, params: Params, resid: np.ndarray) -> Collapsed:
        return collapse(params.on_states, resid, self.regression.weights)

    def term_effects(self, params: Params) -> tuple[np.ndarray, np.ndarray]:
        """The terms' coefficients as `own + [A W] common`, with the estimates' A and W."""
        columns = self.estimate.columns
        sd = np.sqrt(self.estimate.noise)[:, None]
        coef = np.column_stack([params.intercept, params.coef[:, self.common_columns]])
        common = np.linalg.lstsq(columns / sd, coef / sd, rcond=1e-8)[0]
        return coef - columns @ common, common

    def columns(self, i: int) -> np.ndarray:
        """rows x terms: how far a unit more of each coefficient lowers the residuals of series i.

        The terms are all the regressors, picked or not; the seasonal terms, or else the drift of own memory;
        the constant; and the own lags.
        """
        regressors = self.regression.regressors
        rows = len(self._exog)
        if self.memory_fit is None:
            fixed = np.column_stack([self._design, np.ones(rows)])
        else:
            time = np.arange(rows) * self.whole.wanders[i]
            block = np.vstack([self._exog.T, time, np.ones(rows), self.memory_fit.y[:, i]])
            fixed = zero_filled(self.whole.own_past.only(slice(i, i + 1)).whitened(block[None]))[0, :-1].T
        lagged = [regressors.lag(order)[:, i] for order in regressors.orders]
        return np.column_stack([fixed[self.regression.burn :], *lagged])

    def stable(self, change: np.ndarray) -> np.ndarray:
        """`beta` after a change, which is reversed and then shortened where the lags would explode."""
        beta = self.beta + change
        for length in (-1, 0.5, -0.5, 0.25, -0.25, 0):
            explosive = self.regression.regressors.explodes(beta)
            if not explosive.any():
                break
            beta[explosive] = self.beta[explosive] + length * change[explosive]
        return beta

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

    def params(self, beta: np.ndarray, noise: np.ndarray, dynamics: Dynamics, common: np.ndarray) -> Params:
        """Like `estimate`. `common` holds the terms' further effects on the factors and spikes."""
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
        return replace(
            params,
            intercept=params.intercept + effect[:, 0],
            coef=coef,
            spread=self.estimate.spread,
            many_missing_lags=self.estimate.many_missing_lags,
        )

    def embedded(self, params: Params) -> Params:
        """With the series that did not vary."""
        return params if self.varies.all() else embed(params, np.flatnonzero(self.varies), len(self.varies))
