"""The regression of a slower series on the faster ones."""

import numpy as np
import pytest

from ssfactor.terms.bridge.regression import fit_bridge


@pytest.mark.parametrize("seed", range(3))
def test_two_turbulent_periods_do_not_decide_the_coefficients(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(140, 30))
    truth = np.r_[0.8, 0.5, np.zeros(28)]
    y = x @ truth + 0.3 * rng.normal(size=140)
    x[120:122] = np.outer([-1, 1], 25 * rng.uniform(0.2, 1, 30))
    y[120:122] = 1.2 * x[120:122, 5]
    assert np.linalg.norm(fit_bridge(y, x).coef - truth) < 0.35


def test_the_noise_is_that_of_new_periods():
    rng = np.random.default_rng(0)
    ratios = []
    for _ in range(10):
        x = rng.normal(size=(540, 40))
        y = x[:, :3].sum(axis=1) + rng.normal(size=540)
        found = fit_bridge(y[:40], x[:40])
        ratios.append(found.noise / np.mean((y[40:] - found.intercept - x[40:] @ found.coef) ** 2))
    assert 0.8 < np.median(ratios) < 1.5
