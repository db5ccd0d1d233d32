"""The three methods of estimation, from the chosen regressors to the model's parameters."""

import warnings
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple

import numpy as np

from ssfactor._utils.arrays import column_blocks, sum_squares
from ssfactor._utils.progress import Report
from ssfactor.paper.estimator import Estimates, describe
from ssfactor.statespace.factors.collapse import collapse
from ssfactor.statespace.factors.kalman import smooth_factors
from ssfactor.statespace.factors.mlemodel import from_collapsed, pack, unpack
from ssfactor.statespace.parameters import Params, normalise, rotated
from ssfactor.terms.averaging import WEIGHT_HALF_LIFE, recency
from ssfactor.terms.errors.fit_volatility import variance_varies
from ssfactor.terms.factors.ar1 import fit_ar1, with_one_lag
from ssfactor.terms.factors.blocks import block_basis
from ssfactor.terms.factors.em import EMIterate, EMProblem, run_em
from ssfactor.terms.factors.start import Start, start
from ssfactor.terms.factors.var import improve
from ssfactor.terms.regression.least_squares import (
    ChosenColumns,
    Regression,
    TrainingData,
    weighted_regression,
)
from ssfactor.terms.settings import FitOptions, Settings

WARM_UP_GAIN = 1e-4  # EM hands over to BFGS once a step gains less log-likelihood than this
WARM_UP_STEPS = 200  # or after so many, as EM is slow near the maximum
MLE_GRADIENT = 1e-3  # the line search can run out of digits just short of BFGS's own tolerance of 1e-5
_UNIT_STEP = 64.0  # factors are rescaled by powers of this, which cost no digits


@dataclass(frozen=True, eq=False)
class FitOutcome:
    """How the estimation went."""

    converged: bool
    reason: str
    history: Annotated[np.ndarray, "iterations"]  # the objective, from the start on
    capped: bool  # the tests asked for more factors than were allowed
    wild: int  # values so extreme that estimation left them out


class Estimation(NamedTuple):
    """What `estimate` found."""

    params: Params
    pipeline: Estimates  # where it started
    outcome: FitOutcome
    varying: bool  # whether the errors' variance is to vary
    used: np.ndarray  # p: how many of each series' coefficients, but for the constant, its data determined


def estimate(
    data: TrainingData,
    columns: ChosenColumns,
    settings: Settings,
    options: FitOptions,
    report: Report,
) -> Estimation:
    report("factors")
    paper = options.method == "two-step"
    varying = bool(settings.volatility)
    if settings.volatility == "auto" and not data.wild:
        regression, solution = weighted_regression(data, columns, robust=False)
        varying = variance_varies(solution.resid)
    robust = varying and weighs_robustly(settings, options)
    if settings.volatility != "auto" or varying:
        regression, solution = weighted_regression(data, columns, robust=robust)
    initial = start(regression, solution, settings, paper=paper)

    first = regression
    problem = initial.problem
    iterate = initial.iterate
    if options.method == "em":
        if settings.idiosyncratic_ar1:
            regression = with_one_lag(regression)
            free = data.free
            free = np.ones(iterate.params().loadings.shape, dtype=bool) if free is None else free
            iterate, history, converged = fit_ar1(regression, iterate, free, problem.penalty, options, report)
        else:
            iterate, history, converged = run_em(problem, iterate, options.maxiter, options.tolerance, report)
        gain = (history[-1] - history[-2]) / problem.counts.sum() if len(history) > 1 else np.inf
        reason = (
            f"the last of {len(history) - 1} iterations gained {gain:.1e} for each observation, "
            f"{'within' if converged else 'more than'} the tolerance of {options.tolerance:g}"
        )
        reason = reason if converged else f"maxiter={options.maxiter} was reached: {reason}"
    elif options.method == "mle" and iterate.dynamics.k_factors:
        iterate, history, converged, reason = _optimise_dynamics(problem, iterate, options.maxiter, report)
    else:
        history = []
        converged = True
        reason = "the estimates have a closed form"

    params = as_params(regression, iterate)
    if robust:
        params = replace(params, intercept=params.intercept + _skew_bias(iterate, regression))
    if data.free is not None:
        params = replace(params, loadings=params.loadings * data.free)
        params = rotated(params, block_basis(params, data.free, settings.in_var))
    else:
        params = normalise(replace(params, u2=initial.parts.u2) if paper and params.k_factors else params)
    if settings.idiosyncratic_ar1 and params.k_factors:
        params = replace(params, lagged_loadings=-params.lags.own * params.loadings)
    outcome = FitOutcome(converged, reason, np.array(history), not initial.count.stopped, data.wild)
    return Estimation(params, _describe(first, initial), outcome, varying, _used(problem))


