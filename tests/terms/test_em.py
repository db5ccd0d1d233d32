from dataclasses import replace

import numpy as np
import pytest
from oracle import make_panel
from scipy.signal import lfilter
from statsmodels.tsa.statespace.dynamic_factor import DynamicFactor

import ssfactor as ssf
from ssfactor.statespace.factors.dynamics import Dynamics
from ssfactor.terms.factors import methods


@pytest.mark.filterwarnings("ignore::ssfactor.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(12))
def test_the_objective_never_falls(seed):
    rng = np.random.default_rng(seed)
    y, z = make_panel(
        T=int(rng.integers(50, 120)),
        p=int(rng.integers(5, 14)),
        seed=seed,
        gaps=rng.choice([0, 0.2]),
        own=rng.choice([0, 0.5, 1]),
    )
    options = {
        name: int(rng.integers(low, 3))
        for name, low in (("k_factors", 0), ("k_spikes", 0), ("own_lags", 0), ("factor_order", 1))
    }
    model = ssf.FactorModel(
        y.assign(copy=y["s0"]),
        z,
        cross_lags=int(seed % 4 == 0),
        seasonal=[None, 4][seed % 2],
        volatility=seed % 3 == 0,
        **options,
    )
    history = model.fit(maxiter=25, tolerance=0).objective_history
    assert np.diff(history).min() > -1e-7
    assert history[-1] > history[0]


@pytest.mark.parametrize("gaps", [0, 0.15])
def test_em_stops_where_no_direction_improves_the_objective(monkeypatch, gaps):
    found = {}

    def spy(problem, *args):
        result = run_em(problem, *args)
        found.update(problem=problem, point=result[0])
        return result

    run_em = methods.run_em
    monkeypatch.setattr(methods, "run_em", spy)
    y, z = make_panel(T=200, p=14, gaps=gaps)
    ssf.FactorModel(y, z, k_factors=2, k_spikes=1, own_lags=1, factor_order=1).fit(
        tolerance=5e-7, maxiter=2000
    )
    problem, point = found["problem"], found["point"]
    best, rng = problem.expect(point)[0], np.random.default_rng(0)
    for _ in range(10):
        for name in ("coefficients", "columns", "noise"):
            moved = getattr(point, name) * (1 + 0.01 * rng.normal(size=getattr(point, name).shape))
            assert problem.expect(replace(point, **{name: moved}))[0] < best + 1e-4
        # The VAR's step leaves out the first row's density, which is worth a little.
        dynamics = Dynamics(
            point.dynamics.transition + 0.03 * rng.normal(size=(2, 2)), point.dynamics.shock_cov
        )
        assert problem.expect(replace(point, dynamics=dynamics))[0] < best + 0.02


@pytest.mark.parametrize("penalty", ["auto", None])
def test_persistent_factors_do_not_blur_the_coefficients(penalty):
    """Least squares takes the factors for noise, and so errs far more."""
    ours, plain = [], []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        x = lfilter([1], [1, -0.9], rng.normal(size=(200, 2)), axis=0)
        z, coef = rng.normal(size=(200, 3)), rng.uniform(0.5, 1.5, (40, 3))
        y = z @ coef.T + x @ rng.normal(size=(2, 40)) + rng.normal(size=(200, 40))
        ours.append(ssf.FactorModel.gao_tsay(y, z, penalty=penalty).fit().coef - coef)
        plain.append(np.linalg.lstsq(np.c_[z, np.ones(200)], y)[0][:3].T - coef)
    assert np.std(ours) < 0.7 * np.std(plain)


def test_effects_that_differ_by_series_lose_nothing_to_shrinkage():
    errors = []
    for seed in range(3):
        data = ssf.simulate_example(1, k_series=60, nobs=400, rng=seed)
        fits = (ssf.FactorModel.gao_tsay(data.y, data.z, penalty=p).fit() for p in ("auto", None))
        errors.append([np.std(np.asarray(res.coef - data.coef)) for res in fits])
    shrunk, plain = np.mean(errors, axis=0)
    assert shrunk < 1.05 * plain


def test_it_reaches_statsmodels_maximum_likelihood():
    rng = np.random.default_rng(0)
    x = np.zeros(400)
    for t in range(1, 400):
        x[t] = 0.7 * x[t - 1] + rng.normal()
    y = np.outer(x, [1, 0.8, -0.6, 0.5, 1.2]) + rng.normal(size=(400, 5))
    ours = ssf.FactorModel.gao_tsay(y, k_factors=1, k_spikes=0, factor_order=1).fit(tolerance=1e-8)
    theirs = DynamicFactor(y - y.mean(axis=0), k_factors=1, factor_order=1).fit(disp=False, maxiter=500)
    assert ours.llf == pytest.approx(theirs.llf, abs=0.2)
