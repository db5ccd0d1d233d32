"""What the accounts of its surprises add to a series' forecasts: equation (14) of docs/model.md."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssfactor.data.scaling import Scaling
from ssfactor.kernels.weighing import QUIET, UNLIKELY, excess_moments, resting
from ssfactor.terms.adjustment import Adjustment
from ssfactor.terms.surprises.accounts import Accounts, Beliefs

SURE = 0.999  # the chance of a jump from which a value is wild: some six deviations


class Report(NamedTuple):
    """What the weighing made of some rows. All are rows x p, and standardised but for `value`."""

    seen: np.ndarray  # what the filter saw
    shift: np.ndarray  # this and the next three are as in `Prospect`, before the row was seen
    doubt: np.ndarray
    rest: np.ndarray
    value: np.ndarray
    jump: np.ndarray  # the chance that the series jumped in this row
    lasting: np.ndarray  # and that its excess lasts

    @property
    def stray(self) -> np.ndarray:
        """The cells that jumped, with no sign yet that it lasts."""
        return np.asarray(self.jump > 0.5)

    @property
    def wild(self) -> np.ndarray:
        """The cells that surely jumped."""
        return np.asarray(self.jump > SURE)

    @property
    def broken(self) -> np.ndarray:
        """The cells after which an excess will probably last."""
        return np.asarray(self.lasting > 0.5)


class Jumps(NamedTuple):
    """Each account's chance, and the excess and its variance under it: accounts x rows x p.

    The last is that none is running. The excess counts from the filter's forecast.
    """

    chance: np.ndarray
    excess: np.ndarray
    variance: np.ndarray

    @classmethod
    def of(cls, found: np.ndarray) -> "Jumps":
        """In `found`, the last row of the excess and of its variance has what all the accounts share."""
        chance, excess, variance = found
        chance[-1] = np.maximum(1 - chance[:-1].sum(axis=0), 0)
        excess[:-1] += excess[-1]
        variance[:-1] += variance[-1]
        return cls(chance, excess, variance)


@dataclass(frozen=True, eq=False)
class Prospect:
    """All are rows x p, and standardised but for `value`."""

    shift: np.ndarray  # the excess that is expected, with what has joined the level
    doubt: np.ndarray  # the variance of its error
    noise: np.ndarray | float  # the part of that which is new in each row
    rest: np.ndarray  # the chance that the series is at rest
    value: np.ndarray  # and at what
    jumps: Any  # makes the `Jumps`, if there is any doubt or rest

    def __getitem__(self, rows: slice) -> "Prospect":
        def jumps() -> Jumps:
            return Jumps(*(x[:, rows] for x in self.jumps()))

        return Prospect(
            self.shift[rows], self.doubt[rows], self.noise, self.rest[rows], self.value[rows], jumps
        )

    def around(self, adjustment: Adjustment, scaling: Scaling) -> Adjustment:
        """The outer terms' `adjustment`, with the doubt and the rests."""
        if self.doubt.any():
            adjustment = adjustment.spread_over(self.doubt.shape)
            unit = scaling.slope * adjustment.scale
            adjustment = replace(
                adjustment,
                absolute=np.hypot(adjustment.absolute, np.sqrt(self.noise) * unit),
                lasting=np.hypot(adjustment.lasting, np.sqrt(self.doubt - self.noise) * unit),
            )
        return adjustment.mixed(self.rest, self.value) if self.rest.any() else adjustment

    def added(self, adjustment: Adjustment, y: np.ndarray, scaling: Scaling) -> np.ndarray:
        """As the `adjustment`'s own, with the excess and the rests at zero. A bridge inherits this."""
        awake = adjustment.added(y, scaling) + self.shift * adjustment.scale
        zero = scaling.standardise(np.zeros(awake.shape), 0)
        return awake + self.rest * (self.value == 0) * (zero - awake)


def weekdays_of(accounts: Accounts, index: pd.Index) -> np.ndarray:
    """Each row's place in `Beliefs.closed`."""
    return np.array(index.day_of_week if accounts.days else np.zeros(len(index)), np.int64)


def prospect_of(accounts: Accounts, beliefs: Beliefs, dates: pd.Index) -> Prospect:
    """For the rows that follow."""
    J = len(accounts.rate)
    shape = (len(dates), len(beliefs.level))
    ages = np.arange(len(dates))[:, None]

    def running(series: np.ndarray | slice) -> np.ndarray:
        """3 x J x steps x series: the chance of each account, its excess, and the variance of that."""
        left = accounts.rate[:, None, None] ** ages
        chance = beliefs.chance[:J, None, series] * accounts.stay[:J, None, None] ** ages
        excess = beliefs.excess[:, None, series] * left
        return np.array([chance, excess, beliefs.variance[:, None, series] * left**2])

    def jumps() -> Jumps:
        shared = np.array([beliefs.level, beliefs.level, beliefs.noise])[:, None, None]
        return Jumps.of(np.hstack([running(slice(None)), shared.repeat(len(dates), axis=2)]))

    centre, doubt = np.zeros((2, *shape))
    square = (beliefs.chance[:J] * (beliefs.excess**2 + beliefs.variance)).sum(axis=0)
    if len(stirred := np.flatnonzero(square > QUIET * beliefs.sd**2)):
        found = excess_moments(*running(stirred).reshape(3, J, -1), np.tile(beliefs.sd[stirred], len(dates)))
        mean, square, trust = np.reshape(found, (3, len(dates), len(stirred)))
        # The first step's holds on its side, or the forecast would leap where the other level gets likelier.
        trust = np.where(mean * mean[0] > 0, trust[0], trust)
        centre[:, stirred] = trust * mean
        doubt[:, stirred] = np.maximum(square + trust * (trust - 2) * mean**2, 0)
    rest, value = np.zeros((2, *shape))
    if (beliefs.chance[J:].sum(axis=0) + beliefs.closed > UNLIKELY).any():
        asleep = accounts.stay[J:] ** ages @ beliefs.chance[J:]
        closed = beliefs.closed[weekdays_of(accounts, dates)]
        found = resting(asleep.ravel(), closed.ravel(), np.tile(beliefs.value, len(dates)))
        rest, value = np.reshape(found, (2, *shape))
    shift = beliefs.level + centre
    most = (accounts.reach + accounts.floored * np.abs(shift[:1])) ** 2
    doubt = np.minimum(doubt / np.maximum(doubt[:1] / (most + 1e-100), 1), most) + beliefs.noise
    return Prospect(shift, doubt, beliefs.noise, rest, value, jumps)
