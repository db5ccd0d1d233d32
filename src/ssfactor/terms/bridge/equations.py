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
    added: np.ndarray  # to the faster series, by their effects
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
    calendar = panel.labels.calendar
    index = panel.index
    J = len(aggregations)
    longest = max(_own_periods(fit, a).max(initial=0) for a in aggregations)
    terms = PeriodTerms(
        aggregations, _seasons(fit, panel, aggregations), np.zeros((J, longest)), np.empty((J, 0))
    )
    z = fit.design.standardised(panel.z)

    def columns(inherited: np.ndarray) -> np.ndarray:
        history = terms.first_history(index, z.shape[1]), terms.history(index, inherited, z)
        return terms.columns(np.vstack(history), calendar, index, fit.origin)

    dated = columns(np.zeros((len(z), J)))
    terms = replace(terms, coef=np.zeros((J, dated.shape[1] // J)))
    smoothed = smooth(params, State.initial(params), data.fast, data.design)
    sources = smoothed.filled + data.added, smoothed.factors, z
    equations = [_equation(fit, panel, data, sources, terms, dated, j) for j in range(J)]
    found = Equation._make(map(np.array, zip(*equations)))
    fit = _with_equations(fit, terms, found)
    design = fit.design.from_start(panel.z, fit.design.dated(calendar, index, fit.origin))
    return fit, np.hstack([design, columns(data.added @ found.on_series.T)])


def _equation(
    fit: FittedModel,
    panel: Panel,
    data: BridgeData,
    sources: tuple[np.ndarray, np.ndarray, np.ndarray],
    terms: PeriodTerms,
    dated: np.ndarray,
    j: int,
) -> Equation:
    """The jth. `sources` are the series, the factors and the regressors, and `dated` the `terms`' columns."""
    aggregation = terms.aggregations[j]
    lengths = terms.lengths(dated)[:, j]
    weights = aggregation.weights_of(lengths)
    y = data.slow[:, aggregation.series]
    seen = ~np.isnan(y)
    rows = np.arange(len(y))
    length = length_columns(aggregation, lengths)[:, :2]
    stated = _length_effects(fit, panel, aggregation, length[seen, 0])
    y = y - length @ np.nan_to_num(stated)
    lags = _own_periods(fit, aggregation) - 1
    before = rows[:, None] - lengths.cumsum(axis=1)[:, lags]
    past = np.nan_to_num(y)[np.maximum(before, 0)] * (before >= 0)

    series, factors = _candidates(fit, aggregation, terms)
    filled, states, z = sources
    parts = [moving_sums(x, weights) for x in (filled[:, series], states[:, factors], z)]
    parts += [data.design[:, fit.design.k_exog :], past]
    seasonal = terms.blocks(dated)[:, j, terms.seasonal] * _divides(terms.seasons, aggregation)
    whole = seen & ~np.isnan(data.fast).all(axis=1) & (rows >= np.count_nonzero(weights, axis=1) - 1)
    used = whole if whole.sum() > 1 else seen
    blocks = slice(0) if fit.settings.blocks is None else slice(series.sum(), series.sum() + factors.sum())
    has_season = None if data.earlier is None else bool(data.earlier.coef[j, data.earlier.seasonal].any())
    optional = [(length[used] * np.isnan(stated), None), (seasonal[used], has_season)]
    found = fit_bridge(y[used], np.hstack(parts)[used], optional, blocks)

    on_series = np.zeros(len(series))
    on_factors = np.zeros(len(factors))
    on_own = np.zeros(terms.own.shape[1])
    coef = np.split(found.coef, np.cumsum([x.shape[1] for x in (*parts, length)]))
    on_series[series], on_factors[factors], on_exog, on_design, on_own[lags], on_length, on_seasons = coef
    on_own /= max(np.abs(on_own).sum() / MAX_LAG_ROOT, 1)
    # Own lags follow the series less a known effect of the length.
    on_lengths = np.kron(np.r_[1, -on_own], np.nan_to_num(stated))
    on_lengths[:2] += on_length
    return Equation(
        found.intercept,
        on_series,
        on_factors,
        on_exog,
        on_design,
        on_own,
        on_seasons,
        on_lengths,
        found.noise,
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


def _own_periods(fit: FittedModel, aggregation: Aggregation) -> np.ndarray:
    """A number of own lags counts each series' own periods."""
    given = fit.settings.own_lags
    if fit.settings.idiosyncratic_ar1:
        given = (1,)
    periods = np.array(BRIDGE_LAGS if isinstance(given, str) else given, dtype=int)
    return periods[periods * aggregation.period <= len(fit.index) / SEASONAL_LAG_CYCLES]


def _seasons(fit: FittedModel, panel: Panel, aggregations: tuple[Aggregation, ...]) -> tuple[Season, ...]:
    """Those that some slower series' periods divide, with as many harmonics as those can show."""
    given = fit.settings.seasonal
    shortest = min(a.period for a in aggregations)
    calendar = panel.labels.calendar
    wanted = natural_seasons(calendar, panel.index) if isinstance(given, str) else map(counted_season, given)
    seasons = []
    for season in wanted:
        if most := min(round(season.period / shortest) // 2, MOST_HARMONICS):
            seasons.append(replace(season, harmonics=tuple(range(1, most + 1))))
    return tuple(seasons)


def _divides(seasons: tuple[Season, ...], aggregation: Aggregation) -> np.ndarray:
    """Marks the seasonal terms that this series' periods can show."""
    shown = [2 * k <= round(s.period / aggregation.period) for s in seasons for _, k in s.columns()]
    return np.array(shown, dtype=bool)


def _with_equations(fit: FittedModel, terms: PeriodTerms, found: Equation) -> FittedModel:
    """`found` has a row for each slower series."""
    params = fit.params
    series = np.array([a.series for a in terms.aggregations])
    reach = max(a.reach for a in terms.aggregations)
    weights = np.array([_widened(a.weights, reach) for a in terms.aggregations])
    J, m = found.on_exog.shape
    k = fit.design.k_exog
    r = params.k_factors

    def on_last_rows(coef: np.ndarray) -> np.ndarray:
        return (weights[:, :, None] * coef[:, None]).reshape(J, -1)

    # In periods of one length the regressors' lags serve. In others, `terms` adds all but the present row.
    exog_lags = fit.design.exog_lags
    on_exog = found.on_exog
    on_terms = [np.ones((J, 1)), found.on_seasons]
    if terms.unequal:
        on_terms += [on_exog, found.on_lengths, np.zeros((J, terms.k_lengths))]
    elif m:
        exog_lags = max(exog_lags, reach - 1)
        on_exog = on_last_rows(on_exog)
    width = m * (exog_lags + 1)
    coef = np.hstack([_widened(params.coef[:, :k], width), params.coef[:, k:]])
    coef[series] = np.hstack([_widened(on_exog, width), found.on_design])
    loadings = params.state_loadings
    if found.on_factors.any():
        loadings = _widened(loadings, r * reach)
        loadings[series, : r * reach] = on_last_rows(found.on_factors)
    terms = replace(terms, own=found.on_own, coef=np.hstack(on_terms))
    lags = _with_own_lags(fit, Bridge(series, weights, found.on_series, terms))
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


def _with_own_lags(fit: FittedModel, bridge: Bridge) -> Lags:
    """The own lags in rows, for periods of the usual length, with room in the state for the longest."""
    lags = fit.params.lags
    orders = lags.orders
    table = lags.by_lag
    for a, own in zip(bridge.terms.aggregations, bridge.terms.own):
        periods = _own_periods(fit, a)
        orders = np.union1d(orders, np.r_[periods * a.period, periods[-1:] * a.most_rows])
        table = _widened(table, orders.max(initial=0))
        table[a.series, periods * a.period - 1] = own[periods - 1]
    return Lags(orders, table[:, orders - 1], lags.cross, bridge)


def _widened(x: np.ndarray, width: int) -> np.ndarray:
    """A copy with zeros at the end of its last axis, up to that `width`."""
    return np.concatenate([x, np.zeros((*x.shape[:-1], max(width - x.shape[-1], 0)))], axis=-1)
