"""Take a checkpoint through more rows: filter them, screen them, and follow the size of their errors."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ssfactor.fitted.model import FittedModel
from ssfactor.fitted.widths import Averages
from ssfactor.statespace.filtering import Filtered, run_filter
from ssfactor.statespace.parameters import Params
from ssfactor.statespace.recursion import State
from ssfactor.statespace.screening import Events, Watch

if TYPE_CHECKING:
    from ssfactor.statespace.monitoring import Monitoring

_FIRST_RUN = 128  # rows that are filtered on trust before any is judged


@dataclass(frozen=True, eq=False)
class Rows:
    filtered: Filtered
    ratios: np.ndarray | None  # T x p: the factor on each one-step variance

    def __getitem__(self, rows: slice) -> "Rows":
        if rows == slice(0, len(self.filtered.llf)):  # as in every update of one row
            return self
        return Rows(self.filtered[rows], None if self.ratios is None else self.ratios[rows])


class Progress(NamedTuple):
    state: State
    held: Averages
    watch: Watch | None


def advance(
    fit: FittedModel, at: Progress, y: np.ndarray, design: np.ndarray, out: Rows
) -> tuple[Progress, Events]:
    """Writes into `out`."""
    params, (averages, sizes) = fit.params, at.held
    if out.ratios is None:
        return at._replace(state=run_filter(params, at.state, y, design, out.filtered)), Events.none()
    from ssfactor.statespace.monitoring import Monitoring, first_step_widths
    from ssfactor.statespace.separate_memory import filter_memory

    widths = first_step_widths(
        fit.settings.slow(params.k_series), fit.volatility, fit.shape, fit.estimate_error
    )
    monitoring = Monitoring.of(params, widths, fit.screen, averages, sizes, at.watch)
    if params.separate and params.memory is not None:
        state = filter_memory(params, at.state, y, design, out.filtered.arrays, monitoring, out.ratios)
    else:
        state = _in_runs(params, at.state, y, design, out.filtered, monitoring, out.ratios)
    monitor = monitoring.monitor
    held = Averages(None if averages is None else monitor.averages, None if sizes is None else monitor.sizes)
    return Progress(state, held, at.watch and Watch(*monitor.watch)), Events.joined(monitoring.found)


def _in_runs(
    params: Params,
    state: State,
    y: np.ndarray,
    design: np.ndarray,
    out: Filtered,
    monitoring: "Monitoring",
    ratios: np.ndarray,
) -> State:
    """Most rows are ordinary, so runs of them are filtered first and judged afterwards.

    A run is cut at the first row that the screen changes, and the next are short until the calm has lasted.
    """
    from ssfactor.kernels.monitoring import monitor_rows

    monitor, t = monitoring.monitor, 0
    calm = 2 * _FIRST_RUN if len(monitor.rules.spread) else 2 * len(y)
    while t < len(y):
        run = slice(t, t + max(calm // 2, 1))
        values, part = np.array(y[run], order="C"), out[run]
        trial = run_filter(params, state, values - monitor.watch[0], design[run], part)
        n, acted = monitor_rows(monitor, int(state.rows), values, part.predicted, part.variance, ratios[run])
        if acted:
            predicted = part.predicted[:n].copy()  # with the shifts
            trial = run_filter(params, state, values[:n], design[t : t + n], part[:n])
            part.predicted[:n] = predicted
            monitoring.collect()
        state, t, calm = trial, t + n, 0 if acted else calm + n
    return state
