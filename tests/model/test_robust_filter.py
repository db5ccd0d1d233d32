"""Wild values and breaks, as a user meets them."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from oracle import Dense, close, make_panel

import ssfactor as ssf
from ssfactor.api.results import sample_of

pytestmark = pytest.mark.filterwarnings("ignore::ssfactor.exceptions.OutlierWarning")
N = 120
# The panel's options, and then the model's.
KINDS = {
    "factors": ({}, {}),
    "lags": ({}, {"own_lags": 2}),
    "memory": ({"walk": 0.5}, {"trend": "level", "seasonal": None}),
    "two-step": ({}, {"method": "two-step", "k_factors": 1}),
    "gaps": ({"gaps": 0.1}, {"own_lags": 1}),
    "one": ({"p": 1}, {}),
    "two": ({"p": 2}, {}),
    "wide": ({"p": 200}, {}),
}
MAIN = ["factors", "lags", "memory"]


def panel(T=N + 60, p=8, seed=0, walk=0.0, gaps=0.0):
    """One persistent factor and white noise around 100. The first series has no gap."""
    rng = np.random.default_rng(seed)
    factor = rng.normal(size=T)
    for t in range(1, T):
        factor[t] += 0.8 * factor[t - 1]
    y = 100 + np.outer(factor, rng.uniform(0.5, 1.2, p)) + 0.7 * rng.normal(size=(T, p))
    y += walk * rng.normal(size=(T, p)).cumsum(axis=0)
    y[:, 1:][rng.random((T, p - 1)) < gaps] = np.nan
    return pd.DataFrame(y, pd.period_range("2010-01", periods=T, freq="M")).add_prefix("y")


def fit(y, method="em", **options):
    return ssf.FactorModel(y, **options).fit(method)


@cache
def fitted(kind):
    y = panel(**KINDS[kind][0])
    return fit(y[:N], **KINDS[kind][1]), y


def spoilt(y, rows, by, series=0):
    y = y.astype(float)
    y.iloc[rows, series] += by
    return y


def heard(call):
    """The result, and the messages of all warnings, which must be of outliers."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = call()
    assert [str(w.message) for w in caught if w.category is not ssf.OutlierWarning] == []
    return result, [str(w.message) for w in caught]


def moved(res, clean, steps=1):
    """For each series: the most standard errors between the two forecasts."""
    forecast = clean.get_forecast(steps)
    return np.asarray(((res.forecast(steps) - forecast.predicted_mean) / forecast.se_mean).abs().max())


def covered(forecast, y):
    return np.asarray((forecast.quantile(0.05) <= y) & (y <= forecast.quantile(0.95)))


def same(res, other):
    close(res.get_forecast(3).conf_int(), other.get_forecast(3).conf_int(), 1e-7)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("by", [-15, 1e12])
def test_a_lone_wild_cell_in_new_rows_moves_little(kind, by):
    res, y = fitted(kind)
    bad, gap = (spoilt(y, N + 1, x)[N : N + 2] for x in (by, np.nan))
    clean = res.append(y[N : N + 2])
    for call in (res.extend, res.append, res.update, clean.update):
        found, said = heard(lambda call=call: call(bad))
        assert moved(found, res.extend(gap), 3)[0] < 3
        assert (moved(found, clean)[1:] < 0.5).all()
        expected = clean.fittedvalues.iloc[-1, 0]
        assert len(said) == 1
        assert f"'y0' is {bad.iloc[1, 0]:.6g} at 2020-02, where {expected:.6g} was expected" in said[0]
        worst = found.surprise().outliers.iloc[0]
        assert (worst["date"], worst["series"], worst["treatment"]) == (bad.index[1], "y0", "left out")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("row", "by"), [(-1, 1e12), (-1, -100), (60, 900), (0, -100)])
