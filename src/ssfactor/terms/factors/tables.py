"""The factors' and the noise's estimates, labelled and in the units of the data."""

from dataclasses import replace
from typing import Any

import numpy as np

from ssfactor.data.panel import spike_names
from ssfactor.model.fitted import FittedModel
from ssfactor.paper.estimator import Estimates
from ssfactor.terms.regression.tables import by_series, constant, on_exog


def loadings(fit: FittedModel) -> Any:
    values = fit.params.loadings.copy()
    if bridge := fit.params.lags.bridge:
        values[bridge.series] /= bridge.weights[:, :1]
    return by_series(fit, values, fit.factor_names)


def spikes(fit: FittedModel) -> Any:
    return by_series(fit, fit.params.spikes, spike_names(fit.params.k_spikes))


def noise_variance(fit: FittedModel) -> Any:
    return fit.labels.vector(fit.params.noise * fit.scaling.scale**2)


def factor_coef(fit: FittedModel) -> Any:
    names = fit.factor_names
    columns = [f"L{lag + 1}.{name}" for lag in range(fit.params.dynamics.order) for name in names]
    return fit.labels.table(fit.params.dynamics.transition, names, columns)


def factor_shock_cov(fit: FittedModel) -> Any:
    names = fit.factor_names
    return fit.labels.table(fit.params.dynamics.shock_cov, names, names)


def pipeline(fit: FittedModel) -> Estimates:
    start = fit.pipeline
    live = fit.estimated
    scale = fit.scaling.scale[live, None]
    # A scale that all series share goes to the factors, which keeps the directions' length.
    size = 1.0 if fit.settings.standardize else float(scale[0, 0])
    intercept = np.zeros(len(live))
    intercept[live] = start.intercept
    coef = np.zeros((len(live), fit.design.k_exog))
    coef[live, : start.coef.shape[1]] = start.coef
    return replace(
        start,
        intercept=constant(fit, intercept, coef, fit.params.lags)[live],
        coef=on_exog(fit, coef)[live] * scale,
        resid=start.resid * scale.T,
        loadings=start.loadings * scale / size,
        spikes=start.spikes * scale / size,
        u2=start.u2 / scale * size,
        factors=start.factors * size,
    )
