"""A table with --target: its series are named by their ids, which the output gives back in their own columns.

The ids are joined by a bar, and so are their columns' names, which a saved model keeps as the series' title.
"""

from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd

from ssfactor._utils.checks import listing
from ssfactor.cli.options import PART, SPELLING, given
from ssfactor.data.absent_rows import training_rows
from ssfactor.data.columns import Columns
from ssfactor.data.long_frames import LongRows
from ssfactor.readers.panel import read_by_series, read_panel

_BAR = "|"


def read_sales(path: Path, options: dict[str, Any]) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The wide frame of the target, and any regressors with their future."""
    if options["columns"]:
        raise ValueError("--columns cannot go with --target. Choose regressors with --exog-columns.")
    how = given(options, SPELLING + PART) | {"columns": options["exog_columns"] or None}
    absent = str(how.pop("absent", "missing"))
    stat = path.stat()
    if options["exog"] is not None:
        how["columns"] = ()
    past, future = _read(path, (stat.st_mtime_ns, stat.st_size), **how)
    rows = _joined(pd.concat([past, future]) if len(future) else past)
    known = rows[: len(past)]
    levels = training_rows(
        LongRows.of(known[["y", "unique_id"]], known.index, ["unique_id"], Columns()), absent
    )
    levels.columns.name = _BAR.join(past.index.names[:-1])
    z = rows.drop(columns="y").sort_index(kind="stable")
    if absent == "zero" and len(lacking := levels.index.difference(z.index)):
        z = pd.concat([z, z[:1].iloc[[0] * len(lacking)].set_axis(lacking)[["unique_id"]]]).sort_index(
            kind="stable"
        )
    return levels, z if z.shape[1] > 1 else None


@lru_cache(maxsize=1)
def _read(path: Path, _version: tuple[int, int], **how: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A command asks for the target and for the regressors in turn."""
    return read_panel(path, **how)


def _joined(table: pd.DataFrame) -> pd.DataFrame:
    ids = table.index.droplevel(-1).to_frame(index=False).astype(str)
    if ids.shape[1] > 1 and (
        barred := [name for name in ids if ids[name].str.contains(_BAR, regex=False).any()]
    ):
        raise ValueError(
            f"The ids under {listing(barred)} have a {_BAR!r}, which joins them here. Replace it."
        )
    names = ids.iloc[:, 0].str.cat(ids.iloc[:, 1:], sep=_BAR) if ids.shape[1] > 1 else ids.iloc[:, 0]
    return table.set_axis(table.index.get_level_values(-1).rename("date")).assign(unique_id=names.to_numpy())


def is_sales_model(series: pd.Index) -> bool:
    return isinstance(series.name, str)


def read_plan(path: Path, series: pd.Index, options: dict[str, Any]) -> pd.DataFrame | None:
    """An --exog file with the ids of these `series`, or None if it has none of them."""
    how = given(options, SPELLING) | {"series_column": series.name.split(_BAR)}
    spaced = series.astype(str).str.replace(_BAR, " ") if _BAR in series.name else series
    z = read_by_series(path, spaced, options["exog_columns"] or None, [], **how)
    return None if z is None else z.assign(unique_id=z["unique_id"].replace(dict(zip(spaced, series))))


def with_id_columns(table: pd.DataFrame, series: pd.Index) -> pd.DataFrame:
    """In place of the column "series"."""
    names = series.name.split(_BAR)
    ids = (
        table["series"].str.split(_BAR, n=len(names) - 1, expand=True, regex=False)
        if names[1:]
        else table[["series"]]
    )
    ids = ids.set_axis(
        [f"{name} id" if name in table.columns.drop("series") else name for name in names], axis=1
    )
    return pd.concat([table[["date"]], ids, table.drop(columns=["date", "series"])], axis=1)
