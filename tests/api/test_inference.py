"""Tests and intervals for B, information criteria, and the summaries' tables."""

import html

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter
from statsmodels.iolib.summary import Summary

import ssfactor as ssf

PLAIN = {"k_factors": 0, "k_spikes": 0}


def ar(rng, rate, rows, columns):
    shocks = rng.standard_normal((rows + 50, columns)) * np.sqrt(1 - rate**2)
    return lfilter([1], [1, -rate], shocks, axis=0)[50:]


def hac(y, x, maxlags=5):
    return sm.OLS(y, sm.add_constant(x), missing="drop").fit(cov_type="HAC", cov_kwds={"maxlags": maxlags})


@pytest.fixture(scope="module")
def frames():
    """The errors are mildly persistent, shared, and as large as the first regressor."""
    rng = np.random.default_rng(0)
    z = pd.DataFrame(ar(rng, 0.3, 1500, 3) * [1, 100, 0.01], columns=["a", "b", "c"])
    errors = (ar(rng, 0.3, 1500, 1) + ar(rng, 0.3, 1500, 4)) * z[["a"]].abs().to_numpy()
    y = pd.DataFrame(5 + z[["a"]].to_numpy() + errors, columns=list("pqrs"))
    y.iloc[rng.choice(1500, 100), 1] = np.nan
    return y, z


@pytest.fixture(scope="module")
def res(frames):
    return ssf.FactorModel.gao_tsay(*frames, k_factors=1).fit()


def test_it_is_statsmodels_least_squares_with_hac_errors(frames, res):
    y, z = frames
    found = res.get_inference()
    assert found.params.index.equals(res.coef.index) and found.params.columns.equals(res.coef.columns)
    for name in y:
        theirs = hac(y[name], z, found.maxlags)
        assert_allclose(found.params.loc[name], theirs.params[1:], rtol=1e-8)
        assert_allclose(found.bse.loc[name], theirs.bse[1:], rtol=0.1)
    assert_allclose(found.pvalues, 2 * stats.t.sf(abs(found.params / found.bse), found.df))
    assert_allclose(found.conf_int(0.1)["upper b"], stats.t.ppf(0.95, found.df, found.params.b, found.bse.b))


def test_wald_tests_agree_with_statsmodels_within_and_across_series(frames, res):
    y, z = frames
    found = res.get_inference()
    assert found.wald_test("b", series="p").pvalue == pytest.approx(found.pvalues.b.p)
    assert found.wald_test(["b", "b"], series="p").pvalue == pytest.approx(found.pvalues.b.p)
    joint = found.wald_test(["a", "c"], [1, 0], series="r")
    assert joint.statistic == pytest.approx(hac(y.r, z).f_test("a = 1, c = 0").statistic, rel=0.2)
    # A difference between two series is the regression of their difference, in which the factor cancels.
    across = found.wald_test([1, 0, 0, -1, 0, 0], 0.5, series=["p", "r"])
    assert across.statistic == pytest.approx(hac(y.p - y.r, z).f_test("a = 0.5").statistic, rel=0.2)
    assert found.wald_test("a").df_num == 4


def test_a_list_of_numbers_is_a_restriction_though_regressors_have_those_names(frames):
    y, z = (frame[:100] for frame in frames)
    found = ssf.FactorModel.gao_tsay(y, z.set_axis(range(3), axis=1), **PLAIN).fit().get_inference()
    for r_matrix in ([0, 1, 0], 1):
        assert found.wald_test(r_matrix, series="p").pvalue == pytest.approx(found.pvalues.loc["p", 1])


def simulated(rng, rows=200, columns=3, rate=0.0, lag=0.0, walk=0.0, season=0.0, gaps=0.0):
    """The series' errors are independent, so that few panels measure the coverage well."""
    z = ar(rng, rate, rows, columns)
    coef = np.zeros((60, columns))
    coef[:, :2] = 1, 2 / np.sqrt(rows)
    y = lfilter([1], [1, -lag], z @ coef.T + ar(rng, rate, rows, 60), axis=0)
    y += walk * rng.standard_normal(y.shape).cumsum(axis=0)
    y += season * rng.standard_normal((4, 60))[np.arange(rows) % 4]
    y[rng.random(y.shape) < gaps] = np.nan
    return y, z, coef


