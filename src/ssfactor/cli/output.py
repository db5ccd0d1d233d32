"""What the command line writes. Names from files stay text in a spreadsheet and on a terminal."""

import sys
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from ssfactor._utils.checks import printable
from ssfactor.cli.messages import say
from ssfactor.data.calendar import period_starts


def check_targets(targets: list[Path | None], sources: list[Path | None]) -> None:
    """Refuse, before any work is done, a file that cannot or should not be written."""
    taken = {path.resolve() for path in sources if path is not None}
    for path in (path for path in targets if path is not None):
        if path.resolve() in taken:
            raise ValueError(
                f"{path} is already in use by this command, and would be overwritten. Name another."
            )
        if not path.resolve().parent.is_dir():
            raise ValueError(f"{path} is in a folder that does not exist. Create it first.")
        taken.add(path.resolve())


def write_table(table: pd.DataFrame, path: Path | None) -> None:
    """As CSV, with ISO dates. A period is written as its first day."""
    table = table.copy()
    if "date" in table:
        dates = pd.Index(table["date"])
        dates = period_starts(dates) if isinstance(dates, pd.PeriodIndex) else dates
        if isinstance(dates, pd.DatetimeIndex):
            daily = dates.tz is None and bool((dates == dates.normalize()).all())
            table["date"] = dates.strftime("%Y-%m-%d") if daily else [date.isoformat() for date in dates]
    for name in {"series", "vintage"} & set(table.columns):
        table[name] = table[name].map(_as_text)
    table.columns = table.columns.map(_as_text)
    if path is None:
        table.to_csv(sys.stdout, index=False, lineterminator="\n")
    else:
        table.to_csv(path, index=False, lineterminator="\n", encoding="utf-8")


def _as_text(name: Any) -> str:
    """A leading apostrophe stops a spreadsheet from running a name as a formula."""
    text = printable(name)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def new_figure(path: Path, panels: int, height: float = 2.8) -> tuple[Any, list[Any]]:
    """A figure that needs no screen, with its axes. The file's format is checked now."""
    from matplotlib.figure import Figure

    columns = 1 if panels == 1 else 2 if panels <= 4 else 3
    rows = -(-panels // columns)
    figure = Figure(
        (8, 1.5 * height) if panels == 1 else (4.6 * columns, height * rows), layout="constrained"
    )
    formats = figure.canvas.get_supported_filetypes()
    if path.suffix[1:].lower() not in formats:
        raise ValueError(f"--plot {path} has no known image format. End it in .png, .svg or .pdf.")
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(panels)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def save_figure(figure: Any, path: Path) -> None:
    with warnings.catch_warnings(record=True) as caught:
        figure.savefig(path, dpi=120)
    # matplotlib warns of every glyph that its font lacks.
    if caught:
        say(f"warning: {caught[0].message}")
