"""Months among days and quarters among weeks: exact against a dense Gaussian, and right about known sums."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from oracle import close
from scipy import stats
from scipy.linalg import block_diag
from scipy.signal import lfilter

import ssfactor as ssf
from ssfactor.api.results import sample_of

KINDS = ("growth", "sum", "mean", "last")
WEEKS = pd.date_range("2015-01-07", periods=160, freq="W-WED")


def faster(index, seed=0, p=4):
    rng = np.random.default_rng(seed)
    x = lfilter([1], [1, -0.7], rng.normal(size=len(index)))
    return pd.DataFrame(10 + x[:, None] + rng.normal(size=(len(index), p)), index).add_prefix("y")


def periods_of(index, unit):
    return (
        index.asfreq(unit) if isinstance(index, pd.PeriodIndex) else index.tz_localize(None).to_period(unit)
    )


def by_period(path, kind, unit):
    """By pandas, on the last row of each period but the first and the last."""
    periods = periods_of(path.index, unit)
    values = (
        path.cumsum().groupby(periods).mean().diff() if kind == "growth" else path.groupby(periods).agg(kind)
    )
    return values.set_axis(path.groupby(periods).tail(1).index)[1:-1]


@cache
def small(kind):
    """Months among weeks, with gaps, a ragged edge, a late value and a regressor."""
    rng, y = np.random.default_rng(1), faster(WEEKS)
    z = pd.DataFrame({"z": rng.normal(size=len(y))}, WEEKS)
    slow = by_period(y["y0"] + y.mean(axis=1) + z["z"], kind, "M")
    y = y.mask(rng.random(y.shape) < 0.05).assign(
        slow=slow + lfilter([1], [1, -0.7], rng.normal(size=len(slow)))
    )
    y.iloc[146:, 4] = y.iloc[149:, 0] = np.nan
    options = {"factors": ["all"], "own_lags": 2, "seasonal": None, "volatility": None}
    return ssf.FactorModel(y[:151], z[:151], aggregation={"slow": kind}, **options).fit(), y, z


def dense(kind):
    """Every cell as a constant plus loadings on independent shocks. The sums are made by pandas."""
    res, y, z = small(kind)
    fit, T, p = sample_of(res).fit, len(y), 5
    params, terms, given = fit.params, fit.params.period_terms, fit.scaling.standardise(y.to_numpy())
    given[151:], z = np.nan, fit.design.standardised(z.to_numpy())[:, 0]
    gamma, phi = params.loadings[4, 0] / params.lags.bridge.weights[0, 0], params.dynamics.transition[0]
    months, early = pd.Series(np.arange(T)).groupby(WEEKS.to_period("M")), 200
    ends, usual = months.last().to_numpy(), terms.aggregations[0].period

    shocks = np.sqrt(params.dynamics.shock_cov[0, 0]) * np.eye(early + T)
    x = block_diag(
        np.empty((0, 1)), lfilter([1], np.r_[1, -phi], shocks, axis=0)[early:], np.empty((0, T * p))
    )
    own, one = np.eye(x.shape[1])[-T * p :].reshape(T, p, -1), np.eye(x.shape[1])[0]
    cells = np.zeros(own.shape)

    def length(k):
        """The effect of the kth month's length."""
        before, now = np.r_[usual, np.diff(ends, prepend=-1)][k : k + 2]
        total = {"growth": (before + now) / 2, "sum": now}.get(kind, usual)
        return terms.coef[0, 2:4] @ [total / usual - 1, np.log(now / before)] * one

    for t in range(T):
        if t < params.burn:
            cells[t] = np.outer(np.nan_to_num(given[t]), one)
            cells[t] += own[t] * (np.isnan(given[t]) * np.sqrt(params.spread))[:, None]
            continue
        cells[t] = np.outer(params.intercept, one) + own[t] * np.sqrt(params.noise)[:, None]
        cells[t, :4] += np.outer(params.coef[:4, 0] * z[t], one) + np.outer(params.loadings[:4], x[t])
        cells[t, :4] += sum(params.lags.by_lag[:4, [lag]] * cells[t - 1 - lag, :4] for lag in range(2))
        if t in ends:
            k = list(ends).index(t)
            first, now = ends[k - 2] + 1, t - ends[k - 1]
            rows = slice(first, t + 1)
            path = (
                params.lags.bridge.coef[0] @ cells[rows]
                + gamma * x[rows]
                + np.outer(params.coef[4, 0] * z[rows], one)
            )
            levels = path.cumsum(axis=0)
            sums = {"sum": path[-now:].sum(0), "mean": path[-now:].mean(0), "last": path[-1]}
            cells[t, 4] += sums.get(kind, levels[-now:].mean(0) - levels[:-now].mean(0))
            cells[t, 4] += length(k)
            for lag, coef in enumerate(terms.own[0], start=1):
                cells[t, 4] += coef * (cells[ends[k - lag], 4] - length(k - lag) * (kind == "sum"))
    seen = ~np.isnan(given) & (np.arange(T) >= params.burn)[:, None]
    mean, root = cells[:, :, 0], cells[:, :, 1:]
    llf = stats.multivariate_normal(mean[seen], root[seen] @ root[seen].T).logpdf(given[seen])
    inverse = np.linalg.pinv(root[seen])
    mean, root = mean + root @ inverse @ (given - mean)[seen], root - root @ inverse @ root[seen]
    scale = fit.scaling.scale
    return fit.scaling.restore(mean), root * scale[:, None], llf - (seen @ np.log(scale)).sum(), ends[:-1]


