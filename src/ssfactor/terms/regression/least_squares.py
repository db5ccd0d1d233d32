"""The regression before the factors are known: the first step of every fit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ssfactor._utils.arrays import by_blocks, zero_filled
from ssfactor.paper.linalg import centre, principal_scores, rescale
from ssfactor.statespace.factors.collapse import Weights
from ssfactor.terms.factors.em import with_factors
from ssfactor.terms.regression.columns import FLAT, MAX_LAG_ROOT, Moments, Regressors
from ssfactor.terms.regression.lag_prior import lag_variances, own_lag_prior
from ssfactor.terms.regression.weights import lag_weights, robust_weights, stand_ins, usual_variance
from ssfactor.terms.significance import mean_squared_correlation

EVENING = 3  # residuals of less weight than one over this are pulled in before the factors are sought


@dataclass(frozen=True, eq=False)
class TrainingData:
    """The standardised series that vary, and their candidate regressors."""

    y: np.ndarray  # T x p
    exog: np.ndarray  # T x columns: z and its lags, which are not known in the first `exog_lags` rows
    exog_lags: int
    wild: int = 0  # extreme values that were made missing
    free: np.ndarray | None = None  # p x r: with blocks, the loadings that are not zero
    zero: np.ndarray | float = np.nan  # p: the data's zero, for the series that were never negative
    still: np.ndarray | np.bool_ = np.False_  # p: those that mostly stood still, before any effects
    stepwise: np.ndarray | np.bool_ = np.False_  # p: those of them that are not just sparse counts

    @cached_property
    def correlation(self) -> float:
        return mean_squared_correlation(self.y)


@dataclass(frozen=True, eq=False)
class ChosenColumns:
    """Which regressors each series has."""

    seasonal: np.ndarray  # T x terms
    orders: np.ndarray  # own lags
    exog: np.ndarray | None  # p x columns: the Lasso's picks, or None where all series have all of them
    cross: np.ndarray  # p x (p cross lags): the Lasso's picks

    @property
    def cross_lags(self) -> int:
        return self.cross.shape[1] // len(self.cross)


@dataclass(frozen=True, eq=False)
class Regression:
    """Each series' weighted regression on its chosen columns."""

    data: TrainingData
    columns: ChosenColumns
    regressors: Regressors
    weights: Weights | None

    @classmethod
    def of(cls, data: TrainingData, columns: ChosenColumns, cross_lags: int = 0) -> "Regression":
        """`cross_lags` holds rows back for cross lags that are yet to be chosen."""
        missing = np.isnan(data.y)
        lagged = len(columns.orders) or columns.cross_lags or cross_lags
        filled = stand_ins(data.y).y if lagged and missing.any() else zero_filled(data.y)
        burn = max(int(columns.orders.max(initial=0)), columns.cross_lags, cross_lags, data.exog_lags)
        exog = data.exog[burn:]
        (T, p) = filled.shape
        dense = columns.exog is None
        shared = np.hstack([np.ones((T - burn, 1)), exog if dense else exog[:, :0], columns.seasonal[burn:]])
        cross = [filled[burn - lag : T - lag] for lag in range(1, columns.cross_lags + 1)]
        pool = np.hstack([exog[:, :0] if dense else exog, *cross])
        support = np.hstack([np.empty((p, 0), bool) if columns.exog is None else columns.exog, columns.cross])
        regressors = Regressors(filled, shared, columns.orders, pool, support, columns.cross_lags)
        weights = Weights((~missing[burn:]).astype(float)) if missing.any() else None
        return cls(data, columns, regressors, weights)

    @property
    def burn(self) -> int:
        return len(self.data.y) - len(self.regressors.shared)

    @cached_property
    def moments(self) -> Moments:
        return self.regressors.moments(self.weights)

    @cached_property
    def counts(self) -> np.ndarray:
        n, p = self.regressors.y.shape
        return np.full(p, n) if self.weights is None else (self.weights.values > 0).sum(axis=0)

    def given(self, factors: np.ndarray | None) -> Moments:
        return (
            self.moments
            if factors is None
            else with_factors(self.regressors, self.moments, self.weights, factors)
        )

    def solve(self, factors: np.ndarray | None = None) -> "Solution":
        """Least squares with shrunk own lags. With `factors`, the lags are of what the factors leave."""
        moments = self.given(factors)
        own = self.regressors.own
        k = self.regressors.width
        width = moments.cross.shape[1]
        precision = FLAT * np.eye(width)[None]
        mean = np.zeros(width)
        if len(self.columns.orders):
            variances = lag_variances(self.columns.orders)
            freedom = np.maximum(self.counts - width + len(variances), 1)
            precision = np.repeat(precision, len(self.counts), axis=0)
            correlation = self.data.correlation if factors is None else 0.0
            partial = moments.after_others(np.arange(width)[own])
            size = np.maximum(np.einsum("pkk->pk", moments.gram)[:, own].max(axis=1), moments.squares)
            mean[own], precision[:, own, own] = own_lag_prior(partial, freedom, variances, correlation, size)
        beta = self._stable(moments.penalised(precision, mean))[:, :k]
        resid = self.regressors.residuals(beta)
        if self.weights is not None:
            resid[self.weights.values == 0] = np.nan
        return Solution(beta, resid, precision[:, :k, :k], mean[:k])

    def _stable(self, moments: Moments) -> np.ndarray:
        """The solutions, with lags that would explode scaled back until they do not."""
        beta = moments.solve()
        explosive = unstable = ~self.regressors.lags(beta).stable(MAX_LAG_ROOT)
        if explosive.any():
            order = np.zeros(beta.shape)
            order[:, : self.regressors.width] = self.regressors.on_lags()
            order[:, self.regressors.own] = self.columns.orders
            cut = 1e-4
            while unstable.any():
                beta[unstable] *= (1 - cut) ** order[unstable]
                unstable = ~self.regressors.lags(beta).stable(MAX_LAG_ROOT)
                cut = min(1.5 * cut, 0.5)
            series = np.flatnonzero(explosive)
            beta[series] = moments.solve_holding(series, order[series] > 0, beta[series])
        return beta

    def reweighted(self, solution: "Solution", *, robust: bool) -> "Regression":
        lags = self.regressors.lags(solution.beta)
        missing_lags = lags.depth and np.isnan(self.data.y).any()
        if not robust and not missing_lags:
            return self
        weights = robust_weights(solution.resid) if robust else ~np.isnan(solution.resid)
        if robust and self.data.stepwise.any():  # their rare moves are all that there is to learn from
            weights = np.where(self.data.stepwise, ~np.isnan(solution.resid), weights)
        if missing_lags:
            variance = stand_ins(self.data.y).variance
            weights = weights * lag_weights(lags, variance, usual_variance(solution.resid), len(weights))
        return replace(self, weights=Weights(weights))

    def downweighted(self, resid: np.ndarray) -> np.ndarray:
        """Residuals with those of very little weight pulled in, so that they do not decide the factors."""
        if self.weights is None:
            return resid
        return by_blocks(lambda x, w: x * np.sqrt(np.minimum(EVENING * w, 1)), resid, self.weights.values)


@dataclass(frozen=True, eq=False)
class Solution:
    """The coefficients of a `Regression`, with its residuals and its prior."""

    beta: np.ndarray  # p x K
    resid: np.ndarray  # n x p, NaN in the gaps
    precision: np.ndarray  # the prior that was used: p x K x K, or one for all
    mean: np.ndarray  # K


def weighted_regression(
    data: TrainingData, columns: ChosenColumns, *, robust: bool
) -> tuple[Regression, Solution]:
    """With its final weights. Robust ones take two rounds, as outliers bend the first residuals."""
    regression = Regression.of(data, columns)
    solution = regression.solve()
    for _ in range(1 + robust):
        weighted = regression.reweighted(solution, robust=robust)
        if weighted is not regression:
            del solution  # a wide panel's copy
            regression = weighted
            solution = regression.solve()
    return regression, solution


def leading_components(resid: np.ndarray, k: int) -> np.ndarray:
    """Up to `k` principal components of the standardised residuals, with unit variance."""
    x, _, seen = centre(resid)
    rescale(x, seen.sum(axis=0))
    scores = principal_scores(x, k)
    return scores / np.sqrt((scores**2).mean(axis=0))
