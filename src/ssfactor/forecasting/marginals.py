"""The distribution of each single value: Student's t, or one that is skewed, bounded or an exponential."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from scipy import special

from ssfactor._utils.checks import check_memory
from ssfactor.forecasting.counts import count_quantiles
from ssfactor.forecasting.scenarios import Scenarios
from ssfactor.model.diagnostics import adjusted_one_step
from ssfactor.model.fitted import FittedModel
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.bounds.parameters import Bounds
from ssfactor.terms.errors.shape import KNOTS, TablePlace, knot_interval, knot_moments, knot_sd
from ssfactor.terms.errors.volatility import unit_quantile

_NEWTON_ROUNDS = 12  # on a function that is linear in pieces
_MATCHING_ROUNDS = 4  # each takes most of what is left of the error in the standard deviation
_MOST_STRETCH = 2.0  # in one round: between two bounds, the standard deviation asked for may be out of reach
# Under heavy tails the exponential has no mean: a chance in a million would decide it. So for means and
# variances a level counts as at most 20 medians. That takes under 1% from a lognormal's mean up to a
# standard deviation of 1 in the logs.
_MOST_ABOVE_MEDIAN = np.log(20)
_NODES = np.arange(-35.5, 36) / 6  # normal scores for the midpoint rule: two between each pair of knots
_MASSES = special.softmax(-(_NODES**2) / 2)
_LARGEST_LOG = 700.0  # its exponential is still a float


def ratio(part: np.ndarray | float, whole: np.ndarray, otherwise: float = 1.0) -> np.ndarray:
    """`part / whole` where `whole` is positive."""
    return np.where(whole > 0, part / np.where(whole > 0, whole, 1), otherwise)


@dataclass(frozen=True, eq=False)
class Marginals:
    """Rows x columns of distributions, from the model's linear mean and standard deviation."""

    centre: np.ndarray
    scale: np.ndarray
    df: float = np.inf
    # Makes the errors' standardised quantiles anew, unless they are Student's: rows x columns x knots.
    shape: Callable[[], np.ndarray] | None = None
    bounds: Bounds | None = None  # for each column, or for each cell
    counts: Any = np.False_  # likewise, marks those that are negative binomial

    def __getstate__(self) -> dict[str, Any]:
        # A local function cannot be pickled, so its result stands in for it.
        return vars(self) | {"shape": self.shape and self.shape().copy}

    @property
    def student(self) -> bool:
        return self.shape is None and self.bounds is None

    @cached_property
    def mean(self) -> np.ndarray:
        """The linear mean, unless that is near or beyond a bound."""
        return self.centre if self.bounds is None else self.bounds.within(self.centre, self.scale)

    @cached_property
    def sd(self) -> np.ndarray:
        if self.bounds is None or np.all(self.counts):
            return self.scale
        values, cut, uncut_sd = self._cut
        return np.where(
            cut & ~self.counts, knot_sd(ratio(values, uncut_sd[..., None], 0)) * uncut_sd, uncut_sd
        )

    @property
    def values(self) -> np.ndarray:
        """rows x columns x knots: the quantiles at KNOTS."""
        return self._cut[0]

    def scores(self) -> np.ndarray:
        """rows x columns x knots: the `shape`, whatever it is."""
        return (
            np.tile(_student_scores(self.df), (*self.centre.shape, 1)) if self.shape is None else self.shape()
        )

    def standardised(self) -> np.ndarray:
        """`values` at mean zero and unit variance."""
        return ratio(self.values - self.mean[..., None], self.sd[..., None], 0)

    @cached_property
    def _cut(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`values`, which cells a bound cuts, and the standard deviations before it does.

        Those cells are moved until the cut leaves their mean alone.
        """
        size = self.centre.size
        check_memory(4 * size * len(KNOTS), f"The distributions of {size:,} values", "Ask for fewer rows.")
        bounds = self.bounds
        sd = self.scale if bounds is None else bounds.slowed(self.centre, self.scale)[1]
        values = self.scores() * sd[..., None]
        values += self.mean[..., None]
        if bounds is None:
            return values, np.zeros(0), sd
        cut = bounds.outside(values[..., 0]) | bounds.outside(values[..., -1])
        lower, upper = (np.broadcast_to(x, cut.shape)[cut, None] for x in (bounds.lower, bounds.upper))
        free = values[cut]
        weights = knot_moments()[0]
        # A mixture's mean is not quite its point forecast.
        mean = replace(bounds, least=-np.inf, most=np.inf).within(values @ weights, sd)[cut]
        # A series that probably rests within its bounds stays where it is.
        middle = free[:, len(KNOTS) // 2 + np.array([-1, 1])]
        moves = (np.ptp(middle, axis=1) > 1e-9 * sd[cut]) | ((middle <= lower) | (middle >= upper)).any(
            axis=1
        )
        for _ in range(_NEWTON_ROUNDS if cut.any() else 0):
            excess = (np.clip(free, lower, upper) @ weights - mean) * moves
            slope = np.maximum(((free > lower) & (free < upper)) @ weights, 1e-9)
            free -= np.clip(excess / slope, -sd[cut], sd[cut])[:, None]
        values[cut] = np.clip(free, lower, upper)
        return values, cut, sd

    def quantile(self, q: float) -> np.ndarray:
        if self.student:
            return self.centre + self.scale * unit_quantile(q, self.df)
        values = self.mean.copy()
        if not np.all(self.counts):
            left, share = _knot_of(q)
            below = self.values[..., left]
            values = below + share * (self.values[..., left + 1] - below)
        if (counts := self.counted).any():
            values[counts] = count_quantiles(q, self.mean[counts], self.sd[counts])
        return self._possible(values)

    @property
    def counted(self) -> np.ndarray:
        """The cells of `counts`, unless they are known."""
        return np.asarray(self.counts & (self.scale > 0))

    def at_scores(self, scores: np.ndarray) -> np.ndarray:
        """The values (rows x columns x n) that have these normal `scores`, which are overwritten."""
        for row, values in zip(scores, self.values):
            left, share = knot_interval(row)
            below, above = (np.take_along_axis(values, left + k, axis=1) for k in (0, 1))
            row[:] = below + share * (above - below)
        return scores

    def paths(self, scores: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The `scores` give the ranks, and each cell's distribution the values."""
        if self.student:
            if np.isfinite(self.df):
                # One mixing variable for the whole path keeps every sum Student's t.
                scores *= np.sqrt((self.df - 2) / rng.chisquare(self.df, scores.shape[2]))
            scores *= self.scale[..., None]
            scores += self.centre[..., None]
            return scores
        counts = self.counted
        drawn = count_quantiles(special.ndtr(scores[counts]), self.mean[counts, None], self.sd[counts, None])
        values = self.at_scores(scores)
        values[counts] = drawn
        values = values.transpose(2, 0, 1)
        # Rounding to the nearest would take a sparse count's mean away.
        jitter = 0 if self.bounds is None else rng.uniform(-0.5, 0.5, values.shape)
        return self._possible(values, jitter).transpose(1, 2, 0)

    def _possible(self, values: np.ndarray, jitter: Any = 0) -> np.ndarray:
        """... x rows x columns, within the bounds, and whole for counts."""
        if self.bounds is None:
            return values
        values = np.clip(values, self.bounds.lower, self.bounds.upper)
        return np.where((self.bounds.whole > 0) & (self.scale > 0), np.round(values + jitter), values)


@lru_cache
def _knot_of(q: float) -> tuple[Any, Any]:
    return knot_interval(special.ndtri(q))


def _student_scores(df: float) -> np.ndarray:
    scores = unit_quantile(special.ndtr(KNOTS), df)
    return scores / knot_sd(scores)


def shaped(cells: Marginals, fit: FittedModel, place: TablePlace | None, scenarios: Scenarios) -> Marginals:
    """With the shape of the model's errors, mixed over the `scenarios` of any surprise."""
    if fit.slow_movers and fit.bounds:
        cells = replace(cells, counts=~fit.dense & (fit.bounds.whole > 0))
    if fit.shape is not None and place is not None:
        cells = replace(cells, shape=partial(fit.shape.scores, place))
    if not (mixed := scenarios.differ).any():
        return cells

    def shape() -> np.ndarray:
        scores = cells.scores()
        values = scenarios.quantiles(mixed, scores[mixed], fit.scaling)
        scores[mixed] = ratio(values - cells.centre[mixed, None], cells.scale[mixed, None], 0)
        return scores

    return replace(cells, shape=shape)


def one_step_marginals(sample: FilteredSample, rows: slice = slice(None)) -> Marginals:
    """Of those reported `rows` of the model's series, in the units of the data."""
    mean, sd, place = adjusted_one_step(sample)
    mean = mean[rows]
    sd = sd[rows]
    prospect = sample.prospect(len(sample.y))[rows]
    outer = sample.adjustment[sample.hidden :][rows]
    adjustment = prospect.around(outer, sample.fit.scaling)
    cells = Marginals(
        adjustment.restored(mean), adjustment.restored_sd(mean, sd), sample.df, None, sample.fit.bounds
    )
    place = place and TablePlace(place.key[rows], place.late[rows])
    return shaped(cells, sample.fit, place, Scenarios(prospect, outer, mean, sd))


@dataclass(frozen=True, eq=False)
class MatchedMarginals(Marginals):
    """`centre` and `scale` are the moments that the bounds leave, and not those before them."""

    like: Marginals = field(kw_only=True)

    @cached_property
    def mean(self) -> np.ndarray:
        return self.centre

    @cached_property
    def sd(self) -> np.ndarray:
        return self.scale

    @cached_property
    def values(self) -> np.ndarray:
        trial = self.like
        shape = self.shape and self.shape().copy
        for _ in range(_MATCHING_ROUNDS):
            stretch = np.minimum(ratio(self.scale, trial.sd), _MOST_STRETCH)
            trial = replace(trial, centre=self.centre, scale=trial.scale * stretch, shape=shape)
        return trial.values


@dataclass(frozen=True, eq=False)
class ExpMarginals(Marginals):
    """Exponentials in the columns that are `logged`, where `centre`, `scale` and `shape` are the logs'."""

    logged: np.ndarray = field(kw_only=True)
    fixed: Any = np.nan  # values that are known, and NaN elsewhere: the exponential of a log is not exact

    @property
    def student(self) -> bool:
        return False

    @cached_property
    def _logs(self) -> Marginals:
        bounds = self.bounds
        if bounds is not None:
            limits = np.array([bounds.lower, bounds.upper, bounds.least, bounds.most])
            with np.errstate(divide="ignore"):
                lower, upper, least, most = np.where(self.logged, np.log(np.maximum(limits, 0)), limits)
            bounds = Bounds(lower, upper, bounds.whole * ~self.logged, bounds.inferred, least, most)
        return Marginals(self.centre, self.scale, self.df, self.shape, bounds)

    @cached_property
    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        size = self.centre.size
        check_memory(4 * size * len(_NODES), f"The means of {size:,} levels", "Ask for fewer rows.")
        logs = self._logs
        median = logs.quantile(0.5)
        nodes = logs.at_scores(np.tile(_NODES, (*median.shape, 1)))
        if logs.bounds is not None:
            nodes = nodes.clip(logs.bounds.lower[:, None], logs.bounds.upper[:, None])
        excess = np.expm1(np.minimum(nodes - median[..., None], _MOST_ABOVE_MEDIAN))
        shift = excess @ _MASSES
        spread = np.sqrt((excess - shift[..., None]) ** 2 @ _MASSES)
        median = _exp(median, self.logged)
        mean = np.where(self.logged, median * (1 + shift), logs.mean)
        return self._exact(mean), np.where(self.logged, median * spread, logs.sd)

    @cached_property
    def mean(self) -> np.ndarray:
        return self._moments[0]

    @cached_property
    def sd(self) -> np.ndarray:
        return self._moments[1]

    @cached_property
    def values(self) -> np.ndarray:
        """As far as the mean and the variance count them."""
        most = np.where(self.logged, self._logs.quantile(0.5) + _MOST_ABOVE_MEDIAN, np.inf)
        return _exp(np.minimum(self._logs.values, most[..., None]), self.logged[:, None])

    def quantile(self, q: float) -> np.ndarray:
        return self._possible(_exp(self._logs.quantile(q), self.logged))

    def at_scores(self, scores: np.ndarray) -> np.ndarray:
        return _exp(self._logs.at_scores(scores), self.logged[:, None])

    def _possible(self, values: np.ndarray, jitter: Any = 0) -> np.ndarray:
        return self._exact(super()._possible(values, jitter))

    def _exact(self, values: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(self.fixed), values, self.fixed)


class MedianMarginals(ExpMarginals):
    """With an exponential's median for its mean, and that times the log's deviation for its own."""

    @cached_property
    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        point = np.where(self.logged, self.quantile(0.5), self.centre)
        return point, self.scale * np.where(self.logged, point, 1)


def _exp(values: np.ndarray, where: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(values, _LARGEST_LOG), out=values.copy(), where=where)
