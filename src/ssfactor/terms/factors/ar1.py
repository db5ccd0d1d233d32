"""AR(1) errors in place of own lags, so that the factors are the common cycle itself: docs/model.md, (10).

    y_t - rho y_{t-1} = c + B z_t + A (x_t - rho x_{t-1}) + W g_t + e_t

EM takes rho and the rest in turn, as Cochrane and Orcutt do. A value that follows a gap is left out.
"""

from dataclasses import replace

import numpy as np

from ssfactor._utils.progress import Report
from ssfactor.statespace.factors.collapse import Weights
from ssfactor.statespace.factors.kalman import Gaussian, smooth_residuals
from ssfactor.terms.factors import var
from ssfactor.terms.factors.em import EMIterate, Penalty, with_factors
from ssfactor.terms.regression.columns import Moments
from ssfactor.terms.regression.least_squares import Regression
from ssfactor.terms.settings import FitOptions

MAX_AR1 = 0.995  # an error may all but wander
# Of the noise that the principal components leave. Without it a few series that repeat each other, such as
# a total and its parts, get next to none and make the factor their own.
AR1_NOISE_FLOOR = 0.8
AR1_RIDGE = 1e-4  # settles the coefficients that are tied or held at zero, and shrinks no other


def with_one_lag(regression: Regression) -> Regression:
    """The same columns and weights, and each series' first lag."""
    lagged = Regression.of(regression.data, replace(regression.columns, orders=np.array([1])))
    seen = ~np.isnan(regression.data.y)
    weights = seen[lagged.burn :] & seen[lagged.burn - 1 : -1]
    # A series that is never seen twice in a row has only its stand-ins to go by.
    weights = np.where(weights.sum(axis=0) < seen.sum(axis=0) / 4, seen[lagged.burn :], weights)
    given = 1.0 if regression.weights is None else regression.weights.values[-len(weights) :]
    return replace(lagged, weights=Weights(weights * given))


def fit_ar1(
    regression: Regression,
    start: EMIterate,
    free: np.ndarray,
    penalty: Penalty,
    options: FitOptions,
    report: Report,
) -> tuple[EMIterate, list[float], bool]:
    """`start` has no lag, and `regression` has one. Of the `penalty`, only the VAR's counts."""
    regressors = regression.regressors
    weights = regression.weights
    counts = regression.counts
    r = start.dynamics.k_factors
    lag = regressors.own.start
    width = regressors.width
    dynamics = start.dynamics
    before = slice(width + r, width + 2 * r)
    beta = np.insert(np.hstack([start.coefficients, start.columns]), lag, 0.0, axis=1)
    beta = np.hstack([beta[:, : before.start], np.zeros((len(beta), r)), beta[:, before.start :]])
    noise = start.noise
    precision = penalty.transition
    history: list[float] = []
    for iteration in range(options.maxiter + 1):
        system = replace(
            start.params(),
            loadings=beta[:, width : before.start],
            lagged_loadings=beta[:, before],
            spikes=beta[:, before.stop :],
            noise=noise,
            dynamics=dynamics,
        )
        resid = regressors.residuals(beta[:, :width])
        latent = smooth_residuals(system, resid, weights)
        history.append(latent.llf - float((precision * dynamics.transition**2).sum()) / 2)
        converged = iteration > 0 and abs(history[-1] - history[-2]) < options.tolerance * counts.sum()
        if converged or iteration == options.maxiter:
            break
        report(history[-1])
        moments = with_factors(regressors, regression.moments, weights, latent.mean, latent.cov)
        for _ in range(2):
            beta = _given_rho(moments, _rho(moments, beta, lag, before), lag, before, free)
        if iteration == 0:
            floor = AR1_NOISE_FLOOR * start.noise * (1 - beta[:, lag] ** 2)
        noise = np.maximum((moments.unexplained(beta) + noise) / (counts + 1), floor)
        n = dynamics.k_states
        first = Gaussian(latent.first.mean[:n], latent.first.cov[:n, :n])
        products = (latent.path_cov + latent.path.T @ latent.path)[: r + n, : r + n]
        dynamics = var.improve(dynamics, first, products, len(latent.path), precision, penalty.in_var)
    beta = np.delete(beta, before, axis=1)
    return EMIterate(beta, np.zeros((beta.shape[1] - width, 0)), noise, dynamics), history, converged


def _rho(moments: Moments, beta: np.ndarray, lag: int, before: slice) -> np.ndarray:
    base = beta.copy()
    slope = np.zeros(beta.shape)
    base[:, lag] = base[:, before] = 0
    slope[:, lag] = 1
    slope[:, before] = -beta[:, 2 * before.start - before.stop : before.start]
    pushed = (moments.gram @ slope[:, :, None])[:, :, 0]
    rho = (slope * moments.cross - pushed * base).sum(axis=1) / ((pushed * slope).sum(axis=1) + 1e-12)
    return np.clip(rho, -MAX_AR1, MAX_AR1)


def _given_rho(moments: Moments, rho: np.ndarray, lag: int, before: slice, free: np.ndarray) -> np.ndarray:
    (p, k) = moments.cross.shape
    r = free.shape[1]
    now = np.arange(before.start - r, before.start)
    spread = np.tile(np.eye(k), (p, 1, 1))
    spread[:, lag, lag] = spread[:, before, before] = 0
    spread[:, now, now] = free
    spread[:, now + r, now] = -rho[:, None] * free
    cross = moments.cross - rho[:, None] * moments.gram[:, :, lag]
    gram = spread.mT @ moments.gram @ spread + AR1_RIDGE * np.eye(k)
    beta = (spread @ np.linalg.solve(gram, spread.mT @ cross[:, :, None]))[:, :, 0]
    beta[:, lag] = rho
    return beta
