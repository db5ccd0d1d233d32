"""Draws of the parameters: their common rotation, and their tables."""

from dataclasses import replace

import numpy as np

from ssfactor.model import tables
from ssfactor.model.fitted import FittedModel
from ssfactor.statespace.parameters import Params, closest_rotation, rotated
from ssfactor.terms.factors.blocks import block_basis

# The results' tables that are recorded for every draw, and their dimensions.
TABLES = {
    "intercept": ("series",),
    "coef": ("series", "regressor"),
    "seasonal_coef": ("series", "seasonal_term"),
    "own_lag_coef": ("series", "lag"),
    "loadings": ("series", "factor"),
    "spikes": ("series", "spike"),
    "noise_variance": ("series",),
    "factor_coef": ("factor", "lagged_factor"),
    "factor_shock_cov": ("factor", "source"),
}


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


def tables_of(fit: FittedModel, params: Params) -> dict[str, np.ndarray]:
    """The arrays that the results would report if `params` were the estimates."""
    view = replace(fit, params=params, labels=replace(fit.labels, pandas=False))
    return {name: getattr(tables, name)(view) for name in TABLES}


def floats_per_draw(fit: FittedModel) -> int:
    return sum(table.size for table in tables_of(fit, fit.params).values())
