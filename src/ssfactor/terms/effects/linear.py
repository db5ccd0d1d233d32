"""A regressor of the linear regression, reported as the effects are."""

import numpy as np
import pandas as pd

from ssfactor.model import tables
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.effects.backfitting import Backfit
from ssfactor.terms.effects.candidates import regressor_drivers
from ssfactor.terms.effects.drivers import DriverRows
from ssfactor.terms.effects.fit import FEWEST_ROWS, drift_for
from ssfactor.terms.effects.responses import contrasts
from ssfactor.terms.effects.tables import Response

_POINTS = 21


def linear_response(sample: FilteredSample, place: int, at: np.ndarray | None) -> Response:
    """It is `coef`, without the lags.

    A fit keeps no errors of that. So they are those of least squares on the rows held, with the other
    regressors' effects taken as known.
    """
    fit = sample.fit
    panel = sample.panel
    regressor = fit.labels.all_regressors[place]
    calendar = fit.labels.calendar
    drivers = tuple(regressor_drivers({place: regressor}, panel.z, calendar, 0, linear=True))
    if sample.start.state.rows or not drivers:
        cause = (
            "has not varied"
            if not sample.start.state.rows
            else "is linear, so its errors need the training rows"
        )
        raise ValueError(
            f"{regressor.name!r} {cause}. Read coef, or call get_effects() on the results of fit()."
        )
    driver = drivers[0]
    coef = tables.on_exog(fit, fit.params.coef) * fit.scaling.slope[:, None]
    m = len(fit.labels.regressors)
    own = coef[:, regressor.columns]
    others = panel.z[:, :m] @ coef[:, :m].T - panel.z[:, regressor.columns] @ own.T
    rows = DriverRows(fit.labels.all_regressors, None, calendar, panel.index, panel.z, 0)
    y = sample.adjustment.removed(panel.y) - others
    trial = Backfit(y, rows, drivers, drift_for(calendar, len(y)), multiply=False)
    errors = trial.least_squares_errors(contrasts(driver, rows, y.shape[1])).T * trial.unit
    errors = np.where(fit.scaling.varies & (len(y) >= FEWEST_ROWS / 2), errors, np.nan)
    closed = np.zeros((1, 1), dtype=bool)
    if regressor.levels is not None:
        levels = np.pad(own, ((0, 0), (1, 0))).T
        codes = driver.nodes.astype(int)
        names = pd.Index([regressor.levels[k] for k in codes], name=regressor.name)
        return Response(
            regressor.name, names, "events", levels[codes] - levels[int(driver.usual)], errors, closed
        )
    if driver.kind == "flag":
        lift = (driver.nodes[0] - driver.usual) * own.T
        return Response(
            regressor.name, pd.Index(driver.nodes, name=regressor.name), "events", lift, errors, closed
        )
    at = driver.restored(np.linspace(driver.nodes[0], driver.nodes[1], _POINTS)) if at is None else at
    away = (at - driver.centre)[:, None]
    far = np.abs(driver.nodes).argmax()
    slope_error = errors[far] / (abs(driver.nodes[far]) * driver.scale)
    return Response(
        regressor.name,
        pd.Index(at, name=regressor.name),
        "curve",
        away * own.T,
        abs(away) * slope_error,
        closed,
    )
