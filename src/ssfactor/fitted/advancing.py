"""Take a checkpoint through more rows: filter them, screen them, and follow the size of their errors."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ssfactor.fitted.model import FittedModel
from ssfactor.fitted.widths import Averages, follow_errors
from ssfactor.statespace.filtering import Filtered, run_filter
from ssfactor.statespace.recursion import State
from ssfactor.statespace.screening import BEYOND_BELIEF, Events, Ruling, Watch, shared_shocks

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
    """Writes into `out`.

    Most rows are ordinary, so runs of them are filtered first and judged afterwards. A run is cut at the
    first row that the screen would change, and the next runs are short until the calm has lasted.
    """
    if fit.screen is None or at.watch is None or out.ratios is None:
        return _filtered(fit, at, y, design, out), Events.none()
    events, t, calm = [], 0, 2 * _FIRST_RUN
    while t < len(y):
        assert at.watch is not None
        run, shift = slice(t, min(t + max(calm // 2, 1), len(y))), at.watch.shift
        trial = _filtered(fit, at, y[run] - shift, design[run], out[run])
        n, watch, verdict, added = _judged(fit, at.watch, y[run], out[run], at.state.rows)
        calm += n
        if verdict is not None:
            if n:
                at = _filtered(fit, at, y[t : t + n] - shift, design[t : t + n], out[t : t + n])
            row = slice(t + n, t + n + 1)
            events.append(Events.of(at.state.rows, verdict, out.filtered.predicted[t + n] + shift))
            seen = np.where(verdict.hidden, np.nan, y[row] - verdict.watch.shift)
            trial, watch, n, calm = _filtered(fit, at, seen, design[row], out[row]), verdict.watch, n + 1, 0
        done = slice(t, t + n)
        out.filtered.predicted[done] += shift
        out.ratios[done] += added[:n] / out.filtered.variance[done]
        at, t = trial._replace(watch=watch), t + n
    return at, Events.joined(events)


def _filtered(fit: FittedModel, at: Progress, y: np.ndarray, design: np.ndarray, out: Rows) -> Progress:
    state, held = run_filter(fit.params, at.state, y, design, out.filtered), at.held
    if out.ratios is not None:
        shift = 0 if at.watch is None else at.watch.shift
        out.ratios[:], held = follow_errors(fit, held, y, out.filtered, at.state.rows, shift)
    return Progress(state, held, at.watch)


def _judged(
    fit: FittedModel, watch: Watch, y: np.ndarray, rows: Rows, first_row: int
) -> tuple[int, Watch, Ruling | None, np.ndarray]:
    """How many rows stand, the watch after them, the verdict on the next, and the variances to add."""
    screen, filtered, ratios = fit.screen, rows.filtered, rows.ratios
    assert screen is not None and ratios is not None
    errors, added = y - watch.shift - filtered.predicted, np.zeros(y.shape)
    if (first := fit.params.burn - first_row) > 0:
        # Rows that serve as lags have no forecast to judge them by, only the series' spread.
        errors[:first][errors[:first] ** 2 < BEYOND_BELIEF**2 * filtered.variance[:first]] = np.nan
    if fit.params.memory is not None and 0 <= first < len(y):
        # The memory starts empty, so the first error is that of the series' mean, and as large as its swings.
        errors[first, errors[first] ** 2 < screen.limits.min(axis=0) ** 2 * fit.params.spread] = np.nan
    ratios = ratios * screen.spread**2
    notable = (errors**2 > screen.notable**2 * filtered.variance * ratios).any(axis=1)
    idle = watch.idle
    if idle and not notable.any():
        return len(y), watch, None, added
    shared = shared_shocks(fit.params)
    for t in range(len(y)):
        if notable[t] or not idle:
            added[t] = screen.added_variance(watch)[0] / screen.spread**2
            verdict = screen.judge(watch, y[t], errors[t], filtered.variance[t], ratios[t], shared)
            if verdict.hidden.any() or verdict.jump.any():
                return t, watch, verdict, added
            watch, idle = verdict.watch, verdict.watch.idle
    return len(y), watch, None, added
