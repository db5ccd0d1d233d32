"""The regression on each series' own past, and jumps that recur."""

import numpy as np
import pandas as pd
import pytest

import ssfactor as ssf

pytestmark = pytest.mark.filterwarnings("ignore:.*(jump|surpris).*")


def load(days=70, p=3, seed=0):
    """Hourly, with a day's peak whose height wanders from day to day, and weekends with half of it."""
    rng = np.random.default_rng(seed)
    index = pd.date_range("2024-01-01", periods=24 * days, freq="h")
    peak = np.exp(-(((index.hour.to_numpy() - 14) / 3) ** 2)) * np.where(index.day_of_week < 5, 1, 0.5)
    weather = pd.DataFrame(rng.normal(0, 1, (len(index), p))).ewm(span=48).mean().to_numpy()
    noise = rng.normal(0, 0.3, weather.shape)
    return pd.DataFrame(20 + peak[:, None] * (30 + 60 * weather) + noise, index).add_prefix("s")


@pytest.fixture(scope="module")
def y():
    return load()


@pytest.fixture(scope="module")
def res(y):
    found = ssf.FactorModel(y[:-336], effects="linear").fit()
    assert "Own past" in str(found.summary())
    return found


def days_ahead(res, later):
    """Each day's forecast from its noon, with what happened."""
    for start in range(12, len(later) - 24, 24):
        yield res.extend(later[:start]).get_forecast(24), later[start : start + 24]


def test_it_forecasts_better_and_its_intervals_hold(y, res):
    plain = ssf.FactorModel(y[:-336], effects="linear", own_past=None).fit()
    assert "Own past" not in str(plain.summary())
    ours, theirs = (list(days_ahead(each, y[-336:])) for each in (res, plain))
    errors = [np.mean([(f.predicted_mean - a).abs() for f, a in runs]) for runs in (ours, theirs)]
    assert errors[0] < 0.96 * errors[1]
    assert 0.8 < np.mean([(f.quantile(0.05) <= a) & (a <= f.quantile(0.95)) for f, a in ours]) < 0.98


def test_every_way_in_gives_the_same_forecast(y, res, tmp_path):
    later = y[-336:].copy()
    later.iloc[[5, 100, -1], 1] = np.nan
    wanted = res.append(later).get_forecast(30).conf_int()
    streamed = res
    for start in range(0, 336, 31):
        streamed = streamed.extend(later[start : start + 31])
    res.extend(later[:200]).save(tmp_path / "short.ssf", history=False)
    loaded = ssf.load(tmp_path / "short.ssf").append(later[200:])
    wrong = later.copy()
    wrong.iloc[-3] += 5
    revised = streamed.update(wrong[-3:]).update(later[-3:])
    applied = res.apply(pd.concat([y[:-336], later]))
    for other in (streamed, loaded, revised, applied):
        np.testing.assert_allclose(other.get_forecast(30).conf_int(), wanted, rtol=1e-7)


def test_a_fitted_value_is_the_forecast_from_the_row_before(y, res):
    later = y[-336:]
    wanted = res.extend(later[:61]).forecast(1).iloc[0]
    for rows in (res.append(later[:70]), res.extend(later[:55]).extend(later[55:70])):
        np.testing.assert_allclose(rows.fittedvalues.loc[later.index[61]], wanted, rtol=1e-7)


def test_a_saved_model_does_not_grow_with_the_stream(res, tmp_path):
    longer = load(days=200)[len(res.fittedvalues) :]
    sizes = []
    for rows in (2400, 3360):
        res.extend(longer[:rows]).save(tmp_path / "model.ssf", history=False)
        sizes.append((tmp_path / "model.ssf").stat().st_size)
    assert sizes[1] == pytest.approx(sizes[0], rel=0.001)


def test_it_is_a_part_of_the_decomposition(y, res):
    parts = res.decompose()
    names = ["regressors", "trend", "seasonal", "factors", "bridge", "own_past", "resid"]
    np.testing.assert_allclose(sum(getattr(parts, name) for name in names), y[:-336], atol=1e-8)
    assert parts.resid.abs().mean().mean() < (parts.resid + parts.own_past).abs().mean().mean()


