"""Errors that lead from the arguments of statsmodels' factor models to ours."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

_P = ParamSpec("_P")
_R = TypeVar("_R")
_NO_USE = "Leave it out"
_OURS = {
    "factor_orders": "Use factor_order, which may be a mapping by block",
    "factor_multiplicities": "Use k_factors, which may be a mapping by block",
    "k_endog_monthly": "Pass the quarterly series as endog_quarterly, or name them in aggregation",
    "error_order": "Use idiosyncratic_ar1=True, or own_lags",
    "error_var": "Use cross_lags",
    "error_cov_type": "Use k_spikes for noise that series share",
    "enforce_stationarity": f"{_NO_USE}: the factors are always stationary",
    "init_t0": f"{_NO_USE}: the factors start from their stationary distribution",
    "obs_cov_diag": f"{_NO_USE}: every series has noise of its own",
    "disp": "Use progress",
    "start_params": f"{_NO_USE}: the pipeline gives the start",
    "return_params": f"{_NO_USE}, and read loadings, coef and the other tables of the results",
    "cov_type": f"{_NO_USE}, and use bootstrap() or sample_posterior() for standard errors",
    "retain_standardization": f"{_NO_USE}: the scaling of the fit is always kept",
    "information_set": 'Use get_nowcast() for "smoothed"; get_prediction() is "predicted"',
    "original_scale": f"{_NO_USE}: results are always in the units of the data",
    "comparison": "Use previous",
    "comparison_type": f"{_NO_USE}: call news() on the later results, with the earlier as previous",
}


def translating(function: Callable[_P, _R]) -> Callable[_P, _R]:
    @functools.wraps(function)
    def checked(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        for name in kwargs.keys() & _OURS.keys():
            raise TypeError(f"{name}={kwargs[name]!r:.60} is statsmodels' argument. {_OURS[name]}.")
        return function(*args, **kwargs)

    return checked
