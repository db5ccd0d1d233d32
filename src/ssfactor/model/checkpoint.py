"""What the filter and each term know after a row."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ssfactor.statespace.state import State
from ssfactor.terms.counts.rates import RateSums
from ssfactor.terms.interface import TermState
from ssfactor.terms.shared.correlations import RecentErrors
from ssfactor.terms.surprises.accounts import Beliefs
from ssfactor.terms.surprises.presence import Presence


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """All that is needed to filter on from a row."""

    state: State
    presence: Presence | None  # models saved in format 4 or earlier have none
    z: Annotated[np.ndarray, "lags, linear"]  # the last rows of the standardised regressors
    averages: Annotated[np.ndarray, "averages, series"] | None  # of the errors, for the volatility
    sizes: Annotated[np.ndarray, "series"] | None  # averages of the series, which the errors' scale follows
    beliefs: Beliefs | None  # about its surprises
    terms: tuple[TermState, ...]  # one for each outer term
    periods: Annotated[np.ndarray, "held, columns"] | None  # the last rows of `PeriodTerms.history`
    rates: RateSums | None = None  # of the slow movers
    errors: RecentErrors | None = None

    @property
    def rows(self) -> int:
        """How many have been filtered since the sample began."""
        return self.state.rows
