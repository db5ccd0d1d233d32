"""Figures over time: fan charts, factors, and the residuals."""

import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from ssfactor._utils.arrays import sum_squares
from ssfactor.plots.canvas import BAND, BLUE, GUIDE, LEGEND, ORANGE, axes, panels, plain


def _time(ax: Any, index: pd.Index) -> pd.Index:
    """The positions of `index` on `ax`, which gets short date labels."""
    from matplotlib import dates

    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex):
        return index
    locator = dates.AutoDateLocator(minticks=3, maxticks=8)
    ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    return index.tz_localize(None)


def _line(ax: Any, index: pd.Index, values: np.ndarray, color: str = BLUE, **style: Any) -> None:
    # Dots keep a value visible when no other stands beside it.
    dot = 6 if len(index) == 1 else 2
    ax.plot(_time(ax, index), values, ".-", color=color, linewidth=1.1, markersize=dot, **style)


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
        dates, values = past
        _line(ax, dates, values, "black")
        if dates[-1] < index[0] and np.isfinite(values[-1]):  # the fan opens from the last value
            index = dates[-1:].append(index)
            start = values[-1:]
    x = _time(ax, index)
    for shade, level in enumerate(levels):
        lower = np.r_[start, quantile((1 - level) / 2)]
        upper = np.r_[start, quantile((1 + level) / 2)]
        style = {"color": BLUE, "alpha": 0.18 + 0.08 * shade, "label": f"{100 * level:.4g}%"}
        if len(x) > 1:
            ax.fill_between(x, lower, upper, linewidth=0, **style)
        else:
            ax.vlines(x, lower, upper, linewidth=12, **style)
    _line(ax, index, np.r_[start, mean])
    ax.set_title(textwrap.fill(plain(name, 110), 40))
    ax.legend(ncols=3, **LEGEND)
    return ax


def stacked_parts(
    name: Any, index: pd.Index, whole: dict[str, np.ndarray], parts: dict[str, np.ndarray], ax: Any
) -> Any:
    """The `whole` with its "trend" on top, and a panel for each other part that is not zero throughout."""
    others = {title: part for title, part in parts.items() if title != "trend" and np.any(part)}
    heights = [2] + [1] * len(others)
    grid = panels(ax, len(heights), (8, 1.5 + 1.3 * len(heights)), sharex=True, height_ratios=heights)
    top, *below = grid
    for label, values in whole.items():
        _line(top, index, values, "black", label=label)
    _line(top, index, parts["trend"], ORANGE, label="trend")
    top.set_title(plain(name, 60))
    top.legend(ncols=2, **LEGEND)
    for panel, (title, part) in zip(below, others.items()):
        panel.axhline(0, **GUIDE)
        _line(panel, index, part)
        panel.set_ylabel(plain(title, 14))
    return grid


def factor_band(title: str, index: pd.Index, mean: np.ndarray, se: np.ndarray, ax: Any) -> Any:
    ax = axes(ax)
    ax.axhline(0, **GUIDE)
    ax.fill_between(_time(ax, index), mean - 1.96 * se, mean + 1.96 * se, **BAND)
    _line(ax, index, mean)
    ax.set(title=f"{title}, with a 95% band", ylabel="Standard deviations")
    return ax


def diagnostics(
    title: str, index: pd.Index, errors: np.ndarray, quantile: Callable[[float], float], ax: Any
) -> Any:
    """Standardised one-step `errors` (T x p): over time, against the model's quantiles, and their memory."""
    table = pd.DataFrame(errors, index).dropna(axis=1, how="all")
    if table.empty:
        raise ValueError(f"{title} has no one-step errors to show. Choose a series that has data.")
    grid = panels(ax, 3, (12, 3.6), 3)
    _errors_over_time(table, title, grid[0])
    _quantiles(errors[~np.isnan(errors)], quantile, grid[1])
    _autocorrelation(table, grid[2])
    return grid


def _errors_over_time(errors: pd.DataFrame, title: str, ax: Any) -> None:
    single = errors.shape[1] == 1
    size = errors.iloc[:, 0] if single else np.sqrt((errors**2).mean(axis=1))
    _line(ax, errors.index, size)
    ax.axhline(0 if single else 1, **GUIDE)
    ax.set(title=f"Standardised errors: {title}", ylabel="Error" if single else "Root mean square")
    if size.abs().max() > 8:
        ax.set_yscale("symlog")


def _quantiles(errors: np.ndarray, quantile: Callable[[float], float], ax: Any) -> None:
    rarest = logit(max(0.5 / len(errors), 0.001))
    shares = expit(np.linspace(rarest, -rarest, 41))
    expected = [quantile(share) for share in shares]
    ax.plot(expected, expected, **GUIDE)
    ax.plot(expected, np.quantile(errors, shares), ".", color=BLUE)
    ax.set(title="Quantiles", xlabel="Model", ylabel="Errors")


def _autocorrelation(errors: pd.DataFrame, ax: Any) -> None:
    # Clipping keeps one episode from being the whole autocorrelation.
    x = errors.fillna(0).clip(-5, 5).to_numpy()
    lags = np.arange(np.clip(len(x) // 3, 1, 24)) + 1
    products = [(x[lag:] * x[:-lag]).sum(axis=0) for lag in lags]
    low, median, high = np.quantile(products / (sum_squares(x) + 1e-30), [0.05, 0.5, 0.95], axis=1)
    if x.shape[1] > 1:
        ax.vlines(lags, low, high, color=BLUE, alpha=0.35, linewidth=4, label="90% of series")
    ax.plot(lags, median, ".", color=BLUE)
    chance = 1.645 / np.sqrt(errors.count().median())
    ax.axhline(0, **GUIDE)
    ax.hlines([-chance, chance], 0, len(lags), ORANGE, "--", label="90% by chance")
    ax.set(title="Autocorrelation", xlabel="Lag", ymargin=0.25)
    ax.legend(ncols=2, loc="upper center", **LEGEND)
