"""The means, the shape and the bounds of weighted sums of forecasts."""

import numpy as np

from ssfactor.forecasting.marginals import Marginals
from ssfactor.statespace.joint import Joint
from ssfactor.terms.bounds.parameters import Bounds
from ssfactor.terms.errors.shape import KNOTS, knot_sd


def sum_values(
    values: np.ndarray, series: np.ndarray | None, steps: np.ndarray, due: np.ndarray | None = None
) -> np.ndarray:
    """... x b x a: `sum_ih series[a, i] steps[b, h] values[..., h, i]`. None keeps the series apart.

    A sum is NaN only if it has a cell that is, or a series that is `due` in none of its steps.
    """
    sums = steps @ np.nan_to_num(values)
    spoilt = (steps != 0) @ np.isnan(values).astype(float) > 0
    if due is not None:
        spoilt |= ((steps != 0) @ due.astype(float) == 0) & np.any(steps, axis=1, keepdims=True)
    if series is not None:
        sums = sums @ series.T
        spoilt = spoilt @ (series != 0).T
    return np.where(spoilt, np.nan, sums)


def cell_counts(due: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """steps x p: a factor on each cell. In a mean over steps, those that are `due` share the weight."""
    if due.all() or len(steps) > 1 or not np.isclose(steps.sum(), 1):
        return due.astype(float)
    return np.divide(due, steps @ due, out=np.zeros(due.shape), where=steps @ due != 0)


def sum_scores(cells: Marginals, joint: Joint, series: np.ndarray | None, steps: np.ndarray) -> np.ndarray:
    """b x a x knots: the standardised quantiles of `sum_ih series[a, i] steps[b, h] y_ih`.

    `joint` holds the cells' errors in the units that `series` weighs, and None keeps the series apart. Each
    cell lends the sum its departure from a Gaussian, times its share of the sum's variance and its
    correlation with the sum. So n independent cells' skew falls by root n, and stays if they move as one.
    """
    sd = np.sqrt(joint.variance())
    scores = (cells.values - cells.mean[..., None]) / np.where(cells.sd > 0, cells.sd, np.inf)[..., None]
    excess = np.where(cells.sd[..., None] > 0, scores - KNOTS, 0).transpose(1, 0, 2)
    total = np.sqrt(joint.sum_variance(series, steps))
    out = np.empty((*total.shape, len(KNOTS)))
    for b, over in enumerate(steps):
        used = np.flatnonzero(over)
        root = joint.root[:, used]
        shared = over @ joint.root
        private = 0 if joint.private is None else joint.private[:, used] @ over
        if series is None:
            cov = (root @ shared[:, :, None])[:, :, 0] + private
            weights = over[used]
            size = total[b, :, None]
        else:
            cov = np.tensordot(series @ shared, root, axes=(1, 2)) + series[:, :, None] * private
            weights = series[:, :, None] * over[used]
            size = total[b, :, None, None]
        share = np.abs(weights * cov * cov) / np.maximum(size**3 * sd[:, used], 1e-300)
        share /= np.maximum(share.sum(axis=tuple(range(1, share.ndim)), keepdims=True), 1)
        path = "ph,phk->pk" if series is None else "aph,phk->ak"
        rising, falling = (np.einsum(path, share * side, excess[:, used]) for side in (cov > 0, cov < 0))
        out[b] = KNOTS + rising - falling[:, ::-1]
    return out / knot_sd(out)[..., None]


def sum_bounds(
    bounds: Bounds | None, series: np.ndarray | None, steps: np.ndarray, every_step: np.ndarray
) -> Bounds | None:
    """For each of the b x a sums. A series that is not due at `every_step` keeps only a bound at zero."""
    if bounds is None:
        return None
    limits = np.array([bounds.lower, bounds.upper])
    limits = np.where(every_step | (limits == 0), limits, [[-np.inf], [np.inf]])
    whole = (bounds.whole > 0) & every_step
    if series is not None:
        limits = _range(series[:, :, None], limits[:, None, :, None])[:, :, 0]
        whole = ((series == 0) | (whole & (series % 1 == 0))).all(axis=1)
    limits = _range(steps[:, :, None], limits[:, None, None])
    whole = whole & (steps % 1 == 0).all(axis=1)[:, None]
    return Bounds(limits[0], limits[1], whole, np.zeros(whole.shape)) if np.isfinite(limits).any() else None


def _range(weights: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """The least and the most of sums over the second axis of `weights`."""
    return (weights * np.where(weights > 0, limits, np.where(weights < 0, limits[::-1], 0))).sum(axis=2)
