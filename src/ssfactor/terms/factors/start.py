"""The paper's pipeline on the regression's residuals, turned into starting values and a penalty."""

from dataclasses import dataclass

import numpy as np

from ssfactor._utils.arrays import sum_squares
from ssfactor.paper.counting import FactorCount
from ssfactor.paper.linalg import row_scores
from ssfactor.paper.projection import Decomposition
from ssfactor.statespace.factors.dynamics import least_squares_var
from ssfactor.terms.factors import var
from ssfactor.terms.factors.counting import count_and_extract, leading_spikes, mean_squares
from ssfactor.terms.factors.em import EMIterate, EMProblem, Penalty
from ssfactor.terms.factors.var import HELD_AT_ZERO, ROWS_PER_VAR_COEFFICIENT
from ssfactor.terms.regression.columns import FLAT
from ssfactor.terms.regression.least_squares import Regression, Solution, leading_components
from ssfactor.terms.regression.shrinkage import shrink_shared
from ssfactor.terms.settings import MOST_FACTORS, Settings

MOST_FACTOR_ORDER = 4  # a year of quarters; the state grows with each
LAG_ANCHOR = 0.1  # the share of the data's information with which own lags are held to their start
NOISE_ANCHOR = 2.0  # and the noise, in a panel of many series
ANCHOR_SERIES = 30  # the panel in which that anchor has half its weight: few series have few correlations
NOISE_FLOOR = 0.02  # of the median series' share of noise; a duplicate would otherwise get none
MOST_ROWS_USED = 0.8  # the share of a series' rows that its coefficients are taken to use up, at most


@dataclass(frozen=True, eq=False)
class Start:
    """The pipeline's estimates, and EM's problem and first point."""

    solution: Solution
    count: FactorCount
    parts: Decomposition  # in the units of the residuals
    problem: EMProblem
    iterate: EMIterate


def start(regression: Regression, solution: Solution, settings: Settings, *, paper: bool) -> Start:
    """With `paper`, the point is the paper's estimate; otherwise it is shrunk as the penalty asks."""
    found = solution, *count_and_extract(regression, solution, settings)
    solution, count, parts = _with_lags_given_factors(regression, settings, *found)
    return Start(solution, count, parts, *_initial(regression, solution, parts, settings, paper))


