"""Compare ssfactor with statsmodels' factor models and simple rules, on a simulated panel.

    python examples/compare_statsmodels.py [FIGURE.png]

The panel follows Gao and Tsay's Example 1, whose noise has directions as strong as its factors.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import ssfactor as ssf


def recent_mean(y: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """A forecaster of our own: the mean and spread of the last 24 rows, at every step."""
    return y[-24:].mean(axis=0), y[-24:].std(axis=0, ddof=1)


def main() -> None:
    panel = ssf.simulate_example(1, k_series=12, nobs=300, k_exog=2, k_factors=2, k_spikes=2, rng=0)
    comparison = ssf.compare(
        panel.y, panel.z, horizons=[1, 3], future_exog="known", extra={"recent mean": recent_mean}
    )
    print(comparison)
    print("\nDiebold-Mariano tests of the squared errors")
    print(comparison.tests("squared_error").round(3).to_string(index=False))

    if len(sys.argv) > 1:
        figure, (top, bottom) = plt.subplots(2, figsize=(8, 8), layout="constrained")
        comparison.plot(ax=top)
        comparison.plot_calibration(ax=bottom)
        figure.savefig(sys.argv[1])


if __name__ == "__main__":
    main()
