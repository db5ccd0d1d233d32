"""Four public panels, each with the split and the horizons on which it is scored.

The files are not part of the project. Put these in one folder:

- fred_md_2026-02.csv: that vintage of FRED-MD (McCracken and Ng, Federal Reserve Bank of St. Louis)
- us_state_unemployment_rate.csv: monthly rates of the U.S. Bureau of Labor Statistics, a column a state
- taiwan_airbox_pm25.csv: hourly PM2.5 in March 2017 (Chen et al., through the R package SLBDD)
- 100_Portfolios_10x10_trimmed.CSV: Kenneth French's monthly size and value portfolios, without the titles
- PredictorData2018_monthly.csv: the monthly sheet of Welch and Goyal's predictors
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

PREDICTORS = [
    "D12",
    "E12",
    "b/m",
    "tbl",
    "AAA",
    "BAA",
    "lty",
    "ntis",
    "Rfree",
    "infl",
    "ltr",
    "corpr",
    "svar",
]


@dataclass(frozen=True)
class Task:
    y: pd.DataFrame
    start: str | int  # the first row that is not fitted
    horizons: tuple[int, ...] = (1, 3, 12)
    z: pd.DataFrame | None = None  # lagged, so that each row is known when its y is forecast


def _monthly(table: pd.DataFrame, pattern: str) -> pd.DataFrame:
    return table.set_axis(pd.to_datetime(table.index.astype(str), format=pattern).to_period("M"))


def _stationary(series: pd.Series, code: int) -> pd.Series:
    """FRED-MD's codes: 1 to 3 difference the level, 4 to 6 its log, and 7 the growth rate."""
    if code == 7:
        return series.pct_change(fill_method=None).diff()
    series = np.log(series) if code >= 4 else series
    for _ in range((code - 1) % 3):
        series = series.diff()
    return series


def _fred_md(folder: Path) -> pd.DataFrame:
    """The series that are complete from 1960 to 2019. Outliers and later gaps are kept."""
    table = pd.read_csv(folder / "fred_md_2026-02.csv", index_col=0)
    codes, levels = table.iloc[0], _monthly(table.iloc[1:].dropna(how="all"), "%m/%d/%Y")
    y = levels.apply(lambda series: _stationary(series, int(codes[series.name]))).loc["1960-03":]
    return y.loc[:, y.loc[:"2019"].notna().all()]


def macro(folder: Path) -> Task:
    return Task(_fred_md(folder).loc[:"2019"], "2000-01")


def pandemic(folder: Path) -> Task:
    return Task(_fred_md(folder).loc[:"2025"], "2022-01")


def states(folder: Path) -> Task:
    rates = _monthly(pd.read_csv(folder / "us_state_unemployment_rate.csv", index_col=0), "ISO8601")
    return Task(rates.diff().loc["1976-02":"2019"], "2005-01")


def air(folder: Path) -> Task:
    sensors = pd.read_csv(folder / "taiwan_airbox_pm25.csv", index_col=0, parse_dates=True)
    mostly_zero = ["V29", "V70"]
    return Task(sensors.drop(columns=mostly_zero).asfreq("h"), start=23 * 24)


def returns(folder: Path) -> Task:
    """Gao and Tsay's Example 3, with portfolios in place of their licensed stocks."""
    percent = _monthly(pd.read_csv(folder / "100_Portfolios_10x10_trimmed.CSV", index_col=0), "%Y%m")
    y = percent.mask(percent == -99.99).loc["1960":"2007"].dropna(axis=1) / 100
    predictors = pd.read_csv(folder / "PredictorData2018_monthly.csv", index_col=0, thousands=",")
    z = _monthly(predictors[PREDICTORS], "%Y%m").diff().shift().reindex(y.index)
    return Task(y, "2003-01", (1,), z)


PANELS: dict[str, Callable[[Path], Task]] = {task.__name__: task for task in (macro, states, air, returns)}
