"""Which rows are fitted and which are forecast. Every forecaster follows the same plan."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_choice, check_integer, check_memory, check_probability
from ssfactor.data.categories import require_future
from ssfactor.data.columns import Columns, as_list
from ssfactor.data.groups import group_weights, totals
from ssfactor.data.panel import MIN_ROWS, Panel
from ssfactor.data.quarterly import quarterly_frame
from ssfactor.data.regressor_tables import exog_table, read_tables
from ssfactor.data.scaling import Scaling


class Plan:
    """The checked arguments of a backtest. An origin is a number of rows known."""

    def __init__(
        self,
        endog: Any,
        exog: Any,
        model: Any,
        start: Any,
        horizons: Any,
        refit: int | None,
        window: int | None,
        future_exog: str,
        alpha: float,
        quarterly: Any,
        by: Any = None,
        over: str | None = None,
        **columns: Any,
    ) -> None:
        check_choice("future_exog", future_exog, ("forecast", "known"))
        self.over = check_choice("over", over, (None, "sum", "mean"))
        self.future_exog = future_exog
        self.alpha = check_probability("alpha", alpha)
        self.horizons = _horizons(horizons)
        self.quarterly = [] if quarterly is None else list(quarterly_frame(quarterly))

        # The table is read once, for all forecasters, with those options of the model that say how.
        options = model if isinstance(model, Mapping) else {}
        columns = {key: options.get(key) if name is None else name for key, name in columns.items()}
        absent = options.get("absent", "auto")
        self.reading = columns | {"absent": absent}
        self.panel = panel = read_tables(endog, exog, None, absent, quarterly, Columns.of(**columns))
        if future_exog == "forecast":
            changing = [r for r in panel.labels.all_regressors if r.levels is not None and not r.static]
            require_future(changing, "Use future_exog='known'.")

        T = len(panel.y)
        self.start = first = _start(panel, start, self.horizons[-1])
        if first + self.horizons[-1] > T:
            raise ValueError(
                f"start={start!r} leaves {max(T - first, 0)} row(s) to forecast, too few for "
                f"horizons={horizons!r}. Start earlier, or use shorter horizons."
            )
        if first < MIN_ROWS:
            raise ValueError(
                f"start={start!r} with horizons={horizons!r} leaves {max(first, 0)} of {T} rows to fit, and "
                f"at least {MIN_ROWS} are needed. Start later, use shorter horizons, or pass more rows."
            )
        if refit is not None:
            check_integer("refit", refit, 1, also="None for a single fit")
        if window is not None and check_integer("window", window, MIN_ROWS, also="None for all") > first:
            raise ValueError(
                f"window={window} is more than the {first} rows before start. Shorten it, or start later."
            )
        self.refit = refit
        self.window = window
        self.origins = range(first, T - self.horizons[0] + 1)
        size = refit or T
        self.blocks = [self.origins[i : i + size] for i in range(0, len(self.origins), size)]  # one a fit
        self.targets = np.add.outer(self.origins, self.horizons) - 1  # the last lie beyond the data
        self.check_memory(16)
        y = panel.y
        self.series = panel.labels.series  # those that are scored
        self.weights = None  # of the totals that they are
        if by is not None:
            self.weights, labels = group_weights(panel, by)
            self.series = labels.series
            y = totals(y, self.weights)
        self.actual = y.take(self.targets, axis=0, mode="clip")  # origins x horizons x series
        for k, horizon in enumerate(self.horizons if over else ()):
            self.actual[:, k] = (
                pd.DataFrame(y).rolling(horizon).agg(over).to_numpy().take(self.targets[:, k], 0, mode="clip")
            )
        self.actual[self.targets >= T] = np.nan

        scaling = Scaling.of(y[:first])
        self.scale = np.where(scaling.varies, scaling.scale, np.nan)  # what pooled scores are measured in
        self.scored = np.isfinite(self.actual / self.scale)  # the outcomes that count in those
        if not self.scored.any():
            raise ValueError(
                f"start={start!r} leaves nothing to score: no series both varies before {panel.index[first]} "
                "and has values to forecast. Choose another start."
            )

    def check_memory(self, floats_each: int) -> None:
        cells = self.targets.size * self.panel.y.shape[1]
        remedy = "Start later, or use fewer horizons."
        check_memory(floats_each * cells, f"Scoring {cells:,} forecasts", remedy)

    @property
    def is_of_sums(self) -> bool:
        return self.weights is not None or self.over is not None

    def history(self, origin: int) -> slice:
        """The rows that a fit at this origin is given."""
        return slice(origin - (self.window or origin), origin)

    def steps(self, origin: int) -> int:
        """The longest horizon that has an outcome."""
        return max(h for h in self.horizons if origin + h <= len(self.panel.y))

    def endog(self, rows: slice) -> Any:
        """A copy of those rows, as a wide frame or, if the user passed one, an array."""
        return self.panel.labels.table(self.panel.y[rows], self.panel.index[rows])

    def exog(self, rows: slice) -> Any:
        return exog_table(self.panel.labels, self.panel.z[rows], self.panel.index[rows])

    def describe(self) -> str:
        index = self.panel.index
        fits = f"a fit every {self.refit} row(s)" if self.refit else "one fit"
        rows = f"the last {self.window} rows" if self.window else "all earlier rows"
        exog = f"; future exog is {self.future_exog}" if self.panel.z.size else ""
        what = "series" if self.weights is None else "totals"
        if self.over:
            what += f" (the {self.over} up to each horizon)"
        return (
            f"{len(self.scale)} {what}, {len(self.origins)} origins from {index[self.start - 1]} to "
            f"{index[self.origins[-1] - 1]}; {fits} on {rows}{exog}\nScores are in standard deviations of "
            f"each series, except fe and wape. Lower is better. Intervals are {100 - 100 * self.alpha:g}%."
        )


def _horizons(horizons: Any) -> list[int]:
    given = as_list(horizons)
    if not given:
        raise ValueError(f"horizons={horizons!r} is empty: use one or more, such as [1, 3, 12].")
    return sorted({check_integer("horizons", h, 1, also="a list of them") for h in given})


def _start(panel: Panel, start: Any, longest: int) -> int:
    T = len(panel.y)
    calendar = panel.labels.calendar
    if start is None:
        return T - max(T // 5, longest)
    if pd.api.types.is_integer(start):
        return int(start) + (T if start < 0 else 0)
    if pd.api.types.is_float(start) and 0 < start < 1:
        return round(float(start) * T)
    if pd.api.types.is_number(start) or calendar.kind == "integer":
        raise ValueError(
            f"start={start!r} is not valid: use a row's position, a share of the rows such as 0.8, "
            "or a date if endog has dates."
        )
    return int(panel.index.searchsorted(calendar.span(start, "start")[0]))
