"""polars, Arrow and other tables that Narwhals knows, as pandas frames."""

from typing import Any

import numpy as np
import pandas as pd

from ssfactor.data.dates import in_usual_unit


def from_native(data: Any) -> pd.DataFrame | None:
    """The table's columns under a plain index, or None if `data` is no such table."""
    if data is None or isinstance(data, pd.Series | np.ndarray | list | tuple):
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
            values = in_usual_unit(pd.DatetimeIndex(values))
            if zone := getattr(dtype, "time_zone", None):
                values = values.tz_localize("UTC").tz_convert(zone)
        columns[column.name] = values
    frame = pd.DataFrame(columns)
    frame.attrs["undated"] = True
    return frame
