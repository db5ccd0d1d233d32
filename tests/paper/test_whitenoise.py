import numpy as np
import pytest
from paper import literal
from scipy import stats

from ssfactor import white_noise_test


def rank_test(x, lags, alpha):
    return white_noise_test(x, lags=lags, alpha=alpha, method="rank")


def ljung_box(x, lags, alpha):
    return white_noise_test(x, lags=lags, alpha=alpha, method="ljung-box")


def noise(T, d, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((T, d)) @ rng.standard_normal((d, d))
    return x - x.mean(axis=0)


@pytest.mark.parametrize(("d", "critical"), [(10, 4.1055), (50, 4.7788), (100, 5.0463), (300, 5.4468)])
def test_rank_test_equals_its_formula(d, critical):
    x = np.random.default_rng(0).standard_normal((400, d))
    found = rank_test(x, 10, 0.05)
    assert found.statistic == pytest.approx(literal.rank_statistic(x), rel=1e-5)
    # The tabulated 5% values put 2.5% in each of two independent tails.
    assert rank_test(x, 10, 1 - 0.975**2).critical_value == pytest.approx(critical, abs=1e-4)
    assert rank_test(x, 10, found.pvalue).critical_value == pytest.approx(found.statistic)


def test_ties_get_their_average_rank():
    x = np.random.default_rng(0).poisson(0.3, (300, 1)).astype(float)
    assert rank_test(x, 10, 0.05).statistic == pytest.approx(literal.rank_statistic(x), rel=1e-5)


def test_a_single_correlation_is_referred_to_the_normal():
    found = rank_test(noise(100, 1), 1, 0.05)
    assert found.pvalue == pytest.approx(2 * stats.norm.sf(found.statistic))


def test_ljung_box_equals_its_formula():
    x = noise(200, 4)
    found = ljung_box(x, 10, 0.05)
    assert found.statistic == pytest.approx(literal.ljung_box_statistic(x))
    assert found.pvalue == pytest.approx(stats.chi2.sf(found.statistic, 160))
    assert found.critical_value == pytest.approx(stats.chi2.isf(0.05, 160))


@pytest.mark.parametrize("test", [ljung_box, rank_test])
def test_duplicated_series_count_once(test):
    x = noise(200, 4)
    twice = test(np.hstack([x, x]), 5, 0.05)
    once = test(x, 5, 0.05)
    assert twice.dimension == 4
    assert [twice.statistic, twice.pvalue] == pytest.approx([once.statistic, once.pvalue], rel=1e-5)


@pytest.mark.parametrize(
    ("test", "d", "df", "gaps"),
    [
        (rank_test, 15, 1000, False),
        (rank_test, 15, 3, False),
        (rank_test, 15, 1, False),
        (rank_test, 15, 1000, True),
        (ljung_box, 4, 1000, False),
        (ljung_box, 4, 1000, True),
    ],
)
@pytest.mark.slow
def test_size_is_near_the_level_with_heavy_tails_and_gaps(test, d, df, gaps):
    rng, rejections = np.random.default_rng(0), 0
    for _ in range(300):
        x = rng.standard_t(df, (300, d))
        if gaps:
            x[:150, : d // 2] = x[200:230] = np.nan
        rejections += test(x, 10, 0.05).pvalue < 0.05
    # At most three standard errors above 5%. The extreme-value limit errs on the low side.
    assert 0.005 < rejections / 300 < 0.088


@pytest.mark.parametrize("test", [ljung_box, rank_test])
def test_one_lagged_cross_correlation_is_found(test):
    x = np.random.default_rng(0).standard_normal((300, 5))
    x[3:, 0] += x[:-3, 1]
    assert test(x, 10, 0.05).pvalue < 1e-3
