"""The one way from a joint forecast of logs and differences back to levels."""

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_memory
from ssfactor.data.levels import due_ahead
from ssfactor.model.sample import FilteredSample
from ssfactor.statespace.joint import Joint
from ssfactor.statespace.parameters import matrix_root
from ssfactor.terms.transform.anchors import RaggedEdge
from ssfactor.terms.transform.level_filter import LevelFilter, working_scale


def sum_to_levels(
    sample: FilteredSample, edge: RaggedEdge, steps: Joint, mean: np.ndarray, dates: pd.Index
) -> Joint:
    """The levels or their logs, over each series' scale, in the rows of `edge` and at later `dates`.

    `steps` holds the transformed rows' standardised errors, and `mean` (rows x p) their expectations.
    """
    levels = edge.levels
    (p, n, q) = steps.root.shape
    rows = len(levels.values)
    check_memory(
        p * n * (2 * q + 5 * n), f"Summing {n:,} steps of {p:,} series to levels", "Use fewer steps."
    )
    known = np.pad(levels.values[rows - edge.back :], ((0, n - edge.back), (0, 0)), constant_values=np.nan)
    known = working_scale(levels.kinds, known)
    due = due_ahead(levels, sample.panel, dates, edge.back)
    path = LevelFilter.run(levels.kinds, edge.start, known, due, mean, steps.variance().T)
    start, responses = np.split(path.responses(), [2], axis=2)
    root = responses @ steps.root
    private = None
    if steps.private is not None:
        private = responses @ steps.private @ responses.mT + start @ edge.start.cov @ start.mT
    elif (uncertain := np.flatnonzero(edge.start.cov.any(axis=(1, 2)))).size:
        own = np.zeros((p, n, len(uncertain), 2))
        own[uncertain, :, np.arange(len(uncertain))] = start[uncertain] @ matrix_root(
            edge.start.cov[uncertain]
        )
        root = np.concatenate([root, own.reshape(p, n, -1)], axis=2)
    return Joint((path.smoothed() / level_units(sample)).T, root, private)


def level_units(sample: FilteredSample) -> np.ndarray:
    """What a standardised unit is worth, for a constant series too."""
    return np.where(sample.fit.scaling.varies, sample.fit.scaling.scale, 1)