@pytest.mark.parametrize("kind", KINDS)
def test_likelihood_nowcasts_and_joint_forecasts_equal_the_dense_gaussians(kind):
    (res, _, z), (mean, root, llf, ends) = small(kind), dense(kind)
    assert res.loadings.loc["slow"].any() and res.own_lag_coef.loc["slow"].any()
    close(res.llf, llf, 1e-6)
    due = np.ones(mean.shape, dtype=bool)
    due[:, 4], due[:40] = np.isin(np.arange(len(due)), ends), False
    now = res.get_nowcast(0, len(z) - 1, z)
    close(now.predicted_mean.to_numpy()[due], mean[due], 1e-6)
    close(now.var_pred_mean.to_numpy()[due], (root**2).sum(axis=2)[due], 1e-6)
    forecast, ahead = res.get_forecast(9, z), due[151:].ravel()
    cov = root[151:][due[151:]] @ root[151:][due[151:]].T
    close(forecast.cov().to_numpy()[ahead][:, ahead], cov, 1e-6)
    paths = forecast.simulate(4000, rng=0).to_numpy().reshape(-1, 4000)[ahead]
    sd = np.sqrt(cov.diagonal())
    assert np.abs((np.cov(paths) - cov) / np.outer(sd, sd)).max() < 0.1


@pytest.mark.parametrize("kind", ["growth", "sum"])
def test_news_parts_and_the_path_add_up(kind):
    before, y, z = small(kind)
    after, date = before.update(y[:154], z), WEEKS[155]
    news = after.news(before, date, "slow", exog=z, previous_exog=z)
    close(news.impacts["updated"], after.get_nowcast(date, exog=z).predicted_mean["slow"])
    close((news.weights.iloc[:, 0] * news.releases["news"]).sum(), news.impacts["news"].item())

    parts, seen = after.decompose(), y["slow"][30:154].dropna()
    close(parts.regressors, parts.by_regressor["z"])
    close(
        (parts.regressors + parts.trend + parts.seasonal + parts.factors + parts.bridge + parts.resid),
        after.impute().filled,
    )
    assert (
        parts.resid["slow"][seen.index].std() < 0.5 * (parts.bridge + parts.factors)["slow"][seen.index].std()
    )
    close(by_period(after.disaggregate()["slow"], kind, "M")[seen.index], seen)


