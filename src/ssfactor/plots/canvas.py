"""What all figures share: their axes, their colours, and names shown as plain text."""

import math
from typing import Any

import numpy as np

from ssfactor._utils.checks import printable

BLUE = "#1f5fa8"
ORANGE = "#d9730d"
GREY = "#6b6b6b"
GUIDE = {"color": GREY, "linewidth": 0.8}  # a line to measure against, such as zero
BAND = {"color": BLUE, "alpha": 0.25, "linewidth": 0}
LEGEND = {"frameon": False, "fontsize": "small"}


def add_panels(figure: Any, count: int, columns: int, **layout: Any) -> Any:
    """An array of so many new axes, which fill the rows of a grid."""
    grid = figure.subplots(math.ceil(count / columns), columns, squeeze=False, **layout).ravel()
    for ax in grid:
        ax.spines[["top", "right"]].set_visible(False)
    for ax in grid[count:]:
        ax.remove()
    return grid[:count]


def panels(ax: Any, count: int, size: tuple[float, float], columns: int = 1, **layout: Any) -> Any:
    """An array of axes: the user's `ax`, or else those of a new figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        return add_panels(plt.figure(figsize=size, layout="constrained"), count, columns, **layout)
    if np.size(ax) != count:
        raise ValueError(
            f"ax has shape {np.shape(ax)}, but {count} axes are needed, as from plt.subplots({count})."
        )
    return np.ravel(ax)


def axes(ax: Any, size: tuple[float, float] = (8, 4)) -> Any:
    """`ax`, or the axes of a new figure."""
    return panels(ax, 1, size)[0]


def plain(name: Any, most: int = 30) -> str:
    """A name as a label: short, on one line, and never read as mathematics."""
    text = printable(" ".join(map(str, name)) if isinstance(name, tuple) else name)
    if len(text) > most:
        text = text[: most - 1] + "…"
    if text.startswith("_"):  # a legend would leave it out
        text = " " + text
    return text.replace("$", r"\$")


def name_ticks(axis: Any, names: Any, most: int = 30, **style: Any) -> None:
    """Label positions 0, 1, ... with `names`, thinned out so that they stay readable."""
    at = range(0, len(names), math.ceil(len(names) / most))
    axis.set_ticks(at, [plain(names[i]) for i in at], **style)
