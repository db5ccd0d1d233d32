"""Leave extreme values out of estimation: alone, or with the crowded rows of an episode such as 2020."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ssfactor.terms.regression.least_squares import ChosenColumns, Regression, TrainingData
from ssfactor.terms.regression.weights import usual_size
from ssfactor.terms.surprises.breaks import (
    EPISODE_SHARE,
    FAR_OUT,
    NO_EPISODE,
    STEP_SIZE,
    find_steps_and_spikes,
    gross_errors,
    usually_moves,
)

EXTREME = 20  # beyond this, one value would decide every test and estimate by itself
AFTERSHOCKS = 6  # rows on each side of a wild value over which its episode is followed


def without_extreme_values(data: TrainingData, columns: ChosenColumns, *, steps: bool = True) -> TrainingData:
    """The sample less any values so extreme that they would decide every test and estimate by themselves."""
    if steps and (gross := gross_errors(data.y)).any():
        data = replace(data, y=np.where(gross, np.nan, data.y), wild=data.wild + int(gross.sum()))
    regression = Regression.of(data, replace(columns, orders=np.array([1])))
    resid = regression.solve().resid
    level = usual_size(resid)
    sizes = np.abs(resid, out=resid)
    faulty = (sizes > STEP_SIZE * level).any()
    wild = (sizes > EXTREME * level) & usually_moves(data.y) & ~data.still
    far = (sizes > FAR_OUT * level).sum(axis=1)
    burn = regression.burn
    del regression, resid, sizes  # a wide panel's copies
    if steps and faulty and (level_data := _without_steps(data, columns)) is not data:
        return without_extreme_values(level_data, columns, steps=False)
    if not wild.any():
        return data
    # Where many series are far out at once it is an episode, which takes in whole rows and its aftershocks.
    crowded = far > max(EPISODE_SHARE * len(level), NO_EPISODE)
    near = ndimage.maximum_filter1d(crowded & wild.any(axis=1), 2 * AFTERSHOCKS + 1)
    wild[crowded & near] = True
    wild = np.pad(wild, ((burn, 0), (0, 0))) & ~np.isnan(data.y)
    return replace(data, y=np.where(wild, np.nan, data.y), wild=data.wild + int(wild.sum()))


def _without_steps(data: TrainingData, columns: ChosenColumns) -> TrainingData:
    """Less the breaks that the robust filter will follow by itself."""
    regression = Regression.of(data, replace(columns, orders=columns.orders[:0], cross=columns.cross[:, :0]))
    faults = find_steps_and_spikes(
        np.pad(regression.solve().resid, ((regression.burn, 0), (0, 0)), constant_values=np.nan),
        data.y,
        data.still,
    )
    if faults is None or not faults.shifts.any():
        return data
    firsts = np.diff(faults.shifts, axis=0, prepend=0) != 0
    return replace(data, y=faults._replace(spikes=firsts).removed(data.y), wild=data.wild + int(firsts.sum()))
