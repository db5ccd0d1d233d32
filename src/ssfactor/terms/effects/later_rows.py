"""Try terms on later rows than they were fitted to, and many rows ahead.

The coefficients come from quick changes. A slow regressor, such as a price index, has few of those, and a
chance fit to them would be carried far.
"""

import numpy as np
import pandas as pd

from ssfactor.terms.effects import pooled_ridge
from ssfactor.terms.effects.backfitting import Backfit
from ssfactor.terms.effects.drivers import Driver, DriverRows

EARLIER = 0.7  # of the rows
MARGIN = 0.03  # of the errors: one stretch of rows is a noisy judge


def is_trend(rows: DriverRows, driver: Driver) -> bool:
    """Whether a number is smoother than a single step in the middle of the rows would be."""
    x = driver.standardised(rows.values(driver), rows.series)
    return bool((np.diff(x, axis=0) ** 2).sum() < 4 * x.var(axis=0).sum())


def harmful(fit: Backfit, kept: np.ndarray) -> np.ndarray:
    """Try dropping the pairs, and then each number, and mark the groups that clearly raise later errors.

    A number that is only a trend fits any series with a trend, so it must clearly help.
    """
    suspects = [([group.partner >= 0 for _, group in fit.driver_groups], -MARGIN)]
    for driver in fit.drivers:
        if driver.kind == "number":
            own = [other is driver for other, _ in fit.driver_groups]
            suspects.append((own, MARGIN if is_trend(fit.rows, driver) else -MARGIN))
    suspects = [(groups, margin) for groups, margin in suspects if kept[groups].any()]
    dropped = np.zeros_like(kept)
    if not suspects:
        return dropped

    T = len(fit.y)
    drift = fit.drift
    cut = round(EARLIER * T)
    back = min(drift.reach - 1, T // 4 // drift.stride) * drift.stride
    moments, _ = fit.all_products(fit.weights * (np.arange(T) < cut)[:, None])
    noise = moments.noise(fit.coef)

    def loss(without: np.ndarray) -> float:
        coef = pooled_ridge.solve(moments, noise, fit.pooled.prior.muted(without[fit.groups])).coef
        left = fit.response - fit.season - fit.effect_of(coef)
        level = left - drift.errors(left, fit.weights)
        errors = left[back:] - level[: T - back]
        for slots in fit.controls:
            errors -= pd.DataFrame(errors).groupby(slots[back:]).transform("mean").to_numpy()
        sizes = np.abs(errors) * np.sqrt(fit.weights[back:])
        return float(np.log(np.nansum(sizes[cut - T :], axis=0) + 1e-100).mean())

    best = loss(dropped)
    for groups, margin in suspects:
        found = loss(dropped | groups)
        if found < best + margin:
            dropped |= groups
            best = found
    return dropped
