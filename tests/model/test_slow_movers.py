"""Sparse counts, on demand that the model did not simulate: Poisson orders of one or more units."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ssfactor as ssf
from ssfactor.forecasting.counts import count_quantiles, score_correlation

pytestmark = pytest.mark.filterwarnings("ignore::ssfactor.exceptions.OutlierWarning")


def demand(rate, rng, freq="MS"):
    orders = rng.poisson(rate)
    units = orders + rng.poisson(0.5 * orders)
    return (
        pd.DataFrame(units, pd.date_range("2019-01-07", periods=len(rate), freq=freq)).add_prefix("s") * 1.0
    )


@pytest.fixture(scope="module")
def parts():
    rng = np.random.default_rng(0)
    rate = rng.gamma(1.5, 0.25, 200)
    y = demand(np.tile(rate, (48, 1)), rng)
    y["late"] = np.r_[np.zeros(39), 1, 0, 1, np.zeros(6)]
    y["never"] = 0.0
    return y, rate, ssf.FactorModel(y[:42]).fit()


def test_orders_serve_their_share_with_little_more_than_the_true_stock(parts):
    _, rate, res = parts
    order = res.get_forecast(6).aggregate(over="sum").quantile(0.95).iloc[0]
    outcomes = demand(np.tile(6 * rate, (2000, 1)), np.random.default_rng(1), "D")
    assert 0.94 < (outcomes <= order[:200]).to_numpy().mean() < 0.98
    assert order[:200].sum() < 1.2 * outcomes.quantile(0.95).sum()
    assert order.min() >= 1
    assert order["late"] <= 8
    assert "Slow movers" in str(res.summary())


def test_steady_demand_gets_no_trend_or_season(parts):
    _, rate, res = parts
    mean = res.forecast(12).iloc[:, :200]
    assert (mean.std() / mean.mean()).median() < 0.05
    assert mean.to_numpy().mean() == pytest.approx(1.5 * rate.mean(), rel=0.1)


def test_paths_sums_and_single_quantiles_agree(parts):
    forecast = parts[2].get_forecast(6)
    paths = forecast.simulate(1500, rng=0).to_numpy().reshape(6, -1, 1500)
    assert (paths == np.round(paths)).all()
    np.testing.assert_allclose(paths.mean(axis=(0, 2)), forecast.predicted_mean.mean(), rtol=0.2, atol=0.01)
    lead = forecast.aggregate(over="sum")
    for found, drawn in ((forecast, paths), (lead, paths.sum(axis=0)[None])):
        differences = found.quantile(0.95).to_numpy() - np.quantile(
            drawn, 0.95, axis=2, method="inverted_cdf"
        )
        assert np.abs(differences).mean() < 0.35
        assert abs(differences.mean()) < 0.15
    total = forecast.aggregate(np.ones(202))
    np.testing.assert_allclose(paths.sum(axis=1).std(axis=1), total.se_mean.iloc[:, 0], rtol=0.12)
    pd.testing.assert_series_equal(
        forecast.aggregate(lead_time=1).quantile(0.9).iloc[0], forecast.quantile(0.9).iloc[0]
    )


def test_rows_taken_one_by_one_and_from_a_file_give_the_same(parts, tmp_path):
    y, _, res = parts
    whole = res.append(y[42:])
    streamed = res
    for t in range(42, 48):
        ahead = streamed.get_forecast(1)
        np.testing.assert_allclose(ahead.predicted_mean.iloc[0], whole.fittedvalues.iloc[t], atol=1e-6)
        streamed.extend(y[t : t + 1]).save(tmp_path / "model.ssf", history=False)
        streamed = ssf.load(tmp_path / "model.ssf")
    found, expected = (r.get_forecast(3).aggregate(np.ones(202), over="sum") for r in (streamed, whole))
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame())


def test_news_adds_up(parts):
    y, _, res = parts
    later = res.append(y[42:44])
    impacts = later.news(res, impacted_variable=["s0", "late"]).impacts
    np.testing.assert_allclose(
        impacts.drop(columns="updated").sum(axis=1), later.forecast(1)[["s0", "late"]].iloc[0]
    )


@pytest.fixture(scope="module")
def shop():
    rng = np.random.default_rng(2)
    rate = rng.gamma(4, 0.1, 20) * np.resize([1, 1, 1, 1, 1, 2.5, 0.5], 420)[:, None]
    y = demand(rate, rng, "D")
    return y, rate, ssf.FactorModel(y[:280]).fit()


def test_a_weekly_pattern_that_is_there_is_kept(shop):
    total = shop[2].forecast(7).sum(axis=1).to_numpy()
    np.testing.assert_allclose(total, 1.5 * shop[1][:7].sum(axis=1), rtol=0.3)


def test_an_end_a_rise_and_a_slipped_key(shop):
    y, rate, res = shop
    later = y[280:].assign(s0=0.0, s1=demand(8 * rate[280:], np.random.default_rng(3))["s1"].to_numpy())
    later.loc[later.index[-20], "s2"] = 9999
    ratios = res.append(later).forecast(7).sum() / (1.5 * rate[:7].sum(axis=0))
    assert ratios["s0"] < 0.1
    assert 5 < ratios["s1"] < 12
    assert ratios["s2"] < 3


def test_a_promotion_lifts_a_slow_mover():
    rng = np.random.default_rng(4)
    promotion = rng.random((200, 15)) < 0.15
    y = demand(0.3 * (1 + 3 * promotion), rng, "W-MON")
    table = y.rename_axis(index="ds", columns="unique_id").unstack().rename("y").reset_index()
    table["promotion"] = 1 * promotion.T.ravel()
    past = table.ds < y.index[180]
    mean = (
        ssf.FactorModel(table[past]).fit().forecast(20, table[~past].drop(columns="y"))[y.columns].to_numpy()
    )
    assert mean[promotion[180:]].mean() == pytest.approx(1.8, rel=0.25)
    assert mean[~promotion[180:]].mean() == pytest.approx(0.45, rel=0.2)


def test_counts_that_are_zero_each_night_stay_with_the_filter():
    rng = np.random.default_rng(5)
    hours = pd.date_range("2024-01-01", periods=480, freq="h")
    waves = np.exp(0.5 * np.sin(np.arange(480) / 9))
    y = pd.DataFrame(rng.poisson(200 * (hours.hour > 9) * waves, (3, 480)).T, hours)
    assert "Slow movers" not in str(ssf.FactorModel(y).fit().summary())


def test_the_distribution_is_scipys():
    rng = np.random.default_rng(6)
    n, p = rng.lognormal(0, 2.5, 300), rng.uniform(0.02, 0.98, 300)
    counts = stats.nbinom(n, p)
    levels = rng.random((5, 300))
    np.testing.assert_array_equal(count_quantiles(levels, counts.mean(), counts.std()), counts.ppf(levels))
    counts = stats.nbinom([[0.1, 2, 40]], [[0.5, 0.3, 0.2]])
    scores = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)[:, None]
    expected = (counts.ppf(stats.norm.cdf(scores)) * scores).mean(axis=0) / counts.std()
    np.testing.assert_allclose(score_correlation(counts.mean(), counts.std()), expected, rtol=0.03)


def test_new_items_start_from_the_panels_rate_and_find_their_own(parts):
    y, rate, res = parts
    rng = np.random.default_rng(7)
    new = demand(np.tile([0.3, 40], (6, 1)), rng).set_axis(y.index[42:]).set_axis(["slow", "fast"], axis=1)
    rows = y[42:].join(new.assign(unsold=0.0))
    with pytest.warns(ssf.DataWarning, match="3 new series joined"):
        first, sixth = (res.append(rows[:n]).get_forecast(3) for n in (1, 6))
    assert 0.3 < first.predicted_mean["unsold"].mean() / (1.5 * rate.mean()) < 1
    assert (sixth.var_pred_mean["slow"] > sixth.predicted_mean["slow"]).all()
    assert sixth.predicted_mean["fast"].mean() == pytest.approx(60, rel=0.25)
    assert (first.quantile(0.95)["fast"] > 60).all()
    pd.testing.assert_frame_equal(res.drop("s0").forecast(3), res.forecast(3).drop(columns="s0"))


@pytest.mark.parametrize("beside", [0, 6])
def test_two_sales_after_thirty_zeros_give_a_small_order_and_no_calendar(beside):
    dense = np.random.default_rng(8).poisson(30, (33, beside))
    y = pd.DataFrame(
        np.c_[np.r_[np.zeros(30), 1, 0, 1], dense], pd.date_range("2015-02", periods=33, freq="MS")
    )
    forecast = ssf.FactorModel(y).fit().get_forecast(6)
    assert 3 <= forecast.aggregate(over="sum").quantile(0.95).iloc[0, 0] <= 8
    assert np.ptp(forecast.predicted_mean[0]) < 0.05


def test_items_that_are_alike_are_drawn_to_their_common_rate():
    y = demand(np.full((40, 60), 0.3), np.random.default_rng(9))
    mean = ssf.FactorModel(y).fit().forecast(6).mean()
    assert mean.mean() == pytest.approx(0.45, rel=0.12)
    assert mean.std() < 0.8 * y.mean().std()
