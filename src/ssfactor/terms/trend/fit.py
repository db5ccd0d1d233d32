"""Whether a panel calls for own memory, and the fit of a model that has it."""

from dataclasses import replace

import numpy as np

from ssfactor._utils.arrays import seen_mean
from ssfactor.data.panel import Panel
from ssfactor.data.scaling import Design
from ssfactor.terms.factors.methods import Estimation, estimate
from ssfactor.terms.factors.usefulness import with_present_noise, with_useful_factors
from ssfactor.terms.regression.least_squares import ChosenColumns, Regression, TrainingData
from ssfactor.terms.regression.selection import choose_columns, lasso_picks, plain_columns
from ssfactor.terms.seasons.cycles import candidate_cycles, has_sharp_season, row_slots
from ssfactor.terms.seasons.search import found_cycles
from ssfactor.terms.settings import Settings
from ssfactor.terms.surprises.training_jumps import ASIDE, gross_errors
from ssfactor.terms.task import Choices, FitTask
from ssfactor.terms.trend.memory import (
    MemoryFit,
    MemoryPlan,
    changes,
    coef_by_changes,
    fit_memory,
    horizon,
)
from ssfactor.terms.trend.wandering import ONE_SERIES_WANDERS, wander_evidence, wandering_series

FACTOR_ROWS = 1500  # the latest: the one-step errors' covariance needs no more, and it drifts


def plan_memory(
    panel: Panel, data: TrainingData, columns: ChosenColumns, design: Design, settings: Settings
) -> MemoryPlan | None:
    """None unless a trend is asked for, series wander, or a season is more than `design`'s terms can say."""
    if settings.trend_by_differences:
        return None
    if settings.volatility and (aside := gross_errors(data.y, ASIDE)).any():
        data = replace(data, y=np.where(aside, np.nan, data.y))
    wanders = np.full(data.y.shape[1], settings.trend in ("level", "damped"))
    if settings.trend is None and not settings.seasonal:
        return None
    regression = Regression.of(data, columns)
    solution = regression.solve()
    cycles = tuple(candidate_cycles(panel, settings))
    if settings.seasonal == "auto":
        cycles += found_cycles(solution.resid, len(data.y), row_slots(panel, cycles))
        cycles = tuple(sorted(cycles, key=lambda cycle: cycle.period))  # a long one would take a short one's
    if settings.trend == "auto":
        resid = solution.resid
        exog = data.exog[regression.burn :]
        if exog.shape[1] and np.median(wander_evidence(exog)) > ONE_SERIES_WANDERS:
            # Regressors that wander seem to explain anything that does, so judge them by the changes.
            picks = _picks_by_changes(data, columns, settings, ~wanders)
            coef = coef_by_changes(data.y, data.exog, columns.seasonal, picks)
            resid = data.y[regression.burn :] - exog @ coef.T
            resid -= seen_mean(resid)
            exog = exog[:, :0]
        wanders = wandering_series(resid, exog, np.fmin.reduce(panel.y, axis=0) >= 0)
    if not wanders.any() and not has_sharp_season(
        row_slots(panel, cycles), regression, solution.beta, design
    ):
        return None
    picks = _picks_by_changes(data, columns, settings, wanders)
    return MemoryPlan(wanders, horizon(panel.labels.calendar), picks, cycles)


def _picks_by_changes(
    data: TrainingData, columns: ChosenColumns, settings: Settings, series: np.ndarray
) -> np.ndarray | None:
    """The Lasso's picks, made again on the changes for the marked `series`."""
    if columns.exog is None or not series.any():
        return columns.exog
    picks = columns.exog.copy()
    known = slice(data.exog_lags, None)
    y, candidates = changes(data.y[known, series], data.exog[known], columns.seasonal[known])
    picks[series] = lasso_picks(y, candidates, settings, paper=False)[:, : data.exog.shape[1]]
    return picks


def innovation_data(own: MemoryFit) -> TrainingData:
    return TrainingData(own.innovations, own.innovations[:, :0], 0)


def estimate_with_memory(
    task: FitTask, terms: Choices, plan: MemoryPlan
) -> tuple[Estimation, Design, MemoryFit]:
    """The memory first, and then the lags, factors and noise of what it cannot foresee."""
    data = terms.data
    settings = terms.settings
    options = task.options
    design = terms.design
    all_wander = plan.wanders.all()
    task.report("trends and seasons")
    own = fit_memory(task.panel, data, design, plan, task.settings, task.cycles_taken)
    # The smooth terms stay only for the regressors' own forecasts.
    design = replace(design, seasons=design.seasons if own.coef.size else (), cycles=own.cycles)
    if settings.own_lags == "auto" and all_wander:
        settings = replace(settings, own_lags=())
    if settings.volatility == "auto" and plan.wanders.any():
        settings = replace(settings, volatility=True)  # only past errors can say how wide later steps must be
    rest = replace(innovation_data(own), free=data.free, still=data.stepwise, stepwise=data.stepwise)
    if all_wander:
        rest = _latest(rest)
        if settings.factor_order == "auto":
            settings = replace(settings, factor_order=1)
    paper = options.method == "two-step"
    rest, columns, _ = choose_columns(rest, plain_columns(rest, []), [], settings, paper=paper)
    estimation = estimate(rest, columns, settings, options, task.report)
    params = estimation.params
    if params.k_factors and all_wander and not params.lags.depth and settings.volatility:
        errors = own.innovations[-len(rest.y) :]
        params = with_present_noise(params, errors, plan.horizon)
        if isinstance(settings.k_factors, str) and options.method == "em":
            params = with_useful_factors(params, errors, plan.horizon)
    k_seasonal = sum(len(season.columns()) for season in design.seasons)
    pipeline = replace(
        estimation.pipeline,
        intercept=own.intercept,
        coef=own.coef,
        regression="ols" if plan.picks is None else "lasso",
    )
    # The innovations' own intercept would be a second drift, and is dropped.
    params = replace(
        params,
        intercept=own.intercept,
        coef=np.pad(own.coef, ((0, 0), (0, k_seasonal))),
        noise=np.maximum(params.noise, 1e-14),
        burn=data.exog_lags,
        memory=own.memory,
    )
    return estimation._replace(params=params, pipeline=pipeline), design, own


def _latest(data: TrainingData) -> TrainingData:
    """The last rows of a long sample, or as many more as give every series its share of values."""
    counts = np.cumsum(~np.isnan(data.y[::-1]), axis=0)
    enough = (counts >= np.minimum(counts[-1], FACTOR_ROWS // 4)).all(axis=1)
    rows = slice(-max(int(enough.argmax()) + 1, FACTOR_ROWS), None)
    return replace(data, y=data.y[rows], exog=data.exog[rows])
