"""The fitted parameters, labelled and in the units of the data. `FactorResults` documents each table."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ssfactor.data.panel import spike_names
from ssfactor.data.seasons import Cycle, Season
from ssfactor.model.fitted import FittedModel
from ssfactor.paper.results import PipelineResults
from ssfactor.statespace.own_past.lags import Lags
from ssfactor.terms.effects.parameters import Effects
from ssfactor.terms.effects.tables import average_slopes


def coef(fit: FittedModel) -> Any:
    linear = on_exog(fit, fit.params.coef) * fit.scaling.slope[:, None]
    return fit.labels.table(np.hstack([linear, average_slopes(fit)[1]]), fit.labels.series, coef_names(fit))


def coef_names(fit: FittedModel) -> pd.Index:
    linear = fit.design.exog_names(fit.labels.regressors)
    others = average_slopes(fit)[0]
    return linear.append(others) if len(linear) and len(others) else others if len(others) else linear


def seasonal_coef(fit: FittedModel) -> Any:
    design = fit.design
    memory = fit.params.memory
    parts = []
    if memory is None or design.cycles is None:
        parts.append(pd.DataFrame(fit.params.coef[:, design.k_exog :], columns=design.seasonal_names()))
        if (terms := fit.params.period_terms) is not None and terms.coef[:, terms.seasonal].any():
            names = [name for s in terms.seasons for name in s.names()]
            rows = [a.series for a in terms.aggregations]
            own = pd.DataFrame(terms.coef[:, terms.seasonal], rows, names)
            parts.append(own.reindex(range(fit.params.k_series), fill_value=0.0))
    else:
        parts += [_harmonics(cycle, pattern.values) for cycle, pattern in zip(design.cycles, memory.patterns)]
    effects = fit.term(Effects)
    for season in effects.seasons if effects else ():
        size = np.nan_to_num(fit.scaling.centre * fit.scaling.inverse)
        parts.append(_harmonics(season.cycle, np.exp(season.logs) * size[:, None]))
    table = pd.concat([pd.DataFrame(index=range(fit.params.k_series)), *parts], axis=1)
    if not table.columns.is_unique:
        table = table.T.groupby(level=0, sort=False).sum().T
    return _by_series(fit, table.to_numpy(dtype=float), pd.Index(list(table.columns)))


def _harmonics(cycle: Cycle, values: np.ndarray) -> pd.DataFrame:
    count = len(cycle.slots)
    season = Season(cycle.name, count, tuple(range(1, count // 2 + 1)))
    spectrum = np.fft.rfft(values) * np.where(2 * np.arange(count // 2 + 1) == count, 1, 2) / count
    columns = [(spectrum.real if wave == "cos" else -spectrum.imag)[:, k] for wave, k in season.columns()]
    return pd.DataFrame(np.column_stack(columns), columns=season.names())


def own_lag_coef(fit: FittedModel) -> Any:
    lags = fit.params.lags
    labels = fit.labels
    longest = int(lags.orders.max(initial=0))
    return labels.table(lags.by_lag[:, :longest], labels.series, pd.RangeIndex(1, longest + 1, name="lag"))


def cross_lag_coef(fit: FittedModel) -> Any:
    cross = fit.params.lags.cross * fit.scaling.inverse
    series = fit.labels.series.to_flat_index()
    columns = pd.MultiIndex.from_product([range(1, len(cross) + 1), series], names=["lag", "series"])
    return _by_series(fit, np.hstack([np.empty((len(series), 0)), *cross]), columns)


def intercept(fit: FittedModel) -> Any:
    params = fit.params
    return fit.labels.vector(_constant(fit, params.intercept, params.coef, params.lags))


def loadings(fit: FittedModel) -> Any:
    values = fit.params.loadings.copy()
    if (bridge := fit.params.lags.bridge) is not None:
        values[bridge.series] /= bridge.weights[:, :1]
    return _by_series(fit, values, fit.factor_names)


def spikes(fit: FittedModel) -> Any:
    return _by_series(fit, fit.params.spikes, spike_names(fit.params.k_spikes))


def noise_variance(fit: FittedModel) -> Any:
    return fit.labels.vector(fit.params.noise * fit.scaling.scale**2)


def factor_coef(fit: FittedModel) -> Any:
    names = fit.factor_names
    columns = [f"L{lag + 1}.{name}" for lag in range(fit.params.dynamics.order) for name in names]
    return fit.labels.table(fit.params.dynamics.transition, names, columns)


def factor_shock_cov(fit: FittedModel) -> Any:
    names = fit.factor_names
    return fit.labels.table(fit.params.dynamics.shock_cov, names, names)


def pipeline(fit: FittedModel) -> PipelineResults:
    start = fit.pipeline
    live = fit.estimated
    scale = fit.scaling.scale[live, None]
    # A scale that all series share goes to the factors, which keeps the directions' length.
    size = 1.0 if fit.settings.standardize else float(scale[0, 0])
    start = replace(start, coef=np.pad(start.coef, ((0, 0), (0, fit.design.k_exog - start.coef.shape[1]))))
    coef = on_exog(fit, start.coef) * scale
    intercept = np.zeros(len(live))
    intercept[live] = start.intercept
    levels = _constant(fit, intercept, np.zeros((len(live), fit.design.k_exog)), fit.params.lags)[live]
    centres = np.tile(fit.design.scaling.centre, fit.design.exog_lags + 1)
    start = replace(
        start,
        intercept=levels - coef @ centres,
        coef=coef,
        resid=start.resid * scale.T,
        loadings=start.loadings * scale / size,
        spikes=start.spikes * scale / size,
        u2=start.u2 / scale * size,
        factors=start.factors * size,
    )
    index = fit.index[len(fit.index) - len(start.resid) :]
    return PipelineResults(
        start, fit.labels, fit.labels.series[live], fit.design.exog_names(fit.labels.regressors), index
    )


def _by_series(fit: FittedModel, standardised: np.ndarray, columns: Any) -> Any:
    return fit.labels.table(standardised * fit.scaling.slope[:, None], fit.labels.series, columns)


def on_exog(fit: FittedModel, coef: np.ndarray) -> np.ndarray:
    """The coefficients on z and its lags, for one of z's own units."""
    return coef[:, : fit.design.k_exog] * np.tile(fit.design.scaling.inverse, fit.design.exog_lags + 1)


def _constant(fit: FittedModel, intercept: np.ndarray, coef: np.ndarray, lags: Lags) -> np.ndarray:
    """The intercept once the centring of the series and of the regressors is undone."""
    centres = np.tile(fit.design.scaling.centre, fit.design.exog_lags + 1)
    zero = np.nan_to_num(-fit.scaling.centre * fit.scaling.inverse)
    if fit.params.memory is not None:  # its lags follow what the regression leaves
        zero = np.zeros(len(zero))
    from_lags = lags.fitted(np.broadcast_to(zero, (lags.depth + 1, len(zero))), lags.depth)[0]
    return fit.scaling.restore(intercept - on_exog(fit, coef) @ centres + from_lags)
