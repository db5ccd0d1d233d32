"""A panel of levels to the transformed panel that carries them along, and back."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ssfactor._utils.checks import listing
from ssfactor.data.panel import Levels, Panel
from ssfactor.data.transforms import ORDER, transform_values


def rows_used_up(kinds: tuple[str, ...], periods: ArrayLike) -> int:
    return int((np.array([ORDER[kind] for kind in kinds]) * periods).max())


def transformed(panel: Panel, kinds: tuple[str, ...], periods: ArrayLike) -> Panel:
    """The rows that a model of these transforms sees: all but those that the differences use up."""
    periods = np.where([ORDER[kind] for kind in kinds], periods, 1)
    phases = (~np.isnan(panel.y)).argmax(axis=0) - rows_used_up(kinds, periods)
    return _transformed(panel, Levels(kinds, panel.y, panel.y, panel.index, periods, phases % periods))


def _transformed(panel: Panel, like: Levels) -> Panel:
    lost = rows_used_up(like.kinds, like.periods)
    if len(panel.y) <= lost:
        raise ValueError(
            f"endog has {len(panel.y)} row(s), and the model's differences use up {lost}. Pass more."
        )
    if (like.periods > 1).any() and (stray := ~np.isnan(panel.y) & ~like.due(-lost, len(panel.y))).any():
        t, i = np.argwhere(stray)[0]
        raise ValueError(
            f"endog has a value of {listing([panel.labels.series[i]])} at {panel.index[t]}, which is not "
            f"a multiple of {like.periods[i]} rows from its others. Put it on the last row of its period."
        )
    y = transform_values(panel.y, like.kinds, like.periods, panel.index, panel.labels.series)[lost:]
    y.flags.writeable = False
    levels = replace(like, values=panel.y[lost:], before=panel.y[:lost], dates=panel.index[:lost])
    return Panel(y, panel.z[lost:], panel.index[lost:], panel.labels, levels)


def as_given(panel: Panel) -> Panel:
    """The rows in the user's terms. Levels start with their earlier rows, whose regressors have no use."""
    if (levels := panel.levels) is None:
        return panel
    z = np.pad(panel.z, ((len(levels.before), 0), (0, 0)))
    return Panel(np.vstack([levels.before, levels.values]), z, levels.dates.append(panel.index), panel.labels)


def transformed_after(past: Panel, new: Panel) -> Panel:
    """`new`, which is in the user's terms and follows `past`, as the model sees it."""
    if past.levels is None:
        return new
    lead = past.since(len(past.y)).levels
    assert lead is not None
    z = np.pad(new.z, ((len(lead.before), 0), (0, 0)))
    rows = Panel(np.vstack([lead.before, new.y]), z, lead.dates.append(new.index), new.labels)
    return _transformed(rows, lead)


def transformed_like(like: Panel, panel: Panel) -> Panel:
    """Other values, in the user's terms, for the rows from the first of `as_given(like)` on."""
    return panel if like.levels is None else _transformed(panel, like.levels)


def given_values(panel: Panel) -> np.ndarray:
    """The values of the panel's rows in the user's terms."""
    return panel.y if panel.levels is None else panel.levels.values
