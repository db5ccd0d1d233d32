"""The paper's pipeline on the regression's residuals, turned into starting values and a penalty."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ssfactor._utils.arrays import sum_squares
from ssfactor.estimation import tuning, var
from ssfactor.estimation.blocks import principal_parts
from ssfactor.estimation.em import EMIterate, EMProblem, Penalty
from ssfactor.estimation.regression import Regression, Solution, leading_components
from ssfactor.estimation.settings import Settings
from ssfactor.estimation.shrinkage import shrink_shared
from ssfactor.pipeline.canonical import directions, persistence_test
from ssfactor.pipeline.counting import FactorCount, bai_ng_count, propose_factors, ratio_count, untested
from ssfactor.pipeline.linalg import row_scores
from ssfactor.pipeline.projection import Decomposition, decompose
from ssfactor.statespace.starting import least_squares_var


@dataclass(frozen=True, eq=False)
class Start:
    solution: Solution
    count: FactorCount
    parts: Decomposition  # in the units of the residuals
    problem: EMProblem
    iterate: EMIterate


def start(regression: Regression, solution: Solution, settings: Settings, *, paper: bool) -> Start:
    """With `paper`, the point is the paper's estimate; otherwise it is shrunk as the penalty asks."""
    count, parts = _pipeline(regression, solution, settings)
    k = min(count.k_factors + parts.k_spikes, len(solution.beta) // 2)
    if len(regression.columns.orders) and k:
        # Lags fitted series by series have taken up part of the factors' dynamics. Give it back.
        adjusted = regression.solve(leading_components(regression.evened(solution.resid), k))
        recount, reparts = _pipeline(regression, adjusted, settings, k)
        if recount.k_factors:
            solution, count, parts = adjusted, recount, reparts
    return Start(solution, count, parts, *_initial(regression, solution, parts, settings, paper))


def _pipeline(
    regression: Regression, solution: Solution, settings: Settings, strong: int = 0
) -> tuple[FactorCount, Decomposition]:
    """If the panel is known to have `strong` components, a test of these alone has more power."""
    resid = regression.evened(solution.resid)
    (n, p), scale = resid.shape, np.ones((resid.shape[1], 1))
    if settings.standardize:
        scale = np.sqrt(_mean_squares(resid) + 1e-12)[:, None]
        resid = resid / scale.T
    spikes = settings.k_spikes if isinstance(settings.k_spikes, int) else None
    lone = p == 1 and len(regression.columns.orders) > 0  # its own lags already are a factor's dynamics
    cap = (
        0
        if lone
        else min(tuning.MOST_FACTORS, max(p // 2, 1), n // tuning.ROWS_PER_FACTOR, p - (spikes or 0))
    )
    if isinstance(settings.k_factors, int):
        count = untested(settings.k_factors)
    elif settings.idiosyncratic_ar1 and settings.k_factors == "auto" and cap:
        # What the factors leave is not white, so they are counted by their size.
        count = untested(max(bai_ng_count(resid, max_factors=cap), 1), "bai-ng")
    elif cap == 0:
        count = untested(0, "combined")
    elif settings.k_factors == "auto":
        fitted = regression.regressors.width - 1 - len(regression.columns.orders)
        count = propose_factors(resid, n_regressors=fitted, max_factors=cap)
        if strong and count.k_factors == 0:
            count = propose_factors(leading_components(resid, strong), max_factors=cap)
    else:
        rule = ratio_count if settings.k_factors == "ratio" else bai_ng_count
        count = untested(rule(resid, max_factors=cap), settings.k_factors)
    free = regression.data.free
    if free is None and settings.idiosyncratic_ar1:
        free = np.ones((p, count.k_factors), dtype=bool)
    parts = (
        decompose(resid, count.k_factors, spikes)
        if free is None
        else principal_parts(resid, free, spikes or 0)
    )
    if n < tuning.SHORT_SAMPLE and settings.k_factors == settings.k_spikes == "auto" and parts.k_spikes:
        # The tests have little power in a short sample, where a factor taken for a spike costs more than
        # a spike taken for a factor. So the strong components get a second, milder test.
        components = leading_components(resid, count.k_factors + parts.k_spikes)
        persistent = min(
            int(np.cumprod(persistence_test(directions(components))[0] < tuning.MILD_LEVEL).sum()), cap
        )
        if persistent > count.k_factors:
            count, parts = replace(count, k_factors=persistent), decompose(resid, persistent, spikes)
    return count, replace(
        parts, loadings=parts.loadings * scale, spikes=parts.spikes * scale, u2=parts.u2 / scale
    )


def _mean_squares(resid: np.ndarray) -> np.ndarray:
    squares = sum_squares(resid) / len(resid)
    gaps = np.isnan(squares)
    if gaps.any():
        rest = resid[:, gaps]
        squares[gaps] = np.nansum(rest**2, axis=0) / np.maximum((rest == rest).sum(axis=0), 1)
    return squares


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


def _leading_spikes(resid: np.ndarray, factors: np.ndarray, r: int) -> tuple[np.ndarray, int]:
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
    past, rest = factors[:-1, :r], np.hstack([factors[1:, :r], factors[:-1, r:]])
    rest -= past @ np.linalg.lstsq(past, rest, rcond=None)[0]
    return np.linalg.svd(np.linalg.qr(rest[:, :r])[0].T @ rest[:, r:])[2].T, leading


def _beyond_symmetry(x: np.ndarray, r: int) -> int:
    """How many more than r directions of `x` are foretold or foretell.

    If noise foretells nothing, the autocovariance has the same r-dimensional rows and columns, however the
    factors and spikes are mixed in `x`.
    """
    (n, k), white = x.shape, np.linalg.qr(x)[0]
    autocov = white[1:].T @ white[:-1]
    sizes = np.linalg.eigvalsh(autocov @ autocov.T + autocov.T @ autocov)
    left = k - r - np.arange(min(r, k - r))
    pvalues = special.chdtrc(left * (k - left) + 2 * left**2, (n - 1) * np.cumsum(sizes)[left - 1])
    return int(np.cumprod(pvalues < tuning.LEADING_LEVEL).sum())


def _initial(
    regression: Regression, solution: Solution, parts: Decomposition, settings: Settings, paper: bool
) -> tuple[EMProblem, EMIterate]:
    regressors, counts = regression.regressors, regression.counts
    resid = regression.evened(solution.resid)
    (n, p), r, m = resid.shape, parts.loadings.shape[1], regressors.own.start
    total = _mean_squares(resid) + 1e-12
    factors, columns, noise = _unit_factors(resid, parts, total)
    k, width = factors.shape[1], regressors.width
    if not paper and settings.k_factors == settings.k_spikes == "auto":
        turn, leading = _leading_spikes(resid, factors, r)
        factors[:, r:], columns[:, r:] = factors[:, r:] @ turn, columns[:, r:] @ turn
        r = max(r, min(r + leading, tuning.MOST_FACTORS))

    # Fitted factors and coefficients have soaked up some of the noise: put it back.
    if not paper:
        noise = np.maximum(noise * p / max(p - r, p / 2), 0.2 * (k / p) ** 2 * total)
    gram = regression.moments.gram
    used = np.einsum("pkk->p", np.linalg.solve(gram + solution.precision, gram)) + k
    used = np.minimum(used, tuning.MOST_ROWS_USED * counts)
    # Duplicates and totals would drive their noise to zero, and the likelihood to infinity.
    floor = max(tuning.NOISE_FLOOR * float(np.median(noise / total)), 1e-6) * total
    # A series with next to no rows may be fitted perfectly, and is still as uncertain as it is variable.
    spread = np.maximum(1 - counts / (2 * (width + k)), 0) ** 2 * _mean_squares(regression.data.y)
    floor = np.maximum(floor, spread)
    noise = np.maximum(noise * (counts + 1) / (counts + 1 - used), floor)

    lagged = len(regression.columns.orders) > 0
    orders = range(
        1, int(np.clip(n // (tuning.ROWS_PER_VAR_COEFFICIENT * max(r, 1)), 1, tuning.MOST_FACTOR_ORDER)) + 1
    )
    if isinstance(settings.factor_order, int):
        orders = range(settings.factor_order, settings.factor_order + 1)
    order, transition = var.choose_prior(factors[:, :r], orders, cautious=lagged)
    dynamics = (
        least_squares_var(factors[:, :r], order)
        if paper
        else var.shrunk_var(factors[:, :r], order, transition)
    )

    precision = np.zeros((len(solution.precision), width + k, width + k)) + tuning.FLAT * np.eye(width + k)
    mean, beta = np.zeros(width + k), np.hstack([solution.beta, columns])
    common, common_precision = np.zeros((k, m)), np.full((k, m), tuning.FLAT)
    if not paper and settings.penalty is not None:
        information = noise * gram[:, 0, 0].max() / np.maximum(gram[:, 0, 0], 1e-3)
        shrunk = shrink_shared(regressors.shared, beta[:, :m], columns, factors, information)
        beta[:, :m], common, precision[:, range(m), range(m)], common_precision = shrunk
    short = np.maximum(1 - counts / (tuning.ROWS_PER_FREE_LOADING * (width + k)), 0)
    if short.any():
        precision = precision + short[:, None, None] * np.diag(np.arange(width + k) >= width)

    if (free := regression.data.free) is not None:
        held = np.pad(~free, ((0, 0), (width, k - r)))
        precision = precision + tuning.HELD_AT_ZERO * held[:, :, None] * np.eye(width + k)

    anchor = np.ones(p)
    if lagged:
        # The likelihood rewards fitting the noise's correlations, which real panels have too many of for
        # any few spikes. Unchecked, it trades each series' own forecasts for that.
        own = regressors.own
        information = regression.moments.after_others(np.arange(width)[own]).gram
        precision[:, own, own] = (noise / total)[:, None, None] * solution.precision[:, own, own]
        precision[:, own, own] += tuning.LAG_ANCHOR * information
        mean = np.zeros(beta.shape)
        mean[:, own] = beta[:, own]
        anchor += tuning.NOISE_ANCHOR * counts * p / (p + tuning.ANCHOR_SERIES)
    penalty = Penalty(precision, mean, anchor * noise, anchor - used, floor, common_precision, transition)
    problem = EMProblem(regressors, regression.weights, regression.moments, counts, penalty)
    return problem, EMIterate(beta, common, noise, dynamics)
