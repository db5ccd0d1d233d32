"""Dates that recur without being evenly spaced."""

import warnings

import numpy as np
import pandas as pd
import pytest
from pandas.tseries.holiday import USFederalHolidayCalendar

import ssfactor as ssf
from ssfactor.data.calendar import DAY, YEAR, Calendar
from ssfactor.data.regressor_tables import plain_panel as as_panel
from ssfactor.data.seasons import Season, natural_cycles, natural_seasons

pytestmark = pytest.mark.filterwarnings("error::ssfactor.exceptions.DataWarning")
offsets = pd.offsets
HOURS = pd.date_range("2024-02-19", "2024-04-14", freq="h", tz="Europe/London")
HALVES = pd.date_range("2024-02-05", "2024-03-16", freq="30min", tz="America/New_York")
AUTUMN = pd.date_range("2024-09-23", "2024-11-01", freq="h", tz="Europe/Paris")
NIGHTS = pd.date_range("2024-09-23", "2024-11-01", freq="2h")
DAYS = pd.date_range("2021-01-01", "2024-12-31")
SMALL = {"k_factors": 0, "k_spikes": 0, "own_lags": 0, "volatility": None}


def between(index, first, last, days=range(7)):
    hour = index.hour + index.minute / 60
    return index[(hour >= first) & (hour < last) & index.day_of_week.isin(days)]


def stated(freq, periods, start="2024-01-02"):
    return pd.date_range(start, periods=periods, freq=freq)


def unstated(index):
    return pd.DatetimeIndex(index, freq=None)


def frame(index, pattern=0):
    noise = np.random.default_rng(0).normal(size=(len(index), 3))
    return pd.DataFrame(noise + np.reshape(pattern, (-1, 1)), index)


MARKET = between(HALVES, 9.5, 16, range(5))
# The rows, and how many of them a day, a week and a year have.
CALENDARS = {
    "9 to 5": (between(HOURS, 9, 17), {"day": 8, "week": 56}),
    "9 to 5 on weekdays": (between(HOURS, 9, 17, range(5)).tz_localize(None), {"day": 8, "week": 40}),
    "8 to 8": (between(HOURS, 8, 20), {"day": 12, "week": 84}),
    "market": (MARKET, {"day": 13, "week": 65}),
    "lunch and short Saturdays": (
        between(HOURS, 9, 12, range(6)).union(between(HOURS, 14, 18, range(5))),
        {"day": 7, "week": 38},
    ),
    "nights": (between(AUTUMN, 0, 5).union(between(AUTUMN, 21, 24)), {"day": 8, "week": 56}),
    "all hours of weekdays": (between(HOURS, 0, 24, range(5)), {"day": 24, "week": 120}),
    "two readings": (HOURS[HOURS.hour.isin([8, 17])], {"day": 2, "week": 14}),
    "every second hour of the night": (
        NIGHTS[NIGHTS.hour.isin([22, 0, 2, 4])].tz_localize(
            "Europe/Paris", ambiguous=np.ones(4 * 39 + 1, dtype=bool)
        ),
        {"day": 4, "week": 28},
    ),
    "Sunday to Thursday": (DAYS[~DAYS.day_of_week.isin([4, 5])][:200], {"week": 5}),
    "Monday, Wednesday, Friday": (DAYS[DAYS.day_of_week.isin([0, 2, 4])], {"week": 3, "year": 157}),
    "weekends": (DAYS[DAYS.day_of_week > 4][:101], {"week": 2}),
    "1st and 15th": (DAYS[DAYS.day.isin([1, 15])], {"year": 24}),
    "15th and last": (DAYS[(DAYS.day == 15) | DAYS.is_month_end], {"year": 24}),
    "5th and 20th": (DAYS[DAYS.day.isin([5, 20])].tz_localize("Europe/Paris"), {"year": 24}),
    "ten days": (DAYS[DAYS.day.isin([1, 11, 21])], {"year": 36}),
    "four weeks": (unstated(stated("28D", 80)), {"year": 13}),
    "stated four weeks": (stated("4W-SAT", 80), {"year": 13}),
    "stated half months": (stated(offsets.SemiMonthEnd(day_of_month=10), 96), {"year": 24}),
    "stated hours": (
        stated(offsets.BusinessHour(start=["08:30", "13:30"], end=["11:30", "16:30"]), 200),
        {"day": 6, "week": 30},
    ),
    "stated hours and holidays": (
        stated(
            offsets.CustomBusinessHour(
                start="10:00", end="14:00", weekmask="Tue Wed Sat", holidays=["2024-02-21"]
            ),
            96,
        ),
        {"day": 4, "week": 12},
    ),
    "stated days": (
        stated(offsets.CustomBusinessDay(weekmask="1111001", holidays=["2024-05-01"]), 100),
        {"week": 5},
    ),
    "stated second days": (stated(offsets.CustomBusinessDay(2, weekmask="1111001"), 40), None),
    "stated month starts": (
        stated(offsets.CustomBusinessMonthBegin(calendar=USFederalHolidayCalendar()), 60),
        {"year": 12},
    ),
}


