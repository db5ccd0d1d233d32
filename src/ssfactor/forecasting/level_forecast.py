"""The forecast of a model that owns its transform: that of the transformed series, summed up to levels."""

from functools import cached_property, partial
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_memory, listing, warn
from ssfactor.data.walk import Walk, logged, working_scale
from ssfactor.fitted.anchors import Edge, held_levels, ragged_edge, trusted_levels
from ssfactor.fitted.sample import FilteredSample
from ssfactor.forecasting.forecast import Forecast, SingleForecast, check_given
from ssfactor.forecasting.level_marginals import level_marginals
from ssfactor.forecasting.levels import already_in_levels
from ssfactor.forecasting.prediction import Prediction
from ssfactor.forecasting.request import Request
from ssfactor.statespace.joint import Joint
from ssfactor.statespace.parameters import matrix_root


def forecast_of(sample: FilteredSample, request: Request) -> "Forecast | ForecastOfLevels":
    """The forecast in the user's terms."""
    if sample.panel.levels is None:
        return Forecast(sample, request)
    inner = Forecast(sample, request._replace(given=None))
    forecast = ForecastOfLevels(inner, level_joint(inner, ragged_edge(sample), request.given), request.given)
    warn_of_lost(sample, forecast._mean)
    return forecast


class ForecastOfLevels(SingleForecast):
    """What `FactorResults.get_forecast` returns for a model with ``transform=``.

    Where the transform takes logs, `predicted_mean` lies above the median, ``quantile(0.5)``. In it and in
    `se_mean` a level counts as at most 20 medians, and `cov` has the correlations of the logs.
    """

    def __init__(self, inner: Forecast, joint: Joint, given: np.ndarray | None) -> None:
        """`joint` is the `level_joint` of `inner` and `given`."""
        self._sample, self._inner, self._joint = inner._sample, inner, joint
        sample, dates = inner._sample, inner._index
        levels, fit, bounds = held_levels(sample), sample.fit, sample.fit.level_bounds
        if given is not None and bounds is not None:
            bounds = bounds.after(given)
        marginals = level_marginals(
            joint.mean.T * _units(sample),
            np.where(np.isnan(joint.mean.T), np.nan, np.sqrt(joint.variance().T) * fit.scaling.scale),
            sample.df,
            None if inner._marginals.student else partial(inner._summed_scores, levels.kinds),
            bounds,
            logged(levels.kinds),
            given,
        )
        super().__init__(fit.labels, dates, marginals, (sample.panel.index, levels.values))

    @property
    def factors(self) -> Prediction:
        """The forecast of the factors, which does not use `given`."""
        return self._inner.factors

    def in_levels(self, levels: Any = None, transform: Any = None) -> NoReturn:
        """An error, as this forecast is in levels already."""
        raise already_in_levels()

    @cached_property
    def _sized_joint(self) -> Joint:
        sd = np.sqrt(self._joint.variance().T) * self._sample.fit.scaling.slope
        return self._joint.stretched(
            np.divide(self._sd, sd, out=np.zeros(sd.shape), where=self._sd * sd > 0).T
        )

    def _paths(self, n: int, rng: np.random.Generator) -> np.ndarray:
        # The Gaussian errors give the ranks, and each level's own distribution the values.
        errors, sd = self._joint.draw_errors(n, rng), np.sqrt(self._joint.variance())
        errors /= np.where(sd > 0, sd, np.inf)[:, :, None]
        return self._marginals.from_normal(errors.transpose(1, 0, 2))


def level_joint(inner: Forecast, edge: Edge, given: np.ndarray | None) -> Joint:
    """The forecast of the levels or their logs, over each series' scale.

    `inner` is the free forecast of the transformed series, and `given` holds levels. For a draw of the
    parameters, `edge` is still that of the estimates.
    """
    sample, steps = inner._sample, inner._joint_from(edge.back)
    mean = np.vstack([sample.fit.scaling.restore(steps.mean.T[: edge.back]), inner._mean])
    joint = summed(sample, edge, steps, mean).since(edge.back)
    if given is None:
        return joint
    _check_levels(sample, given, inner._index, joint)
    return joint.given((working_scale(held_levels(sample).kinds, given) / _units(sample)).T)


def summed(sample: FilteredSample, edge: Edge, steps: Joint, mean: np.ndarray) -> Joint:
    """The levels or their logs, over each series' scale, from the rows of `edge` on.

    `steps` holds the transformed rows' standardised errors, and `mean` (rows x p) their expectations.
    """
    levels = trusted_levels(sample)
    (p, n, q), rows = steps.root.shape, len(levels.values)
    check_memory(
        p * n * (2 * q + 5 * n), f"Summing {n:,} steps of {p:,} series to levels", "Use fewer steps."
    )
    known = np.pad(levels.values[rows - edge.back :], ((0, n - edge.back), (0, 0)), constant_values=np.nan)
    known, due = working_scale(levels.kinds, known), levels.due(rows - edge.back, n)
    walk = Walk.along(levels.kinds, edge.start, known, due, mean, steps.variance().T)
    start, responses = np.split(walk.responses(), [2], axis=2)
    root, private = responses @ steps.root, None
    if steps.private is not None:
        private = responses @ steps.private @ responses.mT + start @ edge.start.cov @ start.mT
    elif (doubtful := np.flatnonzero(edge.start.cov.any(axis=(1, 2)))).size:
        own = np.zeros((p, n, len(doubtful), 2))
        own[doubtful, :, np.arange(len(doubtful))] = start[doubtful] @ matrix_root(edge.start.cov[doubtful])
        root = np.concatenate([root, own.reshape(p, n, -1)], axis=2)
    return Joint((walk.smoothed() / _units(sample)).T, root, private)


def _units(sample: FilteredSample) -> np.ndarray:
    return np.where(sample.fit.scaling.varies, sample.fit.scaling.scale, 1)


def warn_of_lost(sample: FilteredSample, mean: np.ndarray) -> None:
    due = held_levels(sample).due(len(sample.panel.y), len(mean))
    if (lost := (np.isnan(mean) & due).any(axis=0) & ~np.isnan(sample.fit.scaling.centre)).any():
        warn(
            f"endog has no levels to start from for {listing(sample.fit.labels.series[lost])}, so their "
            "forecasts are missing."
        )


def _check_levels(sample: FilteredSample, given: np.ndarray, dates: pd.Index, joint: Joint) -> None:
    names = sample.fit.labels.series
    check_given(sample.fit, sample.fit.level_bounds, given, dates)
    if (bad := (given <= 0) & logged(held_levels(sample).kinds)).any():
        t, i = np.argwhere(bad)[0]
        raise ValueError(
            f"given puts {listing([names[i]])} at {given[t, i]:g} on {dates[t]}, but the model takes its "
            "log. Give a positive level."
        )
    if (lost := (np.isnan(joint.mean.T) & ~np.isnan(given)).any(axis=0)).any():
        raise ValueError(
            f"given fixes {listing(names[lost])}, which have no level so far or at that date. Leave them out."
        )
