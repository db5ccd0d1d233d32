"""The forecasters to measure against. Each is ``fit(y, z)`` for standardised arrays whose columns all vary.

The arguments after ``*`` are the user's options. `minutes` is the time that one fit may take.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from ssfactor._utils.arrays import count_seen
from ssfactor._utils.checks import check_memory
from ssfactor._utils.threads import recorded_warnings
from ssfactor.evaluation.peer_results import Filters, PeerRegression

# Work is counted and not timed, so that the same call runs the same peers on any machine.
_OPERATIONS_A_MINUTE = 1e12
_LONGEST_ESTIMATED = 24  # a longer season starts from a decomposition, as optimising each slot is too slow


class TooSlowError(ValueError):
    """A peer was not started, because it would take too long."""


def _check_size(what: str, floats: float, operations: float, minutes: float, remedy: str) -> None:
    check_memory(floats, what, remedy)
    needed = operations / _OPERATIONS_A_MINUTE
    if needed > minutes:
        raise TooSlowError(
            f"{what} would take roughly {needed:,.1f} minutes a fit, over the "
            f"{minutes:.2g} that max_minutes leaves for each. {remedy} Or raise max_minutes."
        )


def dynamic_factor(
    y: np.ndarray, z: np.ndarray, minutes: float, *, maxiter: int = 50, **options: Any
) -> PeerRegression:
    """It estimates the regression again with the factors, unless that needed the Lasso."""
    from statsmodels.tsa.statespace.dynamic_factor import DynamicFactor

    fit = PeerRegression(y, z)
    T, p = y.shape
    r = options["k_factors"]
    m = 0 if fit.sparse else z.shape[1]
    states = r * max(options["factor_order"], 1) + p * options.get("error_order", 0)
    full_cov = options.get("error_cov_type") == "unstructured"
    k_params = p * (r + 1 + m + full_cov * p / 2) + r * states
    # Its gradient is numerical: a pass of the filter for each parameter.
    one_pass = T * (p * (4000 + 10 * states**2 + 5 * p) + 4 * states**3 + full_cov * p**3) + 1e7
    work = 1.2 * maxiter * k_params * one_pass
    floats = T * (9 * states**2 + 6 * p**2)
    _check_size(f"DynamicFactor on {p:,} series", floats, work, minutes, "Use fewer series or factors.")

    # Its own starting values need complete rows, and are for factors of unit length, not unit variance.
    start = DynamicFactor(np.nan_to_num(fit.resid), **options).start_params
    start[: p * r] /= np.sqrt(T)
    start = np.insert(start, p * r, fit.coef[:, :m].ravel())
    model = DynamicFactor(y - fit.intercept if m else fit.resid, exog=z if m else None, **options)
    model.ssm.filter_univariate = not full_cov  # the same likelihood, without inverting p x p matrices
    params = model.fit(start, maxiter=maxiter, maxfun=10**9, disp=False, return_params=True)

    loadings, coef, others = np.split(params, [p * r, p * (r + m)])
    fit.loadings = loadings.reshape(p, r)
    fit.coef[:, :m] = coef.reshape(p, m)
    model = DynamicFactor(fit.residuals(y, z), **options)
    fit.errors = model.filter(np.r_[loadings, others], cov_type="none")
    return fit


def dynamic_factor_mq(
    y: np.ndarray, z: np.ndarray, minutes: float, k_monthly: int, *, maxiter: int = 200, **options: Any
) -> PeerRegression:
    """It takes no regressors, so it is fitted to what the regression leaves. Quarterly series come last."""
    from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ
    from statsmodels.tsa.statespace.mlemodel import MLEResults

    fit = PeerRegression(y, z)
    T, p = y.shape
    ar1 = options.get("idiosyncratic_ar1", True)
    remedy = "Give it the option idiosyncratic_ar1=False." if ar1 else "Use fewer series."
    what = f"DynamicFactorMQ on {p:,} series"

    def floats(states: int) -> int:
        """EM keeps the filter's and the smoother's matrices for every row."""
        return T * ((11 if np.isnan(y).any() else 7) * p**2 + 20 * states**2 + 6 * p * states)

    check_memory(floats(p if ar1 else 0), what, remedy)  # even building it takes memory
    model = DynamicFactorMQ(fit.resid, k_monthly, standardize=False, **options)
    k = model.k_states
    _check_size(what, floats(k), maxiter * T * (12 * k**3 + 1000 * p * k + 300 * p**2), minutes, remedy)
    params = model.fit(maxiter=maxiter, disp=False, return_params=True)
    fit.errors = model.filter(params, cov_type="none")
    # Its own `extend` takes quarterly series only as a dated frame.
    fit.extend_errors = partial(MLEResults.extend, k_endog_monthly=k_monthly)
    fit.loadings = model["design"][:, [model.state_names.index(name) for name in model.factor_names]]
    return fit


def regression(y: np.ndarray, z: np.ndarray) -> PeerRegression:
    """With errors that are white noise."""
    fit = PeerRegression(y, z)
    freedom = count_seen(y) - 1 - np.count_nonzero(fit.coef, axis=1)
    variance = np.nansum(fit.resid**2, axis=0) / np.maximum(freedom, 1)
    zeros = np.zeros((y.shape[1], 1, 1))
    fit.errors = Filters(zeros, zeros + 1, zeros, np.sqrt(variance))
    return fit


def autoregressions(y: np.ndarray, z: np.ndarray, *, max_lags: int = 12) -> PeerRegression:
    """An AR for each series' residuals. Its state is the lags, and then a 1 for the constant."""
    fit = PeerRegression(y, z)
    coefs, variances = zip(*(_autoregression(x, max_lags) for x in fit.resid.T))
    states = max(2, *map(len, coefs))
    transition = np.tile(np.eye(states, k=-1), (len(coefs), 1, 1))
    shock, state = np.zeros((2, len(coefs), states, 1))
    shock[:, 0] = state[:, -1] = 1
    transition[:, -1] = np.eye(states)[-1]  # the 1 stays
    for top, (constant, *lags) in zip(transition[:, 0], coefs):
        top[: len(lags)] = lags
        top[-1] = constant
    fit.errors = Filters(transition, shock, state, np.sqrt(variances)).extend(fit.resid)
    return fit


