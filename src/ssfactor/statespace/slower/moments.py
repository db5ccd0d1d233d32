"""Forecasts of a model whose periods differ in length.

No faster series depends on a slower one. So the panel is forecast with the indicators in place of the slower
series, which is a model that does not change over time, and each indicator is then summed up by period.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ssfactor._utils.checks import check_memory
from ssfactor.statespace.joint import Joint
from ssfactor.statespace.moments import ForecastMoments
from ssfactor.statespace.parameters import Params
from ssfactor.statespace.slower.bridge import Bridge
from ssfactor.statespace.slower.unequal import indicator_loadings, indicator_params
from ssfactor.statespace.state import State


def forecast_moments(
    params: Params,
    state: State,
    design: np.ndarray,
    shift: np.ndarray | float = 0.0,
    exog_impulse: np.ndarray | None = None,
    known_exog: int = 0,
) -> ForecastMoments:
    """Of the rows of `design`, for any model."""
    offset = params.offset(design)
    bridge = params.lags.bridge
    if bridge is None or not bridge.terms.unequal:
        return ForecastMoments(params, state, offset, shift, exog_impulse, known_exog)
    faster = offset.copy()
    faster[:, bridge.series] = 0
    indicators = ForecastMoments(
        indicator_params(params, bridge), state, faster, 0.0, exog_impulse, known_exog
    )
    sums = _period_sums(params, bridge, bridge.terms.lengths(design), offset)
    return UnequalMoments(params, state, offset, shift, exog_impulse, indicators=indicators, sums=sums)


class PeriodSums(NamedTuple):
    """One slower series at each step (rows), as a linear function of what it depends on (columns)."""

    series: int
    coef: np.ndarray  # its indicator's, on the series
    on_future: np.ndarray  # the indicator at each step
    on_past: np.ndarray  # the series' part of the indicator before the first, newest first
    on_states: np.ndarray  # the factors likewise
    on_own: np.ndarray  # its own values likewise
    on_noise: np.ndarray  # its own standard normal shock at each step
    offset: np.ndarray  # the constant of that function


def _period_sums(params: Params, bridge: Bridge, lengths: np.ndarray, offset: np.ndarray) -> list[PeriodSums]:
    depth = params.lags.depth
    steps = len(lengths)
    check_memory(
        (2 * len(bridge.series) + 4) * steps * (steps + depth),
        f"Summing {steps:,} steps up by period",
        "Ask for fewer steps.",
    )
    found = []
    rows = np.arange(steps)[:, None]
    for j, a in enumerate(bridge.terms.aggregations):
        # Columns run from the oldest row of the state to the last step.
        weights, own = np.zeros((2, steps, depth + steps))
        lagged = np.flatnonzero(bridge.terms.own[j])
        weights[rows, depth + rows - np.arange(a.reach)] = a.weights_of(lengths[:, j])
        own[rows, depth + rows - lengths[:, j].cumsum(axis=1)[:, lagged]] = bridge.terms.own[j, lagged]
        on_shocks = solve_triangular(np.eye(steps) - own[:, depth:], np.eye(steps), lower=True)
        on_past, on_own = (on_shocks @ x[:, :depth][:, ::-1] for x in (weights, own))
        on_states = np.kron(on_past, indicator_loadings(params)[j])
        on_future = on_shocks @ weights[:, depth:]
        i = a.series
        on_noise = on_shocks * np.sqrt(params.noise[i])
        constant = on_shocks @ offset[:, i]
        found.append(PeriodSums(i, bridge.coef[j], on_future, on_past, on_states, on_own, on_noise, constant))
    return found


@dataclass(frozen=True, eq=False, kw_only=True)
class UnequalMoments(ForecastMoments):
    """`impulses` are those of the usual period, and all else is exact."""

    indicators: ForecastMoments
    sums: list[PeriodSums]

    def _sum_up(self, future: np.ndarray, past: np.ndarray, states: np.ndarray) -> None:
        """Turn the indicators in `future` into the slower series. All three may have an axis of columns."""
        for sums in self.sums:
            i = sums.series
            earlier = np.tensordot(past, sums.coef, (1, 0))
            future[:, i] = sums.on_future @ future[:, i] + sums.on_past @ earlier + sums.on_own @ past[:, i]
            future[:, i] += sums.on_states[:, : len(states)] @ states[: sums.on_states.shape[1]]

    @cached_property
    def mean(self) -> np.ndarray:
        mean = self.indicators.mean.copy()
        self._sum_up(mean, self.state.recent, self.state.mean)
        for sums in self.sums:
            mean[:, sums.series] += sums.offset
        return self.shift + mean

    def origin(self) -> tuple[np.ndarray, np.ndarray]:
        shared, private = self.indicators.origin()
        cells = self.state.cells
        self._sum_up(shared, self._in_past_rows(cells.root), self.state.root)
        if cells:
            root = cells.private_root()
            self._sum_up(private, self._in_past_rows(root), root[:0])
        return shared, private

    def _in_past_rows(self, root: np.ndarray) -> np.ndarray:
        """depth x p x columns, from the missing cells' loadings."""
        rows = np.zeros((*self.state.recent.shape, root.shape[1]))
        rows[self.state.cells.ages - 1, self.state.cells.series] = root
        return rows

    @cached_property
    def shock_variance(self) -> np.ndarray:
        variance = self.indicators.shock_variance.copy()
        responses = self.indicators.impulses()[0]
        for sums in self.sums:
            i = sums.series
            # Two steps share the shocks of every step up to the earlier of them.
            cov = responses[:, i] @ responses[:, i].T
            for h in range(1, self.steps):
                cov[h, 1:] += cov[h - 1, :-1]
            variance[:, i] = ((sums.on_future @ cov) * sums.on_future).sum(axis=1)
            variance[:, i] += (sums.on_noise**2).sum(axis=1)
        return variance

    def joint(self) -> Joint:
        joint = self.indicators.joint()
        shared, private = self.origin()
        for sums in self.sums:
            i = sums.series
            joint.root[i] = np.hstack([shared[:, i], sums.on_future @ joint.root[i, :, shared.shape[2] :]])
            own = np.hstack([private[:, i], sums.on_noise])
            joint.private[i] = own @ own.T
        return Joint(self.mean.T, joint.root, joint.private)

    def draw_shocks(self, n: int, rng: np.random.Generator) -> np.ndarray:
        errors = self.indicators.draw_shocks(n, rng)
        for sums in self.sums:
            i = sums.series
            errors[:, i] = sums.on_future @ errors[:, i] + sums.on_noise @ rng.standard_normal(
                (self.steps, n)
            )
        return errors
