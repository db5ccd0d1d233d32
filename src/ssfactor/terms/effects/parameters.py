"""The fitted effects, and from them the adjustment of any rows: equation (7) of docs/model.md."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, NamedTuple

import numpy as np
import pandas as pd

from ssfactor.data.holidays import Holidays
from ssfactor.data.panel import Labels, Panel
from ssfactor.data.regressors import Regressor
from ssfactor.data.seasons import Cycle
from ssfactor.terms.adjustment import Adjustment
from ssfactor.terms.effects.drivers import Driver, DriverRows, TermGroup, depth_of, summed
from ssfactor.terms.interface import Applied, Components, OuterTerm, TermRows, TermState
from ssfactor.terms.regression.paths import Outlook

if TYPE_CHECKING:
    from ssfactor.model.sample import FilteredSample

LARGEST_LOG = 7.0  # no effect multiplies by more than about a thousand
BEYOND_RANGE = 0.5  # the error of a response beyond the values seen in training, as a share of what it adds
_BLOCK = 2**17  # cells


@dataclass(frozen=True, eq=False)
class DriverEffect:
    """One driver's estimates. They are of the logs where a series `multiplies`, and else in its `unit`."""

    driver: Driver
    coef: Annotated[np.ndarray, "series, terms"]
    # Against the usual value: at each of a number's nodes once it has lasted, or on the row of each event.
    response: Annotated[np.ndarray, "series, nodes"]
    error: Annotated[np.ndarray, "series, nodes"]  # its standard error
    noise: Annotated[np.ndarray, "series, events"]  # the variance that each adds
    closes: Annotated[np.ndarray, "series, closures", int]  # 1 where the series is zero
    # Of the rows with each event; for a number, its weight in the mean slope.
    shares: Annotated[np.ndarray, "series, nodes"]


@dataclass(frozen=True, eq=False)
class SeasonalFactor:
    """A pattern that multiplies."""

    cycle: Cycle
    logs: Annotated[np.ndarray, "series, slots"]


@dataclass(frozen=True, eq=False)
class ErrorSpread:
    """The logs of two factors on the errors' size, which average one in training."""

    by_hour: Annotated[np.ndarray, "series, 24"]
    nodes: Annotated[np.ndarray, "series, nodes"]  # of the sum of the effects
    by_effect: Annotated[np.ndarray, "series, nodes"]

    def factor(self, index: pd.Index, series: np.ndarray, effect: np.ndarray) -> np.ndarray:
        logs = self.by_hour[series].T[index.hour]
        for column, i in enumerate(series):
            logs[:, column] += np.interp(effect[:, column], self.nodes[i], self.by_effect[i])
        return np.exp(logs)


class Part(NamedTuple):
    """What one driver does to some cells, in the terms of `DriverEffect`."""

    effect: np.ndarray
    error: np.ndarray  # the variance that unknown values and values beyond the training range add
    noise: np.ndarray
    closed: np.ndarray


@dataclass(frozen=True, eq=False)
class EarlierRegressors(TermState):
    """The last rows of the panel's z, as far as the effects reach back."""

    z: Annotated[np.ndarray, "reach, z_columns"]