@pytest.mark.parametrize("name", list(CALENDARS))
def test_the_dates_go_on_through_updates_and_a_file(name, tmp_path):
    index = CALENDARS[name][0]
    y, n = frame(index), len(index) * 2 // 3
    ssf.FactorModel(y[:n], **SMALL).fit("two-step").save(tmp_path / "model.ssf")
    res = ssf.load(tmp_path / "model.ssf")
    assert res.nobs == n
    assert list(res.forecast(len(index) - n).index) == list(index[n:])
    assert list(res.forecast(index[n + 9]).index) == list(index[n : n + 10])
    later = res.extend(y[n : n + 1]).extend(y[n + 1 : -5]).update(y[-6:-3])
    pd.testing.assert_frame_equal(later.forecast(3), res.apply(y[:-3]).forecast(3), check_freq=False)
    assert list(later.forecast(3).index) == list(index[-3:])
    assert not ssf.transform_panel(y, "diff").isna().any().any()


@pytest.mark.parametrize("name", [name for name, (_, rows) in CALENDARS.items() if rows])
def test_seasons_and_cycles_have_a_place_for_each_row(name):
    index, expected = CALENDARS[name]
    calendar = as_panel(frame(index)).labels.calendar
    seasons = natural_seasons(calendar, index)
    assert {season.name: round(season.period) for season in seasons} == expected
    terms = np.hstack([np.ones((len(index), 1)), *(season.terms(calendar, index, 0) for season in seasons)])
    assert np.linalg.matrix_rank(terms) == terms.shape[1]
    cycles = {cycle.name: cycle for cycle in natural_cycles(calendar, index)}
    keys = {"day": "%H:%M", "week": "%a %H:%M"}
    for cycle in keys.keys() & expected.keys():
        pairs = set(zip(cycles[cycle].positions(calendar, index, 0), index.strftime(keys[cycle])))
        assert len(pairs) == len(cycles[cycle].slots) == expected[cycle]
    if calendar.days:
        assert cycles["year"].period == len(cycles["year"].slots) == expected["year"]
        assert cycles["month"].period == len(calendar.days)


@pytest.mark.parametrize("options", [{"own_lags": 0}, {"trend": "level"}], ids=["harmonics", "slots"])
@pytest.mark.parametrize(
    ("name", "key", "peak"),
    [("Sunday to Thursday", "%a", "Sun"), ("market", "%H:%M", "09:30"), ("1st and 15th", "%d", "15")],
)
def test_a_peak_is_forecast_where_it_falls(name, key, peak, options):
    index = CALENDARS[name][0]
    pattern = 8.0 * (index.strftime(key) == peak)
    found = ssf.FactorModel(frame(index, pattern)[:-15], k_factors=0, **options).fit().forecast(15)
    np.testing.assert_allclose(found.mean(axis=1), pattern[-15:], atol=1)


def test_only_cycles_in_step_with_the_rows_have_a_row_for_each_slot():
    def in_step(name):
        index = CALENDARS[name][0]
        cycles = natural_cycles(as_panel(frame(index)).labels.calendar, index)
        return [cycle.name for cycle in cycles if cycle.period == len(cycle.slots)]

    assert in_step("market") == ["day", "week"]
    assert in_step("lunch and short Saturdays") == ["week"]
    assert in_step("stated hours and holidays") == ["day"]


def test_a_holiday_is_no_row_but_a_lost_row_is_missing():
    day = MARKET.strftime("%m-%d")
    traded = MARKET[(day != "02-19") & ~((day == "02-16") & (MARKET.hour >= 13))]
    with pytest.warns(ssf.DataWarning, match="skips 1 period"):
        panel = as_panel(frame(traded.delete(30)))
    assert list(panel.index) == list(traded)
    res = ssf.FactorModel(frame(traded[:-39]), **SMALL).fit("two-step")
    assert list(res.forecast(39).index) == list(traded[-39:])
    assert res.extend(frame(traded[-26:])).nobs == 26


