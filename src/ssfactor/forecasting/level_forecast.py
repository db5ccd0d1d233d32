"""The forecast of a model that owns its transform: that of the transformed series, summed up to levels."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor.data.levels import as_held, due_ahead
from ssfactor.data.scaling import Scaling
from ssfactor.forecasting.forecast import Forecast, SingleForecast, check_given
from ssfactor.forecasting.in_levels import LevelForecast, already_in_levels, level_history
from ssfactor.forecasting.level_marginals import ExpMarginals, level_marginals
from ssfactor.forecasting.level_sums import level_units, sum_to_levels
from ssfactor.forecasting.marginals import Marginals
from ssfactor.forecasting.prediction import Prediction
from ssfactor.forecasting.request import Request
from ssfactor.model.sample import FilteredSample
from ssfactor.statespace.joint import Joint
from ssfactor.terms.transform.anchors import RaggedEdge, edge_from, levels_of, ragged_edge
from ssfactor.terms.transform.level_filter import logged, working_scale


def forecast_of(sample: FilteredSample, request: Request) -> "Forecast | ForecastOfLevels":
    """The forecast in the user's terms."""
    if sample.panel.levels is None:
        return Forecast(sample, request)
    inner = Forecast(sample, request._replace(given=None))
    forecast = ForecastOfLevels(inner, level_joint(inner, ragged_edge(sample), request.given), request.given)
    warn_of_lost(forecast)
    return forecast


class ForecastOfLevels(SingleForecast):
    """What `FactorResults.get_forecast` returns for a model with ``transform=``.

    Where the transform takes logs, `predicted_mean` lies above the median, ``quantile(0.5)``. In it and in
    `se_mean` a level counts as at most 20 medians, and `cov` has the correlations of the logs.
    """

    def __init__(self, inner: Forecast, joint: Joint, given: np.ndarray | None) -> None:
        """`joint` is the `level_joint` of `inner` and `given`."""
        self._sample = inner._sample
        self._inner = inner
        self._joint = joint
        sample = inner._sample
        dates = inner._index
        levels = levels_of(sample)
        fit = sample.fit
        bounds = sample.fit.level_bounds
        if given is not None and bounds is not None:
            bounds = bounds.after(given)
        marginals = level_marginals(
            joint.mean.T * level_units(sample),
            np.where(np.isnan(joint.mean.T), np.nan, np.sqrt(joint.variance().T) * fit.scaling.scale),
            sample.df,
            None if inner._marginals.student else partial(inner._summed_scores, levels.kinds),
            bounds,
            logged(levels.kinds),
            given,
        )
        super().__init__(fit.labels, dates, marginals, (sample.panel.index, levels.values))

    @property
    def _logs(self) -> Marginals:
        """Of the levels where no logs were taken."""
        return self._marginals.logs if isinstance(self._marginals, ExpMarginals) else self._marginals

    @property
    def _due(self) -> np.ndarray:
        return due_ahead(levels_of(self._sample), self._sample.panel, self._index)

    @property
    def factors(self) -> Prediction:
        """The forecast of the factors, which does not use `given`."""
        return self._inner.factors

    def in_levels(self, levels: Any = None, transform: Any = None) -> LevelForecast:
        """As `Forecast.in_levels` if the model chose its differences. With ``transform=`` it is an error."""
        sample = self._sample
        if not sample.fit.settings.differenced:
            raise already_in_levels()
        units = Scaling(0 * sample.fit.scaling.centre, sample.fit.scaling.scale)
        given = replace(sample, fit=replace(sample.fit, scaling=units), panel=as_held(sample.panel))
        history = level_history(given, levels, transform, self._index)
        return history.forecast(*history.moments(self._joint_from))

    def _joint_from(self, back: int) -> Joint:
        """The values as they were given, over each series' scale, from so many of the last rows on."""
        sample = self._sample
        units = level_units(self._sample)[:, None]
        joint = levels_from(self._inner, edge := edge_from(sample, back)).since(edge.back - back)
        logs = logged(levels_of(sample).kinds)[:, None]
        slopes = np.exp(joint.mean * units, out=np.ones(joint.mean.shape), where=logs)
        mean = np.where(logs, slopes / units, joint.mean)
        mean[:, back:] = self._mean.T / units
        return replace(joint.stretched(np.nan_to_num(slopes)), mean=mean)

    @cached_property
    def _sized_joint(self) -> Joint:
        sd = np.sqrt(self._joint.variance().T) * self._sample.fit.scaling.slope
        return self._joint.stretched(
            np.divide(self._sd, sd, out=np.zeros(sd.shape), where=self._sd * sd > 0).T
        )

    def _paths(self, n: int, rng: np.random.Generator) -> np.ndarray:
        # The Gaussian errors give the ranks, and each level's own distribution the values.
        errors = self._joint.draw_errors(n, rng)
        sd = np.sqrt(self._joint.variance())
        errors /= np.where(sd > 0, sd, np.inf)[:, :, None]
        return self._marginals.from_normal(errors.transpose(1, 0, 2))


def level_joint(inner: Forecast, edge: RaggedEdge, given: np.ndarray | None) -> Joint:
    """The forecast of the levels or their logs, over each series' scale.

    `inner` is the free forecast of the transformed series, and `given` holds levels. For a draw of the
    parameters, `edge` is still that of the estimates.
    """
    sample = inner._sample
    joint = levels_from(inner, edge).since(edge.back)
    if given is None:
        return joint
    _check_levels(sample, given, inner._index, joint)
    return joint.given((working_scale(levels_of(sample).kinds, given) / level_units(sample)).T)


def levels_from(inner: Forecast, edge: RaggedEdge) -> Joint:
    """The free `level_joint`, preceded by the rows of `edge`."""
    sample = inner._sample
    steps = inner._joint_from(edge.back)
    mean = np.vstack([sample.fit.scaling.restore(steps.mean.T[: edge.back]), inner._mean])
    return sum_to_levels(sample, edge, steps, mean, inner._index)


def warn_of_lost(forecast: ForecastOfLevels) -> None:
    sample = forecast._sample
    missing = (np.isnan(forecast._mean) & forecast._due).any(axis=0)
    if (lost := missing & ~np.isnan(sample.fit.scaling.centre)).any():
        warn(
            f"endog has no levels to start from for {listing(sample.fit.labels.series[lost])}, so their "
            "forecasts are missing."
        )


def _check_levels(sample: FilteredSample, given: np.ndarray, dates: pd.Index, joint: Joint) -> None:
    names = sample.fit.labels.series
    check_given(sample.fit, sample.fit.level_bounds, given, dates)
    if (bad := (given <= 0) & logged(levels_of(sample).kinds)).any():
        t, i = np.argwhere(bad)[0]
        raise ValueError(
            f"given puts {listing([names[i]])} at {given[t, i]:g} on {dates[t]}, but the model takes its "
            "log. Give a positive level."
        )
    if (lost := (np.isnan(joint.mean.T) & ~np.isnan(given)).any(axis=0)).any():
        raise ValueError(
            f"given fixes {listing(names[lost])}, which have no level so far or at that date. Leave them out."
        )
