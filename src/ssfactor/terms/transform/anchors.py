"""The levels from which a model that owns its transform sums its differences up."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ssfactor.data.panel import Anchor, Levels
from ssfactor.model.diagnostics import one_step
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.surprises.outliers import OutlierEvents
from ssfactor.terms.transform.level_filter import (
    LevelFilter,
    exact_anchor,
    lacks_start,
    logged,
    orders,
    working_scale,
)


def levels_of(sample: FilteredSample) -> Levels:
    assert sample.panel.levels is not None
    return sample.panel.levels


def trusted_levels(sample: FilteredSample) -> Levels:
    """To forecast from: a level whose first difference was wild gives way to what was expected of it."""
    levels = levels_of(sample)
    events = sample.events
    events = events.only((events.kinds == OutlierEvents.HIDDEN) & (orders(levels.kinds) == 1)[events.series])
    if not len(events.rows):
        return levels
    values = np.vstack([levels.before, levels.values])
    logs = logged(levels.kinds)
    rows = events.rows - sample.start.state.rows + len(levels.before)
    for t, i, expected in zip(rows, events.series, events.expected):
        period = values[max(t - levels.periods[i], 0) : t, i]
        last = period[~np.isnan(period)][-1]
        step = sample.restored_cell(t - len(levels.before), i, expected)
        values[t, i] = last * np.exp(step) if logs[i] else last + step
    return replace(levels, values=values[len(levels.before) :])


def unhidden(sample: FilteredSample) -> FilteredSample:
    """Reporting every row that it holds."""
    return replace(sample, hidden=0) if sample.hidden else sample


def anchor_before(sample: FilteredSample, row: int) -> Anchor:
    """The levels just before a row of the panel, with errors in standardised units.

    A missing one is carried on by one-step forecasts. Those use no later row, so it does not matter when
    the earlier rows are forgotten.
    """
    levels = trusted_levels(sample)
    known = exact_anchor(levels, row)
    if not lacks_start(levels.kinds, known).any():
        return known
    if row:
        mean, sd, _ = one_step(unhidden(sample))
        variance = (sd[:row] * sample.fit.scaling.inverse) ** 2
        values = working_scale(levels.kinds, levels.values[:row])
        return LevelFilter.run(
            levels.kinds, anchor_before(sample, 0), values, levels.due(0, row), mean[:row], variance
        ).end
    if levels.anchor is None:
        return known
    # `update` may have filled a level in since it was carried.
    missing = np.isnan(known.mean)
    cov = levels.anchor.cov * missing[:, :, None] * missing[:, None, :]
    return Anchor(np.where(missing, levels.anchor.mean, known.mean), cov)


def anchored(later: FilteredSample, earlier: FilteredSample) -> FilteredSample:
    """`later`, which has forgotten first rows of `earlier`, with what those say of its missing levels."""
    levels = later.panel.levels
    forgotten = later.start.state.rows - earlier.start.state.rows
    if levels is None or not forgotten or not lacks_start(levels.kinds, exact_anchor(levels, 0)).any():
        return later
    levels = replace(levels, anchor=anchor_before(earlier, forgotten))
    return replace(later, panel=replace(later.panel, levels=levels))


class RaggedEdge(NamedTuple):
    """The last rows, as far back as a forecast of the levels must start."""

    back: int
    start: Anchor  # the levels before those rows
    levels: Levels  # of all rows that are held


def ragged_edge(sample: FilteredSample, series: np.ndarray | bool = True) -> RaggedEdge:
    """For the marked `series`. One whose gap is longer than `recent_edge` looks back is carried up to it."""
    edge, complete = recent_edge(sample, trusted_levels(sample), series)
    return edge if complete else edge._replace(start=anchor_before(sample, len(sample.panel.y) - edge.back))


def edge_from(sample: FilteredSample, back: int) -> RaggedEdge:
    """The `ragged_edge`, with at least so many rows."""
    edge = ragged_edge(sample)
    if back <= edge.back:
        return edge
    return edge._replace(back=back, start=anchor_before(sample, len(sample.panel.y) - back))


def recent_edge(
    sample: FilteredSample, levels: Levels, series: np.ndarray | bool = True
) -> tuple[RaggedEdge, bool]:
    """Also whether it reaches a level of each of the `series`.

    It keeps to the rows that results without their history hold too, so that their forecasts agree.
    """
    most = min(sample.reach(), sample.end.state.rows - sample.recent[0].state.rows)
    waiting = ~np.isnan(sample.fit.scaling.centre) & series
    for back in range(most + 1):
        start = exact_anchor(levels, len(sample.panel.y) - back)
        waiting &= lacks_start(levels.kinds, start)
        if not waiting.any():
            break
    return RaggedEdge(back, start, levels), not waiting.any()


def without_levels(sample: FilteredSample) -> FilteredSample:
    """The model of the transformed series alone."""
    fit = replace(sample.fit, level_bounds=None, lead=None)
    panel = replace(sample.panel, levels=None)
    return replace(sample, fit=fit, panel=panel)
