"""FRED's codes for units: changes and rates of growth, on the period before or on the year before."""

import numpy as np
import pandas as pd

from ssfactor._utils.checks import warn
from ssfactor.data.calendar import YEAR, positions

SYNONYMS = {"lin": "none", "chg": "diff"}
# What a model takes in their place. It forecasts levels, so a rate's units make no difference to it.
MODELLED = {"ch1": "diff", **dict.fromkeys(["pch", "pc1", "pca", "cch", "cca"], "logdiff")}
_BY_YEAR = ("ch1", "pc1", "pca", "cca")


def in_units(code: str, x: np.ndarray, dates: pd.Index) -> np.ndarray:
    """One series, with a row for each of its periods, by the formulas of the St. Louis Fed."""
    yearly = 1
    if code in _BY_YEAR:
        if not isinstance(dates, pd.PeriodIndex | pd.DatetimeIndex) or len(dates) < 2:
            raise ValueError(
                f"transform={code!r} needs dates, to tell the periods in a year. Index the rows by them."
            )
        yearly = max(round(YEAR / np.diff(positions(dates)).mean()), 1)
    before = pd.Series(x).shift(yearly if code.endswith("1") else 1).to_numpy()
    if code == "ch1":
        return x - before
    if code.startswith("cc"):
        return 100 * np.log(x / before) * (yearly if code == "cca" else 1)
    return 100 * ((x / before) ** (yearly if code == "pca" else 1) - 1)


def as_modelled(names: list[str]) -> tuple[str, ...]:
    if yearly := sorted({name for name in names if name.endswith("1")}):
        warn(
            f"transform has {' and '.join(map(repr, yearly))}. The model forecasts levels from each period's "
            "change, and finds any season itself. To model the changes on a year before, pass "
            "transform_panel(endog, transform) as endog."
        )
    return tuple(MODELLED.get(name, name) for name in names)
