"""Figures of the effects: response curves, and the lift of events."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssfactor.plots.canvas import BAND, BLUE, GREY, GUIDE, name_ticks, panels, plain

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


def effect_panels(effects: list[EffectPanel], series: pd.Index, level: float, relative: bool, ax: Any) -> Any:
    """One series with its intervals, or many about their median."""
    from matplotlib.ticker import PercentFormatter

    count = len(effects)
    if count > _MOST_PANELS:
        raise ValueError(f"There are {count} regressors, too many to draw. Name one in get_effects().")
    columns = min(count, 2)
    most_events = max(len(panel.values) if panel.events else 0 for panel in effects)
    height = np.clip(1.4 + 0.18 * most_events, 3.4, 6)
    grid = panels(ax, count, (6 * columns, height * math.ceil(count / columns)), columns)
    if len(series) == 1:
        subject = plain(series[0])
        label = f"Change, with {level:.0%} intervals"
    else:
        subject = f"{len(series):,} series"
        label = "Change: each series, and their median"
    for panel, own in zip(effects, grid):
        draw = _events if panel.events else _curve
        axis = draw(panel, own)
        axis.set_label_text(label)
        if relative:
            axis.set_major_formatter(PercentFormatter(1))
        own.set_title(f"{plain(panel.name)}: {subject}")
    return grid[0] if count == 1 else grid


def _some_series(effect: np.ndarray) -> np.ndarray:
    return effect[:, :: math.ceil(effect.shape[1] / _MOST_SERIES)]


def _curve(panel: EffectPanel, ax: Any) -> Any:
    ax.axhline(0, **GUIDE)
    if panel.effect.shape[1] == 1:
        ax.fill_between(panel.values, panel.lower[:, 0], panel.upper[:, 0], **BAND)
    else:
        ax.plot(panel.values, _some_series(panel.effect), alpha=0.35, **GUIDE)
    ax.plot(panel.values, np.nanmedian(panel.effect, axis=1), color=BLUE, linewidth=2)
    ax.set_xlabel(plain(panel.values.name, 60))
    return ax.yaxis


def _events(panel: EffectPanel, ax: Any) -> Any:
    """The largest, in order."""
    median = pd.DataFrame(panel.effect).median(axis=1)
    shown = median[median.abs().nlargest(_MOST_EVENTS).index].sort_values().index
    rows = np.arange(len(shown))
    ax.axvline(0, **GUIDE)
    if panel.effect.shape[1] == 1:
        ax.hlines(rows, panel.lower[shown, 0], panel.upper[shown, 0], color=BLUE, alpha=0.5)
    else:
        ax.plot(_some_series(panel.effect)[shown], rows, "|", color=GREY, alpha=0.5)
    ax.plot(median[shown], rows, "o", color=BLUE)
    name_ticks(ax.yaxis, [f"{x:g}" if isinstance(x, float) else x for x in panel.values[shown]])
    ax.set_ylim(-0.6, len(rows) - 0.4)
    return ax.xaxis
