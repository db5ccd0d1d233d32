"""Run each series through a family of exponential smoothers: see `terms.trend.smoothers`."""

import numpy as np

from ssfactor.kernels.dispatch import each, kernel


# In single precision, a change of rounding would show in the forecasts.
@kernel(patience=0.8, cell_seconds=6e-5, reorder=False)
def forecast_losses(
    x: np.ndarray,
    weights: np.ndarray,
    lengths: np.ndarray,
    origins: np.ndarray,
    rates: np.ndarray,
    gains: np.ndarray,
    ahead: np.ndarray,
    steps: np.ndarray,
) -> np.ndarray:
    """p x steps x smoothers: weighted absolute errors from the rows marked in `origins`.

    Those, `x` and `weights` are p x rows. `gains` is rows x states x smoothers, and `ahead` steps x states.
    """
    _, n, count = gains.shape
    p = len(x)
    losses = np.zeros((p, len(steps), count), np.float32)
    error = np.empty(count, np.float32)
    for i in range(p):
        state = np.zeros((n, count), np.float32)
        for t in range(lengths[i]):
            value = x[i, t]
            for c in each(count):
                state[0, c] += state[1, c]
                error[c] = value - state[0, c]
            for a in range(2, n):
                rate = rates[a]
                for c in each(count):
                    state[a, c] *= rate
                    error[c] -= state[a, c]
            for a in range(n):
                for c in each(count):
                    state[a, c] += gains[t, a, c] * error[c]
            for h in range(len(steps) if origins[i, t] else 0):
                value = x[i, t + steps[h]]
                weight = weights[i, t + steps[h]]
                for c in each(count):
                    error[c] = value
                for a in range(n):
                    effect = ahead[h, a]
                    for c in each(count):
                        error[c] -= effect * state[a, c]
                for c in each(count):
                    losses[i, h, c] += weight * abs(error[c])
    return losses
