"""Choose a model's terms: regressors, seasons, and either own lags or own memory."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor.data.panel import Panel
from ssfactor.data.scaling import Design, Scaling
from ssfactor.data.seasons import Season, counted_season, natural_seasons
from ssfactor.terms.bridge.fit import faster_scaling
from ssfactor.terms.feasibility import usable_values
from ssfactor.terms.regression.least_squares import TrainingData
from ssfactor.terms.regression.selection import SeasonCandidate, choose_columns, plain_columns, with_picks
from ssfactor.terms.settings import Settings
from ssfactor.terms.task import FitTask, Terms
from ssfactor.terms.trend.fit import plan_memory


def choose_terms(task: FitTask) -> Terms:
    """For the series at the panel's own frequency."""
    panel = task.panel
    settings = task.settings
    paper = task.options.method == "two-step"
    task.report("choosing the model")
    usable = ~panel.index.isin(task.excluded)
    z_scaling = Scaling.of(panel.z[usable])
    if not z_scaling.varies.all():
        idle = listing(panel.labels.regressors[~z_scaling.varies])
        warn(f"exog is constant in {idle}: the model has its own intercept, so the coefficients are zero.")
    seasons, candidates = candidate_seasons(panel, settings)
    design = Design(z_scaling, settings.exog_lags, seasons)
    data = training_data(panel, task.excluded, faster_scaling(task.scaling, settings), design, settings)
    data = with_still(data, task)
    columns = with_picks(data, plain_columns(data, candidates), settings, paper=paper)
    if columns.exog is None:
        _warn_of_collinearity(data.exog[usable, : panel.z.shape[1]], z_scaling, panel.labels.regressors)
    if plan := plan_memory(panel, data, columns, design, settings):
        return Terms(data, design, plan, settings)
    data, columns, keep = choose_columns(data, columns, candidates, settings, paper=paper)
    design = replace(design, seasons=tuple(season for season, kept in zip(seasons, keep) if kept))
    return Terms(data, design, columns, settings)


def candidate_seasons(panel: Panel, settings: Settings) -> tuple[tuple[Season, ...], list[SeasonCandidate]]:
    calendar = panel.labels.calendar
    if isinstance(settings.seasonal, str):
        seasons = natural_seasons(calendar, panel.index)
    else:
        seasons = tuple(counted_season(period) for period in settings.seasonal)
    return seasons, [SeasonCandidate(s.period, s.terms(calendar, panel.index, 0)) for s in seasons]


def training_data(
    panel: Panel, excluded: pd.Index, scaling: Scaling, design: Design, settings: Settings
) -> TrainingData:
    y = scaling.standardise(usable_values(panel, excluded))
    y = y if scaling.varies.all() else np.ascontiguousarray(y[:, scaling.varies])
    free = None if settings.blocks is None else settings.blocks.free[scaling.varies]
    exog = design.from_start(panel.z, np.empty((len(y), 0)))
    zero = scaling.zero(panel.y)[scaling.varies]
    return TrainingData(y, exog, design.exog_lags, free=free, zero=zero)


def with_still(data: TrainingData, task: FitTask) -> TrainingData:
    live = faster_scaling(task.scaling, task.settings).varies
    data = data if task.stillness is None else replace(data, still=task.stillness[live] > 0.5)
    return data if task.dormancy is None else replace(data, stepwise=task.dormancy.moving[live] > 0)


def _warn_of_collinearity(z: np.ndarray, scaling: Scaling, names: pd.Index) -> None:
    values, vectors = np.linalg.eigh(z.T @ z / len(z))
    tied = (np.abs(vectors[:, values < 1e-10]) > 1e-4).any(axis=1) & scaling.varies
    if tied.any():
        warn(
            f"exog is collinear in {listing(names[tied])}: the forecasts are sound, but their separate "
            "coefficients mean nothing. Drop one to read them."
        )
