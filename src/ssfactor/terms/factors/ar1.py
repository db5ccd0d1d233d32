"""AR(1) errors in place of own lags, so that the factors are the common cycle itself: docs/model.md, (10).

    y_t - rho y_{t-1} = c + B z_t + A (x_t - rho x_{t-1}) + W g_t + e_t

EM takes rho and the rest in turn, as Cochrane and Orcutt do. A value that follows a gap is left out.
"""

from dataclasses import dataclass, replace

import numpy as np

from ssfactor.statespace.factors.collapse import Weights, times
from ssfactor.statespace.parameters import Params
from ssfactor.terms.factors.em import EMIterate, EMProblem
from ssfactor.terms.regression.columns import Moments
from ssfactor.terms.regression.least_squares import Regression

MAX_AR1 = 0.995  # an error may all but wander
# Of the noise that the principal components leave. Without it a few series that repeat each other, such as
# a total and its parts, get next to none and make the factor their own.
AR1_NOISE_FLOOR = 0.8
AR1_RIDGE = 1e-4  # settles the coefficients that are tied or held at zero, and shrinks no other


def with_one_lag(regression: Regression) -> Regression:
    """The same columns and weights, and each series' first lag."""
    lagged = Regression.of(regression.data, replace(regression.columns, orders=np.array([1])))
    seen = ~np.isnan(regression.data.y)
    weights = seen[lagged.burn :] & seen[lagged.burn - 1 : -1]
    # A series that is never seen twice in a row has only its stand-ins to go by.
    weights = np.where(weights.sum(axis=0) < seen.sum(axis=0) / 4, seen[lagged.burn :], weights)
    if regression.weights is not None:
        weights = weights * regression.weights.values[-len(weights) :]
    return replace(lagged, weights=Weights(weights.astype(float)))


@dataclass(eq=False)
class AR1Problem(EMProblem):
    """Its regression has one lag. Of the penalty, only the VAR's counts.

    The moments are of the regressors, the factors, the factors of the row before, and the spikes.
    """

    floor: np.ndarray | None = None  # of the noise, which the first step sets

    def started(self, iterate: EMIterate) -> EMIterate:
        """From a point without the lag."""
        return replace(iterate, coefficients=np.insert(iterate.coefficients, self._lag, 0.0, axis=1))

    @property
    def _lag(self) -> int:
        return self.regression.regressors.own.start

    def system(self, iterate: EMIterate) -> Params:
        params = iterate.params()
        return replace(params, lagged_loadings=-iterate.coefficients[:, [self._lag]] * params.loadings)

    def series_cost(self, iterate: EMIterate) -> float:
        return 0.0

    def regress(self, iterate: EMIterate, moments: Moments) -> tuple[np.ndarray, np.ndarray]:
        r = iterate.dynamics.k_factors
        now = self.regression.regressors.width + np.arange(r)
        beta = np.insert(iterate.beta, np.full(r, self.regression.regressors.width + r), 0.0, axis=1)
        for _ in range(2):
            rho = self._rho(moments, beta, now)
            beta = self._given_rho(moments, rho, now)
        if self.floor is None:
            self.floor = AR1_NOISE_FLOOR * iterate.noise * (1 - rho**2)
        noise = (moments.unexplained(beta) + iterate.noise) / (self.regression.counts + 1)
        return np.delete(beta, now + r, axis=1), np.maximum(noise, self.floor)

    def _rho(self, moments: Moments, beta: np.ndarray, now: np.ndarray) -> np.ndarray:
        """The coefficients are `base + rho * slope`."""
        tied = np.r_[self._lag, now + len(now)]
        base = beta.copy()
        base[:, tied] = 0
        slope = np.zeros(beta.shape)
        slope[:, tied] = np.c_[np.ones(len(beta)), -beta[:, now]]
        pushed = times(moments.gram, slope)
        rho = (slope * moments.cross - pushed * base).sum(axis=1) / (np.vecdot(pushed, slope) + 1e-12)
        return np.clip(rho, -MAX_AR1, MAX_AR1)

    def _given_rho(self, moments: Moments, rho: np.ndarray, now: np.ndarray) -> np.ndarray:
        p, k = moments.cross.shape
        before = now + len(now)
        free = 1 if self.regression.data.free is None else self.regression.data.free
        # Its columns span the coefficients that are left to choose.
        span = np.tile(np.eye(k), (p, 1, 1))
        span[:, self._lag] = span[:, before] = 0
        span[:, now, now] = free
        span[:, before, now] = -rho[:, None] * free
        cross = moments.cross - rho[:, None] * moments.gram[:, :, self._lag]
        gram = span.mT @ moments.gram @ span + AR1_RIDGE * np.eye(k)
        beta = times(span, Moments(gram, times(span.mT, cross), moments.squares).solve())
        beta[:, self._lag] = rho
        return beta
