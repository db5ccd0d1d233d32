"""Mixed frequencies as they are downloaded: trends and seasons."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from oracle import close, make_mixed

import ssfactor as ssf
from ssfactor.api.results import sample_of

GROWTH = make_mixed(T=300, seed=2)[:2]
M, Q = (100 * np.exp(0.01 * (x + 0.5).cumsum()) for x in GROWTH)


@cache
def fitted():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return ssf.FactorModel(M[:240], endog_quarterly=Q[:80]).fit()


@pytest.mark.slow
def test_levels_are_nowcast_as_well_as_with_a_transform():
    errors = []
    for res in (fitted(), ssf.FactorModel(M[:240], endog_quarterly=Q[:80], transform="logdiff").fit()):
        found = []
        for k in range(80, 90):
            res = res.extend(M[3 * k : 3 * k + 3], endog_quarterly=Q[k - 1 : k])
            found.append(res.nowcast(Q.index[k])["gdp"])
        errors.append(np.sqrt(np.mean((found / Q["gdp"][80:90] - 1) ** 2)))
    assert errors[0] < 1.05 * errors[1]


def test_chosen_differences_leave_the_tables_in_the_terms_of_the_data():
    res = fitted()
    assert res.endog.index.equals(M.index[:240]) and "in the differences (auto)" in str(res.summary())
    parts = res.decompose()
    close(parts.trend + parts.seasonal + parts.factors + parts.bridge + parts.resid, res.endog)
    assert not parts.bridge[M.columns].any(axis=None) and parts.bridge["gdp"].std() > parts.resid["gdp"].std()
    assert [ax.get_ylabel() for ax in parts.plot("gdp")][-2:] == ["bridge", "resid"]
    path = res.disaggregate()["gdp"]
    close(path.groupby(path.index.asfreq("Q")).mean(), Q["gdp"][:80])
    assert np.log(path).diff().corr(GROWTH[0]["m0"][:240]) > 0.7


@pytest.mark.filterwarnings("error:levels has no recent")
def test_in_levels_undoes_the_user_s_own_logs():
    levels = M[:120].join(Q[:40].asfreq("M", how="end"))
    res = ssf.FactorModel(np.log(levels), aggregation="growth").fit()
    for forecast in (
        res.get_forecast(3),
        res.bootstrap(2, rng=0).get_forecast(3, given={"m0": np.log(M["m0"][120:121])}),
    ):
        undone = forecast.in_levels(levels, "log")
        close(np.log(undone.conf_int()), forecast.conf_int(), 1e-3)


def test_a_zero_under_a_chosen_log_is_refused_with_its_remedy():
    with pytest.raises(ValueError, match="takes its log, as it was always positive. Make it NaN"):
        fitted().extend(M[240:241] * 0)


@pytest.mark.parametrize(("options", "chosen"), [({"trend": "damped"}, True), ({}, False)])
def test_growth_rates_are_differenced_only_on_request(options, chosen):
    res = ssf.FactorModel(GROWTH[0][:120], endog_quarterly=GROWTH[1][:40], **options).fit()
    assert ("in the differences" in str(res.summary())) == chosen


def test_a_transform_that_leaves_series_wandering_is_warned_of():
    with pytest.warns(ssf.DataWarning, match="still wanders in 'gdp'"):
        ssf.FactorModel(M, endog_quarterly=Q, transform=dict.fromkeys(M, "logdiff")).fit()


def test_a_quarterly_series_has_a_season_that_the_months_lack():
    m, q = GROWTH
    wave = np.array([-9.0, 3, 0, 6])[q.index.quarter - 1]
    plain, res = (
        ssf.FactorModel(m[:240], endog_quarterly=x[:80]).fit().extend(m[240:], endog_quarterly=x[80:])
        for x in (q, q.assign(gdp=q["gdp"] + wave))
    )
    assert res.resid["gdp"].std() < 1.15 * plain.resid["gdp"].std()
    close(res.decompose().seasonal["gdp"][2::3], wave[80:], 0.7)
    assert res.seasonal_coef.any(axis=1).tolist() == [name == "gdp" for name in res.endog]


def test_a_total_of_months_keeps_its_level_and_its_season():
    rng, index = np.random.default_rng(0), pd.period_range("2000-01", periods=200, freq="M")
    season = 1 + 0.3 * (index.month == 12)[:, None]
    y = pd.DataFrame(100 * np.exp(rng.normal(0.005, 0.01, (200, 4)).cumsum(axis=0)) * season, index)
    total = y.sum(axis=1).rolling(3).sum()[2::3]
    res = ssf.FactorModel(y.assign(total=total[:50])[:150], aggregation="sum").fit()
    found = []
    for k in range(50, 56):
        res = res.append(y[3 * k : 3 * k + 3]).update(total[k - 1 : k].to_frame("total"))
        found.append(res.nowcast(-1)["total"])
    assert np.abs(found / total[50:56] - 1).max() < 0.01
    close(res.disaggregate()["total"].rolling(3).sum()[2:-3:3], total[:55])


@pytest.mark.parametrize("seed", range(8))
def test_a_total_is_differenced_if_the_series_that_it_sums_is(seed):
    """Sixteen quarters are too few to show by themselves whether they wander."""
    rng = np.random.default_rng(seed)
    walks = 100 + (rng.normal(size=(48, 1)) + 0.5 * rng.normal(size=(48, 5))).cumsum(axis=0)
    season = 4 * np.cos(np.arange(48) * np.pi / 6)[:, None]
    y = pd.DataFrame(walks + season, pd.period_range("2000-01", periods=48, freq="M"), list("abcde"))
    y["total"] = y.a.rolling(3).sum().where(y.index.month % 3 == 0) + 0.3 * rng.normal(size=48)
    with warnings.catch_warnings(action="ignore"):  # of the few quarters
        levels = sample_of(ssf.FactorModel(y, aggregation={"total": "sum"}).fit()).panel.levels
    assert levels is None or (levels.kinds[0] == "none") == (levels.kinds[-1] == "none")
