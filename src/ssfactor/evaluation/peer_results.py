"""What the peers return. Like statsmodels' results, each has `extend` and `get_forecast`.

`extend` takes the next rows, and may change the results in place.
"""

from collections import deque
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ssfactor._utils.arrays import sum_squares
from ssfactor.evaluation.scores import average
from ssfactor.paper.regression import lasso_support, needs_lasso, refit
from ssfactor.terms.factors.var import MOST_VAR_ORDER
from ssfactor.terms.regression.regressor_var import ExogModel, fit_exog_model


class PeerForecast(NamedTuple):
    predicted_mean: np.ndarray  # steps x series
    se_mean: np.ndarray


class PeerRegression:
    """Least squares, or the Lasso if there are many regressors. The peer fits `errors` to `resid`."""

    errors: Any
    loadings: np.ndarray

    def __init__(self, y: np.ndarray, z: np.ndarray) -> None:
        self.sparse = needs_lasso(z.shape[1], len(z))
        self.intercept, self.coef = refit(y, z, lasso_support(y, z) if self.sparse else None)
        self.resid = self.residuals(y, z)
        self.z = self.recent_z = z
        self.extend_errors: Callable[..., Any] = lambda errors, resid: errors.extend(resid)

    def residuals(self, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        return y - self.intercept - z @ self.coef.T

    @cached_property
    def exog_model(self) -> ExogModel:
        return fit_exog_model(self.z, self.z[:, :0], np.full(len(self.z), True))

    def extend(self, y: np.ndarray, exog: np.ndarray) -> Self:
        self.errors = self.extend_errors(self.errors, self.residuals(y, exog))
        self.recent_z = np.r_[self.recent_z, exog][-MOST_VAR_ORDER:]
        return self

    def get_forecast(self, steps: int, exog: np.ndarray | None) -> PeerForecast:
        errors = self.errors.get_forecast(steps)
        mean = self.intercept + errors.predicted_mean.reshape(steps, -1)
        variance = errors.se_mean.reshape(steps, -1) ** 2
        if self.coef.size:
            if exog is None:
                no_seasons = np.empty((len(self.recent_z) + steps, 0))
                exog = self.exog_model.forecast(self.recent_z, no_seasons)
                added = [sum_squares((self.coef @ shock).T) for shock in self.exog_model.impulses(steps)]
                variance += np.cumsum(added, axis=0)
            mean += exog @ self.coef.T
        return PeerForecast(mean, np.sqrt(variance))


class Filters:
    """A Kalman filter for each series, all run at once: a call to statsmodels for each would be slow.

    ``state = transition @ state + shock * e``, where e has the standard deviation `sd`, and the series is the
    first state. `state` and `shock` are series x states x 1. A filter starts at its series' first value.
    """

    def __init__(self, transition: np.ndarray, shock: np.ndarray, state: np.ndarray, sd: Any = 1) -> None:
        self.transition = transition
        self.shock = shock
        self.state = state
        self.sd = sd
        self.cov = np.zeros(transition.shape)  # at an sd of 1
        self.started = np.False_
        self.squares = 0.0  # the sum of each series' squared standardised errors

    def extend(self, y: np.ndarray, exog: Any = None) -> Self:
        for row in y[:, :, None, None]:
            seen = ~np.isnan(row)
            self.started = self.started | seen
            state = self.transition @ self.state
            cov = self.transition @ self.cov @ self.transition.mT + self.shock * self.shock.mT
            error = np.nan_to_num(row - state[:, :1])
            variance = cov[:, :1, :1]
            gain = seen * cov[:, :, :1] / variance
            self.state = np.where(self.started, state + gain * error, self.state)
            self.cov = self.started * (cov - gain * cov[:, :1])
            self.squares += (error**2 / variance).ravel()
        return self

    def get_forecast(self, steps: int, exog: Any = None) -> PeerForecast:
        weights = np.eye(1, self.state.shape[1])  # of the present state in the series at each step
        shocks = 0.0
        moments = []
        for _ in range(steps):
            shocks += (weights @ self.shock) ** 2
            weights = weights @ self.transition
            moments.append([weights @ self.state, shocks + weights @ self.cov @ weights.mT])
        mean, variance = np.stack(moments, axis=1)[..., 0, 0]
        return PeerForecast(mean, self.sd * np.sqrt(variance))


class RandomWalks:
    """The last value seen a whole number of periods earlier."""

    def __init__(self, y: np.ndarray, z: np.ndarray, *, period: int = 1) -> None:
        if period >= len(y):
            raise ValueError(f"period={period} is not less than the {len(y)} rows fitted: use a shorter one.")
        # For each of the next `period` rows: that value, and how many periods old it will be.
        self.slots: deque[Any] = deque(np.full((period, 2, y.shape[1]), np.nan))
        squares = np.array([self._take(row) for row in y])
        self.variance = np.nan_to_num(average(squares), nan=2)  # 2 is that of white noise

    def _take(self, row: np.ndarray) -> np.ndarray:
        """Returns the row's squared errors, for each period that they were made over."""
        last, age = self.slots.popleft()
        missing = np.isnan(row)
        self.slots.append((np.where(missing, last, row), np.where(missing, age + 1, 1)))
        return (row - last) ** 2 / age

    def extend(self, y: np.ndarray, exog: Any = None) -> Self:
        for row in y:
            self._take(row)
        return self

    def get_forecast(self, steps: int, exog: Any = None) -> PeerForecast:
        cycles, slots = np.divmod(np.arange(steps), len(self.slots))
        last, age = np.stack(self.slots, axis=1)[:, slots]
        variance = (age + cycles[:, None]) * self.variance
        # A slot that was never seen gets the mean and variance of a standardised series.
        return PeerForecast(np.nan_to_num(last), np.nan_to_num(np.sqrt(variance), nan=1))


class OwnFrequencies:
    """A peer for each group of series that have values in the same rows, fitted to those rows alone."""

    def __init__(
        self, fit: Callable[..., Any], spacings: np.ndarray, y: np.ndarray, z: np.ndarray, **options: Any
    ) -> None:
        self.nobs, self.k_series = y.shape
        phases = np.isnan(y).argmin(axis=0) % spacings
        self.groups = []
        for spacing, phase in set(zip(spacings, phases)):
            series = (spacings == spacing) & (phases == phase)
            own = {"period": max(options["period"] // spacing, 1)} if "period" in options else {}
            results = fit(y[phase::spacing, series], z[phase::spacing], **options | own)
            self.groups.append((spacing, phase, series, results))

    def extend(self, y: np.ndarray, exog: np.ndarray) -> Self:
        for spacing, phase, series, results in self.groups:
            due = slice((phase - self.nobs) % spacing, None, spacing)
            results.extend(y[due, series], exog[due])
        self.nobs += len(y)
        return self

    def get_forecast(self, steps: int, exog: np.ndarray | None) -> PeerForecast:
        moments = np.empty((2, steps, self.k_series))
        for spacing, phase, series, results in self.groups:
            wait = (phase - self.nobs) % spacing
            # A row that is not due repeats the forecast of the last one that is, or else of the first.
            own_steps = np.maximum((np.arange(steps) - wait) // spacing, 0)
            future = None if exog is None else exog[min(wait, steps - 1) :: spacing]
            forecast = results.get_forecast(own_steps[-1] + 1, future)
            moments[:, :, series] = np.array(forecast)[:, own_steps]
        return PeerForecast(*moments)
