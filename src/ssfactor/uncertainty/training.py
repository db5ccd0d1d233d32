"""The training rows, set up again as the regression that the fit solved.

With own memory that is the second stage's: its data are the memory's innovations.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ssfactor.model.sample import FilteredSample
from ssfactor.statespace.factors.collapse import Collapsed, collapse
from ssfactor.statespace.factors.dynamics import Dynamics
from ssfactor.statespace.factors.kalman import SmoothedFactors, smooth_factors
from ssfactor.statespace.parameters import Params, embed, restrict
from ssfactor.terms.factors.ar1 import with_one_lag
from ssfactor.terms.factors.em import EMIterate
from ssfactor.terms.factors.methods import as_params, weighs_robustly
from ssfactor.terms.regression.least_squares import (
    Regression,
    weighted_regression,
)
from ssfactor.terms.regression.selection import plain_columns
from ssfactor.terms.surprises.extreme_values import without_extreme_values
from ssfactor.terms.trend.fit import fit_own_memory, innovation_data
from ssfactor.terms.trend.memory import MemoryPlan
from ssfactor.uncertainty.faster_series import faster_part
from ssfactor.uncertainty.offsets import Offsets
from ssfactor.uncertainty.selections import chosen_terms, training_panel


class TermEffects(NamedTuple):
    """Coefficients, split into each series' own and those through the factors and spikes."""

    own: np.ndarray  # p x terms
    common: np.ndarray  # (r + s) x terms


@dataclass(frozen=True, eq=False)
class Training:
    """Everything is standardised, and covers the series that vary and the rows after the first lags."""

    regression: Regression
    estimate: Params
    varies: np.ndarray  # for all series
    everywhere: np.ndarray  # the columns of `coef` that are free in every series
    terms: np.ndarray  # n x (1 + those columns): the constant, and their values
    shrunk: bool  # whether the fit shrank the regressors' coefficients
    offsets: Offsets | None  # the first stage, if the model has own memory
    ar1: bool  # whether the errors are AR(1), so that the series load on the last factors too
    blocks: np.ndarray | None  # p x r: the loadings that are not zero
    in_var: np.ndarray | None  # r x rd: and the coefficients of the VAR

    @classmethod
    def of(cls, sample: FilteredSample) -> "Training":
        fit = faster_part(sample.fit)
        panel = training_panel(sample, "sample_posterior")
        estimate = replace(restrict(fit.params, np.flatnonzero(fit.scaling.varies)), u2=None)
        paper = fit.options.method == "two-step"
        offsets = None
        robust = fit.volatility is not None and weighs_robustly(fit.settings, fit.options)
        chosen = chosen_terms(fit, panel)
        data = chosen.data
        columns = chosen.plan
        if isinstance(columns, MemoryPlan):
            own = fit_own_memory(panel, data, fit.design, columns, fit.settings)[0]
            picks = np.ones(own.coef.shape, dtype=bool) if columns.picks is None else columns.picks
            offsets = Offsets(estimate, picks, own.covariance, own.innovations)
            data = innovation_data(own)
            columns = replace(plain_columns(data, []), orders=estimate.lags.orders)
            data = without_extreme_values(data, columns) if robust else data
            estimate = replace(
                estimate, intercept=0 * estimate.intercept, coef=estimate.coef[:, :0], memory=None
            )
        free = np.ones(estimate.coef.shape, dtype=bool)
        if columns.exog is not None:
            free[:, : fit.design.k_exog] = columns.exog
        regression = weighted_regression(data, columns, robust=robust)[0]
        if ar1 := fit.settings.idiosyncratic_ar1:
            # An effect on the factors would need the regressors' lags, unless it is constant.
            regression = with_one_lag(regression)
            free = free & False

        design = np.hstack([data.exog, columns.seasonal])[regression.burn :]
        everywhere = np.flatnonzero(free.all(axis=0) & design.any(axis=0))
        terms = np.column_stack([np.ones(len(design)), design[:, everywhere]])
        shrunk = not paper and fit.settings.penalty is not None
        blocks = None if fit.settings.blocks is None else fit.settings.blocks.free[fit.scaling.varies]
        return cls(
            regression,
            estimate,
            fit.scaling.varies,
            everywhere,
            terms,
            shrunk,
            offsets,
            ar1,
            blocks,
            fit.settings.in_var,
        )

    @cached_property
    def beta(self) -> np.ndarray:
        """Each series' coefficients, loadings, any loadings on the last factors, and spikes."""
        regressors = self.regression.regressors
        params = self.estimate
        split = params.coef.shape[1] - (regressors.own.start - 1)
        shared = np.column_stack([params.intercept, params.coef[:, split:]])
        packed = regressors.pack(shared, params.coef[:, :split], params.lags)
        return np.hstack([packed, params.state_loadings, params.spikes])

    @cached_property
    def directions(self) -> np.ndarray | None:
        """For each series, columns that span the changes which `beta` may make; None if all are free."""
        params = self.estimate
        regressors = self.regression.regressors
        if self.blocks is None and params.lagged_loadings is None:
            return None
        now = regressors.width + np.arange(params.k_factors)
        lag = regressors.own.start
        free = 1 if self.blocks is None else self.blocks
        spans = np.tile(np.eye(self.beta.shape[1]), (params.k_series, 1, 1))
        spans[:, now, now] = free
        if params.lagged_loadings is not None:
            before = now + len(now)
            spans[:, before, before] = 0
            spans[:, before, now] = -params.lags.own * free
            spans[:, before, lag] = -params.loadings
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
        width = self.regression.regressors.width
        if self.ar1:
            beta = np.delete(beta, slice(width + r, width + 2 * r), axis=1)
        point = EMIterate(beta, common[:, :0], noise, dynamics)
        params = as_params(self.regression, point)
        effect = (
            np.hstack([params.loadings * (1 - params.lags.own if self.ar1 else 1), params.spikes]) @ common
        )
        if self.ar1 and r:
            params = replace(params, lagged_loadings=-params.lags.own * params.loadings)
        coef = params.coef.copy()
        coef[:, self.everywhere] += effect[:, 1:]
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

    @cached_property
    def collapsed(self) -> Collapsed:
        regressors = self.regression.regressors
        resid = regressors.residuals(self.beta[:, : regressors.width])
        return collapse(self.estimate.on_states, resid, self.regression.weights)

    @cached_property
    def smoothed(self) -> SmoothedFactors:
        return smooth_factors(self.collapsed, self.estimate.system)

    @cached_property
    def seen(self) -> np.ndarray:
        """The rows that have any data."""
        weights = self.regression.weights
        return np.ones(len(self.terms), dtype=bool) if weights is None else weights.values.sum(axis=1) > 0

    @cached_property
    def term_effects(self) -> TermEffects:
        """The terms' coefficients as `own + [A W] common`."""
        params = self.estimate
        columns = np.hstack([params.loadings, params.spikes])
        sd = np.sqrt(params.noise)[:, None]
        coef = np.column_stack([params.intercept, params.coef[:, self.everywhere]])
        common = np.linalg.lstsq(columns / sd, coef / sd, rcond=1e-8)[0]
        return TermEffects(coef - columns @ common, common)
