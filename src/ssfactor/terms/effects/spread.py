"""How the size of hourly errors depends on the hour of the day, and on how high the effects stand."""

import numpy as np
import pandas as pd

from ssfactor.data.calendar_columns import hours
from ssfactor.terms.averaging import local_size
from ssfactor.terms.effects.backfitting import Backfit

EFFECT_LEVELS = (0.02, 0.15, 0.5, 0.85, 0.98)
LOCAL_DAYS = 4  # the volatility follows what lasts longer
PRIOR_CELLS = 200  # the worth of the belief that errors are alike; an hour's errors move together
LARGEST = 8.0  # times the local size: a spike counts for no more
_ROUNDS = 3


def fit_spread(fit: Backfit, index: pd.Index) -> tuple[np.ndarray, ...]:
    """The arrays of `ErrorSpread`, with a row for each series."""
    sizes = np.abs(fit.errors) / local_size(fit.errors, LOCAL_DAYS * fit.drift.stride)
    effect = fit.effect + fit.season * fit.multiply
    clock = hours(index)
    nodes = np.quantile(effect, EFFECT_LEVELS, axis=0).T + 1e-9 * np.arange(len(EFFECT_LEVELS))
    by_hour = np.zeros((len(nodes), 24))
    by_effect = np.zeros(nodes.shape)
    for i, used in enumerate((fit.quiet & ~np.isnan(sizes)).T):
        if used.any():
            tents = [np.interp(effect[used, i], nodes[i], unit) for unit in np.eye(len(EFFECT_LEVELS))]
            own = np.minimum(sizes[used, i] / (sizes[used, i].mean() + 1e-100), LARGEST)
            by_hour[i], by_effect[i] = _logs(own, np.eye(24)[clock[used]], np.column_stack(tents))
    return by_hour, nodes, by_effect


def _logs(sizes: np.ndarray, *parts: np.ndarray) -> list[np.ndarray]:
    """For each part, whose rows sum to one: the logs of its factors. Their product averages one."""
    logs = [np.zeros(part.shape[1]) for part in parts]
    for k in list(range(len(parts))) * _ROUNDS:
        others = sum(part @ own for j, (part, own) in enumerate(zip(parts, logs)) if j != k)
        logs[k] = np.log(
            (sizes / np.exp(others) @ parts[k] + PRIOR_CELLS) / (parts[k].sum(axis=0) + PRIOR_CELLS)
        )
    logs[0] -= np.log(np.exp(sum(part @ own for part, own in zip(parts, logs))).mean())
    return logs
