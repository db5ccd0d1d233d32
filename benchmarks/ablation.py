"""Switch off one statistical rule at a time, and measure what it gains.

    python benchmarks/ablation.py DATA_FOLDER --jobs 2
    python benchmarks/ablation.py DATA_FOLDER "patterns move" --full

A gain is the rise in loss without the rule, in percent, as a geometric mean over each of five suites: the
leaderboard's benchmarks, its levels and the tasks with covariates (quantile loss), and the stationary panels
and the nowcasts (squared error and interval score). A rule that gains under 0.3% on every suite must mend a
fault, so the tests of the fit are then run without it, up to the first that fails.

The default is a screen: a few windows and origins, and only the tests that fail with all such rules off at
once. Its gains on the nowcasts have about a point of noise. A rule that passes it is tried again with --full,
on every window, origin and test, and should be deleted if it passes that too.

`rules.py` lists the rules. The folder holds the files of those suites' scripts and of real_panels.py.
Scores are kept in benchmarks/output, so a run that was stopped goes on; --fresh forgets them.
"""

import argparse
import contextlib
import io
import os
import shutil
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from unittest import mock

import covariates
import leaderboard
import nowcasts
import numpy as np
import pandas as pd
import real_panels
from joblib import Memory, Parallel, delayed
from rules import RULES

import ssfactor as ssf
import ssfactor.api.model  # the package loads lazily, and a switch must find every module
from ssfactor.terms.trend import smoothers

HERE = Path(__file__).parent
WORTH = 0.3  # percent
TESTS = ["terms", "model", "api/test_model.py", "api/test_effects.py", "data/test_bounds.py"]
WINDOWS = 3  # of a leaderboard task
ORIGIN_STRIDE = 5  # neighbouring origins repeat each other, and 5 keeps to no phase of a season
NOWCAST_STRIDE = 4  # months, which take the three of a quarter in turn
LARGE = 150_000  # cells, from which a leaderboard task gets half of the windows


@contextlib.contextmanager
def without(*rules: str | None) -> Iterator[None]:
    modules = [module for name, module in sys.modules.items() if name.startswith("ssfactor.")]
    with contextlib.ExitStack() as stack:
        for name, value in (pair for rule in rules for pair in RULES.get(rule, {}).items()):
            holders = [module for module in modules if name in vars(module)]
            if not holders:
                raise LookupError(f"A rule names {name}, which the package does not have.")
            for module in holders:
                stack.enter_context(mock.patch.object(module, name, value))
        smoothers._family.cache_clear()
        yield


