"""The regressors as a fit first meets them: their gaps are filled, with a warning."""

from dataclasses import replace

import numpy as np

from ssfactor._utils.checks import listing, warn
from ssfactor.data.panel import Panel
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.interface import Facts, chosen_by
from ssfactor.terms.regression.paths import RegressorPaths, fit_paths
from ssfactor.terms.task import FitTask


def fit(task: FitTask) -> FitTask:
    given = task.given
    if not given.labels.all_regressors:
        return task
    paths = fit_paths(given.z, given.labels.all_regressors, given.labels.calendar, given.index)
    whole = without_gaps(given, paths)
    return task._replace(given=whole, panel=whole, paths=paths)


def describe(sample: FilteredSample) -> Facts:
    """The regressors that the linear regression has."""
    fit = sample.fit
    settings = fit.settings
    if not fit.labels.all_regressors:
        return [("Regressors", "none")]
    if not fit.design.k_exog:
        return []
    text = str(fit.k_linear)
    if settings.exog_lags:
        text += f", each with {settings.exog_lags} lag(s)"
    if fit.pipeline.regression == "lasso":
        picked = np.count_nonzero(fit.params.coef[:, : fit.design.k_exog]) / fit.params.k_series
        text += f"; the Lasso kept {picked:.1f} for each series"
    elif settings.penalty is None or fit.options.method == "two-step":
        text += "; least squares"
    else:
        text += "; all kept, and shrunk"
    return [("Regressors", f"{text}; linear{chosen_by(settings.penalty)}")]


def without_gaps(panel: Panel, paths: RegressorPaths | None, before: Panel | None = None) -> Panel:
    """Each takes what its regressor's earlier rows foretell. The panel may follow one that came `before`."""
    gaps = np.isnan(panel.z)
    if paths is None or not gaps.any():
        return panel
    seen = ~np.isnan(panel.y)
    seen[:, list(panel.labels.slower)] = False
    counts = {}
    for regressor in panel.labels.all_regressors:
        if regressor.levels is None and not regressor.static:
            # Where a series has no value, its regressors have no use.
            used = seen if regressor.by_series else seen.any(axis=1, keepdims=True)
            counts[regressor.name] = (gaps[:, regressor.columns] & used).sum()
    if total := sum(counts.values()):
        warn(
            f"exog has {total:,} missing value(s) in "
            f"{listing(name for name, n in counts.items() if n)}. Each takes "
            "what its regressor's earlier rows foretell: see the results' exog. "
            "If a gap means zero, fill it first."
        )
    z = paths.filled(before or panel.until(1), panel)
    return replace(panel, z=z, guessed=gaps | panel.guessed_cells)
