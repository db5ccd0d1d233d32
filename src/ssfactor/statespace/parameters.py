"""The model's parameters, in standardised units.

y_t = c + B z_t + lags of y + A x_t + W g_t + e_t       g_t ~ N(0, I),  e_t ~ N(0, diag(D))
x_t = Phi_1 x_{t-1} + ... + Phi_d x_{t-d} + w_t         w_t ~ N(0, Q),  x stationary
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from ssfactor._utils.arrays import leading_signs
from ssfactor.statespace.lags import Lags, companion
from ssfactor.statespace.memory import Memory, OwnPast


@dataclass(frozen=True, eq=False)
class Dynamics:
    transition: np.ndarray  # r x rd: Phi_1 ... Phi_d side by side
    shock_cov: np.ndarray  # r x r: Q

    @property
    def k_factors(self) -> int:
        return len(self.transition)

    @property
    def k_states(self) -> int:
        return self.transition.shape[1]

    @property
    def order(self) -> int:
        return self.k_states // max(self.k_factors, 1)

    @cached_property
    def companion(self) -> np.ndarray:
        return companion(self.transition)

    @cached_property
    def shock_root(self) -> np.ndarray:
        """rd x r: the effect on the state of shocks made orthogonal by Cholesky's factor."""
        root = np.zeros((self.k_states, self.k_factors))
        root[: self.k_factors] = np.linalg.cholesky(self.shock_cov)
        return root

    @cached_property
    def stationary_cov(self) -> np.ndarray:
        if self.k_states == 0:
            return np.empty((0, 0))
        # In units of each factor's shocks: factors of very different sizes make the equations look singular.
        unit = np.tile(np.sqrt(self.shock_cov.diagonal()), self.order)[:, None]
        root = self.shock_root / unit
        cov = solve_discrete_lyapunov(self.companion * unit.T / unit, root @ root.T)
        return (cov + cov.T) / 2 * (unit * unit.T)

    def padded(self, order: int) -> "Dynamics":
        """The same VAR, with at least so many rows of the factors in its state."""
        extra = order * self.k_factors - self.k_states
        return self if extra <= 0 else Dynamics(np.pad(self.transition, ((0, 0), (0, extra))), self.shock_cov)

    def run_on(self, first: np.ndarray, steps: int, states: int | None = None) -> np.ndarray:
        """steps x r x ...: the factors, or so many `states`, as the state `first` runs on without shocks."""
        states = self.k_factors if states is None else states
        path = np.empty((steps, states, *first.shape[1:]))
        for h in range(steps):
            path[h], first = first[:states], self.companion @ first
        return path

    def transformed(self, matrix: np.ndarray) -> "Dynamics":
        """The dynamics of `matrix @ x`."""
        inverse = np.kron(np.eye(self.order), np.linalg.inv(matrix))
        cov = matrix @ self.shock_cov @ matrix.T
        return Dynamics(matrix @ self.transition @ inverse, (cov + cov.T) / 2)


