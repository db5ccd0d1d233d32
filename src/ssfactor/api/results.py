"""A fitted model: forecasts, new data, and the way to everything else."""

import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ssfactor.api.decomposition import SeriesDecomposition
from ssfactor.api.effects import EffectEstimates
from ssfactor.api.factors import Factors
from ssfactor.api.spelling import translating
from ssfactor.api.summary import Summary
from ssfactor.data.levels import given_values
from ssfactor.data.regressor_tables import exog_table
from ssfactor.forecasting.changes import explain_change
from ssfactor.forecasting.disaggregation import disaggregated
from ssfactor.forecasting.forecast import Forecast
from ssfactor.forecasting.in_sample import nowcast_periods, predict_rows
from ssfactor.forecasting.level_rows import impute_levels, one_step_levels, surprise_in_levels
from ssfactor.forecasting.news import News
from ssfactor.forecasting.prediction import Prediction
from ssfactor.forecasting.request import forecast_request
from ssfactor.forecasting.responses import impulse_responses, variance_decomposition
from ssfactor.model import diagnostics, updating
from ssfactor.model.diagnostics import Surprise
from ssfactor.model.fitted import FittedModel
from ssfactor.model.imputation import Imputation, impute
from ssfactor.model.sample import FilteredSample
from ssfactor.paper.results import PipelineResults
from ssfactor.storage import read_sample, write_sample
from ssfactor.terms.effects.tables import standardised_slopes
from ssfactor.terms.errors.volatility import unit_quantile
from ssfactor.terms.factors import explained
from ssfactor.terms.factors import tables as factor_tables
from ssfactor.terms.factors.system import factor_system
from ssfactor.terms.regression import tables as regression_tables
from ssfactor.terms.seasons import tables as season_tables
from ssfactor.terms.surprises.alerts import reported

if TYPE_CHECKING:
    from ssfactor.uncertainty.bootstrap import Bootstrap
    from ssfactor.uncertainty.posterior import Posterior


