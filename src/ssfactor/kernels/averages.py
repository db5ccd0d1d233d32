"""Exponentially weighted sums down the rows of a panel."""

import numpy as np

from ssfactor.kernels.dispatch import each, kernel


@kernel(patience=0.3, cell_seconds=1e-7)
def two_sided(x: np.ndarray, decay: float) -> np.ndarray:
    """The sum over the rows so far, plus that over the rows from here on."""
    T, p = x.shape
    out, before, after = np.zeros((T, p)), np.zeros(p), np.zeros(p)
    for t in range(T):
        back = T - 1 - t
        for i in each(p):
            before[i] = x[t, i] + decay * before[i]
            out[t, i] += before[i]
        for i in each(p):
            after[i] = x[back, i] + decay * after[i]
            out[back, i] += after[i]
    return out
