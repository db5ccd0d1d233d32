"""Score the default model's totals against exponential smoothing reconciled by MinT.

    python benchmarks/totals.py DATA_FOLDER

Each panel's columns are named "GROUP / ITEM". We fit the items alone, and `aggregate` gives the groups and
the total. The rival fits statsforecast's AutoETS to all three levels, and hierarchicalforecast reconciles
them by MinT with a shrunk covariance. Both see the last 12 years before each of four windows of a year.
The loss is that of the deciles, in the units of the data. A ratio below 1 is a win.

The folder holds NAME.csv.gz for each panel, in the subfolder `leaderboard`.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import ssfactor as ssf

PANELS = {"tourism": ("QS", 4), "retail": ("MS", 12), "livestock": ("MS", 12)}  # and the rows in a year
YEARS = 12
WINDOWS = 4
DECILES = np.linspace(0.1, 0.9, 9)
LEVELS = {"Total": [], "Groups": ["group"], "Items": ["group", "item"]}


def read(file: Path, rows: int) -> pd.DataFrame:
    """A long table of the series that have all of the last `rows`, and vary in each year."""
    y = pd.read_csv(file, index_col=0, parse_dates=True).tail(rows).dropna(axis=1).astype(float)
    y = y.loc[:, (y.groupby(y.index.year).max() > 0).all()]
    y.columns = pd.MultiIndex.from_tuples([name.split(" / ") for name in y], names=["group", "item"])
    return y.rename_axis("ds").unstack().rename("y").reset_index()


def named(table: pd.DataFrame) -> pd.DataFrame:
    """With the columns in the order of their names, which are joined as hierarchicalforecast joins them."""
    names = ["/".join(np.atleast_1d(name)) for name in table.columns]
    return table.set_axis(names, axis=1).sort_index(axis=1)


def our_deciles(past: pd.DataFrame, steps: int) -> dict[str, np.ndarray]:
    """For each level: deciles x steps x series."""
    forecast = ssf.FactorModel(past, series_column=["group", "item"]).fit().get_forecast(steps)
    sums = {"Total": forecast.aggregate(by=[]), "Groups": forecast.aggregate(by="group"), "Items": forecast}
    return {level: np.array([named(found.quantile(q)) for q in DECILES]) for level, found in sums.items()}


def mint_deciles(past: pd.DataFrame, freq: str, steps: int) -> dict[str, np.ndarray]:
    from hierarchicalforecast.core import HierarchicalReconciliation
    from hierarchicalforecast.methods import MinTrace
    from hierarchicalforecast.utils import aggregate
    from statsforecast import StatsForecast
    from statsforecast.models import AutoETS

    nodes, sums, tags = aggregate(past.assign(all="all"), [["all", *ids] for ids in LEVELS.values()])
    smoothing = StatsForecast([AutoETS(steps)], freq)
    widths = [20, 40, 60, 80]
    base = smoothing.forecast(steps, nodes, level=widths, fitted=True)
    reconciled = HierarchicalReconciliation([MinTrace("mint_shrink")]).reconcile(
        Y_hat_df=base, Y_df=smoothing.forecast_fitted_values(), S_df=sums, tags=tags, level=widths
    )
    ends = ["-lo-80", "-lo-60", "-lo-40", "-lo-20", "", "-hi-20", "-hi-40", "-hi-60", "-hi-80"]
    wide = reconciled.pivot(index="ds", columns="unique_id")
    tables = [wide[f"AutoETS/MinTrace_method-mint_shrink{end}"] for end in ends]
    return {level: np.array([x[sorted(ids)] for x in tables]) for level, ids in zip(LEVELS, tags.values())}


def loss_and_coverage(deciles: np.ndarray, actual: np.ndarray) -> tuple[float, float]:
    errors = actual - deciles
    losses = errors * (DECILES[:, None, None] - (errors < 0))
    return losses.sum(), ((deciles[0] <= actual) & (actual <= deciles[-1])).mean()


def score_panel(table: pd.DataFrame, freq: str, steps: int) -> list[str]:
    """For each level: the ratio of the losses, and both coverages."""
    dates = np.sort(table["ds"].unique())
    scores = []
    for end in range(YEARS * steps, len(dates), steps):
        past = table[table["ds"].isin(dates[end - YEARS * steps : end])]
        future = table[table["ds"].isin(dates[end : end + steps])].assign(all="all")
        both = our_deciles(past, steps), mint_deciles(past, freq, steps)
        for level, ids in LEVELS.items():
            actual = named(future.pivot_table("y", "ds", ["all", *ids], "sum")).to_numpy()
            scores.append([loss_and_coverage(deciles[level], actual) for deciles in both])
    means = np.reshape(scores, (WINDOWS, len(LEVELS), 4)).mean(axis=0)
    return [f"{ours / mint:.2f} ({held:.2f}, {theirs:.2f})" for ours, held, mint, theirs in means]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="the folder of data files")
    folder = parser.parse_args().folder
    files = {name: folder / "leaderboard" / f"{name}.csv.gz" for name in PANELS}
    if missing := [file for file in files.values() if not file.is_file()]:
        parser.error(f"{missing[0]} is missing.")
    warnings.simplefilter("ignore")
    print("Our loss to MinT's, and the coverage of our 80% intervals and of its\n")
    print("| Panel | Total | Groups | Items |\n| --- | --- | --- | --- |")
    for name, (freq, steps) in PANELS.items():
        scores = score_panel(read(files[name], (YEARS + WINDOWS) * steps), freq, steps)
        print(f"| {name} | {' | '.join(scores)} |", flush=True)


if __name__ == "__main__":
    main()