CALENDARS = {
    "months among days": (pd.date_range("2019-01-17", periods=1000), "M"),
    "months among trading days": (pd.bdate_range("2019-01-17", periods=740).delete(slice(5, None, 37)), "M"),
    "months among weekly periods": (pd.period_range("2015-01-05", periods=260, freq="W"), "M"),
    "fiscal quarters among weeks": (pd.date_range("2005-01-01", periods=440, freq="W-SAT"), "Q-JAN"),
    "days among hours": (pd.date_range("2024-03-10", periods=780, freq="h", tz="Europe/Paris"), "D"),
}


@pytest.mark.parametrize(("name", "kind"), list(zip(CALENDARS, [*KINDS, "sum"])))
@pytest.mark.slow
def test_a_sum_is_found_on_any_calendar_and_every_way_in_agrees(name, kind, tmp_path):
    index, unit = CALENDARS[name]
    y, n = faster(index, p=3), 3 * len(index) // 4
    truth = by_period(y["y0"], kind, unit)
    noise = 0.1 * by_period(y["y0"] - 10, kind, unit).std()
    y["slow"] = truth + np.random.default_rng(0).normal(0, noise, len(truth))
    res = ssf.FactorModel(y[:n], aggregation={"slow": kind}).fit()
    blind, later = y.assign(slow=y["slow"][:n]), truth[truth.index >= index[n]]
    found = res.append(blind[n:]).get_nowcast(n, -1).predicted_mean["slow"][later.index]
    assert np.sqrt(((found - later) ** 2).mean()) < 1.5 * noise

    res.save(tmp_path / "model.ssf", history=False)
    stepwise = ssf.load(tmp_path / "model.ssf")
    for rows in np.array_split(np.arange(n, len(y)), 4):
        stepwise = stepwise.extend(y.iloc[rows])
    close(stepwise.get_forecast(40).conf_int(), res.apply(y).get_forecast(40).conf_int(), 1e-6)
    with pytest.raises(ValueError, match="does not end a period"):
        res.update(y[n:].assign(slow=1.0))


@pytest.mark.slow
def test_a_weekly_index_nowcasts_the_level_of_a_quarter(tmp_path):
    index, rng = pd.date_range("2005-01-01", periods=800, freq="W-SAT"), np.random.default_rng(0)
    y = 100 * np.exp((faster(index, p=3) - 9.5).cumsum() / 500)
    gdp = y["y0"].groupby(periods_of(index, "Q")).mean()[:-1]
    gdp = (gdp * np.exp(rng.normal(0, 0.002, len(gdp)).cumsum())).to_frame("gdp")
    res = ssf.FactorModel(y[:600], endog_quarterly=gdp[:45]).fit()
    assert res.nobs == 600
    res.save(tmp_path / "model.ssf", history=False)
    res, errors = ssf.load(tmp_path / "model.ssf"), []
    for quarter in gdp.index[46:]:
        weeks = y[600:][periods_of(index[600:], "Q") == quarter]
        if res.endog.index[-1] < index[index.get_loc(weeks.index[0]) - 1]:
            weeks = y[600:].loc[: weeks.index[-1]]
        res = res.extend(weeks, endog_quarterly=gdp.loc[[quarter - 1]])
        errors.append(res.get_nowcast(-1).predicted_mean["gdp"].item() / gdp.loc[quarter, "gdp"] - 1)
    assert np.sqrt(np.mean(np.square(errors))) < 0.003 < gdp["gdp"].pct_change().std() / 3


@pytest.mark.filterwarnings("ignore::ssfactor.DataWarning")
@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2015-01-05", periods=200, freq="W-SAT"),
        pd.date_range("2015-01-07", periods=200, freq="W-WED"),
        pd.date_range("2015-01-01", periods=48, freq="WOM-2TUE"),
        pd.date_range("2015-01-15 09:00", periods=48, freq=pd.DateOffset(months=1), tz="Europe/Paris"),
    ],
    ids=["weekly periods", "weeks", "second Tuesdays", "the 15th"],
)
def test_a_quarter_goes_on_its_last_row_even_if_that_is_skipped_or_still_to_come(index):
    y = faster(index)
    quarters = y["y0"].groupby(periods_of(index, "Q")).mean()[:-1].to_frame("gdp")
    ends = y.groupby(periods_of(index, "Q")).tail(1).index[:-1]
    given = y[y.index < ends[-1]].drop(ends[4])
    options = {"k_factors": 0, "own_lags": 0, "seasonal": None, "volatility": None}
    found = ssf.FactorModel(given, endog_quarterly=quarters, **options).fit().endog["gdp"]
    assert list(found.index) == list(index[index <= ends[-1]])
    close(found[ends], quarters["gdp"])


