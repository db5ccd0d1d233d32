"""statsmodels' summary and tables, in which text stays text in every format."""

import html
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

from ssfactor._utils.checks import printable
from ssfactor.terms.interface import Facts

WIDTH = 79
_HEADING = 15
_TEXT = WIDTH - _HEADING - 1
_SMALL_B = (12, 6)  # the series and regressors that fit on a screen
_LATEX = str.maketrans(
    {c: "\\" + c for c in "&%$#_{}"}
    | {c: f"{{{c}}}" for c in "[*"}  # at the start of a row, they would be read as options of its line break
    | {c: f"${c}$" for c in "<>|"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
)


class TextTable(SimpleTable):
    """statsmodels escapes nothing in HTML, and in LaTeX only some characters of some cells."""

    def __init__(self, rows: Iterable[Sequence[Any]], headers: Sequence[Any] = (), **options: Any) -> None:
        self.cells = [[printable(cell) for cell in row] for row in (headers, *rows)]
        self.options = {"data_aligns": "l" + "r" * len(headers), **options}
        super().__init__(self.cells[1:], self.cells[0], **self.options)
        _align_headers(self)

    def _escaped(self, escape: Callable[[str], str]) -> SimpleTable:
        headers, *rows = ([escape(cell) for cell in row] for row in self.cells)
        return SimpleTable(rows, headers, ltx_fmt={"replacements": {}}, **self.options)

    def as_html(self, **options: Any) -> str:
        return self._escaped(html.escape).as_html(**options)

    def as_latex_tabular(self, center: bool = True, **options: Any) -> str:
        # An empty group keeps two formulas apart.
        table = self._escaped(lambda cell: cell.translate(_LATEX).replace("$$", "${}$"))
        _align_headers(table)
        return table.as_latex_tabular(center, **options)

    def as_csv(self, **options: Any) -> str:
        table = self._escaped(lambda cell: '"' + cell.replace('"', '""') + '"')
        return table.as_csv(**{"colwidths": 0, **options})


def _align_headers(table: SimpleTable) -> None:
    """As their columns. In LaTeX, a row that is aligned otherwise would be a table of its own."""
    for column, cell in enumerate(table[0]):
        cell.datatype = column


class Summary(summary.Summary):
    """statsmodels' summary: print it, or use `as_text`, `as_html`, `as_latex`, `as_csv` or `tables`."""

    def __init__(self, title: str, facts: Facts, tables: list[TextTable]) -> None:
        super().__init__()
        rows = []
        for heading, text in facts:  # one without a text is left out
            rows += [("" if k else heading, line) for k, line in enumerate(textwrap.wrap(text, _TEXT))]
        self.tables = [TextTable(rows, title=title, txt_fmt={"colwidths": [_HEADING, 0]}), *tables]

    def as_text(self) -> str:
        """The summary as plain text."""
        bare = {"table_dec_above": "", "table_dec_below": "", "header_dec_below": None}
        parts = []
        for table in self.tables:
            parts += [table.as_text(**bare), "-" * WIDTH]
        title, *lines, _ = "\n".join(parts).splitlines()
        lines = [title.strip().center(WIDTH), "=" * WIDTH, *lines, "=" * WIDTH]
        return "\n".join(line.rstrip() for line in lines)

    def as_latex(self) -> str:
        """The summary as LaTeX, which needs the package booktabs."""
        return "\n".join(table.as_latex_tabular() for table in self.tables)

    def __repr__(self) -> str:
        return self.as_text()

    def __contains__(self, text: str) -> bool:
        return text in self.as_text()


def coef_tables(coef: np.ndarray, series: pd.Index, regressors: pd.Index) -> list[TextTable]:
    """B, unless it is large. Many regressors of few series run down the page."""
    for values, down, across in ((coef, series, regressors), (coef.T, regressors, series)):
        if values.size and np.less_equal(values.shape, _SMALL_B).all():
            rows = [[str(name)[:_HEADING], *map("{:.3g}".format, row)] for name, row in zip(down, values)]
            width = _TEXT // len(across) - 1
            return [TextTable(rows, ["B (coef)", *(str(name)[:width] for name in across)])]
    return []
