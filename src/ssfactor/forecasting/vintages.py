"""What one vintage of the data says of some cells, and how that depends on others."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ssfactor.data.levels import as_given, transformed_like
from ssfactor.forecasting.forecast import Forecast
from ssfactor.forecasting.level_rows import filled_levels
from ssfactor.forecasting.request import Request
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.transform.anchors import levels_of, ragged_edge, sum_to_levels
from ssfactor.terms.transform.level_filter import logged

Cells = tuple[np.ndarray, np.ndarray]  # series, and rows counted from the first that matters


def with_values(sample: FilteredSample, values: np.ndarray, z: np.ndarray) -> FilteredSample:
    """`sample` with these values, in the user's terms, in its first rows, and without any later row."""
    given = as_given(sample.panel.until(len(values)))
    lost = len(given.y) - len(values)
    given = replace(given, y=np.vstack([given.y[:lost], values]), z=np.vstack([given.z[:lost], z]))
    return replace(sample, hidden=0).rerun(transformed_like(sample.panel, given))


class Vintage(NamedTuple):
    """The cells that matter are the last `back` rows of a sample, and those at later `dates`."""

    sample: FilteredSample
    back: int
    dates: pd.Index
    z: np.ndarray  # the regressors at those dates, with NaN where the effects' are unknown
    stated: bool  # whether the user gave them: means of logs depend on the widths, and so on that

    def expected(self) -> np.ndarray:
        """p x rows, as `get_nowcast` gives them."""
        sample = self.sample
        scaling = self.sample.fit.scaling
        past = np.empty((0, self.sample.panel.y.shape[1]))
        if sample.panel.levels is not None:
            past = sample.panel.levels.values[len(sample.panel.y) - self.back :]
            if np.isnan(past).any():
                past = filled_levels(sample)[0][-self.back :]
            if not len(self.dates):
                return past.T
            request = Request.of(sample, self.dates, self.z if self.stated else None)
            return np.vstack([past, Forecast(sample, request).predicted_mean]).T
        if self.back:
            last = tail if len((tail := sample.tail()).y) >= self.back else sample
            filled = last.adjustment.restored(scaling.restore(last.smoothed.filled + last.shifts))
            past = np.where(np.isnan(last.panel.y), filled, last.panel.y)[-self.back :]
        if not len(self.dates):
            return past.T
        future = sample.future(self.dates, self.z)
        later = future.adjustment.restored(scaling.restore(sample.moments(self.dates, future.z).mean))
        return np.vstack([past, later]).T

    def weights(self, means: np.ndarray, sources: Cells, targets: Cells) -> np.ndarray:
        """sources x targets: the effects of small surprises in cells that it lacks, around these `means`."""
        sample = self.sample
        scaling = self.sample.fit.scaling
        slopes = scaling.slope[:, None] * np.ones(means.shape)
        if sample.panel.levels is None:
            joint = sample.joint(self.dates, self.z, self.back)
        else:
            edge = ragged_edge(sample, back=self.back)
            steps = sample.joint(self.dates, self.z, edge.back)
            joint = sum_to_levels(sample, edge, steps, scaling.restore(steps.mean.T), self.dates)
            joint = joint.since(edge.back - self.back)
            slopes *= np.where(logged(levels_of(sample).kinds)[:, None], means, 1)
        # Nothing is expected of a series' first levels, so they bring no news.
        used = joint.variance()[sources] > 0
        cells = (sources[0][used], sources[1][used])
        weights = np.zeros((len(used), len(targets[0])))
        weights[used] = np.linalg.solve(joint.covariance(cells, cells), joint.covariance(cells, targets))
        weights[used] *= np.nan_to_num(slopes[targets]) / slopes[cells][:, None]
        return weights
