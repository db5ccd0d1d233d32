"""Figures of out-of-sample accuracy."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ssfactor.plots.canvas import BLUE, GREY, ORANGE, axes, plain

_COLOURS = (BLUE, ORANGE, "#2e8b57", "#b03060", "#7a5cb8", "#8c6d31", "#17a2b8", "#444444")
_SCORES = {
    "squared_error": "MSE",
    "crps": "CRPS",
    "log_score": "Log score",
    "interval_score": "Interval score",
}


def plot_calibration(pits: Mapping[str, np.ndarray], title: str, ax: Any) -> Any:
    """Coverage less its nominal level, which shows small faults that a diagonal would hide."""
    ax = axes(ax)
    levels = np.linspace(0, 1, 21)
    ax.axhline(0, color=GREY, linewidth=0.8)
    for i, (name, pit) in enumerate(pits.items()):
        # An outcome lies in every central interval whose level is at least this.
        needed = np.sort(np.abs(2 * pit[~np.isnan(pit)] - 1))
        if len(needed):
            excess = np.searchsorted(needed, levels, side="right") / len(needed) - levels
            style = {"linewidth": 1.3, "zorder": 2} if i else {"linewidth": 2.4, "zorder": 3}
            dashes = "-" if i < len(_COLOURS) else "--"
            ax.plot(100 * levels, 100 * excess, dashes, color=_COLOURS[i % 8], label=plain(name), **style)
    reach = 1.1 * max(5, *np.abs(ax.get_ylim()))
    ax.set(xlim=(0, 100), ylim=(-reach, reach), title=title)
    ax.set(xlabel="Level of the central interval (%)", ylabel="Coverage less level (points)")
    for height, side, text in ((0.98, "top", "too wide"), (0.02, "bottom", "too narrow")):
        ax.text(0.01, height, text, transform=ax.transAxes, va=side, color=GREY)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def plot_relative_scores(
    ours: np.ndarray, others: Mapping[str, np.ndarray], score: str, horizon: int, ax: Any
) -> Any:
    """A row for each forecaster, with a dot for each series and a mark at their median."""
    from matplotlib import ticker

    ax = axes(ax, (8, 1.8 + 0.45 * len(others)))
    ratio = score != "log_score"
    for row, theirs in enumerate(others.values()):
        with np.errstate(divide="ignore", invalid="ignore"):
            x = theirs / ours if ratio else theirs - ours
            x = x[np.isfinite(np.log(x) if ratio else x)]
        if len(x):
            # Multiples of the golden ratio spread any number of dots evenly, and the same way each time.
            heights = row + 0.6 * ((0.5 + 0.618034 * np.arange(len(x))) % 1 - 0.5)
            size = np.clip(125 / np.sqrt(len(x)), 5, 30)
            opacity = np.clip(6 / np.sqrt(len(x)), 0.3, 0.9)
            colours = np.where(x > float(ratio), BLUE, ORANGE)
            ax.scatter(x, heights, s=size, c=colours, alpha=opacity, linewidths=0)
            ax.vlines(np.median(x), row - 0.38, row + 0.38, color="black", linewidth=2)
    ax.axvline(float(ratio), color=GREY, linewidth=0.8)
    if ratio:
        ax.set_xscale("log")
        low, high = ax.get_xlim()
        narrow = high < 4 * low
        marks = (1, 2, 5) if high < 1000 * low else (1,)
        ax.xaxis.set_major_locator(
            ticker.MaxNLocator(8, steps=[1, 2, 5, 10]) if narrow else ticker.LogLocator(subs=marks)
        )
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_locator(ticker.NullLocator())
    ax.set_yticks(range(len(others)), [plain(name) for name in others])
    ax.set_ylim(len(others) - 0.5, -0.5)
    ax.set_xlabel(f"{_SCORES[score]} {'over' if ratio else 'less'} ssfactor's (blue: ssfactor is better)")
    ax.set_title(f"Each series at horizon {horizon}, and the median")
    return ax
