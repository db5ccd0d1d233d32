"""Set up each slower series' regression, equation (9) of docs/model.md, and put it into the parameters."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ssfactor.data.aggregation import Aggregation, moving_sums
from ssfactor.data.panel import Panel
from ssfactor.data.seasons import Season, counted_season, natural_seasons
from ssfactor.model.fitted import FittedModel
from ssfactor.statespace.own_past.lags import Lags
from ssfactor.statespace.slower.bridge import Bridge, PeriodTerms, length_columns
from ssfactor.statespace.smoothing import smooth
from ssfactor.statespace.state import State
from ssfactor.terms.bridge.regression import fit_bridge
from ssfactor.terms.regression.columns import MAX_LAG_ROOT
from ssfactor.terms.regression.selection import SEASONAL_LAG_CYCLES

BRIDGE_LAGS = (1, 2, 4)  # own periods: the last is a year of quarters
MOST_HARMONICS = 6  # of a slower series' season: enough for any pattern of months


class BridgeData(NamedTuple):
    """The training rows, standardised."""

    fast: np.ndarray  # the panel that the faster series' model was made from
    slow: np.ndarray  # the same with the slower series
    design: np.ndarray  # that model's
    added: np.ndarray  # to the faster series, by their effects and dormancy
    earlier: PeriodTerms | None  # in the bootstrap


class Equation(NamedTuple):
    """One slower series' estimates."""

    intercept: float
    on_series: np.ndarray  # p
    on_factors: np.ndarray  # r
    on_exog: np.ndarray  # m
    on_design: np.ndarray  # the faster series' seasonal terms
    on_own: np.ndarray  # its own last periods
    on_seasons: np.ndarray  # its own seasonal terms
    on_lengths: np.ndarray  # its `length_columns`
    noise: float


