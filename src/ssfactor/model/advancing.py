"""Take a checkpoint through more rows: filter them, look for outliers, and follow their errors' size."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ssfactor.kernels.monitoring import monitor_rows
from ssfactor.model.fitted import FittedModel
from ssfactor.statespace.filtering import Filtered, run_filter
from ssfactor.statespace.own_past.compiled_filter import can_take, filter_panel
from ssfactor.statespace.parameters import Params
from ssfactor.statespace.state import State
from ssfactor.terms.errors.monitoring import Monitoring, first_step_widths
from ssfactor.terms.errors.widths import Averages
from ssfactor.terms.surprises.outliers import OutlierEvents, OutlierState

_FIRST_RUN = 128  # rows that are filtered on trust before any is judged


@dataclass(frozen=True, eq=False)
class Rows:
    """The filter's output, with the widths that the volatility gave it."""

    filtered: Filtered
    ratios: np.ndarray | None  # T x p: the factor on each one-step variance

    def __getitem__(self, rows: slice) -> "Rows":
        if rows == slice(0, len(self.filtered.llf)):  # as in every update of one row
            return self
        return Rows(self.filtered[rows], None if self.ratios is None else self.ratios[rows])


class FilterStates(NamedTuple):
    """The states of the filter, the volatility and the robust filter."""

    state: State
    held: Averages
    outlier_state: OutlierState | None


def advance(
    fit: FittedModel,
    at: FilterStates,
    y: np.ndarray,
    design: np.ndarray,
    marked: np.ndarray | None,
    out: Rows,
) -> tuple[FilterStates, OutlierEvents]:
    """Writes into `out`. The cells that are `marked` are never outliers."""
    params = fit.params
    (averages, sizes) = at.held
    if out.ratios is None:
        return at._replace(state=run_filter(params, at.state, y, design, out.filtered)), OutlierEvents.none()
    widths = first_step_widths(
        fit.settings.slow(params.k_series), fit.volatility, fit.shape, fit.estimate_error
    )
    monitoring = Monitoring.of(
        params, widths, fit.outlier_rules, averages, sizes, at.outlier_state, marked, at.state.rows
    )
    state = _in_runs(params, at.state, y, design, out.filtered, monitoring, out.ratios)
    monitor = monitoring.monitor
    held = Averages(None if averages is None else monitor.averages, None if sizes is None else monitor.sizes)
    return FilterStates(
        state, held, at.outlier_state and OutlierState(*monitor.outlier_state)
    ), OutlierEvents.joined(monitoring.found)


def _in_runs(
    params: Params,
    state: State,
    y: np.ndarray,
    design: np.ndarray,
    out: Filtered,
    monitoring: Monitoring,
    ratios: np.ndarray,
) -> State:
    """Most rows are ordinary, so runs of them are filtered first and judged afterwards.

    A run is cut at the first row with an outlier, and the next runs are short until the calm has lasted.
    """
    monitor = monitoring.monitor
    t = 0
    calm = 2 * _FIRST_RUN if len(monitor.rules.spread) else 2 * len(y)
    while t < len(y):
        if can_take(params, state):  # that filter judges each row as it goes
            return filter_panel(params, state, y[t:], design[t:], out[t:].arrays, monitoring, ratios[t:])
        run = slice(t, t + max(calm // 2, 1))
        values = np.array(y[run], order="C")
        part = out[run]
        trial = run_filter(params, state, values - monitor.outlier_state[0], design[run], part)
        n, acted = monitor_rows(values, monitor, int(state.rows), part.predicted, part.variance, ratios[run])
        if acted:
            predicted = part.predicted[:n].copy()  # with the shifts
            trial = run_filter(params, state, values[:n], design[t : t + n], part[:n])
            part.predicted[:n] = predicted
            monitoring.collect()
        state = trial
        t = t + n
        calm = 0 if acted else calm + n
    return state
