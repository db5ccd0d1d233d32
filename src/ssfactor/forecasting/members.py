"""A draw of the parameters, filtered beside the point estimates, which are called the plug-in."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ssfactor.model.checkpoint import Checkpoint
from ssfactor.model.sample import FilteredSample
from ssfactor.statespace.filtering import Filtered, run_filter
from ssfactor.statespace.parameters import Params
from ssfactor.statespace.state import State
from ssfactor.terms.regression.regressor_var import ExogModel


class SeenRows(NamedTuple):
    """Rows as the plug-in's filter saw them: standardised, and less effects and surprises."""

    first: int  # how many rows came before
    y: np.ndarray
    design: np.ndarray
    stops: list[int]  # the numbers of rows after which the plug-in keeps its state, and so must each draw

    @classmethod
    def of(cls, plug_in: FilteredSample, start: Checkpoint) -> "SeenRows":
        stops = [checkpoint.state.rows for checkpoint in (*plug_in.recent, plug_in.end)]
        return cls(start.state.rows, *plug_in.inputs(start), stops)


@dataclass(frozen=True, eq=False)
class ParameterDraw:
    """One draw, and what its filter knows."""

    params: Params
    exog_model: ExogModel | None
    states: dict[int, State]  # by the number of rows known: a ragged edge is forecast from earlier ones

    @classmethod
    def begin(cls, params: Params, exog_model: ExogModel | None, seen: SeenRows) -> "ParameterDraw":
        return cls(params, exog_model, {0: State.initial(params)}).after(seen)

    def after(self, seen: SeenRows) -> "ParameterDraw":
        """With later rows, or with other values of the last ones."""
        states = self.states.copy()
        state = states[seen.first]
        for stop in seen.stops:
            if stop > state.rows:
                rows = slice(state.rows - seen.first, stop - seen.first)
                out = Filtered.empty(stop - state.rows, self.params)
                state = run_filter(self.params, state, seen.y[rows], seen.design[rows], out)
                states[stop] = state
        return replace(self, states={stop: states[stop] for stop in seen.stops})

    def sample(self, plug_in: FilteredSample) -> FilteredSample:
        """Enough of a sample to forecast from. It has the plug-in's widths, less the estimates' error."""

        def own(checkpoint: Checkpoint) -> Checkpoint:
            return replace(checkpoint, state=self.states[checkpoint.state.rows])

        fit = replace(plug_in.fit, params=self.params, exog_model=self.exog_model, estimate_error=None)
        return replace(plug_in, fit=fit, recent=tuple(map(own, plug_in.recent)), end=own(plug_in.end))
