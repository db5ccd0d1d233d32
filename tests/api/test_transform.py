"""A model that owns its transform, against the model of the transformed series and against definitions."""

import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from oracle import by_recursion, close, make_panel

import ssfactor as ssf
from ssfactor.api.results import sample_of
from ssfactor.data.panel import Levels
from ssfactor.forecasting.forecast import Forecast
from ssfactor.forecasting.request import forecast_request
from ssfactor.terms.transform.anchors import without_levels
from ssfactor.terms.transform.level_filter import LevelFilter, bridged, exact_anchor

Y, Z = make_panel(T=150)
LEVELS = 100 * np.exp(0.002 * Y.cumsum())
KINDS = dict(zip(Y, ["none", "diff", "diff2", "log", "logdiff", "logdiff2", "pctdiff"]))
SMALL = {"k_factors": 1, "k_spikes": 1, "own_lags": 1, "seasonal": None}
GAUSSIAN = SMALL | {"volatility": None}


@pytest.fixture(scope="module")
def res():
    return ssf.FactorModel(LEVELS[:90], Z[:90], transform=KINDS, volatility=True, k_factors=1).fit()


@pytest.fixture(scope="module")
def summed():
    return ssf.FactorModel(LEVELS[:90], transform="diff", **GAUSSIAN).fit()


def inner(results):
    return ssf.FactorResults(without_levels(sample_of(results)))


def same(one, other):
    close(one.get_forecast(3).to_frame().iloc[:, 2:], other.get_forecast(3).to_frame().iloc[:, 2:])


def test_it_is_the_model_of_the_transformed_series(res):
    y = ssf.transform_panel(LEVELS[:90], KINDS)
    plain = ssf.FactorModel(y, Z[2:90], volatility=True, k_factors=1).fit()
    close(res.coef, plain.coef)
    close(res.llf, plain.llf)
    close(res.decompose().trend, plain.decompose().trend)
    pd.testing.assert_frame_equal(res.endog, LEVELS[2:90])
    found, released = res.get_forecast(4), plain.get_forecast(4).in_levels(LEVELS[:90], KINDS)
    close(found.conf_int(), released.conf_int(), 1e-4)  # the floor of the levels makes a table of them
    close(found.quantile(0.5).iloc[:, 3:6], released.predicted_mean.iloc[:, 3:6], 1e-4)
    assert "estimates of the transformed series" in " ".join(str(res.summary()).split())
    with pytest.raises(ValueError, match="in levels already"):
        found.in_levels(LEVELS, KINDS)


def test_moments_quantiles_and_sums_agree_with_paths(res):
    forecast = res.get_forecast(3)
    paths = forecast.simulate(40_000, rng=0).to_numpy().reshape(3, 7, -1)
    sd = forecast.se_mean.to_numpy()
    close((paths.mean(axis=2) - forecast.predicted_mean) / sd, 0, 0.02)
    close((np.quantile(paths, 0.9, axis=2) - forecast.quantile(0.9)) / sd, 0, 0.05)
    close(np.diag(forecast.cov()), sd.ravel() ** 2)
    close(np.corrcoef(paths.reshape(21, -1)), forecast.cov() / np.outer(sd, sd), 0.05)
    total = forecast.aggregate(np.ones(7), "sum")
    close(total.predicted_mean, forecast.predicted_mean.sum().sum())
    close(total.se_mean / paths.sum(axis=(0, 1)).std(), 1, 0.05)
    steps = inner(res).simulate(3, 40_000, rng=1)
    for name, kind in KINDS.items():
        levels = by_recursion(kind, LEVELS[name][:90].to_numpy(), steps[name].to_numpy()).T
        close((levels.mean(axis=0) - forecast.predicted_mean[name]) / forecast.se_mean[name], 0, 0.03)
        close(levels.std(axis=0) / forecast.se_mean[name], 1, 0.05)


def test_the_mean_of_logs_is_a_lognormals():
    res = ssf.FactorModel(np.exp(0.1 * Y), transform="log", **GAUSSIAN).fit()
    logs, found = inner(res).get_forecast(2), res.get_forecast(2)
    close(found.predicted_mean / np.exp(logs.predicted_mean + logs.var_pred_mean / 2), 1, 0.01)
    close(found.quantile(0.5), np.exp(logs.predicted_mean))


