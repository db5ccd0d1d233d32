"""A draw of the parameters, filtered beside the point estimates."""

from dataclasses import dataclass, replace

import numpy as np

from ssfactor.model.sample import FilteredSample
from ssfactor.statespace.filtering import Filtered, run_filter
from ssfactor.statespace.parameters import Params
from ssfactor.statespace.state import State
from ssfactor.terms.regression.regressor_var import ExogModel


@dataclass(frozen=True, eq=False)
class ParameterDraw:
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
    ) -> "ParameterDraw":
        return cls(params, exog_model, State.initial(params), {}).after(y, design, marked)

    def after(self, y: np.ndarray, design: np.ndarray, marked: list[int]) -> "ParameterDraw":
        """With later rows. It keeps its states at the `checkpoint_rows`, which are `marked`."""
        state = self.state
        first = self.state.rows
        states = self.earlier | {first: state}
        for stop in sorted({row for row in (*marked, first + len(y)) if row > first}):
            rows = slice(state.rows - first, stop - first)
            out = Filtered.empty(stop - state.rows, self.params)
            state = states[stop] = run_filter(self.params, state, y[rows], design[rows], out)
        return replace(self, state=state, earlier={row: states[row] for row in marked})

    def sample(self, plug_in: FilteredSample) -> FilteredSample:
        """Enough of a sample to forecast from. It has the plug-in's widths, less the estimates' error."""
        fit = replace(plug_in.fit, params=self.params, exog_model=self.exog_model, estimate_error=None)
        recent = tuple(
            replace(checkpoint, state=self.earlier[checkpoint.state.rows]) for checkpoint in plug_in.recent
        )
        return replace(plug_in, fit=fit, recent=recent, end=replace(plug_in.end, state=self.state))


def checkpoint_rows(plug_in: FilteredSample) -> list[int]:
    """The rows at which the plug-in keeps its state, and so must each draw."""
    return [checkpoint.state.rows for checkpoint in plug_in.recent]
