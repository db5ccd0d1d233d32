from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from ssfactor.paper.adjusted import select_regressors
from ssfactor.paper.designs import simulate_example
from ssfactor.paper.regression import lasso_support


@pytest.mark.parametrize(("m", "gaps"), [(40, False), (40, True), (200, False)])
def test_persistent_factors_bring_in_far_fewer_false_regressors(m, gaps):
    panel = simulate_example(2, k_series=80, nobs=300, k_exog=m, rng=0)
    y, truth = panel.y / panel.y.std(axis=0), panel.coef != 0
    if gaps:
        y[np.random.default_rng(0).random(y.shape) < 0.1] = y[:100, :10] = y[150] = np.nan
    support = select_regressors(y, panel.z)
    assert support[truth].mean() > 0.99
    assert support[~truth].sum() < 0.2 * lasso_support(y, panel.z)[~truth].sum()


@pytest.mark.parametrize("along_the_noise", [False, True])
def test_an_effect_common_to_all_series_is_kept(along_the_noise):
    rng = np.random.default_rng(0)
    z, market = rng.standard_normal((400, 30)), rng.uniform(0.8, 1.2, 60)
    effect = market if along_the_noise else market * rng.choice([-1, 1], 60)
    y = np.outer(rng.standard_normal(400), market) + 0.5 * rng.standard_normal((400, 60))
    support = select_regressors(y + 0.4 * np.outer(z[:, 7], effect), z)
    assert support[:, 7].all()
    assert np.delete(support, 7, axis=1).mean() < 0.005


def test_dense_effects_are_all_kept():
    panel = simulate_example(1, k_exog=20, rng=0)
    assert select_regressors(panel.y / panel.y.std(axis=0), panel.z).all()


@pytest.mark.parametrize("kind", ["factors", "random walks"])
def test_irrelevant_regressors_are_left_out(kind):
    shares = []
    for seed in range(8):
        panel = simulate_example(2, nobs=300, sparsity=0, rng=seed)
        y = panel.y if kind == "factors" else np.random.default_rng(seed).standard_normal((300, 50)).cumsum(0)
        shares.append(select_regressors(y / y.std(axis=0), panel.z).mean())
    assert np.mean(shares) < 0.005


def test_selection_ignores_order_sign_and_units():
    panel, rng = simulate_example(2, nobs=300, rng=0), np.random.default_rng(0)
    order = rng.permutation(50)
    y = (panel.y * rng.choice([-1, 1], 50) * 10 ** rng.uniform(-3, 3, 50))[:, order]
    assert_array_equal(select_regressors(y, 1e4 * panel.z), select_regressors(panel.y, panel.z)[order])


def test_a_given_penalty_is_the_papers_lasso():
    panel = simulate_example(2, nobs=100, rng=0)
    assert_array_equal(select_regressors(panel.y, panel.z, 1.0), lasso_support(panel.y, panel.z, 1.0))


def test_degenerate_series_and_regressors_are_never_chosen():
    rng = np.random.default_rng(0)
    for T, p, m in product((6, 9, 60), (3, 30), (3, 80)):
        z = rng.standard_normal((T, m))
        y = z[:, [2]] + rng.standard_normal((T, p))
        y[:, 0], y[:, 1], z[:, 0], z[:, 1] = np.nan, 0.1, 0.1, z[:, 2]
        support = select_regressors(y, z)
        assert not support[:2].any()
        assert not support[:, 0].any()


def test_exact_fits_select_the_true_columns():
    panel = simulate_example(2, k_series=30, nobs=200, rng=0)
    support = select_regressors(panel.z @ panel.coef.T, panel.z)
    assert support[panel.coef != 0].all()
    assert support[panel.coef == 0].mean() < 0.02
