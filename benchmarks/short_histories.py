"""Score the default model on monthly panels cut to 30 to 42 months, against exponential smoothing.

    python benchmarks/short_histories.py DATA_FOLDER

Each panel gives seven windows, each with another length and last month, and up to 24 evenly spaced series.
The next 12 months get the scaled quantile loss of `leaderboard.py`. The rival is statsforecast's AutoETS,
fitted to each series. A ratio below 1 is a win.

The folder holds NAME.csv.gz for each panel, in the subfolder `leaderboard` or `corpus`.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import ssfactor as ssf

PANELS = {
    "leaderboard": "fred_md hospital livestock offences retail scripts unemployment visitors",
    "corpus": "aus_births firearm_checks sfo_passengers spain_fuel tourism_competition us_residential_gas",
}
LENGTHS = range(30, 43, 2)
MONTHS_APART = 11  # of the windows' ends, which so fall in different months and years
YEAR = 12
SERIES = 24
DECILES = np.linspace(0.1, 0.9, 9)


def windows(y: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, np.ndarray]]:
    apart = min(MONTHS_APART, (len(y) - LENGTHS[-1] - YEAR) // (len(LENGTHS) - 1))
    for number, length in enumerate(LENGTHS):
        window = y.iloc[: len(y) - number * apart].tail(length + YEAR).dropna(axis=1)
        window = window.loc[:, window[:length].diff(YEAR).abs().mean() > 0]
        window = window.iloc[:, np.unique(np.linspace(0, window.shape[1] - 1, SERIES).astype(int))]
        yield window[:length], window[length:].to_numpy()


def our_deciles(past: pd.DataFrame) -> np.ndarray:
    """deciles x steps x series."""
    forecast = ssf.FactorModel(past).fit().get_forecast(YEAR)
    return np.array([forecast.quantile(q) for q in DECILES])


def smoothing_deciles(past: pd.DataFrame) -> np.ndarray:
    from statsforecast.models import AutoETS

    names = ["lo-80", "lo-60", "lo-40", "lo-20", "mean", "hi-20", "hi-40", "hi-60", "hi-80"]
    forecasts = [AutoETS(YEAR).forecast(y, YEAR, level=[20, 40, 60, 80]) for y in past.to_numpy().T]
    return np.transpose([[forecast[name] for name in names] for forecast in forecasts], (1, 2, 0))


def scaled_loss(deciles: np.ndarray, past: pd.DataFrame, future: np.ndarray) -> float:
    errors = future - deciles
    losses = 2 * errors * (DECILES[:, None, None] - (errors < 0))
    return (losses / past.diff(YEAR).abs().mean().to_numpy()).mean()


def score_panel(y: pd.DataFrame) -> list[float]:
    """The geometric mean of the windows' ratios, the worst of them, and the coverage of 80% intervals."""
    ratios = []
    hits = []
    for past, future in windows(y):
        ours = our_deciles(past)
        ratios.append(scaled_loss(ours, past, future) / scaled_loss(smoothing_deciles(past), past, future))
        hits.append(((ours[0] <= future) & (future <= ours[-1])).mean())
    return [np.exp(np.log(ratios).mean()), max(ratios), np.mean(hits)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="the folder of data files")
    folder = parser.parse_args().folder
    files = {name: folder / part / f"{name}.csv.gz" for part in PANELS for name in PANELS[part].split()}
    if missing := [file for file in files.values() if not file.is_file()]:
        parser.error(f"{missing[0]} is missing.")
    warnings.simplefilter("ignore")
    print("| Panel | Loss to AutoETS | Worst window | Coverage of 80% |\n| --- | ---: | ---: | ---: |")
    row = "| {} | {:.3f} | {:.2f} | {:.2f} |"
    scores = []
    for name, file in files.items():
        scores.append(score_panel(pd.read_csv(file, index_col=0, parse_dates=True).astype(float)))
        print(row.format(name, *scores[-1]), flush=True)
    ratios, worst, coverage = np.transpose(scores)
    print(row.format("All", np.exp(np.log(ratios).mean()), worst.max(), coverage.mean()))


if __name__ == "__main__":
    main()
