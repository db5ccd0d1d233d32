"""From the model's variances to those of its forecasts: volatility, size, and the estimates' error."""

from typing import Any, NamedTuple

import numpy as np

from ssfactor.fitted.model import FittedModel
from ssfactor.statespace.filtering import Filtered


class Averages(NamedTuple):
    errors: np.ndarray | None  # K x p: the volatility's
    sizes: np.ndarray | None  # p: of the series themselves


def initial_averages(fit: FittedModel) -> Averages:
    errors = None if fit.volatility is None else fit.volatility.initial()
    return Averages(errors, None if fit.shape is None else np.zeros(fit.params.k_series))


def follow_errors(
    fit: FittedModel, held: Averages, y: np.ndarray, rows: Filtered, first_row: int, shift: Any
) -> tuple[np.ndarray, Averages]:
    """The factor on these rows' one-step variances, and the averages after them. `y` is less `shift`."""
    (errors, sizes), ratios = held, np.ones(y.shape)
    scored = slice(max(fit.params.burn - first_row, 0), None)
    if fit.volatility is not None and errors is not None:
        ratios[scored], errors = fit.volatility.follow(errors, rows[scored].errors(y[scored]))
    if fit.shape is not None and sizes is not None:
        path = fit.shape.sizes(sizes, np.where(np.isnan(y), rows.predicted, y) + shift)
        ratios *= np.exp(2 * fit.shape.powers[0, 0] * fit.shape.growth(rows.predicted + shift, path[:-1]))
        sizes = path[-1].copy()
    if fit.estimate_error is not None:
        ratios *= fit.estimate_error.inflation + fit.estimate_error.constant
    return ratios, Averages(errors, sizes)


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
