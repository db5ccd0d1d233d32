"""Regressors by series, their gaps, and what is said of tables that do not fit."""

import warnings

import numpy as np
import pandas as pd
import pytest
from oracle import close, make_panel
from shop import cut, make_shop, wide

import ssfactor as ssf

pytestmark = pytest.mark.filterwarnings("ignore::ssfactor.OutlierWarning")

TABLE = make_shop(160, 3)
PAST, FUTURE = cut(TABLE, 0, 150), cut(TABLE, 150).drop(columns="y")


@pytest.fixture(scope="module")
def res():
    return ssf.FactorModel(PAST).fit()


def as_polars(table):
    return pytest.importorskip("polars").from_pandas(table)


@pytest.mark.parametrize(
    "form",
    [
        as_polars,
        lambda table: table.set_index(["unique_id", "ds"]),
        lambda table: table.set_index("ds"),
        lambda table: table.sort_values(["ds", "unique_id"]).iloc[:, ::-1][[*table]],
        lambda table: table.assign(ds=table.ds.dt.strftime("%Y-%m-%d")).astype({"event": "category"}),
        lambda table: table.rename(columns={"unique_id": "item_id", "ds": "date"}),
    ],
)
def test_every_form_of_a_long_table_gives_the_same_model(res, form):
    close(ssf.FactorModel(form(PAST)).fit().forecast(10, form(FUTURE)), res.forecast(10, FUTURE), 1e-6)


def test_the_regressors_may_come_apart_and_in_any_order(res):
    apart = ssf.FactorModel(wide(PAST), PAST.drop(columns="y").sample(frac=1, random_state=0)).fit()
    close(apart.forecast(10, FUTURE.iloc[::-1, ::-1].drop(columns="aisle")), res.forecast(10, FUTURE), 1e-6)
    close(res.apply(res.endog, res.exog).forecast(10, FUTURE), res.forecast(10, FUTURE))


def test_shared_regressors_go_beside_those_by_series():
    events = TABLE.groupby("ds")[["event"]].first()
    res = ssf.FactorModel(PAST.drop(columns="event"), events[:150]).fit()
    assert res.get_effects("event").lift.loc["match"].min() > 0.1
    later = res.extend(cut(TABLE, 150, 152).drop(columns="event"), events)
    close(later.forecast(3, FUTURE), res.extend(cut(TABLE, 150, 152)).forecast(3, FUTURE))
    with pytest.raises(
        ValueError, match="'event.* differing by series, but in training all series shared it"
    ):
        res.forecast(10, FUTURE.assign(event=np.where(FUTURE.unique_id == "item0", "match", "none")))