def test_it_is_a_part_of_the_news(y, res):
    later = res.append(y[-336:-322])
    date = y.index[-320]
    news = later.news(res, impact_date=date)
    impacts = news.impacts
    np.testing.assert_allclose(impacts["previous"], res.forecast(17).loc[date])
    np.testing.assert_allclose(impacts["updated"], later.forecast(3).loc[date])
    np.testing.assert_allclose(impacts.drop(columns="updated").sum(axis=1), impacts["updated"])
    np.testing.assert_allclose(news.releases["news"] @ news.weights, impacts["news"])
    assert impacts["own_past"].abs().min() > 0


def test_sums_and_scenarios_have_the_same_means(res):
    forecast = res.get_forecast(24)
    mean = forecast.predicted_mean
    np.testing.assert_allclose(np.ravel(forecast.aggregate(np.ones(3)).predicted_mean), mean.sum(axis=1))
    np.testing.assert_allclose(res.get_forecast(24, given=mean.iloc[:1, :1]).predicted_mean, mean)


def test_a_regressor_keeps_its_whole_effect(y):
    z = pd.DataFrame({"price": np.random.default_rng(1).normal(size=len(y))}, y.index)
    res = ssf.FactorModel((y + 5 * z.to_numpy())[:-24], z[:-24], effects="linear").fit()
    assert "Own past" in str(res.summary())
    np.testing.assert_allclose(res.forecast(24, z[-24:] + 1) - res.forecast(24, z[-24:]), 5, rtol=0.03)


@pytest.mark.parametrize("factor", [0.6, 10])
def test_it_follows_a_new_level_and_no_bad_value(y, res, factor):
    later = y[-336:-168].copy()
    clean = res.extend(later).forecast(24)
    if factor < 1:
        later -= 8
        clean -= 8
    else:
        later.iloc[-30] *= factor
    assert (res.extend(later).forecast(24) - clean).abs().mean().max() < 1


@pytest.mark.parametrize("seed", range(4))
def test_it_is_left_out_where_the_filter_is_right(seed):
    rng = np.random.default_rng(seed)
    index = pd.date_range("2022-01-03", periods=[70, 150, 400, 800][seed])
    level = rng.normal(0, 0.3, (len(index), 4)).cumsum(axis=0)
    y = pd.DataFrame(level + 3 * (index.day_of_week > 4)[:, None] + rng.normal(size=level.shape), index)
    assert "Own past" not in str(ssf.FactorModel(y).fit().summary())


@pytest.mark.parametrize(("freq", "period"), [("MS", 12), ("D", 7), ("h", 24)])
@pytest.mark.parametrize("dies", [False, True])
def test_a_peak_that_came_or_stayed_away_three_times_is_expected_so(freq, period, dies):
    index = pd.date_range("2001-01-01", periods=20 * period, freq=freq)
    y = pd.DataFrame(100 + np.random.default_rng(0).normal(0, 2, (len(index), 4)), index)
    peaks = np.arange(3, len(y), period)
    y.iloc[peaks[:-3] if dies else peaks[-3:], 0] += 60
    forecast = ssf.FactorModel(y[: -3 * period]).fit().extend(y[-3 * period :]).forecast(period)
    assert forecast.iloc[3, 0] == pytest.approx(100 if dies else 160, abs=12)
    np.testing.assert_allclose(forecast.drop(forecast.index[3]), 100, atol=8)


def test_small_jumps_that_recur_do_not_cancel_a_large_one():
    index = pd.date_range("2024-01-01", periods=24 * 30, freq="h")
    y = pd.DataFrame(100 + np.random.default_rng(0).normal(0, 0.1, (len(index), 1)), index)
    y.iloc[[-72, -48, -24]] += 2
    y.iloc[-4:] += 40
    assert ssf.FactorModel(y[:-96]).fit().extend(y[-96:]).forecast(1).iloc[0, 0] > 120


def test_christmas_and_new_year_are_no_pattern():
    index = pd.date_range("2023-03-01", "2024-01-05")
    y = pd.DataFrame(100 + np.random.default_rng(0).normal(0, 2, (len(index), 4)), index)
    y.loc[["2023-12-25", "2024-01-01"]] -= 60
    np.testing.assert_allclose(ssf.FactorModel(y).fit().forecast(7), 100, atol=5)


def test_the_option_is_checked(y):
    with pytest.raises(ValueError, match=r"own_past=3.*'auto'"):
        ssf.FactorModel(y, own_past=3)
