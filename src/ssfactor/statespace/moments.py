"""The distribution of the rows after a state, at a cost linear in p.

They are the moving-average form of the forecast's error: Lütkepohl (2005), New Introduction to Multiple
Time Series Analysis, section 2.2.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ssfactor._utils.arrays import column_blocks
from ssfactor._utils.checks import check_memory
from ssfactor.statespace.joint import Joint
from ssfactor.statespace.own_past.memory import MemoryState
from ssfactor.statespace.parameters import Params, matrix_root, restrict
from ssfactor.statespace.state import State


@dataclass(frozen=True, eq=False)
class ForecastMoments:
    """The next rows as their mean, plus responses to the error in the state and to each new shock.

    Responses are steps x p x columns. A shared column is one standard normal that all series feel. A
    private column stands for p independent ones, each felt by one series alone.
    """

    params: Params
    state: State
    offset: np.ndarray  # steps x p
    shift: np.ndarray | float = 0.0  # the surprises' excess, which is added to the rows and which no lag sees
    exog_impulse: np.ndarray | None = None  # steps x p x k: direct effects of shocks to forecast regressors
    known_exog: int = 0  # leading rows whose regressors are known; only `joint` allows for them
    shared_level: np.ndarray | float = 0.0  # its part of `shift`

    @property
    def steps(self) -> int:
        return len(self.offset)

    def _guard(self, columns: int) -> None:
        check_memory(
            2 * self.offset.size * columns,
            f"A forecast of {self.steps:,} steps for {self.params.k_series:,} series",
            "Ask for fewer steps.",
        )

    def _run_on(self, first: np.ndarray) -> np.ndarray:
        """steps x states x ...: those that the series load on."""
        return self.params.system.run_on(first, self.steps, self.params.state_loadings.shape[1])

    @cached_property
    def _state_mean(self) -> np.ndarray:
        return self._run_on(self.params.system.companion @ self.state.mean)

    @cached_property
    def _factor_origin(self) -> np.ndarray:
        return self._run_on(self.params.system.companion @ self.state.root)

    @cached_property
    def _factor_impulse(self) -> np.ndarray:
        return self._run_on(self.params.system.shock_root)

    @property
    def factor_mean(self) -> np.ndarray:
        return self._state_mean[:, : self.params.k_factors]

    @property
    def factor_variance(self) -> np.ndarray:
        variance = _squares(self._factor_origin) + _squares(self._factor_impulse).cumsum(axis=0)
        return variance[:, : self.params.k_factors]

    @cached_property
    def mean(self) -> np.ndarray:
        params = self.params
        memory = self.state.memory
        common = self._state_mean @ params.state_loadings.T
        if memory is None:
            depth = params.lags.depth
            rows = np.vstack([self.state.recent[::-1], self.offset + common])
            return self.shift + params.lags.propagate(rows, depth)[depth:]
        own = params.own_past.run_on(memory.mean[:, :, None], common[:, :, None])[:, :, 0]
        return self.shift + self.offset + own

    def _memory_effects(self, memory: MemoryState) -> tuple[np.ndarray, np.ndarray]:
        """The shared responses, and u x steps x d: those of the series with gaps to their own states."""
        params = self.params
        u, d, q = memory.root.shape
        self._guard(q + d)
        shared = params.propagate(params.state_loadings @ self._factor_origin)
        if self.steps == 1 or not u:
            weights = params.own_past.forecast_weights[:d, memory.series]
            effects = weights.T[:, None].repeat(self.steps, axis=1)
        else:
            own_past = params.own_past.only(memory.series)
            effects = own_past.run_on(own_past.units(d), np.zeros((self.steps, u, d))).swapaxes(0, 1)
        shared[:, memory.series] += (effects @ memory.root).swapaxes(0, 1)
        return shared, effects

    def origin(self) -> tuple[np.ndarray, np.ndarray]:
        """Shared and private responses to the error in the state."""
        if memory := self.state.memory:
            shared, effects = self._memory_effects(memory)
            if not len(effects):
                return shared, shared[:, :, :0]
            private = np.zeros((*self.offset.shape, effects.shape[2]))
            private[:, memory.series] = (effects @ matrix_root(memory.private)).swapaxes(0, 1)
            return shared, private
        lags = self.params.lags
        cells = self.state.cells
        root = cells.private_root() if cells and not lags.coupled else np.empty((len(cells), 0))
        self._guard(self.state.root.shape[1] + root.shape[1])
        shared = self.params.state_loadings @ self._factor_origin
        private = np.zeros((*self.offset.shape, root.shape[1]))
        if cells:
            for h in range(min(self.steps, lags.depth)):
                shared[h] += cells.effect(lags, cells.root, h)
                private[h] = cells.effect(lags, root, h)
            lags.propagate(private)
        return lags.propagate(shared), private

    @cached_property
    def _exog_responses(self) -> np.ndarray:
        if self.exog_impulse is None:
            return np.empty((*self.offset.shape, 0))
        return self.params.propagate_regressors(self.exog_impulse.copy())

    def impulses(self) -> tuple[np.ndarray, np.ndarray]:
        """Shared and private responses to the first row's shocks.

        The shared columns are the factors', the spikes', the regressors' and those of `Lags.spreading`.
        """
        params = self.params
        lags = params.lags
        r = params.k_factors
        exog = self._exog_columns
        spreading = np.flatnonzero(lags.spreading)
        shared = exog.stop + len(spreading)
        width = shared if lags.coupled else shared + 1
        self._guard(width)
        direct = np.zeros((*self.offset.shape, width))
        direct[:, :, :r] = params.state_loadings @ self._factor_impulse
        direct[0, :, r : exog.start] = params.spikes
        columns = np.full(params.k_series, shared)
        columns[spreading] = np.arange(exog.stop, shared)
        direct[0, np.arange(params.k_series), columns] = np.sqrt(params.noise)
        params.propagate(direct)
        direct[:, :, exog] = self._exog_responses
        return direct[:, :, :shared], direct[:, :, shared:]

    @property
    def _exog_columns(self) -> slice:
        """Among the `impulses`."""
        first = self.params.k_factors + self.params.k_spikes
        return slice(first, first + self._exog_responses.shape[2])

    @cached_property
    def state_variance(self) -> np.ndarray:
        if (memory := self.state.memory) is None:
            return _squares(*self.origin())
        shared, effects = self._memory_effects(memory)
        variance = _squares(shared)
        private = np.einsum("uhd,uhd->hu", effects @ memory.private, effects)
        variance[:, memory.series] += np.maximum(private, 0)
        return variance

    @cached_property
    def shock_variance(self) -> np.ndarray:
        params = self.params
        if self.steps == 1 and self.exog_impulse is None and not params.lags.linked:
            # A stream asks for one step after each row, and no shock has passed through a lag by then.
            return _squares(params.state_loadings @ self._factor_impulse, params.spikes[None]) + params.noise
        return _squares(*self.impulses()).cumsum(axis=0)

    @property
    def variance(self) -> np.ndarray:
        return self.state_variance + self.shock_variance

    def joint(self) -> Joint:
        shared, private = self.origin()
        shocks, own = self.impulses()
        steps, p = self.offset.shape
        width = shared.shape[2] + steps * shocks.shape[2]
        check_memory(
            3 * steps * p * (width + steps),
            f"The joint distribution of {p:,} series over {steps:,} steps",
            "Use fewer steps, or simulate() paths.",
        )
        root = _over_time(shared, shocks)
        blocks = _over_time(private, own)
        for h in range(self.known_exog):
            root[:, :, shared.shape[2] + h * shocks.shape[2] :][:, :, self._exog_columns] = 0
        return Joint(self.mean.T, root, blocks @ blocks.mT)

    def draw_errors(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """steps x p x n simulated differences between the rows and their mean."""
        shared, private = self.origin()
        errors = self.draw_shocks(n, rng)
        common = rng.standard_normal((shared.shape[2], n))
        own = rng.standard_normal((*private.shape[1:], n))
        for h in range(self.steps):
            errors[h] += shared[h] @ common + (private[h, :, None] @ own)[:, 0]
        return errors

    def draw_shocks(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """The part of `draw_errors` that new shocks make."""
        params = self.params
        dynamics = params.system
        errors = rng.standard_normal((*self.offset.shape, n))
        errors *= np.sqrt(params.noise)[:, None]
        states = np.zeros((dynamics.k_states, n))
        for row in errors:
            states = dynamics.companion @ states + _draw(dynamics.shock_root, n, rng)
            row += params.state_loadings @ states[: params.state_loadings.shape[1]]
            row += _draw(params.spikes, n, rng)
        params.propagate(errors)
        for h in range(0 if self.exog_impulse is None else self.steps):
            errors[h:] += _draw(self._exog_responses[: self.steps - h], n, rng)
        return errors


def shock_variance(params: Params, steps: int, series: np.ndarray) -> np.ndarray:
    """steps x `series`: of forecasts from a known state."""

    def of(part: Params) -> np.ndarray:
        return ForecastMoments(part, State.initial(part), np.zeros((steps, part.k_series))).shock_variance

    if params.lags.linked:
        return of(params)[:, series]
    return np.hstack([of(restrict(params, series[block])) for block in column_blocks(len(series), steps)])


def shared_shocks(params: Params) -> np.ndarray:
    """p x (r + s): a row's loadings on the shocks that its series share."""
    return np.hstack([params.loadings @ params.dynamics.shock_root[: params.k_factors], params.spikes])


def _draw(root: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    return root @ rng.standard_normal((root.shape[-1], n))


def _squares(*responses: np.ndarray) -> np.ndarray:
    """steps x p: the variance that they make together."""
    return np.sum([np.einsum("hpc,hpc->hp", x, x) for x in responses], axis=0)


def _over_time(origin: np.ndarray, impulse: np.ndarray) -> np.ndarray:
    """p x steps x columns: the responses to the state, then to the shocks of each step in turn."""
    steps, p, q = origin.shape
    k = impulse.shape[2]
    root = np.zeros((p, steps, q + steps * k))
    root[:, :, :q] = origin.swapaxes(0, 1)
    for h in range(steps):
        root[:, h:, q + h * k : q + (h + 1) * k] = impulse[: steps - h].swapaxes(0, 1)
    return root
