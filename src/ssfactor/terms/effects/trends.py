"""A number that is only a trend, such as a price index, fits any series with a trend.

The coefficients come from quick changes. Such a number has few, and a chance fit would be carried far.
"""

import numpy as np

from ssfactor.terms.effects import pooled_ridge
from ssfactor.terms.effects.backfitting import Backfit
from ssfactor.terms.effects.drivers import Driver, DriverRows

TREND_GAIN = 0.06  # in the log of the errors' variance, for a trend to be kept


def is_trend(rows: DriverRows, driver: Driver) -> bool:
    """Whether a number is smoother than a single step in the middle of the rows would be."""
    x = driver.standardised(rows.values(driver), rows.series)
    return bool((np.diff(x, axis=0) ** 2).sum() < 4 * x.var(axis=0).sum())


def idle_trends(fit: Backfit) -> np.ndarray:
    """Marks the groups of the trends without which the errors are hardly larger."""
    idle = np.zeros(len(fit.driver_groups), dtype=bool)
    noise = fit.moments.noise(fit.coef)
    for driver in fit.drivers:
        if driver.kind == "number" and is_trend(fit.rows, driver):
            own = np.array([other is driver for other, _ in fit.driver_groups])
            muted = (idle | own)[fit.groups]  # or two like trends would each excuse the other
            without = pooled_ridge.solve(fit.moments, noise, fit.pooled.prior.muted(muted))
            idle[own] = np.log(fit.moments.noise(without.coef) / noise).mean() < TREND_GAIN
    return idle
