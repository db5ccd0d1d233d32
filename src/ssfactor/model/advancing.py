"""Take a checkpoint through more rows: filter them, weigh their surprises, and follow their errors' size."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ssfactor._utils.arrays import plain
from ssfactor.data.panel import Panel
from ssfactor.kernels.monitoring import SHOCK_WIDTH, Monitor, monitor_one_row
from ssfactor.model.checkpoint import Checkpoint
from ssfactor.model.fitted import FittedModel
from ssfactor.statespace.filtering import Filtered, run_filter
from ssfactor.statespace.own_past.compiled_filter import can_take, filter_panel
from ssfactor.statespace.parameters import Params
from ssfactor.statespace.state import State
from ssfactor.terms.adjustment import Adjustment
from ssfactor.terms.counts.rates import RateSums
from ssfactor.terms.errors.monitoring import new_monitor
from ssfactor.terms.shared.correlations import HELD_ROWS, RecentErrors
from ssfactor.terms.surprises.accounts import Beliefs
from ssfactor.terms.surprises.prospects import Report, prospect_of, weekdays_of

UNEVEN_HOURS = 1.5  # errors whose size follows the hour, as prices' do, have heavier tails, most at the peak
LARGEST_ERROR = 8.0  # standard deviations, in what the series are seen to share


@dataclass(frozen=True, eq=False)
class Rows:
    """What the filter saw and gave, with the widths that the volatility gave it."""

    filtered: Filtered
    y: np.ndarray  # T x p: standardised, and less the outer terms
    design: np.ndarray
    ratios: np.ndarray | None  # T x p: the factor on each one-step variance
    weighed: np.ndarray | None  # T x 7 x p: the `report`
    jumps: np.ndarray | None  # T x 3 x accounts x p, for `Jumps.of`, if they were asked for

    @classmethod
    def of(cls, fit: FittedModel, y: np.ndarray, design: np.ndarray, *, jumps: bool) -> "Rows":
        """With room for the output."""
        T, p = y.shape
        accounts = fit.accounts
        return cls(
            Filtered.empty(T, fit.params),
            y,
            design,
            np.ones((T, p)) if fit.volatility or fit.estimate_error or accounts else None,
            np.empty((T, len(Report._fields), p)) if accounts else None,
            np.empty((T, 3, len(accounts.rate) + 1, p)) if accounts and jumps else None,
        )

    def __getitem__(self, rows: slice) -> "Rows":
        if rows.indices(len(self.y)) == (0, len(self.y), 1):  # as in every update of one row
            return self
        parts: list[Any] = [None if part is None else part[rows] for part in vars(self).values()]
        return Rows(*parts)

    @property
    def report(self) -> Report:
        if self.weighed is None:
            return Report(self.y, *[np.broadcast_to(0.0, self.y.shape)] * (len(Report._fields) - 1))
        return Report(*self.weighed.swapaxes(0, 1))


def advance(
    fit: FittedModel, at: Checkpoint, panel: Panel, adjustment: Adjustment, out: Rows, inherit: Any
) -> Checkpoint:
    """Through the rows of `out`, which `panel` begins with. `inherit` is told each row's `added` excess."""
    params = fit.params
    y = out.y
    if out.ratios is None:
        return replace(at, state=run_filter(params, at.state, y, out.design, out.filtered))
    parts: dict[str, Any] = {"ratios": out.ratios}
    if fit.accounts is not None:
        parts["given"] = plain(np.where(np.isnan(y), np.nan, panel.y[: len(y)]))
        spread = adjustment.spread
        widths = np.where(spread == 1, 1, UNEVEN_HOURS * np.maximum(spread, 1) ** 2)
        widths = np.where(adjustment.marked, SHOCK_WIDTH, widths)
        parts["widths"] = plain(np.broadcast_to(widths, y.shape))
        parts["weekdays"] = weekdays_of(fit.accounts, panel.index[: len(y)])
        parts |= {"report": out.weighed} if out.jumps is None else {"report": out.weighed, "jumps": out.jumps}
    monitor = new_monitor(fit, at, **parts)
    beliefs = at.beliefs and Beliefs(*monitor.beliefs)  # the same arrays
    state = at.state
    gaps = np.append(np.flatnonzero((np.isnan(y) & params.remembers).any(axis=1)), len(y))
    t = 0
    while t < len(y):
        stop = len(y)
        if not can_take(params, state):
            # The compiled filter is exact up to the next gap.
            stop = gaps[np.searchsorted(gaps, t)] if _is_plain(params, state) else t
        if stop > t:
            part = out[t:stop]
            state = filter_panel(params, state, part.y, part.design, part.filtered.arrays, monitor)
            t = state.rows - at.rows
            continue
        if params.lags.bridge and fit.accounts and beliefs:
            rows = slice(t, t + 1)
            prospect = prospect_of(fit.accounts, beliefs, panel.index[rows])
            if prospect.shift.any() or prospect.rest.any():
                added = adjustment[rows].added(panel.y[rows], fit.scaling)
                inherit(state.rows, prospect.added(adjustment[rows], panel.y[rows], fit.scaling) - added)
        state = _one_row(params, state, out[t : t + 1], monitor)
        t += 1
    rates = _follow_rates(fit, at, panel.y[: len(y)], adjustment, out)
    return replace(
        at,
        rates=rates,
        errors=_recent_errors(fit, at, out),
        state=state,
        averages=None if at.averages is None else monitor.volatility.averages,
        sizes=None if at.sizes is None else monitor.shape.sizes,
        beliefs=beliefs,
    )


