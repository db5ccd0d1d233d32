"""A fingerprint of the training rows, by which a fit knows them again without keeping a copy."""

import numpy as np
import pandas as pd

from ssfactor.data.panel import Panel
from ssfactor.data.scaling import Scaling

_GAP = 7.654321  # stands for a missing value: any number that no standardised value equals by design


def checksum(panel: Panel, excluded: pd.Index, scaling: Scaling, z_scaling: Scaling) -> np.ndarray:
    """For each series, a weighted sum of its standardised values and of the regressors'.

    Unlike a hash, it can tell rounding from a revision. Saved models hold it, so it must never change.
    """
    y = scaling.standardise(panel.y)
    z = z_scaling.standardise(panel.z, 0)
    y[np.isnan(y)] = _GAP
    rows = _weights(len(y))
    return (rows * ~panel.index.isin(excluded)) @ y + rows @ z @ _weights(z.shape[1])


def _weights(n: int) -> np.ndarray:
    """Between 1 and 3, and without a pattern that changes could cancel along."""
    return 2 + np.sin(np.arange(1.0, n + 1) ** 2)
