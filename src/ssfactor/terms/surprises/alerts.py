"""Tell the user which values the filter did not take as they came."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor.exceptions import OutlierWarning
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.effects.parameters import Effects
from ssfactor.terms.surprises.outliers import OutlierEvents
from ssfactor.terms.trend.memory import horizon

_NAMED = 3  # the latest; `surprise` has the rest


def reported(sample: FilteredSample, before: FilteredSample | None = None) -> FilteredSample:
    """`sample`, after one warning of the wild values and breaks that are new, and may move the forecast."""
    events = sample.events
    fit = sample.fit
    if before and not fit.scaling.varies.all():
        _warn_of_idle(sample, before)
    effects = fit.term(Effects)
    if before and effects and any(part.closes.any() for part in effects.parts):
        _warn_of_open(sample, before)
    if not len(events.rows):
        return sample
    new = (events.kinds == OutlierEvents.HIDDEN) | (events.kinds == OutlierEvents.BREAK)
    recent = events.rows >= sample.end.rows - horizon(fit.labels.calendar)
    new &= recent if before is None else recent | _just_given(sample, before)
    if before and len(before.events.rows) and new.any():
        # An old outlier that was merely revised is nothing new.
        known = {key for cell in _cells(before) for key in (cell, cell[:-1])}
        # Of a recent event the value counts too.
        keys = (cell if is_recent else cell[:-1] for cell, is_recent in zip(_cells(sample), recent))
        new &= np.array([key not in known for key in keys])
    if new.any():
        _warn_of_events(sample, events.only(new))
    return sample


def _warn_of_events(sample: FilteredSample, events: OutlierEvents) -> None:
    panel = sample.panel
    parts = []
    for k in reversed(range(len(events.rows))[-_NAMED:]):
        t = events.rows[k] - sample.start.rows
        i = events.series[k]
        expected = sample.restored_cell(t, i, events.expected[k])
        name = listing([panel.labels.series[i]])
        if panel.levels and panel.levels.kinds[i] != "none":
            name = f"the {panel.levels.kinds[i]} of {name}"
        fate = "left out" if events.kinds[k] == OutlierEvents.HIDDEN else "followed as a break"
        parts.append(
            f"{name} is {panel.y[t, i]:.6g} at {panel.index[t]}, where {expected:.6g} was expected ({fate})"
        )
    more = f"; and {len(events.rows) - _NAMED} earlier" if len(events.rows) > _NAMED else ""
    warn(
        f"Some values are far from what the rest of their rows imply: {'; '.join(parts)}{more}. A lone one "
        "is left out of the forecasts unless it recurs. See surprise(), and correct any error with update().",
        OutlierWarning,
    )


def _just_given(sample: FilteredSample, before: FilteredSample) -> np.ndarray:
    """For each event: whether its value is a revision of `before`, or comes after it."""
    rows, series = sample.event_cells
    dates = sample.panel.index[rows]
    held = before.panel.index.get_indexer(dates)
    revised = sample.panel.y[rows, series] != before.panel.y[held, series]
    return np.where(held < 0, dates > before.panel.index[-1], revised)


def _warn_of_idle(sample: FilteredSample, before: FilteredSample) -> None:
    fit = sample.fit
    index = sample.panel.index
    idle = ~fit.scaling.varies
    y = sample.panel.y[:, idle]
    adjusted = sample.adjustment.removed(sample.panel.y)[:, idle]
    moved = ~np.isnan(adjusted) & ~np.isclose(adjusted, fit.scaling.centre[idle], rtol=1e-9, atol=0)
    if not moved.any():
        return
    held = before.panel.index.get_indexer(index)
    moved &= (held < 0)[:, None] | (y != before.panel.y[:, idle][held])
    found = moved[~index.isin(fit.excluded)].any(axis=0)
    if found.any():
        warn(
            f"{listing(fit.labels.series[idle][found])} did not vary in training, so their new values are "
            "not used. Take them up with apply(all_data, refit=True)."
        )


def _warn_of_open(sample: FilteredSample, before: FilteredSample) -> None:
    """Of new values in cells that the model takes for closed."""
    panel = sample.panel
    rows = len(panel.y)
    first = int((panel.index <= before.panel.index[-1]).sum())
    if first == rows:
        return
    y = panel.y[first:]
    unexpected = (sample.adjustment_of(first, rows).scale == 0) & (abs(y) > 0)
    if unexpected.any():
        t, i = np.argwhere(unexpected)[-1]
        warn(
            f"endog has {unexpected.sum()} value(s) where the model expects zero, such as {y[t, i]:g} for "
            f"{listing([panel.labels.series[i]])} at {panel.index[first + t]}. It takes those rows for "
            "closed, and does not use them. If it now opens then, estimate again with "
            "apply(all_data, refit=True)."
        )


def _cells(sample: FilteredSample) -> Iterator[tuple[Any, ...]]:
    """What tells one event from another, also between samples."""
    rows, series = sample.event_cells
    index = sample.panel.index
    dates = index.asi8 if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex) else index.to_numpy()
    values = sample.panel.y[rows, series]
    return zip(dates[rows].tolist(), series.tolist(), sample.events.kinds.tolist(), values.tolist())
