"""Intervals of the coefficients hold small effects, which the estimates shrink or leave out."""

import numpy as np
import pytest
import statsmodels.api as sm

import ssfactor as ssf

pytestmark = pytest.mark.filterwarnings("ignore::ssfactor.exceptions.SamplingWarning")


def test_the_bootstraps_intervals_are_those_of_least_squares_whatever_the_lasso_left_out():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(200, 4)) + rng.normal(size=(200, 1))
    y = 0.1 * z[:, :1] + rng.normal(size=(200, 3))
    res = ssf.FactorModel.gao_tsay(y, z, k_factors=0, k_spikes=0, penalty="lasso").fit()
    band = res.bootstrap(100, rng=0).interval("coef", 0.1)
    fits = [sm.OLS(series, sm.add_constant(z)).fit(cov_type="HC1") for series in y.T]
    estimates, errors = (np.array([getattr(fit, name)[1:] for fit in fits]) for name in ("params", "bse"))
    assert (res.coef == 0).mean() > 0.7
    assert np.abs((band.median - estimates) / errors).max() < 0.5
    assert np.mean((band.upper - band.lower) / (2 * 1.645 * errors)) == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize("regressors", [6, 90], ids=["shrunk", "more regressors than rows"])
@pytest.mark.parametrize("method", ["bootstrap", "posterior"])
def test_intervals_hold_effects_of_one_and_a_half_and_of_three_standard_errors(method, regressors):
    rng = np.random.default_rng(0)
    z = rng.normal(size=(80, regressors))
    coef = np.zeros((40, regressors))
    coef[:, :2] = 1.5 / np.sqrt(80)
    coef[:10, 2:4] = 3 / np.sqrt(80)
    res = ssf.FactorModel(z @ coef.T + rng.normal(size=(80, 40)), z, k_factors=0, k_spikes=0).fit()
    if method == "bootstrap":
        drawn = res.bootstrap(20, rng=0)
        assert (np.abs(res.coef - coef) < 1.645 * drawn.standard_errors())[coef > 0].mean() > 0.85
    else:
        pytest.importorskip("pymc", reason="PyMC is absent: install the extra `bayes`")
        drawn = res.sample_posterior(60, chains=1, rng=0, forecast_draws=2)
    band = drawn.interval("coef", 0.1)
    holds = (band.lower < coef) & (coef < band.upper)
    assert holds[coef > 0].mean() > 0.8 and 0.85 < holds[coef == 0].mean() < 0.96
