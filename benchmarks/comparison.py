"""Score the default model against an AR and DynamicFactorMQ on real panels, and print Markdown.

    python benchmarks/comparison.py DATA_FOLDER
    python benchmarks/comparison.py DATA_FOLDER --panels macro states
    python benchmarks/comparison.py DATA_FOLDER --pandemic

real_panels.py lists the files that the folder must hold. Each forecaster is fitted once, and then forecasts
from every later row. The peers get the seasonal terms that our fit keeps, and no other regressors. They are
slow, so their scores and fit times are kept as CSV in the --cache folder, and used again while the data, the
peer's options and those terms are the same. Our model is fitted on every run. On `air`, DynamicFactorMQ
needs about 8 GB of memory.
"""

import argparse
import hashlib
import os
import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from real_panels import PANELS, Task, pandemic

import ssfactor as ssf

OURS = "ssfactor"
WIDE = 200  # with more series, DynamicFactorMQ is affordable only without AR(1) errors


def mq(factors: int, order: int, ar1: bool) -> tuple[str, Any]:
    options = {"factor_multiplicities": factors, "factor_orders": order, "idiosyncratic_ar1": ar1}
    return f"MQ({factors}, {order}{', AR1' if ar1 else ''})", ("DynamicFactorMQ", options | {"maxiter": 200})


def peers_for(task: Task) -> dict[str, Any]:
    narrow = [mq(3, 1, False), mq(8, 2, False), mq(3, 2, True), mq(8, 2, True)]
    return dict([("AR", "AR"), *([mq(4, 2, False)] if task.y.shape[1] > WIDE else narrow)])


def seasonal_terms(task: Task) -> list[str]:
    """Those that `compare` will give the peers."""
    rows = task.start if isinstance(task.start, int) else task.y.index.get_loc(task.start)
    return list(ssf.FactorModel(task.y.iloc[:rows]).fit().seasonal_coef.columns)


def by_series(comparison: Any) -> pd.DataFrame:
    seconds = comparison.forecasters.set_index("forecaster").fit_seconds
    return comparison.scores("series").join(seconds, on="forecaster")


def peer_scores(name: str, task: Task, cache: Path, recompute: bool) -> tuple[list[pd.DataFrame], list[str]]:
    """Each peer's scores by series, and the reasons for any that has none. Failures are not kept."""
    data = pd.util.hash_pandas_object(task.y).to_numpy().tobytes()
    terms, tables, failures = seasonal_terms(task), [], []
    for label, peer in peers_for(task).items():
        key = hashlib.sha256(data + repr((task.start, task.horizons, peer, terms)).encode()).hexdigest()
        path = cache / f"{name}_{''.join(filter(str.isalnum, label))}_{key[:12]}.csv"
        if recompute or not path.exists():
            print(f"Computing {label} on {name}, with {len(terms)} seasonal terms", file=sys.stderr)
            plan: dict[str, Any] = {"start": task.start, "horizons": task.horizons, "max_minutes": None}
            comparison = ssf.compare(task.y, peers=[], extra={label: peer}, **plan)
            if reasons := failed(comparison, name):
                failures += reasons
                continue
            cache.mkdir(parents=True, exist_ok=True)
            table, partial = by_series(comparison), path.with_suffix(".partial")
            table[table.forecaster == label].to_csv(partial, index=False)
            partial.replace(path)
        tables.append(pd.read_csv(path))
    return tables, failures


def geometric_mean(values: pd.Series) -> float:
    return float(np.exp(np.log(values).mean()))


def pooled(scores: pd.DataFrame) -> pd.DataFrame:
    """Scores by horizon and forecaster. A ratio of geometric means has no units, and no series rules it."""
    scores = scores.assign(mse=scores.rmse**2)
    return scores.groupby(["horizon", "forecaster"], sort=False).agg(
        {"mse": geometric_mean, "interval_score": geometric_mean, "coverage": "mean"}
    )


def failed(comparison: Any, panel: str) -> list[str]:
    rows = comparison.forecasters.query("status != 'ok'").itertuples()
    return [f"- {row.forecaster} has no forecasts of {panel}. {row.note}" for row in rows]


