"""Each series' equation as a regression to be estimated without shrinkage."""

import numpy as np

from ssfactor.data.calendar_columns import calendar_columns
from ssfactor.data.seasons import Cycle
from ssfactor.model.components import components
from ssfactor.model.sample import FilteredSample
from ssfactor.statespace.own_past.lags import Lags
from ssfactor.statespace.own_past.memory import OwnPast
from ssfactor.terms.effects.parameters import Effects
from ssfactor.terms.effects.tables import HOLIDAYS
from ssfactor.terms.feasibility import usable_values
from ssfactor.terms.regression.sandwich import Scores, regress

ROWS_PER_HARMONIC = 12  # a pattern with more slots than the rows can fill is smoothed


class Equations:
    """The series on the columns of `coef`, beside whatever else the model gives them."""

    def __init__(self, sample: FilteredSample) -> None:
        fit = sample.fit
        panel = sample.panel
        self.fit = fit
        self.z = panel.z
        self.y = np.where(sample.adjustment.scale == 0, np.nan, usable_values(panel, fit.excluded))
        self.y[: fit.params.burn] = np.nan
        self.y[:, ~fit.estimated] = np.nan
        self.linear = fit.design.from_start(panel.z, np.empty((len(panel.z), 0)))
        self.dated = _dated_columns(sample)
        effects = fit.term(Effects)
        self.in_effects = [r for r, _ in effects.by_regressor(fit.labels) if not r.static] if effects else []
        self.holidays = np.zeros(self.y.shape)
        if effects and effects.holidays:
            self.holidays = components(sample).by_regressor.get(HOLIDAYS, self.holidays.copy)()
        lags = fit.params.lags
        # Beside own memory, lags follow what the regression leaves, and so belong to its errors.
        self.dynamic = fit.params.memory is None and bool(len(lags.orders) or lags.coupled)
        # A missing lag takes its forecast. Its smoothed value would hold some of the row that it explains.
        past = fit.scaling.standardise(panel.y)
        self.past = np.where(np.isnan(past), sample.rows.filtered.predicted, past)

    @property
    def description(self) -> str:
        """For the summary."""
        params = self.fit.params
        words = ["least squares"]
        if self.fit.pipeline.regression == "lasso":
            words.append("the debiased Lasso where the columns exceed half the rows")
        if params.wanders.any():
            words.append("each side less its moving trend")
        if self.dynamic:
            words.append("given the lags of y and the regressors' last row")
        if self.dated.shape[1] > 1:
            words.append("given the seasons")
        if self.in_effects:
            words.append("a straight line for each effect, though the model's may curve or multiply")
        return "; ".join(words)

    def solve(self, i: int) -> Scores:
        """For series i, in the units of the data. Rows that it does not use have zeros."""
        fit = self.fit
        x, units, free = self._columns(i)
        both = np.column_stack([x, self.y[:, i] - fit.scaling.centre[i]])
        if fit.params.wanders[i]:
            memory = OwnPast(fit.params.own_past.memory, Lags.none(fit.params.k_series))
            both = memory.only(slice(i, i + 1)).whitened(both.T[None])[0].T
        used = ~np.isnan(both[:, -1])
        k = len(units)
        out = Scores(np.full(k, np.nan), np.zeros((len(x), k)), *np.zeros((2, len(x), 1)))
        if used.any():
            # The Lasso's picks matter only where least squares would use up most of the rows.
            found = regress(both[used, -1], both[used, :-1], free | (2 * len(free) < used.sum()), k)
            out.params[:] = found.params * units
            out.weights[used] = found.weights * units
            out.errors[used] = found.errors
            out.leverage[used] = found.leverage
        return out

    def _columns(self, i: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """All columns; what turns the first ones' estimates into `coef`; and which the fit kept."""
        fit = self.fit
        columns = [self.linear]
        for regressor in self.in_effects:
            values = regressor.values(self.z, [i])
            if regressor.levels is not None:
                values = values == np.arange(1, len(regressor.levels))
            values = _lagged(values, int(regressor.past))
            columns.append(values - values.mean(axis=0))
        z = np.hstack(columns)
        others = np.ones(z.shape[1] - fit.design.k_exog)
        units = np.r_[fit.with_lags(fit.design.scaling.inverse), others]
        picked = fit.params.coef[i, : fit.design.k_exog] != 0
        free = np.r_[picked | (fit.pipeline.regression != "lasso"), others] > 0

        controls = [self.dated, self.holidays[:, [i]]]
        if fit.params.wanders[i]:
            controls.append(np.arange(len(z))[:, None])
        lags = fit.params.lags
        if self.dynamic:
            controls += [_lagged(self.past[:, [i]], order) for order in lags.orders]
            controls += [_lagged(self.past[:, row != 0], lag) for lag, row in enumerate(lags.cross[:, i], 1)]
            # The lags of y hold those of z. Left out, these would bias a persistent regressor's effect.
            earlier = _lagged(z, 1)
            new = _adds_to(earlier[1:], np.c_[z[:, free], self.dated][1:])
            z = np.c_[z, earlier[:, new]]
            free = np.r_[free, free[new]]
        x = np.hstack([z, *controls])
        return x, units, np.pad(free, (0, x.shape[1] - len(free)), constant_values=True)


def _lagged(x: np.ndarray, lag: int) -> np.ndarray:
    """The first row stands for those before it."""
    return x[np.maximum(np.arange(len(x)) - lag, 0)]


def _adds_to(x: np.ndarray, given: np.ndarray) -> np.ndarray:
    """The columns that are not made of the `given` ones, as the lag of a trend or of a weekday's flag is."""
    return ~np.isclose(x, given @ np.linalg.lstsq(given, x)[0], atol=1e-6).all(axis=0)


def _dated_columns(sample: FilteredSample) -> np.ndarray:
    """The constant, the seasons, and the calendar's effects."""
    fit = sample.fit
    calendar = fit.labels.calendar
    index = sample.panel.index
    columns = [np.ones((len(index), 1))]
    cycles: list[Cycle] = list(fit.design.cycles or ())
    if fit.params.memory is None:
        columns.append(fit.design.seasonal(calendar, index, sample.origin))
    if effects := fit.term(Effects):
        cycles += [season.cycle for season in effects.seasons]
        columns += [calendar_columns(group.calendar, calendar, index) for group in effects.calendar_groups]
    for cycle in cycles:
        slots = len(cycle.slots)
        harmonics = 1 + np.arange(min(slots // 2, len(index) // ROWS_PER_HARMONIC))
        angles = 2 * np.pi / slots * np.outer(cycle.positions(calendar, index, sample.origin), harmonics)
        columns += [np.cos(angles), np.sin(angles[:, 2 * harmonics < slots])]
    return np.hstack(columns)
