"""A long file of regressors: a row for each date and series, and a column of numbers or of text for each."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing
from ssfactor.readers.archives import unpacked
from ssfactor.readers.body import Body
from ssfactor.readers.columns import check_names, date_labels, find_keys
from ssfactor.readers.dates import parse_dates
from ssfactor.readers.frames import Reading
from ssfactor.readers.grid import tidy
from ssfactor.readers.header import ID_NAME
from ssfactor.readers.keys import joined
from ssfactor.readers.layout import NoTable, check_table, find_table
from ssfactor.readers.numbers import is_missing, is_number
from ssfactor.readers.panel import as_list, as_names, read_grids
from ssfactor.readers.sheets import choose_sheet
from ssfactor.readers.zones import check_zone, localize


def read_by_series(
    path: Path, series: pd.Index, columns: Sequence[str] | None, **options: Any
) -> pd.DataFrame | None:
    """Indexed by date, with the column unique_id; or None unless its rows are of these `series`.

    The `options` are those of `read_panel`. Without `columns`, all are read but one named y.
    """
    get = options.get
    how = Reading(
        as_names(columns),
        as_names(get("series_column")),
        get("dayfirst"),
        get("date_format"),
        check_zone(get("tz")),
        get("decimal"),
        get("thousands"),
        as_list(get("na_values", [])),
    )
    try:
        with unpacked(path, get("sheet")) as (file, sheet):
            grids = read_grids(file.read(), get("encoding"), get("sep"), sheet)
        grid = grids[choose_sheet(grids, get("date_column"), how.date_format)]
        where = {name: get(name) for name in ("table", "header", "date_column", "date_format")}
        table = find_table(grid, **where)
        body = Body.of(grid, table.rows, table.names)
        dates, used = date_labels(body, table.date)
        free = [j for j, name in enumerate(body.names) if name and j not in used]
        keys = [j for name in how.series_column or () for j in free if body.names[j] == tidy(name)]
        keys = (
            keys or [j for j in free if ID_NAME.fullmatch(body.names[j]) and body.labels(j)[0] in series][:1]
        )
        if not (keys := keys or find_keys(body, free, dates)):
            return None
        names = joined([body.labels(j) for j in keys])
        if not series.isin(names.texts).any():
            return None
        check_names(names, body.place)
        check_table(grid, table)
        index = parse_dates(
            dates, body.place, body.names[table.date], how.dayfirst, how.date_format, how.tz or grid.zone
        )
        frame = {"unique_id": np.array(names.texts, dtype=object)[names.codes]}
        frame |= {
            body.names[j]: _column(body, j, how)
            for j in _chosen(body, [j for j in free if j not in keys], how)
        }
        if (
            how.tz is not None
            and isinstance(index, pd.DatetimeIndex)
            and index.tz is None
            and not index.is_normalized
        ):
            index = localize(index, how.tz, names.codes, np.ones((len(index), 1)), body.place)
        return pd.DataFrame(frame, index.rename("date")).sort_index(kind="stable")
    except NoTable:
        return None
    except ValueError as error:
        if isinstance(error, MemoryError):
            raise
        raise ValueError(f"{path.name}: {error}") from error.__cause__


def _chosen(body: Body, free: list[int], how: Reading) -> list[int]:
    names = [body.names[j] for j in free]
    if how.columns is None:
        chosen = [j for j in free if body.names[j].lower() != "y"]
    elif unknown := [name for name in how.columns if tidy(name) not in names]:
        raise ValueError(
            f"exog_columns names {listing(unknown)}, but the other columns are {listing(names)}."
        )
    else:
        chosen = [j for j in free if body.names[j] in map(tidy, how.columns)]
    if repeated := {body.names[j] for j in chosen if names.count(body.names[j]) > 1}:
        raise ValueError(f"the header has the name {listing(repeated)} twice: rename one.")
    return chosen


def _column(body: Body, column: int, how: Reading) -> Any:
    """True and false are a flag. Otherwise it is numbers, unless half of its values are words."""
    labels = body.labels(column)
    texts = [
        None if (is_missing(text) and text.lower() != "none") or text in how.na_values else text
        for text in labels.texts
    ]
    seen = [text for text in texts if text is not None]
    if seen and {text.lower() for text in seen} <= {"true", "false"}:
        return np.array([np.nan if text is None else text.lower() == "true" for text in texts], float)[
            labels.codes
        ]
    if 2 * sum(map(is_number, seen)) > len(seen) or not seen:
        return how.numbers(body, [column])[:, 0]
    return pd.Categorical(np.array(texts, dtype=object)[labels.codes])