def test_heavy_tails_in_logs_do_not_explode():
    levels = np.exp(0.3 * np.random.default_rng(0).standard_t(2, (120, 4)).cumsum(axis=0))
    forecast = ssf.FactorModel(levels, transform="logdiff", **SMALL).fit().get_forecast(24)
    ratio = forecast.predicted_mean / forecast.quantile(0.5)
    assert ((ratio > 0.9) & (ratio < 11)).all() and np.isfinite(forecast.se_mean).all()
    assert np.isfinite(forecast.aggregate(np.ones(4)).conf_int()).all()


def test_given_fixes_levels(res, summed):
    path = LEVELS["s1"][90:92]
    steps = inner(summed).get_forecast(3, given={"s1": LEVELS["s1"].diff()[90:92]}).aggregate(over="cumsum")
    found = summed.get_forecast(3, given={"s1": path})
    close(found.predicted_mean, steps.predicted_mean + LEVELS.iloc[89])
    close(found.se_mean, steps.se_mean, 1e-6)
    last = res.get_forecast(3, given=LEVELS[92:93])
    for values in (last.predicted_mean, last.quantile(0.1), last.simulate(rng=0)):
        close(values[2:], LEVELS[92:93], 1e-14)
    assert (last.se_mean[:2] < res.get_forecast(2).se_mean).all(axis=None)
    with pytest.raises(ValueError, match="takes its log"):
        res.get_forecast(given={"s4": 0})


def test_fitted_values_are_the_one_step_forecasts(res):
    later, forecast = res.append(LEVELS[90:91], Z), res.get_forecast(1, Z)
    close(later.fittedvalues[-1:], forecast.predicted_mean, 1e-4)
    close(later.resid + later.fittedvalues, LEVELS[2:91])
    both = res.get_prediction(-2, 89, Z)
    close(both.predicted_mean[:2], res.fittedvalues[-2:])
    close(both.conf_int()[2:], res.get_forecast(2, Z).conf_int())
    wild = res.append(1.5 * LEVELS[90:91], Z).surprise().outliers.set_index(["date", "series"])
    close(
        wild.loc[(Y.index[90], "s4"), ["actual", "predicted"]],
        [1.5 * LEVELS["s4"].iloc[90], later.fittedvalues["s4"].iloc[-1]],
    )


def gappy():
    levels = LEVELS.copy()
    levels.iloc[60:, 1] = levels.iloc[95:, 5] = levels.iloc[:5, 2] = np.nan
    levels.iloc[[40, 96, 97, 121, 148], 2:] = np.nan
    return levels


def test_every_way_in_gives_the_same_forecast(res, tmp_path):
    levels = gappy()
    start = res.apply(levels[:90], Z)
    whole, streamed = res.apply(levels, Z), start
    for first, stop in pairwise([90, 95, 96, 97, 98, 120, 121, 122, 145, 148, 149, 150]):
        streamed = streamed.extend(levels[first:stop], Z)
    whole.save(tmp_path / "short.ssf", history=False)
    whole.save(tmp_path / "all.ssf")
    others = [start.append(levels[90:], Z), start.update(levels, Z), pickle.loads(pickle.dumps(whole))]
    last = whole.fittedvalues[-1:]
    for other in (streamed, *others, *map(ssf.load, tmp_path.iterdir())):
        same(other, whole)
        close(other.predict(-1), last)
    assert np.isfinite(whole.get_forecast(3).conf_int()).all(axis=None)
    filled = whole.impute()
    assert np.isfinite(filled.filled).all(axis=None) and ((filled.se > 0) == levels[2:].isna()).all(axis=None)
    assert ((filled.filled - LEVELS[2:]).abs() <= 6 * filled.se).all(axis=None)


def test_a_revised_level_revises_the_later_differences(res):
    levels = LEVELS[:90].copy()
    levels.iloc[[0, 88]] *= 1.01
    updated = res.update(levels.iloc[[0, 88]])
    close(inner(updated).endog, ssf.transform_panel(levels, KINDS))
    same(updated, res.apply(levels, Z))


def test_a_refit_keeps_the_transform(summed):
    again = summed.append(LEVELS[90:100], refit=True)
    close(again.loadings, inner(summed).append(LEVELS.diff()[90:100], refit=True).loadings)
    close(again.forecast(), inner(again).forecast() + LEVELS.iloc[99])


