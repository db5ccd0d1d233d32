"""A fitted model: forecasts, new data, and the way to everything else."""

import os
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._checks import check_integer, check_memory, check_steps
from ssfactor._fit import refit_panel
from ssfactor._progress import iteration_counter
from ssfactor._track import Track
from ssfactor.data import matching
from ssfactor.data.panel import Panel, factor_names
from ssfactor.estimation.settings import check_stopping
from ssfactor.forecast import Forecast
from ssfactor.insample import InSample
from ssfactor.news import News, explain, impact_dates
from ssfactor.prediction import Prediction
from ssfactor.storage import read_track, write_track
from ssfactor.summary import Summary
from ssfactor.uncertainty import ParameterUncertainty


class FactorResults(InSample, ParameterUncertainty):
    """What `FactorModel.fit` returns. It never changes: methods that take new data return new results.

    Tables are labelled pandas objects if the model was given pandas, and arrays otherwise. They are in
    the units of the data, and each is a fresh copy.
    """

    def __init__(self, track: Track) -> None:
        self.__dict__.update(_track=track, _fit=track.fit)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"Results cannot be changed, so {name} cannot be set. Fit another model.")

    def __reduce__(self) -> tuple[type, tuple[Track]]:
        return type(self), (self._track,)

    def summary(self) -> Summary:
        """The data, every automatic choice, and the fit, on one screen."""
        return Summary(self._track, self.llf)

    def __repr__(self) -> str:
        index, p = self._track.index, self._fit.params.k_series
        return (
            f"<FactorResults: {p} series, {self.k_factors} factors, {index[0]} to {index[-1]}; see summary()>"
        )

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _dates(self, steps: Any, exog: Any) -> pd.Index:
        """The forecast's dates, for a number of steps or a last date."""
        panel = self._track.panel
        if (
            isinstance(steps, int | float | np.number)
            or steps is None
            or panel.labels.calendar.kind == "integer"
        ):
            n = check_integer("steps", steps, 1)
            check_memory(8 * n * panel.y.shape[1], f"A forecast of {n:,} steps", "Ask for fewer steps.")
            check_steps(n, f"steps={n}")
            return matching.future_dates(panel, n, exog)
        last = panel.labels.calendar.span(steps, "steps")[1]
        dates = matching.dates_until(panel, last, exog, f"steps={steps!r}")
        if len(dates) == 0:
            raise ValueError(
                f"steps={steps!r} is not after the data by a whole period: it ends at {panel.index[-1]}. "
                f"Use {self._dates(1, exog)[0]} or a later date."
            )
        return self._dates(len(dates), exog)

    def get_forecast(self, steps: Any = 1, exog: Any = None, *, given: Any = None) -> Forecast:
        """Forecast the periods after the data.

        Parameters
        ----------
        steps : int or date
            How many periods, or the last one. As in ``.loc``, "2020-06" runs to the end of June.
        exog : DataFrame or array, optional
            The regressors in those periods, matched by name and date. Without it they are forecast too,
            and the intervals allow for that.
        given : DataFrame, mapping or array, optional
            Future values to take as known, with NaN for those left free. The rest are forecast
            conditionally. A mapping gives a series' first values, as in ``{"rate": [4.0, 3.75]}``.
        """
        dates, labels = self._dates(steps, exog), self._fit.labels
        z = None if exog is None else matching.match_exog(labels, exog, dates)
        return Forecast(
            self._track, dates, z, None if given is None else matching.match_given(labels, given, dates)
        )

    def forecast(self, steps: Any = 1, exog: Any = None) -> Any:
        """The point forecasts of `get_forecast`."""
        return self.get_forecast(steps, exog).predicted_mean

    def simulate(
        self, steps: Any, repetitions: int | None = None, *, exog: Any = None, rng: Any = None
    ) -> Any:
        """Draw paths that continue the data; see `Forecast.simulate`."""
        return self.get_forecast(steps, exog).simulate(repetitions, rng)

    def _position(self, key: Any, name: str, exog: Any) -> int:
        """A row of the results, or a later one, from its position or its date."""
        index = self._track.index
        labelled = self._fit.labels.pandas and self._fit.labels.calendar.kind == "integer"
        if isinstance(key, int | np.integer) and (key < 0 or not labelled):
            position = int(key) + (len(index) if key < 0 else 0)
        else:
            first, last = self._fit.labels.calendar.span(key, name)
            edge = first if name == "start" else last
            dates = index.append(matching.dates_until(self._track.panel, edge, exog, f"{name}={key!r}"))
            position = int((dates < edge).sum() if name == "start" else (dates <= edge).sum() - 1)
            position = position if last >= index[0] else -1
        check_steps(position + 1 - len(index), f"{name}={key!r}")
        if position < 0:
            raise ValueError(f"{name}={key!r} is before these results, which start at {index[0]}.")
        return position

    def get_prediction(self, start: Any = None, end: Any = None, exog: Any = None) -> Prediction:
        """One-step forecasts within the data, and forecasts from its end beyond it.

        Parameters
        ----------
        start, end : int or date, optional
            The first and last rows, both included, by position or date. By default, all of the data. In a
            pandas index of whole numbers, such as years, a number that is not negative is a label. As in
            ``.loc``, a partial date such as "2020-06" starts with its first row and ends with its last.
        exog : DataFrame or array, optional
            The regressors from the end of the data to `end`, as in `get_forecast`.
        """
        first = 0 if start is None else self._position(start, "start", exog)
        last = max(self.nobs - 1, first) if end is None else self._position(end, "end", exog)
        if last < first:
            raise ValueError(
                f"end={end!r} is before start={start!r}, or no row lies between. Swap or widen them."
            )
        index, (mean, sd) = self._track.index, self._one_step()
        if last >= self.nobs:
            ahead = self.get_forecast(last + 1 - self.nobs, exog)
            index, mean, sd = (
                index.append(ahead._index),
                np.vstack([mean, ahead._mean]),
                np.vstack([sd, ahead._sd]),
            )
        elif exog is not None:
            raise ValueError(
                f"exog is for rows after the data, but end={end!r} is within it. Leave exog out."
            )
        rows, past = slice(first, last + 1), (self._track.index[: last + 1], self._track.y[: last + 1])
        return Prediction(self._fit.labels, index[rows], mean[rows], sd[rows], self._track.df, past)

    def predict(self, start: Any = None, end: Any = None, exog: Any = None) -> Any:
        """The point forecasts of `get_prediction`."""
        return self.get_prediction(start, end, exog).predicted_mean

    def variance_decomposition(self, steps: int = 1) -> Any:
        """The share of each kind of shock in each series' forecast-error variance, from a known state.

        The kinds are each factor's shocks, made orthogonal as in `impulse_responses`; "spikes"; "exog",
        the shocks to forecast regressors; and "own", the noise D.

        Returns
        -------
        DataFrame with (series, step) rows, or an array of series x steps x kinds
        """
        dates = self._dates(check_integer("steps", steps, 1), None)
        outlook, r, s = self._track.outlook(dates, None), self.k_factors, self.k_spikes
        squares = np.concatenate(outlook.impulses(), axis=2) ** 2
        stop = r + s + (0 if outlook.exog_impulse is None else outlook.exog_impulse.shape[2])
        groups = [part.sum(axis=2, keepdims=True) for part in np.split(squares, [r, r + s, stop], axis=2)[1:]]
        parts = np.concatenate([squares[:, :, :r], *groups], axis=2).cumsum(axis=0).transpose(1, 0, 2)
        shares = parts / parts.sum(axis=2, keepdims=True)
        shares[~self._fit.scaling.varies] = np.nan
        if not self._fit.labels.pandas:
            return shares
        levels = [self._fit.labels.series.to_flat_index(), range(1, steps + 1)]
        index = pd.MultiIndex.from_product(levels, names=["series", "step"])
        return pd.DataFrame(
            shares.reshape(len(index), -1), index, [*factor_names(r), "spikes", "exog", "own"]
        )

    def _next_rows(self, endog: Any, exog: Any) -> Panel:
        return matching.continue_panel(
            self._track.panel, *matching.match_endog(self._fit.labels, endog), exog
        )

    def extend(self, endog: Any, exog: Any = None) -> "FactorResults":
        """Filter later rows, at a cost that does not depend on the history. The results cover them alone.

        Parameters
        ----------
        endog : DataFrame, Series or array
            One row or many, with NaN for gaps. Columns are matched by name. A Series is one row, dated by
            its name. A skipped period counts as a missing row.
        exog : DataFrame, Series or array, optional
            The regressors for those rows, if the model has any.
        """
        return FactorResults(self._track.continued(self._next_rows(endog, exog), keep=False))

    def append(
        self, endog: Any, exog: Any = None, refit: bool = False, fit_kwargs: dict[str, Any] | None = None
    ) -> "FactorResults":
        """Add later rows, as in `extend`, and keep the earlier ones.

        Parameters
        ----------
        endog, exog
            As in `extend`.
        refit : bool
            Whether to estimate again, starting from the present estimates. The scaling and all selections
            (factors, spikes, lags, seasons, the Lasso's picks) stay as they are.
        fit_kwargs : dict, optional
            Arguments of `FactorModel.fit`, for the refit.
        """
        return self._refitted(
            self._track.continued(self._next_rows(endog, exog), keep=True), refit, fit_kwargs
        )

    def apply(
        self, endog: Any, exog: Any = None, refit: bool = False, fit_kwargs: dict[str, Any] | None = None
    ) -> "FactorResults":
        """Filter another sample of the same series from its start. The arguments are those of `append`."""
        panel = matching.match_panel(self._fit.labels, endog, exog, self._fit.index)
        return self._refitted(self._track.restarted(panel), refit, fit_kwargs)

    def update(self, endog: Any, exog: Any = None) -> "FactorResults":
        """Take in late and revised values, and any later rows, without refitting.

        Doing it twice changes nothing. It reaches all rows that the results hold, which after `extend` are
        at least the last 24.

        Parameters
        ----------
        endog : DataFrame or Series
            Dated values of any of the series. NaN leaves a value as it was. A Series is one row, named by
            its date, or one series, named as its column is.
        exog : DataFrame or Series, optional
            Revised regressors, and those of any later rows.
        """
        return FactorResults(self._track.rerun(matching.revise_panel(self._track.panel, endog, exog)))

    def _refitted(self, track: Track, refit: bool, fit_kwargs: dict[str, Any] | None) -> "FactorResults":
        if not refit:
            if fit_kwargs:
                raise ValueError(f"fit_kwargs={fit_kwargs!r} has no use without refit=True. Pass both.")
            return FactorResults(track)
        if track.start.state.rows or track.hidden:
            raise ValueError(
                "refit=True needs the history, which results from extend() or saved without it do not hold. "
                "Use apply(all_data, refit=True)."
            )
        options = vars(self._fit.stopping) | {"progress": False} | (fit_kwargs or {})
        if len(options) > 4:
            raise ValueError(
                f"fit_kwargs={fit_kwargs!r} is not valid: use method, maxiter, tolerance, progress."
            )
        with iteration_counter(options.pop("progress")) as report:
            fit = refit_panel(track.panel, track.origin, self._fit, check_stopping(**options), report)
        return FactorResults(Track.begin(fit, track.panel, track.origin))

    def news(
        self,
        previous: "FactorResults",
        impact_date: Any = None,
        impacted_variable: Any = None,
        *,
        exog: Any = None,
        previous_exog: Any = None,
    ) -> News:
        """Explain how forecasts changed from an earlier vintage of the data to this one.

        Parameters
        ----------
        previous : FactorResults
            The same estimates with the earlier data. Get these results from it by `apply`, `update`,
            `append` or `extend`.
        impact_date : date or list of dates, optional
            The periods of interest, within the data or after it. By default, the first after it. A partial
            date such as "2020" stands for all of its periods.
        impacted_variable : name or list of names, optional
            The series of interest. By default, all.
        exog, previous_exog : DataFrame or array, optional
            The regressors after the end of each vintage. By default they are forecast.
        """
        if not isinstance(previous, FactorResults):
            raise TypeError(
                f"previous is a {type(previous).__name__}, but results were expected. "
                "Pass results.apply(earlier_data)."
            )
        if impact_date is None:
            ahead = wanted = self._dates(1, exog)
        else:
            ahead, wanted = impact_dates(self._track.panel, impact_date, exog)
        return explain(self._track, previous._track, ahead, wanted, impacted_variable, exog, previous_exog)

    def save(self, path: str | os.PathLike[str], *, history: bool = True) -> None:
        """Write the results to a file for `ssfactor.load`. An existing file is replaced whole or not at all.

        Parameters
        ----------
        path : str or path
        history : bool
            If false, only the last 24 to 47 rows are kept, which is enough to forecast, extend and update.
        """
        write_track(self._track, path, history=history)


def load(path: str | os.PathLike[str]) -> FactorResults:
    """Read results that `FactorResults.save` wrote, with this version or any earlier one.

    No code in the file is run. A damaged or foreign file, or one from a later version, is a ValueError.
    """
    return FactorResults(read_track(path))
