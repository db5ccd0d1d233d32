"""Series that start, pause, end or stick."""

import numpy as np
import pandas as pd
import pytest
from oracle import close

import ssfactor as ssf
from ssfactor.api.results import sample_of

pytestmark = [
    pytest.mark.filterwarnings("ignore::ssfactor.exceptions.OutlierWarning"),
    pytest.mark.filterwarnings("ignore:endog has fewer than 20"),
]


def sales(n=300, p=6, freq="D", seed=0):
    rng = np.random.default_rng(seed)
    week = 1 + 0.2 * np.sin(np.arange(n)[:, None] * 2 * np.pi / 7) * (freq == "D")
    values = rng.poisson(rng.uniform(80, 200, p) * week, (n, p)).astype(float)
    return pd.DataFrame(values, pd.date_range("2001", periods=n, freq=freq)).add_prefix("y")


def paused(y, *spans):
    y = y.copy()
    for start, stop in spans:
        y.iloc[start:stop, 0] = 0
    return y


def fit(y, *args, **options):
    return ssf.FactorModel(y, *args, **options).fit()


def width(forecast, name):
    return (forecast.quantile(0.95) - forecast.quantile(0.05))[name]


@pytest.mark.parametrize("trained", [200, 270, 291])
@pytest.mark.parametrize("spans", [[(255, 290)], [(20, 30), (60, 80), (120, 125), (160, 172), (255, 290)]])
def test_a_stock_out_leaves_no_trace(trained, spans):
    y = paused(sales(), *spans)[:292]
    found, clean = fit(y[:trained]).append(y[trained:]), fit(sales()[:trained]).append(sales()[trained:292])
    assert (found.forecast(14).y0 / clean.forecast(14).y0).between(0.9, 1.1).all()
    assert (width(found.get_forecast(14), "y0") < 1.5 * width(clean.get_forecast(14), "y0")).all()


def test_the_longer_a_pause_the_less_is_expected():
    y = paused(sales(600), (300, 600))
    res = fit(y[:300])
    totals = [
        res.extend(y[300 : 300 + n]).forecast(7).y0.mean() / y.y0[:300].mean() for n in (2, 10, 40, 300)
    ]
    assert totals[0] > 0.5 and (np.diff(totals) < 0).all() and 0 < totals[-1] < 0.01


def test_the_summary_names_the_series_that_lie_dormant():
    y = paused(sales(), (280, 295))
    res = fit(y[:290])
    assert "Dormant         'y0': unchanged" in str(res.summary())
    assert "Dormant" not in str(res.extend(y[290:]).summary())


@pytest.mark.parametrize("p", [1, 3])
@pytest.mark.parametrize("rows", [3, 5, 6, 8])
def test_a_panel_that_has_just_begun_is_covered(p, rows):
    y = sales(120, p)
    level, y.iloc[:-rows] = y.y0.mean(), 0
    forecast = fit(y).get_forecast(7)
    assert (forecast.quantile(0.025).y0 < level).all() and (forecast.quantile(0.975).y0 > level).all()


def test_the_panel_tells_how_soon_pauses_end():
    def expected(length):
        y = sales(400, 40)
        for i in range(1, 40):
            y.iloc[100 + 5 * i : 100 + 5 * i + length, i] = 0
        return fit(paused(y, (396, 400))).forecast(4).y0.iloc[-1] / y.y0.mean()

    assert expected(7) > 2.5 * expected(70) > 0


def test_intervals_during_a_pause_cover_values_and_totals():
    """Pauses are of geometric length, which the model does not assume."""
    rng, y = np.random.default_rng(1), sales(314, 300)
    starts = rng.integers(200, 300, 300)
    y = y.mask((np.arange(314)[:, None] - starts) % 314 < rng.geometric(1 / 25, 300), 0)
    res, asleep = fit(y[:300]), (y[298:300] == 0).all().to_numpy()
    assert asleep.sum() > 40
    for forecast, truth in (
        (res.get_forecast(14), y[300:]),
        (res.get_forecast(14).aggregate(over="sum"), y[300:].sum().to_frame().T),
    ):
        lower, upper, truth = (
            np.asarray(x)[:, asleep] for x in (forecast.quantile(0.05), forecast.quantile(0.95), truth)
        )
        lower = lower - 0.01 * upper  # a total has no mass at exactly zero
        assert 0.8 < ((lower <= truth) & (truth <= upper)).mean() < 0.98
        assert np.asarray(forecast.predicted_mean)[:, asleep].sum() == pytest.approx(truth.sum(), rel=0.35)
    paths = res.get_forecast(14).simulate(500, rng=0).sum().groupby("series", sort=False).std()
    assert np.median((paths / forecast.se_mean.iloc[0])[asleep]) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("kind", ["intermittent", "nights", "off season"])
def test_zeros_that_are_a_habit_are_data(kind):
    rng = np.random.default_rng(0)
    if kind == "intermittent":
        y = sales(300, 30) // 60 * (rng.random((300, 30)) < 0.15)
    elif kind == "nights":
        y = (y := sales(600, freq="h")).mul(abs(y.index.hour - 12) < 5, axis=0)
    else:
        y = (y := sales(800)).mul(y.index.month.isin([6, 7, 8]), axis=0)
    assert sample_of(fit(y)).fit.counts.sum() / y.size > (0.98 if kind == "intermittent" else 1 - 1e-9)


