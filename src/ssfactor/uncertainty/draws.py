"""Draws of the parameters: their common rotation, and their tables."""

from dataclasses import replace

import numpy as np

from ssfactor.fitted import tables
from ssfactor.fitted.model import FittedModel
from ssfactor.statespace.parameters import Params, matrix_root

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


def align(params: Params, reference: Params) -> tuple[Params, np.ndarray]:
    """The same model with uncorrelated factors of unit variance, rotated to lie closest to `reference`.

    Also returns the matrix that turns the old factors into the new.
    """
    r = params.k_factors
    spikes = params.spikes @ _closest_rotation(params.spikes, reference.spikes)
    if r == 0:
        return replace(params, spikes=spikes), np.empty((0, 0))
    root = matrix_root(params.dynamics.stationary_cov[:r, :r])
    basis = root @ _closest_rotation(params.loadings @ root, reference.loadings)
    turn = np.linalg.inv(basis)
    dynamics = params.dynamics.transformed(turn)
    return replace(params, loadings=params.loadings @ basis, spikes=spikes, dynamics=dynamics), turn


def _closest_rotation(columns: np.ndarray, target: np.ndarray) -> np.ndarray:
    left, _, right = np.linalg.svd(columns.T @ target)
    return left @ right


def tables_of(fit: FittedModel, params: Params) -> dict[str, np.ndarray]:
    """The arrays that the results would report if `params` were the estimates."""
    view = replace(fit, params=params, labels=replace(fit.labels, pandas=False))
    return {name: getattr(tables, name)(view) for name in TABLES}


def floats_per_draw(fit: FittedModel) -> int:
    return sum(table.size for table in tables_of(fit, fit.params).values())
