"""A collapse and a rebound that the whole panel shares, and a break that ends."""

import numpy as np
import pandas as pd
import pytest

import ssfactor as ssf

pytestmark = pytest.mark.filterwarnings("ignore::ssfactor.exceptions.OutlierWarning")
SHOCK = 243  # the first month of a quarter
PATH = np.array([-40, 9, 13, 6, 5, 2])


def economy(p, seed):
    """Monthly growth rates, of which the first is very smooth, and a quarterly one.

    Only the first rebounds. The quarterly series falls by half of what calm times would imply.
    """
    rng, T = np.random.default_rng(seed), SHOCK + 30
    cycle = rng.normal(0, 0.6, T)
    for t in range(1, T):
        cycle[t] += 0.8 * cycle[t - 1]
    shock, loadings = np.zeros((T, p)), rng.uniform(0.5, 1, p)
    shock[SHOCK] = PATH[0] * np.r_[1, rng.uniform(0.1, 0.5, p - 1)]
    shock[SHOCK + 1 : SHOCK + len(PATH), 0] = PATH[1:]
    y = np.outer(cycle, loadings) + shock + rng.normal(size=(T, p)) * np.r_[0.2, np.ones(p - 1)]
    y = pd.DataFrame(y, pd.period_range("2000-01", periods=T, freq="M")).add_prefix("y")
    growth = np.convolve(cycle + shock[:, 0] / 2, [1, 2, 3, 2, 1])[2:T:3] / 3 + rng.normal(0, 0.5, T // 3)
    return y, pd.DataFrame({"gdp": growth}, pd.period_range("2000Q1", periods=T // 3, freq="Q"))


@pytest.mark.parametrize("p", [2, 12, 60])
@pytest.mark.parametrize("seed", range(2))
def test_a_rebound_is_no_break(p, seed):
    y = economy(p, seed)[0]
    calm = ssf.FactorModel(y[:SHOCK]).fit()
    for stop in SHOCK + np.array([1, 3, 5, 12]):  # the first has the shock in the very last row
        limit = 1.5 if stop > SHOCK + len(PATH) else 4  # while the rebound runs, some of it may last
        for res in (calm.extend(y[SHOCK:stop]), ssf.FactorModel(y[:stop]).fit()):
            assert abs(res.get_forecast(36).quantile(0.5).iloc[-1]).max() < limit


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_nowcasts_recover_after_a_shock_that_calm_times_misjudge(seed):
    y, q = economy(20, seed)
    errors = []
    for quarter in q.index[SHOCK // 3 + 2 :][:4]:
        month = quarter.asfreq("M", "end")
        res = ssf.FactorModel(y[:month], endog_quarterly=q[: quarter - 1]).fit()
        assert "gdp" not in set(res.surprise().outliers.query("treatment != 'used'").series)
        errors.append(res.get_nowcast(month).predicted_mean.gdp.iloc[0] - q.gdp[quarter])
    assert np.sqrt(np.mean(np.square(errors))) < q.gdp[: SHOCK // 3].std()


@pytest.mark.parametrize(("p", "by"), [(1, 100), (1, 1e6), (4, 1e6)])
def test_a_row_of_errors_is_no_episode_for_the_bridge(p, by):
    y, q = economy(4, 0)
    y = y.iloc[:240, :p]
    bad = y.copy()
    bad.iloc[100] += by
    clean, found = (
        ssf.FactorModel(x, endog_quarterly=q[:79]).fit().get_nowcast(y.index[-1]) for x in (y, bad)
    )
    assert abs(found.predicted_mean.gdp - clean.predicted_mean.gdp).iloc[0] < clean.se_mean.gdp.iloc[0]


@pytest.mark.parametrize("trend", [None, "level"])
def test_sales_resume_on_the_day_that_a_stock_out_ends(trend):
    rng = np.random.default_rng(0)
    y = pd.DataFrame(rng.normal(160, 10, (250, 5)).round(), pd.date_range("2020", periods=250))
    y.iloc[205:235, 0] = 0
    res = ssf.FactorModel(y[:200], trend=trend).fit()
    assert res.extend(y[200:235]).forecast(7)[0].max() < 20
    assert res.extend(y[200:236]).forecast(7)[0].to_numpy() == pytest.approx(160, abs=25)


@pytest.mark.filterwarnings("ignore:Some values are far")
@pytest.mark.parametrize("rows", [30, 40])
def test_a_short_sample_that_ends_in_a_crash_does_not_fall_on(rows):
    rng = np.random.default_rng(0)
    y = 100 + rng.normal(0, 0.4, (rows, 24)).cumsum(axis=0)
    y[-2:] -= np.outer([4, 17], rng.uniform(0, 1.5, 24))
    y = pd.DataFrame(y, pd.period_range("2017-01", periods=rows, freq="M"))
    forecast = ssf.FactorModel(y).fit().forecast(12)
    assert (forecast.min() > y.min() - 3).all()
