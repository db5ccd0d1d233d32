"""EM for the penalised likelihood of equations (1) and (2) in docs/model.md.

The steps are those of Shumway and Stoffer (1982), with the gaps treated as in Banbura and Modugno (2014).
"""

from dataclasses import dataclass

import numpy as np

from ssfactor._utils.progress import Report
from ssfactor.statespace.factors.dynamics import Dynamics
from ssfactor.statespace.factors.kalman import SmoothedFactors, smooth_residuals
from ssfactor.statespace.own_past.lags import Lags
from ssfactor.statespace.parameters import Params
from ssfactor.terms.factors import var
from ssfactor.terms.regression.columns import Moments
from ssfactor.terms.regression.least_squares import Regression
from ssfactor.terms.settings import FitOptions


@dataclass(frozen=True, eq=False)
class Penalty:
    """What is added to -2 log-likelihood. It is fixed before EM starts.

    For series i with coefficients and loadings b: `((b - mean)' precision_i (b - mean) + noise_sum_i) / D_i
    + noise_count_i log D_i`. Then a ridge term for the VAR.
    """

    precision: np.ndarray  # p x (K + k) x (K + k), or one for all
    mean: np.ndarray  # p x (K + k)
    noise_sum: np.ndarray  # p
    noise_count: np.ndarray  # p
    noise_floor: np.ndarray  # p
    transition: np.ndarray  # r x rd
    in_var: np.ndarray | None  # r x rd: the coefficients that are not zero, if any are


@dataclass(frozen=True, eq=False)
class EMIterate:
    """The parameters at one iteration of EM."""

    coefficients: np.ndarray  # p x K: of the regression
    columns: np.ndarray  # p x k: loadings on the r factors, and then on the spikes
    noise: np.ndarray  # p
    dynamics: Dynamics

    @property
    def beta(self) -> np.ndarray:
        return np.hstack([self.coefficients, self.columns])

    def params(self) -> Params:
        """The model of the regression's residuals."""
        p = len(self.noise)
        loadings, spikes = np.hsplit(self.columns, [self.dynamics.k_factors])
        zero = np.zeros(p)
        return Params(
            zero, np.empty((p, 0)), Lags.none(p), loadings, spikes, self.noise, self.dynamics, 0, zero
        )


@dataclass(eq=False)
class EMProblem:
    """The data and the penalty, which stay fixed while EM iterates."""

    regression: Regression
    penalty: Penalty

    def system(self, iterate: EMIterate) -> Params:
        return iterate.params()

    def series_cost(self, iterate: EMIterate) -> float:
        """The penalty on all but the VAR."""
        penalty = self.penalty
        gap = iterate.beta - penalty.mean
        squares = Moments(penalty.precision, np.zeros_like(gap), penalty.noise_sum).unexplained(gap)
        return (squares / iterate.noise + penalty.noise_count * np.log(iterate.noise)).sum()

    def regress(self, iterate: EMIterate, moments: Moments) -> tuple[np.ndarray, np.ndarray]:
        """Each series' coefficients on its regressors, the factors and the spikes; and its noise."""
        penalty = self.penalty
        regressors = self.regression.regressors
        moments = moments.penalised(penalty.precision, penalty.mean)
        beta = moments.solve()
        # A series whose lags would explode keeps the lags it had, which is still a step uphill.
        explosive = regressors.explodes(beta)
        held = regressors.lag_orders(beta)[explosive] > 0
        beta[explosive] = moments.solve_holding(explosive, held, iterate.beta[explosive])
        squares = moments.unexplained(beta) + penalty.noise_sum
        return beta, np.maximum(squares / (self.regression.counts + penalty.noise_count), penalty.noise_floor)

    def expect(self, iterate: EMIterate) -> tuple[float, SmoothedFactors]:
        """The penalised log-likelihood, and the factors' posterior."""
        resid = self.regression.regressors.residuals(iterate.coefficients)
        latent = smooth_residuals(self.system(iterate), resid, self.regression.weights)
        var_cost = (self.penalty.transition * iterate.dynamics.transition**2).sum()
        return latent.llf - (self.series_cost(iterate) + var_cost) / 2, latent

    def maximise(self, iterate: EMIterate, latent: SmoothedFactors) -> EMIterate:
        beta, noise = self.regress(iterate, self.regression.given(latent.mean, latent.cov))
        dynamics = var.improve(iterate.dynamics, latent, self.penalty.transition, self.penalty.in_var)
        coefficients, columns = np.hsplit(beta, [self.regression.regressors.width])
        return EMIterate(coefficients, columns, noise, dynamics)


def run_em(
    problem: EMProblem, iterate: EMIterate, options: FitOptions, report: Report
) -> tuple[EMIterate, list[float], bool, str]:
    """Where it stopped, the objective from the start on, whether it converged, and why it stopped."""
    value, latent = problem.expect(iterate)
    history = [value]
    gain = np.inf
    while len(history) <= options.maxiter and abs(gain) >= options.tolerance:
        iterate = problem.maximise(iterate, latent)
        value, latent = problem.expect(iterate)
        gain = (value - history[-1]) / problem.regression.counts.sum()
        history.append(value)
        report(value)
    last = f"the last of {len(history) - 1} iterations gained {gain:.1e} for each observation"
    tolerance = f"the tolerance of {options.tolerance:g}"
    if abs(gain) < options.tolerance:
        return iterate, history, True, f"{last}, within {tolerance}"
    return iterate, history, False, f"maxiter={options.maxiter} was reached: {last}, more than {tolerance}"
