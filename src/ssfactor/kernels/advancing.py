"""The filter of a model with own memory and its monitor, row by row in one pass."""

import numpy as np

from ssfactor.kernels import kernel
from ssfactor.kernels.memory_filter import Belief, System, predict_row, update_row
from ssfactor.kernels.monitoring import Monitor, monitor_row


@kernel
def advance_rows(
    system: System,
    belief: Belief,
    monitor: Monitor,
    first_row: int,
    y: np.ndarray,
    out: tuple,
    ratios: np.ndarray,
) -> int:
    """Returns how many rows it took before the events might overflow.

    `out` holds the arrays of `Filtered`, with the offsets in the first. Without `ratios` there is no monitor.
    """
    predicted, variance, llf, distance, factors, factor_cov = out
    for t in range(len(y)):
        if len(ratios) and monitor.k_events[0] + y.shape[1] > len(monitor.events):
            return t
        offset, values = predicted[t].copy(), y[t].copy()
        predict_row(system, belief, predicted[t], variance[t])
        unshifted = predicted[t].copy()
        if len(ratios):
            monitor_row(monitor, first_row + t, values, predicted[t], variance[t], ratios[t])
        llf[t], distance[t] = update_row(system, belief, first_row + t, values, offset, unshifted)
        for a in range(factors.shape[1]):
            factors[t, a] = belief.mean[a, 0]
            for b in range(factors.shape[1]):
                factor_cov[t, a, b] = belief.cov[a, b]
    return len(y)
