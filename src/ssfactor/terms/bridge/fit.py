"""Add the series of a lower frequency to a fit of the faster ones: equation (9) of docs/model.md."""

from dataclasses import replace

import numpy as np

from ssfactor.data.scaling import Scaling
from ssfactor.model.fitted import FittedModel
from ssfactor.statespace.own_past.lags import Lags
from ssfactor.statespace.parameters import Params, embed, restrict
from ssfactor.terms.bridge.equations import BridgeData, with_bridge
from ssfactor.terms.feasibility import usable_values, warn_of_scarcity
from ssfactor.terms.interface import adjustment_from_start
from ssfactor.terms.settings import Settings
from ssfactor.terms.surprises.breaks import NO_EPISODE, gross_errors
from ssfactor.terms.task import Estimated, FitTask


def add_slower_series(task: FitTask, model: Estimated) -> Estimated:
    """Regress each series of a lower frequency on the faster ones. Until now the model held it as empty."""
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
    added = adjustment_from_start(task.terms, task.given, task.origin).added(task.given.y, scaling)
    fit, design = with_bridge(fit, panel, BridgeData(fast, y, model.design, added, task.earlier))
    slow = np.flatnonzero(scaling.varies & ~fit.estimated)
    warn_of_scarcity(panel, y[:, slow], fit.params, slow)
    return Estimated(fit, y, design, model.varying)


def _with_episodes(cleaned: np.ndarray, given: np.ndarray) -> np.ndarray:
    """With the rows of an episode such as 2020 put back, but no lone wild value and no gross error.

    The bridge will be applied to such rows, and calm times alone say little of how far it then holds.
    """
    given = np.where(gross_errors(given), np.nan, given)
    episode = np.isnan(cleaned).all(axis=1) & ((~np.isnan(given)).sum(axis=1) > NO_EPISODE)
    return np.where(episode[:, None], given, cleaned)


def faster_scaling(scaling: Scaling, settings: Settings) -> Scaling:
    """With the slower series marked as empty, which keeps them from estimation."""
    return Scaling(scaling.centre, np.where(settings.slow(len(scaling.scale)), np.nan, scaling.scale))


def faster_part(fit: FittedModel) -> FittedModel:
    """The fit as it was before `add_slower_series`."""
    params = fit.params
    settings = fit.settings
    live = np.flatnonzero(fit.estimated)
    if not settings.aggregation:
        return fit
    design = replace(fit.design, exog_lags=settings.exog_lags)
    used = params.lags.own[live].any(axis=0)
    lags = Lags(params.lags.orders[used], params.lags.own[:, used], params.lags.cross)
    r = params.k_factors
    params = replace(
        params,
        coef=np.delete(params.coef, slice(design.k_exog, fit.design.k_exog), axis=1),
        lags=lags,
        lagged_loadings=params.state_loadings[:, r : 2 * r] if settings.idiosyncratic_ar1 and r else None,
        burn=max(lags.depth, design.exog_lags),
    )
    params = embed(restrict(params, live), live, params.k_series)
    return replace(fit, params=params, design=design, scaling=faster_scaling(fit.scaling, settings))


def with_faster_part(fit: FittedModel, fast: Params) -> Params:
    """The parameters of `fit`, with others for its `faster_part`."""
    params = fit.params
    live = fit.estimated
    r = fast.k_factors
    if not fit.settings.aggregation:
        return fast
    k = len(fit.design.scaling.centre) * (fit.settings.exog_lags + 1)
    own = np.zeros(params.lags.own.shape)
    own[:, np.searchsorted(params.lags.orders, fast.lags.orders)] = fast.lags.own
    coef = np.insert(fast.coef, [k] * (fit.design.k_exog - k), 0, axis=1)
    design = np.pad(
        fast.state_loadings,
        ((0, 0), (0, max(params.state_loadings.shape[1] - fast.state_loadings.shape[1], 0))),
    )

    def joined(new: np.ndarray, old: np.ndarray) -> np.ndarray:
        return np.where(live, new.T, old.T).T

    design = joined(design, params.state_loadings)
    return replace(
        params,
        intercept=joined(fast.intercept, params.intercept),
        coef=joined(coef, params.coef),
        lags=replace(params.lags, own=joined(own, params.lags.own), cross=fast.lags.cross),
        loadings=design[:, :r],
        lagged_loadings=None if params.lagged_loadings is None else design[:, r:],
        spikes=fast.spikes,
        noise=joined(fast.noise, params.noise),
        dynamics=fast.dynamics,
    )
