"""Score the default model on panels in levels against the best rivals, and print and write Markdown.

    python benchmarks/leaderboard.py DATA_FOLDER
    python benchmarks/leaderboard.py DATA_FOLDER levels gift/car_parts --jobs 2

Each task cuts windows off the end of a panel. The model is fitted afresh before each window, with no option
and no transform, and its nine deciles are scored by their quantile loss. A ratio below 1 is a win.

fev/     fev-bench's tasks and its scaled quantile loss: each series' loss over the mean absolute seasonal
         difference of its past. The rivals' scores are those published in github.com/autogluon/fev. On
         walmart, rohlik and air_quality, Chronos-2 could use covariates that we do not get.
gift/    GIFT-Eval's tasks and its weighted quantile loss: the total loss over the total absolute outcome.
         The rivals' scores are those published in github.com/SalesforceAIResearch/gift-eval.
levels/  Official statistics. All series are fitted, and 40 evenly spaced ones get fev-bench's score. The
         rivals are statsforecast 2.1's AutoETS, AutoTheta, AutoARIMA on logs (MSTL for long seasons) and
         the mean of the three.

The "best statistical" rival of each task is picked with hindsight.

The folder, or its subfolder `leaderboard`, holds NAME.csv.gz for each task: dates, then a column for each
series. Where a task has several variables of several items, columns are named "item|variable". The few
series of walmart and restaurant that end early are shifted to end with the rest, as fev-bench scores them.

    ett_*                       Zhou et al., the Informer paper
    hospital, car_parts         Hyndman, Koehler, Ord and Snyder (2008); the R package expsmooth
    hierarchical_sales_*        Mancuso, Piccialli and Sudoso
    fred_md                     The St. Louis Fed's FRED-MD, vintage 2025-07
    rohlik_orders_*             Rohlik Group
    uci_air_quality_*           De Vito, in the UCI repository
    walmart, restaurant         Walmart; Recruit Holdings
    covid_deaths                Johns Hopkins CSSE
    retail, livestock           Australian Bureau of Statistics; the R package tsibbledata
    scripts, gdp                Medicare Australia; the World Bank; both in tsibbledata
    tourism                     Tourism Research Australia; the R package tsibble
    visitors, deaths, offences  Australian official statistics; Hyndman and Athanasopoulos's R package fpp3
    unemployment                U.S. Bureau of Labor Statistics, by state
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import ssfactor as ssf

DECILES = np.linspace(0.1, 0.9, 9)
SCORED_LEVELS = 40  # the rivals, which are slow, were run on so many series of each panel of levels
FRED_MD = (
    "AAA, AWHMAN, BAA, BUSINVx, CPIAUCSL, CPIMEDSL, CUMFNS, DMANEMP, EXUSUKx, FEDFUNDS, GS1, GS10, GS5, "
    "HOUST, INDPRO, INVEST, IPBUSEQ, IPCONGD, IPDCONGD, IPDMAT, IPFINAL, IPMANSICS, IPMAT, IPNCONGD, "
    "IPNMAT, M2REAL, MANEMP, NDMANEMP, NONBORRES, PAYEMS, PERMIT, PPICMM, S&P 500, SRVPRD, TB3MS, TB6MS, "
    "TOTRESNS, UEMP15T26, UEMP27OV, UEMP5TO14, UEMPLT5, UEMPMEAN, UMCSENTx, UNRATE, USCONS, USFIRE, "
    "USGOOD, USGOVT, USTPU, USTRADE, VIXCLSx"
)


class Task(NamedTuple):
    file: str
    horizon: int
    windows: int
    season: int  # the lag of the differences that scale the loss
    statistical: float  # the best statistical model's loss
    chronos: float = np.nan  # Chronos-2's
    by_variable: bool = False  # whether the loss is averaged for each variable first
    cutoff: str | None = (
        None  # the last date before the first window; by default the last window ends the data
    )
    columns: str | None = None  # those that the task keeps


TASKS = {
    "fev/ETT_1H": Task("ett_1h", 168, 20, 24, 1.0524, 0.88297, by_variable=True),
    "fev/ETT_1D": Task("ett_1d", 28, 20, 7, 1.2588, 1.1315, by_variable=True),
    "fev/ETT_1W": Task("ett_1w", 13, 5, 1, 2.3938, 2.3201, by_variable=True),
    "fev/hospital": Task("hospital", 12, 4, 12, 0.69748, 0.68605),
    "fev/hierarchical_sales_1D": Task("hierarchical_sales_1d", 28, 10, 7, 0.64452, 0.55674),
    "fev/hierarchical_sales_1W": Task("hierarchical_sales_1w", 13, 10, 1, 0.74606, 0.61613),
    "fev/fred_md": Task("fred_md", 12, 20, 1, 5.7429, 5.6802, by_variable=True, columns=FRED_MD),
    "fev/rohlik_1D": Task("rohlik_orders_1d", 61, 5, 7, 1.2114, 0.95921, cutoff="2023-05-01"),
    "fev/rohlik_1W": Task("rohlik_orders_1w", 8, 5, 1, 1.3963, 1.2997, cutoff="2023-05-01"),
    "fev/air_quality_1H": Task("uci_air_quality_1h", 168, 20, 24, 1.1924, 0.7983, by_variable=True),
    "fev/air_quality_1D": Task("uci_air_quality_1d", 28, 11, 7, 1.1225, 1.0461, by_variable=True),
    "fev/walmart": Task("walmart", 39, 1, 1, 1.0205, 0.6478),
    "fev/restaurant": Task("restaurant", 28, 8, 7, 0.70852, 0.68533),
    "gift/car_parts": Task("car_parts", 12, 1, 12, 1.29, 0.96605),
    "gift/covid_deaths": Task("covid_deaths", 30, 1, 1, 0.0298, 0.03478),
    "levels/retail": Task("retail", 12, 4, 12, 0.80674),
    "levels/scripts": Task("scripts", 12, 4, 12, 0.80746),
    "levels/livestock": Task("livestock", 12, 4, 12, 0.6269),
    "levels/tourism": Task("tourism", 4, 4, 4, 0.79272),
    "levels/visitors": Task("visitors", 12, 4, 12, 0.7788),
    "levels/deaths": Task("deaths", 13, 4, 52, 0.65559),
    "levels/offences": Task("offences", 12, 4, 12, 0.61821),
    "levels/gdp": Task("gdp", 4, 4, 1, 5.2508),
    "levels/unemployment": Task("unemployment", 12, 4, 12, 0.22704),
}


class Window(NamedTuple):
    """What one window adds to its task's score."""

    scaled: float  # fev-bench's loss
    loss: float  # GIFT-Eval's numerator
    size: float  # and its denominator
    coverage: float  # of the interval from the first decile to the last
    seconds: float


