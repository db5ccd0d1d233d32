"""Sum uncertain differences up to levels, through whichever levels are known.

Each series has a Kalman filter and smoother of its own (Durbin and Koopman, 2012, sections 4.3 and 4.4).
Its state is the last two levels, and its shocks are the errors in the differences. So a gap is bridged, and a
series that has ended is carried on. "pctdiff" is linearised along the way. A slower series stands still,
and is reported as NaN, in the rows where it is not due.

Levels are in the *working scale*: their logs where the transform takes logs. Errors may be in any one unit
for each series.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ssfactor._utils.arrays import zero_filled
from ssfactor.data.panel import Anchor, Levels
from ssfactor.data.transforms import ORDER

# For each order of difference: this level and the last, from the two before.
_MOVES = np.array([[[0, 0], [1, 0]], [[1, 0], [1, 0]], [[2, -1], [1, 0]]])


@lru_cache  # each new row asks many times
def logged(kinds: tuple[str, ...]) -> np.ndarray:
    return np.array([kind.startswith("log") for kind in kinds])


@lru_cache
def orders(kinds: tuple[str, ...]) -> np.ndarray:
    return np.array([ORDER[kind] for kind in kinds])


def working_scale(kinds: tuple[str, ...], levels: ArrayLike) -> np.ndarray:
    return np.log(levels, out=np.array(levels, dtype=float), where=logged(kinds))


def exact_anchor(levels: Levels, row: int) -> Anchor:
    """Each series' last two levels before that row, with NaN where they are missing."""
    reach = min(2 * levels.periods.max(), len(levels.before) + row)
    held = np.vstack([levels.before, levels.values[max(row - reach, 0) : row]])[::-1][:reach]
    due = levels.due(row - reach, reach)[::-1]
    ages = due * due.cumsum(axis=0)
    last = [np.fmax.reduce(held, where=ages == age, initial=np.nan) for age in (1, 2)]
    return Anchor(working_scale(levels.kinds, last).T, np.zeros((len(levels.kinds), 2, 2)))


def lacks_start(kinds: tuple[str, ...], anchor: Anchor) -> np.ndarray:
    """The series that lack a level which their next difference needs."""
    return (np.isnan(anchor.mean) & (np.arange(2) < orders(kinds)[:, None])).any(axis=1)


