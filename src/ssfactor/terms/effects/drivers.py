"""The expansion f of equation (7) in docs/model.md: from regressors, holidays and dates to terms.

Each driver has a few columns: a number its slope and hinges, and an event a flag for any and one for each
kind. A group of terms is some of those columns, averaged over earlier rows, times columns of the calendar.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np
import pandas as pd

from ssfactor.data.calendar import Calendar
from ssfactor.data.calendar_columns import calendar_columns
from ssfactor.data.holidays import Holidays
from ssfactor.data.regressors import Regressor

REACH = 0.5  # of a number's range in training: so far beyond it, an effect that multiplies is held flat
PEAK_DAYS = 2  # so short a window near a holiday is an event of its own


@dataclass(frozen=True)
class TermGroup:
    """Terms that are shrunk alike, and kept or dropped together."""

    detail: bool = False  # the hinges or the kinds of event, in place of the slope or the flag for any
    lag: int = 0  # in rows, or days for holidays; negative before an event; a regressor's is at least -1
    window: int = 1  # the columns are averaged over so many lags
    calendar: str = ""  # see `calendar_columns`
    partner: int = -1  # the place among the driver's `partners` of a number that multiplies the terms
    holiday: int = -1  # the place of one holiday's name, if only its first day counts


@dataclass(frozen=True, eq=False)
class Driver:
    """A regressor, the holidays or the calendar, and the terms that are made of it."""

    kind: str  # "number", "flag", "category", "holidays" or "calendar"
    regressor: int  # its place among the labels' regressors; -1 for the last two kinds
    # A number's knots, with its range's ends, once it is standardised. A flag's value other than its
    # `baseline`. A category's levels other than the usual one. For holidays, the places of their names.
    nodes: Annotated[np.ndarray, "nodes"]
    usual: float  # the value of the rows without an event; NaN for a number that has none
    groups: tuple[TermGroup, ...]
    # Of a number: one, or one for each series.
    centre: Annotated[np.ndarray, "centres"] = field(default_factory=lambda: np.zeros(1))
    scale: float = 1.0
    logged: bool = False
    least: float = np.nan  # a number's, at which a series may be closed
    rare: bool = True  # whether most rows have the usual value
    partners: tuple["Driver", ...] = ()  # other numbers, on which its response may depend

    def standardised(self, values: np.ndarray, series: Any) -> np.ndarray:
        if self.logged:
            values = np.log(np.maximum(values, 1e-300))
        return (values - (self.centre if len(self.centre) == 1 else self.centre[series])) / self.scale

    def restored(self, x: np.ndarray) -> np.ndarray:
        """The inverse of `standardised`, for all series."""
        values = self.centre + self.scale * x
        return np.exp(values) if self.logged else values

    @property
    def baseline(self) -> float:
        """A flag's value without an effect. It is zero even if most rows are flagged."""
        return 0.0 if self.usual in self.nodes else self.usual

    @property
    def limits(self) -> np.ndarray:
        return self.nodes[[0, -1]] + REACH * np.ptp(self.nodes) * np.array([-1, 1])

    def hinges(self, x: np.ndarray) -> np.ndarray:
        """Each bends away from the middle, so that the slope's own term holds where the values are dense."""
        knots = self.nodes[1:-1]
        return np.maximum((x[..., None] - knots) * np.where(knots < 0, -1, 1), 0)

    def width(self, group: TermGroup) -> int:
        """The number of its own columns in a group."""
        if not group.detail:
            return 1
        return len(self.nodes) - 2 if self.kind == "number" else len(self.nodes)