def _with_lags_given_factors(
    regression: Regression, settings: Settings, solution: Solution, count: FactorCount, parts: Decomposition
) -> tuple[Solution, FactorCount, Decomposition]:
    """Lags fitted series by series take up part of the factors' dynamics, so fit them again beside those."""
    k = min(count.k_factors + parts.k_spikes, len(solution.beta) // 2)
    if len(regression.columns.orders) and k:
        adjusted = regression.solve(leading_components(regression.downweighted(solution.resid), k))
        recount, reparts = count_and_extract(regression, adjusted, settings, k)
        if recount.k_factors:
            return adjusted, recount, reparts
    return solution, count, parts


def _unit_factors(resid: np.ndarray, parts: Decomposition, total: np.ndarray) -> tuple[np.ndarray, ...]:
    """Factors and spikes of unit variance (n x k), their loadings, and the variance that they leave."""
    rest = parts.factors @ parts.loadings.T
    np.subtract(resid, rest, out=rest)
    missing = np.isnan(rest)
    rest[missing] = 0
    counts = np.maximum(len(rest) - missing.sum(axis=0), 1)
    weighted = parts.spikes / total[:, None]
    g = rest @ weighted
    if missing.any() and parts.k_spikes:
        sd = np.sqrt(total)
        basis = parts.spikes / sd[:, None]
        g = row_scores(rest / sd, ~missing, basis, 0.05 * basis.T @ basis + 1e-12 * np.eye(parts.k_spikes))
    axes, sizes, _ = np.linalg.svd(g, full_matrices=False)
    g = np.zeros(g.shape)
    g[:, : len(sizes)] = axes * np.sqrt(len(g)) * (sizes > 1e-10 * sizes.max(initial=0))
    spikes = row_scores(rest.T, ~missing.T, g, np.eye(parts.k_spikes))
    rest -= g @ spikes.T
    rest[missing] = 0
    sd = np.sqrt((parts.factors**2).mean(axis=0)) + 1e-10
    noise = sum_squares(rest) / counts
    return np.hstack([parts.factors / sd, g]), np.hstack([parts.loadings * sd, spikes]), noise


def _initial(
    regression: Regression, solution: Solution, parts: Decomposition, settings: Settings, paper: bool
) -> tuple[EMProblem, EMIterate]:
    regressors = regression.regressors
    counts = regression.counts
    resid = regression.downweighted(solution.resid)
    (n, p) = resid.shape
    r = parts.loadings.shape[1]
    m = regressors.own.start
    total = mean_squares(resid) + 1e-12
    factors, columns, noise = _unit_factors(resid, parts, total)
    k = factors.shape[1]
    width = regressors.width
    if not paper and settings.k_factors == settings.k_spikes == "auto":
        turn, leading = leading_spikes(resid, factors, r)
        factors[:, r:] = factors[:, r:] @ turn
        columns[:, r:] = columns[:, r:] @ turn
        r = max(r, min(r + leading, MOST_FACTORS))

    # Fitted factors and coefficients have soaked up some of the noise: put it back.
    if not paper:
        noise = np.maximum(noise * p / max(p - r, p / 2), 0.2 * (k / p) ** 2 * total)
    gram = regression.moments.gram
    used = np.einsum("pkk->p", np.linalg.solve(gram + solution.precision, gram)) + k
    used = np.minimum(used, MOST_ROWS_USED * counts)
    # Duplicates and totals would drive their noise to zero, and the likelihood to infinity.
    floor = max(NOISE_FLOOR * float(np.median(noise / total)), 1e-6) * total
    # A series with next to no rows may be fitted perfectly, and is still as uncertain as it is variable.
    spread = np.maximum(1 - counts / (2 * (width + k)), 0) ** 2 * mean_squares(regression.data.y)
    floor = np.maximum(floor, spread)
    noise = np.maximum(noise * (counts + 1) / (counts + 1 - used), floor)

    lagged = len(regression.columns.orders) > 0
    orders = range(1, int(np.clip(n // (ROWS_PER_VAR_COEFFICIENT * max(r, 1)), 1, MOST_FACTOR_ORDER)) + 1)
    if isinstance(settings.factor_order, int):
        orders = range(settings.factor_order, settings.factor_order + 1)
    if (in_var := settings.in_var) is not None:
        orders = range(in_var.shape[1] // r, in_var.shape[1] // r + 1)
    order, transition = var.choose_prior(factors[:, :r], orders, cautious=lagged)
    dynamics = (
        least_squares_var(factors[:, :r], order)
        if paper
        else var.shrunk_var(factors[:, :r], order, transition, in_var)
    )

    precision = np.zeros((len(solution.precision), width + k, width + k)) + FLAT * np.eye(width + k)
    mean = np.zeros(width + k)
    beta = np.hstack([solution.beta, columns])
    common = np.zeros((k, m))
    common_precision = np.full((k, m), FLAT)
    if not paper and settings.penalty is not None:
        information = noise * gram[:, 0, 0].max() / np.maximum(gram[:, 0, 0], 1e-3)
        shrunk = shrink_shared(regressors.shared, beta[:, :m], columns, factors, information)
        beta[:, :m], common, precision[:, range(m), range(m)], common_precision = shrunk

    if (free := regression.data.free) is not None:
        held = np.pad(~free, ((0, 0), (width, k - r)))
        precision = precision + HELD_AT_ZERO * held[:, :, None] * np.eye(width + k)

    anchor = np.ones(p)
    if lagged:
        # The likelihood rewards fitting the noise's correlations, which real panels have too many of for
        # any few spikes. Unchecked, it trades each series' own forecasts for that.
        own = regressors.own
        information = regression.moments.after_others(np.arange(width)[own]).gram
        precision[:, own, own] = (noise / total)[:, None, None] * solution.precision[:, own, own]
        precision[:, own, own] += LAG_ANCHOR * information
        mean = np.zeros(beta.shape)
        mean[:, own] = beta[:, own]
        anchor += NOISE_ANCHOR * counts * p / (p + ANCHOR_SERIES)
    penalty = Penalty(
        precision, mean, anchor * noise, anchor - used, floor, common_precision, transition, in_var
    )
    problem = EMProblem(regressors, regression.weights, regression.moments, counts, penalty)
    return problem, EMIterate(beta, common, noise, dynamics)