def test_the_level_after_a_gap_and_before_an_end(summed):
    levels = LEVELS[:90].copy()
    levels.iloc[-2, 0] = levels.iloc[-3:, 1] = np.nan
    res = summed.apply(levels)
    steps, filled = inner(res).impute().filled, res.impute().filled
    close(res.forecast()["s0"], levels["s0"].iloc[-1] + inner(res).forecast()["s0"])
    close(filled["s1"][-3:], levels["s1"].iloc[-4] + steps["s1"][-3:].cumsum())
    close(res.forecast()["s1"], filled["s1"].iloc[-1] + inner(res).forecast()["s1"])
    earlier = summed.apply(levels[:-3]).get_forecast(5, given=levels[-3:].assign(s0=np.nan))
    levels.iloc[-3:, 0] = np.nan
    close(summed.apply(levels).get_forecast(2).conf_int(), earlier.conf_int()[3:])


@pytest.mark.parametrize(("kind", "order"), [("diff", 1), ("diff2", 2)])
def test_a_bridge_is_weighted_least_squares(kind, order):
    rng = np.random.default_rng(order)
    known, mean, variance = rng.normal(size=(14, 1)), rng.normal(size=(14, 1)), rng.uniform(1, 2, (14, 1))
    known[[0, 1, 5, 6, 8, 11, 13]] = np.nan
    free, weights = np.isnan(known[:, 0]), variance[order:] ** -0.5
    design = np.diff(np.eye(14), order, axis=0) * weights
    solve = np.linalg.pinv(design[:, free])
    held = Levels((kind,), known, known[:0], pd.RangeIndex(0), np.array([1]), np.array([0]))
    start = exact_anchor(held, 0)
    levels, spread = bridged(held, start, mean, variance)
    close(levels[free], solve @ (mean[order:] * weights - design[:, ~free] @ known[~free]))
    close(spread[free, 0], (solve**2).sum(axis=1))
    responses = LevelFilter.run((kind,), start, known, held.due(0, 14), mean, variance).responses()[0, :, 2:]
    close((responses**2 @ variance)[2:], spread[2:])


@pytest.mark.parametrize("future", [None, Z], ids=["forecast", "known"])
def test_news_adds_up_to_the_change_in_levels(res, future):
    old, new = LEVELS[:90].copy(), LEVELS[:92].copy()
    old.iloc[-1, 3:5] = new.iloc[-1, 4:] = new.iloc[-2, 1] = np.nan
    before = res.apply(old, Z)
    for revised in (False, True):
        new.iloc[88] *= 1 + 0.01 * revised
        after = before.update(new[85:], Z)
        news = after.news(before, Y.index[[91, 93]], exog=future, previous_exog=future)
        impacts = news.impacts
        close(impacts["previous"][7:], before.forecast(4, future).iloc[-1])
        close(impacts["updated"], np.r_[after.impute().filled.iloc[-1], after.forecast(2, future).iloc[-1]])
        close(impacts.drop(columns="updated").sum(axis=1), impacts["updated"])
        close(news.contributions.sum(), impacts["news"])
        close(news.releases["observed"], new.stack().loc[news.releases.index])
        assert (impacts["revisions"].abs().max() > 1e-9) == revised
    close(after.news(after).impacts[["revisions", "regressors", "news"]], 0)


@pytest.mark.parametrize(("kind", "tolerance"), [("diff2", 1e-8), ("logdiff", 0.02)])
def test_the_weights_explain_the_news(kind, tolerance):
    before = ssf.FactorModel(LEVELS[:90], transform=kind, **GAUSSIAN).fit()
    new = LEVELS[90:92].copy()
    new.iloc[-1, :3] = np.nan
    news = before.extend(new).news(before)
    close(news.releases["news"] @ news.weights, news.impacts["news"], tolerance)


