"""The fitted parameters, labelled and in the units of the data."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._checks import check_integer, check_memory, listing
from ssfactor._fit import Fit
from ssfactor.data.panel import factor_names
from ssfactor.paper import PipelineResults
from ssfactor.statespace.lags import Lags


class Parameters:
    """The part of `FactorResults` that does not depend on which rows were filtered."""

    _fit: Fit

    def _by_series(self, standardised: np.ndarray, columns: Any) -> Any:
        fit = self._fit
        return fit.labels.table(standardised * fit.scaling.slope[:, None], fit.labels.series, columns)

    @property
    def method(self) -> str:
        """The method of estimation."""
        return self._fit.stopping.method

    @property
    def converged(self) -> bool:
        """Whether the iterations met their tolerance."""
        return self._fit.outcome.converged

    @property
    def stop_reason(self) -> str:
        """Why the iterations stopped."""
        return self._fit.outcome.reason

    @property
    def objective_history(self) -> np.ndarray:
        """EM's penalised log-likelihood at the start and after each iteration. It never falls.

        For "mle", the log-likelihood of the factors' system before and after; for "two-step", empty.
        """
        return self._fit.outcome.history.copy()

    @property
    def k_factors(self) -> int:
        """The number of dynamic factors, r."""
        return self._fit.params.k_factors

    @property
    def k_spikes(self) -> int:
        """The number of strong directions in the noise, s."""
        return self._fit.params.k_spikes

    @property
    def factor_order(self) -> int:
        """The order of the factors' VAR, d; zero if there are no factors."""
        return self._fit.params.dynamics.order

    @property
    def coef(self) -> Any:
        """B: a row for each series, and a column for each regressor and then for each lag, "L1.NAME"."""
        fit = self._fit
        return self._by_series(_on_exog(fit, fit.params.coef), fit.design.exog_names(fit.labels.regressors))

    @property
    def seasonal_coef(self) -> Any:
        """The coefficients on the seasonal cosines and sines, such as "year.cos1"."""
        design = self._fit.design
        return self._by_series(self._fit.params.coef[:, design.k_exog :], design.seasonal_names())

    @property
    def own_lag_coef(self) -> Any:
        """Each series' coefficients on its own past: a column for each lag from 1 to the longest."""
        lags, labels = self._fit.params.lags, self._fit.labels
        longest = int(lags.orders.max(initial=0))
        return labels.table(
            lags.by_lag[:, :longest], labels.series, pd.RangeIndex(1, longest + 1, name="lag")
        )

    @property
    def cross_lag_coef(self) -> Any:
        """The coefficients on the lags that the Lasso could pick from, with (lag, series) as columns."""
        fit = self._fit
        cross, series = fit.params.lags.cross * fit.scaling.inverse, fit.labels.series.to_flat_index()
        columns = pd.MultiIndex.from_product([range(1, len(cross) + 1), series], names=["lag", "series"])
        return self._by_series(np.hstack([np.empty((len(series), 0)), *cross]), columns)

    @property
    def intercept(self) -> Any:
        """The constants, c."""
        params = self._fit.params
        return self._fit.labels.vector(_constant(self._fit, params.intercept, params.coef, params.lags))

    @property
    def loadings(self) -> Any:
        """A, p x r: each series' response to one standard deviation of each factor.

        The factors are uncorrelated, with unit variance. For the standardised series, the columns are
        orthogonal, come in order of decreasing length, and have their largest entry positive.
        """
        return self._by_series(self._fit.params.loadings, factor_names(self.k_factors))

    @property
    def spikes(self) -> Any:
        """W, p x s. The noise has covariance ``W W' + diag(D)``."""
        return self._by_series(self._fit.params.spikes, [f"spike{i + 1}" for i in range(self.k_spikes)])

    @property
    def noise_variance(self) -> Any:
        """D: the variance of the noise that each series has to itself."""
        return self._fit.labels.vector(self._fit.params.noise * self._fit.scaling.scale**2)

    @property
    def factor_coef(self) -> Any:
        """The VAR's matrices side by side, r x rd, with columns such as "L1.factor2"."""
        names = factor_names(self.k_factors)
        columns = [f"L{lag + 1}.{name}" for lag in range(self.factor_order) for name in names]
        return self._fit.labels.table(self._fit.params.dynamics.transition, names, columns)

    @property
    def factor_shock_cov(self) -> Any:
        """Q, the covariance of the VAR's shocks."""
        names = factor_names(self.k_factors)
        return self._fit.labels.table(self._fit.params.dynamics.shock_cov, names, names)

    @property
    def pipeline(self) -> PipelineResults:
        """The starting estimates, for the series that vary.

        They were made on standardised residuals, and are given in the units of the data. So their
        directions are orthonormal only with ``standardize=False``.
        """
        fit, found = self._fit, self._fit.pipeline
        live = fit.scaling.varies
        scale = fit.scaling.scale[live, None]
        # A scale that all series share goes to the factors, which keeps the directions' length.
        size = 1.0 if fit.settings.standardize else float(scale[0, 0])
        coef, intercept = _on_exog(fit, found.coef) * scale, np.zeros(len(live))
        intercept[live] = found.intercept
        levels = _constant(fit, intercept, np.zeros((len(live), fit.design.k_exog)), fit.params.lags)[live]
        centres = np.tile(fit.design.scaling.centre, fit.design.exog_lags + 1)
        found = replace(
            found,
            intercept=levels - coef @ centres,
            coef=coef,
            resid=found.resid * scale.T,
            loadings=found.loadings * scale / size,
            spikes=found.spikes * scale / size,
            u2=found.u2 / scale * size,
            factors=found.factors * size,
        )
        if not fit.labels.pandas:
            return PipelineResults(found)
        index = fit.index[len(fit.index) - len(found.resid) :]
        return PipelineResults(
            found, fit.labels.series[live], fit.design.exog_names(fit.labels.regressors), index
        )

    def plot_coef(self, *, ax: Any = None) -> Any:
        """Draw a heat map of B, in standard deviations of each series and regressor. Returns the axes."""
        from ssfactor.plots.estimates import heat_map

        fit = self._fit
        if fit.design.k_exog == 0:
            raise ValueError("This model has no regressors, so there is no B to draw. Fit it with exog.")
        names, coef = fit.design.exog_names(fit.labels.regressors), fit.params.coef[:, : fit.design.k_exog]
        return heat_map(coef, fit.labels.series, names, "Regression coefficients", "Standardised effect", ax)

    def plot_loadings(self, *, ax: Any = None) -> Any:
        """Draw a heat map of the loadings, in standard deviations of each series. Returns the axes."""
        from ssfactor.plots.estimates import heat_map

        if self.k_factors == 0:
            raise ValueError("This model has no factors, so there are no loadings to draw. Set k_factors.")
        fit, names = self._fit, factor_names(self.k_factors)
        return heat_map(fit.params.loadings, fit.labels.series, names, "Loadings", "Standardised effect", ax)

    def impulse_responses(self, steps: int = 1, impulse: Any = 0, *, cumulative: bool = False) -> Any:
        """The series' responses, on impact and for `steps` more periods.

        Parameters
        ----------
        steps : int
        impulse : int or name
            A factor, by position or as "factor1", gets a shock of one standard deviation, made orthogonal
            to those before it by Cholesky's method. A regressor, by name ("z1" for arrays), is one unit
            higher for one period, with the regressors otherwise unchanged.
        cumulative : bool
            Whether to add the responses up.
        """
        fit, n = self._fit, check_integer("steps", steps) + 1
        params, factors, regressors = fit.params, factor_names(self.k_factors), fit.labels.regressors
        check_memory(3 * n * params.k_series, f"{steps:,} steps of responses", "Ask for fewer.")
        direct = np.zeros((n, params.k_series))
        is_position = isinstance(impulse, int | np.integer) and 0 <= impulse < len(factors)
        if is_position or impulse in factors:
            state = params.dynamics.shock_root[:, impulse if is_position else factors.get_loc(impulse)]
            for h in range(n):
                direct[h], state = params.loadings @ state[: len(factors)], params.dynamics.companion @ state
        elif impulse in regressors:
            effects = _on_exog(fit, params.coef)[:, regressors.get_loc(impulse) :: len(regressors)].T[:n]
            direct[: len(effects)] = effects
        else:
            known = listing([*factors, *regressors], 10) or "nothing: it has neither"
            raise ValueError(f"impulse={impulse!r} is not a factor or a regressor. This model has {known}.")
        responses = params.lags.propagate(direct) * fit.scaling.slope
        return fit.labels.table(
            responses.cumsum(axis=0) if cumulative else responses, pd.RangeIndex(n, name="step")
        )


def _on_exog(fit: Fit, coef: np.ndarray) -> np.ndarray:
    """The coefficients on z and its lags, for one of z's own units."""
    return coef[:, : fit.design.k_exog] * np.tile(fit.design.scaling.inverse, fit.design.exog_lags + 1)


def _constant(fit: Fit, intercept: np.ndarray, coef: np.ndarray, lags: Lags) -> np.ndarray:
    """The intercept once the centring of the series and of the regressors is undone."""
    centres = np.tile(fit.design.scaling.centre, fit.design.exog_lags + 1)
    zero = np.nan_to_num(-fit.scaling.centre * fit.scaling.inverse)
    echo = lags.predict(np.broadcast_to(zero, (lags.depth, len(zero))))
    return fit.scaling.restore(intercept - _on_exog(fit, coef) @ centres + echo)
