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
    shown, rest = releases.iloc[order[:most]], releases.iloc[order[most:]]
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
