"""A workbook's sheets: for each name, whether it is visible, and a function that gives its rows.

pandas would read an error such as #DIV/0!, and a formula with no stored result, as a missing value.
"""

import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import IO, Any

from ssfactor.readers.sheet import check_size

Pages = dict[str, tuple[bool, Callable[[], list[list]]]]


def read_xlsx(file: IO[bytes]) -> Pages:
    import openpyxl

    def rows(name: str) -> list[list]:
        # Results are stored apart from formulas, and are absent until a spreadsheet has computed them.
        found = _filled(formulas[name])
        if any(cell.data_type == "f" for row in found for cell in row):
            computed = zip(found, results[name].rows)
            return [list(map(_result, row, stored)) for row, stored in computed]
        return [[cell.value for cell in row] for row in found]

    with warnings.catch_warnings(action="ignore"):  # about styles and print settings
        formulas = openpyxl.load_workbook(file, read_only=True)
        results = openpyxl.load_workbook(file, read_only=True, data_only=True)
    for page in (*formulas.worksheets, *results.worksheets):
        page.reset_dimensions()  # some programs record too small a size, and formatting makes it too large
    return {
        page.title: (page.sheet_state == "visible", partial(rows, page.title)) for page in results.worksheets
    }


def _filled(page: Any) -> list[list]:
    """Each row ends at its last value, and the sheet at its last row with any."""
    rows: list[list] = []
    with warnings.catch_warnings(action="ignore"):
        for number, row in enumerate(page.rows):
            if filled := [j for j, cell in enumerate(row) if cell.value is not None]:
                check_size(number, filled[-1])
                rows += [[]] * (number - len(rows)) + [row[: filled[-1] + 1]]
    return rows


def _result(cell: Any, stored: Any) -> Any:
    """A formula whose result is empty text has no value, but has a type."""
    if cell.data_type == "f" and stored.value is None and stored.data_type == "n":
        return "formula with no stored result"
    return stored.value


def read_xls(file: IO[bytes]) -> Pages:
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            stamp = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return stamp if cell.value >= 1 else stamp.time()
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(page: Any) -> list[list]:
        return [list(map(value, row)) for row in page.get_rows()]

    file.seek(0)
    book = xlrd.open_workbook(file_contents=file.read(), ragged_rows=True, logfile=io.StringIO())
    return {page.name: (not page.visibility, partial(rows, page)) for page in book.sheets()}
