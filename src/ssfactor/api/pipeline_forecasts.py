"""The paper's forecasts: the regression, plus the loadings times a VAR's forecast of the factors."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ssfactor._utils.arrays import count_seen, seen_mean, zero_filled
from ssfactor._utils.checks import check_integer, check_memory, check_steps, listing
from ssfactor._utils.var import lagged
from ssfactor.api.pipeline_results import PipelineResults
from ssfactor.data import matching
from ssfactor.data.panel import Panel
from ssfactor.forecasting.marginals import Marginals
from ssfactor.forecasting.prediction import Prediction
from ssfactor.paper.estimator import Estimates
from ssfactor.paper.linalg import row_scores
from ssfactor.paper.regression import residuals
from ssfactor.statespace.factors.dynamics import Dynamics, least_squares_var
from ssfactor.statespace.factors.mlemodel import FactorStateSpace, pack
from ssfactor.terms.factors.system import for_statsmodels
from ssfactor.terms.factors.var import MOST_VAR_ORDER
from ssfactor.terms.regression.regressor_var import ExogModel, fit_exog_model


class FittedPipeline(PipelineResults):
    """What `fit_pipeline` returns: the paper's estimates, which also forecast and take new rows."""

    def __init__(self, estimates: Estimates, panel: Panel, factor_order: int) -> None:
        labels = panel.labels
        super().__init__(estimates, labels, labels.series, labels.regressors, panel.index)
        self._training = estimates
        self._training_z = panel.z
        self._panel = panel
        self._order = factor_order
        self._past_z = panel.z
        self._start: tuple[np.ndarray, ...] = ()  # the first state's mean and covariance, after `extend`

    @cached_property
    def _dynamics(self) -> Dynamics:
        return least_squares_var(self._training.factors, self._order)

    @cached_property
    def _exog_model(self) -> ExogModel:
        z = self._training_z
        return fit_exog_model(z, z[:, :0], np.ones(len(z), dtype=bool))

    @cached_property
    def _one_step_variance(self) -> np.ndarray:
        """Measured, as the factors' shocks hold some of the noise, and so are correlated with the rest."""
        fit = self._training
        foreseen = lagged(fit.factors, self._order) @ self._dynamics.transition.T @ fit.loadings.T
        errors = fit.resid[self._order :] - foreseen
        n = count_seen(errors)
        fitted = 1 + np.count_nonzero(fit.coef, axis=1) + self._dynamics.k_states
        # Akaike's final prediction error allows for the coefficients fitted.
        return seen_mean(errors**2) * (n + fitted) / np.where(n > fitted, n - fitted, np.nan)

    @property
    def statespace(self) -> Any:
        """statsmodels' results for a `FactorStateSpace` that observes `factors`; None if there are none.

        As in the paper, it takes them as exact, and its parameters are the least-squares VAR.
        """
        return self._model().smooth(pack(self._dynamics)) if self.k_factors else None

    def _model(self) -> FactorStateSpace:
        empty = np.isnan(self._estimates.resid).all(axis=1, keepdims=True)
        factors: Any = np.where(empty, np.nan, self._estimates.factors)
        if self._labels.pandas:
            factors = pd.DataFrame(factors, for_statsmodels(self._index.copy(deep=True)), self._factors)
        model = FactorStateSpace(factors, factor_order=self._order, start_params=pack(self._dynamics))
        if self._start:
            model.ssm.initialize_known(*self._start)
        return model

    def _filtered(self) -> Any:
        return self._model().filter(pack(self._dynamics), cov_type="none")

    def get_forecast(self, steps: int = 1, exog: Any = None) -> Prediction:
        """The paper's forecast, ``c + B z + A1 x``, with x forecast by `statespace`. Intervals are Gaussian.

        Parameters
        ----------
        steps : int
        exog : DataFrame or array, optional
            The regressors in those periods. Without it a VAR forecasts them, and the intervals widen.
        """
        fit = self._training
        check_steps(check_integer("steps", steps, 1), f"steps={steps}")
        check_memory(8 * steps * len(fit.coef), f"A forecast of {steps:,} steps", "Ask for fewer steps.")
        dates = matching.future_dates(self._panel, steps, exog)
        variance = np.tile(self._one_step_variance, (steps, 1))
        if exog is None and fit.coef.size:
            z = self._exog_model.forecast(self._past_z, np.empty((len(self._past_z) + steps, 0)))
            variance += np.cumsum(
                [((fit.coef @ x) ** 2).sum(axis=1) for x in self._exog_model.impulses(steps)], 0
            )
        else:
            z = matching.match_exog(self._labels, exog, dates, self._panel)[:steps]
            self._check_complete(z)
        mean = fit.intercept + z @ fit.coef.T
        if r := self.k_factors:
            ahead = self._filtered().get_forecast(steps)
            mean += np.reshape(np.asarray(ahead.predicted_mean), (steps, r)) @ fit.loadings.T
            beyond_one_step = (
                np.reshape(np.asarray(ahead.var_pred_mean), (steps, r, r)) - self._dynamics.shock_cov
            )
            variance += [np.vecdot(fit.loadings @ cov, fit.loadings).clip(0) for cov in beyond_one_step]
        return Prediction(self._labels, dates, Marginals(mean, np.sqrt(variance)), self._panel)

    def forecast(self, steps: int = 1, exog: Any = None) -> Any:
        """The point forecasts of `get_forecast`."""
        return self.get_forecast(steps, exog).predicted_mean

    def extend(self, endog: Any, exog: Any = None) -> Self:
        """Filter later rows with the same estimates. `resid`, `factors` and `statespace` cover them alone.

        Parameters
        ----------
        endog, exog : DataFrame, Series or array
            As in `FactorResults.extend`, but `exog` must be complete.
        """
        fit = self._training
        panel = matching.continue_panel(self._panel, *matching.match_endog(self._labels, endog), exog)
        self._check_complete(panel.z[~np.isnan(panel.y).all(axis=1)])
        z = pd.DataFrame(np.vstack([self._past_z, panel.z])).ffill().to_numpy()  # over skipped periods
        resid = residuals(panel.y, panel.z, fit.intercept, fit.coef)
        factors = self._filled(resid) @ fit.u2 @ np.linalg.pinv(fit.u2.T @ fit.loadings, rcond=1e-8).T
        later = copy.copy(self)
        later._estimates = replace(fit, resid=resid, factors=factors)
        later._panel = panel
        later._index = panel.index
        later._past_z = z[-MOST_VAR_ORDER:]
        if self.k_factors:
            before = self._filtered().filter_results
            later._start = before.predicted_state[:, -1], before.predicted_state_cov[:, :, -1]
        return later

    def _filled(self, resid: np.ndarray) -> np.ndarray:
        """With each gap predicted from the rest of its row, along the loadings and the spikes."""
        seen = ~np.isnan(resid)
        if seen.all():
            return resid
        fit = self._training
        past = zero_filled(fit.resid)
        scores = np.linalg.qr(past @ np.hstack([fit.loadings, fit.spikes])).Q
        columns = past.T @ scores / np.sqrt(len(past))
        sd = np.sqrt(np.maximum((past**2).mean(axis=0) - (columns**2).sum(axis=1), 1e-6 * past.var()))
        found = row_scores(zero_filled(resid) / sd, seen, columns / sd[:, None], np.eye(scores.shape[1]))
        return np.where(seen, resid, found @ columns.T)

    def _check_complete(self, z: np.ndarray) -> None:
        if len(gappy := self._regressors[np.isnan(z).any(axis=0)]):
            raise ValueError(
                f"exog has a missing value (NaN) in {listing(gappy)}. Fill it, or use FactorModel."
            )
