"""From a labelled panel to a fitted model."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor._utils.progress import Report
from ssfactor._utils.threads import threads_for
from ssfactor.data.panel import Panel
from ssfactor.data.scaling import Design, Scaling
from ssfactor.data.seasons import Season, counted_season, natural_seasons
from ssfactor.estimation import tuning
from ssfactor.estimation.breaks import gross_errors
from ssfactor.estimation.error_shape import fit_error_shape
from ssfactor.estimation.exogenous import fit_exog_model
from ssfactor.estimation.memory import MemoryFit
from ssfactor.estimation.methods import Estimation, estimate
from ssfactor.estimation.regression import TrainingData
from ssfactor.estimation.screen import fit_screen
from ssfactor.estimation.selection import (
    SeasonCandidate,
    choose_columns,
    plain_columns,
    with_picks,
)
from ssfactor.estimation.settings import FitOptions, Settings, check_method
from ssfactor.estimation.volatility import fit_volatility
from ssfactor.exceptions import ConvergenceWarning
from ssfactor.fitted.bounding import stated_limits, with_bounds, without_wild
from ssfactor.fitted.checksum import checksum
from ssfactor.fitted.feasibility import usable_values
from ssfactor.fitted.mixed import faster_scaling, warn_of_wandering, with_slow_series
from ssfactor.fitted.model import FittedModel
from ssfactor.fitted.own_memory import estimate_with_memory, horizon, plan_memory
from ssfactor.fitted.sample import FilteredSample
from ssfactor.statespace.embedding import embed, spread_over
from ssfactor.statespace.error_shape import EstimateError
from ssfactor.statespace.filtering import Filtered, run_filter
from ssfactor.statespace.parameters import Params
from ssfactor.statespace.recursion import State


class Draft(NamedTuple):
    """A fit that lacks only what takes a run of the filter: see `finish`."""

    fit: FittedModel
    y: np.ndarray  # the standardised values that estimation used, of the series that vary
    design: np.ndarray
    varying: bool  # whether the errors' variance is to vary


def candidate_seasons(panel: Panel, settings: Settings) -> tuple[tuple[Season, ...], list[SeasonCandidate]]:
    calendar = panel.labels.calendar
    if isinstance(settings.seasonal, str):
        seasons = natural_seasons(calendar, panel.index)
    else:
        seasons = tuple(counted_season(period) for period in settings.seasonal)
    return seasons, [SeasonCandidate(s.period, s.terms(calendar, panel.index, 0)) for s in seasons]


def fit_panel(
    panel: Panel,
    settings: Settings,
    options: FitOptions,
    excluded: pd.Index,
    scaling: Scaling,
    report: Report,
) -> Draft:
    """Make every automatic choice, and estimate."""
    check_method(settings, options)
    report("choosing the model")
    draft = _fit_faster(panel, settings, options, excluded, faster_scaling(scaling, settings), report)
    return with_slower(draft, panel, scaling)


def _fit_faster(
    panel: Panel,
    settings: Settings,
    options: FitOptions,
    excluded: pd.Index,
    scaling: Scaling,
    report: Report,
) -> Draft:
    usable = ~panel.index.isin(excluded)
    z_scaling = Scaling.of(panel.z[usable])
    if not z_scaling.varies.all():
        idle = listing(panel.labels.regressors[~z_scaling.varies])
        warn(f"exog is constant in {idle}: the model has its own intercept, so the coefficients are zero.")
    seasons, candidates = candidate_seasons(panel, settings)
    design = Design(z_scaling, settings.exog_lags, seasons)
    with threads_for(panel.y.size):
        data = training_data(panel, excluded, scaling, design, settings)
        paper = options.method == "two-step"
        columns = with_picks(data, plain_columns(data, candidates), settings, paper=paper)
        if columns.exog is None:
            _warn_of_collinearity(data.exog[usable, : panel.z.shape[1]], z_scaling, panel.labels.regressors)
        if plan := plan_memory(panel, data, columns, design, settings):
            estimation, design, own = estimate_with_memory(
                panel, 0, data, design, plan, settings, options, report
            )
            return new_draft(
                panel, 0, excluded, scaling, design, data, (), settings, options, estimation, own
            )
        data, columns, keep = choose_columns(data, columns, candidates, settings, paper=paper)
        design = replace(design, seasons=tuple(season for season, kept in zip(seasons, keep) if kept))
        estimation = estimate(data, columns, settings, options, report)
        return new_draft(
            panel, 0, excluded, scaling, design, data, columns.periods, settings, options, estimation
        )


def with_slower(draft: Draft, panel: Panel, scaling: Scaling) -> Draft:
    """Add any series of a lower frequency, which the draft holds as empty."""
    if not draft.fit.settings.aggregation:
        return draft
    fit, p = replace(draft.fit, scaling=scaling), len(scaling.scale)
    fast = spread_over(draft.y.T, np.flatnonzero(fit.estimated), p, np.nan).T
    y = np.where(fit.estimated, fast, scaling.standardise(usable_values(panel, fit.excluded)))
    if fit.settings.volatility:
        y[gross_errors(y)] = np.nan
    with threads_for(panel.y.size):
        fit = with_slow_series(fit, fast, y, draft.design)
    slow = np.flatnonzero(scaling.varies & ~fit.estimated)
    _warn_of_scarcity(panel, y[:, slow], fit.params, slow)
    warn_of_wandering(panel, y, fit)
    fit = replace(fit, checksum=checksum(panel, fit.excluded, scaling, fit.design.scaling))
    dated = fit.design.dated(panel.labels.calendar, panel.index, fit.origin)
    return Draft(fit, y[:, scaling.varies], np.hstack([_exog(panel, fit.design), dated]), draft.varying)


def fitted_sample(
    panel: Panel,
    settings: Settings,
    options: FitOptions,
    excluded: pd.Index,
    scaling: Scaling,
    bounds: np.ndarray | None,
    report: Report,
) -> FilteredSample:
    """A whole fit, with these `stated_bounds`."""
    draft = fit_panel(panel, settings, options, excluded, scaling, report)
    report("filtering, and measuring the errors")
    sample = finish(draft._replace(fit=with_bounds(replace(draft.fit, stated_bounds=bounds), panel)), panel)
    if not len(sample.events.rows):
        return sample
    return sample.bounded_as(with_bounds(sample.fit, without_wild(sample.fit, panel, sample.wild)))


def finish(draft: Draft, panel: Panel) -> FilteredSample:
    """Fit the errors' volatility and shape, set the robust filter's limits, and filter the training rows."""
    fit, params = draft.fit, draft.fit.params
    if not fit.settings.volatility:
        return FilteredSample.begin(fit, panel, fit.origin)
    live = np.flatnonzero(fit.scaling.varies)
    y = draft.y if len(live) == params.k_series else spread_over(draft.y.T, live, params.k_series, np.nan).T
    with threads_for(panel.y.size):
        if draft.varying:
            # The robust filter needs the volatility, so that is fitted to a plain run over the clean values.
            rows = Filtered.empty(len(y), params)
            run_filter(params, State.initial(params), y, draft.design, rows)
            volatility = fit_volatility(rows.errors(y)[params.burn :])
            positive = (np.fmin.reduce(panel.y, axis=0) >= 0) & fit.scaling.varies
            zero = np.where(positive, -fit.scaling.centre * fit.scaling.inverse, np.nan)
            reach = horizon(panel.labels.calendar)
            volatility, shape = fit_error_shape(params, volatility, y, draft.design, rows, zero, reach)
            fit = replace(fit, volatility=volatility, shape=shape)
            del rows
        bounded = np.isfinite(stated_limits(fit)).any(axis=1)
        fit = replace(fit, screen=fit_screen(params, fit.shape, y, panel, fit.scaling, bounded))
    return FilteredSample.begin(fit, panel, fit.origin)


def training_data(
    panel: Panel, excluded: pd.Index, scaling: Scaling, design: Design, settings: Settings
) -> TrainingData:
    y = scaling.standardise(usable_values(panel, excluded))
    y = y if scaling.varies.all() else np.ascontiguousarray(y[:, scaling.varies])
    free = None if settings.blocks is None else settings.blocks.free[scaling.varies]
    return TrainingData(y, _exog(panel, design), design.exog_lags, free=free)


def _exog(panel: Panel, design: Design) -> np.ndarray:
    z = np.pad(design.scaling.standardise(panel.z, 0), ((design.exog_lags, 0), (0, 0)))
    return design.matrix(z, np.empty((len(panel.y), 0)))


def new_draft(
    panel: Panel,
    origin: int,
    excluded: pd.Index,
    scaling: Scaling,
    design: Design,
    data: TrainingData,
    periods: tuple[int, ...],
    settings: Settings,
    options: FitOptions,
    estimation: Estimation,
    own: MemoryFit | None = None,
) -> Draft:
    params, outcome = estimation.params, estimation.outcome
    if not outcome.converged:
        warn(f"The estimates did not converge: {outcome.reason}. Raise maxiter.", ConvergenceWarning)
    live = np.flatnonzero(scaling.varies)
    spread = np.ones(len(live)) if settings.standardize else np.nanvar(data.y, axis=0)
    # Without its wild values a series may be constant, and a variance of zero cannot scale an error.
    params = replace(params, spread=np.where(spread > 0, spread, params.noise))
    params = replace(params, gappy=not settings.aggregation and _is_gappy(params, data.y))
    _warn_of_scarcity(panel, data.y, params, live)

    exog_model, calendar = None, panel.labels.calendar
    if panel.z.shape[1]:
        z = data.exog[:, : panel.z.shape[1]]
        exog_model = fit_exog_model(
            z, design.seasonal(calendar, panel.index, origin), ~panel.index.isin(excluded)
        )
    estimate_error = (
        _estimate_error(data, estimation, own, live, len(scaling.scale)) if settings.volatility else None
    )
    params = embed(params, live, len(scaling.scale))
    fit = FittedModel(
        labels=panel.labels,
        settings=settings,
        options=options,
        index=panel.index,
        origin=origin,
        excluded=excluded,
        scaling=scaling,
        design=design,
        periods=periods,
        params=params,
        exog_model=exog_model,
        volatility=None,
        pipeline=estimation.pipeline,
        outcome=outcome,
        checksum=checksum(panel, excluded, scaling, design.scaling),
        estimate_error=estimate_error,
        lead=panel.levels and panel.levels.dates,
    )
    columns = np.hstack([data.exog, design.dated(calendar, panel.index, origin)])
    return Draft(fit, data.y if own is None else own.y, columns, estimation.varying)


def _is_gappy(params: Params, y: np.ndarray) -> bool:
    depth = params.lags.depth
    plain = params.memory is None and params.collapsible and not params.lags.coupled
    return bool(
        plain
        and depth <= tuning.GAPPY_LAGS
        and depth * np.median(np.isnan(y).sum(axis=1)) > tuning.GAPPY_CELLS
    )


def _estimate_error(
    data: TrainingData, estimation: Estimation, own: MemoryFit | None, live: np.ndarray, p: int
) -> EstimateError:
    """Akaike's final prediction error: coefficients add to new errors what they take from the old."""
    counts = np.maximum((~np.isnan(data.y[estimation.params.burn :])).sum(axis=0), 3)
    used = np.minimum(estimation.used / counts + (0 if own is None else own.used), 0.5)
    # The noise's variance allows for what was fitted, but a scale set by the training errors does not.
    inflation = (
        (1 + used) / (1 - used) * (1 + tuning.SHORT_SAMPLE_ROWS / counts) ** 2
        if estimation.varying
        else 1 + used
    )
    constant = 1 / counts if own is None else own.constant
    return EstimateError(spread_over(inflation, live, p, 1), spread_over(constant, live, p, 0))


def _warn_of_collinearity(z: np.ndarray, scaling: Scaling, names: pd.Index) -> None:
    values, vectors = np.linalg.eigh(z.T @ z / len(z))
    tied = (np.abs(vectors[:, values < 1e-10]) > 1e-4).any(axis=1) & scaling.varies
    if tied.any():
        warn(
            f"exog is collinear in {listing(names[tied])}: the forecasts are sound, but their separate "
            "coefficients mean nothing. Drop one to read them."
        )


def _warn_of_scarcity(panel: Panel, y: np.ndarray, params: Params, live: np.ndarray) -> None:
    counts = (~np.isnan(y[params.burn :])).sum(axis=0)
    scarce = panel.labels.series[live[counts < 20]]
    if len(scarce):
        warn(
            f"endog has fewer than 20 usable rows for {listing(scarce)}. "
            "Their estimates are rough, and their intervals may be too narrow."
        )
