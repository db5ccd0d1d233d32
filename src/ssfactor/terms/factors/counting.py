"""How many factors and spikes the regression's residuals have, and their first estimates."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ssfactor.paper.canonical import directions, persistence_test
from ssfactor.paper.counting import (
    FactorCount,
    bai_ng_count,
    propose_factors,
    ratio_count,
    sequential_count,
    untested,
)
from ssfactor.paper.projection import Decomposition, decompose
from ssfactor.terms.averaging import mean_squares
from ssfactor.terms.factors.blocks import principal_parts
from ssfactor.terms.regression.least_squares import Regression, Solution, leading_components
from ssfactor.terms.settings import MOST_FACTORS, Settings

ROWS_PER_FACTOR = 12  # with fewer, the tests find factors in chance autocorrelation
SHORT_SAMPLE = 200  # rows, below which the tests for factors have little power
MILD_LEVEL = 0.03  # of the second test that a short sample gets, where missing a factor is the costlier error
LEADING_LEVEL = 1e-4  # of the test that a spike foretells the factors: strict, as it adds a state


class Pipeline(NamedTuple):
    """What the paper's steps found."""

    solution: Solution
    factor_count: FactorCount
    parts: Decomposition  # in the units of the residuals


def count_and_extract(
    regression: Regression, solution: Solution, settings: Settings, strong: int = 0, *, paper: bool
) -> Pipeline:
    """If the panel is known to have `strong` components, a test of these alone has more power.

    With `paper`, both counts are by the rules of `fit_pipeline`.
    """
    resid = regression.downweighted(solution.resid)
    n, p = resid.shape
    scale = np.ones((p, 1))
    if settings.standardize:
        scale = np.sqrt(mean_squares(resid) + 1e-12)[:, None]
        resid = resid / scale.T
    spikes = settings.k_spikes if isinstance(settings.k_spikes, int) else None
    lags = len(regression.columns.orders)
    cap = min(MOST_FACTORS, max(p // 2, 1), n // ROWS_PER_FACTOR, p - (spikes or 0))
    if p == 1 and lags:  # its own lags already are a factor's dynamics
        cap = 0
    fitted = regression.regressors.width - 1 - lags
    if paper and settings.k_factors == "auto" and cap:
        picked = regression.columns.exog is not None
        count = sequential_count(
            resid, 0 if picked else fitted, max_factors=min(MOST_FACTORS, p - (spikes or 0))
        )
    else:
        count = _count(resid, settings, cap, strong, fitted)
    free = regression.data.free
    if free is None and settings.idiosyncratic_ar1:
        free = np.ones((p, count.k_factors), dtype=bool)
    if free is None:
        parts = decompose(resid, count.k_factors, spikes, spike_rule="paper" if paper else "scaled")
    else:
        parts = principal_parts(resid, free, spikes or 0)
    if (
        not paper
        and n < SHORT_SAMPLE
        and settings.k_factors == settings.k_spikes == "auto"
        and parts.k_spikes
    ):
        # The tests have little power in a short sample, where a factor taken for a spike costs more than
        # a spike taken for a factor. So the strong components get a second, milder test.
        components = leading_components(resid, count.k_factors + parts.k_spikes)
        pvalues = persistence_test(directions(components))[0]
        persistent = min(_leading_true(pvalues < MILD_LEVEL), cap)
        if persistent > count.k_factors:
            count = replace(count, k_factors=persistent)
            parts = decompose(resid, persistent, spikes)
    parts = replace(parts, loadings=parts.loadings * scale, spikes=parts.spikes * scale, u2=parts.u2 / scale)
    return Pipeline(solution, count, parts)


def _count(resid: np.ndarray, settings: Settings, cap: int, strong: int, fitted: int) -> FactorCount:
    if isinstance(settings.k_factors, int):
        return untested(settings.k_factors)
    if cap == 0:
        return untested(0, "combined")
    if settings.k_factors != "auto":
        rule = ratio_count if settings.k_factors == "ratio" else bai_ng_count
        return untested(rule(resid, max_factors=cap), settings.k_factors)
    if settings.idiosyncratic_ar1:
        # What the factors leave is not white, so they are counted by their size.
        return untested(max(bai_ng_count(resid, max_factors=cap), 1), "bai-ng")
    count = propose_factors(resid, n_regressors=fitted, max_factors=cap)
    if strong and count.k_factors == 0:
        return propose_factors(leading_components(resid, strong), max_factors=cap)
    return count


def _leading_true(flags: np.ndarray) -> int:
    return int(flags.cumprod().sum())


def leading_spikes(resid: np.ndarray, factors: np.ndarray, r: int) -> tuple[np.ndarray, int]:
    """A rotation of the spikes, and how many of the first then foretell the `r` factors.

    The paper lets today's noise move tomorrow's factors, as the market moves small stocks. A state-space
    model can only say so if that noise is among its states.
    """
    n, k = factors.shape
    if not 0 < r < k or n <= 10 * k:
        return np.eye(k - r), 0
    leading = _beyond_symmetry(factors, r)
    if leading:
        # In a wide panel the pipeline's directions fit chance autocorrelation. Principal components cannot.
        leading = min(leading, _beyond_symmetry(leading_components(resid, k), r))
    past = factors[:-1, :r]
    rest = np.hstack([factors[1:, :r], factors[:-1, r:]])
    rest -= past @ np.linalg.lstsq(past, rest)[0]
    surprises = np.linalg.qr(rest[:, :r]).Q
    return np.linalg.svd(surprises.T @ rest[:, r:]).Vh.T, leading


def _beyond_symmetry(x: np.ndarray, r: int) -> int:
    """How many more than r directions of `x` are foretold or foretell.

    If noise foretells nothing, the autocovariance has the same r-dimensional rows and columns, however the
    factors and spikes are mixed in `x`.
    """
    n, k = x.shape
    white = np.linalg.qr(x).Q
    autocov = white[1:].T @ white[:-1]
    sizes = np.linalg.eigvalsh(autocov @ autocov.T + autocov.T @ autocov)
    left = k - r - np.arange(min(r, k - r))
    pvalues = special.chdtrc(left * (k - left) + 2 * left**2, (n - 1) * np.cumsum(sizes)[left - 1])
    return _leading_true(pvalues < LEADING_LEVEL)
