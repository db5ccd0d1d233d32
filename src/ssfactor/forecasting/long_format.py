"""The long frames that utilsforecast scores and plots."""

from typing import Any

import pandas as pd

from ssfactor.data.calendar import period_starts


def long_frame(table: pd.DataFrame, columns: dict[str, Any]) -> pd.DataFrame:
    """With these `columns`, after the series and dates of `table`, by series. Periods become their starts."""
    keys = {
        "unique_id": table["series"].map(
            lambda name: "/".join(map(str, name)) if isinstance(name, tuple) else name
        )
    }
    for name, ours in (("ds", "date"), ("cutoff", "origin")):
        if ours in table:
            dates = pd.Index(table[ours])
            keys[name] = period_starts(dates) if isinstance(dates, pd.PeriodIndex) else dates
    order = table["series"].factorize()[0].argsort(kind="stable")
    return pd.DataFrame(keys | columns).iloc[order].reset_index(drop=True)


def bounds(name: str, level: Any, lower: Any, upper: Any) -> dict[str, Any]:
    return {f"{name}-lo-{level}": lower, f"{name}-hi-{level}": upper}
