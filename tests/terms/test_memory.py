"""Levels, trends and seasons, on data that the model did not simulate."""

import numpy as np
import pandas as pd
import pytest
from oracle import PAPER, close, make_levels, make_panel, memory_of
from scipy.signal import lfilter

import ssfactor as ssf


def dated(values, freq="MS", start="2001"):
    return pd.DataFrame(values, pd.date_range(start, periods=len(values), freq=freq))


def noise(rows, p, seed=0):
    return np.random.default_rng(seed).normal(size=(rows, p))


def miss(signal, steps, sd=1.0, **options):
    """The results on `signal` plus noise, and their forecasts less the last rows of `signal`."""
    res = ssf.FactorModel((signal + sd * noise(*signal.shape))[:-steps], **options).fit()
    forecast = res.forecast(steps)
    assert forecast.index.equals(signal.index[-steps:])
    return res, forecast - signal[-steps:]


def rms(errors):
    return float(np.sqrt(np.mean(np.square(np.asarray(errors)))))


def line(res, name):
    return next(row for row in str(res.summary()).splitlines() if row.startswith(name))


@pytest.mark.parametrize("p", [1, 8])
@pytest.mark.parametrize("slope", [0.5, -0.5])
def test_a_plain_trend_goes_on(p, slope):
    res, errors = miss(dated(np.outer(np.arange(84), slope * np.linspace(1, 2, p))), 12)
    assert rms(errors) < 1
    assert "damped" in line(res, "Trend")


def test_a_trend_that_turned_follows_its_new_slope():
    t = np.arange(132)
    _, errors = miss(dated(np.outer(np.minimum(t, 160 - t), np.linspace(1, 2, 6))), 12)
    assert rms(errors) < 4  # a flat forecast has 11


def test_cumulative_counts_that_level_off():
    rng, t = np.random.default_rng(0), np.arange(180)[:, None]
    y = dated(rng.poisson(500 * np.exp(-(((t - rng.uniform(60, 90, 8)) / 30) ** 2)) + 5).cumsum(axis=0), "D")
    forecast = ssf.FactorModel(y[:150]).fit().forecast(30)
    np.testing.assert_allclose(forecast, y[150:], rtol=0.1)


def test_a_level_alone_forecasts_no_slope():
    y = dated(noise(100, 4).cumsum(axis=0) + np.arange(100)[:, None])
    res = ssf.FactorModel(y, trend="level", k_factors=0, seasonal=None).fit()
    assert "level" in line(res, "Trend")
    assert res.forecast(300).diff()[-50:].abs().max().max() < 0.01


def test_two_cycles_give_a_season():
    pattern = 4 * noise(12, 1, 5) * np.linspace(1, 2, 10)
    res, errors = miss(dated(50 + np.tile(pattern, (3, 1))), 12)
    assert rms(errors) < 1.1 and "year" in line(res, "Seasonal")


def test_with_too_few_cycles_the_summary_says_so():
    text = " ".join(str(ssf.FactorModel(dated(noise(16, 3))).fit().summary()).split())
    assert "year not tested" in text
    for y, options in ((noise(17, 3), {}), (noise(16, 3), {"seasonal": None})):
        assert "not tested" not in str(ssf.FactorModel(dated(y), **options).fit().summary())


@pytest.mark.parametrize("trend", ["auto", "level"])
def test_a_season_that_changed_is_forecast_as_it_now_is(trend):
    before, after = 4 * noise(12, 6, 1), 4 * noise(12, 6, 2)
    res, errors = miss(dated(np.vstack([before] * 8 + [after] * 5)), 12, trend=trend)
    assert rms(errors) < rms(before - after) / 3  # the mean of all cycles has twice that
    assert trend == "auto" or "moving" in line(res, "Seasonal")


def test_the_day_and_the_week_together():
    index = pd.date_range("2024-01-01", periods=24 * 35, freq="h")
    busy = 6.0 * index.hour.isin([8, 17]) + 4 * (index.hour > 6) - 5 * (index.day_of_week > 4)
    res, errors = miss(pd.DataFrame(np.outer(busy, [1, 1.5, 2]), index), 168)
    assert rms(errors) < 0.6
    assert {name.split(".")[0] for name in res.seasonal_coef} == {"day", "week"}


