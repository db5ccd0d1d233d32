"""The values that each series can take."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ssfactor._utils.checks import listing
from ssfactor.data.panel import Panel


@dataclass(frozen=True, eq=False)
class Bounds:
    lower: np.ndarray  # p, in the units of the data; infinite where there is none
    upper: np.ndarray
    whole: np.ndarray  # p: 1 for counts, whose quantiles and simulated values are whole numbers, else 0
    inferred: np.ndarray  # p: 1 where the training data set them and the user did not

    def outside(self, y: np.ndarray) -> np.ndarray:
        return (y < self.lower) | (y > self.upper)

    def after(self, y: np.ndarray) -> "Bounds":
        """Without whatever was inferred that the rows `y` contradict."""
        broken = self.outside(y).any(axis=0) & (self.inferred > 0)
        whole = self.whole * ~(broken | (np.nan_to_num(y) % 1).any(axis=0))
        return Bounds(np.where(broken, -np.inf, self.lower), self.upper, whole, self.inferred)


def choose_bounds(bounds: Any, panel: Panel, *, infer: bool) -> Bounds | None:
    """`FactorModel`'s argument for each series. "auto" finds a floor at zero only if it may `infer`."""
    names, y = panel.labels.series, panel.y
    limits, inferred = np.tile([-np.inf, np.inf], (len(names), 1)), np.ones(len(names), dtype=bool)
    if isinstance(bounds, Mapping):
        for name, pair in bounds.items():
            i = panel.labels.locate(name, "bounds")
            limits[i], inferred[i] = _limits(pair, f"bounds[{name!r}]"), False
    elif not (isinstance(bounds, str) and bounds == "auto"):
        limits[:], inferred[:] = _limits(bounds, "bounds"), False
    inferred &= infer
    # A growth rate that happened to stay positive has no floor. Counts, and values that touch zero, have.
    lowest = np.fmin.reduce(y, axis=0)
    counts = (lowest >= 0) & ~(y % 1 > 0).any(axis=0)
    limits[inferred & (counts | (lowest == 0)), 0] = 0
    whole = (
        counts
        & infer
        & (limits[:, 0] >= 0)
        & (np.nan_to_num(limits, posinf=0, neginf=0) % 1 == 0).all(axis=1)
    )
    found = Bounds(
        limits[:, 0].copy(), limits[:, 1].copy(), whole.astype(np.int64), inferred.astype(np.int64)
    )
    if (outside := found.outside(y)).any():
        t, i = np.argwhere(outside)[0]
        raise ValueError(
            f"bounds={bounds!r:.80} rules out {listing([names[i]])}, which is {y[t, i]:g} at "
            f"{panel.index[t]}. Widen its bounds, or correct the value."
        )
    return found if np.isfinite(limits).any() else None


def _limits(pair: Any, name: str) -> tuple[float, float]:
    pair = (None, None) if pair is None else pair
    if isinstance(pair, tuple | list) and len(pair) == 2:
        lower, upper = -np.inf if pair[0] is None else pair[0], np.inf if pair[1] is None else pair[1]
        if isinstance(lower, Real) and isinstance(upper, Real) and float(lower) < float(upper):
            return float(lower), float(upper)
    raise ValueError(
        f"{name}={pair!r:.80} is not valid: use 'auto', None, a pair (lower, upper) such as (0, None) "
        "with the lower one below the upper, or a mapping from series to pairs."
    )
