"""The effects as users read them: in the units of the data, against each regressor's usual value."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssfactor.data.categories import Category
from ssfactor.data.regressors import Regressor
from ssfactor.model.fitted import FittedModel
from ssfactor.statespace.moments import shared_shocks
from ssfactor.terms.effects.drivers import Driver
from ssfactor.terms.effects.parameters import LARGEST_LOG, DriverEffect, Effects, at_values

HOLIDAYS = "holidays"
_POINTS = 21  # of a response curve, besides its knots


class Response(NamedTuple):
    """One regressor's effect at each of some values. Arrays are values x p."""

    name: Any
    values: pd.Index
    estimate: np.ndarray  # of the logs where a series multiplies, and else in the units of the data
    error: np.ndarray
    closed: Any
    of_events: bool  # or else it is a curve
    size: np.ndarray  # p: the level that a lift is a share of

    def at_rows(self, rows: Any) -> "Response":
        """Some of its events."""
        return self._replace(
            values=self.values[rows],
            estimate=self.estimate[rows],
            error=self.error[rows],
            closed=self.closed[rows],
        )

    def in_data_units(self, effects: Effects | None, deviations: float = 0) -> np.ndarray:
        """So many standard errors above the estimate, as changes of series that are at their mean level."""
        values = self.estimate + deviations * self.error
        if effects is None:
            return values
        multiplied = effects.size * np.expm1(np.minimum(values, 2 * LARGEST_LOG))
        changes = np.where(effects.multiplies, multiplied, values)
        return np.where(self.closed, -effects.size, changes)


def driver_name(fit: FittedModel, driver: Driver) -> Any:
    return fit.labels.all_regressors[driver.regressor].name if driver.regressor >= 0 else driver.kind


def response_of(
    fit: FittedModel, effects: Effects, fitted: DriverEffect, at: np.ndarray | None = None
) -> Response:
    """A number's is `at` these values, or across those of training."""
    driver = fitted.driver
    name = driver_name(fit, driver)
    unit = np.where(effects.multiplies, 1.0, effects.unit)
    if driver.kind != "number":
        error = fitted.error.T * unit
        closed = fitted.closes.T[: len(error)] > 0 if fitted.closes.size else np.zeros(error.shape, bool)
        events = Response(
            name, _events(fit, effects, driver), fitted.response.T * unit, error, closed, True, effects.size
        )
        # Holidays that training did not see have nothing of their own to show.
        return events.at_rows(slice(-1)) if driver.kind == HOLIDAYS else events
    label = name
    nodes = driver.nodes
    if at is None:
        grid = np.linspace(nodes[0], nodes[-1], _POINTS)
        x = np.unique(np.r_[grid, nodes, 0].round(9))[:, None]
        shown = driver
        if len(driver.centre) > 1:
            shown = replace(driver, centre=np.zeros(1))
            label = f"{name}, {'over' if driver.logged else 'less'} its mean"
        at = shown.restored(x)[:, 0]
    else:
        x = driver.standardised(at[:, None], slice(None))
    held = np.where(effects.multiplies | driver.logged, x.clip(*driver.limits), x)
    estimate = at_values(nodes, fitted.response, held)
    # The usual value is a node of the errors, which are zero there.
    with_usual = np.union1d(nodes, [0])
    errors = at_values(nodes, fitted.error, with_usual[:, None]).T * (with_usual != 0)
    error = np.abs(at_values(with_usual, errors, held))
    closed = (fitted.closes.T > 0) & (driver.restored(x) <= driver.least + 1e-9 * driver.scale)
    return Response(
        name, pd.Index(at, name=label), estimate * unit, error * unit, closed, False, effects.size
    )


