"""The robust filter's judgement of each row: which cells are wild, and which series have moved for good.

A cell is judged against what the rest of its row implies, and against the present turbulence: the large
errors that its series and the panel lately shared. One that is far out alone is hidden from the filter, as if
its noise were infinite. If the next value is back to normal it was an outlier, and no trace of it stays. If
the next is out by as much it was a break, and the series is filtered less a shift, until it is back where it
was. While a series' errors stay so large that they would move the others, they are muted: hidden too, and
followed by its shift and its extra variance alone. So is the difference that takes a wild level back.

Given the hidden cells and the shifts, the filter is the linear one. The rules are in `kernels.outliers`.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Annotated

import numpy as np

from ssfactor.kernels import outliers
from ssfactor.statespace.parameters import Params


def shared_shocks(params: Params) -> np.ndarray:
    """p x (r + s): a row's loadings on the shocks that its series share."""
    return np.hstack([params.loadings @ params.dynamics.shock_root[: params.k_factors], params.spikes])


@dataclass(frozen=True, eq=False)
class OutlierState:
    """What the robust filter remembers of each series. All are of length p, in standardised units."""

    shift: Annotated[np.ndarray, "series"]  # the sum of its breaks
    # The error of a hidden last value, or the way back from a break that is one row old.
    pending: Annotated[np.ndarray, "series"]
    # Values in a row that were notably above (positive) or below what was expected.
    streak: Annotated[np.ndarray, "series"]
    # Values seen since a break whose size is still being refined, or zero.
    settling: Annotated[np.ndarray, "series"]
    # A fading variance that large errors leave, against which the next are judged.
    turbulence: Annotated[np.ndarray, "series"]
    # A variance that is added after breaks and repeated wild values, and fades.
    extra_variance: Annotated[np.ndarray, "series"]

    @classmethod
    def initial(cls, p: int) -> "OutlierState":
        return cls(*np.zeros((6, p)))


@dataclass(frozen=True, eq=False)
class OutlierRules:
    """The robust filter's limits. Errors are in standard deviations, given the rest of the row."""

    limits: Annotated[np.ndarray, "2, series"]  # beyond these, below and above, a cell is wild
    spread: Annotated[np.ndarray, "series"]  # a standard deviation over the volatility's scale
    # p: up to this, a series that is mostly zero has no outlier, unless it falls after a break; or NaN
    ordinary_up_to: Annotated[np.ndarray, "series"]
    # p: for a series that returns to its mean, the least move that is a break and not a swing. Zero for one
    # whose own level follows a small break by itself.
    least_break: Annotated[np.ndarray, "series"]
    # A misjudged mean over the one-step error that it causes.
    mean_error_ratio: Annotated[np.ndarray, "series"]
    # In standardised units, the largest error that hardly moves other series.
    harmless_error: Annotated[np.ndarray, "series"]
    # 1 for first differences, where a wild level makes two wild values, else 0.
    differenced: Annotated[np.ndarray, "series", int]
    # The most that a pending error adds, as width moves a skewed mean.
    most_pending_sd: Annotated[np.ndarray, "series"]
    notable: float  # errors that count towards a streak, and towards a crowd
    streak: int  # so many notable errors on one side are a break too
    crowd: float  # the share of a row's cells that, if notable, make it a shock to the panel
    settling: int  # values over which a break's size is averaged
    pending_sd: float  # the standard deviation, over its size, that a pending error adds to forecasts
    break_sd: float  # and that a break adds, which then fades
    fading: float  # for each row

    def added_variance(self, outlier_state: OutlierState, steps: int = 1) -> np.ndarray:
        """steps x p. A level that is uncertain is so once, and not in each later difference."""
        pending_sd = np.minimum(self.pending_sd * np.abs(outlier_state.pending), self.most_pending_sd) ** 2
        return pending_sd * (np.arange(steps)[:, None] * self.differenced == 0) + outlier_state.extra_variance


@dataclass(frozen=True, eq=False)
class OutlierEvents:
    """What the robust filter did, oldest first: it hid a cell, or changed a shift from that row on."""

    rows: Annotated[np.ndarray, "events", int]  # counted from the sample's first
    series: Annotated[np.ndarray, "events", "series"]
    # HIDDEN, BREAK, REFINED, or MUTED: hidden, but no new wild value.
    kinds: Annotated[np.ndarray, "events", int]
    jumps: Annotated[np.ndarray, "events"]
    expected: Annotated[np.ndarray, "events"]  # the one-step forecast

    HIDDEN = outliers.HIDDEN
    BREAK = outliers.BREAK
    REFINED = outliers.REFINED
    MUTED = outliers.MUTED

    @classmethod
    @cache
    def none(cls) -> "OutlierEvents":
        whole = np.empty(0, dtype=np.int64)
        return cls(whole, whole, whole, np.empty(0), np.empty(0))

    @classmethod
    def joined(cls, parts: list["OutlierEvents"]) -> "OutlierEvents":
        parts = [part for part in parts if len(part.rows)] or [cls.none()]
        return (
            parts[0]
            if len(parts) == 1
            else cls(*map(np.concatenate, zip(*(vars(x).values() for x in parts))))
        )

    def only(self, keep: np.ndarray) -> "OutlierEvents":
        return replace(self, **{name: values[keep] for name, values in vars(self).items()})

    def since(self, row: int) -> "OutlierEvents":
        return self if not len(self.rows) or self.rows[0] >= row else self.only(self.rows >= row)

    def hidden(self, first_row: int, shape: tuple[int, ...]) -> np.ndarray:
        """The cells of the rows from that one on that the filter did not see."""
        cells = np.zeros(shape, dtype=bool)
        rows = self.rows - first_row
        keep = (rows >= 0) & (rows < shape[0]) & ((self.kinds == self.HIDDEN) | (self.kinds == self.MUTED))
        cells[rows[keep], self.series[keep]] = True
        return cells

    def cleaned(self, y: np.ndarray, first_row: int, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows `y` as the filter sees them, and the shift of each, given that before the first."""
        inside = self.only((self.rows >= first_row) & (self.rows < first_row + len(y)))
        if not len(inside.rows):
            return y - shift if shift.any() else y, np.broadcast_to(shift, y.shape)
        shifts = np.zeros(y.shape)
        shifts[inside.rows - first_row, inside.series] = inside.jumps
        shifts = shift + shifts.cumsum(axis=0)
        y = y - shifts
        y[inside.hidden(first_row, y.shape)] = np.nan
        return y, shifts