def test_a_wide_future_holds_for_all_series(res):
    one = FUTURE[FUTURE.unique_id == "item0"].set_index("ds").drop(columns=["unique_id", "aisle"])
    with pytest.warns(ssf.DataWarning, match="'price' far outside those of training"):
        close(res.forecast(10, one).item0, res.forecast(10, FUTURE).item0)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t[t.unique_id != "item1"], "exog lacks the series 'item1'"),
        (lambda t: t[t.ds != "2021-06-03"], "exog lacks the dates 2021-06-03"),
        (lambda t: t.drop(index=t.index[12]), "exog lacks the series 'item1' at 2021-06-02"),
        (lambda t: t.drop(columns="promo"), "exog lacks the columns 'promo'.*past_exog"),
        (lambda t: t.assign(rain=1.0), "exog has unknown columns: 'rain'"),
        (lambda t: pd.concat([t, t[:1]]), "row 30 repeats the date '2021-05-31.* for 'item0'"),
        (lambda t: t.assign(price="dear"), "exog has text in column 'price'"),
        (lambda t: t.assign(unique_id=t.unique_id + "x"), "not among the series"),
        (lambda t: t.price.to_numpy(), "matched by name and date"),
        (lambda t: None, "exog has categories \\('event'\\), whose future cannot be forecast"),
    ],
)
def test_a_future_that_lacks_something_is_named(res, spoil, message):
    with pytest.raises(ValueError, match=message):
        res.forecast(10, spoil(FUTURE))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"past_exog": "visits"}, "past_exog names 'visits', which are not regressors"),
        ({"past_exog": wide(PAST)}, "past_exog is a DataFrame, but it names columns"),
        ({"effects": "log"}, "effects='log' is not valid"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(ValueError, match=message):
        ssf.FactorModel(PAST, **options)


def test_a_new_category_has_no_effect_of_its_own(res):
    plain = FUTURE.assign(event="none", closed=False)
    with pytest.warns(ssf.DataWarning, match="'parade' in column 'event', which the fit did not see"):
        new = res.get_forecast(10, plain.assign(event="parade"))
    close(new.predicted_mean, res.forecast(10, plain))
    assert (new.se_mean > res.get_forecast(10, plain).se_mean).all(axis=None)


def test_empty_cells_of_a_category_are_a_level(res):
    blank = TABLE.assign(event=TABLE.event.mask(TABLE.event == "none"))
    with pytest.warns(ssf.DataWarning, match="gap.s. in the category 'event'"):
        found = ssf.FactorModel(cut(blank, 0, 150)).fit()
    close(found.forecast(10, cut(blank, 150)), res.forecast(10, FUTURE), 1e-5)


def test_gaps_in_the_past_are_filled_and_reported(res):
    gappy = PAST.assign(price=PAST.price.mask(PAST.index % 13 == 5))
    with pytest.warns(ssf.DataWarning, match=f"{gappy.price.isna().sum()} missing value.s. in 'price'"):
        found = ssf.FactorModel(gappy).fit()
    assert np.median(abs(found.exog.price.to_numpy() / PAST.price - 1)[gappy.price.isna()]) < 0.03
    close(found.forecast(10, FUTURE), res.forecast(10, FUTURE), 0.08)


def test_gaps_in_the_future_widen_the_interval(res):
    plain = FUTURE.assign(promo=0.0, closed=0.0)
    with pytest.warns(ssf.DataWarning, match="gaps in the future of 'promo', 'closed'"):
        unknown = res.get_forecast(10, plain.assign(promo=np.nan, closed=np.nan))
    known = res.get_forecast(10, plain)
    # A tenth of the rows gain 60%, and 3% are closed.
    assert (unknown.predicted_mean / known.predicted_mean).mean(axis=None) == pytest.approx(1.03, abs=0.04)
    assert (unknown.se_mean / unknown.predicted_mean).mean(axis=None) == pytest.approx(0.25, abs=0.06)


def test_a_linear_regression_takes_gaps_too():
    y, z = make_panel(T=200)
    gappy = z.mask(np.arange(200)[:, None] % 17 == np.array([3, 9]))
    with pytest.warns(ssf.DataWarning, match="missing value.s. in 'z0', 'z1'"):
        res = ssf.FactorModel(y[:190], gappy[:190], own_lags=1).fit()
    assert res.exog.notna().all(axis=None)
    with pytest.warns(ssf.DataWarning, match="gaps in the future of 'z0'"):
        unknown = res.get_forecast(1, gappy)
    known = res.get_forecast(1, z)
    added = (unknown.var_pred_mean - known.var_pred_mean).iloc[0] / res.coef.z0**2
    assert added.to_numpy() == pytest.approx(4, rel=0.3)  # the variance of a shock to z0


def test_a_regressor_that_never_changed_says_so_when_it_does():
    res = ssf.FactorModel(PAST.assign(strike=0)).fit()
    with warnings.catch_warnings(action="error"):
        res.forecast(10, FUTURE)
    with pytest.warns(ssf.DataWarning, match="exog changes 'strike', which did not change in training"):
        res.forecast(10, FUTURE.assign(strike=1))


def test_update_revises_a_regressor(res):
    revised = PAST.assign(price=PAST.price.mask(PAST.ds == PAST.ds.max(), 1.05 * PAST.price))
    found = res.update(cut(revised, -1)[["unique_id", "ds", "y", "price"]])
    close(found.forecast(10, FUTURE), res.apply(revised).forecast(10, FUTURE))


def test_attributes_carry_on_and_a_refit_takes_up_what_has_begun_to_change():
    table = make_shop(260, 4).assign(promo=lambda t: t.promo & (t.ds > "2021-06-10"))
    res = ssf.FactorModel(cut(table, 0, 150)).fit()
    with pytest.warns(ssf.DataWarning, match="exog changes 'promo'"):
        later = res.append(cut(table, 150).drop(columns="aisle"), refit=True)
    assert list(later.exog.aisle) == list(table.aisle) and "aisle (attribute)" in " ".join(
        str(later.summary()).split()
    )
    assert later.get_effects("promo").lift.min(axis=None) > 0.4 and "promo" in later.coef


def test_a_wide_frame_may_have_columns_named_id_and_y():
    y = pd.DataFrame(np.random.default_rng(0).poisson(50, (30, 3)), columns=["id", "y", "x"])
    assert list(ssf.FactorModel(y.assign(date=TABLE.ds[:30])).fit().endog) == ["id", "y", "x"]
