"""Mixed frequencies, blocks and AR(1) errors: exact against a dense filter, and right about known truths."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from oracle import close, make_mixed, padded
from scipy.linalg import solve_discrete_lyapunov
from scipy.signal import lfilter
from statsmodels.tsa.statespace.mlemodel import MLEModel

import ssfactor as ssf
from ssfactor.statespace.own_past import recursion

WEIGHTS = {"growth": np.array([1, 2, 3, 2, 1]) / 3, "sum": np.ones(3), "mean": np.ones(3) / 3, "last": [1.0]}
BLOCKS = {f"m{i}": ["all", "real"] if i < 4 else ["all"] for i in range(8)} | {
    "gdp": ["all", "real"],
    "jobs": ["all"],
}
PLAIN = {"volatility": None, "seasonal": None}
MODELS = {
    "lags": {"own_lags": 1, "k_factors": 2, "k_spikes": 1},
    "cycle": {"own_lags": 0, "k_factors": 2, "factor_order": 2, "aggregation": {"jobs": "mean"}},
    "ar1": {"idiosyncratic_ar1": True, "k_factors": 2},
    "blocks": {"factors": BLOCKS, "own_lags": 1, "aggregation": {"jobs": "last"}},
    "both": {"factors": BLOCKS, "idiosyncratic_ar1": True, "k_factors": {"all": 2}, "aggregation": "sum"},
    "none": {"own_lags": 1, "k_factors": 0},
}
M, Q, Z = make_mixed(T=126)
N = 120


def vintage(rows):
    """With a late start, scattered gaps and a ragged edge."""
    m = M[:rows].mask(np.random.default_rng(0).random((len(M), 8))[:rows] < 0.05)
    m.iloc[:20, 3] = m.iloc[-1, :3] = m.iloc[-2:, 5] = np.nan
    return m, Q[: (rows - 1) // 3]


@cache
def fitted(name):
    m, q = vintage(N)
    return ssf.FactorModel(m, Z[:N], endog_quarterly=q, **PLAIN | MODELS[name]).fit(tolerance=1e-3)


class Dense:
    """From the public tables. The state is the last rows of the factors, and then those of y."""

    def __init__(self, name, y):
        res, y, kinds = fitted(name), np.asarray(y), MODELS[name].get("aggregation", {})
        p, r, own, A = y.shape[1], res.k_factors, res.own_lag_coef.to_numpy(), res.loadings.to_numpy()
        burn = max(own.shape[1], 4)
        self.n = n = 5 * r
        on_x, on_y = np.zeros((5, p, r)), np.zeros((burn + 1, p, p))
        on_x[0], on_y[1 : own.shape[1] + 1] = A, own.T[:, :, None] * np.eye(p)
        if "idiosyncratic_ar1" in MODELS[name]:
            on_x[1] = -own[:, :1] * A
        for i, series in ((8, "gdp"), (9, "jobs")):
            weights = WEIGHTS[kinds if isinstance(kinds, str) else kinds.get(series, "growth")]
            on_x[: len(weights), i] = np.outer(weights, A[i])
            on_y[: len(weights), i] += np.outer(weights, res.bridge_coef.loc[series])
        self.burn = burn = max(own.shape[1], res.coef.shape[1] - 1)
        lagged = np.column_stack([Z.shift(lag)[: len(y)] for lag in range(res.coef.shape[1])])
        solve, k = np.linalg.inv(np.eye(p) - on_y[0]), n + p * (len(on_y) - 1)

        transition, phi = np.zeros((k, k)), np.eye(n, k=-r)
        phi[:r, : r * res.factor_order] = res.factor_coef
        loads = solve @ np.hstack(on_x)
        transition[:n, :n], transition[n:, n:] = phi, np.eye(k - n, k=-p)
        transition[n : n + p] = np.hstack([loads @ phi, solve @ np.hstack(on_y[1:])])
        selection, shocks = np.zeros((k, r + p)), np.zeros((r + p, r + p))
        selection[:r, :r], selection[n : n + p] = np.eye(r), np.hstack([loads[:, :r], solve])
        shocks[:r, :r], shocks[r:, r:] = (
            res.factor_shock_cov,
            res.spikes @ res.spikes.T + np.diag(res.noise_variance),
        )
        intercept = np.zeros((k, len(y) - burn + 1))
        intercept[n : n + p, :-1] = (
            solve @ (res.intercept.to_numpy() + lagged[burn:] @ res.coef.T.to_numpy()).T
        )

        mean, cov, first = np.zeros(k), np.zeros((k, k)), y[:burn][::-1]
        cells = n + np.arange(first.size)
        mean[cells] = np.where(np.isnan(first), res.endog.mean(), first).ravel()
        cov[cells, cells] = (np.isnan(first) * res.endog.var(ddof=0).to_numpy()).ravel()
        if r:
            cov[:n, :n] = solve_discrete_lyapunov(phi, selection[:n] @ shocks @ selection[:n].T)
        model = MLEModel(y[burn:], k_states=k, k_posdef=r + p, tolerance=0)
        model["design"], model["state_intercept"] = np.eye(p, k, k=n), intercept[:, 1:]
        model["transition"], model["selection"], model["state_cov"] = transition, selection, shocks
        noise = selection @ shocks @ selection.T
        model.ssm.initialize_known(
            transition @ mean + intercept[:, 0], transition @ cov @ transition.T + noise
        )
        self.run = model.ssm.smooth()
        self.mean = self.run.smoothed_state[n : n + p].T
        self.variance = np.einsum("iit->ti", self.run.smoothed_state_cov)[:, n : n + p] * np.isnan(y[burn:])


@pytest.mark.parametrize("name", MODELS)
def test_likelihood_states_and_nowcasts_equal_the_dense_filters(name):
    res = fitted(name)
    dense, r = Dense(name, padded(res.endog, 3)), res.k_factors
    close(res.llf, dense.run.llf)
    close(res.factors.filtered[dense.burn :], dense.run.filtered_state[:r, :-3].T)
    close(res.factors.smoothed[dense.burn :], dense.run.smoothed_state[:r, :-3].T)
    close(res.fittedvalues[dense.burn :], dense.run.forecasts[:, :-3].T)
    for first in (dense.burn, N - 4):
        now = res.get_nowcast(first, N + 2, Z)
        close(now.predicted_mean, dense.mean[first - dense.burn :])
        close(now.var_pred_mean, dense.variance[first - dense.burn :])


@pytest.mark.parametrize("name", MODELS)
def test_news_equals_the_dense_filters_and_adds_up_to_the_change_in_the_nowcast(name):
    before, (m, q) = fitted(name), vintage(N + 2)
    after, date = before.update(m, Z, endog_quarterly=q), M.index[N + 2]
    news = after.news(before, date, "gdp", exog=Z, previous_exog=Z)
    old, new = (res.get_nowcast(date, exog=Z).predicted_mean["gdp"].item() for res in (before, after))
    close(news.impacts.iloc[0][["previous", "news", "updated"]], [old, new - old, new])
    close(news.contributions.sum(), new - old)
    y = padded(after.endog, 1)
    base = Dense(name, y).mean[-1, 8]
    close(base, new)
    for (day, series), weight in news.weights.iloc[[0, 3, 4, -1], 0].items():
        moved = y.copy()
        moved[M.index.get_loc(day), after.endog.columns.get_loc(series)] += 1
        close(weight, Dense(name, moved).mean[-1, 8] - base)


@pytest.mark.parametrize("name", ["lags", "both"])
def test_every_way_in_agrees(name, tmp_path):
    res, m = fitted(name), pd.concat([vintage(N)[0], M[N:]])
    wanted = res.apply(m, Z, endog_quarterly=Q[:-1]).get_nowcast(-1).to_frame()
    res.save(tmp_path / "model.ssf", history=False)
    stepwise = ssf.load(tmp_path / "model.ssf")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for t in range(N, len(M)):
            stepwise = stepwise.extend(M.iloc[t], Z, endog_quarterly=Q[t // 3 - 1 : t // 3])
        others = (
            res.append(M[N:], Z, endog_quarterly=Q[:-1]),
            res.extend(M[N:], Z).update(endog_quarterly=Q[-3:-1]),
        )
    for found in (stepwise, *others):
        pd.testing.assert_frame_equal(found.get_nowcast(-1).to_frame(), wanted, atol=1e-9)


@pytest.mark.slow
def test_a_nowcast_improves_with_each_month_and_covers():
    m, q, _ = make_mixed(T=420, seed=1)
    res = ssf.FactorModel(m[:300], endog_quarterly=q[:100]).fit()
    errors, covered = np.empty((2, 40, 3))
    for k, quarter in enumerate(range(100, 140)):
        for month in range(3):
            res = res.extend(m.iloc[3 * quarter + month], endog_quarterly=q[quarter - 1 : quarter])
            now, actual = (
                res.get_nowcast(m.index[3 * quarter + 2]).summary_frame("gdp", 0.1),
                q["gdp"].iloc[quarter],
            )
            errors[k, month] = actual - now["mean"].item()
            covered[k, month] = now["mean_ci_lower"].item() < actual < now["mean_ci_upper"].item()
    mse = (errors**2).mean(axis=0) / q["gdp"].var()
    assert 0.6 > mse[0] > mse[1] > mse[2]
    assert 0.83 < covered.mean() < 0.97


def test_a_quarterly_series_that_the_months_do_not_explain_follows_its_own_past():
    m, q, _ = make_mixed(T=600, seed=1)
    q["gdp"] = lfilter([1], [1, -0.85], np.random.default_rng(0).normal(size=len(q)))
    res = ssf.FactorModel(m[:450], endog_quarterly=q[:150]).fit().extend(m[450:], endog_quarterly=q[150:])
    assert np.sqrt((res.resid["gdp"] ** 2).mean()) < 1.2  # the shocks have 1, and the series 1.9


@pytest.mark.parametrize("name", ["lags", "cycle", "both"])
def test_the_monthly_path_adds_up_to_the_quarters(name):
    res, kind = fitted(name), "sum" if name == "both" else "growth"
    path = res.disaggregate()["gdp"]
    total = pd.Series(np.convolve(path, WEIGHTS[kind])[: len(path)], path.index)
    close(total[5:-3:3], res.endog["gdp"][5:-3:3])
    close(total.iloc[-1], res.get_nowcast(-1).predicted_mean["gdp"].item())


def test_blocks_have_zeros_and_names():
    res = fitted("both")
    names = ["all.1", "all.2", "real"]
    assert (res.loadings["real"] != 0).tolist() == ["real" in BLOCKS[name] for name in res.endog]
    shares = res.get_coefficients_of_determination()
    for table in (
        res.loadings,
        res.factors.smoothed,
        res.factor_shock_cov,
        shares,
        res.get_forecast().factors.se_mean,
    ):
        assert list(table.columns) == names
    assert all(name in str(res.summary()) for name in names)
    assert [label.get_text() for label in res.plot_loadings().get_xticklabels()] == names
    close(shares.loc["m6", "all.1"], res.endog["m6"].corr(res.factors.smoothed["all.1"]) ** 2)


def test_ar1_errors_are_recovered_and_leave_the_factor_the_cycle():
    rng, rho = np.random.default_rng(0), np.linspace(-0.5, 0.8, 14)
    x, e = np.zeros(600), np.zeros((600, 14))
    for t in range(1, 600):
        x[t], e[t] = 0.9 * x[t - 1] + 0.45 * rng.normal(), rho * e[t - 1] + 0.7 * rng.normal(size=14)
    res = ssf.FactorModel(x[:, None] + e, idiosyncratic_ar1=True).fit()
    assert res.k_factors == 1
    assert np.abs(res.own_lag_coef[:, 0] - rho).max() < 0.12
    assert np.corrcoef(res.factors.smoothed[:, 0], x)[0, 1] > 0.97


def levels():
    return 100 * np.exp(0.01 * M.cumsum()), 100 * np.exp(0.01 * Q.cumsum())


@pytest.mark.parametrize("kind", ["logdiff", "diff2"])
def test_differences_are_of_a_series_own_periods(kind, tmp_path):
    m, q = (x.cumsum() if kind == "diff2" else x for x in levels())
    options = {"k_factors": 1, "own_lags": 1} | PLAIN
    res = ssf.FactorModel(m[:-2], endog_quarterly=q[:-2], transform=kind, **options).fit()
    joined = m[:-2].join(q[:-2].asfreq("M", how="end"))
    changes = ssf.transform_panel(joined, kind).loc[res.endog.index]
    close(changes["gdp"].dropna(), ssf.transform_panel(q[:-2], kind)["gdp"])
    plain = ssf.FactorModel(changes, aggregation="growth", **options).fit()
    close(res.llf, plain.llf)

    growth, last = plain.get_nowcast(-2, len(changes) + 4).predicted_mean["gdp"][::3], q["gdp"].iloc[-4:-2]
    if kind == "logdiff":
        wanted = last.iloc[1] * np.exp(growth.cumsum())
    else:
        wanted = last.iloc[1] + (last.diff().iloc[1] + growth.cumsum()).cumsum()
    res.save(tmp_path / "model.ssf", history=False)
    for found in (res, ssf.load(tmp_path / "model.ssf")):
        median = found.get_nowcast(growth.index[0], growth.index[-1]).quantile(0.5)["gdp"]
        close(median.dropna(), wanted)
    undone = plain.get_forecast(5).in_levels(joined, kind)
    close(undone.predicted_mean["gdp"].dropna(), wanted[1:])
    close(undone.conf_int()["lower gdp"], res.get_forecast(5).conf_int()["lower gdp"], 1e-4)

    later = res.extend(m[-2:], endog_quarterly=q[-2:-1])
    close(later.forecast(3), res.apply(m, endog_quarterly=q[:-1]).forecast(3))
    news = later.news(res, m.index[-1], "gdp").impacts["updated"]
    close(news, later.get_nowcast(-1).predicted_mean["gdp"])
    with pytest.raises(ValueError, match="not a multiple of 3 rows"):
        res.extend(m[-2:-1].assign(gdp=100.0))


def test_weekly_totals_of_daily_data():
    rng = np.random.default_rng(0)
    y = pd.DataFrame(rng.normal(size=(420, 5)), pd.date_range("2024-01-01", periods=420), list("abcde"))
    weekly = (y["a"] + 0.5 * y["b"]).rolling(7).sum() + 0.2 * rng.normal(size=420)
    y["week"] = weekly[6:-7:7]
    with pytest.warns(ssf.DataWarning, match=r"once in 7 rows for 'week'.*aggregation=\{'week'"):
        ssf.FactorModel(y)
    res = ssf.FactorModel(y, aggregation={"week": "sum"}).fit()
    close(res.bridge_coef.loc["week", ["a", "b", "c"]], [1, 0.5, 0], 0.05)
    assert abs(res.get_nowcast(-1).predicted_mean["week"].item() - weekly.iloc[-1]) < 0.7


@pytest.mark.parametrize("name", ["lags", "blocks", "both"])
@pytest.mark.parametrize("refit", [True, "full"])
def test_a_refit_keeps_the_structure(name, refit):
    res = fitted(name)
    again = res.append(M[N:], Z, refit, endog_quarterly=Q)
    assert again.loadings.columns.equals(res.loadings.columns)
    assert (again.loadings[:8] == 0).equals(res.loadings[:8] == 0)
    assert again.bridge_coef.any(axis=1).all()
    assert 0.3 < (again.get_forecast(3).se_mean / res.get_forecast(3).se_mean.to_numpy()).min(axis=None) < 1.5


@pytest.mark.parametrize("name", ["lags", "ar1", "both"])
@pytest.mark.parametrize("kind", ["bootstrap", "posterior"])
@pytest.mark.slow
def test_draws_keep_the_structure_and_take_late_quarters(name, kind):
    res = fitted(name)
    if kind == "posterior":
        pytest.importorskip("pymc")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ssf.SamplingWarning)
        draws = (
            res.bootstrap(6, rng=0)
            if kind == "bootstrap"
            else res.sample_posterior(30, tune=10, chains=1, rng=0, forecast_draws=30)
        )
    errors = draws.standard_errors("loadings")[:8]
    assert (errors == 0).equals(res.loadings[:8] == 0)
    ours, plug_in = draws.get_forecast(3, Z), res.get_forecast(3, Z)
    assert (abs(ours.predicted_mean - plug_in.predicted_mean) < 0.5 * plug_in.se_mean).all(axis=None)
    assert 0.98 < (ours.se_mean / plug_in.se_mean).mean(axis=None) < 1.3
    whole = draws.extend(M[N:-1], Z, endog_quarterly=Q[-4:-1])
    parts = draws.extend(M[N:-2], Z).extend(M[-2:-1], Z, endog_quarterly=Q[-4:-1])
    close(whole.get_forecast(1, Z).conf_int(), parts.get_forecast(1, Z).conf_int())


@pytest.mark.parametrize("kind", ["persistent", "seasonal"])
@pytest.mark.slow
def test_the_bootstrap_is_no_wider_between_quarter_ends_than_at_them(kind):
    """Its replicates' own lags and seasonal terms once made it two or three times the plug-in's there."""
    wave = 3 * np.sin(np.arange(N) * np.pi / 6)[:, None] * (kind == "seasonal")
    q = Q[:40].cumsum() if kind == "persistent" else Q[:40] + 3 * wave[2::3]
    model = ssf.FactorModel(M[:N] + wave, endog_quarterly=q, factors=BLOCKS, idiosyncratic_ar1=True)
    res = model.fit(tolerance=1e-2)
    ratio = res.bootstrap(8, rng=0).get_forecast(3).se_mean["gdp"] / res.get_forecast(3).se_mean["gdp"]
    close(ratio[:2], 1, 1e-6)
    assert ratio.iloc[2] > 0.98 and abs(ratio.iloc[2] - 1) > 1e-6


@pytest.mark.parametrize("name", ["ar1", "both"])
@pytest.mark.parametrize("quarterly", [False, True])
def test_the_small_system_has_the_factors_though_series_load_on_their_lags(name, quarterly):
    options = {"factors": {x: BLOCKS[x] for x in M}} if name == "both" else {"k_factors": 2}
    options = (
        MODELS[name] | {"endog_quarterly": Q[:40]} if quarterly else options | {"idiosyncratic_ar1": True}
    )
    first = ssf.FactorModel(M[:N], **PLAIN | options).fit(tolerance=1e-3)
    for res in (first, first.extend(M[N:])):
        inner, r = res.statespace, res.k_factors
        close(inner.states.filtered.iloc[:, :r], res.factors.filtered, 1e-6)
        close(inner.states.smoothed.iloc[:, :r], res.factors.smoothed, 1e-6)
        close(inner.forecast(3).iloc[:, :r], res.get_forecast(3).factors.predicted_mean, 1e-6)
    inner = first.statespace
    assert np.isfinite(inner.bse).all() and len(inner.params) == first.factor_coef.size + r * (r + 1) // 2
    close(inner.append(inner.forecast(2)).forecast(1), inner.forecast(3)[2:])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"factor_orders": 2}, "statsmodels' argument. Use factor_order"),
        ({"factor_multiplicities": 2}, "Use k_factors"),
        ({"factors": 2}, "The number of factors is k_factors"),
        ({"factors": {"m0": ["all"]}}, "factors lacks the series 'm1'"),
        ({"aggregation": {"m0": "sum"}}, "not a fixed number of rows apart"),
        ({"aggregation": "total"}, "aggregation='total'"),
        ({"idiosyncratic_ar1": True, "own_lags": 2}, "takes the place of own_lags"),
        ({"trend": "damped", "transform": "diff"}, "cannot go with transform="),
        ({"endog_quarterly": M.add_prefix("q")}, "several rows for the quarter"),
        ({"endog_quarterly": Q.to_numpy()}, "which has no dates"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ssf.FactorModel(M, **{"endog_quarterly": Q} | options).fit()


@pytest.mark.parametrize("how", ["start", "end"])
def test_timestamps_serve_as_periods_do(how):
    m, q = (x.set_axis(x.index.to_timestamp(how=how).normalize()) for x in (M[:-1], Q[:-1]))
    found = ssf.FactorModel(m.reset_index(), endog_quarterly=q.reset_index(), **PLAIN).fit()
    close(found.forecast(), ssf.FactorModel(M[:-1], endog_quarterly=Q[:-1], **PLAIN).fit().forecast())


def test_peers_get_the_quarters_and_the_blocks():
    from statsmodels.tsa.ar_model import AutoReg
    from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

    extra = {"MQ": ("DynamicFactorMQ", {"maxiter": 3, "factor_orders": 1}), "AR": ("AR", {"max_lags": 1})}
    model, peers = {"factors": BLOCKS} | PLAIN, ["naive", "seasonal naive"]
    found = ssf.compare(M, model=model, endog_quarterly=Q, start=N, horizons=[1, 3], peers=peers, extra=extra)
    assert (found.forecasters["status"] == "ok").all()
    cells = found.to_frame().query("series == 'gdp' and horizon == 3").groupby("forecaster")["mean"].first()
    train = Q[: N // 3]
    close(cells[peers], train["gdp"].iloc[[-1, -4]])
    close(cells["AR"], AutoReg(train["gdp"], 1).fit().forecast(1).item())
    close(
        cells["ssfactor"],
        ssf.FactorModel(M[:N], endog_quarterly=train, **model).fit().forecast(3)["gdp"].iloc[2],
    )
    m, q = ((x - x.mean()) / x.std(ddof=0) for x in (M[:N], train))
    theirs = DynamicFactorMQ(m, endog_quarterly=q, factors=BLOCKS, standardize=False).fit(
        maxiter=3, disp=False
    )
    close(
        cells["MQ"], theirs.forecast(3)["gdp"].iloc[2] * train["gdp"].std(ddof=0) + train["gdp"].mean(), 1e-6
    )


def test_over_its_budget_the_filter_stays_near_the_exact_one(monkeypatch):
    m = M[:N].mask(np.random.default_rng(2).random((N, 8)) < 0.3)
    exact = fitted("lags").apply(m, Z, endog_quarterly=Q[: N // 3 - 1]).get_nowcast(-3, N + 2, Z)
    monkeypatch.setattr(recursion, "_SHARED_BUDGET", 0)
    rough = fitted("lags").apply(m, Z, endog_quarterly=Q[: N // 3 - 1]).get_nowcast(-3, N + 2, Z)
    assert 0 < (abs(rough.predicted_mean - exact.predicted_mean) / exact.se_mean).max(axis=None) < 0.1
    np.testing.assert_allclose(rough.se_mean, exact.se_mean, rtol=0.1)


@pytest.mark.slow
def test_a_quarterly_series_loads_on_each_of_its_blocks():
    """Its bridge is on the series of those blocks, which could take all of the factors' part."""
    m, q, _ = make_mixed(T=300)
    res = ssf.FactorModel(m, endog_quarterly=q, factors=BLOCKS, idiosyncratic_ar1=True).fit()
    parts, known = res.decompose(), res.endog["gdp"].notna()
    assert parts.factors["gdp"][known].std() > parts.bridge["gdp"][known].std() > 0
    assert (res.loadings.loc["gdp"].abs() > 0.1).all() and res.loadings.loc["jobs", "real"] == 0


