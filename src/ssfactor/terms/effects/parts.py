"""What each regressor, the holidays and the calendar add to the rows that a model holds."""

from typing import Any, NamedTuple

import numpy as np

from ssfactor.model.sample import FilteredSample
from ssfactor.terms.effects.parameters import LARGEST_LOG, part_of
from ssfactor.terms.effects.tables import driver_name


class EffectParts(NamedTuple):
    """All are rows x p, or a vector of p."""

    by_name: dict[Any, np.ndarray]
    seasonal: np.ndarray
    # Without any effect, a series would be its adjusted one times `scale`, plus `shift`.
    scale: np.ndarray
    shift: np.ndarray


def effect_parts(sample: FilteredSample, fitted: np.ndarray) -> EffectParts:
    """`fitted` is the adjusted series less their noise, in the units of the data.

    Effects that multiply share their joint change in proportion to their logs. A closure takes all that is
    left.
    """
    fit = sample.fit
    effects = sample.fit.effects
    earlier = sample.start.earlier
    assert effects is not None and earlier is not None
    names = ["calendar", *(driver_name(fit, p.driver) for p in effects.parts if p.driver.kind != "calendar")]
    out = np.zeros((len(names), *fitted.shape))
    multiplies = effects.multiplies > 0
    scale = np.exp(-effects.centre * multiplies)
    shift = -effects.centre * effects.unit * ~multiplies
    z = np.vstack([earlier, sample.panel.z])
    first_row = sample.origin + sample.start.state.rows
    for series, rows in effects.blocks(fit.labels, sample.panel.index, z):
        own, closed = np.zeros((2, len(names), len(fitted), len(series)))
        own[0] = effects.seasonal(rows, first_row)
        others = iter(range(1, len(names)))
        for each in effects.parts:
            k = 0 if each.driver.kind == "calendar" else next(others)
            part = part_of(each, rows)
            own[k] += part.effect
            closed[k] = part.closed
        base = fitted[:, series] * scale[series] + shift[series]
        total = own.sum(axis=0)
        if rows.bounded:
            change = np.expm1(
                (total - effects.centre[series]).clip(-LARGEST_LOG, LARGEST_LOG) + effects.centre[series]
            )
            own *= base * np.divide(change, total, out=np.ones(total.shape), where=np.abs(total) > 1e-12)
        else:
            own *= effects.unit[series]
        # On a closed row nothing else has any effect.
        count = closed.sum(axis=0)
        out[:, :, series] = np.where(count > 0, -base * closed / np.maximum(count, 1), own)
    return EffectParts(dict(zip(names[1:], out[1:])), out[0], scale, shift)
