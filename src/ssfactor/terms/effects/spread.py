"""How the size of hourly errors depends on the hour of the day, and on how high the effects stand."""

import numpy as np

from ssfactor.terms.averaging import local_size
from ssfactor.terms.effects.backfitting import Backfit

EFFECT_LEVELS = (0.02, 0.15, 0.5, 0.85, 0.98)
LOCAL_DAYS = 4  # the volatility follows what lasts longer
PRIOR_CELLS = 200  # the worth of the belief that errors are alike; an hour's errors move together
LARGEST = 8.0  # times the local size: a spike counts for no more
_ROUNDS = 3


def fit_spread(fit: Backfit) -> tuple[np.ndarray, ...]:
    """The arrays of `ErrorSpread`, with a row for each series."""
    sizes = np.abs(fit.errors) / local_size(fit.errors, LOCAL_DAYS * fit.drift.stride)
    effect = fit.effect + fit.season * fit.multiply
    clock = fit.rows.index.hour
    nodes = np.quantile(effect, EFFECT_LEVELS, axis=0).T + 1e-9 * np.arange(len(EFFECT_LEVELS))
    by_hour = np.zeros((len(nodes), 24))
    by_effect = np.zeros(nodes.shape)
    for i, used in enumerate((fit.quiet & ~np.isnan(sizes)).T):
        if used.any():
            tents = [np.interp(effect[used, i], nodes[i], unit) for unit in np.eye(len(EFFECT_LEVELS))]
            own = np.minimum(sizes[used, i] / (sizes[used, i].mean() + 1e-100), LARGEST)
            by_hour[i], by_effect[i] = _log_factors(own, np.eye(24)[clock[used]], np.column_stack(tents))
    return by_hour, nodes, by_effect


def _log_factors(sizes: np.ndarray, hour: np.ndarray, height: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For the columns of `hour` and of `height`, whose rows sum to one. The factors' product averages one."""

    def fitted(columns: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.log((sizes / np.exp(other) @ columns + PRIOR_CELLS) / (columns.sum(axis=0) + PRIOR_CELLS))

    by_height = np.zeros(height.shape[1])
    for _ in range(_ROUNDS):
        by_hour = fitted(hour, height @ by_height)
        by_height = fitted(height, hour @ by_hour)
    return by_hour - np.log(np.exp(hour @ by_hour + height @ by_height).mean()), by_height
