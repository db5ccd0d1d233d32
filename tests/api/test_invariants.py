"""Random combinations of options, calendars and zones, through Python, a saved file and the command line."""

import io
import os
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from oracle import close, make_levels, make_panel

import ssfactor as ssf
from ssfactor.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::ssfactor.DataWarning")

ROWS, FITTED, STEPS = 96, 90, 4
SEEDS = range(int(os.environ.get("SSFACTOR_SEEDS", 8)))
# Each zone has a day on which its clocks skip or repeat the time of day that is given with it.
# No row is recent, because the system's zone database and pytz's may differ on recent years.
CLOCK_CHANGES = {
    "America/Santiago": "2016-08-14 00:00",
    "America/Asuncion": "2000-10-01 00:00",
    "America/Havana": "2015-11-01 00:00",
    "Europe/Berlin": "2016-10-30 02:00",
    "Australia/Sydney": "2017-10-01 02:00",
}


class Case(NamedTuple):
    y: pd.DataFrame
    z: pd.DataFrame | None  # it runs STEPS rows past y
    quarterly: pd.DataFrame | None
    options: dict

    def known(self, start, stop):
        """The arguments for those rows. A quarter is published a month after it ends."""
        given = {"endog": self.y[start:stop], "exog": None if self.z is None else self.z[start:stop]}
        if self.quarterly is None:
            return given
        last = pd.Period(str(self.y.index[stop - 1])[:7], "M")
        return given | {"endog_quarterly": self.quarterly[self.quarterly.index.asfreq("M", "end") < last]}


def draw_index(rng, monthly):
    """A clock change falls in training, at its end, among the new rows, or in the forecast."""
    freq = rng.choice(["M", "MS", "ME"] if monthly else ["Q", "M", "MS", "W", "D", "D", "B", "h", "int"])
    n, before = ROWS + STEPS, rng.choice([0, 40, FITTED - 1, FITTED, FITTED + 2, ROWS - 1, ROWS + 1])
    if freq == "int":
        return pd.RangeIndex(1900, 1900 + n, name="date")
    if freq in ("Q", "M"):
        return pd.period_range(f"2000-{rng.integers(1, 4):02}", periods=n, freq=freq, name="date")
    name, offset = str(rng.choice(list(CLOCK_CHANGES))), pd.tseries.frequencies.to_offset(freq)
    start = pd.Timestamp(CLOCK_CHANGES[name]) - int(before) * offset
    zone = [None, name, ZoneInfo(name), ZoneInfo(name)][rng.integers(4)]
    if freq == "h" and zone is not None:
        return pd.date_range(start.tz_localize("UTC"), periods=n, freq=freq, name="date").tz_convert(zone)
    times = pd.date_range(start, periods=n, freq=freq, name="date")
    return times.tz_localize(zone, ambiguous=np.ones(n, dtype=bool), nonexistent="shift_forward")


