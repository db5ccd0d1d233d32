"""The options of a model and of a fit, checked."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from ssfactor._utils.checks import check_choice, check_integer
from ssfactor.data.aggregation import Aggregation
from ssfactor.data.panel import Labels
from ssfactor.data.scaling import Scaling
from ssfactor.terms.factors.blocks import Blocks

MOST_FACTORS = 8  # that an automatic choice may return; the filter's cost is cubic in them


@dataclass(frozen=True)
class Settings:
    """`FactorModel`'s options; "auto" leaves the choice to the data."""

    k_factors: int | str
    k_spikes: int | str
    factor_order: int | str
    own_lags: tuple[int, ...] | str
    cross_lags: int
    exog_lags: int
    seasonal: tuple[float, ...] | str
    penalty: float | str | None
    volatility: bool | str
    standardize: bool
    trend: str | None
    idiosyncratic_ar1: bool = False
    aggregation: tuple[Aggregation, ...] = ()
    blocks: Blocks | None = None
    effects: str = "linear"
    holidays: tuple[str, ...] = ()  # each series' region, if there are any
    own_past: bool = False
    differenced: bool = False  # whether the panel's transform is the model's own choice

    @property
    def in_var(self) -> np.ndarray | None:
        return None if self.blocks is None else self.blocks.in_var

    @property
    def trend_by_differences(self) -> bool:
        """Own memory is each series' own business, so these models take differences of what wanders."""
        return bool(self.aggregation or self.cross_lags or self.idiosyncratic_ar1)

    def effects_for(self, labels: Labels) -> str:
        """Beside slower series, shared regressors stay linear, so that those can depend on them too."""
        only_shared = not (labels.by_series or self.holidays)
        return "linear" if self.effects == "auto" and self.aggregation and only_shared else self.effects

    def modelled(self, scaling: Scaling) -> np.ndarray:
        """The series that vary at the panel's own frequency."""
        return scaling.varies & ~self.slow(len(scaling.scale))

    def slow(self, k_series: int) -> np.ndarray:
        """Marks the series of a lower frequency."""
        return np.array(self.periods(k_series)) > 1 if self.aggregation else np.zeros(k_series, dtype=bool)

    def periods(self, k_series: int) -> tuple[int, ...]:
        """The rows from one value of each series to the next, at most."""
        given = {aggregation.series: aggregation.most_rows for aggregation in self.aggregation}
        return tuple(given.get(i, 1) for i in range(k_series))

    def units(self, k_series: int) -> tuple[str, ...]:
        """Each series' `Aggregation.unit`."""
        given = {aggregation.series: aggregation.unit for aggregation in self.aggregation}
        return tuple(given.get(i, "") for i in range(k_series))


@dataclass(frozen=True)
class FitOptions:
    """The arguments of `FactorModel.fit`."""

    method: str
    maxiter: int
    tolerance: float


def check_together(settings: Settings) -> None:
    """Refuse options that exclude each other."""
    if settings.idiosyncratic_ar1 and (settings.cross_lags or settings.own_lags not in ("auto", ())):
        raise ValueError(
            "idiosyncratic_ar1=True takes the place of own_lags and cross_lags. Leave those out."
        )
    if settings.cross_lags and settings.penalty is None:
        raise ValueError(
            f"cross_lags={settings.cross_lags} needs the Lasso, which penalty=None or 0 turns off. "
            "Use penalty='auto'."
        )
    if settings.cross_lags and any(a.unit for a in settings.aggregation):
        raise ValueError(
            f"cross_lags={settings.cross_lags} cannot go with slower series whose periods differ in length. "
            "Leave it out: the factors carry what the series share."
        )


def with_structure(settings: Settings, blocks: Blocks | None) -> Settings:
    """With the choices that blocks and AR(1) errors make."""
    if blocks:
        order = max(blocks.orders, default=settings.factor_order)
        settings = replace(settings, blocks=blocks, k_factors=sum(blocks.counts), factor_order=order)
    if (settings.idiosyncratic_ar1 or blocks) and settings.k_spikes == "auto":
        settings = replace(settings, k_spikes=0)  # they would take the white part of the factors asked for
    return replace(settings, own_lags=()) if settings.idiosyncratic_ar1 else settings


def check_method(settings: Settings, options: FitOptions) -> None:
    if options.method != "em" and (settings.idiosyncratic_ar1 or settings.aggregation or settings.blocks):
        raise ValueError(
            f"method={options.method!r} cannot fit blocks, AR(1) errors or mixed frequencies. Use 'em'."
        )


def check_fit_options(method: Any, maxiter: Any, tolerance: Any) -> FitOptions:
    check_choice("method", method, ("em", "mle", "two-step"))
    if not _is_number(tolerance) or tolerance < 0:
        raise ValueError(f"tolerance={tolerance!r} is not valid: use a small number such as 1e-4.")
    return FitOptions(method, check_integer("maxiter", maxiter), float(tolerance))


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and bool(np.isfinite(float(value)))


def check_count(name: str, value: Any, minimum: int, words: tuple[str, ...] = ("auto",)) -> int | str:
    if isinstance(value, str) and value in words:
        return value
    return check_integer(name, value, minimum, also=" or ".join(map(repr, words)))


def check_own_lags(value: Any) -> tuple[int, ...] | str:
    if isinstance(value, list | tuple | range | np.ndarray):
        return tuple(sorted({check_integer("own_lags", lag, 1) for lag in value}))
    if isinstance(value, str) and value == "auto":
        return value
    depth = check_integer("own_lags", value, also="a list of lags or 'auto'")
    if depth > 10**6:
        raise ValueError(f"own_lags={depth} is more than any sample can support: use fewer.")
    return tuple(range(1, depth + 1))


def check_seasonal(value: Any) -> tuple[float, ...] | str:
    if isinstance(value, str) and value == "auto":
        return value
    if value is None or value is False:
        return ()
    periods = value if isinstance(value, list | tuple) else [value]
    if not all(_is_number(period) and period >= 2 for period in periods):
        raise ValueError(
            f"seasonal={value!r} is not valid: use 'auto', None, or one or more periods of at least 2 rows."
        )
    return tuple(sorted({float(period) for period in periods}))


def check_penalty(value: Any) -> float | str | None:
    if value is None or (isinstance(value, str) and value in ("auto", "lasso")):
        return value
    if not _is_number(value) or value < 0:
        raise ValueError(f"penalty={value!r} is not valid: use 'auto', 'lasso', None or a positive number.")
    return float(value) or None
