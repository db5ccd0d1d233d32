"""EM for the penalised likelihood.

Coefficients on the columns that all series share are split as `own + [A W] common`. That lets an effect on
the whole panel be shrunk apart from the series' own, and it lets EM move such an effect in one step.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ssfactor.statespace import dynamics as var
from ssfactor.statespace.collapse import Weights, collapse
from ssfactor.statespace.lags import Lags
from ssfactor.statespace.parameters import Dynamics, Params
from ssfactor.statespace.regressors import Moments, Regressors
from ssfactor.statespace.small import Posterior, posterior

MAX_LAG_ROOT = 1.0


@dataclass(frozen=True, eq=False)
class Penalty:
    """What is added to -2 log-likelihood. It is fixed before EM starts.

    For series i with coefficients and loadings b: `((b - mean)' precision_i (b - mean) + noise_sum_i) / D_i
    + noise_count_i log D_i`. Then ridge terms for the common effects and the VAR.
    """

    precision: np.ndarray  # p x (K + k) x (K + k), or one for all
    mean: np.ndarray  # p x (K + k), or one for all
    noise_sum: np.ndarray  # p
    noise_count: np.ndarray  # p
    noise_floor: np.ndarray  # p
    common: np.ndarray  # k x shared columns
    transition: np.ndarray  # r x rd


@dataclass(frozen=True, eq=False)
class Point:
    beta: np.ndarray  # p x (K + k): own coefficients, then loadings on the r factors and s spikes
    common: np.ndarray  # k x shared columns
    noise: np.ndarray  # p
    dynamics: Dynamics

    @property
    def columns(self) -> np.ndarray:
        return self.beta[:, self.beta.shape[1] - len(self.common) :]

    @property
    def coefficients(self) -> np.ndarray:
        """p x K: the whole regression."""
        beta = self.beta[:, : self.beta.shape[1] - len(self.common)].copy()
        beta[:, : self.common.shape[1]] += self.columns @ self.common
        return beta

    def params(self) -> Params:
        """The model of the regression's residuals."""
        p, r = len(self.noise), self.dynamics.k_factors
        loadings, spikes = self.columns[:, :r], self.columns[:, r:]
        zero = np.zeros(p)
        return Params(
            zero, np.empty((p, 0)), Lags.none(p), loadings, spikes, self.noise, self.dynamics, 0, zero
        )


