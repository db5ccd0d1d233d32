"""A refit is a new fit with the same arguments."""

import numpy as np
import pandas as pd
import pytest
from oracle import close, make_levels, make_panel

import ssfactor as ssf

pytestmark = pytest.mark.filterwarnings("error")
N = 70
KINDS = {
    "plain": (make_panel, {}),
    "one scale": (make_panel, {"standardize": False}),
    "lasso": (make_panel, {"penalty": "lasso", "cross_lags": 1, "exog_lags": 1}),
    "memory": (make_levels, {"trend": "level"}),
    "memory and lasso": (make_levels, {"trend": "level", "penalty": "lasso"}),
    "transform": (make_levels, {"transform": "diff"}),
}


def fit(y, z=None, **options):
    return ssf.FactorModel(y, z, **options).fit()


@pytest.mark.parametrize("kind", KINDS)
def test_a_refit_takes_up_series_and_regressors_that_begin_to_vary(kind):
    make, options = KINDS[kind]
    y, z = make(T=131)
    y["s0"] = (y["s1"] + 500 + np.random.default_rng(0).normal(size=len(y))).where(y.index >= y.index[N])
    z["sale"] = 1.0 * ((np.arange(len(y)) % 5 == 2) & (np.arange(len(y)) >= N))
    y["s2"] += (effect := 2 * y["s2"].std()) * z["sale"]
    with pytest.warns(ssf.DataWarning, match="no values for 's0'|constant in 'sale'"):
        res = fit(y[:N], z[:N], **options)
    again = res.append(y[N:-1], z[N:-1], refit=True)
    forecast = again.get_forecast(1, z[-1:])
    assert abs(forecast.predicted_mean["s0"].iloc[0] - y["s0"].iloc[-1]) < 3 * forecast.se_mean["s0"].iloc[0]
    assert forecast.se_mean["s0"].iloc[0] < y["s0"].std()
    assert again.coef.loc["s2", "sale"] > effect / 2
    close(res.apply(y[:-1], z[:-1], refit=True).forecast(2), again.forecast(2))


def test_a_series_that_was_empty_joins_and_a_refit_takes_it_up():
    y = make_panel(T=100, m=0)[0]
    y["s0"] = np.where(np.arange(100) < N, np.nan, np.random.default_rng(0).poisson(50, 100))
    with pytest.warns(ssf.DataWarning, match="'s0'"):
        res = fit(y[:N])
    with pytest.warns(ssf.DataWarning, match="joined: 's0'") as heard:
        later = res.extend(y[N:])
    assert len(heard) == 1
    later.update(y[-3:]).get_prediction()  # nothing is new, so nothing is said
    forecast = later.apply(y, refit=True).get_forecast(3)
    assert (abs(forecast.predicted_mean["s0"] - 50) < 12).all()
    assert (forecast.quantile(0.9)["s0"] % 1 == 0).all()


def test_a_refit_takes_up_a_new_series():
    y = make_panel(T=100, m=0)[0]
    res, rows = fit(y[:-4]), y[-4:].assign(new=[50.5, 49.0, 51.0, 50.0])
    with pytest.warns(ssf.DataWarning, match="fewer than 20 usable rows for 'new'"):
        refitted = res.append(rows, refit=True)
    with pytest.warns(ssf.DataWarning, match="fewer than 20 usable rows for 'new'"):
        again = fit(pd.concat([res.endog, rows]))
    close(refitted.forecast(3), again.forecast(3))
    assert (abs(again.forecast(3)["new"] - 50) < 3).all()


def test_a_season_that_has_since_appeared_is_learned():
    y = make_panel(T=72, m=0)[0]
    y += np.outer(np.cos(np.pi / 6 * np.arange(72)), 2 * y.std())
    with pytest.warns(ssf.DataWarning, match="fewer than 20"):
        res = fit(y[:16])
    assert res.seasonal_coef.empty
    assert not res.append(y[16:], refit=True).seasonal_coef.empty


def test_differences_are_chosen_again():
    y = make_panel(T=200, m=0, own=0)[0] + 50
    walks = y.cumsum()
    res = fit(walks, cross_lags=1)
    assert "in the differences" in str(res.summary())
    y -= 50  # and negative values, of which the old model could not take logs
    close(res.apply(y, refit=True).forecast(3), fit(y, cross_lags=1).forecast(3))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"own_lags": 2, "cross_lags": 1},
        {"bounds": None},
        {"bounds": {"s1": (None, 900)}, "exclude": slice("2001-01", "2001-04")},
        {"transform": {"s1": "logdiff", "s2": "diff"} | dict.fromkeys(["s0", "s3"], "none")},
    ],
)
def test_a_refit_is_a_new_fit_with_the_same_arguments(options, tmp_path):
    y, z = make_levels(T=100, p=4)
    y += 100
    y["s0"] = np.abs(np.sin(np.arange(100.0) - 80))  # which first touches zero after the fit
    fit(y[:40], z[:40], **options).save(tmp_path / "model.ssf")
    res, fresh = ssf.load(tmp_path / "model.ssf"), fit(y, z, **options)
    for again in (res.append(y[40:], z[40:], refit=True), res.apply(y, z, refit="full")):
        assert str(again.summary()) == str(fresh.summary())
        close(again.get_forecast(3).conf_int(0.001), fresh.get_forecast(3).conf_int(0.001))


def test_refits_that_cannot_be_made():
    y = make_panel(m=0)[0]
    res = fit(y[:N])
    with pytest.raises(ValueError, match="refit='all' is not valid"):
        res.append(y[N:], refit="all")
    with pytest.raises(ValueError, match=r"apply\(all_data, refit='full'\)"):
        res.extend(y[N:-1]).append(y[-1:], refit="full")
