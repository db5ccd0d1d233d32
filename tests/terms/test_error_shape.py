"""Means, quantiles and coverage where the errors are skewed or heavy-tailed, or the sample is short."""

import numpy as np
import pandas as pd
import pytest
from oracle import close
from scipy.signal import lfilter

import ssfactor as ssf

pytestmark = pytest.mark.filterwarnings("ignore::ssfactor.OutlierWarning")

N, P, STEPS = 150, 20, 6
DRAWS = {
    "lumpy counts": lambda rng, size: rng.negative_binomial(0.5, 0.5 / (0.5 + np.geomspace(0.3, 8, P)), size),
    "lognormal": lambda rng, size: rng.lognormal(0, 1, size),
    "skewed to the left": lambda rng, size: 1 - rng.exponential(1, size),
    "heavy tails": lambda rng, size: rng.standard_t(3, size),
    "walks with heavy tails": lambda rng, size: rng.standard_t(3, size).cumsum(axis=0),
}


@pytest.fixture(scope="module", params=list(DRAWS))
def case(request):
    """Forecasts from 30 origins after training, and what then happened: origins x steps x series."""
    y = DRAWS[request.param](np.random.default_rng(0), (N + 30 * STEPS, P)).astype(float)
    res, forecasts = ssf.FactorModel(y[:N]).fit(), []
    actual = y[N:].reshape(-1, STEPS, P)
    for rows in actual:
        forecasts.append(res.get_forecast(STEPS))
        res = res.extend(rows)
    return forecasts, actual


def coverage(forecasts, actual, level):
    lower, upper = np.split(np.array([f.conf_int(1 - level) for f in forecasts]), 2, axis=-1)
    return np.mean((lower <= actual) & (actual <= upper))


def test_the_mean_is_unbiased(case):
    forecasts, actual = case
    errors = actual - [f.predicted_mean for f in forecasts]
    # The steps of a forecast may err together, so only origins and series count as independent.
    means = (errors / errors.std(axis=(0, 1))).mean(axis=1)
    assert abs(means.mean()) < 3.5 * means.std() / np.sqrt(means.size)


def test_coverage_of_values_and_of_sums(case):
    forecasts, actual = case
    over_steps = [f.aggregate(over="sum") for f in forecasts]
    totals = [f.aggregate(np.ones(P)) for f in forecasts]
    assert 0.85 < coverage(over_steps, actual.sum(axis=1, keepdims=True), 0.9) < 0.95
    assert 0.82 < coverage(totals, actual.sum(axis=2, keepdims=True), 0.9) < 0.97
    lower, upper = np.split(np.array([f.conf_int(0.1) for f in forecasts]), 2, axis=-1)
    assert (actual < lower).mean() < 0.075 and 0.025 < (actual > upper).mean() < 0.075


def test_quantiles_are_in_order_and_paths_follow_them(case):
    forecast, levels = case[0][0], np.array([1e-9, 0.01, 0.1, 0.5, 0.9, 0.99, 1 - 1e-9])
    quantiles, paths = np.array([forecast.quantile(q) for q in levels]), forecast.simulate(8000, rng=0)
    assert (np.diff(quantiles, axis=0) >= 0).all()
    # Rounding moves the mean of a sparse count a little, and a point forecast resists a recent jump.
    gaps = np.abs((paths.mean(axis=2) - forecast.predicted_mean) / forecast.se_mean)
    assert np.quantile(gaps, 0.8) < (0.1 if (paths % 1 == 0).all() else 0.05) and gaps.max() < 0.2
    assert np.median(paths.std(axis=2) / forecast.se_mean) == pytest.approx(1, abs=0.05)
    for q, values in zip(levels, quantiles[..., None]):
        slack = 5 * np.sqrt(q * (1 - q) / 8000)
        assert (paths < values).mean(axis=2).max() < q + slack
        assert (paths <= values).mean(axis=2).min() > q - slack
    close(np.diag(forecast.cov()), forecast.var_pred_mean.ravel())


def test_a_sum_of_one_value_is_that_value(case):
    forecast = case[0][0]
    for sign in (1, -1):
        alone = forecast.aggregate(sign * np.eye(P)[3])
        close(alone.predicted_mean[:, 0], sign * forecast.predicted_mean[:, 3])
        for q in (0.05, 0.5, 0.95):
            gap = sign * alone.quantile(0.5 + sign * (q - 0.5))[:, 0] - forecast.quantile(q)[:, 3]
            assert np.abs(gap / forecast.se_mean[:, 3]).max() < 0.05


@pytest.mark.parametrize("sign", [1, -1])
def test_the_median_lies_on_the_short_side_of_the_mean(sign):
    y = sign * (np.random.default_rng(0).exponential(1, (300, 10)) - 1)
    forecast = ssf.FactorModel(y).fit().get_forecast(3)
    assert sign * forecast.quantile(0.5).mean() == pytest.approx(np.log(2) - 1, abs=0.1)
    assert forecast.predicted_mean.mean() == pytest.approx(0, abs=0.06)


def test_series_that_are_skewed_opposite_ways_each_get_their_side():
    signs = np.resize([1, -1], 10)
    y = signs * (np.random.default_rng(0).exponential(1, (300, 10)) - 1)
    forecast = ssf.FactorModel(y).fit().get_forecast(1)
    assert (signs * (forecast.predicted_mean - forecast.quantile(0.5)) > 0.15).all()


def test_one_huge_row_does_not_widen_the_intervals_for_long():
    y = 100 + np.random.default_rng(0).standard_t(4, (260, 8)).cumsum(axis=0)
    res, bad = ssf.FactorModel(y[:200]).fit(), y[200:].copy()
    bad[10] *= 100
    assert (res.extend(bad).get_forecast().se_mean < 2 * res.extend(y[200:]).get_forecast().se_mean).all()


def test_the_scale_follows_the_size():
    t = np.arange(132)[:, None]
    size = np.exp(0.01 * t + np.sin(2 * np.pi * t / 12))
    y = size * np.random.default_rng(0).lognormal(0, 0.15, (132, 12))
    res = ssf.FactorModel(pd.DataFrame(y, pd.period_range("2000-01", periods=132, freq="M"))).fit()
    se = res.get_forecast(12).se_mean.mean(axis=1)
    assert se.iloc[3] > 2 * se.iloc[9]  # the peak, and the later trough


@pytest.mark.filterwarnings("ignore::ssfactor.DataWarning")
@pytest.mark.parametrize(("root", "rows"), [(0, 16), (0.7, 30), (1, 16)])
def test_coverage_in_short_samples(root, rows):
    forecasts, actual = [], []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        y = lfilter([1], [1, -root], rng.normal(size=(rows + 24, 12)), axis=0)[20:]
        forecasts.append(ssf.FactorModel(y[:rows]).fit().get_forecast(4))
        actual.append(y[rows:])
    assert 0.72 < coverage(forecasts, np.array(actual), 0.8) < 0.9
