import numpy as np
import pandas as pd
import pytest
from oracle import PAPER, close, make_panel

import ssfactor as ssf


@pytest.mark.slow
def test_intervals_cover_in_example_1_when_the_regressors_are_forecast():
    hits = []
    for seed in range(12):
        panel = ssf.simulate_example(1, k_series=50, nobs=800, rng=seed)
        res = ssf.FactorModel(panel.y[:500], panel.z[:500]).fit()
        for t in range(500, 794, 6):
            lower, upper = np.split(res.get_forecast(6).conf_int(alpha=0.1), 2, axis=1)
            hits.append(((lower < panel.y[t : t + 6]) & (panel.y[t : t + 6] < upper)).mean(axis=1))
            res = res.extend(panel.y[t : t + 6], panel.z[t : t + 6])
    coverage = np.mean(hits, axis=0)
    assert ((coverage > 0.87) & (coverage < 0.93)).all(), coverage


@pytest.mark.parametrize("method", ["em", "mle", "two-step"])
@pytest.mark.parametrize(
    "options", [{}, PAPER, {"volatility": True}, {"penalty": "lasso", "cross_lags": 1}], ids=str
)
@pytest.mark.parametrize("gaps", [0, 0.1])
def test_rescaling_and_reordering_change_nothing_else(method, options, gaps):
    y, z = make_panel(T=150, p=12, gaps=gaps, seed=3)
    rng = np.random.default_rng(0)
    scale, order = 10.0 ** rng.integers(-9, 9, 12) * rng.choice([-1, 1], 12), rng.permutation(y.columns)
    shift = 5
    if options == {"volatility": True}:
        # Skew is pooled over the series and the scale follows their size, so signs and zero now matter.
        scale, shift = np.abs(scale), 0
    plain = ssf.FactorModel(y, z, **options).fit(method)
    other = ssf.FactorModel(
        ((y + shift) * scale)[order], (z * [1e6, -1e-4] + 3).iloc[:, ::-1], **options
    ).fit(method)
    assert (other.k_factors, other.k_spikes) == (plain.k_factors, plain.k_spikes)
    a, b = plain.get_forecast(5), other.get_forecast(5)
    # BFGS stops wherever rounding leaves it within its tolerance.
    tolerance = 1e-4 if method == "mle" else 1e-6
    close(b.predicted_mean[y.columns] / scale - shift, a.predicted_mean, tolerance)
    close(b.se_mean[y.columns] / np.abs(scale), a.se_mean, tolerance)


def test_automatic_choices_find_the_design_of_example_1():
    panel = ssf.simulate_example(1, k_series=100, nobs=500, rng=1)
    res = ssf.FactorModel(panel.y, panel.z).fit()
    assert (res.k_factors, res.k_spikes, res.factor_order, res.own_lag_coef.shape[1]) == (3, 3, 1, 0)
    assert res.get_forecast(1).df == np.inf
    assert ssf.subspace_distance(res.loadings, panel.loadings) < 0.15


def test_em_refines_the_pipeline_and_keeps_the_lassos_zeros():
    panel = ssf.simulate_example(2, k_series=60, nobs=300, rng=0)
    res, paper = ssf.FactorModel(panel.y, panel.z, **PAPER).fit(), ssf.fit_pipeline(panel.y, panel.z)
    assert ((res.coef == 0) == (res.pipeline.coef == 0)).all()
    assert (res.coef == 0).mean() > 0.8
    errors = [np.linalg.norm(found.coef - panel.coef) for found in (res, res.pipeline, paper)]
    assert errors[0] < errors[1] < errors[2]


@pytest.mark.parametrize("example", [1, 2])
def test_two_step_is_the_papers_estimator(example):
    panel = ssf.simulate_example(example, k_series=40, nobs=300, rng=0)
    counts = {"k_factors": 3, "k_spikes": 3}
    paper = ssf.fit_pipeline(panel.y, panel.z, **counts)
    res = ssf.FactorModel(panel.y, panel.z, standardize=False, **counts, **PAPER).fit("two-step")
    close(res.coef, paper.coef, 1e-6)
    close(res.intercept, paper.intercept, 1e-6)
    for name in ("coef", "intercept", "resid", "loadings", "u2", "factors"):
        close(getattr(res.pipeline, name), getattr(paper, name), 1e-6)
    close(res.statespace.model.endog @ res.loadings.T, paper.factors @ paper.loadings.T, 1e-6)


def test_mle_raises_the_likelihood_of_its_start_to_a_stationary_point():
    y, z = make_panel(T=200)
    res = ssf.FactorModel(y, z, k_factors=2, **PAPER).fit("mle")
    assert res.converged
    assert res.objective_history[1] > res.objective_history[0]
    assert np.abs(res.statespace.model.score(res.statespace.params)).max() / res.nobs < 1e-3


