"""Score the default model beside Chronos-2 on real panels from minutes to years, and print Markdown.

    python benchmarks/corpus.py DATA_FOLDER
    python benchmarks/corpus.py DATA_FOLDER uk_grid aus_births --shocks

It needs the extra `benchmarks`, and downloads amazon/chronos-2 from Hugging Face. Chronos-2 gets all series
of a panel together, and their last 2,048 rows. The windows and the loss are those of fev-bench in
leaderboard.py. With --shocks the windows start just after a panel's two most surprising rows.

The folder, or its subfolder `corpus`, holds NAME.csv.gz for each panel: dates, then a column for each series.
Its tasks.json has for each NAME the `kind` of frequency, the `horizon`, the number of `windows`, the `season`
that scales the loss, the rows at which the `shocks`' windows start, and the data's `credit` and `source`.
"""

import argparse
import json
import sys
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from leaderboard import DECILES, Task, Window, forecast_alone, markdown, read_task, score_window

CONTEXT = 2048


def chronos_forecaster() -> Callable:
    from chronos import Chronos2Pipeline

    pipeline = Chronos2Pipeline.from_pretrained("amazon/chronos-2", device_map="cpu")

    def forecast(past: pd.DataFrame, dates: pd.Index) -> Any:
        context = past.to_numpy(np.float32)[-CONTEXT:].T
        levels = DECILES.round(1).tolist()
        (deciles,), _ = pipeline.predict_quantiles([context], len(dates), levels)
        tables = {q: pd.DataFrame(x, columns=past.columns) for q, x in zip(DECILES, deciles.numpy().T)}
        return SimpleNamespace(quantile=tables.get)

    return forecast


def score_panel(y: pd.DataFrame, task: Task, cuts: list[int], forecaster: Callable) -> Window:
    """The mean over the windows that start at these rows."""
    one = task._replace(windows=1)
    windows = [score_window("", y.iloc[: cut + task.horizon], 0, one, forecaster) for cut in cuts]
    return Window(*np.mean(windows, axis=0))


def score_corpus(folder: Path, tasks: dict[str, Any], peer: Callable, *, shocks: bool) -> pd.DataFrame:
    rows = {}
    for name, about in tasks.items():
        task = Task(name, about["horizon"], about["windows"], about["season"], np.nan)
        y = read_task(folder, task)
        last = [len(y) - task.horizon * (k + 1) for k in range(task.windows)]
        cuts = about["shocks"] if shocks else last
        ours = score_panel(y, task, cuts, forecast_alone)
        theirs = score_panel(y, task, cuts, peer)
        rows[name] = (about["kind"], ours.scaled / theirs.scaled, ours.coverage, theirs.coverage)
        print(f"{name}: {ours.scaled:.4g}, against {theirs.scaled:.4g}", file=sys.stderr, flush=True)
    return pd.DataFrame.from_dict(rows, "index", columns=["kind", "ratio", "ours", "theirs"])


def report(scores: pd.DataFrame) -> str:
    header = ["Rows", "Panels", "Loss to Chronos-2", "Won", "Worst", "80% coverage", "Chronos-2's"]
    rows = [
        [
            kind,
            len(part),
            f"{np.exp(np.log(part.ratio).mean()):.3f}",
            (part.ratio < 1).sum(),
            f"{part.ratio.max():.2f} ({part.ratio.idxmax()})",
            f"{part.ours.mean():.2f}",
            f"{part.theirs.mean():.2f}",
        ]
        for kind, part in (*scores.groupby("kind", sort=False), ("all", scores))
    ]
    return markdown(header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="the folder of data files")
    parser.add_argument("panels", nargs="*", metavar="PANEL", help="default: all")
    parser.add_argument("--shocks", action="store_true", help="forecast from just after surprising rows")
    args = parser.parse_intermixed_args()
    folder = args.folder / "corpus" if (args.folder / "corpus").is_dir() else args.folder
    if not (folder / "tasks.json").is_file():
        parser.error(f"{folder / 'tasks.json'} is missing. --help lists the files that are needed.")
    tasks = json.loads((folder / "tasks.json").read_text(encoding="utf-8"))
    if unknown := set(args.panels) - set(tasks):
        parser.error(f"{min(unknown)} is not a panel: use any of {', '.join(tasks)}.")
    tasks = {name: tasks[name] for name in args.panels or tasks}
    print(report(score_corpus(folder, tasks, chronos_forecaster(), shocks=args.shocks)))


if __name__ == "__main__":
    main()
