"""How often the 90% intervals of `get_inference` and `get_effects` hold the true B.

    python benchmarks/inference_coverage.py [--repetitions 100] [DESIGN ...]

Each panel has 12 series, a factor and noise. Two of a series' coefficients are large, two are small
(1.5 and 3 standard errors, were all white noise), and the others zero.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import ssfactor as ssf

DESIGNS = {
    "white": {},
    "heteroskedastic": {"uneven": True},
    "persistent": {"rho": 0.9, "phi": 0.9},
    "persistent, 100 rows": {"rho": 0.8, "phi": 0.8, "rows": 100},
    "persistent, heteroskedastic": {"rho": 0.7, "phi": 0.7, "uneven": True},
    "weak factor": {"rho": 0.9, "phi": 0.9, "loading": 0.4},
    "gaps": {"rho": 0.8, "phi": 0.8, "gaps": 0.15},
    "own lags": {"rho": 0.7, "phi": 0.7, "lag": 0.5},
    "trends": {"rho": 0.8, "phi": 0.5, "walk": 0.5},
    "seasons": {"rho": 0.8, "phi": 0.5, "season": 2.0},
    "40 regressors": {"rho": 0.7, "phi": 0.7, "columns": 40},
    "300 regressors": {"rho": 0.5, "phi": 0.7, "columns": 300, "rows": 200},
}
SERIES = 12


def autoregression(rng, rate, rows, columns):
    shocks = rng.standard_normal((rows + 100, columns)) * np.sqrt(1 - rate**2)
    return lfilter([1], [1, -rate], shocks, axis=0)[100:]


def panel(seed, rows=300, columns=6, rho=0, phi=0, loading=1, uneven=False, gaps=0, lag=0, walk=0, season=0):
    """`rho` is the regressors' autocorrelation and `phi` the factor's. Neighbouring regressors correlate."""
    rng = np.random.default_rng(seed)
    z = lfilter([np.sqrt(0.75)], [1, -0.5], autoregression(rng, rho, rows, columns))
    errors = loading * autoregression(rng, phi, rows, 1) * rng.normal(1, 0.3, SERIES)
    errors += rng.standard_normal((rows, SERIES))
    if uneven:
        errors *= np.sqrt((z[:, ::2] ** 2).mean(axis=1, keepdims=True))
    coef = np.zeros((SERIES, columns))
    coef[:, [0, 3]] = rng.normal(1, 0.3, (SERIES, 2))
    coef[:, [1, 4]] = np.array([1.5, 3]) * np.sqrt((1 + loading**2) / rows)
    y = lfilter([1], [1, -lag], z @ coef.T + errors, axis=0)
    y += walk * rng.normal(0.2, 1, y.shape).cumsum(axis=0)
    y += season * rng.standard_normal((12, SERIES))[np.arange(rows) % 12]
    y[rng.random(y.shape) < gaps] = np.nan
    dates = pd.period_range("1990-01", periods=rows, freq="M")
    return pd.DataFrame(y, dates), pd.DataFrame(z, dates).add_prefix("z"), coef


def coverage(model, design, repetitions):
    """In percent: large, small and zero coefficients in `get_inference`, and small ones in `get_effects`.

    Last, how often a 10% Wald test rejects that a regressor matters to no series, which is true.
    """
    hits = []
    effect_hits = []
    rejections = []
    for seed in range(repetitions):
        y, z, coef = panel(seed, **design)
        results = model(y, z).fit()
        inference = results.get_inference()
        rejections += [inference.wald_test(name).pvalue < 0.1 for name in ("z2", "z5")]
        lower, upper = np.hsplit(inference.conf_int(0.1).to_numpy(), 2)
        hits.append((lower < coef) & (coef < upper))
        for j in (1, 4):
            bounds = results.get_effects(f"z{j}", at=z[f"z{j}"].mean() + 1).conf_int(0.1)
            lower, upper = np.split(bounds.to_numpy()[0], 2)
            effect_hits.append((lower < coef[:, j]) & (coef[:, j] < upper))
    shares = np.mean(hits, axis=(0, 1))
    zero = np.delete(shares, [0, 1, 3, 4])
    return [round(100 * np.mean(x)) for x in (shares[[0, 3]], shares[[1, 4]], zero, effect_hits, rejections)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--repetitions", type=int, default=100)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ssf.DataWarning)
    print("| Design | Default: large, small, zero | `gao_tsay` | `get_effects`: small | Wald rejects |")
    print("| --- | --- | --- | --- | --- |")
    for name in arguments.designs:
        design = DESIGNS[name]
        # The paper's model gets the terms that the design has.
        terms = {"own_lags": int("lag" in design), "trend": "level" if "walk" in design else None}
        terms["seasonal"] = 12 if "season" in design else None
        models = (ssf.FactorModel, lambda y, z, terms=terms: ssf.FactorModel.gao_tsay(y, z, **terms))
        default, paper = (coverage(model, design, arguments.repetitions) for model in models)
        cells = (default[:3], paper[:3], *zip(default[3:], paper[3:]))
        print("|", " | ".join([name, *(", ".join(map(str, cell)) for cell in cells)]), "|", flush=True)


if __name__ == "__main__":
    main()
