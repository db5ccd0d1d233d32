"""The robust filter's place in a fit, and its line in the summary."""

import numpy as np

from ssfactor.model.sample import FilteredSample
from ssfactor.terms.interface import Facts
from ssfactor.terms.surprises.outlier_rules import fit_outlier_rules
from ssfactor.terms.surprises.outliers import OutlierEvents
from ssfactor.terms.task import FitTask


def fit(task: FitTask) -> FitTask:
    if not task.settings.volatility:
        return task
    fit = task.model.fit
    bounded = np.isfinite(fit.stated_bounds).any(axis=1)
    rules = fit_outlier_rules(fit.params, fit.shape, task.model.y, task.panel, fit.scaling, bounded)
    return task.with_fit(outlier_rules=rules)


def describe(sample: FilteredSample) -> Facts:
    left_out = (sample.events.kinds == OutlierEvents.HIDDEN).sum()
    breaks = (sample.events.kinds == OutlierEvents.BREAK).sum()
    found = []
    if sample.fit.outcome.wild:
        found.append(f"{sample.fit.outcome.wild} extreme values were left out of estimation")
    if left_out or breaks:
        found.append(f"the filter left out {left_out} and followed {breaks} break(s)")
    return [("Outliers", "; ".join(found))]
