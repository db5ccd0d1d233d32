"""The joint forecast of all series over several steps."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.arrays import zero_filled
from ssfactor._utils.checks import check_integer, check_memory, check_rng, listing
from ssfactor.data.matching import match_weights
from ssfactor.data.panel import Labels
from ssfactor.data.transforms import ORDER
from ssfactor.forecasting.in_levels import LevelForecast, level_history
from ssfactor.forecasting.marginals import Marginals, model_marginals
from ssfactor.forecasting.prediction import Prediction, relabelled
from ssfactor.forecasting.request import Request
from ssfactor.forecasting.sums import cell_counts, sum_bounds, sum_scores, sum_values
from ssfactor.model.fitted import FittedModel
from ssfactor.model.sample import FilteredSample
from ssfactor.statespace.joint import Joint
from ssfactor.terms.bounds.parameters import Bounds
from ssfactor.terms.dormancy.parameters import Dormancy
from ssfactor.terms.errors.widths import inherited_widths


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
            default the steps stay apart. The level of a slower series counts once in each of its periods, so
            a quarterly one has the sum or the mean of its quarters.

        Examples
        --------
        >>> fc.aggregate({"north": 1, "south": 1})  # a total, step by step  # doctest: +SKIP
        >>> fc.aggregate(over="sum")  # each series' growth over all steps  # doctest: +SKIP
        """
        series = None
        labels = self._labels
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


class SingleForecast(JointPrediction):
    """A forecast under one set of parameters, whose errors have the correlations of one Gaussian."""

    _sample: FilteredSample

    @cached_property
    def _sized_joint(self) -> Joint:
        """With the cells' own variances, in standardised units."""
        raise NotImplementedError

    def _covariance(self, series: np.ndarray, steps: np.ndarray) -> np.ndarray:
        cov = self._sized_joint.covariance((series, steps), (series, steps))
        scale = self._sample.fit.scaling.scale[series]
        cov *= scale
        cov *= scale[:, None]
        return cov

    @property
    def _due(self) -> np.ndarray:
        """steps x p: the cells that exist. A slower series has a level only where its period ends."""
        return np.ones(self._mean.shape, dtype=bool)

    def _sums(
        self, labels: Labels, index: pd.Index, series: np.ndarray | None, steps: np.ndarray
    ) -> Prediction:
        scaling = self._sample.fit.scaling
        cells = self._marginals
        joint = self._sized_joint
        due = self._due
        counts = cell_counts(due, steps)
        joint = joint if due.all() else joint.stretched(counts.T)
        mean, spread = (
            sum_values(np.where(due, x * counts, 0), series, steps, due) for x in (self._mean, self._sd)
        )
        weights = None if series is None else series * scaling.slope
        sd = np.sqrt(joint.sum_variance(weights, steps)) * (scaling.slope if series is None else 1)
        sd[np.isnan(spread)] = np.nan
        shape = None if cells.student else partial(sum_scores, cells, joint, weights, steps)
        bounds = sum_bounds(cells.bounds, series, steps, np.asarray(due.all(axis=0)))
        return Prediction(labels, index, Marginals(mean, sd, cells.df, shape, bounds))


