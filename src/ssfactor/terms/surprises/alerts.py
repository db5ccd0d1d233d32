"""Tell the user which values the filter did not take as they came."""

from dataclasses import replace

import numpy as np

from ssfactor._utils.checks import listing, warn
from ssfactor.exceptions import OutlierWarning
from ssfactor.model.advancing import Rows
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.effects.parameters import Effects
from ssfactor.terms.trend.memory import horizon

_NAMED = 3  # the latest; `surprise` has the rest


def reported(sample: FilteredSample, before: FilteredSample | None = None) -> FilteredSample:
    """`sample`, after one warning of the jumps that are new, and may move the forecast."""
    fit = sample.fit
    if before and not before.fit.labels.series.equals(fit.labels.series):  # some joined, after the others
        lacking = len(fit.labels.series) - len(before.fit.labels.series)
        y = np.pad(before.panel.y, ((0, 0), (0, lacking)), constant_values=np.nan)
        before = replace(before, panel=replace(before.panel, y=y))
    if before and not fit.scaling.varies.all():
        _warn_of_idle(sample, before)
    effects = fit.term(Effects)
    if before and effects and any(part.closes.any() for part in effects.parts):
        _warn_of_open(sample, before)
    rows = sample.just_filtered
    t, i = np.nonzero(rows.report.wild)
    if not len(t):
        return sample
    t -= len(rows.y)  # counted from the end
    new = t >= -horizon(fit.labels.calendar)
    if before:
        dates = sample.panel.index[t]
        held = before.panel.index.get_indexer(dates)
        revised = sample.panel.y[t, i] != before.panel.y[held, i]
        new = np.where(held < 0, new | (dates > before.panel.index[-1]), revised)
    if new.any():
        _warn_of_jumps(sample, rows, t[new], i[new])
    return sample


def _warn_of_jumps(sample: FilteredSample, rows: Rows, ages: np.ndarray, series: np.ndarray) -> None:
    panel = sample.panel
    parts = []
    for t, i in zip(ages[::-1][:_NAMED], series[::-1]):
        row = len(panel.y) + t
        adjusted = sample.fit.scaling.restore(rows.filtered.predicted[[t]])
        expected = sample.adjustment_of(row, row + 1).restored(adjusted)[0, i]
        name = listing([panel.labels.series[i]])
        if panel.levels and panel.levels.kinds[i] != "none":
            name = f"the {panel.levels.kinds[i]} of {name}"
        parts.append(
            f"{name} is {panel.y[t, i]:.6g} at {panel.index[t]}, where {expected:.6g} was expected "
            f"({rows.report.lasting[t, i]:.0%} likely to last)"
        )
    more = f"; and {len(ages) - _NAMED} earlier" if len(ages) > _NAMED else ""
    warn(
        f"Some values are far from their forecasts: {'; '.join(parts)}{more}. The intervals allow for both "
        "levels until later rows decide. See surprise(), and correct any error with update().",
        OutlierWarning,
    )


def _warn_of_idle(sample: FilteredSample, before: FilteredSample) -> None:
    fit = sample.fit
    index = sample.panel.index
    idle = ~fit.scaling.varies
    y = sample.panel.y[:, idle]
    adjusted = sample.adjustment.removed(sample.panel.y)[:, idle]
    moved = ~np.isnan(adjusted) & ~np.isclose(adjusted, fit.scaling.centre[idle], rtol=1e-9, atol=0)
    if not moved.any():
        return
    held = before.panel.index.get_indexer(index)
    moved &= (held < 0)[:, None] | (y != before.panel.y[:, idle][held])
    found = moved[~index.isin(fit.excluded)].any(axis=0)
    if found.any():
        warn(
            f"{listing(fit.labels.series[idle][found])} did not vary in training, so their new values are "
            "not used. Take them up with apply(all_data, refit=True)."
        )


def _warn_of_open(sample: FilteredSample, before: FilteredSample) -> None:
    """Of new values in cells that the model takes for closed."""
    panel = sample.panel
    rows = len(panel.y)
    first = int((panel.index <= before.panel.index[-1]).sum())
    if first == rows:
        return
    y = panel.y[first:]
    unexpected = (sample.adjustment_of(first, rows).scale == 0) & (abs(y) > 0)
    if unexpected.any():
        t, i = np.argwhere(unexpected)[-1]
        warn(
            f"endog has {unexpected.sum()} value(s) where the model expects zero, such as {y[t, i]:g} for "
            f"{listing([panel.labels.series[i]])} at {panel.index[first + t]}. It takes those rows for "
            "closed, and does not use them. If it now opens then, estimate again with "
            "apply(all_data, refit=True)."
        )
