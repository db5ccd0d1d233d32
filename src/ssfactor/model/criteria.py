"""Information criteria of the whole panel."""

import numpy as np

from ssfactor.model.diagnostics import llf_obs, scored_cells
from ssfactor.model.fitted import FittedModel
from ssfactor.model.sample import FilteredSample


def criteria(sample: FilteredSample) -> tuple[float, float]:
    """AIC and BIC. Rows that serve as lags count as average ones, or longer lags would gain by them."""
    scored = scored_cells(sample).sum()
    in_lags = ~np.isnan(sample.panel.y[sample.hidden : sample.lag_rows, sample.fit.scaling.varies])
    deviance = -2 * llf_obs(sample).sum() * (1 + in_lags.sum() / max(scored, 1))
    k = count_parameters(sample.fit)
    return float(deviance + 2 * k), float(deviance + k * np.log(len(sample.y)))


def count_parameters(fit: FittedModel) -> int:
    """Those that are not zero, less the rotations of factors and spikes that change nothing."""
    params = fit.params
    r = params.k_factors
    s = params.k_spikes
    arrays = [params.coef, params.lags.own, params.lags.cross, params.columns, params.dynamics.transition]
    arrays.append(np.tril(params.dynamics.shock_cov))
    if memory := params.memory:
        arrays += [memory.gains, memory.drift, *(pattern.values[:, 1:] for pattern in memory.patterns)]
    if bridge := params.lags.bridge:
        arrays.append(bridge.coef)
    # A factor can take in any other that loads on no further series.
    loads = params.loadings != 0
    rotations = r * r - np.count_nonzero(~loads.T @ loads) + s * (s - 1) // 2
    constants_and_noise = 2 * fit.training_scaling.varies.sum()
    outer = sum(term.k_params for term in fit.terms)
    return int(constants_and_noise + sum(map(np.count_nonzero, arrays)) - rotations + outer)
