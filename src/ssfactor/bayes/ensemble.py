"""What the posterior and the bootstrap share: results, and draws of their parameters that filter along."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from ssfactor._checks import check_choice
from ssfactor._threads import threads_for
from ssfactor.bayes.draws import TABLES, Member, marked_rows
from ssfactor.bayes.mixture import MixtureForecast
from ssfactor.data import matching
from ssfactor.results import FactorResults


class Ensemble:
    """It never changes: methods that take new data return a new object with the same draws."""

    _forecast_type = MixtureForecast

    def __init__(
        self, results: FactorResults, members: Sequence[Member], errors: dict[str, np.ndarray]
    ) -> None:
        self._results, self._members, self._errors = results, tuple(members), errors

    @property
    def results(self) -> FactorResults:
        """The point estimates, filtered through the same rows."""
        return self._results

    def __repr__(self) -> str:
        track = self._results._track
        return (
            f"<{type(self).__name__}: {track.fit.params.k_series} series to {track.index[-1]}, "
            f"forecast with {len(self._members)} draws>"
        )

    def standard_errors(self, name: str = "coef") -> Any:
        """The standard deviation over the draws of one of the results' tables, in its layout and units.

        Parameters
        ----------
        name : str
            "coef", "intercept", "seasonal_coef", "own_lag_coef", "loadings", "spikes", "noise_variance",
            "factor_coef" or "factor_shock_cov". Each draw's factors and spikes have unit variance, and are
            rotated to lie closest to the estimates.
        """
        check_choice("name", name, tuple(TABLES))
        like, errors = getattr(self._results, name), self._errors[name].copy()
        return errors if isinstance(like, np.ndarray) else type(like)(errors, *like.axes)

    def get_forecast(self, steps: Any = 1, exog: Any = None, *, given: Any = None) -> MixtureForecast:
        """Forecast the periods after the data, allowing for the error in the parameters.

        Parameters
        ----------
        steps, exog, given
            As in `FactorResults.get_forecast`. Values in `given` do not change the weights of the draws.
        """
        dates: pd.Index = self._results._dates(steps, exog)
        track = self._results._track
        z = None if exog is None else matching.match_exog(track.fit.labels, exog, dates)
        fixed = None if given is None else matching.match_given(track.fit.labels, given, dates)
        return self._forecast_type(track, self._members, dates, z, fixed)

    def forecast(self, steps: Any = 1, exog: Any = None) -> Any:
        """The point forecasts of `get_forecast`."""
        return self.get_forecast(steps, exog).predicted_mean

    def extend(self, endog: Any, exog: Any = None) -> Self:
        """Filter later rows under each draw, without sampling again.

        Parameters
        ----------
        endog, exog
            As in `FactorResults.extend`.
        """
        return self._continued(endog, exog, keep=False)

    def append(self, endog: Any, exog: Any = None) -> Self:
        """As `extend`, but `results` keeps the earlier rows too."""
        return self._continued(endog, exog, keep=True)

    def _continued(self, endog: Any, exog: Any, *, keep: bool) -> Self:
        track, rows = self._results._track, self._results._next_rows(endog, exog)
        y, design, _ = track.inputs(track.end, rows)
        later = copy.copy(self)
        later._results = FactorResults(track.continued(rows, keep=keep))
        marked = marked_rows(later._results._track)
        with threads_for(y.size):
            later._members = tuple(member.after(y, design, marked) for member in self._members)
        return later
