"""Forecasts that are skewed, bounded or of whole numbers, against integration and simulation."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import integrate, special, stats

import ssfactor as ssf
from ssfactor.evaluation.quantiles import GRID, judge_quantiles


def scores(quantile, actual, mean=1.0, sd=1.0, df=np.inf, unit=1.0):
    actual = np.array([actual], dtype=float)
    mean, sd, df, unit = (np.full(actual.shape, x, dtype=float) for x in (mean, sd, df, unit))
    moments = np.array([mean, sd, df])
    shaped = judge_quantiles(lambda q: np.full(actual.shape, quantile(q)), actual, moments, 0.1, unit[0], 0)
    return shaped and shaped.judged


def crps(cdf, y, low, high):
    x = np.linspace(min(low, y), max(high, y), 400_001)
    return integrate.trapezoid((cdf(x) - (x >= y)) ** 2, x)


def test_a_skewed_forecast_matches_numerical_integration():
    law, actual = stats.gamma(3), [0.4, 2.0, 3.1, 9.0]
    found = scores(law.ppf, [*actual, np.nan])
    assert_allclose([found.lower, found.upper], np.repeat(law.interval(0.9), 5).reshape(2, 5))
    assert_allclose(found.pit[:4], law.cdf(actual), atol=0.003)
    assert_allclose(found.crps[:4], [crps(law.cdf, y, 0, 40) for y in actual], rtol=0.01)
    assert_allclose(found.log_score[:4], -law.logpdf(actual), atol=0.12)
    assert np.isnan([found.pit[4], found.crps[4], found.log_score[4]]).all()


def test_a_forecast_that_is_linear_in_pieces_is_exact_far_out_too():
    def score(x):
        return np.where(x < 0, x, x / 3)

    actual = np.array([-7.0, -0.3, 0.8, 20.0])
    found = scores(lambda q: special.ndtri(q) * (1 if q < 0.5 else 3), actual)
    assert_allclose(found.pit, special.ndtr(score(actual)))
    assert_allclose(found.log_score, np.log([1, 1, 3, 3]) - stats.norm.logpdf(score(actual)))
    assert_allclose(found.crps, [crps(lambda x: special.ndtr(score(x)), y, -9, 30) for y in actual], 1e-3)


def test_a_bound_has_a_probability_and_what_lies_beyond_it_has_none():
    floor = GRID[10]
    mass, actual = special.ndtr(floor), [floor, 0.5, floor - 1]

    def quantile(q):
        return max(special.ndtri(q), floor)

    found = scores(quantile, actual, unit=2.0)
    assert_allclose(found.log_score, [-np.log(mass / 2), -stats.norm.logpdf(0.5), np.inf])
    assert_allclose(
        found.crps, [crps(lambda x: special.ndtr(x) * (x >= floor), y, -2, 9) for y in actual], 1e-3
    )
    assert found.pit[2] == 0
    drawn = np.maximum(np.random.default_rng(1).normal(size=4000), quantile(1e-3))
    assert stats.kstest(scores(quantile, drawn).pit, "uniform").statistic < 0.03


@pytest.mark.parametrize("rate", [0.3, 4, 150, 1e5])
def test_counts_score_as_their_probabilities_do(rate):
    law = stats.poisson(rate)
    actual = law.rvs(3000, random_state=0)
    found = scores(law.ppf, actual, rate, law.std())
    drawn = law.cdf(actual - 1) + np.random.default_rng(0).random(3000) * law.pmf(actual)
    assert_allclose(found.pit, drawn, atol=0.017)  # half a step of the grid, where the density is highest
    assert found.log_score.mean() == pytest.approx(-law.logpmf(actual).mean(), abs=0.02)
    k = np.arange(law.ppf(1e-9), law.ppf(1 - 1e-9))
    exact = ((law.cdf(k) - (k >= actual[:300, None])) ** 2).sum(axis=1)
    assert found.crps[:300].mean() == pytest.approx(exact.mean(), rel=0.03)
    assert np.isfinite(scores(law.ppf, [3 * rate // 1 + 30], rate, law.std()).log_score).all()


def test_student_quantiles_are_left_to_the_closed_forms():
    law = stats.t(5, 1, 2 / stats.t(5).std())
    assert scores(law.ppf, [0.0], 1, 2, 5) is None
    assert scores(lambda q: max(law.ppf(q), -9), [0.0], 1, 2, 5) is not None


def forecaster(quantile):
    forecast = SimpleNamespace(predicted_mean=3.0, se_mean=np.sqrt(3), quantile=quantile)
    results = SimpleNamespace(get_forecast=lambda steps, exog: forecast)
    results.extend = lambda y, exog: results
    return lambda y, z: results


def test_any_forecaster_with_quantiles_is_scored_by_them(panel):
    law, y = stats.gamma(3), panel[0].abs()
    result = ssf.backtest(y, None, forecaster(law.ppf), start=87, horizons=[1, 2], alpha=0.2)
    table = result.to_frame()
    assert_allclose(result.scores("series").crps, table.groupby(["horizon", "series"]).crps.mean())
    assert_allclose(table[["lower", "upper"]], np.tile(law.interval(0.8), (len(table), 1)))
    assert_allclose(table.pit, law.cdf(table.actual), atol=0.003)
    pinball = sum((q - (table.actual < law.ppf(q))) * (table.actual - law.ppf(q)) for q in (0.1, 0.9))
    assert_allclose(table.interval_score, 10 * pinball)
    assert list(table.covered) == list(table.actual.between(*law.interval(0.8)))
    for bad in (lambda q: -q, lambda q: np.nan):
        with pytest.raises(ValueError, match=r"Make quantile\(q\) finite and increasing"):
            ssf.backtest(y, None, forecaster(bad))


def test_our_skewed_and_bounded_forecasts_score_as_their_paths_do():
    rng = np.random.default_rng(0)
    columns = {"count": rng.poisson(2, 70), "rain": np.maximum(rng.normal(0.5, 1, 70), 0)}
    y = pd.DataFrame(columns | {"size": rng.lognormal(0, 0.7, 70), "flat": 2.0})
    options, plan = {"k_factors": 0, "volatility": True}, {"start": 66, "refit": 2}
    with pytest.warns(ssf.DataWarning):
        done = ssf.backtest(y, None, options, **plan)
        forecast = ssf.FactorModel(y[:68], **options).fit().get_forecast(1)
    table = done.to_frame()
    found = table[table.origin == 67]
    assert_allclose(found[["lower", "upper"]], forecast.to_frame(0.1)[["lower", "upper"]])
    paths = forecast.simulate(100_000, rng=0).to_numpy().reshape(4, -1)
    spread = np.abs(paths - np.roll(paths, 1, axis=1)).mean(axis=1)
    assert_allclose(
        found.crps, np.abs(paths - y.iloc[[68]].T.to_numpy()).mean(axis=1) - spread / 2, 0.04, 1e-8
    )
    assert np.isfinite(done.scores()).all(axis=None)

    # A finished backtest joins a comparison at any alpha.
    comparison = ssf.compare(
        y, None, lambda y, steps: (0, 1), peers=[], extra={"it": done}, alpha=0.3, **plan
    )
    again = comparison["it"].to_frame()
    assert_frame_equal(again[["pit", "crps"]], table[["pit", "crps"]])
    ends = again[again.origin == 67][["lower", "upper"]].to_numpy()
    wanted = forecast.to_frame(0.3)[["lower", "upper"]].to_numpy()
    assert_allclose(ends[1:], wanted[1:], atol=1e-5)
    assert_allclose(ends[0], wanted[0], atol=1)
