"""What regressors and holidays do to each series, with intervals."""

from collections.abc import Callable
from functools import partial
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
    linear_response,
    response_of,
)


class EffectEstimates:
    """What `FactorResults.get_effects` returns.

    Tables have a column for each series. They have a row for each value of a number, each event of a flag or
    a category, and each holiday; for several regressors, the rows are (regressor, value) pairs.

    An effect is against zero, false or no event, or else the regressor's mean. That of a number is what a
    lasting change does, and that of an event is on its own rows; both are averaged over the calendar, with
    other numbers at their means. They are associations in the training rows, and causes only if nothing left
    out moved with the regressor. They are shrunk, as forecasts use them: for tests, see `get_inference`.
    """

    def __init__(self, fit: FittedModel, name: Any, at: Any) -> None:
        self._fit = fit
        self._parts = _responses(fit, name, at)
        self._several = name is None
        self._effects = fit.term(Effects)

    def _values(self, deviations: float, relative: bool = False) -> np.ndarray:
        tables = []
        for part in self._parts:
            unit = np.where(part.size > 0, part.size, np.nan) if relative else 1
            tables.append(part.in_data_units(self._effects, deviations) / unit)
        return np.vstack(tables)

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
        return self._table(self._values(0))

    @property
    def lift(self) -> pd.DataFrame:
        """The same as a share of the series' usual level: 0.25 is 25% more, and -1 is closed."""
        return self._table(self._values(0, relative=True))

    @property
    def se(self) -> pd.DataFrame:
        """The standard errors of `effect`. They allow for what shrinkage may have taken from it."""
        return self._table((self._values(1) - self._values(-1)) / 2)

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
        for name, table in zip(names, tables):
            frame[name] = np.ravel(table)
        return frame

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
        shown: Any = (
            self._fit.training_scaling.varies if series is None else [labels.locate(series, "series")]
        )
        relative = self._effects is not None and bool(self._effects.multiplies[shown].mean() > 0.5)
        tables = np.array([self._values(0, relative), *self._bounds(alpha, relative)])[:, :, shown]
        panels = []
        for part in self._parts:
            own, tables = np.split(tables, [len(part.values)], axis=1)
            panels.append(EffectPanel(part.name, part.values, part.of_events, *own))
        return effect_panels(panels, labels.series[shown], 1 - alpha, relative, ax)

    def _repr_html_(self) -> str:
        return f"<p>Effects, with 95% intervals</p>{self.to_frame().to_html(max_rows=12, index=False)}"

    def __repr__(self) -> str:
        return f"Effects, with 95% intervals\n{self.to_frame().to_string(max_rows=12, index=False)}"


def _responses(fit: FittedModel, name: Any, at: Any) -> list[Response]:
    effects = fit.term(Effects)
    by_name: dict[Any, Callable[..., Response]] = {}
    for regressor in fit.linear_regressors:
        if fit.design.scaling.varies[regressor.columns].any():
            by_name[regressor.name] = partial(linear_response, fit, regressor)
    holidays: tuple[str, ...] = ()
    if effects:
        for part in effects.parts:
            if part.driver.kind != "calendar":
                by_name[driver_name(fit, part.driver)] = partial(response_of, fit, effects, part)
        if effects.holidays:
            holidays = effects.holidays.names[:-1]
    if not by_name:
        raise ValueError(
            "This model has no regressors that vary and no holidays, so it has no effects to show."
        )
    if at is not None:
        at = as_values(np.atleast_1d(at), "at").ravel()
        if np.isnan(at).any():
            raise ValueError("at has a missing value (NaN). Leave it out.")
    if name is None:
        found = [response(at) for response in by_name.values()]
    elif name in by_name:
        found = [by_name[name](at)]
    elif name in holidays:
        found = [by_name[HOLIDAYS](at).at_rows([holidays.index(name)])._replace(name=name)]
    else:
        idle = any(name == regressor.name for regressor in fit.labels.all_regressors)
        cause = "had no effect that training could show" if idle else "is not a regressor or a holiday"
        raise ValueError(f"name={name!r} {cause}. Use one of {listing([*by_name, *holidays], 12)}.")
    if at is not None and (name is None or found[0].of_events):
        raise ValueError(
            f"at= gives values of one number, and name={name!r} is none. Name one, or leave at out."
        )
    return found
