"""What dirty data costs the robust filter, and what the filter costs on clean data.

    python benchmarks/robustness.py FOLDER

FOLDER holds the files that real_panels.py lists. A model is fitted to each panel's training rows. Of the
cells of its test rows, 0.5% are spoilt: multiplied by ten, set to zero, or given the other sign. Forecasts
from every origin are scored on the clean values, in units of each series' training variance.

The clean panels are Gaussian. There the same estimates filter new rows with and without the robust filter.
"""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from real_panels import PANELS, Task

import ssfactor as ssf
from ssfactor.api.results import sample_of
from ssfactor.model.sample import FilteredSample

SHARE, FAULTS, DRAWS = 0.005, (10.0, 0.0, -1.0), 3
SIZES, TRAINING_ROWS, NEW_ROWS, PANELS_EACH = (1, 8, 50, 200), 240, 500, 3


def spoil(y: pd.DataFrame, first: int, rng: np.random.Generator) -> pd.DataFrame:
    factors = np.ones(y.shape)
    cells = factors[first:].reshape(-1)
    chosen = rng.choice(cells.size, round(SHARE * cells.size), replace=False)
    cells[chosen] = np.resize(FAULTS, len(chosen))
    return y * factors


def mse(results: ssf.FactorResults, task: Task, seen: pd.DataFrame) -> np.ndarray:
    """For each horizon, when the rows after those of `results` arrive as in `seen`."""
    first, clean = results.nobs, task.y.to_numpy()
    sd, squares = np.nanstd(clean[:first], axis=0), {h: [] for h in task.horizons}
    for t in range(first, len(clean)):
        steps = min(max(task.horizons), len(clean) - t)
        z = None if task.z is None else task.z.iloc[t : t + steps]
        errors = (results.forecast(steps, z).to_numpy() - clean[t : t + steps]) / sd
        for h in task.horizons:
            squares[h] += [errors[h - 1] ** 2] if h <= steps else []
        results = results.extend(seen.iloc[t : t + 1], None if z is None else z.iloc[:1])
    return np.array([np.nanmean(rows) for rows in squares.values()])


def without_accounts(results: ssf.FactorResults) -> ssf.FactorResults:
    """No option does this: volatility=None would change the estimates too."""
    sample = sample_of(results)
    return ssf.FactorResults(FilteredSample.begin(replace(sample.fit, accounts=None), sample.panel))


def dirty_panels(folder: Path) -> Iterator[dict[str, object]]:
    for name, load in PANELS.items():
        task = load(folder)
        first = task.start if isinstance(task.start, int) else task.y.index.get_loc(task.start)
        results = ssf.FactorModel(task.y.iloc[:first], None if task.z is None else task.z.iloc[:first]).fit()
        spoilt = [spoil(task.y, first, np.random.default_rng(seed)) for seed in range(DRAWS)]
        rises = [
            np.mean([mse(model, task, y) for y in spoilt], axis=0) / mse(model, task, task.y) - 1
            for model in (results, without_accounts(results))
        ]
        for h, robust, plain in zip(task.horizons, *rises):
            yield {"panel": name, "horizon": h, "MSE rise, %": 100 * robust, "without it": 100 * plain}


def gaussian_panel(p: int, rng: np.random.Generator, *, wandering: bool) -> np.ndarray:
    """Two AR(1) factors and white noise, on top of random walks if `wandering`."""
    rows = TRAINING_ROWS + NEW_ROWS
    factors = rng.normal(size=(rows, 2))
    for t in range(1, rows):
        factors[t] += [0.8, 0.5] * factors[t - 1]
    y = factors @ rng.normal(size=(2, p)) + rng.normal(size=(rows, p))
    return y + wandering * rng.normal(0, 0.5, (rows, p)).cumsum(axis=0)


def clean_panels() -> Iterator[dict[str, object]]:
    for p, wandering in product(SIZES, (False, True)):
        costs, warned = [], 0
        for seed in range(PANELS_EACH):
            y = gaussian_panel(p, np.random.default_rng([p, seed]), wandering=wandering)
            results, new = ssf.FactorModel(y[:TRAINING_ROWS]).fit(), y[TRAINING_ROWS:]
            robust, plain = (
                np.mean((model.extend(new).resid / y[:TRAINING_ROWS].std(axis=0)) ** 2)
                for model in (results, without_accounts(results))
            )
            costs.append(robust / plain - 1)
            with warnings.catch_warnings(record=True, action="always", category=ssf.OutlierWarning) as heard:
                for row in new:
                    results = results.extend(row[None])
            warned += len(heard)
        yield {
            "series": p,
            "wandering": wandering,
            "MSE cost, %": 100 * np.mean(costs),
            "warnings": warned,
            "updates": PANELS_EACH * NEW_ROWS,
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore", ssf.DataWarning)
    dirty = pd.DataFrame(dirty_panels(folder))
    print(dirty.round(2).to_string(index=False))
    rises = dirty["MSE rise, %"]
    print(f"MSE rises by {rises.mean():.1f}% on average, and by {rises.max():.1f}% at most (target: 5%)\n")
    clean = pd.DataFrame(clean_panels())
    print(clean.round(2).to_string(index=False))
    rate = 1000 * clean["warnings"].sum() / clean["updates"].sum()
    print(f"Weighing costs {clean['MSE cost, %'].max():.2f}% in MSE at most (target: under 1%)")
    print(f"It warns in {rate:.2f} of 1,000 updates (target: under 1)")


if __name__ == "__main__":
    main()
