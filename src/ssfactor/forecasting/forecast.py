"""The joint forecast of all series over several steps."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_integer, check_memory, check_rng, listing, warn
from ssfactor.data.groups import group_weights
from ssfactor.data.matching import match_weights
from ssfactor.data.panel import Labels
from ssfactor.forecasting.decomposition import SeriesDecomposition
from ssfactor.forecasting.distribution import Distribution
from ssfactor.forecasting.levels import exponentiated, summed
from ssfactor.forecasting.marginals import Marginals, MedianMarginals, ratio
from ssfactor.forecasting.members import ParameterDraw
from ssfactor.forecasting.mixture import Draws
from ssfactor.forecasting.plug_in import PlugIn
from ssfactor.forecasting.prediction import Prediction, factor_prediction
from ssfactor.forecasting.request import Request
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.transform.anchors import RaggedEdge, exact_edge, ragged_edge, stated_edge
from ssfactor.terms.transform.level_filter import logged


class Forecast(Prediction):
    """What `get_forecast` returns: a `Prediction` that also knows how its errors move together.

    With ``transform=`` it is in levels. Where that takes logs, `predicted_mean` lies above the median,
    ``quantile(0.5)``. In it and in `se_mean` a level counts as at most 20 medians, and `cov` has the
    correlations of the logs.

    The posterior's and the bootstrap's forecasts have the error of known parameters, plus the spread of the
    forecasts over the draws. Means, variances and covariances, of the logs if those were taken, are the
    mixture's. So are the posterior's quantiles of Gaussian or Student errors, without ``transform=``. All
    other quantiles have the plug-in's shape and bounds.
    """

    def __init__(
        self,
        sample: FilteredSample,
        request: Request,
        members: Sequence[ParameterDraw] = (),
        replicates: bool = False,
    ) -> None:
        """With the posterior's or the bootstrap's `members`. The latter's are `replicates`."""
        self._arguments = sample, request, members, replicates
        self._sample = sample
        self._given = request.given
        self._edge = None
        if sample.panel.levels is not None:
            self._edge = ragged_edge(sample)
            request = request._replace(given=None)  # it holds levels, so it waits until they are summed
        self._draws = Draws(PlugIn(sample, request), members, replicates)
        self._summed = partial(summed, edge=self._edge, given=self._given)
        logs = self._draws.mixed(self._summed)
        found = exponentiated(logs, self._given)
        if self._edge:
            _warn_of_lost(logs, "endog")
            if replicates:
                # Wider logs would raise the mean, but the bootstrap's point forecasts are the estimates'.
                cells = found.marginals
                plug_in = self._in_user_terms(self._draws.plug_in.distribution).marginals
                shift = np.log(np.where(logged(self._edge.levels.kinds), ratio(plug_in.mean, cells.mean), 1))
                found = replace(found, marginals=replace(cells, centre=cells.centre + shift))
        self._distribution = found
        super().__init__(sample.fit.labels, request.dates, found.marginals, sample.panel)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Forecast, self._arguments

    def _in_user_terms(self, steps: Distribution) -> Distribution:
        return exponentiated(self._summed(steps), self._given)

    def cov(self, step: int | None = None) -> Any:
        """The dense covariance of the errors.

        Parameters
        ----------
        step : int, optional
            With 1 for the first, the p x p matrix of that step. By default, the matrix over all
            (date, series) pairs, in the order of `to_frame`.
        """
        steps, p = self._marginals.centre.shape
        if step is None:
            rows = np.arange(steps)
            index = self._cells()
        elif check_integer("step", step, 1) <= steps:
            rows = np.array([step - 1])
            index = self._labels.series.to_flat_index()
        else:
            raise ValueError(f"step={step} is beyond this forecast: use 1 to {steps}.")
        check_memory(
            2 * len(index) ** 2,
            f"The dense covariance of {len(index):,} forecasts",
            "Ask for one step, or use aggregate() for the variance of sums.",
        )
        cov = self._distribution.covariance(np.tile(np.arange(p), len(rows)), rows.repeat(p))
        return self._labels.table(cov, index, index)

    def aggregate(
        self, weights: Any = None, over: Any = None, *, by: Any = None, lead_time: Any = None
    ) -> Prediction:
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
        by : name or list of names, optional
            A total for each value of these ids or attributes, and with ``[]`` the grand total. Any `weights`,
            such as prices, are then one for each series.
        lead_time : int, mapping, Series or array, optional
            In place of `over`: each series is summed over its own number of first steps.

        Examples
        --------
        >>> fc.aggregate({"north": 1, "south": 1})  # a total, step by step  # doctest: +SKIP
        >>> fc.aggregate(by="store", over="sum")  # each store over all steps  # doctest: +SKIP
        >>> fc.aggregate(over="sum")  # each series' growth over all steps  # doctest: +SKIP
        """
        series = None
        labels = self._labels
        if weights is not None:
            series, names = match_weights(labels, weights)
            labels = replace(labels, series=names, columns=replace(labels.columns, ids=()))
        if by is not None:
            if series is not None and len(series) > 1:
                raise ValueError(
                    f"weights has {len(series)} columns. With by={by!r}, pass one weight a series."
                )
            groups, labels = group_weights(self._sample.panel, by)
            series = groups if series is None else groups * series
        index = self._index
        until = None
        if lead_time is not None:
            if over is not None:
                raise ValueError(f"over={over!r:.60} and lead_time both combine the steps. Pass one of them.")
            until = _lead_times(self._labels, lead_time, len(index))
            over = "sum"
        steps = _step_weights(over, len(index))
        last = len(index) if until is None else until.max()
        past = self._past if over is None else None  # single rows are no history of sums over steps
        sums = self._distribution.sums(series, steps, until)
        return Prediction(labels, index[last - len(steps) : last], sums, past, series)

    def decompose(self) -> SeriesDecomposition:
        """Split `predicted_mean` into regressors, trend, season and so on, as the results' `decompose` does.

        With ``transform=`` the parts are of the levels. Those of differences count from the last row.
        """
        return SeriesDecomposition(self._sample, (self._draws.plug_in, self._marginals.mean))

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
        steps, p = self._marginals.centre.shape
        check_memory(
            2 * steps * p * n,
            f"{n:,} paths of {p:,} series over {steps:,} steps",
            "Draw fewer repetitions at a time, or use conf_int() and aggregate(), which need no paths.",
        )
        rng = check_rng(rng)
        paths = self._marginals.paths(self._distribution.scores(n, rng), rng)
        if repetitions is None:
            return self._labels.table(paths[:, :, 0], self._index)
        if not self._labels.pandas:
            return paths
        columns = pd.MultiIndex.from_product(
            [self._labels.series.to_flat_index(), range(n)], names=["series", "path"]
        )
        return pd.DataFrame(paths.reshape(steps, -1), self._index.view(), columns, copy=False)

    @cached_property
    def factors(self) -> Prediction:
        """The forecast of the factors, which does not use `given`."""
        each = [(part.moments.factor_mean, part.moments.factor_variance) for part in self._draws.each()]
        means, variances = np.stack(each, axis=1)
        cells = Marginals(means.mean(axis=0), np.sqrt(variances.mean(axis=0) + means.var(axis=0)))
        return factor_prediction(self._sample, self._index, cells)

    def in_levels(self, levels: Any = None, transform: Any = None) -> Prediction:
        """Undo the logs and differences of `read_panel` or `transform_panel`.

        Where those took logs, the intervals are skewed, `predicted_mean` is the median, and `se_mean` is the
        standard error of the log times the median. A model with ``transform=`` is in levels already.

        Parameters
        ----------
        levels : DataFrame
            The data before the transform, as from ``read_panel(path, transform=None)``.
        transform : str, int or mapping, optional
            The transform. By default, the codes of the FRED file that `levels` was read from.
        """
        edge = stated_edge(self._sample, levels, transform)
        found = self._draws.mixed(lambda steps: summed(self._in_user_terms(steps), edge))
        _warn_of_lost(found, "levels")
        logs = found.marginals
        cells = MedianMarginals(
            logs.centre, logs.scale, logs.df, logs.shape, logged=logged(edge.levels.kinds)
        )
        return Prediction(self._labels, self._index, cells, replace(self._sample.panel, levels=edge.levels))

    @property
    def draws(self) -> Any:
        """For the posterior and the bootstrap: a simulated path for each draw, laid out as in `simulate`.

        They come from a fixed seed. Use `simulate` for more of them, or for others.
        """
        self._require_draws("draws")
        return self.simulate(len(self._draws.members), rng=0)

    def variance_split(self) -> Any:
        """For the posterior and the bootstrap: where `var_pred_mean` comes from.

        The parts are "shocks", those yet to come, to forecast regressors too; "state", the error in the
        present factors and in missing lags and last levels; and "parameters", the spread of the forecasts
        over the draws.

        Returns
        -------
        DataFrame with (date, series) rows, or an array of steps x series x parts
        """
        self._require_draws("variance_split")
        if self._given is not None:
            raise ValueError("given ties the shocks to the state, so they cannot be split. Leave given out.")
        start = self._edge and exact_edge(self._sample)
        each = [
            (_shock_variance(part, start), self._summed(part.distribution).marginals.sd ** 2)
            for part in self._draws.known()
        ]
        cells = self._marginals
        shocks, known = ratio(np.mean(each, axis=0), cells.scale**2)
        shocks = np.minimum(shocks, known)
        parts = np.dstack([shocks, known - shocks, np.maximum(1 - known, 0)]) * cells.sd[..., None] ** 2
        if not self._labels.pandas:
            return parts
        return pd.DataFrame(parts.reshape(-1, 3), self._cells(), ["shocks", "state", "parameters"])

    def _require_draws(self, name: str) -> None:
        if not self._draws.members:
            raise AttributeError(f"{name} is for the forecasts of sample_posterior() and bootstrap().")


def _shock_variance(part: PlugIn, start: RaggedEdge | None) -> np.ndarray:
    """The variance that would be left if the state were known, and the levels at `start`."""
    if start is None:
        return part.marginals.sd**2 * part.moments.shock_variance / part.moments.variance
    return summed(replace(part.distribution, joint=lambda _: part.shocks()), start).marginals.sd ** 2


def _warn_of_lost(levels: Distribution, argument: str) -> None:
    fit = levels.sample.fit
    lost = (np.isnan(levels.marginals.centre) & levels.due).any(axis=0) & ~np.isnan(fit.scaling.centre)
    if lost.any():
        warn(
            f"{argument} has no recent values to start from for {listing(fit.labels.series[lost])}, so "
            "their forecasts are missing."
        )


def _step_weights(over: Any, steps: int) -> np.ndarray:
    match over:
        case None | str("cumsum"):
            check_memory(steps**2, f"Sums at each of {steps:,} steps", "Ask for fewer steps.")
            return np.eye(steps) if over is None else np.tri(steps)
        case str("sum"):
            return np.ones((1, steps))
        case str("mean"):
            return np.full((1, steps), 1 / steps)
    weights = np.asarray(over)
    if weights.shape == (steps,) and weights.dtype.kind in "fiub" and np.isfinite(weights).all():
        return weights[None].astype(float)
    raise ValueError(
        f"over={over!r} is not valid: use 'sum', 'mean', 'cumsum' or {steps} weights, one for each step."
    )


def _lead_times(labels: Labels, lead_time: Any, steps: int) -> np.ndarray:
    """A number of steps for each series."""
    names = labels.series
    if isinstance(lead_time, Mapping | pd.Series):
        by_series = {labels.locate(name, "lead_time"): length for name, length in lead_time.items()}
        if len(lacking := names.delete(list(by_series))):
            raise ValueError(f"lead_time lacks {listing(lacking)}. Give every series one.")
        lead_time = [by_series[i] for i in range(len(names))]
    lengths = np.asarray(lead_time)
    if lengths.shape not in ((), names.shape):
        raise ValueError(
            f"lead_time has {len(lengths)} values. Pass one, or {len(names)}: one for each series."
        )
    lengths = np.broadcast_to(lengths, len(names))
    for i in np.flatnonzero(~np.isin(lengths, range(1, steps + 1))):
        raise ValueError(
            f"lead_time is {lengths.tolist()[i]!r} for {listing([names[i]])}. Use a whole number of steps "
            f"from 1 to {steps}, or forecast further."
        )
    return lengths.astype(int)
