"""Before a refit: take up what has begun to vary, and say which automatic choices may be out of date."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor._utils.threads import threads_for
from ssfactor.data.cycles import natural_cycles
from ssfactor.data.panel import Panel
from ssfactor.data.scaling import Scaling
from ssfactor.data.seasons import natural_seasons
from ssfactor.estimation.effects.patterns import fit_pattern, is_beyond
from ssfactor.estimation.effects.selection import choose_columns, plain_columns, with_picks
from ssfactor.estimation.effects.young_series import TWO_CYCLES
from ssfactor.fitted.model import FittedModel
from ssfactor.fitting.feasibility import series_scaling, usable_values
from ssfactor.fitting.own_memory import plan_memory
from ssfactor.fitting.refitting import Additions
from ssfactor.fitting.slower_series import faster_part
from ssfactor.fitting.terms import candidate_seasons, training_data

MUCH_LONGER = 2  # times the rows on which choices were made: the tests now see effects half as large


def review(old: FittedModel, panel: Panel, method: str) -> tuple[FittedModel, Additions]:
    """`old` with units for the series and regressors that have begun to vary, and the selections for them."""
    whole = _taken_up(old, panel)
    settings = old.settings
    paper = method == "two-step"
    fit = faster_part(whole)
    old = faster_part(old)
    live = fit.scaling.varies
    own_memory = old.params.memory is not None
    series = ~old.scaling.varies[live]
    regressors = np.tile(fit.design.scaling.varies & ~old.design.scaling.varies, old.design.exog_lags + 1)
    new = series[:, None] | regressors
    lasso = old.pipeline.regression == "lasso"

    with threads_for(panel.y.size):
        seasons, candidates = candidate_seasons(panel, settings)
        design = replace(fit.design, seasons=seasons, cycles=None)
        data = training_data(panel, fit.excluded, fit.scaling, design, settings)
        # Whether the Lasso picks at all is one of the choices that stay.
        picking = replace(settings, penalty="lasso") if lasso and settings.penalty == "auto" else settings
        columns = with_picks(data, plain_columns(data, candidates), picking, paper=paper)
        plan = plan_memory(panel, data, columns, design, settings)
        cross = None
        if settings.cross_lags and series.any():
            lagged = replace(settings, own_lags=tuple(old.params.lags.orders))
            cross = choose_columns(data, columns, candidates, lagged, paper=paper)[1].cross
            cross = cross & (series[:, None] | np.tile(series, settings.cross_lags))

    wanders = np.zeros(len(series), dtype=bool) if plan is None else plan.wanders
    moving = fit.params.wanders[live]
    moving |= series & own_memory & (wanders | moving[~series].all())
    names = panel.labels.series[live]
    _warn_of_old_choices(old, panel, names[wanders & ~moving], _late_seasons(old, panel, data.y, names))
    picks = plan.picks if own_memory and plan is not None else columns.exog
    return whole, Additions(picks & new if lasso and picks is not None else None, cross, moving)


def _taken_up(fit: FittedModel, panel: Panel) -> FittedModel:
    found = series_scaling(usable_values(panel, fit.excluded), fit.settings)
    if not fit.settings.standardize:
        found = replace(found, scale=np.where(found.varies, np.nanmax(fit.scaling.scale), found.scale))
    z_scaling = _joined(fit.design.scaling, Scaling.of(panel.z[~panel.index.isin(fit.excluded)]))
    return replace(fit, scaling=_joined(fit.scaling, found), design=replace(fit.design, scaling=z_scaling))


def _joined(old: Scaling, new: Scaling) -> Scaling:
    """Units that are in use stay, as the estimates from which the refit starts are in them."""
    return Scaling(np.where(old.varies, old.centre, new.centre), np.where(old.varies, old.scale, new.scale))


def _late_seasons(fit: FittedModel, panel: Panel, y: np.ndarray, names: pd.Index) -> list[str]:
    """The cycles that the model lacks, and that series show which had too few rows when it was chosen."""
    calendar = panel.labels.calendar
    then = fit.chosen_on or len(fit.index)
    found = []
    kept = {term.name for term in (fit.design.seasons if fit.design.cycles is None else fit.design.cycles)}
    counts = (~np.isnan(y[:then])).sum(axis=0)
    for cycle in natural_cycles(calendar, panel.index) if fit.settings.seasonal == "auto" else ():
        late = counts < min(TWO_CYCLES * cycle.period, then / 2)
        if cycle.name not in kept and late.any():
            pattern = fit_pattern(y[:, late], cycle.positions(calendar, panel.index, 0), cycle.period, 0)
            if is_beyond(pattern, (), 1.0):
                found.append(f"{listing(names[late])} began late and may follow the {cycle.name}")
    return found


def _warn_of_old_choices(fit: FittedModel, panel: Panel, wandering: pd.Index, reasons: list[str]) -> None:
    settings = fit.settings
    then = fit.chosen_on or len(fit.index)
    now = len(panel.y)
    if settings.seasonal == "auto":
        for find in (natural_cycles, natural_seasons)[: 2 if fit.params.memory is None else 1]:
            before, after = (
                {season.name for season in find(panel.labels.calendar, index)}
                for index in (panel.index[:then], panel.index)
            )
            reasons += [f"the cycle of the {name} can now be tested" for name in sorted(after - before)]
    if len(wandering):
        reasons.append(f"{listing(wandering)} may now need a level that moves")
    chosen = (settings.k_factors, settings.k_spikes, settings.factor_order, settings.own_lags)
    if now >= MUCH_LONGER * then and any(isinstance(value, str) for value in chosen):
        reasons.append(f"there are {now:,} rows")
    if reasons:
        warn(
            f"refit=True keeps the automatic choices that were made on {then:,} rows, but "
            f'{"; and ".join(dict.fromkeys(reasons))}. Use refit="full" to choose everything again.'
        )