def _autoregression(x: np.ndarray, max_lags: int) -> tuple[np.ndarray, float]:
    """By least squares, of the order that BIC picks: the constant and the lags' weights, and the variance."""
    most = min(max_lags, len(x))
    lags = linalg.toeplitz(x, np.full(most + 1, np.nan))  # from lag 0 on
    complete = np.logical_and.accumulate(~np.isnan(lags), axis=1)
    counts = complete.sum(axis=0)
    # Orders are compared on the same rows, so one that gaps would leave with few rows is not tried.
    enough = counts >= np.maximum(4 * np.arange(1, most + 2), counts[0] / 3)
    most = enough[1:].sum()
    lags[:, 0] = 1  # the constant takes the place of lag 0

    def fit(order: int, rows: np.ndarray) -> tuple[np.ndarray, float]:
        design = lags[rows, : order + 1]
        coef = np.linalg.lstsq(design, x[rows])[0]
        return coef, max(np.mean((x[rows] - design @ coef) ** 2), 1e-12)

    n = counts[most]
    order = min(range(most + 1), key=lambda k: n * np.log(fit(k, complete[:, most])[1]) + k * np.log(n))
    return fit(order, complete[:, order])


def exponential_smoothing(y: np.ndarray, z: np.ndarray, minutes: float, *, period: int) -> Filters:
    """Additive errors, with or without a damped trend, and with or without an additive season.

    The state is the value, the level, the trend, and the season's slots from the newest to the oldest.
    """
    T, p = y.shape
    period = period if 2 * period <= T else 1
    states = 3 + period
    # Its gradient is numerical: a pass over the rows for each parameter, in some 120 iterations in all.
    k_params = 4 + (states if period <= _LONGEST_ESTIMATED else 0)
    work = p * (120 * k_params * (5e5 + 30 * T * (states + 10)) + 8 * T * states**3 + 5e8)
    remedy = "Use fewer series, or a shorter period."
    _check_size(f"ETS on {p:,} series", 6 * p * states**2, work, minutes, remedy)

    with recorded_warnings():  # a form whose optimiser stalls simply loses the choice
        damping, shock, state, sizes = map(np.array, zip(*(_best_smoother(x, period) for x in y.T)))
    transition = np.tile(np.eye(states, k=-1), (p, 1, 1))
    transition[:, :4] = 0
    transition[:, :2, 1] = 1  # the level enters the value and the next level
    transition[:, :3, 2] = damping[:, None]  # the trend enters those and the next trend
    transition[:, [0, 3], -1] = 1  # the oldest slot enters the value, and becomes the newest
    # ETSModel takes no gaps. The filters do, so they give the errors' variance and the forecasts.
    filters = Filters(transition, shock[..., None], state[..., None]).extend(y)
    filters.sd = np.sqrt(filters.squares / np.maximum(count_seen(y) - sizes, 1))
    return filters


