"""A model's bounds: those that the user stated, and those that its rows show."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from ssfactor._utils.checks import listing, warn
from ssfactor.data.levels import as_given, given_values
from ssfactor.data.panel import Panel
from ssfactor.model.fitted import FittedModel
from ssfactor.terms.bounds.parameters import Bounds
from ssfactor.terms.transform.level_filter import orders

VISITS = 5  # separate ones to its least or its largest value, from which a series may be sitting on a bound
PILE = 3  # times the values next to it: chance does not do that to a rounded series
SELDOM_BEYOND = 0.1  # of a slow seller's zeros: so few negative values are returns


def stated_bounds(bounds: Any, given: Panel) -> np.ndarray:
    """`FactorModel`'s argument, checked against the data: p x 2, with NaN where it says "auto"."""
    names = given.labels.series
    limits = np.full((len(names), 2), np.nan)
    if isinstance(bounds, Mapping):
        for name, pair in bounds.items():
            limits[given.labels.locate(name, "bounds")] = _limits(pair, f"bounds[{name!r}]")
    elif not (isinstance(bounds, str) and bounds == "auto"):
        limits[:] = _limits(bounds, "bounds")
    for t, i in np.argwhere(_beyond(given.y, limits)):
        raise ValueError(
            f"bounds={bounds!r:.80} rules out {listing([names[i]])}, which is {given.y[t, i]:g} at "
            f"{given.index[t]}. Widen its bounds, or correct the value."
        )
    return limits


def _limits(pair: Any, name: str) -> tuple[float, float]:
    if pair is None:
        return -np.inf, np.inf
    if isinstance(pair, tuple | list) and len(pair) == 2:
        lower = -np.inf if pair[0] is None else pair[0]
        upper = np.inf if pair[1] is None else pair[1]
        if isinstance(lower, Real) and isinstance(upper, Real) and float(lower) < float(upper):
            return float(lower), float(upper)
    raise ValueError(
        f"{name}={pair!r:.80} is not valid: use 'auto', None, a pair (lower, upper) such as (0, None) "
        "with the lower one below the upper, or a mapping from series to pairs."
    )


def _beyond(y: np.ndarray, limits: np.ndarray) -> np.ndarray:
    return (y < limits[:, 0]) | (y > limits[:, 1])


def without_wild(fit: FittedModel, panel: Panel, wild: np.ndarray) -> Panel:
    """Less the `wild` cells, which disprove no floor. Zeros stay, and so do breaches of stated bounds."""
    values = given_values(panel)
    wild = wild & (values != 0) & ~_beyond(values, fit.stated_bounds)
    levels = panel.levels and replace(panel.levels, values=np.where(wild, np.nan, values))
    return replace(panel, y=np.where(wild, np.nan, panel.y), levels=levels)


def with_bounds(fit: FittedModel, panel: Panel) -> FittedModel:
    stated = fit.stated_bounds
    infer = bool(fit.settings.volatility)
    y = as_given(panel).y
    # A stated bound stands even where later rows have broken it.
    y = np.where(_beyond(y, stated), np.nan, y)
    if panel.levels is None:
        return replace(fit, bounds=_chosen(y, stated, infer, fit.params.wanders))
    # Differences have a floor only if they are counts or touch it: a running total never falls.
    differenced = orders(panel.levels.kinds) > 0
    same = (np.array(panel.levels.kinds) == "none") | (differenced & np.isnan(stated[:, 0]))
    of_changes = np.where(same[:, None], stated, [-np.inf, np.inf])
    floored = (panel.y == 0).any(axis=0) | ~(panel.y > np.floor(panel.y)).any(axis=0)
    of_changes[np.isnan(of_changes[:, 0]) & differenced & ~floored] = -np.inf, np.inf
    bounds = _chosen(panel.y, of_changes, infer, False)
    return replace(fit, bounds=bounds, level_bounds=_chosen(y, stated, infer, differenced))


def with_bounds_after(fit: FittedModel, panel: Panel) -> FittedModel:
    """Less whatever of its bounds these rows contradict, with a warning of that."""
    bounds = fit.bounds
    level_bounds = fit.level_bounds
    if levels := panel.levels:
        _warn_if_outside(level_bounds, levels.values, panel, "endog")
        changes = np.where(np.array(levels.kinds) == "none", np.nan, panel.y)
        _warn_if_outside(bounds, changes, panel, "The change in endog")
        level_bounds = level_bounds and level_bounds.after(levels.values)
    else:
        _warn_if_outside(bounds, panel.y, panel, "endog")
    return replace(fit, bounds=bounds and bounds.after(panel.y), level_bounds=level_bounds)


def _warn_if_outside(bounds: Bounds | None, y: np.ndarray, panel: Panel, what: str) -> None:
    if bounds is None:
        return
    outside = bounds.outside(y)
    if outside.any():
        t, i = np.argwhere(outside)[0]
        names = panel.labels.series
        fate = "Its forecasts keep to the bounds."
        if bounds.inferred[i]:
            fate = f"It has no {'ceiling' if y[t, i] > bounds.upper[i] else 'floor'} from now on."
        warn(
            f"{what} is outside the bounds in {listing(names[outside.any(axis=0)])}: "
            f"{listing([names[i]])} is {y[t, i]:g} at {panel.index[t]}. {fate}"
        )


def _chosen(y: np.ndarray, stated: np.ndarray, infer: bool, trends: np.ndarray | bool) -> Bounds | None:
    """Where none is `stated`, they are found only if it may `infer` them."""
    auto = np.isnan(stated[:, 0])
    lower, upper = np.where(auto[:, None], [-np.inf, np.inf], stated).T.copy()
    inferred = infer & auto
    negative = y < 0
    zeros = (y == 0).sum(axis=0)
    whole = infer & ~(y > np.floor(y)).any(axis=0)
    slow = whole & (zeros >= VISITS) & (negative.sum(axis=0) <= SELDOM_BEYOND * zeros)
    y = np.where(negative & slow, np.nan, y) if negative.any() else y
    least = np.fmin.reduce(y, axis=0)
    most = np.fmax.reduce(y, axis=0)
    lower = np.where(inferred & (least >= 0), 0, lower)
    lower = np.where(inferred & _sits_on(-y, -least), least, lower)
    upper = np.where(inferred & _sits_on(y, most), most, upper)
    if np.isinf(lower).all() and np.isinf(upper).all():
        return None
    whole &= (lower >= 0) & (lower == np.floor(lower)) & (upper == np.floor(upper))
    returns = (inferred & slow) * np.nansum(y, axis=0) / np.maximum((y > 0).sum(axis=0), 1)
    # Only a trend overshoots, and only the user's word says that a series nears its bound gradually.
    slows = infer & ~auto & trends
    records = np.where(slows, least, -np.inf), np.where(slows, most, np.inf)
    return Bounds(lower, upper, 1 * whole, 1 * inferred, *records, returns)


def _sits_on(y: np.ndarray, most: np.ndarray) -> np.ndarray:
    """Whether values pile up at their `most`: a series keeps coming back, and more than to the next value."""
    there = y == most
    sits = (there[1:] & ~there[:-1]).sum(axis=0) >= VISITS
    others = np.where(there[:, sits], np.nan, y[:, sits])
    next_most = np.fmax.reduce(others, axis=0)
    beside = (others == next_most).sum(axis=0)
    sits[sits] = (there[:, sits].sum(axis=0) > PILE * beside) & (beside > 0)
    return sits
