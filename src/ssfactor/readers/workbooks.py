"""Workbooks to grids. Numbers stay numbers, dates become ISO text, and empty space takes no memory."""

import io
import warnings
import zipfile
from collections.abc import Iterable
from typing import Any

from ssfactor._utils.checks import listing
from ssfactor.readers.binary import as_cell, require
from ssfactor.readers.grid import Cell, Grid, unreadable
from ssfactor.readers.limits import check_cells, check_unpacked

_LAST_ROW = 2**20  # of any spreadsheet
_Rows = dict[int, dict[int, Any]]  # the filled cells, by row number and position


def read_xlsx(data: bytes, sheet: str | int | None) -> dict[str, Grid]:
    """The chosen sheet, or every visible one, by name."""
    require("openpyxl", "Excel")
    sheets = _load_xlsx(data, sheet, results=False)
    # Results are stored apart from formulas, and are absent until a spreadsheet has computed them.
    formulas = [
        (name, number, j)
        for name, rows in sheets.items()
        for number, row in rows.items()
        for j, (_, kind) in row.items()
        if kind == "f"
    ]
    if formulas:
        sheets = _load_xlsx(data, sheet, results=True)
    for name, number, j in formulas:
        if j not in sheets[name].get(number, ()):
            raise ValueError(
                f"row {number} of sheet {name!r} has a formula with no stored result: "
                "open the workbook in a spreadsheet and save it, or set sheet."
            )
    return {
        name: _grid({n: {j: value for j, (value, _) in row.items()} for n, row in rows.items()})
        for name, rows in sheets.items()
    }


def _load_xlsx(data: bytes, sheet: str | int | None, results: bool) -> dict[str, _Rows]:
    import openpyxl

    with warnings.catch_warnings():
        # These are about styles and print settings, which do not matter here.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        try:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                check_unpacked(sum(info.file_size for info in archive.infolist()))
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results)
        except MemoryError:
            raise
        except Exception as error:  # a damaged workbook fails in many ways
            raise unreadable("an .xlsx workbook", error, "Save it as .xlsx or CSV.") from error
        chosen = _chosen({page.title: page.sheet_state == "visible" for page in book.worksheets}, sheet)
        try:
            return {name: _filled(book[name]) for name in chosen}
        except Exception as error:
            raise unreadable("an .xlsx workbook", error, "Save it again.") from error


def _filled(page: Any) -> _Rows:
    page.reset_dimensions()  # some programs record too small a size, and formatting makes it too large
    rows = {}
    for number, row in enumerate(page.rows, 1):
        if number > _LAST_ROW:
            raise ValueError(f"it has rows beyond {_LAST_ROW:,}")
        # A formula whose result is empty text has no value, but has a type.
        if row and (
            cells := {
                j: (cell.value, cell.data_type)
                for j, cell in enumerate(row)
                if cell.value is not None or cell.data_type != "n"
            }
        ):
            rows[number] = cells
    return rows


def read_xls(data: bytes, sheet: str | int | None) -> dict[str, Grid]:
    require("xlrd", ".xls")
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            stamp = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return stamp if cell.value >= 1 else stamp.time()
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    try:
        book = xlrd.open_workbook(file_contents=data, ragged_rows=True, logfile=io.StringIO())
    except Exception as error:
        raise unreadable("an .xls workbook", error, "Remove any password, and save it as .xlsx.") from error
    return {
        name: _grid(
            {
                number: {j: value(cell) for j, cell in enumerate(row) if cell.value != ""}
                for number, row in enumerate(book.sheet_by_name(name).get_rows(), 1)
            }
        )
        for name in _chosen({page.name: not page.visibility for page in book.sheets()}, sheet)
    }


def _chosen(visible: dict[str, bool], sheet: str | int | None) -> Iterable[str]:
    if sheet is None:
        return [name for name in visible if visible[name]]
    chosen = [name for name in visible if name == sheet]
    chosen = chosen or [name for i, name in enumerate(visible) if str(i) == str(sheet)]
    chosen = chosen or [name for name in visible if name == str(sheet)]
    if not chosen:
        raise ValueError(f"sheet={sheet!r} is not in the workbook: use one of {listing(visible, 20)}.")
    return chosen


def _grid(filled: _Rows) -> Grid:
    """Each row ends at its last value, and one empty row stands for a run of them."""
    check_cells(sum(max(row, default=0) for row in filled.values()) // 8)  # a gap costs only a pointer
    rows: list[list[Cell]] = []
    numbers: list[int] = []
    for number, row in filled.items():
        if numbers and number > numbers[-1] + 1:
            rows.append([])
            numbers.append(number - 1)
        cells: list[Cell] = [""] * (max(row, default=-1) + 1)
        for j, value in row.items():
            cells[j] = as_cell(value)
        rows.append(cells)
        numbers.append(number)
    return Grid(rows, numbers)
