"""The parts of the sampler that need no PyMC, each against an independent calculation."""

from dataclasses import replace

import numpy as np
import pytest
from oracle import close, make_panel
from scipy import stats

import ssfactor as ssf
from ssfactor._utils.var import spectral_radius
from ssfactor.forecasting.mixture import mixture_quantile
from ssfactor.uncertainty.conditional import Sweep
from ssfactor.uncertainty.draws import align, draw_exog_model
from ssfactor.uncertainty.likelihood import draw_factors
from ssfactor.uncertainty.stationary import constrain, unconstrain
from ssfactor.uncertainty.training import Training


def sweeps(res, n):
    """Conjugate draws with the factors' system held at its estimate."""
    training, rng = Training(res._sample), np.random.default_rng(0)
    sweep, effect = Sweep(training), np.zeros((res.k_factors, training.terms.shape[1]))
    return [sweep(training.estimate.dynamics, effect, rng)[0] for _ in range(n)]


@pytest.mark.parametrize(("r", "d"), [(1, 1), (1, 4), (3, 1), (2, 3)])
def test_free_matrices_map_one_to_one_onto_stationary_vars(r, d):
    rng = np.random.default_rng(0)
    for _ in range(5):
        free, root = 0.7 * rng.normal(size=(d, r, r)), np.linalg.cholesky(np.eye(r) + 0.5)
        dynamics = constrain(free, root)[0]
        assert spectral_radius(dynamics.transition) < 1
        close(unconstrain(dynamics)[0], free, 1e-6)
        close(unconstrain(dynamics)[1], root)
        unit = constrain(free)[0]
        close(unit.stationary_cov[:r, :r], np.eye(r))
        close(unconstrain(unit, unit_variance=True)[0], free, 1e-6)


def test_a_lone_free_entry_is_fishers_z():
    close(constrain(np.full((1, 1, 1), 0.8), np.eye(1))[0].transition, [[np.tanh(0.8)]])


def test_factor_paths_have_the_smoothers_moments():
    y, z = make_panel(T=40, gaps=0.3, own=0)
    y.iloc[20] = np.nan
    res = ssf.FactorModel.gao_tsay(y, z, k_factors=2, factor_order=2).fit()
    collapsed, rng = Training(res._sample).collapsed, np.random.default_rng(0)
    paths = np.array([draw_factors(collapsed, res._fit.params.dynamics, rng) for _ in range(600)])
    smoothed = res._sample.smoothed
    scores = (paths - smoothed.factors) / np.sqrt(np.einsum("tii->ti", smoothed.factor_cov))
    assert np.abs(scores.mean(axis=0)).max() < 4 / np.sqrt(600)
    assert np.abs(scores.std(axis=0) - 1).max() < 4 / np.sqrt(1200)


def test_the_likelihood_holds_nothing_that_grows_with_the_series():
    sizes = []
    for p in (10, 40):
        res = ssf.FactorModel.gao_tsay(*make_panel(p=p), k_factors=2).fit()
        likelihood = Sweep(Training(res._sample)).likelihood
        sizes.append([x.shape for x in (likelihood.terms, *vars(likelihood.collapsed).values())])
    assert sizes[0] == sizes[1]


@pytest.mark.parametrize("k_spikes", [0, 1])
def test_without_factors_the_draws_have_the_spread_of_least_squares(k_spikes):
    """With a spike, most of that spread lies along it, and no single series' regression sees it."""
    rng = np.random.default_rng(0)
    z = rng.normal(size=(120, 2))
    y = z @ rng.normal(size=(2, 12)) + rng.normal(size=(120, 12)) + 3 * k_spikes * rng.normal(size=(120, 1))
    res = ssf.FactorModel.gao_tsay(y, z, k_factors=0, k_spikes=k_spikes, penalty=None).fit()
    x = np.column_stack([np.ones(120), z / z.std(axis=0)])
    squares = np.linalg.lstsq(x, y / y.std(axis=0), rcond=None)[1]
    expected = np.sqrt(np.outer(squares / 117, np.linalg.inv(x.T @ x).diagonal()[1:]))
    ratio = np.std([draw.coef for draw in sweeps(res, 1000)], axis=0) / expected
    assert abs(ratio.mean() - 1) < 0.06 and np.abs(ratio - 1).max() < 0.12


def test_own_lags_stay_shrunk():
    y, _ = make_panel(T=70, p=30, m=0)
    res = ssf.FactorModel(y, k_factors=2, own_lags=6, seasonal=None, volatility=None).fit()
    own = np.array([draw.lags.own for draw in sweeps(res, 200)])
    assert np.abs((own.mean(axis=0) - res.own_lag_coef.to_numpy()) / own.std(axis=0)).max() < 0.35
    # All series have the same sixth lag. Unshrunk, it would scatter over draws and series by sqrt(2 / T).
    assert own[:, :, -1].std() < 0.5 / np.sqrt(70)


def test_no_draw_of_the_lags_explodes():
    y = np.random.default_rng(0).normal(size=(40, 6)).cumsum(axis=0).cumsum(axis=0)
    res = ssf.FactorModel(y, k_factors=0, own_lags=2, volatility=None).fit()
    own = np.array([draw.lags.own for draw in sweeps(res, 100)])
    assert max(spectral_radius(row[None]) for row in own.reshape(-1, 2)) <= 1 + 1e-9
    assert (own.std(axis=0) > 0).all()


def test_align_undoes_any_change_of_basis():
    fit = ssf.FactorModel.gao_tsay(*make_panel(p=12), k_factors=2, k_spikes=2).fit()._fit
    params, turn = fit.params, np.array([[0.3, -2.0], [1.5, 0.7]])
    moved = {"loadings": params.loadings @ np.linalg.inv(turn), "spikes": -params.spikes[:, ::-1]}
    back = align(replace(params, dynamics=params.dynamics.transformed(turn), **moved), fit)[0]
    close(back.loadings, params.loadings)
    close(back.spikes, params.spikes)
    close(back.dynamics.transition, params.dynamics.transition)


@pytest.mark.parametrize("replicate", [False, True])
def test_the_regressors_ar_coefficient_has_its_textbook_error(replicate):
    sample = ssf.FactorModel.gao_tsay(*make_panel(T=200, m=1), k_factors=0).fit()._sample
    design, rng = sample.inputs()[1], np.random.default_rng(0)
    drawn = [
        draw_exog_model(sample.fit, design, rng, replicate=replicate).transition.item() for _ in range(400)
    ]
    phi = sample.fit.exog_model.transition.item()
    assert np.std(drawn) == pytest.approx(np.sqrt((1 - phi**2) / 200), rel=0.12)


@pytest.mark.parametrize("df", [np.inf, 4.0])
@pytest.mark.parametrize("q", [1e-6, 0.05, 0.5, 0.9])
def test_mixture_quantiles_invert_the_distribution_function(q, df):
    rng = np.random.default_rng(0)
    means, sds = rng.normal(size=(7, 20)) * np.geomspace(0.01, 30, 20), rng.lognormal(size=(7, 20))
    t = (mixture_quantile(q, means, sds, df) - means) / (sds * np.sqrt(1 - 2 / df))
    np.testing.assert_allclose(stats.t.cdf(t, df).mean(axis=0), q, rtol=1e-6)
