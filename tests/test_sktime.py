import numpy as np
import pandas as pd
import pytest
from oracle import close, make_panel

import ssfactor as ssf

pytest.importorskip("sktime", reason="needs the extra `sktime`")
from ssfactor.sktime import FactorForecaster

Y = make_panel(T=100, p=4, m=0)[0].set_axis(
    pd.MultiIndex.from_product([["n", "s"], [2, 1]], names=["area", "shop"]), axis=1
)
LONG = Y.stack([0, 1], future_stack=True).reorder_levels([1, 2, 0]).sort_index().to_frame("sales")
X = pd.DataFrame({"offer": 1.0 * (np.random.default_rng(0).random(len(LONG)) < 0.2)}, LONG.index)
LONG["sales"] += 15 * X["offer"]


def rows(table, start, stop):
    return table[table.index.get_level_values(-1).isin(Y.index[start:stop])]


def test_a_hierarchy_with_regressors_gets_the_model_s_own_forecasts():
    ours = FactorForecaster().fit(rows(LONG, 0, 90), rows(X, 0, 90))
    table = LONG.rename(columns={"sales": "y"}).join(X)
    res = ssf.FactorModel(rows(table, 0, 90)).fit()
    ours.update(rows(LONG, 90, 95), rows(X, 90, 95), update_params=False)
    wanted = res.append(rows(table, 90, 95)).get_forecast(5, rows(X, 95, 100))
    future = {"fh": [1, 2, 3, 4, 5], "X": rows(X, 95, 100)}
    assert ours.predict(**future).index.equals(rows(LONG, 95, 100).index)
    close(ours.predict(**future)["sales"], wanted.predicted_mean.T.to_numpy().ravel())
    close(
        ours.predict_quantiles(**future, alpha=[0.1, 0.7]).iloc[:, 1],
        wanted.quantile(0.7).T.to_numpy().ravel(),
    )
    close(ours.predict_interval(**future, coverage=0.8).iloc[:, 0], wanted.quantile(0.1).T.to_numpy().ravel())


def test_several_variables_in_and_after_the_sample_and_a_refit():
    y = make_panel(m=0)[0]
    ours, res = FactorForecaster().fit(y[:80]), ssf.FactorModel(y[:80]).fit()
    close(ours.predict([-2, 0, 3]), res.predict(77, 82).iloc[[0, 2, 5]])
    early = ours.predict([-81, -70])
    assert early.iloc[0].isna().all()
    close(early.iloc[1], res.fittedvalues.iloc[9])
    close(ours.update(y[78:]).predict([1]), res.append(y[80:], refit=True).forecast())


def dated(dates):
    """As `set_index` leaves a table: its dates have no frequency."""
    wide = pd.DataFrame(Y.to_numpy()[: len(dates), :2], pd.Index(dates, name="ds"), ["a", "b"])
    table = wide.melt(var_name="id", value_name="y", ignore_index=False).reset_index()
    return wide, table.set_index(["id", "ds"])


@pytest.mark.parametrize(
    ("freq", "tz", "skipped"),
    [("D", None, [30]), ("B", None, []), ("W-MON", None, []), ("MS", None, [30]), ("h", "Europe/Berlin", [])],
)
def test_a_panel_s_dates_need_no_stated_frequency(freq, tz, skipped):
    dates = pd.date_range("2021-03-25", periods=84, freq=freq, tz=tz)
    wide, panel = dated(dates[:81].delete(skipped))
    last = panel.index.get_level_values(-1) == dates[80]
    ours = FactorForecaster().fit(panel[~last]).update(panel[last], update_params=False)
    wanted = ssf.FactorModel(wide[:-1]).fit().append(wide[-1:]).forecast(3)
    for fh in ([1, 2, 3], pd.DatetimeIndex(list(dates[81:]))):
        found = ours.predict(fh)["y"].unstack(0)
        assert list(found.index) == list(dates[81:])
        close(found, wanted)


def test_trading_days_are_refused_with_a_remedy_that_works():
    dates = pd.bdate_range("2021-03-25", periods=81)
    panel = dated(dates[:80].delete([30]))[1]
    with pytest.raises(ValueError, match="Add the missing dates as empty rows"):
        FactorForecaster().fit(panel).predict([1])
    whole = panel.reindex(dated(dates[:80])[1].index)
    assert FactorForecaster().fit(whole).predict([1]).index[0] == ("a", dates[80])
