"""Fill the gaps in the rows that a model holds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ssfactor.model.diagnostics import adjusted_one_step
from ssfactor.model.sample import FilteredSample


@dataclass(frozen=True)
class Imputation:
    """The panel with its gaps filled.

    Attributes
    ----------
    filled
        The data, with each missing value's expectation given all of it.
    se
        The standard errors, which are zero where the value was observed.
    """

    filled: Any
    se: Any


def impute(sample: FilteredSample) -> Imputation:
    scaling = sample.fit.scaling
    labels = sample.fit.labels
    smoothed = sample.smoothed
    missing = np.isnan(sample.y)
    bounds = sample.fit.bounds
    # Squared in the data's units, a deviation could overflow or vanish.
    left = np.maximum(smoothed.variance[sample.hidden :], 0) / sample.rows.filtered.variance
    expected = scaling.restore((smoothed.filled + sample.shifts)[sample.hidden :])
    adjustment = sample.adjustment[sample.hidden :]
    se = np.where(missing, adjustment.restored_sd(expected, np.sqrt(left) * adjusted_one_step(sample).sd), 0)
    expected = adjustment.restored(expected)
    filled = np.where(
        missing, expected if bounds is None else expected.clip(bounds.lower, bounds.upper), sample.y
    )
    return Imputation(labels.table(filled, sample.index), labels.table(se, sample.index))