def read_task(folder: Path, task: Task) -> pd.DataFrame:
    y = pd.read_csv(folder / f"{task.file}.csv.gz", index_col=0, parse_dates=True)
    y = pd.DataFrame(
        y.to_numpy(dtype=float), y.index, y.columns
    )  # one block, or scoring goes column by column
    return y if task.columns is None else y[task.columns.split(", ")]


def forecast_alone(past: pd.DataFrame, dates: pd.Index) -> Any:
    return ssf.FactorModel(past).fit().get_forecast(len(dates))


def score_window(
    name: str, y: pd.DataFrame, number: int, task: Task | None = None, forecaster: Callable = forecast_alone
) -> Window:
    task = task or TASKS[name]
    first = len(y) - task.windows * task.horizon if task.cutoff is None else (y.index <= task.cutoff).sum()
    cut = first + number * task.horizon
    y = y.loc[:, y.iloc[:cut].count() > 0]
    past, future = y.iloc[:cut], y.iloc[cut : cut + task.horizon]

    began = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of gaps, constant series and the like, which these panels do have
        forecast = forecaster(past, future.index)
        deciles = [forecast.quantile(q).set_axis(future.index) for q in DECILES]
    seconds = time.process_time() - began

    if name.startswith("levels/"):
        future = future.iloc[:, np.unique(np.linspace(0, y.shape[1] - 1, SCORED_LEVELS).astype(int))]
    seen, errors = future.notna(), [future - decile[future.columns] for decile in deciles]
    if any((seen & ~np.isfinite(error)).any(axis=None) for error in errors):
        raise ValueError(f"{name}: a forecast from {past.index[-1]} is missing, and its outcome is known.")
    loss = 2 * sum(error * (q - (error < 0)) for q, error in zip(DECILES, errors)) / len(DECILES)
    # A series that never changed has no scale, and fev-bench leaves it out.
    scaled = loss / past[future.columns].diff(task.season).abs().mean().replace(0, np.nan)
    variables = future.columns.str.split("|").str[-1] if task.by_variable else np.zeros(future.shape[1])
    totals, counts = (part.groupby(variables).sum() for part in (scaled.sum(), scaled.count()))
    inside = (errors[0] >= 0) & (errors[-1] <= 0)
    return Window(
        (totals / counts).mean(skipna=False),
        loss.sum().sum(),
        future.abs().sum().sum(),
        inside.sum().sum() / seen.sum().sum(),
        seconds,
    )


