"""Random shops and options: every way of giving a model its rows must give the same forecast."""

import io
import os

import numpy as np
import pandas as pd
import pytest
from oracle import close
from shop import cut, make_shop, wide

import ssfactor as ssf
from ssfactor.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::ssfactor.DataWarning")

FITTED, ROWS, STEPS = 190, 198, 5


@pytest.fixture(scope="module", params=range(int(os.environ.get("SSFACTOR_SEEDS", 4))))
def fitted(request):
    rng = np.random.default_rng(request.param)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    table = make_shop(ROWS + STEPS, pick(1, 3, 16), request.param, start="2020-10-01", eve=pick(0, -0.3))
    step = pick("D", "D", "h", "W")
    dates = pd.date_range("2020-10-01", periods=ROWS + STEPS, freq=step, tz=pick(None, "Europe/Berlin"))
    table["ds"] = dates[table.ds.factorize()[0]]
    table["visits"] = table.y.shift(-1).fillna(0) + rng.normal(0, 5, len(table))
    options = pick(
        {}, {}, {"own_lags": 2}, {"trend": "damped"}, {"own_lags": 1, "cross_lags": 1}, {"exog_lags": 1}
    )
    options |= {"holidays": pick(None, "DE-BY"), "past_exog": "visits", "k_factors": pick("auto", 0, 1)}
    options |= pick({}, {}, {"effects": "additive"}, {"effects": "multiplicative"}, {"transform": "diff"})
    for name in ("y", "price", "promo"):
        table[name] = table[name].astype(float).mask(rng.random(len(table)) < pick(0, 0.05))
    return table, ssf.FactorModel(cut(table, 0, FITTED), **options).fit(tolerance=1e-3)


def same_forecasts(table, found, wanted):
    found, wanted = (res.get_forecast(STEPS, table) for res in (found, wanted))
    assert np.isfinite(wanted.conf_int()).all(axis=None)
    close(found.conf_int(), wanted.conf_int(), 1e-6)
    close(found.predicted_mean, wanted.predicted_mean, 1e-6)


def test_extend_equals_append_equals_update_equals_apply(fitted):
    table, res = fitted
    new, streamed = cut(table, FITTED, ROWS), res
    for t in range(FITTED, ROWS):
        streamed = streamed.extend(cut(table, t, t + 1))
    apart = res.append(wide(new), table.drop(columns="y"))
    for other in (streamed, apart, res.update(cut(table, FITTED - 3, ROWS)), res.apply(cut(table, 0, ROWS))):
        same_forecasts(table, other, res.append(new))


@pytest.mark.parametrize("history", [True, False])
def test_a_loaded_model_equals_the_original(fitted, tmp_path, history):
    (table, res), path = fitted, tmp_path / "model.ssf"
    res.save(path, history=history)
    loaded, new = ssf.load(path), cut(table, FITTED, ROWS)
    same_forecasts(table, loaded, res)
    same_forecasts(table, loaded.extend(new), res.append(new))
    pd.testing.assert_frame_equal(loaded.get_effects().to_frame(), res.get_effects().to_frame())


def test_a_fitted_value_is_the_forecast_before_it(fitted):
    table, res = fitted
    for t in range(FITTED, FITTED + 3):
        # The row before an event is revised when that comes, and a gap ahead is not filled but spread.
        row = cut(table, t, t + 1).assign(promo=0.0, closed=False, event="none").fillna({"price": 10.0})
        ahead, res = res.get_forecast(1, row), res.append(row)
        within = res.get_prediction(-1)
        close(within.predicted_mean, ahead.predicted_mean, 1e-6)
        close(within.se_mean, ahead.se_mean, 1e-6)


def test_sums_and_parts_add_up(fitted):
    table, res = fitted
    forecast = res.get_forecast(STEPS, table)
    close(forecast.aggregate({"item0": 1}).se_mean["total"], forecast.se_mean.item0, 1e-6)
    close(forecast.aggregate(over="sum").predicted_mean.iloc[0], forecast.predicted_mean.sum())
    assert np.isfinite(res.impute().filled.iloc[5:]).all(axis=None)
    parts, y = res.decompose(), wide(cut(table, 0, FITTED))[res.endog.columns]
    y = y if res.nobs == FITTED else y.diff()[1:]
    total = parts.regressors + parts.trend + parts.seasonal + parts.factors + parts.shared_level + parts.resid
    close(total.mask(y.isna()), y, 1e-6)


def test_the_command_line_equals_python(fitted, tmp_path, monkeypatch, capsys):
    table, res = fitted
    monkeypatch.chdir(tmp_path)
    res.save("model.ssf")
    cut(table, FITTED, ROWS).to_csv("new.csv", index=False)
    cut(table, ROWS).drop(columns=["y", "visits"]).to_csv("future.csv", index=False)
    flags = [] if table.ds.dt.tz is None else ["--tz", "Europe/Berlin"]
    assert main(["update", "model.ssf", "new.csv", *flags]) == 0, capsys.readouterr().err
    same_forecasts(table, ssf.load("model.ssf"), wanted := res.append(cut(table, FITTED, ROWS)))
    assert main(["forecast", "model.ssf", "--steps", str(STEPS), "--exog", "future.csv", *flags]) == 0
    found, columns = pd.read_csv(io.StringIO(capsys.readouterr().out)), ["mean", "lower", "upper"]
    close(found[columns], wanted.get_forecast(STEPS, table).to_frame(alpha=0.1)[columns], 1e-6)
