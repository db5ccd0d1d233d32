"""Score the default model against an AR and DynamicFactorMQ on real panels, and print Markdown.

    python benchmarks/comparison.py DATA_FOLDER
    python benchmarks/comparison.py DATA_FOLDER --panels macro states
    python benchmarks/comparison.py DATA_FOLDER --pandemic

real_panels.py lists the files that the folder must hold. Each forecaster is fitted once, and then forecasts
from every later row. The peers get no regressors. They are slow, so their forecasts and fit times are kept
in the output folder until --recompute; our model is fitted on every run. On `air`, DynamicFactorMQ needs
about 8 GB of memory.
"""

import argparse
import os
import pickle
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


def cached_backtest(task: Task, peer: Any, path: Path, recompute: bool) -> Any:
    """The peer's backtest, or the reason that it has none."""
    if recompute or not path.exists():
        print(f"Computing {path.stem}", file=sys.stderr)
        try:
            result: Any = ssf.backtest(task.y, None, peer, start=task.start, horizons=task.horizons)
        except MemoryError as error:  # not kept, since another run may allow more
            return str(error)
        except ValueError as error:
            result = f"{type(error).__name__}: {error}"
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(".partial")
        partial.write_bytes(pickle.dumps(result))
        partial.replace(path)
    return pickle.loads(path.read_bytes())


def geometric_mean(values: pd.Series) -> float:
    return float(np.exp(np.log(values).mean()))


def pooled(comparison: Any) -> pd.DataFrame:
    """Scores by horizon and forecaster. A ratio of geometric means has no units, and no series rules it."""
    scores = comparison.scores("series").assign(mse=lambda table: table.rmse**2)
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


def accuracy_report(tasks: dict[str, Task], output: Path, recompute: bool) -> str:
    cells, fits, failures = [], {}, []
    for name, task in tasks.items():
        finished = {}
        for label, peer in peers_for(task).items():
            stem = "_".join([name, str(task.y.shape[1]), "".join(filter(str.isalnum, label))])
            result = cached_backtest(task, peer, output / f"{stem}.pickle", recompute)
            if isinstance(result, str):
                failures.append(f"- {label} has no forecasts of {name}. {result}")
            else:
                finished[label] = result
        plan: dict[str, Any] = {"start": task.start, "horizons": task.horizons, "future_exog": "known"}
        comparison = ssf.compare(task.y, task.z, peers=[], extra=finished, **plan)
        failures += failed(comparison, name)
        fits[name] = comparison.forecasters.set_index("forecaster").fit_seconds
        scores = pooled(comparison)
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
    scores, rows = pooled(comparison), []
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
    parser.add_argument("--output", type=Path, default=Path(__file__).parent / "output" / "comparison")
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
        print(accuracy_report(tasks, args.output, args.recompute), end="\n\n", flush=True)
    if after is not None:
        print(pandemic_report(after))


if __name__ == "__main__":
    main()
