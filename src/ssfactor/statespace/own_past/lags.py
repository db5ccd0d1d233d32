"""The part of the regression that is on past values of the series: the C of equation (1) in docs/model.md."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np

from ssfactor._utils.var import spectral_radius
from ssfactor.statespace.slower.bridge import Bridge


@dataclass(frozen=True, eq=False)
class Lags:
    """The coefficients on own lags, on other series' lags, and of slower series on faster ones."""

    orders: Annotated[np.ndarray, "own", int]  # K increasing lags at which a series depends on itself
    own: Annotated[np.ndarray, "series, own"]
    cross: Annotated[np.ndarray, "cross, series, series"]  # lags x p x p; no lags in most models
    bridge: Bridge | None = None

    @classmethod
    def none(cls, k_series: int) -> "Lags":
        return cls(np.empty(0, dtype=int), np.empty((k_series, 0)), np.empty((0, k_series, k_series)))

    @cached_property
    def depth(self) -> int:
        reach = 0 if self.bridge is None else self.bridge.weights.shape[1] - 1
        return max(int(self.orders.max(initial=0)), len(self.cross), reach)

    @property
    def coupled(self) -> bool:
        """Whether every series' own shock can reach the others."""
        return len(self.cross) > 0

    @property
    def linked(self) -> bool:
        """Whether the series must be run on together, and not each by itself."""
        return self.coupled or self.bridge is not None

    @cached_property
    def spreading(self) -> np.ndarray:
        """The series whose own shocks reach others, and so cannot stay private."""
        if self.coupled or self.bridge is None:
            return np.full(len(self.own), self.coupled)
        return np.asarray(self.bridge.coef.any(axis=0))

    @cached_property
    def by_lag(self) -> np.ndarray:
        """Own coefficients at every lag from 1 to depth + 1, the last being zero."""
        table = np.zeros((len(self.own), self.depth + 1))
        table[:, self.orders - 1] = self.own
        return table

    @cached_property
    def matter(self) -> np.ndarray:
        """The series whose past enters some equation."""
        past = np.logical_or(self.own.any(axis=1), self.cross.any(axis=(0, 1)))
        return past if self.bridge is None else past | self.bridge.coef.any(axis=0)

    def predict(self, history: np.ndarray) -> np.ndarray:
        """The lags' effect, given rows newest first (n x p x ...). Older rows count as zero."""
        k = int(np.searchsorted(self.orders, len(history), side="right"))
        rows = history[:k] if k and self.orders[k - 1] == k else history[self.orders[:k] - 1]
        effect = np.einsum("pk,kp...->p...", self.own[:, :k], rows)
        for matrix, row in zip(self.cross, history):
            effect += matrix @ row
        if self.bridge is not None:
            effect[self.bridge.series] += self.bridge.earlier(history)
        return effect

    def propagate(self, direct: np.ndarray, first: int = 0) -> np.ndarray:
        """Add, in place, the lags' effects to direct ones (steps x p x ...), from the step `first` on."""
        if not (self.depth or self.bridge):
            return direct
        for t in range(first, len(direct)):
            if t:
                direct[t] += self.predict(direct[:t][::-1])
            if self.bridge:
                direct[t, self.bridge.series] += self.bridge.instant @ direct[t]
        return direct

    def fitted(self, y: np.ndarray, first: int) -> np.ndarray:
        """The lags' effect on the rows of a complete `y` from `first` on."""
        effect = np.zeros((len(y) - first, y.shape[1]))
        for order, coefficients in zip(self.orders, self.own.T):
            effect += y[first - order : len(y) - order] * coefficients
        for order, matrix in enumerate(self.cross, start=1):
            effect += y[first - order : len(y) - order] @ matrix.T
        if self.bridge is not None:
            indicators = y @ self.bridge.coef.T
            for lag, weights in enumerate(self.bridge.weights.T):
                effect[:, self.bridge.series] += indicators[first - lag : len(y) - lag] * weights
        return effect

    def stable(self, radius: float) -> np.ndarray:
        """For each series, whether no root exceeds `radius`. Coupled series stand or fall together."""
        powers = radius ** np.arange(1, self.depth + 1)
        own = self.by_lag[:, :-1]
        if not self.coupled:
            return _stable_polynomials(own / powers)
        p = len(own)
        blocks = own.T[:, None] * np.eye(p)
        blocks[: len(self.cross)] += self.cross
        wide = np.hstack(blocks) / powers.repeat(p)
        return np.full(p, np.abs(wide).sum(axis=1).max() < 1 or spectral_radius(wide) < 1)


def _stable_polynomials(coefficients: np.ndarray) -> np.ndarray:
    """Step down the Levinson recursion: stable means every partial autocorrelation is inside (-1, 1)."""
    stable = np.ones(len(coefficients), dtype=bool)
    unclear = np.flatnonzero(np.abs(coefficients).sum(axis=1) >= 1)
    a = coefficients[unclear]
    for k in range(a.shape[1] - 1, -1, -1):
        stable[unclear] &= np.abs(a[:, k]) < 1
        last = np.where(stable[unclear], a[:, k], 0.0)[:, None]
        a = (a[:, :k] + last * a[:, :k][:, ::-1]) / (1 - last**2)
    return stable
