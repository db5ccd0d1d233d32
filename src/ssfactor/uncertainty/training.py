"""The training rows, set up again as the regression that the fit solved.

With own memory that is the second stage's: its data are the memory's innovations.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ssfactor.data.panel import Panel
from ssfactor.estimation.em import EMIterate
from ssfactor.estimation.methods import as_params
from ssfactor.estimation.regression import ChosenColumns, Regression, TrainingData
from ssfactor.estimation.selection import plain_columns, without_wild_values
from ssfactor.fitted.fitting import frozen_plan, frozen_regression, training_data
from ssfactor.fitted.model import FittedModel
from ssfactor.fitted.own_memory import fit_own_memory, innovation_data
from ssfactor.fitted.sample import FilteredSample
from ssfactor.statespace.collapse import Collapsed, collapse
from ssfactor.statespace.embedding import embed, restrict
from ssfactor.statespace.kalman import SmoothedFactors, smooth_factors
from ssfactor.statespace.parameters import Dynamics, Params
from ssfactor.uncertainty.offsets import Offsets
from ssfactor.uncertainty.provenance import training_panel


class TermEffects(NamedTuple):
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

    @classmethod
    def of(cls, sample: FilteredSample) -> "Training":
        fit, panel = sample.fit, training_panel(sample, "sample_posterior")
        estimate = replace(restrict(fit.params, np.flatnonzero(fit.scaling.varies)), u2=None)
        paper, offsets = fit.options.method == "two-step", None
        robust = fit.volatility is not None and not paper
        if estimate.memory is None:
            data, columns = frozen_regression(fit, panel, fit.origin)
        else:
            data, columns, offsets = _second_stage(fit, panel, estimate)
            data = without_wild_values(data, columns) if robust else data
            estimate = replace(
                estimate, intercept=0 * estimate.intercept, coef=estimate.coef[:, :0], memory=None
            )
        free = np.ones(estimate.coef.shape, dtype=bool)
        if columns.exog is not None:
            free[:, : fit.design.k_exog] = columns.exog
        regression = Regression.of(data, columns)
        regression = regression.settled(regression.solve(), robust=robust)[0]

        design = np.hstack([data.exog, columns.seasonal])[regression.burn :]
        everywhere = np.flatnonzero(free.all(axis=0) & design.any(axis=0))
        terms = np.column_stack([np.ones(len(design)), design[:, everywhere]])
        shrunk = not paper and fit.settings.penalty is not None
        return cls(regression, estimate, fit.scaling.varies, everywhere, terms, shrunk, offsets)

    @cached_property
    def beta(self) -> np.ndarray:
        """p x (K + r + s): each series' coefficients, loadings and spikes."""
        regressors, params = self.regression.regressors, self.estimate
        split = params.coef.shape[1] - (regressors.own.start - 1)
        shared = np.column_stack([params.intercept, params.coef[:, split:]])
        packed = regressors.pack(shared, params.coef[:, :split], params.lags)
        return np.hstack([packed, params.loadings, params.spikes])

    def params(
        self,
        beta: np.ndarray,
        noise: np.ndarray,
        dynamics: Dynamics,
        common: np.ndarray,
        rng: np.random.Generator,
    ) -> Params:
        """A draw for all series. `common` holds the terms' further effects on the factors and spikes."""
        point = EMIterate(beta, common[:, :0], noise, dynamics)
        params, effect = as_params(self.regression, point), point.columns @ common
        coef = params.coef.copy()
        coef[:, self.everywhere] += effect[:, 1:]
        params = replace(
            params, intercept=params.intercept + effect[:, 0], coef=coef, spread=self.estimate.spread
        )
        if self.offsets is not None:
            params = self.offsets.draw(params, rng)
        return params if self.varies.all() else embed(params, np.flatnonzero(self.varies), len(self.varies))

    @cached_property
    def collapsed(self) -> Collapsed:
        regressors = self.regression.regressors
        resid = regressors.residuals(self.beta[:, : regressors.width])
        return collapse(self.estimate, resid, self.regression.weights)

    @cached_property
    def smoothed(self) -> SmoothedFactors:
        return smooth_factors(self.collapsed, self.estimate.dynamics)

    @cached_property
    def seen(self) -> np.ndarray:
        """The rows that have any data."""
        weights = self.regression.weights
        return np.ones(len(self.terms), dtype=bool) if weights is None else weights.values.sum(axis=1) > 0

    @cached_property
    def term_effects(self) -> TermEffects:
        """The terms' coefficients as `own + [A W] common`."""
        params = self.estimate
        columns, sd = np.hstack([params.loadings, params.spikes]), np.sqrt(params.noise)[:, None]
        coef = np.column_stack([params.intercept, params.coef[:, self.everywhere]])
        common = np.linalg.lstsq(columns / sd, coef / sd, rcond=1e-8)[0]
        return TermEffects(coef - columns @ common, common)


def _second_stage(
    fit: FittedModel, panel: Panel, estimate: Params
) -> tuple[TrainingData, ChosenColumns, Offsets]:
    data, plan = training_data(panel, fit.excluded, fit.scaling, fit.design), frozen_plan(fit)
    own = fit_own_memory(panel, fit.origin, data, fit.design, plan, fit.settings)[0]
    picks = np.ones(own.coef.shape, dtype=bool) if plan.picks is None else plan.picks
    rest = innovation_data(own)
    columns = replace(plain_columns(rest, []), orders=estimate.lags.orders)
    return rest, columns, Offsets(estimate, picks, own.covariance, own.innovations)
