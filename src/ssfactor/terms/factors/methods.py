"""The three methods of estimation, from the chosen regressors to the model's parameters."""

import warnings
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple

import numpy as np

from ssfactor._utils.arrays import by_blocks
from ssfactor._utils.progress import Report
from ssfactor.paper.estimator import Estimates, describe
from ssfactor.statespace.factors.collapse import collapse
from ssfactor.statespace.factors.kalman import smooth_factors
from ssfactor.statespace.factors.mlemodel import from_collapsed, pack, unpack
from ssfactor.statespace.parameters import Params, normalise, rotated
from ssfactor.terms.averaging import WEIGHT_HALF_LIFE, recency, weighted_mean
from ssfactor.terms.errors.fit_volatility import variance_varies
from ssfactor.terms.factors.ar1 import AR1Problem, with_one_lag
from ssfactor.terms.factors.blocks import block_basis
from ssfactor.terms.factors.counting import count_and_extract
from ssfactor.terms.factors.em import EMIterate, EMProblem, run_em
from ssfactor.terms.factors.start import start, with_lags_given_factors
from ssfactor.terms.factors.var import improve
from ssfactor.terms.regression.columns import effective_size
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
    used: np.ndarray  # p, or one for all: how many coefficients, but for the constant, the data determined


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
    found = count_and_extract(regression, solution, settings, paper=paper)
    found = with_lags_given_factors(found, regression, settings, paper=paper)
    solution, count, parts = found
    iterate, penalty = start(regression, solution, parts, settings, paper=paper)
    coef = _coefficients(regression, solution.beta)[:, : data.exog.shape[1]]
    kind = "ols" if columns.exog is None else "lasso"
    pipeline = describe(solution.resid, solution.beta[:, 0].copy(), coef, count, kind, parts)
    width = regression.regressors.width
    determined = effective_size(regression.moments.gram, penalty.precision[:, :width, :width])

    problem = EMProblem(regression, penalty)
    if settings.idiosyncratic_ar1:
        regression = with_one_lag(regression)
        problem = AR1Problem(regression, penalty)
        iterate = problem.started(iterate)
    if options.method == "em":
        iterate, history, converged, reason = run_em(problem, iterate, options, report)
    elif options.method == "mle" and iterate.dynamics.k_factors:
        iterate, history, converged, reason = _by_optimiser(regression, iterate, options.maxiter, report)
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
    elif paper and params.k_factors:
        params = normalise(replace(params, u2=parts.u2))
    else:
        params = normalise(params)
    if settings.idiosyncratic_ar1 and params.k_factors:
        params = replace(params, lagged_loadings=-params.lags.own * params.loadings)
    outcome = FitOutcome(converged, reason, np.array(history), capped=not count.stopped, wild=data.wild)
    return Estimation(params, pipeline, outcome, varying, np.maximum(determined - 1, 0))


def weighs_robustly(settings: Settings, options: FitOptions) -> bool:
    """Not the paper's estimator; nor with AR(1) errors, where turbulent rows are what shows the cycle."""
    return options.method != "two-step" and not settings.idiosyncratic_ar1


def _skew_bias(iterate: EMIterate, regression: Regression) -> np.ndarray:
    """What robust weights take off the mean of a skewed series, whose large errors lie on one side."""
    assert regression.weights is not None
    resid = regression.regressors.residuals(iterate.coefficients)
    ages = recency(len(resid), WEIGHT_HALF_LIFE * len(resid))

    def bias(errors: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return weighted_mean(errors, ages * (weights > 0)) - weighted_mean(errors, weights)

    return by_blocks(bias, resid, regression.weights.values)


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


def _by_optimiser(
    regression: Regression, iterate: EMIterate, maxiter: int, report: Report
) -> tuple[EMIterate, list[float], bool, str]:
    """The VAR alone, by statsmodels. It returns what `run_em` does."""
    # statsmodels' stationary transform needs factors of like size, and one that the data do not support
    # starts near zero. Ordinary factors keep a unit of 1.
    sd = np.sqrt(iterate.dynamics.stationary_cov.diagonal()[: iterate.dynamics.k_factors])
    unit = np.diag(_UNIT_STEP ** np.round(np.log(sd) / np.log(_UNIT_STEP)))
    params = rotated(iterate.params(), unit)
    resid = regression.regressors.residuals(iterate.coefficients)
    complete = collapse(params, resid[:1], None).design[0]
    collapsed = collapse(params, resid, regression.weights)
    # The optimiser pays one filter for each parameter in every gradient, so EM first brings it close.
    dynamics = params.dynamics
    previous = -np.inf
    for _ in range(min(maxiter, WARM_UP_STEPS)):
        latent = smooth_factors(collapsed, dynamics)
        dynamics = improve(dynamics, latent, np.zeros(dynamics.transition.shape))
        if latent.llf - previous <= WARM_UP_GAIN:
            break
        previous = latent.llf
    model = from_collapsed(collapsed, complete, dynamics)
    before = model.loglike(pack(params.dynamics))
    with warnings.catch_warnings():
        # Our own warning follows, with the remedy.
        warnings.filterwarnings("ignore", message="Maximum Likelihood optimization failed")
        fitted = model.fit(
            method="bfgs", maxiter=maxiter, disp=False, cov_type="none", callback=lambda _: report(np.nan)
        )
    slope = float(np.abs(fitted.mle_retvals["gopt"]).max())
    converged = slope < MLE_GRADIENT
    reason = f"BFGS {'converged' if converged else 'stopped short'} at a gradient of {slope:.1e} for each row"
    if fitted.llf >= before:
        dynamics = unpack(fitted.params, params.k_factors).transformed(unit)
        iterate = replace(iterate, dynamics=dynamics)
    return iterate, [before, max(before, fitted.llf)], converged, reason
