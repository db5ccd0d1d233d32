"""How far the approximate posterior lies from the joint one, on Gao and Tsay's Example 1.

    python benchmarks/posterior_approximation.py

For each table, and for the forecasts of twelve steps, it prints two medians over the entries: the ratio of
the approximation's standard deviation to the joint one's, and the distance between their medians in the
latter. With 200 draws, chance alone gives a distance of about 0.1.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import ssfactor as ssf

TABLES = ("coef", "loadings", "noise_variance", "factor_coef")
STEPS = 12


def summaries(posterior: object, exog: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The centre and the standard deviation of each table and of the forecasts."""
    forecast = posterior.get_forecast(STEPS, exog)
    tables = {name: (posterior.interval(name).median, posterior.standard_errors(name)) for name in TABLES}
    return tables | {"forecasts": (forecast.predicted_mean, forecast.se_mean)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--series", type=int, nargs="+", default=[10, 30])
    for name, default in {"rows": 150, "draws": 200, "seed": 0}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    warnings.simplefilter("ignore", ssf.SamplingWarning)  # the chains are long enough for a median
    T = options.rows
    table = {}
    for p in options.series:
        sizes = {"k_factors": 2, "k_spikes": 1}
        panel = ssf.simulate_example(1, k_series=p, nobs=T + STEPS, k_exog=3, rng=options.seed, **sizes)
        results = ssf.FactorModel.gao_tsay(panel.y[:T], panel.z[:T], factor_order=1, **sizes).fit()
        joint, approximate = (
            summaries(
                results.sample_posterior(options.draws, tune=25, chains=1, rng=options.seed, method=method),
                panel.z[T:],
            )
            for method in ("joint", "approximate")
        )
        for name, (centre, sd) in joint.items():
            table[name, p] = {
                "ratio": np.median(approximate[name][1] / sd),
                "distance": np.median(np.abs(approximate[name][0] - centre) / sd),
            }
    print(pd.DataFrame(table).T.unstack().round(2).to_string())


if __name__ == "__main__":
    main()