def test_a_lone_wild_cell_does_not_bend_the_fit(kind, row, by):
    clean, y = fitted(kind)
    found, said = heard(lambda: fit(spoilt(y[:N], row, by), **KINDS[kind][1]))
    assert [f"at {y.index[N - 1]}" in message for message in said] == [True] * (row == -1)
    worst = found.surprise().outliers.query("treatment == 'left out'").iloc[0]
    assert (worst["date"], worst["series"]) == (y.index[:N][row], "y0")
    assert (moved(found, clean, 3)[1:] < 0.5).all()
    assert moved(found, clean, 3)[0] < (3 if row == -1 else 1.5)
    ratio = (
        found.extend(y[N : N + 2]).get_forecast().se_mean / clean.extend(y[N : N + 2]).get_forecast().se_mean
    )
    assert (abs(np.log(ratio)) < 0.4).all(axis=None)


def test_an_old_event_is_not_reported_again(tmp_path):
    res, y = fitted("lags")
    y = spoilt(spoilt(y, N, 50), N + 2, -60, series=3)
    later, said = heard(lambda: res.append(y[N : N + 4]))
    assert len(said) == 1 and "'y0'" in said[0] and "'y3'" in said[0]
    later.save(tmp_path / "model.ssf", history=False)
    for call in (
        lambda: later.extend(y[N + 4 : N + 5]).extend(y[N + 5 :]),
        lambda: later.update(y[N - 3 : N + 6]),
        lambda: later.apply(y[30:]),
        lambda: later.extend(y[N + 4 :]).apply(y),
        lambda: later.append(y[N + 4 :], refit=True),
        lambda: (later.surprise(), later.impute(), later.news(res)),
        lambda: ssf.load(tmp_path / "model.ssf").append(y[N + 4 :]).fittedvalues,
    ):
        assert heard(call)[1] == []


def test_a_first_value_far_from_its_mean_is_not_wild():
    y, z = make_panel(T=150)
    y = 100 * np.exp(0.002 * y.cumsum())[2:90]
    y.iloc[:, 1:] = y.iloc[:, 1:].diff()
    assert heard(lambda: ssf.FactorModel(y, z[2:90], volatility=True, k_factors=1).fit())[1] == []


def test_no_screen_without_volatility():
    y = panel()
    res = fit(y[:N], volatility=None)
    found, said = heard(lambda: res.extend(spoilt(y, N, 900)[N : N + 1]))
    assert said == [] and moved(found, res.extend(y[N : N + 1]))[1:].min() > 5


@pytest.mark.parametrize("kind", [*MAIN, "wide"])
def test_after_a_shared_shock_intervals_and_totals_hold_both_levels(kind):
    res, y = fitted(kind)
    row = y[N : N + 1] - 25 * np.linspace(0.5, 1.2, y.shape[1])
    found, said = heard(lambda: res.append(row))
    assert len(said) == 1 and "likely to last" in said[0]
    forecast = found.get_forecast()
    total = forecast.aggregate(np.ones(y.shape[1]))
    for level in (row.to_numpy(), res.forecast(2)[1:].to_numpy()):
        assert covered(forecast, level).mean() > 0.85
        assert total.quantile(0.025).iloc[0, 0] < level.sum() < total.quantile(0.975).iloc[0, 0]
    news = found.news(res)
    close(news.contributions.sum(), news.impacts["news"])
    assert (news.releases.jump > 0.9).mean() > 0.85 and news.releases.lasting.max() < 0.5


@pytest.mark.parametrize("kind", MAIN)
@pytest.mark.parametrize("rows", [[N + 3], [N + 1], slice(N + 1, None), slice(N - 1, None)], ids=str)
def test_news_adds_up(kind, rows):
    res, y = fitted(kind)
    y = spoilt(y, rows, 30)
    before, after = res.apply(y[:N]), res.apply(y[: N + 4])
    news = after.news(before, y.index[N + 4])
    close(news.impacts["previous"], before.forecast(5).iloc[-1])
    close(news.impacts["updated"], after.forecast(1).iloc[0])
    close(news.impacts.iloc[:, :4].sum(axis=1), news.impacts["updated"])
    close(news.releases["news"] @ news.weights, news.impacts["news"])
    if isinstance(rows, list):
        assert abs(news.contributions.loc[(y.index[rows[0]], "y0")]).max() < 4
        assert dict(news.releases.treatment[news.releases.treatment != "used"]) == {
            (y.index[rows[0]], "y0"): "left out"
        }
    else:
        assert news.contributions.xs("y0", level="series").iloc[:, 0].sum() > 20