@dataclass(frozen=True, eq=False)
class DriverRows:
    """The rows of some series, from which terms are made. Arrays are rows x (series, or 1) x columns."""

    regressors: tuple[Regressor, ...]
    holidays: Holidays | None
    calendar: Calendar
    index: pd.Index
    z: np.ndarray  # complete, and with `depth` earlier rows
    depth: int
    series: Any = field(default_factory=lambda: slice(None))
    bounded: bool = False  # whether numbers are held within their `limits`
    dated: dict[Any, np.ndarray] = field(default_factory=dict)  # a cache, shared by all blocks of series

    def of(self, series: Any) -> "DriverRows":
        """For some of its series."""
        return replace(self, series=series if isinstance(self.series, slice) else self.series[series])

    @cached_property
    def _own(self) -> dict[int | tuple[int, bool], np.ndarray]:
        return {}

    def is_past(self, driver: Driver) -> bool:
        """Whether it is a regressor whose future is unknown."""
        return driver.regressor >= 0 and self.regressors[driver.regressor].past

    def values(self, driver: Driver) -> np.ndarray:
        """The regressor itself, without the earlier rows."""
        return self._given(driver)[self.depth :]

    def _given(self, driver: Driver) -> np.ndarray:
        if driver.regressor not in self._own:
            self._own[driver.regressor] = self.regressors[driver.regressor].values(self.z, self.series)
        return self._own[driver.regressor]

    def columns(self, driver: Driver, group: TermGroup) -> np.ndarray:
        """The driver's own part of a group's terms."""
        if driver.kind == "calendar":
            return np.ones((len(self.index), 1, 1))
        if driver.kind == "holidays":
            return self._holidays(group)
        key = driver.regressor, group.detail
        if key not in self._own:
            self._own[key] = self._expanded(driver, group.detail, self._given(driver))
        own = self._own[key]
        first = self.depth - group.lag
        T = len(self.index)
        if group.partner >= 0:
            partner = driver.partners[group.partner]
            # It is held within its outer knots, as a product would soar where both are extreme.
            other = partner.standardised(self.values(partner), self.series).clip(*partner.nodes[[1, -2]])
            return own[first:] * np.nan_to_num(other)[..., None]  # one that is not known is at its mean
        if group.lag < 0:  # after the last row no event is known
            usual = self._expanded(driver, group.detail, np.full((1, own.shape[1]), driver.usual))
            return np.concatenate([own[first:], usual])
        if group.window == 1:
            return own[first : first + T]
        totals = np.concatenate([np.zeros_like(own[:1]), own.cumsum(axis=0)])
        return (totals[first + 1 :][:T] - totals[first + 1 - group.window :][:T]) / group.window

    def _expanded(self, driver: Driver, detail: bool, values: np.ndarray) -> np.ndarray:
        if driver.kind == "number":
            x = driver.standardised(values, self.series)
            x = x.clip(*driver.limits) if self.bounded or driver.logged else x
            return driver.hinges(x) if detail else x[..., None]
        if driver.kind == "flag":
            return ((values - driver.baseline) / (driver.nodes[0] - driver.baseline))[..., None]
        values = values[..., None]
        return 1.0 * (values == driver.nodes if detail else values != driver.usual)

    def _holidays(self, group: TermGroup) -> np.ndarray:
        assert self.holidays is not None
        key = group.lag, group.window, group.holiday >= 0
        if key not in self.dated:
            self.dated[key] = self.holidays.counts(self.calendar, self.index, *key)
        counts = self.dated[key]
        if group.holiday >= 0:
            counts = counts[..., [group.holiday]]
        elif not group.detail:
            counts = counts.sum(axis=2, keepdims=True)
        return counts if counts.shape[1] == 1 else counts[:, self.holidays.region_of[self.series]]

    def calendar_columns(self, group: TermGroup) -> np.ndarray:
        """rows x columns."""
        if group.calendar not in self.dated:
            self.dated[group.calendar] = calendar_columns(group.calendar, self.calendar, self.index)
        return self.dated[group.calendar]

    def width(self, driver: Driver, group: TermGroup) -> int:
        return driver.width(group) * self.calendar_columns(group).shape[1]

    def spans(self, drivers: tuple[Driver, ...]) -> Iterator[tuple[Driver, TermGroup, slice]]:
        """Each group, with its driver and its place among all the terms."""
        first = 0
        for driver in drivers:
            for group in driver.groups:
                stop = first + self.width(driver, group)
                yield driver, group, slice(first, stop)
                first = stop

    def _no_flags(self) -> np.ndarray:
        return np.zeros((len(self.index), 1, 0), dtype=bool)

    def events(self, driver: Driver) -> np.ndarray:
        """A flag for each kind of event: the holidays have any short peaks near them too."""
        if driver.kind in ("number", "flag") and not np.isnan(driver.usual):
            return (self.values(driver) != driver.usual)[..., None]
        peaks = (self._holidays(g) > 0 for g in driver.groups if g.holiday >= 0 and g.window <= PEAK_DAYS)
        return np.dstack([self.at_nodes(driver), *peaks])

    def at_nodes(self, driver: Driver) -> np.ndarray:
        """A flag for each of a flag's, a category's or the holidays' nodes."""
        if np.isnan(driver.usual):
            return self._no_flags()
        if driver.regressor >= 0:
            return self.values(driver)[..., None] == driver.nodes
        return self._holidays(TermGroup(detail=True)) > 0

    def marked(self, driver: Driver) -> np.ndarray:
        """rows x (series, or 1): where any of its events falls. Levels such as weekdays are no events."""
        return np.asarray(self.events(driver).any(axis=2) & driver.rare)

    def states(self, driver: Driver) -> np.ndarray:
        """A flag for each state in which a series might be closed."""
        if driver.kind == "number":
            return self.values(driver)[..., None] <= driver.least
        if driver.regressor >= 0:
            return self.values(driver)[..., None] == np.r_[driver.nodes, driver.usual]
        by_date = self.calendar.daily and driver.kind != "calendar"
        return self.at_nodes(driver) if by_date else self._no_flags()

    def effect(self, drivers: tuple[Driver, ...], coef: np.ndarray) -> np.ndarray:
        """rows x series: the terms times `coef` (series x terms), without forming the terms."""
        total = np.zeros((len(self.index), len(coef)))
        for driver, group, span in self.spans(drivers):
            own = self.columns(driver, group)
            dated = self.calendar_columns(group)
            beta = coef[:, span].reshape(len(coef), own.shape[2], dated.shape[1])
            if own.shape[1] == 1:
                total += (own[:, 0, :, None] * dated[:, None]).reshape(len(total), -1) @ coef[:, span].T
            else:
                total += np.einsum("tic,tk,ick->ti", own, dated, beta)
        return total

    def terms(self, drivers: tuple[Driver, ...]) -> np.ndarray:
        """rows x series x terms, in single precision, and one more column left free."""
        spans = list(self.spans(drivers))
        out = np.empty((len(self.index), len(self.series), spans[-1][2].stop + 1), np.float32)
        for driver, group, span in spans:
            own = self.columns(driver, group)
            if group.calendar:
                own = own[..., None] * self.calendar_columns(group)[:, None, None]
            out[:, :, span] = own.reshape(*own.shape[:2], -1)
        return out


def summed(flags: np.ndarray, values: np.ndarray) -> np.ndarray:
    """rows x series: the sum of `values` (series x kinds) over the kinds that are flagged in each cell."""
    if flags.shape[1] == 1:
        return flags[:, 0] @ values.T
    return np.einsum("tik,ik->ti", flags, values)


def tally(flags: np.ndarray, *values: np.ndarray) -> np.ndarray:
    """values x series x kinds: the sum of each of `values` (rows x series) over the rows that are flagged."""
    by_series = np.stack([x.T for x in values], axis=1) @ flags.swapaxes(0, 1).astype(float)
    return by_series.swapaxes(0, 1)


def depth_of(drivers: Iterable[Driver]) -> int:
    """How many earlier rows the terms reach back."""
    reaches = (g.lag + g.window - 1 for d in drivers if d.regressor >= 0 for g in d.groups)
    return max([0, *reaches])
