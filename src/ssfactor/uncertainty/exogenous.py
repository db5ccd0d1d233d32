"""Draws of the regressors' VAR. Its order, zeros, seasonal pattern and shocks' covariance stay fixed."""

from dataclasses import replace

import numpy as np

from ssfactor._utils.var import damp, lagged
from ssfactor.model.fitted import FittedModel
from ssfactor.terms.regression.fit_var import MAX_EXOG_ROOT
from ssfactor.terms.regression.regressor_var import ExogModel


def draw_exog_model(
    fit: FittedModel, design: np.ndarray, rng: np.random.Generator, *, replicate: bool = False
) -> ExogModel | None:
    """From the posterior under a flat prior, or with `replicate` from the bootstrap.

    `design` is the fit's design matrix from its first row on.
    """
    model = fit.exog_model
    if model is None:
        return None
    n = len(fit.index)
    (m, k) = model.shock_root.shape
    depth = max(model.order, 1)
    # A model with own memory has its clock after the seasonal terms.
    seasonal = design[:n, fit.design.k_exog :][:, : model.seasonal.shape[1]]
    x = design[:n, :m] - seasonal @ model.seasonal.T
    coef = np.column_stack([model.intercept, model.transition])
    shocks = rng.standard_normal((n - depth, k)) @ model.shock_root.T
    if replicate:
        for t, shock in enumerate(shocks, start=depth):
            x[t] = model.intercept + model.transition @ x[t - model.order : t][::-1].ravel() + shock
    past = np.column_stack([np.ones(n - depth), lagged(x, depth)])

    # Least squares' error is its fit to the shocks alone. On the real past, that is the posterior's spread.
    used = np.column_stack([np.ones(m, dtype=bool), model.transition != 0])
    patterns, which = np.unique(used, axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        rows = np.flatnonzero(which.ravel() == number)
        columns = np.flatnonzero(pattern)
        coef[np.ix_(rows, columns)] += np.linalg.lstsq(past[:, columns], shocks[:, rows], rcond=1e-8)[0].T
    transition = coef[:, 1:]
    if np.abs(transition).sum(axis=1).max() > 1:
        transition = damp(transition, MAX_EXOG_ROOT)
    return replace(model, intercept=coef[:, 0], transition=transition)
