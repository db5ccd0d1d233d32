"""The rate of a sparse count, from discounted sums of its rows: equation (16) of docs/model.md."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np
from scipy import special

from ssfactor.data.scaling import Scaling
from ssfactor.terms.adjustment import Adjustment

# Each candidate discounts the past at its own pace. The last two are rare: the item takes off, or has ended.
DECAYS = np.array([1, 1, 0.98, 0.93, 0.85, 0.7, 0.3, 0])[:, None]
TAKE_OFF_RATE = 7.0  # sales in a row, before any is seen
ENDED_RATE = 0.002  # over the panel's
RARE_SHARES = np.array([1e-6, 0.02])
# What the panel's rate is worth: much under the first candidate, which is that the items are alike.
PRIOR_SALES = np.array([15, *[0.7] * 7])[:, None]
SIZE_PRIOR_SALES = 4.0  # and what its size of a sale is
SWITCHING = 0.01  # the chance in each row that a series takes a candidate afresh
LARGEST_SALE = 12.0  # times the usual: a slipped key must not set the rate
BULK_CHANCE = 1e-9  # the least that any count has
LEAST_EXPOSURE = 0.05  # of a usual row's, as a pattern in units may reach below zero


@dataclass(frozen=True, eq=False)
class RateSums:
    """What the rows so far say of each series' rate, in the units of the data."""

    units: Annotated[np.ndarray, "candidates, series"]  # discounted, like the next
    exposure: Annotated[np.ndarray, "candidates, series"]
    chance: Annotated[np.ndarray, "candidates, series"]
    # The number of sales, their units, and those times their errors.
    sales: Annotated[np.ndarray, "3, series"]


class Rate(NamedTuple):
    """A count with exposure e has the mean `e * mean`, and given its rate `size` times that variance."""

    mean: np.ndarray
    doubt: np.ndarray  # the rate's standard deviation over its mean
    size: np.ndarray

    def sd(self, mean: np.ndarray) -> np.ndarray:
        """Of counts with this mean."""
        return np.sqrt(mean * self.size + (mean * self.doubt) ** 2)


class Followed(NamedTuple):
    """A run through some rows, for the sparse series alone."""

    rates: Rate  # before each row
    fits: np.ndarray  # candidates x series: log-likelihoods
    after: RateSums  # of all series


