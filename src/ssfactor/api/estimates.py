"""The results' estimates, and what they say of the rows."""

from typing import Any

import numpy as np
import pandas as pd

from ssfactor.api.effects import EffectEstimates
from ssfactor.api.factors import Factors
from ssfactor.api.fit_summary import summarise
from ssfactor.api.inference import Inference
from ssfactor.api.pipeline_results import PipelineResults
from ssfactor.api.summary import Summary
from ssfactor.data.levels import given_values
from ssfactor.data.regressor_tables import exog_table
from ssfactor.forecasting.decomposition import SeriesDecomposition
from ssfactor.forecasting.disaggregation import disaggregated
from ssfactor.forecasting.level_rows import impute_levels, one_step_levels, surprise_in_levels
from ssfactor.forecasting.responses import impulse_responses
from ssfactor.model import diagnostics
from ssfactor.model.criteria import count_parameters, criteria
from ssfactor.model.diagnostics import Surprise
from ssfactor.model.fitted import FittedModel
from ssfactor.model.imputation import Imputation, impute
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.effects.tables import standardised_slopes
from ssfactor.terms.errors.volatility import unit_quantile
from ssfactor.terms.factors import explained
from ssfactor.terms.factors import tables as factor_tables
from ssfactor.terms.factors.system import factor_system
from ssfactor.terms.regression import tables as regression_tables
from ssfactor.terms.seasons import tables as season_tables


