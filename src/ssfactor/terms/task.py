"""What the steps of a fit hand to each other."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ssfactor._utils.progress import Report
from ssfactor.data.panel import Panel
from ssfactor.data.scaling import Design, Scaling
from ssfactor.model.fitted import FittedModel
from ssfactor.statespace.slower.bridge import PeriodTerms
from ssfactor.terms.dormancy.parameters import Dormancy
from ssfactor.terms.regression.least_squares import ChosenColumns, TrainingData
from ssfactor.terms.settings import FitOptions, Settings
from ssfactor.terms.trend.memory import MemoryPlan


class FitTask(NamedTuple):
    """What is to be fitted, and how."""

    panel: Panel
    settings: Settings
    options: FitOptions
    excluded: pd.Index  # the rows to leave out of estimation
    scaling: Scaling
    stated_bounds: np.ndarray | None
    report: Report
    origin: int = 0  # the panel's first row, counted from where seasons that count rows begin
    sure_cycles: tuple[str, ...] = ()  # those whose fixed pattern the effects took, and which may still move
    stillness: np.ndarray | None = None  # p: of the series before their effects were taken out
    dormancy: Dormancy | None = None
    earlier: PeriodTerms | None = None  # in a refit: the slower series keep the terms that these use
    added: np.ndarray | float = 0.0  # for slower series: the `Adjustment.added` of effects and dormancy


class Terms(NamedTuple):
    """Which terms of equation (1) in docs/model.md the model has, and the data to estimate them from."""

    data: TrainingData
    design: Design
    plan: ChosenColumns | MemoryPlan  # a regression with own lags, or own memory
    settings: Settings  # the task's, or in a refit those that spell out the earlier choices


class Estimated(NamedTuple):
    """A model with its parameters, and the training rows as their estimation saw them."""

    fit: FittedModel
    y: np.ndarray  # T x p: standardised, and less extreme values and breaks
    design: np.ndarray
    varying: bool  # whether the errors' variance is to vary
