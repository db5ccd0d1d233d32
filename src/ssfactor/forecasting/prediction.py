"""Labelled forecasts of single values: means, standard errors and intervals."""

import html
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_integer, check_probability
from ssfactor.data.panel import Labels
from ssfactor.data.periods import is_sparse
from ssfactor.forecasting.long_format import bounds, long_frame
from ssfactor.forecasting.marginals import Marginals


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
        past: tuple[pd.Index, np.ndarray] | None = None,
    ) -> None:
        self._labels = labels
        self._index = index
        self._marginals = marginals
        self._past = past  # the data, for plots

    @property
    def _mean(self) -> np.ndarray:
        return self._marginals.mean

    @property
    def _sd(self) -> np.ndarray:
        return self._marginals.sd

    @property
    def predicted_mean(self) -> Any:
        """The point forecasts: the means. The medians are ``quantile(0.5)``."""
        return self._labels.table(self._mean, self._index)

    @property
    def se_mean(self) -> Any:
        """The standard deviations of the forecasts' errors, the noise included."""
        return self._labels.table(self._sd, self._index)

    @property
    def var_pred_mean(self) -> Any:
        """The squares of `se_mean`."""
        return self._labels.table(self._sd**2, self._index)

    @property
    def df(self) -> float:
        """The degrees of freedom of the Student distribution that best fits the one-step errors.

        It is infinite if they are Gaussian. Quantiles may be skewed or bounded, so take them from `quantile`.
        """
        return self._marginals.df

    def _quantile(self, q: float) -> np.ndarray:
        return self._marginals.quantile(q)

    def _bounds(self, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        alpha = check_probability("alpha", alpha)
        return self._quantile(alpha / 2), self._quantile(1 - alpha / 2)

    def quantile(self, q: float) -> Any:
        """The values that are not exceeded with probability `q`."""
        return self._labels.table(self._quantile(check_probability("q", q)), self._index)

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Central intervals of coverage ``1 - alpha``: the columns "lower NAME", then "upper NAME"."""
        return self._labels.table(np.hstack(self._bounds(alpha)), self._index, self._labels.bounds)

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A tidy table with the columns date, series, mean, se, lower and upper."""
        (steps, p) = self._mean.shape
        (lower, upper) = self._bounds(alpha)
        series = self._labels.series.to_flat_index()
        columns = {"mean": self._mean, "se": self._sd, "lower": lower, "upper": upper}
        keys = {"date": self._index.repeat(p), "series": series.take(np.tile(np.arange(p), steps))}
        return pd.DataFrame(keys | {name: values.flatten() for name, values in columns.items()})

    def to_long(self, level: Any = (), name: str = "ssfactor") -> pd.DataFrame:
        """The frame that statsforecast gives and utilsforecast takes: unique_id, ds and the means.

        Parameters
        ----------
        level : number or list of numbers
            In percent. 80 adds the interval's columns "NAME-lo-80" and "NAME-hi-80".
        name : str
            Of the column of means. Several ids of a series are joined by "/".
        """
        table = self.to_frame()
        columns = {name: table["mean"]}
        for percent in np.atleast_1d(level).tolist():
            if not isinstance(percent, int | float) or not 1 <= percent < 100:
                raise ValueError(f"level={level!r} is not valid: use percentages, such as [80, 95].")
            columns |= bounds(name, percent, *(x.ravel() for x in self._bounds(1 - percent / 100)))
        return long_frame(table, columns)

    def summary_frame(self, endog: Any = 0, alpha: float = 0.05) -> pd.DataFrame:
        """One series, by name or position, with the columns mean, mean_se, mean_ci_lower, mean_ci_upper."""
        i = self._labels.locate(endog, "endog")
        (lower, upper) = self._bounds(alpha)
        columns = {"mean": self._mean, "mean_se": self._sd, "mean_ci_lower": lower, "mean_ci_upper": upper}
        frame = pd.DataFrame({name: values[:, i] for name, values in columns.items()}, self._index.view())
        return frame.rename_axis(columns=self._labels.series[i])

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
        past = None
        rows = max(4 * len(self._index), 24) if history is None else check_integer("history", history)
        if self._past is not None:
            dates = self._past[0]
            values = self._past[1][:, i]
            if is_sparse(values[:, None])[0]:  # a slower series is drawn through its own rows
                own = ~np.isnan(values)
                rows = (
                    max(int(own[::-1][:rows].sum()), min(rows, 24))
                    if history is None
                    else int(own[::-1][:rows].sum())
                )
                dates = dates[own]
                values = values[own]
            first = max(len(dates) - rows, 0)
            past = dates[first:], values[first:]
        due = ~np.isnan(self._mean[:, i]) | np.isnan(self._mean[:, i]).all()
        name = self._labels.series[i]
        levels = (0.95, 0.8, 0.5) if alpha is None else (1 - check_probability("alpha", alpha),)
        return fan(
            name, self._index[due], self._mean[due, i], lambda q: self._quantile(q)[due, i], levels, past, ax
        )

    def _repr_html_(self) -> str:
        table = self.to_frame().to_html(max_rows=12, index=False)
        return f"<p>{html.escape(self._title())}, with 95% intervals</p>{table}"

    def _title(self) -> str:
        return f"{type(self).__name__} of {self._mean.shape[1]} series, {self._index[0]} to {self._index[-1]}"

    def __repr__(self) -> str:
        return f"{self._title()}, with 95% intervals\n{self.to_frame().to_string(max_rows=12, index=False)}"


def relabelled(labels: Labels, names: pd.Index) -> Labels:
    """Labels for other columns than the series."""
    return replace(labels, series=names)
