"""From Gao and Tsay's pipeline to the statsmodels model, online filtering, the posterior and a comparison.

    python examples/paper_path.py

The posterior needs the extra `bayes`.
"""

import argparse

import pandas as pd

import ssfactor as ssf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--plot", default="paper_forecast.png", help="where to save the fan chart")
    options = parser.parse_args()

    panel = ssf.simulate_example(1, k_series=20, nobs=324, k_exog=3, k_factors=2, k_spikes=1, rng=0)
    months = pd.period_range("1998-01", periods=324, freq="M")
    y = pd.DataFrame(panel.y, months).add_prefix("y")
    z = pd.DataFrame(panel.z, months).add_prefix("z")

    # The paper's estimates, and its forecast through the statsmodels model.
    est = ssf.fit_pipeline(y[:300], z[:300])
    print(est.summary(), est.statespace.summary().tables[1], sep="\n")
    est.get_forecast(12, exog=z[300:312]).plot("y0").figure.savefig(options.plot)

    # A new row at a time, with the same estimates.
    online = est
    for t in range(300, 312):
        online = online.extend(y.iloc[t], z.iloc[t])
    print(online.get_forecast(3, exog=z[312:315]).summary_frame("y0"))

    # The same estimates in the full model, for tests and the posterior.
    results = ssf.FactorModel.gao_tsay(y[:300], z[:300], standardize=False).fit("two-step")
    print(results.get_inference().summary("y0"))
    posterior = results.sample_posterior(options.draws, cores=1, rng=0)
    print(posterior.get_forecast(3, exog=z[300:303]).summary_frame("y0"))

    print(ssf.compare(y, z, peers=["regression", "AR"], extra={"paper": ssf.fit_pipeline}, start=300))


if __name__ == "__main__":
    main()
