"""Figures of the effects: response curves, and the lift of events."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssfactor.plots.canvas import BLUE, GREY, plain

_MOST_SERIES = 60
_MOST_EVENTS = 25
_MOST_PANELS = 12


class EffectPanel(NamedTuple):
    """One regressor. Arrays are values x series."""

    name: Any
    values: pd.Index
    events: bool
    effect: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def effect_panels(panels: list[EffectPanel], series: pd.Index, level: float, relative: bool, ax: Any) -> Any:
    """One series with its intervals, or many about their median."""
    from matplotlib.ticker import PercentFormatter

    if len(panels) > _MOST_PANELS:
        raise ValueError(f"There are {len(panels)} regressors, too many to draw. Name one in get_effects().")
    ax = _new_axes(panels) if ax is None else ax
    if np.size(ax) != len(panels):
        raise ValueError(
            f"ax has shape {np.shape(ax)}, but {len(panels)} axes are needed: one for each regressor."
        )
    subject = plain(series[0], 25) if len(series) == 1 else f"{len(series):,} series"
    label = (
        f"Change, with {level:.0%} intervals" if len(series) == 1 else "Change: each series, and their median"
    )
    for panel, own in zip(panels, np.ravel(ax)):
        axis = (_events if panel.events else _curve)(panel, own)
        axis.set_label_text(label)
        if relative:
            axis.set_major_formatter(PercentFormatter(1))
        own.set_title(f"{plain(panel.name)}: {subject}")
    return ax


def _new_axes(panels: list[EffectPanel]) -> Any:
    import matplotlib.pyplot as plt

    columns = min(len(panels), 2)
    heights = [1.4 + 0.26 * min(len(panel.values), _MOST_EVENTS) if panel.events else 3.6 for panel in panels]
    heights = [max(heights[k : k + columns]) for k in range(0, len(panels), columns)]
    size = (7 if columns == 1 else 12, sum(heights))
    grid = plt.subplots(
        len(heights), columns, figsize=size, layout="constrained", squeeze=False, height_ratios=heights
    )
    axes = grid[1].ravel()
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    for ax in axes[len(panels) :]:
        ax.remove()
    return axes[0] if len(panels) == 1 else axes[: len(panels)]


def _some(effect: np.ndarray) -> np.ndarray:
    return effect[:, :: -(-effect.shape[1] // _MOST_SERIES)]


def _curve(panel: EffectPanel, ax: Any) -> Any:
    ax.axhline(0, color=GREY, linewidth=0.6)
    if panel.effect.shape[1] == 1:
        ax.fill_between(
            panel.values, panel.lower[:, 0], panel.upper[:, 0], color=BLUE, alpha=0.2, linewidth=0
        )
    else:
        ax.plot(panel.values, _some(panel.effect), color=GREY, alpha=0.35, linewidth=0.7)
    ax.plot(panel.values, np.nanmedian(panel.effect, axis=1), color=BLUE, linewidth=2)
    ax.set_xlabel(plain(panel.values.name, 60))
    return ax.yaxis


def _events(panel: EffectPanel, ax: Any) -> Any:
    """The largest, in order."""
    middle = np.nanmedian(panel.effect, axis=1)
    shown = np.argsort(-np.abs(middle), kind="stable")[:_MOST_EVENTS]
    shown, rows = shown[np.argsort(middle[shown], kind="stable")], np.arange(len(shown))
    ax.axvline(0, color=GREY, linewidth=0.6)
    if panel.effect.shape[1] == 1:
        ax.hlines(rows, panel.lower[shown, 0], panel.upper[shown, 0], color=BLUE, linewidth=2, alpha=0.5)
    else:
        ax.plot(_some(panel.effect)[shown], rows, "|", color=GREY, alpha=0.5)
    ax.plot(middle[shown], rows, "o", color=BLUE)
    names = [f"{value:g}" if isinstance(value, float) else plain(value) for value in panel.values[shown]]
    ax.set_yticks(rows, names)
    ax.set_ylim(-0.6, len(rows) - 0.4)
    return ax.xaxis
