"""The rows of a model that owns its transform, in levels: one-step forecasts, and gaps filled."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ssfactor.forecasting.levels import level_marginals, summed
from ssfactor.forecasting.marginals import Marginals, one_step_marginals, ratio
from ssfactor.forecasting.plug_in import PlugIn
from ssfactor.forecasting.request import Request
from ssfactor.model.diagnostics import Surprise
from ssfactor.model.imputation import Imputation, impute
from ssfactor.model.sample import WINDOW, FilteredSample
from ssfactor.terms.errors.shape import knot_sd
from ssfactor.terms.transform.anchors import (
    anchor_before,
    anchored,
    filtered_levels,
    levels_of,
    ragged_edge,
    unhidden,
)
from ssfactor.terms.transform.level_filter import (
    bridged,
    exact_anchor,
    lacks_start,
)


def one_step_levels(sample: FilteredSample, rows: slice | np.ndarray = slice(None)) -> Marginals:
    """Those `rows` of the one-step forecasts. They are NaN until a series has a level."""
    return level_marginals(one_step_logs(sample, rows), levels_of(sample).kinds, sample.fit.level_bounds)


def one_step_logs(sample: FilteredSample, rows: slice | np.ndarray) -> Marginals:
    """As `one_step_levels`, before the logs are undone."""
    steps = one_step_marginals(sample)
    path = filtered_levels(sample, sample.hidden, steps.mean, steps.sd)
    centre = path.predicted
    scale = np.where(np.isnan(centre), np.nan, np.sqrt(path.cov[:, :, 0, 0]) * sample.fit.scaling.scale)
    wanted = np.zeros(centre.shape, dtype=bool)
    wanted[rows] = ~np.isnan(centre[rows])
    scores = None
    if not steps.student:  # at unit variance, as `shape_of_sums` has them
        scores = steps.standardised()
        scores = ratio(scores, knot_sd(scores)[..., None], 0)
    for t, series, forecast in _forecasts_after_gaps(sample, wanted):
        centre[t, series] = forecast.centre[0, series]
        scale[t, series] = forecast.scale[0, series]
        if scores is not None and forecast.shape is not None:
            scores[t, series] = forecast.shape()[0, series]
    return Marginals(centre[rows], scale[rows], sample.df, None if scores is None else scores[rows].copy)


def _forecasts_after_gaps(
    sample: FilteredSample, wanted: np.ndarray
) -> Iterator[tuple[int, np.ndarray, Marginals]]:
    """For each row in which a `wanted` cell follows a missing level: the row, its series, and their forecast.

    The rows in a gap tell of the missing differences through the other series. One-step forecasts of the
    differences leave that out, so these rows are filtered again and forecast in turn.
    """
    levels = levels_of(sample)
    panel = sample.panel
    first = sample.hidden
    # Deep in a long gap there is no value to compare with, and each forecast would cost the most.
    seen = ~np.isnan(levels.values)
    if seen.all() and not np.isnan(levels.before).any():
        return
    lately = ndimage.maximum_filter1d(seen, WINDOW, 0, mode="constant", origin=(WINDOW - 1) // 2)[first:]
    wanted = wanted & lately & sample.fit.scaling.varies

    start = sample.start
    done = 0
    earlier = replace(sample, panel=panel.until(0), hidden=0, recent=(start,), end=start)
    for t in range(max(first, sample.fit.params.burn - start.state.rows), len(seen)):
        row = t - first
        series = wanted[row]
        if not series.any() or not lacks_start(levels.kinds, exact_anchor(levels, t))[series].any():
            continue
        if t > done:
            earlier = anchored(earlier.continued(panel.until(t).since(done), keep=False), earlier)
            done = t
        request = Request(panel.index[t : t + 1], panel.z[t : t + 1])
        forecast = summed(PlugIn(earlier, request).distribution, ragged_edge(earlier, lately[row]))
        yield row, series, forecast.marginals


def smoothed_logs(sample: FilteredSample, rows: slice | np.ndarray, df: float) -> Marginals:
    """The levels or their logs given all the data, in those of all the `rows` that are held."""
    scaling = sample.fit.scaling
    steps = impute(unhidden(sample))
    variance = (np.asarray(steps.se) * scaling.inverse) ** 2
    mean, variance = bridged(levels_of(sample), anchor_before(sample, 0), np.asarray(steps.filled), variance)
    return Marginals(mean[rows], np.sqrt(variance[rows]) * scaling.scale, df)


def filled_levels(sample: FilteredSample) -> tuple[np.ndarray, np.ndarray]:
    """For all rows that are held: the levels with expectations in their gaps, and the standard errors."""
    levels = levels_of(sample)
    filled = levels.values.copy()
    se = np.zeros(filled.shape)
    rows = np.isnan(filled).any(axis=1)
    if rows.any():
        known = filled[rows]
        logs = smoothed_logs(sample, rows, np.inf)
        cells = level_marginals(logs, levels.kinds, sample.fit.level_bounds, known)
        filled[rows] = np.where(np.isnan(known), cells.mean, known)
        se[rows] = cells.sd
    return filled, se


def impute_levels(sample: FilteredSample) -> Imputation:
    tables = (sample.fit.labels.table(x[sample.hidden :], sample.index) for x in filled_levels(sample))
    return Imputation(*tables)


def surprise_in_levels(sample: FilteredSample, found: Surprise) -> Surprise:
    """With the same scores."""
    series = sample.fit.labels.series.to_flat_index()
    table = found.outliers
    t = sample.index.get_indexer(table["date"])
    i = series.get_indexer(table["series"])
    rows, which = np.unique(t, return_inverse=True)
    actual = levels_of(sample).values[sample.hidden + t, i]
    predicted = one_step_levels(sample, rows).mean[which, i]
    return replace(found, outliers=table.assign(actual=actual, predicted=predicted))
