"""The values that each series can take."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Annotated, Any

import numpy as np

from ssfactor._utils.checks import listing, warn
from ssfactor.data.panel import Panel

_INSIDE = 0.02  # of a standard deviation: a mean on the bound itself would leave no room for any error
_SLOWEST = -4.0  # in logs: a series that has never come near its bound keeps 2% of the room


@dataclass(frozen=True, eq=False)
class Bounds:
    """The values that each series can take."""

    lower: Annotated[np.ndarray, "series"]  # in the units of the data; infinite where there is none
    upper: Annotated[np.ndarray, "series"]
    # 1 for counts, whose quantiles and simulated values are whole numbers, else 0.
    whole: Annotated[np.ndarray, "series", int]
    inferred: Annotated[np.ndarray, "series", int]  # 1 where the training data set them and the user did not
    # A series' records, beyond which its forecasts slow down towards a bound. Infinite if they do not.
    least: Annotated[Any, "series"] = -np.inf
    most: Annotated[Any, "series"] = np.inf

    @classmethod
    def none(cls, p: int) -> "Bounds":
        lower = np.full(p, -np.inf)
        upper = np.full(p, np.inf)
        no = np.zeros(p, dtype=np.int64)
        return cls(lower, upper, no, no, lower, upper)

    def outside(self, y: np.ndarray) -> np.ndarray:
        return (y < self.lower) | (y > self.upper)

    def within(self, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
        """The nearest means that distributions within the bounds can have."""
        mean, sd = self.slowed(mean, sd)
        margin = np.minimum(_INSIDE * np.nan_to_num(sd), (self.upper - self.lower) / 2)
        return np.clip(mean, self.lower + margin, self.upper - margin)

    def slowed(self, mean: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Beyond its record a trend uses up a share of the room that is left, as in a logistic curve.

        A straight line would reach the bound, and the forecast would be certain to stay there.
        """
        for bound, record, side in ((self.lower, self.least, 1), (self.upper, self.most, -1)):
            with np.errstate(invalid="ignore"):
                room = side * (record - bound)
            if (beyond := (side * (record - mean) > 0) & (room > 0) & (room < np.inf) & (sd > 0)).any():
                room = np.where(beyond, room, 1)
                bound = np.where(beyond, bound, 0)
                left = np.exp(np.where(beyond, side * (mean - record) / room, 0).clip(_SLOWEST))
                mean = np.where(beyond, bound + side * room * left, mean)
                sd = sd * left
        return mean, sd

    def after(self, y: np.ndarray) -> "Bounds":
        """Without whatever was inferred that the rows `y` contradict."""
        broken = self.outside(y).any(axis=0) & (self.inferred > 0)
        whole = self.whole * ~(broken | (y > np.floor(y)).any(axis=0))
        least = np.fmin(self.least, np.fmin.reduce(y, axis=0, initial=np.inf))
        most = np.fmax(self.most, np.fmax.reduce(y, axis=0, initial=-np.inf))
        return Bounds(np.where(broken, -np.inf, self.lower), self.upper, whole, self.inferred, least, most)


def choose_bounds(bounds: Any, panel: Panel, *, infer: bool) -> Bounds | None:
    """`FactorModel`'s argument for each series. "auto" finds a floor at zero only if it may `infer`."""
    names = panel.labels.series
    y = panel.y
    limits = np.tile([-np.inf, np.inf], (len(names), 1))
    inferred = np.ones(len(names), dtype=bool)
    if isinstance(bounds, Mapping):
        for name, pair in bounds.items():
            i = panel.labels.locate(name, "bounds")
            limits[i] = _limits(pair, f"bounds[{name!r}]")
            inferred[i] = False
    elif not (isinstance(bounds, str) and bounds == "auto"):
        limits[:] = _limits(bounds, "bounds")
        inferred[:] = False
    inferred &= infer
    # A growth rate that happened to stay positive has no floor. Counts, and values that touch zero, have.
    lowest = np.fmin.reduce(y, axis=0)
    counts = (lowest >= 0) & ~(y > np.floor(y)).any(axis=0)
    limits[inferred & (counts | (lowest == 0)), 0] = 0
    whole = (
        counts
        & infer
        & (limits[:, 0] >= 0)
        & (np.nan_to_num(limits, posinf=0, neginf=0) % 1 == 0).all(axis=1)
    )
    found = replace(
        Bounds.none(len(names)),
        lower=limits[:, 0].copy(),
        upper=limits[:, 1].copy(),
        whole=whole.astype(np.int64),
        inferred=inferred.astype(np.int64),
    )
    if (outside := found.outside(y)).any():
        t, i = np.argwhere(outside)[0]
        raise ValueError(
            f"bounds={bounds!r:.80} rules out {listing([names[i]])}, which is {y[t, i]:g} at "
            f"{panel.index[t]}. Widen its bounds, or correct the value."
        )
    return found if np.isfinite(limits).any() else None


