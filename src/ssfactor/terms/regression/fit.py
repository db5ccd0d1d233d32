"""Lay out the regression's data, and let the Lasso pick among many regressors."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor.data.panel import Panel
from ssfactor.data.scaling import Design, Scaling
from ssfactor.data.seasons import counted_season, natural_seasons
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.bridge.fit import faster_scaling
from ssfactor.terms.feasibility import usable_values
from ssfactor.terms.interface import Facts, chosen_by
from ssfactor.terms.regression.least_squares import TrainingData
from ssfactor.terms.regression.selection import SeasonCandidate, plain_columns, with_picks
from ssfactor.terms.settings import Settings
from ssfactor.terms.task import Choices, FitTask


def fit(task: FitTask) -> FitTask:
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
    calendar = panel.labels.calendar
    if isinstance(settings.seasonal, str):
        seasons = natural_seasons(calendar, panel.index)
    else:
        seasons = tuple(map(counted_season, settings.seasonal))
    candidates = [SeasonCandidate(s.period, s.terms(calendar, panel.index, 0)) for s in seasons]
    design = Design(z_scaling, settings.exog_lags, seasons)
    data = training_data(panel, task.excluded, faster_scaling(task.scaling, settings), design, settings)
    data = with_still(data, task)
    columns = with_picks(data, plain_columns(data, candidates), settings, paper=paper)
    warn_of_collinearity(panel.z[usable], panel.labels.regressors)
    return task._replace(chosen=Choices(data, design, columns, settings, candidates))


def describe(sample: FilteredSample) -> Facts:
    fit = sample.fit
    lags = fit.params.lags
    own = _ranges(lags.orders[lags.own[fit.estimated].any(axis=0)]) + chosen_by(fit.settings.own_lags)
    facts = [("Own lags", "none; AR(1) errors" if fit.settings.idiosyncratic_ar1 else own)]
    if lags.coupled:
        picked = np.count_nonzero(lags.cross) / fit.params.k_series
        facts.append(("Cross lags", f"{len(lags.cross)}; the Lasso kept {picked:.1f} for each series"))
    return facts


def _ranges(numbers: np.ndarray) -> str:
    """Such as "1-12, 23-25"."""
    if len(numbers) == 0:
        return "none"
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def training_data(
    panel: Panel, excluded: pd.Index, scaling: Scaling, design: Design, settings: Settings
) -> TrainingData:
    y = scaling.standardise(usable_values(panel, excluded))
    if not scaling.varies.all():
        y = np.ascontiguousarray(y[:, scaling.varies])
    free = None if settings.blocks is None else settings.blocks.free[scaling.varies]
    exog = design.from_start(panel.z, np.empty((len(y), 0)))
    zero = scaling.zero(panel.y)[scaling.varies]
    return TrainingData(y, exog, design.exog_lags, free=free, zero=zero)


def with_still(data: TrainingData, task: FitTask) -> TrainingData:
    live = faster_scaling(task.scaling, task.settings).varies
    if task.stillness is not None:
        data = replace(data, still=task.stillness[live] > 0.5)
    if task.stepwise is not None:
        data = replace(data, stepwise=task.stepwise[live])
    return data


def warn_of_collinearity(z: np.ndarray, names: pd.Index) -> None:
    """Among more regressors than rows, all are collinear, and only those that copy another are named."""
    scaling = Scaling.of(z)
    z = scaling.standardise(z, 0) / np.sqrt(len(z))
    if len(names) < len(z):
        values, vectors = np.linalg.eigh(z.T @ z)
        tied = (np.abs(vectors[:, values < 1e-10]) > 1e-4).any(axis=1)
    else:
        # Copies have the same size in any direction, so they are neighbours when sorted by it.
        order = np.argsort(np.abs(np.sin(np.arange(len(z)) ** 2) @ z))
        copies = np.abs(np.vecdot(z.T[order[1:]], z.T[order[:-1]])) > 1 - 1e-10
        tied = np.isin(np.arange(len(names)), [order[1:][copies], order[:-1][copies]])
    if (tied := tied & scaling.varies).any():
        warn(
            f"exog is collinear in {listing(names[tied])}: the forecasts are sound, but their separate "
            "coefficients mean nothing, and the Lasso picks among them by rounding. Drop one to read them."
        )
