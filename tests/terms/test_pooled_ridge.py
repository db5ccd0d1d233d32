"""The panel's ridge against the dense Bayesian regression, and the drift against pandas."""

import numpy as np
import pandas as pd
from oracle import close
from scipy.linalg import block_diag

from ssfactor.terms.effects import pooled_ridge
from ssfactor.terms.effects.drift import Drift
from ssfactor.terms.effects.pooled_ridge import CrossProducts, Prior


def moments_of(x, y):
    return CrossProducts(
        x.mT @ x, np.einsum("ptk,pt->pk", x, y), (y**2).sum(axis=1), np.full(len(x), x.shape[1])
    )


def test_the_solution_is_the_dense_posterior():
    rng, (p, T, k) = np.random.default_rng(0), (4, 30, 3)
    x, y, noise = rng.normal(size=(p, T, k)), rng.normal(size=(p, T)), rng.uniform(0.5, 2, p)
    prior = Prior(np.array([2.0, 30, 5]), np.array([0.3, 1, 8]), *np.ones((3, k)))
    found = pooled_ridge.solve(moments_of(x, y), noise, prior)
    before = np.kron(np.ones((p, p)), np.diag(1 / prior.shared)) + np.kron(np.eye(p), np.diag(1 / prior.own))
    design = block_diag(*(x / np.sqrt(noise)[:, None, None]))
    cov = np.linalg.inv(design.T @ design + np.linalg.inv(before))
    close(found.coef.ravel(), cov @ design.T @ (y / np.sqrt(noise)[:, None]).ravel(), 1e-5)
    close(found.variances(np.eye(k)).ravel(), cov.diagonal(), 1e-5)


def test_the_prior_learns_what_series_share_and_what_is_noise():
    rng, (p, T) = np.random.default_rng(1), (200, 60)
    x, truth = (
        rng.normal(size=(p, T, 3)),
        np.column_stack([np.full(p, 0.5), rng.normal(0, 0.4, p), np.zeros(p)]),
    )
    y = (x @ truth[:, :, None])[:, :, 0] + rng.normal(size=(p, T))
    moments = moments_of(x, y)
    found = pooled_ridge.learn(moments, np.arange(3), np.ones(3), np.ones(3))
    assert 0.33 < found.prior.own[1] ** -0.5 < 0.47 and 0.9 < moments.noise(found.coef).mean() < 1.1
    assert np.abs(found.coef - truth)[:, [0, 2]].std(axis=0).max() < 0.3 * T**-0.5


def test_the_drift_is_an_exponential_average_of_the_same_phase():
    rng = np.random.default_rng(2)
    x = np.where(rng.random((50, 2)) < 0.2, np.nan, rng.normal(size=(50, 2)))
    level = (
        pd.DataFrame(x).groupby(np.arange(50) % 3).transform(lambda part: part.ewm(alpha=0.3).mean().shift())
    )
    close(Drift(3, 0.7).errors(x, ~np.isnan(x) * 1.0), x - level.to_numpy())
