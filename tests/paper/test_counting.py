from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from paper import literal
from scipy import signal

from ssfactor.paper import canonical
from ssfactor.paper.adjusted import select_regressors
from ssfactor.paper.counting import bai_ng_count, propose_factors, ratio_count, sequential_count
from ssfactor.paper.designs import simulate_example
from ssfactor.paper.projection import decompose
from ssfactor.paper.regression import refit, residuals


def simulate(p=50, T=300, rng=0, **options):
    return simulate_example(k_series=p, nobs=T, k_exog=0, rng=rng, **options).y


@pytest.mark.parametrize(
    ("p", "T", "m", "kept", "statistic"),
    [
        (8, 300, 0, 8, literal.ljung_box_statistic),
        (40, 300, 5, 35, literal.rank_statistic),
        (250, 200, 0, 150, literal.rank_statistic),
    ],
)
def test_sequential_tests_equal_the_papers(p, T, m, kept, statistic):
    y = simulate(p, T)
    found = sequential_count(y, n_regressors=m)
    u = y @ literal.eigen(literal.m_matrix(y))[1][:, :kept]
    r, dimension, statistics, critical, _ = found.tests.T
    assert list(r) == list(range(found.k_factors + 1))
    assert list(dimension) == list(kept - r)
    assert_allclose(statistics, [statistic(u[:, i:]) for i in range(len(r))], rtol=1e-5)
    assert list(statistics > critical) == [True] * found.k_factors + [False]


@pytest.mark.parametrize("count", [sequential_count, propose_factors])
def test_a_cap_that_binds_is_reported(count):
    y = simulate(T=1000)
    found = [count(y, max_factors=cap) for cap in (0, 2, 3, 8)]
    assert [(f.k_factors, f.stopped) for f in found] == [(0, False), (2, False), (3, True), (3, True)]


@pytest.mark.parametrize("count", [sequential_count, propose_factors])
def test_late_starts_and_scattered_gaps_are_not_factors(count):
    found = []
    for seed in range(10):
        y = simulate(T=800, rng=seed, deltas=(0, 0.5))
        y[:300, :15] = y[-2:, ::2] = y[500] = np.nan
        y[np.random.default_rng(seed).random(y.shape) < 0.05] = np.nan
        found.append(count(y).k_factors)
    assert found.count(3) >= 9


@pytest.mark.parametrize(("p", "T"), [(50, 300), (120, 80)])
def test_ratio_and_bai_ng_equal_their_formulas(p, T):
    y = simulate(p, T, deltas=(0, 0.3))
    values = literal.eigen(literal.m_matrix(y))[0][: min(p, T - 1) // 2 + 1]
    assert ratio_count(y) == np.argmin(values[1:] / values[:-1]) + 1
    variances = literal.eigen(literal.autocov(y, 0))[0]
    criterion = [
        np.log(variances[k:].mean() * (p - k) / p) + k * (p + T) / (p * T) * np.log(min(p, T))
        for k in range(9)
    ]
    assert bai_ng_count(y) == np.argmin(criterion)


def test_bai_ng_counts_spikes_as_factors():
    assert bai_ng_count(simulate(100, 500, k_spikes=0)) == 3
    assert bai_ng_count(simulate(100, 500)) == 6


def test_canonical_and_persistence_tests_hold_their_level():
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(400):
        x = rng.standard_normal((300, 8))
        x = canonical.directions(x - x.mean(axis=0))
        pvalues.append([canonical.canonical_test(x)[0][0], canonical.persistence_test(x)[0][0]])
    assert_allclose(np.mean(np.array(pvalues) < 0.1, axis=0), 0.1, atol=0.045)


@pytest.mark.parametrize(
    ("p", "T", "deltas"), [(50, 300, (0.5, 0.4)), (50, 300, (0, 0)), (2000, 200, (0, 0))]
)
def test_proposal_finds_three_factors(p, T, deltas):
    found = [propose_factors(simulate(p, T, seed, deltas=deltas)).k_factors for seed in range(20)]
    assert found.count(3) >= 19


def test_proposal_does_not_count_the_regressions_error():
    found = []
    for seed in range(12):
        panel = simulate_example(2, k_series=150, nobs=300, rng=seed)
        y = panel.y / panel.y.std(axis=0)
        resid = residuals(y, panel.z, *refit(y, panel.z, select_regressors(y, panel.z)))
        found.append(propose_factors(resid, n_regressors=5).k_factors)
    assert found.count(3) >= 11


@pytest.mark.parametrize("kind", ["normal", "heavy", "volatile"])
def test_proposal_finds_no_factor_in_spiked_white_noise(kind):
    found = []
    for seed in range(100):
        y, rng = simulate(30, 200, seed, k_factors=0), np.random.default_rng([seed, 1])
        if kind == "heavy":
            y *= rng.standard_t(2, y.shape)
        if kind == "volatile":
            y *= np.exp(np.sin(np.arange(200) / 10))[:, None]
        found.append(propose_factors(y).k_factors)
    assert found.count(0) >= 95


def test_proposal_finds_factors_that_rank_below_many_spikes():
    found = [
        propose_factors(simulate(60, 500, seed, k_spikes=14, deltas=(0.5, 0))).k_factors for seed in range(10)
    ]
    assert found.count(3) >= 8


def test_proposal_finds_a_factor_that_alternates():
    y = simulate(k_factors=1, k_spikes=2) * (-1.0) ** np.arange(300)[:, None]
    assert propose_factors(y).k_factors == 1


def test_proposal_ignores_order_sign_and_units():
    y, rng = simulate(deltas=(0.5, 0.4)), np.random.default_rng(0)
    other = (y * rng.choice([-1, 1], 50) * 10 ** rng.uniform(-8, 8, 50))[:, rng.permutation(50)]
    assert_allclose(propose_factors(other).tests, propose_factors(y).tests, rtol=1e-6, atol=1e-12)


def test_tiny_and_degenerate_panels_get_a_possible_count():
    rng = np.random.default_rng(0)
    for T, p in product((1, 3, 8, 9, 20), (1, 2, 30)):
        y = rng.standard_normal((T, p)).cumsum(axis=0)
        for panel in (y, y[:, [0] * p], np.where(rng.random((T, p)) < 0.5, np.nan, y)):
            assert 0 <= propose_factors(panel).k_factors <= (min(p, T) if T >= 8 else 0)
        for panel in (np.full((T, p), 0.1), np.full((T, p), np.nan)):
            found = propose_factors(panel).k_factors, sequential_count(panel).k_factors
            assert (*found, ratio_count(panel), bai_ng_count(panel)) == (0, 0, 0, 0)


@pytest.mark.parametrize("k_factors", [0, 2])
def test_own_autocorrelation_in_a_very_wide_panel_is_neither_factor_nor_spike(k_factors):
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(101, 8000))
    factors = signal.lfilter([1], [1, -0.8], rng.normal(size=(100, k_factors)), axis=0)
    y = noise[1:] + 0.15 * noise[:-1] + factors @ rng.normal(0, 0.2, (k_factors, 8000))
    assert propose_factors(y).k_factors == k_factors
    assert decompose(y, k_factors).k_spikes == 0
