"""Find when series lay dormant, and keep those zeros out of estimation."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ssfactor.data.panel import Panel
from ssfactor.data.scaling import Scaling
from ssfactor.terms.dormancy.habits import fit_dormancy
from ssfactor.terms.dormancy.parameters import Dormancy
from ssfactor.terms.settings import spelt_mode
from ssfactor.terms.surprises.breaks import stillness
from ssfactor.terms.task import FitTask
from ssfactor.terms.transform.level_filter import orders


def find_dormancy(task: FitTask, y: np.ndarray, index: pd.Index) -> Dormancy | None:
    """`y` has NaN where a series is closed or excluded."""
    labels = task.panel.labels
    settings = task.settings
    if not settings.volatility:
        return None
    able = Scaling.of(y).varies & ~settings.slow(len(labels.series))
    # A linear regression knows no closures, so there the zeros that a flag may explain must stay in.
    flagged = spelt_mode(settings, task.options, labels) == "linear" and (stillness(task.panel.z) > 0.5).any()
    at_zero = able & (not flagged)
    if (levels := task.panel.levels) is not None:  # in differences, a launch would pass for steep growth
        at_zero &= (orders(levels.kinds) == 0) | (levels.values != 0).all(axis=0)
    periods = () if isinstance(settings.seasonal, str) else settings.seasonal
    return fit_dormancy(y, labels.calendar, index, np.array([at_zero, able]), periods)


def with_dormancy(task: FitTask, given: Panel) -> FitTask:
    """The task's panel is the `given` one less its effects, and loses its dormant zeros too."""
    y = _open_values(given, task.panel, task.excluded)
    dormancy = find_dormancy(task._replace(panel=given), y, given.index)
    panel = without_dormant(dormancy, given, task.panel, task.excluded)
    still = stillness(_open_values(given, panel, task.excluded))
    return task._replace(panel=panel, dormancy=dormancy, stillness=still)


def without_dormant(dormancy: Dormancy | None, given: Panel, adjusted: Panel, excluded: pd.Index) -> Panel:
    if dormancy is None or not (zeros := dormancy.zeros(_open_values(given, adjusted, excluded))).any():
        return adjusted
    return replace(adjusted, y=np.where(zeros, np.nan, adjusted.y))


def _open_values(given: Panel, adjusted: Panel, excluded: pd.Index) -> np.ndarray:
    """The `given` values, where estimation would see the `adjusted` ones."""
    if adjusted.y is given.y and not len(excluded):
        return given.y
    return np.where(np.isnan(adjusted.y) | given.index.isin(excluded)[:, None], np.nan, given.y)
