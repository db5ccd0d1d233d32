"""What all figures share: their axes, their colours, and names shown as plain text."""

import textwrap
from typing import Any

import numpy as np

from ssfactor._utils.checks import printable

BLUE = "#1f5fa8"
ORANGE = "#d9730d"
GREY = "#6b6b6b"


def axes(ax: Any, size: tuple[float, float] = (8, 4)) -> Any:
    """`ax`, or the axes of a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def three_axes(ax: Any) -> Any:
    """`ax`, or a row of three axes in a new figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")[1]
        for panel in ax:
            panel.spines[["top", "right"]].set_visible(False)
    if np.shape(ax) != (3,):
        raise ValueError(
            f"ax has shape {np.shape(ax)}, but three axes are needed, as from plt.subplots(1, 3)."
        )
    return ax


def plain(name: Any, most: int = 30) -> str:
    """A name as a label: short, on one line, and never read as mathematics."""
    text = printable(name)
    text = text if len(text) <= most else text[: most - 1] + "…"
    # A legend leaves out labels that start with an underscore.
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def set_title(ax: Any, name: Any) -> None:
    """On as many as three lines, which keep to the width of the axes."""
    width = max(int(8 * ax.get_position().width * ax.figure.get_figwidth()), 12)
    lines = textwrap.wrap(plain(name, 200), width, max_lines=3, placeholder="…")
    ax.set_title("\n".join(lines), fontsize="large" if len(lines) < 2 else "medium")


def name_ticks(axis: Any, names: Any, most: int = 25) -> None:
    """Label positions 0, 1, ... with `names`, thinned out so that they stay readable."""
    at = range(0, len(names), -(-len(names) // most))
    axis.set_ticks(at, [plain(names[i], 20) for i in at])
