"""EM for the penalised likelihood of equations (1) and (2) in docs/model.md.

Coefficients on the columns that all series share are split as `own + [A W] common`. That lets an effect on
the whole panel be shrunk apart from the series' own, and it lets EM move such an effect in one step.

The steps are those of Shumway and Stoffer (1982), with the gaps treated as in Banbura and Modugno (2014).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ssfactor._utils.progress import Report
from ssfactor._utils.var import lagged
from ssfactor.statespace.factors.collapse import Weights
from ssfactor.statespace.factors.dynamics import Dynamics
from ssfactor.statespace.factors.kalman import Gaussian, SmoothedFactors, smooth_residuals
from ssfactor.statespace.own_past.lags import Lags
from ssfactor.statespace.parameters import Params
from ssfactor.terms.factors import var
from ssfactor.terms.regression.columns import MAX_LAG_ROOT, Moments, Regressors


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
    in_var: np.ndarray | None = None  # r x rd: the coefficients that are not zero, if any are


@dataclass(frozen=True, eq=False)
class EMIterate:
    """The parameters at one iteration of EM."""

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
        p = len(self.noise)
        r = self.dynamics.k_factors
        loadings = self.columns[:, :r]
        spikes = self.columns[:, r:]
        zero = np.zeros(p)
        return Params(
            zero, np.empty((p, 0)), Lags.none(p), loadings, spikes, self.noise, self.dynamics, 0, zero
        )


@dataclass(frozen=True, eq=False)
class EMProblem:
    """The data and the penalty, which stay fixed while EM iterates."""

    regressors: Regressors
    weights: Weights | None
    moments: Moments
    counts: np.ndarray  # p: observed rows
    penalty: Penalty

    def expect(self, iterate: EMIterate) -> tuple[float, SmoothedFactors]:
        """The penalised log-likelihood, and the factors' posterior."""
        resid = self.regressors.residuals(iterate.coefficients)
        latent = smooth_residuals(iterate.params(), resid, self.weights)
        penalty = self.penalty
        gap = iterate.beta - self.penalty.mean
        squares = Moments(penalty.precision, np.zeros_like(gap), penalty.noise_sum).unexplained(gap)
        cost = (squares / iterate.noise + penalty.noise_count * np.log(iterate.noise)).sum()
        cost += (penalty.common * iterate.common**2).sum()
        cost += (penalty.transition * iterate.dynamics.transition**2).sum()
        return latent.llf - float(cost) / 2, latent

    def maximise(self, iterate: EMIterate, latent: SmoothedFactors) -> EMIterate:
        shared = self.regressors.shared
        r = iterate.dynamics.k_factors
        beta, noise = self._series(iterate, latent.mean + shared @ iterate.common.T, latent.cov)
        iterate, shift = self._shift(replace(iterate, beta=beta, noise=noise), latent)
        if r == 0:
            return iterate
        first = latent.first.mean.copy()
        first[:r] -= shift[:r] @ shared[0]
        window, _ = self._windows
        path = latent.path - (window.reshape(-1, shared.shape[1]) @ shift[:r].T).reshape(latent.path.shape)
        moments = latent.path_cov + path.T @ path
        prior = self.penalty.transition
        dynamics = var.improve(
            iterate.dynamics,
            Gaussian(first, latent.first.cov),
            moments,
            len(path),
            prior,
            self.penalty.in_var,
        )
        return replace(iterate, dynamics=dynamics)

    def _series(self, iterate: EMIterate, mean: np.ndarray, cov: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each series' regression on its regressors, the factors and the spikes."""
        moments = with_factors(self.regressors, self.moments, self.weights, mean, cov)
        moments = moments.penalised(self.penalty.precision, self.penalty.mean)
        beta = moments.solve()
        # A series whose lags would explode keeps the lags it had, which is still a step uphill.
        explosive = np.flatnonzero(~self.regressors.lags(beta).stable(MAX_LAG_ROOT))
        if len(explosive):
            held = np.pad(self.regressors.on_lags()[explosive], ((0, 0), (0, mean.shape[1])))
            beta[explosive] = moments.solve_holding(explosive, held, iterate.beta[explosive])
        noise = (moments.unexplained(beta) + self.penalty.noise_sum) / (
            self.counts + self.penalty.noise_count
        )
        return beta, np.maximum(noise, self.penalty.noise_floor)

    def _shift(self, iterate: EMIterate, latent: SmoothedFactors) -> tuple[EMIterate, np.ndarray]:
        """Move to the shared columns what they explain of the factors and spikes; returns that too (k x m).

        The moved effect is divided between own and common coefficients so as to cost the least penalty.
        """
        shared = self.regressors.shared
        columns = iterate.columns
        r = iterate.dynamics.k_factors
        k, m = iterate.common.shape
        gram = np.zeros((k, m, k, m))
        cross = latent.mean.T @ shared
        gram[range(r, k), :, range(r, k)] = shared.T @ shared
        if r:
            gram[:r, :, :r], cross[:r] = self._factor_regression(iterate.dynamics, latent)

        # For each shared column: the penalty's curvature and slope along the loadings, by either part.
        own = self.penalty.precision[0].diagonal()[:m, None, None]
        weighted = columns.T / iterate.noise
        own_curve = own * (weighted @ columns)
        own_slope = own * (weighted @ iterate.beta[:, :m]).T[:, :, None]
        common_curve = self.penalty.common.T[:, :, None] * np.eye(k)
        common = iterate.common.T[:, :, None]
        inverse = np.linalg.inv(common_curve + own_curve)
        curve = common_curve @ inverse @ own_curve
        gram[:, range(m), :, range(m)] += (curve + curve.mT) / 2
        cross -= (curve @ common + common_curve @ inverse @ own_slope)[:, :, 0].T
        shift = var.solve_positive(gram.reshape(k * m, k * m), cross.ravel()).reshape(k, m)

        moved = common + shift.T[:, :, None]
        kept = (inverse @ (own_curve @ moved + own_slope))[:, :, 0].T
        beta = iterate.beta.copy()
        beta[:, :m] += columns @ (iterate.common + shift - kept)
        return replace(iterate, beta=beta, common=kept), shift

    def _factor_regression(
        self, dynamics: Dynamics, latent: SmoothedFactors
    ) -> tuple[np.ndarray, np.ndarray]:
        """Normal equations, r x m x r x m and r x m, of the factors on the shared columns."""
        first_row = self.regressors.shared[0]
        r = dynamics.k_factors
        d = dynamics.order
        m = len(first_row)
        window, window_gram = self._windows
        difference = np.hstack([np.eye(r), -dynamics.transition])
        metric = difference.T @ np.linalg.solve(dynamics.shock_cov, difference)
        gram = np.tensordot(metric.reshape(d + 1, r, d + 1, r), window_gram, axes=([0, 2], [0, 2]))
        cross = np.einsum("lilm->im", (metric @ (latent.path.T @ window)).reshape(d + 1, r, d + 1, m))
        first_precision = np.linalg.inv(dynamics.stationary_cov)[:r]
        gram += first_precision[:, :r, None, None] * np.outer(first_row, first_row)
        return gram.transpose(0, 2, 1, 3), cross + np.outer(first_precision @ latent.first.mean, first_row)

    @cached_property
    def _windows(self) -> tuple[np.ndarray, np.ndarray]:
        """The shared columns at lags 0 to d, for every row but the first, and their Gram matrix."""
        shared = self.regressors.shared
        (r, n) = self.penalty.transition.shape
        d = n // r
        m = shared.shape[1]
        window = lagged(np.pad(shared, ((d, 1), (0, 0))), d + 1)[1:]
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


class Iterations(NamedTuple):
    """Where EM stopped."""

    iterate: EMIterate
    history: list[float]  # the objective, from the start on
    converged: bool


def run_em(
    problem: EMProblem, iterate: EMIterate, maxiter: int, tolerance: float, report: Report
) -> Iterations:
    """Iterate until a step gains less than `tolerance` for each observed cell."""
    iterate = replace(iterate, noise=np.maximum(iterate.noise, problem.penalty.noise_floor))
    value, latent = problem.expect(iterate)
    history = [value]
    enough = tolerance * problem.counts.sum()
    for _ in range(maxiter):
        iterate = problem.maximise(iterate, latent)
        value, latent = problem.expect(iterate)
        history.append(value)
        report(value)
        if abs(value - history[-2]) < enough:
            return Iterations(iterate, history, True)
    return Iterations(iterate, history, False)
