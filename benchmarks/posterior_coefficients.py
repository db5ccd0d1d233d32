"""How often 90% intervals of the bootstrap and the posterior hold the true coefficients.

    python benchmarks/posterior_coefficients.py --datasets 10

Each of ten series has two coefficients of about 1.5 standard errors of least squares, two of 3, and zeros.
They share a shock, so their intervals hit and miss together, and a cell's error is several points.
"""

import argparse
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import ssfactor as ssf

SERIES = 10


class Design(NamedTuple):
    rows: int
    regressors: int
    persistence: float = 0.0  # of the regressors and of the shared shock
    correlation: float = 0.0  # of each regressor with the next
    wanders: bool = False


DESIGNS = {
    "white": Design(300, 8),
    "persistent": Design(200, 6, persistence=0.8, correlation=0.5),
    "wandering": Design(150, 6, wanders=True),
    "lasso, 30 regressors": Design(200, 30, persistence=0.5, correlation=0.5),
    "lasso, 150 regressors": Design(120, 150, correlation=0.5),
}


def simulate(design: Design, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The series, the regressors and the coefficients."""

    def autoregression(x: np.ndarray, phi: float, axis: int) -> np.ndarray:
        return lfilter([np.sqrt(1 - phi**2)], [1, -phi], x, axis=axis)

    z = autoregression(rng.standard_normal((design.rows, design.regressors)), design.correlation, 1)
    z = autoregression(z, design.persistence, 0)
    shared = autoregression(rng.standard_normal((design.rows, 1)), design.persistence, 0)
    errors = shared + 0.5 * rng.standard_normal((design.rows, SERIES))
    long_run = (1 + design.persistence**2) / (1 - design.persistence**2) + 0.25
    error = np.sqrt(long_run / design.rows / (2 if design.wanders else 1))
    coef = np.zeros((SERIES, design.regressors))
    coef[:, :4] = np.array([1.5, -1.5, 3, 3]) * error
    return z @ coef.T + (errors.cumsum(axis=0) if design.wanders else errors), z, coef


def intervals(results: ssf.FactorResults, method: str, rng: np.random.Generator) -> dict[str, tuple]:
    if method == "bootstrap":
        drawn = results.bootstrap(20, rng=rng)
        margin = 1.645 * drawn.standard_errors()
        around = {"estimate and standard error": (results.coef - margin, results.coef + margin)}
    else:
        drawn = results.sample_posterior(60, tune=15, chains=1, rng=rng, method=method, forecast_draws=2)
        around = {}
    band = drawn.interval("coef", 0.1)
    return {method: (band.lower, band.upper)} | around


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--datasets", type=int, default=10)
    parser.add_argument("--designs", nargs="+", default=list(DESIGNS), choices=list(DESIGNS))
    parser.add_argument("--methods", nargs="+", default=["bootstrap", "approximate", "joint"])
    options = parser.parse_args()
    warnings.simplefilter("ignore", ssf.SamplingWarning)  # the chains are long enough for an average
    rows = []
    for name in options.designs:
        design = DESIGNS[name]
        methods = [m for m in options.methods if m != "joint" or 2 * design.regressors < design.rows]
        for seed in range(options.datasets):
            rng = np.random.default_rng(seed)
            y, z, coef = simulate(design, rng)
            # The paper's model has no trend. Elsewhere it takes turns with the default.
            model = ssf.FactorModel.gao_tsay if seed % 2 and not design.wanders else ssf.FactorModel
            results = model(y, z).fit()
            for method in methods:
                for label, (lower, upper) in intervals(results, method, rng).items():
                    hits = 100 * ((lower < coef) & (coef < upper)).mean(axis=0)
                    width = np.mean(upper - lower) / (2 * 1.645 * coef[0, 2] / 3)
                    rows.append((name, label, hits[:2].mean(), hits[2:4].mean(), hits[4:].mean(), width))
    columns = ["design", "interval", "t = 1.5", "t = 3", "zero", "width over least squares'"]
    table = pd.DataFrame(rows, columns=columns)
    print(table.groupby(columns[:2], sort=False).mean().round(2).to_string(), end="\n\n")
    print(table.drop(columns="design").groupby("interval", sort=False).mean().round(2).to_string())


if __name__ == "__main__":
    main()
