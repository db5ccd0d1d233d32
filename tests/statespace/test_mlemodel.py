import numpy as np
import pytest
from oracle import close, make_panel
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tsa.statespace.mlemodel import MLEModel
from statsmodels.tsa.statespace.varmax import VARMAX

import ssfactor as ssf


@pytest.fixture(scope="module", params=[(0, 0), (0, 0.2), (2, 0)], ids=["complete", "gaps", "lags"])
def res(request):
    lags, gaps = request.param
    y, z = make_panel(gaps=gaps)
    if gaps:
        y.iloc[30], y.iloc[-1, 1:] = np.nan, np.nan
    return ssf.FactorModel(y, z, k_factors=2, factor_order=2, own_lags=lags, volatility=None).fit()


def test_its_states_are_the_factors(res):
    inner = res.statespace
    assert isinstance(inner.model, ssf.FactorStateSpace) and isinstance(inner.model, MLEModel)
    close(inner.states.filtered.iloc[:, :2], res.factors.filtered)
    close(inner.states.smoothed.iloc[:, :2], res.factors.smoothed)
    close(inner.get_forecast(4).predicted_mean, res.get_forecast(4).factors.predicted_mean)
    assert inner.forecast(4).index.equals(res.forecast(4).index)


def test_it_carries_on_from_extended_results(res):
    later = res.extend(np.ones((3, 7)), np.ones((3, 2)))
    close(later.statespace.states.filtered.iloc[:, :2], later.factors.filtered)


def test_inherited_methods(res):
    inner = res.statespace
    new = inner.forecast(3) + 1
    appended, extended = inner.append(new), inner.extend(new)
    close(appended.llf, inner.llf + extended.llf)
    close(appended.forecast(2), extended.forecast(2))
    close(inner.apply(new).params, inner.params)
    assert inner.simulate(5, anchor="end", repetitions=3).shape == (5, 6)
    close(inner.impulse_responses(1, 1).iloc[1], res.factor_coef["L1.factor2"])
    assert np.isfinite(inner.bse).all() and "L2.factor1->factor2" in str(inner.summary())
    assert inner.model.fit(disp=False, maxiter=200).llf >= inner.llf


def test_complex_step_scores_and_transforms(res):
    model, params = res.statespace.model, res.statespace.params.to_numpy()
    close(model.score(params), model.score(params, approx_complex_step=False, approx_centered=True), 1e-4)
    free = model.untransform_params(params)
    close(model.transform_params(free), params)
    expected = approx_fprime(free, lambda x: model.loglike(x, transformed=False), centered=True)
    close(model.score(free, transformed=False), expected, 1e-4)


def test_without_noise_it_is_statsmodels_var():
    x = make_panel(p=2, m=0)[0].to_numpy()
    ours = ssf.FactorStateSpace(x, factor_order=2)
    close(ours.loglike(ours.start_params), VARMAX(x, order=(2, 0), trend="n").loglike(ours.start_params))


def test_from_pipeline_recovers_the_dynamics():
    panel = ssf.simulate_example(k_series=100, nobs=1000, rng=0)
    fitted = ssf.FactorStateSpace.from_pipeline(ssf.fit_pipeline(panel.y, panel.z, k_factors=3)).fit(
        disp=False
    )
    roots = np.sort(np.linalg.eigvals(fitted.params[:9].reshape(3, 3)).real)
    np.testing.assert_allclose(roots, np.sort(panel.phi), atol=0.08)


def test_with_fixed_parameters_the_score_is_statsmodels_own(res):
    model, params = res.statespace.model, res.statespace.params.to_numpy()
    free = model.untransform_params(params)[:-1]
    with model.fix_params({model.param_names[-1]: params[-1]}):
        close(model.score(free, transformed=False), MLEModel.score(model, free, transformed=False))


def test_forecasts_take_the_rows_ahead_as_complete(res):
    inner = res.statespace
    designs = None if inner.model.exog is None else np.tile(np.eye(2).ravel(), (2, 1))
    close(inner.forecast(2), inner.forecast(2, exog=designs))