def linear_response(fit: FittedModel, regressor: Regressor, at: np.ndarray | None) -> Response:
    """That of a regressor in the linear regression: `coef`, without the lags."""
    assert fit.paths is not None
    columns = regressor.columns
    scaling = fit.design.scaling
    mean = scaling.centre[columns]
    low, high = fit.paths.ends[:, columns]
    of_events = True
    if regressor.levels is not None:
        shares = np.r_[1 - mean.sum(), mean]
        commonest = shares.argmax()
        shown = shares > 1e-12
        shown[commonest] = False
        values = np.array(regressor.levels)[shown]
        dummies = np.eye(len(shares))[:, 1:]
        usual = dummies[commonest]
        points = dummies[shown]
    else:
        usual = fit.paths.usual[columns]
        usual = np.where(np.isnan(usual), mean, usual) * (low != 0)  # one that can be zero counts from there
        values = np.linspace(low[0], high[0], _POINTS) if at is None else at
        # Only a regressor that is always at one of its two ends has so large a variance.
        of_events = np.allclose(scaling.scale[columns], np.sqrt(mean - low) * np.sqrt(high - mean), atol=0)
        if of_events:
            values = np.where(usual == low, high, low)
        points = values[:, None]
    slopes = (fit.params.coef[:, columns] * scaling.inverse[columns]).T * fit.scaling.slope
    errors = _linear_errors(fit, columns, (points - usual) * scaling.inverse[columns])
    estimate = (points - usual) @ slopes
    errors = np.hypot(errors, _shrinkage(fit, estimate, errors))
    index = pd.Index(values, name=regressor.name)
    size = fit.scaling.centre + (usual - mean) @ slopes
    return Response(regressor.name, index, estimate, errors, False, of_events, size)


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


def _shrinkage(fit: FittedModel, estimate: np.ndarray, error: np.ndarray) -> np.ndarray:
    """How much an estimate may have lost, if its t statistic was taken to `t - margin / t`, or to zero."""
    margin = 2 * bool(fit.settings.penalty and fit.options.method != "two-step")  # AIC's
    if fit.pipeline.regression == "lasso":
        margin = 4  # nearer to BIC's, by which it picks
    return np.sqrt(estimate**2 / 4 + margin * error**2) - np.abs(estimate) / 2


def _events(fit: FittedModel, effects: Effects, driver: Driver) -> pd.Index:
    if effects.holidays is not None and driver.kind == HOLIDAYS:
        return pd.Index(effects.holidays.names, name="holiday")
    regressor = fit.labels.all_regressors[driver.regressor]
    values: Any = driver.nodes
    if regressor.levels is not None:
        values = [regressor.levels[int(k)] for k in values]
    return pd.Index(values, name=regressor.name)


def average_slopes(fit: FittedModel) -> tuple[pd.Index, np.ndarray, np.ndarray]:
    """The columns that the effects add to `coef`: their names, values and standard errors, p x columns."""
    p = fit.params.k_series
    names: list[Any] = []
    columns = [np.empty((2, 0, p))]
    if effects := fit.term(Effects):
        for regressor, fitted in effects.by_regressor(fit.labels):
            if regressor.static:
                continue
            own = [regressor.name]
            if regressor.levels is not None:
                own = Category(regressor.name, regressor.levels).columns
            names.extend(own)
            columns.append(_slopes(fit, effects, fitted, len(own)) if fitted else np.zeros((2, len(own), p)))
    values, errors = np.hstack(columns)
    return pd.Index(names, tupleize_cols=False), values.T, errors.T


def standardised_slopes(fit: FittedModel) -> np.ndarray:
    """`average_slopes` in standard deviations of the series, for one of a number, or for a level."""
    names, slopes, _ = average_slopes(fit)
    for regressor in fit.labels.all_regressors:
        if fit.paths and regressor.levels is None and regressor.name in names:
            slopes[:, names.get_loc(regressor.name)] *= fit.paths.spread[regressor.columns]
    return slopes * fit.scaling.inverse[:, None]


def _slopes(fit: FittedModel, effects: Effects, fitted: DriverEffect, count: int) -> np.ndarray:
    """2 x columns x p: the slopes and their errors. A category's are against its first level."""
    driver = fitted.driver
    if driver.kind == "number":
        slope = np.vecdot(fitted.shares, fitted.response)
        # The errors at the nodes are taken to move as one, as they do if the response is a line.
        error = abs(np.vecdot(fitted.shares, fitted.error * np.sign(driver.nodes)))
        return np.array([[slope], [error]]) * np.where(effects.multiplies, effects.size, effects.unit)
    response = response_of(fit, effects, fitted)
    change = response.in_data_units(effects)
    error = response.in_data_units(effects, 1) - change
    if driver.kind == "flag":
        step = driver.nodes[0] - driver.baseline
        return np.array([change / step, abs(error / step)])
    by_level = np.zeros((2, count + 1, len(effects.size)))
    by_level[:, driver.nodes.astype(int)] = change, error
    change, error = by_level
    return np.array([change[1:] - change[0], np.hypot(error[1:], error[0])])
