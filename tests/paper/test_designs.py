import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ssfactor.exceptions import TooLargeError
from ssfactor.paper.designs import simulate_example


@pytest.mark.parametrize(
    ("example", "options", "m", "nonzero"),
    [(1, {}, 5, 5), (2, {}, 40, 5), (2, {"k_exog": 3}, 3, 3), (2, {"k_exog": 9, "sparsity": 2}, 9, 2)],
)
def test_coefficients_follow_the_example(example, options, m, nonzero):
    panel = simulate_example(example, rng=0, **options)
    assert (panel.y.shape, panel.z.shape) == ((500, 50), (500, m))
    assert_array_equal(np.count_nonzero(panel.coef, axis=1), nonzero)
    assert np.all(np.abs(np.abs(panel.coef[panel.coef != 0]) - 1.5) <= 0.5)


def test_the_data_has_the_stated_law():
    panel = simulate_example(k_series=20, nobs=20_000, deltas=(0.4, 0.2), rng=0)
    noise = panel.y - panel.z @ panel.coef.T - panel.common
    assert_allclose(panel.loadings.T @ panel.loadings, 20**0.6 * np.eye(3), atol=1e-12)
    assert_allclose(np.linalg.eigvalsh(panel.noise_cov), [0] * 3 + [4] * 14 + [20**0.8] * 3, atol=1e-12)
    assert_allclose(np.cov(noise.T), panel.noise_cov, atol=0.2)
    assert_allclose(noise @ panel.loadings, 0, atol=1e-11)
    for x, phi in ((panel.factors, panel.phi), (panel.z, panel.exog_phi)):
        assert np.all(np.abs(phi - 0.7) <= 0.2)
        shocks = x[1:] - phi * x[:-1]
        assert_allclose(np.cov(shocks.T), np.eye(len(phi)), atol=0.04)


def test_seeds_repeat_and_the_design_can_be_held_fixed():
    assert_array_equal(simulate_example(rng=1).y, simulate_example(rng=np.random.default_rng(1)).y)
    first, second = (simulate_example(2, rng=seed, design_rng=7) for seed in (1, 2))
    assert_array_equal(first.coef, second.coef)
    assert_array_equal(first.loadings, second.loadings)
    assert not np.allclose(first.y, second.y)


@pytest.mark.parametrize(
    "options",
    [
        {"example": 3},
        {"k_series": 5},
        {"nobs": 0},
        {"deltas": 0.5},
        {"deltas": (0, 2)},
        {"deltas": (0, (1, 2))},
        {"sparsity": 6},
        {"k_exog": -1},
        {"noise_scale": -1},
        {"rng": "seed"},
        {"design_rng": -1},
    ],
)
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))}="):
        simulate_example(**options)


def test_a_panel_too_large_for_memory_is_refused():
    with pytest.raises(TooLargeError, match="k_series"):
        simulate_example(k_series=10**7, nobs=10**6)
