"""Estimate any effects, and decide whether they beat the linear regression."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ssfactor._utils.checks import listing, warn
from ssfactor.data.calendar import DAY, YEAR, Calendar
from ssfactor.data.holidays import find_holidays
from ssfactor.data.scaling import Scaling
from ssfactor.paper.regression import needs_lasso
from ssfactor.terms.averaging import PANEL_EVIDENCE
from ssfactor.terms.effects import candidates, estimator, responses
from ssfactor.terms.effects.backfitting import EffectsData
from ssfactor.terms.effects.closures import hide_closures
from ssfactor.terms.effects.drift import Drift
from ssfactor.terms.effects.drivers import Driver, DriverRows, TermGroup, depth_of
from ssfactor.terms.effects.estimator import SeriesEstimates, Trial
from ssfactor.terms.effects.holiday_timing import aligned_weeks, with_nearby_days
from ssfactor.terms.effects.parameters import DriverEffect, Effects, ErrorSpread, SeasonalFactor
from ssfactor.terms.feasibility import usable_values
from ssfactor.terms.seasons.cycles import candidate_cycles, row_slots
from ssfactor.terms.surprises.rests import resting_zeros
from ssfactor.terms.surprises.training_jumps import gross_errors
from ssfactor.terms.task import FitTask
from ssfactor.terms.trend.memory import horizon

# Effects drift, so only the latest rows count. Finer rows are counted in days.
LATEST_ROWS = 2200
LATEST_DAYS = 1100
MOST_ROWS = 30_000
SEASON_YEARS = 12  # a season changes more than a response does
HOURLY_DECAY = 0.92  # of the level at the same hour, from one day to the next
LEVEL_MEMORY = 1.5  # otherwise the level fades by this over the steps that forecasts are tuned for
# The training rows tell the kinds apart only roughly. Effects on sales mostly multiply, so a near tie goes to
# that. Prices by the hour may seem to multiply when they do not.
MULTIPLYING_FAVOUR = 0.05
HOURLY_DOUBT = 0.015
CLEAR_GAIN = 0.01  # in the log of the errors, for effects to replace the linear regression and added seasons
CHANCE_GAIN = 4.0  # over the number of independent cells: so much more may be luck
UNEVEN = 2.0  # times the usual variance: an event that adds so much needs intervals of its own
NEGATIVE_SHARE = 0.02  # of a series' values, such as returned goods, may be below zero if effects multiply
FEWEST_ROWS = 24  # fewer cannot show that a linear regression is not enough


def fit_effects(task: FitTask) -> tuple[Effects, np.ndarray] | None:
    """With the share of each series' rows that they use up. None if the linear model serves as well."""
    labels = task.panel.labels
    mode = task.settings.effects_for(labels)
    linear = mode == "linear"
    asked_for = bool(labels.by_series) or mode in ("additive", "multiplicative")
    needed = asked_for or bool(task.settings.holidays)
    has_shared = _takes_shared(task, asked_for)
    left_to_regression = len(labels.regressors) and not has_shared
    telling_rows = (np.abs(task.panel.y) > 0).any(axis=1).sum()  # any calendar explains two sales
    if not needed and (linear or telling_rows < FEWEST_ROWS or left_to_regression):
        return None

    task.report("choosing the effects")
    data, drivers = _prepared(task, linear=linear, has_shared=has_shared)
    closes = hide_closures(data.y, data.rows, drivers, not linear)
    _hide_dormant_and_wild(task, data, drivers)
    scaling = Scaling.of(data.y)
    live = np.flatnonzero(scaling.varies)
    if not len(live):
        return None
    data.drift, drivers = estimator.first_look(data, live, drivers)
    if data.rows.holidays:
        data.rows = aligned_weeks(data, live, drivers)
        if not linear:
            drivers = with_nearby_days(data, live, drivers)
    drivers = tuple(map(candidates.from_zero, drivers, closes))
    trials, gain = _trials(task, data, live, drivers, mode, needed)
    if not (needed or any(map(np.any, closes)) or _beats_linear(data, trials, gain)):
        return None

    kept = np.any([estimator.useful_groups(trial.fit) for trial in trials], axis=0)
    drivers = estimator.with_groups(drivers, kept)
    contrasts = [responses.contrasts(driver, trials[0].fit.rows) for driver in drivers]
    found = [
        estimator.estimate(data, batch, trial.fit, kept, block_diag(*contrasts))
        for trial in trials
        for batch in estimator.batches(data.y, trial.series, task.report)
    ]
    return _gathered(data, drivers, closes, contrasts, found, scaling.centre, has_shared)


