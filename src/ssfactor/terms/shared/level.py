"""A level that all series share, and that each alone is too noisy to show: (17) in docs/model.md."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from scipy import signal

from ssfactor._utils.arrays import zero_filled
from ssfactor.statespace.parameters import Params

SURE_STEPS = 24  # later errors are expected less and less, or a trend would build on them for ever


@dataclass(frozen=True, eq=False)
class SharedLevel:
    """The panel's error in each row, as a share of its level, follows an autoregression."""

    zero: Annotated[np.ndarray, "series"]  # the data's, standardised
    share: Annotated[np.ndarray, "series"]  # of its level, that moves with the panel's; zero if it has none
    base: Annotated[np.ndarray, "series"]  # its loading instead, if most series may be negative
    coef: Annotated[np.ndarray, "lags"]
    weight: float  # of the filter's forecast, beside the own past's
    largest: float  # no row's error counts for more
    # For each step, the last serving for all later: the standard deviation that the level's own moves add.
    doubt: Annotated[np.ndarray, "steps"]

    def loadings(self, mean: np.ndarray) -> np.ndarray:
        return np.maximum(mean - self.zero, 0) * self.share + self.base

    def panel_errors(self, errors: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """One for each row, by weighted least squares."""
        loadings = self.loadings(mean) * ~np.isnan(errors)
        weights = loadings / variance
        found = np.vecdot(weights, zero_filled(errors)) / (np.vecdot(weights, loadings) + 1e-300)
        return found.clip(-self.largest, self.largest)

    def one_step(self, errors: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """What it adds to the forecasts `mean` of the last rows, which the panel's `errors` end with."""
        expected = signal.lfilter(np.r_[0, self.coef], 1, errors)[len(errors) - len(mean) :]
        return self.weight * self.loadings(mean) * expected[:, None]

    def ahead(self, errors: np.ndarray, mean: np.ndarray, params: Params) -> np.ndarray:
        """The same for the rows after. Each series takes up the expected errors as it would real ones."""
        lags = np.r_[1, -self.coef]
        shocks = np.r_[signal.lfilter(lags, 1, errors), np.zeros(len(mean))]
        expected = signal.lfilter([1], lags, shocks)[len(errors) :]
        expected *= np.minimum(SURE_STEPS / np.arange(1, len(mean) + 1), 1) ** 2
        return self.weight * params.propagate(self.loadings(mean) * expected[:, None])

    def sd(self, mean: np.ndarray) -> np.ndarray:
        """steps x p."""
        return self.loadings(mean) * self.doubt.take(range(len(mean)), mode="clip")[:, None]
