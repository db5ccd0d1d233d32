"""Forecasts of levels that allow for the error in the parameters."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.threads import threads_for
from ssfactor.forecasting.forecast import Forecast
from ssfactor.forecasting.level_forecast import ForecastOfLevels, level_joint, warn_of_lost
from ssfactor.forecasting.level_sums import level_units, sum_to_levels
from ssfactor.forecasting.mixture import BootstrapForecast, MixtureForecast
from ssfactor.forecasting.prediction import Prediction
from ssfactor.statespace.joint import Joint
from ssfactor.terms.transform.anchors import RaggedEdge, anchor_before, levels_of, ragged_edge, trusted_levels
from ssfactor.terms.transform.level_filter import logged


class MixtureOfLevels(ForecastOfLevels):
    """What the posterior and the bootstrap forecast for a model with ``transform=``.

    The levels, or their logs, have the mean and the variance of the mixture over the draws. Their shape is
    the plug-in's, and so are the correlations of the error that known parameters would leave.
    """

    def __init__(self, mixture: MixtureForecast, given: np.ndarray | None) -> None:
        """`mixture` is the free forecast of the transformed series, and `given` holds levels."""
        sample = mixture._sample
        inner = mixture._plug_in
        edge = ragged_edge(sample)
        self._mixture = mixture
        self._free = given is None
        with threads_for(mixture._mean.size):
            plug_in = level_joint(inner, edge, given)
            each = (level_joint(part, edge, given) for part in mixture._each_member())
            means, variances = np.array([(joint.mean, joint.variance()) for joint in each]).swapaxes(0, 1)
            mean = means[0] + (means - means[0]).mean(axis=0)
            known = variances.mean(axis=0)
            if isinstance(mixture, BootstrapForecast):
                mean = plug_in.mean
                known = level_joint(mixture._corrected, edge, given).variance()
        joint = plug_in.stretched(np.sqrt(_ratio(known, plug_in.variance())))
        shifts = np.nan_to_num(means - mean).transpose(1, 2, 0) / np.sqrt(len(means))
        joint = Joint(mean, np.concatenate([joint.root, shifts], axis=2), joint.private)
        self._known = known
        super().__init__(inner, joint, given)
        if isinstance(mixture, BootstrapForecast):
            # Wider logs would raise the mean, but the bootstrap's point forecasts are the estimates'.
            ratio = _ratio(ForecastOfLevels(inner, plug_in, given)._mean, self._mean)
            moved = np.log(np.where(logged(levels_of(sample).kinds) & (ratio > 0), ratio, 1))
            super().__init__(inner, replace(joint, mean=mean + (moved * sample.fit.scaling.inverse).T), given)
        warn_of_lost(self)

    @property
    def factors(self) -> Prediction:
        """The forecast of the factors, which does not use `given`."""
        return self._mixture.factors

    def _joint_from(self, back: int) -> Joint:
        """The plug-in's, with the mixture's variances in the steps ahead."""
        joint = super()._joint_from(back)
        ratio = _ratio(self._sd**2, joint.variance()[:, back:].T * level_units(self._sample) ** 2)
        return joint.stretched(np.pad(np.sqrt(ratio), ((back, 0), (0, 0)), constant_values=1).T)

    @property
    def draws(self) -> Any:
        """As many simulated paths as there are draws of the parameters, from a fixed seed."""
        return self.simulate(len(self._mixture._members), rng=0)

    def variance_split(self) -> Any:
        """As `MixtureForecast.variance_split`. The "state" includes the error in missing last levels."""
        if not self._free:
            raise ValueError("given ties the shocks to the state, so they cannot be split. Leave given out.")
        start = anchor_before(self._sample, len(self._sample.panel.y))
        edge = RaggedEdge(0, replace(start, cov=np.zeros(start.cov.shape)), trusted_levels(self._sample))
        shocks = np.mean([_shock_variance(part, edge) for part in self._mixture._each_known()], axis=0)
        known, shocks = (
            _ratio(x, self._joint.variance()).T for x in (self._known, np.minimum(shocks, self._known))
        )
        parts = np.stack([shocks, known - shocks, 1 - known], axis=2) * self._sd[:, :, None] ** 2
        if not self._labels.pandas:
            return parts
        levels = [self._index, self._labels.series.to_flat_index()]
        index = pd.MultiIndex.from_product(levels, names=["date", "series"])
        return pd.DataFrame(parts.reshape(-1, 3), index, ["shocks", "state", "parameters"])


def _shock_variance(inner: Forecast, edge: RaggedEdge) -> np.ndarray:
    """The variance of the `level_joint`, were the state and the last levels known."""
    sample = inner._sample
    joint = inner._moments.joint()
    shared, own = (part.transpose(1, 0, 2) for part in inner._moments.origin())
    private = None if joint.private is None else joint.private - own @ own.mT
    shocks = Joint(joint.mean, joint.root[:, :, shared.shape[2] :], private)
    shocks = shocks.stretched((inner._stretch * inner._narrowing).T)
    return sum_to_levels(sample, edge, shocks, inner._mean, inner._index).variance()


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.divide(part, whole, out=np.ones(whole.shape), where=whole > 0)
