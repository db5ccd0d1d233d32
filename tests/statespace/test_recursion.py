import numpy as np
import pytest
from oracle import Dense, make_panel, padded

import ssfactor as ssf
from ssfactor._utils.var import spectral_radius
from ssfactor.statespace.own_past import recursion
from ssfactor.statespace.own_past.lags import Lags


def test_over_budget_the_filter_stays_near_the_dense_one(monkeypatch):
    y, z = make_panel(T=121, p=20, gaps=0.25)
    res = ssf.FactorModel(y[:-1], z[:-1], own_lags=8, k_factors=2, k_spikes=1, volatility=None).fit()
    for name, value in {"_PRIVATE_BUDGET": 40, "_PRIVATE_PER_SERIES": 0, "_SHARED_BUDGET": 0}.items():
        monkeypatch.setattr(recursion, name, value)
    starved = res.apply(y[:-1], z)
    mean, sd = (x[-1] for x in Dense(res, padded(y[:-1], 1), z).values())
    forecast = starved.get_forecast(1, z)
    assert 1e-8 < np.abs((forecast.predicted_mean.to_numpy() - mean) / sd).max() < 0.02
    np.testing.assert_allclose(forecast.se_mean.iloc[0], sd, rtol=0.01)
    np.testing.assert_allclose(starved.factors.smoothed, res.factors.smoothed, atol=0.1)


def test_with_missing_lags_the_small_system_stays_near_the_factors():
    y, z = make_panel(T=150, p=20, gaps=0.1)
    res = ssf.FactorModel(y, z, own_lags=2, k_factors=2, volatility=None).fit()
    gap = res.statespace.states.smoothed.iloc[:, :2].to_numpy() - res.factors.smoothed
    assert (np.sqrt((gap**2).mean()) < 0.25 * res.factors.smoothed_se.mean()).all()


@pytest.mark.parametrize("seed", range(5))
def test_stability_agrees_with_the_companion_matrix(seed):
    own = np.random.default_rng(seed).normal(0, 0.45, (200, 4))
    lags = Lags(np.array([1, 2, 3, 7]), own, np.empty((0, 200, 200)))
    expected = [spectral_radius(row[None]) < 0.97 for row in lags.by_lag]
    assert list(lags.stable(0.97)) == expected
    assert 20 < sum(expected) < 180
