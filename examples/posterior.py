"""Forecast a short panel with intervals that allow for the error in the estimates.

    python examples/posterior.py

This needs the extra `bayes`. It prints the diagnostics, an impulse response and the coverage of a year that
was held out, and saves a trace plot.
"""

import argparse

import arviz as az
import matplotlib.pyplot as plt
import pandas as pd

import ssfactor as ssf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=400)
    parser.add_argument("--cores", type=int, default=None)
    parser.add_argument("--plot", default="trace.png", help="where to save the trace plot")
    options = parser.parse_args()

    panel = ssf.simulate_example(1, k_series=50, nobs=112, rng=0)
    months = pd.period_range("2015-01", periods=112, freq="M")
    y = pd.DataFrame(panel.y, months).add_prefix("y")
    z = pd.DataFrame(panel.z, months).add_prefix("z")
    results = ssf.FactorModel(y[:100], z[:100]).fit()
    posterior = results.sample_posterior(options.draws, tune=50, cores=options.cores, rng=0)
    print(az.summary(posterior.idata, var_names=["factor_coef"]), end="\n\n")
    band = posterior.impulse_responses(3, "factor1", alpha=0.1)
    responses = pd.DataFrame({name: table["y0"] for name, table in band._asdict().items()})
    print("The response of y0 to the first factor", responses.round(2), sep="\n", end="\n\n")

    methods = {"plug-in": results, "bootstrap": results.bootstrap(50, rng=0), "posterior": posterior}
    for name, method in methods.items():
        forecast = method.get_forecast(12, exog=z[100:])
        lower = forecast.quantile(0.05)
        upper = forecast.quantile(0.95)
        covered = ((lower < y[100:]) & (y[100:] < upper)).mean(axis=None)
        width = (upper - lower).mean(axis=None)
        print(f"{name:>9}: 90% intervals are {width:.2f} wide and cover {covered:.1%}")
    split = posterior.get_forecast(12, exog=z[100:]).variance_split()
    print("\nForecast variance, averaged over the series", split.groupby("date").mean().round(2), sep="\n")

    az.plot_trace(posterior.idata, var_names=["persistence", "shock_sd"])
    plt.gcf().set_layout_engine("tight")
    plt.savefig(options.plot, bbox_inches="tight")
    print(f"\nThe trace plot is in {options.plot}.")


if __name__ == "__main__":
    main()