DESIGNS = {
    "persistent": ({"rate": 0.9}, {}),
    "own lags and gaps": ({"rate": 0.7, "lag": 0.5, "gaps": 0.1}, {"own_lags": 1}),
    "trend and season": ({"rate": 0.5, "walk": 0.5, "season": 3}, {"trend": "level", "seasonal": 4}),
    "more regressors than rows": ({"rows": 80, "columns": 100}, {}),
}


@pytest.mark.parametrize(
    "name", [name if name == "persistent" else pytest.param(name, marks=pytest.mark.slow) for name in DESIGNS]
)
def test_intervals_hold_large_small_and_zero_effects(name):
    design, options = DESIGNS[name]
    hits = []
    for seed in range(3):
        y, z, coef = simulated(np.random.default_rng(seed), **design)
        found = ssf.FactorModel.gao_tsay(y, z, **PLAIN, **options).fit().get_inference()
        lower, upper = np.hsplit(found.conf_int(0.1), 2)
        hits.append(((lower < coef) & (coef < upper))[:, :3])
    # Three standard errors of so many draws.
    assert_allclose(np.mean(hits, axis=(0, 1)), 0.9, atol=0.067)


@pytest.mark.slow
@pytest.mark.parametrize(("columns", "effects"), [(3, "linear"), (30, "linear"), (3, "additive")])
def test_the_effects_intervals_hold_an_effect_that_was_shrunk(columns, effects):
    size = 2.5 * np.sqrt(1.25 / 300)
    hits = []
    for seed in range(25):
        rng = np.random.default_rng(seed)
        z = pd.DataFrame(rng.standard_normal((300, columns))).add_prefix("z")
        y = size * z[["z0"]].to_numpy() + rng.standard_normal((300, 1)) + rng.normal(0, 0.5, (300, 10))
        found = (
            ssf.FactorModel(pd.DataFrame(y), z, effects=effects).fit().get_effects("z0", at=z.z0.mean() + 1)
        )
        table = found.to_frame(alpha=0.1)
        hits.append((table.lower < size) & (size < table.upper))
    assert np.mean(hits) >= 0.8


def test_regressors_by_series_and_categories_have_their_own_columns():
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([list("uvw"), range(120)], names=["unique_id", "ds"])
    table = pd.DataFrame(
        {"x": rng.normal(size=360), "kind": rng.choice(list("abc"), 360)}, index
    ).reset_index()
    table["y"] = 2 * table.x + (table.kind == "c") + rng.normal(size=360)
    params = ssf.FactorModel.gao_tsay(table, **PLAIN).fit().get_inference().params
    own = table[table.unique_id == "v"]
    design = pd.get_dummies(own[["x", "kind"]], drop_first=True, dtype=float)
    assert_allclose(params.loc["v"], hac(own.y, design).params[1:], rtol=1e-8)


def test_excluded_rows_are_left_out_and_appended_ones_count(frames):
    y, z = (frame[:200] for frame in frames)
    first = ssf.FactorModel.gao_tsay(y[:150], z[:150], exclude=slice(0, 19), **PLAIN).fit()
    found = first.append(y[150:], z[150:]).get_inference()
    assert_allclose(found.params.loc["p"], hac(y.p[20:], z[20:]).params[1:], rtol=1e-8)
    with pytest.raises(ValueError, match="whole sample.*append"):
        first.extend(y[150:], z[150:]).get_inference()


def test_collinear_regressors_get_nan_and_the_others_stay(frames):
    y, z = (frame[:200] for frame in frames)
    with pytest.warns(ssf.DataWarning, match="collinear"):
        res = ssf.FactorModel.gao_tsay(y, z.assign(d=z.a / 12), **PLAIN).fit()
    with pytest.warns(ssf.DataWarning, match="'a', 'd' are NaN"):
        found = res.get_inference()
    assert found.bse[["a", "d"]].isna().all(axis=None)
    assert_allclose(found.params.loc["p", ["b", "c"]], hac(y.p, z).params[2:], rtol=1e-8)
    with pytest.raises(ValueError, match="NaN in params"):
        found.wald_test("a")


def test_bad_requests_name_their_remedy(frames, res):
    found = res.get_inference(maxlags=400)
    for request, message in (
        (lambda: res.get_inference(1500), "maxlags=1500 is too many"),
        (lambda: found.wald_test("nope"), "r_matrix='nope'.*'a', 'b', 'c'"),
        (lambda: found.wald_test([1, -1]), r"r_matrix=\[1, -1\].*each of those 3"),
        (lambda: found.wald_test("a", [1, 2]), r"value=\[1, 2\]"),
        (lambda: found.wald_test(), "12 restrictions are too many.*series="),
        (lambda: found.summary("nope"), "series='nope'"),
        (lambda: res.test_normality("shapiro"), "method='shapiro'"),
        (lambda: ssf.FactorModel.gao_tsay(frames[0][:50]).fit().get_inference(), "no regressors.*exog"),
    ):
        with pytest.raises(ValueError, match=message):
            request()