def test_a_peak_before_christmas():
    index = pd.date_range("2019-01-01", "2022-12-31")
    peak = (index.month == 12) & index.day.isin([22, 23])
    _, errors = miss(
        pd.DataFrame(np.outer(20 + 15 * peak + 3 * (index.day_of_week == 5), [1, 1, 2]), index), 30
    )
    assert errors[peak[-30:]].abs().max().max() < 5 and rms(errors) < 1


def test_a_peak_of_one_day_is_not_smoothed_away():
    index = pd.date_range("2019-01-01", "2022-12-31")
    peak = (index.month == 12) & (index.day == 24)
    _, errors = miss(pd.DataFrame(np.outer(20 + 15 * peak, [1]), index), 30)
    assert errors[peak[-30:]].abs().max().max() < 2.5


@pytest.mark.parametrize("day", ["is_month_start", "is_month_end"])
def test_the_day_of_the_month(day):
    index = pd.date_range("2023-01-01", periods=430)
    res, errors = miss(pd.DataFrame(np.outer(10 * getattr(index, day), [1, 1, 2]), index), 65)
    assert errors.abs().max().max() < 2 and "month" in line(res, "Seasonal")


@pytest.mark.parametrize(("freq", "name"), [("min", "hour"), ("s", "minute")])
def test_minutes_and_seconds(freq, name):
    signal = dated(
        np.outer(np.resize(8.0 * (np.arange(60) < 5), 420), [1, 1, 2]), freq, "2024-05-01 09:17:31"
    )
    res, errors = miss(signal, 60)
    assert rms(errors) < 0.6 and name in line(res, "Seasonal")


def test_the_weekday_keeps_its_place_across_holidays():
    index = pd.bdate_range("2023-01-02", periods=270).delete([10, 35, 68, 105, 131, 175, 233, 255])
    walk = 0.2 * noise(len(index), 4, 1).cumsum(axis=0)
    y = pd.DataFrame(walk + 0.3 * noise(len(index), 4) + 5 * (index.day_of_week == 4)[:, None], index)
    forecast = ssf.FactorModel(y).fit().forecast(10)
    assert rms(forecast - walk[-1] - 5 * (forecast.index.day_of_week == 4)[:, None]) < 0.5


@pytest.mark.filterwarnings("ignore::ssfactor.DataWarning")
@pytest.mark.parametrize("seed", range(6))
def test_no_forecast_explodes(seed):
    """The data may grow ever faster, but its forecast keeps within a few times its steepest slope."""
    rng = np.random.default_rng(seed)
    t, shocks = np.arange(rng.choice([14, 40, 120]))[:, None], noise(120, 4, seed)
    shocks = shocks[: len(t)]
    kinds = [
        1.1**t * np.exp(0.05 * shocks),
        shocks.cumsum(axis=0).cumsum(axis=0),
        t**3 + shocks,
        (-1.05) ** t + shocks,
        t * (2 + np.sin(np.pi * t / 6)) + shocks,
        100 * (t >= t[-2]) + shocks,
    ]
    y = dated(np.hstack([kinds[seed % 6], kinds[rng.integers(6)][:, :2]]))
    forecast = ssf.FactorModel(y, trend=("auto", "damped")[seed % 2]).fit().get_forecast(1000)
    reach = np.outer(np.arange(2, 1002), y.diff().abs().max()) + np.ptp(y.to_numpy(), axis=0)
    assert ((forecast.predicted_mean - y.iloc[-1]).abs() < 5 * reach).all().all()
    assert (forecast.se_mean.iloc[999] < 2**3 * forecast.se_mean.iloc[:500].max()).all()  # at most cubic


@pytest.mark.parametrize(("m", "root", "trend"), [(2, 1, "auto"), (30, 0.5, "auto"), (30, 1, "damped")])
def test_coefficients_are_recovered_beside_a_level_that_wanders(m, root, trend):
    rng, coef = np.random.default_rng(0), np.zeros((6, m))
    coef[:, 0], coef[::2, 1] = np.linspace(1, 2, 6), -1.5
    z = lfilter([1], [1, -root], rng.normal(size=(200, m)), axis=0)
    y = z @ coef.T + rng.normal(0.2, 0.7, (200, 6)).cumsum(axis=0) + 0.5 * rng.normal(size=(200, 6))
    res = ssf.FactorModel(y, z, trend=trend).fit()
    assert memory_of(res) is not None and ("Lasso" in line(res, "Regressors")) == (m == 30)
    np.testing.assert_allclose(res.coef, coef, atol=0.25)
    assert (res.coef[:, 2:] != 0).sum() <= 6