class Forecast(SingleForecast):
    """What `FactorResults.get_forecast` returns."""

    def __init__(
        self,
        sample: FilteredSample,
        request: Request,
        gain: np.ndarray | None = None,
        held: np.ndarray | None = None,
    ) -> None:
        """For the bootstrap: a `gain` on the variances, and standardised means that are `held` unless NaN."""
        dates, z, given, future = request
        future = future or sample.future(dates, z)
        moments = sample.moments(dates, future.z)
        self._adjustment = future.adjustment
        if held is not None:
            moments = replace(moments, shift=moments.shift + zero_filled(held - moments.mean))
        self._sample = sample
        self._z = z
        self._moments = moments
        scaling = sample.fit.scaling
        shape = sample.fit.shape
        # The value of a closed series tells nothing of the others.
        open_cells = self._adjustment.scale != 0
        self._given = None if given is None else np.where(open_cells, scaling.standardise(given), np.nan)
        mean = self._moments.mean
        variance = self._moments.variance
        self._stretch = np.sqrt(sample.widening(mean, variance) * (1 if gain is None else gain))
        self._place = None
        if shape is not None:
            self._place = shape.place(mean, np.sqrt(variance) * self._stretch, 1 + np.arange(len(dates)))
            self._stretch *= shape.spread(self._place)
            self._place = self._place.gaussian_where(self._adjustment.waking > 0)
        if dormancy := sample.fit.term(Dormancy):
            self._stretch = dormancy.settled(self._stretch)
        self._adjusted = scaling.restore(mean)
        mean = self._adjustment.restored(self._adjusted)
        sd = self._adjustment.restored_sd(self._adjusted, np.sqrt(variance) * self._stretch * scaling.scale)
        if (gain := inherited_widths(sample.fit, variance, self._stretch, sd)) is not None:
            self._stretch = self._stretch * gain
            sd = sd * gain
        if given is not None:
            check_given(sample.fit, sample.fit.bounds, given, dates)
            mean = np.where(scaling.varies & open_cells, scaling.restore(self._joint.mean.T), mean)
            mean = np.where(np.isnan(given), mean, given)
            sd = np.sqrt(self._joint.variance().T) * scaling.scale
        marginals = model_marginals(sample, mean, sd, self._place)
        if given is not None and marginals.bounds is not None:
            marginals = replace(marginals, bounds=marginals.bounds.after(given))
        super().__init__(sample.fit.labels, dates, marginals, (sample.panel.index, sample.panel.y))

    @cached_property
    def _joint(self) -> Joint:
        """In standardised units, and before any bound."""
        joint = self._moments.joint().stretched(self._stretch.T)
        joint = self._adjustment.restored_joint(joint, self._sample.fit.scaling)
        return joint if self._given is None else joint.given(self._given.T)

    @cached_property
    def _sized_joint(self) -> Joint:
        """With the variances that the bounds leave."""
        return self._joint if self._marginals.bounds is None else self._joint.stretched(self._narrowing.T)

    @property
    def _narrowing(self) -> np.ndarray:
        cells = self._marginals
        return np.divide(cells.sd, cells.scale, out=np.ones(cells.sd.shape), where=cells.scale > 0)

    @property
    def factors(self) -> Prediction:
        """The forecast of the factors, which does not use `given`."""
        labels = relabelled(self._labels, self._sample.fit.factor_names)
        moments = self._moments
        return Prediction(
            labels, self._index, Marginals(moments.factor_mean, np.sqrt(moments.factor_variance), np.inf)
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
        history = level_history(self._sample, levels, transform, self._index)
        mean, variance = history.moments(self._joint_from)
        shape = None if self._marginals.student else partial(self._summed_scores, history.edge.levels.kinds)
        return history.forecast(mean, variance, shape)

    def _joint_from(self, back: int) -> Joint:
        """`_joint` with the moments that the bounds leave, preceded by so many of the last rows."""
        before = ((back, 0), (0, 0))
        if back == 0:
            joint = self._sized_joint
        else:
            joint = self._sample.joint(
                self._index, self._z, back, np.pad(self._stretch, before, mode="edge").T
            )
            if self._given is not None:
                joint = joint.given(np.pad(self._given, before, constant_values=np.nan).T)
            joint = joint.stretched(np.pad(self._narrowing, before, constant_values=1).T)
        moved = self._sample.fit.scaling.inverse * np.nan_to_num(self._mean - self._marginals.centre)
        return replace(joint, mean=joint.mean + np.pad(moved, before).T)

    def _summed_scores(self, kinds: Sequence[str]) -> np.ndarray:
        """steps x p x knots: the errors' shape once the differences of these transforms are summed up."""
        order = np.array([ORDER[kind] for kind in kinds])
        sums = np.tri(len(self._index))
        scores = np.empty(self._marginals.values.shape)
        for d in np.unique(order):
            each = sum_scores(self._marginals, self._sized_joint, None, np.linalg.matrix_power(sums, d))
            scores[:, order == d] = each[:, order == d]
        return scores

    def _paths(self, n: int, rng: np.random.Generator) -> np.ndarray:
        cells = self._marginals
        if self._given is None:
            paths = self._moments.draw_errors(n, rng)
            paths *= (self._stretch * self._adjustment.scale * self._adjustment.spread)[:, :, None]
            if (added := self._adjustment.added_sd(self._adjusted) * self._sample.fit.scaling.inverse).any():
                paths += added[:, :, None] * rng.standard_normal(paths.shape)
            if np.any(self._adjustment.waking):
                waking = self._adjustment.waking_sd(self._adjusted) * self._sample.fit.scaling.inverse
                paths += np.nan_to_num(waking)[:, :, None] * rng.standard_normal(paths.shape[1:])
        else:
            paths = self._joint.draw_errors(n, rng).transpose(1, 0, 2)
        paths *= self._sample.fit.scaling.scale[:, None]
        if not cells.student:
            # The Gaussian errors give the ranks, and each cell's own distribution the values.
            paths /= np.where(cells.scale > 0, cells.scale, np.inf)[:, :, None]
            return cells.from_normal(paths)
        if np.isfinite(cells.df):
            # One mixing variable for the whole path keeps every sum Student's t.
            paths *= np.sqrt((cells.df - 2) / rng.chisquare(cells.df, n))
        paths += self._mean[:, :, None]
        return paths


def check_given(fit: FittedModel, bounds: Bounds | None, given: np.ndarray, dates: pd.Index) -> None:
    idle = ~fit.scaling.varies & ~np.isnan(given).all(axis=0)
    if idle.any():
        names = listing(fit.labels.series[idle])
        raise ValueError(f"given fixes {names}, which did not vary in training. Leave them out.")
    if bounds is not None and (outside := bounds.outside(given) & (bounds.inferred == 0)).any():
        t, i = np.argwhere(outside)[0]
        raise ValueError(
            f"given puts {listing([fit.labels.series[i]])} at {given[t, i]:g} on {dates[t]}, outside its "
            f"bounds ({bounds.lower[i]:g}, {bounds.upper[i]:g}). Use a value within them."
        )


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
