"""Forecasts of a model whose periods differ in length.

No faster series depends on a slower one. So the panel is forecast with the indicators in place of the slower
series, which is a model that does not change over time, and each indicator is then summed up by period.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ssfactor._utils.checks import check_memory
from ssfactor.statespace.joint import Joint
from ssfactor.statespace.moments import ForecastMoments
from ssfactor.statespace.parameters import Params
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
    given = (params, state, params.offset(design), shift, exog_impulse, known_exog)
    terms = params.period_terms
    if terms is None or not terms.unequal:
        return ForecastMoments(*given)
    return UnequalMoments(*given, lengths=terms.lengths(design))


class PeriodSums(NamedTuple):
    """One slower series at each step (rows), as a linear function of what it depends on (columns)."""

    series: int
    coef: np.ndarray  # its indicator's, on the series
    loadings: np.ndarray  # and on the factors
    on_future: np.ndarray  # the indicator at each step
    on_past: np.ndarray  # the indicator before the first, newest first
    on_own: np.ndarray  # its own values before the first, likewise
    on_shocks: np.ndarray  # its own offset and noise at each step

    def of_past(self, rows: np.ndarray, states: np.ndarray) -> np.ndarray:
        """steps x columns, from the last rows (depth x p x columns) and the factors' state."""
        indicator = self.coef @ rows
        if self.loadings.any():
            factors = states.reshape(-1, len(self.loadings), states.shape[1])[: len(rows)]
            indicator[: len(factors)] += self.loadings @ factors
        return self.on_past @ indicator + self.on_own @ rows[:, self.series]


@dataclass(frozen=True, eq=False)
class UnequalMoments(ForecastMoments):
    """`impulses` are those of the usual period, and all else is exact."""

    lengths: np.ndarray = field(kw_only=True)  # as `PeriodTerms.lengths`

    @cached_property
    def _indicators(self) -> ForecastMoments:
        offset = self.offset.copy()
        offset[:, [sums.series for sums in self._sums]] = 0
        params = indicator_params(self.params)
        return ForecastMoments(params, self.state, offset, 0.0, self.exog_impulse, self.known_exog)

    @cached_property
    def _sums(self) -> list[PeriodSums]:
        bridge = self.params.lags.bridge
        terms = self.params.period_terms
        depth = self.params.lags.depth
        steps = self.steps
        assert bridge is not None and terms is not None
        check_memory(
            (2 * len(bridge.series) + 4) * steps * (steps + depth),
            f"Summing {steps:,} steps up by period",
            "Ask for fewer steps.",
        )
        found = []
        rows = np.arange(steps)[:, None]
        for j, (a, loadings) in enumerate(zip(terms.aggregations, indicator_loadings(self.params))):
            # Columns run from the oldest row of the state to the last step.
            (weights, own) = np.zeros((2, steps, depth + steps))
            lagged = np.flatnonzero(terms.own[j])
            weights[rows, depth + rows - np.arange(a.reach)] = a.weights_of(self.lengths[:, j])
            own[rows, depth + rows - self.lengths[:, j].cumsum(axis=1)[:, lagged]] = terms.own[j, lagged]
            carried = solve_triangular(np.eye(steps) - own[:, depth:], np.eye(steps), lower=True)
            parts = weights[:, depth:], weights[:, :depth][:, ::-1], own[:, :depth][:, ::-1]
            on_future, on_past, on_own = (carried @ x for x in parts)
            found.append(PeriodSums(a.series, bridge.coef[j], loadings, on_future, on_past, on_own, carried))
        return found

    @cached_property
    def mean(self) -> np.ndarray:
        mean = self._indicators.mean.copy()
        state = self.state
        for sums in self._sums:
            past = sums.of_past(state.recent[:, :, None], state.mean[:, None])[:, 0]
            i = sums.series
            mean[:, i] = sums.on_future @ mean[:, i] + past + sums.on_shocks @ self.offset[:, i]
        return self.shift + mean

    def origin(self) -> tuple[np.ndarray, np.ndarray]:
        (shared, private) = self._indicators.origin()
        state = self.state
        cells = self.state.cells
        own = cells.private_root() if cells else np.empty((0, 0))
        for responses, root, states in (
            (shared, cells.root, state.root),
            (private, own, np.zeros((len(state.root), own.shape[1]))),
        ):
            if not responses.shape[2]:
                continue
            rows = np.zeros((*state.recent.shape, responses.shape[2]))
            if cells:
                rows[cells.ages - 1, cells.series] = root
            for sums in self._sums:
                i = sums.series
                responses[:, i] = sums.on_future @ responses[:, i] + sums.of_past(rows, states)
        return shared, private

    @cached_property
    def shock_variance(self) -> np.ndarray:
        variance = self._indicators.shock_variance.copy()
        responses = self._indicators.impulses()[0]
        for sums in self._sums:
            i = sums.series
            # Two steps share the shocks of every step up to the earlier of them.
            cov = responses[:, i] @ responses[:, i].T
            for h in range(1, self.steps):
                cov[h, 1:] += cov[h - 1, :-1]
            variance[:, i] = ((sums.on_future @ cov) * sums.on_future).sum(axis=1)
            variance[:, i] += self.params.noise[i] * (sums.on_shocks**2).sum(axis=1)
        return variance

    def joint(self) -> Joint:
        joint = self._indicators.joint()
        (shared, private) = self.origin()
        assert joint.private is not None  # cross lags are refused
        for sums in self._sums:
            i = sums.series
            joint.root[i] = np.hstack([shared[:, i], sums.on_future @ joint.root[i, :, shared.shape[2] :]])
            own = np.hstack([private[:, i], np.sqrt(self.params.noise[i]) * sums.on_shocks])
            joint.private[i] = own @ own.T
        return Joint(self.mean.T, joint.root, joint.private)

    def draw_shocks(self, n: int, rng: np.random.Generator) -> np.ndarray:
        errors = self._indicators.draw_shocks(n, rng)
        for sums in self._sums:
            noise = np.sqrt(self.params.noise[sums.series]) * rng.standard_normal((self.steps, n))
            errors[:, sums.series] = sums.on_future @ errors[:, sums.series] + sums.on_shocks @ noise
        return errors
