"""The one way back to levels: sum the differences up, and then undo the logs."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ssfactor._utils.checks import listing
from ssfactor.data.levels import due_ahead
from ssfactor.forecasting.distribution import Distribution, given_last
from ssfactor.forecasting.marginals import ExpMarginals, Marginals
from ssfactor.statespace.joint import Joint
from ssfactor.terms.bounds.parameters import Bounds
from ssfactor.terms.errors.shape import KNOTS
from ssfactor.terms.transform.anchors import RaggedEdge, ragged_edge, sum_to_levels, units
from ssfactor.terms.transform.level_filter import logged, orders, working_scale


def summed(steps: Distribution, edge: RaggedEdge | None, given: np.ndarray | None = None) -> Distribution:
    """The levels, or their logs where those were taken, from the `steps` that follow `edge`.

    `given` holds levels. A model with no transform has no edge, and nothing to sum.
    """
    if edge is None:
        return steps
    sample = steps.sample
    dates = steps.dates
    kinds = edge.levels.kinds
    unit = units(sample)

    @cache
    def joint(back: int) -> Joint:
        start = ragged_edge(sample, back=back) if back else edge
        differences = steps.sized(steps.joint(start.back))
        mean = np.vstack([differences.mean.T[: start.back] * unit, steps.marginals.mean])
        levels = sum_to_levels(sample, start, differences, mean, dates).since(start.back - back)
        if given is None:
            return levels
        lost = (np.isnan(levels.mean.T[back:]) & ~np.isnan(given)).any(axis=0)
        if lost.any():
            raise ValueError(
                f"given fixes {listing(sample.fit.labels.series[lost])}, which have no level so far or at "
                "that date. Leave them out."
            )
        return given_last(levels, working_scale(kinds, given) / unit)

    def shape() -> np.ndarray:
        order = orders(kinds)
        scores = np.empty((*centre.shape, len(KNOTS)))
        for d in np.unique(order):
            sums = np.linalg.matrix_power(np.tri(len(dates)), d)
            scores[:, order == d] = steps.shape_of_sums(None, sums)[:, order == d]
        return scores

    centre = joint(0).mean.T * unit
    scale = np.where(np.isnan(centre), np.nan, np.sqrt(joint(0).variance().T) * sample.fit.scaling.scale)
    marginals = Marginals(centre, scale, sample.df, None if steps.marginals.student else shape)
    due = steps.due & due_ahead(edge.levels, sample.panel, dates)
    return Distribution(sample, dates, marginals, due, joint)


def exponentiated(logs: Distribution, given: np.ndarray | None) -> Distribution:
    """What `summed` gives for the model's own transform, if it has one, in the user's terms."""
    sample = logs.sample
    levels = sample.panel.levels
    if levels is None:
        return logs
    bounds = sample.fit.level_bounds
    if given is not None and bounds is not None:
        bounds = bounds.after(given)

    def joint(back: int) -> Joint:
        """The sample's own rows have no marginals to size them, so their exponential is linearised."""
        found = logs.joint(back)
        if not back:
            return found
        unit = units(sample)[:, None]
        past = logged(levels.kinds)[:, None] & (np.arange(found.mean.shape[1]) < back)
        slopes = np.exp(found.mean * unit, out=np.ones(past.shape), where=past)
        return replace(found.stretched(np.nan_to_num(slopes)), mean=np.where(past, slopes / unit, found.mean))

    return replace(logs, marginals=level_marginals(logs.marginals, levels.kinds, bounds, given), joint=joint)


def level_marginals(
    logs: Marginals, kinds: tuple[str, ...], bounds: Bounds | None, fixed: Any = None
) -> Marginals:
    """From those of the levels or their `logs`. `bounds` and `fixed` are levels, with NaN for free ones."""
    fixed = np.nan if fixed is None else fixed
    free = np.isnan(fixed)
    in_logs = logged(kinds)
    fields = np.where(free | in_logs, logs.centre, fixed), np.where(free, logs.scale, 0), logs.df, logs.shape
    if in_logs.any():
        return ExpMarginals(*fields, bounds, fixed=fixed, logged=in_logs)
    return Marginals(*fields, bounds)
