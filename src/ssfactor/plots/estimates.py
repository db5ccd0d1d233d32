"""Figures of the estimates: heat maps, the evidence for r and s, and news."""

from typing import Any

import numpy as np
import pandas as pd

from ssfactor.plots.canvas import BLUE, GREY, ORANGE, axes, name_ticks, plain, three_axes


def heat_map(values: np.ndarray, rows: pd.Index, columns: pd.Index, title: str, unit: str, ax: Any) -> Any:
    """Zero is white, and a few large entries do not wash out the rest."""
    ax = axes(ax, (min(4.5 + 0.35 * len(columns), 10), min(2.4 + 0.25 * len(rows), 8)))
    sizes = np.abs(values[values != 0])
    reach = float(np.quantile(sizes, 0.99, method="higher")) if len(sizes) else 1.0
    image = ax.imshow(values, cmap="RdBu_r", vmin=-reach, vmax=reach, aspect="auto", interpolation="nearest")
    name_ticks(ax.yaxis, rows, 30)
    name_ticks(ax.xaxis, columns)
    ax.tick_params(labelsize="small")
    ax.tick_params(axis="x", labelrotation=90 if len(columns) > 4 else 0)
    ax.set_title(title)
    ax.figure.colorbar(image, ax=ax, label=unit, extend="both" if (sizes > reach).any() else "neither")
    return ax


def share_map(shares: np.ndarray, rows: pd.Index, columns: pd.Index, title: str, ax: Any) -> Any:
    """Shares from 0 to 1: a bar for each row if there is one column, and otherwise a heat map."""
    ax = axes(ax, (min(6 + 0.3 * len(columns), 10), min(2.4 + 0.25 * len(rows), 8)))
    if len(columns) == 1:
        ax.barh(range(len(rows)), shares[:, 0], color=BLUE)
        ax.set(xlim=(0, 1), ylim=(len(rows) - 0.4, -0.6), xlabel="Share of the variance")
    else:
        image = ax.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
        name_ticks(ax.xaxis, columns)
        ax.tick_params(axis="x", labelrotation=90 if len(columns) > 4 else 0)
        ax.figure.colorbar(image, ax=ax, label="Share of the variance")
    name_ticks(ax.yaxis, rows, 30)
    ax.tick_params(labelsize="small")
    ax.set_title(title)
    return ax


def evidence(factors: np.ndarray, r: int, spikes: np.ndarray, s: int, tests: pd.DataFrame, ax: Any) -> Any:
    """The eigenvalues behind r and s, and the tests' p-values."""
    ax = three_axes(ax)
    for panel, values, kept, title in (
        (ax[0], factors, r, f"Lagged autocovariance: {r} factor(s)"),
        (ax[2], spikes, s, f"Noise: {s} spike(s)"),
    ):
        values = values[values > 1e-12 * values.max(initial=0)]
        rank = np.arange(1, len(values) + 1)
        panel.plot(rank, values, color=GREY, linewidth=0.8, zorder=1)
        panel.scatter(rank, values, c=[BLUE if k <= kept else "white" for k in rank], edgecolors=BLUE)
        panel.set(title=title, xlabel="Rank", ylabel="Eigenvalue", yscale="log" if len(values) else "linear")
    columns = [name for name in tests if name.endswith("pvalue")] if len(tests) else []
    for name, colour in zip(columns, (BLUE, ORANGE)):
        label = name.removesuffix("pvalue").strip("_") or "white noise"
        ax[1].semilogy(
            tests.index, tests[name].clip(lower=1e-12), "o-", color=colour, label=label, markersize=4
        )
    if columns:
        ax[1].legend(frameon=False)
    else:
        ax[1].text(0.5, 0.5, "No test was used", ha="center", color=GREY, transform=ax[1].transAxes)
    ax[1].set(title="Are this many factors enough?", xlabel="Factors", ylabel="p-value (at least 1e-12)")
    for panel in ax:
        panel.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    return ax


def news_bars(target: tuple[Any, Any], releases: pd.Series, others: pd.Series, most: int, ax: Any) -> Any:
    """The largest of the `releases`' contributions, the rest of them together, and the `others`."""
    order = np.argsort(-releases.abs().to_numpy(), kind="stable")
    shown = releases.iloc[order[:most]]
    rest = releases.iloc[order[most:]]
    bars = [(plain(name), value, BLUE) for name, value in shown.items()]
    bars += [(f"{len(rest)} other series", rest.sum(), BLUE)] if len(rest) else []
    bars += [(name, value, ORANGE) for name, value in others.items() if value != 0]
    bars.append(("total", releases.sum() + others.sum(), GREY))
    names, values, colours = zip(*bars)
    ax = axes(ax, (8, 1.6 + 0.3 * len(bars)))
    ax.barh(range(len(bars)), values, color=colours)
    ax.set_yticks(range(len(bars)), names)
    ax.locator_params(axis="x", nbins=4)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set_title(f"What moved {plain(target[1])} for {target[0]}")
    ax.set(xlabel="Change in the forecast", ylim=(len(bars) - 0.4, -0.6))
    return ax


def vintage_bars(title: str, nowcasts: pd.Series, changes: pd.DataFrame, most: int, ax: Any) -> Any:
    """Each vintage's `changes` stacked up and down from zero, and the nowcast that they lead to."""
    from matplotlib import colormaps

    small = changes.abs().sum().sort_values(ascending=False, kind="stable").index[most:]
    bars = [(plain(name), changes.iloc[:, k]) for k, name in enumerate(changes) if name not in small]
    colours = [colormaps["tab20"](k % 20) for k in (0, 2, 4, 6, 8, 10, 12, 16, 18, *range(1, 20, 2))]
    colours = [colours[k % len(colours)] for k in range(len(bars))] + ["#c4c4c4"]
    bars += [(f"{len(small)} others", changes[small].sum(axis=1))] if len(small) else []
    ax = axes(ax, (9, 4.5))
    x = np.arange(len(nowcasts))
    stacks = np.zeros((2, len(nowcasts)))
    handles = []
    for (name, values), colour in zip(bars, colours):
        side = (values.to_numpy() < 0).astype(int)
        handles.append(ax.bar(x, values, 0.6, stacks[side, x], color=colour, label=name))
        stacks[side, x] += values
    ax.axhline(0, color="black", linewidth=0.8)
    # A level would flatten its changes, so it gets a scale of its own.
    apart = nowcasts.abs().min() > 10 * np.abs(stacks).max() > 0
    line = ax.twinx() if apart else ax
    label = "nowcast (right scale)" if apart else "nowcast"
    handles[:0] = line.plot(x, nowcasts, "D-", color="black", linewidth=1.4, markersize=5, label=label)
    line.spines["top"].set_visible(False)
    ax.use_sticky_edges = False
    name_ticks(ax.xaxis, nowcasts.index, 14)
    if sum(len(label.get_text()) + 2 for label in ax.get_xticklabels()) > 60:
        for label in ax.get_xticklabels():
            label.set(rotation=40, horizontalalignment="right", rotation_mode="anchor")
    ax.set(title=plain(title, 80), xlabel="Vintage", xlim=(-0.6, len(x) - 0.4))
    ax.legend(
        handles=handles,
        frameon=False,
        fontsize="small",
        loc="upper left",
        bbox_to_anchor=(1.01 + 0.1 * apart, 1),
    )
    return ax
