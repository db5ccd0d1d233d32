"""Fit the regressors' VAR."""

import numpy as np

from ssfactor._utils.var import damp, lagged
from ssfactor.paper.regression import lasso_support, needs_lasso, refit
from ssfactor.terms.factors.var import ROWS_PER_VAR_COEFFICIENT
from ssfactor.terms.regression.regressor_var import ExogModel

MOST_EXOG_ORDER = 4  # as for the factors
MAX_EXOG_ROOT = 1 + 1e-7  # a trend has a unit root, and must keep it


def fit_exog_model(z: np.ndarray, seasonal: np.ndarray, usable: np.ndarray) -> ExogModel:
    """Least squares with the order chosen by BIC, or a Lasso when that has too many coefficients."""
    T, m = z.shape
    masked = np.where(usable[:, None], z, np.nan)
    pattern = refit(masked, seasonal, lasso_support(masked, seasonal))[1]
    x = z - seasonal @ pattern.T
    sparse = needs_lasso(m, T)
    most = (
        1 + (m < T / 4) if sparse else int(np.clip(T // (ROWS_PER_VAR_COEFFICIENT * m), 1, MOST_EXOG_ORDER))
    )
    rows = np.lib.stride_tricks.sliding_window_view(usable, most + 1).all(axis=1)
    if rows.sum() < 3:
        rows = np.ones(T - most, dtype=bool)
    past = lagged(x, most)[rows]
    now = x[most:][rows]
    n = len(now)
    if sparse:
        intercept, transition = refit(now, past, lasso_support(now, past))
    else:
        fits = [refit(now, past[:, : m * order]) for order in range(most + 1)]
        intercept, transition = min(fits, key=lambda fit: _bic(now, past, *fit))
    if transition.size and np.abs(transition).sum(axis=1).max() > 1:
        transition = damp(transition, MAX_EXOG_ROOT)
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