def leaderboard_loss(name: str, y: pd.DataFrame, full: bool) -> list[float]:
    windows = leaderboard.TASKS[name].windows
    count = windows if full else min(windows, WINDOWS if y.size < LARGE else -(-WINDOWS // 2))
    numbers = np.linspace(windows - 1, 0, count).round().astype(int)
    mean = leaderboard.Window(*np.mean([leaderboard.score_window(name, y, i) for i in numbers], axis=0))
    return [mean.loss / mean.size if name.startswith("gift/") else mean.scaled]


def covariate_loss(name: str, table: pd.DataFrame, full: bool) -> list[float]:
    task = covariates.TASKS[name]
    y = covariates.wide(table)
    forecaster = partial(covariates.forecast_with, table)
    numbers = np.unique(
        np.linspace(task.windows - 1, 0, task.windows if full else WINDOWS).round().astype(int)
    )
    return [np.mean([leaderboard.score_window(name, y, i, task, forecaster).scaled for i in numbers])]


def stationary_losses(task: real_panels.Task, full: bool) -> list[float]:
    """The squared error and the interval score at each horizon, as geometric means over the series."""
    y, longest = task.y, max(task.horizons)
    first = task.start if isinstance(task.start, int) else y.index.get_loc(task.start)
    results, losses = ssf.FactorModel(y[:first], None if task.z is None else task.z[:first]).fit(), []
    stride = 1 if full else min(ORIGIN_STRIDE, longest)
    for t in range(first, len(y) - longest + 1, stride):
        forecast, actual = results.get_forecast(longest, task.z), y[t : t + longest].to_numpy()
        low, high = (forecast.quantile(q).to_numpy() for q in (0.05, 0.95))
        miss = np.abs(actual - actual.clip(low, high))
        losses.append([(actual - forecast.predicted_mean.to_numpy()) ** 2, high - low + 20 * miss])
        results = results.extend(y[t : t + stride], task.z)
    by_series = np.nanmean(losses, axis=0)[:, np.array(task.horizons) - 1]
    return list(np.exp(np.log(by_series).mean(axis=2)).ravel())


def nowcast_losses(panel: nowcasts.Nowcasts, full: bool) -> list[float]:
    return list(nowcasts.scores(panel, 1 if full else NOWCAST_STRIDE)[["mse", "interval"]].to_numpy().ravel())


@cache
def tasks(folder: Path, full: bool) -> dict[tuple[str, str], Callable[[], list[float]]]:
    """By suite and name."""
    found, files = {}, folder / "leaderboard" if (folder / "leaderboard").is_dir() else folder
    for name, task in leaderboard.TASKS.items():
        suite = "levels" if name.startswith("levels/") else "benchmarks"
        found[suite, name] = partial(leaderboard_loss, name, leaderboard.read_task(files, task), full)
    for name, task in covariates.TASKS.items():
        found["covariates", name] = partial(covariate_loss, name, covariates.read_task(folder, task), full)
    for name, load in real_panels.PANELS.items():
        found["stationary", name] = partial(stationary_losses, load(folder), full)
    for load in (nowcasts.us, nowcasts.euro):
        found["nowcasts", load.__name__] = partial(nowcast_losses, load(folder), full)
    return found


def log_loss(folder: Path, full: bool, key: tuple[str, str], rule: str | None) -> float:
    with without(rule), warnings.catch_warnings(action="ignore"):
        try:
            return float(np.log(tasks(folder, full)[key]()).mean())
        except (ValueError, np.linalg.LinAlgError):
            if rule is None:
                raise
            return np.inf


def baseline(folder: Path, full: bool, key: tuple[str, str]) -> tuple[float, set[str]]:
    """The loss with every rule, and the names that the code used: no other rule can change this task."""
    called = set()
    tasks(folder, full)
    sys.settrace(lambda frame, *_: called.add(frame.f_code))
    try:
        loss = log_loss(folder, full, key, None)
    finally:
        sys.settrace(None)
    return loss, {name for code in called if "ssfactor" in code.co_filename for name in code.co_names}


def failures(rules: tuple[str, ...], tests: tuple[str, ...], *options: str) -> tuple[str, ...]:
    """The tests that fail without these rules. Tests keep what they fit, so this needs a fresh process."""
    import pytest

    failed = []

    class Listener:
        def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
            if report.failed:
                failed.append(report.nodeid)

    os.chdir(HERE.parent)
    with without(*rules), contextlib.redirect_stdout(io.StringIO()):
        status = pytest.main(["--tb=no", *options, *tests], [Listener()])
    if status and not failed:
        raise RuntimeError(f"The tests did not run: pytest gave {status!r}.")
    return tuple(failed)


def first_failures(rules: list[str], jobs: int, full: bool, kept: Callable) -> dict[str, str]:
    suspects = tuple(f"tests/{name}" for name in TESTS)
    with ProcessPoolExecutor(jobs, max_tasks_per_child=1) as pool:
        if not full:
            parts = [pool.submit(kept(failures), tuple(rules), (name,)) for name in suspects]
            suspects = tuple(test for part in parts for test in part.result())
        each = {rule: pool.submit(kept(failures), (rule,), suspects, "-x") for rule in rules if suspects}
        found = {rule: each[rule].result() if suspects else () for rule in rules}
    return {rule: tests[0].rpartition("::")[2] if tests else "none" for rule, tests in found.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("rules", nargs="*", metavar="RULE", help="default: all")
    parser.add_argument("--full", action="store_true", help="every window, origin and test")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--no-tests", action="store_true")
    parser.add_argument("--fresh", action="store_true")
    args = parser.parse_intermixed_args()
    if unknown := set(args.rules) - set(RULES):
        parser.error(f"{min(unknown)!r} is not a rule: see rules.py.")
    store = HERE / "output" / "ablation"
    if args.fresh:
        shutil.rmtree(store, ignore_errors=True)
    os.environ["SSFACTOR_COMPILE"] = "always"
    rules, keys = args.rules or list(RULES), list(tasks(args.folder, args.full))
    run, kept = Parallel(args.jobs, batch_size=1), Memory(store, verbose=0).cache

    base = dict(zip(keys, run(delayed(kept(baseline))(args.folder, args.full, key) for key in keys)))
    gains = pd.DataFrame(0.0, rules, pd.MultiIndex.from_tuples(keys))
    for rule in rules:
        reached = [key for key in keys if base[key][1] & set(RULES[rule])]
        losses = run(delayed(kept(log_loss))(args.folder, args.full, key, rule) for key in reached)
        for key, loss in zip(reached, losses):
            gains.loc[rule, key] = 100 * (loss - base[key][0])
        row = gains.loc[rule]
        means = " ".join(f"{x:6.2f}" for x in row.groupby(level=0, sort=False).mean())
        print(f"{rule:40} {means}  at most {row.max():.1f} on {row.idxmax()[1]}", file=sys.stderr, flush=True)

    table = gains.T.groupby(level=0, sort=False).mean().T
    slight = [] if args.no_tests else list(table.index[table.max(axis=1) < WORTH])
    failed = first_failures(slight, args.jobs, args.full, kept) if slight else {}
    print(f"| Rule | {' | '.join(table)} | The task that gains most | First test to fail |")
    print("| --- |", "---: |" * table.shape[1], "--- | --- |")
    for rule, row in table.iterrows():
        most = gains.loc[rule]
        best = f"{most.max():.1f} {most.idxmax()[1]}" if most.max() >= 0.05 else ""
        print("|", " | ".join([rule, *(f"{x:z.2f}" for x in row), best, failed.get(rule, "")]), "|")


if __name__ == "__main__":
    import ablation  # workers must find the functions in a module, not in the script

    ablation.main()
