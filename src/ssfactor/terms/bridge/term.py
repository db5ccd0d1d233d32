"""The bridges' place in a fit, and their line in the summary."""

from collections import Counter

import numpy as np

from ssfactor.model.sample import FilteredSample
from ssfactor.terms.bridge.fit import add_slower_series
from ssfactor.terms.interface import Facts
from ssfactor.terms.task import FitTask

_PERIODS = {"Y": "years", "Q": "quarters", "M": "months", "W": "weeks", "D": "days"}


def fit(task: FitTask) -> FitTask:
    return task._replace(estimated=add_slower_series(task, task.model))


def describe(sample: FilteredSample) -> Facts:
    slower = sample.fit.settings.aggregation
    kinds = Counter((a.kind, _PERIODS.get(a.unit[:1], f"{a.period} rows")) for a in slower)
    text = ", ".join(f"{count} by {kind} over {period}" for (kind, period), count in kinds.items())
    if bridge := sample.fit.params.lags.bridge:
        text += f"; each tied to {np.count_nonzero(bridge.coef) / len(bridge.coef):.0f} faster series"
        if seasonal := bridge.terms.coef[:, bridge.terms.seasonal].any(axis=1).sum():
            text += f"; {seasonal} with a season of its own"
    return [("Slower series", text)]
