"""A panel of levels to the transformed panel that carries them along, and back."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ssfactor._utils.checks import listing
from ssfactor.data.panel import Levels, Panel
from ssfactor.data.transforms import ORDER, transform_values


def transformed(
    panel: Panel, kinds: tuple[str, ...], periods: ArrayLike, units: tuple[str, ...], *, whole: bool = False
) -> Panel:
    """The rows that a model of these transforms sees: all but those that the differences use up.

    If it is to stay `whole`, those rows have missing differences instead.
    """
    periods = np.where([ORDER[kind] for kind in kinds], periods, 1)
    units = tuple(unit if period > 1 else "" for unit, period in zip(units, periods))
    like = Levels(kinds, panel.y, panel.y, panel.index, periods, periods, units=units if any(units) else ())
    lost = 0 if whole else like.depth
    phases = ((~np.isnan(panel.y)).argmax(axis=0) - lost) % periods
    return _transformed(panel, replace(like, phases=phases), lost)


def _transformed(panel: Panel, like: Levels, lost: int) -> Panel:
    if len(panel.y) <= lost:
        raise ValueError(
            f"endog has {len(panel.y)} row(s), and the model's differences use up {lost}. Pass more."
        )
    levels = replace(like, values=panel.y[lost:], before=panel.y[:lost], dates=panel.index[:lost])
    levels = levels.dated(panel.labels.calendar, panel.index[lost:])
    due = levels.due(-lost, len(panel.y))
    stray = ~np.isnan(panel.y) & ~due
    if stray.any():
        t, i = np.argwhere(stray)[0]
        raise ValueError(
            f"endog has a value of {listing([panel.labels.series[i]])} at {panel.index[t]}, which is not "
            f"a multiple of {like.periods[i]} rows from its others. Put it on the last row of its period."
        )
    y = transform_values(panel.y, like.kinds, due, panel.index, panel.labels.series)[lost:]
    y.flags.writeable = False
    return Panel(y, panel.z[lost:], panel.index[lost:], panel.labels, levels)


def as_given(panel: Panel) -> Panel:
    """The rows in the user's terms. Levels start with their earlier rows, whose regressors have no use."""
    return panel if panel.levels is None else _preceded(panel, panel.levels, panel.levels.values)


def _preceded(panel: Panel, levels: Levels, values: np.ndarray) -> Panel:
    z = np.pad(panel.z, ((len(levels.before), 0), (0, 0)))
    return Panel(np.vstack([levels.before, values]), z, levels.dates.append(panel.index), panel.labels)


def transformed_after(past: Panel, new: Panel) -> Panel:
    """`new`, which is in the user's terms and follows `past`, as the model sees it."""
    if past.levels is None:
        return new
    lead = past.since(len(past.y)).levels
    assert lead is not None
    return _transformed(_preceded(new, lead, new.y), lead, len(lead.before))


def transformed_like(like: Panel, panel: Panel) -> Panel:
    """Other values, in the user's terms, for the rows from the first of `as_given(like)` on."""
    return panel if like.levels is None else _transformed(panel, like.levels, len(like.levels.before))


def given_values(panel: Panel) -> np.ndarray:
    """The values of the panel's rows in the user's terms."""
    return panel.y if panel.levels is None else panel.levels.values


def due_ahead(levels: Levels, panel: Panel, dates: pd.Index, back: int = 0) -> np.ndarray:
    """`Levels.due` for the last `back` rows of the panel, and then for these later `dates`."""
    return levels.dated(panel.labels.calendar, panel.index, dates).due(len(panel.y) - back, back + len(dates))