@dataclass(frozen=True, eq=False)
class LevelFilter:
    """The filter's output. All are rows x p, and then the state's two axes.

    A series is NaN until it has levels to start from.
    """

    known: np.ndarray
    predicted: np.ndarray  # given the earlier levels
    cov: np.ndarray  # of the predicted state
    moves: np.ndarray  # the matrix from the last state to this one
    effects: np.ndarray  # of the row's difference on its level
    left: np.ndarray  # the matrix of what the row's level leaves of the error in the state
    precision: np.ndarray  # of the news in that level; zero if there is none
    end: Anchor

    @classmethod
    def run(
        cls,
        kinds: tuple[str, ...],
        start: Anchor,
        known: np.ndarray,
        due: np.ndarray,
        mean: np.ndarray,
        variance: np.ndarray,
    ) -> "LevelFilter":
        """`mean` and `variance` are those of the transformed values, and `known` holds the levels."""
        order = orders(kinds)
        rates = np.array(kinds) == "pctdiff"
        seen = ~np.isnan(known)
        predicted = np.empty(known.shape)
        precision = np.zeros(known.shape)
        effects = 1.0 * due
        left = np.tile(np.eye(2), (*known.shape, 1, 1))
        covs = np.empty(left.shape)
        moves = np.where(due[..., None, None], _MOVES[order], left)
        # A difference without error comes with a known level, or is a constant's: any variance will do.
        variance = np.where(variance > 0, variance, 1)
        last, earlier = start.mean.T
        cov = start.cov
        for t, steps in enumerate(np.where(due, mean, np.nan)):
            predicted[t] = steps + np.choose(order, [0, last, 2 * last - earlier])
            if rates.any():
                i = rates & due[t]
                growth = last[i] / np.where(earlier[i] != 0, earlier[i], np.nan)
                predicted[t, i] = last[i] * (growth + steps[i])
                moves[t, i, 0] = np.nan_to_num([2 * growth + steps[i], -(growth**2)]).T
                effects[t, i] = np.nan_to_num(last[i])
            cov = moves[t] @ cov @ moves[t].mT
            cov[:, 0, 0] += effects[t] ** 2 * variance[t]
            covs[t] = cov
            news = known[t] - predicted[t]
            spread = cov[:, 0, 0]
            np.divide(1, spread, out=precision[t], where=~np.isnan(news) & (spread > 0))
            gain = cov[:, 1, 0] * precision[t]  # of the level before, which the news revises
            left[t, :, 0, 0] = ~seen[t]
            left[t, :, 1, 0] = -gain
            cov = left[t] @ cov
            cov[seen[t], :, 0] = 0
            earlier = np.where(due[t], last + gain * zero_filled(news), earlier)
            last = np.select([seen[t], due[t]], [known[t], predicted[t]], last)
        end = Anchor(np.column_stack([last, earlier]), cov)
        return cls(known, predicted, covs, moves, effects, left, precision, end)

    def smoothed(self) -> np.ndarray:
        """Each level given all that are known."""
        news = np.nan_to_num(self.known - self.predicted)[:, :, None]
        return np.where(np.isnan(self.known), self.predicted + self._corrections(news)[:, :, 0], self.known)

    def smoothed_variance(self) -> np.ndarray:
        """Of `smoothed`, if the differences' errors are independent."""
        out = np.empty(self.known.shape)
        weight = np.zeros(self.cov.shape[1:])
        for t in reversed(range(len(out))):
            weight = self.left[t].mT @ weight @ self.left[t]
            weight[:, 0, 0] += self.precision[t]
            out[t] = (self.cov[t] - self.cov[t] @ weight @ self.cov[t])[:, 0, 0]
            weight = self.moves[t].mT @ weight @ self.moves[t]
        return np.select([~np.isnan(self.known), np.isnan(self.predicted)], [0, np.nan], np.maximum(out, 0))

    def responses(self) -> np.ndarray:
        """p x rows x (2 + rows): the errors of `smoothed`, for those in the start and in each difference."""
        n, p = self.known.shape
        errors = np.empty((n, p, 2 + n))
        state = np.tile(np.eye(2, 2 + n), (p, 1, 1))
        for t in range(n):
            state = self.moves[t] @ state
            state[:, 0, 2 + t] = self.effects[t]
            errors[t] = state[:, 0]
            state = self.left[t] @ state
        errors -= self._corrections(errors)
        errors[~np.isnan(self.known) | np.isnan(self.predicted)] = 0
        return np.ascontiguousarray(errors.transpose(1, 0, 2))

    def _corrections(self, news: np.ndarray) -> np.ndarray:
        """What the `news` (rows x p x columns) in this and later known levels adds to each predicted one."""
        out = np.zeros(news.shape)
        pull = np.zeros((news.shape[1], 2, news.shape[2]))
        informed = np.trim_zeros(np.count_nonzero(self.precision, axis=1), "b")  # up to the last news
        for t in reversed(range(len(informed))):
            pull = self.left[t].mT @ pull
            pull[:, 0] += self.precision[t, :, None] * news[t]
            out[t] = (self.cov[t] @ pull)[:, 0]
            pull = self.moves[t].mT @ pull
        return out


def bridged(
    held: Levels, start: Anchor, mean: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The smoothed levels and their variances, with those before a series' start counted back from it."""
    kinds = held.kinds
    known = working_scale(kinds, held.values)
    due = held.due(0, len(mean))
    path = LevelFilter.run(kinds, start, known, due, mean, variance)
    levels = path.smoothed()
    spread = path.smoothed_variance()
    early = np.isnan(levels) & due
    if early.any():
        # Read backwards, a difference of order d belongs d periods earlier, and an odd one changes its sign.
        order = orders(kinds)
        steps = np.array([(-1) ** order * mean, variance])
        for i in np.flatnonzero(early.any(axis=0)):
            own = np.s_[:, due[:, i], i]
            steps[own] = np.roll(steps[own], -order[i], axis=1)
        nowhere = Anchor(np.nan * start.mean, 0 * start.cov)
        path = LevelFilter.run(kinds, nowhere, known[::-1], due[::-1], *steps[:, ::-1])
        levels[early] = np.flipud(path.smoothed())[early]
        spread[early] = np.flipud(path.smoothed_variance())[early]
    return levels, spread