@pytest.mark.parametrize("kind", MAIN)
@pytest.mark.parametrize("by", [[30], [1e12], [30, 30], [-100, -100], [900, 930], [1e12, 2e12]], ids=str)
def test_an_outlier_or_a_short_glitch_is_forgotten(kind, by):
    res, y = fitted(kind)
    bad = spoilt(y, slice(N, N + len(by)), np.array(by))
    for stop in range(N + 1, N + 5):
        found, clean = res.extend(bad[N:stop]), res.extend(y[N:stop])
        assert (moved(found, clean)[1:] < 0.5).all()
    assert moved(found, clean, 6)[0] < 0.5
    assert (found.get_forecast(6).se_mean < 1.3 * clean.get_forecast(6).se_mean).all(axis=None)


@pytest.mark.parametrize("kind", [*MAIN, "gaps", "one", "two-step"])
@pytest.mark.parametrize("by", [30, -30, 12])
def test_a_break_is_followed_with_honest_intervals(kind, by):
    res, y = fitted(kind)
    clean, bad, hits = res, spoilt(y, slice(N, None), by), []
    for t in range(N, N + 30):
        res, clean = res.extend(bad[t : t + 1]), clean.extend(y[t : t + 1])
        forecast, usual = res.get_forecast(), clean.get_forecast()
        hits.append([covered(forecast, bad[t + 1 : t + 2])[0], covered(usual, y[t + 1 : t + 2])[0]])
        assert (moved(res, clean)[1:] < 0.5).all()
        if t >= N + 2:
            assert abs(forecast.predicted_mean.iloc[0, 0] - usual.predicted_mean.iloc[0, 0] - by) < 3
    ours, usual = np.swapaxes(hits, 0, 1)
    assert (ours[:2, 0] >= usual[:2, 0]).all() and (ours.mean(axis=0) > usual.mean(axis=0) - 0.11).all()
    assert (res.get_forecast().se_mean < 1.3 * clean.get_forecast().se_mean).all(axis=None)


@pytest.mark.parametrize("kind", ["factors", "memory"])
@pytest.mark.parametrize("by", [30, -30])
def test_a_step_a_year_before_the_end_is_not_a_trend(kind, by):
    clean, y = fitted(kind)
    found = fit(spoilt(y, slice(N - 12, None), by)[:N], **KINDS[kind][1]).forecast(24)
    gap = found - spoilt(clean.forecast(24), slice(None), by)
    assert (gap.abs() < 3).all(axis=None)


@pytest.mark.parametrize(("stray", "rows"), [(0, 3), (0, 12), (1, 3), (1, 12), (1, 0)])
def test_a_launch_after_years_of_zeros(stray, rows):
    """So many `rows` of it are in training. A `stray` early sale keeps the series in the model."""
    y, launch = panel(), N - rows
    y["y0"] = np.random.default_rng(1).poisson(100, len(y)) * (np.arange(len(y)) >= launch)
    y.iloc[[20, 70], 0] = stray
    res = fit(y[:N])
    res = res if rows else res.extend(y[N : N + 3])
    forecast = res.get_forecast(6)
    assert (abs(forecast.predicted_mean["y0"] - 100) < (40 if stray and rows == 3 else 30)).all()
    assert covered(forecast, y.loc[forecast.predicted_mean.index])[:, 0].mean() > 0.6
    later = y.loc[forecast.predicted_mean.index[0] :]
    hits = covered(res.extend(later).get_prediction(), later).mean(axis=0)
    assert hits[0] > 0.6 and (hits[1:] > 0.75).all()  # its own noise is still that of the fit, in part


def eventful(y):
    """An outlier, a glitch, a break across a checkpoint, and a wild last value."""
    y = spoilt(spoilt(y, N + 3, 900), slice(N + 10, N + 12), -40, series=1)
    return spoilt(spoilt(y, slice(N + 23, None), 25, series=2), -1, -50, series=3)


