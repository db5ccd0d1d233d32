"""Figures of the estimates: heat maps, the evidence for r and s, and news."""

from typing import Any

import numpy as np
import pandas as pd

from ssfactor.plots.canvas import BLUE, GREY, GUIDE, LEGEND, ORANGE, axes, name_ticks, panels, plain


def heat_map(
    values: np.ndarray, rows: pd.Index, columns: pd.Index, title: str, ax: Any, *, shares: bool = False
) -> Any:
    """Standardised effects, or else `shares` from 0 to 1. Zero is white."""
    ax = axes(ax, (min(4.5 + 0.35 * len(columns), 10), min(2.4 + 0.25 * len(rows), 8)))
    colours: dict[str, Any] = {"cmap": "Blues", "vmin": 0, "vmax": 1}
    key = {"label": "Share of the variance"}
    if not shares:
        # A few large entries must not wash out the rest.
        sizes = np.abs(values[values != 0])
        reach = np.quantile(sizes, 0.99, method="higher") if len(sizes) else 1.0
        colours = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
        key = {"label": "Standardised effect", "extend": "both"}
    image = ax.imshow(values, aspect="auto", interpolation="nearest", **colours)
    ax.figure.colorbar(image, ax=ax, **key)
    name_ticks(ax.yaxis, rows)
    name_ticks(ax.xaxis, columns, rotation=90 if len(columns) > 4 else 0)
    ax.tick_params(labelsize="small")
    ax.set_title(title)
    return ax


def evidence(pipeline: Any, ax: Any) -> Any:
    """The eigenvalues behind the r and s of `PipelineResults`, and its tests' p-values."""
    tests = pipeline.tests
    grid = panels(ax, 3, (12, 3.6), 3)
    left, middle, right = grid
    _eigenvalues(pipeline.factor_eigenvalues, pipeline.k_factors, "Lagged autocovariance: {} factor(s)", left)
    _eigenvalues(pipeline.spike_eigenvalues, pipeline.k_spikes, "Noise: {} spike(s)", right)
    if len(tests):
        for name, pvalues in tests.filter(like="pvalue").clip(lower=1e-12).items():
            middle.semilogy(pvalues, "o-", label=name.removesuffix("pvalue").strip("_") or "white noise")
        middle.legend(**LEGEND)
    title = "Are this many factors enough?" if len(tests) else "No test was used"
    middle.set(title=title, xlabel="Factors", ylabel="p-value (at least 1e-12)")
    for panel in grid:
        panel.locator_params(axis="x", integer=True, min_n_ticks=1)
    return grid


def _eigenvalues(values: np.ndarray, kept: int, title: str, ax: Any) -> None:
    values = values[values > 1e-12 * values.max(initial=0)]
    rank = np.arange(len(values)) + 1
    ax.plot(rank, values, "o-", markerfacecolor="white", **GUIDE)
    ax.plot(rank[:kept], values[:kept], "o", color=BLUE)
    scale = "log" if len(values) else "linear"
    ax.set(title=title.format(kept), xlabel="Rank", ylabel="Eigenvalue", yscale=scale)


def news_bars(target: tuple[Any, Any], releases: pd.Series, others: pd.Series, most: int, ax: Any) -> Any:
    """The largest of the `releases`' contributions, the rest of them together, and the `others`."""
    releases = releases.sort_values(key=abs, ascending=False, kind="stable")
    bars = [(name, value, BLUE) for name, value in releases.head(most).items()]
    if len(releases) > most:
        bars.append((f"{len(releases) - most} other series", releases.iloc[most:].sum(), BLUE))
    bars += [(name, value, ORANGE) for name, value in others.items() if value]
    bars.append(("total", releases.sum() + others.sum(), GREY))
    names, values, colours = zip(*bars)
    ax = axes(ax, (8, 1.6 + 0.3 * len(bars)))
    ax.barh(range(len(bars)), values, color=colours, tick_label=list(map(plain, names)))
    ax.invert_yaxis()
    ax.locator_params(axis="x", nbins=4)
    ax.axvline(0, **GUIDE)
    ax.set(title=f"What moved {plain(target[1])} for {target[0]}", xlabel="Change in the forecast")
    return ax


def vintage_bars(title: str, nowcasts: pd.Series, changes: pd.DataFrame, most: int, ax: Any) -> Any:
    """Each vintage's `changes` stacked up and down from zero, and the nowcast that they lead to."""
    from matplotlib import color_sequences

    small = changes.abs().sum().sort_values(ascending=False, kind="stable").index[most:]
    bars = changes.drop(columns=small)
    if len(small):
        bars[f"{len(small)} others"] = changes[small].sum(axis=1)
    ax = axes(ax, (9, 4.5))
    ax.set_prop_cycle(color=color_sequences["tab10"] + color_sequences["Set3"])
    x = np.arange(len(nowcasts))
    stacks = np.zeros((2, len(x)))  # how far the bars reach, up and down
    handles = []
    for name, values in bars.items():
        side = np.where(values < 0, 1, 0)
        handles.append(ax.bar(x, values, 0.6, stacks[side, x], label=plain(name)))
        stacks[side, x] += values
    ax.axhline(0, **GUIDE)
    ax.use_sticky_edges = False
    name_ticks(ax.xaxis, nowcasts.index, 14, rotation=40, horizontalalignment="right")
    ax.set(title=plain(title, 80), xlabel="Vintage")
    # A level would flatten its changes, so it gets a scale of its own.
    own_scale = nowcasts.abs().min() > 10 * np.abs(stacks).max()
    line_ax = ax.twinx() if own_scale else ax
    line = line_ax.plot(x, nowcasts, "kD-", label="nowcast (right scale)" if own_scale else "nowcast")
    corner = (1.1 if own_scale else 1, 1)
    ax.legend(handles=line + handles, loc="upper left", bbox_to_anchor=corner, **LEGEND)
    return ax
