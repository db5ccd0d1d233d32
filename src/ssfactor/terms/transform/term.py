"""The place of automatic differences in a fit, and the transform's line in the summary."""

from collections import Counter

from ssfactor.model.sample import FilteredSample
from ssfactor.terms.interface import Facts
from ssfactor.terms.task import FitTask
from ssfactor.terms.transform.differences import with_differences


def fit(task: FitTask) -> FitTask:
    panel, settings = with_differences(task.given, task.settings, task.excluded)
    if panel is task.given:
        return task
    differenced = task._replace(given=panel, settings=settings).with_panel(panel)
    # Exact lines or exact growth have constant differences, which leave nothing to model.
    return differenced if settings.modelled(differenced.scaling).any() else task


def describe(sample: FilteredSample) -> Facts:
    if sample.panel.levels is None:
        return []
    counts = Counter(sample.panel.levels.kinds).most_common()
    text = counts[0][0] if len(counts) == 1 else ", ".join(f"{kind} in {n} series" for kind, n in counts)
    text += "; forecasts and bounds are of the levels, and all estimates of the transformed series"
    if sample.fit.settings.differenced:
        text += " (auto)"
    return [("Transform", text)]