def weighs_robustly(settings: Settings, options: FitOptions) -> bool:
    """Not the paper's estimator; nor with AR(1) errors, where turbulent rows are what shows the cycle."""
    return options.method != "two-step" and not settings.idiosyncratic_ar1


def _used(problem: EMProblem) -> np.ndarray:
    gram = problem.moments.gram
    k = problem.regressors.width
    determined = np.einsum("pkk->p", np.linalg.solve(gram + problem.penalty.precision[:, :k, :k], gram))
    return np.maximum(determined - 1, 0) + np.zeros(len(problem.counts))


def _skew_bias(iterate: EMIterate, regression: Regression) -> np.ndarray:
    """What robust weights take off the mean of a skewed series, whose large errors lie on one side.

    It is the errors' plain mean, shrunk towards the panel's by as much as chance would explain.
    """
    assert regression.weights is not None
    resid = regression.regressors.residuals(iterate.coefficients)
    ages = recency(len(resid), WEIGHT_HALF_LIFE * len(resid))
    sd = np.empty(resid.shape[1])
    parts = resid  # block by block, in its place
    for block in column_blocks(*resid.shape[::-1]):
        even = ~np.isnan(regression.data.y[regression.burn :, block]) * ages
        even, robust = (
            w / np.maximum(w.sum(axis=0), 1e-300) for w in (even, regression.weights.values[:, block])
        )
        sd[block] = np.sqrt((even * resid[:, block] ** 2).sum(axis=0)) + 1e-12
        parts[:, block] *= (even - robust) / sd[block]
    bias = parts.sum(axis=0)
    noise = sum_squares(parts) + 1e-12
    pooled = parts.mean(axis=1)
    common = pooled.sum() * max(1 - (pooled**2).sum() / (pooled.sum() ** 2 + 1e-300), 0)
    spread = np.maximum((((bias - common) ** 2 - noise).mean() + (bias - common) ** 2 - noise) / 2, 0)
    return sd * (common + (bias - common) * spread / (spread + noise))


def _coefficients(regression: Regression, beta: np.ndarray) -> np.ndarray:
    """p x columns: on z and its lags, and then on the seasonal terms."""
    shared = beta[:, 1 : regression.regressors.own.start]
    if regression.columns.exog is None:
        return shared
    return np.hstack([regression.regressors.pool_coef(beta)[:, : regression.data.exog.shape[1]], shared])


def as_params(regression: Regression, iterate: EMIterate) -> Params:
    beta = iterate.coefficients
    return replace(
        iterate.params(),
        intercept=beta[:, 0].copy(),
        coef=_coefficients(regression, beta),
        lags=regression.regressors.lags(beta),
        burn=regression.burn,
    )


def _describe(regression: Regression, initial: Start) -> Estimates:
    beta = initial.solution.beta
    return describe(
        initial.solution.resid,
        beta[:, 0].copy(),
        _coefficients(regression, beta)[:, : regression.data.exog.shape[1]],
        initial.count,
        regression="ols" if regression.columns.exog is None else "lasso",
        parts=initial.parts,
    )


def _optimise_dynamics(
    problem: EMProblem, iterate: EMIterate, maxiter: int, report: Report
) -> tuple[EMIterate, list[float], bool, str]:
    # statsmodels' stationary transform needs factors of like size, and one that the data do not support
    # starts near zero. Ordinary factors keep a unit of 1.
    sd = np.sqrt(iterate.dynamics.stationary_cov.diagonal()[: iterate.dynamics.k_factors])
    unit = _UNIT_STEP ** np.round(np.log(sd) / np.log(_UNIT_STEP))
    params = iterate.params()
    resid = problem.regressors.residuals(iterate.coefficients)
    params = replace(
        params, loadings=params.loadings * unit, dynamics=params.dynamics.transformed(np.diag(1 / unit))
    )
    complete = collapse(params, resid[:1], None).design[0]
    collapsed = collapse(params, resid, problem.weights)
    dynamics = params.dynamics
    # The optimiser pays one filter for each parameter in every gradient, so EM first brings it close.
    values: list[float] = []
    while len(values) < 2 or (
        values[-1] - values[-2] > WARM_UP_GAIN and len(values) < min(maxiter, WARM_UP_STEPS)
    ):
        latent = smooth_factors(collapsed, dynamics)
        values.append(latent.llf)
        moments = latent.path_cov + latent.path.T @ latent.path
        flat = np.zeros(dynamics.transition.shape)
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
    slope = float(np.abs(details["gopt"]).max())
    converged = slope < MLE_GRADIENT
    reason = f"BFGS {'converged' if converged else 'stopped short'} at a gradient of {slope:.1e} for each row"
    if fitted.llf >= before:
        iterate = replace(
            iterate, dynamics=unpack(fitted.params, params.k_factors).transformed(np.diag(unit))
        )
    return iterate, [before, max(before, float(fitted.llf))], converged, reason
