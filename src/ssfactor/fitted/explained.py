"""How the factors and the faster series explain each series. `FactorResults` documents the arguments."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ssfactor._utils.checks import check_choice
from ssfactor.data.aggregation import moving_sums
from ssfactor.fitted.model import FittedModel
from ssfactor.fitted.sample import FilteredSample


def determination(sample: FilteredSample, method: str) -> Any:
    check_choice("method", method, ("individual", "cumulative", "joint"))
    fit, factors = sample.fit, sample.smoothed.factors
    y, (p, r) = sample.inputs(sample.start, sample.panel).y, fit.params.loadings.shape
    free = np.ones((p, r), dtype=bool) if fit.settings.blocks is None else fit.settings.blocks.free
    slow, shares = {a.series: a.weights for a in fit.settings.aggregation}, np.full((p, r), np.nan)
    for i in np.flatnonzero((~np.isnan(y)).sum(axis=0) > r + 1).tolist():
        seen = ~np.isnan(y[:, i])
        x, values = (
            (moving_sums(factors, slow[i]) if i in slow else factors)[seen] * free[i],
            y[seen, i] - y[seen, i].mean(),
        )
        x -= x.mean(axis=0)
        if method == "individual":
            explained = (values @ x) ** 2 / np.maximum((x**2).sum(axis=0), 1e-300)
        else:
            explained = np.zeros(r)
            explained[free[i]] = (values @ np.linalg.qr(x[:, free[i]])[0]) ** 2
            explained = explained.cumsum()
        shares[i] = explained / max(values @ values, 1e-300)
    if method == "joint":
        return fit.labels.vector(shares[:, -1] if r else np.zeros(p))
    return fit.labels.table(shares, fit.labels.series, fit.factor_names)


def bridge_coef(fit: FittedModel) -> Any:
    bridge, scaling, series = fit.params.lags.bridge, fit.scaling, fit.labels.series
    if bridge is None:
        return fit.labels.table(np.empty((0, len(series))), series[:0])
    return fit.labels.table(
        bridge.coef * scaling.inverse * scaling.slope[bridge.series, None], series[bridge.series]
    )


def disaggregated(sample: FilteredSample) -> Any:
    fit, smoothed, bridge = sample.fit, sample.smoothed, sample.fit.params.lags.bridge
    if bridge is None:
        raise ValueError(
            "This model has no slower series to spread. Fit it with endog_quarterly or aggregation."
        )
    params, m, T = fit.params, len(fit.labels.regressors), len(sample.panel.y)
    design, paths = sample.inputs(sample.start, sample.panel).design, []
    for i, weights, coef in zip(bridge.series, bridge.weights, bridge.coef):
        path = (
            smoothed.filled @ coef
            + (smoothed.factors @ params.loadings[i] + design[:, :m] @ params.coef[i, :m]) / weights[0]
        )
        # The first values reach back before the rows, which are filled out so that those add up too.
        path = np.pad(path * fit.scaling.slope[i], (len(weights) - 1, 0), mode="mean")
        totals = fit.scaling.restore(smoothed.filled + sample.shifts)[:, i]
        totals = np.where(np.isnan(sample.panel.y[:, i]), totals, sample.panel.y[:, i])
        period = next(a.period for a in fit.settings.aggregation if a.series == i)
        seen = np.flatnonzero(~np.isnan(sample.panel.y[:, i]))
        rows = np.arange(seen[-1] % period if len(seen) else (T - 1) % period, T, period)
        sums = sparse.diags(weights[::-1], np.arange(len(weights)), (T, len(path))).tocsr()[rows]
        path += (totals[rows] - sums @ path).mean() / weights.sum() if len(rows) else np.nan
        if len(rows):
            # The least change that makes each period add up to its value (Chow and Lin, 1971, with white
            # errors).
            path += sums.T @ np.atleast_1d(spsolve((sums @ sums.T).tocsc(), totals[rows] - sums @ path))
        paths.append(path[-len(sample.y) :])
    names: pd.Index = fit.labels.series[bridge.series]
    return fit.labels.table(np.column_stack(paths), sample.index, names)
