"""What the effects do to each cell: equation (11) of docs/model.md, once the regressors are known."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ssfactor.data.scaling import Scaling
from ssfactor.statespace.joint import Joint


@dataclass(frozen=True, eq=False)
class Adjustment:
    """A series is `scale` times the adjusted one that the filter sees, plus `shift`. All are rows x p."""

    scale: Any  # zero where it is closed
    shift: Any
    spread: Any  # a further factor on the errors of forecasts
    # The standard deviation that events and the effects' own error add: over the scaled series, and outright.
    relative: Any
    absolute: Any
    marked: Any  # the cells of events, which are never outliers
    unseen: Any  # those that the filter skips: closed, or too noisy to tell of the level

    def __getitem__(self, rows: slice) -> "Adjustment":
        return self if self is NO_ADJUSTMENT else Adjustment(*(x[rows] for x in vars(self).values()))

    def then(self, rows: int, later: "Adjustment", later_rows: int) -> "Adjustment":
        """Its `rows`, and after them those of `later`."""
        if not rows or not later_rows or self is later:
            return self if rows else later
        p = np.shape((later if self is NO_ADJUSTMENT else self).scale)[1]
        pairs = zip(vars(self).values(), vars(later).values())
        return Adjustment(
            *(
                np.vstack([np.broadcast_to(a, (rows, p)), np.broadcast_to(b, (later_rows, p))])
                for a, b in pairs
            )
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

    def added_sd(self, adjusted: np.ndarray) -> np.ndarray:
        """In the units of the data, around these means of the adjusted series."""
        return np.hypot(self.relative * self.scale * adjusted, self.absolute)

    def restored_sd(self, adjusted: np.ndarray, sd: np.ndarray) -> np.ndarray:
        return (
            sd if self is NO_ADJUSTMENT else np.hypot(self.scale * self.spread * sd, self.added_sd(adjusted))
        )

    def restored_joint(self, joint: Joint, scaling: Scaling) -> Joint:
        """Both are in the standardised units of `scaling`."""
        if self is NO_ADJUSTMENT:
            return joint
        adjusted, joint = scaling.restore(joint.mean.T), joint.stretched((self.scale * self.spread).T)
        added = np.nan_to_num(self.added_sd(adjusted) * scaling.inverse).T[:, :, None] ** 2 * np.eye(
            len(adjusted)
        )
        mean = scaling.standardise(self.restored(adjusted), 0).T
        if joint.private is None:  # cross lags leave nothing private, so each cell's error is stretched
            variance = joint.variance()
            ratio = np.divide(added.sum(axis=2), variance, out=np.zeros(mean.shape), where=variance > 0)
            return Joint(mean, joint.root * np.sqrt(1 + ratio)[:, :, None], None)
        return Joint(mean, joint.root, joint.private + added)


NO_ADJUSTMENT = Adjustment(1.0, 0.0, 1.0, 0.0, 0.0, np.False_, np.False_)
