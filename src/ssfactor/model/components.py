"""Each series as the sum of what the model's terms give it."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ssfactor._utils.var import lagged
from ssfactor.model.fitted import FittedModel
from ssfactor.model.sample import FilteredSample
from ssfactor.statespace.filtering import regression_fit
from ssfactor.statespace.smoothing import smooth
from ssfactor.statespace.state import State
from ssfactor.terms.bridge.parts import slower_parts
from ssfactor.terms.interface import Components


def components(sample: FilteredSample) -> Components:
    """For the rows that are held. They add up to the data, with expectations in its gaps."""
    found = _kalman_parts(sample)
    expected = sample.expected.restored(np.asarray(sum(found.parts.values())))
    noise = found.parts["resid"] * sample.adjustment.scale
    for term, state in zip(sample.fit.terms[::-1], sample.start.terms[::-1]):
        found = term.components(sample, state, found)
    y = sample.panel.y
    gaps = np.isnan(y)
    parts = found.parts
    del parts["resid"]
    rest = np.where(gaps, expected, y) - sum(parts.values())
    # A pause belongs to the trend.
    paused = ~gaps & np.isnan(sample.report.seen) & (y == 0)
    parts["resid"] = np.where(gaps, noise, rest * ~paused)
    parts["trend"] += rest - parts["resid"]
    return found


def _kalman_parts(sample: FilteredSample) -> Components:
    """Those of the series less the outer terms, as the filter sees them."""
    fit = sample.fit
    smoothed = sample.smoothed
    params = fit.params
    bridge = params.lags.bridge
    design = sample.inputs()[1]
    # The regressors count from zero in their own units, as `coef` does.
    means = fit.with_lags(fit.design.scaling.centre * fit.design.scaling.inverse)
    places = np.arange(len(means)).reshape(fit.design.exog_lags + 1, -1)

    def linear(columns: slice) -> np.ndarray:
        """The part of these columns of z, with their lags."""
        own = places[:, columns].ravel()
        part = (design[:, own] + means[own]) @ params.coef[:, own].T
        if bridge:
            part[:, bridge.series] += bridge.terms.regressors(design, places[0, columns])
        return part

    regressors = linear(slice(None))
    bridged = np.zeros(sample.panel.y.shape)
    state, filled = smoothed_past(sample)
    burn = sample.lag_rows
    factors = smoothed.factors @ params.loadings.T
    common = factors if params.lagged_loadings is None else _with_lagged_factors(sample)
    resid = filled - regression_fit(params, state, filled, design)[0] - common
    if bridge:
        slow = bridge.series
        bridged[:, slow], factors[:, slow], resid[:, slow] = slower_parts(sample, filled, design)
    factors[:burn] = bridged[:burn] = resid[:burn] = 0
    if params.memory is None or state.memory is None:
        seasonal = _steady_season(fit, design)
        if bridge:
            seasonal[:, bridge.series] += bridge.terms.offset(design, bridge.terms.seasonal)
    else:
        without_drift = replace(params.memory, drift=np.zeros(params.k_series))
        seasonal = without_drift.fixed(design[:, params.coef.shape[1] :])
        own = params.own_past
        past = state.memory.mean[:, :, None]
        for t, row in enumerate(filled - params.offset(design)):
            seasonal[t] += (own.forecast_weights * past[:, :, 0])[own.unseasonal :].sum(axis=0)
            past = own.advance(past, row[:, None])
    trend = smoothed.filled + sample.report.shift - regressors - seasonal - factors - bridged - resid
    seen = ~np.isnan(sample.report.seen)
    own_past = sample.corrections * seen
    shared_level = sample.shared_level * seen
    parts = {
        "regressors": regressors,
        "trend": trend,
        "seasonal": seasonal,
        "factors": factors,
        "bridge": bridged,
        "own_past": own_past,
        "shared_level": shared_level,
        "resid": resid - own_past - shared_level,
    }
    by_regressor: dict[Any, Any] = {r.name: partial(linear, r.columns) for r in fit.linear_regressors}
    found = Components(parts, by_regressor).scaled(fit.scaling.slope)
    found.parts["trend"] += fit.scaling.centre
    return found


def _with_lagged_factors(sample: FilteredSample) -> np.ndarray:
    """For the rows that are held: the loadings times the smoothed factors, lagged ones included."""
    params = sample.fit.params
    factors = sample.smoothed.factors
    rows = params.state_loadings.shape[1] // params.k_factors
    earlier = sample.start.state.mean.reshape(-1, params.k_factors)[: rows - 1][::-1]
    return lagged(np.vstack([earlier, factors, factors[:1]]), rows) @ params.state_loadings.T


def smoothed_past(sample: FilteredSample) -> tuple[State, np.ndarray]:
    """The state before the rows that are held, and those rows, as all of the data says that they were."""
    state = sample.start.state
    smoothed = sample.smoothed
    if state.memory is None or smoothed.start is None:
        return state, smoothed.filled
    filled = smoothed.filled
    if sample.lag_rows:
        # The filter passes over rows whose regressors lack their lags, so the memory never saw them.
        y, design = sample.inputs()
        y[: sample.lag_rows] = np.nan
        filled = smooth(sample.fit.params, state, y, design).filled
    return replace(state, memory=replace(state.memory, mean=smoothed.start)), filled


def _steady_season(fit: FittedModel, design: np.ndarray) -> np.ndarray:
    """The pattern that the seasonal terms settle into, once the lags have carried them on."""
    params = fit.params
    first = fit.design.k_exog
    seasonal = np.zeros((len(design), params.k_series))
    for season in fit.design.seasons:
        columns = season.columns()
        for harmonic in season.harmonics:
            at = first + np.flatnonzero([k == harmonic for _, k in columns])
            phases = np.array([1, 1j])[: len(at)]
            delay = np.exp(-2j * np.pi * harmonic / season.period * np.arange(1, params.lags.depth + 2))
            # Lags with a root at this frequency carry the season themselves, and it shows in the trend.
            response = 1 - params.lags.by_lag @ delay
            amplitude = params.coef[:, at] @ phases.conj() / np.where(np.abs(response) > 1e-3, response, 1)
            seasonal += np.outer(design[:, at] @ phases, amplitude).real
        first += len(columns)
    return seasonal
