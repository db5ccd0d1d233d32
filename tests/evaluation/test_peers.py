"""Each peer's backtest against statsmodels' own fit and forecasts, origin by origin."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.regression.linear_model import OLS
from statsmodels.tsa.ar_model import ar_select_order
from statsmodels.tsa.exponential_smoothing.ets import ETSModel
from statsmodels.tsa.statespace.dynamic_factor import DynamicFactor
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ
from statsmodels.tsa.statespace.sarimax import SARIMAX

from ssfactor import backtest

pytestmark = pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning", "ignore:EM reached"
)


def forecasts(y, z, peer):
    """The means and the sds, each as origins 80 to 83 x horizons 1 and 3 x series."""
    table = backtest(y, z, peer, start=80, horizons=[1, 3], future_exog="known").to_frame()
    return table.query("origin < 83")[["mean", "se"]].to_numpy().T.reshape(2, 4, 2, -1)


def assert_forecasts(found, filtered_to, exog=lambda origin: None, atol=1e-6):
    for i, origin in enumerate(range(80, 84)):
        expected = filtered_to(origin).get_forecast(3, exog=exog(origin))
        assert_allclose(found[0][i].squeeze(), expected.predicted_mean[[0, 2]], atol=atol)
        assert_allclose(found[1][i].squeeze(), expected.se_mean[[0, 2]], atol=atol)


@pytest.fixture
def gappy(panel):
    """Standardised over the rows fitted, as the peers' data is."""
    y, z = (table.to_numpy(copy=True)[:86] for table in panel)
    y[80, 1] = y[81] = np.nan
    return [(x - x[:80].mean(axis=0)) / x[:80].std(axis=0) for x in (y, z)]


def test_dynamic_factor_finds_statsmodels_optimum_with_regressors(gappy):
    y, z = gappy[0], gappy[1][:, :1]
    options = {"k_factors": 1, "factor_order": 1}
    params = DynamicFactor(y[:80], exog=z[:80], **options).fit(maxiter=200, disp=False, return_params=True)
    assert_forecasts(
        forecasts(y, z, ("DynamicFactor", options | {"maxiter": 200})),
        lambda t: DynamicFactor(y[:t], exog=z[:t], **options).filter(params, cov_type="none"),
        lambda t: z[t : t + 3],
        atol=2e-3,  # the two optimisers start apart
    )


@pytest.mark.parametrize("ar1", [True, False])
def test_dynamic_factor_mq(gappy, ar1):
    y = gappy[0]
    options = {"factor_multiplicities": 2, "factor_orders": 2, "idiosyncratic_ar1": ar1}
    params = DynamicFactorMQ(y[:80], standardize=False, **options).fit(maxiter=3, return_params=True)
    assert_forecasts(
        forecasts(y, None, ("DynamicFactorMQ", options | {"maxiter": 3})),
        lambda t: DynamicFactorMQ(y[:t], standardize=False, **options).filter(params),
    )


def test_autoregression_is_statsmodels_with_missing_lags_uncertain():
    y = np.random.default_rng(0).standard_normal(90)
    for t in range(2, 90):
        y[t] += 0.9 * y[t - 1] - 0.5 * y[t - 2]
    y[81] = np.nan
    fit = ar_select_order(y[:80], 12, "bic").model.fit()
    order = len(fit.params) - 1
    assert order >= 2
    assert_forecasts(
        forecasts(y, None, "AR"),
        lambda t: SARIMAX(y[:t], order=(order, 0, 0), trend="c").filter([*fit.params, fit.sigma2]),
    )


def test_regression_is_least_squares_and_widens_for_unknown_regressors(panel):
    y, z = panel
    known, unknown = (
        backtest(y, z, "regression", start=80, future_exog=choice).to_frame().query("series == 'b'")
        for choice in ("known", "forecast")
    )
    fit = OLS(y.b[:80], z[:80].assign(constant=1)).fit()
    assert_allclose(known["mean"], fit.predict(z[80:].assign(constant=1)))
    assert_allclose(known["se"], np.sqrt(fit.scale))
    assert (unknown["se"] > known["se"]).all()


