"""Estimate the parameters of the chosen terms, and gather them in a `FittedModel`."""

from dataclasses import replace

import numpy as np

from ssfactor._utils.arrays import count_seen, seen_mean, sum_squares, zero_filled
from ssfactor._utils.checks import warn
from ssfactor.data.scaling import Design
from ssfactor.exceptions import ConvergenceWarning
from ssfactor.model.checksum import checksum
from ssfactor.model.fitted import FittedModel
from ssfactor.statespace.parameters import Params, embed, spread_over
from ssfactor.terms.bridge.fit import faster_scaling
from ssfactor.terms.errors.shape import EstimateError
from ssfactor.terms.factors.methods import Estimation, estimate
from ssfactor.terms.feasibility import warn_of_scarcity
from ssfactor.terms.regression.least_squares import TrainingData
from ssfactor.terms.regression.regressor_var import fit_exog_model
from ssfactor.terms.surprises.training_jumps import stillness
from ssfactor.terms.task import Choices, Estimated, FitTask
from ssfactor.terms.trend.fit import estimate_with_memory
from ssfactor.terms.trend.memory import MemoryFit, MemoryPlan

MANY_MISSING_LAGS = 100  # within the lags' reach of a typical row: more are too slow to follow jointly
LONGEST_INDEPENDENT_LAG = 26  # with longer ones, a matrix of them for each series would take too much memory
LONG_SAMPLE = 2000  # rows: a memory may carry a gap's error through them all, which is slow
SHORT_SAMPLE_ROWS = 4  # in-sample errors are too small by about this many rows' worth, for the choices made
# Series share their choice of gains, which is as uncertain as their independent errors are few. Up to so
# many, that doubles the variance that shocks build up.
GAINS_ERRORS = 190
AGREEMENT_ROWS = 250


def estimate_parameters(task: FitTask, terms: Choices) -> Estimated:
    """Any own memory first; then the regression, lags, factors and noise together."""
    if isinstance(terms.plan, MemoryPlan):
        estimation, design, own = estimate_with_memory(task, terms, terms.plan)
    else:
        estimation = estimate(terms.data, terms.plan, terms.settings, task.options, task.report)
        design = terms.design
        own = None
    if not estimation.outcome.converged:
        warn(
            f"The estimates did not converge: {estimation.outcome.reason}. The last ones are used. "
            "Try a smaller k_factors or, in Python, a larger maxiter in fit().",
            ConvergenceWarning,
        )
    return _gathered(task, terms.data, design, estimation, own)


def _gathered(
    task: FitTask, data: TrainingData, design: Design, estimation: Estimation, own: MemoryFit | None
) -> Estimated:
    """Estimation covers the series that vary. The model has all of them."""
    panel = task.panel
    settings = task.settings
    params = estimation.params
    scaling = faster_scaling(task.scaling, settings)
    calendar = panel.labels.calendar
    live = np.flatnonzero(scaling.varies)
    p = len(scaling.scale)
    m = panel.z.shape[1]
    counts = count_seen(data.y)
    spread = np.ones(len(live)) if settings.standardize else np.nanvar(data.y, axis=0)
    if settings.volatility:
        still = stillness(panel.y) if task.stillness is None else task.stillness
        errors = estimation.pipeline.resid if own is None else own.innovations
        # A handful of values can be fitted exactly. With four, the noise keeps 6% of their variance.
        least = (2 / np.maximum(counts, 2)) ** 4 * spread
        params = replace(params, noise=np.maximum(_noise_with_rare_moves(params, errors, still[live]), least))
    # Without its extreme values a series may be constant, and a variance of zero cannot scale an error.
    params = replace(
        params,
        spread=np.where(spread > 0, spread, params.noise),
        many_missing_lags=not settings.aggregation and _has_many_missing_lags(params, data.y),
    )
    warn_of_scarcity(panel, data.y, params, live)

    exog_model = None
    if m:
        seasonal = design.seasonal(calendar, panel.index, 0)
        exog_model = fit_exog_model(data.exog[:, :m], seasonal, ~panel.index.isin(task.excluded))
    fit = FittedModel(
        labels=panel.labels,
        settings=settings,
        options=task.options,
        index=panel.index,
        origin=0,
        excluded=task.excluded,
        scaling=scaling,
        design=design,
        params=embed(params, live, p),
        exog_model=exog_model,
        volatility=None,
        pipeline=estimation.pipeline,
        outcome=estimation.outcome,
        counts=spread_over(counts, live, p, 0),
        checksum=checksum(panel, task.excluded, task.scaling, design.scaling),
        estimate_error=_estimate_error(task, data, estimation, own, live) if settings.volatility else None,
        lead=panel.levels and panel.levels.dates,
        stated_bounds=task.stated_bounds,
    )
    y = data.y if own is None else own.y
    y = y if len(live) == p else np.ascontiguousarray(spread_over(y.T, live, p, np.nan).T)
    columns = np.hstack([data.exog, design.dated(calendar, panel.index, 0)])
    return Estimated(fit, y, columns, estimation.varying)


def _noise_with_rare_moves(params: Params, errors: np.ndarray, still: np.ndarray) -> np.ndarray:
    """A series that stood `still` in the latest rows has next to no noise, and swamps the likelihood.

    So the stiller it is, the nearer its noise must be to the plain variance of all its errors.
    """
    some = np.flatnonzero(still)
    noise = params.noise.copy()
    shared = sum_squares(params.columns[some].T)
    noise[some] = np.maximum(noise[some], still[some] ** 2 * seen_mean(errors[:, some] ** 2) - shared)
    return noise


def _has_many_missing_lags(params: Params, y: np.ndarray) -> bool:
    if not params.collapsible:
        return False
    if params.memory is not None:
        return len(y) > LONG_SAMPLE
    depth = params.lags.depth
    if params.lags.coupled or depth > LONGEST_INDEPENDENT_LAG:
        return False
    return bool(depth * np.median(np.isnan(y).sum(axis=1)) > MANY_MISSING_LAGS)


def _estimate_error(
    task: FitTask, data: TrainingData, estimation: Estimation, own: MemoryFit | None, live: np.ndarray
) -> EstimateError:
    """Akaike's final prediction error: coefficients add to new errors what they take from the old."""
    counts = np.maximum(count_seen(data.y[estimation.params.burn :]), 3)
    used = estimation.used / counts
    constant = 1 / counts
    gains = np.zeros(len(live))
    if own is not None:
        used += own.used
        constant = own.constant
        smoothed = own.memory.gains.any(axis=1)
        gains = smoothed * np.minimum(GAINS_ERRORS * _agreement(own.innovations) / counts, 1)
    used = np.minimum(used, 0.5)
    inflation = 1 + used
    if estimation.varying:
        # The noise's variance allows for what was fitted, but a scale set by the training errors does not.
        inflation *= (1 + SHORT_SAMPLE_ROWS / counts) ** 2 / (1 - used)
    p = task.panel.y.shape[1]
    outer = np.minimum(task.used, 0.5)
    inflation = spread_over(inflation, live, p, 1) * (1 + outer) / (1 - outer)
    return EstimateError(inflation, spread_over(constant, live, p, 0), spread_over(gains, live, p, 0))


def _agreement(errors: np.ndarray) -> float:
    """One over the number of independent series, judged by the signs of their errors."""
    signs = np.sign(errors[-AGREEMENT_ROWS:])
    signs = zero_filled(signs - seen_mean(signs))
    seen = np.maximum((signs != 0).sum(axis=1), 1)
    return float((signs.sum(axis=1) ** 2 / seen).sum() / ((signs**2).sum() + 1e-300))