def test_without_factors_the_criteria_are_those_of_least_squares(frames):
    y, z = frames
    res = ssf.FactorModel.gao_tsay(y[["p", "r"]], z, penalty=None, **PLAIN).fit()
    llf = sum(hac(y[name], z).llf for name in "pr")
    assert res.df_model == 10  # for each series: three slopes, a constant and a variance
    assert res.aic == pytest.approx(-2 * llf + 20, abs=0.1)
    assert res.bic == pytest.approx(-2 * llf + 10 * np.log(1500), abs=0.1)


def test_bic_finds_the_factors_whatever_the_lags_and_units():
    rng = np.random.default_rng(0)
    y = ar(rng, 0.8, 200, 2) @ rng.standard_normal((2, 15)) + rng.standard_normal((200, 15))

    def fit(y, r, **options):
        return ssf.FactorModel.gao_tsay(y, k_factors=r, k_spikes=0, factor_order=1, **options).fit()

    fits = [fit(y, r) for r in range(4)]
    assert np.argmin([res.bic for res in fits]) == 2
    # The constants and noise, the loadings less a rotation, and the VAR with the shocks' variances fixed.
    assert fits[2].df_model == 30 + (30 - 1) + 4
    lagged = fit(y, 2, own_lags=6).bic - fits[2].bic
    assert lagged > 0
    assert fit(1000 * y, 2, own_lags=6).bic - fit(1000 * y, 2).bic == pytest.approx(lagged, abs=0.1)


def test_the_errors_tests_are_statsmodels_own():
    y = ar(np.random.default_rng(0), 0.7, 150, 1)
    res = ssf.FactorModel.gao_tsay(y, k_factors=1, k_spikes=0, factor_order=1).fit()
    theirs = sm.tsa.SARIMAX(y - res.intercept, order=(1, 0, 0), measurement_error=True).smooth(
        [res.factor_coef.item(), res.noise_variance.item(), (res.loadings**2 * res.factor_shock_cov).item()]
    )
    assert_allclose(res.standardized_forecasts_error.T, theirs.standardized_forecasts_error, atol=1e-6)
    assert_allclose(res.test_normality(), theirs.test_normality("jarquebera"), rtol=1e-5)
    for options in ({}, {"alternative": "increasing", "use_f": False}):
        expected = theirs.test_heteroskedasticity("breakvar", **options)
        assert_allclose(res.test_heteroskedasticity(**options), expected, rtol=1e-5)


def test_summaries_are_statsmodels_and_keep_names_as_text(frames):
    y, z = (frame[:100] for frame in frames)
    y = y.rename(columns={"p": "<b>R&D_1"})
    z = z.rename(columns={"a": "\\x{5%}"})
    res = ssf.FactorModel.gao_tsay(y, z, k_factors=1).fit()
    for summary in (res.summary(), res.get_inference().summary(), ssf.fit_pipeline(y, z).summary()):
        assert isinstance(summary, Summary)
        assert "<b>R&D_1" in summary.as_text() and '"<b>R&D_1"' in summary.as_csv()
        assert html.escape("<b>R&D_1") in summary.as_html() and "<b>" not in summary.as_html()
        latex = summary.as_latex()
        assert r"$<$b$>$R\&D\_1" in latex and r"\textbackslash{}x\{5\%\}" in latex
        assert latex.count(r"\begin{tabular}") == len(summary.tables)
    shown = [row[1:] for row in res.summary().tables[1].data[1:]]
    assert_allclose(np.array(shown, dtype=float), res.coef, rtol=0.006)


@pytest.mark.parametrize(
    ("options", "meaning", "other"),
    [({}, "the common cycle", "own_lags"), ({"own_lags": 1}, "common shocks", "idiosyncratic_ar1=True")],
)
def test_the_summary_says_what_the_factors_are(frames, options, meaning, other):
    text = str(ssf.FactorModel.gao_tsay(frames[0][:100], k_factors=1, **options).fit().summary())
    assert f"Factors are     {meaning}" in text and other in text
