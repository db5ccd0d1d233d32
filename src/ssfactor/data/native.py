"""polars, Arrow and other tables that Narwhals knows, as pandas frames."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd


def from_native(data: Any) -> pd.DataFrame | None:
    """The table's columns under a plain index, or None if `data` is no such table."""
    if data is None or isinstance(data, np.ndarray | list | tuple):
        return None
    import narwhals.stable.v2 as nw

    table = nw.from_native(data, pass_through=True)
    if isinstance(table, nw.LazyFrame):
        table = table.collect()
    if not isinstance(table, nw.DataFrame):
        return None
    # Column by column, as polars' own conversion needs pyarrow.
    columns = {}
    for column in table.iter_columns():
        dtype = column.dtype
        values: Any = (column.cast(nw.String) if dtype == nw.Categorical else column).to_numpy()
        if isinstance(dtype, nw.Enum):
            values = pd.Categorical(values, categories=dtype.categories)
        elif values.dtype.kind == "M":
            values = _timestamps(values, getattr(dtype, "time_zone", None))
        columns[column.name] = values
    return pd.DataFrame(columns)


def _timestamps(values: np.ndarray, zone: str | None) -> pd.DatetimeIndex:
    """In the unit that pandas gives its own dates, if that holds them."""
    dates = pd.DatetimeIndex(values)
    with suppress(ValueError):
        converted = dates.as_unit(pd.date_range("2000-01-01", periods=1).unit)
        if converted.as_unit(dates.unit).equals(dates):
            dates = converted
    return dates if zone is None else dates.tz_localize("UTC").tz_convert(zone)
