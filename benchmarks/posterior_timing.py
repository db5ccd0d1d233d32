"""Time `sample_posterior` on Gao and Tsay's Example 1, and print its diagnostics as Markdown.

    python benchmarks/posterior_timing.py

The seconds cover the whole call, but not the fit or the import of PyMC. R-hat and the bulk effective
sample size are the worst over every parameter: NUTS's variables and the conjugate draws.
"""

import argparse
import time

import arviz as az
import pymc as pm

import ssfactor as ssf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--series", type=int, nargs="+", default=[100, 1000])
    for name, default in {"rows": 500, "draws": 1000, "chains": 2, "cores": 2, "seed": 0}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    print(
        f"T = {options.rows}, r = 3, {options.chains} chains of {options.draws:,} draws on {options.cores} "
        f"core(s), PyMC {pm.__version__}.\n"
    )
    print(
        "| p | largest R-hat | least bulk ESS | divergences | NUTS steps a draw | seconds |\n"
        + "|---" * 6
        + "|"
    )
    for p in options.series:
        panel = ssf.simulate_example(1, k_series=p, nobs=options.rows, rng=options.seed)
        results = ssf.FactorModel(panel.y, panel.z, k_factors=3).fit()
        start = time.perf_counter()
        idata = results.sample_posterior(
            options.draws, chains=options.chains, cores=options.cores, rng=options.seed
        ).idata
        seconds = time.perf_counter() - start
        names = [name for name in idata["posterior"].data_vars if name != "factors"]
        stats = idata["sample_stats"]
        rhat, ess = az.rhat(idata, var_names=names), az.ess(idata, var_names=names)
        print(
            f"| {p:,} | {max(float(rhat[name].max()) for name in names):.4f} "
            f"| {min(float(ess[name].min()) for name in names):.0f} | {int(stats['diverging'].sum())} "
            f"| {float(stats['n_steps'].mean()):.1f} | {seconds:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