def with_bridge(fit: FittedModel, panel: Panel, data: BridgeData) -> tuple[FittedModel, np.ndarray]:
    """`fit` with the slower series that vary, and its design."""
    aggregations = tuple(a for a in fit.settings.aggregation if fit.scaling.varies[a.series])
    if not aggregations:
        return fit, data.design
    params = fit.params
    J = len(aggregations)
    calendar = panel.labels.calendar
    lags = [_own_periods(fit, a, len(data.slow)) for a in aggregations]
    own = np.zeros((J, max(n for periods in lags for n in (0, *periods))))
    terms = PeriodTerms(aggregations, _seasons(fit, panel, aggregations), own, np.empty((J, 0)))
    z = fit.design.standardised(panel.z)

    def columns(inherited: np.ndarray) -> np.ndarray:
        history = terms.first_history(panel.index, z.shape[1]), terms.history(panel.index, inherited, z)
        return terms.columns(np.vstack(history), calendar, panel.index, fit.origin)

    dated = columns(np.zeros((len(z), J)))
    terms = replace(terms, coef=np.zeros((J, dated.shape[1] // J)))
    smoothed = smooth(params, State.initial(params), data.fast, data.design)
    lengths = terms.lengths(dated)
    sources = smoothed.filled + data.added, smoothed.factors, z
    equations = [
        _equation(
            fit,
            panel,
            data,
            sources,
            a,
            lags[j],
            lengths[:, j],
            terms.blocks(dated)[:, j, terms.seasonal],
            terms,
        )
        for j, a in enumerate(aggregations)
    ]
    fit = _with_equations(fit, terms, equations)
    inherited = data.added @ np.array([e.on_series for e in equations]).T
    design = fit.design.from_start(panel.z, fit.design.dated(calendar, panel.index, fit.origin))
    return fit, np.hstack([design, columns(inherited)])


def _equation(
    fit: FittedModel,
    panel: Panel,
    data: BridgeData,
    sources: tuple[np.ndarray, np.ndarray, np.ndarray],
    aggregation: Aggregation,
    lags: list[int],
    lengths: np.ndarray,
    seasonal: np.ndarray,
    terms: PeriodTerms,
) -> Equation:
    """`sources` are the series, the factors and the regressors, and `lengths` those of its periods."""
    y = data.slow[:, aggregation.series]
    weights = aggregation.weights_of(lengths)
    rows = np.arange(len(lengths))
    length = length_columns(aggregation, lengths)[:, :2]
    known = _length_effects(fit, panel, aggregation, length[~np.isnan(y), 0])
    y = y - length @ np.nan_to_num(known)
    before = rows[:, None] - lengths.cumsum(axis=1)[:, np.array(lags, dtype=int) - 1]
    past = np.nan_to_num(np.where(before >= 0, y[np.maximum(before, 0)], 0))

    picked = (*_candidates(fit, aggregation, terms), np.ones(sources[2].shape[1], dtype=bool))
    parts = [moving_sums(x[:, columns], weights) for x, columns in zip(sources, picked)]
    parts += [data.design[:, fit.design.k_exog :], past]
    optional = [length * np.isnan(known), seasonal * _divides(terms.seasons, aggregation)]
    used = ~np.isnan(y) & ~np.isnan(data.fast).all(axis=1) & (rows >= np.count_nonzero(weights, axis=1) - 1)
    used = used if used.sum() > 1 else ~np.isnan(y)
    blocks = (
        slice(0) if fit.settings.blocks is None else slice(picked[0].sum(), picked[0].sum() + picked[1].sum())
    )
    chosen = None if data.earlier is None else data.earlier.has_season(aggregation.series)
    found = fit_bridge(y[used], np.hstack(parts)[used], [x[used] for x in optional], blocks, [None, chosen])
    coef = np.split(found.coef, np.cumsum([x.shape[1] for x in (*parts, optional[0])]))

    on_series, on_factors, on_own = (
        np.zeros(n) for n in (sources[0].shape[1], sources[1].shape[1], terms.own.shape[1])
    )
    on_series[picked[0]], on_factors[picked[1]] = coef[:2]
    on_own[np.array(lags, dtype=int) - 1] = coef[4] / max(np.abs(coef[4]).sum() / MAX_LAG_ROOT, 1)
    # Own lags follow the series less a known effect of the length.
    on_lengths = np.kron(np.r_[1, -on_own], np.nan_to_num(known))
    on_lengths[:2] += coef[5]
    return Equation(
        found.intercept, on_series, on_factors, coef[2], coef[3], on_own, coef[6], on_lengths, found.noise
    )


def _length_effects(
    fit: FittedModel, panel: Panel, aggregation: Aggregation, totals: np.ndarray
) -> np.ndarray:
    """The standardised coefficients on a period's `length_columns`, whose first has the values `totals`.

    They are NaN where only the data can tell: a growth rate may be that of a total, or of a mean.
    """
    i = aggregation.series
    scaling = fit.scaling
    if aggregation.kind == "growth" and not aggregation.differenced:
        return np.full(2, np.nan)
    size = 0.0
    if panel.levels is not None and aggregation.differenced and aggregation.kind == "sum":
        levels = panel.levels.values[~np.isnan(panel.levels.values[:, i]), i]
        size = 1 if panel.levels.kinds[i] == "logdiff" else levels[len(levels) // 2 :].mean()
    on_logs = np.nan if aggregation.kind == "growth" else size
    return np.array([scaling.centre[i] / (1 + totals.mean()), on_logs]) * scaling.inverse[i]


def _candidates(
    fit: FittedModel, aggregation: Aggregation, terms: PeriodTerms
) -> tuple[np.ndarray, np.ndarray]:
    """The series and the factors that a slower series may depend on: none from outside its own blocks."""
    if (blocks := fit.settings.blocks) is None:
        # Every row of a period would add the factors to the state, and the series tell as much.
        return fit.estimated, np.full(fit.params.k_factors, not terms.unequal)
    within = (blocks.members <= blocks.members[aggregation.series]).all(axis=1)
    return fit.estimated & within, blocks.free[aggregation.series]


def _own_periods(fit: FittedModel, aggregation: Aggregation, rows: int) -> list[int]:
    """A number of own lags counts each series' own periods."""
    given = fit.settings.own_lags
    periods = (1,) if fit.settings.idiosyncratic_ar1 else BRIDGE_LAGS if isinstance(given, str) else given
    return [n for n in periods if n * aggregation.period <= rows / SEASONAL_LAG_CYCLES]


def _seasons(fit: FittedModel, panel: Panel, aggregations: tuple[Aggregation, ...]) -> tuple[Season, ...]:
    """Those that some slower series' periods divide, with as many harmonics as those can show."""
    given = fit.settings.seasonal
    shortest = min(a.period for a in aggregations)
    seasons = (
        natural_seasons(panel.labels.calendar, panel.index)
        if isinstance(given, str)
        else map(counted_season, given)
    )
    found = ((s, min(round(s.period / shortest) // 2, MOST_HARMONICS)) for s in seasons)
    return tuple(replace(season, harmonics=tuple(range(1, most + 1))) for season, most in found if most)


def _divides(seasons: tuple[Season, ...], aggregation: Aggregation) -> np.ndarray:
    """Marks the seasonal terms that this series' periods can show."""
    shown = [2 * k <= round(s.period / aggregation.period) for s in seasons for _, k in s.columns()]
    return np.array(shown, dtype=bool)


def _with_equations(fit: FittedModel, terms: PeriodTerms, equations: list[Equation]) -> FittedModel:
    params = fit.params
    aggregations = terms.aggregations
    found = Equation._make(map(np.array, zip(*equations)))
    series = np.array([a.series for a in aggregations])
    reach = max(a.reach for a in aggregations)
    weights = np.array([np.pad(a.weights, (0, reach - a.reach)) for a in aggregations])
    J, m = found.on_exog.shape
    k = fit.design.k_exog
    r = params.k_factors

    def spread(coef: np.ndarray, over: np.ndarray, width: int) -> np.ndarray:
        """The coefficients on each of the last rows."""
        lagged = (over[:, :, None] * coef[:, None]).reshape(J, -1)
        return np.pad(lagged, ((0, 0), (0, width - lagged.shape[1])))

    # In periods of one length the regressors' lags serve. In others, `terms` adds all but the present row.
    exog_lags = fit.design.exog_lags if terms.unequal or not m else max(fit.design.exog_lags, reach - 1)
    coef = np.hstack([np.pad(params.coef[:, :k], ((0, 0), (0, m * (exog_lags + 1) - k))), params.coef[:, k:]])
    on_exog = spread(found.on_exog, np.ones((J, 1)) if terms.unequal else weights, m * (exog_lags + 1))
    coef[series] = np.hstack([on_exog, found.on_design])
    loadings = params.state_loadings.copy()
    if found.on_factors.any():
        loadings = np.pad(loadings, ((0, 0), (0, max(r * reach - loadings.shape[1], 0))))
        loadings[series] = spread(found.on_factors, weights, loadings.shape[1])
    on_terms = [np.ones((J, 1)), found.on_seasons]
    on_terms += [found.on_exog, found.on_lengths, np.zeros((J, terms.k_lengths))] * terms.unequal
    terms = replace(terms, own=found.on_own, coef=np.hstack(on_terms))
    lags = _with_own(fit, Bridge(series, weights, found.on_series, terms), terms, len(fit.index))
    intercept = params.intercept.copy()
    noise = params.noise.copy()
    intercept[series] = found.intercept
    noise[series] = found.noise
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


def _with_own(fit: FittedModel, bridge: Bridge, terms: PeriodTerms, rows: int) -> Lags:
    """The own lags in rows, for periods of the usual length, with room in the state for the longest."""
    lags = fit.params.lags
    periods = [np.array(_own_periods(fit, a, rows), dtype=int) for a in terms.aggregations]
    added = [np.r_[n * a.period, n[-1:] * a.most_rows] for a, n in zip(terms.aggregations, periods)]
    orders = np.union1d(lags.orders, np.concatenate(added)).astype(int)
    table = np.zeros((len(lags.own), len(orders)))
    table[:, np.searchsorted(orders, lags.orders)] = lags.own
    for a, n, own in zip(terms.aggregations, periods, terms.own):
        table[a.series, np.searchsorted(orders, n * a.period)] = own[n - 1]
    return Lags(orders, table, lags.cross, bridge)
