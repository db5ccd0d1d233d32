"""Forms of arguments that are easy to overlook."""

import sys

import numpy as np
import pandas as pd
import pytest
from oracle import close, make_levels, make_panel

import ssfactor as ssf
from ssfactor._utils import progress
from ssfactor._utils.checks import check_rng

Y, Z = make_panel(T=100)


@pytest.fixture(scope="module")
def results():
    return ssf.FactorModel(Y[:90], k_factors=1, own_lags=1).fit()


@pytest.mark.parametrize("rows", [slice(85, 93), slice(89, 90)])
def test_update_takes_one_series_down_the_dates(results, rows):
    column = Y.iloc[rows, 1] + 1
    close(results.update(column).forecast(2), results.update(column.to_frame()).forecast(2))
    assert not results.update(column).forecast(2).equals(results.forecast(2))
    with pytest.raises(ValueError, match="Series of dates named None"):
        results.update(column.rename(None))


def test_update_takes_a_numbered_series_for_a_model_of_arrays():
    results = ssf.FactorModel(Y.to_numpy()[:90], k_factors=1).fit()
    row = pd.Series(Y.to_numpy()[90], name=90)
    close(results.update(row).forecast(2), results.append(row.to_numpy()).forecast(2))


@pytest.mark.parametrize("name", ["impact_date", "impacted_variable"])
def test_news_refuses_an_empty_list(results, name):
    with pytest.raises(ValueError, match=f"{name} is empty"):
        results.append(Y[90:92]).news(results, **{name: []})


def test_a_random_state_seeds_and_advances(results):
    state = np.random.RandomState(0)
    first, second = results.simulate(3, rng=state), results.simulate(3, rng=state)
    assert first.equals(results.simulate(3, rng=np.random.RandomState(0))) and not first.equals(second)
    one, other = check_rng(state).spawn(2)
    assert one.random() != other.random()


def test_changing_statespace_changes_nothing_else(results):
    forecast, mine = results.forecast(2), results.statespace
    states, llf = np.array(mine.smoothed_state), mine.llf
    mine.smoothed_state[:] = 0
    for name in ("design", "transition", "state_cov"):
        mine.model.ssm[name][:] = 0
    close(results.statespace.smoothed_state, states)
    assert results.statespace.llf == llf and results.forecast(2).equals(forecast)


def test_a_fit_that_is_too_large_is_refused_at_once(monkeypatch):
    monkeypatch.setenv("SSFACTOR_MAX_GB", "0.05")
    with pytest.raises(ssf.TooLargeError, match=r"Fitting 10,000 series of 120 rows would take 0.1 GB"):
        ssf.FactorModel(np.zeros((120, 10_000)))


@pytest.mark.parametrize("terminal", [True, False])
def test_a_long_fit_shows_its_stages_on_a_terminal(monkeypatch, capsys, terminal):
    monkeypatch.setattr(progress, "_LARGE", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    ssf.FactorModel(*make_levels()).fit()
    assert ("trends and seasons" in capsys.readouterr().err) == terminal
