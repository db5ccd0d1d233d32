"""The distribution of each single value: Student's t, or one that is skewed or bounded."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np
from scipy import special

from ssfactor._utils.checks import check_memory
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.bounds.parameters import Bounds
from ssfactor.terms.errors.shape import KNOTS, TablePlace, knot_interval, knot_moments, knot_sd
from ssfactor.terms.errors.volatility import unit_quantile

_ROUNDS = 12  # of Newton's method on a function that is linear in pieces


@dataclass(frozen=True, eq=False)
class Marginals:
    """Rows x columns of distributions, from the model's linear mean and standard deviation."""

    centre: np.ndarray
    scale: np.ndarray
    df: float
    # Makes the errors' standardised quantiles anew, unless they are Student's: rows x columns x knots.
    shape: Callable[[], np.ndarray] | None = None
    bounds: Bounds | None = None  # for each column, or for each cell

    @property
    def student(self) -> bool:
        return self.shape is None and self.bounds is None

    @cached_property
    def mean(self) -> np.ndarray:
        """The linear mean, unless that is near or beyond a bound."""
        return self.centre if self.bounds is None else self.bounds.within(self.centre, self.scale)

    @cached_property
    def sd(self) -> np.ndarray:
        if self.bounds is None:
            return self.scale
        return np.where(self._cut[1], knot_sd(self.values), self._uncut_sd)

    @cached_property
    def _uncut_sd(self) -> np.ndarray:
        return self.scale if self.bounds is None else self.bounds.slowed(self.centre, self.scale)[1]

    @property
    def values(self) -> np.ndarray:
        """rows x columns x knots: the quantiles at KNOTS."""
        return self._cut[0]

    @cached_property
    def _cut(self) -> tuple[np.ndarray, np.ndarray]:
        """`values`, and which cells a bound cuts. Those are moved until the cut leaves their mean alone."""
        size = self.centre.size
        check_memory(4 * size * len(KNOTS), f"The distributions of {size:,} values", "Ask for fewer rows.")
        values = (
            np.tile(student_scores(self.df), (*self.centre.shape, 1)) if self.shape is None else self.shape()
        )
        values *= self._uncut_sd[..., None]
        values += self.mean[..., None]
        if self.bounds is None:
            return values, np.zeros(self.centre.shape, dtype=bool)
        cut = self.bounds.outside(values[..., 0]) | self.bounds.outside(values[..., -1])
        lower, upper = (
            np.broadcast_to(x, cut.shape)[cut, None] for x in (self.bounds.lower, self.bounds.upper)
        )
        free = values[cut]
        mean = self.mean[cut]
        weights = knot_moments()[0]
        longest = self._uncut_sd[cut]
        for _ in range(_ROUNDS if cut.any() else 0):
            slope = np.maximum(((free > lower) & (free < upper)) @ weights, 1e-9)
            free -= np.clip((np.clip(free, lower, upper) @ weights - mean) / slope, -longest, longest)[
                :, None
            ]
        values[cut] = np.clip(free, lower, upper)
        return values, cut

    def quantile(self, q: float) -> np.ndarray:
        if self.student:
            return self.centre + self.scale * unit_quantile(q, self.df)
        left, share = _knot_of(q)
        below = self.values[..., left]
        above = self.values[..., left + 1]
        return self._possible((below + share * (above - below))[..., None])[..., 0]

    def from_normal(self, scores: np.ndarray) -> np.ndarray:
        """The values (rows x columns x n) that have these normal `scores`, which are overwritten."""
        # Rounding to the nearest would take a sparse count's mean away. The scores' far digits are uniform.
        chance = scores * 1e6 % 1 - 0.5 if self.bounds is not None and self.bounds.whole.any() else 0.0
        for row, values in zip(scores, self.values):
            left, share = knot_interval(row)
            below, above = (np.take_along_axis(values, left + k, axis=1) for k in (0, 1))
            row[:] = below + share * (above - below)
        return self._possible(scores, chance)

    def _possible(self, values: np.ndarray, chance: np.ndarray | float = 0.0) -> np.ndarray:
        if self.bounds is None:
            return values
        lower, upper, whole = (
            x[..., None] for x in (self.bounds.lower, self.bounds.upper, self.bounds.whole)
        )
        values = np.clip(values, lower, upper)
        return np.where((whole > 0) & (self.scale[..., None] > 0), np.round(values + chance), values)


@lru_cache
def _knot_of(q: float) -> tuple[int, float]:
    left, share = knot_interval(special.ndtri(q))
    return int(left), float(share)


def model_marginals(
    sample: FilteredSample, mean: np.ndarray, sd: np.ndarray, place: TablePlace | None
) -> Marginals:
    """Of the model's series, in the units of the data."""
    shape = sample.fit.shape
    scores = None if shape is None or place is None else partial(shape.scores, place)
    return Marginals(mean, sd, sample.df, scores, sample.fit.bounds)


def student_scores(df: float) -> np.ndarray:
    scores = np.array([unit_quantile(q, df) for q in special.ndtr(KNOTS)])
    return scores / knot_sd(scores)
