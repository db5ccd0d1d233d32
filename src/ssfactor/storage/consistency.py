"""Cheap checks that a model's records fit together, where the schema's named axes cannot say so."""

import numpy as np
import pandas as pd

from ssfactor._fit import Fit
from ssfactor._track import Mark, Track


def check_consistency(track: Track) -> None:
    fit, panel = track.fit, track.panel
    _check_fit(fit)
    marks = (track.start, *track.recent, track.end)
    for mark in marks:
        _check_mark(mark, fit)
    first, last = track.start.state.rows, track.end.state.rows
    _require(last - first == len(panel.y) >= track.hidden >= 0, "the filter's states", "the rows")
    inside = all(0 <= first <= mark.state.rows <= last for mark in marks)
    _require(inside and len(track.recent) > 0, "the filter's recent states", "the rows")
    kind = {pd.PeriodIndex: "period", pd.DatetimeIndex: "datetime"}.get(type(panel.index), "integer")
    calendar = fit.labels.calendar
    _require(calendar.kind == kind and calendar.step > 0, "the dates", "the calendar")
    _require(kind != "datetime" or calendar.offset is not None, "the dates", "the calendar")


def _check_fit(fit: Fit) -> None:
    params, design, volatility = fit.params, fit.design, fit.volatility
    p, m, dynamics = params.k_series, len(fit.labels.regressors), params.dynamics
    terms = sum(len(season.columns()) for season in design.seasons)
    _require(len(fit.scaling.scale) == p, "the scales", "the series")
    _require(len(fit.pipeline.intercept) == fit.scaling.varies.sum(), "the first estimates", "the series")
    _require(fit.labels.transforms is None or len(fit.labels.transforms) == p, "the transforms", "the series")
    _require(len(design.scaling.scale) == m, "the scales", "the regressors")
    _require(params.coef.shape[1] == design.k_exog + terms, "the coefficients", "the regressors and seasons")
    _require(dynamics.k_states == dynamics.k_factors * dynamics.order, "the states", "the factors")
    _require((np.diff(params.lags.orders, prepend=0) > 0).all(), "the own lags", "an increasing order")
    _require((fit.exog_model is None) == (m == 0), "the regressors", "their VAR")
    if fit.exog_model is not None:
        whole = fit.exog_model.transition.shape[1] % m == 0
        _require(whole and fit.exog_model.seasonal.shape[1] == terms, "the regressors", "their VAR")
    if volatility is not None:
        k = len(volatility.averaging.decays)
        matched = len(volatility.averaging.sides) == k and len(volatility.weights) == 1 + 2 * k
        _require(matched and len(volatility.size) > 0, "the volatility's weights", "its averages")


def _check_mark(mark: Mark, fit: Fit) -> None:
    state, cells = mark.state, mark.state.cells
    _require(len(state.recent) == fit.params.lags.depth, "the last rows", "the lags")
    _require(len(mark.z) == fit.design.exog_lags, "the last regressors", "their lags")
    held = None if mark.averages is None else len(mark.averages)
    wanted = None if fit.volatility is None else len(fit.volatility.averaging.decays)
    _require(held == wanted, "the averages of errors", "the volatility")
    if cells:
        known = _within(cells.series, fit.params.k_series) and _within(cells.pairs, len(cells))
        _require(known and cells.root.shape[1] == state.root.shape[1], "the missing lags", "the state")


def _within(positions: np.ndarray, length: int) -> bool:
    return bool(((positions >= 0) & (positions < length)).all())


def _require(holds: bool | np.bool_, what: str, other: str) -> None:
    if not holds:
        raise ValueError(f"{what} do not agree with {other}")
