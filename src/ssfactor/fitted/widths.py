"""From the model's variances to those of its forecasts: volatility, size, and the estimates' error."""

from typing import NamedTuple

import numpy as np

from ssfactor.fitted.model import FittedModel


class Averages(NamedTuple):
    """The moving averages that the widths of intervals follow."""

    errors: np.ndarray | None  # K x p: the volatility's
    sizes: np.ndarray | None  # p: of the series themselves


def initial_averages(fit: FittedModel) -> Averages:
    errors = None if fit.volatility is None else fit.volatility.initial()
    return Averages(errors, None if fit.shape is None else np.zeros(fit.params.k_series))


def widening(fit: FittedModel, held: Averages, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The factor on the variances of forecasts (steps x p) with these moments."""
    ratios = np.ones(mean.shape)
    if fit.volatility is not None and held.errors is not None:
        ratios *= fit.volatility.widen(held.errors, variance)
        if fit.shape is not None and held.sizes is not None:
            ratios *= fit.shape.widen(mean, variance, held.sizes, held.errors)
    if fit.estimate_error is not None:
        ratios *= fit.estimate_error.widen(variance)
    return ratios
