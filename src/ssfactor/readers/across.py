"""Tables with the dates across the top, and a row for each series. They are turned."""

import re
from functools import partial

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor.data.cells import as_text, each, place, show
from ssfactor.data.columns import FLAG_NAME, find_columns, joined_labels, telling
from ssfactor.data.date_parts import part_of_year
from ssfactor.data.dates import DATE_NAME, is_plausible_date, looks_like_date
from ssfactor.readers.header import carried
from ssfactor.readers.layout import check_widths
from ssfactor.readers.numbers import is_missing, is_number
from ssfactor.readers.sheet import Reading, Sheet, Table

_TOP = 50  # rows in which the dates are looked for
# Programs make names of years, as in X1960 or "1960 [YR1960]", and publishers flag them.
_DRESSED = re.compile(r"^(?:[XYF]|YR)?(\d{4}.*?)(?: ?\[.*]| ?\(?[pre*]\)?)?$")


def find_across(sheet: Sheet, how: Reading) -> tuple[int, int, dict[int, str]] | None:
    """The row of dates, the first row under them, and the dates by column; unless dates run down."""
    if how.date_column is not None or how.table is not None:
        return None
    header = 0 if sheet.typed else how.header
    widest = 0
    for i, row in enumerate(sheet.top[:-1][:_TOP]):
        below = sheet.top[i + 1 :]
        # Years may be merged over a row of their quarters or months.
        parts = {j: part for j, text in enumerate(below[0]) if (part := part_of_year(text))}
        has_parts = len(parts) > 2
        count = int(np.count_nonzero(row))
        if sheet.lines[i] == header or (header is None and (count > widest or has_parts)):
            texts = pd.Series(row).str.replace(_DRESSED, r"\1", regex=True)
            dates = {j: text for j, text in texts.items() if is_plausible_date(text, how.date_format)}
            if len(dates) > 1 and min(dates) > 0 and _heads_table(row, below, dates, how):
                years = carried(texts)
                return i, i + 1 + has_parts, {j: years[j] + parts[j] for j in parts} if has_parts else dates
        widest = max(widest, count)
    return None


def _heads_table(row: np.ndarray, below: np.ndarray, dates: dict[int, str], how: Reading) -> bool:
    cells = below[:, list(dates)[:_TOP]]
    has_dates_below = any(looks_like_date(text) and not is_number(text) for text in cells[0])
    if has_dates_below or any(map(is_number, row[: min(dates)])):
        return False  # it is a row of data
    leftmost = np.argmax((below != "").any(axis=0))
    for j in np.setdiff1d(range(len(row)), list(dates))[:_TOP]:
        texts = list(filter(None, below[:, j]))
        count = sum(is_plausible_date(text, how.date_format) for text in texts)
        is_named = any(map(DATE_NAME.fullmatch, [row[j], *texts]))
        if count and (is_named or (j == leftmost and 2 * count >= len(texts))):
            return False
    return any(is_number(text) or (text and is_missing(text)) for text in cells.flat)


def turned(sheet: Sheet, header: int, start: int, dates: dict[int, str], how: Reading) -> Table:
    row = sheet.top[header]
    first = min(dates)
    body = sheet.load(start, range(len(row)))[0]
    texts = body.apply(as_text)
    filled = texts != ""
    dated = list(dates)
    has_values = filled[dated].any(axis=1)
    label_count = filled.iloc[:, :first].sum(axis=1)
    has_numbers = texts[dated].apply(partial(each, is_number)).any(axis=1)
    repeats = (texts == row)[dated].all(axis=1)
    if repeats.any():
        raise ValueError(f"{place(body, repeats.argmax())} repeats the header: remove one of the tables.")

    # The table ends with its last numbers, and the empty series right under them. The rest are notes.
    is_after_numbers = ~has_numbers[::-1].cummax()[::-1]
    is_note = (is_after_numbers & (filled.sum(axis=1) < 2)).cummax()
    # A row with no name and only words, such as the units, describes the others.
    is_series = ~is_note & (has_numbers | (label_count + has_values > 1))
    headings = texts[~is_series & ~is_note].stack()
    headings = headings[headings != ""].groupby(level=0).first()
    if len(headings):
        warn(f"Skipped the rows {listing(headings, 3)}, which have no values.")
    undated = [row[j] or j + 1 for j in body.columns[first:].drop(dated) if filled[j][is_series].any()]
    if undated:
        warn(f"Skipped the columns {listing(undated)}: no date heads them.")
    checked = is_series & has_values
    check_widths(sheet, header, body[checked], start + np.flatnonzero(checked), max(dates) + 1)

    labels = texts.loc[is_series, : first - 1].copy()
    names = _names(labels, row[:first], headings.reindex(labels.index, method="ffill").fillna(""), how)
    cells = body.loc[is_series, dated].to_numpy(dtype=object).T
    frame = pd.DataFrame(cells, pd.Index(dates, name="column") + 1, names, dtype=object)
    frame[""] = list(dates.values())
    return Table(frame, "", sheet)


def _names(labels: pd.DataFrame, titles: np.ndarray, sections: pd.Series, how: Reading) -> pd.Index:
    """Of the series, from the `labels` that it takes to tell them apart, and failing those the `sections`."""

    def rank(j: int) -> tuple[bool, bool, bool]:
        """Words make better names than numbers or remarks do."""
        return bool(FLAG_NAME.search(titles[j])), each(is_number, labels[j]).all(), not labels[j].all()

    keys = list(map(list(titles).index, find_columns(pd.Index(titles), how.series_column, "series_column")))
    if not keys:
        order = sorted(labels.columns, key=rank)
        if labels.duplicated().any():
            labels = labels.apply(carried)
        labels[-1] = sections  # the last resort, but the first part of a name
        keys = telling({j: labels[j] for j in [*order, -1]}, [])
        if not keys or "" in joined_labels(labels[keys]):  # a blank tells a row apart, but is no name
            keys.append(min(order, key=lambda j: not labels[j].all()))
        keys = sorted(set(keys))
    names = pd.Index(joined_labels(labels[keys]))
    if (faulty := names.duplicated() | (names == "")).any():
        raise ValueError(
            f"{place(labels, faulty.argmax())} has no name of its own, but {show(names[faulty][0])}: "
            "rename it, or set series_column to the columns that name the series."
        )
    return names
