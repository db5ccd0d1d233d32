"""A panel of levels to the transformed panel that carries them along, and back."""

import numpy as np

from ssfactor.data.panel import Anchor, Levels, Panel
from ssfactor.data.transforms import ORDER, transform_values


def transformed(panel: Panel, kinds: tuple[str, ...], anchor: Anchor | None = None) -> Panel:
    """The rows that a model of these transforms sees: all but those that the differences use up."""
    lost = max(ORDER[kind] for kind in kinds)
    if len(panel.y) <= lost:
        raise ValueError(
            f"endog has {len(panel.y)} row(s), and the model's differences use up {lost}. Pass more."
        )
    y = transform_values(panel.y, kinds, panel.index, panel.labels.series)[lost:]
    y.flags.writeable = False
    levels = Levels(kinds, panel.y[lost:], panel.y[:lost], panel.index[:lost], anchor)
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
    return transformed(
        Panel(np.vstack([lead.before, new.y]), z, lead.dates.append(new.index), new.labels), lead.kinds
    )


def transformed_like(like: Panel, panel: Panel) -> Panel:
    """Other values, in the user's terms, for the rows from the first of `as_given(like)` on."""
    return panel if like.levels is None else transformed(panel, like.levels.kinds, like.levels.anchor)


def given_values(panel: Panel) -> np.ndarray:
    """The values of the panel's rows in the user's terms."""
    return panel.y if panel.levels is None else panel.levels.values