def test_one_trend_among_series_that_keep_their_mean():
    y = dated(lfilter([1], [1, -0.5], noise(162, 10), axis=0))
    y[3] += 0.3 * np.arange(162)
    res = ssf.FactorModel(y[:150]).fit()
    assert list(np.flatnonzero(memory_of(res).gains.any(axis=1))) == [3]
    assert "in 1 series" in line(res, "Trend")
    last = res.forecast(12).iloc[-1]
    assert last[3] == pytest.approx(0.3 * 161, abs=1.5) and last.drop(3).abs().max() < 0.6


@pytest.mark.parametrize("seed", range(2))
def test_stationary_panels_keep_the_classical_model(seed):
    paper = ssf.simulate_example(1, k_series=20, nobs=200, rng=seed)
    for data in (make_panel(T=150, p=10, seed=seed), (paper.y, paper.z), (dated(noise(100, 8, seed)),)):
        assert memory_of(ssf.FactorModel(*data).fit(tolerance=1e-2)) is None


@pytest.mark.parametrize("options", [{"trend": None}, PAPER], ids=str)
def test_a_trend_can_be_turned_off(options):
    y = noise(80, 4).cumsum(axis=0) + np.arange(80)[:, None]
    assert line(ssf.FactorModel(y, **options).fit(), "Trend").split()[1] == "none"


def test_an_unknown_trend_is_named():
    with pytest.raises(ValueError, match=r"trend='linear'.*'damped'"):
        ssf.FactorModel(noise(50, 3), trend="linear")


@pytest.mark.parametrize(("gaps", "positive"), [(0, True), (0.1, False)])
def test_units_and_order_change_nothing_else(gaps, positive):
    y, z = make_levels(T=96, p=8, gaps=gaps, period=12)
    rng = np.random.default_rng(0)
    scale, order = 10.0 ** rng.integers(-9, 9, 8), rng.permutation(y.columns)
    y = y - y.min() + 0.5 if positive else y - y.mean()
    a = ssf.FactorModel(y, z, bounds=None).fit()
    b = ssf.FactorModel((y * scale)[order], (z * [1e6, -1e-4] + 3).iloc[:, ::-1], bounds=None).fit()
    assert memory_of(a) is not None
    a, b = a.get_forecast(12), b.get_forecast(12)
    # The smoothers are scored in single precision.
    close((b.predicted_mean[y.columns] / scale - a.predicted_mean) / a.se_mean, 0, 1e-4)
    close(b.se_mean[y.columns] / np.abs(scale), a.se_mean, 1e-4)


def test_a_refit_learns_the_new_slope():
    t = np.arange(132)
    signal = dated(np.outer(np.maximum(t, 3 * t - 120), np.ones(5)) + np.tile(5 * noise(12, 5, 1), (11, 1)))
    y = signal + noise(132, 5)
    res = ssf.FactorModel(y[:60]).fit()
    frozen, refitted = (res.append(y[60:120], refit=refit) for refit in (False, True))
    assert list(refitted.seasonal_coef) == list(res.seasonal_coef) != []
    assert rms(refitted.forecast(12) - signal[120:]) < rms(frozen.forecast(12) - signal[120:])


def test_excluded_rows_have_no_say_in_the_memory():
    y, z = make_levels(T=120, period=12)
    hit, period = y.copy(), slice("2005-03", "2005-08")
    hit[period] -= 40 * y.std()
    a, b = (ssf.FactorModel(data, z, exclude=period).fit() for data in (y, hit))
    close(memory_of(a).gains, memory_of(b).gains)
    for name in ("coef", "seasonal_coef", "intercept", "noise_variance"):
        close(getattr(a, name), getattr(b, name))
    ratios = b.get_forecast(12).se_mean / a.get_forecast(12).se_mean
    shifts = (b.forecast(12) - a.forecast(12)) / a.get_forecast(12).se_mean
    # The rows are still filtered, but over four years later little is left of them.
    assert ratios.max().max() < 1.5 and shifts.abs().max().max() < 1