class FactorResults:
    """What `FactorModel.fit` returns. It never changes: methods that take new data return new results.

    Tables are labelled pandas objects if the model was given pandas, and arrays otherwise. They are in
    the units of the data, and each is a fresh copy.

    With ``transform=``, data, forecasts, fitted values, imputations and news are levels. The estimates, the
    likelihood, the factors, impulse responses, both decompositions and the scores of `surprise` and
    `plot_diagnostics` are of the transformed series.
    """

    _sample: FilteredSample
    _fit: FittedModel

    def __init__(self, sample: FilteredSample) -> None:
        self.__dict__.update(_sample=sample, _fit=sample.fit)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"Results cannot be changed, so {name} cannot be set. Fit another model.")

    def summary(self) -> Summary:
        """The data, every automatic choice, and the fit, on one screen."""
        return Summary(self._sample, self.llf)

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
        return factor_tables.pipeline(self._fit)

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
        series, it observes the factors' lags too.
        """
        return factor_system(self._sample)

    # Forecasts

    @translating
    def get_forecast(self, steps: Any = 1, exog: Any = None, *, given: Any = None) -> Forecast:
        """Forecast the periods after the data.

        Parameters
        ----------
        steps : int or date
            How many periods, or the last one. As in ``.loc``, "2020-06" runs to the end of June.
        exog : DataFrame or array, optional
            The regressors in those periods, matched by name and date; a long frame if they differ by series.
            Without it, and in its gaps, they are forecast too, and the intervals allow for that. Holidays,
            attributes and `past_exog` are not needed.
        given : DataFrame, mapping or array, optional
            Future values to take as known, with NaN for those left free. The rest are forecast
            conditionally. A mapping gives a series' first values, as in ``{"rate": [4.0, 3.75]}``.
        """
        return Forecast(self._sample, forecast_request(self._sample, steps, exog, given))

    def forecast(self, steps: Any = 1, exog: Any = None) -> Any:
        """The point forecasts of `get_forecast`."""
        return self.get_forecast(steps, exog).predicted_mean

    def simulate(
        self, steps: Any, repetitions: int | None = None, *, exog: Any = None, rng: Any = None
    ) -> Any:
        """Draw paths that continue the data; see `Forecast.simulate`."""
        return self.get_forecast(steps, exog).simulate(repetitions, rng)

    @translating
    def get_prediction(self, start: Any = None, end: Any = None, exog: Any = None) -> Prediction:
        """One-step forecasts within the data, and forecasts from its end beyond it.

        A row's own values do not move its forecast: for that, use `get_nowcast`.

        Parameters
        ----------
        start, end : int or date, optional
            The first and last rows, both included, by position or date. By default, all of the data. In a
            pandas index of whole numbers, such as years, a number that is not negative is a label. As in
            ``.loc``, a partial date such as "2020-06" starts with its first row and ends with its last.
        exog : DataFrame or array, optional
            The regressors from the end of the data to `end`, as in `get_forecast`.
        """
        return predict_rows(self._sample, start, end, exog)

    @translating
    def predict(self, start: Any = None, end: Any = None, exog: Any = None) -> Any:
        """The means of `get_prediction`: within the data, one step ahead. See also `get_nowcast`."""
        return self.get_prediction(start, end, exog).predicted_mean

    def get_nowcast(self, start: Any, end: Any = None, exog: Any = None) -> Prediction:
        """Every series at some dates, given all the data, whether the dates lie inside it or after it.

        A value that was observed is itself, with no error. A quarterly series has its quarter's value at
        the quarter's last month, and in the months between that of the three months to then. Where periods
        differ in length, a row within one has the value of its rows so far. See also `nowcast`.

        Parameters
        ----------
        start, end : int or date
            The first and last rows, as in `get_prediction`. Without `end`, the rows that `start` names.
        exog : DataFrame or array, optional
            The regressors from the end of the data to `end`, as in `get_forecast`.
        """
        return predict_rows(self._sample, start, start if end is None else end, exog, smoothed=True)

    def nowcast(self, date: Any, exog: Any = None, *, alpha: float | None = None) -> Any:
        """One figure for each slower series: its `get_nowcast` for the period that holds `date`.

        Parameters
        ----------
        date : date
            Such as "2020Q2". A series of which it spans several periods is left out.
        exog : DataFrame or array, optional
            As in `get_nowcast`.
        alpha : float, optional
            With it, the result is a table of each series' date, mean, se, and the lower and upper ends of an
            interval that covers ``1 - alpha``.

        Examples
        --------
        >>> results.nowcast("2020Q2")["gdp"]  # doctest: +SKIP
        """
        return nowcast_periods(self._sample, date, exog, alpha)

    def variance_decomposition(self, steps: int = 1) -> Any:
        """The share of each kind of shock in each series' forecast-error variance, from a known state.

        The kinds are each factor's shocks, made orthogonal as in `impulse_responses`; "spikes"; "exog",
        the shocks to forecast regressors; and "own", the noise D. The series are after any ``transform=``.

        Returns
        -------
        DataFrame with (series, step) rows, or an array of series x steps x kinds
        """
        return variance_decomposition(self._sample, steps)

    # New data

    def _after(self, sample: FilteredSample) -> "FactorResults":
        return FactorResults(reported(sample, self._sample))

    @translating
    def extend(self, endog: Any, exog: Any = None, *, endog_quarterly: Any = None) -> "FactorResults":
        """Filter later rows, at a cost that does not depend on the history. The results cover them alone.

        Parameters
        ----------
        endog : DataFrame, Series or array
            One row or many, with NaN for gaps. Columns are matched by name. A Series is one row, dated by
            its name. A skipped period counts as a missing row.
        exog : DataFrame, Series or array, optional
            The regressors for those rows, if the model has any.
        endog_quarterly : DataFrame or Series, optional
            Quarterly values. Those of quarters that have ended already are taken in as by `update`.
        """
        sample, rows = updating.next_rows(self._sample, endog, exog, endog_quarterly)
        return self._after(updating.continued(sample, rows, keep=False))

    @translating
    def append(
        self,
        endog: Any,
        exog: Any = None,
        refit: bool | str = False,
        fit_kwargs: dict[str, Any] | None = None,
        *,
        endog_quarterly: Any = None,
    ) -> "FactorResults":
        """Add later rows, as in `extend`, and keep the earlier ones.

        Parameters
        ----------
        endog, exog, endog_quarterly
            As in `extend`.
        refit : bool
            Whether to fit again to all rows, as a new `FactorModel` with the same arguments would. Every
            automatic choice is made again; `exclude` stands for the dates that it first matched. "full" is
            the same as True.
        fit_kwargs : dict, optional
            Arguments of `FactorModel.fit`, for the refit.
        """
        sample, rows = updating.next_rows(self._sample, endog, exog, endog_quarterly)
        return self._after(updating.appended(sample, rows, refit, fit_kwargs))

    @translating
    def apply(
        self,
        endog: Any,
        exog: Any = None,
        refit: bool | str = False,
        fit_kwargs: dict[str, Any] | None = None,
        *,
        endog_quarterly: Any = None,
    ) -> "FactorResults":
        """Filter another sample of the same series from its start. The arguments are those of `append`."""
        return self._after(updating.applied(self._sample, endog, exog, endog_quarterly, refit, fit_kwargs))

    def update(self, endog: Any = None, exog: Any = None, *, endog_quarterly: Any = None) -> "FactorResults":
        """Take in late and revised values, and any later rows, without refitting.

        Doing it twice changes nothing. It reaches all rows that the results hold, which after `extend` are
        at least the last 24. With ``transform=``, a revised level revises the later differences too.

        Parameters
        ----------
        endog : DataFrame or Series
            Dated values of any of the series. NaN leaves a value as it was. A Series is one row, named by
            its date, or one series, named as its column is.
        exog : DataFrame or Series, optional
            Revised regressors, and those of any later rows.
        endog_quarterly : DataFrame or Series, optional
            Values of the quarterly series. With it, `endog` may be left out.
        """
        return self._after(updating.revised(self._sample, endog, exog, endog_quarterly))

    @translating
    def news(
        self,
        previous: "FactorResults",
        impact_date: Any = None,
        impacted_variable: Any = None,
        *,
        exog: Any = None,
        previous_exog: Any = None,
        revisions_details_start: Any = None,
    ) -> News:
        """Explain how forecasts changed from an earlier vintage of the data to this one.

        Parameters
        ----------
        previous : FactorResults
            The results with the earlier data. If these have other estimates, that is a part of the change.
        impact_date : date, slice, or list of these, optional
            The periods of interest, within the data or after it. By default, the first after it. A partial
            date such as "2020" stands for all of its periods.
        impacted_variable : name or list of names, optional
            The series of interest. By default, all.
        exog, previous_exog : DataFrame or array, optional
            The regressors after the end of each vintage. By default they are forecast.
        revisions_details_start : date, int or bool, optional
            The first row whose revisions are split by series and date; True for all, and False for none. By
            default the last 36 rows, or fewer in a panel of over 88 series.
        """
        if not isinstance(previous, FactorResults):
            raise TypeError(
                f"previous is a {type(previous).__name__}, but results were expected. "
                "Pass results.apply(earlier_data)."
            )
        return explain_change(
            self._sample,
            previous._sample,
            impact_date,
            impacted_variable,
            exog,
            previous_exog,
            revisions_details_start,
        )

    # Parameter uncertainty

    def sample_posterior(
        self,
        draws: int = 1000,
        *,
        tune: int = 300,
        chains: int = 2,
        cores: int | None = None,
        rng: Any = None,
        priors: Mapping[str, Callable[[str, tuple[str, ...]], Any]] | None = None,
        target_accept: float = 0.85,
        forecast_draws: int = 200,
        progress: bool = False,
    ) -> "Posterior":
        """Draw the parameters from an approximate posterior. This needs the extra ``bayes``.

        NUTS samples the factors' VAR and the regressors' effects along the loadings, with the factors
        integrated out. Each of its draws is completed by conjugate draws of the coefficients, lags,
        loadings, spikes and noise. All of the fit's selections stay as they are. The draws are conditional on
        the effects of `get_effects`, whose own error the intervals allow for as the plug-in's do.

        Parameters
        ----------
        draws, tune : int
            How many draws each chain keeps, and how many it first spends on tuning the step size and on
            learning the variables' scales.
        chains : int
        cores : int, optional
            How many chains run at once. By default, as many as there are cores.
        rng : int or numpy.random.Generator, optional
        priors : mapping, optional
            Replacements for the priors of "persistence", "shock_sd", "shock_mixing" and "common_effect".
            Each is a function such as ``lambda name, dims: pm.Normal(name, 0, 0.5, dims=dims)``.
        target_accept : float
            NUTS's acceptance rate. A higher one takes smaller steps, and diverges less.
        forecast_draws : int
            How many evenly spaced draws are filtered and make the forecasts.
        progress : bool
            Whether to show PyMC's progress bar.

        Returns
        -------
        Posterior
            It has `get_forecast`, `forecast`, `extend`, `append`, `standard_errors`, `results`, `idata`
            and `pymc_model`.

        Warns
        -----
        SamplingWarning
            On divergences, an R-hat of 1.01 or more, or a bulk effective sample size below 400.
        """
        from ssfactor.uncertainty.posterior import sample_posterior

        return sample_posterior(
            self._sample,
            FactorResults,
            draws,
            tune=tune,
            chains=chains,
            cores=cores,
            rng=rng,
            priors=priors,
            target_accept=target_accept,
            forecast_draws=forecast_draws,
            progress=progress,
        )

    def bootstrap(
        self, repetitions: int = 200, *, rng: Any = None, n_jobs: int | None = None, progress: bool = False
    ) -> "Bootstrap":
        """Measure the estimates' error by fitting again to panels simulated from them.

        The panels have the real regressors, gaps and first lags, and Gaussian shocks. All of the fit's
        selections stay as they are, and so do the effects of `get_effects`.

        Parameters
        ----------
        repetitions : int
            The number of panels. Each costs about one fit.
        rng : int or numpy.random.Generator, optional
        n_jobs : int, optional
            The number of joblib's workers, or -1 for all cores. It does not affect the result.
        progress : bool
            Whether to show a progress bar on standard error.

        Returns
        -------
        Bootstrap
            It has `get_forecast`, `forecast`, `extend`, `append`, `standard_errors` and `results`.
        """
        from ssfactor.uncertainty.bootstrap import bootstrap

        return bootstrap(self._sample, FactorResults, repetitions, rng, n_jobs, progress)

    # Storage

    def save(self, path: str | os.PathLike[str], *, history: bool = True) -> None:
        """Write the results to a file for `ssfactor.load`. An existing file is replaced whole or not at all.

        Parameters
        ----------
        path : str or path
        history : bool
            If false, only the last 24 to 47 rows are kept, with the earlier values that `own_past` reads.
            That is enough to forecast, extend and update.
        """
        write_sample(self._sample, path, history=history)


def sample_of(results: FactorResults) -> FilteredSample:
    """The model and the rows behind `results`, for ssfactor's other packages."""
    return results._sample


def load(path: str | os.PathLike[str]) -> FactorResults:
    """Read results that `FactorResults.save` wrote, with this version or any earlier one.

    No code in the file is run. A damaged or foreign file, or one from a later version, is a ValueError.
    """
    return FactorResults(read_sample(path))
