"""What the terms of a fit hand to each other."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssfactor._utils.progress import Report
from ssfactor.data.panel import Panel
from ssfactor.data.scaling import Design, Scaling
from ssfactor.model.fitted import FittedModel
from ssfactor.terms.errors.past_forecasts import PastForecasts, past_forecasts
from ssfactor.terms.feasibility import series_scaling, usable_values
from ssfactor.terms.interface import OuterTerm
from ssfactor.terms.regression.least_squares import ChosenColumns, TrainingData
from ssfactor.terms.regression.paths import RegressorPaths
from ssfactor.terms.regression.selection import SeasonCandidate
from ssfactor.terms.settings import FitOptions, Settings
from ssfactor.terms.trend.memory import MemoryPlan


class Choices(NamedTuple):
    """Which terms of equation (1) in docs/model.md the model has, and the data to estimate them from."""

    data: TrainingData
    design: Design
    plan: ChosenColumns | MemoryPlan  # a regression with own lags, or own memory
    settings: Settings  # the task's, or for a draw those that spell out the fit's choices
    candidates: Sequence[SeasonCandidate] = ()  # the smooth seasons that are yet to be tested


class Estimated(NamedTuple):
    """A model with its parameters, and the training rows as their estimation saw them."""

    fit: FittedModel
    y: np.ndarray  # T x p: standardised, and less extreme values and breaks
    design: np.ndarray
    varying: bool  # whether the errors' variance is to vary


class FitTask(NamedTuple):
    """What is to be fitted and how, with what the terms so far have found."""

    given: Panel
    panel: Panel  # the series less the outer terms so far, with the regressors that are left
    settings: Settings
    options: FitOptions
    excluded: pd.Index  # the rows to leave out of estimation
    scaling: Scaling  # of `panel`
    stated_bounds: np.ndarray
    report: Report
    paths: RegressorPaths | None = None
    terms: tuple[OuterTerm, ...] = ()
    used: np.ndarray | float = 0.0  # p: the share of the rows that their estimates use up
    cycles_taken: tuple[str, ...] = ()  # those whose fixed pattern they took, and which may still move
    stillness: np.ndarray | None = None  # p: of the series as they were given
    stepwise: np.ndarray | None = None  # p: the series that seldom move
    chosen: Choices | None = None
    estimated: Estimated | None = None
    forecasts: PastForecasts | None = None  # from within the training rows, if a term has made them

    @property
    def choices(self) -> Choices:
        assert self.chosen is not None, "this term must come after the regression"
        return self.chosen

    @property
    def model(self) -> Estimated:
        assert self.estimated is not None, "this term must come after the factors"
        return self.estimated

    def with_forecasts(self) -> "FitTask":
        """With `forecasts`, unless an earlier term has made them."""
        return self if self.forecasts else self._replace(forecasts=past_forecasts(*self.model[:3]))

    def with_term(self, term: OuterTerm) -> "FitTask":
        """The later terms see only what this one leaves, and so do the units that they work in."""
        panel = term.remainder(self.given, self.panel, self.excluded)
        task = self._replace(terms=(*self.terms, term))
        return task if panel is self.panel else task.with_panel(panel)

    def with_panel(self, panel: Panel) -> "FitTask":
        scaling = series_scaling(usable_values(panel, self.excluded), self.settings)
        return self._replace(panel=panel, scaling=scaling)

    def with_fit(self, **found: Any) -> "FitTask":
        """With these fields of the `FittedModel` set."""
        return self._replace(estimated=self.model._replace(fit=replace(self.model.fit, **found)))
