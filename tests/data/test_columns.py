"""Tables whose columns have the user's own names, at the fit and later."""

import warnings

import numpy as np
import pandas as pd
import pytest
from oracle import close

import ssfactor as ssf

pytestmark = pytest.mark.filterwarnings("error::ssfactor.DataWarning")

PLAIN = {"k_factors": 0, "own_lags": 0, "seasonal": None, "volatility": None}
DAYS = pd.date_range("2024-01-01", periods=46)
RNG = np.random.default_rng(0)
TABLE = pd.MultiIndex.from_product([[1, 2], ["food", "toys"], DAYS], names=["Store", "Dept", "Day"])
TABLE = TABLE.to_frame(index=False).assign(promo=RNG.integers(2, size=184))
TABLE["SALES"] = 50 + 20 * TABLE.promo + RNG.normal(size=184)
PAST = TABLE[TABLE.Day < DAYS[40]]
NEXT = TABLE[TABLE.Day == DAYS[40]]
CONVENTIONAL = TABLE.rename(columns={"Day": "ds", "SALES": "y"}).set_index(["Store", "Dept", "ds"])


def fit(*tables, **options):
    return ssf.FactorModel(*tables, **PLAIN, **options).fit("two-step")


@pytest.fixture(scope="module")
def expected():
    return fit(CONVENTIONAL.query("ds < @DAYS[40]"))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("columns") / "model.ssf"
    fit(PAST, target="sales", series_column=["store", "dept"], date_column="day").save(path)
    return ssf.load(path)


@pytest.mark.parametrize(
    "table",
    [
        PAST,
        PAST.set_index("Day"),
        PAST.set_index("Store"),
        PAST.convert_dtypes(),
        PAST.assign(Day=PAST.Day.dt.strftime("%d.%m.%Y")),
        PAST.assign(year=2024, month=PAST.Day.dt.month, Day=PAST.Day.dt.day),
        TABLE.assign(SALES=TABLE.SALES.where(TABLE.Day < DAYS[40])),
    ],
)
def test_the_columns_are_found_and_the_future_is_left_out(table, expected):
    ids = ["Store", "Dept"] if table.index.name else None
    found = fit(table, target="sales", series_column=ids)
    assert list(found.endog) == [(1, "food"), (1, "toys"), (2, "food"), (2, "toys")]
    close(found.forecast(3, TABLE), expected.forecast(3, CONVENTIONAL))


@pytest.mark.parametrize("method", ["extend", "append", "update", "apply"])
def test_a_saved_model_takes_later_tables_with_no_options(saved, expected, method):
    """One date cannot show that Store is an id, and its type is not that of training."""
    rows = pd.concat([PAST, NEXT]) if method == "apply" else NEXT
    found = getattr(saved, method)(rows.astype({"Store": str}))
    close(
        found.forecast(2, TABLE),
        expected.append(CONVENTIONAL.loc[:, :, DAYS[40:41]]).forecast(2, CONVENTIONAL),
    )


def test_a_table_with_no_ids_is_one_series():
    one = TABLE[:46].drop(columns=["Store", "Dept"])
    res = fit(one[:40], target="sales").extend(one[40:41])
    assert list(res.endog) == ["SALES"]
    close(res.forecast(5, one).SALES, 50 + 20 * one.promo[41:], 0.02)


def test_further_dates_and_row_numbers_are_no_ids():
    table = PAST.assign(id=np.arange(len(PAST)), shipped=PAST.Day + pd.Timedelta(days=2))
    with pytest.warns(ssf.DataWarning, match="Skipped 'shipped'"):
        assert fit(table, target="sales").endog.shape == (40, 4)


def test_an_hour_that_does_not_divide_the_days_is_a_regressor():
    res = fit(PAST.assign(hour=PAST.Day.dt.day % 5), target="sales")
    assert res.endog.index.is_normalized and "hour" in res.exog


def test_a_short_series_beside_a_long_one():
    with pytest.warns(ssf.DataWarning, match="'toys'"):
        res = fit(TABLE[["Day", "Dept", "SALES"]][:48])
    assert res.endog.count().to_dict() == {"food": 46, "toys": 2}


def test_arrow_backed_text_is_a_category():
    pytest.importorskip("pyarrow")
    table = PAST.assign(promo=PAST.promo.map({0: "no", 1: "tv"})).convert_dtypes(dtype_backend="pyarrow")
    assert list(fit(table, target="sales").exog.promo.cat.categories) == ["no", "tv"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": "units"}, "target names 'units', but the columns are 'Store'"),
        ({"target": "sales", "series_column": "shop"}, "series_column names 'shop'"),
        ({"target": "sales", "series_column": "store"}, "row 40 repeats the date .* set series_column"),
        ({"date_column": "week"}, "date_column names 'week'"),
        ({}, "which of 'promo', 'SALES' to forecast. Set target"),
    ],
)
def test_what_is_wrong_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        ssf.FactorModel(PAST, **options)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London", "America/New_York"])
@pytest.mark.parametrize("training", [30, 70])
def test_local_midnights_in_utc_are_days(zone, training):
    """The clocks change after the training rows, or within them."""
    days = pd.date_range("2024-02-01", periods=80, tz=zone).tz_convert("UTC")
    values = np.random.default_rng(0).normal(size=(80, 3))
    dated = pd.DataFrame(values, pd.DatetimeIndex(days, freq=None))

    def forecast(y, z):
        res = fit(y[:training], z[:training]).append(y[training:75], z[training:75])
        return res.extend(y[75:78], z[75:78]).forecast(2, z[78:])

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The clocks change")
        close(forecast(dated[[0, 1]], dated[[2]]), forecast(values[:, :2], values[:, 2:]))