def _takes_shared(task: FitTask, asked_for: bool) -> bool:
    """They stay linear if the Lasso is to pick among them, or if options of that regression are stated."""
    settings = task.settings
    m = len(task.panel.labels.regressors)
    if not m or settings.penalty not in ("auto", None):
        return False
    if needs_lasso(m * (1 + settings.exog_lags), len(task.panel.y)):
        return False
    stated = settings.exog_lags or settings.penalty is None
    return asked_for or not stated


def _drift_for(calendar: Calendar, rows: int) -> Drift:
    if calendar.hourly and calendar.strict:
        day = calendar.rows_in("day") or round(DAY / calendar.step)
        if 8 * day <= min(rows, MOST_ROWS):
            return Drift(day, HOURLY_DECAY)
    return Drift(1, 1 - LEVEL_MEMORY / horizon(calendar))


def _prepared(task: FitTask, *, linear: bool, has_shared: bool) -> tuple[EffectsData, tuple[Driver, ...]]:
    panel = task.panel
    settings = task.settings
    regressors = panel.labels.all_regressors
    calendar = panel.labels.calendar
    dated = calendar.kind != "integer"
    drift = _drift_for(calendar, len(panel.y))
    stride = drift.stride
    rows_used = min(LATEST_DAYS * stride, MOST_ROWS) if stride > 1 else LATEST_ROWS
    if dated and not regressors:
        rows_used = int(np.clip(SEASON_YEARS * YEAR / calendar.step, 120, rows_used))
    first = max(len(panel.y) - rows_used, 0)
    latest = panel.since(first)
    index = latest.index

    own = {k: r for k, r in enumerate(regressors) if r.by_series or has_shared}
    drivers = candidates.regressor_drivers(own, latest.given_z(), calendar, settings.exog_lags, linear=linear)
    holidays = find_holidays(settings.holidays, calendar, index) if settings.holidays else None
    if holidays and holidays.names:
        drivers.append(candidates.holiday_driver(holidays, calendar, linear=linear))
    if dated and settings.seasonal == "auto":
        drivers.append(
            candidates.calendar_driver(calendar, index, beside_others=bool(drivers), linear=linear)
        )

    depth = depth_of(drivers)
    z = panel.z[np.maximum(np.arange(first - depth, len(panel.z)), 0)] if depth else latest.z
    rows = DriverRows(regressors, holidays, calendar, index, z, depth)
    # The drift of each hour already follows what is slower than a week.
    cycles = (c for c in candidate_cycles(latest, settings) if stride == 1 or c.period <= 7.1 * stride)
    y = np.array(usable_values(latest, task.excluded))
    y[:, settings.slow(y.shape[1])] = np.nan  # they inherit the others' effects through their bridge
    return EffectsData(y, rows, row_slots(latest, cycles, first), drift), tuple(drivers)


def _hide_dormant_and_wild(task: FitTask, data: EffectsData, drivers: tuple[Driver, ...]) -> None:
    """Values that no event marks may be so wild that they would decide the kind of effects."""
    y = data.y
    if task.settings.volatility:
        y[resting_zeros(y, data.rows.index, task.given, task.settings)] = np.nan
    gross = gross_errors(y)
    series = np.flatnonzero(gross.any(axis=0))
    for driver in drivers:
        gross[:, series] &= ~data.rows.of(series).marked(driver)
    y[gross] = np.nan


