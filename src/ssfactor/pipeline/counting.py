"""Choices of the number of factors: the paper's, two classical ones, and the model's own."""

from dataclasses import dataclass

import numpy as np

from ssfactor.pipeline import canonical
from ssfactor.pipeline._linalg import (
    RANK_TOLERANCE,
    balanced_block,
    centre,
    lagged_products,
    principal_scores,
    rescale,
    sum_squares,
    top_eigen,
)
from ssfactor.pipeline.projection import SMALL_P, sharpest_drop
from ssfactor.pipeline.whitenoise import MIN_ROWS, TESTS, default_test, usable_lags

TEST_COLUMNS = ("k_factors", "dimension", "statistic", "critical_value", "pvalue")
_LEVEL = 0.005


@dataclass(frozen=True)
class FactorCount:
    """A number of factors and the evidence for it.

    Attributes
    ----------
    k_factors : int
    stopped : bool
        False when the cap was reached with the rest still not white noise.
    tests : ndarray, (n, 5)
        One row for each hypothesis "this many factors are enough", with the columns `TEST_COLUMNS`.
    method : str
        The test or rule.
    """

    k_factors: int
    stopped: bool
    tests: np.ndarray
    method: str


def untested(k_factors: int, method: str = "given") -> FactorCount:
    return FactorCount(k_factors, True, np.zeros((0, len(TEST_COLUMNS))), method)


def sequential_count(
    resid: np.ndarray,
    *,
    n_regressors: int = 0,
    lags: int = 2,
    test: str = "auto",
    test_lags: int = 10,
    alpha: float = 0.05,
    max_factors: int | None = None,
) -> FactorCount:
    """The paper's choice: drop M's leading components until the rest passes a white-noise test.

    `n_regressors` is m after least squares, and 0 after the Lasso.
    """
    x, _, seen = centre(balanced_block(resid))
    T, p = x.shape
    test = default_test(p, T) if test == "auto" else test
    if T < MIN_ROWS or not x.any():
        return untested(0, test)
    kept = max(p - n_regressors, min(p, SMALL_P))
    scores = principal_scores(x)
    rotation = top_eigen(lagged_products(scores, lags))[1]
    rotated = scores @ rotation[:, : kept if kept < T else int(0.75 * T)]
    d = rotated.shape[1]
    cap = d if max_factors is None else min(d, max_factors)
    rows = []
    for r in range(min(cap + 1, d)):
        outcome = TESTS[test](rotated[:, r:], usable_lags(test_lags, T), alpha, robust=not seen.all())
        rows.append((r, outcome.dimension, outcome.statistic, outcome.critical_value, outcome.pvalue))
        if outcome.pvalue >= alpha:
            return FactorCount(r, True, np.array(rows), test)
    return FactorCount(cap, cap == d, np.array(rows), test)


def ratio_count(resid: np.ndarray, *, lags: int = 2, max_factors: int | None = None) -> int:
    """Lam and Yao's (2012) choice: the sharpest drop among the first half of M's eigenvalues.

    It is 0 only when no series varies.
    """
    scores = principal_scores(centre(balanced_block(resid))[0])
    d = scores.shape[1]
    most = d // 2 if max_factors is None else min(d // 2, max_factors)
    if most < 1:
        return d if max_factors is None else min(d, max_factors)
    return sharpest_drop(top_eigen(lagged_products(scores, lags), most + 1)[0], most)


def bai_ng_count(resid: np.ndarray, *, max_factors: int | None = None) -> int:
    """Bai and Ng's (2002) choice, by their criterion IC2, of at most `max_factors` (8 by default)."""
    x = centre(balanced_block(resid))[0]
    if not x.any():
        return 0
    T, p = x.shape
    most = min(8 if max_factors is None else max_factors, min(T, p) // 2)
    explained = np.cumsum(np.r_[0.0, sum_squares(principal_scores(x, most))]) / sum_squares(x).sum()
    penalty = (p + T) / (p * T) * np.log(min(p, T)) * np.arange(len(explained))
    return int(np.argmin(np.log(np.maximum(1 - explained, RANK_TOLERANCE)) + penalty))


def propose_factors(resid: np.ndarray, *, n_regressors: int = 0, max_factors: int = 8) -> FactorCount:
    """FactorModel's choice of the number of factors."""
    x, _, seen = centre(balanced_block(resid))
    T = len(x)
    if T < MIN_ROWS or not x.any():
        return untested(0, "combined")
    rescale(x, seen.sum(axis=0))
    scores = principal_scores(x, max(1, min(max(10, max_factors + 2), T // 8)))
    leading = canonical.directions(scores)
    k = leading.shape[1]
    pvalues = np.minimum(canonical.canonical_pvalues(leading), canonical.persistence_pvalues(leading))
    r = int(np.argmax(np.r_[pvalues, 1.0] >= _LEVEL))
    rows = [(j, k - j, np.nan, np.nan, pvalues[j]) for j in range(min(r + 1, k, max_factors + 1))]
    return FactorCount(min(r, max_factors), r <= max_factors, np.array(rows), "combined")
