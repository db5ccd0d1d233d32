"""Forecasts that allow for the error in the parameters."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_memory
from ssfactor._utils.threads import threads_for
from ssfactor.data.panel import Labels
from ssfactor.forecasting.forecast import Forecast, JointPrediction
from ssfactor.forecasting.in_levels import LevelForecast, LevelHistory, level_history
from ssfactor.forecasting.marginals import Marginals
from ssfactor.forecasting.matched import matched
from ssfactor.forecasting.members import ParameterDraw
from ssfactor.forecasting.prediction import Prediction, relabelled
from ssfactor.forecasting.quantiles import mixture_quantile
from ssfactor.forecasting.request import Request
from ssfactor.forecasting.sums import sum_values
from ssfactor.model.sample import FilteredSample


class MixtureForecast(JointPrediction):
    """A forecast whose error is that of known parameters, plus the spread of the forecasts over draws.

    It has the interface of the plug-in forecast, and `draws` and `variance_split` besides. Means, variances
    and covariances are those of the mixture over the draws, and so are the quantiles of Gaussian or Student
    errors. Other quantiles, and those of `aggregate`, have the plug-in's shape and bounds at the mixture's
    mean and variance.
    """

    def __init__(
        self,
        sample: FilteredSample,
        members: Sequence[ParameterDraw],
        request: Request,
    ) -> None:
        self._sample = sample
        self._members = members
        self._request = request
        dates = request.dates
        p = sample.fit.params.k_series
        check_memory(
            8 * len(members) * len(dates) * p,
            f"{len(members):,} forecasts of {p:,} series over {len(dates):,} steps",
            "Ask for fewer steps, or keep fewer draws.",
        )
        means = []
        sds = []
        parts = np.zeros((3, len(dates), p))
        with threads_for(len(dates) * p):
            self._plug_in = Forecast(sample, request)
            self._unshown = self._unshown_error()
            for part in self._each_member():
                means.append(part._mean)
                sds.append(part._sd)
                parts += _variance_parts(part) / len(members)
            mean, (self._known, self._from_state, _) = self._combine(np.array(means), parts)
        self._shifts = np.array(means) - mean
        self._sds = np.array(sds)
        sd = np.sqrt(self._known + (self._shifts**2).mean(axis=0))
        marginals = matched(self._plug_in._marginals, mean, sd)
        super().__init__(sample.fit.labels, dates, marginals, (sample.panel.index, sample.panel.y))

    def _unshown_error(self) -> np.ndarray | None:
        """The plug-in's factor on its variances for the estimates' error, less what the draws show of it.

        They cannot show that the training errors understate new ones, nor the error in what they hold fixed.
        """
        sample = self._sample
        request = self._request
        plug_in = self._plug_in
        if sample.fit.estimate_error is None:
            return None
        variance = plug_in._moments.variance
        z = (request.future or sample.future(request.dates, request.z)).z
        means = [member.sample(sample).moments(request.dates, z).mean for member in self._members]
        shown = np.var(means, axis=0) / (variance * plug_in._stretch**2)
        shown = shown if self._held is None else shown * np.isnan(self._held)
        return np.maximum(sample.fit.estimate_error.widen(variance) * (1 - shown), 1)

    @cached_property
    def _held(self) -> np.ndarray | None:
        """The standardised forecasts that all draws take from the plug-in, and NaN elsewhere."""
        return None

    def _combine(self, means: np.ndarray, parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The point forecast, and the `_variance_parts` of its error were the parameters known."""
        # Averaging the differences keeps a value that all draws share exact.
        return means[0] + (means - means[0]).mean(axis=0), parts

    def _quantile(self, q: float) -> np.ndarray:
        if not self._marginals.student:
            return super()._quantile(q)
        values = super()._quantile(q)
        free = (self._sds > 0).all(axis=0)
        values[free] = self._mean[free] + mixture_quantile(
            q, self._shifts[:, free], self._sds[:, free], self.df
        )
        return values

    def _each_member(self) -> Iterator[Forecast]:
        """Made afresh each time, as their joint distributions together would fill the memory."""
        return map(self._under, self._members)

    def _under(self, member: ParameterDraw) -> Forecast:
        return Forecast(member.sample(self._sample), self._request, self._unshown, self._held)

    def _each_known(self) -> Iterator[Forecast]:
        """The forecasts whose errors, mixed evenly, make up the error under known parameters."""
        return self._each_member()

    @property
    def draws(self) -> Any:
        """One simulated path for each draw of the parameters, laid out as in `simulate`.

        They come from a fixed seed. Use `simulate` for more of them, or for others.
        """
        return self.simulate(len(self._members), rng=0)

    def variance_split(self) -> Any:
        """Where `var_pred_mean` comes from.

        The parts are "shocks", those yet to come, to forecast regressors too; "state", the error in the
        present factors and in missing lags; and "parameters", the spread of the forecasts over the draws.

        Returns
        -------
        DataFrame with (date, series) rows, or an array of steps x series x parts
        """
        if self._request.given is not None:
            raise ValueError("given ties the shocks to the state, so they cannot be split. Leave given out.")
        spread = (self._shifts**2).mean(axis=0)
        parts = np.stack([self._known - self._from_state, self._from_state, spread], axis=2)
        if not self._labels.pandas:
            return parts
        levels = [self._index, self._labels.series.to_flat_index()]
        index = pd.MultiIndex.from_product(levels, names=["date", "series"])
        return pd.DataFrame(parts.reshape(-1, 3), index, ["shocks", "state", "parameters"])

    @cached_property
    def factors(self) -> Prediction:
        """The forecast of the factors, which does not use `given`."""
        each = (part._moments for part in self._each_member())
        means, variances = np.array([(o.factor_mean, o.factor_variance) for o in each]).swapaxes(0, 1)
        labels = relabelled(self._labels, self._sample.fit.factor_names)
        sd = np.sqrt(variances.mean(axis=0) + means.var(axis=0))
        return Prediction(labels, self._index, Marginals(means.mean(axis=0), sd, np.inf))

    def in_levels(self, levels: pd.DataFrame, transform: Any = None) -> LevelForecast:
        """Undo the logs and differences of `read_panel` or `transform_panel`.

        Parameters
        ----------
        levels, transform
            As in `Forecast.in_levels`.
        """
        history = level_history(self._sample, levels, transform, self._index)
        with threads_for(self._mean.size):
            drawn = np.array([history.moments(part._joint_from) for part in self._each_member()])
            mean, variance = self._known_in_levels(history, drawn)
        return history.forecast(mean, variance + ((drawn[:, 0] - mean) ** 2).mean(axis=0))

    def _known_in_levels(self, history: LevelHistory, drawn: np.ndarray) -> np.ndarray:
        """The point forecast in levels, and its error's variance were the parameters known."""
        return drawn.mean(axis=0)

    def _covariance(self, series: np.ndarray, steps: np.ndarray) -> np.ndarray:
        cov = np.zeros((len(series), len(series)))
        for count, part in enumerate(self._each_known(), start=1):
            cov += (part._covariance(series, steps) - cov) / count
        shifts = self._shifts[:, steps, series]
        return cov + shifts.T @ shifts / len(shifts)

    def _sums(
        self, labels: Labels, index: pd.Index, series: np.ndarray | None, steps: np.ndarray
    ) -> Prediction:
        known = np.mean([part._sums(labels, index, series, steps)._sd ** 2 for part in self._each_known()], 0)
        mean, shifts = (sum_values(x, series, steps) for x in (self._mean, self._shifts))
        like = self._plug_in._sums(labels, index, series, steps)._marginals
        return Prediction(labels, index, matched(like, mean, np.sqrt(known + (shifts**2).mean(axis=0))))

    def _paths(self, n: int, rng: np.random.Generator) -> np.ndarray:
        paths = np.empty((*self._mean.shape, n))
        owners = self._owners(n, rng)
        for k in np.unique(owners):
            paths[:, :, owners == k] = self._under(self._members[k])._paths(int((owners == k).sum()), rng)
        return paths

    def _owners(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Which draw each path follows: all in turn, in a random order."""
        return np.resize(rng.permutation(len(self._members)), n)


class BootstrapForecast(MixtureForecast):
    """The plug-in forecast, widened by how far the bootstrap's forecasts fall from it.

    Replicates repeat the estimator's bias, so mixing them would double it. They measure it instead: the
    plug-in variance is raised by the factor by which theirs falls short of it. Quantiles have the plug-in's
    shape and bounds.
    """

    @cached_property
    def _held(self) -> np.ndarray | None:
        """A slower series between the ends of its periods.

        No value is ever seen there, so nothing ties a replicate's seasonal terms and own lags to the data.
        Their spread would measure that freedom, and not an error of the estimates.
        """
        panel = self._sample.panel
        mean = self._plug_in._moments.mean
        between = np.zeros(mean.shape, dtype=bool)
        for slower in self._sample.fit.settings.aggregation:
            between[:, slower.series] = ~slower.due(panel, self._request.dates)[len(panel.y) :]
        return np.where(between, mean, np.nan) if between.any() else None

    def _combine(self, means: np.ndarray, parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sample = self._sample
        gain = self._plug_in._moments.variance / parts[2]
        gain = gain if self._held is None else np.where(np.isnan(self._held), gain, 1)
        # The plug-in's own allowance for the estimates' error covers that bias too, so the larger counts.
        gain = gain if self._unshown is None else np.maximum(gain, self._unshown)
        bare = replace(sample, fit=replace(sample.fit, estimate_error=None))
        self._corrected = Forecast(bare, self._request, gain)
        return self._plug_in._mean, _variance_parts(self._corrected)

    def _quantile(self, q: float) -> np.ndarray:
        return Prediction._quantile(self, q)

    def _each_known(self) -> Iterator[Forecast]:
        return iter([self._corrected])

    def _known_in_levels(self, history: LevelHistory, drawn: np.ndarray) -> np.ndarray:
        return history.moments(self._corrected._joint_from)

    def _paths(self, n: int, rng: np.random.Generator) -> np.ndarray:
        shifts = self._shifts[self._owners(n, rng)].transpose(1, 2, 0)
        known = self._corrected
        if self._marginals.student:
            paths = known._paths(n, rng) + (self._mean - known._mean)[:, :, None]
            return paths + shifts * rng.choice([-1.0, 1.0], n)
        # A shift could cross a bound. So the sum gives the ranks, and each cell's distribution the values.
        if self._request.given is None:
            errors = known._moments.draw_errors(n, rng)
            variance = known._moments.variance
        else:
            errors = known._joint.draw_errors(n, rng).transpose(1, 0, 2)
            variance = known._joint.variance().T
        errors *= np.sqrt(self._known / np.where(variance > 0, variance, np.inf))[:, :, None]
        errors += shifts * rng.choice([-1.0, 1.0], n)
        return self._marginals.from_normal(errors / np.where(self._sd > 0, self._sd, np.inf)[:, :, None])


def _variance_parts(forecast: Forecast) -> np.ndarray:
    """The variance, the state's part of it, and the standardised variance before any widening."""
    variance = forecast._sd**2
    moments = forecast._moments
    return np.array([variance, variance * moments.state_variance / moments.variance, moments.variance])
