"""Fill the gaps in the rows that a model holds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ssfactor.model.diagnostics import adjusted_one_step
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.regression.future import with_gaps_unknown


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
    smoothed = sample.smoothed
    reported = slice(sample.hidden, None)
    adjustment = sample.prospect(len(sample.y)).around(
        with_gaps_unknown(sample)[reported], sample.fit.scaling
    )
    adjusted = sample.fit.scaling.restore((smoothed.filled + sample.report.shift)[reported])
    # Squared in the data's units, a deviation could overflow or vanish.
    share_left = np.maximum(smoothed.variance[reported], 0) / sample.rows.filtered.variance
    se = adjustment.restored_sd(adjusted, np.sqrt(share_left) * adjusted_one_step(sample).sd)
    expected = adjustment.restored(adjusted)
    if bounds := sample.fit.bounds:
        expected = expected.clip(bounds.lower, bounds.upper)
    missing = np.isnan(sample.y)
    filled = np.where(missing, expected, sample.y)
    return Imputation(sample.table(filled), sample.table(np.where(missing, se, 0)))
