"""The effects as users read them: in the units of the data, against each regressor's usual value."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssfactor.data.categories import Category
from ssfactor.data.regressors import Regressor
from ssfactor.model.fitted import FittedModel
from ssfactor.terms.effects.drivers import Driver
from ssfactor.terms.effects.parameters import LARGEST_LOG, DriverEffect, Effects, at_values
from ssfactor.terms.surprises.outliers import shared_shocks

HOLIDAYS = "holidays"
_POINTS = 21  # of a response curve, besides its knots


class Response(NamedTuple):
    """One regressor's effect at each of some values. Arrays are values x p."""

    name: Any
    values: pd.Index
    kind: str  # "curve", "relative curve" where values are against each series' own mean, or "events"
    estimate: np.ndarray  # of the logs where a series multiplies, and else in the units of the data
    error: np.ndarray
    closed: Any


def driver_name(fit: FittedModel, driver: Driver) -> Any:
    return fit.labels.all_regressors[driver.regressor].name if driver.regressor >= 0 else driver.kind


def response_of(
    fit: FittedModel, effects: Effects, fitted: DriverEffect, at: np.ndarray | None = None
) -> Response:
    """A number's is `at` these values, or across those of training."""
    driver = fitted.driver
    name = driver_name(fit, fitted.driver)
    unit = _unit(effects)
    if driver.kind != "number":
        closed = fitted.closes[:, : len(driver.nodes)].T > 0 if fitted.closes.size else np.zeros((1, 1), bool)
        estimate = fitted.response.T * unit
        error = fitted.error.T * unit
        # Holidays that training did not see have nothing of their own to show.
        shown = slice(-1 if driver.kind == HOLIDAYS else None)
        closed = np.broadcast_to(closed, error.shape)
        values = _events(fit, effects, driver)[shown]
        return Response(name, values, "events", estimate[shown], error[shown], closed[shown])
    relative = at is None and len(driver.centre) > 1
    if at is None:
        x = np.unique(
            np.r_[np.linspace(driver.nodes[0], driver.nodes[-1], _POINTS), driver.nodes, 0].round(9)
        )[:, None]
        at = (replace(driver, centre=np.zeros(1)) if relative else driver).restored(x)[:, 0]
    else:
        x = driver.standardised(at[:, None], slice(None))
    held = np.where((effects.multiplies > 0) | driver.logged, x.clip(*driver.limits), x)
    # The usual value is a node of the errors, which are zero there.
    nodes = np.unique(np.r_[driver.nodes, 0])
    errors = at_values(driver.nodes, fitted.error, nodes[:, None]).T * (nodes != 0)
    estimate = at_values(driver.nodes, fitted.response, held)
    error = np.abs(at_values(nodes, errors, held))
    values = driver.restored(x) * np.ones(len(unit))
    closed = (fitted.closes.T > 0) & (values <= driver.least + 1e-9 * driver.scale)
    label = f"{name}, {'over' if driver.logged else 'less'} its mean" if relative else name
    kind = "relative curve" if relative else "curve"
    return Response(name, pd.Index(at, name=label), kind, estimate * unit, error * unit, closed)


def linear_response(fit: FittedModel, regressor: Regressor, at: np.ndarray | None) -> Response:
    """That of a regressor in the linear regression: `coef`, without the lags."""
    assert fit.paths is not None
    columns = regressor.columns
    mean = fit.design.scaling.centre[columns]
    low, high = fit.paths.ends[:, columns]
    kind = "events"
    if regressor.levels is not None:
        shares = np.r_[1 - mean.sum(), mean]
        dummies = np.eye(len(shares))[:, 1:]
        shown = (shares > 1e-12) & (np.arange(len(shares)) != shares.argmax())
        values = np.array(regressor.levels)[shown]
        steps = dummies[shown] - dummies[shares.argmax()]
    # Only a regressor that is always at one of its two ends has so large a variance.
    elif np.allclose(fit.design.scaling.scale[columns], np.sqrt(mean - low) * np.sqrt(high - mean), atol=0):
        usual, values = (low, high) if mean - low <= high - mean else (high, low)
        steps = (values - usual)[None]
    else:
        kind = "curve"
        values = np.linspace(low[0], high[0], _POINTS) if at is None else at
        steps = values[:, None] - np.where(np.isnan(fit.paths.usual[columns]), mean, fit.paths.usual[columns])
    steps = steps * fit.design.scaling.inverse[columns]
    estimate = steps @ fit.params.coef[:, columns].T * fit.scaling.slope
    index = pd.Index(values, name=regressor.name)
    return Response(regressor.name, index, kind, estimate, _linear_errors(fit, columns, steps), np.False_)


