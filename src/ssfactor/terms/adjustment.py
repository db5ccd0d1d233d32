"""What the terms outside the Kalman system do to each cell: equation (7) of docs/model.md."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ssfactor.data.scaling import Scaling
from ssfactor.statespace.joint import Joint


@dataclass(frozen=True, eq=False)
class Adjustment:
    """A series is `scale` times the adjusted one that the filter sees, plus `shift`. All are rows x p."""

    scale: Any = 1.0  # zero where it is closed
    shift: Any = 0.0
    spread: Any = 1.0  # a further factor on the errors of forecasts
    # The standard deviation that events and the effects' own error add: over the scaled series, and outright.
    relative: Any = 0.0
    absolute: Any = 0.0
    marked: Any = np.False_  # the cells of events, whose errors may be larger
    unseen: Any = np.False_  # those that the filter skips: closed, or too noisy to tell of the level
    lasting: Any = 0.0  # the standard deviation that the doubt about a surprise adds, and all steps share
    # A series that may be at rest is at `rest` unless it wakes. That adds a standard deviation, which is
    # `waking` times the mean's distance from there, and which all its steps share too.
    rest: Any = 0.0
    waking: Any = 0.0

    def __reduce__(self) -> Any:
        # NO_ADJUSTMENT is known by its identity, which pickling by name keeps.
        return "NO_ADJUSTMENT" if self is NO_ADJUSTMENT else (Adjustment, tuple(vars(self).values()))

    def __getitem__(self, rows: slice) -> "Adjustment":
        if self is NO_ADJUSTMENT:
            return self
        return Adjustment(*(x[rows] if np.ndim(x) else x for x in vars(self).values()))

    def around(self, inner: "Adjustment") -> "Adjustment":
        """Both in one, where `inner` adjusts what this one leaves."""
        if self is NO_ADJUSTMENT:
            return inner
        return Adjustment(
            scale=self.scale * inner.scale,
            shift=self.restored(inner.shift),
            spread=self.spread * inner.spread,
            relative=np.hypot(self.relative, inner.relative),
            absolute=np.hypot(self.added_sd(inner.shift), self.scale * inner.absolute),
            marked=self.marked | inner.marked,
            unseen=self.unseen | inner.unseen,
        )

    def then(self, rows: int, later: "Adjustment", later_rows: int) -> "Adjustment":
        """Its `rows`, and after them those of `later`."""
        if not rows or not later_rows or self is later:
            return self if rows else later
        p = np.shape((later if self is NO_ADJUSTMENT else self).scale)[1]
        first = vars(self.spread_over((rows, p))).values()
        second = vars(later.spread_over((later_rows, p))).values()
        return Adjustment(*map(np.vstack, zip(first, second)))

    def spread_over(self, shape: tuple[int, ...]) -> "Adjustment":
        return Adjustment(*(np.broadcast_to(x, shape) for x in vars(self).values()))

    def mixed(self, chance: np.ndarray, rest: np.ndarray) -> "Adjustment":
        """With that `chance`, a cell that is not closed is at `rest`."""
        awake = np.maximum(1 - chance * (self.scale != 0), 1e-12)
        root = np.sqrt(awake)
        return replace(
            self.spread_over(chance.shape),
            scale=self.scale * awake,
            shift=awake * self.shift + (1 - awake) * np.nan_to_num(rest),
            spread=self.spread / root,
            relative=self.relative / root,
            absolute=self.absolute * root,
            lasting=self.lasting * root,
            rest=rest,
            waking=np.sqrt(1 - awake) / root,
        )

    def removed(self, y: np.ndarray) -> np.ndarray:
        """The adjusted series, with NaN where they are `unseen`."""
        if self is NO_ADJUSTMENT:
            return y
        adjusted = y - self.shift
        np.divide(adjusted, self.scale, out=adjusted, where=~self.unseen)
        adjusted[self.unseen] = np.nan
        return adjusted

    def restored(self, adjusted: np.ndarray) -> np.ndarray:
        return adjusted if self is NO_ADJUSTMENT else adjusted * self.scale + self.shift

    def added(self, y: np.ndarray, scaling: Scaling) -> np.ndarray:
        """Standardised: what it adds to each series at its mean; and all of a value that the filter skips."""
        if self is NO_ADJUSTMENT:
            return np.zeros(y.shape)
        values = np.where(self.unseen & ~np.isnan(y), y, self.restored(scaling.centre))
        return scaling.standardise(values, 0)

    def added_sd(self, adjusted: np.ndarray) -> np.ndarray:
        """In the units of the data, around these means of the adjusted series."""
        return np.hypot(self.relative * self.scale * adjusted, self.absolute)

    def lasting_sds(self, adjusted: np.ndarray) -> list[np.ndarray]:
        """As `added_sd`, for each error that all steps share. They have the sign of the move."""
        sds = self.lasting, self.waking * (self.restored(adjusted) - self.rest)
        return [np.nan_to_num(sd) for sd in sds if np.any(sd)]

    def restored_sd(self, adjusted: np.ndarray, sd: np.ndarray) -> np.ndarray:
        if self is NO_ADJUSTMENT:
            return sd
        sds = self.scale * self.spread * sd, self.added_sd(adjusted), *self.lasting_sds(adjusted)
        return np.hypot.reduce(sds)

    def restored_joint(self, joint: Joint, scaling: Scaling) -> Joint:
        """Both are in the standardised units of `scaling`."""
        if self is NO_ADJUSTMENT:
            return joint
        adjusted = scaling.restore(joint.mean.T)
        has_private = joint.private.any()
        joint = joint.stretched((self.scale * self.spread).T)
        sd = np.nan_to_num(self.added_sd(adjusted) * scaling.inverse).T
        added = sd[:, :, None] ** 2 * np.eye(len(adjusted))
        root = joint.root
        for sd in self.lasting_sds(adjusted):
            sd = (sd * scaling.inverse).T
            share = togetherness(sd.T) * has_private
            added += (1 - share) * sd[:, :, None] * sd[:, None]
            root = np.dstack([root, np.sqrt(share) * sd])
        mean = scaling.standardise(self.restored(adjusted), 0).T
        if not has_private:  # cross lags leave nothing private, so each cell's error is stretched
            variance = joint.variance()
            ratio = np.einsum("pss->ps", added) / np.where(variance > 0, variance, np.inf)
            return Joint(mean, joint.root * np.sqrt(1 + ratio)[:, :, None], joint.private)
        return Joint(mean, root, joint.private + added)


def togetherness(sd: np.ndarray) -> float:
    """The share of a doubt (steps x p, standardised) that series have in common: that of them who have it."""
    return float((np.abs(sd[-1]).mean() ** 2 / ((sd[-1] ** 2).mean() + 1e-300)) ** 2 * (1 - 1e-9))


NO_ADJUSTMENT = Adjustment()
