"""Gao and Tsay's estimator as published."""

from numbers import Real
from typing import Any

import numpy as np

from ssfactor._utils.checks import check_choice, check_integer, check_probability, listing, warn
from ssfactor.api.pipeline_forecasts import FittedPipeline
from ssfactor.data.regressor_tables import plain_panel
from ssfactor.paper.counting import bai_ng_count, ratio_count, sequential_count, untested
from ssfactor.paper.estimator import describe
from ssfactor.paper.linalg import centre
from ssfactor.paper.projection import decompose
from ssfactor.paper.regression import lasso_support, needs_lasso, refit, residuals
from ssfactor.paper.whitenoise import TESTS
from ssfactor.terms.regression.fit import warn_of_collinearity


def fit_pipeline(
    endog: Any,
    exog: Any = None,
    *,
    regression: str = "auto",
    penalty: float | str = "auto",
    k_factors: int | str = "auto",
    max_factors: int | None = None,
    k_spikes: int | str = "auto",
    lags: int = 2,
    test: str = "auto",
    test_lags: int = 10,
    alpha: float = 0.05,
    projection: str = "auto",
    factor_order: int = 1,
) -> FittedPipeline:
    """Estimate ``y = c + B z + A1 x + white noise`` by Gao and Tsay's steps.

    The series are used in their own units, as in the paper, so standardise them first if those differ.
    `FactorModel` refines these estimates, and adds trends, seasons and own lags.

    Parameters
    ----------
    endog : DataFrame or array_like, (T, p)
        The series. NaN marks a gap.
    exog : DataFrame or array_like, (T, m), optional
        Regressors, without gaps. A constant is always added.
    regression : {"auto", "ols", "lasso"}
        "lasso" selects for each series and refits by least squares. "auto" uses it when there are more
        than 15 or more than T / 4 regressors, or when `penalty` is a number.
    penalty : float or "auto"
        The Lasso's lambda, for standardised regressors and a loss that is the mean squared error.
        "auto" chooses it for each series by the extended BIC of the refit.
    k_factors : int or {"auto", "ratio", "bai-ng"}
        The number of factors. "auto" is the paper's sequence of white-noise tests, "ratio" Lam and Yao's
        eigenvalue ratio, and "bai-ng" Bai and Ng's criterion IC2.
    max_factors : int, optional
        A cap on a number that is chosen. "bai-ng" needs one, and takes 8 by default.
    k_spikes : int or "auto"
        The number of noise spikes. "auto" is 0 if the noise looks uncorrelated, and otherwise the
        paper's eigenvalue ratio.
    lags : int
        The paper's k0: the number of autocovariances that the loadings are estimated from.
    test : {"auto", "rank", "ljung-box"}
        The white-noise test, as in `white_noise_test`.
    test_lags : int
        The number of lags it looks at, cut to T / 4.
    alpha : float
        The level of each test.
    projection : {"auto", "small", "large"}
        The paper's form of U2 for small or for large p. "auto" is "small" for up to 10 series with at
        least five rows per series.
    factor_order : int
        The order of the factors' VAR, which only forecasts use.

    Returns
    -------
    FittedPipeline

    Examples
    --------
    >>> from ssfactor import fit_pipeline, simulate_example
    >>> panel = simulate_example(1, rng=0)
    >>> fit_pipeline(panel.y, panel.z)
    <FittedPipeline: 50 series, 500 rows, 5 regressors, k_factors=3, k_spikes=3>
    """
    check_choice("regression", regression, ("auto", "ols", "lasso"))
    check_choice("test", test, TESTS)
    check_choice("projection", projection, ("auto", "small", "large"))
    if str(k_factors) not in ("auto", "ratio", "bai-ng"):
        k_factors = check_integer("k_factors", k_factors, also="one of 'auto', 'ratio', 'bai-ng'")
    spikes = None if str(k_spikes) == "auto" else check_integer("k_spikes", k_spikes, also="'auto'")
    cap = {} if max_factors is None else {"max_factors": check_integer("max_factors", max_factors)}
    given_penalty = _check_penalty(penalty, regression)
    check_integer("lags", lags, 1)
    check_integer("test_lags", test_lags, 1)
    check_integer("factor_order", factor_order, 1)
    check_probability("alpha", alpha)
    panel = plain_panel(endog, exog)
    y = panel.y
    z = panel.z
    T, p = y.shape
    m = z.shape[1]
    labels = panel.labels
    if lags >= T:
        raise ValueError(f"lags={lags} is too many for {T} rows: use at most {T - 1}.")
    if factor_order >= T:
        raise ValueError(
            f"factor_order={factor_order} is too long for {T} rows: use a small number, such as 1."
        )
    if regression == "ols" and m >= T - 1:
        raise ValueError(f"regression='ols' would fit {T} rows exactly with {m} regressors: use 'lasso'.")
    if projection == "small" and p >= T:
        raise ValueError(f"projection='small' needs more rows ({T}) than series ({p}): use 'large'.")
    flat = ~centre(y)[0].any(axis=0)
    if flat.any():
        warn(f"endog has series that are constant or all missing: {listing(labels.series[flat])}.")
    warn_of_collinearity(z, labels.regressors)

    if regression == "auto":
        regression = "lasso" if given_penalty is not None or needs_lasso(m, T) else "ols"
    intercept, coef = refit(y, z, lasso_support(y, z, given_penalty) if regression == "lasso" else None)
    resid = residuals(y, z, intercept, coef)

    if isinstance(k_factors, int):
        count = untested(k_factors)
    elif k_factors == "ratio":
        count = untested(ratio_count(resid, lags=lags, **cap), k_factors)
    elif k_factors == "bai-ng":
        count = untested(bai_ng_count(resid, **cap), k_factors)
    else:
        count = sequential_count(resid, m if regression == "ols" else 0, lags, test, test_lags, alpha, **cap)
        if len(count.tests) and count.tests[-1, -1] < alpha and count.k_factors < p:
            warn(
                f"What {count.k_factors} factors leave is still not white noise (p-value "
                f"{count.tests[-1, -1]:.2g}, alpha={alpha}). Raise max_factors if it is set, or use "
                "FactorModel, which gives each series dynamics of its own."
            )

    parts = decompose(resid, count.k_factors, spikes, lags=lags, projection=projection, spike_rule="paper")
    estimates = describe(resid, intercept, coef, count, regression, parts)
    return FittedPipeline(estimates, panel, factor_order)


def _check_penalty(penalty: Any, regression: str) -> float | None:
    if str(penalty) == "auto":
        return None
    if isinstance(penalty, bool) or not isinstance(penalty, Real) or not 0 <= float(penalty) < np.inf:
        raise ValueError(f"penalty={penalty!r} is not valid: use a number of at least 0 or 'auto'.")
    if regression == "ols":
        raise ValueError(f"penalty={penalty!r} has no effect with regression='ols': drop one of the two.")
    return float(penalty)
