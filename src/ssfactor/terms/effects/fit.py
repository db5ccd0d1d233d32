"""Estimate any effects, and decide whether they beat the linear regression."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from ssfactor._utils.checks import listing, warn
from ssfactor.data.calendar import DAY, YEAR, Calendar
from ssfactor.data.holidays import find_holidays
from ssfactor.data.scaling import Scaling
from ssfactor.paper.regression import needs_lasso
from ssfactor.terms.averaging import PANEL_EVIDENCE
from ssfactor.terms.dormancy.fit import find_dormancy
from ssfactor.terms.effects import candidates, estimator, responses
from ssfactor.terms.effects.closures import find_closures
from ssfactor.terms.effects.drift import Drift
from ssfactor.terms.effects.drivers import Driver, DriverRows, TermGroup, depth_of, summed
from ssfactor.terms.effects.estimator import EffectsData, SeriesEstimates, Trial
from ssfactor.terms.effects.parameters import DriverEffect, Effects, ErrorSpread, SeasonalFactor
from ssfactor.terms.feasibility import usable_values
from ssfactor.terms.seasons.cycles import candidate_cycles, row_slots
from ssfactor.terms.surprises.breaks import gross_errors
from ssfactor.terms.task import FitTask
from ssfactor.terms.trend.memory import horizon

# effects drift; finer rows are counted in days
LATEST_ROWS = 2200
LATEST_DAYS = 1100
MOST_ROWS = 30_000
SEASON_YEARS = 12  # a season changes more than a response does: all 37 years of retail sales lose 5% to these
HOURLY_DECAY = 0.92  # of the level at the same hour, from one day to the next; 0.7 loses 2% on prices
LEVEL_MEMORY = 1.5  # otherwise the level fades by this over the steps that forecasts are tuned for
# The training rows tell the kinds apart only roughly. Effects on sales mostly multiply, so a near tie goes to
# that; but prices by the hour that seem to, forecast 20% worse.
MULTIPLYING_FAVOUR = 0.05
HOURLY_DOUBT = 0.015
CLEAR_GAIN = 0.01  # in the log of the errors, for effects to replace the linear regression and added seasons
CHANCE_GAIN = 4.0  # over the number of independent cells: so much more may be luck
UNEVEN = 2.0  # times the usual variance: an event that adds so much needs intervals of its own
NEGATIVE_SHARE = 0.02  # of a series' values, such as returned goods, may be below zero if effects multiply
FEWEST_ROWS = 24  # fewer cannot show that a linear regression is not enough


def fit_effects(task: FitTask) -> tuple[Effects, np.ndarray] | None:
    """With the share of each series' rows that they use up. None if the linear model serves as well."""
    panel = task.panel
    settings = task.settings
    labels = panel.labels
    mode = settings.effects_for(labels)
    needed = bool(labels.by_series or settings.holidays) or mode in ("additive", "multiplicative")
    has_shared = _takes_shared(task, mode)
    if not needed and (
        mode == "linear" or len(panel.y) < FEWEST_ROWS or (len(labels.regressors) and not has_shared)
    ):
        return None
    task.report("choosing the effects")
    drivers, data = _prepared(task, linear=mode == "linear", has_shared=has_shared)
    closes = find_closures(data.y, data.rows, drivers, mode != "linear")
    _hide(task, data, drivers, closes)
    live = np.flatnonzero(Scaling.of(data.y).varies)
    if not len(live):
        return None
    drift, drivers = estimator.first_look(data, data.sample(live), drivers)
    data = data._replace(drift=drift)
    trials, gain = _trials(task, data, live, drivers, mode, needed)
    if not (needed or any(c.any() for c in closes) or _beats_linear(data, trials, gain)):
        return None
    kept = np.any([estimator.useful_groups(trial.fit) for _, trial in trials], axis=0)
    kept |= np.array([estimator.is_main(d, g) for d in drivers for g in d.groups], dtype=bool)
    drivers = estimator.with_groups(drivers, kept)
    contrasts = [responses.contrasts(d, trials[0][1].fit.rows) for d in drivers]
    weights = block_diag(*contrasts)
    found = [
        e for s, trial in trials for e in estimator.estimate(data, s, trial.fit, kept, weights, task.report)
    ]
    return _gathered(data, drivers, closes, contrasts, found, has_shared)


