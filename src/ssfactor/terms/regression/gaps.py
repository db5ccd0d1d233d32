"""Fill the gaps in the regressors of rows that have passed, and say so."""

from dataclasses import replace

import numpy as np

from ssfactor._utils.checks import listing, warn
from ssfactor.data.panel import Panel
from ssfactor.model.fitted import FittedModel
from ssfactor.terms.regression.future import paths_of, report_unlike_training
from ssfactor.terms.regression.paths import RegressorPaths


def without_gaps(panel: Panel, paths: RegressorPaths, before: Panel | None = None) -> Panel:
    """Each takes what its regressor's earlier rows foretell. The panel may follow one that came `before`."""
    if not (gaps := np.isnan(panel.z)).any():
        return panel
    seen = ~np.isnan(panel.y)
    counts = {}
    seen[:, list(panel.labels.slower)] = False
    for regressor in panel.labels.all_regressors:
        if regressor.levels is None and not regressor.static:
            # Where a series has no value, its regressors have no use.
            used = seen if regressor.by_series else seen.any(axis=1, keepdims=True)
            counts[regressor.name] = int((gaps[:, regressor.columns] & used).sum())
    if total := sum(counts.values()):
        warn(
            f"exog has {total:,} missing value(s) in "
            f"{listing(name for name, n in counts.items() if n)}. Each takes "
            "what its regressor's earlier rows foretell: see the results' exog. "
            "If a gap means zero, fill it first."
        )
    if before is None:
        return replace(panel, z=paths.filled(panel.z, panel.labels.calendar, panel.index))
    z = np.vstack([before.z[-1:], panel.z])
    index = before.index[-1:].append(panel.index)
    return replace(panel, z=paths.filled(z, panel.labels.calendar, index)[1:])


def completed(fit: FittedModel, held: Panel, panel: Panel, *, follows: bool = False) -> Panel:
    """Rows for a fitted model, which may be those that follow the rows that it has `held`."""
    if follows:
        report_unlike_training(fit, panel.z)
    if not np.isnan(panel.z).any():
        return panel
    return without_gaps(panel, paths_of(fit, held), held if follows else None)
