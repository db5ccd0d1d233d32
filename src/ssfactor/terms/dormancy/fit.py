"""Find when series lay dormant, and keep those zeros out of estimation."""

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing
from ssfactor.data.scaling import Scaling
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.dormancy.habits import fit_dormancy
from ssfactor.terms.dormancy.parameters import Dormancy, Runs, open_values
from ssfactor.terms.interface import Facts
from ssfactor.terms.surprises.breaks import stillness
from ssfactor.terms.task import FitTask
from ssfactor.terms.transform.level_filter import orders


def find_dormancy(task: FitTask, y: np.ndarray, index: pd.Index) -> Dormancy | None:
    """`y` has NaN where a series is closed or excluded."""
    labels = task.given.labels
    settings = task.settings
    if not settings.volatility:
        return None
    able = settings.modelled(Scaling.of(y))
    # A linear regression knows no closures, so there the zeros that a flag may explain must stay in.
    flagged = settings.effects_for(labels) == "linear" and (stillness(task.given.z) > 0.5).any()
    at_zero = able & (not flagged)
    if (levels := task.panel.levels) is not None:  # in differences, a launch would pass for steep growth
        at_zero &= (orders(levels.kinds) == 0) | (levels.values != 0).all(axis=0)
    periods = () if isinstance(settings.seasonal, str) else settings.seasonal
    return fit_dormancy(y, labels.calendar, index, np.array([at_zero, able]), periods)


def fit(task: FitTask) -> FitTask:
    given = task.given
    dormancy = find_dormancy(task, open_values(given, task.panel, task.excluded), given.index)
    if dormancy is not None:
        task = task.with_term(dormancy)._replace(stepwise=dormancy.moving > 0)
    return task._replace(stillness=stillness(open_values(given, task.panel, task.excluded)))


def describe(sample: FilteredSample) -> Facts:
    for term, state in zip(sample.fit.terms, sample.end.terms):
        if isinstance(term, Dormancy) and isinstance(state, Runs):
            names = sample.fit.labels.series[term.is_dormant(state)]
            if len(names):
                return [("Dormant", f"{listing(names, 3)}: unchanged for longer than is usual")]
    return []
