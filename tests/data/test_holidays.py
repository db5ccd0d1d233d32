"""Holidays: their dates, their counts in longer rows, and their life in a saved model."""

import holidays
import numpy as np
import pandas as pd
import pytest
from oracle import close

import ssfactor as ssf
from ssfactor.data import holidays as module
from ssfactor.data.calendar_columns import calendar_columns
from ssfactor.data.frequency import infer_calendar

DAYS = pd.date_range("2015-01-05", "2023-12-31")


def feasts(country, **options):
    dates = holidays.country_holidays(country, years=range(2014, 2026), **options)
    return pd.Series(DAYS.isin(pd.to_datetime(list(dates))) * 1.0, DAYS)


@pytest.mark.parametrize(
    "resample",
    [
        lambda x: x,
        lambda x: x.resample("W-SUN").sum(),
        lambda x: x.resample("W-MON", label="left", closed="left").sum(),
        lambda x: x.resample("MS").sum()[1:],
        lambda x: x.resample("QE").sum()[1:],
        lambda x: x.groupby(x.index.to_period("M")).sum()[1:],
    ],
)
def test_a_row_counts_the_holidays_and_the_weekdays_in_it(resample):
    wanted = resample(feasts("DE", subdiv="BY"))
    calendar = infer_calendar(wanted.index)
    counts = module.find_holidays(("DE-BY",), calendar, wanted.index).counts(calendar, wanted.index, 0, 1)
    close(counts.sum(axis=(1, 2)), wanted)
    weekdays = resample(pd.get_dummies(DAYS.day_of_week).set_axis(DAYS) * 1.0).to_numpy()
    close(calendar_columns("trading days", calendar, wanted.index), weekdays - weekdays.mean(axis=1)[:, None])


def sales(seed=0):
    """German sales fall on holidays and rise the day before Good Friday. American ones follow their own."""
    rng, german = np.random.default_rng(seed), feasts("DE")
    fridays = [
        day for day, name in holidays.DE(years=range(2015, 2024), language="en_US").items() if "Good" in name
    ]
    eve = DAYS.isin(pd.to_datetime(fridays) - pd.Timedelta(days=1))
    means = {
        "berlin": 100 - 50 * german + 60 * eve,
        "boston": 100 - 30 * feasts("US"),
        "moon": 100 + 0 * german,
    }
    return pd.DataFrame(means), pd.DataFrame(means) + rng.normal(0, 3, (len(DAYS), 3))


REGIONS = {"berlin": "DE", "boston": "US", "moon": None}


def test_moving_feasts_and_their_eves_are_forecast_without_exog():
    mean, y = sales()
    res = ssf.FactorModel(y.loc["2019":"2022"], holidays=REGIONS).fit()
    assert abs(res.forecast(365) - mean.loc["2023"]).max(axis=None) < 12
    assert res.get_effects("Good Friday").effect.berlin.item() == pytest.approx(-50, abs=5)


def test_weeks_feel_their_holidays():
    mean, y = (x.resample("W").sum() for x in sales())
    errors = [
        abs(ssf.FactorModel(y[:-52], holidays=given).fit().forecast(52) - mean[-52:]).berlin.mean()
        for given in (REGIONS, None)
    ]
    assert errors[0] < 0.7 * errors[1]


def test_a_saved_model_needs_neither_the_package_s_dates_nor_the_locale(tmp_path, monkeypatch):
    monkeypatch.setenv("LANGUAGE", "uk")
    res = ssf.FactorModel(sales()[1].loc["2021":], holidays="DE").fit()
    assert "Good Friday" in res.get_effects("holidays").effect.index
    res.save(tmp_path / "model.ssf")
    wanted = res.forecast(800)
    monkeypatch.setattr(module, "_listed", lambda *_: pytest.fail("the package was asked"))
    close(ssf.load(tmp_path / "model.ssf").forecast(800), wanted)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("XX", "holidays='XX' is not in the holidays package"),
        ("DE-XX", "DE has the regions 'BB'"),
        ({"berlin": "DE"}, "holidays lacks the series 'boston', 'moon'"),
        (REGIONS | {"paris": "FR"}, "holidays names 'paris', which are not series"),
        (["2020-01-01"], "Pass dates of your own as a column of exog"),
    ],
)
def test_bad_holidays_are_explained(given, message):
    with pytest.raises(ValueError, match=message):
        ssf.FactorModel(sales()[1], holidays=given)


def test_holidays_need_dates():
    with pytest.raises(ValueError, match="holidays='DE' needs dates"):
        ssf.FactorModel(sales()[1].to_numpy(), holidays="DE")