@dataclass(frozen=True, eq=False)
class Effects(OuterTerm):
    """All that the regressors, holidays and dates do beside the linear regression."""

    parts: tuple[DriverEffect, ...]
    seasons: tuple[SeasonalFactor, ...]
    holidays: Holidays | None
    multiplies: Annotated[np.ndarray, "series", int]  # 1 or 0
    unit: Annotated[np.ndarray, "series"]
    centre: Annotated[np.ndarray, "series"]  # the mean effect in training, which the adjusted series keeps
    noisy: Annotated[np.ndarray, "series"]  # the filter skips an event that adds more variance than this
    # The series' mean in training, had each regressor been at its usual value.
    size: Annotated[np.ndarray, "series"]
    spread: ErrorSpread | None  # for rows within the day
    has_shared: bool  # whether it took the regressors that all series share from the linear regression

    @cached_property
    def depth(self) -> int:
        return depth_of(part.driver for part in self.parts)

    @property
    def k_params(self) -> int:
        return sum(part.coef.size for part in self.parts) + sum(s.logs[:, 1:].size for s in self.seasons)

    @property
    def counts_rows(self) -> bool:
        return any(season.cycle.counts_rows for season in self.seasons)

    @property
    def cycle_names(self) -> tuple[str, ...]:
        """The cycles whose pattern is among the effects."""
        names = [season.cycle.name for season in self.seasons]
        if TermGroup(calendar="weekday") in self.calendar_groups:
            names.append("week")
        return tuple(names)

    @property
    def calendar_groups(self) -> list[TermGroup]:
        """What the dates do by themselves."""
        drivers = (part.driver for part in self.parts if part.driver.kind == "calendar")
        return [group for driver in drivers for group in driver.groups]

    def start(self, panel: Panel) -> EarlierRegressors:
        """The first row stands for those before it."""
        return EarlierRegressors(panel.z[:1].repeat(self.depth, axis=0))

    def apply(self, rows: TermRows, state: EarlierRegressors, earlier: Adjustment) -> Applied:
        if self.holidays:
            self.holidays.report_unlisted(rows.panel.index)
        z = np.vstack([state.z, rows.panel.z]) if self.depth else rows.panel.z
        outlook = rows.outlook
        if outlook is not None:
            known = Outlook(state.z, state.z, np.zeros(state.z.shape))
            outlook = Outlook(*map(np.vstack, zip(known, outlook)))
        adjustment = self._adjustment(rows.panel, z, rows.first_row, outlook)
        return Applied(earlier.around(adjustment), lambda n: EarlierRegressors(z[n : n + self.depth].copy()))

    def components(self, sample: "FilteredSample", state: EarlierRegressors, inner: Components) -> Components:
        from ssfactor.terms.effects.parts import with_effects

        return with_effects(self, sample, state.z, inner)

    def remainder(self, given: Panel, left: Panel, excluded: pd.Index) -> Panel:
        """With only the regressors that are left to the linear regression."""
        left = super().remainder(given, left, excluded)
        labels = replace(left.labels, by_series=())
        if self.has_shared:
            labels = replace(labels, regressors=pd.Index([]), categories=())
        return replace(left, z=left.z[:, : len(labels.regressors)], labels=labels)

    def revises_last_row(self, new: Panel) -> bool:
        """Whether they start with an event that has an effect on the row before."""
        return any(
            (new.labels.all_regressors[part.driver.regressor].values(new.z[:1]) != part.driver.usual).any()
            for part in self.parts
            if part.driver.regressor >= 0 and any(group.lag < 0 for group in part.driver.groups)
        )

    def by_regressor(self, labels: Labels) -> list[tuple[Regressor, DriverEffect | None]]:
        """The regressors that it took from the linear regression, each with its effect if it has one."""
        fitted = {part.driver.regressor: part for part in self.parts}
        regressors = enumerate(labels.all_regressors)
        return [(r, fitted.get(place)) for place, r in regressors if r.by_series or self.has_shared]

    def blocks(self, panel: Panel, z: np.ndarray) -> Iterator[DriverRows]:
        """Its rows, for some series of one kind at a time. `z` starts `depth` rows before them."""
        labels = panel.labels
        rows = DriverRows(labels.all_regressors, self.holidays, labels.calendar, panel.index, z, self.depth)
        for kind in (False, True):
            series = np.flatnonzero(self.multiplies == kind)
            for block in np.array_split(series, len(series) * len(z) // _BLOCK + 1):
                if len(block):
                    yield replace(rows, series=block, bounded=kind)

    def seasonal(self, rows: DriverRows, first_row: int) -> np.ndarray:
        """rows x series: the logs of the seasonal factors."""
        total = np.zeros((len(rows.index), len(rows.series)))
        for k, season in enumerate(self.seasons):
            if k not in rows.dated:
                rows.dated[k] = season.cycle.positions(rows.calendar, rows.index, first_row)
            total += season.logs[rows.series].T[rows.dated[k]]
        return total

    def _adjustment(self, panel: Panel, z: np.ndarray, first_row: int, outlook: Outlook | None) -> Adjustment:
        """`z` starts `depth` rows before the panel. Where it has gaps, `outlook` has the same rows."""
        shape = panel.y.shape
        scale = np.empty(shape)
        marked = np.zeros(shape, dtype=bool)
        unseen = np.empty(shape, dtype=bool)
        shift = np.zeros(shape)
        relative = np.zeros(shape, np.float32)
        absolute = np.zeros(shape)
        spread = np.broadcast_to(1.0, shape) if self.spread is None else np.empty(shape)
        for rows in self.blocks(panel, z):
            series = rows.series
            effect = self.seasonal(rows, first_row) - self.centre[series]
            error = np.zeros(effect.shape)
            noise = np.zeros(effect.shape)
            chance = np.ones(effect.shape)
            for fitted in self.parts:
                part = part_of(fitted, rows) if outlook is None else _expected_part(fitted, rows, outlook)
                effect += part.effect
                error += part.error
                noise = np.maximum(noise, part.noise)
                chance *= 1 - part.closed
                marked[:, series] |= rows.marked(fitted.driver)
            unseen[:, series] = (chance < 1) | (noise > self.noisy[series])
            if self.spread is not None:
                spread[:, series] = self.spread.factor(panel.index, series, effect)
            # A series that may be closed has the variance of a coin's toss too.
            toss = (1 - chance) / np.maximum(chance, 1e-6) * (chance > 0)
            if rows.bounded:
                scale[:, series] = chance * np.exp(effect.clip(-LARGEST_LOG, LARGEST_LOG))
                relative[:, series] = np.sqrt(toss + (error + noise) * (1 + toss))
            else:
                scale[:, series] = chance
                shift[:, series] = chance * effect * self.unit[series]
                absolute[:, series] = np.sqrt(chance * (error + noise)) * self.unit[series]
                relative[:, series] = np.sqrt(toss)
        return Adjustment(scale, shift, spread, relative, absolute, marked, unseen)


def part_of(fitted: DriverEffect, rows: DriverRows) -> Part:
    driver = fitted.driver
    series = rows.series
    error = zero = np.zeros((1, 1))
    if driver.kind == "number":
        x = driver.standardised(rows.values(driver), series)
        response = fitted.response[series]
        nodes = driver.nodes
        if (x < nodes[0]).any() or (x > nodes[-1]).any():
            beyond = at_values(nodes, response, x) - at_values(nodes, response, x.clip(nodes[0], nodes[-1]))
            error = np.minimum(BEYOND_RANGE * abs(beyond), 1.0 if rows.bounded else np.inf) ** 2
    noise = summed(rows.events(driver), fitted.noise[series])
    closes = fitted.closes[series]
    closed = np.minimum(summed(rows.states(driver), 1.0 * closes), 1) if closes.any() else zero
    return Part(rows.effect((driver,), fitted.coef[series]), error, noise, closed)


def _expected_part(fitted: DriverEffect, rows: DriverRows, outlook: Outlook) -> Part:
    """Over the two values that stand for each unknown one."""
    driver = fitted.driver
    if driver.regressor < 0 or not (unknown := np.isnan(rows.values(driver))).any():
        return part_of(fitted, rows)
    regressor = rows.regressors[driver.regressor]
    low, high = (part_of(fitted, replace(rows, z=z)) for z in (outlook.low, outlook.high))
    if driver.kind == "category":
        series = rows.series
        spread = (fitted.shares[series] * (fitted.response[series] ** 2 + fitted.noise[series])).sum(axis=1)
        return low._replace(error=low.error + unknown * spread)
    chances = outlook.chance[rows.depth :]
    if regressor.past and rows.depth:  # it is the row before that matters most
        chances = outlook.chance[rows.depth - 1 : -1]
    chance = regressor.values(chances, rows.series)
    mean = Part(*(a + chance * (b - a) for a, b in zip(low, high)))
    # A closed series has no effect to speak of, so it is that of the other value.
    effect = np.select(
        [high.closed > low.closed, low.closed > high.closed], [low.effect, high.effect], mean.effect
    )
    spread = chance * (1 - chance) * (high.effect - low.effect) ** 2 * (high.closed == low.closed)
    return mean._replace(effect=effect + spread / 2 * rows.bounded, error=mean.error + spread)


def at_values(nodes: np.ndarray, values: np.ndarray, x: np.ndarray) -> np.ndarray:
    """rows x series: lines through each series' `values` at the `nodes`, which run on beyond the ends."""
    left = np.clip(np.searchsorted(nodes, x) - 1, 0, len(nodes) - 2)
    series = np.arange(len(values))
    below = values[series, left]
    above = values[series, left + 1]
    return below + (x - nodes[left]) / (nodes[left + 1] - nodes[left]) * (above - below)
