"""The model's parameters, in standardised units: equations (1) and (2) of docs/model.md.

y_t = c + B z_t + lags of y + A x_t + W g_t + e_t       g_t ~ N(0, I),  e_t ~ N(0, diag(D))
x_t = Phi_1 x_{t-1} + ... + Phi_d x_{t-d} + w_t         w_t ~ N(0, Q),  x stationary
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from ssfactor._utils.arrays import leading_signs
from ssfactor.statespace.factors.dynamics import Dynamics
from ssfactor.statespace.own_past.lags import Lags
from ssfactor.statespace.own_past.memory import Memory, OwnPast
from ssfactor.statespace.slower.bridge import PeriodTerms


@dataclass(frozen=True, eq=False)
class Params:
    """All that the linear model needs to filter and forecast."""

    intercept: Annotated[np.ndarray, "series"]  # c
    coef: Annotated[np.ndarray, "series, columns"]  # B, on regressors, their lags and seasonal terms
    lags: Lags
    loadings: Annotated[np.ndarray, "series, factors"]  # A
    spikes: Annotated[np.ndarray, "series, spikes"]  # W
    noise: Annotated[np.ndarray, "series"]  # D
    dynamics: Dynamics
    burn: int  # leading rows that serve only as lags
    spread: Annotated[np.ndarray, "series"]  # a cell missing from those rows is N(0, spread)
    # If set, the factors are observed only through U2' residual.
    u2: Annotated[np.ndarray, "series, factors"] | None = None
    memory: Memory | None = None  # if set, it and the lags follow y less its `offset`
    # On the factors of the l rows before.
    lagged_loadings: Annotated[np.ndarray, "series, lagged"] | None = None
    many_missing_lags: bool = False  # in training: too many, or too many rows, to follow their errors jointly

    @property
    def k_series(self) -> int:
        return len(self.noise)

    @property
    def k_factors(self) -> int:
        return self.loadings.shape[1]

    @property
    def k_spikes(self) -> int:
        return self.spikes.shape[1]

    @property
    def columns(self) -> np.ndarray:
        """[A W]: the loadings on a row's factors and spikes."""
        return np.hstack([self.loadings, self.spikes])

    @cached_property
    def state_loadings(self) -> np.ndarray:
        """The loadings on the first states of `system`."""
        if self.lagged_loadings is None:
            return self.loadings
        return np.hstack([self.loadings, self.lagged_loadings])

    @cached_property
    def system(self) -> Dynamics:
        """`dynamics` as the filter runs them, with every row of the factors that a series loads on."""
        return self.dynamics.padded(self.state_loadings.shape[1] // max(self.k_factors, 1))

    @property
    def on_states(self) -> "Params":
        """For `collapse`: with every state that the series load on as a factor."""
        return replace(self, loadings=self.state_loadings, lagged_loadings=None)

    @property
    def collapsible(self) -> bool:
        """Whether a row depends on nothing unknown but its own factors, once its lags are known."""
        return self.lagged_loadings is None and self.lags.bridge is None

    @property
    def independent_gap_errors(self) -> bool:
        """Whether the filter takes the error that a gap leaves in a series as independent of the others'."""
        if self.u2 is not None:
            return False
        return self.many_missing_lags or (self.memory is not None and self.own_past.independent_gap_errors)

    @cached_property
    def own_past(self) -> OwnPast:
        """What each series' own earlier rows say of it. Plain lags are a memory without modes or seasons."""
        return OwnPast(self.memory or Memory.none(self.k_series), self.lags)

    @cached_property
    def wanders(self) -> np.ndarray:
        """The series whose level moves."""
        return np.asarray(self.own_past.memory.gains.any(axis=1))

    @cached_property
    def remembers(self) -> np.ndarray:
        """The series whose past enters some equation."""
        moving = [pattern.share > 0 for pattern in self.own_past.memory.patterns if pattern.period]
        return np.any([self.lags.matter, self.wanders, *moving], axis=0)

    @property
    def period_terms(self) -> PeriodTerms | None:
        return None if self.lags.bridge is None else self.lags.bridge.terms

    def offset(self, design: np.ndarray) -> np.ndarray:
        """c + B z_t for each row of `design`. Its last columns are for `Memory.fixed` or `period_terms`."""
        offset = design[:, : self.coef.shape[1]] @ self.coef.T
        offset += self.intercept
        if self.memory is not None:
            offset += self.memory.fixed(design[:, self.coef.shape[1] :])
        if bridge := self.lags.bridge:
            offset[:, bridge.series] += bridge.terms.offset(design)
        return offset

    def propagate(self, direct: np.ndarray) -> np.ndarray:
        """Add, in place, the later effects, through the series' past, of shocks (steps x p x ...)."""
        return (self.lags if self.memory is None else self.own_past).propagate(direct)

    def propagate_regressors(self, direct: np.ndarray) -> np.ndarray:
        """The same for the regressors' effects: lags carry them on, but own memory does not see them."""
        return self.lags.propagate(direct) if self.memory is None else direct


def normalise(params: Params) -> Params:
    """The same model in its one rotation and sign.

    Factors are uncorrelated with unit variance, and the loadings' columns are orthogonal and of decreasing
    length. Spikes are orthogonal likewise. The entry of largest size in each column is positive.
    """
    r = params.k_factors
    if r:
        root = matrix_root(params.dynamics.stationary_cov[:r, :r])
        params = rotated(params, root @ principal_axes(params.loadings @ root))
    return replace(params, spikes=params.spikes @ principal_axes(params.spikes))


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


def spread_over(values: np.ndarray, live: np.ndarray, p: int, fill: float) -> np.ndarray:
    out = np.full((p, *values.shape[1:]), fill, dtype=float)
    out[live] = values
    return out


def _by_series(params: Params, move: Callable[[np.ndarray, float], np.ndarray]) -> Params:
    """Apply `move` along every axis that runs over the series; its second argument is the idle value."""
    noise = move(params.noise, 1)
    cross = [move(move(matrix, 0).T, 0).T for matrix in params.lags.cross]
    lags = Lags(
        params.lags.orders, move(params.lags.own, 0), np.reshape(cross, (len(cross), len(noise), len(noise)))
    )
    moved: dict[str, Any] = {
        name: move(getattr(params, name), 0)
        for name in ("intercept", "coef", "loadings", "lagged_loadings", "spikes", "u2")
        if getattr(params, name) is not None
    }
    if params.memory is not None:
        moved["memory"] = params.memory.by_series(lambda values: move(values, 0))
    return replace(params, lags=lags, noise=noise, spread=move(params.spread, 1), **moved)


def embed(params: Params, live: np.ndarray, p: int) -> Params:
    """Series that did not vary are in the model as unobserved white noise."""
    return _by_series(params, lambda values, idle: spread_over(values, live, p, idle))


def restrict(params: Params, live: np.ndarray) -> Params:
    return _by_series(params, lambda values, _: values[live])