@dataclass(frozen=True, eq=False)
class Params:
    intercept: np.ndarray  # p: c
    coef: np.ndarray  # p x m: B, on regressors, their lags and seasonal terms
    lags: Lags
    loadings: np.ndarray  # p x r: A
    spikes: np.ndarray  # p x s: W
    noise: np.ndarray  # p: D
    dynamics: Dynamics
    burn: int  # leading rows that serve only as lags
    spread: np.ndarray  # p: a cell missing from those rows is N(0, spread)
    u2: np.ndarray | None = None  # p x r: if set, the factors are observed only through U2' residual
    memory: Memory | None = None  # if set, it and the lags follow y less its `offset`
    lagged_loadings: np.ndarray | None = None  # p x rl: on the factors of the l rows before
    gappy: bool = False  # whether missing lags were so many in training that their errors are kept `separate`

    @property
    def k_series(self) -> int:
        return len(self.noise)

    @property
    def k_factors(self) -> int:
        return self.loadings.shape[1]

    @property
    def k_spikes(self) -> int:
        return self.spikes.shape[1]

    @cached_property
    def design(self) -> np.ndarray:
        """The loadings on the first states of `system`."""
        return (
            self.loadings
            if self.lagged_loadings is None
            else np.hstack([self.loadings, self.lagged_loadings])
        )

    @cached_property
    def system(self) -> Dynamics:
        """`dynamics` as the filter runs them, with every row of the factors that a series loads on."""
        return self.dynamics.padded(self.design.shape[1] // max(self.k_factors, 1))

    @property
    def on_states(self) -> "Params":
        """For `collapse`: with every state that the series load on as a factor."""
        return replace(self, loadings=self.design, lagged_loadings=None)

    @property
    def collapsible(self) -> bool:
        """Whether a row depends on nothing unknown but its own factors, once its lags are known."""
        return self.lagged_loadings is None and self.lags.bridge is None

    @property
    def separate(self) -> bool:
        """Whether a compiled filter serves it, in which a gap's error is independent of other series'."""
        return self.u2 is None and (self.gappy if self.memory is None else self.own_past.separate)

    @cached_property
    def own_past(self) -> OwnPast:
        assert self.memory is not None
        return OwnPast(self.memory, self.lags)

    @cached_property
    def remembers(self) -> np.ndarray:
        """The series whose past enters some equation."""
        if self.memory is None:
            return self.lags.matter
        moving = [pattern.share > 0 for pattern in self.memory.patterns if pattern.period]
        return np.any([self.lags.matter, self.memory.gains.any(axis=1), *moving], axis=0)

    def offset(self, design: np.ndarray) -> np.ndarray:
        """c + B z_t for each row of `design`, whose columns after z are the clock of `Memory.fixed`."""
        offset = design[:, : self.coef.shape[1]] @ self.coef.T
        offset += self.intercept
        if self.memory is not None:
            offset += self.memory.fixed(design[:, self.coef.shape[1] :])
        return offset

    def propagate(self, direct: np.ndarray) -> np.ndarray:
        """Add, in place, the echo through the series' past to the effects of shocks (steps x p x ...)."""
        return (self.lags if self.memory is None else self.own_past).propagate(direct)


def normalise(params: Params) -> Params:
    """The same model in its one rotation and sign.

    Factors are uncorrelated with unit variance, and the loadings' columns are orthogonal and of decreasing
    length. Spikes are orthogonal likewise. The entry of largest size in each column is positive.
    """
    spikes = params.spikes @ principal_axes(params.spikes)
    r = params.k_factors
    if r == 0:
        return replace(params, spikes=spikes)
    root = matrix_root(params.dynamics.stationary_cov[:r, :r])
    basis = root @ principal_axes(params.loadings @ root)
    return replace(rotated(params, basis), spikes=spikes)


def rotated(params: Params, basis: np.ndarray) -> Params:
    """The same model in terms of new factors, where the old are `basis` times those."""
    lagged = params.lagged_loadings
    if lagged is not None:
        lagged = (lagged.reshape(len(lagged), -1, len(basis)) @ basis).reshape(lagged.shape)
    dynamics = params.dynamics.transformed(np.linalg.inv(basis))
    return replace(params, loadings=params.loadings @ basis, lagged_loadings=lagged, dynamics=dynamics)


def principal_axes(columns: np.ndarray) -> np.ndarray:
    axes = np.linalg.eigh(columns.T @ columns)[1][:, ::-1]
    return axes * leading_signs(columns @ axes)


def closest_rotation(columns: np.ndarray, target: np.ndarray) -> np.ndarray:
    left, _, right = np.linalg.svd(columns.T @ target)
    return left @ right


def matrix_root(cov: np.ndarray) -> np.ndarray:
    """R with R R' = `cov`, for one or many covariance matrices that may be singular."""
    values, vectors = np.linalg.eigh(cov)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
