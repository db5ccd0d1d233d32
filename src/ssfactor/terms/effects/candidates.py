"""The drivers of a panel, each with every group of terms that is worth testing."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ssfactor._utils.arrays import seen_mean
from ssfactor.data.calendar import DAY, Calendar
from ssfactor.data.holidays import Holidays
from ssfactor.data.regressors import Regressor
from ssfactor.data.seasons import repeats
from ssfactor.terms.effects.drivers import Driver, TermGroup

KNOT_LEVELS = (0.05, 0.2, 0.4, 0.6, 0.8, 0.95)
MOST_PARTNERS = 2  # numbers: the products of more are too many to estimate
PAST_LAGS = 3  # of a regressor whose future is unknown, unless `exog_lags` asks for more
MOST_LEVELS = 30  # more share their effects on the rows before and after: the cost is cubic in the terms
_SAMPLED_CELLS = 200_000  # enough for quantiles
_BOTH = (False, True)  # of `TermGroup.detail`


def regressor_drivers(
    regressors: dict[int, Regressor], z: np.ndarray, calendar: Calendar, lags: int, *, linear: bool
) -> list[Driver]:
    """Those that vary. `z` may have gaps, and `lags` is `exog_lags`."""
    drivers = []
    for place, regressor in regressors.items():
        driver = _described(place, regressor, regressor.values(z), linear=linear)
        if driver is None:
            continue
        if regressor.past:
            groups = [TermGroup(driver.kind == "category", lag + 1) for lag in range(max(lags, PAST_LAGS))]
        elif linear:
            groups = [TermGroup(driver.kind == "category", lag) for lag in range(lags + 1)]
        else:
            groups = _all_groups(driver, calendar, lags)
        drivers.append(replace(driver, groups=tuple(filter(driver.width, dict.fromkeys(groups)))))
    numbers = [d for d in drivers if d.kind == "number" and not regressors[d.regressor].past]
    if linear or not calendar.hourly or len(numbers) > MOST_PARTNERS:
        return drivers
    return [_with_partners(driver, numbers) if driver in numbers else driver for driver in drivers]


def _with_partners(driver: Driver, numbers: list[Driver]) -> Driver:
    """A price peaks when load is high and wind is low. Only hourly rows are enough to show it."""
    partners = tuple(replace(other, groups=()) for other in numbers if other is not driver)
    groups = (TermGroup(detail, partner=k) for k in range(len(partners)) for detail in _BOTH)
    return replace(driver, partners=partners, groups=(*driver.groups, *filter(driver.width, groups)))


def _by_time(calendar: Calendar) -> list[TermGroup]:
    """An event's products with the weekday and the hour, as far as the rows show those."""
    groups = []
    if calendar.daily:
        groups.append(TermGroup(calendar="weekday"))
    if calendar.hourly:
        groups.append(TermGroup(calendar="day:2"))
    return groups


