"""A fit together with data: the filter's state, and enough of the past to revise it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
import pandas as pd

from ssfactor._utils.threads import threads_for
from ssfactor.data.levels import given_values
from ssfactor.data.matching import join
from ssfactor.data.panel import Panel
from ssfactor.model.advancing import Rows, advance, panel_errors
from ssfactor.model.checkpoint import Checkpoint
from ssfactor.model.fitted import FittedModel
from ssfactor.statespace.filtering import Filtered, run_filter
from ssfactor.statespace.smoothing import Smoothed, smooth
from ssfactor.statespace.state import State
from ssfactor.terms.adjustment import Adjustment
from ssfactor.terms.bounds.fit import with_bounds, with_bounds_after, without_wild
from ssfactor.terms.interface import TermRows, TermState, adjustment_from_start, apply_terms
from ssfactor.terms.own_past.parameters import filled_once_begun
from ssfactor.terms.regression.paths import Outlook
from ssfactor.terms.shared.correlations import RecentErrors
from ssfactor.terms.surprises.accounts import Beliefs
from ssfactor.terms.surprises.presence import Presence
from ssfactor.terms.surprises.prospects import Jumps, Prospect, Report

WINDOW = 24  # at least this many rows are always kept, and so can be revised or smoothed
_SAME_START = 4.0  # standard deviations within which a first value is taken for that of training


@dataclass(frozen=True, eq=False)
class FilteredSample:
    """A fitted model with some rows, and the filter's state at their start, near their end, and at it."""

    fit: FittedModel
    origin: int  # the sample's first row, counted from the first row of training
    panel: Panel  # the rows from `start` to `end`
    hidden: int  # how many of them precede the rows that the results report
    start: Checkpoint
    recent: tuple[Checkpoint, ...]  # at the last two multiples of WINDOW, or of any longer calendar period
    end: Checkpoint
    # The last rows as `Lookback` reads them: what the filter saw, less the regressors' part, and the excess.
    past: Annotated[np.ndarray, "past, 2, series"] | None = None

    @classmethod
    def begin(cls, fit: FittedModel, panel: Panel, origin: int = 0) -> "FilteredSample":
        if len(panel.y) < fit.params.burn:
            raise ValueError(
                f"endog has {len(panel.y)} rows, but the model's lags reach back {fit.params.burn}. "
                "Pass at least that many."
            )
        state = State.initial(fit.params, as_fitted=_starts_as_fitted(fit, panel, origin))
        slower = fit.params.period_terms
        start = Checkpoint(
            state,
            presence=Presence.initial(fit.params.k_series),
            z=np.zeros((fit.design.exog_lags, fit.k_linear)),
            averages=None if fit.volatility is None else fit.volatility.initial(),
            sizes=None if fit.shape is None else np.zeros(fit.params.k_series),
            beliefs=Beliefs.initial(fit.accounts) if fit.accounts else None,
            terms=tuple(term.start(panel) for term in fit.terms),
            periods=None if slower is None else slower.first_history(panel.index, fit.k_linear),
            rates=None if fit.slow_movers is None else fit.slow_movers.initial(),
            errors=RecentErrors(panel.y[:0], np.empty(0)) if fit.moving_correlations else None,
        )
        return cls(fit, origin, panel, 0, start, (start,), start).rerun(panel)

    def origin_of(self, panel: Panel) -> int:
        """The `origin` that puts another sample's seasons that count rows in step with this one's."""
        fit = self.fit
        if not (fit.design.counts_rows or any(term.counts_rows for term in fit.terms)):
            return 0
        blocks = ((self.panel.index, self.origin + self.start.rows), (fit.index, fit.origin))
        known = pd.concat([pd.Series(first + np.arange(len(index)), index) for index, first in blocks])
        known = known[~known.index.duplicated()].sort_index()
        return fit.labels.calendar.first_row(panel.index, known)

    def rerun(self, panel: Panel) -> "FilteredSample":
        """With other rows after the same start."""
        with threads_for(panel.y.size):
            rows, recent, end = self._advance(self.start, (self.start,), panel)
        fit = self._bounded(panel, rows, np.nan)
        sample = replace(self, fit=fit, panel=panel, recent=recent, end=end)
        past = self._past_with(rows, self.start, sample._rows_looked_back())
        return sample._holding(past)._knowing(rows)

    def continued(self, new: Panel, *, keep: bool) -> "FilteredSample":
        """With later rows. Unless it is to `keep` the past, it reports only these and forgets the rest."""
        start = self.start if keep else self.recent[0]
        held = self.since(start)
        first = self.end
        recent = self.recent
        rest = new
        if self.is_revised_by(new):
            first = recent[0]
            recent = (first,)
            rest = join(self.since(first), new)
        rows, recent, end = self._advance(first, recent, rest)
        past = self._past_with(rows, first)
        rows = rows[len(rest.y) - len(new.y) :]
        fit = self._bounded(new, rows, self.panel.y[-1] if len(self.panel.y) else np.nan)
        hidden = self.hidden if keep else len(held.y)
        sample = FilteredSample(fit, self.origin, join(held, new), hidden, start, recent, end)
        return sample._holding(past)._knowing(rows)

    def _past_with(self, rows: Rows, first: Checkpoint, needed: int | None = None) -> np.ndarray | None:
        """`past` with other `rows` after `first`. Only so many of the last as are `needed` are right."""
        if self.fit.own_past is None:
            return None
        earlier = np.empty((0, 2, rows.y.shape[1]))
        if self.past is not None and first.rows:
            earlier = self.past[: len(self.past) - self.end.rows + first.rows]
        skipped = 0 if needed is None else max(len(rows.y) - needed, 0)  # a wide panel is not copied whole
        begun = ~(np.isnan(earlier[-1:, 0]).all(axis=0) & np.isnan(rows.report.seen[:skipped]).all(axis=0))
        rows = rows[skipped:]
        report = rows.report
        seen = filled_once_begun(report.seen, rows.filtered.predicted - report.shift, begun)
        excess = np.where(np.isnan(report.seen), report.shift, rows.y - report.seen)
        return np.vstack([earlier, np.stack([seen - self.fit.regressors_part(rows.design), excess], axis=1)])

    def _rows_looked_back(self) -> int:
        """How many `past` must have. Those of a sample that is held from its start can be filtered again."""
        first = self.start if self.start.rows else self.recent[0]
        return self.end.rows - first.rows + (self.fit.own_past.reach if self.fit.own_past else 0)

    def _holding(self, past: np.ndarray | None) -> "FilteredSample":
        return self if past is None else replace(self, past=past[-self._rows_looked_back() :].copy())

    @cached_property
    def corrections(self) -> np.ndarray:
        """Standardised, for the rows held: what the own past adds to the filter's one-step forecasts."""
        if self.fit.own_past is None:
            return np.zeros(self.panel.y.shape)
        rows = self.last_rows(len(self.panel.y))
        past = self._past_with(rows, self.start)
        assert past is not None
        shift = rows.report.shift
        forecast = rows.filtered.predicted - shift - self.fit.regressors_part(rows.design)
        origins = np.arange(len(past) - len(forecast), len(past))
        return self.fit.own_past.correction(past, origins, forecast[None], shift[None])[0] * self.fit.dense

    @cached_property
    def shared_level(self) -> np.ndarray:
        """The same of the level that the series share."""
        level = self.fit.shared_level
        if level is None or not level.coef.any() or self.start.errors is None:
            return np.zeros(self.panel.y.shape)
        rows = self.last_rows(len(self.panel.y))
        errors = np.r_[self.start.errors.panel, panel_errors(self.fit, rows, self.start.rows)]
        return level.one_step(errors, rows.filtered.predicted)

    def is_revised_by(self, new: Panel) -> bool:
        """Whether the last row turns out to precede an event, which changes its effects."""
        return any(term.revises_last_row(new) for term in self.fit.terms)

    def with_floors(self) -> "FilteredSample":
        """For training rows: a negative value that passed as a jump does not disprove a floor at zero."""
        if not (stray := self.rows.report.wild).any():
            return self
        fit = with_bounds(self.fit, without_wild(self.fit, self.panel, stray))
        return replace(self, fit=fit)._knowing(self.rows)

    def _bounded(self, panel: Panel, rows: Rows, before: Any) -> FittedModel:
        """The fit, less any bound that it inferred and that these rows break. One row came `before`."""
        fit = self.fit
        if fit.bounds is None and fit.level_bounds is None:
            return fit
        stray = rows.report.wild
        if fit.bounds is not None and (negative := panel.y < 0).any():
            earlier = np.vstack([np.full(negative[:1].shape, before), panel.y[:-1]])
            stray |= negative & (panel.y >= -fit.bounds.returns) & ~(earlier < 0)
        return with_bounds_after(fit, without_wild(fit, panel, stray) if stray.any() else panel)

    def relabelled(self, **changes: Any) -> "FilteredSample":
        labels = replace(self.fit.labels, **changes)
        return replace(self, fit=replace(self.fit, labels=labels), panel=replace(self.panel, labels=labels))

    def tail(self) -> "FilteredSample":
        """Only the last rows."""
        start = self.recent[0]
        return replace(self, panel=self.since(start), hidden=0, start=start)._holding(self.past)

    @cached_property
    def efficient(self) -> Filtered:
        """The reported rows filtered in full: the two-step method sees only part of each."""
        if self.fit.params.u2 is None:
            return self.rows.filtered
        params = replace(self.fit.params, u2=None)
        y, design = self.inputs()
        out = Filtered.empty(len(y), params)
        run_filter(params, self.start.state, y, design, out)
        return out[self.hidden :]

    def _knowing(self, rows: Rows) -> "FilteredSample":
        """These are its last rows, which need not be filtered again."""
        self.__dict__["_last"] = rows
        return self

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def index(self) -> pd.Index:
        return self.panel.index[self.hidden :]

    @property
    def y(self) -> np.ndarray:
        return self.panel.y[self.hidden :]

    def table(self, values: np.ndarray, columns: Any = None) -> Any:
        """For the user: the reported rows of `values`, which may start with the hidden ones."""
        return self.fit.labels.table(values[-len(self.y) :], self.index, columns)

    def last_rows(self, n: int) -> Rows:
        """The filter's output for the last n rows, at a cost that does not grow with the history."""
        known = self.__dict__.get("_last")
        if known is None or len(known.y) < n:
            known = self._replayed(n)
            self._knowing(known)
        return known[len(known.y) - n :]

    def _replayed(self, n: int, *, jumps: bool = False) -> Rows:
        """At least the last n rows, filtered again."""
        checkpoint = self._latest_before(len(self.panel.y) - n)
        with threads_for(self.panel.y.size):
            return self._advance(checkpoint, (checkpoint,), self.since(checkpoint), jumps=jumps)[0]

    @property
    def just_filtered(self) -> Rows:
        """For the rows that the call which made this sample gave it."""
        return self.__dict__.get("_last") or self.rows

    @property
    def rows(self) -> Rows:
        """For the reported rows."""
        return self.last_rows(len(self.y))

    @property
    def report(self) -> Report:
        """For all rows that are held."""
        return self.last_rows(len(self.panel.y)).report

    def prospect(self, n: int) -> Prospect:
        """For the last n rows, as each was foreseen."""

        def jumps() -> Jumps:
            found = self._replayed(n, jumps=True).jumps
            assert found is not None
            return Jumps.of(found[len(found) - n :].transpose(1, 2, 0, 3))

        report = self.last_rows(n).report
        return Prospect(report.shift, report.doubt, 0.0, report.rest, report.value, jumps)

    @cached_property
    def smoothed(self) -> Smoothed:
        """For all rows that are held, the hidden ones too."""
        with threads_for(self.panel.y.size):
            return smooth(self.fit.params, self.start.state, *self.inputs())

    def since(self, checkpoint: Checkpoint) -> Panel:
        return self.panel.since(checkpoint.rows - self.start.rows)

    def inputs(self, checkpoint: Checkpoint | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The values and the design that the filter saw in the rows after `checkpoint`, by default all."""
        rows = self.last_rows(self.end.rows - (checkpoint or self.start).rows)
        return rows.report.seen.copy(), rows.design

    @cached_property
    def adjustment(self) -> Adjustment:
        """For all rows that are held: what the outer terms do."""
        return self.followed(self.start, self.panel)[0]

    def adjustment_of(self, start: int, stop: int) -> Adjustment:
        """Those rows of `adjustment`, at a cost that does not grow with the history."""
        checkpoint = self._latest_before(start)
        first = checkpoint.rows - self.start.rows
        rows = self.since(checkpoint).until(stop + 1 - first)
        return self.followed(checkpoint, rows)[0][start - first : stop - first]

    @cached_property
    def expected(self) -> Adjustment:
        """As `adjustment`, with the doubt and the rests that one-step forecasts had."""
        return self.prospect(len(self.panel.y)).around(self.adjustment, self.fit.scaling)

    def followed(
        self, checkpoint: Checkpoint, panel: Panel, outlook: Outlook | None = None
    ) -> tuple[Adjustment, list[Callable[[int], TermState]]]:
        """`apply_terms` to the rows that follow `checkpoint`."""
        rows = TermRows(panel, self.origin + checkpoint.rows, outlook)
        adjustment, later_states = apply_terms(self.fit.terms, checkpoint.terms, rows)
        is_forecast = checkpoint is self.end and np.isnan(panel.y).all()
        if is_forecast and (ended := self.ended(panel.z)).any():
            closed = Adjustment(1.0 - ended, unseen=ended).spread_over(panel.y.shape)
            adjustment = replace(closed.around(adjustment), lasting=adjustment.lasting * closed.scale)
        return adjustment, later_states

    @cached_property
    def presence(self) -> Presence:
        return self.end.presence or Presence.initial(self.panel.y.shape[1]).after(given_values(self.panel))

    @cached_property
    def silent(self) -> np.ndarray:
        """The series that have had no value for long."""
        return self.presence.silent(self.fit.labels.calendar)

    def ended(self, plan: np.ndarray | None = None) -> np.ndarray:
        """The silent series that are forecast at zero: counts of a long table, and not its sensors.

        An item whose own regressors the `plan` gives is expected back.
        """
        bounds = self.fit.bounds
        if bounds is None or self.panel.levels or not self.fit.labels.columns.ids:
            return np.zeros_like(self.silent)
        ended = self.silent & (bounds.lower == 0) & (bounds.whole > 0)
        for regressor in self.fit.labels.all_regressors:
            if plan is not None and regressor.by_series and not regressor.static:
                ended &= np.isnan(plan[:, regressor.columns]).all(axis=0)
        return ended

    @property
    def dormant(self) -> np.ndarray:
        """The series that have stood at zero or at one value for longer than is usual."""
        accounts = self.fit.accounts
        if accounts is None or self.end.beliefs is None:
            return np.zeros_like(self.silent)
        chance = self.end.beliefs.chance[len(accounts.rate) :].sum(axis=0)
        if self.end.rates:
            chance = np.where(self.fit.dense, chance, self.end.rates.chance[-1])
        return (chance > 0.5) & (accounts.constant == 0)

    def design_after(
        self, checkpoint: Checkpoint, index: pd.Index, z: np.ndarray, added: Callable[[], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """For rows after `checkpoint`: the design, and z and `periods` with the checkpoint's own rows.

        `added` gives their `Adjustment.added`.
        """
        fit = self.fit
        row = self.origin + checkpoint.rows
        lagged = np.vstack([checkpoint.z, z])
        calendar = fit.labels.calendar
        bridge = fit.params.lags.bridge
        matrix = fit.design.matrix(lagged, fit.design.dated(calendar, index, row))
        if bridge is None or checkpoint.periods is None:
            return matrix, lagged, None
        history = np.vstack([checkpoint.periods, bridge.terms.history(index, added() @ bridge.coef.T, z)])
        return np.hstack([matrix, bridge.terms.columns(history, calendar, index, row)]), lagged, history

    def _advance(
        self,
        checkpoint: Checkpoint,
        recent: tuple[Checkpoint, ...],
        panel: Panel,
        rows: int | None = None,
        *,
        jumps: bool = False,
    ) -> tuple[Rows, tuple[Checkpoint, ...], Checkpoint]:
        """Through the panel, or through so many of its first `rows`."""
        fit = self.fit
        adjustment, later_states = self.followed(checkpoint, panel)
        added = partial(adjustment.added, panel.y, fit.scaling)
        design, z, periods = self.design_after(
            checkpoint, panel.index, fit.design.standardised(panel.z), added
        )
        y = fit.scaling.standardise(adjustment.removed(panel.y))[:rows]
        if not (fit.params.lags.bridge or fit.slow_movers):  # all of it is several times the panel's size
            adjustment = Adjustment(spread=adjustment.spread, marked=adjustment.marked)
        del added
        out = Rows.of(fit, y, design[:rows], jumps=jumps)
        first = checkpoint.rows

        def inherit(row: int, excess: np.ndarray) -> None:
            bridge = fit.params.lags.bridge
            assert bridge is not None and periods is not None
            bridge.terms.add(
                design[row - first :], periods[row - first - len(panel.y)], bridge.coef @ excess[0]
            )

        window = max([WINDOW, *(a.longest for a in fit.settings.aggregation)])
        # It stops for a checkpoint at the last two multiples of the window, and at the end.
        latest = len(y) - (checkpoint.rows + len(y)) % window
        stops = sorted({stop for stop in (latest - window, latest, len(y)) if stop > 0})
        for a, b in pairwise([0, *stops]):
            checkpoint = advance(fit, checkpoint, panel.since(a), adjustment[a:b], out[a:b], inherit)
            checkpoint = replace(
                checkpoint,
                presence=checkpoint.presence and checkpoint.presence.after(given_values(panel)[a:b]),
                z=z[b : b + len(checkpoint.z)].copy(),
                terms=tuple(state_after(b) for state_after in later_states),
                periods=None if periods is None else periods[b : len(periods) - len(panel.y) + b].copy(),
            )
            if checkpoint.rows % window == 0:
                recent = (recent[-1], checkpoint)
        return out, recent, checkpoint

    def checkpoint_before(self, row: int) -> Checkpoint:
        """The checkpoint before that row of the panel."""
        checkpoint = self._latest_before(row)
        n = self.start.rows + row - checkpoint.rows
        if not n:
            return checkpoint
        return self._advance(checkpoint, (checkpoint,), self.since(checkpoint).until(n + 1), n)[2]

    def _latest_before(self, row: int) -> Checkpoint:
        wanted = self.start.rows + row
        return next(at for at in (self.end, *self.recent[::-1], self.start) if at.rows <= wanted)

    @property
    def lag_rows(self) -> int:
        """How many of the first rows that are held serve only as lags."""
        return max(self.fit.params.burn - self.start.rows, 0)

    def reach(self) -> int:
        """How many of the last rows can be treated as not yet seen: those held, other than the first lags."""
        return len(self.panel.y) - self.lag_rows

    @property
    def df(self) -> float:
        return np.inf if self.fit.volatility is None else self.fit.volatility.df


def _starts_as_fitted(fit: FittedModel, panel: Panel, origin: int) -> np.ndarray:
    """Whether each series' first level is the one that was estimated. Undated rows may start anywhere."""
    params = fit.params
    if not params.wanders.any() or panel.index[0] != fit.index[0]:
        return np.zeros(params.k_series, dtype=bool)
    if fit.labels.calendar.kind != "integer" and fit.labels.pandas:
        return np.ones(params.k_series, dtype=bool)
    first = panel.until(params.burn + 1)
    row = slice(params.burn, None)
    dated = fit.design.dated(fit.labels.calendar, first.index[row], origin + params.burn)
    offset = params.offset(fit.design.matrix(fit.design.standardised(first.z), dated))
    y = adjustment_from_start(fit.terms, first, origin).removed(first.y)
    errors = fit.scaling.standardise(y[row]) - offset
    return ~(errors**2 > _SAME_START**2 * fit.unexplained_variance).any(axis=0)
