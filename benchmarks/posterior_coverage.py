"""How often 90% intervals cover on Gao and Tsay's Example 1: plug-in, posterior and bootstrap.

    python benchmarks/posterior_coverage.py --datasets 50

Each data set has its own parameters, and is fitted with every choice left automatic. An interval's coverage
is the probability that it holds the future value under the true model, given the true last factors. That
has the same expectation as counting hits, and less noise. The last column counts hits all the same.
The table is written to posterior_coverage.md.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import ndtr
from tqdm import tqdm

import ssfactor as ssf
from ssfactor.exceptions import SamplingWarning
from ssfactor.paper.designs import SimulatedPanel

STEPS = 12
SHOWN = (1, 4, 12)
HEADING = """# Coverage of 90% intervals

Written by `posterior_coverage.py`; do not edit. [The manual](../docs/uncertainty.md#coverage) gives the
conclusions. A cell is the probability under the true model that the interval holds the value, in percent,
with its standard error. "hits" counts the simulated values over all steps."""


def truth(panel: SimulatedPanel, T: int, known: bool) -> tuple[np.ndarray, np.ndarray]:
    """The true mean and standard deviation of the rows after `T`, with the regressors `known` or not."""
    h = np.arange(1, STEPS + 1)[:, None]

    def ahead(last: np.ndarray, phi: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.array([last * phi**h @ weights.T, (1 - phi ** (2 * h)) / (1 - phi**2) @ weights.T**2])

    mean, variance = ahead(panel.factors[T - 1], panel.phi, panel.loadings)
    effect, doubt = (
        (panel.z[T:] @ panel.coef.T, 0) if known else ahead(panel.z[T - 1], panel.exog_phi, panel.coef)
    )
    return mean + effect, np.sqrt(variance + doubt + panel.noise_cov.diagonal())


def one_dataset(T: int, number: int, options: argparse.Namespace) -> list[dict[str, object]]:
    rng = np.random.default_rng([options.seed, T, number])
    panel = ssf.simulate_example(1, k_series=options.series, nobs=T + STEPS, rng=rng)
    results = ssf.FactorModel(panel.y[:T], panel.z[:T]).fit()
    with warnings.catch_warnings():
        # Chains this short are enough for a variance, but not for the diagnostics.
        warnings.simplefilter("ignore", SamplingWarning)
        posterior = results.sample_posterior(options.draws, tune=options.tune, chains=1, rng=rng)
    methods = {"plug-in": results, "posterior": posterior}
    if options.repetitions:
        methods["bootstrap"] = results.bootstrap(options.repetitions, rng=rng)
    rows = []
    for known in (True, False):
        mean, sd = truth(panel, T, known)
        for name, method in methods.items():
            forecast = method.get_forecast(STEPS, panel.z[T:] if known else None)
            lower, upper = np.hsplit(forecast.conf_int(0.1), 2)
            covered = 100 * (ndtr((upper - mean) / sd) - ndtr((lower - mean) / sd)).mean(axis=1)
            rows.append(
                {"T": T, "regressors": "given" if known else "forecast", "method": name}
                | {f"step {h}": covered[h - 1] for h in SHOWN}
                | {f"steps 1 to {STEPS}": covered.mean()}
                | {"hits": 100 * ((lower < panel.y[T:]) & (panel.y[T:] < upper)).mean()}
                | {"factors": results.k_factors}
            )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, nargs="+", default=[60, 100])
    counts = {"datasets": 50, "series": 50, "draws": 100, "tune": 40, "repetitions": 25, "jobs": 1, "seed": 0}
    for name, default in counts.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--report", type=Path, default=Path(__file__).with_suffix(".md"))
    options = parser.parse_args()
    jobs = [delayed(one_dataset)(T, i, options) for T in options.rows for i in range(options.datasets)]
    done = tqdm(Parallel(options.jobs, return_as="generator")(jobs), total=len(jobs), disable=None)
    table = pd.DataFrame([row for rows in done for row in rows])
    factors = table.pop("factors")

    sizes = (
        f"There are {options.datasets} data sets of {options.series} series for each T. The posterior has "
        f"one chain of {options.draws} draws, and the bootstrap {options.repetitions} repetitions."
    )
    lines = [HEADING, "", sizes, "", "| " + " | ".join(table.columns) + " |", "|---" * table.shape[1] + "|"]
    for keys, group in table.groupby(["T", "regressors", "method"], sort=False):
        values = group.iloc[:, len(keys) :]
        cells = [f"{mean:.1f} ({error:.1f})" for mean, error in zip(values.mean(), values.sem())]
        lines.append("| " + " | ".join([*map(str, keys), *cells]) + " |")
    lines.append("")
    for T, few in (factors < 3).groupby(table["T"]).mean().items():
        lines.append(f"At T = {T}, the fit found fewer than the 3 true factors in {few:.0%} of them.")
    options.report.write_text("\n".join(lines) + "\n", "utf-8")
    print(f"Wrote {options.report}")


if __name__ == "__main__":
    main()