def _best_smoother(x: np.ndarray, period: int) -> tuple[float, np.ndarray, np.ndarray, int]:
    """By AICc: the damping, the states' gains and first values, and how many numbers were fitted."""
    from statsmodels.tsa.exponential_smoothing.ets import ETSModel

    seen = np.flatnonzero(~np.isnan(x))
    x = x[seen[0] : seen[-1] + 1]
    n = len(seen)
    # With too few values for any form, it is a random walk.
    best: dict[str, Any] = {"smoothing_level": 1, "initial_level": x[0]}
    size = 1
    least = np.inf
    for slots in (0, period) if 1 < period <= n // 2 else (0,):
        for trend in (None, "add"):
            k = (6 if trend else 3) + slots  # with the variance; a season has a gain, and one slot is fixed
            if n <= k + 1:
                continue
            model = ETSModel(
                _interpolated(x, slots),
                trend=trend,
                damped_trend=bool(trend),
                seasonal="add" if slots else None,
                seasonal_periods=slots or None,
                initialization_method="estimated" if slots <= _LONGEST_ESTIMATED else "heuristic",
            )
            params = model.fit(disp=False, return_params=True)
            errors = x - model.smooth(params, return_raw=True)[0]
            aicc = n * np.log(np.nanmean(errors**2) + 1e-20) + 2 * k * n / (n - k - 1)
            if aicc < least:
                least = aicc
                size = k - 1
                best = dict(zip(model.param_names, params))
                if slots > _LONGEST_ESTIMATED:
                    best["initial_level"] = model.initial_level
                    best["initial_trend"] = model.initial_trend or 0
                    best |= {f"initial_seasonal.{i}": s for i, s in enumerate(model.initial_seasonal[::-1])}

    gains = [best.get(f"smoothing_{name}", 0) for name in ("level", "trend", "seasonal")]
    season = [best.get(f"initial_seasonal.{i}", 0) for i in range(period)]
    state = np.r_[0, best["initial_level"], best.get("initial_trend", 0), season]
    return best.get("damping_trend", 0), np.r_[1, gains, np.zeros(period - 1)], state, size


def _interpolated(x: np.ndarray, period: int) -> np.ndarray:
    """Gaps filled along straight lines, about the mean of each slot of the season."""
    rows = np.arange(len(x))
    seen = ~np.isnan(x)
    pattern = np.zeros(len(x))
    if period:
        about_line = pd.Series(x - np.polyval(np.polyfit(rows[seen], x[seen], 1), rows))
        pattern = np.nan_to_num(about_line.groupby(rows % period).transform("mean"))
    return np.where(seen, x, pattern + np.interp(rows, rows[seen], (x - pattern)[seen]))
