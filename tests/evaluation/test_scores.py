import numpy as np
import pytest
from scipy import integrate, stats

from ssfactor.evaluation.scores import diebold_mariano, judge_student, score_cells


def scores(actual, mean, sd, df, alpha=0.1):
    actual, mean, sd, df = np.array([[actual], [mean], [sd], [df]], dtype=float)
    cells = score_cells(actual, mean, judge_student(actual, mean, sd, df, alpha), alpha)
    return {name: values[0] for name, values in cells.items()}


def integral(function, low, high):
    return integrate.quad(function, low, high)[0]


@pytest.mark.parametrize("df", [3.5, 30, np.inf])
@pytest.mark.parametrize("actual", [-7.0, 1.3])
def test_scores_match_numerical_integration(df, actual):
    law = stats.norm(1, 2) if np.isinf(df) else stats.t(df, 1, 2 / stats.t(df).std())
    found = scores(actual, 1, 2, df)
    below = integral(lambda x: law.cdf(x) ** 2, -np.inf, actual)
    assert found["crps"] == pytest.approx(below + integral(lambda x: law.sf(x) ** 2, actual, np.inf))
    assert found["pit"] == pytest.approx(integral(law.pdf, -np.inf, actual))
    assert found["log_score"] == pytest.approx(-law.logpdf(actual))
    lower, upper = law.interval(0.9)
    assert (found["lower"], found["upper"]) == pytest.approx((lower, upper))
    pinball = sum((q - (actual < x)) * (actual - x) for q, x in ((0.05, lower), (0.95, upper)))
    assert found["interval_score"] == pytest.approx(20 * pinball)
    assert found["covered"] == (lower <= actual <= upper)


def test_log_score_is_of_a_density_with_the_stated_variance():
    def density(x):
        return np.exp(-scores(x, 1, 2, 5)["log_score"])

    assert integral(density, -np.inf, np.inf) == pytest.approx(1)
    assert integral(lambda x: (x - 1) ** 2 * density(x), -np.inf, np.inf) == pytest.approx(4)


@pytest.mark.parametrize("df", [5, np.inf])
def test_a_forecast_without_spread_scores_as_a_point(df):
    missed, hit = scores(3, 1, 0, df), scores(1, 1, 0, df)
    assert (missed["crps"], missed["log_score"], missed["covered"]) == (2, np.inf, 0)
    assert (hit["crps"], hit["interval_score"], hit["covered"]) == (0, 0, 1)


@pytest.mark.parametrize("horizon", [1, 12])
def test_diebold_mariano_keeps_its_size_with_overlap_and_has_power(horizon):
    shocks = np.random.default_rng(0).standard_normal((1000, 240 + horizon - 1))
    overlapping = np.lib.stride_tricks.sliding_window_view(shocks, horizon, axis=1).mean(axis=2)
    size, power = (
        np.mean([diebold_mariano(d + c, horizon)[1] < 0.05 for d in overlapping]) for c in (0, 0.3)
    )
    assert 0.03 < size < 0.075
    assert power > 0.9


def test_diebold_mariano_on_too_few_or_equal_losses():
    assert np.isnan(diebold_mariano(np.arange(20.0), 12)).all()
    assert diebold_mariano(np.zeros(50), 1) == (0, 1)