def test_bounds_are_of_the_levels():
    rng = np.random.default_rng(0)
    counts = pd.DataFrame(np.abs(rng.integers(-3, 4, (80, 3)).cumsum(axis=0)) % 9, columns=list("abc"))
    counts.loc[77:, "a"] = [3, 2, 1]
    counts["c"] = 50 + np.sin(np.arange(80))
    kinds, top = {"a": "diff", "b": "diff", "c": "logdiff"}, {"c": (None, 51.5)}
    res = ssf.FactorModel(counts, transform=kinds, bounds=top, **SMALL).fit()
    forecast = res.get_forecast(30)
    paths = forecast.simulate(200, rng=0)
    assert paths["a"].min(axis=None) == 0 and (paths["a"] % 1 == 0).all(axis=None)
    assert paths["c"].max(axis=None) <= 51.5 and forecast.quantile(0.999)["c"].max() <= 51.5
    with pytest.warns(ssf.DataWarning, match="'a' is -. .* no floor from now on"):
        assert (
            res.extend(np.array([[-9, 1, 50], [-8, 1, 50], [-9, 1, 50]]))
            .get_forecast()
            .quantile(0.1)["a"]
            .item()
            < 0
        )
    with pytest.raises(ValueError, match="rules out 'c', which is 5"):
        ssf.FactorModel(counts, transform=kinds, bounds={"c": (-1, 1)})


def test_arrays_keep_their_row_numbers():
    levels = LEVELS.to_numpy()
    res = ssf.FactorModel(levels[:90], transform=5, **GAUSSIAN).fit()
    same(res.extend(levels[90:]).apply(levels[:90]), res)
    same(res.update(pd.DataFrame(levels[:95])), res.append(levels[90:95]))


def test_series_that_do_not_vary():
    levels = LEVELS[:60].assign(line=np.arange(60.0), flat=2.5, empty=np.nan)
    with pytest.warns(ssf.DataWarning):
        res = ssf.FactorModel(levels, transform=dict.fromkeys(levels, "diff") | {"flat": 5}, **SMALL).fit()
    forecast = res.get_forecast(2)
    close(forecast.quantile(0.9)[["line", "flat"]], [[60, 2.5], [61, 2.5]])
    assert list(forecast.predicted_mean.columns[forecast.predicted_mean.isna().any()]) == ["empty"]
    close(forecast.aggregate({"line": 1, "s0": 1}).se_mean["total"], forecast.se_mean["s0"])
    close(res.impute().filled, levels[1:])


def test_bad_levels_are_refused(res):
    with pytest.raises(ValueError, match="transform='growth' is not valid"):
        ssf.FactorModel(LEVELS, transform="growth")
    with pytest.raises(ValueError, match="needs positive values, but 's3' is -.* at 2007-07"):
        res.extend(-LEVELS[90:91], Z)
    with pytest.raises(ValueError, match="differences use up 2"):
        res.apply(LEVELS[:2], Z)


def test_the_bootstrap_forecasts_levels(res):
    rows = gappy()[90:98]
    boot = res.bootstrap(2, rng=0).extend(rows, Z)
    found, plug_in = boot.get_forecast(3), res.extend(rows, Z).get_forecast(3)
    close(found.predicted_mean, plug_in.predicted_mean)
    close(found.variance_split().sum(axis=1), found.var_pred_mean.to_numpy().ravel())
    assert (found.variance_split() >= 0).all(axis=None) and found.draws.shape == (3, 14)
    close(np.diag(found.cov()), found.var_pred_mean.to_numpy().ravel())
    close(boot.get_forecast(2, given={"s4": [np.nan, 99]}).quantile(0.1)["s4"].iloc[-1], 99)


def test_mixed_levels_are_sums_of_the_mixed_differences(summed):
    boot = summed.bootstrap(3, rng=0)
    sample, members = sample_of(summed), boot._members
    for replicates in (False, True):
        found, steps = (
            Forecast(one, forecast_request(one, 3), members, replicates)
            for one in (sample, without_levels(sample))
        )
        sums = steps.aggregate(over="cumsum")
        close(found.predicted_mean, sums.predicted_mean + LEVELS.iloc[89])
        close(found.se_mean, sums.se_mean)
        close(found.variance_split()[:7], steps.variance_split()[:7])


def test_a_backtest_scores_levels(summed):
    model = GAUSSIAN | {"transform": "diff"}
    scores = ssf.backtest(LEVELS[:93], model=model, start=90).to_frame()
    close(scores["mean"], summed.append(LEVELS[90:93]).fittedvalues[-3:].to_numpy().ravel())
