"""The series split into the model's terms."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from ssfactor._utils.checks import check_memory
from ssfactor.data.levels import given_values
from ssfactor.data.panel import Panel
from ssfactor.forecasting.ahead import future_exog, prospect_at
from ssfactor.forecasting.level_rows import filled_levels
from ssfactor.forecasting.plug_in import PlugIn
from ssfactor.model.components import components
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.interface import Components
from ssfactor.terms.regression.future import rows_ahead
from ssfactor.terms.transform.anchors import levels_of, without_levels
from ssfactor.terms.transform.level_filter import logged, orders

_MOST_PANELS = 6  # more regressors are drawn as their sum


class SeriesDecomposition:
    """What `FactorResults.decompose` returns: tables like the data, which add up to it.

    In a gap they add up to the value that `FactorResults.impute` expects, before any bound. With
    ``transform=`` they add up to the transformed series instead. Those of `Forecast.decompose` add up to its
    `predicted_mean`: `resid` is zero, and `trend` also has what surprises, bounds and `given` add.

    Attributes
    ----------
    regressors
        The sum of `by_regressor`.
    trend
        The constant, and the level, slope and lags as the series' own earlier rows foretell them.
    seasonal
        All seasonal patterns, fixed and moving, and the calendar's effects.
    factors
        The loadings times the smoothed factors. What lasts of this passes into `trend` in later rows.
    bridge
        For a slower series, what the faster ones tell of it, counted from their means. Otherwise zero.
    own_past
        What the series' own earlier rows added to the one-step forecast: see `FactorModel`'s `own_past`.
    shared_level
        The same of the panel's recent errors, as far as all series share them.
    resid
        The rest: the spikes and the series' own noise.
    """

    def __init__(self, sample: FilteredSample, forecast: tuple[PlugIn, np.ndarray] | None = None) -> None:
        """Of the sample's rows, or else of a `forecast` from them and its means."""
        self._sample = sample
        self._is_forecast = forecast is not None
        if forecast is None:
            differenced = sample.fit.settings.differenced
            found = components(sample)
            found = _in_levels(sample, found) if differenced else found
            self._index = sample.index
            self._values = given_values(sample.panel) if differenced else sample.panel.y
        else:
            found = _parts_ahead(*forecast)
            self._index = forecast[0].request.dates
            self._values = forecast[1]
        self._parts, self._by_name = found

    def _table(self, part: np.ndarray) -> Any:
        return self._sample.fit.labels.table(part[-len(self._index) :], self._index)

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("_parts", ()):
            raise AttributeError(f"The decomposition has no part {name!r}.")
        return self._table(self._parts[name])

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._parts]

    @property
    def by_regressor(self) -> dict[Any, Any]:
        """A table for each regressor, with its lags, and one for "holidays".

        A linear regressor counts from zero, and any other as in `get_effects`. Effects that multiply share
        their joint change in proportion to their logs. On a closed row, what closed it takes all.
        """
        size = len(self._by_name) * self._values.size
        check_memory(size, f"The parts of {len(self._by_name):,} regressors", "Use regressors, their sum.")
        return {name: self._table(part()) for name, part in self._by_name.items()}

    def plot(self, series: Any = 0, *, ax: Any = None) -> Any:
        """Draw one series with its trend, and under it each other part that it has. Returns the axes.

        Parameters
        ----------
        series : name or int
        ax : matplotlib axes, optional
            One for each panel, from the top down. The regressors then share one.
        """
        from ssfactor.plots.series import stacked_parts

        sample = self._sample
        i = sample.fit.labels.locate(series, "series")
        parts = {name: values[:, i] for name, values in self._parts.items()}
        if 0 < len(self._by_name) <= _MOST_PANELS and ax is None:
            del parts["regressors"]
            # A space keeps a regressor apart from a part of the same name.
            own = {f"{n} " if n in parts else str(n): part()[:, i] for n, part in self._by_name.items()}
            parts = own | parts
        n = len(self._index)
        ahead = [self._index] if self._is_forecast else []
        rows = np.ones(n, dtype=bool)
        for aggregation in sample.fit.settings.aggregation:
            if aggregation.series == i:
                rows &= aggregation.due(sample.panel, *ahead)[-n:]
        parts = {name: values[-n:][rows] for name, values in parts.items()}
        whole = {"forecast" if self._is_forecast else "data": self._values[-n:][rows, i]}
        return stacked_parts(sample.fit.labels.series[i], self._index[rows], whole, parts, ax)

    def __repr__(self) -> str:
        return f"<SeriesDecomposition: see {', '.join(self._parts)}, by_regressor and plot()>"


def _in_levels(sample: FilteredSample, found: Components) -> Components:
    """From the parts of the differences that the model chose. The level before belongs to the trend."""
    levels = filled_levels(sample)[0]
    found = found.scaled(_slopes(levels, found.parts, logged(levels_of(sample).kinds)))
    found.parts["trend"] += levels - sum(found.parts.values())
    return found


def _parts_ahead(forecast: PlugIn, mean: np.ndarray) -> Components:
    """The forecast's rows are rows without values, whose regressors are as planned or expected."""
    sample = forecast.sample
    fit = sample.fit
    dates = forecast.request.dates
    steps = len(dates)
    rows, outlook = rows_ahead(fit, sample.panel, dates, forecast.future.z)
    z = rows.z.copy() if outlook is None else outlook.mean
    if forecast.future.z is None:
        z[:, : fit.k_linear] = fit.design.scaling.restore(future_exog(sample, dates))
    later = without_levels(sample).continued(Panel(rows.y, z, dates, fit.labels), keep=False)
    found = components(later)
    # The own past corrects each step from the end of the data, and not from the row before.
    moments = forecast.moments
    correction = moments.shift - moments.shared_level - prospect_at(sample, dates).shift
    unit = fit.scaling.slope * forecast.future.adjustment.scale
    found.parts["own_past"] = correction * fit.dense * unit
    found.parts["shared_level"] = moments.shared_level * unit
    del found.parts["trend"]
    kinds = sample.panel.levels.kinds if sample.panel.levels else ("none",) * len(fit.counts)

    def summed(part: np.ndarray) -> np.ndarray:
        part = part[-steps:] * ~sample.ended(forecast.request.z)
        for order in (1, 2):
            part = np.where(orders(kinds) >= order, part.cumsum(axis=0), part)
        return part

    def lazily(part: Callable[[], np.ndarray]) -> Callable[[], np.ndarray]:
        return lambda: summed(part())

    parts = {name: summed(part) for name, part in found.parts.items()} | {"resid": np.zeros(mean.shape)}
    by_regressor = {name: lazily(part) for name, part in found.by_regressor.items()}
    found = Components(parts, by_regressor).scaled(_slopes(mean, parts, logged(kinds)))
    found.parts["trend"] = mean - sum(found.parts.values())
    return found


def _slopes(levels: np.ndarray, parts: dict[str, np.ndarray], logs: np.ndarray) -> np.ndarray:
    """Parts of a change in logs share the change in levels in proportion."""
    slopes = np.where(logs, levels * special.exprel(-sum(parts.values()) * logs), 1)
    return np.where(np.isnan(levels), np.nan, slopes)
