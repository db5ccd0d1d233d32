"""A forecast as a value: its marginals, and a Gaussian that ties them into paths and sums."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ssfactor.forecasting.marginals import Marginals, ratio
from ssfactor.model.sample import FilteredSample
from ssfactor.statespace.factors.collapse import times
from ssfactor.statespace.joint import Joint
from ssfactor.terms.bounds.parameters import Bounds
from ssfactor.terms.errors.shape import KNOTS, knot_sd


@dataclass(frozen=True, eq=False)
class Distribution:
    """All series at some dates after a sample's rows.

    The three functions give errors of the size `marginals.scale`, which a bound or an exponential has yet to
    change. So other marginals, of the same centre and scale, need no other change.
    """

    sample: FilteredSample
    dates: pd.Index
    marginals: Marginals
    due: np.ndarray  # steps x p: the cells that exist, as a slower series' levels do at its periods' ends
    # Those dates, after so many of the sample's last rows given their data, in the `units` of the series.
    joint: Callable[[int], Joint]
    # steps x p x n draws in the units of the data, if they are not to be drawn from `joint`.
    errors: Callable[[int, np.random.Generator], np.ndarray] | None = None
    # For a mixture: Gaussians whose covariances average to its own, which `joint` only resembles.
    mixed_joints: Callable[[], Iterable[Joint]] | None = None

    def sized(self, joint: Joint, factor: np.ndarray | float = 1.0) -> Joint:
        """With the marginals' own standard deviations at the forecast's dates, times a `factor`."""
        stretch = np.ones(joint.mean.shape)
        stretch[:, -len(self.dates) :] = (factor * ratio(self.marginals.sd, self.marginals.scale)).T
        return joint if (stretch == 1).all() else joint.stretched(stretch)

    def _averaged(self, moment: Callable[[Joint], np.ndarray], factor: np.ndarray | float = 1.0) -> Any:
        joints = self.mixed_joints() if self.mixed_joints else [self.joint(0)]
        mean: Any = 0
        for count, joint in enumerate(joints, start=1):
            mean += (moment(self.sized(joint, factor)) - mean) / count
        return mean

    def covariance(self, series: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Between those cells."""
        cov = self._averaged(lambda joint: joint.covariance((series, steps), (series, steps)))
        scale = self.sample.fit.scaling.scale[series]
        cov *= scale
        cov *= scale[:, None]
        return cov

    def scores(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """steps x p x n simulated errors, each of unit variance."""
        if self.errors:
            errors = self.errors(n, rng)
        else:
            errors = self.joint(0).draw_errors(n, rng).swapaxes(0, 1) * self.sample.fit.scaling.scale[:, None]
        errors *= ratio(1, self.marginals.scale, 0)[..., None]
        return errors

    def sums(
        self, series: np.ndarray | None, steps: np.ndarray, until: np.ndarray | None = None
    ) -> Marginals:
        """b x a: `sum_ih series[a, i] steps[b, h] y[h, i]`. None keeps the series apart.

        With `until`, each series counts for only so many steps.
        """
        cells = self.marginals
        due = self.due if until is None else self.due & (np.arange(len(self.due))[:, None] < until)
        slope = self.sample.fit.scaling.slope
        counts = due.astype(float)
        if len(steps) == 1 and np.isclose(steps.sum(), 1):  # in a mean, those that are due share the weight
            counts = np.divide(due, steps @ due, out=0 * counts, where=steps @ due != 0)
        mean = _sum_values(cells.mean * counts, series, steps, due)
        weights = None if series is None else series * slope
        sd = np.sqrt(self._averaged(lambda joint: joint.sum_variance(weights, steps), counts))
        if series is None:
            sd *= slope
        sd[np.isnan(_sum_values(cells.sd, series, steps, due))] = np.nan
        shape = None if cells.student else partial(self.shape_of_sums, weights, steps, counts)
        bounds = _sum_bounds(cells.bounds, series, steps, due.all(axis=0), self.due.all(axis=0))
        return Marginals(mean, sd, cells.df, shape, bounds, _sum_counts(cells.counts, series, steps))

    def shape_of_sums(
        self, series: np.ndarray | None, steps: np.ndarray, counts: np.ndarray | float = 1.0
    ) -> np.ndarray:
        """b x a x knots: the standardised quantiles of `sums`, with `series` weighing standardised errors.

        Each cell lends the sum its departure from a Gaussian, times its share of the sum's variance and its
        correlation with the sum. So n independent cells' skew falls by root n, and stays if they move as one.
        """
        cells = self.marginals
        joint = self.sized(self.joint(0), counts)
        sd = np.maximum(np.sqrt(joint.variance()), 1e-100)
        excess = np.where(cells.sd[..., None] > 0, cells.standardised() - KNOTS, 0).swapaxes(0, 1)
        # The axes are sums x series x steps. Series that stay apart are each the only one of their sum.
        if series is None:
            sd = sd[:, None]
            excess = excess[:, None]
        shapes = []
        for over, total in zip(steps, np.sqrt(joint.sum_variance(series, steps))):
            used = np.flatnonzero(over)
            root = joint.root[:, used]
            shared = over @ joint.root
            private = joint.private[:, used] @ over
            weights = over[used]
            if series is None:
                cov = (times(root, shared) + private)[:, None]
            else:
                cov = np.tensordot(series @ shared, root, axes=(1, 2)) + series[:, :, None] * private
                weights = series[:, :, None] * weights
            share = np.abs(weights * cov**2) / sd[..., used]
            share = ratio(share, np.maximum(total**3, share.sum(axis=(1, 2)))[:, None, None], 0)
            rising, falling = (
                np.einsum("...ph,...phk->...k", share * side, excess[..., used, :])
                for side in (cov > 0, cov < 0)
            )
            scores = KNOTS + rising - falling[:, ::-1]
            shapes.append(scores / knot_sd(scores)[:, None])
        return np.array(shapes)


def given_last(joint: Joint, values: np.ndarray) -> Joint:
    """Conditional on those `values` (steps x p) of its last steps that are not NaN."""
    known = np.full(joint.mean.shape, np.nan)
    known[:, -len(values) :] = values.T
    return joint.given(known)


def _sum_values(
    values: np.ndarray, series: np.ndarray | None, steps: np.ndarray, due: np.ndarray
) -> np.ndarray:
    """A sum is NaN only if it has a cell that is, or a series that is `due` in none of its steps."""
    sums = steps @ np.nan_to_num(values)
    used = steps != 0
    spoilt = used @ (due & np.isnan(values)) | (~(used @ due) & used.any(axis=1)[:, None])
    if series is not None:
        sums = sums @ series.T
        spoilt = spoilt @ (series != 0).T
    return np.where(spoilt, np.nan, sums)


def _sum_counts(counts: Any, series: np.ndarray | None, steps: np.ndarray) -> Any:
    """A plain sum of negative binomial counts is taken for another."""
    if series is not None:
        counts = ((series == 0) | (counts & (series == 1))).all(axis=1)
    return counts & np.isin(steps, (0, 1)).all()


def _sum_bounds(
    bounds: Bounds | None, series: np.ndarray | None, steps: np.ndarray, every_step: Any, fast: Any
) -> Bounds | None:
    """For each of the b x a sums. A series that is not due at `every_step` keeps only a bound at zero.

    Only those that are `fast`, with a value in each row, stay whole.
    """
    if bounds is None:
        return None
    limits = np.array([bounds.lower, bounds.upper])
    limits = np.where(every_step | (limits == 0), limits, [[-np.inf], [np.inf]])
    whole = (bounds.whole > 0) & fast
    if series is not None:
        limits = _range(series[:, :, None], limits[:, None, :, None])[:, :, 0]
        whole = ((series == 0) | (whole & (series % 1 == 0))).all(axis=1)
    limits = _range(steps[:, :, None], limits[:, None, None])
    whole = whole & (steps % 1 == 0).all(axis=1)[:, None]
    return Bounds(limits[0], limits[1], whole, np.zeros(whole.shape)) if np.isfinite(limits).any() else None


def _range(weights: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """The least and the most of sums over the second axis of `weights`."""
    return (weights * np.where(weights > 0, limits, np.where(weights < 0, limits[::-1], 0))).sum(axis=2)
