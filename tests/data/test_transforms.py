import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ssfactor as ssf
from ssfactor.data.panel import Anchor
from ssfactor.data.regressor_tables import plain_panel as as_panel
from ssfactor.data.transforms import ORDER, transform_panel
from ssfactor.exceptions import DataWarning
from ssfactor.terms.transform.level_filter import LevelFilter, working_scale

pytestmark = pytest.mark.filterwarnings("error")

LEVELS = pd.DataFrame(
    {"a": [1.0, 2, 6, 12], "b": [5.0, 4, 0, -1]}, index=pd.period_range("2020-01", periods=4, freq="M")
)


@pytest.mark.parametrize(
    ("code", "name", "expected"),
    [
        (1, "none", [1, 2, 6, 12]),
        (2, "diff", [1, 4, 6]),
        (3, "diff2", [3, 2]),
        (4, "log", np.log([1, 2, 6, 12])),
        (5, "logdiff", np.log([2, 3, 2])),
        (6, "logdiff2", np.log([3 / 2, 2 / 3])),
        (7, "pctdiff", [1, -1]),
    ],
)
def test_names_and_codes(code, name, expected):
    for transform in (name, code, np.int64(code)):
        result = transform_panel(LEVELS[["a"]], transform)
        assert_allclose(result["a"], expected)
        assert result.index.equals(LEVELS.index[ORDER[name] :])
        assert result.attrs == {"transform": {"a": name}}


def test_a_mapping_leaves_other_series_and_the_input_alone():
    levels = LEVELS.copy()
    result = transform_panel(levels, {"a": "diff2"})
    assert result.to_dict("list") == {"a": [3, 2], "b": [0, -1]}
    assert result.attrs["transform"] == {"a": "diff2", "b": "none"}
    assert levels.equals(LEVELS)
    assert levels.attrs == {}


def test_empty_rows_are_kept():
    result = transform_panel(pd.DataFrame({"a": [np.nan, 1, 2, np.nan]}), "diff")
    assert_array_equal(result["a"], [np.nan, 1, np.nan])


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2020Q1", periods=7, freq="Q"),
        *(pd.date_range("2020-01-06", periods=7, freq=freq) for freq in ("ME", "D", "h")),
        pd.Index(range(2000, 2007)),
    ],
)
def test_no_difference_spans_a_skipped_period(index):
    frame = pd.DataFrame({"a": np.arange(7.0) ** 2}, index=index).drop(index[3])
    with pytest.warns(DataWarning, match="skip a period"):
        assert_array_equal(transform_panel(frame, "diff")["a"], [1, 3, np.nan, 9, 11])
    with pytest.warns(DataWarning, match="skip a period"):
        assert_array_equal(transform_panel(frame, "diff2")["a"], [2, np.nan, np.nan, 2])


def test_weekends_and_holidays_are_not_gaps_in_trading_days():
    days = pd.bdate_range("2020-04-01", "2020-04-24").drop(pd.to_datetime(["2020-04-10", "2020-04-13"]))
    frame = pd.DataFrame({"a": np.arange(len(days))}, index=days)
    assert (transform_panel(frame, "diff")["a"] == 1).all()


@pytest.mark.parametrize(
    ("frame", "transform", "message"),
    [
        (LEVELS, "log", "'b' is 0 at 2020-03"),
        (LEVELS, "pctdiff", "'b' is 0 at 2020-03"),
        *[(LEVELS, bad, "is not valid") for bad in ("sqrt", 0, 8, True, None, {"a": 2.5})],
        (LEVELS, {"c": "diff"}, "transform names 'c'"),
        (LEVELS[:2], "diff2", "at least 3 rows"),
        (LEVELS[::-1], "diff", "oldest first"),
        (LEVELS.assign(note="x", flag="p"), "diff", "do not hold numbers"),
        (LEVELS[["a", "a"]], "diff", "duplicate"),
        (LEVELS[["a", "a", "a"]], "diff", "duplicate"),
    ],
)
def test_refusals(frame, transform, message):
    with pytest.raises(ValueError, match=message):
        transform_panel(frame, transform)


@pytest.mark.parametrize("name", list(ORDER)[:7])
def test_the_level_filter_recovers_every_path(name):
    levels, kinds = np.random.default_rng(0).uniform(1, 2, (9, 6)), (name,) * 6
    paths, known = transform_panel(pd.DataFrame(levels), name).to_numpy()[-5:], working_scale(kinds, levels)
    start, unknown = Anchor(known[[3, 2]].T, np.zeros((6, 2, 2))), np.full((5, 6), np.nan)
    found = LevelFilter.run(kinds, start, unknown, np.ones((5, 6), dtype=bool), paths, np.ones((5, 6)))
    assert_allclose(found.predicted, known[4:])


