"""The robust filter's judgement of each row: which cells are wild, and which series have moved for good.

A cell is judged against what the rest of its row implies. One that is far out alone is hidden from the
filter, as if its noise were infinite. If the next value is back to normal it was an outlier, and no trace of
it stays. If the next is out by as much it was a break, and the series is filtered less a shift from then on.
While a series' errors stay so large that they would move the others, they are muted: hidden too, and followed
by its shift and its unrest alone. So is the difference that takes a wild level back.

Given the hidden cells and the shifts, the filter is the linear one.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ssfactor.statespace.parameters import Params

_RECURS = (0.5, 3.0)  # times the last error: nearer to it than to zero, and of its order
_FADED = 0.01  # of a forecast's variance: unrest below this is over
_WIDENING = 3.0  # standard deviations: the most that one wild value adds to the unrest
_GROUP = 0.5  # cells this near to the worst go together, so that a wide row takes few rounds
BEYOND_BELIEF = 30.0  # times the errors beside it: no shared shock is so uneven, and no scale so far out


def shared_shocks(params: Params) -> np.ndarray:
    """p x (r + s): a row's loadings on the shocks that its series share."""
    return np.hstack([params.loadings @ params.dynamics.shock_root[: params.k_factors], params.spikes])


@dataclass(frozen=True, eq=False)
class Watch:
    """What the screen remembers of each series. All are of length p, in standardised units."""

    shift: np.ndarray  # the sum of its breaks
    pending: np.ndarray  # the error of a hidden last value, or the way back from a break that is one row old
    streak: np.ndarray  # values in a row that were notably above (positive) or below what was expected
    settling: np.ndarray  # values seen since a break whose size is still being refined, or zero
    alarm: np.ndarray  # rows for which another wild value would point to turbulence
    unrest: np.ndarray  # a variance that is added after breaks and repeated wild values, and fades

    @classmethod
    def initial(cls, p: int) -> "Watch":
        return cls(*np.zeros((6, p)))

    @property
    def idle(self) -> bool:
        return not any(
            map(np.count_nonzero, (self.streak, self.pending, self.settling, self.alarm, self.unrest))
        )


class Ruling(NamedTuple):
    hidden: np.ndarray  # p: the cells that the filter must not see
    jump: np.ndarray  # p: the change in each shift, from this row on
    broke: np.ndarray  # p: the jumps that are breaks, and not refinements of one
    muted: np.ndarray  # p: the hidden cells that are the aftermath of an earlier one
    watch: Watch


