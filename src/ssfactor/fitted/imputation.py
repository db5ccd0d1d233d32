"""Fill the gaps in the rows that a model holds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ssfactor.fitted.sample import FilteredSample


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
    scaling, labels = sample.fit.scaling, sample.fit.labels
    smoothed, missing = sample.smoothed, np.isnan(sample.y)
    variance = smoothed.variance[sample.hidden :] * (1 if sample.rows.ratios is None else sample.rows.ratios)
    filled = np.where(missing, scaling.restore(smoothed.filled[sample.hidden :]), sample.y)
    se = np.where(missing, np.sqrt(np.maximum(variance, 0)) * scaling.scale, 0)
    return Imputation(labels.table(filled, sample.index), labels.table(se, sample.index))