class DescribedResults:
    """A fitted model with its rows, and all that describes them."""

    _sample: FilteredSample
    _fit: FittedModel

    def __init__(self, sample: FilteredSample) -> None:
        self.__dict__.update(_sample=sample, _fit=sample.fit)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"Results cannot be changed, so {name} cannot be set. Fit another model.")

    def summary(self) -> Summary:
        """The data, every automatic choice, the fit, and B if it is small, as statsmodels' tables."""
        return summarise(self._sample)

    def __repr__(self) -> str:
        index = self._sample.index
        p = self._fit.params.k_series
        return (
            f"<FactorResults: {p} series, {self.k_factors} factors, {index[0]} to {index[-1]}; see summary()>"
        )

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    # The estimates

    @property
    def method(self) -> str:
        """The method of estimation."""
        return self._fit.options.method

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
        """B: a row for each series, and a column for each regressor and then for each lag, "L1.NAME".

        Where a response is curved or multiplies, this is its average slope in training, lags included: see
        `get_effects`. With ``transform=``, these are effects on the transformed series.
        """
        return regression_tables.coef(self._fit)

    def get_inference(self, maxlags: int | None = None) -> Inference:
        """Estimate B again without shrinkage, for tests and intervals. `coef` is the better for forecasts.

        It is least squares for each series, beside the model's lags, trend and seasons, or the debiased Lasso
        if that would use up half the rows. The standard errors allow for heteroskedasticity and for
        autocorrelation, the factors' included. It uses all the rows of these results but those excluded.

        Parameters
        ----------
        maxlags : int, optional
            The lags in Newey and West's covariance. By default ``4 (T / 100)^(2/9)``, as in statsmodels.

        Examples
        --------
        >>> print(results.get_inference().summary())  # doctest: +SKIP
        """
        return Inference(self._sample, maxlags)

    def get_effects(self, name: Any = None, *, at: Any = None) -> EffectEstimates:
        """What a regressor or a holiday does to each series, with intervals and a plot.

        Parameters
        ----------
        name : optional
            A regressor, "holidays", or the name of one holiday. By default, all of them.
        at : number or list of numbers, optional
            The values at which to give a number's effect. By default they span those of training. If the
            series have values of their own, as items have prices, the default is against each one's mean.

        Examples
        --------
        >>> results.get_effects("promotion").lift  # doctest: +SKIP
        >>> results.get_effects("temperature").plot("north")  # doctest: +SKIP
        """
        return EffectEstimates(self._fit, name, at)

    @property
    def seasonal_coef(self) -> Any:
        """The coefficients on the seasonal cosines and sines, such as "year.cos1".

        A season that multiplies is taken at the series' mean level.
        """
        return season_tables.seasonal_coef(self._fit)

    @property
    def own_lag_coef(self) -> Any:
        """Each series' coefficients on its own past: a column for each lag from 1 to the longest."""
        return regression_tables.own_lag_coef(self._fit)

    @property
    def cross_lag_coef(self) -> Any:
        """The coefficients on the lags that the Lasso could pick from, with (lag, series) as columns."""
        return regression_tables.cross_lag_coef(self._fit)

    @property
    def bridge_coef(self) -> Any:
        """For each series of a lower frequency (rows), its coefficients on the aggregated faster series."""
        return explained.bridge_coef(self._fit)

    @property
    def intercept(self) -> Any:
        """The constants, c."""
        return regression_tables.intercept(self._fit)

    @property
    def loadings(self) -> Any:
        """A, p x r: each series' response to one standard deviation of each factor.

        The factors are uncorrelated, with unit variance. For the standardised series, the columns are
        orthogonal, come in order of decreasing length, and have their largest entry positive. With blocks
        that holds within each, and a block is uncorrelated only with those that contain it.
        With ``transform=``, the series are the transformed ones.
        """
        return factor_tables.loadings(self._fit)

    @property
    def spikes(self) -> Any:
        """W, p x s. The noise has covariance ``W W' + diag(D)``."""
        return factor_tables.spikes(self._fit)

    @property
    def noise_variance(self) -> Any:
        """D: the variance of the noise that each series has to itself."""
        return factor_tables.noise_variance(self._fit)

    @property
    def factor_coef(self) -> Any:
        """The VAR's matrices side by side, r x rd, with columns such as "L1.factor2"."""
        return factor_tables.factor_coef(self._fit)

    @property
    def factor_shock_cov(self) -> Any:
        """Q, the covariance of the VAR's shocks."""
        return factor_tables.factor_shock_cov(self._fit)

    @property
    def pipeline(self) -> PipelineResults:
        """The starting estimates, for the series that vary.

        They were made on standardised residuals, and are given in the units of the data. So their
        directions are orthonormal only with ``standardize=False``.
        """
        fit = self._fit
        start = factor_tables.pipeline(fit)
        series = fit.labels.series[fit.estimated]
        index = fit.index[len(fit.index) - len(start.resid) :]
        return PipelineResults(start, fit.labels, series, fit.design.exog_names(fit.labels.regressors), index)

    def plot_coef(self, *, ax: Any = None) -> Any:
        """Draw a heat map of B, in standard deviations of each series and regressor. Returns the axes."""
        from ssfactor.plots.estimates import heat_map

        fit = self._fit
        names = regression_tables.coef_names(fit)
        if names.empty:
            raise ValueError("This model has no regressors, so there is no B to draw. Fit it with exog.")
        coef = np.hstack([fit.params.coef[:, : fit.design.k_exog], standardised_slopes(fit)])
        return heat_map(coef, fit.labels.series, names, "Regression coefficients", ax)

    def plot_loadings(self, *, ax: Any = None) -> Any:
        """Draw a heat map of the loadings, in standard deviations of each series. Returns the axes."""
        from ssfactor.plots.estimates import heat_map

        if not self.k_factors:
            raise ValueError("This model has no factors, so there are no loadings to draw. Set k_factors.")
        fit = self._fit
        return heat_map(fit.params.loadings, fit.labels.series, fit.factor_names, "Loadings", ax)

    def impulse_responses(self, steps: int = 1, impulse: Any = 0, *, cumulative: bool = False) -> Any:
        """The series' responses, on impact and for `steps` more periods; after any ``transform=``.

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
        return impulse_responses(self._fit, steps, impulse, cumulative=cumulative)

    # The rows that the results hold

    @property
    def nobs(self) -> int:
        """The number of rows, less any that ``transform=`` used up."""
        return len(self._sample.y)

    @property
    def endog(self) -> Any:
        """The data; with ``transform=``, the levels."""
        return self._sample.table(given_values(self._sample.panel))

    @property
    def exog(self) -> Any:
        """The regressors with any gaps filled, or None. It is a long frame if any are by series."""
        sample = self._sample
        return exog_table(self._fit.labels, sample.panel.z[sample.hidden :], sample.index)

    @property
    def llf_obs(self) -> Any:
        """Each row's part of `llf`."""
        return self._fit.labels.vector(diagnostics.llf_obs(self._sample), self._sample.index)

    @property
    def llf(self) -> float:
        """The Gaussian log-likelihood of the data in its own units, at constant volatility.

        It is conditional on the regressors, and on the first rows if they are needed as lags. With
        ``transform=`` it is that of the transformed series, so it cannot choose between transforms.
        """
        return float(diagnostics.llf_obs(self._sample).sum())

    @property
    def df_model(self) -> int:
        """The number of parameters behind `llf`. One that was shrunk counts in full."""
        return count_parameters(self._fit)

    @property
    def aic(self) -> float:
        """Akaike's criterion for the whole panel; see `bic`."""
        return criteria(self._sample)[0]

    @property
    def bic(self) -> float:
        """Schwarz's criterion, ``-2 llf + df_model log(nobs)``: the lower, the better.

        It compares numbers of factors and spikes, which ``statespace.bic`` cannot. Where first rows serve as
        lags, `llf` is first scaled up to all the values, so that models with other lags compare too.
        """
        return criteria(self._sample)[1]

    @property
    def fittedvalues(self) -> Any:
        """The one-step forecasts. First rows that are needed as lags are forecast by the series' mean."""
        sample = self._sample
        mean = one_step_levels(sample).mean if sample.panel.levels else diagnostics.fitted_values(sample)
        return sample.table(mean)

    @property
    def resid(self) -> Any:
        """The data less `fittedvalues`."""
        return self.endog - self.fittedvalues

    @property
    def standardized_forecasts_error(self) -> Any:
        """Each one-step error over its standard deviation, after any ``transform=``. Rows are dates."""
        return self._sample.table(diagnostics.standardised_errors(self._sample))

    @property
    def factors(self) -> Factors:
        """The filtered and smoothed factors."""
        return Factors(self._sample)

    def impute(self) -> Imputation:
        """Fill the gaps in the data, with standard errors.

        With ``transform=``, a gap is bridged by its expected differences, adjusted to meet the level after
        it as if their errors were independent.
        """
        return impute_levels(self._sample) if self._sample.panel.levels else impute(self._sample)

    def decompose(self) -> SeriesDecomposition:
        """Split each series, after any transform, into regressors, trend, season, factors and so on."""
        return SeriesDecomposition(self._sample)

    def disaggregate(self) -> Any:
        """The path, row by row, that each series of a lower frequency implies. It adds up to the data."""
        return disaggregated(self._sample)

    def get_coefficients_of_determination(self, method: str = "individual") -> Any:
        """The share of each series' variance that the smoothed factors explain.

        Parameters
        ----------
        method : {"individual", "cumulative", "joint"}
            Each factor alone, each with those before it, or all together. A factor outside a series' blocks
            explains nothing of it.
        """
        return explained.determination(self._sample, method)

    def plot_coefficients_of_determination(self, method: str = "individual", *, ax: Any = None) -> Any:
        """Draw `get_coefficients_of_determination`. Returns the axes."""
        from ssfactor.plots.estimates import heat_map

        shares = pd.DataFrame(self.get_coefficients_of_determination(method)).to_numpy()
        if not self.k_factors:
            raise ValueError("This model has no factors, so they explain nothing. Set k_factors.")
        names = pd.Index(["all factors"]) if method == "joint" else self._fit.factor_names
        title = f"What the factors explain ({method})"
        return heat_map(shares, self._fit.labels.series, names, title, ax, shares=True)

    def test_serial_correlation(self, method: str | None = "ljungbox", *, lags: Any = None) -> np.ndarray:
        """Test whether each series' standardised one-step errors are white noise. Gaps are passed over.

        Parameters
        ----------
        method : {"ljungbox", "boxpierce"}
        lags : int or list of int, optional
            The longest lag, or those at which to test. By default 10, or a fifth of the rows if that is less.

        Returns
        -------
        ndarray
            As in statsmodels: series x 2 x lags, with the statistics and then the p-values.
        """
        return diagnostics.serial_correlation(self._sample, method, lags)

    def test_normality(self, method: str | None = "jarquebera") -> np.ndarray:
        """Jarque and Bera's test of each series' standardised one-step errors. Gaps are passed over.

        Returns
        -------
        ndarray
            As in statsmodels: series x 4, with the statistic, its p-value, the skew and the kurtosis.
        """
        return diagnostics.normality(self._sample, method)

    def test_heteroskedasticity(
        self, method: str | None = "breakvar", alternative: str = "two-sided", use_f: bool = True
    ) -> np.ndarray:
        """Test whether each series' standardised errors are as large in their last third as in their first.

        Parameters
        ----------
        method : {"breakvar"}
        alternative : {"two-sided", "increasing", "decreasing"}
        use_f : bool
            Whether to use the F distribution, or else the chi-squared.

        Returns
        -------
        ndarray
            As in statsmodels: series x 2, with the ratio of the variances and its p-value.
        """
        return diagnostics.heteroskedasticity(self._sample, method, alternative, use_f)

    def surprise(self, alpha: float = 0.001) -> Surprise:
        """Score each row and cell against its one-step forecast.

        Parameters
        ----------
        alpha : float
            The share of ordinary rows, and of ordinary cells, that are flagged.
        """
        found = diagnostics.surprise(self._sample, alpha)
        return surprise_in_levels(self._sample, found) if self._sample.panel.levels else found

    def plot_diagnostics(self, series: Any = None, *, ax: Any = None) -> Any:
        """Draw the standardised one-step errors over time, their quantiles and their autocorrelation.

        Parameters
        ----------
        series : name or int, optional
            By default, all series together.
        ax : three matplotlib axes, optional
            They are returned.
        """
        from ssfactor.plots import canvas
        from ssfactor.plots import series as plots

        sample = self._sample
        errors = diagnostics.standardised_errors(sample)
        title = "all series"
        if series is not None:
            i = self._fit.labels.locate(series, "series")
            errors = errors[:, [i]]
            title = canvas.plain(self._fit.labels.series[i], 20)
        return plots.diagnostics(title, sample.index, errors, lambda q: unit_quantile(q, sample.df), ax)

    @property
    def statespace(self) -> Any:
        """statsmodels' results for the factors' system, whose ``model`` is a `FactorStateSpace`.

        None if there are no factors. Its states are `factors`, exactly unless a lag of y is missing: such
        a lag enters at its smoothed value, and its variance is added to the noise. statsmodels' objects
        can be changed, so each use builds a new one: keep it in a variable. With AR(1) errors or slower
        series, it observes the factors' lags too. Its likelihood is of the factors' readings, so its AIC and
        BIC cannot choose their number: use `aic` and `bic`.
        """
        return factor_system(self._sample)
