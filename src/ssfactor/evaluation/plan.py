"""Which rows are fitted and which are forecast. Every forecaster follows the same plan."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_choice, check_integer, check_memory, check_probability
from ssfactor.data.categories import require_future
from ssfactor.data.panel import MIN_ROWS, Panel
from ssfactor.data.periods import spacing
from ssfactor.data.quarterly import quarterly_frame
from ssfactor.data.regressor_tables import exog_table, read_tables
from ssfactor.data.scaling import Scaling


@dataclass(frozen=True)
class Block:
    """One fit, on the rows from `first` to the first origin, and the origins that it serves."""

    first: int
    origins: range  # an origin is the number of rows known


@dataclass(frozen=True, eq=False)
class Plan:
    panel: Panel
    start: int
    horizons: tuple[int, ...]
    refit: int | None
    window: int | None
    known_exog: bool
    alpha: float
    quarterly: tuple[Any, ...] = ()  # the series that came as endog_quarterly

    @property
    def origins(self) -> range:
        return range(self.start, len(self.panel.y) - self.horizons[0] + 1)

    @property
    def blocks(self) -> list[Block]:
        size = self.refit or len(self.origins)
        parts = [self.origins[i : i + size] for i in range(0, len(self.origins), size)]
        return [Block(self.first_row(part[0]), part) for part in parts]

    def first_row(self, origin: int) -> int:
        return 0 if self.window is None else origin - self.window

    @property
    def targets(self) -> np.ndarray:
        """origins x horizons: the rows forecast. The last ones lie beyond the data."""
        return np.add.outer(self.origins, self.horizons) - 1

    @cached_property
    def actual(self) -> np.ndarray:
        """origins x horizons x p."""
        padded = np.pad(self.panel.y, ((0, self.horizons[-1]), (0, 0)), constant_values=np.nan)
        return padded[self.targets]

    @cached_property
    def scale(self) -> np.ndarray:
        """Each series' standard deviation before the first origin; NaN if it did not vary."""
        scaling = Scaling.of(self.panel.y[: self.start])
        return np.where(scaling.varies, scaling.scale, np.nan)

    @cached_property
    def periods(self) -> np.ndarray:
        """The rows from one value of each series to the next."""
        labels = self.panel.labels
        return np.where(
            labels.series.isin(self.quarterly) & labels.calendar.by_months,
            3,
            spacing(self.panel.y[: self.start]),
        )

    def endog(self, first: int, stop: int) -> Any:
        """A copy of those rows, as a wide frame or, if the user passed one, an array."""
        return self.panel.labels.table(self.panel.y[first:stop], self.panel.index[first:stop])

    def exog(self, first: int, stop: int) -> Any:
        return exog_table(self.panel.labels, self.panel.z[first:stop], self.panel.index[first:stop])

    @cached_property
    def shared(self) -> np.ndarray:
        """The regressors that the peers can take: those that all series share. Gaps take the value before."""
        z = self.panel.z[:, : len(self.panel.labels.regressors)]
        return pd.DataFrame(z).ffill().bfill().fillna(0).to_numpy() if np.isnan(z).any() else z

    def locate(self, horizon: int | None) -> int:
        """The position of a horizon; by default, of the shortest."""
        if horizon is not None and horizon not in self.horizons:
            raise ValueError(f"horizon={horizon!r} was not forecast: use one of {list(self.horizons)}.")
        return 0 if horizon is None else self.horizons.index(horizon)

    def describe(self) -> str:
        index = self.panel.index
        (_, p) = self.panel.y.shape
        m = self.panel.z.shape[1]
        fits = "one fit" if self.refit is None else f"a fit every {self.refit} row(s)"
        rows = "all earlier rows" if self.window is None else f"the last {self.window} rows"
        exog = f"; future exog is {'known' if self.known_exog else 'forecast'}" if m else ""
        span = f"{index[self.start - 1]} to {index[self.origins[-1] - 1]}"
        return f"{p} series, {len(self.origins)} origins from {span}; {fits} on {rows}{exog}"


def make_plan(
    endog: Any,
    exog: Any,
    start: Any,
    horizons: Any,
    refit: Any,
    window: Any,
    future_exog: Any,
    alpha: Any,
    quarterly: Any,
    model: Any,
) -> Plan:
    check_choice("future_exog", future_exog, ("forecast", "known"))
    names = () if quarterly is None else tuple(quarterly_frame(quarterly).columns)
    absent = model.get("absent", "missing") if isinstance(model, Mapping) else "missing"
    panel = read_tables(endog, exog, absent=absent, quarterly=quarterly)
    steps = _horizons(horizons)
    if future_exog == "forecast":
        changing = [r for r in panel.labels.all_regressors if r.levels is not None and not r.static]
        require_future(changing, "Use future_exog='known'.")
    (T, p) = panel.y.shape
    first = _start(panel, start, steps[-1])
    if first + steps[-1] > T:
        raise ValueError(
            f"start={start!r} leaves {max(T - first, 0)} row(s) to forecast, too few for "
            f"horizons={horizons!r}. Start earlier, or use shorter horizons."
        )
    if first < MIN_ROWS:
        raise ValueError(
            f"start={start!r} with horizons={horizons!r} leaves {max(first, 0)} of {T} rows to fit, and at "
            f"least {MIN_ROWS} are needed. Start later, use shorter horizons, or pass more rows."
        )
    if refit is not None:
        refit = check_integer("refit", refit, 1, also="None for a single fit")
    if window is not None:
        window = check_integer("window", window, MIN_ROWS, also="None for all earlier rows")
        if window > first:
            raise ValueError(
                f"window={window} is more than the {first} rows before start. Shorten it, or start later."
            )
    cells = (T - first) * len(steps) * p
    check_memory(16 * cells, f"Scoring {cells:,} forecasts", "Start later, or use fewer horizons.")
    alpha = check_probability("alpha", alpha)
    plan = Plan(panel, first, steps, refit, window, future_exog == "known", alpha, names)
    if np.isnan(plan.actual / plan.scale).all():
        raise ValueError(
            f"start={start!r} leaves nothing to score: no series both varies before {panel.index[first]} "
            "and has values to forecast. Choose another start."
        )
    return plan


def _horizons(horizons: Any) -> tuple[int, ...]:
    given = list(horizons) if pd.api.types.is_list_like(horizons) else [horizons]
    if not given:
        raise ValueError(f"horizons={horizons!r} is empty: use one or more, such as [1, 3, 12].")
    return tuple(sorted({check_integer("horizons", h, 1, also="a list of them") for h in given}))


def _start(panel: Panel, start: Any, longest: int) -> int:
    T = len(panel.y)
    calendar = panel.labels.calendar
    if start is None:
        return T - max(T // 5, longest)
    if isinstance(start, int | np.integer) and not isinstance(start, bool):
        return int(start) + (T if start < 0 else 0)
    if isinstance(start, float | np.floating) and 0 < start < 1:
        return round(float(start) * T)
    if isinstance(start, bool | float | np.floating) or calendar.kind == "integer":
        raise ValueError(
            f"start={start!r} is not valid: use a row's position, a share of the rows such as 0.8, "
            "or a date if endog has dates."
        )
    return int(panel.index.searchsorted(calendar.parse(start, "start")))
