"""One-step forecasts within the data, joined to forecasts beyond it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ssfactor.data.matching import future_dates
from ssfactor.forecasting.level_rows import one_step_logs, smoothed_logs
from ssfactor.forecasting.levels import level_marginals, summed
from ssfactor.forecasting.marginals import Marginals, one_step_marginals
from ssfactor.forecasting.plug_in import PlugIn
from ssfactor.forecasting.prediction import Prediction
from ssfactor.forecasting.request import forecast_request, row_position
from ssfactor.model.imputation import impute
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.transform.anchors import ragged_edge


def predict_rows(
    sample: FilteredSample, start: Any, end: Any, exog: Any, *, smoothed: bool = False
) -> Prediction:
    """Within the data, each row given those before it, or if `smoothed` given all."""
    first = 0 if start is None else row_position(sample, start, "start", exog)
    last = max(len(sample.y) - 1, first) if end is None else row_position(sample, end, "end", exog)
    if last < first:
        raise ValueError(
            f"end={end!r} is before start={start!r}, or no row lies between. Swap or widen them."
        )
    if last < len(sample.y) and exog is not None:
        raise ValueError(f"exog is for rows after the data, but end={end!r} is within it. Leave exog out.")
    return predicted_rows(sample, first, last, exog, smoothed=smoothed)


def predicted_rows(sample: FilteredSample, first: int, last: int, exog: Any, *, smoothed: bool) -> Prediction:
    levels = sample.panel.levels
    n = len(sample.y)
    rows = slice(first, last + 1)
    held = slice(sample.hidden + first, sample.hidden + last + 1)
    if levels is None:
        cells = _model_rows(sample, rows, smoothed=smoothed)
    elif smoothed:
        cells = smoothed_logs(sample, held, sample.df)
    else:
        cells = one_step_logs(sample, rows)
    index = sample.index
    if last >= n:
        request = forecast_request(sample, last + 1 - n, exog)
        ahead = summed(PlugIn(sample, request).distribution, ragged_edge(sample) if levels else None)
        cells = _followed(cells, ahead.marginals, max(first - n, 0))
        index = index.append(request.dates)
    if levels is not None:
        known = np.full(cells.centre.shape, np.nan)
        if smoothed:
            known[: len(levels.values[held])] = levels.values[held]
        cells = level_marginals(cells, levels.kinds, sample.fit.level_bounds, known)
    past = sample.panel.until(held.stop).since(sample.hidden)
    return Prediction(sample.fit.labels, index[rows], cells, past)


def nowcast_periods(sample: FilteredSample, date: Any, exog: Any, alpha: float | None) -> Any:
    """For each slower series, its period that holds `date`."""
    labels = sample.fit.labels
    aggregations = sample.fit.settings.aggregation
    if not aggregations:
        raise ValueError("This model has no slower series, so nowcast() has no periods. Use get_nowcast().")
    first, last = (row_position(sample, date, side, exog) for side in ("start", "end"))
    ahead = max(last + 1 - len(sample.y), 0) + 2 * max(slower.most_rows for slower in aggregations)
    dates = future_dates(sample.panel, ahead, exog)
    ends = {
        slower.series: first + slower.due(sample.panel, dates)[sample.hidden + first :].argmax()
        for slower in aggregations
    }
    rows = pd.Series(ends)
    rows = rows[rows >= last]
    if rows.empty:
        raise ValueError(
            f"date={date!r} spans several periods. Name one, such as '2020Q2', or use get_nowcast()."
        )
    found = predicted_rows(sample, first, int(rows.max()), exog, smoothed=True)
    table = found.to_frame(0.05 if alpha is None else alpha)
    table = table.iloc[(rows - first) * len(labels.series) + rows.index].set_index("series")
    return labels.vector(table["mean"], table.index) if alpha is None else table


def _model_rows(sample: FilteredSample, rows: slice, *, smoothed: bool) -> Marginals:
    """Of a model with no transform."""
    if smoothed:
        # The last rows are smoothed by themselves, at a cost that does not grow with the history.
        tail = sample.tail()
        skipped = len(sample.y) - len(tail.y)
        if skipped and rows.start >= skipped:
            sample = tail
            rows = slice(rows.start - skipped, rows.stop - skipped)
    cells = one_step_marginals(sample, rows)
    if not smoothed:
        return cells
    found = impute(sample)
    bounds = cells.bounds and cells.bounds.after(sample.y)
    return replace(
        cells, centre=np.asarray(found.filled)[rows], scale=np.asarray(found.se)[rows], bounds=bounds
    )


def _followed(within: Marginals, ahead: Marginals, first: int) -> Marginals:
    """The rows of `within`, and then those of `ahead` from its `first` on."""

    def shape() -> np.ndarray:
        return np.vstack([within.scores(), ahead.scores()[first:]])

    return replace(
        within,
        centre=np.vstack([within.centre, ahead.centre[first:]]),
        scale=np.vstack([within.scale, ahead.scale[first:]]),
        shape=(within.shape or ahead.shape) and shape,
    )