@pytest.mark.parametrize("ar1", [False, True])
def test_blocks_may_have_vars_of_their_own(ar1, tmp_path):
    rng, blocks = np.random.default_rng(0), {i: ["all", "part"] if i < 8 else ["all"] for i in range(20)}
    x = np.column_stack([lfilter([1], a, rng.normal(size=500)) for a in ([1, -0.3, -0.5], [1, 0.6])])
    y = x @ np.array([np.ones(20), np.arange(20) < 8]) + rng.normal(size=(500, 20))
    options = {"idiosyncratic_ar1": True} if ar1 else {"own_lags": 0}
    res = ssf.FactorModel(pd.DataFrame(y), factors=blocks, factor_order={"all": 2}, **options).fit()
    truth = np.array([[0.3, 0, 0.5, 0], [0, -0.6, 0, 0]])
    res.save(tmp_path / "model.ssf")
    for found in (res, ssf.load(tmp_path / "model.ssf").apply(y, refit=True)):
        close(found.factor_coef, truth, 0.1)
        assert ((found.factor_coef == 0) == (truth == 0)).all(axis=None) and found.factor_shock_cov.iloc[
            0, 1
        ] == 0
    assert (np.diff(res.objective_history[1:]) > -1e-6).all() or ar1
    if not ar1:
        pytest.importorskip("pymc")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ssf.SamplingWarning)
            errors = res.sample_posterior(10, tune=10, chains=1, rng=0).standard_errors("factor_coef")
        assert ((errors < 1e-12) == (truth == 0)).all(axis=None)


