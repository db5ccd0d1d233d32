"""A model's bounds: those that the user stated, and the floors that its rows show."""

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
    # Differences get a floor as any series does: a running total of counts never falls.
    differenced = orders(panel.levels.kinds) > 0
    same = (np.array(panel.levels.kinds) == "none") | (differenced & np.isnan(stated[:, 0]))
    of_changes = np.where(same[:, None], stated, [-np.inf, np.inf])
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
        fate = "It has no floor from now on." if bounds.inferred[i] else "Its forecasts keep to the bounds."
        warn(
            f"{what} is outside the bounds in {listing(names[outside.any(axis=0)])}: "
            f"{listing([names[i]])} is {y[t, i]:g} at {panel.index[t]}. {fate}"
        )


def _chosen(y: np.ndarray, stated: np.ndarray, infer: bool, trends: np.ndarray | bool) -> Bounds | None:
    """Where none is `stated`, a floor at zero is found only if it may `infer` one."""
    auto = np.isnan(stated[:, 0])
    limits = np.where(auto[:, None], [-np.inf, np.inf], stated)
    least = np.fmin.reduce(y, axis=0)
    # A growth rate that happened to stay positive has no floor. Counts, and values that touch zero, have.
    counts = infer & (least >= 0) & ~(y > np.floor(y)).any(axis=0)
    limits[infer & auto & (counts | (least == 0)), 0] = 0
    if not np.isfinite(limits).any():
        return None
    lower, upper = limits.T.copy()
    whole = counts & (lower >= 0) & (limits == np.floor(limits)).all(axis=1)
    # Only a trend overshoots, and only the user's word says that a series never seen there has a bound.
    slows = infer & ~auto & trends
    least = np.where(slows, least, -np.inf)
    most = np.where(slows, np.fmax.reduce(y, axis=0), np.inf)
    return Bounds(lower, upper, 1 * whole, 1 * (infer & auto), least, most)
