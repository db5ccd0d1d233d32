"""Forecasts, and results that take in new data."""

import numpy as np
import pandas as pd
import pytest
from oracle import Dense, close, make_levels, make_panel, padded

import ssfactor as ssf

N = 100
OPTIONS = {
    "paper": {"own_lags": 0, "seasonal": None, "volatility": None},
    "everything": {"own_lags": 3, "exog_lags": 2, "seasonal": 5, "volatility": True, "factor_order": 2},
    "cross lags": {"own_lags": 1, "cross_lags": 1, "penalty": 0.02},
    "two-step": {"own_lags": 1, "method": "two-step"},
    "memory": {"trend": "damped", "own_lags": 1, "exog_lags": 1, "seasonal": 5},
}


@pytest.fixture(scope="module", params=[(name, gaps) for name in OPTIONS for gaps in (0, 0.1)], ids=str)
def online(request):
    name, gaps = request.param
    y, z = make_levels(T=165, gaps=gaps, period=5) if name == "memory" else make_panel(T=165, gaps=gaps)
    options = dict(OPTIONS[name])
    method = options.pop("method", "em")
    return ssf.FactorModel(y[:N], z[:N], k_factors=2, **options).fit(method), y, z


@pytest.fixture(scope="module")
def simple():
    y, z = make_panel(T=N + 20)
    return ssf.FactorModel(y[:N], z[:N], k_factors=2, own_lags=1, exog_lags=1, volatility=None).fit(), y, z


def same_forecasts(a, b):
    pd.testing.assert_frame_equal(
        a.get_forecast(4).conf_int(), b.get_forecast(4).conf_int(), rtol=1e-8, atol=1e-8
    )


def test_row_by_row_equals_append_equals_one_pass(online):
    res, y, z = online
    whole, appended, streamed, llf = res.apply(y, z), res.append(y[N:], z[N:]), res, res.llf
    for date in y.index[N:]:
        streamed = streamed.extend(y.loc[date][::-1], z.loc[date][::-1])
        llf += streamed.llf
        close(streamed.factors.filtered, whole.factors.filtered.loc[[date]])
    assert (streamed.nobs, appended.nobs) == (1, len(y))
    close([llf, appended.llf], whole.llf)
    close(appended.get_prediction().conf_int(), whole.get_prediction().conf_int())
    close(appended.factors.smoothed, whole.factors.smoothed)
    close(streamed.factors.fixed_lag(23).predicted_mean, whole.factors.smoothed[-24:])
    close(res.extend(y[N:], z[N:]).impute().filled, whole.impute().filled[N:])
    same_forecasts(streamed, whole)
    same_forecasts(appended, whole)


def test_a_stream_holds_a_bounded_number_of_rows(online):
    res, y, z = online
    for date in y.index[N:]:
        res = res.extend(y.loc[date], z.loc[date])
        assert 24 <= len(res._sample.panel.y) <= 48


def test_late_and_revised_values(online):
    res, y, z = online
    early, early_z = y[:-2].copy(), z[:-2].copy()
    early.iloc[-3:, :3] = np.nan
    early.iloc[-10, 4], early_z.iloc[-2, 0] = 7.0, 9.0
    y = y.fillna(early)
    streamed = res.extend(early[N:-1], early_z[N:-1]).extend(early[-1:], early_z[-1:])
    for before in (streamed, res.apply(early, early_z)):
        after = before.update(y[-15:], z[-15:])
        same_forecasts(after, res.apply(y, z))
        same_forecasts(after.update(y[-15:], z[-15:]), after)
    with pytest.raises(ValueError, match="do not hold: 2000-01"):
        streamed.update(y)


def test_a_refit_estimates_again_on_all_rows(online):
    res, y, z = online
    refitted = res.append(y[N:], z[N:], refit=True)
    assert (refitted.method, refitted.nobs) == (res.method, len(y))
    assert not refitted.coef.equals(res.coef)
    close(refitted.apply(y, z, refit=True).forecast(3), refitted.forecast(3))


