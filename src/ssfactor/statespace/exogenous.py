"""A VAR for the regressors, used when the user does not supply their future."""

from dataclasses import dataclass

import numpy as np

from ssfactor.pipeline.regression import lasso_support, needs_lasso, refit
from ssfactor.statespace.dynamics import lagged
from ssfactor.statespace.lags import damp

MAX_ORDER = 4


@dataclass(frozen=True, eq=False)
class ExogModel:
    """Standardised z, less its seasonal pattern, follows a VAR with an intercept."""

    seasonal: np.ndarray  # m x seasonal terms
    intercept: np.ndarray  # m
    transition: np.ndarray  # m x (m order)
    shock_root: np.ndarray  # m x k

    @property
    def order(self) -> int:
        return self.transition.shape[1] // len(self.intercept)

    def forecast(self, z: np.ndarray, seasonal: np.ndarray) -> np.ndarray:
        """The rows after `z`. `seasonal` holds the terms for the rows of `z` and for those to forecast."""
        pattern = seasonal @ self.seasonal.T
        past = np.vstack([np.zeros((self.order, z.shape[1])), z - pattern[: len(z)]])
        state, future = past[::-1][: self.order].ravel(), pattern[len(z) :]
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


def fit_exog_model(z: np.ndarray, seasonal: np.ndarray, usable: np.ndarray) -> ExogModel:
    """Least squares with the order chosen by BIC, or a Lasso when that has too many coefficients."""
    T, m = z.shape
    masked = np.where(usable[:, None], z, np.nan)
    pattern = refit(masked, seasonal, lasso_support(masked, seasonal))[1]
    x = z - seasonal @ pattern.T
    sparse = needs_lasso(m, T)
    most = 1 + (m < T / 4) if sparse else int(np.clip(T // (8 * m), 1, MAX_ORDER))
    rows = np.lib.stride_tricks.sliding_window_view(usable, most + 1).all(axis=1)
    if rows.sum() < 3:
        rows = np.ones(T - most, dtype=bool)
    past, now = lagged(x, most)[rows], x[most:][rows]
    n = len(now)
    if sparse:
        intercept, transition = refit(now, past, lasso_support(now, past))
    else:
        fits = [refit(now, past[:, : m * order]) for order in range(most + 1)]
        intercept, transition = min(fits, key=lambda fit: _bic(now, past, *fit))
    if transition.size and np.abs(transition).sum(axis=1).max() > 1:
        # A trend has a unit root, and must keep it.
        transition = damp(transition, 1 + 1e-7)
    shocks = now - past[:, : transition.shape[1]] @ transition.T
    intercept = shocks.mean(axis=0)
    freedom = np.maximum(n - 1 - (transition != 0).sum(axis=1), 1)
    root = np.linalg.qr((shocks - intercept) / np.sqrt(freedom))[1].T
    return ExogModel(pattern, intercept, transition, root)


def _bic(now: np.ndarray, past: np.ndarray, intercept: np.ndarray, transition: np.ndarray) -> float:
    """Equation by equation, so that collinear regressors do not make it degenerate."""
    shocks = now - intercept - past[:, : transition.shape[1]] @ transition.T
    return float(
        len(now) * np.log((shocks**2).mean(axis=0) + 1e-12).sum() + np.log(len(now)) * transition.size
    )
