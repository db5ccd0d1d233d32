"""The model as a forecaster of sktime. It needs the extra ``sktime``."""

from itertools import product
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ssfactor.api.model import FactorModel
from ssfactor.data.frequency import infer_calendar

try:
    from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
except ImportError as error:
    raise ImportError(
        f"ssfactor.sktime needs sktime ({error}). Run `pip install '.[sktime]'` in ssfactor's clone."
    ) from error

__all__ = ["FactorForecaster"]
_FRAMES = ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]


class FactorForecaster(BaseForecaster):
    """One `FactorModel` of all variables and instances of a series, a panel or a hierarchy.

    `X` holds the regressors, which may differ by instance. Forecasts of a hierarchy are not reconciled.
    ``update`` filters the new rows and, with ``update_params=True``, refits as ``refit=True`` does.

    Parameters
    ----------
    k_factors, k_spikes, factor_order, own_lags, seasonal, volatility, trend, bounds, transform, past_exog
        As in `FactorModel`, for all series alike.
    holidays, effects, own_past
        Likewise.

    Attributes
    ----------
    results_ : FactorResults
        Its series are numbered in the order of `series_`.
    series_ : pandas.Index
        Each series' variable, followed by its instance if there are several.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from ssfactor.sktime import FactorForecaster
    >>> FactorForecaster().fit(load_airline()).predict_interval([1, 2, 3], coverage=0.9).shape
    (3, 2)
    """

    _tags: ClassVar[dict[str, Any]] = {
        "authors": "ssfactor developers",
        "maintainers": "ssfactor developers",
        "y_inner_mtype": _FRAMES,
        "X_inner_mtype": _FRAMES,
        "requires-fh-in-fit": False,
        "capability:multivariate": True,
        "capability:exogenous": True,
        "capability:missing_values": True,
        "capability:pred_int": True,
        "capability:update": True,
    }

    def __init__(
        self,
        k_factors: int | str = "auto",
        k_spikes: int | str = "auto",
        factor_order: int | str = "auto",
        own_lags: Any = "auto",
        seasonal: Any = "auto",
        volatility: bool | str | None = "auto",
        trend: str | None = "auto",
        bounds: Any = "auto",
        transform: str | None = None,
        past_exog: Any = None,
        holidays: str | None = None,
        effects: str = "auto",
        own_past: str | None = "auto",
    ) -> None:
        self.k_factors = k_factors
        self.k_spikes = k_spikes
        self.factor_order = factor_order
        self.own_lags = own_lags
        self.seasonal = seasonal
        self.volatility = volatility
        self.trend = trend
        self.bounds = bounds
        self.transform = transform
        self.past_exog = past_exog
        self.holidays = holidays
        self.effects = effects
        self.own_past = own_past
        super().__init__()

    def _fit(self, y: pd.DataFrame, X: pd.DataFrame | None, fh: Any) -> "FactorForecaster":
        self._levels = list(y.index.names)
        self._variables = y.columns
        self._instances = None
        self.series_ = y.columns
        if y.index.nlevels > 1:
            self._instances = y.index.droplevel(-1).unique()
            self.series_ = pd.Index(list(product(y.columns, self._instances)), tupleize_cols=False)
        self._endog = self._wide(y)
        self._regressors = None if X is None or X.columns.empty else X.copy()
        exog = self._exog(self._regressors, self._endog.index)
        self.results_ = FactorModel(self._endog, exog, **self.get_params(deep=False)).fit(progress=False)
        return self

    def _update(
        self, y: pd.DataFrame, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> "FactorForecaster":
        rows = self._wide(y)
        last = self._endog.index[-1]
        # sktime forecasts from the last row given, even if the model has seen later ones.
        self._endog = rows.combine_first(self._endog).loc[: rows.index[-1]]
        if self._regressors is not None and X is not None:
            self._regressors = pd.concat([self._regressors[~self._regressors.index.isin(X.index)], X])
        if rows.index[0] > last and not update_params:
            self.results_ = self.results_.append(rows, self._exog(self._regressors, rows.index))
        else:
            exog = self._exog(self._regressors, self._endog.index)
            self.results_ = self.results_.apply(self._endog, exog, refit=update_params)
        return self

    def _predict(self, fh: Any, X: pd.DataFrame | None) -> pd.DataFrame:
        return self._tables(fh, X, lambda found: [found.predicted_mean], self._variables)

    def _predict_var(self, fh: Any, X: pd.DataFrame | None = None, cov: bool = False) -> pd.DataFrame:
        return self._tables(fh, X, lambda found: [found.var_pred_mean], self._get_columns("predict_var"))

    def _predict_quantiles(self, fh: Any, X: pd.DataFrame | None, alpha: list[float]) -> pd.DataFrame:
        columns = self._get_columns("predict_quantiles", alpha=alpha)
        return self._tables(fh, X, lambda found: [found.quantile(q) for q in alpha], columns)

    def _tables(self, fh: Any, X: pd.DataFrame | None, read: Any, columns: pd.Index) -> pd.DataFrame:
        """`read` takes some tables from a prediction. They become columns for each variable."""
        cutoff = self._dated_cutoff()
        fh = ForecastingHorizon(fh.to_pandas(), fh.is_relative, freq=cutoff)
        steps = np.asarray(fh.to_relative(cutoff))  # sorted; the last row is step 0
        first = max(int(steps[0]), 1 - self.results_.nobs)
        last = int(steps[-1])
        if last < first:
            raise ValueError(f"fh={list(steps)} lies before the first row. Use later steps.")
        predictions = []
        if first <= 0:
            predictions.append(self.results_.get_prediction(first - 1))
        if last > 0:
            future = ForecastingHorizon(np.arange(last) + 1, freq=cutoff).to_absolute_index(cutoff)
            exog = None if self._regressors is None else self._exog(X, future)
            predictions.append(self.results_.get_forecast(last, exog))
        rows = steps - min(first, 1)
        values = np.hstack([read(prediction) for prediction in predictions])
        values = np.where(rows[:, None] < 0, np.nan, values[:, rows.clip(0)])
        # From tables x steps x variables x instances, to a row for each instance and step.
        values = values.reshape(len(values), len(steps), len(self._variables), -1).transpose(3, 1, 2, 0)
        index = self._index(fh.to_absolute_index(cutoff))
        return pd.DataFrame(values.reshape(-1, len(columns)), index, columns)

    def _dated_cutoff(self) -> pd.Index:
        """With a frequency, which sktime needs to date a horizon but does not infer for a panel."""
        if not isinstance(self.cutoff, pd.DatetimeIndex) or self.cutoff.freq is not None:
            return self.cutoff
        calendar = infer_calendar(self._endog.index)
        if not (calendar.strict and calendar.freq) or calendar.weekmask or calendar.hours:
            raise ValueError(
                f"The dates of y, which end on {self.cutoff[0]}, have no regular frequency, and sktime needs "
                "one. Add the missing dates as empty rows, or use FactorModel, which takes such dates."
            )
        return pd.DatetimeIndex(self.cutoff, freq=calendar.freq)

    def _index(self, dates: pd.Index) -> pd.Index:
        """Of each instance at these dates."""
        if self._instances is None:
            return dates.rename(self._levels[0])
        ids = [self._instances.get_level_values(k).repeat(len(dates)) for k in range(self._instances.nlevels)]
        every = dates.take(np.tile(np.arange(len(dates)), len(self._instances)))
        return pd.MultiIndex.from_arrays([*ids, every], names=self._levels)

    def _wide(self, y: pd.DataFrame) -> pd.DataFrame:
        """With a numbered column for each of `series_`."""
        if self._instances is not None:
            new = y.index.droplevel(-1).difference(self._instances)
            if len(new):
                raise ValueError(f"y has instances that fit did not have, such as {new[0]!r}. Fit again.")
        dates = y.index.get_level_values(-1).unique().sort_values()
        values = y[self._variables].reindex(self._index(dates)).to_numpy(dtype=float)
        # From instances x dates x variables, to dates x variables x instances.
        values = values.reshape(-1, len(dates), y.shape[1]).transpose(1, 2, 0)
        return pd.DataFrame(values.reshape(len(dates), -1), dates)

    def _exog(self, X: pd.DataFrame | None, dates: pd.Index) -> pd.DataFrame | None:
        """At these dates; by series if there are instances. What it lacks are gaps."""
        if X is None:
            return None
        if self._instances is None or X.index.nlevels == 1:
            return X.reindex(dates).rename(columns=str)
        rows = pd.concat([X.reindex(self._index(dates)).rename(columns=str)] * len(self._variables))
        ids = np.arange(len(self.series_)).repeat(len(dates))
        index = pd.MultiIndex.from_arrays([ids, rows.index.get_level_values(-1)], names=["unique_id", "ds"])
        return rows.set_axis(index)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """The options with which sktime's own checks run it."""
        return [{}, {"k_factors": 0, "own_lags": 1, "seasonal": None, "volatility": None}]
