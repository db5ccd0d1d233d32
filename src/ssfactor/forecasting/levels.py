"""`in_levels`: forecasts of logs and differences that the user took, turned back into levels."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor.data.adapter import as_frame
from ssfactor.data.matching import match_endog
from ssfactor.data.transforms import ORDER, names_by_column, spacing, transform_panel, undo
from ssfactor.fitted.sample import WINDOW, FilteredSample
from ssfactor.forecasting.marginals import Marginals
from ssfactor.forecasting.prediction import Prediction
from ssfactor.statespace.joint import Joint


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
    """The untransformed data, which carries forecasts of its transform back to levels."""

    sample: FilteredSample
    values: np.ndarray  # for the rows that the sample holds
    kinds: list[str]
    periods: np.ndarray  # the rows that each series' differences span
    backs: list[int | None]  # the rows since each series' last known levels; None if too many

    @property
    def logged(self) -> np.ndarray:
        return np.array([kind.startswith("log") for kind in self.kinds])

    def moments(self, joint: Callable[[int], Joint], steps: int) -> np.ndarray:
        """2 x steps x p: the means and variances of the levels, or of their logs where those were taken.

        `joint(n)` is the standardised forecast, preceded by the last n rows given their data.
        """
        scaling, found = self.sample.fit.scaling, joint(max(back or 0 for back in self.backs))
        centre = scaling.restore(found.mean.T)
        mean, variance = moments = np.full((2, steps, len(self.kinds)), np.nan)
        for i, (kind, period, back) in enumerate(zip(self.kinds, self.periods, self.backs)):
            if back is None:
                continue
            # Rows count from the forecast's end.
            rows, past = (
                np.arange(period - 1 - back - steps, 0, period),
                self.values[-back - 1 :: -period, i][::-1],
            )
            later = rows >= -steps
            mean[rows[later], i] = undo(kind, past, centre[rows, i])[later]
            slopes = _slopes(kind, past, centre[rows, i])[later] * scaling.scale[i]
            variance[rows[later], i] = ((slopes @ found.root[i, rows]) ** 2).sum(axis=1)
            if found.private is not None:
                variance[rows[later], i] += ((slopes @ found.private[i][np.ix_(rows, rows)]) * slopes).sum(
                    axis=1
                )
        with np.errstate(divide="ignore"):  # a level may have underflowed to zero
            np.log(mean, out=mean, where=self.logged)
        return moments

    def forecast(
        self,
        dates: pd.Index,
        mean: np.ndarray,
        variance: np.ndarray,
        shape: Callable[[], np.ndarray] | None = None,
    ) -> LevelForecast:
        """The forecast that has those `moments`, and that `shape` as in `Marginals`."""
        sample, logged = self.sample, self.logged
        logs = Marginals(mean, np.sqrt(np.maximum(variance, 0)), sample.df, shape)
        if logged.any():
            mean = np.exp(logs.quantile(0.5), out=mean.copy(), where=logged)
        sd = logs.scale * np.where(logged, mean, 1)
        forecast = LevelForecast(
            sample.fit.labels, dates, Marginals(mean, sd, sample.df), (sample.panel.index, self.values)
        )
        forecast._logged, forecast._logs = logged, logs
        return forecast


def level_history(sample: FilteredSample, levels: Any, transform: Any) -> LevelHistory:
    """The arguments of `in_levels`, checked against the model's data."""
    labels = sample.fit.labels
    if sample.panel.levels is not None:
        raise already_in_levels()
    levels = as_frame(levels, "levels", labels.series)
    if not isinstance(levels, pd.DataFrame) or not labels.pandas:
        raise TypeError("levels must be a DataFrame, and the model must have been fitted to its transform.")
    transform = levels.attrs.get("transform") if transform is None else transform
    if transform is None:
        raise ValueError("transform is missing: pass what was given to transform_panel or read_panel.")
    if isinstance(transform, dict):
        known = set(map(str, labels.series))
        unused = set(map(str, levels.columns)) - known
        transform = {name: how for name, how in transform.items() if str(name) not in unused}
    kinds = names_by_column(labels.series, transform)
    values, index = match_endog(labels, levels.loc[:, levels.columns.isin(labels.series)], "levels")
    history = pd.DataFrame(values, index).reindex(sample.panel.index).to_numpy()
    _check_consistent(sample, history, kinds)

    # A series that ends early is carried on from its last levels, through the model's estimate of the gap.
    reach = min(sample.reach(), WINDOW)
    periods = np.where([ORDER[kind] for kind in kinds], spacing(values), 1)
    backs = [_rows_since_known(history[:, i], ORDER[kind], periods[i], reach) for i, kind in enumerate(kinds)]
    lost = labels.series[[back is None for back in backs]]
    if len(lost):
        warn(
            f"levels has no recent values to start from for {listing(lost)}, so their forecasts are missing."
        )
    return LevelHistory(sample, history, kinds, periods, backs)


def already_in_levels() -> ValueError:
    return ValueError(
        "This model has transform=, so its forecast is in levels already. Leave in_levels() out; the "
        "median is quantile(0.5)."
    )


def _slopes(kind: str, past: np.ndarray, path: np.ndarray) -> np.ndarray:
    """The effect of each value of `path` on each level, or on its log. Only "pctdiff" is not linear."""
    sums = np.tri(len(path))
    if kind != "pctdiff":
        return np.linalg.matrix_power(sums, ORDER[kind])
    growth = past[-1] / past[-2] + path.cumsum()
    return undo(kind, past, path)[:, None] * (sums / growth) @ sums


def _rows_since_known(levels: np.ndarray, order: int, period: int, reach: int) -> int | None:
    for back in range(min(reach, len(levels) - 1 - (order - 1) * period) + 1):
        if np.isfinite(levels[len(levels) - 1 - back - period * np.arange(order)]).all():
            return back
    return None


def _check_consistent(sample: FilteredSample, history: np.ndarray, kinds: list[str]) -> None:
    again = transform_panel(pd.DataFrame(history[-WINDOW:]), dict(enumerate(kinds))).to_numpy()
    difference = np.abs(again - sample.panel.y[-len(again) :])
    wrong = (difference > 1e-6 * sample.fit.scaling.scale + 1e-9 * np.abs(again)).any(axis=0)
    if wrong.any():
        raise ValueError(
            "levels, under this transform, is not the model's data for "
            f"{listing(sample.fit.labels.series[wrong])}. Pass the untransformed panel of the same vintage, "
            "in the same units."
        )