@dataclass(frozen=True, eq=False)
class Problem:
    regressors: Regressors
    weights: Weights | None
    moments: Moments
    counts: np.ndarray  # p: observed rows
    penalty: Penalty

    def expect(self, point: Point) -> tuple[float, Posterior]:
        """The penalised log-likelihood, and the factors' posterior."""
        resid = self.regressors.residuals(point.coefficients)
        latent = posterior(collapse(point.params(), resid, self.weights), point.dynamics)
        penalty, gap = self.penalty, point.beta - self.penalty.mean
        squares = Moments(penalty.precision, np.zeros_like(gap), penalty.noise_sum).unexplained(gap)
        cost = (squares / point.noise + penalty.noise_count * np.log(point.noise)).sum()
        cost += (penalty.common * point.common**2).sum()
        cost += (penalty.transition * point.dynamics.transition**2).sum()
        return latent.llf - float(cost) / 2, latent

    def maximise(self, point: Point, latent: Posterior) -> Point:
        shared, r = self.regressors.shared, point.dynamics.k_factors
        beta, noise = self._series(point, latent.mean + shared @ point.common.T, latent.cov)
        point, shift = self._shift(replace(point, beta=beta, noise=noise), latent)
        if r == 0:
            return point
        first = latent.first[0].copy()
        first[:r] -= shift[:r] @ shared[0]
        window = self._windows[0]
        path = latent.path - (window.reshape(-1, shared.shape[1]) @ shift[:r].T).reshape(latent.path.shape)
        moments, prior = latent.path_cov + path.T @ path, self.penalty.transition
        dynamics = var.improve(point.dynamics, (first, latent.first[1]), moments, len(path), prior)
        return replace(point, dynamics=dynamics)

    def _series(self, point: Point, mean: np.ndarray, cov: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each series' regression on its regressors, the factors and the spikes."""
        moments = with_factors(self.regressors, self.moments, self.weights, mean, cov)
        moments = moments.penalised(self.penalty.precision, self.penalty.mean)
        beta = moments.solve()
        # A series whose lags would explode keeps the lags it had, which is still a step uphill.
        explosive = np.flatnonzero(~self.regressors.lags(beta).stable(MAX_LAG_ROOT))
        if len(explosive):
            held = np.pad(self.regressors.on_lags()[explosive], ((0, 0), (0, mean.shape[1])))
            beta[explosive] = moments.solve_holding(explosive, held, point.beta[explosive])
        noise = (moments.unexplained(beta) + self.penalty.noise_sum) / (
            self.counts + self.penalty.noise_count
        )
        return beta, np.maximum(noise, self.penalty.noise_floor)

    def _shift(self, point: Point, latent: Posterior) -> tuple[Point, np.ndarray]:
        """Move to the shared columns what they explain of the factors and spikes; returns that too (k x m).

        The moved effect is divided between own and common coefficients so as to cost the least penalty.
        """
        shared, columns, r = self.regressors.shared, point.columns, point.dynamics.k_factors
        k, m = point.common.shape
        gram, cross = np.zeros((k, m, k, m)), latent.mean.T @ shared
        gram[range(r, k), :, range(r, k)] = shared.T @ shared
        if r:
            gram[:r, :, :r], cross[:r] = self._factor_regression(point.dynamics, latent)

        # For each shared column: the penalty's curvature and slope along the loadings, by either part.
        own, weighted = self.penalty.precision[0].diagonal()[:m, None, None], columns.T / point.noise
        own_curve, own_slope = own * (weighted @ columns), own * (weighted @ point.beta[:, :m]).T[:, :, None]
        common_curve, common = self.penalty.common.T[:, :, None] * np.eye(k), point.common.T[:, :, None]
        inverse = np.linalg.inv(common_curve + own_curve)
        curve = common_curve @ inverse @ own_curve
        gram[:, range(m), :, range(m)] += (curve + curve.mT) / 2
        cross -= (curve @ common + common_curve @ inverse @ own_slope)[:, :, 0].T
        shift = var.solve_positive(gram.reshape(k * m, k * m), cross.ravel()).reshape(k, m)

        moved = common + shift.T[:, :, None]
        kept = (inverse @ (own_curve @ moved + own_slope))[:, :, 0].T
        beta = point.beta.copy()
        beta[:, :m] += columns @ (point.common + shift - kept)
        return replace(point, beta=beta, common=kept), shift

    def _factor_regression(self, dynamics: Dynamics, latent: Posterior) -> tuple[np.ndarray, np.ndarray]:
        """Normal equations, r x m x r x m and r x m, of the factors on the shared columns."""
        first_row = self.regressors.shared[0]
        r, d, m = dynamics.k_factors, dynamics.order, len(first_row)
        window, window_gram = self._windows
        difference = np.hstack([np.eye(r), -dynamics.transition])
        metric = difference.T @ np.linalg.solve(dynamics.shock_cov, difference)
        gram = np.tensordot(metric.reshape(d + 1, r, d + 1, r), window_gram, axes=([0, 2], [0, 2]))
        cross = np.einsum("lilm->im", (metric @ (latent.path.T @ window)).reshape(d + 1, r, d + 1, m))
        first_precision = np.linalg.inv(dynamics.stationary_cov)[:r]
        gram += first_precision[:, :r, None, None] * np.outer(first_row, first_row)
        return gram.transpose(0, 2, 1, 3), cross + np.outer(first_precision @ latent.first[0], first_row)

    @cached_property
    def _windows(self) -> tuple[np.ndarray, np.ndarray]:
        """The shared columns at lags 0 to d, for every row but the first, and their Gram matrix."""
        shared, (r, n) = self.regressors.shared, self.penalty.transition.shape
        d, m = n // r, shared.shape[1]
        window = var.lagged(np.pad(shared, ((d, 1), (0, 0))), d + 1)[1:]
        return window, (window.T @ window).reshape(d + 1, m, d + 1, m)


def with_factors(
    regressors: Regressors,
    moments: Moments,
    weights: Weights | None,
    mean: np.ndarray,
    cov: np.ndarray | None = None,
) -> Moments:
    """The moments with factors, of this mean and covariance at each row, as further regressors."""
    n, k = mean.shape
    second = mean[:, :, None] * mean[:, None]
    if cov is not None:
        second += cov
    if weights is None:
        gram = second.sum(axis=0)[None]
    else:
        gram = (second.reshape(n, k * k).T @ weights.values).T.reshape(weights.values.shape[1], k, k)
    return moments.with_columns(regressors.products(mean, weights), gram)


def run_em(
    problem: Problem, point: Point, maxiter: int, tolerance: float, report: Callable[[float], None]
) -> tuple[Point, list[float], bool]:
    """Iterate until a step gains less than `tolerance` for each observed cell.

    Returns the estimate, the objective from the start on, and whether it converged.
    """
    point = replace(point, noise=np.maximum(point.noise, problem.penalty.noise_floor))
    value, latent = problem.expect(point)
    history, enough = [value], tolerance * problem.counts.sum()
    for _ in range(maxiter):
        point = problem.maximise(point, latent)
        value, latent = problem.expect(point)
        history.append(value)
        report(value)
        if abs(value - history[-2]) < enough:
            return point, history, True
    return point, history, False
