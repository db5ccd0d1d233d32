"""The parts of a change in forecasts of levels.

Means of levels need not be linear in the data, so each stage's are those that its own results would give.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ssfactor.data.level_filter import logged
from ssfactor.data.levels import as_given, transformed_like
from ssfactor.fitted.anchors import edge_from, levels_of
from ssfactor.fitted.sample import FilteredSample
from ssfactor.forecasting.level_forecast import forecast_of
from ssfactor.forecasting.level_rows import filled_levels
from ssfactor.forecasting.level_sums import sum_to_levels
from ssfactor.forecasting.request import Request

Cells = tuple[np.ndarray, np.ndarray]  # series, and rows counted from the first that matters


def vintage(sample: FilteredSample, levels: np.ndarray, z: np.ndarray) -> FilteredSample:
    """`sample` with these values in its first rows, and without any later row."""
    given, lost = as_given(sample.panel.until(len(levels))), len(levels_of(sample).before)
    given = replace(given, y=np.vstack([given.y[:lost], levels]), z=np.vstack([given.z[:lost], z]))
    return replace(sample, hidden=0).rerun(transformed_like(sample.panel, given))


def expected_levels(sample: FilteredSample, back: int, dates: pd.Index, z: np.ndarray | None) -> np.ndarray:
    """p x rows: the last `back` rows as `impute` gives them, and then the forecasts."""
    levels = levels_of(sample).values
    past = levels[len(levels) - back :]
    if np.isnan(past).any():
        past = filled_levels(sample)[0][len(levels) - back :]
    later = forecast_of(sample, Request(dates, z, None))._mean if len(dates) else past[:0]
    return np.vstack([past, later]).T


def level_weights(
    prior: FilteredSample, dates: pd.Index, z: np.ndarray, means: np.ndarray, releases: Cells, targets: Cells
) -> np.ndarray:
    """releases x targets: the effects of small news. `means` is the `expected_levels` of `prior`."""
    scaling, back = prior.fit.scaling, means.shape[1] - len(dates)
    edge = edge_from(prior, back)
    steps = prior.joint(dates, z, edge.back)
    joint = sum_to_levels(prior, edge, steps, scaling.restore(steps.mean.T), dates).since(edge.back - back)
    # Nothing is expected of a series' first levels, so they bring no news.
    used = joint.variance()[releases] > 0
    cells, weights = (releases[0][used], releases[1][used]), np.zeros((len(used), len(targets[0])))
    slopes = scaling.slope[:, None] * np.where(logged(levels_of(prior).kinds)[:, None], means, 1)
    weights[used] = np.linalg.solve(joint.covariance(cells, cells), joint.covariance(cells, targets))
    weights[used] *= np.nan_to_num(slopes[targets]) / slopes[cells][:, None]
    return weights
