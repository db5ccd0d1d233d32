"""The paper's pipeline on the regression's residuals, turned into starting values and a penalty."""

import numpy as np

from ssfactor._utils.arrays import seen_counts, sum_squares
from ssfactor.paper.linalg import row_scores
from ssfactor.paper.projection import Decomposition
from ssfactor.terms.averaging import mean_squares
from ssfactor.terms.factors import var
from ssfactor.terms.factors.counting import Pipeline, count_and_extract, leading_spikes
from ssfactor.terms.factors.em import EMIterate, Penalty
from ssfactor.terms.regression.columns import FLAT, effective_size
from ssfactor.terms.regression.least_squares import Regression, Solution, leading_components
from ssfactor.terms.regression.shrinkage import shrink_shared
from ssfactor.terms.settings import MOST_FACTORS, Settings

LAG_ANCHOR = 0.1  # the share of the data's information with which own lags are held to their start
NOISE_ANCHOR = 2.0  # and the noise, in a panel of many series
ANCHOR_SERIES = 30  # the panel in which that anchor has half its weight: few series have few correlations
NOISE_FLOOR = 0.02  # of the median series' share of noise; a duplicate would otherwise get none
MOST_ROWS_USED = 0.8  # the share of a series' rows that its coefficients are taken to use up, at most


def with_lags_given_factors(
    first: Pipeline, regression: Regression, settings: Settings, *, paper: bool
) -> Pipeline:
    """Lags fitted series by series take up part of the factors' dynamics, so fit them again beside those."""
    k = min(first.factor_count.k_factors + first.parts.k_spikes, len(first.solution.beta) // 2)
    if not (len(regression.columns.orders) and k):
        return first
    solution = regression.solve(leading_components(regression.downweighted(first.solution.resid), k))
    again = count_and_extract(regression, solution, settings, k, paper=paper)
    return again if again.factor_count.k_factors else first


def start(
    regression: Regression, solution: Solution, parts: Decomposition, settings: Settings, *, paper: bool
) -> tuple[EMIterate, Penalty]:
    """With `paper`, the point is the paper's estimate; otherwise it is shrunk as the penalty asks."""
    regressors = regression.regressors
    counts = regression.counts
    resid = regression.downweighted(solution.resid)
    total = mean_squares(resid) + 1e-12
    factors, columns, noise = _unit_factors(resid, parts, total)
    p, k = columns.shape
    r = parts.loadings.shape[1]
    width = regressors.width
    if not paper:
        if settings.k_factors == settings.k_spikes == "auto":
            turn, leading = leading_spikes(resid, factors, r)
            factors[:, r:] = factors[:, r:] @ turn
            columns[:, r:] = columns[:, r:] @ turn
            r = min(r + leading, MOST_FACTORS)
        # Fitted factors have soaked up some of the noise: put it back.
        noise = np.maximum(noise * p / max(p - r, p / 2), 0.2 * (k / p) ** 2 * total)

    # The coefficients have used up rows.
    gram = regression.moments.gram
    used = np.minimum(effective_size(gram, solution.precision) + k, MOST_ROWS_USED * counts)
    # Duplicates and totals would drive their noise to zero, and the likelihood to infinity.
    floor = max(NOISE_FLOOR * np.median(noise / total), 1e-6) * total
    # A series with next to no rows may be fitted perfectly, and is still as uncertain as it is variable.
    shortfall = np.maximum(1 - counts / (2 * (width + k)), 0)
    floor = np.maximum(floor, shortfall**2 * mean_squares(regression.data.y))
    noise = np.maximum(noise * (counts + 1) / (counts + 1 - used), floor)

    beta = solution.beta.copy()
    mean = np.zeros((p, width + k))
    precision = np.tile(FLAT * np.eye(width + k), (len(solution.precision), 1, 1))
    if not paper:
        shared = np.arange(regressors.own.start)
        variance = noise * gram[:, 0, 0].max() / np.maximum(gram[:, 0, 0], 1e-3)
        strength = float(settings.penalty is not None)
        shrunk = shrink_shared(regressors.shared, beta[:, shared], columns, factors, variance, strength)
        beta[:, shared], mean[:, shared], precision[:, shared, shared] = shrunk
    if regression.data.free is not None:
        held = np.pad(~regression.data.free, ((0, 0), (width, k - r)))
        precision = precision + var.HELD_AT_ZERO * held[:, :, None] * np.eye(width + k)

    anchor = 1.0
    lagged = len(regression.columns.orders) > 0
    if lagged:
        # The likelihood rewards fitting the noise's correlations, which real panels have too many of for
        # any few spikes. Unchecked, it trades each series' own forecasts for that.
        own = regressors.own
        information = regression.moments.after_others(np.arange(width)[own]).gram
        prior = (noise / total)[:, None, None] * solution.precision[:, own, own]
        precision[:, own, own] = prior + LAG_ANCHOR * information
        mean[:, own] = beta[:, own]
        anchor += NOISE_ANCHOR * counts * p / (p + ANCHOR_SERIES)
    dynamics, var_precision = var.first_var(factors[:, :r], settings, cautious=lagged, paper=paper)
    penalty = Penalty(precision, mean, anchor * noise, anchor - used, floor, var_precision, settings.in_var)
    return EMIterate(beta, columns, noise, dynamics), penalty


def _unit_factors(resid: np.ndarray, parts: Decomposition, total: np.ndarray) -> tuple[np.ndarray, ...]:
    """Factors and spikes of unit variance (n x k), their loadings, and the variance that they leave."""
    missing = np.isnan(resid)
    rest = -parts.factors @ parts.loadings.T
    rest += resid
    rest[missing] = 0
    weighted = parts.spikes / total[:, None]
    scores = rest @ weighted
    if missing.any():
        sd = np.sqrt(total)
        ridge = 0.05 * parts.spikes.T @ weighted + 1e-12 * np.eye(parts.k_spikes)
        scores = row_scores(rest / sd, ~missing, parts.spikes / sd[:, None], ridge)
    axes, sizes, _ = np.linalg.svd(scores, full_matrices=False)
    scores = np.zeros(scores.shape)
    scores[:, : len(sizes)] = axes * np.sqrt(len(scores)) * (sizes > 1e-10 * sizes.max(initial=0))
    spikes = row_scores(rest.T, ~missing.T, scores, np.eye(parts.k_spikes))
    rest -= scores @ spikes.T
    rest[missing] = 0
    sd = np.sqrt(mean_squares(parts.factors)) + 1e-10
    noise = sum_squares(rest) / seen_counts(resid)
    return np.hstack([parts.factors / sd, scores]), np.hstack([parts.loadings * sd, spikes]), noise
