"""Exponentially weighted sums down the rows of a panel."""

import numpy as np

from ssfactor.kernels.dispatch import each, kernel, loops_for


@kernel(patience=0.3, cell_seconds=1e-7)
def two_sided(x: np.ndarray, decay: float) -> np.ndarray:
    """The sum over the rows so far, plus that over the rows from here on."""
    T, p = x.shape
    out = np.zeros((T, p))
    before = np.zeros(p)
    after = np.zeros(p)
    for t in range(T):
        back = T - 1 - t
        for i in each(p):
            before[i] = x[t, i] + decay * before[i]
            out[t, i] += before[i]
        for i in each(p):
            after[i] = x[back, i] + decay * after[i]
            out[back, i] += after[i]
    return out


def _take_level(x: np.ndarray, t: int, level: np.ndarray, j: int, gains: np.ndarray) -> None:
    x[t] -= level[j]
    level[j] += gains[:, None] * x[t]


@loops_for(_take_level, inline=True)
def take_level(x: np.ndarray, t: int, level: np.ndarray, j: int, gains: np.ndarray) -> None:
    for i in range(len(gains)):
        gain = gains[i]
        for c in range(x.shape[2]):
            x[t, i, c] -= level[j, i, c]
            level[j, i, c] += gain * x[t, i, c]


@kernel(patience=0.5, cell_seconds=5e-9, reorder=False)
def less_earlier_mean(x: np.ndarray, weights: np.ndarray, stride: int, decay: float) -> np.ndarray:
    """From `x` (rows x series x columns), in place, take the weighted mean of every `stride`th earlier row.

    Returns the weight on which each cell's mean rests.
    """
    T, p, k = x.shape
    level = np.zeros((stride, p, k), x.dtype)
    gains = np.empty(p, x.dtype)
    total = np.zeros((stride, p))
    before = np.empty((T, p))
    for t in range(T):
        j = t % stride
        for i in each(p):
            before[t, i] = total[j, i]
            total[j, i] = decay * total[j, i] + weights[t, i]
            gains[i] = weights[t, i] / (total[j, i] + 1e-200)
        take_level(x, t, level, j, gains)
    return before