def _takes_shared(task: FitTask, mode: str) -> bool:
    """They stay linear if the Lasso is to pick among them, or if options of that regression are stated."""
    labels = task.panel.labels
    settings = task.settings
    m = len(labels.regressors)
    if not m or settings.penalty not in ("auto", None):
        return False
    if needs_lasso(m * (1 + settings.exog_lags), len(task.panel.y)):
        return False
    stated = settings.exog_lags or settings.penalty is None
    return not stated or mode in ("additive", "multiplicative") or bool(labels.by_series)


def drift_for(calendar: Calendar, rows: int) -> Drift:
    if calendar.kind != "integer" and calendar.step <= DAY / 8 and calendar.strict:
        day = calendar.rows_in("day") or round(DAY / calendar.step)
        if 8 * day <= min(rows, MOST_ROWS):
            return Drift(day, HOURLY_DECAY, -(-horizon(calendar) // day))
    return Drift(1, 1 - LEVEL_MEMORY / horizon(calendar), horizon(calendar))


def _prepared(task: FitTask, *, linear: bool, has_shared: bool) -> tuple[tuple[Driver, ...], EffectsData]:
    panel = task.panel
    settings = task.settings
    labels = panel.labels
    calendar = panel.labels.calendar
    dated = panel.labels.calendar.kind != "integer"
    stride = (drift := drift_for(calendar, len(panel.y))).stride
    rows_used = min(LATEST_DAYS * stride, MOST_ROWS) if stride > 1 else LATEST_ROWS
    if dated and not labels.all_regressors:
        rows_used = int(np.clip(SEASON_YEARS * YEAR / calendar.step, 120, rows_used))
    first = max(len(panel.y) - rows_used, 0)
    latest = panel.since(first)

    own = {k: r for k, r in enumerate(labels.all_regressors) if r.by_series or has_shared}
    with_gaps = np.where(task.z_gaps, np.nan, panel.z) if np.any(task.z_gaps) else panel.z
    drivers = candidates.regressor_drivers(
        own, with_gaps[first:], calendar, settings.exog_lags, linear=linear
    )
    holidays = find_holidays(settings.holidays, calendar, latest.index) if settings.holidays else None
    if holidays is not None and holidays.names:
        drivers.append(candidates.holiday_driver(holidays, calendar, linear=linear))
    if dated and settings.seasonal == "auto":
        drivers.append(
            candidates.calendar_driver(calendar, latest.index, beside_others=bool(drivers), linear=linear)
        )

    depth = depth_of(tuple(drivers))
    z = panel.z[np.maximum(np.arange(first - depth, len(panel.z)), 0)] if depth else latest.z
    rows = DriverRows(labels.all_regressors, holidays, calendar, latest.index, z, depth)
    # The drift of each hour already follows what is slower than a week.
    cycles = (c for c in candidate_cycles(latest, settings) if stride == 1 or c.period <= 7.1 * stride)
    y = np.array(usable_values(latest, task.excluded))
    y[:, settings.slow(y.shape[1])] = np.nan  # they inherit the others' effects through their bridge
    return tuple(drivers), EffectsData(y, rows, row_slots(latest, cycles, first), drift)


def _hide(task: FitTask, data: EffectsData, drivers: tuple[Driver, ...], closes: list[np.ndarray]) -> None:
    """Closed and dormant cells, and unmarked values so wild that they would decide the kind of effects."""
    for driver, closed in zip(drivers, closes):
        for block in np.array_split(some := np.flatnonzero(closed.any(axis=1)), len(some) // 256 + 1):
            shut = summed(data.rows.of(block).states(driver), 1.0 * closed[block]) > 0
            data.y[:, block] = np.where(shut, np.nan, data.y[:, block])
    if (data.y == 0).any() and (dormancy := find_dormancy(task, data.y, data.rows.index)):
        data.y[dormancy.zeros(data.y)] = np.nan
    gross = gross_errors(data.y)
    for driver in drivers if len(some := np.flatnonzero(gross.any(axis=0))) else ():
        gross[:, some] &= ~data.rows.of(some).marked(driver)
    data.y[gross] = np.nan


def _trials(
    task: FitTask,
    data: EffectsData,
    live: np.ndarray,
    drivers: tuple[Driver, ...],
    mode: str,
    needed: bool,
) -> tuple[list[tuple[np.ndarray, Trial]], float]:
    """The series of each kind, with its trial; and how much multiplying gains."""
    y = data.y[:, live]
    levels = task.panel.levels
    able = ((y < 0).sum(axis=0) <= NEGATIVE_SHARE * (y > 0).sum(axis=0)) & (np.nansum(y, axis=0) > 0)
    able &= True if levels is None else np.array(levels.kinds)[live] == "none"
    if mode == "multiplicative" and not able.all():
        names = listing(task.panel.labels.series[live[~able]])
        warn(
            f"effects='multiplicative' needs positive series that are not transformed. Those of {names} add."
        )
    able &= mode in ("auto", "multiplicative")
    able &= bool(data.cycles) or any(driver.groups for driver in drivers)
    trials = []
    gain = 0.0
    if able.any():
        sample = data.sample(live[able])
        trials = [(live[able], estimator.try_effects(data, sample, drivers, multiply=True))]
        if mode == "auto":
            added = estimator.try_effects(data, sample, drivers, multiply=False)
            prior = HOURLY_DOUBT if data.drift.stride > 1 else -MULTIPLYING_FAVOUR * needed
            if (gain := added.score - trials[0][1].score) <= prior:
                if able.all():
                    return [(live, added)], 0.0
                trials = []
                gain = 0.0
                able = able & False
    if not able.all():
        trials.append(
            (live[~able], estimator.try_effects(data, data.sample(live[~able]), drivers, multiply=False))
        )
    return trials, gain * able.mean()


def _beats_linear(data: EffectsData, trials: list[tuple[np.ndarray, Trial]], gain: float) -> bool:
    """Whether effects clearly beat the linear regression and added seasons of the later steps."""
    trial = max(trials, key=lambda each: len(each[0]))[1]
    fit = trial.fit
    (T, p) = trial.fit.y.shape
    clear = CLEAR_GAIN + CHANCE_GAIN / (T * min(p, PANEL_EVIDENCE))
    uneven = (np.median(noise / fit.noise[:, None], axis=0) > UNEVEN for noise in fit.event_noise)
    if gain > clear or any(kinds.any() for kinds in uneven):
        return True
    plain = tuple(replace(d, groups=tuple(g for g in d.groups if _is_linear(d, g))) for d in fit.drivers)
    if all(a.groups == b.groups for a, b in zip(plain, fit.drivers)):
        return False
    return estimator.try_effects(data, fit.rows.series, plain, multiply=False).score - trial.score > clear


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
    found: list[SeriesEstimates],
    has_shared: bool,
) -> tuple[Effects, np.ndarray]:
    """A series that did not vary has no effect but its closures."""
    p = data.y.shape[1]

    def joined(parts: Sequence[np.ndarray], otherwise: float = 0.0) -> np.ndarray:
        out = np.full((p, *parts[0].shape[1:]), otherwise)
        for each, part in zip(found, parts):
            out[each.series] = part
        return out

    coef = joined([e.coef for e in found])
    variances = joined([e.variances for e in found])
    parts = []
    term = 0
    node = 0
    for d, (driver, weights, closed) in enumerate(zip(drivers, contrasts, closes)):
        own = coef[:, term : (term := term + weights.shape[1])].copy()
        error = np.sqrt(variances[:, node : (node := node + len(weights))])
        noise = joined([e.event_noise[d] for e in found])
        shares = joined([e.shares[d] for e in found])
        if driver.groups or noise.size or closed.any():
            parts.append(
                DriverEffect(driver, own, own @ weights.T, error, noise, closed.astype(np.int64), shares)
            )
    seasons = (
        SeasonalFactor(cycle, joined([e.patterns.get(cycle, np.zeros((1, len(cycle.slots)))) for e in found]))
        for cycle in data.cycles
        if any(cycle in e.patterns for e in found)
    )
    size = joined([e.size for e in found], np.nan)
    size[np.isnan(size)] = Scaling.of(data.y[:, np.isnan(size)]).centre
    effects = Effects(
        parts=tuple(parts),
        seasons=tuple(seasons),
        holidays=data.rows.holidays,
        multiplies=joined([e.multiplies for e in found], 0),
        unit=joined([e.unit for e in found], 1.0),
        centre=joined([e.centre for e in found]),
        noisy=joined([e.noisy for e in found], np.inf),
        size=size,
        spread=ErrorSpread(*map(joined, zip(*(e.spread for e in found)))) if found[0].spread else None,
        has_shared=has_shared,
    )
    return effects, joined([e.used for e in found])