@pytest.mark.parametrize("kind", [*MAIN, "gaps", "two-step"])
def test_all_ways_to_new_rows_agree(kind, tmp_path):
    res, y = fitted(kind)
    bad, streamed = eventful(y), res
    whole = res.apply(bad)
    for t in range(N, len(y)):
        streamed = streamed.extend(bad[t : t + 1])
        if t - N in (3, 10, 11, 23, 24, 50):
            streamed.save(tmp_path / "model.ssf", history=t % 2 == 0)
            streamed = ssf.load(tmp_path / "model.ssf")
    for other in (streamed, res.append(bad[N:]), res.extend(bad[N:]), res.append(y[N:]).update(bad)):
        same(other, whole)
    same(streamed.update(bad[-20:]), whole)
    same(whole.update(y), res.apply(y))
    close(res.extend(bad[N:]).get_prediction().conf_int(), whole.get_prediction(N).conf_int(), 1e-7)


@pytest.mark.parametrize("kind", [*MAIN, "gaps"])
def test_given_what_it_saw_it_is_the_dense_filter(kind):
    res, y = fitted(kind)
    found = res.apply(eventful(y)[:-1])
    sample = sample_of(found)
    scaling = sample.fit.scaling
    assert sample.report.stray.sum() >= 3 and sample.report.shift[-1, 2] != 0
    dense = Dense(res, scaling.restore(sample.report.seen), train=y[:N])
    shifts = (sample.report.shift * scaling.scale)[dense.burn :]
    close(found.fittedvalues[dense.burn :], dense.run.forecasts.T + shifts, 1e-6)
    close(found.llf, dense.run.llf, 1e-6)


@pytest.mark.parametrize("kind", ["factors", "memory"])
@pytest.mark.parametrize("how", ["bootstrap", "posterior"])
def test_draws_of_the_parameters_follow_the_same_events(kind, how):
    res, y = fitted(kind)
    if how == "bootstrap":
        draws = res.bootstrap(4, rng=0)
    else:
        pytest.importorskip("pymc")
        with warnings.catch_warnings(action="ignore"):
            draws = res.sample_posterior(10, tune=10, chains=1, cores=1, rng=0, forecast_draws=4)
    bad = eventful(y)
    later, said = heard(lambda: draws.extend(bad[N:]))
    assert len(said) == 1
    assert (moved(later, res.extend(y[N:]))[[0, 1, 4, 5]] < 1).all()
    assert (moved(later, later.results) < 0.5).all()
    assert (abs(np.log(later.get_forecast().se_mean / later.results.get_forecast().se_mean)) < 0.4).all(
        axis=None
    )
    same(draws.append(bad[N : N + 24]).extend(bad[N + 24 :]), later)


@pytest.mark.parametrize("kind", [*MAIN, "gaps", "one", "two"])
def test_nothing_explodes(kind):
    """Whatever befalls one series, its forecasts stay among its values, and all recover when it does."""
    res, y = fitted(kind)
    clean = res.extend(y[N:])
    for seed in range(4, 12):
        rng = np.random.default_rng(seed)
        size = 10 ** rng.uniform(0.5, 12)
        junk = size * rng.choice([0, 1, 1, 1, -1, 2, 0.1, np.nan], rng.integers(1, 9))
        bad, found = spoilt(y, slice(N, N + len(junk)), junk), res
        for t in range(N, N + 12, 2):
            found = found.extend(bad[t : t + 2])
            forecast = found.get_forecast(3)
            assert np.isfinite(forecast.conf_int()).all(axis=None)
            assert (abs(forecast.predicted_mean.iloc[:, 0] - 100) < 4 * size + 20).all()
            assert (abs(forecast.predicted_mean.iloc[:, 1:] - 100) < 25).all(axis=None), (seed, junk)
        found = found.extend(bad[N + 12 :])
        assert (moved(found, clean) < 1.5).all(), (seed, junk)
        assert (found.get_forecast().se_mean < 2 * clean.get_forecast().se_mean).all(axis=None), (seed, junk)