def transformed_bounds(bounds: Bounds | None, panel: Panel, infer: np.ndarray) -> Bounds | None:
    """For a transformed panel whose levels have `bounds`. They hold for the series that are left as they are.

    Where it may `infer`, differences get a floor as any series does: a running total of counts never falls.
    """
    assert panel.levels is not None
    kinds = np.array(panel.levels.kinds)
    free = Bounds.none(len(infer))
    own = choose_bounds("auto", panel, infer=True)
    same = kinds == "none"
    summed = infer & ~np.isin(kinds, ["none", "log"])
    parts = zip(*(vars(x or free).values() for x in (bounds, own, free)))
    found = Bounds(*(np.select([same, summed], [a, b], c) for a, b, c in parts))
    return found if np.isfinite([found.lower, found.upper]).any() else None


def bounds_after(
    bounds: Bounds | None, level_bounds: Bounds | None, panel: Panel
) -> tuple[Bounds | None, Bounds | None]:
    """The bounds of the panel and of its levels, less what its rows contradict, with a warning of that."""
    if (levels := panel.levels) is None:
        _warn_if_outside(bounds, panel.y, panel, "endog")
        return bounds and bounds.after(panel.y), None
    _warn_if_outside(level_bounds, levels.values, panel, "endog")
    changed = np.where(np.array(levels.kinds) == "none", np.nan, panel.y)
    _warn_if_outside(bounds, changed, panel, "The change in endog")
    return bounds and bounds.after(panel.y), level_bounds and level_bounds.after(levels.values)


def _warn_if_outside(bounds: Bounds | None, y: np.ndarray, panel: Panel, what: str) -> None:
    if bounds is not None and (outside := bounds.outside(y)).any():
        (t, i) = np.argwhere(outside)[0]
        names = panel.labels.series
        fate = "It has no floor from now on." if bounds.inferred[i] else "Its forecasts keep to the bounds."
        warn(
            f"{what} is outside the bounds in {listing(names[outside.any(axis=0)])}: "
            f"{listing([names[i]])} is {y[t, i]:g} at {panel.index[t]}. {fate}"
        )


def left_to_data(bounds: Any, panel: Panel) -> np.ndarray:
    """The series for which `FactorModel`'s argument says "auto"."""
    auto = np.full(len(panel.labels.series), isinstance(bounds, Mapping | str))
    for name in bounds if isinstance(bounds, Mapping) else ():
        auto[panel.labels.locate(name, "bounds")] = False
    return auto


def _limits(pair: Any, name: str) -> tuple[float, float]:
    pair = (None, None) if pair is None else pair
    if isinstance(pair, tuple | list) and len(pair) == 2:
        lower = -np.inf if pair[0] is None else pair[0]
        upper = np.inf if pair[1] is None else pair[1]
        if isinstance(lower, Real) and isinstance(upper, Real) and float(lower) < float(upper):
            return float(lower), float(upper)
    raise ValueError(
        f"{name}={pair!r:.80} is not valid: use 'auto', None, a pair (lower, upper) such as (0, None) "
        "with the lower one below the upper, or a mapping from series to pairs."
    )
