"""Effects against a known truth, and together with everything else."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from oracle import close, make_panel
from shop import ELASTICITY, FEAST, LIFT, MATCH, cut, make_shop, wide

import ssfactor as ssf
from ssfactor.api.results import sample_of

pytestmark = pytest.mark.filterwarnings("ignore::ssfactor.OutlierWarning")

TABLE = make_shop(560)
PAST, FUTURE = cut(TABLE, 0, 500), cut(TABLE, 500).drop(columns="y")


@pytest.fixture(scope="module")
def shop():
    return ssf.FactorModel(PAST, holidays="DE").fit()


def days(n):
    return pd.date_range("2019-01-01", periods=n)


def around(mean, index, p=6, seed=0, noise=0.05):
    rng = np.random.default_rng(seed)
    values = np.outer(mean, rng.uniform(0.7, 1.3, p)) * np.exp(noise * rng.standard_normal((len(index), p)))
    return pd.DataFrame(values, index).add_prefix("y")


def weather(n=700, p=6, seed=1, noise=4.0):
    rng = np.random.default_rng(seed)
    z = pd.DataFrame({"heat": 15 - 9 * np.cos(np.arange(n) * np.pi / 182.6) + rng.normal(0, 4, n)}, days(n))
    return pd.DataFrame(rng.normal(0, noise, (n, p)), z.index).add_prefix("y") + 2 * abs(z.to_numpy() - 16), z


def inside(forecast, y, alpha=0.1):
    return ((y >= forecast.quantile(alpha / 2)) & (y <= forecast.quantile(1 - alpha / 2))).to_numpy()


def test_the_lifts_are_the_true_ones(shop):
    assert "multiplicative (auto)" in str(shop.summary())
    assert shop.get_effects("promo").lift.to_numpy() == pytest.approx(LIFT, abs=0.04)
    lift = shop.get_effects("event").lift
    assert lift.loc["match"].to_numpy() == pytest.approx(MATCH, abs=0.04)
    assert lift.loc["fair"].to_numpy() == pytest.approx(0, abs=0.03)
    assert shop.get_effects("holidays").lift.to_numpy() == pytest.approx(FEAST, abs=0.06)
    assert list(shop.get_effects("Good Friday").effect.index) == ["Good Friday"]
    assert (shop.get_effects("closed").lift == -1).all(axis=None)


def test_the_price_curve_is_the_true_one(shop):
    lift = shop.get_effects("price").lift.loc[0.85:1.2]
    assert np.abs(lift.sub(lift.index**ELASTICITY - 1, axis=0)).max(axis=None) < 0.025
    price = wide(PAST, "price").item0.median()
    low, high = 1 + shop.get_effects("price", at=[price, 1.1 * price]).lift.item0
    assert high / low == pytest.approx(1.1**ELASTICITY, rel=0.02)


def test_coef_is_the_average_slope(shop):
    open_rows = PAST[~PAST.closed]
    slopes = (ELASTICITY * open_rows.y / open_rows.price).groupby(open_rows.unique_id).mean()
    assert list(shop.coef) == ["price", "promo", "closed", "event[T.match]", "event[T.none]"]
    close(shop.coef.price / slopes, np.ones(6), 0.08)
    close(shop.impulse_responses(1, "price").iloc[0], shop.coef.price)


@pytest.mark.slow
def test_the_effects_intervals_cover_the_truth():
    hits = []
    for seed in range(12):
        res = ssf.FactorModel(make_shop(200, 4, seed, noise=0.15), holidays="DE").fit()
        for name, truth in (("promo", LIFT), ("event", MATCH)):
            table = res.get_effects(name).to_frame(alpha=0.1)
            table = table[table.value != "fair"]
            hits += list((table.lift_lower < truth) & (truth < table.lift_upper))
            assert (table.lift_upper - table.lift_lower < 0.4).all()
    assert 0.78 < np.mean(hits) < 0.995


def test_forecasts_cover_and_beat_those_without_regressors(shop):
    forecast, truth = shop.get_forecast(60, FUTURE), wide(cut(TABLE, 500))
    bare = ssf.FactorModel(wide(PAST)).fit().forecast(60)
    assert abs(forecast.predicted_mean - truth).mean(axis=None) < 0.3 * abs(bare - truth).mean(axis=None)
    assert 0.83 < inside(forecast, truth).mean() < 0.97
    closed = wide(FUTURE, "closed").to_numpy()
    assert (
        not forecast.predicted_mean.to_numpy()[closed].any() and not forecast.se_mean.to_numpy()[closed].any()
    )


def test_a_what_if_changes_only_its_own_series(shop):
    plain = FUTURE.assign(promo=False, closed=False)
    promoted = plain.assign(promo=plain.unique_id == "item2")
    ratio = shop.forecast(60, promoted) / shop.forecast(60, plain)
    close(ratio.drop(columns="item2"), np.ones((60, 5)))
    assert ratio.item2.mean() == pytest.approx(1 + LIFT, abs=0.05)


def test_heat_and_cold_both_raise_the_load():
    y, z = weather()
    res, at = ssf.FactorModel(y, z).fit(), np.array([2.0, 8, 16, 24, 29])
    assert "additive (auto)" in str(res.summary())
    effect = res.get_effects("heat", at=at).effect
    assert (effect - effect.loc[8]).to_numpy() == pytest.approx(
        np.outer(2 * abs(at - 16) - 16, np.ones(6)),
        abs=3,  # no knot lies at the kink
    )
    # Without their future, the intervals take the weather's own spread in.
    assert (
        res.get_forecast(30).se_mean.iloc[-1]
        > 1.3 * res.get_forecast(30, z[:30].set_axis(days(730)[700:])).se_mean.iloc[-1]
    ).all()


def test_a_line_stays_in_the_linear_regression_and_has_intervals():
    rng = np.random.default_rng(0)
    z, slopes = pd.DataFrame({"x": rng.normal(size=300)}, days(300)), rng.normal(size=40)
    y = pd.DataFrame(z.to_numpy() * slopes + rng.normal(size=(300, 40)), z.index)
    res = ssf.FactorModel(y, z).fit()
    close(res.forecast(3), ssf.FactorModel(y, z, effects="linear").fit().forecast(3), 1e-12)
    found = res.get_effects("x", at=z.x.mean() + 1)
    close(found.effect.iloc[0], res.coef.x)
    assert found.se.mean(axis=None) == pytest.approx(300**-0.5, rel=0.25)


@pytest.mark.parametrize(
    ("options", "curved"),
    [
        ({"own_lags": 1}, True),
        ({"volatility": None}, True),
        ({"cross_lags": 1}, True),
        ({"penalty": None}, False),
        ({"effects": "linear"}, False),
    ],
    ids=str,
)
def test_only_the_regression_s_own_options_keep_it_linear(options, curved):
    assert ("curved" in str(ssf.FactorModel(*weather(200), **options).fit().summary())) == curved


def test_a_marked_event_is_no_outlier_however_it_turns_out():
    index = days(1500)
    z = pd.DataFrame({"sale": (index.month == 11) & (index.day == 11)}, index)
    y = around(140 * (1 + 19 * z.sale), index, noise=0.1)
    with warnings.catch_warnings(action="error", category=ssf.OutlierWarning):
        res = ssf.FactorModel(y[:1400], z[:1400]).fit()
        assert res.forecast(20, z).loc["2022-11-11"].mean() == pytest.approx(
            y.loc["2022-11-11"].mean(), rel=0.1
        )
        y.loc["2022-11-11", "y0"] *= 40
        later = res.append(y[1400:1412], z)
    assert (later.surprise().outliers.jump < 0.5).all()
    close(later.forecast(5, z)[1:] / res.forecast(17, z)[13:], np.ones((4, 6)), 0.2)


def test_a_frequent_event_is_no_outlier_either(shop):
    new = cut(TABLE, 500, 501).assign(closed=False, promo=False).copy()
    new["y"] = shop.forecast(1, new).to_numpy()[0] * [3, 1, 1, 1, 1, 1]
    with pytest.warns(ssf.OutlierWarning):
        shop.extend(new)
    with warnings.catch_warnings(action="error"):
        shop.extend(new.assign(promo=new.unique_id == "item0"))


def test_uneven_and_seldom_events_get_wide_intervals():
    index, rng = days(900), np.random.default_rng(3)
    z = pd.DataFrame({"often": rng.random(900) < 0.06, "once": np.isin(np.arange(900), [300, 800])}, index)
    y = pd.DataFrame(100 + rng.normal(0, 2, (900, 10)), index)
    y += z[["often"]].to_numpy() * rng.normal(40, 15, y.shape) + 40 * z[["once"]].to_numpy()
    forecast = ssf.FactorModel(y[:700], z[:700]).fit().get_forecast(200, z)
    hits, often = inside(forecast, y[700:]), z.often[700:].to_numpy()
    assert hits[often].mean() > 0.8 and 0.85 < hits[~often].mean() < 0.95
    assert forecast.se_mean.iloc[100].mean() > 3 * forecast.se_mean[~often].median(axis=None)


def test_seasons_multiply_and_months_count_their_weekdays():
    index = pd.date_range("2010-01-01", "2021-12-31")
    mean = np.linspace(100, 400, len(index)) * (1 + 0.4 * np.sin(index.month * np.pi / 6))
    y = around(mean * np.array([1, 1, 1, 1.1, 1.4, 2.5, 0])[index.day_of_week], index).resample("MS").sum()
    res = ssf.FactorModel(y[:120]).fit()
    errors = [
        abs(r.forecast(24) / y[120:] - 1).mean(axis=None)
        for r in (res, ssf.FactorModel(y[:120], effects="linear").fit())
    ]
    assert "trading days" in str(res.summary()) and errors[0] < min(0.02, errors[1] / 2)


def test_a_weekday_that_is_always_zero_is_closed_and_sparse_sales_are_not():
    index, rng = days(300), np.random.default_rng(0)
    y = pd.DataFrame(
        {"shop": rng.poisson(40, 300) * (index.day_of_week != 6), "slow": rng.poisson(0.1, 300)}, index
    )
    forecast = ssf.FactorModel(y).fit().get_forecast(7)
    sunday = forecast.predicted_mean.index.day_of_week == 6
    assert forecast.quantile(0.99).shop[sunday].item() == 0 and (forecast.se_mean.slow > 0.1).all()


def test_a_closed_row_that_has_sales_is_reported(shop):
    with pytest.warns(ssf.DataWarning, match="'item0'.*closed"):
        shop.extend(cut(TABLE, 500, 501).assign(closed=True, y=[90.0, 0, 0, 0, 0, 0]))


def test_past_regressors_act_by_their_lags_alone():
    rng, index = np.random.default_rng(0), days(402)
    lead = rng.normal(size=(402, 3))
    y = 10 + 2 * np.roll(lead, 1, axis=0) + rng.normal(0, 0.3, lead.shape)
    columns = {"y": y, "lead": lead, "echo": y + rng.normal(0, 0.1, y.shape)}
    table = pd.DataFrame({"unique_id": np.repeat(list("abc"), 402), "ds": np.tile(index, 3)})
    table = table.assign(**{name: values.T.ravel() for name, values in columns.items()})
    res = ssf.FactorModel(cut(table, 0, 400), past_exog=["lead", "echo"]).fit()
    forecast = res.get_forecast(2)
    close(forecast.predicted_mean.iloc[0], 10 + 2 * lead[399], 0.03)
    close(forecast.se_mean, np.outer([0.3, np.hypot(0.3, 2)], np.ones(3)), 0.3)
    close(res.forecast(2, cut(table, 400)), forecast.predicted_mean)  # their true future must not leak in
    assert not res.coef.echo.any()


def test_the_parts_add_up_and_have_their_names(shop):
    parts = shop.decompose()
    close(parts.regressors + parts.trend + parts.seasonal + parts.factors + parts.resid, shop.endog)
    close(sum(parts.by_regressor.values()), parts.regressors)
    assert list(parts.by_regressor) == ["price", "promo", "closed", "event", "holidays"]
    promoted = (wide(PAST, "promo") & ~wide(PAST, "closed")).to_numpy()
    share = (parts.by_regressor["promo"] / parts.trend).to_numpy()
    assert (
        np.median(share[promoted]) == pytest.approx(LIFT, abs=0.08)
        and np.median(abs(share[~promoted])) < 0.01
    )


def test_a_linear_regression_s_parts_have_their_names():
    y, z = make_panel()
    parts = ssf.FactorModel(y, z, exog_lags=1).fit().decompose()
    assert list(parts.by_regressor) == ["z0", "z1"]
    close(sum(parts.by_regressor.values()), parts.regressors)


def test_sums_conditions_and_paths_agree_with_the_covariance():
    y, z = weather(300, 4)
    y += np.random.default_rng(0).normal(0, 3, (300, 1))
    z["flag"] = np.arange(300) % 11 == 0
    y += z[["flag"]].to_numpy() * np.random.default_rng(1).normal(20, 10, y.shape)
    res = ssf.FactorModel(y[:295], z[:295], k_spikes=1, bounds=None).fit()
    forecast = res.get_forecast(5, z)
    mean, cov = forecast.predicted_mean.to_numpy().ravel(), forecast.cov().to_numpy()
    close(np.sqrt(cov.diagonal()), forecast.se_mean.to_numpy().ravel())
    close(forecast.aggregate(np.ones(4), "sum").var_pred_mean.iloc[0, 0], cov.sum())
    given = res.get_forecast(5, z, given={"y1": [np.nan, np.nan, mean[9] + 12]})
    close(given.predicted_mean.to_numpy().ravel(), mean + cov[9] / cov[9, 9] * 12)
    close(given.var_pred_mean.to_numpy().ravel(), cov.diagonal() - cov[9] ** 2 / cov[9, 9])
    paths = forecast.simulate(20_000, rng=0).to_numpy().reshape(20, -1)
    assert np.abs(np.corrcoef(paths) - cov / np.sqrt(np.outer(*[cov.diagonal()] * 2))).max() < 0.05
    assert paths.std(axis=1) == pytest.approx(np.sqrt(cov.diagonal()), rel=0.05)


def test_closed_cells_stay_zero_in_paths_and_under_conditions(shop):
    closed = wide(FUTURE, "closed").to_numpy()
    assert not shop.simulate(60, 5, exog=FUTURE, rng=0).to_numpy().reshape(60, 6, 5)[closed].any()
    given = wide(cut(TABLE, 500, 540))
    forecast = shop.get_forecast(60, FUTURE, given=given)
    close(forecast.predicted_mean[:40], given)
    assert not forecast.predicted_mean.to_numpy()[closed].any() and np.isfinite(forecast.se_mean).all(
        axis=None
    )


def test_news_runs_from_one_forecast_to_the_other(shop):
    later, date = shop.append(cut(TABLE, 500, 503)), TABLE.ds.unique()[506]
    dearer = FUTURE.assign(price=1.1 * FUTURE.price)
    news = later.news(shop, date, exog=dearer, previous_exog=FUTURE)
    close(news.impacts.previous, shop.forecast(7, FUTURE).iloc[-1], 1e-6)
    close(news.impacts.updated, later.forecast(4, dearer).iloc[-1], 1e-6)
    close(news.impacts.revisions, np.zeros(6), 1e-6)
    close(news.weights.T @ news.releases.news, news.impacts.news, 1e-5)
    assert (news.impacts.regressors[news.impacts.previous > 0] < 0).all()


@pytest.mark.slow
def test_a_refit_keeps_the_kind_and_estimates_again(shop):
    for refit in (True, "full"):
        again = shop.append(cut(TABLE, 500, 540), refit=refit)
        assert again.get_effects("promo").lift.to_numpy() == pytest.approx(LIFT, abs=0.04)
        assert not again.coef.equals(shop.coef)
        close(again.forecast(20, FUTURE), shop.append(cut(TABLE, 500, 540)).forecast(20, FUTURE), 0.05)


def test_the_bootstrap_is_conditional_on_the_effects(shop):
    drawn = shop.bootstrap(4, rng=0)
    assert "conditional on the effects" in repr(drawn)
    later, plug_in = (x.extend(cut(TABLE, 500, 503)).get_forecast(20, FUTURE) for x in (drawn, shop))
    close(later.predicted_mean, plug_in.predicted_mean)
    close(later.se_mean, plug_in.se_mean, 0.3)
    errors = drawn.standard_errors("coef")
    close(errors.promo, shop.get_effects("promo").se.iloc[0], 0.02)


def test_the_posterior_is_conditional_on_the_effects():
    pytest.importorskip("pymc")
    res = ssf.FactorModel(cut(PAST, 350)).fit()
    with warnings.catch_warnings(action="ignore"):
        posterior = res.sample_posterior(20, tune=20, chains=1, cores=1, rng=0, forecast_draws=10)
    close(posterior.forecast(10, FUTURE), res.forecast(10, FUTURE), 0.05)
    assert list(posterior.standard_errors()) == list(res.coef)


def test_backtests_take_a_long_frame():
    table = cut(TABLE, 300)
    found = ssf.backtest(
        table, model={"holidays": "DE"}, start=-4, horizons=2, future_exog="known"
    ).to_frame()
    res = ssf.FactorModel(cut(table, 0, -4), holidays="DE").fit()
    close(found["mean"][:6], res.forecast(2, cut(table, -4, -2)).iloc[-1])
    scores = ssf.compare(table, start=-20, future_exog="known", peers=["AR"]).scores()
    assert scores.rmse.iloc[0] < 0.5 * scores.rmse.iloc[1]


def test_a_long_frame_keeps_its_regressors_beside_quarters():
    y, _ = make_panel(T=150, m=0)
    long = y.stack().rename("y").rename_axis(["ds", "unique_id"]).reset_index()
    long["offer"] = 1.0 * (np.random.default_rng(0).random(len(long)) < 0.2)
    long["y"] += 20 * long["offer"]
    total = long.query("unique_id == 's0'").set_index("ds")["y"].resample("Q").sum().rename("q")
    res = ssf.FactorModel(long, endog_quarterly=total[:-1], aggregation="sum").fit()
    close(res.coef["offer"][:7].median(), 20, 0.05)
    close(res.nowcast(-1)["q"], total.iloc[-1], 0.05)


def test_a_multiplied_series_is_the_adjusted_one_times_its_factor(shop):
    """The model of the adjusted series is the linear one that the dense filter checks."""
    sample = sample_of(shop)
    sample = type(sample).begin(replace(sample.fit, accounts=None), sample.panel)
    shop = ssf.FactorResults(sample)
    scale = sample.adjustment.scale
    panel = replace(sample.panel, y=sample.adjustment.removed(sample.panel.y))
    fit = replace(sample.fit, terms=(), bounds=None, accounts=None)
    plain = ssf.FactorResults(type(sample).begin(fit, panel))
    close(shop.fittedvalues, plain.fittedvalues * scale)
    close(shop.llf, plain.llf - np.log(scale[~np.isnan(panel.y)]).sum())


def test_the_plots_show_each_effect(shop):
    pytest.importorskip("matplotlib").use("Agg")
    assert [ax.get_title().split(":")[0] for ax in shop.get_effects().plot()] == list(
        shop.decompose().by_regressor
    )
    ax = shop.get_effects("price").plot("item1")
    close(ax.lines[-1].get_ydata(), shop.get_effects("price").lift.item1)
    assert "promo" in [ax.get_ylabel() for ax in shop.decompose().plot("item1")]
    assert len(shop.plot_coef().get_xticks()) == 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"name": "prize"}, "name='prize' is not a regressor or a holiday. Use one of 'price'"),
        ({"name": "aisle"}, "name='aisle' had no effect"),
        ({"name": "promo", "at": 1}, "at= gives values of one number"),
    ],
)
def test_a_bad_name_is_explained(shop, arguments, message):
    with pytest.raises(ValueError, match=message):
        shop.get_effects(**arguments)


def test_an_item_that_was_never_promoted_takes_the_lift_of_its_kind():
    rng, (T, p) = np.random.default_rng(0), (150, 24)
    promo, drinks = rng.random((T, p)) < 0.15, np.arange(p) % 2 == 0
    promo[:, :2] = False
    y = 100 * np.where(promo, np.where(drinks, 2.0, 1.2), 1) * np.exp(rng.normal(0, 0.05, (T, p)))
    keys = {"unique_id": np.tile(np.arange(p), T), "ds": days(T).repeat(p)}
    table = pd.DataFrame(keys | {"y": y.ravel(), "promo": promo.ravel(), "drink": np.tile(drinks, T)})
    lift = ssf.FactorModel(table, effects="multiplicative").fit().get_effects("promo").lift
    assert lift.iloc[0, :2].to_numpy() == pytest.approx([1.0, 0.2], abs=0.1)


def test_units_and_order_change_nothing_else():
    y, z = weather(300)
    scale, order = 10.0 ** np.array([-9, 0, 3, 9, -2, 5]), y.columns[::-1]
    a = ssf.FactorModel(y[:290], z[:290]).fit().get_forecast(10, z)
    b = ssf.FactorModel((y * scale)[order][:290], (3 - 1e6 * z)[:290]).fit().get_forecast(10, 3 - 1e6 * z)
    # The terms are multiplied in single precision.
    close((b.predicted_mean[y.columns] / scale - a.predicted_mean) / a.se_mean, 0, 1e-3)
    close(b.se_mean[y.columns] / scale, a.se_mean, 1e-3)


def test_an_hourly_price_peaks_when_load_meets_a_calm():
    rng, index = np.random.default_rng(0), pd.date_range("2023-01-01", periods=3000, freq="h")
    z = pd.DataFrame({"load": rng.uniform(0, 1, 3000), "wind": rng.uniform(0, 1, 3000)}, index)
    mean, by_day = 30 + 40 * z.load * (1 - z.wind), (index.hour >= 8) & (index.hour < 20)
    y = (mean + rng.normal(0, np.where(by_day, 3, 1))).to_frame("price")
    forecast = ssf.FactorModel(y[:2760], z[:2760]).fit().get_forecast(240, z)
    assert abs(forecast.predicted_mean.price - mean[2760:]).mean() < 0.5  # without their product, 2.5
    se, later = forecast.se_mean.price, by_day[2760:]
    assert se[later].mean() > 1.4 * se[~later].mean() and 0.85 < inside(forecast, y[2760:]).mean() < 0.96


def test_a_multiplied_season_has_its_coefficients_at_the_mean_level():
    t = np.arange(120)
    y = around(
        (100 + 8 * t) * (1 + 0.4 * np.cos(t * np.pi / 6)), pd.period_range("2000", periods=120, freq="M")
    )
    res = ssf.FactorModel(y).fit()
    assert "year (multiplies)" in str(res.summary())
    assert (res.seasonal_coef["year.cos1"] / y.mean()).to_numpy() == pytest.approx(0.4, abs=0.03)
    assert res.bootstrap(2, rng=0).standard_errors("seasonal_coef").shape == res.seasonal_coef.shape


@pytest.mark.parametrize("slope", [0, 30])
def test_a_regressor_that_is_only_a_trend_is_carried_on_if_it_explains_much(slope):
    """Without a true effect, the series rise slowly for reasons of their own."""
    t = np.arange(160)
    index, dates = t / 20, pd.date_range("2020", periods=160, freq="W")
    y = around(200 + (slope * index if slope else t / 20), dates, p=100, noise=0.02)
    table = y.assign(ds=dates, index=index).melt(["ds", "index"], var_name="unique_id", value_name="y")
    res = ssf.FactorModel(table[table.ds < dates[130]], effects="additive").fit()
    assert res.coef["index"].mean() == pytest.approx(slope, rel=0.05, abs=0.05)
    assert ("index (no clear effect)" in str(res.summary())) == (slope == 0)
