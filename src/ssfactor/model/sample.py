"""A fit together with data: the filter's state, and enough of the past to revise it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssfactor._utils.threads import threads_for
from ssfactor.data.matching import join
from ssfactor.data.panel import Panel
from ssfactor.model.advancing import Rows, advance
from ssfactor.model.checkpoint import Checkpoint
from ssfactor.model.fitted import FittedModel
from ssfactor.statespace.filtering import Filtered, run_filter
from ssfactor.statespace.smoothing import Smoothed, smooth
from ssfactor.statespace.state import State
from ssfactor.terms.adjustment import NO_ADJUSTMENT, Adjustment
from ssfactor.terms.bounds.fit import with_bounds, with_bounds_after, without_wild
from ssfactor.terms.interface import TermRows, TermState, adjustment_from_start, apply_terms
from ssfactor.terms.regression.paths import Outlook
from ssfactor.terms.surprises.outliers import OutlierEvents, OutlierState

WINDOW = 24  # at least this many rows are always kept, and so can be revised or smoothed
_SAME_START = 4.0  # standard deviations within which a first value is taken for that of training


class Inputs(NamedTuple):
    """What the filter takes for some rows, standardised."""

    y: np.ndarray
    design: np.ndarray
    z: np.ndarray  # from its lags on
    periods: np.ndarray | None  # from the checkpoint's on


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
    events: OutlierEvents  # what the robust filter did in those rows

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
            z=np.zeros((fit.design.exog_lags, fit.k_linear)),
            averages=None if fit.volatility is None else fit.volatility.initial(),
            sizes=None if fit.shape is None else np.zeros(fit.params.k_series),
            outlier_state=None if fit.outlier_rules is None else OutlierState.initial(fit.params.k_series),
            terms=tuple(term.start(panel) for term in fit.terms),
            periods=None if slower is None else slower.first_history(panel.index, fit.k_linear),
        )
        return cls(fit, origin, panel, 0, start, (start,), start, OutlierEvents.none()).rerun(panel)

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
            rows, recent, end, events = self._advance(self.start, (self.start,), panel)
        fit = self._bounded(panel, events, self.start)
        sample = replace(self, fit=fit, panel=panel, recent=recent, end=end, events=events)
        return sample._knowing(rows[self.hidden :])

    def continued(self, new: Panel, *, keep: bool) -> "FilteredSample":
        """With later rows. Unless it is to `keep` the past, it reports only these and forgets the rest."""
        start = self.start if keep else self.recent[0]
        past = self.since(start)
        first = self.end
        recent = self.recent
        rest = new
        if self.is_revised_by(new):
            first = recent[0]
            recent = (first,)
            rest = join(self.since(first), new)
        rows, recent, end, events = self._advance(first, recent, rest)
        kept = self.events.since(start.rows)
        sample = FilteredSample(
            self._bounded(new, events.since(self.end.rows), self.end),
            self.origin,
            join(past, new),
            self.hidden if keep else len(past.y),
            start,
            recent,
            end,
            OutlierEvents.joined([kept.only(kept.rows < first.rows), events]),
        )
        return sample if keep else sample._knowing(rows[len(rest.y) - len(new.y) :])

    def is_revised_by(self, new: Panel) -> bool:
        """Whether the last row turns out to precede an event, which changes its effects."""
        return any(term.revises_last_row(new) for term in self.fit.terms)

    def with_floors(self) -> "FilteredSample":
        """For training rows: a negative value that the filter left out does not disprove a floor at zero."""
        if not len(self.events.rows):
            return self
        fit = with_bounds(self.fit, without_wild(self.fit, self.panel, self.wild))
        return replace(self, fit=fit)._knowing(self.rows)

    def _bounded(self, panel: Panel, events: OutlierEvents, checkpoint: Checkpoint) -> FittedModel:
        """The fit, less any floor that it inferred and that these rows after `checkpoint` break."""
        fit = self.fit
        if fit.bounds is None and fit.level_bounds is None:
            return fit
        if len(events.rows):
            panel = without_wild(fit, panel, events.hidden(checkpoint.rows, panel.y.shape))
        return with_bounds_after(fit, panel)

    def tail(self) -> "FilteredSample":
        """Only the last rows."""
        start = self.recent[0]
        events = self.events.since(start.rows)
        return replace(self, panel=self.since(start), hidden=0, start=start, events=events)

    @cached_property
    def efficient(self) -> Filtered:
        """The reported rows filtered in full: the two-step method sees only part of each."""
        if self.fit.params.u2 is None:
            return self.rows.filtered
        params = replace(self.fit.params, u2=None)
        y, design, *_ = self.inputs()
        out = Filtered.empty(len(y), params)
        run_filter(params, self.start.state, y, design, out)
        return out[self.hidden :]

    def _knowing(self, rows: Rows) -> "FilteredSample":
        self.__dict__["rows"] = rows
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

    @property
    def event_cells(self) -> tuple[np.ndarray, np.ndarray]:
        """The row and the column of each of the `events` in the panel."""
        return self.events.rows - self.start.rows, self.events.series

    @cached_property
    def rows(self) -> Rows:
        """The filter's output for the reported rows."""
        return self.rerun(self.panel).rows

    @cached_property
    def smoothed(self) -> Smoothed:
        """For all rows that are held, the hidden ones too."""
        with threads_for(self.panel.y.size):
            inputs = self.inputs()
            return smooth(self.fit.params, self.start.state, inputs.y, inputs.design)

    def since(self, checkpoint: Checkpoint) -> Panel:
        return self.panel.since(checkpoint.rows - self.start.rows)

    def inputs(self, checkpoint: Checkpoint | None = None, panel: Panel | None = None) -> Inputs:
        """For held rows that follow `checkpoint`, by default all, as the robust filter left them."""
        checkpoint = checkpoint or self.start
        panel = panel or self.since(checkpoint)
        inputs = self._standardised(checkpoint, panel, self.followed(checkpoint, panel)[0])
        return inputs._replace(y=self.events.cleaned(inputs.y, checkpoint.rows, checkpoint.shift)[0])

    @cached_property
    def shifts(self) -> np.ndarray:
        """For all rows that are held: by how much `inputs` are less than the standardised data."""
        return self.events.cleaned(self.panel.y, self.start.rows, self.start.shift)[1]

    @cached_property
    def wild(self) -> np.ndarray:
        """For all rows that are held: the cells that the robust filter left out."""
        return self.events.hidden(self.start.rows, self.panel.y.shape)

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
        """As `adjustment`, but as one-step forecasts have it: they do not know when a series wakes."""
        return self.followed(self.start, self.panel, as_forecast=True)[0]

    @property
    def dormant(self) -> np.ndarray:
        """For all rows that are held: the cells before or after which their series is dormant."""
        return np.broadcast_to(self.adjustment.paused, self.panel.y.shape)

    def restored_cell(self, row: int, series: int, value: float) -> float:
        """A standardised value of an adjusted series, in the units of the data."""
        values = self.fit.scaling.restore(np.array([[value]]))
        return float(self.adjustment_of(row, row + 1).restored(values)[0, series])

    def followed(
        self, checkpoint: Checkpoint, panel: Panel, outlook: Outlook | None = None, as_forecast: bool = False
    ) -> tuple[Adjustment, list[Callable[[int], TermState]]]:
        """`apply_terms` to the rows that follow `checkpoint`."""
        rows = TermRows(panel, self.origin + checkpoint.rows, outlook, as_forecast)
        return apply_terms(self.fit.terms, checkpoint.terms, rows)

    def _standardised(self, checkpoint: Checkpoint, panel: Panel, adjustment: Adjustment) -> Inputs:
        z = self.fit.design.standardised(panel.z)
        scaling = self.fit.scaling
        added = partial(adjustment.added, panel.y, scaling)
        y = scaling.standardise(adjustment.removed(panel.y))
        return Inputs(y, *self.design_after(checkpoint, panel.index, z, added))

    def design_after(
        self, checkpoint: Checkpoint, index: pd.Index, z: np.ndarray, added: Callable[[], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """The rest of the `Inputs` of rows after `checkpoint`. `added` gives their `Adjustment.added`."""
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
        self, checkpoint: Checkpoint, recent: tuple[Checkpoint, ...], panel: Panel, rows: int | None = None
    ) -> tuple[Rows, tuple[Checkpoint, ...], Checkpoint, OutlierEvents]:
        """Through the panel, or through so many of its first `rows`."""
        fit = self.fit
        adjustment, later_states = self.followed(checkpoint, panel)
        y, design, z, periods = self._standardised(checkpoint, panel, adjustment)
        y = y[:rows]
        marked = None if adjustment is NO_ADJUSTMENT else adjustment.marked
        del adjustment  # it is several times the panel's size
        plain = fit.volatility is None and fit.estimate_error is None
        out = Rows(Filtered.empty(len(y), fit.params), None if plain else np.ones(y.shape))
        events = []
        window = max([WINDOW, *(a.longest for a in fit.settings.aggregation)])
        # It stops for a checkpoint at the last two multiples of the window, and at the end.
        latest = len(y) - (checkpoint.rows + len(y)) % window
        stops = sorted({stop for stop in (latest - window, latest, len(y)) if stop > 0})
        for a, b in pairwise([0, *stops]):
            marks = None if marked is None else marked[a:b]
            checkpoint, found = advance(fit, checkpoint, y[a:b], design[a:b], marks, out[a:b])
            checkpoint = replace(
                checkpoint,
                z=z[b : b + len(checkpoint.z)].copy(),
                terms=tuple(state_after(b) for state_after in later_states),
                periods=None if periods is None else periods[b : len(periods) - len(panel.y) + b].copy(),
            )
            events.append(found)
            if checkpoint.rows % window == 0:
                recent = (recent[-1], checkpoint)
        return out, recent, checkpoint, OutlierEvents.joined(events)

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
