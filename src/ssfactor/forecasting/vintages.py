"""What one vintage of the data says of some cells, and how that depends on others."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ssfactor.data.levels import as_given, given_values, transformed_like
from ssfactor.forecasting.ahead import joint_of
from ssfactor.forecasting.forecast import Forecast
from ssfactor.forecasting.level_rows import filled_levels
from ssfactor.forecasting.plug_in import PlugIn
from ssfactor.forecasting.request import Request
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.transform.anchors import ragged_edge, sum_to_levels
from ssfactor.terms.transform.level_filter import logged

Cells = tuple[np.ndarray, np.ndarray]  # series, and rows counted back from the last that matters, which is -1


def with_values(sample: FilteredSample, values: np.ndarray, z: np.ndarray) -> FilteredSample:
    """`sample` with these values, in the user's terms, in its first rows, and without any later row."""
    given = as_given(sample.panel.until(len(values)))
    lost = len(given.y) - len(values)
    given = replace(given, y=np.vstack([given.y[:lost], values]), z=np.vstack([given.z[:lost], z]))
    return replace(sample, hidden=0).rerun(transformed_like(sample.panel, given))


@dataclass(frozen=True, eq=False)
class Vintage:
    """A sample, and the later `dates` up to the last that matters."""

    sample: FilteredSample
    dates: pd.Index
    z: np.ndarray  # the regressors at those dates, with NaN where the effects' are unknown
    stated: bool  # whether the user gave them: means of logs depend on the widths, and so on that

    def without(self, terms: list[str]) -> "Vintage":
        """Less those fields of the fit."""
        none: dict[str, Any] = dict.fromkeys(terms)
        fit = replace(self.sample.fit, **none)
        return replace(self, sample=replace(self.sample, fit=fit))

    def expected(self, rows: int) -> np.ndarray:
        """rows x p: the last ones as `get_nowcast` gives them, but before any bound if they are linear."""
        sample = self.sample
        levels = sample.panel.levels
        back = rows - len(self.dates)
        values = given_values(sample.panel)[len(sample.panel.y) - back :]
        if np.isnan(values).any():
            if levels is None:
                last = sample.tail() if len(sample.tail().y) >= back else sample
                adjusted = sample.fit.scaling.restore(last.smoothed.filled + last.report.shift)
                filled = last.expected.restored(adjusted)
            else:
                filled = filled_levels(sample)[0]
            values = np.where(np.isnan(values), filled[-back:], values)
        if not len(self.dates):
            return values
        if levels is None:
            later = PlugIn(sample, Request(self.dates, self.z)).marginals.centre
        else:
            request = Request(self.dates, self.z if self.stated else None)
            later = Forecast(sample, request).predicted_mean
        return np.vstack([values, later])

    def weights(self, means: np.ndarray, sources: Cells, targets: Cells, usable: np.ndarray) -> np.ndarray:
        """sources x targets: the effects of small surprises in cells that it lacks, around these `means`.

        Only those that are `usable` have any.
        """
        sample = self.sample
        scaling = sample.fit.scaling
        slopes = scaling.slope[:, None] * np.ones(means.shape)
        back = means.shape[1] - len(self.dates)
        if sample.panel.levels is None:
            joint = joint_of(sample, self.dates, self.z, back)
        else:
            edge = ragged_edge(sample, back=back)
            steps = joint_of(sample, self.dates, self.z, edge.back)
            joint = sum_to_levels(sample, edge, steps, scaling.restore(steps.mean.T), self.dates)
            slopes *= np.where(logged(edge.levels.kinds)[:, None], means, 1)
        # Nothing is expected of a series' first levels, so they bring no news.
        used = usable & (joint.variance()[sources] > 0)
        cells = (sources[0][used], sources[1][used])
        gains = np.linalg.solve(joint.covariance(cells, cells), joint.covariance(cells, targets))
        weights = np.zeros((len(used), len(targets[0])))
        weights[used] = gains * np.nan_to_num(slopes[targets]) / slopes[cells][:, None]
        return weights