def draw_case(seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    mixed = pick(False, False, True)
    kinds = [{}, {"own_lags": 2}, {"idiosyncratic_ar1": True}, {"own_lags": 1, "cross_lags": 1}]
    options = pick(*kinds, *[{"trend": "damped"}, {"trend": "level", "seasonal": 4}] * (not mixed))
    options |= {"k_factors": pick(0, 1, 2, "auto"), "volatility": pick("auto", True, None)}
    options |= pick(
        {}, {}, {"transform": "diff"}, {"transform": "logdiff"}, {"transform": pick("log", "diff2")}
    )
    index, make = draw_index(rng, mixed), make_levels if "trend" in options else make_panel
    y, z = (x.set_axis(index) for x in make(ROWS + STEPS, p=pick(4, 7, 16), m=1, seed=seed))
    y = (50 * np.exp(y.cumsum() / 300) if "transform" in options else y).iloc[:ROWS]
    quarterly = None
    if mixed:
        total = y.iloc[:, :2].sum(axis=1) * (1 + rng.normal(0, 0.003, ROWS))
        quarters = pd.PeriodIndex([str(date)[:7] for date in y.index], freq="Q", name="date")
        quarterly = total.groupby(quarters).mean().to_frame("gdp")
    y = y.mask(rng.random(y.shape) < pick(0, 0.06))
    y.iloc[FITTED - 2 : FITTED + pick(-2, 0, 2), 0] = np.nan
    if pick(False, False, True):
        y.iloc[FITTED + 1, 1] *= 30
    if pick(False, False, True):
        names = [*y, *([] if quarterly is None else quarterly)]
        options |= {"factors": {x: ["all", "some"][: 1 + i % 2] for i, x in enumerate(names)}, "k_factors": 1}
    return Case(y, pick(None, z), quarterly, options)


@pytest.fixture(scope="module", params=SEEDS)
def fitted(request):
    case = draw_case(request.param)
    return case, ssf.FactorModel(**case.known(0, FITTED), **case.options).fit(tolerance=1e-3)


def same_forecasts(case, found, wanted):
    found, wanted = (res.get_forecast(STEPS, case.z) for res in (found, wanted))
    assert list(found.predicted_mean.index) == list(wanted.predicted_mean.index)
    close(found.conf_int(), wanted.conf_int(), 1e-6)
    close(found.predicted_mean, wanted.predicted_mean, 1e-6)


def test_the_forecast_has_the_calendar_s_next_dates(fitted):
    case, res = fitted
    assert list(res.forecast(ROWS - FITTED, case.z).index) == list(case.y.index[FITTED:])
    if not isinstance(case.y.index, pd.RangeIndex):
        assert list(res.forecast(case.y.index[-1], case.z).index) == list(case.y.index[FITTED:])


def test_extend_equals_append_equals_update_equals_apply(fitted):
    case, res = fitted
    appended, streamed = res.append(**case.known(FITTED, ROWS)), res
    for t in range(FITTED, ROWS, 2):
        streamed = streamed.extend(**case.known(t, t + 2))
    for other in (streamed, res.update(**case.known(FITTED - 3, ROWS)), res.apply(**case.known(0, ROWS))):
        same_forecasts(case, other, appended)
    assert appended.endog.index.dtype == res.endog.index.dtype


@pytest.mark.parametrize("history", [True, False])
def test_a_loaded_model_equals_the_original(fitted, tmp_path, history):
    (case, res), path = fitted, tmp_path / "model.ssf"
    res.save(path, history=history)
    same_forecasts(case, ssf.load(path), res)
    for method in ("extend", "update"):
        getattr(ssf.load(path), method)(**case.known(FITTED, ROWS)).save(tmp_path / "later.ssf")
        same_forecasts(case, ssf.load(tmp_path / "later.ssf"), res.append(**case.known(FITTED, ROWS)))


def test_a_fitted_value_is_the_forecast_before_it(fitted):
    case, res = fitted
    y = res.append(**case.known(FITTED, ROWS)).endog[FITTED - ROWS :]
    rows = res.append(y, case.z).get_prediction(y.index[0])
    for t in range(len(y)):
        ahead = res.get_forecast(1, case.z)
        close(rows.predicted_mean[t : t + 1], ahead.predicted_mean, 1e-6)
        close(rows.se_mean[t : t + 1], ahead.se_mean, 1e-6)
        res = res.extend(y[t : t + 1], case.z)


def test_the_sum_of_one_series_is_that_series(fitted):
    case, res = fitted
    forecast = res.get_forecast(STEPS, case.z)
    mean = forecast.predicted_mean
    for name in mean.columns[[0, -1]]:
        alone = forecast.aggregate({name: 1})
        close(alone.predicted_mean["total"], mean[name])
        close(alone.se_mean["total"], forecast.se_mean[name], 1e-6)
    close(forecast.aggregate(over="sum").predicted_mean.iloc[0], mean.sum())
    close(forecast.aggregate(over="mean").predicted_mean.iloc[0], mean.mean())
    close(forecast.aggregate().se_mean, forecast.se_mean, 1e-6)


def test_the_command_line_equals_python(fitted, tmp_path, monkeypatch, capsys):
    case, res = fitted
    monkeypatch.chdir(tmp_path)
    res.save("model.ssf")
    new, zone = case.known(FITTED, ROWS), getattr(case.y.index, "tz", None)
    new["endog"].to_csv("new.csv")
    flags = [] if zone is None else ["--tz", str(zone)]
    if case.z is not None:
        case.z.to_csv("z.csv")
        flags += ["--exog", "z.csv"]
    quarters = []
    if case.quarterly is not None:
        new["endog_quarterly"].to_csv("q.csv")
        quarters = ["--quarterly", "q.csv"]
    assert main(["update", "model.ssf", "new.csv", *flags, *quarters]) == 0, capsys.readouterr().err
    same_forecasts(case, ssf.load("model.ssf"), wanted := res.append(**new))
    assert main(["forecast", "model.ssf", "--steps", str(STEPS), *flags]) == 0, capsys.readouterr().err
    table, columns = pd.read_csv(io.StringIO(capsys.readouterr().out)), ["mean", "lower", "upper"]
    close(table[columns], wanted.get_forecast(STEPS, case.z).to_frame(alpha=0.1)[columns], 1e-6)
