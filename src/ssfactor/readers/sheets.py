"""Which sheet of a workbook holds the data."""

from ssfactor._utils.checks import listing, warn
from ssfactor.readers.across import find_across
from ssfactor.readers.dates import DATE_NAME, STAMP_NAME, looks_like_date
from ssfactor.readers.grid import Grid
from ssfactor.readers.layout import NoTable, find_date_column


def choose_sheet(grids: dict[str, Grid], date_column: str | None, date_format: str | None) -> str:
    """The first sheet with dates, unless it only lists the series and another has their values."""
    if not grids:
        raise ValueError("the workbook has no visible sheet: set sheet.")
    lists = {}
    for title, grid in grids.items() if len(grids) > 1 else ():
        if date_column is None and find_across(grid, None, date_format):
            lists[title] = False
            continue
        try:
            lists[title] = _is_list(grid, find_date_column(grid, date_column, date_format), date_format)
        except NoTable:
            continue
    dated = sorted(lists, key=lists.__getitem__)
    if len(dated) > 1:
        warn(f"Read the sheet {dated[0]!r} and skipped {listing(dated[1:])}. Set sheet to choose.")
    return next(iter(dated or grids))


def _is_list(grid: Grid, date: int, date_format: str | None) -> bool:
    """Whether the dates say something about each row, such as when a series starts, and are no time axis."""
    texts = [text for i in range(len(grid.rows)) if (text := grid.text(i, date))]
    dates = [text for text in texts if looks_like_date(text, date_format)]
    above = texts[: texts.index(dates[0])] if dates else texts
    name = above[-1] if above else ""
    if DATE_NAME.fullmatch(name):
        return False
    return len(set(dates)) < 2 or (
        STAMP_NAME.search(name) is not None and (date > 0 or len(set(dates)) < len(dates))
    )
