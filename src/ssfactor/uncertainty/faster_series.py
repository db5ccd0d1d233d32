"""Take the slower series out of a model, whose factors were estimated without them, and put them back."""

from dataclasses import replace

import numpy as np

from ssfactor.model.fitted import FittedModel
from ssfactor.statespace.own_past.lags import Lags
from ssfactor.statespace.parameters import Params
from ssfactor.terms.bridge.fit import faster_scaling


def faster_part(fit: FittedModel) -> FittedModel:
    """The fit as it was before `add_slower_series`, whose scaling marks the slower series as empty."""
    params = fit.params
    settings = fit.settings
    if not settings.aggregation:
        return fit
    design = replace(fit.design, exog_lags=settings.exog_lags)
    used = params.lags.own[fit.estimated].any(axis=0)
    lags = Lags(params.lags.orders[used], params.lags.own[:, used], params.lags.cross)
    r = params.k_factors
    params = replace(
        params,
        coef=np.delete(params.coef, slice(design.k_exog, fit.design.k_exog), axis=1),
        lags=lags,
        lagged_loadings=params.state_loadings[:, r : 2 * r] if settings.idiosyncratic_ar1 and r else None,
        burn=max(lags.depth, design.exog_lags),
    )
    return replace(fit, params=params, design=design, scaling=faster_scaling(fit.scaling, settings))


def with_faster_part(fit: FittedModel, fast: Params) -> Params:
    """The parameters of `fit`, with others for its `faster_part`."""
    if not fit.settings.aggregation:
        return fast
    params = fit.params
    r = fast.k_factors

    def joined(new: np.ndarray, old: np.ndarray) -> np.ndarray:
        return np.where(fit.estimated, new.T, old.T).T

    # The slower series reach further back: the others have zeros on those lags.
    own = np.zeros(params.lags.own.shape)
    own[:, np.searchsorted(params.lags.orders, fast.lags.orders)] = fast.lags.own
    k_exog = replace(fit.design, exog_lags=fit.settings.exog_lags).k_exog
    coef = np.insert(fast.coef, [k_exog] * (fit.design.k_exog - k_exog), 0, axis=1)
    loadings = np.zeros(params.state_loadings.shape)
    loadings[:, : fast.state_loadings.shape[1]] = fast.state_loadings
    loadings = joined(loadings, params.state_loadings)
    return replace(
        params,
        intercept=joined(fast.intercept, params.intercept),
        coef=joined(coef, params.coef),
        lags=replace(params.lags, own=joined(own, params.lags.own), cross=fast.lags.cross),
        loadings=loadings[:, :r],
        lagged_loadings=None if params.lagged_loadings is None else loadings[:, r:],
        spikes=fast.spikes,
        noise=joined(fast.noise, params.noise),
        dynamics=fast.dynamics,
    )
