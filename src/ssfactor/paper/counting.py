"""Choices of the number of factors: the paper's, two classical ones, and the model's own."""

from dataclasses import dataclass

import numpy as np

from ssfactor._utils.arrays import sum_squares
from ssfactor.paper import canonical
from ssfactor.paper.linalg import (
    RANK_TOLERANCE,
    balanced_block,
    centre,
    count_distinct,
    lagged_products,
    principal_scores,
    rescale,
    top_eigen,
)
from ssfactor.paper.projection import SMALL_P, sharpest_drop
from ssfactor.paper.whitenoise import MIN_ROWS, TESTS, default_test, predictable_columns, usable_lags

TEST_COLUMNS = ("k_factors", "dimension", "statistic", "critical_value", "pvalue")
# The last is the next factor's share of the autocovariance, or 0 if the tests find none.
COMBINED_COLUMNS = ("k_factors", "dimension", "canonical_pvalue", "persistence_pvalue", "next_share")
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
        scores = scores[:, : count_distinct(scores, sum_squares(x).sum())]
        if not scores.size:
            return untested(0, "combined")
    if scores.shape[1] > k:
        deeper = np.flatnonzero(predictable_columns(scores[:, k:], canonical.LAGS, _LEVEL))
        k = min(k + deeper.max(initial=-1) + 1, T // 6)

    unit = canonical.directions(scores[:, :k])
    outcomes = [canonical.canonical_test(unit, n_regressors), canonical.persistence_test(unit)]
    counts = [int(np.argmax(np.r_[pvalues, 1.0] >= _LEVEL)) for pvalues, _ in outcomes]
    found = max(counts)
    factors = outcomes[int(counts[1] == found)][1][:, :found]

    # Fitting a regressor moves about 1 / T of the factors' variance into the regressors' span, and twice
    # that when both are persistent. With different regressors for each series, this error looks like
    # more factors. It spreads over many directions, none with more than about five regressors' worth.
    shares = _autocovariance_shares(factors, scores)
    r = int(np.sum(shares >= min(2 * min(n_regressors, 5) / T, 0.05)))

    n = min(found + 1, unit.shape[1])
    pvalues = [values[:n] for values, _ in outcomes]
    table = np.column_stack([np.arange(n), np.full(n, unit.shape[1]), *pvalues, np.r_[shares, 0.0][:n]])
    return FactorCount(min(r, max_factors), r <= max_factors, table[: max_factors + 1], "combined")


def _autocovariance_shares(factors: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """How the autocovariance of the part of `scores` that `factors` explain is shared among directions."""
    basis = np.linalg.qr(factors)[0]
    common = basis @ np.linalg.qr(scores.T @ basis)[1].T
    sizes = np.sqrt(top_eigen(lagged_products(common, canonical.LAGS))[0])
    return sizes / max(sizes.sum(), np.finfo(float).tiny)
