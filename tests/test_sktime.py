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
    close(ours.update(y[78:]).predict([1]), res.append(y[80:], refit=True).forecast())
