"""What the posterior and the bootstrap share: results, and draws of their parameters that filter along."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ssfactor._utils.checks import check_choice
from ssfactor._utils.threads import threads_for
from ssfactor.data.matching import join
from ssfactor.forecasting.forecast import Forecast
from ssfactor.forecasting.members import ParameterDraw, checkpoint_rows
from ssfactor.forecasting.request import forecast_request
from ssfactor.model.sample import FilteredSample
from ssfactor.model.updating import continued, next_rows
from ssfactor.terms.effects.parameters import Effects
from ssfactor.terms.effects.tables import average_slopes
from ssfactor.terms.surprises.alerts import reported
from ssfactor.uncertainty.draws import TABLES

Wrap = Callable[[FilteredSample], Any]  # makes the results that users see of a sample


class Ensemble:
    """It never changes: methods that take new data return a new object with the same draws."""

    _replicates = False  # whether the draws are the bootstrap's

    def __init__(
        self,
        sample: FilteredSample,
        wrap: Wrap,
        members: Sequence[ParameterDraw],
        errors: dict[str, np.ndarray],
    ) -> None:
        self._sample = sample
        self._wrap = wrap
        self._results = wrap(sample)
        self._members = tuple(members)
        self._errors = errors

    @property
    def results(self) -> Any:
        """The `FactorResults` of the point estimates, filtered through the same rows."""
        return self._results

    def __repr__(self) -> str:
        sample = self._sample
        held = "" if sample.fit.term(Effects) is None else ", conditional on the effects"
        return (
            f"<{type(self).__name__}: {sample.fit.params.k_series} series to {sample.index[-1]}, "
            f"forecast with {len(self._members)} draws{held}>"
        )

    def standard_errors(self, name: str = "coef") -> Any:
        """The standard deviation over the draws of one of the results' tables, in its layout and units.

        Parameters
        ----------
        name : str
            "coef", "intercept", "seasonal_coef", "own_lag_coef", "loadings", "spikes", "noise_variance",
            "factor_coef" or "factor_shock_cov". Each draw's factors and spikes have unit variance, and are
            rotated to lie closest to the estimates. The posterior holds the seasonal patterns of a model with
            own memory fixed, and the regressions of slower series: only the bootstrap measures their error.
            Both hold the effects fixed, whose errors in "coef" are those of `FactorResults.get_effects`.
        """
        check_choice("name", name, tuple(TABLES))
        like = getattr(self._results, name)
        errors = self._errors[name].copy()
        if name == "coef" and (held := average_slopes(self._sample.fit)[2]).size:
            errors[:, -held.shape[1] :] = held
        return errors if isinstance(like, np.ndarray) else type(like)(errors, *like.axes)

    def get_forecast(self, steps: Any = 1, exog: Any = None, *, given: Any = None) -> Forecast:
        """Forecast the periods after the data, allowing for the error in the parameters.

        Parameters
        ----------
        steps, exog, given
            As in `FactorResults.get_forecast`. Values in `given` do not change the weights of the draws.
        """
        request = forecast_request(self._sample, steps, exog, given)
        return Forecast(self._sample, request, self._members, self._replicates)

    def forecast(self, steps: Any = 1, exog: Any = None) -> Any:
        """The point forecasts of `get_forecast`."""
        return self.get_forecast(steps, exog).predicted_mean

    def extend(self, endog: Any, exog: Any = None, *, endog_quarterly: Any = None) -> Self:
        """Filter later rows under each draw, without sampling again.

        Parameters
        ----------
        endog, exog, endog_quarterly
            As in `FactorResults.extend`.
        """
        return self._continued(endog, exog, endog_quarterly, keep=False)

    def append(self, endog: Any, exog: Any = None, *, endog_quarterly: Any = None) -> Self:
        """As `extend`, but `results` keeps the earlier rows too."""
        return self._continued(endog, exog, endog_quarterly, keep=True)

    def _continued(self, endog: Any, exog: Any, quarterly: Any, *, keep: bool) -> Self:
        sample, rows = next_rows(self._sample, endog, exog, quarterly)
        later = copy.copy(self)
        members = self._members if sample is self._sample else self._revised(sample)
        later._sample = reported(continued(sample, rows, keep=keep), self._sample)
        first = sample.end
        if sample.is_revised_by(rows):
            first = sample.recent[0]
            rows = join(sample.tail().panel, rows)
            members = tuple(replace(member, state=member.earlier[first.state.rows]) for member in members)
        y, design, *_ = later._sample.inputs(first, rows)  # as the plug-in's robust filter left them
        later._results = self._wrap(later._sample)
        marked = checkpoint_rows(later._sample)
        with threads_for(y.size):
            later._members = tuple(member.after(y, design, marked) for member in members)
        return later

    def _revised(self, sample: FilteredSample) -> tuple[ParameterDraw, ...]:
        """The draws, filtered again through the last rows, in which `sample` has other values."""
        tail = sample.tail()
        before = self._sample.panel.y
        if not np.array_equal(sample.panel.y[: -len(tail.y)], before[: -len(tail.y)], equal_nan=True):
            raise ValueError(
                f"endog_quarterly changes values before {tail.index[0]}, which the draws cannot revise. "
                "Pass only later quarters."
            )
        y, design, *_ = tail.inputs(tail.start, tail.panel)
        rewound = (replace(member, state=member.earlier[tail.start.state.rows]) for member in self._members)
        with threads_for(y.size):
            return tuple(member.after(y, design, checkpoint_rows(sample)) for member in rewound)
