"""The regressors after the data: what to expect where they are not given, and what the effects then do."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor.data.categories import require_future
from ssfactor.data.panel import Panel
from ssfactor.model.fitted import FittedModel
from ssfactor.terms.adjustment import NO_ADJUSTMENT, Adjustment
from ssfactor.terms.regression.fit_paths import fit_paths
from ssfactor.terms.regression.paths import RegressorPaths


class Future(NamedTuple):
    """What the rows to forecast take from their regressors."""

    z: np.ndarray | None  # without gaps; None leaves the linear regression's to their VAR
    adjustment: Adjustment


def paths_of(fit: FittedModel, held: Panel) -> RegressorPaths:
    """A model that was saved without them learns them from the rows that it holds."""
    return fit.paths or fit_paths(held.z, fit.labels.all_regressors, fit.labels.calendar, held.index)


def expect_regressors(
    fit: FittedModel,
    held: Panel,
    earlier: np.ndarray | None,
    first_row: int,
    dates: pd.Index,
    z: np.ndarray | None,
) -> Future:
    """`earlier` is the last checkpoint's, and `first_row` the number of the first of `dates`."""
    effects = fit.effects
    labels = fit.labels
    if not len(dates) or (effects is None and (z is None or not np.isnan(z).any())):
        return Future(z, NO_ADJUSTMENT)
    given = np.full((len(dates), held.z.shape[1]), np.nan) if z is None else z
    outlook = None
    if np.isnan(given).any():
        rows = np.vstack([held.z[-1:], given])
        index = held.index[-1:].append(dates)
        outlook = paths_of(fit, held).outlook(rows, labels.calendar, index)
    shape = len(dates), len(labels.series)
    adjustment = NO_ADJUSTMENT.spread_over(shape)
    if effects is not None and earlier is not None:
        longer = outlook and type(outlook)(
            *(np.vstack([a, b]) for a, b in zip([earlier] * 2 + [0 * earlier], outlook))
        )
        adjustment = effects.adjustment(labels, dates, np.vstack([earlier, given]), first_row, longer)
    if z is None or outlook is None:
        return Future(z, adjustment)
    # The linear regression takes a gap at its mean, and its error by itself.
    m = len(fit.design.scaling.centre)
    inverse = fit.design.scaling.inverse
    variance = (outlook.chance * (1 - outlook.chance))[:, :m] * (
        (outlook.high - outlook.low)[:, :m] * inverse
    ) ** 2
    added = np.sqrt(variance @ fit.params.coef[:, :m].T ** 2) * fit.scaling.slope * adjustment.scale
    return Future(outlook.mean, replace(adjustment, absolute=np.hypot(adjustment.absolute, added)))


def report_future(fit: FittedModel, z: np.ndarray | None) -> None:
    """Say what is unknown of the regressors that should be known ahead, or unlike anything in training."""
    if fit.effects is None and z is None:
        return
    known = [regressor for regressor in fit.labels.all_regressors if not (regressor.past or regressor.static)]
    if z is None:
        require_future([r for r in known if r.levels is not None], "Pass it as exog.")
        if own := [regressor.name for regressor in known if regressor.by_series]:
            warn(f"exog was not given, so {listing(own)} are forecast too. Pass their future if you know it.")
        return
    fast = ~fit.settings.slow(fit.params.k_series)
    if np.isnan(z).any() and (
        gaps := [r.name for r in known if r.levels is None and np.isnan(r.values(z, fast)).any()]
    ):
        warn(
            f"exog has gaps in the future of {listing(gaps)}. They are forecast, "
            "and the intervals allow for that."
        )
    report_unlike_training(fit, z)


def report_unlike_training(fit: FittedModel, z: np.ndarray) -> None:
    if (effects := fit.effects) is None or fit.paths is None:
        return
    idle = []
    beyond = []
    linear = len(fit.design.scaling.centre)
    for place, regressor in enumerate(fit.labels.all_regressors):
        if regressor.columns.start < linear:
            continue
        own = z[:, regressor.columns]
        (least, most) = fit.paths.ends[:, regressor.columns]
        if (fitted := effects.of_regressor(place)) is None:
            moved = (
                regressor.levels is None and (least == most).all() and ((own < least) | (own > most)).any()
            )
            idle += [regressor.name] * bool(moved)
        elif (driver := fitted.driver).kind == "number" and fitted.response.any():
            x = driver.standardised(regressor.values(z), slice(None))
            beyond += [regressor.name] * bool(((x < driver.limits[0]) | (x > driver.limits[1])).any())
    if idle:
        warn(f"exog changes {listing(idle)}, which did not change in training, and so have no effect.")
    if beyond:
        warn(
            f"exog has values of {listing(beyond)} far outside those of training. Their effects are a guess."
        )
