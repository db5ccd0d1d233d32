"""The options of a model and of a fit, checked."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from ssfactor._utils.checks import check_choice, check_integer
from ssfactor.data.aggregation import Aggregation
from ssfactor.data.panel import Labels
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


def check_settings(**given: Any) -> Settings:
    check_choice("trend", given["trend"], ("auto", None, "level", "damped"))
    check_choice("effects", given["effects"], ("auto", "linear", "additive", "multiplicative"))
    check_choice("standardize", given["standardize"], (True, False))
    check_choice("volatility", given["volatility"], ("auto", True, False, None))
    settings = Settings(
        k_factors=_count("k_factors", given["k_factors"], 0, ("auto", "ratio", "bai-ng")),
        k_spikes=_count("k_spikes", given["k_spikes"], 0),
        factor_order=_count("factor_order", given["factor_order"], 1),
        own_lags=_own_lags(given["own_lags"]),
        cross_lags=check_integer("cross_lags", given["cross_lags"]),
        exog_lags=check_integer("exog_lags", given["exog_lags"]),
        seasonal=_seasonal(given["seasonal"]),
        penalty=_penalty(given["penalty"]),
        volatility=given["volatility"] or False,
        standardize=given["standardize"],
        trend=given["trend"],
        effects=given["effects"],
    )
    if settings.cross_lags and settings.penalty is None:
        raise ValueError(
            f"cross_lags={settings.cross_lags} needs the Lasso, which penalty={given['penalty']!r} turns "
            "off. Use penalty='auto'."
        )
    return settings


def with_structure(settings: Settings, idiosyncratic_ar1: Any, blocks: Blocks | None) -> Settings:
    check_choice("idiosyncratic_ar1", idiosyncratic_ar1, (True, False))
    if idiosyncratic_ar1 and (settings.cross_lags or settings.own_lags not in ("auto", ())):
        raise ValueError(
            "idiosyncratic_ar1=True takes the place of own_lags and cross_lags. Leave those out."
        )
    if settings.cross_lags and any(a.unit for a in settings.aggregation):
        raise ValueError(
            f"cross_lags={settings.cross_lags} cannot go with slower series whose periods differ in length. "
            "Leave it out: the factors carry what the series share."
        )
    settings = replace(settings, idiosyncratic_ar1=idiosyncratic_ar1, blocks=blocks)
    if blocks is not None:
        settings = replace(
            settings,
            k_factors=sum(blocks.counts),
            factor_order=max(blocks.orders, default=settings.factor_order),
        )
    if (idiosyncratic_ar1 or blocks is not None) and settings.k_spikes == "auto":
        settings = replace(settings, k_spikes=0)  # they would take the white part of the factors asked for
    return replace(settings, own_lags=()) if idiosyncratic_ar1 else settings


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


def _count(name: str, value: Any, minimum: int, words: tuple[str, ...] = ("auto",)) -> int | str:
    if isinstance(value, str) and value in words:
        return value
    return check_integer(name, value, minimum, also=" or ".join(map(repr, words)))


def _own_lags(value: Any) -> tuple[int, ...] | str:
    if isinstance(value, list | tuple | range | np.ndarray):
        return tuple(sorted({check_integer("own_lags", lag, 1) for lag in value}))
    if isinstance(value, str) and value == "auto":
        return value
    depth = check_integer("own_lags", value, also="a list of lags or 'auto'")
    if depth > 10**6:
        raise ValueError(f"own_lags={depth} is more than any sample can support: use fewer.")
    return tuple(range(1, depth + 1))


def _seasonal(value: Any) -> tuple[float, ...] | str:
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


def _penalty(value: Any) -> float | str | None:
    if value is None or (isinstance(value, str) and value in ("auto", "lasso")):
        return value
    if not _is_number(value) or value < 0:
        raise ValueError(f"penalty={value!r} is not valid: use 'auto', 'lasso', None or a positive number.")
    return float(value) or None
