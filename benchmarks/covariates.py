"""Score the default model on fev-bench's tasks with covariates, and print Markdown.

    python benchmarks/covariates.py DATA_FOLDER [TASK ...] [--jobs 2]

The windows and the loss are leaderboard.py's, and the rivals' scores are those published in
github.com/autogluon/fev. Before each window the model is fitted afresh to a long frame; its one option names
the covariates whose future is unknown. Each task is also run without its covariates. A ratio below 1 is a
win.

The folder, or its subfolder `covariates`, holds NAME.csv.gz for each task: unique_id, ds, y and the
covariates.

    epf_*              Lago, Marcjasz, De Schutter and Weron (2021)
    proenfo_gfc14      Hong et al., GEFCom2014
    rohlik_orders_*    Rohlik Group
    rossmann_*         Dirk Rossmann GmbH
    walmart            Walmart
    uci_air_quality_*  De Vito, in the UCI repository
"""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from leaderboard import Task, forecast_alone, score_window

import ssfactor as ssf

TASKS = {
    "epf_be": Task("epf_be", 24, 20, 24, 1.05606, 0.503296),
    "epf_de": Task("epf_de", 24, 20, 24, 1.16657, 0.491117),
    "epf_np": Task("epf_np", 24, 20, 24, 1.2812, 0.658114),
    "gfc14": Task("proenfo_gfc14", 168, 20, 24, 0.905981, 0.430144),
    "rohlik_1D": Task("rohlik_orders_1d", 61, 5, 7, 1.21137, 0.959211, cutoff="2023-05-01"),
    "rohlik_1W": Task("rohlik_orders_1w", 8, 5, 1, 1.3963, 1.29966, cutoff="2023-05-01"),
    "rossmann_1D": Task("rossmann_1d", 48, 10, 7, 0.561928, 0.283468),
    "rossmann_1W": Task("rossmann_1w", 13, 8, 1, 0.501387, 0.307693),
    "walmart": Task("walmart", 39, 1, 1, 1.02054, 0.647802),
    "air_quality_1H": Task("uci_air_quality_1h", 168, 20, 24, 1.19238, 0.798304, by_variable=True),
    "air_quality_1D": Task("uci_air_quality_1d", 28, 11, 7, 1.12255, 1.04612, by_variable=True),
}
UNKNOWN_AHEAD = (
    *("Customers", "shutdown", "mini_shutdown", "blackout", "mov_change", "frankfurt_shutdown"),
    *("precipitation", "snow", "user_activity_1", "user_activity_2"),
)


def read_task(folder: Path, task: Task) -> pd.DataFrame:
    path = (folder / "covariates" if (folder / "covariates").is_dir() else folder) / f"{task.file}.csv.gz"
    return pd.read_csv(path, parse_dates=["ds"], dtype={"unique_id": str}, low_memory=False)


def wide(table: pd.DataFrame) -> pd.DataFrame:
    y = table.pivot(index="ds", columns="unique_id", values="y")
    return pd.DataFrame(y.to_numpy(dtype=float), y.index, y.columns)


def forecast_with(table: pd.DataFrame, past: pd.DataFrame, dates: pd.Index) -> Any:
    table, unknown = (
        table[table.unique_id.isin(past.columns)],
        list(table.columns.intersection(UNKNOWN_AHEAD)),
    )
    results = ssf.FactorModel(table[table.ds < dates[0]], past_exog=unknown).fit()
    return results.get_forecast(len(dates), table[table.ds.isin(dates)].drop(columns=["y", *unknown]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="the folder of data files")
    parser.add_argument("tasks", nargs="*", metavar="TASK", help=f"any of {', '.join(TASKS)}; default: all")
    parser.add_argument("--jobs", type=int, default=1, help="how many windows to fit at once")
    args = parser.parse_intermixed_args()
    if unknown := set(args.tasks) - set(TASKS):
        parser.error(f"{min(unknown)} is not a task: use any of {', '.join(TASKS)}.")
    print("| Task | To Chronos-2 | Without covariates | To the best statistical | Coverage of 80% |")
    print("| --- | ---: | ---: | ---: | ---: |")
    rows = []
    for name in args.tasks or TASKS:
        task = TASKS[name]
        y, scores = wide(table := read_task(args.folder, task)), []
        for forecaster in (partial(forecast_with, table), forecast_alone):
            calls = (delayed(score_window)(name, y, i, task, forecaster) for i in range(task.windows))
            scores.append(np.mean([(w.scaled, w.coverage) for w in Parallel(args.jobs)(calls)], axis=0))
        (loss, coverage), (alone, _) = scores
        rows.append([loss / task.chronos, alone / task.chronos, loss / task.statistical, coverage])
        print(f"| {name} | " + " | ".join(f"{x:.3f}" for x in rows[-1]) + " |", flush=True)
    means = [*np.exp(np.log(rows).mean(axis=0))[:3], np.median(rows, axis=0)[3]]
    print("| Geometric mean; median coverage | " + " | ".join(f"{x:.3f}" for x in means) + " |")


if __name__ == "__main__":
    main()
