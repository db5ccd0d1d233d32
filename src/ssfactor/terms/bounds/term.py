"""The bounds' place in a fit, and their line in the summary."""

from collections import Counter

import numpy as np

from ssfactor.model.sample import FilteredSample
from ssfactor.terms.bounds.fit import with_bounds
from ssfactor.terms.interface import Facts
from ssfactor.terms.task import FitTask

_SHOWN = 3


def fit(task: FitTask) -> FitTask:
    return task._replace(estimated=task.model._replace(fit=with_bounds(task.model.fit, task.given)))


def describe(sample: FilteredSample) -> Facts:
    bounds = sample.fit.bounds if sample.panel.levels is None else sample.fit.level_bounds
    if bounds is None:
        return []
    limits = Counter(zip(bounds.lower, bounds.upper))
    limits.pop((-np.inf, np.inf), None)
    text = ", ".join(f"{_range(*pair)} in {count} series" for pair, count in limits.most_common(_SHOWN))
    text = text or "none"
    if len(limits) > _SHOWN:
        text += ", and others"
    if bounds.whole.any():
        text += f"; {bounds.whole.sum()} are counts"
    return [("Bounds", text)]


def _range(low: float, high: float) -> str:
    if np.isinf(high):
        return f"at least {low:g}"
    if np.isinf(low):
        return f"at most {high:g}"
    return f"{low:g} to {high:g}"