def markdown(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    cells = [[f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in line] for line in lines]
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def accuracy_report(tasks: dict[str, Task], cache: Path, recompute: bool) -> str:
    cells, fits, failures = [], {}, []
    for name, task in tasks.items():
        theirs, reasons = peer_scores(name, task, cache, recompute)
        plan: dict[str, Any] = {"start": task.start, "horizons": task.horizons, "future_exog": "known"}
        table = pd.concat([by_series(ssf.compare(task.y, task.z, peers=[], **plan)), *theirs])
        failures += reasons
        fits[name] = table.groupby("forecaster", sort=False).fit_seconds.first()
        scores = pooled(table)
        for horizon in task.horizons:
            ours, peers = scores.loc[horizon].loc[OURS], scores.loc[horizon].drop(OURS)
            cell = [name, horizon]
            for score in ("mse", "interval_score"):
                cell += [ours[score] / peers[score].min(), peers[score].idxmin()]
            cells.append([*cell, ours.coverage])

    mse, interval = (geometric_mean(pd.Series([cell[i] for cell in cells])) for i in (2, 4))
    header = ["Panel", "Horizon", "MSE", "Best peer", "Interval score", "Best peer", "90% coverage"]
    times = pd.DataFrame(fits).map(lambda seconds: "" if np.isnan(seconds) else f"{seconds:.2f}")
    order = dict.fromkeys(label for seconds in fits.values() for label in seconds.index)
    parts = [
        "## Accuracy",
        "Ratios to the best peer, chosen with hindsight for each cell and score; below 1 is a win. "
        "MQ(factors, order) is DynamicFactorMQ, and AR1 marks AR(1) errors.",
        markdown(header, [*cells, ["Geometric mean", "", mse, "", interval, "", ""]]),
        "\n".join(failures),
        "## Seconds to fit",
        markdown(["Forecaster", *times], times.loc[list(order)].itertuples()),
    ]
    largest = mq(8, 2, True)[0]
    if largest in fits.get("macro", ()):
        ratio = fits["macro"][largest] / fits["macro"][OURS]
        parts.append(f"On macro, {largest} takes {ratio:.1f} times as long to fit as {OURS}.")
    return "\n\n".join(filter(None, parts))


def pandemic_report(task: Task) -> str:
    variants = {
        "`volatility=None`": {"volatility": None},
        '`exclude=slice("2020-03", "2020-12")`': {"exclude": slice("2020-03", "2020-12")},
    }
    comparison = ssf.compare(task.y, peers=["AR"], extra=variants, start=task.start, horizons=task.horizons)
    scores, rows = pooled(comparison.scores("series")), []
    for (horizon, name), row in scores.iterrows():
        relative = row / scores.loc[horizon, "AR"]
        label = "default" if name == OURS else name
        rows.append([horizon, label, relative.mse, relative.interval_score, row.coverage])
    parts = [
        "## After the pandemic",
        f"FRED-MD fitted up to 2021 and scored from {task.start} to {task.y.index[-1]}, as ratios to the AR.",
        markdown(["Horizon", "Forecaster", "MSE", "Interval score", "90% coverage"], rows),
        *failed(comparison, "this panel"),
    ]
    return "\n\n".join(parts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="the folder of data files")
    parser.add_argument("--panels", nargs="+", choices=list(PANELS), help="score these panels")
    parser.add_argument(
        "--pandemic", action="store_true", help="run that part; with neither flag, all is run"
    )
    parser.add_argument(
        "--series", type=int, help="keep only so many series (at least 10), for a quick trial"
    )
    parser.add_argument("--recompute", action="store_true", help="fit the peers again")
    cache = Path(__file__).parent / "output" / "comparison"
    parser.add_argument(
        "--cache", "--output", type=Path, default=cache, help="the folder of the peers' scores"
    )
    args = parser.parse_args()
    if args.series is not None and args.series < 10:
        parser.error(f"--series {args.series} is too few for 8 factors: use at least 10.")
    os.environ.setdefault("SSFACTOR_MAX_GB", "12")

    everything = not (args.panels or args.pandemic)
    loaders = {name: PANELS[name] for name in (PANELS if everything else args.panels or [])}
    if everything or args.pandemic:
        loaders["pandemic"] = pandemic
    try:
        tasks = {name: load(args.folder) for name, load in loaders.items()}
    except FileNotFoundError as error:
        parser.error(f"{error.filename} is missing. real_panels.py lists the files that are needed.")
    tasks = {name: replace(task, y=task.y.iloc[:, : args.series]) for name, task in tasks.items()}
    after = tasks.pop("pandemic", None)
    if tasks:
        print(accuracy_report(tasks, args.cache, args.recompute), end="\n\n", flush=True)
    if after is not None:
        print(pandemic_report(after))


if __name__ == "__main__":
    main()
