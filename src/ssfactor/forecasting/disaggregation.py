"""The path, row by row, that each slower series implies."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ssfactor.forecasting.level_rows import filled_levels
from ssfactor.model.sample import FilteredSample
from ssfactor.statespace.slower.unequal import indicator_loadings
from ssfactor.terms.bridge.parts import period_lengths
from ssfactor.terms.transform.anchors import levels_of


def disaggregated(sample: FilteredSample) -> Any:
    fit = sample.fit
    smoothed = sample.smoothed
    bridge = fit.params.lags.bridge
    if bridge is None:
        raise ValueError(
            "This model has no slower series to spread. Fit it with endog_quarterly or aggregation."
        )
    scaling = fit.scaling
    y = sample.panel.y
    z = fit.design.standardised(sample.panel.z)
    unequal = bridge.terms.unequal
    on_exog = fit.params.coef[bridge.series, : z.shape[1]] / (1 if unequal else bridge.weights[:, :1])
    indicators = (
        smoothed.filled + sample.prospect(len(y)).added(sample.adjustment, y, scaling)
    ) @ bridge.coef.T
    indicators += smoothed.factors @ indicator_loadings(fit.params).T + z @ on_exog.T
    totals = np.where(np.isnan(y), scaling.restore(smoothed.filled + sample.report.shift), y)
    levels = filled_levels(sample)[0] if fit.settings.differenced else totals
    aggregations = {slower.series: slower for slower in fit.settings.aggregation}
    paths = []
    for i, path in zip(bridge.series, (indicators * scaling.slope[bridge.series]).T):
        slower = aggregations[i]
        wanders = slower.differenced
        logs = wanders and levels_of(sample).kinds[i] == "logdiff"
        values = totals[:, i]
        given = slower  # as the user's values add up
        if wanders:
            values = levels[:, i]
            given = replace(
                slower, kind="mean" if slower.kind == "growth" else slower.kind, differenced=False
            )
            path = np.cumsum(path + scaling.centre[i] / slower.period)
            path = np.exp(path) if logs else path
        rows = np.flatnonzero(slower.due(sample.panel) & ~np.isnan(values))
        # The first values reach back before the rows, which are filled out so that those add up too.
        path = np.pad(path, (given.reach - 1, 0), mode="edge" if wanders else "mean")
        sums = _sums(given.weights_of(period_lengths(sample, slower)[rows]), rows, len(path))
        unit = path if logs else 1  # in logs, the change is a share of the path
        path += unit * _least_change(sums * unit, values[rows] - sums @ path, wanders)
        paths.append(path[-len(sample.y) :])
    return fit.labels.table(np.column_stack(paths), sample.index, fit.labels.series[bridge.series])


def _sums(weights: np.ndarray, rows: np.ndarray, length: int) -> sparse.csr_array:
    """The matrix from a padded path to its values at `rows`."""
    n, reach = weights.shape
    places = np.arange(n).repeat(reach), (rows[:, None] + np.arange(reach)[::-1]).ravel()
    return sparse.csr_array((weights.ravel(), places), shape=(n, length))


def _least_change(sums: sparse.csr_array, gaps: np.ndarray, wanders: bool) -> np.ndarray:
    """The change in a path that closes the `gaps` in its sums, and that departs least from a constant.

    It is white noise (Chow and Lin, 1971) or, if the series `wanders`, a random walk (Denton, 1971).
    """
    n = sums.shape[1]
    if not len(gaps):
        return np.full(n, np.nan)
    weights = sums.sum(axis=1)
    constant = (gaps / weights).mean()
    cost = sparse.diags([-1.0, 1.0], [0, 1], (n - 1, n)) if wanders else sparse.identity(n)
    system = sparse.bmat([[cost.T @ cost, sums.T], [sums, None]], format="csc")
    return constant + spsolve(system, np.r_[np.zeros(n), gaps - constant * weights])[:n]
