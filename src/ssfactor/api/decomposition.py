"""The series split into the model's terms."""

from typing import Any

import numpy as np

from ssfactor.fitted.components import components
from ssfactor.fitted.sample import FilteredSample


class SeriesDecomposition:
    """What `FactorResults.decompose` returns: five tables like the data, which add up to it.

    In a gap they add up to the value that `FactorResults.impute` expects, before any bound. With
    ``transform=`` they add up to the transformed series instead.
    """

    def __init__(self, sample: FilteredSample) -> None:
        self._sample, self._parts = sample, components(sample)

    def _table(self, values: np.ndarray) -> Any:
        return self._sample.fit.labels.table(values, self._sample.index)

    @property
    def regressors(self) -> Any:
        """``coef`` times the regressors."""
        return self._table(self._parts.regressors)

    @property
    def trend(self) -> Any:
        """The constant, and the level, slope and lags as the series' own earlier rows foretell them."""
        return self._table(self._parts.trend)

    @property
    def seasonal(self) -> Any:
        """All seasonal patterns, fixed and moving."""
        return self._table(self._parts.seasonal)

    @property
    def factors(self) -> Any:
        """The loadings times the smoothed factors. What lasts of this passes into `trend` in later rows."""
        return self._table(self._parts.factors)

    @property
    def resid(self) -> Any:
        """The rest: the spikes and the series' own noise."""
        return self._table(self._parts.resid)

    def plot(self, series: Any = 0, *, ax: Any = None) -> Any:
        """Draw one series with its trend, and under it each other part that it has. Returns the axes.

        Parameters
        ----------
        series : name or int
        ax : matplotlib axes, optional
            One for each panel, from the top down.
        """
        from ssfactor.plots.series import stacked_parts

        sample = self._sample
        i = sample.fit.labels.locate(series, "series")
        parts = {name: values[:, i] for name, values in self._parts._asdict().items()}
        return stacked_parts(sample.fit.labels.series[i], sample.index, sample.y[:, i], parts, ax)

    def __repr__(self) -> str:
        return "<SeriesDecomposition: see regressors, trend, seasonal, factors, resid and plot()>"
