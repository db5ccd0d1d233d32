"""Choices of the number of factors: the paper's, two classical ones, and the model's own."""

import sys
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from ssfactor._utils.arrays import sum_squares
from ssfactor.paper import canonical
from ssfactor.paper.linalg import (
    FAINT,
    RANK_TOLERANCE,
    balanced_block,
    centre,
    lagged_products,
    principal_scores,
    rescale,
    top_eigen,
)
from ssfactor.paper.projection import SMALL_P, sharpest_drop
from ssfactor.paper.whitenoise import MIN_ROWS, choose_test, predictable_columns, run_test

TEST_COLUMNS = ("k_factors", "dimension", "statistic", "critical_value", "pvalue")
# The last is the next factor's share of the autocovariance, or 0 if the tests find none.
COMBINED_COLUMNS = ("k_factors", "dimension", "canonical_pvalue", "persistence_pvalue", "next_share")
NO_CAP = sys.maxsize
_LEVEL = 0.005
_LEADING = 10
_FURTHER = 40


@dataclass(frozen=True)
class FactorCount:
    """A number of factors and the evidence for it.

    Attributes
    ----------
    k_factors : int
    stopped : bool
        False when the cap was reached with the rest still not white noise.
    tests : ndarray, (n, 5)
        One row for each hypothesis "this many factors are enough", with the columns `TEST_COLUMNS`, or
        `COMBINED_COLUMNS` when `method` is "combined".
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
    n_regressors: int = 0,
    lags: int = 2,
    test: str = "auto",
    test_lags: int = 10,
    alpha: float = 0.05,
    max_factors: int = NO_CAP,
) -> FactorCount:
    """The paper's choice: drop M's leading components until the rest passes a white-noise test.

    `n_regressors` is m after least squares, and 0 after the Lasso.
    """
    x, _, seen = centre(balanced_block(resid))
    T, p = x.shape
    test = choose_test(test, T, p)
    if T < MIN_ROWS or not x.any():
        return untested(0, test)
    kept = max(p - n_regressors, min(p, SMALL_P))
    scores = principal_scores(x)
    rotation = top_eigen(lagged_products(scores, lags))[1]
    rotated = scores @ rotation[:, : kept if kept < T else int(0.75 * T)]
    d = rotated.shape[1]
    cap = min(d, max_factors)
    rows = []
    for r in range(min(cap + 1, d)):
        outcome = run_test(test, rotated[:, r:], test_lags, alpha, robust=not seen.all())
        rows.append((r, outcome.dimension, outcome.statistic, outcome.critical_value, outcome.pvalue))
        if not outcome.reject:
            return FactorCount(r, True, np.array(rows), test)
    return FactorCount(cap, cap == d, np.array(rows), test)


def ratio_count(resid: np.ndarray, *, lags: int = 2, max_factors: int = NO_CAP) -> int:
    """Lam and Yao's (2012) choice: the sharpest drop among the first half of M's eigenvalues.

    It is 0 only when no series varies.
    """
    scores = principal_scores(centre(balanced_block(resid))[0])
    d = scores.shape[1]
    most = min(d // 2, max_factors)
    if most < 1:
        return min(d, max_factors)
    return sharpest_drop(top_eigen(lagged_products(scores, lags), most + 1)[0], most)


def bai_ng_count(resid: np.ndarray, *, max_factors: int = 8) -> int:
    """Bai and Ng's (2002) choice, by their criterion IC2."""
    x = centre(balanced_block(resid))[0]
    if not x.any():
        return 0
    T, p = x.shape
    most = min(max_factors, min(T, p) // 2)
    explained = np.cumsum(np.r_[0.0, sum_squares(principal_scores(x, most))]) / sum_squares(x).sum()
    penalty = (p + T) / (p * T) * np.log(min(p, T)) * np.arange(len(explained))
    return int(np.argmin(np.log(np.maximum(1 - explained, RANK_TOLERANCE)) + penalty))


def propose_factors(resid: np.ndarray, *, n_regressors: int = 0, max_factors: int = 8) -> FactorCount:
    """FactorModel's choice: the number of predictable directions among the principal components.

    The first 10 components of the standardised residuals get the two tests of `canonical`, which keep
    their power beside noise spikes and do not depend on p; the larger count wins. In case spikes have
    pushed factors further down, the rank test first looks at the next 40 components, and the 10 are
    extended to the last one that it finds predictable. Each test is at 0.5%. With more series than
    rows, components that hardly stand out from the noise are not tested.

    Parameters
    ----------
    resid : ndarray, (T, p)
        NaN marks a gap.
    n_regressors : int
        How many regressors were fitted to a series. If any were, factors faint enough to be the
        regression's own estimation error are not counted.
    max_factors : int

    Returns
    -------
    FactorCount
    """
    x, _, seen = centre(balanced_block(resid))
    T = len(x)
    if T < MIN_ROWS or not x.any():
        return untested(0, "combined")
    rescale(x, seen.sum(axis=0))
    k = min(max(_LEADING, max_factors + 2), T // 8)
    scores = principal_scores(x, min(k + _FURTHER, T // 2))
    if x.shape[1] > T:
        sizes = sum_squares(scores)
        rest = (sum_squares(x).sum() - sizes.cumsum()) / (T - np.arange(len(sizes)))
        scores = scores[:, : len(np.trim_zeros(sizes > FAINT * rest, "b"))]
        if not scores.size:
            return untested(0, "combined")
    if scores.shape[1] > k:
        further = predictable_columns(scores[:, k:], canonical.LAGS, _LEVEL)
        k = min(k + len(np.trim_zeros(further, "b")), T // 6)

    unit = canonical.directions(scores[:, :k])
    canonical_pvalues, predictable = canonical.canonical_test(unit, n_regressors)
    persistence_pvalues, persistent = canonical.persistence_test(unit)
    pvalues = np.array([canonical_pvalues, persistence_pvalues])
    by_canonical, by_persistence = np.cumprod(pvalues < _LEVEL, axis=1).sum(axis=1)
    factors = persistent[:, :by_persistence]
    if by_canonical > by_persistence:
        factors = predictable[:, :by_canonical]

    # Fitting a regressor moves about 1 / T of the factors' variance into the regressors' span, and twice
    # that when both are persistent. With different regressors for each series, this error looks like
    # more factors. It spreads over many directions, none with more than about five regressors' worth.
    shares = _autocovariance_shares(factors, scores)
    r = int(np.sum(shares >= min(2 * min(n_regressors, 5) / T, 0.05)))

    tested = unit.shape[1]
    rows = zip(range(max_factors + 1), repeat(tested), *pvalues, [*shares, 0.0])
    return FactorCount(min(r, max_factors), r <= max_factors, np.array(list(rows)), "combined")


def _autocovariance_shares(factors: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """How the autocovariance of the part of `scores` that `factors` explain is shared among directions."""
    basis = np.linalg.qr(factors).Q
    common = basis @ np.linalg.qr(scores.T @ basis).R.T
    sizes = np.sqrt(top_eigen(lagged_products(common, canonical.LAGS))[0])
    return sizes / max(sizes.sum(), np.finfo(float).tiny)
