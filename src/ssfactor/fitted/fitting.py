"""From a labelled panel to a fitted model, for the first time or again."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor._utils.threads import threads_for
from ssfactor.data.panel import MIN_ROWS, Panel
from ssfactor.data.scaling import Design, Scaling
from ssfactor.data.seasons import Season, counted_season, natural_seasons
from ssfactor.estimation.exogenous import fit_exog_model
from ssfactor.estimation.methods import Estimation, estimate
from ssfactor.estimation.regression import ChosenColumns, TrainingData
from ssfactor.estimation.selection import SeasonCandidate, choose_columns, without_wild_values
from ssfactor.estimation.settings import FitOptions, Settings
from ssfactor.estimation.volatility import fit_volatility
from ssfactor.exceptions import ConvergenceWarning
from ssfactor.fitted.feasibility import usable_values
from ssfactor.fitted.model import FittedModel
from ssfactor.fitted.sample import FilteredSample
from ssfactor.statespace.embedding import embed, restrict, spread_over
from ssfactor.statespace.filtering import Filtered, run_filter
from ssfactor.statespace.parameters import Params
from ssfactor.statespace.recursion import State
from ssfactor.statespace.volatility import Volatility


class Draft(NamedTuple):
    """A fit that lacks only its volatility, which takes a run of the filter: see `finish`."""

    fit: FittedModel
    y: np.ndarray | None  # the standardised values that estimation used; None at constant volatility
    design: np.ndarray
    whole: bool  # whether those are all of the panel's values


def fit_panel(
    panel: Panel,
    settings: Settings,
    options: FitOptions,
    excluded: pd.Index,
    scaling: Scaling,
    report: Callable[[float], None],
) -> Draft:
    """Make every automatic choice, and estimate."""
    usable = ~panel.index.isin(excluded)
    z_scaling = Scaling.of(panel.z[usable])
    if not z_scaling.varies.all():
        idle = listing(panel.labels.regressors[~z_scaling.varies])
        warn(f"exog is constant in {idle}: the model has its own intercept, so the coefficients are zero.")
    seasons: tuple[Season, ...]
    if isinstance(settings.seasonal, str):
        seasons = natural_seasons(panel.labels.calendar, panel.index)
    else:
        seasons = tuple(counted_season(period) for period in settings.seasonal)
    design = Design(z_scaling, settings.exog_lags, seasons)
    with threads_for(panel.y.size):
        data = _training_data(panel, excluded, scaling, design)
        candidates = [
            SeasonCandidate(s.period, s.terms(panel.labels.calendar, panel.index, 0)) for s in seasons
        ]
        data, columns, keep = choose_columns(data, candidates, settings, paper=options.method == "two-step")
        design = replace(design, seasons=tuple(season for season, kept in zip(seasons, keep) if kept))
        if columns.exog is None:
            _warn_of_collinearity(data.exog[usable, : panel.z.shape[1]], z_scaling, panel.labels.regressors)
        estimation = estimate(data, columns, settings, options, report)
        return _draft(panel, excluded, scaling, design, data, columns, settings, options, estimation)


def refit_panel(
    panel: Panel, origin: int, old: FittedModel, options: FitOptions, report: Callable[[float], None]
) -> Draft:
    """Estimate again from the old parameters, with the old scaling and selections."""
    previous = restrict(old.params, np.flatnonzero(old.scaling.varies))
    frozen = replace(
        old.settings,
        k_factors=previous.k_factors,
        k_spikes=previous.k_spikes,
        factor_order=max(previous.dynamics.order, 1),
        volatility=old.volatility is not None,
    )
    needed = previous.burn + MIN_ROWS + previous.dynamics.k_states + previous.k_spikes
    if len(panel.y) < needed:
        raise ValueError(f"refit=True needs at least {needed} rows, but there are {len(panel.y)}. Pass more.")
    with threads_for(panel.y.size):
        data, columns = frozen_regression(old, panel, origin, options.method)
        estimation = estimate(data, columns, frozen, options, report, previous)
        draft = _draft(
            panel, old.excluded, old.scaling, old.design, data, columns, old.settings, options, estimation
        )
    return draft._replace(fit=replace(draft.fit, origin=origin))


def finish(draft: Draft, panel: Panel) -> FilteredSample:
    """Filter the training rows, and fit the volatility to the errors."""
    fit, y = draft.fit, draft.y
    if y is None:
        return FilteredSample.begin(fit, panel, fit.origin)
    with threads_for(panel.y.size):
        if draft.whole:
            sample = FilteredSample.begin(fit, panel, fit.origin)
            return sample.with_volatility(fit_volatility(fit.params, y, draft.design, sample.rows.filtered))
        # The results filter values that the volatility must not see, so it needs a run of its own.
        volatility = _volatility_apart(fit, y, draft.design)
    return FilteredSample.begin(replace(fit, volatility=volatility), panel, fit.origin)


def _volatility_apart(fit: FittedModel, y: np.ndarray, design: np.ndarray) -> Volatility:
    live = np.flatnonzero(fit.scaling.varies)
    params = restrict(fit.params, live)
    rows = Filtered.empty(len(y), params)
    run_filter(params, State.initial(params), y, design, rows)
    volatility = fit_volatility(params, y, design, rows)
    return replace(volatility, level=spread_over(volatility.level, live, fit.params.k_series, 0))


def frozen_regression(
    fit: FittedModel, panel: Panel, origin: int, method: str
) -> tuple[TrainingData, ChosenColumns]:
    """The panel as estimation sees it, with the regressors that `fit` chose."""
    params, design = restrict(fit.params, np.flatnonzero(fit.scaling.varies)), fit.design
    picks = params.coef[:, : design.k_exog] != 0 if fit.pipeline.regression == "lasso" else None
    cross = np.hstack([np.empty((params.k_series, 0)), *params.lags.cross]) != 0
    seasonal = design.seasonal(panel.labels.calendar, panel.index, origin)
    columns = ChosenColumns(seasonal, fit.periods, params.lags.orders, picks, cross)
    data = _training_data(panel, fit.excluded, fit.scaling, design)
    robust = fit.volatility is not None and method != "two-step"
    return without_wild_values(data, columns) if robust else data, columns


def _training_data(panel: Panel, excluded: pd.Index, scaling: Scaling, design: Design) -> TrainingData:
    y = scaling.standardise(usable_values(panel, excluded))
    z = np.pad(design.scaling.standardise(panel.z, 0), ((design.exog_lags, 0), (0, 0)))
    exog = design.matrix(z, np.empty((len(y), 0)))
    return TrainingData(
        y if scaling.varies.all() else np.ascontiguousarray(y[:, scaling.varies]), exog, design.exog_lags
    )


def _draft(
    panel: Panel,
    excluded: pd.Index,
    scaling: Scaling,
    design: Design,
    data: TrainingData,
    columns: ChosenColumns,
    settings: Settings,
    options: FitOptions,
    estimation: Estimation,
) -> Draft:
    params, outcome = estimation.params, estimation.outcome
    if not outcome.converged:
        warn(f"The estimates did not converge: {outcome.reason}. Raise maxiter.", ConvergenceWarning)
    live = np.flatnonzero(scaling.varies)
    spread = np.ones(len(live)) if settings.standardize else np.nanvar(data.y, axis=0)
    # Without its wild values a series may be constant, and a variance of zero cannot scale an error.
    params = replace(params, spread=np.where(spread > 0, spread, params.noise))
    _warn_of_scarcity(panel, data, params, live)

    exog_model = None
    if panel.z.shape[1]:
        z = data.exog[:, : panel.z.shape[1]]
        exog_model = fit_exog_model(z, columns.seasonal, ~panel.index.isin(excluded))
    params = embed(params, live, len(scaling.scale))
    fit = FittedModel(
        labels=panel.labels,
        settings=settings,
        options=options,
        index=panel.index,
        origin=0,
        excluded=excluded,
        scaling=scaling,
        design=design,
        periods=columns.periods,
        params=params,
        exog_model=exog_model,
        volatility=None,
        pipeline=estimation.pipeline,
        outcome=outcome,
    )
    whole = bool(scaling.varies.all()) and not len(excluded) and not data.wild
    return Draft(fit, data.y if estimation.varying else None, np.hstack([data.exog, columns.seasonal]), whole)


def _warn_of_collinearity(z: np.ndarray, scaling: Scaling, names: pd.Index) -> None:
    values, vectors = np.linalg.eigh(z.T @ z / len(z))
    tied = (np.abs(vectors[:, values < 1e-10]) > 1e-4).any(axis=1) & scaling.varies
    if tied.any():
        warn(
            f"exog is collinear in {listing(names[tied])}: the forecasts are sound, but their separate "
            "coefficients mean nothing. Drop one to read them."
        )


def _warn_of_scarcity(panel: Panel, data: TrainingData, params: Params, live: np.ndarray) -> None:
    counts = (~np.isnan(data.y[params.burn :])).sum(axis=0)
    scarce = panel.labels.series[live[counts < 20]]
    if len(scarce):
        warn(
            f"endog has fewer than 20 usable rows for {listing(scarce)}. "
            "Their estimates are rough, and their intervals may be too narrow."
        )
