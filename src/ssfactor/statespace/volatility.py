"""Interval widths that follow recent errors, and tails as heavy as the errors'.

A series' one-step error, over the model's standard deviation, is Student's t times a scale. The scale is a
weighted sum of a constant and of moving averages of absolute errors: the series' own and the panel's, and
apart for errors up and down. Means and correlations are left alone.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special


@dataclass(frozen=True)
class Averaging:
    """How errors enter K moving averages. The first and third are the fast pair, and the last is slow."""

    decays: tuple[float, ...]
    sides: tuple[int, ...]  # the sign of the errors that each counts, or zero for both
    clip: float
    floor: float

    @cached_property
    def rates(self) -> np.ndarray:
        """K x 1: the newest row's weight in each average."""
        return 1 - np.array(self.decays)[:, None]


@dataclass(frozen=True, eq=False)
class Volatility:
    # p: each series' usual absolute error over the model's standard deviation, or zero if it has none.
    # Its sign is the direction in which the series tends to err when turbulence follows.
    level: np.ndarray
    weights: np.ndarray  # on the constant, the own averages and the panel's; they sum to one
    # For each step ahead, the last serving for all later: the standard deviation is `size * scale**power`.
    size: np.ndarray
    power: np.ndarray
    df: float
    averaging: Averaging

    def initial(self) -> np.ndarray:
        return np.ones((len(self.averaging.decays), len(self.level)))

    def _expected(self, averages: np.ndarray) -> np.ndarray:
        """The next absolute error over its usual size, given averages (... x K x p)."""
        k, live = len(self.averaging.decays), self.level != 0
        pooled = averages @ (live / live.sum()) @ self.weights[k + 1 :]
        return self.weights[0] + self.weights[1 : k + 1] @ averages + pooled[..., None]

    def _base(self, size: np.ndarray) -> np.ndarray:
        return np.where(self.level != 0, size * self.level, 1) ** 2

    def widen(self, averages: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """The factor on forecast variances (steps x p): each step's shock has the scale expected by then.

        With several sets of `averages`, the result is ... x steps x p.
        """
        steps = len(variance)
        squares = np.empty((*averages.shape[:-2], *variance.shape))
        for h in range(steps):
            expected = self._expected(averages)
            squares[..., h, :] = expected**2
            averages = averages + self.averaging.rates * (expected[..., None, :] - averages)
        if steps > 1:
            gains = np.maximum(np.diff(variance, axis=0, prepend=0), 0)
            spectrum = np.fft.rfft(gains, 2 * steps, axis=0) * np.fft.rfft(squares, 2 * steps, axis=-2)
            squares = np.fft.irfft(spectrum, 2 * steps, axis=-2)[..., :steps, :] / gains.cumsum(axis=0)
        step = np.minimum(np.arange(steps), len(self.size) - 1)
        return squares ** self.power[step, None] * self._base(self.size[step, None])


def unit_quantile(q: float, df: float) -> float:
    """A quantile of the Student or Gaussian distribution of unit variance."""
    return float(special.ndtri(q) if np.isinf(df) else special.stdtrit(df, q) * np.sqrt(1 - 2 / df))
