import numpy as np
import pandas as pd
import pytest

import ssfactor as ssf
from ssfactor.data.frequency import infer_calendar
from ssfactor.data.seasons import natural_cycles, untested_cycles


@pytest.mark.parametrize(
    ("freq", "rows", "tested", "untested"),
    [
        ("MS", 17, ["year"], []),
        ("MS", 16, [], ["year"]),
        ("QS", 8, ["year"], []),
        ("W", 104, ["year"], []),
        ("YS", 30, [], []),
        ("D", 90, ["week", "month"], ["year"]),
        ("h", 72, ["day"], ["week", "month", "year"]),
        ("s", 120, ["minute"], ["hour", "day", "week", "month", "year"]),
    ],
)
def test_a_cycle_is_tested_once_enough_of_it_repeats(freq, rows, tested, untested):
    index = pd.date_range("2021", periods=rows, freq=freq)
    assert [cycle.name for cycle in natural_cycles(infer_calendar(index), index)] == tested
    assert list(untested_cycles(infer_calendar(index), index)) == untested


@pytest.mark.parametrize(
    ("index", "name", "key"),
    [
        (pd.date_range("2024-03-25", periods=400, freq="h", tz="Europe/Berlin"), "day", "%H"),
        (pd.date_range("2023-01-01", periods=1200), "year", "%m-%d"),
        (pd.bdate_range("2024-01-02", periods=93).delete([9, 33, 61]), "week", "%a"),
        (pd.period_range("2000-05", periods=60, freq="M"), "year", "%m"),
    ],
    ids=["summer time", "leap year", "holidays", "periods"],
)
def test_slots_follow_the_clock(index, name, key):
    calendar = infer_calendar(index)
    cycle = next(c for c in natural_cycles(calendar, index) if c.name == name)
    slots = pd.Series(cycle.positions(calendar, index, 0), index.strftime(key))
    assert (slots.groupby(level=0).nunique() == 1).all()
    assert slots.nunique() == slots.index.drop("02-29", errors="ignore").nunique()


@pytest.mark.filterwarnings("ignore::ssfactor.DataWarning")
@pytest.mark.parametrize(
    ("freq", "starts"), [("D", [2019, 2029]), ("D", [2001, 2011, 2021]), ("h", [2019, 2024])]
)
def test_stretches_years_apart_repeat_no_long_cycle(freq, starts):
    first, *later = (pd.date_range(str(year), periods=30, freq=freq) for year in starts)
    index = first.append(later)
    y = pd.DataFrame(100 + np.random.default_rng(0).normal(size=(len(index), 4)), index)
    res = ssf.FactorModel(y, trend="level").fit()
    assert "year (" not in str(res.summary()) and (abs(res.forecast(5) - 100) < 1.5).all(axis=None)