def _all_groups(driver: Driver, calendar: Calendar, lags: int) -> list[TermGroup]:
    details = (False,) if driver.kind == "flag" else _BOTH
    groups = [TermGroup(detail, lag) for lag in range(lags + 1) for detail in details]
    if driver.kind != "number":
        details = details if len(driver.nodes) < MOST_LEVELS else (False,)
        return groups + [TermGroup(detail, lag) for detail in details for lag in (-1, 1)] + _by_time(calendar)
    if calendar.hourly:
        day = round(DAY / calendar.step)
        groups += [TermGroup(detail, 1, n) for n in (day // 8, day, 3 * day) for detail in _BOTH]
        groups += [TermGroup(detail, calendar="day:2") for detail in _BOTH]
        groups.append(TermGroup(calendar="year:1"))
    else:
        groups.append(TermGroup(lag=1))
    if not np.isnan(driver.usual):
        groups.append(TermGroup(lag=-1))
    return groups


def _described(place: int, regressor: Regressor, values: np.ndarray, *, linear: bool) -> Driver | None:
    low = np.fmin.reduce(values, axis=0)
    high = np.fmax.reduce(values, axis=0)
    least = np.fmin.reduce(low)
    most = np.fmax.reduce(high)
    if not (high - low > 1e-13 * np.fmax(np.abs(low), np.abs(high))).any():
        return None
    if regressor.levels is not None:
        counts = np.bincount(values[~np.isnan(values)].astype(np.int64))
        nodes = np.flatnonzero((counts > 0) & (np.arange(len(counts)) != counts.argmax()))
        rare = bool(2 * counts.max() >= counts.sum())
        return Driver("category", place, nodes.astype(float), float(counts.argmax()), (), rare=rare)
    at_least = (values == least).sum()
    at_most = (values == most).sum()
    if at_least + at_most == (~np.isnan(values)).sum():
        usual, event = (least, most) if at_least >= at_most else (most, least)
        return Driver("flag", place, np.array([event]), float(usual), ())

    middle = (low + high) / 2
    series = np.flatnonzero(high >= low)
    series = series[np.argsort(middle[series], kind="stable")]
    sampled = series[:: max(values.size // _SAMPLED_CELLS, 1)]
    seen = ~np.isnan(values[:, sampled])
    given = values[:, sampled][seen]
    median = np.median(given)
    usual = median if (given == median).mean() > 0.5 else np.nan
    # An amount that is often nothing, such as a discount, is measured from there.
    origin = 0.0 if least == 0 and (given == 0).mean() > KNOT_LEVELS[0] else usual
    # Prices of different items are alike only against each item's own usual price.
    apart = bool(np.isnan(origin) and np.ptp(middle[series]) > np.median((high - low)[series]))
    logged = bool(apart and least > 0 and not linear)
    x = np.log(values) if logged else values
    centre = np.array([origin])
    if np.isnan(origin):
        centre = _means(x) if apart else np.array([np.nanmean(x)])
    x = x - centre
    ends = np.array([np.fmin.reduce(x, axis=None), np.fmax.reduce(x, axis=None)])
    sample = np.r_[x[:, sampled][seen][given != origin], ends]
    scale = np.ptp(ends) * max(np.sqrt(np.mean((sample / np.ptp(ends)) ** 2)), 1e-3)
    knots = np.empty(0) if linear else np.quantile(sample, KNOT_LEVELS)
    nodes = np.unique(np.r_[ends, knots, [] if linear or np.isnan(origin) else 0]) / scale
    return Driver("number", place, nodes, float(usual), (), centre, float(scale), logged, float(least))


def from_zero(driver: Driver, closes: np.ndarray) -> Driver:
    """Measure a flag from zero, however rare that is. But no lift can be told against a closed day."""
    if driver.kind == "flag" and driver.nodes[0] == 0 and not closes.any():
        return replace(driver, nodes=np.array([driver.usual]))
    return driver


def _means(x: np.ndarray) -> np.ndarray:
    """A series without a value takes the mean of the others."""
    empty = np.isnan(x).all(axis=0)
    means = seen_mean(x)
    return np.where(empty, means[~empty].mean(), means)


def holiday_driver(holidays: Holidays, calendar: Calendar, *, linear: bool) -> Driver:
    # The days further off are found by `with_nearby_days`.
    side = 1 if calendar.step <= DAY else 7
    days = [(0, 1), (-side, side), (1, side)]
    groups = [TermGroup(detail, *when) for when in days for detail in _BOTH] + _by_time(calendar)
    places = np.arange(len(holidays.names), dtype=float)
    groups = groups[:2] if linear else groups
    return Driver("holidays", -1, places, 0.0, tuple(groups), rare=calendar.step <= 7 * DAY)


def calendar_driver(calendar: Calendar, index: pd.Index, *, beside_others: bool, linear: bool) -> Driver:
    """The week's pattern is the seasons' job. Beside other drivers it is here too, or they would take it."""
    years = repeats("year", calendar, index)
    by_month = calendar.by_months and calendar.step < 40 * DAY and not linear
    hourly = calendar.hourly
    wanted = {
        "trading days": by_month,
        # Without a leap year it would take February's season, and turn it round in the next leap year.
        "leap day": by_month and years >= 4,
        "weekday": calendar.daily and beside_others,
        "weekday*day:2": hourly and beside_others,
        "day:3*year:2": hourly and years > 1 and not linear,
        "pay days": calendar.step == DAY and years > 0.5 and not linear,
        "weekend*year:6": calendar.step == DAY and years > 2 and not linear,
        # From two years on, the year has a pattern of its own.
        "weeks": calendar.step == DAY and 1 < years < 1.95 and beside_others and not linear,
    }
    names = filter(wanted.get, wanted)
    return Driver("calendar", -1, np.empty(0), np.nan, tuple(TermGroup(calendar=name) for name in names))
