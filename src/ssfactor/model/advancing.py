"""Take a checkpoint through more rows: filter them, look for outliers, and follow their errors' size."""

from dataclasses import dataclass, replace

import numpy as np

from ssfactor.kernels.monitoring import Event, monitor_rows
from ssfactor.model.checkpoint import Checkpoint
from ssfactor.model.fitted import FittedModel
from ssfactor.statespace.filtering import Filtered, run_filter
from ssfactor.statespace.own_past.compiled_filter import can_take, filter_panel
from ssfactor.terms.errors.monitoring import new_monitor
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


def advance(
    fit: FittedModel, at: Checkpoint, y: np.ndarray, design: np.ndarray, marked: np.ndarray | None, out: Rows
) -> tuple[Checkpoint, OutlierEvents]:
    """Writes into `out`. The cells that are `marked` are never outliers.

    Most rows are ordinary, so runs of them are filtered first and judged afterwards. A run is cut at the
    first row with an outlier, and the next runs are short until the calm has lasted.
    """
    params = fit.params
    state = at.state
    ratios = out.ratios
    if ratios is None:
        return replace(at, state=run_filter(params, state, y, design, out.filtered)), OutlierEvents.none()
    monitor = new_monitor(fit, at, marked)
    events: list[Event] = []
    t = 0
    calm = 2 * (_FIRST_RUN if fit.outlier_rules else len(y))
    while t < len(y):
        if can_take(params, state):  # that filter judges each row as it goes
            arrays = out.filtered[t:].arrays
            state, found = filter_panel(params, state, y[t:], design[t:], arrays, monitor, ratios[t:])
            events += found
            break
        run = slice(t, t + max(calm // 2, 1))
        values = np.array(y[run], order="C")
        part = out.filtered[run]
        trial = run_filter(params, state, values - monitor.outlier_state[0], design[run], part)
        n, found = monitor_rows(values, monitor, int(state.rows), part.predicted, part.variance, ratios[run])
        if found:
            predicted = part.predicted[:n].copy()  # with the shifts
            trial = run_filter(params, state, values[:n], design[t : t + n], part[:n])
            part.predicted[:n] = predicted
            events += found
        state = trial
        t += n
        calm = 0 if found else calm + n
    checkpoint = replace(
        at,
        state=state,
        averages=None if at.averages is None else monitor.volatility.averages,
        sizes=None if at.sizes is None else monitor.shape.sizes,
        outlier_state=at.outlier_state and OutlierState(*monitor.outlier_state),
    )
    return checkpoint, OutlierEvents(*map(np.array, zip(*events))) if events else OutlierEvents.none()
