"""Add the series of a lower frequency to a fit of the faster ones: equation (9) of docs/model.md."""

from dataclasses import replace

import numpy as np

from ssfactor.data.scaling import Scaling
from ssfactor.kernels.monitoring import EPISODE
from ssfactor.statespace.slower.bridge import PeriodTerms
from ssfactor.terms.bridge.equations import BridgeData, with_bridge
from ssfactor.terms.feasibility import usable_values, warn_of_scarcity
from ssfactor.terms.interface import adjustment_from_start
from ssfactor.terms.settings import Settings
from ssfactor.terms.surprises.training_jumps import gross_errors
from ssfactor.terms.task import Estimated, FitTask


def add_slower_series(task: FitTask, model: Estimated, earlier: PeriodTerms | None = None) -> Estimated:
    """Regress each series of a lower frequency on the faster ones. Until now the model held it as empty.

    In the bootstrap, a series has a season if it had one in the `earlier` terms.
    """
    if not task.settings.aggregation:
        return model
    panel = task.panel
    scaling = task.scaling
    fit = replace(model.fit, scaling=task.scaling)
    given = scaling.standardise(usable_values(panel, fit.excluded))
    y = np.where(fit.estimated, model.y, given)
    if fit.settings.volatility:
        y[gross_errors(y)] = np.nan
    fast = _with_episodes(model.y, np.where(fit.estimated, given, np.nan))
    added = adjustment_from_start(task.terms, task.given, 0).added(task.given.y, scaling)
    fit, design = with_bridge(fit, panel, BridgeData(fast, y, model.design, added, earlier))
    slow = np.flatnonzero(scaling.varies & ~fit.estimated)
    warn_of_scarcity(panel, y[:, slow], fit.params, slow)
    return Estimated(fit, y, design, model.varying)


def _with_episodes(cleaned: np.ndarray, given: np.ndarray) -> np.ndarray:
    """With the rows of an episode such as 2020 put back, but no lone wild value and no gross error.

    The bridge will be applied to such rows, and calm times alone say little of how far it then holds.
    """
    given = np.where(gross_errors(given), np.nan, given)
    left_out = np.isnan(cleaned) & ~np.isnan(given)
    episode = left_out.sum(axis=1) > np.maximum(EPISODE / 2 * (~np.isnan(given)).sum(axis=1), 2)
    return np.where(episode[:, None], given, cleaned)


def faster_scaling(scaling: Scaling, settings: Settings) -> Scaling:
    """With the slower series marked as empty, which keeps them from estimation."""
    return Scaling(scaling.centre, np.where(settings.slow(len(scaling.scale)), np.nan, scaling.scale))
