"""Sum uncertain differences up to levels, through whichever levels are known.

Each series has a Kalman filter and smoother of its own (Durbin and Koopman, 2012, sections 4.3 and 4.4).
Its state is the last two levels, and its shocks are the errors in the differences. So a gap is bridged, and a
series that has ended is carried on. "pctdiff" is linearised along the way. A slower series stands still,
and is reported as NaN, in the rows where it is not due.

Levels are in the *working scale*: their logs where the transform takes logs. Errors may be in any one unit
for each series.
"""

from dataclasses import dataclass

import numpy as np

from ssfactor.data.panel import Anchor, Levels
from ssfactor.data.transforms import ORDER


def logged(kinds: tuple[str, ...]) -> np.ndarray:
    return np.array([kind.startswith("log") for kind in kinds])


def orders(kinds: tuple[str, ...]) -> np.ndarray:
    return np.array([ORDER[kind] for kind in kinds])


def working_scale(kinds: tuple[str, ...], levels: np.ndarray) -> np.ndarray:
    return np.log(levels, out=np.array(levels, dtype=float), where=logged(kinds))


def exact_anchor(levels: Levels, row: int) -> Anchor:
    """Each series' last two levels before that row, with NaN where they are missing."""
    periods = levels.periods
    first = max(row - 2 * int(levels.periods.max()), 0)
    held = np.vstack([levels.before, levels.values[first:row]])
    held = np.pad(held, ((2 * periods.max(), 0), (0, 0)), constant_values=np.nan)
    ages = 1 + (row - 1 - levels.phases) % periods + np.outer([0, 1], periods)
    if levels.units:
        reach = min(2 * int(periods.max()), row + len(levels.before))
        due = levels.due(row - reach, reach)[::-1]
        for i in levels.by_calendar:
            ages[:, i] = np.r_[1 + np.flatnonzero(due[:, i]), 2 * periods.max(), 2 * periods.max()][:2]
    last = np.take_along_axis(held, len(held) - ages, axis=0)
    return Anchor(working_scale(levels.kinds, last).T, np.zeros((len(periods), 2, 2)))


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
    gains: np.ndarray  # of the state, for the news in the row's level; zero if that is missing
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
        (n, p) = known.shape
        order = orders(kinds)
        rates = np.array(kinds) == "pctdiff"
        predicted = np.empty((n, p))
        effects = np.ones((n, p))
        gains = np.zeros((n, p, 2))
        covs = np.empty((n, p, 2, 2))
        moves = np.zeros((n, p, 2, 2))
        moves[:, :, 0, 0] = order
        moves[:, :, 0, 1] = -1.0 * (order == 2)
        moves[:, :, 1, 0] = 1
        # A difference without error comes with a known level, or is a constant's: any variance will do.
        variance = np.where(variance > 0, variance, 1)
        (last, earlier) = start.mean.T
        cov = start.cov
        for t in range(n):
            predicted[t] = mean[t] + np.choose(order, [0, last, 2 * last - earlier])
            if rates.any():
                with np.errstate(divide="ignore", invalid="ignore"):
                    growth = np.where(earlier != 0, last / earlier, np.nan)[rates]
                predicted[t, rates] = last[rates] * (growth + mean[t, rates])
                moves[t, rates, 0] = np.nan_to_num([2 * growth + mean[t, rates], -(growth**2)]).T
                effects[t, rates] = np.nan_to_num(last[rates])
            moves[t, ~due[t]] = np.eye(2)
            effects[t, ~due[t]] = 0
            predicted[t, ~due[t]] = np.nan
            cov = moves[t] @ cov @ moves[t].mT
            cov[:, 0, 0] += effects[t] ** 2 * variance[t]
            covs[t] = cov
            seen = ~np.isnan(known[t])
            news = known[t] - predicted[t]
            gains[t, :, 0] = seen
            used = ~np.isnan(news) & (cov[:, 0, 0] > 0)
            np.divide(cov[:, 1, 0], cov[:, 0, 0], out=gains[t, :, 1], where=used)
            cov = cov - gains[t, :, :, None] * cov[:, None, 0]
            cov[seen, :, 0] = 0
            earlier = np.where(due[t], last + np.where(used, gains[t, :, 1] * news, 0), earlier)
            last = np.select([seen, due[t]], [known[t], predicted[t]], last)
        return cls(
            known, predicted, covs, moves, effects, gains, Anchor(np.column_stack([last, earlier]), cov)
        )

    @property
    def predicted_variance(self) -> np.ndarray:
        return np.where(np.isnan(self.predicted), np.nan, self.cov[:, :, 0, 0])

    def smoothed(self) -> np.ndarray:
        """Each level given all that are known."""
        news = np.nan_to_num(self.known - self.predicted)[:, :, None]
        return np.where(np.isnan(self.known), self.predicted + self._corrections(news)[:, :, 0], self.known)

    def smoothed_variance(self) -> np.ndarray:
        """Of `smoothed`, if the differences' errors are independent."""
        out = np.empty(self.known.shape)
        weight = np.zeros(self.cov.shape[1:])
        precision = self._precision()
        for t in reversed(range(len(out))):
            left = self._left(t)
            weight = left.mT @ weight @ left
            weight[:, 0, 0] += precision[t]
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
            state = self._left(t) @ state
        errors -= self._corrections(errors)
        errors[~np.isnan(self.known) | np.isnan(self.predicted)] = 0
        return np.ascontiguousarray(errors.transpose(1, 0, 2))

    def _left(self, t: int) -> np.ndarray:
        """What a row's level leaves of the error in the state."""
        return np.eye(2) - self.gains[t, :, :, None] * np.eye(1, 2)

    def _precision(self) -> np.ndarray:
        variance = self.cov[:, :, 0, 0]
        used = ~np.isnan(self.known - self.predicted) & (variance > 0)
        return np.divide(1, variance, out=np.zeros(variance.shape), where=used)

    def _corrections(self, news: np.ndarray) -> np.ndarray:
        """What the `news` (rows x p x columns) in this and later known levels adds to each predicted one."""
        out = np.zeros(news.shape)
        precision = self._precision()
        pull = np.zeros((news.shape[1], 2, news.shape[2]))
        for t in np.arange(np.flatnonzero(precision.any(axis=1)).max(initial=-1), -1, -1):
            pull = self._left(t).mT @ pull
            pull[:, 0] += precision[t, :, None] * news[t]
            out[t] = (self.cov[t] @ pull)[:, 0]
            pull = self.moves[t].mT @ pull
        return out


def bridged(
    held: Levels, start: Anchor, mean: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The smoothed levels and their variances, with those before a series' start counted back from it."""
    kinds = held.kinds
    known = working_scale(held.kinds, held.values)
    due = held.due(0, len(mean))
    path = LevelFilter.run(kinds, start, known, due, mean, variance)
    levels = path.smoothed()
    spread = path.smoothed_variance()
    if (early := np.isnan(levels) & due).any():
        # Read backwards, a difference of order d belongs d periods earlier, and an odd one changes its sign.
        order = orders(kinds)
        (n, p) = known.shape
        rows = np.arange(n)[:, None] + order * held.periods
        for i in held.by_calendar:
            ends = np.flatnonzero(due[:, i])
            rows[ends, i] = np.r_[ends, n, n][order[i] :][: len(ends)]
        later = np.minimum(rows[::-1], n - 1), np.arange(p)
        nowhere = Anchor(np.full((p, 2), np.nan), np.zeros((p, 2, 2)))
        path = LevelFilter.run(
            kinds, nowhere, known[::-1], due[::-1], (-1.0) ** order * mean[later], variance[later]
        )
        levels[early] = path.smoothed()[::-1][early]
        spread[early] = path.smoothed_variance()[::-1][early]
    return levels, spread
