"""The series split into the model's terms."""

from typing import Any

import numpy as np
from scipy import special

from ssfactor._utils.checks import check_memory
from ssfactor.data.levels import given_values
from ssfactor.forecasting.level_rows import filled_levels
from ssfactor.model.components import components
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.interface import Components
from ssfactor.terms.transform.anchors import levels_of
from ssfactor.terms.transform.level_filter import logged

_MOST_PANELS = 6  # more regressors are drawn as their sum


class SeriesDecomposition:
    """What `FactorResults.decompose` returns: tables like the data, which add up to it.

    In a gap they add up to the value that `FactorResults.impute` expects, before any bound. With
    ``transform=`` they add up to the transformed series instead.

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
    resid
        The rest: the spikes and the series' own noise.
    """

    def __init__(self, sample: FilteredSample) -> None:
        self._sample = sample
        found = components(sample)
        self._parts, self._by_name = _in_levels(sample, found) if sample.fit.settings.differenced else found

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("_parts", ()):
            raise AttributeError(f"The decomposition has no part {name!r}.")
        return self._sample.table(self._parts[name])

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._parts]

    @property
    def by_regressor(self) -> dict[Any, Any]:
        """A table for each regressor, with its lags, and one for "holidays".

        A linear regressor counts from zero, and any other as in `get_effects`. Effects that multiply share
        their joint change in proportion to their logs. On a closed row, what closed it takes all.
        """
        size = len(self._by_name) * self._sample.panel.y.size
        check_memory(size, f"The parts of {len(self._by_name):,} regressors", "Use regressors, their sum.")
        return {name: self._sample.table(part()) for name, part in self._by_name.items()}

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
        panel = sample.panel
        y = given_values(panel) if sample.fit.settings.differenced else panel.y
        rows = np.arange(len(y)) >= sample.hidden
        for aggregation in sample.fit.settings.aggregation:
            if aggregation.series == i:
                rows &= aggregation.due(panel)
        parts = {name: values[rows] for name, values in parts.items()}
        return stacked_parts(sample.fit.labels.series[i], panel.index[rows], y[rows, i], parts, ax)

    def __repr__(self) -> str:
        return f"<SeriesDecomposition: see {', '.join(self._parts)}, by_regressor and plot()>"


def _in_levels(sample: FilteredSample, found: Components) -> Components:
    """From the parts of the differences that the model chose. The level before belongs to the trend."""
    levels = filled_levels(sample)[0]
    logs = logged(levels_of(sample).kinds)
    # Parts of a change in logs share the change in levels in proportion.
    slopes = np.where(logs, levels * special.exprel(-sum(found.parts.values()) * logs), 1)
    slopes[np.isnan(levels)] = np.nan
    found = found.scaled(slopes)
    found.parts["trend"] += levels - sum(found.parts.values())
    return found
