"""How the factors and the faster series explain each series. `FactorResults` documents the arguments."""

from typing import Any

import numpy as np

from ssfactor._utils.arrays import count_seen
from ssfactor._utils.checks import check_choice
from ssfactor.data.aggregation import moving_sums
from ssfactor.model.fitted import FittedModel
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.bridge.parts import period_lengths


def determination(sample: FilteredSample, method: str) -> Any:
    check_choice("method", method, ("individual", "cumulative", "joint"))
    fit = sample.fit
    factors = sample.smoothed.factors
    y = sample.inputs()[0]
    p, r = fit.params.loadings.shape
    free = np.ones((p, r), dtype=bool) if fit.settings.blocks is None else fit.settings.blocks.free
    slow = {a.series: a for a in fit.settings.aggregation}
    shares = np.full((p, r), np.nan)
    for i in np.flatnonzero(count_seen(y) > r + 1).tolist():
        seen = ~np.isnan(y[:, i])
        x = factors
        if i in slow:
            x = moving_sums(x, slow[i].weights_of(period_lengths(sample, slow[i])))
        x = x[seen] * free[i]
        values = y[seen, i] - y[seen, i].mean()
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
    bridge = fit.params.lags.bridge
    scaling = fit.scaling
    series = fit.labels.series
    if bridge is None:
        return fit.labels.table(np.empty((0, len(series))), series[:0])
    return fit.labels.table(
        bridge.coef * scaling.inverse * scaling.slope[bridge.series, None], series[bridge.series]
    )
