"""Whether a panel calls for own memory, and the fit of a model that has it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ssfactor.data.panel import Panel
from ssfactor.data.scaling import Design
from ssfactor.data.seasons import Cycle, counted_cycle, natural_cycles
from ssfactor.statespace.parameters import Params
from ssfactor.terms.averaging import PRIOR_SERIES, spread_sample
from ssfactor.terms.factors.methods import Estimation, estimate
from ssfactor.terms.factors.usefulness import with_present_noise, with_useful_factors
from ssfactor.terms.regression.least_squares import ChosenColumns, Regression, TrainingData
from ssfactor.terms.regression.selection import choose_columns, lasso_picks, plain_columns
from ssfactor.terms.seasons.patterns import fit_pattern, is_beyond
from ssfactor.terms.settings import Settings
from ssfactor.terms.significance import overlap
from ssfactor.terms.surprises.breaks import ASIDE, gross_errors
from ssfactor.terms.task import FitTask, Terms
from ssfactor.terms.trend.memory import (
    CycleSlots,
    MemoryFit,
    MemoryPlan,
    changes,
    coef_by_changes,
    fit_memory,
    horizon,
)
from ssfactor.terms.trend.wandering import ONE_SERIES_WANDERS, wander_evidence, wandering_series

FACTOR_ROWS = 1500  # the latest: the one-step errors' covariance needs no more, and it drifts
LONGEST_MOVING = 700  # rows; each is a state, and a week of quarter-hours still fits


class MemoryEstimation(NamedTuple):
    """Both stages of a fit with own memory, and the design with the cycles that it kept."""

    estimation: Estimation
    design: Design
    own: MemoryFit


def candidate_cycles(panel: Panel, settings: Settings) -> tuple[Cycle, ...]:
    if isinstance(settings.seasonal, str):
        return natural_cycles(panel.labels.calendar, panel.index)
    return tuple(counted_cycle(period) for period in settings.seasonal)


def plan_memory(
    panel: Panel, data: TrainingData, columns: ChosenColumns, design: Design, settings: Settings
) -> MemoryPlan | None:
    """None unless a trend is asked for, series wander, or a season is more than `design`'s terms can say."""
    if settings.trend_by_differences:
        return None
    p = data.y.shape[1]
    if settings.volatility and (aside := gross_errors(data.y, ASIDE)).any():
        data = replace(data, y=np.where(aside, np.nan, data.y))
    wanders = np.full(p, settings.trend in ("level", "damped"))
    if not wanders.any():
        if settings.trend is None and not settings.seasonal:
            return None
        regression = Regression.of(data, columns)
        solution = regression.solve()
        if settings.trend == "auto":
            resid = solution.resid
            exog = data.exog[regression.burn :]
            if exog.shape[1] and np.median(wander_evidence(exog)) > ONE_SERIES_WANDERS:
                # Regressors that wander seem to explain anything that does, so judge them by the changes.
                picks = _picks_by_changes(data, columns, settings, ~wanders)
                resid = (data.y - data.exog @ coef_by_changes(data.y, data.exog, columns.seasonal, picks).T)[
                    regression.burn :
                ]
                resid -= np.nan_to_num(np.nansum(resid, axis=0) / np.maximum((resid == resid).sum(axis=0), 1))
                exog = exog[:, :0]
            wanders = wandering_series(resid, exog, np.fmin.reduce(panel.y, axis=0) >= 0)
        if not wanders.any() and not _has_sharp_season(panel, regression, solution.beta, design, settings):
            return None
    picks = _picks_by_changes(data, columns, settings, wanders)
    return MemoryPlan(
        wanders,
        settings.trend != "level",
        horizon(panel.labels.calendar),
        picks,
        settings.penalty is not None,
        bool(settings.volatility),
    )


def _picks_by_changes(
    data: TrainingData, columns: ChosenColumns, settings: Settings, series: np.ndarray
) -> np.ndarray | None:
    """The Lasso's picks, made again on the changes for the marked `series`."""
    if columns.exog is None or not series.any():
        return columns.exog
    picks = columns.exog.copy()
    y, candidates = changes(*(x[data.exog_lags :] for x in (data.y[:, series], data.exog, columns.seasonal)))
    picks[series] = lasso_picks(y, candidates, settings, paper=False)[:, : data.exog.shape[1]]
    return picks


