"""One-step forecasts within the data, joined to forecasts beyond it."""

from typing import Any

import numpy as np

from ssfactor.fitted.diagnostics import one_step
from ssfactor.fitted.sample import FilteredSample
from ssfactor.forecasting.forecast import Forecast
from ssfactor.forecasting.marginals import model_marginals
from ssfactor.forecasting.prediction import Prediction
from ssfactor.forecasting.request import forecast_request, row_position
from ssfactor.statespace.error_shape import Place


def predict_rows(sample: FilteredSample, start: Any, end: Any, exog: Any) -> Prediction:
    first = 0 if start is None else row_position(sample, start, "start", exog)
    last = max(len(sample.y) - 1, first) if end is None else row_position(sample, end, "end", exog)
    if last < first:
        raise ValueError(
            f"end={end!r} is before start={start!r}, or no row lies between. Swap or widen them."
        )
    index, (mean, sd, place) = sample.index, one_step(sample)
    if last >= len(sample.y):
        ahead = Forecast(sample, forecast_request(sample, last + 1 - len(sample.y), exog))
        index, cells = index.append(ahead._index), ahead._marginals
        mean, sd = np.vstack([mean, cells.centre]), np.vstack([sd, cells.scale])
        if place is not None and ahead._place is not None:
            place = Place(*map(np.vstack, zip(place, ahead._place)))
    elif exog is not None:
        raise ValueError(f"exog is for rows after the data, but end={end!r} is within it. Leave exog out.")
    rows, past = slice(first, last + 1), (sample.index[: last + 1], sample.y[: last + 1])
    place = None if place is None else Place(place.key[rows], place.late[rows])
    return Prediction(
        sample.fit.labels, index[rows], model_marginals(sample, mean[rows], sd[rows], place), past
    )