@pytest.mark.parametrize(
    "weekmask", ["Mon Tue Wed Thu Fri", "Sun Mon Tue Wed Thu", "Mon Tue Wed Thu Fri Sat"]
)
def test_differences_and_the_model_agree_on_closed_days(weekmask):
    days = pd.bdate_range("2020-01-06", periods=40, freq="C", weekmask=weekmask).delete(17)
    frame = pd.DataFrame({"a": np.arange(len(days))}, index=days)
    assert as_panel(frame).index.equals(days)
    assert (transform_panel(frame, "diff")["a"] == 1).all()


@pytest.mark.parametrize(
    ("code", "monthly", "quarterly"),
    [
        ("lin", 1.01**23, 1.01**23),
        ("chg", 1.01**23 - 1.01**22, 1.01**23 - 1.01**20),
        ("ch1", 1.01**23 - 1.01**11, 1.01**23 - 1.01**11),
        ("pch", 1, 3.0301),
        ("pc1", 12.68250301, 12.68250301),
        ("pca", 12.68250301, 12.68250301),
        ("cch", 0.99503309, 2.98509926),
        ("cca", 11.94039702, 11.94039702),
    ],
)
def test_the_units_of_fred_count_each_series_own_periods(code, monthly, quarterly):
    x = pd.Series(1.01 ** np.arange(24), pd.period_range("2020-01", periods=24, freq="M"))
    found = ssf.transform_panel(pd.DataFrame({"m": x, "q": x[2::3]}), code)
    np.testing.assert_allclose(found.iloc[-1], [monthly, quarterly], rtol=1e-8)


@pytest.mark.parametrize(
    ("days", "yearly"),
    [
        (pd.bdate_range("2020-01-01", periods=400), 260),
        (pd.bdate_range("2020-01-01", periods=400).delete(slice(10, 390, 25)), 260),
        (pd.bdate_range("2020-01-01", periods=400, tz="America/New_York"), 260),
        (pd.bdate_range("2020-01-01", periods=400).to_period("D"), 260),
        (pd.bdate_range("2020-01-01", periods=400, freq="C", weekmask="Sun Mon Tue Wed Thu"), 260),
        (pd.date_range("2020-01-01", periods=400), 365),
        (pd.date_range("2020-01-01", periods=60, freq="W"), 52),
        (pd.date_range("2020-01-01", periods=30, freq="2W"), 26),
    ],
    ids=["weekdays", "holidays", "zoned", "periods", "from Sunday", "every day", "weeks", "fortnights"],
)
def test_a_year_has_the_periods_that_fred_gives_it(days, yearly):
    frame = pd.DataFrame({"a": 1.001 ** np.arange(len(days))}, days)
    assert_allclose(transform_panel(frame, "cca"), 100 * yearly * np.log(1.001))
    assert_allclose(transform_panel(frame, "pca"), 100 * (1.001**yearly - 1))
    day_numbers = pd.DataFrame({"a": [pd.Period(str(day)[:10]).ordinal for day in days]}, days)
    changes = transform_panel(day_numbers, "ch1")["a"].dropna()
    assert set(changes) == {365 if yearly == 365 else 364}


def test_empty_weekends_do_not_lengthen_a_year():
    days = pd.date_range("2020-01-06", periods=30)
    frame = pd.DataFrame({"shop": 1.001 ** np.arange(30)}, days)
    frame["market"] = frame["shop"].where(days.day_of_week < 5)
    assert_allclose(transform_panel(frame, "cca").iloc[-1] / (100 * np.log(1.001)), [365, 260])


def test_a_skipped_quarter_costs_a_quarterly_series_one_difference():
    x = pd.Series(np.arange(24.0), pd.period_range("2020-01", periods=24, freq="M"))
    frame = pd.DataFrame({"m": x, "q": x[2::3]}).drop(x.index[9:12])
    with pytest.warns(DataWarning, match="skip a period"):
        assert_array_equal(transform_panel(frame, "diff")["q"][1::3], [np.nan, 3, 3, np.nan, 3, 3, 3])


def test_a_model_forecasts_levels_under_the_units_of_fred():
    y = pd.DataFrame(np.exp(np.random.default_rng(0).normal(0.01, 0.01, (60, 3)).cumsum(axis=0)))
    y.index = pd.period_range("2020-01", periods=60, freq="M")
    found = ssf.FactorModel(y, transform={0: "pca", 1: "chg", 2: "cch"}).fit().forecast(2)
    pd.testing.assert_frame_equal(found, ssf.FactorModel(y, transform={0: 5, 1: 2, 2: 5}).fit().forecast(2))
    with pytest.warns(ssf.DataWarning, match="changes on a year before"):
        ssf.FactorModel(y, transform="pc1")
    with pytest.raises(ValueError, match="needs dates"):
        ssf.transform_panel(y.reset_index(drop=True), "pc1")
