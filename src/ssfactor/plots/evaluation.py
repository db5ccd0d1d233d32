"""Figures of out-of-sample accuracy."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ssfactor.plots.canvas import BLUE, GREY, GUIDE, LEGEND, ORANGE, axes, name_ticks, plain

_SCORES = {
    "squared_error": "MSE",
    "crps": "CRPS",
    "log_score": "Log score",
    "interval_score": "Interval score",
}


def plot_calibration(pits: Mapping[str, np.ndarray], title: str, ax: Any) -> Any:
    """Coverage less its nominal level, which shows small faults that a diagonal would hide."""
    ax = axes(ax)
    levels = np.linspace(0, 100, 21)
    ax.axhline(0, **GUIDE)
    for i, (name, pit) in enumerate(pits.items()):
        # An outcome lies in every central interval whose level is at least this.
        needed = np.sort(np.abs(200 * pit[~np.isnan(pit)] - 100))
        if len(needed):
            coverage = 100 * np.searchsorted(needed, levels, side="right") / len(needed)
            ax.plot(levels, coverage - levels, label=plain(name), linewidth=1.2 if i else 2.6)
            ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), **LEGEND)
    reach = 1.1 * max(5, *np.abs(ax.get_ylim()))
    ax.set(xlim=(0, 100), ylim=(-reach, reach), title=title)
    ax.set(xlabel="Level of the central interval (%)", ylabel="Coverage less level (points)")
    for height, text in ((0.95, "too wide"), (0.02, "too narrow")):
        ax.text(0.01, height, text, transform=ax.transAxes, color=GREY)
    return ax


def plot_relative_scores(
    ours: np.ndarray, others: Mapping[str, np.ndarray], score: str, horizon: int, ax: Any
) -> Any:
    """A row for each forecaster, with a dot for each series and a mark at their median."""
    from matplotlib import ticker

    ax = axes(ax, (8, 1.8 + 0.45 * len(others)))
    as_ratio = score != "log_score"
    jitter = np.random.default_rng(0).uniform(-0.3, 0.3, len(ours))
    size = np.clip(125 / np.sqrt(len(ours)), 5, 30)
    for row, theirs in enumerate(others.values()):
        with np.errstate(divide="ignore", invalid="ignore"):
            x = theirs / ours if as_ratio else theirs - ours
            x[~np.isfinite(np.log(x) if as_ratio else x)] = np.nan
        if np.isfinite(x).any():
            ax.scatter(x, row + jitter, size, np.where(theirs > ours, BLUE, ORANGE), alpha=0.7, linewidths=0)
            ax.vlines(np.nanmedian(x), row - 0.38, row + 0.38, color="black", linewidth=2)
    ax.axvline(1 if as_ratio else 0, **GUIDE)
    if as_ratio:
        ax.set_xscale("log")
        low, high = ax.get_xlim()
        if high < 5 * low:
            ax.xaxis.set_major_locator(ticker.AutoLocator())
        elif high < 1000 * low:
            ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.minorticks_off()
    name_ticks(ax.yaxis, list(others))
    ax.set_ylim(len(others) - 0.5, -0.5)
    ax.set_xlabel(f"{_SCORES[score]} {'over' if as_ratio else 'less'} ssfactor's (blue: ssfactor is better)")
    ax.set_title(f"Each series at horizon {horizon}, and the median")
    return ax
