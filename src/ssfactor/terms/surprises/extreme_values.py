"""Leave out of a regression the values that would decide every test and estimate by themselves."""

from dataclasses import replace

import numpy as np

from ssfactor.terms.regression.least_squares import ChosenColumns, Regression, TrainingData
from ssfactor.terms.regression.weights import usual_size
from ssfactor.terms.surprises.training_jumps import find_jumps, gross_errors, stillness

EXTREME = 20  # times the usual error


def without_extreme_values(data: TrainingData, columns: ChosenColumns) -> TrainingData:
    """The sample less gross errors, then less its jumps, and last less whatever errors are still extreme."""

    def errors(y: np.ndarray, orders: np.ndarray) -> np.ndarray:
        regression = Regression.of(replace(data, y=y), replace(columns, orders=orders))
        return np.pad(regression.solve().resid, ((regression.burn, 0), (0, 0)), constant_values=np.nan)

    y = data.y
    if (gross := gross_errors(y)).any():
        y = np.where(gross, np.nan, y)
    if jumps := find_jumps(errors(y, columns.orders[:0]), y, data.still):
        y = jumps.removed(y)
    sizes = np.abs(errors(y, np.array([1])))
    if (wild := (sizes > EXTREME * usual_size(sizes)) & (stillness(y) <= 0.5) & ~data.still).any():
        y = np.where(wild, np.nan, y)
    return (
        data
        if y is data.y
        else replace(data, y=y, wild=data.wild + int((np.isnan(y) > np.isnan(data.y)).sum()))
    )