def _trials(
    task: FitTask,
    data: EffectsData,
    live: np.ndarray,
    drivers: tuple[Driver, ...],
    mode: str,
    needed: bool,
) -> tuple[list[Trial], float]:
    """One for the series that multiply and then one for those that add; and how much multiplying gains."""
    y = data.y[:, live]
    able = ((y < 0).sum(axis=0) <= NEGATIVE_SHARE * (y > 0).sum(axis=0)) & (np.nansum(y, axis=0) > 0)
    if task.panel.levels is not None:
        able &= np.array(task.panel.levels.kinds)[live] == "none"
    if mode == "multiplicative" and not able.all():
        names = listing(task.panel.labels.series[live[~able]])
        warn(
            f"effects='multiplicative' needs positive series that are not transformed. Those of {names} add."
        )
    able &= mode in ("auto", "multiplicative")
    able &= bool(data.cycles) or any(driver.groups for driver in drivers)

    tried = partial(estimator.try_effects, data, drivers=drivers, multiply=False)
    trials = []
    gain = 0.0
    if able.any():
        multiplied = tried(live[able], multiply=True)
        if mode == "auto":
            added = tried(live[able])
            gain = added.score - multiplied.score
            least_gain = HOURLY_DOUBT if data.drift.stride > 1 else -MULTIPLYING_FAVOUR * needed
            if gain <= least_gain:
                return [added if able.all() else tried(live)], 0.0
        trials.append(multiplied)
    if not able.all():
        trials.append(tried(live[~able]))
    return trials, gain * able.mean()


def _beats_linear(data: EffectsData, trials: list[Trial], gain: float) -> bool:
    """Whether effects clearly beat the linear regression and added seasons of the later steps."""
    series, fit, score = max(trials, key=lambda trial: len(trial.series))
    T, p = fit.y.shape
    clear = CLEAR_GAIN + CHANCE_GAIN / (T * min(p, PANEL_EVIDENCE))
    uneven = (np.median(noise / fit.noise[:, None], axis=0) > UNEVEN for noise in fit.event_noise)
    if gain > clear or any(map(np.any, uneven)):
        return True
    linear = [_is_linear(*each) for each in fit.driver_groups]
    if all(linear):
        return False
    plain = estimator.with_groups(fit.drivers, linear)
    return estimator.try_effects(data, series, plain, multiply=False).score - score > clear


def _is_linear(driver: Driver, group: TermGroup) -> bool:
    """Whether the later steps can do the same. Own lags carry an effect on, as its lags would."""
    if driver.kind == "calendar":
        return "weekday" in group.calendar
    curved = group.partner >= 0 or (group.detail and driver.kind == "number")
    return group.lag >= 0 and not group.calendar and not curved


def _gathered(
    data: EffectsData,
    drivers: tuple[Driver, ...],
    closes: list[np.ndarray],
    contrasts: list[np.ndarray],
    batches: list[SeriesEstimates],
    means: np.ndarray,
    has_shared: bool,
) -> tuple[Effects, np.ndarray]:
    """A series that did not vary has no effect but its closures, and its size is among the `means`."""
    found: Any = SeriesEstimates(*zip(*batches))  # each field has an entry for each batch

    def joined(parts: Sequence[np.ndarray], otherwise: float | np.ndarray = 0.0) -> np.ndarray:
        out = np.full((len(means), *parts[0].shape[1:]), otherwise)
        for series, part in zip(found.series, parts):
            out[series] = part
        return out

    coef_left = joined(found.coef)
    variances_left = joined(found.variances)
    parts = []
    for d, (driver, weights, closed) in enumerate(zip(drivers, contrasts, closes)):
        coef, coef_left = np.hsplit(coef_left, [weights.shape[1]])
        variances, variances_left = np.hsplit(variances_left, [len(weights)])
        noise = joined([each[d] for each in found.event_noise])
        shares = joined([each[d] for each in found.shares])
        if driver.groups or noise.size or closed.any():
            response = coef @ weights.T
            error = np.sqrt(variances)
            parts.append(
                DriverEffect(driver, coef.copy(), response, error, noise, closed.astype(np.int64), shares)
            )
    # The batches that multiply come first, and only they have patterns.
    patterns = list(filter(None, found.patterns))
    seasons = (
        SeasonalFactor(cycle, joined([each[cycle] for each in patterns])) for cycle in found.patterns[0]
    )
    effects = Effects(
        parts=tuple(parts),
        seasons=tuple(seasons),
        holidays=data.rows.holidays,
        multiplies=joined(found.multiplies, 0),
        unit=joined(found.unit, 1.0),
        centre=joined(found.centre),
        noisy=joined(found.noisy, np.inf),
        size=joined(found.size, means),
        spread=ErrorSpread(*map(joined, zip(*found.spread))) if found.spread[0] else None,
        has_shared=has_shared,
    )
    return effects, joined(found.used)
