"""A VAR for the regressors, used when the user does not supply their future."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np


@dataclass(frozen=True, eq=False)
class ExogModel:
    """Standardised z, less its seasonal pattern, follows a VAR with an intercept."""

    seasonal: Annotated[np.ndarray, "regressors, terms"]
    intercept: Annotated[np.ndarray, "regressors"]
    transition: Annotated[np.ndarray, "regressors, lagged"]
    shock_root: Annotated[np.ndarray, "regressors, shocks"]

    @property
    def order(self) -> int:
        return self.transition.shape[1] // len(self.intercept)

    def forecast(self, z: np.ndarray, seasonal: np.ndarray) -> np.ndarray:
        """The rows after `z`. `seasonal` holds the terms for the rows of `z` and for those to forecast."""
        pattern = seasonal @ self.seasonal.T
        past = np.vstack([np.zeros((self.order, z.shape[1])), z - pattern[: len(z)]])
        state = past[::-1][: self.order].ravel()
        future = pattern[len(z) :]
        for row in future:
            new = self.intercept + self.transition @ state
            row += new
            state = np.r_[new, state][: len(state)]
        return future

    def impulses(self, steps: int) -> np.ndarray:
        """steps x m x k: the responses to standard normal shocks."""
        m, k = self.shock_root.shape
        responses = np.empty((steps, m, k))
        responses[0] = self.shock_root
        for h in range(1, steps):
            earlier = responses[h - 1 :: -1][: self.order].reshape(-1, k)
            responses[h] = self.transition[:, : len(earlier)] @ earlier
        return responses