@pytest.mark.parametrize("seed", range(4))
def test_turbulence_that_echoes_in_the_lags_leaves_no_shift(seed):
    y = panel(T=N + 81).diff().diff()[2:]
    res, rng = fit(y[:N], own_lags=6, volatility=True), np.random.default_rng(seed)
    bad = spoilt(y, slice(N, N + 12), 40 * rng.standard_t(2, 12))
    found, clean = res.extend(bad[N:]), res.extend(y[N:])
    assert (moved(found, clean, 3) < 0.5).all()
    assert (found.get_forecast().se_mean < 1.5 * clean.get_forecast().se_mean).all(axis=None)


@pytest.mark.parametrize("value", [-100, 1000.5, 1e12])
def test_a_wild_value_does_not_cost_a_series_its_floor(value):
    y = pd.DataFrame(np.random.default_rng(0).poisson(2, (N + 4, 5)))
    res, bad = fit(y[:N]), y.astype(float)
    bad.iloc[N, 0] = value
    for call in (lambda: res.extend(bad[N:]), lambda: res.apply(bad, refit=True), lambda: fit(bad)):
        found, said = heard(call)
        assert len(said) == 1
        assert found.get_forecast().quantile(0.001).iloc[0, 0] == 0
        assert found.get_forecast().quantile(0.9).iloc[0, 0] % 1 == 0
    # While it may yet last the interval is wide, which must not take the mean far.
    assert abs(res.extend(bad[N : N + 1]).forecast().iloc[0, 0] - 2) < 2


def test_a_break_does_cost_it_and_a_stated_bound_is_still_checked():
    y = pd.DataFrame(np.random.default_rng(0).poisson(2, (N + 4, 5)))
    with pytest.warns(ssf.DataWarning, match="no floor from now on"):
        assert fit(y[:N]).extend(spoilt(y, slice(N, None), -50)[N:]).forecast().iloc[0, 0] < -40
    with pytest.warns(ssf.DataWarning, match="keep to the bounds"):
        fit(y[:N], bounds=(0, None)).extend(spoilt(y, N, -50)[N:])


@pytest.mark.parametrize("transform", ["diff", "logdiff"])
@pytest.mark.parametrize("times", [10, 0.1, 1e10])
def test_a_wild_level_is_no_anchor_and_its_way_back_no_news(transform, times):
    y = panel(walk=1.0)
    res, bad = fit(y[:N], transform=transform), y.copy()
    bad.iloc[N, 0] *= times
    first, said = heard(lambda: res.extend(bad[N : N + 1]))
    assert len(said) == 1
    assert (abs(first.get_forecast(6).quantile(0.5) / res.forecast(7)[1:] - 1) < 0.1).all(axis=None)
    assert (abs(first.forecast(6) / res.forecast(7)[1:] - 1) < 0.25).all(axis=None)
    second, said = heard(lambda: first.extend(bad[N + 1 : N + 2]))
    clean = res.extend(y[N : N + 2])
    assert said == [] and (moved(second, clean, 3) < 0.5).all()
    widening = (second.get_forecast(3).se_mean / clean.get_forecast(3).se_mean).max()
    assert widening.y0 < (3 if times < 100 else 30) and (widening[1:] < 1.3).all()
    close(second.fittedvalues, first.forecast(), 1e-6)
    same(second, res.apply(bad[: N + 2]))
    assert second.endog.equals(bad[N + 1 : N + 2]) and first.impute().filled.equals(bad[N : N + 1])
    close(first.news(res).impacts["updated"], first.forecast().iloc[0])


def test_a_level_that_stays_is_followed_from_its_second_row():
    y = panel(walk=1.0)
    res, bad = fit(y[:N], transform="diff"), spoilt(y, slice(N, None), 40)
    assert covered(res.extend(bad[N : N + 1]).get_forecast(), bad[N + 1 : N + 2])[0, 0]
    gap = res.extend(bad[N : N + 2]).forecast(6) - res.extend(y[N : N + 2]).forecast(6)
    assert (abs(gap["y0"] - 40) < 1).all()


def test_a_backtest_warns_once():
    y = spoilt(spoilt(panel(T=N + 12), [N + 1, N + 6], 50), N + 9, -50, series=2)
    _, said = heard(lambda: ssf.backtest(y, start=y.index[N], refit=8))
    assert len(said) == 1 and "at 2020-02" in said[0] and "3 more such" in said[0]
