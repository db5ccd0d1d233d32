"""A sample with other series: one walk over the axes that its records declare."""

from dataclasses import is_dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.records import axes_of, saved_fields
from ssfactor.data.panel import Labels
from ssfactor.model.checkpoint import Checkpoint
from ssfactor.model.sample import FilteredSample
from ssfactor.statespace.own_past.missing_lags import MissingLags
from ssfactor.statespace.parameters import Params

# Tuples declare no axes. These have an item for each series, unless they are empty.
_TUPLES = {("Labels", "transforms"), ("Levels", "kinds"), ("Levels", "units"), ("Settings", "holidays")}


def with_series(sample: FilteredSample, sources: np.ndarray, labels: Labels) -> FilteredSample:
    """Each series of `labels` has the entries of the present one whose position `sources` gives."""
    fit = sample.fit
    columns = [r.columns.start + sources for r in fit.labels.all_regressors if r.by_series]
    places = {
        "series": sources,
        "z_columns": np.hstack([np.arange(len(labels.regressors)), *columns]),
        "varying": (fit.estimated.cumsum() - 1)[sources[fit.estimated[sources]]],
        "centres": sources,
    }
    # Where each present series goes, or -1 if it leaves or takes another's entries.
    moved = labels.series.get_indexer(fit.labels.series)
    moved[sources[moved] != np.arange(len(moved))] = -1
    sample = _walk(sample, places, moved)
    labels = replace(labels, transforms=sample.fit.labels.transforms)
    scaling = _walk(fit.scaling, {"columns": sources}, moved)
    fit = replace(sample.fit, labels=labels, scaling=scaling)
    start, end, *recent = (_resized(at, fit.params) for at in (sample.start, sample.end, *sample.recent))
    panel = replace(sample.panel, labels=labels)
    return replace(sample, fit=fit, panel=panel, start=start, recent=tuple(recent), end=end)


def _resized(at: Checkpoint, params: Params) -> Checkpoint:
    """How many of its states carry a gap's error depends on the number of series."""
    memory = at.state.memory
    if memory is None:
        return at
    k = params.own_past.k_uncertain
    more = 0, max(k - memory.root.shape[1], 0)
    root = np.pad(memory.root[:, :k], ((0, 0), more, (0, 0)))
    private = np.pad(memory.private[:, :k, :k], ((0, 0), more, more))
    return replace(at, state=replace(at.state, memory=replace(memory, root=root, private=private)))


def _walk(record: Any, places: dict[str, np.ndarray], moved: np.ndarray) -> Any:
    if isinstance(record, tuple):
        return tuple(_walk(item, places, moved) for item in record)
    if not is_dataclass(kind := type(record)):
        return record
    if isinstance(record, MissingLags):  # its pairs point at its cells
        record = record.only(moved[record.series] >= 0)
    declared = {name: axes_of(annotation) for name, annotation in saved_fields(kind).items()}
    values = {name: getattr(record, name) for name in declared}
    for name, (axes, holds) in declared.items():
        if holds == "series" and values[name] is not None:  # an axis of its own lists some of the series
            values[name] = moved[values[name]]
            places = places | {axes[0]: np.flatnonzero(values[name] >= 0)}
    for name, value in values.items():
        if isinstance(value, np.ndarray | pd.Index):
            values[name] = _taken(value, declared[name][0], places)
        elif (kind.__name__, name) in _TUPLES and value:
            values[name] = tuple(value[i] for i in places["series"])
        else:
            values[name] = _walk(value, places, moved)
    return replace(record, **values)


def _taken(values: Any, axes: list[str], places: dict[str, np.ndarray]) -> Any:
    for number, axis in enumerate(axes):
        if axis in places and (axis != "centres" or len(values) > 1):  # one centre serves all series
            values = values.take(places[axis], axis=number)
    return values
