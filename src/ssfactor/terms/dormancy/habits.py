"""Tell the runs of equal values that are a series' habit from those in which it lay dormant.

A habit's runs start, and go on, with chances of the series' own. Dormant runs are rare and may be long: one
that has lasted n rows ends as 1 / n, or never. The likelier account wins, in the spirit of Teunter, Syntetos
and Babai (2011), Intermittent demand: linking forecasting to inventory obsolescence.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betaln

from ssfactor.data.calendar import DAY, Calendar
from ssfactor.data.seasons import repeats
from ssfactor.terms.dormancy.parameters import NEVER, RUN_LENGTHS, Dormancy
from ssfactor.terms.dormancy.runs import list_runs
from ssfactor.terms.regression.weights import USUAL_CLIP

# The chance in each row of falling dormant at zero, by how many of its deviations a series stands above that.
# Near it, zeros come in bursts by themselves: 1e-3 for all loses 2% on the demand for car parts.
HEIGHTS = (1.0, 3.0)
FALLING_TO_ZERO = (4e-5, 1e-2)
STICKING = 1e-3  # the same at any other value
SHORTEST = (2, 4)  # dormant run of zeros, and of another value: a lone zero is an outlier, a repeat is chance
FADING = (0.0, 0.1)  # the power of its length by which even an end is undone: no price is fixed for ever
LONG_PAUSE = 30 * DAY  # a pause that has lasted so long is as likely as not to be the end
UNDATED_PAUSE = 12  # the same in rows, if they have no dates
# Beta priors of a habit: most series have none, so that a first run is dormant at once; or short runs.
STARTING = (0.02, 1.0)
GOING_ON = (1.0, 2.0)
CYCLES = ("day", "week", "year")  # in which zeros may recur
PRIOR_WAKINGS = 2.0  # at each length, against which the panel's own are weighed
LONGEST_PATIENCE = 2**16  # rows: a series that needs more is never dormant


class _Prior(NamedTuple):
    """Of the dormant runs of one kind."""

    shortest: int
    fading: float
    pause: float  # LONG_PAUSE, in rows
    falling: np.ndarray  # p: the chance in each row that one begins

    def lasting(self, length: np.ndarray) -> np.ndarray:
        """The chance that one gets so long."""
        return (1 + self.pause / length) / (1 + self.pause / 2) * (2 / length) ** self.fading


def fit_dormancy(
    y: np.ndarray, calendar: Calendar, index: pd.Index, able: np.ndarray, periods: Sequence[float]
) -> Dormancy:
    """`able` (2 x p) marks the series that may be dormant at zero, and at another value.

    `periods` are those of any seasons that the user named.
    """
    p = y.shape[1]
    dated = calendar.kind != "integer"
    pause = max(LONG_PAUSE / calendar.step, 1) if dated else UNDATED_PAUSE
    periods = [*periods, *(len(index) / repeats(name, calendar, index) for name in CYCLES if dated)]
    runs, moves = list_runs(y, periods)
    patience = np.empty((2, p), np.int64)
    late = np.zeros(p, np.int64)
    habit = np.empty((2, 3, p))
    hazard = np.empty((2, len(RUN_LENGTHS)))
    falling = np.exp(np.interp(moves.height, HEIGHTS, np.log(FALLING_TO_ZERO))), np.full(p, STICKING)
    for kind, own in enumerate((runs[runs.zero], runs[~runs.zero])):
        prior = _Prior(SHORTEST[kind], FADING[kind], pause, falling[kind])
        habit[kind], longest = _habit(own, moves.counts, prior)
        least = np.maximum(longest + 1, prior.shortest)
        patience[kind] = np.where(able[kind], _patience(habit[kind], least, prior), NEVER)
        own = own.assign(start=patience[kind, own.series]).query("length >= start")
        hazard[kind] = _hazard(own[~own.leading], prior)
        late[own.series[own.leading & own.zero]] = 1
    moving = _chance_of_moving(y, runs, moves.counts) * able[1]
    dormancy = Dormancy(patience, late, hazard, habit, moves.step, moves.reach, moving)
    # Where too little would be left to estimate from, the zeros are what the series is.
    slept = np.isin(np.arange(p), runs.series[runs.zero & (runs.length >= patience[0, runs.series])])
    refused = slept & ~dormancy.zeros(y).any(axis=0)
    patience[0, refused] = NEVER
    late[refused] = 0
    return dormancy


def _chance_of_moving(y: np.ndarray, runs: pd.DataFrame, counts: np.ndarray) -> np.ndarray:
    """Of the series whose moves are so rare that the volatility clips them. It does know sparse counts."""
    p = y.shape[1]
    idle = np.bincount(runs.series, runs.length - 1, p)
    sparse = (np.bincount(runs.series, runs.length * runs.zero, p) > idle / 2) & ~(y < 0).any(axis=0)
    rare = (counts + idle > USUAL_CLIP * counts) & ~sparse
    return np.where(rare, counts / np.maximum(counts + idle, 1), 0)


def _evidence(
    first: np.ndarray, counts: np.ndarray, starts: np.ndarray, repeats: np.ndarray, ends: np.ndarray
) -> np.ndarray:
    """The log marginal likelihood of a habit. `repeats` are the values after each run's second."""
    begun = betaln(first + starts, STARTING[1] + counts - starts)
    return begun + betaln(GOING_ON[0] + repeats, GOING_ON[1] + ends)


