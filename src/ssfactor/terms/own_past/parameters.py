"""The fitted regression on the own past, and how it corrects a forecast: equation (15) of docs/model.md."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ssfactor._utils.arrays import by_blocks, zero_filled
from ssfactor.terms.own_past.summaries import Lengths, summaries


@dataclass(frozen=True, eq=False)
class PastRegression:
    """It has coefficients for some steps ahead. The others lie between, on a log scale."""

    lengths: Lengths
    zero: Annotated[np.ndarray, "series"]  # standardised, for a series that was never negative; or else NaN
    steps: Annotated[np.ndarray, "steps", int]
    coef: Annotated[np.ndarray, "steps, summaries, series"]  # of the median
    skew: Annotated[np.ndarray, "steps, series"]  # from the median to the mean, in `Summaries.size`
    weight: Annotated[np.ndarray, "steps"]  # against the filter's forecast

    def correction(self, past: np.ndarray, origins: np.ndarray, forecast: np.ndarray) -> np.ndarray:
        """What it adds to the filter's `forecast` (steps x origins x p), which is in the units of `past`."""
        steps = 1 + np.arange(len(forecast))
        shares = np.array([np.interp(np.log(steps), np.log(self.steps), x) for x in np.eye(len(self.steps))])
        # Beyond the steps that were measured it gives way to the filter, which knows the trend.
        weight = self.weight @ shares * np.minimum(self.steps[-1] / steps, 1)

        def mean(
            _: np.ndarray, past: np.ndarray, zero: np.ndarray, coef: np.ndarray, skew: np.ndarray
        ) -> np.ndarray:
            base, size, regressors = summaries(past, zero, self.lengths, origins, steps)
            median = base + np.einsum("hopk,hkp->hop", regressors, np.tensordot(shares.T, coef, 1))
            return median + size * (shares.T @ skew)[:, None]

        own = by_blocks(mean, forecast, past, self.zero, self.coef, self.skew)
        return weight[:, None, None] * zero_filled(own - forecast)


def continued_past(earlier: np.ndarray, seen: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The `earlier` rows and then those `seen`, with gaps as `expected` once a series has begun."""
    gaps = np.isnan(seen)
    begun = np.logical_or.accumulate(~gaps) | ~np.isnan(earlier[-1:]).all(axis=0)
    return np.vstack([earlier, np.where(gaps & begun, expected, seen)])
