"""The regression before the factors are known: the first step of every fit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ssfactor._utils.arrays import by_blocks, zero_filled
from ssfactor.paper.linalg import centre, principal_scores, rescale
from ssfactor.statespace.factors.collapse import Weights
from ssfactor.terms.regression.columns import FLAT, Moments, Picks, Regressors
from ssfactor.terms.regression.lag_prior import own_lag_prior
from ssfactor.terms.regression.weights import lag_weights, robust_weights, stand_ins, usual_variance

LIGHT_WEIGHT = 1 / 3  # residuals of less weight are pulled in before the factors are sought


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
        depth = int(max(*columns.orders, columns.cross_lags, cross_lags))
        filled = stand_ins(data.y).y if depth and missing.any() else zero_filled(data.y)
        burn = max(depth, data.exog_lags)
        shared = [np.ones((len(filled), 1)), columns.seasonal]
        pool = [np.roll(filled, lag + 1, axis=0) for lag in range(columns.cross_lags)]
        support = columns.cross
        if columns.exog is None:
            shared.insert(1, data.exog)
        else:
            pool.insert(0, data.exog)
            support = np.hstack([columns.exog, support])
        regressors = Regressors(
            filled,
            np.hstack(shared)[burn:],
            columns.orders,
            np.hstack([filled[:, :0], *pool])[burn:],
            Picks.of(support),
            columns.cross_lags,
        )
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

    def given(self, mean: np.ndarray, cov: np.ndarray | float = 0.0) -> Moments:
        """The moments with factors, of this mean and covariance at each row, as further regressors."""
        second = mean[:, :, None] * mean[:, None] + cov
        if self.weights is None:
            gram = second.sum(axis=0, keepdims=True)
        else:
            gram = np.tensordot(self.weights.values.T, second, 1)
        old = self.moments
        products = self.regressors.products(mean, self.weights)
        size = len(old.gram)  # one, if all series share it
        mixed = products[:size, :-1]
        full = np.block([[old.gram, mixed], [mixed.mT, gram.repeat(size // len(gram), axis=0)]])
        return Moments(full, np.hstack([old.cross, products[:, -1]]), old.squares)

    def solve(self, factors: np.ndarray | None = None) -> "Solution":
        """Least squares with shrunk own lags. With `factors`, the lags are of what the factors leave."""
        moments = self.moments if factors is None else self.given(factors)
        width = moments.cross.shape[1]
        precision = FLAT * np.eye(width)[None]
        mean = np.zeros(width)
        if len(self.columns.orders):
            own = self.regressors.own
            precision = precision.repeat(len(self.counts), axis=0)
            mean[own], precision[:, own, own] = own_lag_prior(moments, own, self.columns.orders, self.counts)
        k = self.regressors.width
        beta = self._stable(moments.penalised(precision, mean))[:, :k]
        resid = self.regressors.residuals(beta)
        if self.weights is not None:
            resid[self.weights.values == 0] = np.nan
        return Solution(beta, resid, precision[:, :k, :k])

    def _stable(self, moments: Moments) -> np.ndarray:
        """The solutions, with lags that would explode scaled back until they do not."""
        beta = moments.solve()
        explosive = unstable = self.regressors.explodes(beta)
        if explosive.any():
            orders = self.regressors.lag_orders(beta)
            cut = 1e-4
            while unstable.any():
                beta[unstable] *= (1 - cut) ** orders[unstable]
                unstable = self.regressors.explodes(beta)
                cut = min(1.5 * cut, 0.5)
            beta[explosive] = moments.solve_holding(explosive, orders[explosive] > 0, beta[explosive])
        return beta

    def reweighted(self, solution: "Solution", *, robust: bool) -> "Regression":
        lags = self.regressors.lags(solution.beta)
        missing_lags = lags.depth and np.isnan(self.data.y).any()
        if not robust and not missing_lags:
            return self
        resid = solution.resid
        weights = ~np.isnan(resid)
        if robust:  # the rare moves of a stepwise series are all that there is to learn from
            weights = np.where(self.data.stepwise, weights, by_blocks(robust_weights, resid))
        if missing_lags:
            variance = stand_ins(self.data.y).variance
            weights = weights * lag_weights(lags, variance, usual_variance(resid), len(resid))
        return replace(self, weights=Weights(weights))

    def downweighted(self, resid: np.ndarray) -> np.ndarray:
        """Residuals with those of very little weight pulled in, so that they do not decide the factors."""
        if self.weights is None:
            return resid
        return by_blocks(
            lambda x, w: x * np.sqrt(np.minimum(w / LIGHT_WEIGHT, 1)), resid, self.weights.values
        )


@dataclass(frozen=True, eq=False)
class Solution:
    """The coefficients of a `Regression`, with its residuals and its prior."""

    beta: np.ndarray  # p x K
    resid: np.ndarray  # n x p, NaN in the gaps
    precision: np.ndarray  # the prior that was used: p x K x K, or one for all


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
