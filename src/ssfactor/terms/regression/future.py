"""The regressors after the data: what to expect where they are not given, and what the effects then do."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor.data.categories import require_future
from ssfactor.data.panel import Panel
from ssfactor.model.fitted import FittedModel
from ssfactor.terms.adjustment import Adjustment
from ssfactor.terms.effects.parameters import Effects
from ssfactor.terms.regression.paths import Outlook


class Future(NamedTuple):
    """What the rows to forecast take from their regressors."""

    z: np.ndarray | None  # without gaps; None leaves the linear regression's to their VAR
    adjustment: Adjustment


def rows_ahead(
    fit: FittedModel, held: Panel, dates: pd.Index, z: np.ndarray | None
) -> tuple[Panel, Outlook | None]:
    """The rows to forecast, with what is expected of any regressors that are not known there."""
    # If none is given, the linear regression's have their VAR.
    has_var = z is None and held.z.shape[1] == fit.k_linear
    if z is None:
        z = np.full((len(dates), held.z.shape[1]), np.nan)
    rows = Panel(np.full((len(dates), fit.params.k_series), np.nan), z, dates, fit.labels)
    if fit.paths is None or has_var or not np.isnan(z).any():
        return rows, None
    index = held.index[-1:].append(dates)
    return rows, fit.paths.outlook(np.vstack([held.z[-1:], z]), fit.labels.calendar, index)


def with_gaps_expected(fit: FittedModel, adjustment: Adjustment, outlook: Outlook) -> Future:
    """The linear regression takes a gap at its mean, and its error by itself."""
    m = fit.k_linear
    sd = np.sqrt(outlook.chance * (1 - outlook.chance)) * (outlook.high - outlook.low)
    variance = (sd[:, :m] * fit.design.scaling.inverse) ** 2 @ fit.params.coef[:, :m].T ** 2
    added = np.sqrt(variance) * fit.scaling.slope * adjustment.scale
    return Future(outlook.mean, replace(adjustment, absolute=np.hypot(adjustment.absolute, added)))


def report_future(fit: FittedModel, z: np.ndarray | None) -> None:
    """Say what is unknown of the regressors that should be known ahead, or unlike anything in training."""
    if fit.term(Effects) is None and z is None:
        return
    known = [regressor for regressor in fit.labels.all_regressors if not (regressor.past or regressor.static)]
    if z is None:
        require_future([r for r in known if r.levels is not None], "Pass it as exog.")
        if own := [regressor.name for regressor in known if regressor.by_series]:
            warn(f"exog was not given, so {listing(own)} are forecast too. Pass their future if you know it.")
        return
    if np.isnan(z).any():
        fast = ~fit.settings.slow(fit.params.k_series)
        gaps = [r.name for r in known if r.levels is None and np.isnan(r.values(z, fast)).any()]
        if gaps:
            warn(
                f"exog has gaps in the future of {listing(gaps)}. They are forecast, "
                "and the intervals allow for that."
            )
    report_unlike_training(fit, z)


def report_unlike_training(fit: FittedModel, z: np.ndarray) -> None:
    effects = fit.term(Effects)
    if effects is None or fit.paths is None:
        return
    idle = []
    beyond = []
    for regressor, fitted in effects.by_regressor(fit.labels):
        if fitted is None:
            least, most = fit.paths.ends[:, regressor.columns]
            moves = abs(z[:, regressor.columns] - least) > 0
            if regressor.levels is None and (least == most).all() and moves.any():
                idle.append(regressor.name)
        elif fitted.driver.kind == "number" and fitted.response.any():
            x = fitted.driver.standardised(regressor.values(z), slice(None))
            low, high = fitted.driver.limits
            if ((x < low) | (x > high)).any():
                beyond.append(regressor.name)
    if idle:
        warn(f"exog changes {listing(idle)}, which did not change in training, and so have no effect.")
    if beyond:
        warn(
            f"exog has values of {listing(beyond)} far outside those of training. Their effects are a guess."
        )
