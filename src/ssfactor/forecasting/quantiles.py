"""Quantiles of even mixtures of Gaussian or Student distributions."""

import numpy as np
from scipy import special, stats

from ssfactor.terms.errors.volatility import unit_quantile

_MOST_STEPS = 100


def mixture_quantile(q: float, means: np.ndarray, sds: np.ndarray, df: float) -> np.ndarray:
    """One for each column of `means` and `sds` (components x columns), by Newton's method in a bracket."""
    if q > 0.5:
        # The lower tail's probabilities keep their digits.
        return -mixture_quantile(1 - q, -means, sds, df)
    each = means + sds * unit_quantile(q, df)
    low = each.min(axis=0)
    high = each.max(axis=0)
    x = each.mean(axis=0)
    scales = sds * np.sqrt(1 - 2 / df)
    todo = np.arange(len(x))
    for _ in range(_MOST_STEPS):
        here = x[todo]
        scale = scales[:, todo]
        t = (here - means[:, todo]) / scale
        excess = (special.ndtr(t) if np.isinf(df) else special.stdtr(df, t)).mean(axis=0) - q
        density = ((stats.norm.pdf(t) if np.isinf(df) else stats.t.pdf(t, df)) / scale).mean(axis=0)
        low[todo] = np.where(excess < 0, here, low[todo])
        high[todo] = np.where(excess > 0, here, high[todo])
        with np.errstate(all="ignore"):
            newton = here - excess / density
        inside = (low[todo] <= newton) & (newton <= high[todo])
        x[todo] = np.where(inside, newton, (low[todo] + high[todo]) / 2)
        todo = todo[np.abs(x[todo] - here) > 1e-6 * scale.min(axis=0)]
        if len(todo) == 0:
            break
    return x
