"""A ridge regression for each series, shrunk towards the panel's, which is shrunk towards zero.

Each group of terms has two prior variances, found by empirical Bayes with the updates of MacKay (1992),
Bayesian Interpolation. Errors that move together over rows or series count as less evidence.
"""

from typing import NamedTuple

import numpy as np

ROUNDS = 10  # a fixed number keeps the prior a smooth function of the data
CAUTION = 2.0  # evidence counts as this many times less than it seems: no expansion is the truth
# times the data's precision
_STIFFEST = 1e12
_STIFFEST_OWN = 1e4


class CrossProducts(NamedTuple):
    """Weighted products of the terms and, in the last row and column, the series."""

    gram: np.ndarray  # p x (k + 1) x (k + 1)
    worth: np.ndarray  # p: the sum of the weights

    def only(self, terms: np.ndarray) -> "CrossProducts":
        kept = np.r_[terms, self.gram.shape[1] - 1]
        return CrossProducts(self.gram[:, kept[:, None], kept], self.worth)

    def loss(self, coef: np.ndarray) -> np.ndarray:
        """p: the weighted sum of squared errors."""
        full = np.column_stack([-coef, np.ones(len(coef))])
        return np.maximum(
            ((self.gram @ full[:, :, None])[:, :, 0] * full).sum(axis=1), 1e-6 * self.gram[:, -1, -1]
        )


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
        own = np.where(terms, np.maximum(self.own, _STIFFEST_OWN * self.data), self.own)
        return self._replace(own=own, shared=np.where(terms, _STIFFEST * self.data, self.shared))


class PooledFit(NamedTuple):
    """The posterior, before the allowance for dependent errors."""

    coef: np.ndarray  # p x k
    own_cov: np.ndarray  # p x k x k: given the panel's coefficients
    shared: np.ndarray  # k
    shared_cov: np.ndarray  # k x k


def solve(
    moments: CrossProducts, noise: np.ndarray, prior: Prior, known: PooledFit | None = None
) -> PooledFit:
    """With the panel's coefficients of a `known` solution, each series stands by itself."""
    gram = moments.gram / noise[:, None, None]
    # The terms were multiplied in single precision, so the diagonal gets as much more as that could lose.
    cov = _inverse(gram[:, :-1, :-1] * (1 + 1e-6 * np.eye(len(prior.own))) + np.diag(prior.own))
    alone = (cov @ gram[:, :-1, -1:])[:, :, 0]
    if known is None:
        information = len(cov) * np.diag(prior.own) - prior.own[:, None] * cov.sum(axis=0) * prior.own
        shared_cov = _inverse(information + np.diag(prior.shared))
        shared = shared_cov @ (prior.own * alone.sum(axis=0))
    else:
        shared = known.shared
        shared_cov = known.shared_cov
    return PooledFit(alone + (cov @ (prior.own * shared)[..., None])[:, :, 0], cov, shared, shared_cov)


def noise_of(moments: CrossProducts, coef: np.ndarray, used: np.ndarray | float = 0.0) -> np.ndarray:
    return (moments.loss(coef) + 1e-12) / np.maximum(moments.worth - used, moments.worth / 3 + 1e-9)


def learn(
    moments: CrossProducts, groups: np.ndarray, over_rows: np.ndarray, over_panel: np.ndarray
) -> tuple[Prior, PooledFit, np.ndarray]:
    """The prior, the solution under it, and each series' noise. `groups` numbers each term's."""
    p = len(moments.worth)
    k = len(groups)
    noise = noise_of(moments, np.zeros((p, k)))

    def total(x: np.ndarray) -> np.ndarray:
        return np.bincount(groups, x)[groups]

    data = total((np.einsum("pkk->pk", moments.gram)[:, :-1] / noise[:, None]).mean(axis=0)) / total(
        np.ones(k)
    )
    data += 1e-9
    # A lone series is the panel.
    prior = Prior(data * (0.1 if p > 1 else _STIFFEST_OWN), data * 0.01, over_rows, over_panel, data)
    for _ in range(ROUNDS):
        found = solve(moments, noise, prior)
        own_used = 1 - prior.own * np.einsum("pkk->pk", found.own_cov)
        shared_used = 1 - prior.shared * found.shared_cov.diagonal()
        noise = noise_of(moments, found.coef, own_used.sum(axis=1) + shared_used.sum() / p)
        own = total(own_used.sum(axis=0)) * (1 - 1 / p) * over_rows
        own /= total(((found.coef - found.shared) ** 2).sum(axis=0)) + 1e-30
        shared = CAUTION * over_panel * total(shared_used) / (total(found.shared**2) + 1e-30)
        prior = prior._replace(
            own=np.clip(own, 1e-6 * data, _STIFFEST_OWN * data) if p > 1 else prior.own,
            shared=np.clip(shared, 1e-8 * data, _STIFFEST * data),
        )
    return prior, solve(moments, noise, prior), noise


def freedom(prior: Prior, found: PooledFit) -> np.ndarray:
    """k: how far the data determines each term, from 0 to 1, in the panel or in the typical series."""
    own = 1 - prior.own * np.einsum("pkk->k", found.own_cov) / len(found.coef)
    return np.maximum(own, 1 - prior.shared * found.shared_cov.diagonal())


def variances(prior: Prior, found: PooledFit, contrasts: np.ndarray) -> np.ndarray:
    """p x c: those of `contrasts` (c x k) times each series' coefficients."""
    own, shared = (contrasts * np.sqrt(factor) for factor in (prior.over_rows, prior.over_panel))
    passed = shared @ found.own_cov * prior.own
    return np.maximum(((own @ found.own_cov) * own + (passed @ found.shared_cov) * passed).sum(axis=2), 0)


def _inverse(matrices: np.ndarray) -> np.ndarray:
    scale = 1 / np.sqrt(np.abs(np.einsum("...kk->...k", matrices)) + 1e-300)
    scale = scale[..., None] * scale[..., None, :]
    return np.linalg.inv(matrices * scale + 1e-12 * np.eye(matrices.shape[-1])) * scale


def own_freedom(prior: Prior, found: PooledFit) -> float:
    """How many coefficients a typical series determines by itself."""
    return float((1 - prior.own * np.einsum("pkk->k", found.own_cov) / len(found.coef)).sum())


def panel_freedom(prior: Prior, found: PooledFit) -> float:
    """How many the panel determines."""
    return float(np.maximum(1 - prior.shared * found.shared_cov.diagonal(), 0).sum())
