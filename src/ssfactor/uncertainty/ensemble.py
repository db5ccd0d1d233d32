"""What the posterior and the bootstrap share: results, and draws of their parameters that filter along."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ssfactor._utils.checks import check_choice, check_memory, check_probability
from ssfactor._utils.threads import threads_for
from ssfactor.forecasting.forecast import Forecast
from ssfactor.forecasting.members import ParameterDraw, SeenRows
from ssfactor.forecasting.request import forecast_request
from ssfactor.forecasting.responses import impulse_responses
from ssfactor.model.sample import FilteredSample
from ssfactor.model.updating import continued, next_rows
from ssfactor.statespace.parameters import Params
from ssfactor.terms.effects.parameters import Effects
from ssfactor.terms.effects.tables import average_slopes
from ssfactor.terms.surprises.alerts import reported
from ssfactor.uncertainty.draws import TABLES

Wrap = Callable[[FilteredSample], Any]  # makes the results that users see of a sample


class Band(NamedTuple):
    """Quantiles over the draws, each laid out like the point estimates."""

    lower: Any
    median: Any
    upper: Any


@dataclass(frozen=True, eq=False)
class Ensemble:
    """It never changes: methods that take new data return a new object with the same draws."""

    _sample: FilteredSample
    _wrap: Wrap
    _members: Sequence[ParameterDraw]
    _draws: Sequence[Params]  # the members' parameters, free of the shrinkage that forecasts want
    _tables: dict[str, np.ndarray]  # of all draws, which are on the first axis

    _replicates = False  # whether the draws are the bootstrap's

    @cached_property
    def results(self) -> Any:
        """The `FactorResults` of the point estimates, filtered through the same rows."""
        return self._wrap(self._sample)

    def __repr__(self) -> str:
        sample = self._sample
        held = "" if sample.fit.term(Effects) is None else ", conditional on the effects"
        return (
            f"<{type(self).__name__}: {sample.fit.params.k_series} series to {sample.index[-1]}, "
            f"forecast with {len(self._members)} draws{held}>"
        )

    def standard_errors(self, name: str = "coef") -> Any:
        """The standard deviation over the draws of one of the results' tables, in its layout and units.

        The bootstrap's "coef" also counts how far shrinkage and the Lasso moved each estimate, so that
        ``results.coef`` plus or minus these errors covers the truth. `interval` is tighter.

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
        like = getattr(self.results, name)
        drawn = self._tables[name]
        errors = drawn.std(axis=0, ddof=1)
        if name == "coef" and self._replicates:
            errors = np.hypot(errors, drawn.mean(axis=0) - np.asarray(like))
        of_effects = average_slopes(self._sample.fit)[2]
        if name == "coef" and of_effects.size:
            errors[:, -of_effects.shape[1] :] = of_effects
        return _laid_out(errors, like)

    def interval(self, name: str = "coef", alpha: float = 0.05) -> Band:
        """The `lower` end, `median` and `upper` end of an interval for each entry of a table.

        Those of "coef" are free of shrinkage and selection, so they need not lie about ``results.coef``.

        Parameters
        ----------
        name : str
            As in `standard_errors`.
        alpha : float
            Each interval covers ``1 - alpha``.
        """
        check_choice("name", name, tuple(TABLES))
        return _band(self._tables[name], alpha, getattr(self.results, name))

    def impulse_responses(
        self, steps: int = 1, impulse: Any = 0, *, cumulative: bool = False, alpha: float = 0.05
    ) -> Band:
        """The `lower` end, `median` and `upper` end of a band for the series' responses.

        Parameters
        ----------
        steps, impulse, cumulative
            As in `FactorResults.impulse_responses`. The draws hold the effects of `get_effects` fixed, so
            the responses to those have no band.
        alpha : float
            The band covers ``1 - alpha`` at each step.
        """
        fit = self._sample.fit
        like = impulse_responses(fit, steps, impulse, cumulative=cumulative)
        check_memory(2 * len(self._draws) * like.size, f"Bands for steps={steps:,}", "Ask for fewer.")
        fits = (replace(fit, params=params) for params in self._draws)
        drawn = [impulse_responses(each, steps, impulse, cumulative=cumulative) for each in fits]
        return _band(np.array(drawn), alpha, like)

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
        later = reported(continued(sample, rows, keep=keep), self._sample)
        start = sample.end
        if sample is not self._sample or sample.is_revised_by(rows):  # the last rows must be filtered again
            tail = sample.tail()
            older = slice(-len(tail.y))
            if not np.array_equal(sample.panel.y[older], self._sample.panel.y[older], equal_nan=True):
                raise ValueError(
                    f"endog_quarterly changes values before {tail.index[0]}, which the draws cannot revise. "
                    "Pass only later quarters."
                )
            start = tail.start
        seen = SeenRows.of(later, start)
        with threads_for(seen.y.size):
            return replace(self, _sample=later, _members=[member.after(seen) for member in self._members])


def _band(drawn: np.ndarray, alpha: float, like: Any) -> Band:
    tail = check_probability("alpha", alpha) / 2
    # Weibull's quantiles keep their coverage when the draws are few.
    ends = np.quantile(drawn, [tail, 0.5, 1 - tail], axis=0, method="weibull")
    return Band(*(_laid_out(values, like) for values in ends))


def _laid_out(values: np.ndarray, like: Any) -> Any:
    return values if isinstance(like, np.ndarray) else type(like)(values, *like.axes)
