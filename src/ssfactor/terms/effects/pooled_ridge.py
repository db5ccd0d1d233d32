"""A ridge regression for each series, shrunk towards the panel's, which is shrunk towards zero.

Each group of terms has two prior variances, found by empirical Bayes with the updates of MacKay (1992),
Bayesian Interpolation. Errors that move together over rows or series count as less evidence.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ssfactor._utils.arrays import sum_squares
from ssfactor.statespace.factors.collapse import times
from ssfactor.terms.regression.columns import Moments, scaled_inverse

ROUNDS = 10  # a fixed number keeps the prior a smooth function of the data
CAUTION = 2.0  # evidence counts as this many times less than it seems: no expansion is the truth
# The largest prior precisions, over the data's.
_TIGHTEST = 1e12
_TIGHTEST_OWN = 1e4


@dataclass(frozen=True, eq=False)
class CrossProducts(Moments):
    """Weighted products of the terms and the series."""

    worth: np.ndarray  # p: the sum of the weights

    def noise(self, coef: np.ndarray, used: np.ndarray | float = 0.0) -> np.ndarray:
        """p: the variance that `coef` leaves, of which the data determined as many as are `used`."""
        squares = np.maximum(self.unexplained(coef), 1e-6 * self.squares) + 1e-12
        return squares / np.maximum(self.worth - used, self.worth / 3 + 1e-9)


class Prior(NamedTuple):
    """For each term: precisions, and the factors by which dependent errors raise an estimate's variance."""

    own: np.ndarray
    shared: np.ndarray
    over_rows: np.ndarray
    over_panel: np.ndarray
    data: np.ndarray  # the precision that a typical series gives, against which the others are limited

    def only(self, terms: np.ndarray) -> "Prior":
        return Prior(*(x[terms] for x in self))

    def muted(self, terms: np.ndarray) -> "Prior":
        """With the marked terms shrunk to nothing."""
        own = np.where(terms, np.maximum(self.own, _TIGHTEST_OWN * self.data), self.own)
        return self._replace(own=own, shared=np.where(terms, _TIGHTEST * self.data, self.shared))


class PooledFit(NamedTuple):
    """The posterior, before the allowance for dependent errors."""

    prior: Prior
    coef: np.ndarray  # p x k
    own_cov: np.ndarray  # p x k x k: given the panel's coefficients
    shared: np.ndarray  # k
    shared_cov: np.ndarray  # k x k

    @property
    def own_freedom(self) -> np.ndarray:
        """p x k: how far each series determines each term by itself, from 0 to 1."""
        return 1 - self.prior.own * np.linalg.diagonal(self.own_cov)

    @property
    def panel_freedom(self) -> np.ndarray:
        """k: how far the panel does."""
        return 1 - self.prior.shared * self.shared_cov.diagonal()

    @property
    def freedom(self) -> np.ndarray:
        """k: how far the panel or the typical series does."""
        return np.maximum(self.own_freedom.mean(axis=0), self.panel_freedom)

    def variances(self, contrasts: np.ndarray) -> np.ndarray:
        """p x c: those of `contrasts` (c x k) times each series' coefficients."""
        own = contrasts * np.sqrt(self.prior.over_rows)
        passed = contrasts * np.sqrt(self.prior.over_panel) @ self.own_cov * self.prior.own
        return np.maximum(np.vecdot(own @ self.own_cov, own) + np.vecdot(passed @ self.shared_cov, passed), 0)

    def pooled_away(self, contrasts: np.ndarray) -> np.ndarray:
        """p x c: the squares of what pooling took from series that stand apart by more than chance."""
        freedom = self.own_freedom.clip(0) + 1e-6
        ratio = np.maximum(1 / freedom - 1, 0)
        chance = ratio * np.linalg.diagonal(self.own_cov) * self.prior.over_rows
        return np.maximum((ratio * (self.coef - self.shared)) ** 2 - chance, 0) @ contrasts.T**2


def solve(
    moments: CrossProducts,
    noise: np.ndarray,
    prior: Prior,
    known: tuple[np.ndarray, np.ndarray] | None = None,
) -> PooledFit:
    """If the panel's coefficients and their covariance are `known`, each series stands by itself."""
    gram = moments.gram / noise[:, None, None]
    # The terms were multiplied in single precision, so the diagonal gets as much more as that could lose.
    cov = scaled_inverse(gram * (1 + 1e-6 * np.eye(len(prior.own))) + np.diag(prior.own))
    alone = times(cov, moments.cross / noise[:, None])
    if known is None:
        information = len(cov) * np.diag(prior.own) - prior.own[:, None] * cov.sum(axis=0) * prior.own
        shared_cov = scaled_inverse(information + np.diag(prior.shared))
        known = shared_cov @ (prior.own * alone.sum(axis=0)), shared_cov
    return PooledFit(prior, alone + np.vecdot(cov, (prior.own * known[0])[..., None, :]), cov, *known)


def learn(
    moments: CrossProducts, groups: np.ndarray, over_rows: np.ndarray, over_panel: np.ndarray
) -> PooledFit:
    """The solution under the prior that the data favours. `groups` numbers each term's."""
    p = len(moments.worth)
    noise = moments.noise(np.zeros(moments.cross.shape))

    def by_group(x: np.ndarray) -> np.ndarray:
        return np.bincount(groups, x)[groups]

    precisions = (np.linalg.diagonal(moments.gram) / noise[:, None]).mean(axis=0)
    data = by_group(precisions) / np.bincount(groups)[groups] + 1e-9
    # A lone series is the panel.
    prior = Prior(data * (0.1 if p > 1 else _TIGHTEST_OWN), data * 0.01, over_rows, over_panel, data)
    for _ in range(ROUNDS):
        found = solve(moments, noise, prior)
        noise = moments.noise(found.coef, found.own_freedom.sum(axis=1) + found.panel_freedom.sum() / p)
        own = by_group(found.own_freedom.sum(axis=0)) * (1 - 1 / p) * over_rows
        own /= by_group(sum_squares(found.coef - found.shared)) + 1e-30
        shared = CAUTION * over_panel * by_group(found.panel_freedom) / (by_group(found.shared**2) + 1e-30)
        prior = prior._replace(
            own=np.clip(own, 1e-6 * data, _TIGHTEST_OWN * data) if p > 1 else prior.own,
            shared=np.clip(shared, 1e-8 * data, _TIGHTEST * data),
        )
    return solve(moments, noise, prior)