@pytest.mark.parametrize("name", ["9 to 5", "market", "1st and 15th", "four weeks"])
def test_lost_rows_do_not_hide_the_pattern(name):
    index = CALENDARS[name][0]
    lost = np.random.default_rng(1).choice(np.arange(1, len(index) - 1), len(index) // 15, replace=False)
    with pytest.warns(ssf.DataWarning, match=f"skips {len(lost)} period"):
        assert list(as_panel(frame(index.delete(lost))).index) == list(index)


@pytest.mark.parametrize("rows", [30, 60, 400, 1300])
def test_lost_rows_and_outages_are_no_pattern(rows):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        lost = rng.random(rows) < 0.1
        lost[(start := rng.integers(rows)) : start + rows // 15] = True
        with warnings.catch_warnings(action="ignore"):
            calendar = as_panel(frame(HOURS[:rows][~lost])).labels.calendar
        assert (calendar.freq, calendar.strict) == ("h", True)


def test_statsmodels_is_not_told_that_a_shop_keeps_office_hours():
    res = ssf.FactorModel(frame(CALENDARS["9 to 5"][0][:80].tz_localize(None)), k_factors=1).fit()
    assert list(res.statespace.forecast(2).index) == [80, 81]


def test_a_week_of_opening_hours_is_enough():
    index = CALENDARS["9 to 5 on weekdays"][0]
    panel = as_panel(frame(index[:40]))
    assert list(panel.labels.calendar.following(panel.index, 50)) == list(index[40:90])


def test_days_of_the_month_may_roll_off_weekends():
    due = CALENDARS["15th and last"][0]
    paid = pd.DatetimeIndex([offsets.BDay().rollback(day) for day in due])
    for n in range(60, 72):
        panel = as_panel(frame(paid[:n]))
        assert len(panel.index) == n
        assert list(panel.labels.calendar.following(panel.index, 5)) == list(due[n : n + 5])


def test_market_hours_in_utc_are_reported():
    index = between(
        stated("30min", 48 * 70, "2024-02-05").tz_localize("UTC").tz_convert("America/New_York"),
        9.5,
        16,
        range(5),
    )
    with pytest.warns(ssf.DataWarning, match="opening hours move.*tz_convert"):
        as_panel(frame(index.delete(range(13, 26)).tz_convert("UTC")))


@pytest.mark.parametrize(("start", "end", "alias"), [("MS", "ME", "M"), ("QS", "QE", "Q")])
def test_month_starts_joined_to_month_ends(start, end, alias):
    starts, ends = (frame(stated(freq, 30, "2020-01-01")) for freq in (start, end))
    res = ssf.FactorModel(starts[:20], **SMALL).fit("two-step")
    joined = [starts.join(ends.add_suffix("b"), how="outer"), pd.concat([starts[:20], ends[20:]])]
    for call in (
        *(lambda table=table: as_panel(table) for table in joined),
        lambda: ssf.FactorModel(starts, ends),
        lambda: res.extend(ends[20:21]),
        lambda: res.update(ends[17:19]),
    ):
        with pytest.raises(ValueError, match=f"month starts.*joined to month ends.*to_period.'{alias}'"):
            call()
    for table in joined:
        assert len(as_panel(table.groupby(table.index.to_period(alias)).first()).y) == 30


def test_calendars_of_older_files_keep_their_phases():
    """Their coefficients were estimated on these."""
    days = CALENDARS["Sunday to Thursday"][0][:10]
    old = Calendar("datetime", DAY, weekmask="Sun Mon Tue Wed Thu")
    found = Season("week", 5, (1,)).terms(old, days, 0)[:, 0]
    np.testing.assert_allclose(found, np.cos(2 * np.pi * days.day_of_week / 5))
    weeks = stated("4W-SAT", 20)
    found = Season("year", 12, (1,)).terms(Calendar("datetime", YEAR / 12, "4W-SAT"), weeks, 0)[:, 0]
    np.testing.assert_allclose(found, np.cos(2 * np.pi * (weeks.month - 1) / 12), atol=1e-12)


@pytest.mark.parametrize(
    ("fitted", "given", "remedy"),
    [("Europe/Paris", None, "Set tz when reading"), (None, "Europe/Paris", "without an offset")],
)
def test_a_zone_that_disagrees_has_a_remedy_for_files(fitted, given, remedy):
    y = frame(DAYS[:41])
    res = ssf.FactorModel(y[:40].tz_localize(fitted), **SMALL).fit()
    with pytest.raises(ValueError, match=remedy):
        res.extend(y[40:].tz_localize(given))
