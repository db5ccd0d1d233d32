"""Add the series of a lower frequency to a fit of the faster ones: equation (7) of docs/model.md."""

from dataclasses import replace

import numpy as np

from ssfactor._utils.checks import listing, warn
from ssfactor.data.aggregation import Aggregation, moving_sums
from ssfactor.data.panel import MIN_ROWS, Panel
from ssfactor.data.scaling import Scaling
from ssfactor.estimation.effects.bridge import fit_bridge
from ssfactor.estimation.effects.regressors import MAX_LAG_ROOT
from ssfactor.estimation.errors.breaks import NO_EPISODE, gross_errors
from ssfactor.estimation.own_past.lag_choice import SEASONAL_LAG_CYCLES
from ssfactor.estimation.own_past.wandering import ONE_SERIES_WANDERS, PANEL_WANDERS, wander_evidence
from ssfactor.estimation.settings import Settings
from ssfactor.fitted.model import FittedModel
from ssfactor.fitting.feasibility import usable_values, warn_of_scarcity
from ssfactor.fitting.records import Estimated, FitTask
from ssfactor.statespace.embedding import embed, restrict
from ssfactor.statespace.own_past.lags import Bridge, Lags
from ssfactor.statespace.parameters import Params
from ssfactor.statespace.smoothing import smooth
from ssfactor.statespace.state import State

BRIDGE_LAGS = (1, 2, 4)  # own periods: the last is a year of quarters


def add_slower_series(task: FitTask, model: Estimated) -> Estimated:
    """Regress each series of a lower frequency on the faster ones. Until now the model held it as empty."""
    if not task.settings.aggregation:
        return model
    panel, scaling, fit = task.panel, task.scaling, replace(model.fit, scaling=task.scaling)
    given = scaling.standardise(usable_values(panel, fit.excluded))
    y = np.where(fit.estimated, model.y, given)
    if fit.settings.volatility:
        y[gross_errors(y)] = np.nan
    fit = _with_bridge(fit, _with_episodes(model.y, np.where(fit.estimated, given, np.nan)), y, model.design)
    slow = np.flatnonzero(scaling.varies & ~fit.estimated)
    warn_of_scarcity(panel, y[:, slow], fit.params, slow)
    _warn_of_wandering(panel, y, fit)
    dated = fit.design.dated(panel.labels.calendar, panel.index, fit.origin)
    return Estimated(fit, y, fit.design.from_start(panel.z, dated), model.varying)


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
    params, settings, live = fit.params, fit.settings, np.flatnonzero(fit.estimated)
    if not settings.aggregation:
        return fit
    design, used = replace(fit.design, exog_lags=settings.exog_lags), params.lags.own[live].any(axis=0)
    lags, r = Lags(params.lags.orders[used], params.lags.own[:, used], params.lags.cross), params.k_factors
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
    params, live, r = fit.params, fit.estimated, fast.k_factors
    if not fit.settings.aggregation:
        return fast
    k, own = len(fit.labels.regressors) * (fit.settings.exog_lags + 1), np.zeros(params.lags.own.shape)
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


