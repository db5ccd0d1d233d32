"""The levels from which a model's differences are summed up, and the sums of their joint distribution."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_memory, listing
from ssfactor.data.adapter import as_frame
from ssfactor.data.levels import due_ahead, given_values, transformed
from ssfactor.data.matching import match_endog
from ssfactor.data.panel import Anchor, Levels
from ssfactor.data.periods import spacing
from ssfactor.data.transforms import MODELLED, names_by_column
from ssfactor.model.diagnostics import one_step
from ssfactor.model.sample import WINDOW, FilteredSample
from ssfactor.statespace.joint import Joint
from ssfactor.statespace.parameters import matrix_root
from ssfactor.terms.transform.level_filter import (
    LevelFilter,
    exact_anchor,
    lacks_start,
    working_scale,
)


def levels_of(sample: FilteredSample) -> Levels:
    assert sample.panel.levels is not None
    return sample.panel.levels


def unhidden(sample: FilteredSample) -> FilteredSample:
    """Reporting every row that it holds."""
    return replace(sample, hidden=0) if sample.hidden else sample


def anchor_before(sample: FilteredSample, row: int) -> Anchor:
    """The levels just before a row of the panel, with errors in standardised units.

    A missing one is carried on by one-step forecasts. Those use no later row, so it does not matter when
    the earlier rows are forgotten.
    """
    levels = levels_of(sample)
    known = exact_anchor(levels, row)
    if not lacks_start(levels.kinds, known).any():
        return known
    if row:
        mean, sd, _ = one_step(unhidden(sample))
        return filtered_levels(sample, 0, mean[:row], sd[:row]).end
    if levels.anchor is None:
        return known
    # `update` may have filled a level in since it was carried.
    missing = np.isnan(known.mean)
    cov = levels.anchor.cov * missing[:, :, None] * missing[:, None, :]
    return Anchor(np.where(missing, levels.anchor.mean, known.mean), cov)


def filtered_levels(sample: FilteredSample, first: int, mean: np.ndarray, sd: np.ndarray) -> LevelFilter:
    """From that row of the panel on, under these one-step forecasts of the transformed series."""
    levels = levels_of(sample)
    known = working_scale(levels.kinds, levels.values[first : first + len(mean)])
    variance = (sd * sample.fit.scaling.inverse) ** 2
    due = levels.due(first, len(mean))
    return LevelFilter.run(levels.kinds, anchor_before(sample, first), known, due, mean, variance)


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


def ragged_edge(sample: FilteredSample, series: np.ndarray | bool = True, back: int = 0) -> RaggedEdge:
    """For the marked `series`, with at least `back` rows. A longer gap than it spans is carried up to it."""
    levels = levels_of(sample)
    edge, complete = _recent_edge(sample, levels, series)
    if complete and back <= edge.back:
        return edge
    back = max(back, edge.back)
    return RaggedEdge(back, anchor_before(sample, len(sample.panel.y) - back), levels)


def _recent_edge(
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


def exact_edge(sample: FilteredSample) -> RaggedEdge:
    """With no rows, as if the last levels were known to be what is expected of them."""
    start = anchor_before(sample, len(sample.panel.y))
    return RaggedEdge(0, Anchor(start.mean, 0 * start.cov), levels_of(sample))


def stated_edge(sample: FilteredSample, levels: Any, transform: Any) -> RaggedEdge:
    """For a `transform` that the user took of `levels`, which are checked against the model's data."""
    panel = sample.panel
    labels = sample.fit.labels
    settings = sample.fit.settings
    if panel.levels is not None and not settings.differenced:
        raise ValueError(
            "This model has transform=, so its forecast is in levels already. Leave in_levels() out; the "
            "median is quantile(0.5)."
        )
    levels = as_frame(levels, "levels", labels.hints)
    if not isinstance(levels, pd.DataFrame) or not labels.pandas:
        raise TypeError("levels must be a DataFrame, and the model must have been fitted to its transform.")
    transform = levels.attrs.get("transform") if transform is None else transform
    if transform is None:
        raise ValueError("transform is missing: pass what was given to transform_panel or read_panel.")
    p = len(labels.series)
    kinds = tuple(names_by_column(labels.series.union(levels.columns, sort=False), transform))[:p]
    if rates := sorted(set(kinds) & set(MODELLED)):
        raise ValueError(
            f"in_levels() cannot undo transform={rates[0]!r}. Fit the model to the levels, with transform=."
        )
    values, index = match_endog(labels, levels.loc[:, levels.columns.isin(labels.series)], "levels")
    history = replace(panel, y=pd.DataFrame(values, index).reindex(panel.index).to_numpy())
    calendar_units = settings.units(p)
    periods = np.where(np.array(calendar_units) != "", settings.periods(p), spacing(values))
    again = transformed(history, kinds, periods, calendar_units, whole=True)
    difference = np.abs(again.y - given_values(panel))
    wrong = (difference > 1e-6 * sample.fit.scaling.scale + 1e-9 * np.abs(again.y))[-WINDOW:].any(axis=0)
    if wrong.any():
        raise ValueError(
            f"levels, under this transform, is not the model's data for {listing(labels.series[wrong])}. "
            "Pass the untransformed panel of the same vintage, in the same units."
        )
    assert again.levels is not None
    return _recent_edge(sample, again.levels)[0]


def sum_to_levels(
    sample: FilteredSample, edge: RaggedEdge, steps: Joint, mean: np.ndarray, dates: pd.Index
) -> Joint:
    """The levels or their logs, in `units`, in the rows of `edge` and at later `dates`.

    `steps` holds the transformed rows' standardised errors, and `mean` (rows x p) their expectations.
    """
    back, start, levels = edge
    p, n, q = steps.root.shape
    check_memory(
        p * n * (2 * q + 5 * n), f"Summing {n:,} steps of {p:,} series to levels", "Use fewer steps."
    )
    known = np.full((n, p), np.nan)
    known[:back] = working_scale(levels.kinds, levels.values[len(levels.values) - back :])
    due = due_ahead(levels, sample.panel, dates, back)
    path = LevelFilter.run(levels.kinds, start, known, due, mean, steps.variance().T)
    from_start, responses = np.split(path.responses(), [2], axis=2)
    root = responses @ steps.root
    private = responses @ steps.private @ responses.mT
    if steps.private.any():
        private += from_start @ start.cov @ from_start.mT
    elif start.cov.any():  # cross lags leave nothing private, so each uncertain start gets two columns
        owners = np.arange(p)[:, None] == np.flatnonzero(start.cov.any(axis=(1, 2)))
        own = np.einsum("pnk,pu->pnuk", from_start @ matrix_root(start.cov), owners)
        root = np.dstack([root, own.reshape(p, n, -1)])
    return Joint((path.smoothed() / units(sample)).T, root, private)


def units(sample: FilteredSample) -> np.ndarray:
    """What a standardised unit is worth, for a constant series too."""
    return np.where(sample.fit.scaling.varies, sample.fit.scaling.scale, 1)


def without_levels(sample: FilteredSample) -> FilteredSample:
    """The model of the transformed series alone."""
    fit = replace(sample.fit, level_bounds=None, lead=None)
    return replace(sample, fit=fit, panel=replace(sample.panel, levels=None))
