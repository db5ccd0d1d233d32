"""The compiled filters, in which each series keeps the error that a gap leaves to itself."""

import numpy as np
import pytest
from oracle import Dense, close, make_levels, make_panel, padded

import ssfactor as ssf
from ssfactor.api.results import sample_of
from ssfactor.statespace.factors.collapse import Weights, collapse
from ssfactor.statespace.factors.kalman import smooth_factors, smooth_residuals
from ssfactor.statespace.filtering import filter_row
from ssfactor.statespace.own_past import memory
from ssfactor.terms.factors import fit as parameters

SIZE = {"k_factors": 2, "k_spikes": 1, "factor_order": 2, "volatility": None}
MODELS = {
    "memory": {"own_lags": 2, "seasonal": [3, 4], "trend": "damped"},
    "lags": {"own_lags": [1, 2, 4], "seasonal": None},
}


@pytest.fixture(autouse=True)
def independent_gap_errors(monkeypatch):
    monkeypatch.setattr(memory, "_JOINT_STATES", 0)
    monkeypatch.setattr(parameters, "MANY_MISSING_LAGS", -1)


def fit(name, gaps=0.15, p=8, rows=100, **options):
    y = (
        make_levels(rows, p, 0, gaps=gaps, period=4)[0]
        if name == "memory"
        else make_panel(rows, p, 0, gaps=gaps)[0]
    )
    res = ssf.FactorModel(y, **SIZE | MODELS[name] | options).fit(tolerance=1e-3)
    assert sample_of(res).fit.params.independent_gap_errors
    return res, y


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    "case", [{"gaps": 0}, {"k_factors": 0, "k_spikes": 0}], ids=["no gaps", "nothing shared"]
)
def test_it_equals_the_dense_filter_where_nothing_is_let_go(name, case):
    res, y = fit(name, **case)
    dense = Dense(res, padded(y, 3), period=4)
    close(res.llf, dense.run.llf)
    close(res.forecast(3), dense.values()[0][-3:])
    close(res.get_forecast(3).se_mean, dense.values()[1][-3:])


@pytest.mark.parametrize("name", MODELS)
def test_otherwise_it_stays_near_the_dense_filter(name):
    res, y = fit(name, p=12)
    (mean, sd), forecast = Dense(res, padded(y, 3), period=4).values(), res.get_forecast(3)
    assert 0 < (abs(forecast.predicted_mean - mean[-3:]) / sd[-3:]).max(axis=None) < 0.1
    np.testing.assert_allclose(forecast.se_mean, sd[-3:], rtol=0.02)


@pytest.mark.parametrize("budget", [0, 3e6])
def test_it_equals_the_smoother_s_own_filter(monkeypatch, budget):
    monkeypatch.setattr(memory, "_GAP_BUDGET", budget)
    sample = sample_of(fit("memory")[0])
    (y, design, *_), params, state = (
        sample.inputs(),
        sample.fit.params,
        sample.start.state,
    )
    for t in range(len(y)):
        state, predicted, variance, update, *_ = filter_row(params, state, y[t], design[t])
        rows = sample.rows.filtered
        close([*predicted, *variance, update.llf], [*rows.predicted[t], *rows.variance[t], rows.llf[t]])


@pytest.mark.filterwarnings("ignore::ssfactor.OutlierWarning")
@pytest.mark.parametrize("name", MODELS)
def test_row_by_row_equals_one_pass_through_wild_values_and_breaks(name, tmp_path):
    y = fit(name)[1]
    res = ssf.FactorModel(y[:70], **SIZE | MODELS[name] | {"volatility": True}).fit(tolerance=1e-3)
    y.iloc[75, 0], y.iloc[85:, 1] = 1e4, y.iloc[85:, 1] + 500
    whole = res.apply(y)
    assert {"left out", "break"} <= set(whole.surprise().outliers.treatment)
    for t in range(70, 100):
        res = res.extend(y[t : t + 1])
    res.save(tmp_path / "model.ssf")
    close(ssf.load(tmp_path / "model.ssf").get_forecast(3).conf_int(), whole.get_forecast(3).conf_int())


@pytest.mark.parametrize("name", MODELS)
def test_totals_after_empty_rows_keep_the_shocks_that_series_share(name):
    res = fit(name, gaps=0)[0]
    blind, ones = res.extend(np.full((2, 8), np.nan)), np.ones(8)
    wanted = res.get_forecast(3).aggregate(ones).se_mean.iloc[-1].item()
    close(blind.get_forecast().aggregate(ones).se_mean, wanted)
    assert blind.simulate(1, 4000, rng=0).to_numpy().reshape(8, -1).sum(axis=0).std() == pytest.approx(
        wanted, rel=0.05
    )


@pytest.mark.parametrize("size", [{}, {"k_factors": 0}, {"k_spikes": 0, "factor_order": 1}])
def test_the_compiled_smoother_equals_statsmodels(size):
    params, rng = sample_of(fit("lags", **size)[0]).fit.params, np.random.default_rng(0)
    weights = rng.exponential(size=(30, 8)) * (rng.random((30, 8)) > 0.3)
    weights[10:12], resid = 0, rng.normal(size=(30, 8))
    ours = smooth_residuals(params, resid, Weights(weights))
    theirs = smooth_factors(collapse(params, resid, Weights(weights)), params.dynamics)
    for name in ("llf", "mean", "cov", "first", "path"):
        close(getattr(ours, name), getattr(theirs, name))
