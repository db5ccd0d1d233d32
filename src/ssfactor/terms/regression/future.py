"""The regressors after the data and in its gaps: what to expect of them, and what the effects then do."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor.data.categories import require_future
from ssfactor.data.panel import Panel
from ssfactor.model.fitted import FittedModel
from ssfactor.model.sample import FilteredSample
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
    return rows, fit.paths.outlook(held, rows)


def with_gaps_expected(fit: FittedModel, adjustment: Adjustment, outlook: Outlook) -> Future:
    """The linear regression takes a gap at its mean, and its error by itself."""
    m = fit.k_linear
    sd = np.sqrt(outlook.chance * (1 - outlook.chance)) * (outlook.high - outlook.low)
    variance = (sd[:, :m] * fit.design.scaling.inverse) ** 2 @ fit.params.coef[:, :m].T ** 2
    return Future(outlook.mean, _widened(fit, adjustment, variance))


def _widened(fit: FittedModel, adjustment: Adjustment, variance: np.ndarray) -> Adjustment:
    """By a variance in the filter's units."""
    adjustment = adjustment.spread_over(variance.shape)
    added = np.sqrt(variance) * fit.scaling.slope * adjustment.scale
    return replace(adjustment, absolute=np.hypot(adjustment.absolute, added))


def with_gaps_unknown(sample: FilteredSample) -> Adjustment:
    """For the rows that are held: their adjustment, had the regressors' gaps not been filled."""
    paths = sample.fit.paths
    held = sample.panel
    if paths is None or not held.guessed_cells.any():
        return sample.adjustment
    rows = replace(held, z=held.given_z())
    outlook = paths.outlook(held.until(1), rows)
    adjustment = sample.followed(sample.start, rows, outlook)[0]
    return with_gaps_expected(sample.fit, adjustment, outlook).adjustment


def with_trend_doubt(fit: FittedModel, adjustment: Adjustment, held: Panel, rows: Panel) -> Adjustment:
    """A series' drift may be the doing of a regressor that trends, which matters once that leaves its trend.

    The slope in doubt is the one that would explain the drift, as far as the regressor's uneven steps do not
    rule it out.
    """
    paths = fit.paths
    memory = fit.params.memory
    if paths is None or memory is None or not paths.growth.any():
        return adjustment
    on_trend = held.z[-1] + np.outer(range(1, len(rows.z) + 1), paths.growth)
    departure = np.nan_to_num(rows.z - on_trend) * (paths.growth != 0)
    # The drift against the noise, halved as a slope of two standard errors may go unnoticed.
    clarity = memory.drift / np.sqrt(fit.unexplained_variance) / 2
    variance = np.zeros(rows.y.shape)
    for regressor in fit.labels.all_regressors:
        if regressor.levels is None:
            own = regressor.columns
            slope = memory.drift / (np.hypot(paths.growth[own], clarity * paths.unevenness[own]) + 1e-100)
            variance += (slope * departure[:, own]) ** 2
    return _widened(fit, adjustment, variance)


def report_future(fit: FittedModel, z: np.ndarray | None, live: np.ndarray | bool = True) -> None:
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
        fast = live & ~fit.settings.slow(fit.params.k_series)
        if gaps := [r.name for r in known if r.levels is None and np.isnan(r.values(z, fast)).any()]:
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
