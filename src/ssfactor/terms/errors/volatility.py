"""Interval widths that follow recent errors, and tails as heavy as the errors'.

A series' one-step error, over the model's standard deviation, is Student's t times a scale. The scale is a
weighted sum of a constant and of moving averages of absolute errors: the series' own and the panel's, and
apart for errors up and down. Means and correlations are left alone. See equation (8) of docs/model.md.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from scipy import special

from ssfactor.kernels.monitoring import AveragingArrays


@dataclass(frozen=True)
class Averaging:
    """How errors enter K moving averages. The first and third are the fast pair, and the last is slow."""

    decays: tuple[float, ...]
    sides: tuple[int, ...]  # the sign of the errors that each counts, or zero for both
    clip: float
    floor: float

    @cached_property
    def rates(self) -> np.ndarray:
        """K: the newest row's weight in each average."""
        return 1 - np.array(self.decays)

    @cached_property
    def arrays(self) -> AveragingArrays:
        return AveragingArrays(self.rates, np.array(self.sides, float), float(self.clip), float(self.floor))


@dataclass(frozen=True, eq=False)
class Volatility:
    """The parameters of equation (8) in docs/model.md."""

    # p: each series' usual absolute error over the model's standard deviation, or zero if it has none.
    # Its sign is the direction in which the series tends to err when turbulence follows.
    level: Annotated[np.ndarray, "series"]
    # On the constant, the own averages and the panel's; they sum to one.
    weights: Annotated[np.ndarray, "weights"]
    # For each step ahead, the last serving for all later: the standard deviation is `size * scale**power`.
    size: Annotated[np.ndarray, "steps"]
    power: Annotated[np.ndarray, "steps"]
    df: float
    averaging: Averaging

    @cached_property
    def panel_shares(self) -> np.ndarray:
        """p: each series' weight in the panel's averages."""
        return (self.level != 0) / np.count_nonzero(self.level)

    def initial(self) -> np.ndarray:
        return np.ones((len(self.averaging.decays), len(self.level)))

    def _outlook(self, steps: int) -> np.ndarray:
        """steps x (1 + 2K): `weights` for each step, on today's averages, which tend to what they expect."""
        k = len(self.averaging.decays)
        rates = self.averaging.rates
        move = np.diag(np.r_[1, np.tile(1 - rates, 2)])
        move[1 : k + 1] += np.outer(rates, self.weights)
        pooled = np.r_[self.weights[0], np.zeros(k), self.weights[1 : k + 1] + self.weights[k + 1 :]]
        move[k + 1 :] += np.outer(rates, pooled)
        outlook = self.weights[None]
        while len(outlook) < steps:
            outlook = np.vstack([outlook, outlook @ move])
            move = move @ move
        return outlook[:steps]

    def widen(
        self, averages: np.ndarray, variance: np.ndarray, steps: np.ndarray | None = None
    ) -> np.ndarray:
        """The factor on forecast variances (steps x p): each step's shock has the scale expected by then.

        With `steps`, it is for those alone and from many origins: origins x steps x p, of origins x K x p.
        """
        n = len(variance)
        k = len(self.averaging.decays)
        outlook = self.weights[None] if n == 1 else self._outlook(n)
        squares = outlook[:, 1 : k + 1] @ averages
        squares += (outlook[:, 0] + averages @ self.panel_shares @ outlook[:, k + 1 :].T)[..., None]
        squares **= 2
        gains = variance if n == 1 else np.maximum(np.diff(variance, axis=0, prepend=0), 0)
        if steps is not None:
            shares = reaching(gains, steps) / gains.cumsum(axis=0)[steps - 1, None]
            squares = np.einsum("shp,ohp->osp", shares, squares, optimize=True)
        elif n > 1:
            spectrum = np.fft.rfft(gains, 2 * n, axis=0) * np.fft.rfft(squares, 2 * n, axis=0)
            squares = np.fft.irfft(spectrum, 2 * n, axis=0)[:n] / gains.cumsum(axis=0)
        step = np.minimum(np.arange(n) if steps is None else steps - 1, len(self.size) - 1)
        size = np.where(self.level != 0, self.size[step, None] * self.level, 1)
        return squares ** self.power[step, None] * size**2


def reaching(responses: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """steps x n x p: what a shock in each of n rows has become by each step, given `responses` by age."""
    ages = steps[:, None] - 1 - np.arange(len(responses))
    return responses[ages] * (ages >= 0)[:, :, None]


def unit_quantile(q: float | np.ndarray, df: float) -> Any:
    """Quantiles of the Student or Gaussian distribution of unit variance."""
    return special.ndtri(q) if np.isinf(df) else special.stdtrit(df, q) * np.sqrt(1 - 2 / df)
