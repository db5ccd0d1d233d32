"""One-step forecasts within the data, joined to forecasts beyond it."""

from dataclasses import replace
from typing import Any

import numpy as np

from ssfactor.data.levels import given_values
from ssfactor.data.matching import future_dates
from ssfactor.forecasting.forecast import Forecast
from ssfactor.forecasting.level_forecast import ForecastOfLevels, level_joint
from ssfactor.forecasting.level_rows import nowcast_levels, one_step_levels
from ssfactor.forecasting.marginals import Marginals, model_marginals
from ssfactor.forecasting.prediction import Prediction
from ssfactor.forecasting.request import forecast_request, row_position
from ssfactor.model.diagnostics import OneStep, one_step
from ssfactor.model.imputation import impute
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.errors.shape import TablePlace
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
    index = sample.index
    ahead = None
    if last >= len(sample.y):
        ahead = Forecast(sample, forecast_request(sample, last + 1 - len(sample.y), exog))
        index = index.append(ahead._index)
    rows = slice(first, last + 1)
    values = given_values(sample.panel)[sample.hidden :]
    if sample.panel.levels is None:
        cells = _nowcast_rows(sample, rows, ahead) if smoothed else _one_step_rows(sample, rows, ahead)
    else:
        later = (
            None
            if ahead is None
            else ForecastOfLevels(ahead, level_joint(ahead, ragged_edge(sample), None), None)
        )
        cells = (nowcast_levels if smoothed else one_step_levels)(sample, rows, later)
    return Prediction(sample.fit.labels, index[rows], cells, (sample.index[: last + 1], values[: last + 1]))


def nowcast_periods(sample: FilteredSample, date: Any, exog: Any, alpha: float | None) -> Any:
    """For each slower series, its period that holds `date`."""
    fit = sample.fit
    labels = sample.fit.labels
    n = len(sample.y)
    if not fit.settings.aggregation:
        raise ValueError("This model has no slower series, so nowcast() has no periods. Use get_nowcast().")
    first, last = (row_position(sample, date, side, exog) for side in ("start", "end"))
    ahead = max(last + 1 - n, 0) + 2 * max(a.most_rows for a in fit.settings.aggregation)
    dates = future_dates(sample.panel, ahead, exog)
    rows = {}
    for a in fit.settings.aggregation:
        ends = first + np.flatnonzero(a.due(sample.panel, dates)[sample.hidden + first :])
        if ends[0] >= last:
            rows[a.series] = int(ends[0])
    if not rows:
        raise ValueError(
            f"date={date!r} spans several periods. Name one, such as '2020Q2', or use get_nowcast()."
        )
    start = min(rows.values())
    stop = max(rows.values())
    found = predicted_rows(sample, start, stop, exog if stop >= n else None, smoothed=True)
    table = found.to_frame(0.05 if alpha is None else alpha)
    table = table.iloc[[(row - start) * len(labels.series) + i for i, row in rows.items()]].set_index(
        "series"
    )
    return labels.vector(table["mean"].to_numpy(), table.index) if alpha is None else table


def _one_step_rows(sample: FilteredSample, rows: slice, ahead: Forecast | None) -> Marginals:
    return _joined(sample, one_step(sample), rows, ahead)


def _nowcast_rows(sample: FilteredSample, rows: slice, ahead: Forecast | None) -> Marginals:
    # The last rows are smoothed by themselves, at a cost that does not grow with the history.
    tail = sample.tail()
    if (skipped := len(sample.y) - len(tail.y)) and rows.start >= skipped:
        sample = tail
        rows = slice(rows.start - skipped, rows.stop - skipped)
    found = impute(sample)
    cells = _joined(
        sample, OneStep(np.asarray(found.filled), np.asarray(found.se), one_step(sample).place), rows, ahead
    )
    return cells if cells.bounds is None else replace(cells, bounds=cells.bounds.after(sample.y))


def _joined(sample: FilteredSample, within: OneStep, rows: slice, ahead: Forecast | None) -> Marginals:
    mean, sd, place = within
    if ahead is not None:
        mean = np.vstack([mean, ahead._marginals.centre])
        sd = np.vstack([sd, ahead._marginals.scale])
        if place is not None and ahead._place is not None:
            place = TablePlace(*map(np.vstack, zip(place, ahead._place)))
    place = None if place is None else TablePlace(place.key[rows], place.late[rows])
    return model_marginals(sample, mean[rows], sd[rows], place)
