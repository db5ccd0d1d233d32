"""The paper's estimator from end to end, and the record of what it found."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ssfactor.paper.counting import FactorCount, bai_ng_count, ratio_count, sequential_count, untested
from ssfactor.paper.projection import Decomposition, decompose
from ssfactor.paper.regression import lasso_support, needs_lasso, refit, residuals


@dataclass(frozen=True)
class Estimates:
    """What the pipeline found, as plain arrays, integers and strings.

    Attributes
    ----------
    intercept : ndarray, (p,)
    coef : ndarray, (p, m)
    resid : ndarray, (T, p)
        The regression's residuals, NaN in the gaps.
    loadings, u2, spikes, factors, k_spikes, factor_eigenvalues, spike_eigenvalues
        As in `Decomposition`.
    k_factors : int
    tests : ndarray, (n, 5)
        As in `FactorCount`.
    regression : str
        "none", "ols" or "lasso".
    count_method : str
        How `k_factors` was chosen.
    """

    intercept: Annotated[np.ndarray, "varying"]
    coef: Annotated[np.ndarray, "varying, columns"]
    resid: Annotated[np.ndarray, "rows, varying"]
    loadings: Annotated[np.ndarray, "varying, found"]
    u2: Annotated[np.ndarray, "varying, found"]
    spikes: Annotated[np.ndarray, "varying, spikes"]
    factors: Annotated[np.ndarray, "rows, found"]
    k_factors: int
    k_spikes: int
    factor_eigenvalues: Annotated[np.ndarray, "factor_values"]
    spike_eigenvalues: Annotated[np.ndarray, "spike_values"]
    tests: Annotated[np.ndarray, "tests, statistics"]
    regression: str
    count_method: str


def describe(
    resid: np.ndarray,
    intercept: np.ndarray,
    coef: np.ndarray,
    k_factors: int,
    k_spikes: int | None = None,
    tests: FactorCount | None = None,
    *,
    regression: str = "ols",
    parts: Decomposition | None = None,
) -> Estimates:
    """Gather a regression, a count and the decomposition `parts` (made here if absent) in one record."""
    parts = decompose(resid, k_factors, k_spikes) if parts is None else parts
    count = untested(k_factors) if tests is None else tests
    return Estimates(
        intercept=intercept,
        coef=coef,
        resid=resid,
        k_factors=k_factors,
        tests=count.tests,
        regression=regression if coef.shape[1] else "none",
        count_method=count.method,
        **vars(parts),
    )


def estimate(
    y: np.ndarray,
    z: np.ndarray,
    *,
    regression: str = "auto",
    penalty: float | None = None,
    k_factors: int | str = "auto",
    max_factors: int | None = None,
    k_spikes: int | None = None,
    lags: int = 2,
    test: str = "auto",
    test_lags: int = 10,
    alpha: float = 0.05,
    projection: str = "auto",
) -> Estimates:
    """Run every step on `y` (T, p) and `z` (T, m). `ssfactor.fit_pipeline` describes the options."""
    T, m = z.shape
    if regression == "auto":
        regression = "lasso" if penalty is not None or needs_lasso(m, T) else "ols"
    intercept, coef = refit(y, z, lasso_support(y, z, penalty) if regression == "lasso" else None)
    resid = residuals(y, z, intercept, coef)
    if not isinstance(k_factors, str):
        count = untested(k_factors)
    elif k_factors == "ratio":
        count = untested(ratio_count(resid, lags=lags, max_factors=max_factors), k_factors)
    elif k_factors == "bai-ng":
        count = untested(bai_ng_count(resid, max_factors=max_factors), k_factors)
    else:
        count = sequential_count(
            resid,
            n_regressors=m if regression == "ols" else 0,
            lags=lags,
            test=test,
            test_lags=test_lags,
            alpha=alpha,
            max_factors=max_factors,
        )
    parts = decompose(resid, count.k_factors, k_spikes, lags=lags, projection=projection, spike_rule="paper")
    return describe(resid, intercept, coef, count.k_factors, tests=count, regression=regression, parts=parts)
