"""What a model learned from the own past, and how that corrects a forecast: (15) in docs/model.md."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from ssfactor._utils.arrays import by_blocks, zero_filled
from ssfactor.terms.own_past.summaries import Lengths, summaries
from ssfactor.terms.own_past.windows import ages_within, over, reader

RECURRENCES = 3  # not two: Christmas and New Year's Day are a week apart


@dataclass(frozen=True, eq=False)
class PastRegression:
    """It has coefficients for some steps ahead. The others lie between, on a log scale."""

    lengths: Lengths
    zero: Annotated[np.ndarray, "series"]  # standardised, for a series that was never negative; or else NaN
    steps: Annotated[np.ndarray, "steps", int]
    coef: Annotated[np.ndarray, "steps, summaries, series"]  # of the median
    skew: Annotated[np.ndarray, "steps, series"]  # from the median to the mean, in `Summaries.size`
    weight: Annotated[np.ndarray, "steps"]  # against the filter's forecast

    def correction(self, seen: np.ndarray, origins: np.ndarray, forecast: np.ndarray) -> np.ndarray:
        """What it adds to the filter's `forecast` (steps x origins x p), which is in the units of `seen`."""
        steps = 1 + np.arange(len(forecast))
        shares = np.array([np.interp(np.log(steps), np.log(self.steps), x) for x in np.eye(len(self.steps))])
        # Beyond the steps that were measured it gives way to the filter, which knows the trend.
        weight = self.weight @ shares * np.minimum(self.steps[-1] / steps, 1)

        def change(
            forecast: np.ndarray, seen: np.ndarray, zero: np.ndarray, coef: np.ndarray, skew: np.ndarray
        ) -> np.ndarray:
            base, size, regressors = summaries(seen, zero, self.lengths, origins, steps)
            median = base + np.einsum("hopk,hkp->hop", regressors, np.tensordot(shares.T, coef, 1))
            return zero_filled(median + size * (shares.T @ skew)[:, None] - forecast)

        return weight[:, None, None] * by_blocks(change, forecast, seen, self.zero, self.coef, self.skew)


@dataclass(frozen=True, eq=False)
class Lookback:
    """The term. It reads a `past` of rows x 2 x p: what the filter saw, and the excess that it did not."""

    regression: PastRegression | None
    periods: tuple[int, ...]  # in rows, at which a jump may recur
    least_jump: Annotated[np.ndarray, "series"]

    @property
    def reach(self) -> int:
        """How many past rows a forecast needs."""
        longest = RECURRENCES * max(self.periods, default=1)
        return longest if self.regression is None else max(self.regression.lengths.reach, longest)

    def correction(
        self, past: np.ndarray, origins: np.ndarray, forecast: np.ndarray, shift: np.ndarray
    ) -> np.ndarray:
        """What it adds to the filter's `forecast` and the surprises' `shift`. All are steps x origins x p."""
        seen, excess = past.swapaxes(0, 1)
        found = np.zeros(forecast.shape)
        if len(jumpy := np.flatnonzero(np.ptp(excess, axis=0) > self.least_jump)):
            parts = shift[..., jumpy], excess[:, jumpy], self.least_jump[jumpy]
            found[..., jumpy] = by_blocks(lambda *block: self._recurring(origins, *block), *parts)
        if self.regression is not None:
            found += self.regression.correction(seen, origins, forecast)
        return found

    def _recurring(
        self, origins: np.ndarray, shift: np.ndarray, excess: np.ndarray, least_jump: np.ndarray
    ) -> np.ndarray:
        """An excess that a slot had in each of the last cycles is a pattern, which the filter clips away."""
        values = reader(excess)
        steps = 1 + np.arange(len(shift))[:, None]
        found = np.zeros(shift.shape)
        for period in self.periods:
            ends = origins - 1 - period * np.arange(RECURRENCES)[:, None, None]
            level = over(values, ends, ages_within(period)).median
            jumps = values(ends - np.mod(-steps, period)) - level
            side = np.sign(jumps[0])
            least = (side * jumps).min(axis=0)  # a moving season has taken up the rest
            running = np.maximum(side * (shift - level[0]), 0)  # which may be this very jump
            found = np.where(least > least_jump, side * np.maximum(least - running, 0), found)
        return found


def filled_once_begun(seen: np.ndarray, expected: np.ndarray, begun: Any = False) -> np.ndarray:
    """With what was `expected` in its gaps, once a series has begun."""
    gaps = np.isnan(seen)
    return np.where(gaps & (np.logical_or.accumulate(~gaps) | begun), expected, seen)
