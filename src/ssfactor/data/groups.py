"""Totals over the series that share ids or attributes, such as a store's items."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.arrays import within_ends, zero_filled
from ssfactor._utils.checks import check_memory, listing
from ssfactor.data.columns import as_list, find_columns
from ssfactor.data.panel import Labels, Panel


def series_ids(labels: Labels) -> pd.DataFrame:
    """A row for each series, and a column for each part of its name."""
    ids = labels.series.to_frame(index=False)
    return ids.set_axis(labels.columns.ids, axis=1) if len(labels.columns.ids) == ids.shape[1] else ids


def group_weights(panel: Panel, by: Any) -> tuple[np.ndarray, Labels]:
    """totals x p, and the totals' labels."""
    labels = panel.labels
    traits = series_ids(labels)
    for regressor in labels.all_regressors:
        if regressor.static:
            values = pd.DataFrame(regressor.values(panel.z)).ffill().iloc[-1]
            traits[regressor.name] = (
                values.map(dict(enumerate(regressor.levels))) if regressor.levels else values
            )
    if not all(find_columns(traits.columns, [name]) for name in as_list(by)):
        raise ValueError(
            f"by={by!r} is not an id or attribute of the series, which have {listing(traits.columns, 12)}. "
            "Use those, or [] for the grand total. For other sums, pass weights to aggregate."
        )
    chosen = find_columns(traits.columns, by)
    codes = np.zeros(len(traits), int)
    names = pd.Index(["total"])
    if chosen:
        groups = traits.groupby(chosen, sort=False, dropna=False, observed=True)
        codes = groups.ngroup().to_numpy()
        names = traits[chosen].drop_duplicates().set_index(chosen).index
    check_memory(
        4 * len(names) * len(codes), f"{len(names):,} totals of {len(codes):,} series", "Use fewer ids."
    )
    columns = replace(labels.columns, ids=tuple(map(str, chosen)))
    return 1.0 * (codes == np.arange(len(names))[:, None]), replace(labels, series=names, columns=columns)


def totals(y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """rows x totals. A series adds nothing before it begins or after it ends, but a gap leaves one."""
    seen = ~np.isnan(y)
    members = 1.0 * (weights != 0).T
    unknown = ((within_ends(seen) & ~seen) @ members > 0) | (seen @ members == 0)
    return np.where(unknown, np.nan, zero_filled(y) @ weights.T)