@dataclass(frozen=True, eq=False)
class Screen:
    """Errors are in standard deviations, given the rest of the row."""

    limits: np.ndarray  # 2 x p: beyond these, below and above, a cell is wild
    spread: np.ndarray  # p: a standard deviation over the volatility's scale
    ordinary: np.ndarray  # p: up to this, a series that is mostly zero is never wild above; or NaN
    # p: for a series that returns to its mean, the least move that is a break and not a swing. Zero for one
    # whose own level follows a small break by itself.
    swing: np.ndarray
    echo: np.ndarray  # p: a misjudged mean over the one-step error that it causes
    harmless: np.ndarray  # p: in standardised units, the largest error that hardly moves other series
    summed: np.ndarray  # p: 1 for first differences, where a wild level makes two wild values, else 0
    most_doubt: np.ndarray  # p: the most that a pending error adds, lest width alone move a skewed mean
    notable: float  # errors that count towards a streak, and towards a crowd
    streak: int  # so many notable errors on one side are a break too
    crowd: float  # the share of a row's cells that, if notable, make it a shock to the panel
    settling: int  # values over which a break's size is averaged
    alarm: int  # rows
    doubt: float  # the standard deviation, over its size, that a pending error adds to forecasts
    unrest: float  # and that a break adds, which then fades
    fading: float  # for each row

    def added_variance(self, watch: Watch, steps: int = 1) -> np.ndarray:
        """steps x p. A level that is in doubt is so once, and not in each later difference."""
        doubt = np.minimum(self.doubt * np.abs(watch.pending), self.most_doubt) ** 2
        return doubt * (np.arange(steps)[:, None] * self.summed == 0) + watch.unrest

    def judge(
        self,
        watch: Watch,
        y: np.ndarray,
        error: np.ndarray,
        variance: np.ndarray,
        ratio: np.ndarray,
        shared: np.ndarray,
    ) -> Ruling:
        """A row's `error` has the model's `variance` times `ratio`, and loads on shocks by `shared`."""
        seen, usual = ~np.isnan(error), variance * ratio
        whole, stretch = np.where(seen, error, 0.0), np.sqrt(ratio + watch.unrest / variance)
        size, calm = whole / (stretch * np.sqrt(variance)), np.zeros(len(y), dtype=bool)
        notable, restless = np.abs(size) > self.notable, watch.unrest > 0
        alarm = np.maximum(watch.alarm - 1, 0)
        if not (notable.any() or restless.any() or watch.pending.any() or watch.settling.any()):
            after = Watch(
                watch.shift, watch.pending, watch.streak * ~seen, watch.settling, alarm, watch.unrest
            )
            return Ruling(calm, np.zeros(len(y)), calm, calm, after)

        again = np.divide(error, watch.pending, out=np.zeros(len(y)), where=seen & (watch.pending != 0))
        recurs = (again > _RECURS[0]) & (again < _RECURS[1])
        returned = (self.summed > 0) & (np.abs(again + 1) < _RECURS[0]) & (watch.settling != 1)
        others = seen & ~recurs & ~returned
        crowd = int(np.ceil(max(self.crowd * others.sum(), min(max(others.sum(), 2), 3))))
        suspect = notable & others & ~((size > 0) & (y <= self.ordinary))
        if (notable & others).sum() >= crowd:
            hidden = suspect & (np.abs(size) > BEYOND_BELIEF * np.sort(np.abs(size[others]))[-crowd])
            alone, lone_error = size * hidden, whole
        else:
            own = np.maximum(variance - np.einsum("pk,pk->p", shared, shared), 1e-6 * variance)
            hidden, alone, lone_error = self._wild(whole / stretch, shared, own, others, suspect)
            # No more than the series' own error is put down to it, or the series could drive each other on.
            lone_error = np.clip(lone_error * stretch, np.minimum(whole, 0), np.maximum(whole, 0))

        # Errors that are notable but for the unrest: the shift is off, or the series has grown noisier.
        stiff, shifted, passed = self.swing > 0, watch.shift != 0, restless & others & ~hidden
        muted = passed & (np.abs(whole) > np.minimum(self.harmless, BEYOND_BELIEF * np.sqrt(usual)))
        astray = muted | (passed & stiff & shifted & (whole**2 > self.notable**2 * usual))
        far = notable & (alone * np.sign(size) > self.notable) & others & (hidden | stiff)
        side = np.sign(size) * (far | astray)
        streak = np.where(seen, np.where(side * watch.streak > 0, watch.streak + side, side), watch.streak)
        lasted, undone = np.abs(streak) >= self.streak, recurs & (watch.settling == 1)
        # What a jump leaves of the error reaches the filter, so it must not be wild itself.
        alike = (whole - watch.pending) ** 2 < self.limits.min(axis=0) ** 2 * usual
        jump = np.where(recurs, np.where(alike, watch.pending, whole), lone_error)
        broke = ((recurs & ~undone) | (lasted & ~astray)) & (np.abs(jump) > self.swing)
        hidden, settling = hidden & ~lasted, watch.settling + (seen & (watch.settling > 0))
        gain = (seen & stiff & (settling > 0) & ~hidden & ~returned) * np.minimum(
            self.echo / (settling + 1), 1
        )
        gain = np.where(
            astray & (lasted | ~stiff), 1, np.maximum(gain, (1 - self.fading) * (muted & shifted))
        )
        jump = np.where(broke | undone, jump, gain * lone_error)
        # They may be the lags' echo of earlier errors, so the shift only ever moves towards the value.
        room = np.nan_to_num(y - watch.shift)
        jump = np.where(astray & stiff, np.clip(jump, np.minimum(room, 0), np.maximum(room, 0)), jump)
        settling = np.where(astray & lasted, 2, settling)
        # What is left of a swing that was taken for a break.
        over = (jump != 0) & (np.abs(watch.shift + jump) < self.swing / 2)
        jump, broke = np.where(over, -watch.shift, jump), broke & ~over

        # A second wild value soon after the first says that the errors have grown: widen, by steps.
        wider = np.minimum(lone_error**2, _WIDENING**2 * variance * stretch**2) * (hidden & (watch.alarm > 0))
        unrest = self._unrest(watch.unrest, error**2, usual)
        after = Watch(
            shift=watch.shift + jump,
            pending=np.where(hidden, lone_error, np.where(broke, -jump, watch.pending * ~seen)),
            streak=streak * ~(lasted | undone | broke),
            settling=np.where(broke, 1, settling * (~over & (settling < self.settling))),
            alarm=np.where(hidden, self.alarm, alarm),
            unrest=(unrest + wider) * ~undone + (self.unrest * jump) ** 2 * broke,
        )
        return Ruling(hidden | muted | returned, jump, broke, muted | returned, after)

    def _unrest(self, unrest: np.ndarray, squares: np.ndarray, usual: np.ndarray) -> np.ndarray:
        """Once stirred, it is a moving average of what squared errors have beyond the `usual` variance."""
        excess = np.nan_to_num(np.minimum(squares, _WIDENING**2 * (usual + unrest)) - usual) * (unrest > 0)
        unrest = self.fading * unrest + (1 - self.fading) * excess
        unrest = np.fmin(unrest, BEYOND_BELIEF**2 * np.maximum(squares, usual))
        return unrest * (unrest > _FADED * usual)

    def _wild(
        self, error: np.ndarray, shared: np.ndarray, own: np.ndarray, seen: np.ndarray, suspect: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The wild cells; and each cell's error given the others that are not, in deviations and as it is.

        A wild cell makes its neighbours look wild too, so the worst go first and the rest are judged again.
        """
        hidden = np.zeros(len(error), dtype=bool)
        while True:
            used = seen & ~hidden
            weighted = shared * (used / own)[:, None]
            pull = shared @ np.linalg.inv(shared.T @ weighted + np.eye(shared.shape[1]))
            left, doubt = error - pull @ (error @ weighted), np.einsum("pk,pk->p", pull, shared)
            # Leaving one cell out of a regression divides its residual by one less its leverage.
            spare = np.where(used, np.maximum(1 - doubt / own, 1e-9), 1)
            alone = left / np.sqrt(np.where(used, own * spare, own + doubt))
            beyond = np.where(alone > 0, alone / self.limits[1], -alone / self.limits[0]) * (suspect & used)
            if beyond.max() <= 1:
                return hidden, alone, left / spare
            size = np.abs(error) / np.sqrt(own + np.einsum("pk,pk->p", shared, shared)) * (beyond > 1)
            hidden |= size >= _GROUP * size.max()


@dataclass(frozen=True, eq=False)
class Events:
    """What the screen did, oldest first: it hid a cell, or changed a shift from that row on."""

    rows: np.ndarray  # counted from the sample's first
    series: np.ndarray
    kinds: np.ndarray  # HIDDEN, BREAK, REFINED, or MUTED: hidden, but no new wild value
    jumps: np.ndarray
    expected: np.ndarray  # the one-step forecast

    HIDDEN, BREAK, REFINED, MUTED = 0, 1, 2, 3

    @classmethod
    @cache
    def none(cls) -> "Events":
        whole = np.empty(0, dtype=np.int64)
        return cls(whole, whole, whole, np.empty(0), np.empty(0))

    @classmethod
    def of(cls, row: int, verdict: Ruling, expected: np.ndarray) -> "Events":
        series = np.flatnonzero(verdict.hidden | (verdict.jump != 0))
        kinds = np.where(verdict.hidden, cls.HIDDEN, np.where(verdict.broke, cls.BREAK, cls.REFINED))
        kinds[verdict.muted] = cls.MUTED
        return cls(np.full(len(series), row), series, kinds[series], verdict.jump[series], expected[series])

    @classmethod
    def joined(cls, parts: list["Events"]) -> "Events":
        parts = [part for part in parts if len(part.rows)] or [cls.none()]
        return (
            parts[0]
            if len(parts) == 1
            else cls(*map(np.concatenate, zip(*(vars(x).values() for x in parts))))
        )

    def only(self, keep: np.ndarray) -> "Events":
        return replace(self, **{name: values[keep] for name, values in vars(self).items()})

    def since(self, row: int) -> "Events":
        return self if not len(self.rows) or self.rows[0] >= row else self.only(self.rows >= row)

    def hidden(self, first_row: int, shape: tuple[int, ...]) -> np.ndarray:
        """The cells of the rows from that one on that the filter did not see."""
        cells, rows = np.zeros(shape, dtype=bool), self.rows - first_row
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
