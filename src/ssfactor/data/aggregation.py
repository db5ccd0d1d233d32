"""Series that are seen once in each period of several rows, and the weights by which they sum those up."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_choice, listing, warn
from ssfactor.data.levels import given_values
from ssfactor.data.panel import Panel
from ssfactor.data.periods import (
    FEWEST_SPACED,
    calendar_units,
    due_rows,
    period_ends,
    period_lengths,
    spacing,
)
from ssfactor.data.quarterly import quarterly_frame, quarterly_unit

KINDS = ("growth", "sum", "mean", "last")
_CLEAR_SPACING = 8  # so many values on one grid are no chance gaps


@dataclass(frozen=True)
class Aggregation:
    """How a series of a lower frequency sums up the rows of its period."""

    series: int
    kind: str
    period: int  # in rows; their usual number, if it varies
    unit: str = ""  # if it does: pandas' name for the periods
    longest: int = 0  # and the most rows that one may have
    differenced: bool = False  # whether the model chose to take its differences; `kind` is of its levels

    @property
    def modelled_kind(self) -> str:
        """Of the values that the model sees."""
        if not self.differenced:
            return self.kind
        return "sum" if self.kind == "last" else "growth"

    @property
    def most_rows(self) -> int:
        return max(self.period, self.longest)

    @property
    def reach(self) -> int:
        """The most rows that one value depends on."""
        return {"growth": 2 * self.most_rows - 1, "last": 1}.get(self.modelled_kind, self.most_rows)

    @property
    def weights(self) -> np.ndarray:
        """Those of `weights_of`, in the usual periods."""
        return self.weights_of(np.array([self.period, self.period]))

    def weights_of(self, lengths: np.ndarray) -> np.ndarray:
        """... x reach: on the row of a value and those before it.

        `lengths` (... x 2) has the rows in its period and in the one before. For growth rates in periods of
        one length, these are the weights of Mariano and Murasawa (2003).
        """
        lag = np.arange(self.reach)
        now = lengths[..., :1]
        before = lengths[..., 1:2]
        if self.modelled_kind == "growth":
            return np.where(lag < now, (lag + 1) / now, np.maximum(now + before - 1 - lag, 0) / before)
        return (lag < now) / (now if self.modelled_kind == "mean" else 1)

    def due(self, panel: Panel, *ahead: pd.Index) -> np.ndarray:
        """Marks the ends of its periods, among the panel's rows and any dates `ahead`."""
        index = panel.index.append(list(ahead))
        seen = np.flatnonzero(~np.isnan(given_values(panel)[:, self.series]))
        rows = np.arange(len(index))
        if self.unit:
            return period_ends(panel.labels.calendar, index, self.unit) | np.isin(rows, seen)
        last = seen[-1] if len(seen) else len(panel.y) - 1
        return (rows - last) % self.period == 0


def check_aggregation(aggregation: Any, panel: Panel, quarterly: Any) -> tuple[Aggregation, ...]:
    """`FactorModel`'s argument, with the series of `endog_quarterly` added."""
    labels = panel.labels
    y = panel.y
    periods = {i: rows for i, rows in enumerate(spacing(y).tolist()) if rows > 1}
    units = calendar_units(labels.calendar, panel.index, y)
    quarters = []
    if quarterly is not None:
        quarters = [labels.locate(name, "endog_quarterly") for name in quarterly_frame(quarterly).columns]
        periods |= dict.fromkeys(quarters, 3)
        units |= dict.fromkeys(quarters, quarterly_unit(quarterly, labels.calendar))
    kinds = dict.fromkeys(quarters, "growth")
    if isinstance(aggregation, Mapping | pd.Series):
        kinds |= {labels.locate(name, "aggregation"): kind for name, kind in aggregation.items()}
    elif aggregation is not None:
        kinds = dict.fromkeys([*periods, *units], aggregation)
        if not kinds:
            raise ValueError(
                f"aggregation={aggregation!r} has no use: no series is seen once in each period."
            )
    found = []
    for i, kind in sorted(kinds.items()):
        check_choice("aggregation", kind, KINDS)
        if units.get(i):
            lengths = period_lengths(panel.index, units[i])
            # Later periods may have a row more: a leap day, a fifth week, or one holiday less.
            found.append(
                Aggregation(i, kind, max(round(lengths.mean()), 2), units[i], int(lengths.max()) + 1)
            )
        elif i in periods:
            found.append(Aggregation(i, kind, periods[i]))
        else:
            raise ValueError(
                f"aggregation names {listing([labels.series[i]])}, but its values are not a fixed number of "
                f"rows apart, nor on the last rows of months or other periods, or are under {FEWEST_SPACED}. "
                "Put each on the last row of its period, and NaN between."
            )
    if found and len(found) == y.shape[1]:
        raise ValueError("aggregation names every series. Pass them at their own frequency instead.")
    _warn_of_first_months(panel, [a for a in found if a.series not in quarters])
    unnamed = sorted((periods | units).keys() - kinds.keys())
    if unnamed := [i for i in unnamed if (~np.isnan(y[:, i])).sum() >= _CLEAR_SPACING]:
        span = "each period" if unnamed[0] in units else f"{periods[unnamed[0]]} rows"
        warn(
            f"endog has a value only once in {span} for "
            f"{listing(labels.series[unnamed])}, which is taken for gaps. If they sum up those rows, pass "
            f"aggregation={{{labels.series[unnamed[0]]!r}: 'growth'}}, or 'sum', 'mean' or 'last', with "
            "each value on the last row of its period."
        )
    return tuple(found)


def check_period_ends(aggregations: tuple[Aggregation, ...], panel: Panel) -> None:
    """Refuse a value within a period of the calendar, which would pass for that of its rows so far."""
    for a in aggregations:
        if not a.unit:
            continue
        seen = ~np.isnan(panel.y[:, a.series])
        stray = seen & ~due_rows(panel.labels.calendar, panel.index, a.unit, seen)
        if stray.any():
            raise ValueError(
                f"endog has a value of {listing([panel.labels.series[a.series]])} at "
                f"{panel.index[stray][0]}, which does not end a period. Put it on the last row of its period."
            )


def _warn_of_first_months(panel: Panel, aggregations: list[Aggregation]) -> None:
    """Publishers date a quarter or a year by its first month."""
    if not panel.labels.calendar.monthly:
        return
    months = panel.index.month.to_numpy()
    early = [
        a.series
        for a in aggregations
        if a.period in (3, 12) and (months[~np.isnan(panel.y[:, a.series])] % a.period == 1).all()
    ]
    if early:
        warn(
            f"endog has {listing(panel.labels.series[early])} in the first month of each quarter or year, "
            "but a value is taken to sum up the rows that end with its own. Unless its periods do end there, "
            "move it to the last month with shift(), or pass quarters as endog_quarterly."
        )


def moving_sums(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each row's weighted sum with those before it, taking rows before the first as zero.

    The weights are one vector, or one for each row.
    """
    total = np.zeros(x.shape)
    weights = np.broadcast_to(weights, (len(x), weights.shape[-1]))
    for lag in range(min(weights.shape)):
        total[lag:] += weights[lag:, [lag]] * x[: len(x) - lag]
    return total