def _follow_rates(
    fit: FittedModel, at: Checkpoint, y: np.ndarray, adjustment: Adjustment, out: Rows
) -> RateSums | None:
    """A slow mover's rate takes the place of its excess in `out`, and sets its width."""
    counts = fit.slow_movers
    if counts is None or at.rates is None or out.ratios is None:
        return None
    series = counts.series
    report = out.report
    filtered = out.filtered
    usual = filtered.predicted - report.shift
    exposure = counts.exposure(fit.params.offset(out.design), adjustment, fit.scaling)
    rates, _, after = counts.follow(at.rates, y[:, series], exposure * (report.rest[:, series] < 0.5))
    means = rates.mean * exposure
    filtered.predicted[:, series] = counts.standardised(means, adjustment, fit.scaling)
    report.shift[:, series] = (filtered.predicted - usual)[:, series]
    report.doubt[:, series] = report.lasting[:, series] = 0
    sd = counts.standardised_sd(rates.sd(means), adjustment, fit.scaling)
    out.ratios[:, series] = sd**2 / filtered.variance[:, series]
    return after


def _errors(fit: FittedModel, rows: Rows, first: int) -> tuple[np.ndarray, np.ndarray]:
    """Those of one step, and their variances, for the rows after so many. A rest or a lag has none."""
    variance = rows.filtered.variance * rows.ratios
    limit = LARGEST_ERROR * np.sqrt(variance)
    errors = np.clip(rows.y - rows.filtered.predicted, -limit, limit)
    errors[np.isnan(rows.report.seen) & fit.dense] = np.nan
    errors[: max(fit.params.burn + 1 - first, 0)] = np.nan
    return errors, variance


def panel_errors(fit: FittedModel, rows: Rows, first: int) -> np.ndarray:
    """What the shared level learns from those rows."""
    assert fit.shared_level is not None
    errors, variance = _errors(fit, rows, first)
    return fit.shared_level.panel_errors(errors, rows.filtered.predicted, variance)


def _recent_errors(fit: FittedModel, at: Checkpoint, rows: Rows) -> RecentErrors | None:
    if at.errors is None:
        return None
    lags = 0 if fit.shared_level is None else len(fit.shared_level.coef)
    skipped = max(len(rows.y) - max(lags, HELD_ROWS), 0)
    rows = rows[skipped:]
    first = at.rows + skipped
    errors, variance = _errors(fit, rows, first)
    cells = errors / np.sqrt(np.where(fit.dense, rows.filtered.variance, variance))
    panel = at.errors.panel
    if level := fit.shared_level:
        panel = np.r_[panel, level.panel_errors(errors, rows.filtered.predicted, variance)][-lags:]
    return RecentErrors(np.vstack([at.errors.cells, cells])[-HELD_ROWS:].copy(), panel)


def _is_plain(params: Params, state: State) -> bool:
    """Whether each series depends on nothing unknown but the factors of its row."""
    simple = params.collapsible and params.u2 is None and not params.lags.coupled
    return simple and state.rows >= params.burn and not state.has_gap_errors


def _one_row(params: Params, state: State, row: Rows, monitor: Monitor) -> State:
    """It is filtered on trust, and again if the weighing changes it."""
    filtered = row.filtered
    trusted = row.y - monitor.beliefs.level if len(monitor.report) else row.y
    after = run_filter(params, state, trusted, row.design, filtered)
    seen = row.y.copy()
    predicted = filtered.predicted.copy()
    monitor_one_row(seen[0], monitor, int(state.rows), predicted[0], filtered.variance[0])
    if not np.array_equal(seen, trusted, equal_nan=True):
        after = run_filter(params, state, seen, row.design, filtered)
    filtered.predicted[:] = predicted
    return after