@dataclass(frozen=True, eq=False)
class SparseCounts:
    """The series that are forecast as counts, and what their panel says of any of them."""

    sparse: Annotated[np.ndarray, "series", int]  # 1 for those, else 0
    sale_rate: float  # sales in a row
    sale_size: float
    shares: Annotated[np.ndarray, "candidates"]

    @property
    def series(self) -> np.ndarray:
        return np.flatnonzero(self.sparse)

    @cached_property
    def _prior_exposure(self) -> np.ndarray:
        rates = np.full(DECAYS.shape, self.sale_rate)
        rates[-2:, 0] = TAKE_OFF_RATE, ENDED_RATE * self.sale_rate
        return PRIOR_SALES / rates

    def initial(self) -> RateSums:
        chance = np.tile(self.shares[:, None], len(self.sparse))
        return RateSums(0 * chance, 0 * chance, chance, 0 * chance[:3])

    def exposure(self, usual: np.ndarray, adjustment: Adjustment, scaling: Scaling) -> np.ndarray:
        """rows x sparse series: what the effects make of the `usual` means, over an average row's."""
        centre = np.where(scaling.centre > 0, scaling.centre, np.nan)
        relative = np.nan_to_num(adjustment.restored(scaling.restore(usual)) / centre, nan=1)
        least = LEAST_EXPOSURE * adjustment.scale
        return self._picked(np.maximum(relative, least) * (least != 0))

    def _candidates(self, sums: RateSums) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The shape and the mean of each one's gamma distribution, and the size of a sale."""
        count, units, errors = sums.sales
        own = np.maximum(errors / np.maximum(units, 1), 1)
        size = self.sale_size * (own / self.sale_size) ** (count / (count + SIZE_PRIOR_SALES))
        shape = sums.units / size + PRIOR_SALES
        return shape, size * shape / (sums.exposure + self._prior_exposure), size

    def rate(self, sums: RateSums) -> Rate:
        """Of the sparse series."""
        own = _of(sums, self.series)
        return _mixed(own.chance, *self._candidates(own))

    def follow(self, sums: RateSums, y: np.ndarray, exposure: np.ndarray) -> Followed:
        """Both are rows x sparse series. A gap or a closed row changes nothing."""
        own = _of(sums, self.series)
        seen = ~np.isnan(y) & (exposure > 0)
        exposure = np.where(seen, exposure, 1)
        y = np.where(seen, np.maximum(y, 0), 0)  # a return is no sale
        rates = np.empty((3, *y.shape))
        fits = np.zeros(own.chance.shape)
        for t, is_seen in enumerate(seen):
            shape, means, size = self._candidates(own)
            rates[:, t] = _mixed(own.chance, shape, means, size)
            expected = rates[0, t] * exposure[t]
            lately = (own.units[-2] + 1e-6) / (own.exposure[-2] + 1e-100)  # vast before the first row
            units = np.minimum(y[t], LARGEST_SALE * (size + lately * exposure[t]))
            fit = _log_chance(units / size, shape, means * exposure[t] / size) * is_seen
            fits += fit
            chance = own.chance * np.exp(fit - fit.max(axis=0))
            chance = (1 - SWITCHING) * chance / chance.sum(axis=0) + SWITCHING * self.shares[:, None]
            np.copyto(own.chance, chance, where=is_seen)
            np.copyto(own.units, DECAYS * (own.units + units), where=is_seen)
            np.copyto(own.exposure, DECAYS * (own.exposure + exposure[t]), where=is_seen)
            own.sales[:] += units > 0, units, units * (units - expected)
        after = RateSums(*(x.copy() for x in vars(sums).values()))
        for whole, part in zip(vars(after).values(), vars(own).values()):
            whole[:, self.series] = part
        return Followed(Rate(*rates), fits, after)

    def standardised(self, counts: np.ndarray, adjustment: Adjustment, scaling: Scaling) -> np.ndarray:
        """What the filter's means of the sparse series must be, for these to be the counts'."""
        adjusted = (counts - self._picked(adjustment.shift)) / self._divisor(adjustment.scale)
        return (adjusted - scaling.centre[self.series]) * scaling.inverse[self.series]

    def standardised_sd(self, sd: np.ndarray, adjustment: Adjustment, scaling: Scaling) -> np.ndarray:
        """The same of standard deviations. It is never zero, which a closed row's would be."""
        return np.where(sd > 0, sd / self._divisor(adjustment.scale) * scaling.inverse[self.series], 1)

    def _picked(self, values: Any) -> Any:
        return values[:, self.series] if np.ndim(values) else values

    def _divisor(self, scale: Any) -> Any:
        return self._picked(np.where(scale != 0, scale, 1))


def _of(sums: RateSums, series: np.ndarray) -> RateSums:
    return RateSums(*(x[:, series] for x in vars(sums).values()))


def _mixed(chance: np.ndarray, shape: np.ndarray, means: np.ndarray, size: np.ndarray) -> Rate:
    mean = (chance * means).sum(axis=0)
    square = (chance * means**2 * (1 + 1 / shape)).sum(axis=0)
    return Rate(mean, np.sqrt(square / mean**2 - 1), size)


def _log_chance(sales: np.ndarray, shape: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """The negative binomial's, with a floor: one bulk order says little of the rate."""
    ways = special.gammaln(shape + sales) - special.gammaln(shape) - special.gammaln(sales + 1)
    return np.logaddexp(
        ways - shape * np.log1p(mean / shape) - sales * np.log1p(shape / mean), np.log(BULK_CHANCE)
    )
