"""The paper's VAR for the regressors of the linear regression, used when their future is not given.

Unlike `paths` it is joint, so that its shocks can join the Kalman system's, across regressors and steps.
"""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from ssfactor._utils.var import damp, lagged
from ssfactor.paper.regression import lasso_support, needs_lasso, refit
from ssfactor.statespace.own_past.lags import Lags
from ssfactor.terms.factors.var import most_order

MAX_EXOG_ROOT = 1 + 1e-7  # a trend has a unit root, and must keep it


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

    @property
    def lags(self) -> Lags:
        m = len(self.intercept)
        return replace(Lags.none(m), cross=self.transition.reshape(m, -1, m).swapaxes(0, 1))

    def forecast(self, z: np.ndarray, seasonal: np.ndarray) -> np.ndarray:
        """The rows after `z`. `seasonal` holds the terms for the rows of `z` and for those to forecast."""
        pattern = seasonal @ self.seasonal.T
        T = len(z)
        path = np.full(pattern.shape, self.intercept)
        path[:T] = z - pattern[:T]
        return (self.lags.propagate(path, T) + pattern)[T:]

    def impulses(self, steps: int) -> np.ndarray:
        """steps x m x k: the responses to standard normal shocks."""
        responses = np.zeros((steps, *self.shock_root.shape))
        responses[0] = self.shock_root
        return self.lags.propagate(responses)


def fit_exog_model(z: np.ndarray, seasonal: np.ndarray, usable: np.ndarray) -> ExogModel:
    """Least squares with the order chosen by BIC, or a Lasso when that has too many coefficients."""
    T, m = z.shape
    masked = np.where(usable[:, None], z, np.nan)
    _, pattern = refit(masked, seasonal, lasso_support(masked, seasonal))
    x = z - seasonal @ pattern.T
    sparse = needs_lasso(m, T)
    most = most_order(T, m)
    if sparse:
        most = 2 if m < T / 4 else 1
    rows = np.lib.stride_tricks.sliding_window_view(usable, most + 1).all(axis=1)
    if rows.sum() < 3:
        rows = np.ones(T - most, dtype=bool)
    past = lagged(x, most)[rows]
    now = x[most:][rows]
    n = len(now)

    def left_by(transition: np.ndarray) -> np.ndarray:
        return now - past[:, : transition.shape[1]] @ transition.T

    def bic(transition: np.ndarray) -> float:
        """Equation by equation, so that collinear regressors do not make it degenerate."""
        return n * np.log(left_by(transition).var(axis=0) + 1e-12).sum() + np.log(n) * transition.size

    if sparse:
        _, transition = refit(now, past, lasso_support(now, past))
    else:
        transition = min((refit(now, past[:, : m * order])[1] for order in range(most + 1)), key=bic)
    transition = without_explosion(transition)
    shocks = left_by(transition)
    intercept = shocks.mean(axis=0)
    freedom = np.maximum(n - 1 - np.count_nonzero(transition, axis=1), 1)
    root = np.linalg.qr((shocks - intercept) / np.sqrt(freedom)).R.T
    return ExogModel(pattern, intercept, transition, root)


def without_explosion(transition: np.ndarray) -> np.ndarray:
    if np.abs(transition).sum(axis=1).max() <= 1:  # which spares the eigenvalues of a large VAR
        return transition
    return damp(transition, MAX_EXOG_ROOT)