def score_tasks(panels: dict[str, pd.DataFrame], jobs: int) -> pd.DataFrame:
    calls = (
        delayed(score_window)(name, y, i) for name, y in panels.items() for i in range(TASKS[name].windows)
    )
    done, rows = Parallel(jobs, return_as="generator")(calls), {}
    for name in panels:
        task = TASKS[name]
        mean = Window(*np.mean([next(done) for _ in range(task.windows)], axis=0))
        loss = mean.loss / mean.size if name.startswith("gift/") else mean.scaled
        ratios = loss / task.statistical, loss / task.chronos
        rows[name] = (loss, *ratios, mean.coverage, mean.seconds * task.windows)
        print(f"{name}: {ratios[0]:.3f} of the best statistical model's loss", file=sys.stderr, flush=True)
    next(done, None)  # lets joblib finish
    return pd.DataFrame(rows, ["loss", "statistical", "chronos", "coverage", "seconds"]).T


def report(scores: pd.DataFrame) -> str:
    header = ["Task", "Loss", "To the best statistical", "To Chronos-2", "Coverage of 80%", "CPU seconds"]
    rows = [
        [name, f"{s.loss:.4g}", *map(_figure, (s.statistical, s.chronos, s.coverage)), f"{s.seconds:.0f}"]
        for name, s in scores.iterrows()
    ]
    published, summary = scores.chronos.notna(), []
    for group, ratios, rival in (
        ("Benchmarks", scores.chronos[published], "Chronos-2"),
        ("Benchmarks", scores.statistical[published], "the best statistical model"),
        ("Levels", scores.statistical[~published], "the best statistical model"),
    ):
        if len(ratios):
            mean = np.exp(np.log(ratios).mean(skipna=False))
            summary.append([f"{group}, geometric mean, to {rival}", len(ratios), _figure(mean)])
    worst = scores.statistical.idxmax()
    summary += [
        [
            f"Worst task, to the best statistical model: {worst}",
            len(scores),
            _figure(scores.statistical[worst]),
        ],
        ["Coverage of 80% intervals, median task", len(scores), _figure(scores.coverage.median())],
    ]
    return f"{markdown(header, rows)}\n\n{markdown(['Summary', 'Tasks', 'Value'], summary)}\n"


def _figure(value: float) -> str:
    return "" if np.isnan(value) else f"{value:.3f}"


def markdown(header: list[str], rows: Sequence[Sequence[object]]) -> str:
    rule = ["---", *["---:"] * (len(header) - 1)]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (header, rule, *rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="the folder of data files")
    parser.add_argument(
        "tasks", nargs="*", metavar="TASK", help="a task, or fev, gift or levels; default: all"
    )
    parser.add_argument(
        "--jobs", type=int, default=1, help="how many windows to fit at once; -1 for all cores"
    )
    output = Path(__file__).parent / "output" / "leaderboard.md"
    parser.add_argument("--output", type=Path, default=output, help="the Markdown file to write")
    args = parser.parse_intermixed_args()
    if args.jobs == 0:
        parser.error("--jobs 0 is not valid: use a number of processes, or -1 for all cores.")
    if args.output.is_dir():
        parser.error(f"--output {args.output} is a folder: name a file.")
    keys = {name: {name, name.partition("/")[0]} for name in TASKS}
    if unknown := set(args.tasks).difference(*keys.values()):
        parser.error(f"{min(unknown)} is not a task: use fev, gift, levels, or any of {', '.join(TASKS)}.")
    names = [name for name in TASKS if not args.tasks or keys[name].intersection(args.tasks)]
    folder = args.folder / "leaderboard" if (args.folder / "leaderboard").is_dir() else args.folder
    try:
        panels = {name: read_task(folder, TASKS[name]) for name in names}
    except (FileNotFoundError, NotADirectoryError) as error:
        parser.error(f"{error.filename} is missing. --help lists the files that are needed.")

    text = report(score_tasks(panels, args.jobs))
    print(text, end="")
    args.output.parent.mkdir(parents=True, exist_ok=True)
    args.output.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
