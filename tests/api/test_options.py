"""Each option sets its own term, and no other."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from oracle import close, make_panel

import ssfactor as ssf

MONTHS = pd.period_range("2005-01", periods=200, freq="M")
OTHER_TERMS = [
    {"own_lags": 0},
    {"own_lags": 2},
    {"cross_lags": 1},
    {"idiosyncratic_ar1": True},
    {"k_factors": 0},
    {"volatility": None},
    {"penalty": None},
    {"bounds": None},
]


def line(res, heading):
    return next(row[16:] for row in str(res.summary()).splitlines() if row.startswith(heading))


@pytest.mark.parametrize("options", [*OTHER_TERMS, {"seasonal": None}, {"effects": "linear"}], ids=str)
def test_random_walks_keep_their_trend(options):
    y = pd.DataFrame(100 + np.cumsum(0.3 + np.random.default_rng(0).normal(size=(200, 6)), 0), MONTHS)
    res = ssf.FactorModel(y[:160], **options).fit()
    assert not line(res, "Trend").startswith("none")
    assert np.sqrt((res.append(y[160:]).resid[160:] ** 2).mean().mean()) < 1.15


@pytest.mark.parametrize("options", [*OTHER_TERMS[:2], *OTHER_TERMS[4:], {"trend": "level"}], ids=str)
def test_growing_seasons_keep_multiplying(options):
    t = np.arange(200)[:, None]
    noise = np.random.default_rng(0).normal(0, 0.02, (200, 4))
    y = pd.DataFrame(100 * np.exp(0.01 * t + 0.4 * np.sin(t * np.pi / 6 + np.arange(4)) + noise), MONTHS)
    assert "year (multiplies)" in line(ssf.FactorModel(y, **options).fit(), "Seasonal")


def test_gao_tsay_has_no_further_term_unless_it_is_asked_for():
    y, z = make_panel()
    y = y.cumsum()
    res = ssf.FactorModel.gao_tsay(y, z, k_factors=2).fit()
    assert [line(res, heading) for heading in ("Trend", "Seasonal", "Own lags")] == ["none"] * 3
    assert line(res, "Volatility") == "constant, with Gaussian errors"
    assert (line(res, "Regressors"), res.k_factors) == ("2; all kept, and shrunk; linear (auto)", 2)
    assert ssf.FactorModel.gao_tsay(y, z, own_lags=1).fit().own_lag_coef.shape == (7, 1)


def test_a_linear_effect_is_that_of_least_squares_and_needs_no_rows(tmp_path):
    rng = np.random.default_rng(0)
    z = pd.DataFrame({"x": rng.normal(5, 2, 200), "on": rng.random(200) < 0.3}, MONTHS)
    z["kind"] = rng.choice(list("abc"), 200, p=[0.2, 0.5, 0.3])
    design = pd.get_dummies(z, dtype=float).drop(columns="kind_b").astype(float)
    y = pd.DataFrame(20 + design.to_numpy() @ rng.normal(size=(4, 3)) + rng.normal(size=(200, 3)), MONTHS)
    res = ssf.FactorModel.gao_tsay(y[:150], z[:150], penalty=None, k_factors=0, k_spikes=0).fit()
    ols = sm.OLS(y[0][:150], sm.add_constant(design[:150])).fit()
    found = [res.get_effects("x", at=z["x"][:150].mean() + 1), res.get_effects("on"), res.get_effects("kind")]
    np.testing.assert_allclose(np.hstack([part.effect[0] for part in found]), ols.params[1:], atol=1e-6)
    np.testing.assert_allclose(np.hstack([part.se[0] for part in found]), ols.bse[1:], rtol=0.05)

    res.extend(y[150:], z[150:]).save(tmp_path / "model.ssf", history=False)
    later, before = ssf.load(tmp_path / "model.ssf").get_effects(), res.get_effects()
    close(later.conf_int(lift=True), before.conf_int(lift=True))
    assert later.effect.index.equals(before.effect.index)
