"""Gao and Tsay's estimator as published: the functions that users call."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_choice, check_integer, check_probability, listing, warn
from ssfactor.data.panel import as_panel, as_values
from ssfactor.paper.distance import span_distance
from ssfactor.paper.estimator import estimate
from ssfactor.paper.linalg import centre
from ssfactor.paper.results import PipelineResults
from ssfactor.paper.whitenoise import MIN_ROWS, TESTS, default_test, usable_lags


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
) -> PipelineResults:
    """Estimate ``y = c + B z + A1 x + white noise`` by Gao and Tsay's steps.

    The series are used in their own units, as in the paper, so standardise them first if those differ.
    For forecasts, and for better estimates, use `FactorModel`.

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

    Returns
    -------
    PipelineResults

    Examples
    --------
    >>> from ssfactor import fit_pipeline, simulate_example
    >>> panel = simulate_example(1, rng=0)
    >>> fit_pipeline(panel.y, panel.z)
    <PipelineResults: 50 series, 500 rows, 5 regressors, k_factors=3, k_spikes=3>
    """
    check_choice("regression", regression, ("auto", "ols", "lasso"))
    check_choice("test", test, ("auto", *TESTS))
    check_choice("projection", projection, ("auto", "small", "large"))
    if not _is(k_factors, "auto", "ratio", "bai-ng"):
        k_factors = check_integer("k_factors", k_factors, also="one of 'auto', 'ratio', 'bai-ng'")
    options: dict[str, Any] = {
        "penalty": _check_penalty(penalty, regression),
        "max_factors": None if max_factors is None else check_integer("max_factors", max_factors),
        "k_spikes": None if _is(k_spikes, "auto") else check_integer("k_spikes", k_spikes, also="'auto'"),
        "lags": check_integer("lags", lags, 1),
        "test_lags": check_integer("test_lags", test_lags, 1),
        "alpha": check_probability("alpha", alpha),
    }
    panel = as_panel(endog, exog)
    (T, p) = panel.y.shape
    m = panel.z.shape[1]
    labels = panel.labels
    if lags >= T:
        raise ValueError(f"lags={lags} is too many for {T} rows: use at most {T - 1}.")
    if regression == "ols" and m >= T - 1:
        raise ValueError(f"regression='ols' would fit {T} rows exactly with {m} regressors: use 'lasso'.")
    if projection == "small" and p >= T:
        raise ValueError(f"projection='small' needs more rows ({T}) than series ({p}): use 'large'.")
    flat = ~centre(panel.y)[0].any(axis=0)
    if flat.any():
        warn(f"endog has series that are constant or all missing: {listing(labels.series[flat])}.")

    fit = estimate(
        panel.y,
        panel.z,
        regression=regression,
        k_factors=k_factors,
        test=test,
        projection=projection,
        **options,
    )
    if len(fit.tests) and fit.tests[-1, -1] < alpha and fit.k_factors < p:
        warn(
            f"What {fit.k_factors} factors leave is still not white noise (p-value "
            f"{fit.tests[-1, -1]:.2g}, alpha={alpha}). Raise max_factors if it is set, or use FactorModel, "
            "which gives each series dynamics of its own."
        )
    if not labels.pandas:
        return PipelineResults(fit)
    return PipelineResults(fit, labels.series, labels.regressors, panel.index)


def _is(value: Any, *words: str) -> bool:
    return isinstance(value, str) and value in words


def _check_penalty(penalty: Any, regression: str) -> float | None:
    if _is(penalty, "auto"):
        return None
    if isinstance(penalty, bool) or not isinstance(penalty, Real) or not 0 <= float(penalty) < np.inf:
        raise ValueError(f"penalty={penalty!r} is not valid: use a number of at least 0 or 'auto'.")
    if regression == "ols":
        raise ValueError(f"penalty={penalty!r} has no effect with regression='ols': drop one of the two.")
    return float(penalty)


@dataclass(frozen=True)
class WhiteNoiseResult:
    """The outcome of `white_noise_test`.

    Attributes
    ----------
    statistic, pvalue : float
    critical_value : float
        The statistic above which white noise is rejected at the level `alpha`.
    reject : bool
    method : {"rank", "ljung-box"}
    lags : int
    dimension : int
        The number of principal components tested.
    """

    statistic: float
    pvalue: float
    critical_value: float
    reject: bool
    method: str
    lags: int
    dimension: int


def white_noise_test(
    data: Any, *, lags: int | None = None, method: str = "auto", alpha: float = 0.05
) -> WhiteNoiseResult:
    """Test that a set of series has no auto- or cross-correlation at any of the first lags.

    Parameters
    ----------
    data : DataFrame or array_like, (T, d)
        Consecutive rows. With gaps (NaN), each correlation's variance is estimated from the data.
    lags : int, optional
        At most T / 4. By default 10, or T / 4 if that is less.
    method : {"auto", "rank", "ljung-box"}
        "rank" is Tsay's (2020) test, on the largest rank correlation among the principal components
        (the first 0.75 T of them if d >= T). It suits many series and heavy tails. "ljung-box" is the
        multivariate portmanteau test, which "auto" takes for up to 10 series with five rows or more each.
    alpha : float
        The level.

    Returns
    -------
    WhiteNoiseResult
    """
    check_choice("method", method, ("auto", *TESTS))
    alpha = check_probability("alpha", alpha)
    x, _, seen = centre(as_values(data, "data"))
    T, d = x.shape
    if T < MIN_ROWS:
        raise ValueError(f"data has {T} rows, and the test needs at least {MIN_ROWS}. Rows are periods.")
    if not x.any():
        raise ValueError("data has no series that varies, so there is nothing to test.")
    lags = usable_lags(10, T) if lags is None else check_integer("lags", lags, 1)
    if lags > usable_lags(lags, T):
        raise ValueError(f"lags={lags} is too many for {T} rows: use at most {usable_lags(lags, T)}.")
    method = default_test(d, T) if method == "auto" else method
    statistic, critical, pvalue, dimension = TESTS[method](x, lags, alpha, robust=not seen.all())
    return WhiteNoiseResult(statistic, pvalue, critical, pvalue < alpha, method, lags, dimension)


def subspace_distance(a: Any, b: Any) -> float:
    """The paper's distance between the column spaces of two matrices, such as two sets of loadings.

    It is ``sqrt(1 - trace(Pa Pb) / max(rank a, rank b))``, where Pa and Pb project on the two spaces.

    Parameters
    ----------
    a, b : DataFrame or array_like, (p, k)
        The numbers of columns may differ. Two pandas objects are matched by their row labels.

    Returns
    -------
    float
        0 for the same space and 1 for orthogonal ones.
    """
    labelled = pd.DataFrame | pd.Series
    if isinstance(a, labelled) and isinstance(b, labelled) and not a.index.equals(b.index):
        odd = a.index.symmetric_difference(b.index)
        if len(odd) or not (a.index.is_unique and b.index.is_unique):
            cause = f"{listing(odd)} in one only" if len(odd) else "duplicates"
            raise ValueError(f"a and b have different row labels ({cause}). Give both the same series.")
        b = b.loc[a.index]
    first = as_values(a, "a")
    second = as_values(b, "b")
    if len(first) != len(second):
        raise ValueError(f"a has {len(first)} rows but b has {len(second)}. Give both one row per series.")
    for name, values in (("a", first), ("b", second)):
        if np.isnan(values).any():
            raise ValueError(f"{name} has a missing value (NaN). Drop that row from both matrices.")
    return span_distance(first, second)
