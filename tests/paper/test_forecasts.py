"""The pipeline's forecasts, against the paper's formulas and statsmodels' VAR."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from paper import literal
from statsmodels.tsa.api import VAR
from statsmodels.tsa.statespace.mlemodel import MLEModel

import ssfactor as ssf

N = 300


@pytest.fixture(scope="module")
def frames():
    panel = ssf.simulate_example(k_series=20, nobs=400, k_exog=3, k_factors=2, k_spikes=1, rng=0)
    months = pd.period_range("1990-01", periods=400, freq="M")
    return pd.DataFrame(panel.y, months).add_prefix("y"), pd.DataFrame(panel.z, months).add_prefix("z")


@pytest.fixture(scope="module")
def est(frames):
    y, z = frames
    return ssf.fit_pipeline(y[:N], z[:N])


@pytest.mark.parametrize("order", [1, 2])
def test_the_forecast_is_the_papers_also_after_new_rows(frames, order):
    y, z = (frame.to_numpy() for frame in frames)
    design = np.c_[np.ones(len(z)), z]
    regression = design @ np.linalg.lstsq(design[:N], y[:N])[0]
    eta = y - regression
    paper = literal.projected_pca(eta[:N], 2)
    A1, U2 = paper["A1"], paper["U2"]
    x = eta @ U2 @ np.linalg.inv(U2.T @ A1).T
    var = VAR(x[:N]).fit(order, trend="n")

    est = ssf.fit_pipeline(y[:N], z[:N], factor_order=order)
    found = est.get_forecast(5, exog=z[N : N + 5])
    assert_allclose(found.predicted_mean, regression[N : N + 5] + var.forecast(x[:N], 5) @ A1.T, atol=1e-7)
    n = N - order
    k = 4 + 2 * order
    one_step = ((eta[order:N] - var.fittedvalues @ A1.T) ** 2).mean(axis=0) * (n + k) / (n - k)
    later = (var.mse(5) - var.mse(1)) * var.df_resid / n
    assert_allclose(found.var_pred_mean, one_step + np.einsum("ij,hjk,ik->hi", A1, later, A1), rtol=1e-4)

    online = est.extend(y[N : N + 9], z[N : N + 9]).extend(y[N + 9], z[N + 9])
    expected = regression[N + 10 : N + 13] + var.forecast(x[: N + 10], 3) @ A1.T
    assert_allclose(online.forecast(3, exog=z[N + 10 : N + 13]), expected, atol=1e-7)


def test_the_factors_part_is_the_statsmodels_forecast(frames, est):
    z = frames[1][N : N + 4]
    inner = est.statespace
    assert isinstance(inner.model, MLEModel)
    expected = est.intercept + z @ est.coef.T + inner.forecast(4) @ est.loadings.T
    pd.testing.assert_frame_equal(est.forecast(4, exog=z), expected)


def test_intervals_cover_when_the_regressors_are_forecast_too(frames, est):
    y, z = frames
    hits = []
    for t in range(N, 396, 4):
        found = est.get_forecast(4)
        hits.append((found.quantile(0.05) < y[t : t + 4]) & (y[t : t + 4] < found.quantile(0.95)))
        est = est.extend(y[t : t + 4], z[t : t + 4])
    assert 0.85 < np.mean(hits) < 0.95


def test_a_gap_is_read_from_its_row_and_a_skipped_row_is_a_step(frames, est):
    y, z = frames
    row = y.iloc[N]
    whole = est.extend(row, z.iloc[N]).factors
    gappy = est.extend(row.mask(row.index.isin(["y0", "y7"])), z.iloc[N]).factors
    assert (abs(gappy - whole) < 0.25 * est.factors.std()).all(axis=None)
    skipped = est.extend(row * np.nan, z.iloc[N]).get_forecast(1, exog=z[N + 1 : N + 2])
    assert_allclose(skipped.conf_int(), est.get_forecast(2, exog=z[N : N + 2]).conf_int()[1:])


def test_without_factors_it_is_the_regression(frames):
    y, z = frames
    est = ssf.fit_pipeline(y[:N], z[:N], k_factors=0).extend(y.iloc[N], z.iloc[N])
    assert est.statespace is None
    assert_allclose(est.forecast(2, exog=z[N + 1 :]), est.intercept + z[N + 1 : N + 3] @ est.coef.T)


def test_compare_takes_the_pipeline(frames):
    y, z = frames
    found = ssf.backtest(y, z, ssf.fit_pipeline, start=398, future_exog="known")
    expected = ssf.fit_pipeline(y[:398], z[:398]).forecast(1, exog=z[398:])
    assert_allclose(found.to_frame()["mean"][:20], expected.iloc[0])


@pytest.mark.parametrize("example", [1, 2])
def test_two_step_counts_as_the_pipeline_does(example):
    panel = ssf.simulate_example(example, nobs=300, deltas=(0.5, 0.4), rng=1)
    paper = ssf.fit_pipeline(panel.y, panel.z)
    ours = ssf.FactorModel.gao_tsay(panel.y, panel.z, standardize=False).fit("two-step").pipeline
    assert (ours.k_factors, ours.k_spikes) == (paper.k_factors, paper.k_spikes) == (2, 4)
    for name in ("coef", "loadings", "u2", "tests"):
        assert_allclose(getattr(ours, name), getattr(paper, name), atol=1e-6)


@pytest.mark.parametrize(("columns", "regression"), [(3, "ols"), (3, "lasso"), (80, "lasso")])
def test_collinear_regressors_are_named(columns, regression):
    rng = np.random.default_rng(0)
    z = pd.DataFrame(rng.standard_normal((60, columns))).add_prefix("z")
    z["twin"] = (1 - z.z1 / 12).round(10)
    with pytest.warns(ssf.DataWarning, match="collinear in 'z1', 'twin':"):
        ssf.fit_pipeline(pd.DataFrame(rng.standard_normal((60, 4))), z, regression=regression, k_factors=0)


def test_bad_requests_name_their_remedy(frames, est):
    y, z = frames
    for request, message in (
        (lambda: est.get_forecast(0), "steps=0"),
        (lambda: est.get_forecast(2, exog=z[N : N + 2].assign(z1=np.nan)), "NaN.*'z1'. Fill it"),
        (lambda: est.extend(y.iloc[N]), "exog is missing"),
        (lambda: ssf.fit_pipeline(y, factor_order=400), "factor_order=400"),
    ):
        with pytest.raises(ValueError, match=message):
            request()
