"""What each regressor, the holidays and the calendar add to the rows that a model holds."""

import numpy as np

from ssfactor.model.sample import FilteredSample
from ssfactor.terms.effects.parameters import LARGEST_LOG, Effects, part_of
from ssfactor.terms.effects.tables import driver_name
from ssfactor.terms.interface import Components


def with_effects(
    effects: Effects, sample: FilteredSample, earlier: np.ndarray, inner: Components
) -> Components:
    """Effects that multiply share their joint change in proportion to their logs.

    A closure takes all that is left.
    """
    # Without any effect, a series would be its adjusted one times a scale, plus a shift.
    multiplies = effects.multiplies > 0
    parts, by_regressor = inner.scaled(np.exp(-effects.centre * multiplies))
    parts["trend"] -= effects.centre * effects.unit * ~multiplies
    usual = sum(part for name, part in parts.items() if name != "resid")

    z = np.vstack([earlier, sample.panel.z])
    seasonal, *by_driver = _changes(effects, sample, z, np.asarray(usual))
    parts["seasonal"] += seasonal
    for fitted, change in zip(effects.parts, by_driver):
        if fitted.driver.kind == "calendar":
            parts["seasonal"] += change
        else:
            parts["regressors"] += change
            by_regressor[driver_name(sample.fit, fitted.driver)] = change.copy
    return Components(parts, by_regressor)


def _changes(effects: Effects, sample: FilteredSample, z: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """What the seasonal factors, and then each driver, add to the `usual` values."""
    out = np.zeros((1 + len(effects.parts), *usual.shape))
    for rows in effects.blocks(sample.panel, z):
        series = rows.series
        own, closed = np.zeros((2, len(out), len(usual), len(series)))
        own[0] = effects.seasonal(rows, sample.origin + sample.start.rows)
        for k, fitted in enumerate(effects.parts, 1):
            own[k], _, _, closed[k] = part_of(fitted, rows)
        if rows.bounded:
            total = own.sum(axis=0)
            centre = effects.centre[series]
            change = np.expm1((total - centre).clip(-LARGEST_LOG, LARGEST_LOG) + centre)
            ratio = np.divide(change, total, out=np.ones(total.shape), where=np.abs(total) > 1e-12)
            own *= usual[:, series] * ratio
        else:
            own *= effects.unit[series]
        # On a closed row nothing else has any effect.
        count = closed.sum(axis=0)
        out[:, :, series] = np.where(count > 0, -usual[:, series] * closed / np.maximum(count, 1), own)
    return out
