"""`in_levels`, for logs and differences that the user took. It is `sum_to_levels`, reported by the median."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor.data.adapter import as_frame
from ssfactor.data.fred_units import MODELLED
from ssfactor.data.levels import transformed
from ssfactor.data.matching import match_endog
from ssfactor.data.periods import spacing
from ssfactor.data.transforms import names_by_column
from ssfactor.forecasting.level_sums import level_units, sum_to_levels
from ssfactor.forecasting.marginals import Marginals
from ssfactor.forecasting.prediction import Prediction
from ssfactor.model.sample import WINDOW, FilteredSample
from ssfactor.statespace.joint import Joint
from ssfactor.terms.transform.anchors import RaggedEdge, recent_edge
from ssfactor.terms.transform.level_filter import exact_anchor, lacks_start, logged


class LevelForecast(Prediction):
    """A forecast in levels.

    Where the transform took logs, the intervals are skewed, `predicted_mean` is the median, and `se_mean`
    is the standard error of the log times the median.
    """

    _logged: np.ndarray
    _logs: Marginals  # of the levels where no logs were taken

    def _quantile(self, q: float) -> np.ndarray:
        values = self._logs.quantile(q)
        return np.exp(values, out=values, where=self._logged)


@dataclass(frozen=True, eq=False)
class LevelHistory:
    """The levels that the user gave, set beside the model's rows."""

    sample: FilteredSample
    edge: RaggedEdge
    dates: pd.Index  # of the forecast

    def moments(self, joint_from: Callable[[int], Joint]) -> np.ndarray:
        """2 x steps x p: the means and variances of the levels, or of their logs where those were taken.

        `joint_from(n)` is the standardised forecast, preceded by the last n rows given their data.
        """
        sample = self.sample
        steps = joint_from(self.edge.back)
        restored = sample.fit.scaling.restore(steps.mean.T)
        found = sum_to_levels(sample, self.edge, steps, restored, self.dates).since(self.edge.back)
        mean = found.mean.T * level_units(sample)
        variance = found.variance().T * sample.fit.scaling.scale**2
        return np.array([mean, np.where(np.isnan(mean), np.nan, variance)])

    def forecast(
        self,
        mean: np.ndarray,
        variance: np.ndarray,
        shape: Callable[[], np.ndarray] | None = None,
    ) -> LevelForecast:
        """The forecast that has those `moments`, and that `shape` as in `Marginals`."""
        sample = self.sample
        levels = self.edge.levels
        logs = Marginals(mean, np.sqrt(np.maximum(variance, 0)), sample.df, shape)
        in_logs = logged(levels.kinds)
        if in_logs.any():
            mean = np.exp(logs.quantile(0.5), out=mean.copy(), where=in_logs)
        cells = Marginals(mean, logs.scale * np.where(in_logs, mean, 1), sample.df)
        forecast = LevelForecast(sample.fit.labels, self.dates, cells, (sample.panel.index, levels.values))
        forecast._logged = in_logs
        forecast._logs = logs
        return forecast


def level_history(sample: FilteredSample, levels: Any, transform: Any, dates: pd.Index) -> LevelHistory:
    """The arguments of `in_levels`, checked against the model's data."""
    labels = sample.fit.labels
    if sample.panel.levels is not None:
        raise already_in_levels()
    levels = as_frame(levels, "levels", labels.hints)
    if not isinstance(levels, pd.DataFrame) or not labels.pandas:
        raise TypeError("levels must be a DataFrame, and the model must have been fitted to its transform.")
    transform = levels.attrs.get("transform") if transform is None else transform
    if transform is None:
        raise ValueError("transform is missing: pass what was given to transform_panel or read_panel.")
    if isinstance(transform, dict):
        known = set(map(str, labels.series))
        unused = set(map(str, levels.columns)) - known
        transform = {name: how for name, how in transform.items() if str(name) not in unused}
    kinds = tuple(names_by_column(labels.series, transform))
    if rates := sorted(set(kinds) & set(MODELLED)):
        raise ValueError(
            f"in_levels() cannot undo transform={rates[0]!r}. Fit the model to the levels, with transform=."
        )
    values, index = match_endog(labels, levels.loc[:, levels.columns.isin(labels.series)], "levels")
    history = pd.DataFrame(values, index).reindex(sample.panel.index).to_numpy()
    settings = sample.fit.settings
    index = sample.panel.index
    units = settings.units(len(kinds))
    periods = np.where(np.array(units) != "", settings.periods(len(kinds)), spacing(values))
    again = transformed(replace(sample.panel, y=history), kinds, periods, units, whole=True)
    _check_consistent(sample, again.y)
    assert again.levels is not None
    edge = recent_edge(sample, again.levels)[0]
    starts = (exact_anchor(edge.levels, len(index) - back) for back in range(edge.back + 1))
    if (lost := np.all([lacks_start(kinds, start) for start in starts], axis=0)).any():
        warn(
            f"levels has no recent values to start from for {listing(labels.series[lost])}, so their "
            "forecasts are missing."
        )
    return LevelHistory(sample, edge, dates)


def already_in_levels() -> ValueError:
    return ValueError(
        "This model has transform=, so its forecast is in levels already. Leave in_levels() out; the "
        "median is quantile(0.5)."
    )


def _check_consistent(sample: FilteredSample, again: np.ndarray) -> None:
    again = again[-WINDOW:]
    difference = np.abs(again - sample.panel.y[-len(again) :])
    wrong = (difference > 1e-6 * sample.fit.scaling.scale + 1e-9 * np.abs(again)).any(axis=0)
    if wrong.any():
        raise ValueError(
            "levels, under this transform, is not the model's data for "
            f"{listing(sample.fit.labels.series[wrong])}. Pass the untransformed panel of the same vintage, "
            "in the same units."
        )