def test_a_closure_that_a_regressor_marks_ends_when_it_says():
    y = sales()
    z = pd.DataFrame({"open": 1.0 * (y.index.day_of_week != 6)}, y.index)
    z.iloc[240:290] = 0
    y = sales().mul(z["open"], axis=0)
    close(fit(y[:285], z[:285]).forecast(15, z[285:]).sum() / y[285:].sum(), np.ones(6), 0.1)


@pytest.mark.parametrize("options", [{}, {"effects": "multiplicative"}, {"own_lags": 2}])
def test_every_way_in_agrees(options, tmp_path):
    y = paused(sales(), (0, 30), (250, 300))
    y.iloc[270:, 1], y.iloc[[280, 297], :2] = 77, np.nan
    res = fit(y[:245], **options)
    whole, stepped = res.apply(y), res
    for t in range(245, 300):
        if t in (252, 260, 281, 298):
            close(stepped.get_forecast(1).conf_int(), whole.get_prediction(t, t).conf_int())
        stepped = stepped.extend(y[t : t + 1])
    stepped.save(tmp_path / "model.ssf")
    for other in (stepped, ssf.load(tmp_path / "model.ssf"), res.append(y[245:])):
        close(other.get_forecast(5).conf_int(), whole.get_forecast(5).conf_int())
    parts = whole.decompose()
    total = parts.regressors + parts.trend + parts.seasonal + parts.factors + parts.shared_level + parts.resid
    close(total, whole.impute().filled)
    assert whole.impute().filled.y0.iloc[280] < 10


@pytest.mark.parametrize("rows", [(251, 252), (260, 263), (289, 291)])
def test_news_adds_up_as_a_series_falls_asleep_and_wakes(rows):
    y = paused(sales(), (250, 290))
    res = fit(y[:240])
    old, new = (res.append(y[240:n]) for n in rows)
    news = new.news(old)
    close(news.impacts["updated"], new.forecast(1).iloc[0])
    close(news.impacts["previous"], old.forecast(rows[1] - rows[0] + 1).iloc[-1])
    close(news.contributions.sum(), news.impacts["news"])
    assert news.impacts[["revisions", "regressors"]].abs().max().max() < 1e-6


def test_a_refit_and_the_bootstrap_know_of_pauses():
    y = paused(sales(), (100, 140), (280, 300))
    res = fit(y)
    for found in (res, res.apply(y, refit=True), res.bootstrap(8, rng=0)):
        assert 0 < found.forecast(3).y0.max() < 0.2 * y.y0[:100].mean()
    assert res.append(sales(302)[300:]).forecast(7).y0.mean() == pytest.approx(y.y0[:100].mean(), rel=0.1)


def awkward(name, rng, n=240):
    t, moves = np.arange(n), rng.normal(size=n)
    return {
        "ended": rng.poisson(50, n) * (t < 150),
        "launched": np.maximum(t - n + 3, 0) * 9,
        "one value so far": (t == n - 1) * 18,
        "finished": np.minimum(rng.poisson(30, n).cumsum(), 900),
        "stuck": np.where(t < 100, moves, 0.3),
        "stuck walk": (moves * (t < 60)).cumsum() + 50,
        "steps": 3 + (np.sign(moves) * (t % 45 == 20) / 4).cumsum(),
        "one step": 1.0 + (t > 70),
    }[name]


@pytest.mark.parametrize("freq", ["D", "MS"])
@pytest.mark.parametrize(
    "name", ["ended", "launched", "one value so far", "finished", "stuck", "stuck walk", "steps", "one step"]
)
def test_no_forecast_is_certain_or_outside_its_range(name, freq):
    rng = np.random.default_rng(0)
    y = sales(240, freq=freq).assign(odd=1.0 * awkward(name, rng))
    res = fit(y)
    forecast = res.get_forecast(600)
    mean, low, high = (
        x.odd for x in (forecast.predicted_mean, forecast.quantile(0.001), forecast.quantile(0.999))
    )
    assert ((low - 0.5 <= mean) & (mean <= high + 0.5)).all()  # quantiles of counts are rounded
    assert width(forecast, "odd").iloc[-1] > 0
    # One more move, of the kind that it has made, costs about what a wild value would.
    row = sales(241, freq=freq)[-1:].assign(odd=y.odd.iloc[-1] + y.odd.diff().abs().max())
    assert res.llf > -10 * y.size and res.extend(row).llf > -1e3


@pytest.mark.parametrize("seed", range(3))
def test_a_series_that_seldom_moves_has_the_variance_of_its_moves(seed):
    rng = np.random.default_rng(seed)
    steps = (rng.random(1200) < 0.015) * rng.choice([-0.25, 0.25], 1200) * (np.arange(1200) < 1100)
    forecast = fit(sales(1200).assign(rate=5 + steps.cumsum())).get_forecast(300)
    assert forecast.se_mean.rate.iloc[-1] == pytest.approx(steps.std() * 300**0.5, rel=0.5)
    assert width(forecast, "rate").iloc[0] < 0.1


def test_a_finished_count_has_its_last_value_for_its_median():
    rng = np.random.default_rng(10)
    y = pd.DataFrame(rng.poisson(60, (400, 6)).cumsum(axis=0), pd.date_range("2019", periods=400))
    y[0] = np.minimum(y[0], 600)
    assert (fit(y).get_forecast(60).quantile(0.5)[0] == 600).all()
