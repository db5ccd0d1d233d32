import numpy as np
import pandas as pd
import pytest
from oracle import by_recursion, close, make_panel

import ssfactor as ssf

KINDS = dict(
    zip([f"s{i}" for i in range(7)], ["none", "diff", "diff2", "log", "logdiff", "logdiff2", "pctdiff"])
)


@pytest.fixture(scope="module")
def levels():
    return 100 * np.exp(0.002 * make_panel(T=120, m=0)[0].cumsum())


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_intervals_in_levels_match_simulated_levels(levels):
    forecast = ssf.FactorModel(ssf.transform_panel(levels, KINDS), volatility=True).fit().get_forecast(4)
    found, paths = forecast.in_levels(levels, KINDS), forecast.simulate(40_000, rng=0)
    for name, kind in KINDS.items():
        simulated = by_recursion(kind, levels[name].to_numpy(), paths[name].to_numpy())
        for q in (0.05, 0.5, 0.95):
            gap = np.quantile(simulated, q, axis=1) - found.quantile(q)[name]
            assert (gap.abs() < 0.05 * found.se_mean[name]).all(), (name, q)


def test_a_ragged_edge_is_a_longer_conditional_forecast(levels):
    ragged = levels.copy()
    ragged.iloc[-2:, [1, 4, 5, 6]] = np.nan
    y = ssf.transform_panel(ragged, KINDS)
    res = ssf.FactorModel(y, own_lags=2, k_factors=2, volatility=None).fit()
    direct = res.get_forecast(3).in_levels(ragged, KINDS)
    earlier = res.apply(y[:-2]).get_forecast(5, given=y[-2:]).in_levels(ragged[:-2], KINDS)
    close(direct.conf_int(), earlier.conf_int()[2:])


def test_the_wrong_levels_are_refused(levels):
    y = ssf.transform_panel(levels, "logdiff")
    forecast = ssf.FactorModel(100 * y).fit().get_forecast(2)
    with pytest.raises(ValueError, match="is not the model's data.*same units"):
        forecast.in_levels(levels, "logdiff")
    with pytest.raises(ValueError, match="transform is missing"):
        forecast.in_levels(levels)


def test_a_series_that_ended_long_ago_has_no_level(levels):
    ended = levels.assign(s1=levels["s1"].where(levels.index < pd.Period("2006-01")))
    forecast = ssf.FactorModel(ssf.transform_panel(ended, "diff")).fit().get_forecast(2)
    with pytest.warns(ssf.DataWarning, match="no recent values.*'s1'"):
        found = forecast.in_levels(ended, "diff").predicted_mean
    assert list(found.columns[found.isna().any()]) == ["s1"]
