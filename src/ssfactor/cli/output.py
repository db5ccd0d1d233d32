"""What the command line writes. Names from files stay text in a spreadsheet and on a terminal."""

import math
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click
import pandas as pd

from ssfactor._utils.checks import printable, warn
from ssfactor._utils.files import replacing
from ssfactor.cli.guards import is_stream
from ssfactor.data.calendar import period_starts
from ssfactor.plots.canvas import add_panels

_SHEET_ROWS = 2**20


def show(text: str) -> None:
    """On standard output."""
    click.echo("\n".join(map(printable, text.split("\n"))))


def show_table(title: str, table: pd.DataFrame) -> None:
    show(f"{title}\n{table.to_string(index=False, float_format='{:.5g}'.format)}\n")


@contextmanager
def _draft(path: Path) -> Iterator[Path]:
    """A file to write, which becomes `path` once it is whole. Its name tells libraries the format."""
    try:
        with tempfile.TemporaryDirectory() as folder:
            draft = Path(folder, path.name)
            yield draft
            with path.open("ab") if is_stream(path) else replacing(path) as file:
                file.write(draft.read_bytes())
    except OSError as error:
        raise OSError(error.errno, f"{path} was not written: {error.strerror or error}") from error


def write_table(table: pd.DataFrame, path: Path | None) -> None:
    """In the format that the suffix names, or else as CSV. A period is written as its first day."""
    if "date" in table and isinstance(table["date"].dtype, pd.PeriodDtype):
        table = table.assign(date=period_starts(pd.PeriodIndex(table["date"])))
    if path is None:
        _write_text(table, sys.stdout, ",")
        return
    suffix = path.suffix.lower()
    with _draft(path) as draft:
        if suffix == ".parquet":
            _with_text(table, str).to_parquet(draft, index=False)
        elif suffix == ".xlsx":
            _write_workbook(table, draft)
        else:
            _write_text(table, draft, "\t" if suffix == ".tsv" else ",")


def _write_text(table: pd.DataFrame, target: Any, sep: str) -> None:
    table = _with_plain_dates(_with_text(table, _never_a_formula), typed=False)
    table.to_csv(target, index=False, sep=sep, lineterminator="\n")


def _write_workbook(table: pd.DataFrame, path: Path) -> None:
    if len(table) >= _SHEET_ROWS:
        raise ValueError(
            f"{path.name} would have {len(table):,} rows, too many for a sheet. End it in .csv or .parquet."
        )
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        _with_plain_dates(_with_text(table, printable), typed=True).to_excel(writer, index=False)
        for row in writer.book.active.iter_rows():
            for cell in row:
                if cell.data_type in "fe":  # text that openpyxl took for a formula or an error
                    cell.data_type = "s"


def _with_text(table: pd.DataFrame, as_text: Any) -> pd.DataFrame:
    """With `as_text` applied to the header and to every column of names."""
    table = table.apply(lambda column: column.map(as_text) if column.dtype.kind == "O" else column)
    return table.rename(columns=as_text)


def _never_a_formula(name: Any) -> str:
    """A leading apostrophe stops a spreadsheet from running a name as a formula."""
    text = printable(name)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _with_plain_dates(table: pd.DataFrame, *, typed: bool) -> pd.DataFrame:
    """Days have no time. Times are ISO text, unless the format is `typed` and they have no zone to lose."""
    dates = pd.Index(table.get("date", []))
    if not isinstance(dates, pd.DatetimeIndex):
        return table
    if dates.tz is None and dates.is_normalized:
        return table.assign(date=dates.date)
    if dates.tz is None and typed:
        return table
    return table.assign(date=dates.map(pd.Timestamp.isoformat))


@contextmanager
def drawing(path: Path, count: int = 1) -> Iterator[Any]:
    """So many axes, in a figure that needs no screen. It is then saved."""
    from matplotlib.figure import Figure

    columns = min(math.ceil(math.sqrt(count)), 3)
    size = (8, 4.8) if count == 1 else (4.6 * columns, 2.8 * math.ceil(count / columns))
    figure = Figure(size, layout="constrained")
    yield add_panels(figure, count, columns)
    with _draft(path) as draft, warnings.catch_warnings(record=True) as caught:
        figure.savefig(draft, dpi=120)
    if caught:  # matplotlib warns of every glyph that its font lacks
        warn(str(caught[0].message))
