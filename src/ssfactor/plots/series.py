"""Figures over time: fan charts, factors, and the residuals."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ssfactor.plots.canvas import BLUE, GREY, ORANGE, axes, plain, set_title, three_axes


def _time(ax: Any, index: pd.Index) -> Any:
    """The positions of `index` on `ax`, which gets short date labels."""
    from matplotlib import dates

    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if not isinstance(index, pd.DatetimeIndex):
        return index.to_numpy()
    locator = dates.AutoDateLocator(minticks=3, maxticks=8)
    ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    return index.tz_localize(None).to_numpy()


def fan(
    name: Any,
    index: pd.Index,
    mean: np.ndarray,
    quantile: Callable[[float], np.ndarray],
    levels: tuple[float, ...],
    past: tuple[pd.Index, np.ndarray] | None,
    ax: Any,
) -> Any:
    ax = axes(ax)
    start = np.empty(0)
    if past is not None and len(past[0]):
        # Dots keep a value visible when gaps lie on both sides of it.
        ax.plot(_time(ax, past[0]), past[1], ".-", color="black", linewidth=1.1, markersize=2.5)
        if past[0][-1] < index[0] and np.isfinite(past[1][-1]):
            index = past[0][-1:].append(index)
            start = past[1][-1:]
    x = _time(ax, index)
    for shade, level in enumerate(levels, start=len(levels) == 1):
        lower, upper = (np.r_[start, quantile((1 + side * level) / 2)] for side in (-1, 1))
        style = {"color": BLUE, "alpha": 0.14 + 0.09 * shade, "label": f"{100 * level:.4g}%"}
        if len(x) > 1:
            ax.fill_between(x, lower, upper, linewidth=0, **style)
        else:
            ax.vlines(x, lower, upper, linewidth=12, **style)
    ax.plot(x, np.r_[start, mean], color=BLUE, linewidth=1.6, marker="o" if len(x) == 1 else "")
    set_title(ax, name)
    ax.legend(frameon=False, ncols=3, fontsize="small", loc="best", handlelength=1.2, columnspacing=1)
    return ax


def stacked_parts(
    name: Any, index: pd.Index, values: np.ndarray, parts: dict[str, np.ndarray], ax: Any
) -> Any:
    """The data with its "trend" on top, and a panel for each other part that is not zero throughout."""
    others = {title: part for title, part in parts.items() if title != "trend" and np.any(part)}
    rows = 1 + len(others)
    if ax is None:
        import matplotlib.pyplot as plt

        options: dict[str, Any] = {"sharex": True, "squeeze": False, "height_ratios": [2] + [1] * len(others)}
        ax = plt.subplots(rows, figsize=(8, 1.5 + 1.3 * rows), layout="constrained", **options)[1][:, 0]
        for panel in ax:
            panel.spines[["top", "right"]].set_visible(False)
    if np.size(ax) != rows:
        raise ValueError(
            f"ax has shape {np.shape(ax)}, but {rows} axes are needed, as from plt.subplots({rows})."
        )
    top, *below = np.ravel(ax)
    top.plot(_time(top, index), values, ".-", color="black", linewidth=0.8, markersize=1.5, label="data")
    top.plot(_time(top, index), parts["trend"], color=ORANGE, linewidth=1.4, label="trend")
    top.set_title(plain(name, 60))
    top.legend(frameon=False, ncols=2, fontsize="small")
    for panel, (title, part) in zip(below, others.items()):
        panel.axhline(0, color=GREY, linewidth=0.6)
        panel.plot(
            _time(panel, index), part, color=BLUE, linewidth=0.9, marker="o" if len(index) == 1 else ""
        )
        panel.set_ylabel(plain(title, 14))
    return ax


def factor_band(title: str, index: pd.Index, mean: np.ndarray, se: np.ndarray, ax: Any) -> Any:
    ax = axes(ax)
    x = _time(ax, index)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.fill_between(x, mean - 1.96 * se, mean + 1.96 * se, color=BLUE, alpha=0.3, linewidth=0)
    ax.plot(x, mean, color=BLUE, linewidth=0.9, marker="o" if len(x) == 1 else "")
    ax.set(title=f"{title}, with a 95% band", ylabel="Standard deviations")
    return ax


def diagnostics(
    title: str, index: pd.Index, errors: np.ndarray, quantile: Callable[[float], float], ax: Any
) -> Any:
    """Standardised one-step `errors` (T x p): over time, against the model's quantiles, and their memory."""
    over_time, shape, memory = ax = three_axes(ax)
    seen = ~np.isnan(errors)
    filled = np.nan_to_num(errors)
    if not seen.any():
        raise ValueError(f"{title} has no one-step errors to show. Choose a series that has data.")
    single = errors.shape[1] == 1
    counts = np.where(seen.any(axis=1), seen.sum(axis=1), np.nan)
    size = errors[:, 0] if single else np.sqrt((filled**2).sum(axis=1) / counts)
    over_time.plot(_time(over_time, index), size, color=BLUE, linewidth=0.8)
    over_time.axhline(0 if single else 1, color=GREY, linewidth=0.8)
    over_time.set(title=f"Standardised errors: {title}", ylabel="Error" if single else "Root mean square")
    if np.nanmax(np.abs(size)) > 8:
        over_time.set_yscale("symlog" if single else "log")

    tail = max(0.5 / seen.sum(), 0.001)
    shares = 1 / (1 + np.exp(np.linspace(-1, 1, 41) * np.log(tail / (1 - tail))))
    expected = [quantile(share) for share in shares]
    shape.plot(expected, expected, color=GREY, linewidth=0.8)
    shape.plot(expected, np.quantile(errors[seen], shares), ".", color=BLUE)
    shape.set(title="Quantiles", xlabel="Model", ylabel="Errors")

    # Clipping keeps one episode from being the whole autocorrelation.
    filled = filled[:, seen.any(axis=0)].clip(-5, 5)
    lags = np.arange(1, max(min(24, len(errors) // 3), 1) + 1)
    acf = np.array([(filled[k:] * filled[:-k]).sum(axis=0) for k in lags]) / ((filled**2).sum(axis=0) + 1e-30)
    low, middle, high = np.quantile(acf, [0.05, 0.5, 0.95], axis=1)
    if not single:
        memory.vlines(lags, low, high, color=BLUE, alpha=0.35, linewidth=4, label="90% of series")
    memory.plot(lags, middle, ".", color=BLUE)
    chance = 1.645 / np.sqrt(np.median(seen.sum(axis=0)[seen.any(axis=0)]))
    memory.axhline(0, color=GREY, linewidth=0.8)
    memory.hlines([-chance, chance], 0.5, lags[-1] + 0.5, ORANGE, "--", linewidth=1, label="90% by chance")
    memory.set(title="Autocorrelation", xlabel="Lag")
    memory.margins(y=0.25)
    memory.legend(frameon=False, ncols=2, fontsize="small", loc="upper center")
    return ax
