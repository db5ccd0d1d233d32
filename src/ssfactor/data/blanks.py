"""Tell whether a regressor's empty cells are gaps, or mean zero, as in a column of discounts."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ssfactor._utils.arrays import seen_mean
from ssfactor._utils.checks import listing, warn
from ssfactor.data.panel import Panel
from ssfactor.data.scaling import Scaling

BLANK_SHARE = 0.1  # of the cells: fewer blanks are accidents
BLANK_EVIDENCE = 1.5  # standard errors: where the regressor has no effect, a wrong choice costs nothing


def with_blanks_learned(panel: Panel) -> Panel:
    """With zero in the empty cells of the numbers in which the series show that they mean it."""
    names = tuple(
        str(regressor.name)
        for regressor in panel.labels.all_regressors
        if regressor.levels is None and not regressor.past and _means_zero(panel.y, regressor.values(panel.z))
    )
    if not names:
        return panel
    warn(f"The empty cells of {listing(names)} count as zero, as the series behave as if they were.")
    labels = replace(panel.labels, zero_blanks=names)
    return replace(panel, z=labels.without_blanks(panel.z), labels=labels)


def _means_zero(y: np.ndarray, x: np.ndarray) -> bool:
    """Whether zeros explain the series' changes clearly better than the mean and the last value do."""
    blank = np.isnan(x)
    if not blank.any():
        return False
    # A price that is recorded only with a sale is blank because of the zero, and does not cause it.
    sold = np.abs(y) > 0
    if (blank & sold).sum() <= BLANK_SHARE * sold.sum():
        return False

    def changes(values: np.ndarray) -> np.ndarray:
        steps = np.diff(np.where(sold, values, np.nan), axis=0)
        return np.nan_to_num(steps * Scaling.of(steps).inverse)

    def squared_errors(*fills: np.ndarray) -> np.ndarray:
        """By row, as the series' errors may move together."""
        columns = np.dstack([*map(changes, fills)])
        target = changes(y)
        coef = np.linalg.lstsq(np.concatenate(columns), target.ravel())[0]
        return ((target - columns @ coef) ** 2).sum(axis=1)

    as_gaps = squared_errors(np.where(blank, seen_mean(x), x), pd.DataFrame(x).ffill())
    gains = as_gaps - squared_errors(np.nan_to_num(x))
    return bool(gains.sum() > BLANK_EVIDENCE * np.linalg.norm(gains))
