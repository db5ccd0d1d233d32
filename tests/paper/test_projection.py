import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from paper import literal

from ssfactor.paper.designs import simulate_example
from ssfactor.paper.linalg import span_distance
from ssfactor.paper.projection import decompose


def simulate(p=50, T=300, rng=0, **options):
    return simulate_example(k_series=p, nobs=T, k_exog=0, rng=rng, **options)


@pytest.mark.parametrize(
    ("p", "T", "lags"), [(8, 300, 2), (50, 300, 2), (50, 300, 4), (60, 60, 2), (200, 80, 2)]
)
def test_every_piece_equals_the_papers_formulas(p, T, lags):
    y = simulate(p, T).y + 7
    paper = literal.projected_pca(y, 3, small=p == 8, k0=lags)
    found = decompose(y, 3, paper["s"] if p == 8 else None, lags=lags, spike_rule="paper")
    signs = np.sign(np.sum(found.loadings * paper["A1"], axis=0))
    assert found.k_spikes == paper["s"]
    assert_allclose(found.loadings, paper["A1"] * signs, atol=1e-9)
    assert_allclose(found.factors, paper["x"] * signs, atol=1e-7)
    assert span_distance(found.u2, paper["U2"]) < 1e-8
    assert span_distance(found.spikes, paper["V"]) < 1e-8
    assert_allclose(found.u2.T @ found.u2, np.eye(3), atol=1e-12)
    assert_allclose(found.factor_eigenvalues[:5], paper["m_values"][:5])
    assert_allclose(found.spike_eigenvalues[:5], paper["mu"][:5])


def test_reordering_the_series_reorders_the_loadings_and_keeps_their_signs():
    y, order = simulate().y, np.random.default_rng(0).permutation(50)
    first, second = decompose(y, 3), decompose(-y[:, order], 3)
    assert_allclose(second.loadings, first.loadings[order], atol=1e-10)
    assert_allclose(second.factors, -first.factors, atol=1e-9)


@pytest.mark.parametrize("k_spikes", [0, 3])
@pytest.mark.parametrize(("p", "T"), [(50, 300), (300, 150)])
def test_series_of_large_variance_are_not_spikes(k_spikes, p, T):
    found = []
    for seed in range(10):
        panel, rng = simulate(p, T, seed), np.random.default_rng([seed, 1])
        noise = rng.standard_normal((T, p)) * np.r_[5, 4, rng.uniform(0.3, 2, p - 2)]
        y = 2 * panel.common + noise + rng.standard_normal((T, k_spikes)) @ panel.spikes[:, :k_spikes].T
        found.append(decompose(y, 3).k_spikes)
    assert found.count(k_spikes) >= 9


@pytest.mark.parametrize("pattern", ["scattered", "late"])
def test_gaps_cost_little_accuracy(pattern):
    panel = simulate(100, 500)
    y = panel.y.copy()
    if pattern == "late":
        y[:250, :30] = np.nan
    else:
        y[np.random.default_rng(0).random(y.shape) < 0.2] = np.nan
    y[300] = np.nan
    full, found = decompose(panel.y, 3), decompose(y, 3)
    error, best = (np.std(d.factors @ d.loadings.T - panel.common) for d in (found, full))
    assert found.k_spikes == 3
    assert error < 1.25 * best
    assert not found.factors[300].any()


def test_duplicated_series_do_not_capture_the_small_p_projection():
    panel = simulate(7, 1000)
    found = decompose(np.hstack([panel.y, panel.y[:, :2]]), 3)
    assert np.std(found.factors @ found.loadings[:7].T - panel.common) < 0.25 * panel.common.std()


@pytest.mark.parametrize(
    ("T", "p", "r", "s"), [(30, 1, 0, 0), (30, 1, 1, 0), (30, 4, 0, 4), (30, 4, 4, 0), (6, 20, 8, 7)]
)
def test_extreme_counts_give_orthonormal_directions(T, p, r, s):
    found = decompose(np.random.default_rng(0).standard_normal((T, p)), r, s)
    assert found.factors.shape == (T, r)
    assert np.isfinite(found.factors).all()
    for matrix, k in ((found.loadings, r), (found.u2, r), (found.spikes, s)):
        assert_allclose(matrix.T @ matrix, np.eye(k), atol=1e-12)


def test_empty_and_constant_series_have_no_loadings():
    y = simulate().y
    found = decompose(np.column_stack([y, np.full(300, np.nan), np.full(300, 0.1)]), 3)
    assert_allclose(found.loadings, np.vstack([decompose(y, 3).loadings, np.zeros((2, 3))]), atol=1e-9)


def test_a_wide_panel_takes_few_copies_of_itself():
    y = simulate(5000, 100).y
    tracemalloc.start()
    decompose(y, 3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * y.nbytes