@pytest.mark.parametrize("method", ["em", "mle", "two-step"])
def test_factors_have_their_documented_rotation(method):
    y, z = make_panel(T=150, p=10)
    res = ssf.FactorModel(y, z, k_factors=3, factor_order=2).fit(method)
    standard = res.loadings.div(y.std(ddof=0), axis=0).to_numpy()
    gram = standard.T @ standard
    close(gram, np.diag(np.sort(np.diag(gram))[::-1]))
    assert (standard.max(axis=0) > -standard.min(axis=0)).all()
    close(res.statespace.filter_results.initial_state_cov[:3, :3], np.eye(3))


def test_maxiter_is_reported():
    y, z = make_panel()
    with pytest.warns(ssf.ConvergenceWarning, match="maxiter=1.*tolerance"):
        res = ssf.FactorModel(y, z).fit(maxiter=1, tolerance=1e-12)
    assert not res.converged
    assert "NOT CONVERGED" in str(res.summary())


def test_progress_goes_to_stderr(capsys):
    ssf.FactorModel(*make_panel()).fit(progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert "objective" in err


def test_summary_fits_a_screen_at_500_series():
    panel = ssf.simulate_example(k_series=500, nobs=120, rng=0)
    y = pd.DataFrame(panel.y).add_prefix("a rather long name for a series ")
    lines = str(ssf.FactorModel(y, panel.z, k_factors=12).fit(tolerance=1e-2).summary()).splitlines()
    assert len(lines) < 30
    assert max(map(len, lines)) < 80


def test_arrays_give_arrays_with_the_same_numbers():
    y, z = make_panel()
    labelled = ssf.FactorModel(y, z, k_factors=2, seasonal=None).fit()
    plain = ssf.FactorModel(y.to_numpy(), z.to_numpy(), k_factors=2, seasonal=None).fit()
    for get in (
        lambda r: r.coef,
        lambda r: r.factors.smoothed,
        lambda r: r.get_forecast(3).conf_int(),
        lambda r: r.predict(80, 95),
        lambda r: r.impulse_responses(3),
    ):
        assert type(get(plain)) is np.ndarray
        close(get(plain), get(labelled))
    assert plain.simulate(3, 5, rng=0).shape == (3, 7, 5)


def test_results_cannot_be_changed():
    y, z = make_panel()
    model = ssf.FactorModel(y, z, k_factors=2)
    res = model.fit()
    before = res.forecast(2)
    y.iloc[-1] = 0
    table = res.loadings
    table.iloc[:] = 0
    table.index.name = "renamed"
    res.statespace.model.update(res.statespace.params / 2)
    with pytest.raises(AttributeError, match="cannot be changed"):
        res.k_factors = 5
    pd.testing.assert_frame_equal(res.forecast(2), before)
    pd.testing.assert_frame_equal(model.fit().forecast(2), before)
    assert res.loadings.index.name is None


def _awkward():
    y, z = make_panel(T=120, p=8)
    rng = np.random.default_rng(0)
    walk = pd.DataFrame(rng.normal(size=y.shape).cumsum(axis=0), y.index)
    sparse = y.assign(s0=y["s0"].where(np.arange(120) % 3 == 2), s1=y["s1"].where(np.arange(120) > 116))
    return {
        "duplicates and totals": (y.assign(copy=y["s0"], total=y.sum(axis=1)), z),
        "all the same": (pd.DataFrame(dict.fromkeys("abcd", y["s0"])), None),
        "collinear regressors": (y, z.assign(twice=2 * z["z0"], total=z.sum(axis=1), one=1.0)),
        "series among the regressors": (y, z.assign(leak=y["s0"])),
        "more regressors than rows": (y[:40], pd.DataFrame(rng.normal(size=(40, 90)), y.index[:40])),
        "extreme units": (y * [1e-150, 1e150, 1, 1, 1e-9, 1e9, 1, 1], z),
        "random walks": (walk, None),
        "trend as regressor": (walk.add(np.arange(120.0), axis=0), pd.Series(np.arange(120.0), y.index)),
        "exact line and wave": (y.assign(line=np.arange(120.0), wave=np.sin(np.arange(120))), None),
        "explosive": (y.mul(0.1).add(1.03 ** np.arange(120), axis=0), None),
        "one series": (y["s0"], z),
        "two series": (y.iloc[:, :2], None),
        "six rows": (y[:6], None),
        "twelve rows": (y[:12], z[:12]),
        "wide and short": (pd.DataFrame(rng.normal(size=(15, 300))), None),
        "mostly zero": (y.where(rng.random(y.shape) < 0.05, 0.0), None),
        "binary": (y > 0, None),
        "sparse series": (sparse, z),
        "no overlap": (y.mask((np.arange(120) < 60)[:, None] == (np.arange(8) < 4)), None),
        "half missing": (y.mask(rng.random(y.shape) < 0.5), z),
        "empty ends": (y.mask(np.broadcast_to((np.abs(np.arange(120) - 60) > 45)[:, None], y.shape)), z),
        "one wild value": (y.mask((y == y.iloc[50, 0]), 1e9), z),
    }


@pytest.mark.filterwarnings("ignore::ssfactor.DataWarning")
@pytest.mark.parametrize("options", [{}, PAPER], ids=["default", "paper"])
@pytest.mark.parametrize("method", ["em", "two-step"])
@pytest.mark.parametrize("name", list(_awkward()))
def test_awkward_input_gives_a_sound_forecast(name, method, options):
    y, z = _awkward()[name]
    res = ssf.FactorModel(y, z, **options).fit(method)
    forecast, y = res.get_forecast(24), pd.DataFrame(y).astype(float)
    span = y.max() - y.min()
    assert res.converged
    assert (np.diff(res.objective_history) > -1e-6 * np.abs(res.objective_history[1:])).all()
    assert ((forecast.predicted_mean - y.mean()).abs() < 3 * span).all().all()
    assert ((forecast.se_mean > 0) & (forecast.se_mean < 3 * span)).all().all()
    assert np.isfinite(res.llf)
    assert res.impute().filled.notna().all().all()
    assert "Factors" in str(res.summary())


def test_collinear_regressors_are_named():
    y, z = make_panel()
    with pytest.warns(ssf.DataWarning, match="collinear in 'z1', 'twice':"):
        ssf.FactorModel(y, z.assign(twice=2 * z["z1"])).fit()


def test_constant_and_empty_series_leave_the_others_alone():
    y, z = make_panel()
    with pytest.warns(ssf.DataWarning) as caught:
        res = ssf.FactorModel(y.assign(flat=0.1, empty=np.nan), z).fit()
    assert ["'empty'" in str(caught[0].message), "'flat'" in str(caught[1].message)] == [True, True]
    assert caught[0].filename == __file__
    forecast, alone = res.get_forecast(3), ssf.FactorModel(y, z).fit()
    close(forecast.predicted_mean[y.columns], alone.forecast(3))
    close(res.llf, alone.llf)
    close(forecast.conf_int()[["lower flat", "upper flat"]], 0.1)
    assert forecast.predicted_mean["empty"].isna().all()
    close(forecast.aggregate({"s0": 1, "flat": 1}).se_mean["total"], forecast.se_mean["s0"])
    with pytest.warns(ssf.DataWarning, match="'empty' did not vary"):
        res.extend(np.ones(9), np.ones(2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k_factors": -1}, "k_factors=-1"),
        ({"k_factors": 2.5}, "k_factors=2.5"),
        ({"k_factors": 8}, "k_factors=8.*at most 7"),
        ({"k_factors": 4, "k_spikes": 4}, r"k_factors \+ k_spikes=8"),
        ({"factor_order": 0}, "factor_order=0"),
        ({"factor_order": 60}, "factor_order=60"),
        ({"own_lags": 88}, "own_lags=88 leaves too few rows"),
        ({"own_lags": "many"}, "own_lags='many'"),
        ({"seasonal": 1}, "seasonal=1"),
        ({"seasonal": 60}, "seasonal=60 needs two cycles"),
        ({"penalty": -1}, "penalty=-1"),
        ({"penalty": None, "cross_lags": 1}, "needs the Lasso"),
        ({"exog_lags": 1}, "needs regressors"),
        ({"volatility": "garch"}, "volatility='garch'"),
        ({"exclude": "1990"}, "exclude='1990' matches no row"),
        ({"exclude": ("2001", "2002")}, "slice"),
        ({"exclude": slice(None)}, "no series that varies"),
    ],
)
def test_impossible_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        ssf.FactorModel(make_panel()[0], **options)


def test_requests_that_are_too_large_are_refused():
    y = np.random.default_rng(0).normal(size=(20, 9000))
    with pytest.raises(ssf.TooLargeError, match="cross_lags=1 for 9,000 series would take .* GB.*own_lags"):
        ssf.FactorModel(y, cross_lags=1)
    res = ssf.FactorModel(y, k_factors=1, **PAPER).fit("two-step")
    for request, alternative in (
        (lambda: res.get_forecast(12).cov(), "aggregate"),
        (lambda: res.get_forecast(10**9), "fewer steps"),
        (lambda: res.simulate(12, 10**6), "fewer repetitions"),
    ):
        with pytest.raises(ssf.TooLargeError, match=f"GB.*{alternative}"):
            request()
