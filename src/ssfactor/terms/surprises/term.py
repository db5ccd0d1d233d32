"""The accounts' place in a fit, and their lines in the summary."""

from dataclasses import replace

import numpy as np

from ssfactor._utils.arrays import seen_counts, within_ends
from ssfactor._utils.checks import listing
from ssfactor.data.calendar import DAY
from ssfactor.data.levels import given_values
from ssfactor.data.panel import Panel
from ssfactor.data.scaling import Scaling
from ssfactor.kernels.rests import REOPENING, STRAY
from ssfactor.model.fitted import FittedModel
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.interface import Facts
from ssfactor.terms.surprises.accounts import Accounts
from ssfactor.terms.surprises.prospects import weekdays_of
from ssfactor.terms.surprises.rests import chance_of_moving
from ssfactor.terms.task import FitTask
from ssfactor.terms.transform.level_filter import logged, orders

# Onset, rate, stay; and the share of jumps that a panel starts from, in levels and in first differences.
JUMPS = np.array(
    [
        (0, 0, 0, 0.60, 0.25),  # it passes
        (-1, 0, 1, 0.01, 0.75),  # the next row takes it back
        (0.5, 0.5, 1, 0.05, 0),  # it fades
        (0.8, 0.8, 1, 0.05, 0),
        (0.93, 0.93, 1, 0.05, 0),
        (1, 1, 0.6, 0.10, 1e-4),  # it holds, and then ends
        (1, 1, 0.9, 0.03, 0),
        (1, 1, 1, 0.11, 1e-4),  # it lasts
    ]
)
JUMP_HAZARD = 1e-3
# The mean length of a rest in rows, and the chance that it begins. The last is an end.
RESTS = np.array([(2, 1e-3), (8, 5e-4), (30, 5e-4), (120, 2.5e-4), (3000, 1e-4)])
LONG_PAUSE = 30 * DAY  # a rest that lasts longer is seldom a pause
UNDATED_PAUSE = 12  # the same in rows, if they have no dates
REACH = 10.0  # times a series' size, if it may have a floor
REACH_IN_LOGS = 0.2  # which raises the mean by 2%
SELDOM_NEGATIVE = 0.05  # the share of values below zero that may all be errors
NOMINAL = 1e-10  # of its value: the scale of a series that has not moved yet


def fit(task: FitTask) -> FitTask:
    if not task.settings.volatility:
        return task
    fit, y, *_ = task.model
    given = task.given
    calendar = given.labels.calendar
    constant = (fit.scaling.scale == 0) & ~task.settings.slow(y.shape[1])
    scaling = _with_nominal_scales(fit.scaling, constant)

    differenced = np.zeros(len(constant), int) if given.levels is None else orders(given.levels.kinds) == 1
    pause = UNDATED_PAUSE if calendar.kind == "integer" else max(LONG_PAUSE / calendar.step, 1)
    lengths, falling = RESTS.T.copy()
    falling[:-1] /= (1 + lengths[:-1] / pause) ** 2
    hazard = np.vstack([JUMP_HAZARD * JUMPS[:, 3 + differenced], np.outer(falling, np.ones(len(constant)))])
    floor = np.fmin.reduce(y, axis=0)
    at_floor = (y <= floor + 1e-9).sum(axis=0) / seen_counts(y)
    accounts = Accounts(
        onset=JUMPS[:, 0].copy(),
        rate=JUMPS[:, 1].copy(),
        stay=np.r_[JUMPS[:, 2], 1 - 1 / lengths],
        hazard=hazard,
        width=np.full(len(constant), 1.0 if fit.shape is None else np.sqrt(np.pi / 2)),
        least_sd=np.nan_to_num(at_floor * (np.fmax.reduce(y, axis=0) - floor) / 2),
        reach=np.where(constant, np.inf, _reach(given, fit)),
        repeating=_repeating(given.y),
        floored=1.0 * ((given.y < 0).sum(axis=0) <= SELDOM_NEGATIVE * seen_counts(given.y)),
        days=calendar.step / DAY if calendar.daily else 0.0,
        closed=np.zeros((1, len(constant))),
        moving=chance_of_moving(task),
        constant=1 * constant,
    )
    if accounts.days:
        # A weekday starts closed if estimation saw none of its values while the series lived.
        seen = ~np.isnan(y)
        rows = np.eye(7)[weekdays_of(accounts, given.index)].T
        closed = (rows @ (within_ends(seen) & (given.y == 0)) > 1) & (rows @ seen == 0)
        accounts = replace(accounts, closed=closed * (1 - REOPENING))
    return task.with_fit(accounts=accounts, scaling=scaling)


def _with_nominal_scales(scaling: Scaling, constant: np.ndarray) -> Scaling:
    """A constant series is white noise of next to no size, so that any move of it is a jump."""
    size = np.where(scaling.centre != 0, np.abs(scaling.centre), scaling.scale[scaling.varies].min())
    return replace(scaling, scale=np.where(constant, NOMINAL * size, scaling.scale))


def _repeating(y: np.ndarray) -> np.ndarray:
    """The share of new values that the next repeats. A long run counts once, as it may be a rest."""
    changes = np.diff(y, axis=0)
    new = np.abs(changes[:-1]) > 0
    return np.maximum((new & (changes[1:] == 0)).sum(axis=0) / (new.sum(axis=0) + 1e-9), 2 * STRAY)


def _reach(given: Panel, fit: FittedModel) -> np.ndarray:
    values = given_values(given)
    scaling = fit.scaling
    size = scaling.centre if given.levels is None else np.median(np.nan_to_num(values), axis=0)
    reach = REACH * (np.abs(np.nan_to_num(size)) * scaling.inverse + 1)
    bounded = np.isfinite(fit.stated_bounds).any(axis=1)
    reach[~bounded & ((values < 0).mean(axis=0) > SELDOM_NEGATIVE)] = np.inf
    if given.levels is None:
        return reach
    return np.where(logged(given.levels.kinds), REACH_IN_LOGS * scaling.inverse, reach)


def describe(sample: FilteredSample) -> Facts:
    accounts = sample.fit.accounts
    beliefs = sample.end.beliefs
    if accounts is None or beliefs is None:
        return []
    names = sample.fit.labels.series
    J = len(accounts.rate)
    found = []
    if sample.fit.outcome.wild:
        found.append(f"{sample.fit.outcome.wild} extreme values were left out of estimation")
    counts = np.maximum(beliefs.counts[:J].sum(axis=1), 0)
    if beliefs.counts[:J].sum(axis=0).max() > 0.9:
        found.append(
            f"{counts.sum():.0f} jump(s), of which {counts @ accounts.arrays.lasts / counts.sum():.0%} lasted"
        )
    dormant = names[sample.dormant]
    closed = (beliefs.closed > 0.5).any(axis=0).sum()
    return [
        ("Outliers", "; ".join(found)),
        ("Dormant", f"{listing(dormant, 3)}: unchanged for longer than is usual" if len(dormant) else ""),
        ("Closed", f"{closed} series by weekday" if closed else ""),
    ]
