"""What regressors and holidays do to each series, with intervals."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ssfactor._utils.checks import check_probability, listing
from ssfactor.data.panel import as_values
from ssfactor.model.fitted import FittedModel
from ssfactor.terms.effects.parameters import Effects
from ssfactor.terms.effects.tables import (
    HOLIDAYS,
    Response,
    driver_name,
    in_data_units,
    linear_response,
    response_of,
)


class EffectEstimates:
    """What `FactorResults.get_effects` returns.

    Tables have a column for each series. They have a row for each value of a number, each event of a flag or
    a category, and each holiday; for several regressors, the rows are (regressor, value) pairs.

    An effect is against the usual value: no event, or else the regressor's mean. That of a number is what a
    lasting change does, and that of an event is on its own rows; both are averaged over the calendar, with
    other numbers at their means. They are associations in the training rows, and causes only if nothing left
    out moved with the regressor.
    """

    def __init__(self, fit: FittedModel, name: Any, at: Any) -> None:
        self._fit = fit
        self._parts = _responses(fit, name, at)
        self._several = name is None
        effects = fit.term(Effects)
        self._size = fit.scaling.centre if effects is None else effects.size

    def _values(self, deviations: float, relative: bool) -> np.ndarray:
        effects = self._fit.term(Effects)
        changes = np.vstack(
            [in_data_units(effects, r.estimate + deviations * r.error, r.closed) for r in self._parts]
        )
        return changes / np.where(self._size > 0, self._size, np.nan) if relative else changes

    def _bounds(self, alpha: float, relative: bool) -> list[np.ndarray]:
        deviations = -special.ndtri(check_probability("alpha", alpha) / 2)
        return [self._values(side * deviations, relative) for side in (-1, 1)]

    @property
    def _pairs(self) -> pd.MultiIndex:
        names = [part.name for part in self._parts for _ in part.values]
        values = [value for part in self._parts for value in part.values]
        levels = [pd.Index(x, dtype=object, tupleize_cols=False) for x in (names, values)]
        return pd.MultiIndex.from_arrays(levels, names=["regressor", "value"])

    def _table(self, values: np.ndarray, columns: pd.Index | None = None) -> pd.DataFrame:
        index = self._pairs if self._several else self._parts[0].values.copy()
        return pd.DataFrame(values, index, (self._fit.labels.series if columns is None else columns).copy())

    @property
    def effect(self) -> pd.DataFrame:
        """The change in the units of the data. Where effects multiply, it is at the series' mean level."""
        return self._table(self._values(0, False))

    @property
    def lift(self) -> pd.DataFrame:
        """The same as a share of the series' usual level: 0.25 is 25% more, and -1 is closed."""
        return self._table(self._values(0, True))

    @property
    def se(self) -> pd.DataFrame:
        """The standard errors of `effect`."""
        return self._table((self._values(1, False) - self._values(-1, False)) / 2)

    def conf_int(self, alpha: float = 0.05, *, lift: bool = False) -> pd.DataFrame:
        """Intervals for `effect`, or for `lift`: the columns "lower NAME", then "upper NAME".

        They are for the mean effect. A single promotion may fall outside them, as a forecast's intervals
        allow.
        """
        return self._table(np.hstack(self._bounds(alpha, lift)), self._fit.labels.bounds)

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A tidy table: regressor, value, series, effect, se, lower, upper, and lift with its bounds."""
        series = self._fit.labels.series.to_flat_index()
        pairs = self._pairs
        frame = pairs.repeat(len(series)).to_frame(index=False).infer_objects()
        frame["series"] = series.take(np.tile(np.arange(len(series)), len(pairs)))
        names = ("effect", "se", "lower", "upper", "lift", "lift_lower", "lift_upper")
        tables = (self.effect, self.se, *self._bounds(alpha, False), self.lift, *self._bounds(alpha, True))
        return frame.assign(**{name: np.ravel(table) for name, table in zip(names, tables)})

    def plot(self, series: Any = None, *, alpha: float = 0.05, ax: Any = None) -> Any:
        """Draw each response curve, or the effect of each event. Returns the axes.

        Effects that multiply are drawn in percent.

        Parameters
        ----------
        series : name or int, optional
            One series, with its intervals. By default, the panel's median among its single series.
        alpha : float
            The intervals have coverage ``1 - alpha``.
        ax : matplotlib axes, optional
            One for each regressor.
        """
        from ssfactor.plots.effects import EffectPanel, effect_panels

        labels = self._fit.labels
        effects = self._fit.term(Effects)
        shown = (
            np.flatnonzero(self._fit.scaling.varies) if series is None else [labels.locate(series, "series")]
        )
        relative = effects is not None and bool(effects.multiplies[shown].mean() > 0.5)
        ends = np.cumsum([len(part.values) for part in self._parts])[:-1]
        tables = (
            np.split(x[:, shown], ends) for x in (self._values(0, relative), *self._bounds(alpha, relative))
        )
        panels = [
            EffectPanel(r.name, r.values, r.kind == "events", *own) for r, *own in zip(self._parts, *tables)
        ]
        return effect_panels(panels, labels.series[shown], 1 - alpha, relative, ax)

    def _repr_html_(self) -> str:
        return f"<p>Effects, with 95% intervals</p>{self.to_frame().to_html(max_rows=12, index=False)}"

    def __repr__(self) -> str:
        return f"Effects, with 95% intervals\n{self.to_frame().to_string(max_rows=12, index=False)}"


def _responses(fit: FittedModel, name: Any, at: Any) -> list[Response]:
    effects = fit.term(Effects)
    linear = len(fit.design.scaling.centre)
    in_regression = {
        r.name: r
        for r in fit.labels.all_regressors
        if r.columns.start < linear and fit.design.scaling.varies[r.columns].any()
    }
    parts = {
        driver_name(fit, p.driver): p
        for p in (effects.parts if effects else ())
        if p.driver.kind != "calendar"
    }
    if not (in_regression or parts):
        raise ValueError(
            "This model has no regressors that vary and no holidays, so it has no effects to show."
        )
    holidays = () if effects is None or effects.holidays is None else effects.holidays.names[:-1]
    if at is not None:
        at = as_values(np.atleast_1d(at), "at").ravel()
        if np.isnan(at).any():
            raise ValueError("at has a missing value (NaN). Leave it out.")
    found = []
    for each in [*in_regression, *parts] if name is None else [name]:
        if each in in_regression:
            found.append(linear_response(fit, in_regression[each], at))
        elif effects is not None and each in parts:
            found.append(response_of(fit, effects, parts[each], at))
        elif effects is not None and each in holidays:
            every = response_of(fit, effects, parts[HOLIDAYS])
            k = [holidays.index(each)]
            found.append(Response(each, every.values[k], "events", *(x[k] for x in every[3:])))
        else:
            idle = any(each == regressor.name for regressor in fit.labels.all_regressors)
            cause = "had no effect that training could show" if idle else "is not a regressor or a holiday"
            raise ValueError(
                f"name={each!r} {cause}. Use one of {listing([*in_regression, *parts, *holidays], 12)}."
            )
    if at is not None and (name is None or found[0].kind == "events"):
        raise ValueError(
            f"at= gives values of one number, and name={name!r} is none. Name one, or leave at out."
        )
    return found
