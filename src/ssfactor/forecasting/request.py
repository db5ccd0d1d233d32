"""Which rows the user asks for, and what is given for them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_integer, check_memory, check_steps, listing, warn
from ssfactor.data import matching
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.bounds.parameters import Bounds
from ssfactor.terms.regression.future import report_future
from ssfactor.terms.transform.level_filter import logged


class Request(NamedTuple):
    """The arguments of `get_forecast`, checked and in the model's order."""

    dates: pd.Index
    z: np.ndarray | None  # the regressors, unless they are to be forecast; perhaps with the row after
    given: np.ndarray | None = None  # steps x p: the values that are fixed, and NaN elsewhere


def forecast_request(sample: FilteredSample, steps: Any, exog: Any = None, given: Any = None) -> Request:
    dates = forecast_dates(sample, steps, exog)
    labels = sample.fit.labels
    at_zero = sample.dormant & (sample.panel.y[-1] == 0)
    live = ~(sample.silent | at_zero | np.isnan(sample.presence.age))
    z = None if exog is None else matching.match_exog(labels, exog, dates, sample.panel, live)
    if (ended := sample.ended(z)).any():
        warn(
            f"{listing(labels.series[ended])} had no values for long, so they are forecast at zero "
            "until they have one again. If they have ended, drop() them."
        )
    if given is not None:
        given = matching.match_given(labels, given, dates)
        _check_given(sample, given, dates)
    report_future(sample.fit, z if z is None else z[: len(dates)], live)
    return Request(dates, z, given)


def _check_given(sample: FilteredSample, given: np.ndarray, dates: pd.Index) -> None:
    fit = sample.fit
    names = fit.labels.series
    levels = sample.panel.levels
    idle = ~fit.training_scaling.varies & ~np.isnan(given).all(axis=0)
    if idle.any():
        raise ValueError(
            f"given fixes {listing(names[idle])}, which did not vary in training. Leave them out."
        )
    bounds = (fit.level_bounds if levels else fit.bounds) or Bounds.none(len(names))
    outside = bounds.outside(given) & (bounds.inferred == 0)
    refused = outside if levels is None else outside | ((given <= 0) & logged(levels.kinds))
    if refused.any():
        t, i = np.argwhere(refused)[0]
        why = "but the model takes its log. Give a positive level."
        if outside[t, i]:
            why = f"outside its bounds ({bounds.lower[i]:g}, {bounds.upper[i]:g}). Use a value within them."
        raise ValueError(f"given puts {listing([names[i]])} at {given[t, i]:g} on {dates[t]}, {why}")


def forecast_dates(sample: FilteredSample, steps: Any, exog: Any) -> pd.Index:
    """The forecast's dates, for a number of steps or a last date."""
    panel = sample.panel
    if isinstance(steps, int | float | np.number) or steps is None or panel.labels.calendar.kind == "integer":
        n = check_integer("steps", steps, 1)
        check_memory(8 * n * panel.y.shape[1], f"A forecast of {n:,} steps", "Ask for fewer steps.")
        check_steps(n, f"steps={n}")
        return matching.future_dates(panel, n, exog)
    last = panel.labels.calendar.span(steps, "steps")[1]
    dates = matching.dates_until(panel, last, exog, f"steps={steps!r}")
    if len(dates) == 0:
        raise ValueError(
            f"steps={steps!r} is not after the data by a whole period: it ends at {panel.index[-1]}. "
            f"Use {forecast_dates(sample, 1, exog)[0]} or a later date."
        )
    return forecast_dates(sample, len(dates), exog)


def row_position(sample: FilteredSample, key: Any, name: str, exog: Any) -> int:
    """A row of the results, or a later one, from its position or its date."""
    index = sample.index
    labels = sample.fit.labels
    labelled = labels.pandas and labels.calendar.kind == "integer"
    if isinstance(key, int | np.integer) and (key < 0 or not labelled):
        position = int(key) + (len(index) if key < 0 else 0)
    else:
        first, last = labels.calendar.span(key, name)
        edge = first if name == "start" else last
        dates = index.append(matching.dates_until(sample.panel, edge, exog, f"{name}={key!r}"))
        position = int((dates < edge).sum() if name == "start" else (dates <= edge).sum() - 1)
        position = position if last >= index[0] else -1
    check_steps(position + 1 - len(index), f"{name}={key!r}")
    if position < 0:
        raise ValueError(f"{name}={key!r} is before these results, which start at {index[0]}.")
    return position
