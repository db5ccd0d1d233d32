"""Keep out of estimation the zeros at which a series rested: sold out, not yet launched, ended or closed.

The filter weighs such zeros as they come. Estimation comes first, so it judges them with hindsight, by the
same bound on the chance of a zero, from the series' plain moments.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ssfactor._utils.arrays import seen_counts, seen_mean
from ssfactor.data.calendar import DAY
from ssfactor.data.panel import MIN_ROWS, Panel
from ssfactor.data.scaling import Scaling
from ssfactor.data.seasons import repeats
from ssfactor.terms.interface import Facts
from ssfactor.terms.regression.weights import USUAL_CLIP
from ssfactor.terms.settings import Settings
from ssfactor.terms.surprises.training_jumps import stillness
from ssfactor.terms.task import FitTask
from ssfactor.terms.transform.level_filter import orders

BY_CHANCE_ALONE = 1e-4  # a run of zeros that is less likely is a rest
HABIT = 0.1  # runs that start so often are a habit, and may be as long as the others
FEW_RUNS = 5  # show no habit
CYCLES = ("day", "week", "year")  # in which zeros may recur


def fit(task: FitTask) -> FitTask:
    if not task.settings.volatility:
        return task
    panel = without_rests(task.given, task.panel, task.excluded, task.settings)
    if panel is not task.panel:
        task = task.with_panel(panel)
    task = task._replace(stillness=stillness(_open_values(task.given, panel, task.excluded)))
    return task._replace(stepwise=chance_of_moving(task) > 0)


def describe(sample: object) -> Facts:
    return []


def chance_of_moving(task: FitTask) -> np.ndarray:
    """Of the series whose moves are so rare that the volatility clips them. It does know sparse counts."""
    y = task.given.y
    assert task.stillness is not None
    moving = 1 - task.stillness
    sparse = ((y == 0).sum(axis=0) > seen_counts(y) / 2) & ~(y < 0).any(axis=0)
    return moving * (moving < 1 / USUAL_CLIP) * ~sparse


def _open_values(given: Panel, adjusted: Panel, excluded: pd.Index) -> np.ndarray:
    """The `given` values, where estimation would see the `adjusted` ones."""
    if adjusted.y is given.y and not len(excluded):
        return given.y
    return np.where(np.isnan(adjusted.y) | given.index.isin(excluded)[:, None], np.nan, given.y)


def without_rests(given: Panel, adjusted: Panel, excluded: pd.Index, settings: Settings) -> Panel:
    """The `adjusted` training rows, with gaps where the `given` ones rested at zero."""
    zeros = resting_zeros(_open_values(given, adjusted, excluded), given.index, given, settings)
    return replace(adjusted, y=np.where(zeros, np.nan, adjusted.y)) if zeros.any() else adjusted


def resting_zeros(whole: np.ndarray, index: pd.Index, given: Panel, settings: Settings) -> np.ndarray:
    """`whole` holds the `given` values at `index`, with NaN where a series is closed or excluded."""
    found = np.zeros(whole.shape, dtype=bool)
    able = (whole == 0).sum(axis=0) > 1
    # A linear regression knows no closures, so there the zeros that a flag may explain must stay in.
    flagged = settings.effects_for(given.labels) == "linear" and (stillness(given.z) > 0.5).any()
    if flagged or not able.any():
        return found
    if given.levels is not None:  # in differences, a launch would pass for steep growth
        able &= (orders(given.levels.kinds) == 0) | (given.levels.values != 0).all(axis=0)
    scaling = Scaling.of(whole)
    able &= settings.modelled(scaling)
    y = whole[:, able] * scaling.inverse[able]
    calendar = given.labels.calendar
    periods = [] if isinstance(settings.seasonal, str) else list(settings.seasonal)
    if calendar.kind != "integer":
        periods += [len(index) / repeats(name, calendar, index) for name in CYCLES]

    zeros = y == 0
    others = np.where(zeros, np.nan, y)
    starts = (zeros[1:] & ~np.isnan(others[:-1])).sum(axis=0) / seen_counts(others)
    by_chance = 1 - (1 - starts) * seen_mean(others) ** 2 / seen_mean(others**2)
    going_on = (zeros[1:] & zeros[:-1]).sum(axis=0) / zeros.sum(axis=0)
    habit = (starts > HABIT) & (starts * seen_counts(others) > FEW_RUNS)
    by_chance = np.maximum(by_chance, going_on * habit)
    longest = np.maximum(np.log(BY_CHANCE_ALONE) / np.log(by_chance.clip(1e-9, 1 - 1e-9)), 1)
    lengths = _run_sums(y, zeros)
    unlaunched = (np.abs(y) > 0).cumsum(axis=0) == 0  # which is far commoner than a pause
    asleep = lengths * (1 + unlaunched * (lengths > 1)) > longest
    # Zeros that come back in each cycle are a season, however few the cycles.
    for m in (round(period) for period in periods if 2 < period < len(y) and asleep.any()):
        twins = np.pad(zeros, ((m, m), (0, 0)))
        asleep &= (_run_sums(y, twins[: -2 * m] | twins[2 * m :]) <= lengths / 2) | (lengths >= m)
    asleep[1:-1] |= asleep[:-2] & asleep[2:]
    for weekday in range(7 * calendar.daily):
        rows = index.day_of_week == weekday
        own = np.where(lengths[rows] * calendar.step < 7 * DAY, y[rows], np.nan)
        asleep[rows] |= _run_sums(own, own == 0) * calendar.step / DAY > np.maximum(longest, 2)

    # What is left must show how a series moves. One that has just begun has no more to show, and
    # keeps its last zero if it has only one other value.
    others[asleep] = np.nan
    begun = pd.DataFrame(y).ffill().to_numpy()[-1] != 0
    varies = np.fmin.reduce(others, axis=0) < np.fmax.reduce(others, axis=0)
    asleep &= begun | (varies & (seen_counts(others) >= MIN_ROWS))
    for i in np.flatnonzero(~varies & asleep.any(axis=0)):
        asleep[np.flatnonzero(asleep[:, i])[-1], i] = False
    found[:, able] = asleep
    # Estimation needs some rows, so a panel that has all just begun keeps its last zeros.
    left = (~(found | np.isnan(whole))).any(axis=1)
    emptied = np.flatnonzero(~left & found.any(axis=1))
    found[emptied[::-1][: max(MIN_ROWS - left.sum(), 0)]] = False
    return found


def _run_sums(y: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each zero of `y`, the sum of `values` over the zeros of its run, which a gap does not end."""
    zeros = y == 0
    runs = (np.abs(y) > 0).cumsum(axis=0) + (len(y) + 1) * np.arange(y.shape[1])
    return np.bincount(runs[zeros], values[zeros], y.size + y.shape[1])[runs] * zeros
