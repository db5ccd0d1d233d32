"""What the command line writes. Names from files stay text in a spreadsheet and on a terminal."""

import sys
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from ssfactor._utils.checks import printable
from ssfactor.cli.messages import say
from ssfactor.data.calendar import period_starts
from ssfactor.readers.binary import require

_SHEET_ROWS = 2**20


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
        if path.suffix.lower() in (".xls", ".xlsm", ".xlsb", ".ods"):
            raise ValueError(
                f"{path} names a format that cannot be written. End it in .xlsx, .csv or .parquet."
            )
        if path.suffix.lower() == ".parquet":
            require("pyarrow", "Parquet")
        taken.add(path.resolve())


def write_table(table: pd.DataFrame, path: Path | None) -> None:
    """In the format that the suffix names, or else as CSV. A period is written as its first day."""
    table = table.copy()
    suffix = "" if path is None else path.suffix.lower()
    if "date" in table and isinstance(table["date"].dtype, pd.PeriodDtype):
        table["date"] = period_starts(pd.PeriodIndex(table["date"]))
    texts = [name for name, dtype in table.dtypes.items() if dtype.kind == "O"]
    if suffix == ".parquet":
        table.astype(dict.fromkeys(texts, str)).rename(columns=str).to_parquet(path, index=False)
        return
    as_text = printable if suffix == ".xlsx" else _as_text
    if "date" in table and isinstance(dates := pd.Index(table["date"]), pd.DatetimeIndex):
        if dates.tz is None and (dates == dates.normalize()).all():
            table["date"] = dates.date
        elif dates.tz is not None or suffix != ".xlsx":  # a workbook's times have no zone
            table["date"] = [date.isoformat() for date in dates]
    for name in {*texts, "series"} & set(table.columns):
        table[name] = table[name].map(as_text)
    table.columns = table.columns.map(as_text)
    if path is not None and suffix == ".xlsx":
        _write_workbook(table, path)
    else:
        sep = "\t" if suffix == ".tsv" else ","
        table.to_csv(path or sys.stdout, index=False, sep=sep, lineterminator="\n", encoding="utf-8")


def _write_workbook(table: pd.DataFrame, path: Path) -> None:
    if len(table) >= _SHEET_ROWS:
        raise ValueError(
            f"{path} would have {len(table):,} rows, too many for a sheet. End it in .csv or .parquet."
        )
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        table.to_excel(writer, index=False)
        for row in writer.book.active.iter_rows():
            for cell in row:
                if cell.data_type in "fe":  # text that openpyxl took for a formula or an error
                    cell.data_type = "s"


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
