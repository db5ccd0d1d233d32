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


def harmful(fit: Backfit, tests: list[tuple[np.ndarray, bool]]) -> np.ndarray:
    """Try dropping each test's terms in turn, and mark those whose removal clearly lowers later errors.

    A test also says whether they are of a trend. That fits any series with a trend, so it must clearly help.
    """
    T = len(fit.y)
    drift = fit.drift
    cut = round(EARLIER * T)
    back = min(drift.reach - 1, T // 4 // drift.stride) * drift.stride
    moments, _ = fit.all_products(fit.weights * (np.arange(T) < cut)[:, None])
    noise = moments.noise(fit.coef)

    def loss(without: np.ndarray) -> float:
        coef = pooled_ridge.solve(moments, noise, fit.pooled.prior.muted(without)).coef
        left = fit.response - fit.season - fit.effect_of(coef)
        level = left - drift.errors(left, fit.weights)
        errors = left[back:] - level[: T - back]
        for slots in fit.controls:
            errors -= pd.DataFrame(errors).groupby(slots[back:]).transform("mean").to_numpy()
        sizes = np.abs(errors) * np.sqrt(fit.weights[back:])
        return float(np.log(np.nansum(sizes[cut - T :], axis=0) + 1e-100).mean())

    dropped = np.zeros(fit.width, dtype=bool)
    best = loss(dropped)
    for terms, trend in tests:
        found = loss(dropped | terms)
        if found < best + (MARGIN if trend else -MARGIN):
            dropped |= terms
            best = found
    return dropped
