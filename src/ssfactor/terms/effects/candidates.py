"""The drivers of a panel, each with every group of terms that is worth testing."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ssfactor.data.calendar import DAY, Calendar
from ssfactor.data.holidays import Holidays
from ssfactor.data.regressors import Regressor
from ssfactor.data.seasons import repeats
from ssfactor.terms.effects.drivers import Driver, TermGroup

KNOT_LEVELS = (0.05, 0.2, 0.4, 0.6, 0.8, 0.95)  # two more, at 1% and 99%, gain nothing on prices
MOST_PARTNERS = 2  # numbers: their products gain 5% on prices, but those of three lose 5% on air quality
PAST_LAGS = 3  # of a regressor whose future is unknown, unless `exog_lags` asks for more
_SAMPLED_CELLS = 200_000  # enough for quantiles


def regressor_drivers(
    regressors: dict[int, Regressor], z: np.ndarray, calendar: Calendar, lags: int, *, linear: bool
) -> list[Driver]:
    """Those that vary. `z` may have gaps, and `lags` is `exog_lags`."""
    drivers = []
    for place, regressor in regressors.items():
        if (driver := _described(place, regressor, regressor.values(z), linear=linear)) is None:
            continue
        detail = [False] if linear or driver.kind == "flag" else [False, True]
        detail = [True] if linear and driver.kind == "category" else detail
        if regressor.past:
            lagged = range(1, max(lags, PAST_LAGS) + 1)
            groups = [TermGroup(driver.kind == "category", lag) for lag in lagged]
        else:
            groups = [TermGroup(part, lag) for lag in range(lags + 1) for part in detail]
            groups += [] if linear else _further_groups(driver, calendar)
        drivers.append(replace(driver, groups=tuple(g for g in dict.fromkeys(groups) if driver.width(g))))
    return drivers if linear or calendar.kind == "integer" else _with_partners(drivers, regressors, calendar)


def _with_partners(
    drivers: list[Driver], regressors: dict[int, Regressor], calendar: Calendar
) -> list[Driver]:
    """A price peaks when load is high and wind is low. Only hourly rows are enough to show it."""
    numbers = [d for d in drivers if d.kind == "number" and not regressors[d.regressor].past]
    if calendar.step > DAY / 8 or len(numbers) > MOST_PARTNERS:
        return drivers
    found = []
    for driver in drivers:
        partners = tuple(replace(d, groups=()) for d in numbers if d is not driver and driver in numbers)
        groups = (TermGroup(part, partner=k) for k in range(len(partners)) for part in (False, True))
        found.append(
            replace(driver, partners=partners, groups=(*driver.groups, *filter(driver.width, groups)))
        )
    return found


def _further_groups(driver: Driver, calendar: Calendar) -> list[TermGroup]:
    dated = calendar.kind != "integer"
    hourly = dated and calendar.step <= DAY / 8
    daily = dated and calendar.step <= DAY
    if driver.kind == "number":
        groups = [TermGroup(lag=1)]
        if hourly:
            day = round(DAY / calendar.step)
            groups = [TermGroup(part, 1, n) for n in (day // 8, day, 3 * day) for part in (False, True)]
            groups += [TermGroup(part, calendar="day:2") for part in (False, True)]
            groups += [TermGroup(calendar="year:1")]
        return groups + [TermGroup(lag=-1)] * (not np.isnan(driver.usual))
    groups = [TermGroup(lag=-1), TermGroup(lag=1)]
    if driver.kind == "category":
        groups += [TermGroup(True, -1), TermGroup(True, 1)]
    return groups + [TermGroup(calendar="weekday")] * daily + [TermGroup(calendar="day:2")] * hourly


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
    given = values[:, sampled][seen := ~np.isnan(values[:, sampled])]
    usual = np.median(given) if (given == np.median(given)).mean() > 0.5 else np.nan
    # Prices of different items are alike only against each item's own usual price.
    apart = bool(np.isnan(usual) and np.ptp(middle[series]) > np.median((high - low)[series]))
    logged = bool(apart and least > 0 and not linear)
    x = np.log(values) if logged else values
    centre = _means(x) if apart else np.array([np.nanmean(x) if np.isnan(usual) else usual])
    x = x - centre
    ends = np.array([np.fmin.reduce(x, axis=None), np.fmax.reduce(x, axis=None)])
    sample = np.r_[x[:, sampled][seen][given != usual], ends]
    scale = np.ptp(ends) * max(np.sqrt(np.mean((sample / np.ptp(ends)) ** 2)), 1e-3)
    knots = np.empty(0) if linear else np.quantile(sample, KNOT_LEVELS)
    nodes = np.unique(np.r_[ends, knots, [] if linear or np.isnan(usual) else 0]) / scale
    return Driver("number", place, nodes, float(usual), (), centre, float(scale), logged, float(least))


def _means(x: np.ndarray) -> np.ndarray:
    """A series without a value takes the mean of the others."""
    counts = (~np.isnan(x)).sum(axis=0)
    means = np.nansum(x, axis=0) / np.maximum(counts, 1)
    return np.where(counts > 0, means, means[counts > 0].mean())


def holiday_driver(holidays: Holidays, calendar: Calendar, *, linear: bool) -> Driver:
    days = [(0, 1), (-1, 1), (1, 1), (-7, 6), (2, 5)] if calendar.step <= DAY else [(0, 1), (-7, 7), (1, 7)]
    groups = [TermGroup(part, *when) for when in days for part in (False, True)]
    groups += [TermGroup(calendar="weekday")] * (calendar.step <= DAY)
    groups += [TermGroup(calendar="day:2")] * (calendar.step <= DAY / 8)
    places = np.arange(len(holidays.names), dtype=float)
    groups = groups[:2] if linear else groups
    return Driver("holidays", -1, places, 0.0, tuple(groups), rare=calendar.step <= 7 * DAY)


def calendar_driver(calendar: Calendar, index: pd.Index, *, beside_others: bool, linear: bool) -> Driver:
    """The week's pattern is the seasons' job. Beside other drivers it is here too, or they would take it."""
    names = []
    years = repeats("year", calendar, index)
    if calendar.by_months and calendar.step < 40 * DAY and not linear:
        names += ["trading days", "leap day"]
    if calendar.step <= DAY and beside_others:
        names += ["weekday"]
    if calendar.step <= DAY / 8:
        names += ["weekday*day:2"] * beside_others + ["day:3*year:2"] * (years > 1 and not linear)
    # From two years on, the year has a pattern of its own.
    if calendar.step == DAY and 1 < years < 1.95 and beside_others and not linear:
        names += ["weeks"]
    return Driver("calendar", -1, np.empty(0), np.nan, tuple(TermGroup(calendar=name) for name in names))