def test_apply_keeps_the_phase_of_a_counted_season():
    y, z = make_panel(T=N)
    y += np.resize([9.0, 0, 0, -9, 0], N)[:, None]
    res = ssf.FactorModel(y, z, own_lags=0, seasonal=5, volatility=None).fit()
    close(res.apply(y[33:], z[33:]).forecast(5), res.forecast(5), 1e-6)


def test_a_skipped_period_is_a_missing_row(simple):
    res, y, z = simple
    blank = y[N : N + 3].copy()
    blank.iloc[1] = np.nan
    with pytest.warns(ssf.DataWarning, match="skips 1 period.*2008-06"):
        skipped = res.extend(blank.dropna(), z)
    same_forecasts(skipped, res.extend(blank, z))
    assert skipped.nobs == 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y, z: (y[N - 1 :], z), "starts at 2008-04.*2008-05 was expected"),
        (lambda y, z: (y[N:].add_prefix("x"), z), "unknown columns: 'xs0'.*Expected 's0'"),
        (lambda y, z: (y[N:].reset_index(drop=True), z), "indexed by int64.*dates"),
        (lambda y, z: (y[N:][::-1], z), "unsorted"),
        (lambda y, z: (y[N:], None), "exog is missing"),
        (lambda y, z: (y[N:], z[:-1]), "exog lacks the dates 2009-12"),
        (lambda y, z: (y[N:], z[["z0"]]), "exog lacks the columns 'z1'"),
        (lambda y, z: (np.ones((2, 3)), np.ones((2, 2))), "3 columns, but 7 were expected"),
        (lambda y, z: (y[:0], z), "no rows"),
    ],
)
def test_wrong_new_data_is_refused_and_changes_nothing(simple, change, message):
    res, y, z = simple
    before = res.forecast(2)
    with pytest.raises(ValueError, match=message):
        res.extend(*change(y, z))
    assert res.forecast(2).equals(before)


def test_future_regressors_are_matched_by_name_and_date(simple):
    res, _, z = simple
    assert res.forecast(3, z.iloc[::-1, ::-1]).equals(res.forecast("2008-07", z[N : N + 3].to_numpy()))
    with pytest.raises(ValueError, match="exog has 2 rows, but 3"):
        res.forecast(3, np.ones((2, 2)))


@pytest.mark.parametrize("trend", [None, "damped"])
def test_forecast_regressors_add_the_variance_of_their_var(simple, trend):
    res, y, z = simple
    if trend:
        res = ssf.FactorModel(y[:N], z[:N], own_lags=1, exog_lags=1, volatility=None, trend=trend).fit()
    past, now = np.c_[np.ones(N - 4), z[3 : N - 1]], z[4:N].to_numpy()
    beta = np.linalg.lstsq(past, now, rcond=None)[0]
    sigma, phi = (now - past @ beta).T @ (now - past @ beta) / (N - 7), beta[1:].T
    first = beta[0] + phi @ z.iloc[N - 1]
    known, unknown = res.get_forecast(2, np.array([first, beta[0] + phi @ first])), res.get_forecast(2)
    close(unknown.predicted_mean, known.predicted_mean)
    b0, b1 = np.split(res.coef.to_numpy(), 2, axis=1)
    # Lags echo a regressor's effect, but own memory follows only what the regressors leave.
    later = b0 @ phi + b1 + (0 if trend else res.own_lag_coef.to_numpy() * b0)
    effect = np.block([[b0, 0 * b0], [later, b0]])
    close(unknown.cov() - known.cov(), effect @ np.kron(np.eye(2), sigma) @ effect.T)
    close(np.diag(unknown.cov()), unknown.var_pred_mean.to_numpy().ravel())


