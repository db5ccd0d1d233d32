"""Every form of a table gives what the wide pandas frame gives."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from oracle import make_panel

import ssfactor as ssf
from ssfactor.data.adapter import as_frame
from ssfactor.data.regressor_tables import plain_panel as as_panel

DATES = pd.date_range("2010-01-01", periods=48, freq="MS", name="ds")
Y, Z = (table.set_axis(DATES) for table in make_panel(T=48))
Y = Y[["s2", "s0", "s3", "s1"]]  # not in alphabetical order
SMALL = {"k_factors": 1, "k_spikes": 0, "own_lags": 0, "seasonal": None, "volatility": None}


def long(frame, key="unique_id", value="y"):
    return frame.reset_index().melt("ds", var_name=key, value_name=value)


def polars(frame):
    return pl.from_pandas(frame).with_columns(pl.col("ds").cast(pl.Date))


FORMS = {
    "date column": lambda f: f.reset_index(),
    "ISO text": lambda f: f.reset_index().astype({"ds": str}),
    "Arrow-backed": lambda f: f.reset_index().convert_dtypes(dtype_backend="pyarrow"),
    "long": long,
    "long, other names": lambda f: long(f, "shop", "sales").astype({"shop": "category"}),
    "long, latest first": lambda f: long(f).sort_values("ds", ascending=False, kind="stable"),
    "long, indexed by date": lambda f: long(f).set_index("ds"),
    "MultiIndex": lambda f: long(f).set_index(["unique_id", "ds"]),
    "dates as numbers": lambda f: f.reset_index().assign(ds=f.index.strftime("%Y%m%d").astype(int)),
    "stacked": lambda f: f.stack(future_stack=True),
    "polars": lambda f: polars(f.reset_index()),
    "polars, long and lazy": lambda f: polars(long(f)).cast({"unique_id": pl.Categorical}).lazy(),
    "Arrow": pa.Table.from_pandas,
    "Arrow, long": lambda f: pa.Table.from_pandas(long(f).astype({"unique_id": "category"})),
}


def same(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_freq=False, check_index_type=False)


def fit(y, z=None):
    return ssf.FactorModel(y, z, **SMALL).fit("two-step")


@pytest.fixture(scope="module")
def wide():
    return ssf.FactorModel(Y[:40], Z[:40], **SMALL).fit()


@pytest.mark.parametrize("form", FORMS.values(), ids=list(FORMS))
def test_every_form_serves_the_model_and_its_updates(form, wide):
    panel, expected = as_panel(form(Y), form(Z)), as_panel(Y, Z)
    same(panel.labels.table(panel.y, panel.index), Y)
    same(panel.labels.table(panel.z, panel.index, panel.labels.regressors), Z)
    assert panel.labels.calendar == expected.labels.calendar
    for method, rows in (("extend", slice(40, 41)), ("update", slice(38, 43)), ("apply", slice(44))):
        found, right = (getattr(wide, method)(f(Y[rows] + 1), f(Z[rows])) for f in (form, pd.DataFrame))
        same(found.forecast(2, form(Z)), right.forecast(2, Z))
    given = Y.iloc[40:42, :1]
    same(*(wide.get_forecast(3, f(Z), given=f(given)).predicted_mean for f in (form, pd.DataFrame)))
    same(ssf.transform_panel(form(Y), "diff"), ssf.transform_panel(Y, "diff"))


def test_backtests_and_the_pipeline_take_them():
    y, z = polars(long(Y)), Z.reset_index()
    same(*(ssf.backtest(*data, SMALL, start=45).scores() for data in ((y, z), (Y, Z))))
    same(*(ssf.fit_pipeline(*data).coef for data in ((y, z), (Y, Z))))


def test_arrays_and_wide_frames_are_not_touched():
    for data in (Y, Y["s0"], Y.iloc[0], Y.to_numpy(), Y.reset_index(drop=True), Y[["s0", "s1"]], [1.0], None):
        assert as_frame(data, "endog") is data


def test_a_table_without_dates_is_matched_by_name_and_position(wide):
    y, z = (pl.from_pandas(f[40:42].iloc[:, ::-1]) for f in (Y, Z))
    same(wide.extend(y, z).endog, Y[40:42])
    same(wide.forecast(2, z), wide.forecast(2, Z))
    assert list(fit(pl.from_pandas(Y), Z).extend(y, z).endog.index) == [48, 49]
    with pytest.raises(ValueError, match="has no dates"):
        wide.update(y, z)


def test_time_zones_and_gaps_survive():
    index = pd.date_range("2024-10-26 20:00", periods=48, freq="h", tz="Europe/Paris", name="ds")
    y = Y.set_axis(index).round().astype("Int64").mask(np.eye(48, 4, dtype=bool))
    for table in (pl.from_pandas(y.reset_index()), pa.Table.from_pandas(y), long(y).dropna()):
        same(as_frame(table, "endog"), y.astype(float))


def test_whole_numbers_as_ids_and_as_time():
    y, z = Y.set_axis([7, 3, 5, 1], axis=1), Z
    y, z = (f.set_axis(pd.Index(np.arange(1970, 2018), name="ds")) for f in (y, z))
    same(as_frame(long(y).astype({"unique_id": int}), "endog"), y)
    y, z = (f.rename_axis("year").reset_index() for f in (y, z))
    res = fit(y[:40], z[:40])
    assert list(res.coef.columns) == list(Z.columns)
    assert list(res.extend(y[40:41], z).forecast(1, z).index) == [2011]
    # Beside real dates, a year is a regressor.
    assert "year" in as_panel(Y, Z.assign(year=np.arange(48)).reset_index()).labels.regressors


def test_series_named_by_several_columns():
    y = Y.set_axis(pd.MultiIndex.from_product([["b", "a"], ["y", "x"]], names=["shop", "item"]), axis=1)
    rows = y.melt(ignore_index=False).reset_index()
    same(as_frame(rows, "endog"), y)
    same(fit(rows[rows.ds < DATES[40]]).extend(y.iloc[40]).endog, y[40:41])


def test_regressors_that_repeat_for_each_series_are_taken_once():
    z = Z.assign(promo=np.resize(["no", "yes"], 48))
    rows = long(Y).merge(z.reset_index()).drop(columns="y")
    same(fit(Y, rows).exog, fit(Y, z).exog)
    with pytest.raises(ValueError, match="'z0', .* come by series"):
        as_panel(Y, rows.assign(z0=np.arange(len(rows))))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (long(Y).assign(price=1.0), "'price' come by series"),
        (long(Y).iloc[[*range(192), 0]], "row 192 repeats the date '2010-01-01.*of row 0 for 's2'"),
        (long(Y).drop(columns="ds"), "no dates"),
        (long(Y).replace({"unique_id": {"s0": None}}), "row 48 has no series name under 'unique_id'"),
        (Y[:12].reset_index().assign(ds=DATES[:12].strftime("%d/%m/%Y")), "day or the month.*to_datetime"),
        (Y.reset_index(names="start").assign(end=DATES), "several columns of dates: 'start', 'end'"),
        (Y.reset_index()[::-1], "row 1 has .* out of order"),
        (Y.reset_index().assign(ds=DATES.where(DATES.year > 2010)), "row 0 has no date"),
        (Y.reset_index().assign(note="x"), "text in column 'note'"),
        (Y.set_index([np.arange(48) // 12, np.arange(48) % 12]), "which level holds the dates"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_ambiguous_tables_are_refused(data, message):
    with pytest.raises(ValueError, match=message):
        as_panel(data)


PROMO = pd.Series(np.random.default_rng(0).choice(["none", "tv", "mail"], 48), DATES, name="promo")
MIXED = Z.assign(promo=PROMO)
SALES = Y.add(20.0 * (PROMO == "tv"), axis=0)


def test_categories_become_dummies_that_are_saved(tmp_path):
    dummies = Z.assign(**{f"promo[T.{level}]": 1.0 * (level == PROMO) for level in ("none", "tv")})
    fit(SALES[:40], MIXED[:40]).save(tmp_path / "model.ssf")
    res, by_hand = ssf.load(tmp_path / "model.ssf"), fit(SALES[:40], dummies[:40])
    same(res.coef, by_hand.coef)
    expected = by_hand.extend(SALES[40:41], dummies).forecast(2, dummies)
    for row in (MIXED[40:41], MIXED.iloc[40], polars(MIXED.reset_index()), dummies.iloc[40]):
        same(res.extend(SALES[40:41], row).forecast(2, MIXED), expected)
    revised = res.update(SALES[39:40], MIXED[39:40].assign(promo="tv"))
    assert list(revised.exog.iloc[-1, -2:]) == [0, 1]


def test_a_lone_categorical_regressor_keeps_its_order_of_levels():
    z = PROMO.astype(pd.CategoricalDtype(["none", "unused", "tv", "mail"]))
    res = ssf.FactorModel(SALES[:40], z[:40]).fit()
    assert list(res.coef.columns) == ["promo[T.tv]", "promo[T.mail]"]
    assert res.coef["promo[T.tv]"].mean() == pytest.approx(20, abs=2)
    same(res.forecast(3, PROMO), res.forecast(3, z.to_frame()))


def test_what_categories_refuse():
    res = fit(SALES[:40], MIXED[:40])
    later = MIXED.assign(promo=PROMO.mask(DATES[41] < DATES, "radio"))
    same(res.forecast(2, later), res.forecast(2, MIXED))
    with pytest.warns(ssf.DataWarning, match="'radio' in column 'promo', which the fit did not see.*'mail'"):
        usual = res.forecast(3, later)
    same(usual, res.forecast(3, later.replace("radio", PROMO[:40].mode()[0])))
    for call, message in [
        (lambda: res.forecast(3), "categories .'promo'.*Pass it as exog"),
        (lambda: res.get_prediction(38, 42), "Pass it as exog"),
        (lambda: ssf.backtest(SALES, MIXED), "future_exog='known'"),
        (lambda: as_panel(Y, Z.round().astype(str)), "looks like numbers"),
        (lambda: as_panel(Y, Z.assign(note=[f"n{t}" for t in range(48)])), "48 levels"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    assert len(ssf.backtest(SALES, MIXED, SMALL, start=45, future_exog="known").scores()) == 1