def _has_sharp_season(
    panel: Panel, regression: Regression, beta: np.ndarray, design: Design, settings: Settings
) -> bool:
    cycles = _cycle_slots(panel, candidate_cycles(panel, settings))
    terms = regression.columns.seasonal.shape[1]
    smooth = {season.name: season.harmonics for season in design.seasons}
    names = [cycle.name for cycle in candidate_cycles(panel, settings)]
    spanned = (len(smooth.get(name, ())) >= (c.slots.max() + 1) // 2 for name, c in zip(names, cycles))
    if not cycles or (all(spanned) and not np.isnan(regression.data.y).any()):
        return False
    beta = beta.copy()
    stop = regression.regressors.own.start
    beta[:, stop - terms : stop] = 0
    x = regression.data.y.copy()
    x[: regression.burn] = np.nan
    x[regression.burn :] += regression.regressors.residuals(beta) - regression.regressors.y
    x = x[:, spread_sample(np.nansum(np.abs(np.diff(x, axis=0)), axis=0), PRIOR_SERIES)]
    for name, cycle in zip(names, cycles):
        found = fit_pattern(x, cycle.slots, cycle.period, 0)
        x = x - found.pattern.values.T[cycle.slots]
        # Smooth terms are each series' own, so only a pattern can be lent to a young one.
        if is_beyond(found, () if found.young.any() else smooth.get(name, ()), overlap(x)):
            return True
    return False


def _cycle_slots(panel: Panel, cycles: tuple[Cycle, ...]) -> list[CycleSlots]:
    found = []
    for cycle in cycles:
        slots = cycle.positions(panel.labels.calendar, panel.index, 0)
        count = len(cycle.slots)
        # The moving part counts rows, so it needs a row for each slot, and no holidays to put it out of step.
        regular = abs(cycle.period - count) < 0.005 * count and (
            panel.labels.calendar.strict or cycle.counts_rows
        )
        found.append(CycleSlots(cycle.period, slots, count if regular and count <= LONGEST_MOVING else 0))
    return found


def fit_own_memory(
    panel: Panel,
    data: TrainingData,
    design: Design,
    plan: MemoryPlan,
    settings: Settings,
    known: tuple[str, ...] = (),
) -> tuple[MemoryFit, Design]:
    """Cycles that `design` already has are kept; otherwise they are chosen."""
    cycles = candidate_cycles(panel, settings) if design.cycles is None else design.cycles
    y = data.y.copy() if data.exog_lags else data.y
    y[: data.exog_lags] = np.nan
    seasonal = design.seasonal(panel.labels.calendar, panel.index, 0)
    choose = design.cycles is None and settings.seasonal == "auto"
    slots = [s._replace(known=c.name in known) for c, s in zip(cycles, _cycle_slots(panel, cycles))]
    own = fit_memory(y, data.exog, seasonal, slots, plan, choose=choose, still=data.still, zero=data.zero)
    # The smooth terms stay only for the regressors' own forecasts.
    seasons = design.seasons if data.exog.shape[1] else ()
    return own, replace(design, seasons=seasons, cycles=tuple(c for c, kept in zip(cycles, own.kept) if kept))


def innovation_data(own: MemoryFit) -> TrainingData:
    return TrainingData(own.innovations, np.empty((len(own.innovations), 0)), 0)


def estimate_with_memory(task: FitTask, terms: Terms, plan: MemoryPlan) -> MemoryEstimation:
    """The memory first, and then the lags, factors and noise of what it cannot foresee."""
    data = terms.data
    settings = terms.settings
    options = task.options
    report = task.report
    report("trends and seasons")
    own, design = fit_own_memory(task.panel, data, terms.design, plan, settings, task.cycles_taken)
    if settings.own_lags == "auto" and plan.wanders.all():
        settings = replace(settings, own_lags=())
    if settings.volatility == "auto" and plan.wanders.any():
        settings = replace(settings, volatility=True)  # only past errors can say how wide later steps must be
    rest = replace(innovation_data(own), free=data.free, still=data.stepwise, stepwise=data.stepwise)
    if plan.wanders.all():
        rest = _latest(rest)
        settings = replace(settings, factor_order=1) if settings.factor_order == "auto" else settings
    rest, columns, _ = choose_columns(
        rest, plain_columns(rest, []), [], settings, paper=options.method == "two-step"
    )
    estimation = estimate(rest, columns, settings, options, report)
    params = estimation.params
    chosen = isinstance(settings.k_factors, str) and options.method == "em"
    if params.k_factors and plan.wanders.all() and not params.lags.depth and settings.volatility:
        errors = own.innovations[-len(rest.y) :]
        params = with_present_noise(params, errors, plan.horizon)
        if chosen:
            params = with_useful_factors(params, errors, plan.horizon)
    k_seasonal = sum(len(season.columns()) for season in design.seasons)
    pipeline = replace(
        estimation.pipeline,
        intercept=own.intercept,
        coef=own.coef,
        regression="ols" if plan.picks is None else "lasso",
    )
    params = with_memory(params, own, k_seasonal, data.exog_lags)
    return MemoryEstimation(estimation._replace(params=params, pipeline=pipeline), design, own)


def _latest(data: TrainingData) -> TrainingData:
    """The last rows of a long sample, or as many more as give every series its share of values."""
    counts = np.cumsum(~np.isnan(data.y[::-1]), axis=0)
    enough = (counts >= np.minimum(counts[-1], FACTOR_ROWS // 4)).all(axis=1)
    rows = slice(-max(int(enough.argmax()) + 1, FACTOR_ROWS), None)
    return replace(data, y=data.y[rows], exog=data.exog[rows])


def with_memory(params: Params, own: MemoryFit, terms: int, burn: int) -> Params:
    """From a model of the innovations, whose intercept would be a second drift and is dropped."""
    return replace(
        params,
        intercept=own.intercept,
        coef=np.pad(own.coef, ((0, 0), (0, terms))),
        noise=np.maximum(params.noise, 1e-14),
        burn=burn,
        memory=own.memory,
    )
