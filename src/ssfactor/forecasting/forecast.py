"""The joint forecast of all series over several steps."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_integer, check_memory, check_rng, listing
from ssfactor.data.matching import match_weights
from ssfactor.data.panel import Labels, factor_names
from ssfactor.fitted.sample import FilteredSample
from ssfactor.forecasting.levels import LevelForecast, to_levels
from ssfactor.forecasting.prediction import Prediction, relabelled
from ssfactor.forecasting.request import Request
from ssfactor.statespace.joint import Joint


class JointPrediction(Prediction):
    """A forecast that also knows how its errors move together. Subclasses supply the last three methods."""

    def cov(self, step: int | None = None) -> Any:
        """The dense covariance of the errors.

        Parameters
        ----------
        step : int, optional
            With 1 for the first, the p x p matrix of that step. By default, the matrix over all
            (date, series) pairs, in the order of `to_frame`.
        """
        steps, p = self._mean.shape
        if step is not None and check_integer("step", step, 1) > steps:
            raise ValueError(f"step={step} is beyond this forecast: use 1 to {steps}.")
        rows = np.arange(steps) if step is None else np.array([step - 1])
        size = len(rows) * p
        check_memory(
            2 * size**2,
            f"The dense covariance of {size:,} forecasts",
            "Ask for one step, or use aggregate() for the variance of sums.",
        )
        series = self._labels.series.to_flat_index()
        index = (
            pd.MultiIndex.from_product([self._index, series], names=["date", "series"])
            if step is None
            else series
        )
        return self._labels.table(
            self._covariance(np.tile(np.arange(p), len(rows)), rows.repeat(p)), index, index
        )

    def aggregate(self, weights: Any = None, over: Any = None) -> Prediction:
        """Forecast weighted sums over series and steps, allowing for the correlation of their errors.

        Parameters
        ----------
        weights : mapping, Series, DataFrame or array, optional
            The weight of each series in the sum; those not named get zero. A DataFrame or a matrix has a
            row for each series and a column for each sum. By default the series stay apart.
        over : {"sum", "mean", "cumsum"} or array, optional
            How to combine the steps, or a weight for each. The result is dated by the last step. By
            default the steps stay apart.

        Examples
        --------
        >>> fc.aggregate({"north": 1, "south": 1})  # a total, step by step  # doctest: +SKIP
        >>> fc.aggregate(over="sum")  # each series' growth over all steps  # doctest: +SKIP
        """
        series, labels = None, self._labels
        if weights is not None:
            series, names = match_weights(labels, weights)
            labels = relabelled(labels, names)
        steps = _step_weights(over, len(self._index))
        return self._sums(labels, self._index[-len(steps) :], series, steps)

    def simulate(self, repetitions: int | None = None, rng: Any = None) -> Any:
        """Draw paths from the forecast's distribution.

        Parameters
        ----------
        repetitions : int, optional
            The number of paths. As in statsmodels, the columns are then (series, path) pairs, or an
            array is steps x series x paths. By default there is one path, and no such level.
        rng : int, numpy.random.Generator or RandomState, optional
        """
        n = 1 if repetitions is None else check_integer("repetitions", repetitions, 1)
        steps, p = self._mean.shape
        check_memory(
            2 * steps * p * n,
            f"{n:,} paths of {p:,} series over {steps:,} steps",
            "Draw fewer repetitions at a time, or use conf_int() and aggregate(), which need no paths.",
        )
        paths = self._paths(n, check_rng(rng))
        if repetitions is None:
            return self._labels.table(paths[:, :, 0], self._index)
        if not self._labels.pandas:
            return paths
        columns = pd.MultiIndex.from_product(
            [self._labels.series.to_flat_index(), range(n)], names=["series", "path"]
        )
        return pd.DataFrame(paths.reshape(steps, -1), index=self._index.view(), columns=columns, copy=False)

    def _covariance(self, series: np.ndarray, steps: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _sums(
        self, labels: Labels, index: pd.Index, series: np.ndarray | None, steps: np.ndarray
    ) -> Prediction:
        raise NotImplementedError

    def _paths(self, n: int, rng: np.random.Generator) -> np.ndarray:
        raise NotImplementedError


class Forecast(JointPrediction):
    """What `FactorResults.get_forecast` returns: the estimates are taken as known."""

    def __init__(self, sample: FilteredSample, request: Request, gain: np.ndarray | None = None) -> None:
        dates, z, given = request
        self._sample, self._z, self._moments = sample, z, sample.moments(dates, z)
        scaling = sample.fit.scaling
        self._given = None if given is None else scaling.standardise(given)
        mean, variance = self._moments.mean, self._moments.variance
        ratios = sample.widening(variance)
        if gain is not None:  # the bootstrap's factor on the variances
            ratios = gain if ratios is None else gain * ratios
        self._stretch = np.ones(mean.shape) if ratios is None else np.sqrt(ratios)
        sd = np.sqrt(variance) * self._stretch
        if given is not None:
            idle = ~scaling.varies & ~np.isnan(given).all(axis=0)
            if idle.any():
                names = listing(sample.fit.labels.series[idle])
                raise ValueError(f"given fixes {names}, which did not vary in training. Leave them out.")
            mean, sd = self._joint.mean.T, np.sqrt(self._joint.variance().T)
        mean = scaling.restore(mean)
        mean = mean if given is None else np.where(np.isnan(given), mean, given)
        super().__init__(
            sample.fit.labels,
            dates,
            mean,
            sd * scaling.scale,
            sample.df,
            (sample.panel.index, sample.panel.y),
        )

    @cached_property
    def _joint(self) -> Joint:
        """In standardised units."""
        joint = self._moments.joint().stretched(self._stretch.T)
        return joint if self._given is None else joint.given(self._given.T)

    @property
    def factors(self) -> Prediction:
        """The forecast of the factors, which does not use `given`."""
        labels = relabelled(self._labels, factor_names(self._moments.params.k_factors))
        return Prediction(
            labels, self._index, self._moments.factor_mean, np.sqrt(self._moments.factor_variance), np.inf
        )

    def in_levels(self, levels: pd.DataFrame, transform: Any = None) -> LevelForecast:
        """Undo the logs and differences of `read_panel` or `transform_panel`.

        Parameters
        ----------
        levels : DataFrame
            The data before the transform, as from ``read_panel(path, transform=None)``.
        transform : str, int or mapping, optional
            The transform. By default, the codes of the FRED file that `levels` was read from.
        """
        return to_levels(self._sample, self._index, self._joint_from, levels, transform)

    def _joint_from(self, back: int) -> Joint:
        """`_joint`, preceded by so many of the last rows."""
        if back == 0:
            return self._joint
        joint = self._sample.joint(self._index, self._z, back)
        joint = joint.stretched(np.pad(self._stretch, ((back, 0), (0, 0)), mode="edge").T)
        if self._given is None:
            return joint
        return joint.given(np.pad(self._given, ((back, 0), (0, 0)), constant_values=np.nan).T)

    def _covariance(self, series: np.ndarray, steps: np.ndarray) -> np.ndarray:
        cov, scale = (
            self._joint.covariance((series, steps), (series, steps)),
            self._sample.fit.scaling.scale[series],
        )
        cov *= scale
        cov *= scale[:, None]
        return cov

    def _sums(
        self, labels: Labels, index: pd.Index, series: np.ndarray | None, steps: np.ndarray
    ) -> Prediction:
        scaling, mean = self._sample.fit.scaling, steps @ self._mean
        if series is None:
            sd = np.sqrt(self._joint.sum_variance(None, steps)) * scaling.scale
            return Prediction(labels, index, mean, sd, self._df)
        sd = np.sqrt(self._joint.sum_variance(series * scaling.slope, steps))
        # A series without a forecast spoils only the sums that it is in.
        sd[:, series[:, np.isnan(scaling.scale)].any(axis=1)] = np.nan
        mean = np.nan_to_num(mean) @ series.T
        mean[:, series[:, np.isnan(scaling.centre)].any(axis=1)] = np.nan
        return Prediction(labels, index, mean, sd, self._df)

    def _paths(self, n: int, rng: np.random.Generator) -> np.ndarray:
        if self._given is None:
            paths = self._moments.draw_errors(n, rng)
            paths *= self._stretch[:, :, None]
        else:
            paths = self._joint.draw_errors(n, rng).transpose(1, 0, 2)
        paths *= self._sample.fit.scaling.scale[:, None]
        if np.isfinite(self._df):
            # One mixing variable for the whole path keeps every sum Student's t.
            paths *= np.sqrt((self._df - 2) / rng.chisquare(self._df, n))
        paths += self._mean[:, :, None]
        return paths


def _step_weights(over: Any, steps: int) -> np.ndarray:
    if over is None or (isinstance(over, str) and over == "cumsum"):
        check_memory(steps**2, f"Sums at each of {steps:,} steps", "Ask for fewer steps.")
    if over is None:
        return np.eye(steps)
    if isinstance(over, str):
        ones = np.ones((1, steps))
        if over in ("sum", "mean", "cumsum"):
            return np.tri(steps) if over == "cumsum" else ones / (steps if over == "mean" else 1)
    elif np.shape(over) == (steps,) and np.asarray(over).dtype.kind in "fiub" and np.isfinite(over).all():
        return np.array(over, dtype=float)[None]
    raise ValueError(
        f"over={over!r} is not valid: use 'sum', 'mean', 'cumsum' or {steps} weights, one for each step."
    )