def test_predictions_join_the_sample_to_the_forecast(simple):
    res, _, _ = simple
    joined = res.get_prediction("2008-03", "2008-07").predicted_mean
    pd.testing.assert_frame_equal(joined, pd.concat([res.fittedvalues[-2:], res.forecast(3)]))
    assert res.predict(N - 2, N + 2).equals(joined)
    with pytest.raises(ValueError, match="start='1990-01' is before"):
        res.predict("1990-01")


def test_whole_numbers_in_a_pandas_index_are_labels():
    res = ssf.FactorModel(make_panel()[0].set_axis(range(1900, 1990))).fit()
    assert list(res.predict(1988, 1991).index) == [1988, 1989, 1990, 1991]
    assert list(res.predict(-2).index) == [1988, 1989]


def test_tidy_frame_and_interval_labels(simple):
    forecast = simple[0].get_forecast(2)
    tidy, bounds = forecast.to_frame(0.1), forecast.conf_int(0.1)
    assert list(tidy.columns) == ["date", "series", "mean", "se", "lower", "upper"]
    close(tidy.query("series == 's3'")[["lower", "upper"]], bounds[["lower s3", "upper s3"]])
    close(tidy["upper"] - tidy["mean"], 1.6448536269514722 * tidy["se"])
    with pytest.raises(ValueError, match="alpha=90"):
        forecast.conf_int(90)


@pytest.mark.parametrize("memory", [False, True])
def test_impulse_responses_and_variance_shares_match_the_dense_model(simple, memory):
    res, y, z = simple
    if memory:
        y, z = make_levels(T=N + 20, period=4)
        options = {"k_factors": 2, "own_lags": 1, "exog_lags": 1, "seasonal": 4, "volatility": None}
        res = ssf.FactorModel(y[:N], z[:N], trend="damped", **options).fit()
    oracle = Dense(res, padded(y[:N], 10), z[: N + 10])
    system = oracle.model.ssm
    transition, shocks = system["transition"], system["selection"] @ np.linalg.cholesky(system["state_cov"])
    dense = np.array([system["design"] @ np.linalg.matrix_power(transition, h) @ shocks for h in range(6)])
    close(res.impulse_responses(5, "factor2"), dense[:, :, 1])
    close(res.impulse_responses(5, 0, cumulative=True), dense[:, :, 0].cumsum(axis=0))
    shares = res.variance_decomposition(6).drop(columns="exog")
    expected = (dense**2).cumsum(axis=0)
    close(shares["factor1"] / shares.sum(axis=1), (expected[:, :, 0] / expected.sum(axis=2)).T.ravel())
    close(res.variance_decomposition(6).sum(axis=1), 1)

    bumped = z[N : N + 6].copy()
    bumped.iloc[0, 1] += 1
    close(res.impulse_responses(5, "z1"), res.forecast(6, bumped) - res.forecast(6, z))
    with pytest.raises(ValueError, match="impulse='s0' is not"):
        res.impulse_responses(5, "s0")


def test_given_takes_frames_and_mappings(simple):
    res, y, _ = simple
    framed = res.get_forecast(3, given=y.iloc[N : N + 2, [4]])
    assert framed.conf_int().equals(res.get_forecast(3, given={"s4": list(y["s4"][N : N + 2])}).conf_int())
    assert framed.predicted_mean["s4"][:2].equals(y["s4"][N : N + 2])
    with pytest.raises(ValueError, match="given has dates outside the forecast"):
        res.get_forecast(1, given=y[N : N + 2])


def test_surprise_flags_a_planted_outlier(simple):
    res, y, z = simple
    new = y[N:].copy()
    new.loc["2009-12", "s2"] += 30 * y["s2"].std()
    surprise = res.extend(new, z).surprise()
    assert list(surprise.rows.index[surprise.rows["outlier"]].astype(str)) == ["2009-12"]
    assert tuple(surprise.outliers.iloc[0][["date", "series"]]) == (pd.Period("2009-12"), "s2")
