"""A fit together with data: the filter's state, and enough of the past to revise it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ssfactor._checks import check_memory, listing, warn
from ssfactor._fit import Fit
from ssfactor._threads import threads_for
from ssfactor.data.matching import join
from ssfactor.data.panel import Panel
from ssfactor.statespace.filtering import Filtered, run_filter
from ssfactor.statespace.joint import Joint
from ssfactor.statespace.moments import Outlook
from ssfactor.statespace.recursion import State
from ssfactor.statespace.smoothing import Smoothed, smooth

WINDOW = 24  # at least this many rows are always kept, and so can be revised or smoothed


@dataclass(frozen=True, eq=False)
class Mark:
    """All that is needed to filter on from a row."""

    state: State
    z: np.ndarray  # exog_lags x m: the last rows of the standardised regressors
    averages: np.ndarray | None  # the volatility's


@dataclass(frozen=True, eq=False)
class Rows:
    filtered: Filtered
    ratios: np.ndarray | None  # T x p: the volatility's factor on each one-step variance


@dataclass(frozen=True, eq=False)
class Track:
    fit: Fit
    origin: int  # the sample's first row, counted from the first row of training
    panel: Panel  # the rows from `start` to `end`
    hidden: int  # how many of them precede the rows that the results report
    start: Mark
    recent: tuple[Mark, ...]  # at the last two multiples of WINDOW
    end: Mark

    @classmethod
    def begin(cls, fit: Fit, panel: Panel, origin: int = 0) -> "Track":
        if len(panel.y) < fit.params.burn:
            raise ValueError(
                f"endog has {len(panel.y)} rows, but the model's lags reach back {fit.params.burn}. "
                "Pass at least that many."
            )
        averages = None if fit.volatility is None else fit.volatility.initial()
        start = Mark(State.initial(fit.params), np.zeros((fit.design.exog_lags, panel.z.shape[1])), averages)
        return cls(fit, origin, panel, 0, start, (start,), start).rerun(panel)

    def restarted(self, panel: Panel) -> "Track":
        """Another sample from its start, with the seasons that count rows in step with this one's."""
        fit = self.fit
        if not any(season.counts_rows for season in fit.design.seasons):
            return Track.begin(fit, panel)
        blocks = ((self.panel.index, self.origin + self.start.state.rows), (fit.index, fit.origin))
        known = pd.concat([pd.Series(first + np.arange(len(index)), index) for index, first in blocks])
        known = known[~known.index.duplicated()].sort_index()
        return Track.begin(fit, panel, fit.labels.calendar.first_row(panel.index, known))

    def rerun(self, panel: Panel) -> "Track":
        """With other rows after the same start."""
        with threads_for(panel.y.size):
            rows, recent, end = self._advance(self.start, (self.start,), panel)
        return replace(self, panel=panel, recent=recent, end=end)._knowing(_after(rows, self.hidden))

    def continued(self, new: Panel, *, keep: bool) -> "Track":
        """With later rows. Unless it is to `keep` the past, it reports only these and forgets the rest."""
        rows, recent, end = self._advance(self.end, self.recent, new)
        start = self.start if keep else self.recent[0]
        past = self._since(start)
        panel = join(past, new)
        track = Track(self.fit, self.origin, panel, self.hidden if keep else len(past.y), start, recent, end)
        return track if keep else track._knowing(rows)

    def tail(self) -> "Track":
        """Only the last rows."""
        panel = self._since(self.recent[0])
        return replace(self, panel=panel, hidden=0, start=self.recent[0])

    def efficient(self) -> "Track":
        """The same rows filtered in full: the two-step method sees only part of each."""
        if self.fit.params.u2 is None:
            return self
        return replace(self, fit=replace(self.fit, params=replace(self.fit.params, u2=None))).rerun(
            self.panel
        )

    def _knowing(self, rows: Rows) -> "Track":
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

    @cached_property
    def rows(self) -> Rows:
        """The filter's output for the reported rows."""
        return self.rerun(self.panel).rows

    @cached_property
    def smoothed(self) -> Smoothed:
        """For all rows that are held, the hidden ones too."""
        with threads_for(self.panel.y.size):
            return smooth(self.fit.params, self.start.state, *self.inputs(self.start, self.panel)[:2])

    def _since(self, mark: Mark) -> Panel:
        skip, panel = mark.state.rows - self.start.state.rows, self.panel
        return Panel(panel.y[skip:], panel.z[skip:], panel.index[skip:], panel.labels) if skip else panel

    def _seasonal(self, index: pd.Index, row: int) -> np.ndarray:
        return self.fit.design.seasonal(self.fit.labels.calendar, index, self.origin + row)

    def inputs(self, mark: Mark, panel: Panel) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For the rows after `mark`: standardised y, the design matrix, and z from its lags on."""
        design = self.fit.design
        z = np.vstack([mark.z, design.scaling.standardise(panel.z, 0)])
        matrix = design.matrix(z, self._seasonal(panel.index, mark.state.rows))
        return self.fit.scaling.standardise(panel.y), matrix, z

    def _advance(
        self, mark: Mark, recent: tuple[Mark, ...], panel: Panel
    ) -> tuple[Rows, tuple[Mark, ...], Mark]:
        params, volatility, first = self.fit.params, self.fit.volatility, mark.state.rows
        self._warn_of_idle(panel)
        y, design, z = self.inputs(mark, panel)
        out = Filtered.empty(len(y), params)
        ratios = None if volatility is None else np.ones(y.shape)
        latest = (first + len(y)) // WINDOW * WINDOW - first
        stops = sorted({stop for stop in (latest - WINDOW, latest, len(y)) if stop > 0})
        for a, b in zip([0, *stops], stops):
            state, averages = run_filter(params, mark.state, y[a:b], design[a:b], out[a:b]), mark.averages
            if volatility is not None and ratios is not None and averages is not None:
                part = slice(max(a, params.burn - first), b)
                errors = (y[part] - out.predicted[part]) / np.sqrt(out.variance[part])
                ratios[part], averages = volatility.follow(averages, errors)
            mark = Mark(state, z[b : b + len(mark.z)].copy(), averages)
            if state.rows % WINDOW == 0:
                recent = (recent[-1], mark)
        return Rows(out, ratios), recent, mark

    def _warn_of_idle(self, panel: Panel) -> None:
        scaling = self.fit.scaling
        if not scaling.varies.all():
            y = panel.y[~panel.index.isin(self.fit.excluded)][:, ~scaling.varies]
            moved = (~np.isnan(y) & ~np.isclose(y, scaling.centre[~scaling.varies], rtol=1e-9, atol=0)).any(
                axis=0
            )
            if moved.any():
                names = listing(self.fit.labels.series[~scaling.varies][moved])
                warn(f"{names} did not vary in training, so their new values are not used. Fit a new model.")

    def future_exog(self, dates: pd.Index) -> np.ndarray:
        """The regressors' forecast, standardised."""
        model, panel = self.fit.exog_model, self.panel
        if model is None:
            return np.empty((len(dates), 0))
        last = slice(-max(model.order, 1), None)
        z = self.fit.design.scaling.standardise(panel.z[last], 0)
        index = panel.index[last].append(dates) if self.fit.design.seasons else range(len(z) + len(dates))
        return model.forecast(z, self._seasonal(index, self.end.state.rows - len(z)))

    def outlook(self, dates: pd.Index, z: np.ndarray | None, back: int = 0) -> Outlook:
        """The rows at `dates`, whose regressors are forecast unless `z` gives them.

        With `back`, it starts that many rows before the end, and knows their regressors but not their y.
        """
        fit, mark = self.fit, self.end
        design, steps = fit.design, back + len(dates)
        future = self.future_exog(dates) if z is None else design.scaling.standardise(z, 0)
        if back:
            split = len(self.panel.y) - back
            mark = self.mark_before(split)
            future = np.vstack([design.scaling.standardise(self.panel.z[split:], 0), future])
            dates = self.panel.index[split:].append(dates)
        offset = fit.params.offset(
            design.matrix(np.vstack([mark.z, future]), self._seasonal(dates, mark.state.rows))
        )
        if z is not None or fit.exog_model is None:
            return Outlook(fit.params, mark.state, offset)

        m, k = fit.exog_model.shock_root.shape
        what = f"Forecasting {m:,} regressors for {fit.params.k_series:,} series over {steps:,} steps"
        check_memory(3 * steps * (fit.params.k_series + m) * k, what, "Pass their future as exog.")
        responses, impulse = fit.exog_model.impulses(steps), np.zeros((*offset.shape, k))
        for lag in range(min(design.exog_lags + 1, steps)):
            impulse[lag:] += fit.params.coef[:, lag * m : (lag + 1) * m] @ responses[: steps - lag]
        return Outlook(fit.params, mark.state, offset, impulse, known_exog=back)

    def joint(self, dates: pd.Index, z: np.ndarray | None, back: int) -> Joint:
        """The last `back` rows and those at `dates`, given all the data."""
        y = self.fit.scaling.standardise(self.panel.y[len(self.panel.y) - back :])
        known = np.pad(y, ((0, len(dates)), (0, 0)), constant_values=np.nan)
        return self.outlook(dates, z, back).joint().given(known.T)

    def mark_before(self, row: int) -> Mark:
        """The mark before that row of the panel."""
        wanted = self.start.state.rows + row
        mark = next(m for m in (self.end, *self.recent[::-1], self.start) if m.state.rows <= wanted)
        part, n = self._since(mark), wanted - mark.state.rows
        return self._advance(mark, (mark,), Panel(part.y[:n], part.z[:n], part.index[:n], part.labels))[2]

    def reach(self) -> int:
        """How many of the last rows can be treated as not yet seen: those held, other than the first lags."""
        return min(len(self.panel.y), self.end.state.rows - self.fit.params.burn)

    def widening(self, variance: np.ndarray) -> np.ndarray | None:
        """The volatility's factor on the forecast variances."""
        if self.fit.volatility is None or self.end.averages is None:
            return None
        return self.fit.volatility.widen(self.end.averages, variance)

    @property
    def df(self) -> float:
        return np.inf if self.fit.volatility is None else self.fit.volatility.df


def _after(rows: Rows, skip: int) -> Rows:
    return Rows(rows.filtered[skip:], None if rows.ratios is None else rows.ratios[skip:])