@pytest.mark.parametrize(("start", "freq"), [("2015-03-01", "MS"), ("2015-03-25", "W-WED")])
def test_a_whole_quarterly_table_revises_the_first_row_of_levels_and_no_earlier_one(start, freq):
    y = faster(pd.date_range(start, periods=150, freq=freq)).cumsum()
    quarters = y["y0"].groupby(periods_of(y.index, "Q")).last()[:-1].to_frame("gdp")
    options = {"transform": "diff", "aggregation": {"gdp": "sum"}, "k_factors": 0, "volatility": None}
    with warnings.catch_warnings(action="ignore"):
        res = ssf.FactorModel(y, endog_quarterly=quarters, **options).fit()
    revised = quarters.reindex(quarters.index.insert(0, quarters.index[0] - 1), fill_value=0) + 1
    with pytest.warns(ssf.DataWarning, match="1 quarter.s. before the first row"):
        updated = res.update(endog_quarterly=revised)
    wanted = res.apply(y, endog_quarterly=quarters + 1)
    close(updated.llf, wanted.llf)
    close(updated.endog, wanted.endog)


@pytest.mark.slow
def test_a_total_inherits_promotions_and_closed_days():
    index, rng = pd.date_range("2020-01-01", periods=1250), np.random.default_rng(0)
    promotion = pd.DataFrame(rng.random((1250, 3)) < 0.1, index).add_prefix("y") * 1.0
    promotion[1216:] = 1.0
    y = faster(index, p=3) * (1 + promotion)
    y[(index.month == 1) & (index.day == 1) | (index.month == 5) & (index.day == 1)] = 0
    total = y.sum(axis=1).resample("ME").sum()
    long = (
        pd.concat({"y": y.stack(), "promotion": promotion.stack()}, axis=1)
        .rename_axis(["ds", "unique_id"])
        .reset_index()
    )
    totals = pd.DataFrame({"ds": total.index, "unique_id": "total", "y": total.to_numpy()})
    past, future = (
        pd.concat([long, totals]).query("ds < '2023-05'"),
        long.query("'2023-05' <= ds < '2023-06'"),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        res = ssf.FactorModel(past, aggregation={"total": "sum"}, holidays="DE").fit()
        forecast = res.get_forecast(31, future.drop(columns="y"))
    found, days = forecast.predicted_mean, forecast.aggregate({"y0": 1, "y1": 1, "y2": 1}, "sum")
    close(forecast.se_mean["total"].iloc[-1] / days.se_mean, 1, 0.15)
    close(found["total"].iloc[-1] / found.drop(columns="total").sum().sum(), 1, 0.03)
    close(found["total"].iloc[-1] / total["2023-05-31"], 1, 0.05)


@pytest.mark.parametrize("kind", ["bootstrap", "posterior"])
@pytest.mark.slow
def test_draws_follow_the_calendar(kind):
    res, y, z = small("sum")
    if kind == "posterior":
        pytest.importorskip("pymc")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ssf.SamplingWarning)
        draws = (
            res.bootstrap(6, rng=0)
            if kind == "bootstrap"
            else res.sample_posterior(10, tune=10, chains=1, rng=0)
        )
    ours, plug_in = (x.extend(y[151:153], z).get_forecast(7, z) for x in (draws, res))
    assert (abs(ours.predicted_mean - plug_in.predicted_mean) < 0.5 * plug_in.se_mean).all(axis=None)
    assert 0.98 < (ours.se_mean / plug_in.se_mean).mean(axis=None) < 1.3
