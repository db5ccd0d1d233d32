"""Nowcast US GDP from the data as it stood at the time, before, in and after the pandemic.

    python benchmarks/realtime.py DATA_FOLDER [--levels]

For each quarter the default model is fitted to that quarter's vintage of FRED-MD, from 1985, which has two of
its months. Errors are against the first release of growth, in percent a year. With --levels the model gets
all series in levels, and no transform. The folder, or its `realtime` folder, holds:

- 2012Q1.csv.gz and so on: the vintages of FRED-MD (McCracken and Ng, St. Louis Fed)
- gdp_vintages.csv: 400 times the log change of real GDP, with a column for each vintage (Philadelphia Fed)
- outcomes.csv: the "first release", and a column for each rival's nowcasts
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import ssfactor as ssf

ERA_STARTS = {"calm": "2012Q1", "pandemic": "2020Q1", "after": "2020Q4"}


def by_quarter(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path, index_col=0)
    table.index = pd.PeriodIndex(table.index, freq="Q")
    return table


def nowcast(folder: Path, quarter: pd.Period, gdp: pd.Series, levels: bool) -> pd.Series:
    """The mean and the ends of the 90% interval, compounded as the release is."""
    months = ssf.read_panel(folder / f"{quarter}.csv.gz", transform=None if levels else "auto")["1985":]
    gdp = np.exp(gdp.dropna().cumsum() / 400) if levels else gdp.dropna()
    results = ssf.FactorModel(months, endog_quarterly=gdp.to_frame("gdp")).fit()
    found = results.nowcast(quarter, alpha=0.1).loc["gdp", ["mean", "lower", "upper"]].astype(float)
    return 100 * np.expm1(4 * np.log(found / gdp.iloc[-1]) if levels else found / 100)


def scores(folder: Path, levels: bool) -> pd.DataFrame:
    """By era: each forecaster's root mean squared error, and our intervals' coverage and width."""
    rivals, vintages = (by_quarter(folder / f"{name}.csv") for name in ("outcomes", "gdp_vintages"))
    truth = rivals.pop("first release")
    ours = pd.DataFrame([nowcast(folder, q, vintages[str(q)], levels) for q in truth.index], truth.index)
    starts = pd.Series(list(ERA_STARTS), pd.PeriodIndex(list(ERA_STARTS.values()), freq="Q"))
    era = starts.reindex(truth.index, method="ffill")
    squares = rivals.assign(ssfactor=ours["mean"]).sub(truth, axis=0) ** 2
    bands = pd.DataFrame(
        {"coverage": truth.between(ours.lower, ours.upper), "width": ours.upper - ours.lower}
    )
    return np.sqrt(squares.groupby(era, sort=False).mean()).join(bands.groupby(era).mean())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--levels", action="store_true")
    args = parser.parse_args()
    folder = args.folder
    warnings.simplefilter("ignore", ssf.DataWarning)
    print(scores(folder / "realtime" if (folder / "realtime").is_dir() else folder, args.levels).round(2))