def test_regression_with_more_regressors_than_rows():
    rng = np.random.default_rng(0)
    z = rng.standard_normal((60, 70))
    y = z[:, :2] + 0.1 * rng.standard_normal((60, 2))
    assert backtest(y, z, "regression", future_exog="known").scores().rmse[0] < 0.2


def test_naive_forecasts_reach_back_over_gaps(panel):
    y = panel[0][["a"]].copy()
    y.iloc[79] = np.nan
    a = y.a.to_numpy()
    naive = backtest(y, None, "naive", start=80, horizons=[1, 2]).to_frame()
    assert_allclose(naive["mean"][:4], a[[78, 78, 80, 80]])
    assert_allclose(naive["se"][:4] ** 2, np.mean(np.diff(a[:79]) ** 2) * np.array([2, 3, 1, 2]))
    seasonal = backtest(y, None, "seasonal naive", start=70, horizons=[1, 12, 13]).to_frame()
    assert_allclose(seasonal["mean"][:3], a[[58, 69, 58]])


def seasonal_walk(period, slope):
    rng = np.random.default_rng(0)
    level = (slope * np.sin(np.arange(90) / 9) + 0.2 * rng.normal(size=90)).cumsum()
    y = level + np.resize(3 * rng.normal(size=period), 90) + 0.3 * rng.normal(size=90)
    return (y - y[:80].mean()) / y[:80].std()


@pytest.mark.parametrize(("period", "slope"), [(1, 0), (1, 1), (4, 0), (4, 1), (26, 0)])
def test_ets_chooses_the_form_and_forecasts_as_statsmodels_does(period, slope):
    y = seasonal_walk(period, slope)
    options = {"trend": "add", "damped_trend": True} if slope else {}
    options |= {"seasonal": "add", "seasonal_periods": period} if period > 1 else {}
    options |= {"initialization_method": "heuristic"} if period > 24 else {}
    fitted = ETSModel(pd.Series(y[:80]), **options).fit(disp=False)
    mean, sd = forecasts(y, None, ("ETS", {"period": max(period, 4)}))
    expected = fitted.get_prediction(80, 82)
    assert_allclose(mean[0, :, 0], expected.predicted_mean.iloc[[0, 2]], atol=1e-3)
    allowance = 80 / (80 - 2 - 3 * slope - (period if period > 1 else 0))  # for the numbers fitted
    assert_allclose(sd[0, :, 0] ** 2, np.asarray(expected.var_pred_mean)[[0, 2]] * allowance, rtol=1e-2)
    if period <= 24:
        later = ETSModel(pd.Series(y[:83]), **options).smooth(fitted.params)
        assert_allclose(mean[3, :, 0], later.forecast(3).iloc[[0, 2]], atol=1e-3)


def test_ets_takes_gaps_late_starts_and_scarce_series():
    y = pd.DataFrame({name: seasonal_walk(4, 0) for name in ("whole", "gappy", "scarce")})
    y.index = pd.period_range("2000Q1", periods=90, freq="Q")
    y.iloc[[*range(7), 20, 21, 50, 79, 82], 1] = y.iloc[:77, 2] = np.nan
    table = backtest(y, None, "ETS", start=80, horizons=[1, 2]).to_frame()
    assert np.isfinite(table[["mean", "se"]]).all(axis=None) and (table.se > 0).all()
    whole, gappy = (table[table.series == name].set_index(["origin", "horizon"]) for name in y.columns[:2])
    assert np.abs(gappy["mean"] - whole["mean"]).mean() < 0.5 * whole.se.max() < 0.2
    # A row that is missing makes the next forecast the one made a step earlier.
    assert_allclose(*(gappy.loc[key, ["mean", "se"]] for key in ((y.index[82], 1), (y.index[81], 2))))