def test_a_tuple_of_blocks_shares_a_var_and_unknown_series_are_passed_over():
    blocks = {name: [*own, "third"] if name in ("m5", "m6", "m7") else own for name, own in BLOCKS.items()}
    with pytest.warns(ssf.DataWarning, match="factors names 'gone', which are not in the data"):
        model = ssf.FactorModel(
            M,
            endog_quarterly=Q,
            factors=blocks | {"gone": ["lost"]},
            factor_order={("real", "third"): 2, "lost": 3},
        )
    used = (model.fit().factor_coef != 0).to_numpy()
    assert used.tolist() == [[1, 0, 0, 0, 0, 0], [0, 1, 1, 0, 1, 1], [0, 1, 1, 0, 1, 1]]


def test_one_figure_for_a_quarter():
    res = fitted("lags")
    wanted = res.get_nowcast("2010-03", exog=Z).summary_frame("gdp", 0.1).iloc[0]
    for date in ("2010Q1", "2010-01", pd.Period("2010Q1")):
        close(res.nowcast(date, Z)["gdp"], wanted["mean"])
    close(res.nowcast("2010Q1", Z, alpha=0.1).loc["gdp"][1:].astype(float), wanted)
    close(res.nowcast("2009Q2"), Q.loc["2009Q2"])
    assert len(res.get_nowcast("2010Q1", exog=Z).predicted_mean) == 3
    with pytest.raises(ValueError, match="spans several periods"):
        res.nowcast("2009")


def test_covariances_tests_and_shares_as_in_statsmodels():
    from statsmodels.stats.diagnostic import acorr_ljungbox

    res = fitted("cycle")
    dense, cov = Dense("cycle", res.endog), res.factors.smoothed_cov
    close(cov.to_numpy().reshape(-1, 2, 2)[dense.burn :], dense.run.smoothed_state_cov[:2, :2].T)
    close(res.factors.filtered_cov.loc["factor2", "factor2"], res.factors.filtered_se["factor2"] ** 2)
    tests = res.test_serial_correlation("ljungbox", lags=4)
    assert tests.shape == (10, 2, 4)
    close(tests[8], acorr_ljungbox(res.surprise().cells["gdp"].dropna(), 4).T)
    close(
        res.plot_coefficients_of_determination().images[0].get_array(),
        res.get_coefficients_of_determination(),
    )
    cells = res.plot_coefficients_of_determination("joint").images[0].get_array()
    close(cells[:, 0], res.get_coefficients_of_determination("joint"))