def _with_bridge(fit: FittedModel, fast: np.ndarray, slow: np.ndarray, design: np.ndarray) -> FittedModel:
    """`fast` is the standardised panel that `fit` was made from, and `slow` the one with the other series.

    `design` is the fit's matrix of regressors.
    """
    params, aggregations = fit.params, [a for a in fit.settings.aggregation if fit.scaling.varies[a.series]]
    if not aggregations:
        return fit
    smoothed = smooth(params, State.initial(params), fast, design)
    (p, r), m, k = params.loadings.shape, len(fit.labels.regressors), fit.design.k_exog
    reach = max(len(a.weights) for a in aggregations)
    exog_lags = max(fit.design.exog_lags, reach - 1) if m else 0
    coef = np.hstack([np.pad(params.coef[:, :k], ((0, 0), (0, m * (exog_lags + 1) - k))), params.coef[:, k:]])
    loadings = np.pad(
        params.state_loadings, ((0, 0), (0, max(r * reach - params.state_loadings.shape[1], 0)))
    )
    intercept, noise, own = params.intercept.copy(), params.noise.copy(), {}
    bridge = Bridge(
        np.array([a.series for a in aggregations]),
        np.zeros((len(aggregations), reach)),
        np.zeros((len(aggregations), p)),
    )
    for j, aggregation in enumerate(aggregations):
        i, weights = aggregation.series, aggregation.weights
        sources, free = _candidates(fit, aggregation)
        orders = _own_orders(fit, aggregation, len(slow))
        past = np.nan_to_num(
            np.column_stack([np.r_[np.zeros(n), slow[:-n, i]] for n in orders] or [slow[:, :0]])
        )
        parts = [
            moving_sums(x, weights)
            for x in (smoothed.filled[:, sources], smoothed.factors[:, free], design[:, :m])
        ]
        parts += [design[:, k:], past]
        rows = (
            ~np.isnan(slow[:, i]) & ~np.isnan(fast).all(axis=1) & (np.arange(len(slow)) >= len(weights) - 1)
        )
        rows = rows if rows.sum() > 1 else ~np.isnan(slow[:, i])
        found = fit_bridge(slow[rows, i], np.hstack(parts)[rows])
        on_series, on_factors, on_exog, on_seasons, on_past = np.split(
            found.coef, np.cumsum([x.shape[1] for x in parts[:-1]])
        )
        bridge.weights[j, : len(weights)], bridge.coef[j, sources] = weights, on_series
        for lag, weight in enumerate(weights):
            loadings[i, lag * r + np.flatnonzero(free)] = weight * on_factors
            coef[i, lag * m : (lag + 1) * m] = weight * on_exog
        coef[i, m * (exog_lags + 1) :], intercept[i], noise[i] = on_seasons, found.intercept, found.noise
        own[i] = dict(zip(orders, on_past / max(np.abs(on_past).sum() / MAX_LAG_ROOT, 1)))

    lags = _with_own(params.lags, own, bridge)
    params = replace(
        params,
        intercept=intercept,
        coef=coef,
        lags=lags,
        loadings=loadings[:, :r],
        lagged_loadings=loadings[:, r:] if loadings[:, r:].any() else None,
        noise=noise,
        burn=max(lags.depth, exog_lags, params.burn),
    )
    return replace(fit, params=params, design=replace(fit.design, exog_lags=exog_lags))


def _warn_of_wandering(panel: Panel, y: np.ndarray, fit: FittedModel) -> None:
    """Mixed frequencies have no own memory, so a level that keeps rising is forecast to fall back."""
    if fit.settings.trend != "auto" or not isinstance(fit.settings.own_lags, str):
        return
    evidence = np.zeros(y.shape[1])
    evidence[fit.estimated] = wander_evidence(y[:, fit.estimated])
    for aggregation in fit.settings.aggregation:
        if len(values := y[~np.isnan(y[:, aggregation.series])][:, [aggregation.series]]) > MIN_ROWS:
            evidence[aggregation.series] = wander_evidence(values)[0]
    if (wandering := evidence > ONE_SERIES_WANDERS).mean() > PANEL_WANDERS or wandering[~fit.estimated].any():
        warn(
            f"endog wanders in {listing(panel.labels.series[wandering])}, and a model of mixed frequencies "
            "has no trend. Pass transform='diff' or 'logdiff', or a mapping by series."
        )


def _candidates(fit: FittedModel, aggregation: Aggregation) -> tuple[np.ndarray, np.ndarray]:
    """The series and the factors that a slower series may depend on: none from outside its own blocks."""
    if (blocks := fit.settings.blocks) is None:
        return np.flatnonzero(fit.estimated), np.ones(fit.params.k_factors, dtype=bool)
    within = (blocks.members <= blocks.members[aggregation.series]).all(axis=1)
    return np.flatnonzero(fit.estimated & within), blocks.free[aggregation.series]


def _own_orders(fit: FittedModel, aggregation: Aggregation, rows: int) -> list[int]:
    """In rows. A number of own lags counts each series' own periods."""
    given = fit.settings.own_lags
    periods = (1,) if fit.settings.idiosyncratic_ar1 else BRIDGE_LAGS if isinstance(given, str) else given
    return [n * aggregation.period for n in periods if n * aggregation.period <= rows / SEASONAL_LAG_CYCLES]


def _with_own(lags: Lags, own: dict[int, dict[int, float]], bridge: Bridge) -> Lags:
    orders = np.union1d(lags.orders, [n for coef in own.values() for n in coef]).astype(int)
    table = np.zeros((len(lags.own), len(orders)))
    table[:, np.searchsorted(orders, lags.orders)] = lags.own
    for i, coef in own.items():
        table[i] = [coef.get(int(order), 0.0) for order in orders]
    return Lags(orders, table, lags.cross, bridge)
