"""Draws of the parameters: their common rotation, their tables, and their filters."""

from dataclasses import dataclass, replace

import numpy as np

from ssfactor._fit import Fit
from ssfactor._track import Track
from ssfactor.estimates import Parameters
from ssfactor.statespace.exogenous import ExogModel
from ssfactor.statespace.filtering import Filtered, run_filter
from ssfactor.statespace.parameters import Params, matrix_root
from ssfactor.statespace.recursion import State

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


@dataclass(frozen=True, eq=False)
class Member:
    """One draw, and what its filter knows at the end of the data."""

    params: Params
    exog_model: ExogModel | None
    state: State
    earlier: dict[int, State]  # by the number of rows known: a ragged edge is forecast from these

    @classmethod
    def begin(
        cls,
        params: Params,
        exog_model: ExogModel | None,
        y: np.ndarray,
        design: np.ndarray,
        marked: list[int],
    ) -> "Member":
        return cls(params, exog_model, State.initial(params), {}).after(y, design, marked)

    def after(self, y: np.ndarray, design: np.ndarray, marked: list[int]) -> "Member":
        """With later rows. It keeps its states at the `marked` rows."""
        state, first = self.state, self.state.rows
        states = self.earlier | {first: state}
        for stop in sorted({row for row in (*marked, first + len(y)) if row > first}):
            rows = slice(state.rows - first, stop - first)
            out = Filtered.empty(stop - state.rows, self.params)
            state = states[stop] = run_filter(self.params, state, y[rows], design[rows], out)
        return replace(self, state=state, earlier={row: states[row] for row in marked})

    def track(self, plug_in: Track) -> Track:
        """Enough of a track to forecast from. The volatility is the plug-in's."""
        fit = replace(plug_in.fit, params=self.params, exog_model=self.exog_model)
        recent = tuple(replace(mark, state=self.earlier[mark.state.rows]) for mark in plug_in.recent)
        return replace(plug_in, fit=fit, recent=recent, end=replace(plug_in.end, state=self.state))


def marked_rows(plug_in: Track) -> list[int]:
    """The rows at which the plug-in keeps its state, and so must each draw."""
    return [mark.state.rows for mark in plug_in.recent]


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


def tables(fit: Fit, params: Params) -> dict[str, np.ndarray]:
    """The arrays that the results would report if `params` were the estimates."""
    view = Parameters()
    view._fit = replace(fit, params=params, labels=replace(fit.labels, pandas=False))
    return {name: getattr(view, name) for name in TABLES}


def floats_per_draw(fit: Fit) -> int:
    return sum(table.size for table in tables(fit, fit.params).values())
