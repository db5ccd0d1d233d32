"""The level that series share, and correlations that move."""

import numpy as np
import pandas as pd
import pytest

import ssfactor as ssf

pytestmark = pytest.mark.filterwarnings("ignore::ssfactor.exceptions.OutlierWarning")


def hierarchy(seed, items=120):
    """The level's moves are small beside each item's noise."""
    rng = np.random.default_rng(seed)
    level = np.exp(rng.normal(0, 0.02, (86, 1)).cumsum(axis=0))
    y = level * rng.lognormal(3, 0.6, items) * rng.gamma(6, 1 / 6, (86, items))
    return pd.DataFrame(y, pd.date_range("2010", periods=86, freq="MS")), level[:, 0]


@pytest.fixture(scope="module")
def fitted():
    y = hierarchy(1)[0]
    return y, ssf.FactorModel(y[:80]).fit()


@pytest.mark.slow
def test_totals_are_calibrated_and_as_good_as_their_own_fit():
    inside, errors = [], []
    for seed in range(14):
        y = hierarchy(seed)[0]
        actual = y[80:].sum(axis=1)
        total = ssf.FactorModel(y[:80]).fit().get_forecast(6).aggregate(np.ones(120))
        inside.append(actual.between(total.quantile(0.1)["total"], total.quantile(0.9)["total"]))
        alone = ssf.FactorModel(y[:80].sum(axis=1)).fit().forecast(6).iloc[:, 0]
        errors.append([(mean / actual - 1).abs().mean() for mean in (total.predicted_mean["total"], alone)])
    assert 0.7 < np.mean(inside) < 0.92
    ours, theirs = np.mean(errors, axis=0)
    assert ours < 1.1 * theirs


def test_a_small_rise_of_all_series_is_followed(fitted):
    y, res = fitted
    assert "Shared level" in str(res.summary())
    later = res.append(1.1 * y[80:])
    assert later.forecast(6).sum().sum() / res.append(y[80:]).forecast(6).sum().sum() > 1.06
    impacts = later.news(res).impacts
    assert impacts["shared_level"].sum() > 0
    np.testing.assert_allclose(impacts.drop(columns="updated").sum(axis=1), later.forecast(1).iloc[0])
    assert later.decompose().shared_level[-3:].to_numpy().sum() > 0


def test_fitted_values_are_the_forecasts_that_a_stream_made(fitted, tmp_path):
    y, res = fitted
    whole = res.append(y[80:])
    for t in range(80, 86):
        np.testing.assert_allclose(res.forecast(1).iloc[0], whole.fittedvalues.iloc[t])
        res.extend(y[t : t + 1]).save(tmp_path / "model.ssf", history=False)
        res = ssf.load(tmp_path / "model.ssf")
    np.testing.assert_allclose(res.get_forecast(2).cov(), whole.get_forecast(2).cov(), atol=1e-9)


def test_paths_sums_and_covariances_agree(fitted):
    forecast = fitted[1].get_forecast(4)
    cov = forecast.cov().to_numpy()
    np.testing.assert_allclose(np.diag(cov), forecast.var_pred_mean.to_numpy().ravel())
    variance = forecast.aggregate(np.ones(120), over="sum").var_pred_mean.iloc[0, 0]
    assert variance == pytest.approx(cov.sum())
    sums = forecast.simulate(3000, rng=0).to_numpy().reshape(-1, 3000).sum(axis=0)
    assert sums.var() == pytest.approx(variance, rel=0.12)


@pytest.fixture(scope="module")
def market():
    rng = np.random.default_rng(3)
    size = np.r_[np.tile(np.r_[np.ones(70), np.full(15, 3.5)], 4), np.ones(70)]
    y = size[:, None] * rng.standard_normal((410, 1)) + rng.standard_normal((410, 16))
    return ssf.FactorModel(y).fit(), rng.choice([-1, 1], (15, 1)), rng.standard_normal((15, 16))


def risks(res):
    """The mean correlation, and the deviations of an even book and of a hedged one."""
    forecast = res.get_forecast(1)
    correlations = forecast.cov(step=1) / np.outer(forecast.se_mean, forecast.se_mean)
    books = np.c_[np.ones(16), np.resize([1, -1], 16)]
    return correlations[np.triu_indices(16, 1)].mean(), *forecast.aggregate(books).se_mean[0]


def test_a_storm_in_the_market_spares_a_hedged_book(market):
    res, shared, own = market
    calm, storm = (np.array(risks(res.append(size * shared + own))) for size in (1, 3.5))
    assert storm[0] > calm[0] + 0.15
    assert storm[1] > 2 * calm[1]
    assert storm[2] < 1.5 * calm[2]


def test_a_storm_in_the_own_noise_lowers_the_correlations(market):
    res, shared, own = market
    calm, storm = (np.array(risks(res.append(shared + size * own))) for size in (1, 3.5))
    assert storm[0] < calm[0] - 0.15
    assert storm[2] > 2 * calm[2]


def test_a_correlation_that_begins_after_training_is_found(market):
    res = market[0]
    rng = np.random.default_rng(4)
    later = rng.standard_normal((60, 1)) + rng.standard_normal((60, 16))
    later += rng.standard_normal((60, 1)) * np.resize([1, -1], 16)
    assert risks(res.append(later))[2] > 0.6 * np.sqrt(16 + 16**2)


def test_a_forecast_shows_the_shared_level_as_a_part(fitted):
    y, res = fitted
    parts, usual = (res.append(rise * y[80:]).get_forecast(3).decompose() for rise in (1.1, 1))
    assert (parts.shared_level > usual.shared_level).all().all()
    assert parts.own_past.abs().max().max() < 1e-9


def test_series_that_may_be_negative_share_a_level_too():
    rng = np.random.default_rng(2)
    y = rng.normal(0, 0.08, (130, 1)).cumsum(axis=0) + rng.normal(0, 2, (130, 150))
    res = ssf.FactorModel(y[:120]).fit()
    assert "Shared level" in str(res.summary())
    rise = res.append(y[120:] + 0.4).forecast(1) - res.append(y[120:]).forecast(1)
    assert 0.2 < rise.mean() < 0.4  # more than half of it


def test_the_releases_add_up_to_the_news_beside_a_shared_level(fitted):
    res = fitted[1]
    expected = res.forecast(1)
    found = res.append(1.02 * expected).news(res)
    by_release = found.releases["news"].to_numpy() @ found.weights.to_numpy()
    np.testing.assert_allclose(by_release, found.impacts["news"], atol=1e-9)