def _habit(runs: pd.DataFrame, counts: np.ndarray, prior: _Prior) -> tuple[np.ndarray, np.ndarray]:
    """`Dormancy.habit`, and its longest run. The likeliest number of the longest runs are dormant."""
    runs = runs.sort_values(["series", "length"], ascending=[True, False], ignore_index=True)
    series = runs.series.to_numpy()
    length = runs.length.to_numpy()
    p = len(counts)
    chance = prior.lasting(length) - prior.lasting(length + 1) * (runs.ended & ~runs.leading).to_numpy()
    # Zeros that come back in each cycle are a season, however few the cycles.
    cost = np.where(runs.seasonal | (length < prior.shortest), -1e9, np.log(prior.falling[series] * chance))
    parts = pd.DataFrame({"cost": cost, "starts": 1, "repeats": length - 2, "ends": runs.ended}, dtype=float)
    whole = np.array([np.bincount(series, parts[name], p) for name in parts.columns[1:]])
    cost, *taken = parts.groupby(series).cumsum().to_numpy().T
    left = whole[:, series] - taken
    first = STARTING[0] * np.minimum(prior.falling / STICKING, 1)
    gains = pd.Series(
        cost + _evidence(first[series], counts[series], *left) - _evidence(first, counts, *whole)[series]
    )
    best = gains[gains > 0].groupby(series[gains > 0]).idxmax().to_numpy(dtype=int)
    habit = whole.astype(float)
    longest = np.zeros(p)
    ordinary = np.zeros(p, dtype=int) - 1
    habit[:, series[best]] = left[:, best]
    ordinary[series[best]] = best
    rest = np.arange(len(runs)) > ordinary[series]
    np.maximum.at(longest, series[rest], length[rest])
    starts, repeats, ends = habit
    odds = np.log((first + starts) / (STARTING[1] + first + counts) / prior.falling)
    return np.array([odds, GOING_ON[0] + repeats, GOING_ON[1] + ends]), longest


def _patience(habit: np.ndarray, least: np.ndarray, prior: _Prior) -> np.ndarray:
    """The shortest run, from the `least` on, that is more likely dormant than a habit's."""
    odds, on, off = habit
    low = least - 1
    high = np.full(len(least), LONGEST_PATIENCE + 1.0)
    while (high - low > 1).any():
        n = np.ceil((low + high) / 2)
        dormant = np.log(prior.lasting(n)) > odds + betaln(on + n - 2, off) - betaln(on, off)
        low = np.where(dormant, low, n)
        high = np.where(dormant, n, high)
    return np.where(high > LONGEST_PATIENCE, NEVER, high)


def _hazard(runs: pd.DataFrame, prior: _Prior) -> np.ndarray:
    """A life table: at each length, the prior hazard times the panel's wakings over those that it expects."""
    table = -np.log(prior.lasting(RUN_LENGTHS))
    length = runs.length.to_numpy()
    ended = runs.ended.to_numpy()
    start, stop = (
        np.interp(x, RUN_LENGTHS, table)[:, None].clip(table[:-1], table[1:])
        for x in (runs.start.to_numpy(), length + ended / 2)
    )
    wakings = np.histogram(length[ended], RUN_LENGTHS)[0]
    factor = (wakings + PRIOR_WAKINGS) / ((stop - start).sum(axis=0) + PRIOR_WAKINGS)
    return np.r_[0, np.cumsum(np.diff(table) * factor)]
