"""The three methods of estimation, from the chosen regressors to the model's parameters."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ssfactor.estimation.regression import Columns, Regression, Sample
from ssfactor.estimation.settings import Settings, Stopping
from ssfactor.estimation.start import Start, start
from ssfactor.estimation.turbulence import variance_varies
from ssfactor.pipeline.estimator import Estimates, describe
from ssfactor.statespace.collapse import collapse
from ssfactor.statespace.dynamics import improve
from ssfactor.statespace.em import Point, Problem, run_em
from ssfactor.statespace.mlemodel import from_collapsed, pack, unpack
from ssfactor.statespace.parameters import Params, normalise
from ssfactor.statespace.small import posterior

_UNIT_STEP = 64.0  # factors are rescaled by powers of this, which cost no digits


@dataclass(frozen=True, eq=False)
class Outcome:
    """How the estimation went."""

    converged: bool
    reason: str
    history: np.ndarray  # the objective, from the start on
    capped: bool  # the tests asked for more factors than were allowed
    wild: int  # values so extreme that estimation left them out


def estimate(
    sample: Sample,
    columns: Columns,
    settings: Settings,
    stopping: Stopping,
    report: Callable[[float], None],
    previous: Params | None = None,
) -> tuple[Params, Estimates, Outcome, bool]:
    """The parameters, the starting estimates, the outcome, and whether the variance is to vary."""
    paper = stopping.method == "two-step"
    regression = Regression.of(sample, columns)
    solution = regression.solve()
    varying = bool(settings.volatility)
    if settings.volatility == "auto" and not sample.wild:
        varying = variance_varies(solution.resid)
    regression, solution = regression.settled(solution, robust=varying and not paper)
    first = start(regression, solution, settings, paper=paper)

    problem, point = first.problem, first.point
    if stopping.method == "em":
        if previous is not None:
            point = _warm(problem, point, previous, regression)
        point, history, converged = run_em(problem, point, stopping.maxiter, stopping.tolerance, report)
        gain = (history[-1] - history[-2]) / problem.counts.sum() if len(history) > 1 else np.inf
        reason = (
            f"the last of {len(history) - 1} iterations gained {gain:.1e} for each observation, "
            f"{'within' if converged else 'more than'} the tolerance of {stopping.tolerance:g}"
        )
        reason = reason if converged else f"maxiter={stopping.maxiter} was reached: {reason}"
    elif stopping.method == "mle" and point.dynamics.k_factors:
        point, history, converged, reason = _optimise_dynamics(problem, point, stopping.maxiter, report)
    else:
        history, converged, reason = [], True, "the estimates have a closed form"

    params = as_params(regression, point)
    params = normalise(replace(params, u2=first.parts.u2) if paper and params.k_factors else params)
    outcome = Outcome(converged, reason, np.array(history), not first.count.stopped, sample.wild)
    return params, _describe(regression, first), outcome, varying


def _coefficients(regression: Regression, beta: np.ndarray) -> np.ndarray:
    """p x columns: on z and its lags, and then on the seasonal terms."""
    shared = beta[:, 1 : regression.regressors.own.start]
    if regression.columns.exog is None:
        return shared
    return np.hstack([regression.regressors.pool_coef(beta)[:, : regression.sample.exog.shape[1]], shared])


def as_params(regression: Regression, point: Point) -> Params:
    beta = point.coefficients
    return replace(
        point.params(),
        intercept=beta[:, 0].copy(),
        coef=_coefficients(regression, beta),
        lags=regression.regressors.lags(beta),
        burn=regression.burn,
    )


def _describe(regression: Regression, first: Start) -> Estimates:
    beta = first.solution.beta
    return describe(
        first.solution.resid,
        beta[:, 0].copy(),
        _coefficients(regression, beta)[:, : regression.sample.exog.shape[1]],
        first.count.k_factors,
        tests=first.count,
        regression="ols" if regression.columns.exog is None else "lasso",
        parts=first.parts,
    )


def _warm(problem: Problem, cold: Point, previous: Params, regression: Regression) -> Point:
    """The previous estimates, in the rotation that the penalty assumes, if they are the better start."""
    r, m = previous.k_factors, cold.common.shape[1]
    sd = np.sqrt(cold.noise)[:, None]
    turn = np.linalg.lstsq(cold.columns[:, :r] / sd, previous.loadings / sd, rcond=None)[0]
    if r and np.linalg.cond(turn) > 1e4:
        return cold
    left, _, right = np.linalg.svd(previous.spikes.T @ (cold.columns[:, r:] / sd**2))
    columns = np.hstack([previous.loadings @ np.linalg.inv(turn), previous.spikes @ left @ right])
    split = previous.coef.shape[1] - (m - 1)
    shared = np.column_stack([previous.intercept, previous.coef[:, split:]]) - columns @ cold.common
    beta = regression.regressors.pack(shared, previous.coef[:, :split], previous.lags)
    noise = np.maximum(previous.noise, problem.penalty.noise_floor)
    warm = Point(np.hstack([beta, columns]), cold.common, noise, previous.dynamics.transformed(turn))
    # One step lets the split into own and common effects settle before the two are compared.
    warm = problem.maximise(warm, problem.expect(warm)[1])
    return warm if problem.expect(warm)[0] >= problem.expect(cold)[0] else cold


def _optimise_dynamics(
    problem: Problem, point: Point, maxiter: int, report: Callable[[float], None]
) -> tuple[Point, list[float], bool, str]:
    # statsmodels' stationary transform needs factors of like size, and one that the data do not support
    # starts near zero. Ordinary factors keep a unit of 1.
    sd = np.sqrt(point.dynamics.stationary_cov.diagonal()[: point.dynamics.k_factors])
    unit = _UNIT_STEP ** np.round(np.log(sd) / np.log(_UNIT_STEP))
    params, resid = point.params(), problem.regressors.residuals(point.coefficients)
    params = replace(
        params, loadings=params.loadings * unit, dynamics=params.dynamics.transformed(np.diag(1 / unit))
    )
    complete = collapse(params, resid[:1], None).design[0]
    collapsed, dynamics = collapse(params, resid, problem.weights), params.dynamics
    # The optimiser pays one filter for each parameter in every gradient, so EM first brings it close.
    values: list[float] = []
    while len(values) < 2 or (values[-1] - values[-2] > 1e-4 and len(values) < min(maxiter, 200)):
        latent = posterior(collapsed, dynamics)
        values.append(latent.llf)
        moments, flat = latent.path_cov + latent.path.T @ latent.path, np.zeros(dynamics.transition.shape)
        dynamics = improve(dynamics, latent.first, moments, len(latent.path), flat)
    model = from_collapsed(collapsed, complete, dynamics)
    before = float(model.loglike(pack(params.dynamics)))
    with warnings.catch_warnings():
        # Our own warning follows, with the remedy.
        warnings.filterwarnings("ignore", message="Maximum Likelihood optimization failed")
        fitted = model.fit(
            method="bfgs", maxiter=maxiter, disp=False, cov_type="none", callback=lambda _: report(np.nan)
        )
    details = fitted.mle_retvals
    # The line search can run out of digits just short of BFGS's own tolerance of 1e-5.
    slope = float(np.abs(details["gopt"]).max())
    converged = slope < 1e-3
    reason = f"BFGS {'converged' if converged else 'stopped short'} at a gradient of {slope:.1e} for each row"
    if fitted.llf >= before:
        point = replace(point, dynamics=unpack(fitted.params, params.k_factors).transformed(np.diag(unit)))
    return point, [before, max(before, float(fitted.llf))], converged, reason
