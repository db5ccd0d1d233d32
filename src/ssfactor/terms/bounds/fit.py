"""A model's bounds: those that the user stated, and the floors that its rows show."""

from dataclasses import replace
from typing import Any

import numpy as np

from ssfactor.data.levels import as_given, given_values
from ssfactor.data.panel import Panel
from ssfactor.model.fitted import FittedModel
from ssfactor.terms.bounds.parameters import choose_bounds, left_to_data, transformed_bounds
from ssfactor.terms.transform.level_filter import orders


def stated_bounds(bounds: Any, given: Panel) -> np.ndarray | None:
    """`FactorModel`'s argument, checked against the data, as `FittedModel.stated_bounds`."""
    found = choose_bounds(bounds, given, infer=False)
    auto = left_to_data(bounds, given)
    limits = np.array([-np.inf, np.inf]) if found is None else np.column_stack([found.lower, found.upper])
    return None if auto.all() else np.where(auto[:, None], np.nan, limits)


def stated_limits(fit: FittedModel) -> np.ndarray:
    return np.full((fit.params.k_series, 2), np.nan) if fit.stated_bounds is None else fit.stated_bounds


def without_wild(fit: FittedModel, panel: Panel, wild: np.ndarray) -> Panel:
    """Less the `wild` cells, which disprove no floor. Zeros stay, and so do breaches of stated bounds."""
    values = given_values(panel)
    (lower, upper) = stated_limits(fit).T
    wild = wild & (values != 0) & ~((values < lower) | (values > upper))
    levels = panel.levels and replace(panel.levels, values=np.where(wild, np.nan, values))
    return replace(panel, y=np.where(wild, np.nan, panel.y), levels=levels)


def with_bounds(fit: FittedModel, panel: Panel) -> FittedModel:
    given = as_given(panel)
    stated = stated_limits(fit)
    auto = np.isnan(stated[:, 0])
    infer = bool(fit.settings.volatility)
    # A stated bound stands even where later rows have broken it.
    given = replace(given, y=np.where((given.y < stated[:, 0]) | (given.y > stated[:, 1]), np.nan, given.y))
    pairs = {given.labels.series[i]: tuple(stated[i]) for i in np.flatnonzero(~auto)}
    bounds = choose_bounds(pairs, given, infer=infer)
    level_bounds = None
    if bounds is not None and infer:
        # Only a trend overshoots, and only the user's word says that a series never seen there has a bound.
        trends = ~auto & (fit.params.wanders if panel.levels is None else orders(panel.levels.kinds) > 0)
        least = np.fmin.reduce(given.y, axis=0)
        most = np.fmax.reduce(given.y, axis=0)
        bounds = replace(bounds, least=np.where(trends, least, -np.inf), most=np.where(trends, most, np.inf))
    if panel.levels is not None:
        bounds, level_bounds = transformed_bounds(bounds, panel, infer & auto), bounds
    return replace(fit, bounds=bounds, level_bounds=level_bounds)
