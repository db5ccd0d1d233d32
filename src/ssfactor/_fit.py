"""Everything that a fit decides, and the way from a labelled panel to it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._checks import check_memory, listing, warn
from ssfactor._threads import threads_for
from ssfactor.data.panel import MIN_ROWS, Labels, Panel
from ssfactor.data.scaling import Design, Scaling
from ssfactor.data.seasons import Season, counted_season, natural_seasons
from ssfactor.estimation.methods import Outcome, estimate
from ssfactor.estimation.regression import Columns, Sample
from ssfactor.estimation.selection import choose_columns, without_wild_values
from ssfactor.estimation.settings import Settings, Stopping
from ssfactor.estimation.turbulence import fit_volatility
from ssfactor.exceptions import ConvergenceWarning
from ssfactor.pipeline.estimator import Estimates
from ssfactor.statespace.exogenous import ExogModel, fit_exog_model
from ssfactor.statespace.lags import Lags
from ssfactor.statespace.parameters import Params
from ssfactor.statespace.volatility import Volatility

_WIDEST_UNITS = 1e30  # between series that share a scale: the pipeline takes fourth powers, and sums them


@dataclass(frozen=True, eq=False)
class Fit:
    """What stays frozen while data is added."""

    labels: Labels
    settings: Settings
    stopping: Stopping
    index: pd.Index  # the training rows
    origin: int  # the first of them, counted from where seasons that count rows begin
    excluded: pd.Index  # those of them that estimation left out
    scaling: Scaling
    design: Design
    periods: tuple[int, ...]  # the seasonal lags that were shrunk less
    params: Params
    exog_model: ExogModel | None
    volatility: Volatility | None
    pipeline: Estimates  # of the series that vary, in standardised units
    outcome: Outcome


def check_feasible(panel: Panel, settings: Settings, excluded: pd.Index) -> Scaling:
    """Refuse options that the data cannot bear, and warn of series that add nothing."""
    y, names = _usable(panel, excluded), panel.labels.series
    scaling = Scaling.of(y, each=settings.standardize)
    empty, constant = np.isnan(scaling.centre), ~scaling.varies & ~np.isnan(scaling.centre)
    if not scaling.varies.any():
        raise ValueError("endog has no series that varies: all are constant or missing. Check the data.")
    if empty.any():
        warn(f"endog has no values for {listing(names[empty])}: all are missing, and so are their forecasts.")
    if constant.any():
        warn(f"endog is constant in {listing(names[constant])}: that value is the forecast.")

    if not settings.standardize:
        _check_units(Scaling.of(y[:, scaling.varies]).scale, names[scaling.varies])

    p, m = int(scaling.varies.sum()), panel.z.shape[1]
    rows = int((~np.isnan(y)).any(axis=1).sum())
    lags = {"cross_lags": settings.cross_lags, "exog_lags": settings.exog_lags}
    if not isinstance(settings.own_lags, str):
        lags["own_lags"] = max(settings.own_lags, default=0)
    name = max(lags, key=lambda key: lags[key])
    left = rows - lags[name]
    if left < MIN_ROWS:
        cause = f"{name}={lags[name]} leaves" if lags[name] else "endog has"
        raise ValueError(
            f"{cause} too few rows with data: {max(left, 0)}, and at least {MIN_ROWS} are needed. "
            f"Use more rows{' or fewer lags' if lags[name] else ''}."
        )
    r, s, d = (
        x if isinstance(x, int) else 0 for x in (settings.k_factors, settings.k_spikes, settings.factor_order)
    )
    for name, count in (("k_factors", r), ("k_spikes", s), ("k_factors + k_spikes", r + s)):
        if count > min(p, left - 3):
            raise ValueError(
                f"{name}={count} is more than {p} varying series over {left} rows can identify: "
                f"use at most {min(p, left - 3)}."
            )
    if d and (max(r, 1) + 1) * d > left - 2:
        raise ValueError(
            f"factor_order={d} has more coefficients than {left} rows can identify: use a lower one."
        )
    if settings.exog_lags and m == 0:
        raise ValueError(f"exog_lags={settings.exog_lags} needs regressors: pass exog, or leave it at 0.")
    for period in () if isinstance(settings.seasonal, str) else settings.seasonal:
        if 2 * period > len(y):
            raise ValueError(f"seasonal={period:g} needs two cycles, but endog has {len(y)} rows: drop it.")
    check_memory(
        12 * p * p * settings.cross_lags**2,
        f"cross_lags={settings.cross_lags} for {p:,} series",
        "Use own_lags, and let the factors carry what the series share.",
    )
    check_memory(
        30 * len(y) * (r * max(d, 1)) ** 2, f"k_factors={r} over {len(y):,} rows", "Use fewer factors."
    )
    return scaling


def _check_units(sd: np.ndarray, names: pd.Index) -> None:
    if sd.max() / _WIDEST_UNITS > sd.min():
        raise ValueError(
            f"standardize=False cannot weigh {listing(names[[sd.argmax()]])} (deviation {sd.max():.1e}) "
            f"against {listing(names[[sd.argmin()]])} ({sd.min():.1e}). "
            "Rescale them, or use standardize=True."
        )


def fit_panel(
    panel: Panel,
    settings: Settings,
    stopping: Stopping,
    excluded: pd.Index,
    scaling: Scaling,
    report: Callable[[float], None],
) -> Fit:
    """Make every automatic choice, and estimate."""
    usable = ~panel.index.isin(excluded)
    z_scaling = Scaling.of(panel.z[usable])
    if not z_scaling.varies.all():
        idle = listing(panel.labels.regressors[~z_scaling.varies])
        warn(f"exog is constant in {idle}: the model has its own intercept, so the coefficients are zero.")
    seasons: tuple[Season, ...]
    if isinstance(settings.seasonal, str):
        seasons = natural_seasons(panel.labels.calendar, panel.index)
    else:
        seasons = tuple(counted_season(period) for period in settings.seasonal)
    design = Design(z_scaling, settings.exog_lags, seasons)
    with threads_for(panel.y.size):
        sample = _sample(panel, excluded, scaling, design)
        candidates = [(s.period, s.terms(panel.labels.calendar, panel.index, 0)) for s in seasons]
        sample, columns, keep = choose_columns(
            sample, candidates, settings, paper=stopping.method == "two-step"
        )
        design = replace(design, seasons=tuple(season for season, kept in zip(seasons, keep) if kept))
        if columns.exog is None:
            _warn_of_collinearity(sample.exog[usable, : panel.z.shape[1]], z_scaling, panel.labels.regressors)
        found = estimate(sample, columns, settings, stopping, report)
        return _finish(panel, excluded, scaling, design, sample, columns, settings, stopping, found)


def refit_panel(
    panel: Panel, origin: int, old: Fit, stopping: Stopping, report: Callable[[float], None]
) -> Fit:
    """Estimate again from the old parameters, with the old scaling and selections."""
    previous = restrict(old.params, np.flatnonzero(old.scaling.varies))
    frozen = replace(
        old.settings,
        k_factors=previous.k_factors,
        k_spikes=previous.k_spikes,
        factor_order=max(previous.dynamics.order, 1),
        volatility=old.volatility is not None,
    )
    needed = previous.burn + MIN_ROWS + previous.dynamics.k_states + previous.k_spikes
    if len(panel.y) < needed:
        raise ValueError(f"refit=True needs at least {needed} rows, but there are {len(panel.y)}. Pass more.")
    with threads_for(panel.y.size):
        sample, columns = frozen_regression(old, panel, origin, stopping.method)
        found = estimate(sample, columns, frozen, stopping, report, previous)
        fit = _finish(
            panel, old.excluded, old.scaling, old.design, sample, columns, old.settings, stopping, found
        )
    return replace(fit, origin=origin)


def frozen_regression(fit: Fit, panel: Panel, origin: int, method: str) -> tuple[Sample, Columns]:
    """The panel as estimation sees it, with the regressors that `fit` chose."""
    params, design = restrict(fit.params, np.flatnonzero(fit.scaling.varies)), fit.design
    picks = params.coef[:, : design.k_exog] != 0 if fit.pipeline.regression == "lasso" else None
    cross = np.hstack([np.empty((params.k_series, 0)), *params.lags.cross]) != 0
    seasonal = design.seasonal(panel.labels.calendar, panel.index, origin)
    columns = Columns(seasonal, fit.periods, params.lags.orders, picks, cross)
    sample = _sample(panel, fit.excluded, fit.scaling, design)
    robust = fit.volatility is not None and method != "two-step"
    return without_wild_values(sample, columns) if robust else sample, columns


def _usable(panel: Panel, excluded: pd.Index) -> np.ndarray:
    return np.where(panel.index.isin(excluded)[:, None], np.nan, panel.y) if len(excluded) else panel.y


def _sample(panel: Panel, excluded: pd.Index, scaling: Scaling, design: Design) -> Sample:
    y = scaling.standardise(_usable(panel, excluded))
    z = np.pad(design.scaling.standardise(panel.z, 0), ((design.exog_lags, 0), (0, 0)))
    exog = design.matrix(z, np.empty((len(y), 0)))
    return Sample(
        y if scaling.varies.all() else np.ascontiguousarray(y[:, scaling.varies]), exog, design.exog_lags
    )


def _finish(
    panel: Panel,
    excluded: pd.Index,
    scaling: Scaling,
    design: Design,
    sample: Sample,
    columns: Columns,
    settings: Settings,
    stopping: Stopping,
    found: tuple[Params, Estimates, Outcome, bool],
) -> Fit:
    params, pipeline, outcome, varying = found
    if not outcome.converged:
        warn(f"The estimates did not converge: {outcome.reason}. Raise maxiter.", ConvergenceWarning)
    live = np.flatnonzero(scaling.varies)
    spread = np.ones(len(live)) if settings.standardize else np.nanvar(sample.y, axis=0)
    # Without its wild values a series may be constant, and a variance of zero cannot scale an error.
    params = replace(params, spread=np.where(spread > 0, spread, params.noise))
    _warn_of_scarcity(panel, sample, params, live)

    volatility = None
    if varying:
        volatility = fit_volatility(params, sample.y, np.hstack([sample.exog, columns.seasonal]))
        volatility = replace(volatility, level=_spread_over(volatility.level, live, len(scaling.scale), 0))
    exog_model = None
    if panel.z.shape[1]:
        z = sample.exog[:, : panel.z.shape[1]]
        exog_model = fit_exog_model(z, columns.seasonal, ~panel.index.isin(excluded))
    params = embed(params, live, len(scaling.scale))
    chosen = (scaling, design, columns.periods, params, exog_model, volatility, pipeline, outcome)
    return Fit(panel.labels, settings, stopping, panel.index, 0, excluded, *chosen)


def _warn_of_collinearity(z: np.ndarray, scaling: Scaling, names: pd.Index) -> None:
    values, vectors = np.linalg.eigh(z.T @ z / len(z))
    tied = (np.abs(vectors[:, values < 1e-10]) > 1e-4).any(axis=1) & scaling.varies
    if tied.any():
        warn(
            f"exog is collinear in {listing(names[tied])}: the forecasts are sound, but their separate "
            "coefficients mean nothing. Drop one to read them."
        )


def _warn_of_scarcity(panel: Panel, sample: Sample, params: Params, live: np.ndarray) -> None:
    counts = (~np.isnan(sample.y[params.burn :])).sum(axis=0)
    scarce = panel.labels.series[live[counts < 20]]
    if len(scarce):
        warn(
            f"endog has fewer than 20 usable rows for {listing(scarce)}. "
            "Their estimates are rough, and their intervals may be too narrow."
        )


def _spread_over(values: np.ndarray, live: np.ndarray, p: int, fill: float) -> np.ndarray:
    out = np.full((p, *values.shape[1:]), fill, dtype=float)
    out[live] = values
    return out


def _by_series(params: Params, move: Callable[[np.ndarray, float], np.ndarray]) -> Params:
    """Apply `move` along every axis that runs over the series; its second argument is the idle value."""
    cross = [move(move(matrix, 0).T, 0).T for matrix in params.lags.cross]
    noise = move(params.noise, 1)
    lags = Lags(
        params.lags.orders, move(params.lags.own, 0), np.reshape(cross, (len(cross), *noise.shape * 2))
    )
    moved: dict[str, Any] = {
        name: move(getattr(params, name), 0) for name in ("intercept", "coef", "loadings", "spikes")
    }
    u2 = None if params.u2 is None else move(params.u2, 0)
    return replace(params, lags=lags, noise=noise, spread=move(params.spread, 1), u2=u2, **moved)


def embed(params: Params, live: np.ndarray, p: int) -> Params:
    """Series that did not vary are in the model as unobserved white noise."""
    return _by_series(params, lambda values, idle: _spread_over(values, live, p, idle))


def restrict(params: Params, live: np.ndarray) -> Params:
    return _by_series(params, lambda values, _: values[live])
