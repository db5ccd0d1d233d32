import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LassoLars, LassoLarsIC, lars_path

from ssfactor.paper import regression
from ssfactor.paper.designs import simulate_example
from ssfactor.paper.regression import lasso_support, needs_lasso, refit, residuals


def problem(T=80, m=12, p=6, gaps=False):
    """Strongly correlated regressors, so that columns leave the Lasso's path as well as enter it."""
    rng = np.random.default_rng(0)
    z = rng.standard_normal((T, m)) + 2 * rng.standard_normal((T, 3)) @ rng.standard_normal((3, m))
    y = 5 + z[:, :4] @ rng.standard_normal((4, p)) + rng.standard_normal((T, p))
    if gaps:
        y[:, 1:][rng.random((T, p - 1)) < 0.15] = np.nan
        y[: T // 3, -1] = np.nan
    return y, z * rng.uniform(0.1, 10, m) + 3


def standardised(z):
    return (z - z.mean(axis=0)) / z.std(axis=0)


def test_needs_lasso_for_many_regressors_or_few_rows():
    cases = [(15, 500), (16, 500), (10, 40), (10, 39), (0, 6)]
    assert [needs_lasso(*case) for case in cases] == [False, True, False, True, False]


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("sparse", [False, True])
def test_refit_is_least_squares_on_observed_rows_and_chosen_columns(gaps, sparse):
    y, z = problem(gaps=gaps)
    support = np.random.default_rng(1).random((6, 12)) < (0.4 if sparse else 1)
    intercept, coef = refit(y, z, support if sparse else None)
    for i, chosen in enumerate(support):
        rows = ~np.isnan(y[:, i])
        design = np.column_stack([np.ones(len(z)), z[:, chosen]])[rows]
        assert_allclose(
            np.r_[intercept[i], coef[i, chosen]], np.linalg.lstsq(design, y[rows, i])[0], atol=1e-9
        )
    assert not coef[~support].any()


@pytest.mark.parametrize("gaps", [False, True])
def test_refit_shares_an_effect_among_duplicates_in_any_units(gaps):
    y, z = problem(m=4, gaps=gaps)
    intercept, coef = refit(y, z)
    awkward = np.column_stack([z, 1e9 * z[:, 0], np.full(len(z), 0.1)])
    found = refit(y, awkward)
    assert_allclose(found[1][:, [0, 4]] * [2, 2e9], coef[:, [0, 0]], rtol=1e-7)
    assert not found[1][:, 5].any()
    assert_allclose(residuals(y, awkward, *found), residuals(y, z, intercept, coef), atol=1e-8)


def test_empty_and_constant_series_get_no_regressors():
    y, z = problem()
    y[:, 0], y[:, 1] = np.nan, 0.1
    intercept, coef = refit(y, z)
    assert_allclose(intercept[:2], [0, 0.1])
    assert not coef[:2].any()
    assert not lasso_support(y, z)[:2].any()
    assert not lasso_support(y, z, 0.0)[:2].any()


def test_no_regressors_leaves_the_means():
    y, z = problem(gaps=True)
    assert lasso_support(y, z[:, :0]).shape == (6, 0)
    assert_allclose(refit(y, z[:, :0])[0], np.nanmean(y, axis=0))


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("m", [12, 100, 200])
@pytest.mark.parametrize("penalty", [0.02, 0.3, 3.0])
def test_lasso_support_is_scikit_learns_and_is_optimal(gaps, m, penalty):
    y, z = problem(m=m, gaps=gaps)
    for series, chosen in zip(y.T, lasso_support(y, z, penalty)):
        rows = ~np.isnan(series)
        x, target = standardised(z)[rows], series[rows] - series[rows].mean()
        x -= x.mean(axis=0)
        reference = LassoLars(alpha=penalty / 2).fit(x, target).coef_
        assert_array_equal(chosen, np.abs(reference) > 1e-12)
        # The stationary point on this support keeps its signs, and no other column could lower the loss.
        sign, active = np.sign(reference[chosen]), x[:, chosen]
        b = np.linalg.solve(active.T @ active, active.T @ target - len(x) * penalty / 2 * sign)
        assert_array_equal(np.sign(b), sign)
        assert np.abs(2 * x.T @ (target - active @ b) / len(x)).max() <= penalty * (1 + 1e-7)


def test_automatic_penalty_minimises_the_bic_of_the_refit_along_the_path():
    y, z = problem(T=200, m=10)
    x = standardised(z)
    for target, chosen in zip((y - y.mean(axis=0)).T, lasso_support(y, z)):

        def bic(columns, target=target):
            left = target - x[:, columns] @ np.linalg.lstsq(x[:, columns], target)[0]
            k = columns.sum()
            return (200 - k - 1) * np.log(left @ left / (target @ target)) + k * np.log(200)

        knots = lars_path(x, target, method="lasso")[2].T
        stretches = np.abs(knots[1:] + knots[:-1]) > 1e-12
        assert_array_equal(chosen, min(stretches, key=bic))


def test_automatic_penalty_estimates_b_at_least_as_well_as_scikit_learns():
    panel = simulate_example(2, k_series=20, nobs=200, k_exog=100, deltas=(0.4, 0.5), rng=0)
    coef = refit(panel.y, panel.z, lasso_support(panel.y, panel.z))[1]
    peer = np.array([LassoLarsIC("bic").fit(panel.z, series).coef_ for series in panel.y.T])
    assert np.linalg.norm(coef - panel.coef) < np.linalg.norm(peer - panel.coef)


def test_lasso_finds_a_sparse_truth_among_more_regressors_than_rows():
    panel = simulate_example(2, k_series=20, nobs=150, k_exog=400, k_factors=0, deltas=(1, 1), rng=0)
    support = lasso_support(panel.y, panel.z)
    assert support[panel.coef != 0].mean() > 0.95
    assert support[panel.coef == 0].mean() < 0.01


def test_lasso_takes_one_of_two_duplicates():
    y, z = problem()
    twice = lasso_support(y, np.hstack([z, -2 * z]), 0.1)
    assert_array_equal(twice[:, :12].astype(int) + twice[:, 12:], lasso_support(y, z, 0.1))


def test_blocks_of_series_do_not_change_the_answer(monkeypatch):
    y, z = problem(gaps=True)
    support = lasso_support(y, z)
    coef = refit(y, z, support)[1]
    monkeypatch.setattr(regression, "_BLOCK", 1)
    assert_array_equal(lasso_support(y, z), support)
    assert_allclose(refit(y, z, support)[1], coef, atol=1e-10)
