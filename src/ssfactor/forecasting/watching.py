"""How each series' latest forecasts did. `FactorResults.monitor` documents it."""

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_integer, check_probability
from ssfactor.data.levels import given_values
from ssfactor.forecasting.in_sample import predicted_rows
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.launches.term import YOUTH, Launches
from ssfactor.terms.transform.anchors import unhidden

BEYOND_CHANCE = 3.0  # standard errors of the mean error


def monitor(sample: FilteredSample, last: int, alpha: float) -> pd.DataFrame:
    check_probability("alpha", alpha)
    sample = unhidden(sample)
    rows = len(sample.y)
    first = max(rows - check_integer("last", last, 1), min(sample.lag_rows, rows - 1))
    found = predicted_rows(sample, first, rows - 1, None, smoothed=False)
    y = given_values(sample.panel)[first:]
    new = sample.presence.age < min(YOUTH, sample.end.rows - 1)
    if launches := sample.fit.term(Launches):
        numbers = sample.origin + sample.start.rows + np.arange(first, rows)
        y = np.where(numbers[:, None] < launches.first + YOUTH, np.nan, y)
        new |= launches.young > 0
    errors = pd.DataFrame(np.asarray(found.predicted_mean) - y)
    scores = errors / np.asarray(found.se_mean)
    lower, upper = np.hsplit(np.asarray(found.conf_int(alpha)), 2)
    broke = sample.last_rows(rows - first).report.broken.any(axis=0)
    columns = {
        "n": errors.count(),
        "bias": errors.mean(),
        "mae": errors.abs().mean(),
        "coverage": (((lower <= y) & (y <= upper)) + 0 * errors).mean(),
        "new": new,
        "dormant": sample.dormant,
        "shifted": (broke | (scores.sum().abs() > BEYOND_CHANCE * np.sqrt(scores.count()))) & ~sample.dormant,
        "silent": sample.silent,
    }
    return pd.DataFrame(columns).set_axis(sample.fit.labels.series.view())
