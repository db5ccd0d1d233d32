"""Labelled forecasts of single values: means, standard errors and intervals."""

import html
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_integer, check_probability
from ssfactor.data.calendar import period_starts
from ssfactor.data.columns import as_list
from ssfactor.data.groups import totals
from ssfactor.data.levels import given_values
from ssfactor.data.panel import Labels, Panel
from ssfactor.data.periods import is_sparse
from ssfactor.forecasting.marginals import Marginals
from ssfactor.model.sample import FilteredSample


class Prediction:
    """The distribution of each series at each date.

    Tables have a row for each date and a column for each series, in the units of the data. They are
    DataFrames if the model was given pandas, and arrays otherwise.
    """

    def __init__(
        self,
        labels: Labels,
        index: pd.Index,
        marginals: Marginals,
        past: Panel | None = None,
        weights: np.ndarray | None = None,
    ) -> None:
        self._labels = labels
        self._index = index
        self._marginals = marginals
        self._past = past  # the data, for plots
        self._weights = weights  # on its series, if these are their sums

    @property
    def predicted_mean(self) -> Any:
        """The point forecasts: the means. The medians are ``quantile(0.5)``."""
        return self._labels.table(self._marginals.mean, self._index)

    @property
    def se_mean(self) -> Any:
        """The standard deviations of the forecasts' errors, the noise included."""
        return self._labels.table(self._marginals.sd, self._index)

    @property
    def var_pred_mean(self) -> Any:
        """The squares of `se_mean`."""
        return self._labels.table(self._marginals.sd**2, self._index)

    @property
    def df(self) -> float:
        """The degrees of freedom of the Student distribution that best fits the one-step errors.

        It is infinite if they are Gaussian. Quantiles may be skewed or bounded, so take them from `quantile`.
        """
        return self._marginals.df

    def _bounds(self, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        alpha = check_probability("alpha", alpha)
        return self._marginals.quantile(alpha / 2), self._marginals.quantile(1 - alpha / 2)

    def quantile(self, q: float) -> Any:
        """The values that are not exceeded with probability `q`."""
        return self._labels.table(self._marginals.quantile(check_probability("q", q)), self._index)

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Central intervals of coverage ``1 - alpha``: the columns "lower NAME", then "upper NAME"."""
        return self._labels.table(np.hstack(self._bounds(alpha)), self._index, self._labels.bounds)

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A tidy table with the columns date, series, mean, se, lower and upper."""
        columns = dict(zip(["mean", "se", "lower", "upper"], map(np.ravel, self._columns(alpha))))
        return pd.DataFrame(columns, self._cells()).reset_index()

    def _cells(self) -> pd.MultiIndex:
        series = self._labels.series.to_flat_index()
        return pd.MultiIndex.from_product([self._index, series], names=["date", "series"])

    def _columns(self, alpha: float) -> tuple[np.ndarray, ...]:
        return self._marginals.mean, self._marginals.sd, *self._bounds(alpha)

    def to_long(self, level: Any = (), name: str = "ssfactor", *, like: Any = None) -> Any:
        """The frame that statsforecast gives and utilsforecast takes: unique_id, ds and the means.

        Parameters
        ----------
        level : number or list of numbers
            In percent. 80 adds the interval's columns "NAME-lo-80" and "NAME-hi-80". As utilsforecast
            expects, a level is written as it was given: 80.0 adds "NAME-lo-80.0".
        name : str
            Of the column of means. Several ids of a series are joined by "/".
        like : DataFrame, optional
            A long table such as the one fitted. The result is then in its library, and has its columns of
            ids and of dates, with their types, so that the two can be joined.
        """
        columns = {name: self._marginals.mean}
        for percent in as_list(level):
            if not isinstance(percent, Real) or not 1 <= float(percent) < 100:
                raise ValueError(f"level={level!r} is not valid: use percentages, such as [80, 95].")
            columns |= bounds(name, percent, *self._bounds(1 - float(percent) / 100))
        if like is not None:
            from ssfactor.data.lookalike import table_like

            return table_like(like, self._labels, self._index, columns)
        return long_frame(self.to_frame(), {title: cells.ravel() for title, cells in columns.items()})

    def summary_frame(self, endog: Any = 0, alpha: float = 0.05) -> pd.DataFrame:
        """One series, by name or position, with the columns mean, mean_se, mean_ci_lower, mean_ci_upper."""
        i = self._labels.locate(endog, "endog")
        names = pd.Index(["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"], name=self._labels.series[i])
        values = np.column_stack([x[:, i] for x in self._columns(alpha)])
        return pd.DataFrame(values, self._index.view(), names)

    def plot(
        self, series: Any = 0, *, history: int | None = None, alpha: float | None = None, ax: Any = None
    ) -> Any:
        """Draw a fan chart of one series, and return its matplotlib axes.

        Parameters
        ----------
        series : name or int
        history : int, optional
            How many rows of the data to show. By default, four for each step and at least 24.
        alpha : float, optional
            With it, one band that covers ``1 - alpha``. By default, those of 50, 80 and 95%.
        ax : matplotlib axes, optional
        """
        from ssfactor.plots.series import fan

        i = self._labels.locate(series, "series")
        cells = self._marginals
        rows = max(4 * len(self._index), 24) if history is None else check_integer("history", history)
        past = None
        if self._past is not None:
            values = given_values(self._past)
            values = values[:, i] if self._weights is None else totals(values, self._weights[[i]])[:, 0]
            shown = np.arange(len(values)) >= len(values) - rows
            if is_sparse(values[:, None])[0]:  # a slower series is drawn through its own rows
                if history is None:
                    shown[np.flatnonzero(~np.isnan(values))[-24:]] = True
                shown &= ~np.isnan(values)
            past = self._past.index[shown], values[shown]
        mean = cells.mean[:, i]
        due = ~np.isnan(mean) | np.isnan(mean).all()
        levels = (0.95, 0.8, 0.5) if alpha is None else (1 - check_probability("alpha", alpha),)
        name = self._labels.series[i]
        return fan(name, self._index[due], mean[due], lambda q: cells.quantile(q)[due, i], levels, past, ax)

    def _title(self) -> str:
        dates = f"{self._index[0]} to {self._index[-1]}"
        return f"{type(self).__name__} of {len(self._labels.series)} series, {dates}, with 95% intervals"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self._title())}</p>{self.to_frame().to_html(max_rows=12, index=False)}"

    def __repr__(self) -> str:
        return f"{self._title()}\n{self.to_frame().to_string(max_rows=12, index=False)}"


def factor_prediction(sample: FilteredSample, index: pd.Index, cells: Marginals) -> Prediction:
    return Prediction(replace(sample.fit.labels, series=sample.fit.factor_names), index, cells)


def long_frame(table: pd.DataFrame, columns: dict[str, Any]) -> pd.DataFrame:
    """For utilsforecast: the series and dates of `table`, periods by their starts, then `columns`."""
    keys = {"unique_id": table["series"].map(_unique_id)}
    for name, ours in (("ds", "date"), ("cutoff", "origin")):
        if ours in table:
            dates = pd.Index(table[ours])
            keys[name] = period_starts(dates) if isinstance(dates, pd.PeriodIndex) else dates
    order = table["series"].factorize()[0].argsort(kind="stable")
    return pd.DataFrame(keys | columns).iloc[order].reset_index(drop=True)


def _unique_id(name: Any) -> Any:
    return "/".join(map(str, name)) if isinstance(name, tuple) else name


def bounds(name: str, level: Any, lower: Any, upper: Any) -> dict[str, Any]:
    return {f"{name}-lo-{level}": lower, f"{name}-hi-{level}": upper}
