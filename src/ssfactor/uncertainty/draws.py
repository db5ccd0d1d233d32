"""Draws of the parameters: their common rotation, their tables, and their VAR of the regressors."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ssfactor._utils.var import lagged
from ssfactor.model.fitted import FittedModel
from ssfactor.paper.regression import refit
from ssfactor.statespace.parameters import Params, closest_rotation, rotated
from ssfactor.terms.effects.tables import average_slopes
from ssfactor.terms.factors.blocks import block_basis
from ssfactor.terms.factors.tables import (
    factor_coef,
    factor_shock_cov,
    loadings,
    noise_variance,
    spikes,
)
from ssfactor.terms.regression.regressor_var import ExogModel, without_explosion
from ssfactor.terms.regression.tables import coef, intercept, own_lag_coef
from ssfactor.terms.seasons.tables import seasonal_coef

# The results' tables that are recorded for every draw, and their dimensions.
_DIMENSIONS = {
    intercept: ("series",),
    coef: ("series", "regressor"),
    seasonal_coef: ("series", "seasonal_term"),
    own_lag_coef: ("series", "lag"),
    loadings: ("series", "factor"),
    spikes: ("series", "spike"),
    noise_variance: ("series",),
    factor_coef: ("factor", "lagged_factor"),
    factor_shock_cov: ("factor", "source"),
}
TABLES = {table.__name__: dims for table, dims in _DIMENSIONS.items()}


class CompleteDraw(NamedTuple):
    """What either sampler makes of one of NUTS's draws."""

    params: Params  # to report
    tuned: Params  # to forecast with, about the fit's shrunk estimates
    tables: dict[str, np.ndarray]  # the factors' path, and whatever else `params` does not hold
    log_likelihood: np.ndarray  # of each standardised row, given those before


def align(params: Params, fit: FittedModel) -> tuple[Params, np.ndarray]:
    """The same model with its factors normalised as the estimates' are, and turned to lie closest to them.

    Also returns the matrix that turns the old factors into the new.
    """
    reference = fit.params
    blocks = fit.settings.blocks
    params = replace(params, spikes=params.spikes @ closest_rotation(params.spikes, reference.spikes))
    if params.k_factors == 0:
        return params, np.empty((0, 0))
    free = np.ones((1, params.k_factors), dtype=bool) if blocks is None else blocks.free[fit.estimated]
    basis = block_basis(params, free, fit.settings.in_var, reference.loadings * fit.estimated[:, None])
    return rotated(params, basis), np.linalg.inv(basis)


def tables_of(fit: FittedModel, params: Params, *, pandas: bool = False) -> dict[str, Any]:
    """The tables that the results would report if `params` were the estimates."""
    view = replace(fit, params=params, labels=replace(fit.labels, pandas=pandas))
    return {table.__name__: table(view) for table in _DIMENSIONS}


def stacked(
    fit: FittedModel, tables: list[dict[str, np.ndarray]], rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Each table for all draws, taken out of `tables`. The effects, which draws hold, get their own error."""
    drawn = {name: np.array([draw.pop(name) for draw in tables]) for name in list(tables[0])}
    errors = average_slopes(fit)[2]
    if errors.size:
        drawn["coef"][..., -errors.shape[1] :] += errors * rng.standard_normal((len(tables), *errors.shape))
    return drawn


def floats_per_draw(fit: FittedModel) -> int:
    return sum(table.size for table in tables_of(fit, fit.params).values())


def draw_exog_model(
    fit: FittedModel, design: np.ndarray, rng: np.random.Generator, *, replicate: bool = False
) -> ExogModel | None:
    """From the posterior under a flat prior, or with `replicate` from the bootstrap.

    The VAR's order, zeros, seasonal pattern and shocks' covariance stay fixed. `design` is the fit's design
    matrix from its first row on.
    """
    model = fit.exog_model
    if model is None:
        return None
    n = len(fit.index)
    m, k = model.shock_root.shape
    depth = max(model.order, 1)
    # A model with own memory has its clock after the seasonal terms.
    seasonal = design[:n, fit.design.k_exog :][:, : model.seasonal.shape[1]]
    x = design[:n, :m] - seasonal @ model.seasonal.T
    shocks = rng.standard_normal((n - depth, k)) @ model.shock_root.T
    if replicate:
        x[depth:] = model.intercept + shocks
        model.lags.propagate(x, depth)
    past = lagged(x, depth)[:, : m * model.order]

    # Least squares' error is its fit to the shocks alone. On the real past, that is the posterior's spread.
    intercept, transition = refit(shocks, past, model.transition != 0)
    return replace(
        model,
        intercept=model.intercept + intercept,
        transition=without_explosion(model.transition + transition),
    )