def _linear_errors(fit: FittedModel, columns: slice, steps: np.ndarray) -> np.ndarray:
    """Those of least squares of the one-step errors on the regressors' own, which drift cannot mislead."""
    assert fit.exog_model is not None
    params = fit.params
    root = fit.exog_model.shock_root
    if fit.pipeline.regression == "lasso":  # the others are few, and are taken as known
        inverse = np.linalg.pinv(root[columns], rtol=1e-8)
    else:
        inverse = np.linalg.pinv(root, rtol=1e-8)[:, columns]
    variance = params.noise + (shared_shocks(params) ** 2).sum(axis=1)
    sd = np.sqrt(variance / np.where(fit.counts > 0, fit.counts, np.nan)) * fit.scaling.slope
    return np.outer(np.linalg.norm(inverse @ steps.T, axis=0), sd)


def _unit(effects: Effects) -> np.ndarray:
    return np.where(effects.multiplies > 0, 1.0, effects.unit)


def _events(fit: FittedModel, effects: Effects, driver: Driver) -> pd.Index:
    if effects.holidays is not None and driver.kind == HOLIDAYS:
        return pd.Index(effects.holidays.names, name="holiday")
    regressor = fit.labels.all_regressors[driver.regressor]
    levels = regressor.levels
    return pd.Index(
        driver.nodes if levels is None else [levels[int(k)] for k in driver.nodes], name=regressor.name
    )


def in_data_units(effects: Effects | None, values: np.ndarray, closed: Any = False) -> np.ndarray:
    """`Response` values as changes of series that are at their mean level."""
    if effects is None:
        return values
    changes = np.where(
        effects.multiplies > 0, effects.size * np.expm1(np.minimum(values, 2 * LARGEST_LOG)), values
    )
    return np.where(closed, -effects.size, changes)


def average_slopes(fit: FittedModel) -> tuple[pd.Index, np.ndarray, np.ndarray]:
    """The columns that the effects add to `coef`: their names, values and standard errors, p x columns."""
    names: list[Any] = []
    effects = fit.term(Effects)
    columns = []
    for place, regressor in enumerate(() if effects is None else fit.labels.all_regressors):
        if effects is None or not (regressor.by_series or effects.has_shared) or regressor.static:
            continue
        own = (
            [regressor.name]
            if regressor.levels is None
            else Category(regressor.name, regressor.levels).columns
        )
        fitted = effects.of_regressor(place)
        names = [*names, *own]
        zeros = np.zeros((2, len(own), len(effects.size)))
        columns.append(zeros if fitted is None else _slopes(fit, effects, fitted, len(own)))
    values, errors = np.concatenate([np.empty((2, 0, fit.params.k_series)), *columns], axis=1)
    return pd.Index(names, tupleize_cols=False), values.T, errors.T


def standardised_slopes(fit: FittedModel) -> np.ndarray:
    """`average_slopes` in standard deviations of the series, for one of a number, or for a level."""
    names, slopes, _ = average_slopes(fit)
    for regressor in fit.labels.all_regressors if fit.paths is not None else ():
        if fit.paths is not None and regressor.levels is None and regressor.name in names:
            slopes[:, names.get_loc(regressor.name)] *= fit.paths.spread[regressor.columns]
    return slopes * fit.scaling.inverse[:, None]


def _slopes(fit: FittedModel, effects: Effects, fitted: DriverEffect, count: int) -> np.ndarray:
    """2 x columns x p: the slopes and their errors. A category's are against its first level."""
    driver = fitted.driver
    if driver.kind == "number":
        # The errors at the nodes are taken to move as one, as they do if the response is a line.
        sums = [
            (fitted.shares * x).sum(axis=1) for x in (fitted.response, fitted.error * np.sign(driver.nodes))
        ]
        return np.array([sums[0], np.abs(sums[1])])[:, None] * np.where(
            effects.multiplies > 0, effects.size, effects.unit
        )
    found = response_of(fit, effects, fitted)
    change, upper = (in_data_units(effects, found.estimate + k * found.error, found.closed) for k in (0, 1))
    if driver.kind == "flag":
        step = driver.nodes[0] - driver.usual
        return np.array([change / step, np.abs((upper - change) / step)])
    levels = np.zeros((2, count + 1, change.shape[1]))
    levels[:, driver.nodes.astype(int)] = change, upper - change
    return np.array([levels[0, 1:] - levels[0, 0], np.hypot(levels[1, 1:], levels[1, 0])])
