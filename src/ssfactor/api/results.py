"""A fitted model: its forecasts, draws and file."""

import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from ssfactor.api.new_data import UpdatableResults
from ssfactor.api.spelling import translating
from ssfactor.forecasting.changes import explain_change
from ssfactor.forecasting.forecast import Forecast
from ssfactor.forecasting.in_sample import nowcast_periods, predict_rows
from ssfactor.forecasting.news import News
from ssfactor.forecasting.prediction import Prediction
from ssfactor.forecasting.request import forecast_request
from ssfactor.forecasting.responses import variance_decomposition
from ssfactor.model.sample import FilteredSample
from ssfactor.storage import read_sample, write_sample

if TYPE_CHECKING:
    from ssfactor.uncertainty.bootstrap import Bootstrap
    from ssfactor.uncertainty.posterior import Posterior


class FactorResults(UpdatableResults):
    """What `FactorModel.fit` returns. It never changes: methods that take new data return new results.

    Tables are labelled pandas objects if the model was given pandas, and arrays otherwise. They are in
    the units of the data, and each is a fresh copy.

    With ``transform=``, data, forecasts, fitted values, imputations and news are levels. The estimates, the
    likelihood, the factors, impulse responses, both decompositions and the scores of `surprise` and
    `plot_diagnostics` are of the transformed series.
    """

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
        method: str = "auto",
        target_accept: float = 0.85,
        forecast_draws: int = 200,
        progress: bool = False,
    ) -> "Posterior":
        """Draw the parameters from their posterior, with PyMC. This needs the extra ``bayes``.

        The factors are integrated out. The draws of "coef" are free of the fit's shrinkage and of the Lasso's
        selection, which forecasts keep unless you set priors on the series' parameters. The fit's other
        choices stay as they are. The draws are conditional on the effects of `get_effects`, whose own error
        the intervals allow for as the plug-in's do.

        Parameters
        ----------
        draws, tune : int
            How many draws each chain keeps, and how many it first spends on tuning the step size.
        chains : int
        cores : int, optional
            How many chains run at once. By default, as many as there are cores.
        rng : int or numpy.random.Generator, optional
        priors : mapping, optional
            Replacements for the priors of "coef", "loadings", "spikes" and "noise_variance", in the units of
            those tables, and of "persistence". The approximation has "persistence", "shock_sd",
            "shock_mixing" and "common_effect" instead. Each is a function such as
            ``lambda name, dims: pm.Normal(name, 0, 0.5, dims=dims)``.
        method : {"auto", "joint", "approximate"}
            "joint" has NUTS sample all parameters together. "approximate" has it sample the factors' VAR, and
            completes each draw by a regression for each series, which suits wide panels. "auto" follows the
            priors, and otherwise is joint if the model allows that and has at most 300 parameters.
        target_accept : float
            NUTS's acceptance rate. A higher one takes smaller steps, and diverges less.
        forecast_draws : int
            How many evenly spaced draws are filtered and make the forecasts.
        progress : bool
            Whether to show PyMC's progress bar.

        Returns
        -------
        Posterior
            It has `get_forecast`, `forecast`, `extend`, `append`, `standard_errors`, `interval`,
            `impulse_responses`, `results`, `idata`, `pymc_model` and `method`.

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
            method=method,
            target_accept=target_accept,
            forecast_draws=forecast_draws,
            progress=progress,
        )

    def bootstrap(
        self, repetitions: int = 200, *, rng: Any = None, n_jobs: int | None = None, progress: bool = False
    ) -> "Bootstrap":
        """Measure the estimates' error by fitting again to panels simulated from them.

        The panels have the real regressors, gaps and first lags, and Gaussian shocks. All of the fit's
        selections stay as they are, and so do the effects of `get_effects`. The errors and intervals of
        "coef" also allow for shrinkage and for what the Lasso left out.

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
            It has `get_forecast`, `forecast`, `extend`, `append`, `standard_errors`, `interval`,
            `impulse_responses` and `results`.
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
