"""Choose the regressors: the Lasso's picks, seasonal terms, and own lags."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from ssfactor.estimation import tuning
from ssfactor.estimation.breaks import find_faults, gross_errors, is_lively
from ssfactor.estimation.regression import ChosenColumns, Regression, TrainingData, leading_components
from ssfactor.estimation.regressors import Moments
from ssfactor.estimation.settings import Settings
from ssfactor.estimation.shrinkage import mean_squared_correlation
from ssfactor.estimation.weights import usual_size
from ssfactor.pipeline.adjusted import select_regressors
from ssfactor.pipeline.counting import propose_factors
from ssfactor.pipeline.linalg import row_scores
from ssfactor.pipeline.regression import lasso_support, needs_lasso


class SeasonCandidate(NamedTuple):
    period: float  # in rows
    terms: np.ndarray


def plain_columns(data: TrainingData, seasons: list[SeasonCandidate]) -> ChosenColumns:
    """Every regressor and every season, and no lags."""
    T, p = data.y.shape
    terms = np.hstack([np.empty((T, 0)), *(season.terms for season in seasons)])
    return ChosenColumns(terms, (), np.empty(0, dtype=int), None, np.empty((p, 0), dtype=bool))


def lasso_picks(y: np.ndarray, candidates: np.ndarray, settings: Settings, *, paper: bool) -> np.ndarray:
    penalty = settings.penalty if isinstance(settings.penalty, float) else None
    return (lasso_support if paper else select_regressors)(y, candidates, penalty)


def with_picks(
    data: TrainingData, columns: ChosenColumns, settings: Settings, *, paper: bool
) -> ChosenColumns:
    T, m = data.exog.shape
    if not m or settings.penalty is None or (settings.penalty == "auto" and not needs_lasso(m, T)):
        return columns
    candidates = np.hstack([data.exog, columns.seasonal])[data.exog_lags :]
    return replace(
        columns, exog=lasso_picks(data.y[data.exog_lags :], candidates, settings, paper=paper)[:, :m]
    )


def choose_columns(
    data: TrainingData,
    columns: ChosenColumns,
    seasons: list[SeasonCandidate],
    settings: Settings,
    *,
    paper: bool,
) -> tuple[TrainingData, ChosenColumns, list[bool]]:
    """From `plain_columns` with the Lasso's picks: the sample to estimate from, the regressors, and which
    of `seasons` are among them. With `paper`, the Lasso is the plain one.
    """
    T, p = data.y.shape
    penalty = settings.penalty if isinstance(settings.penalty, float) else None
    keep = [True] * len(seasons)
    if settings.volatility and (calm := without_wild_values(data, columns)).wild:
        data, columns = calm, with_picks(calm, columns, settings, paper=paper)
    if seasons and settings.seasonal == "auto":
        keep = _seasons_present(data, columns, seasons)
    periods = [(round(period), kept) for (period, _), kept in zip(seasons, keep)]
    terms = plain_columns(data, [season for season, kept in zip(seasons, keep) if kept]).seasonal
    columns = replace(columns, seasonal=terms, periods=tuple(period for period, _ in periods))

    if not isinstance(settings.own_lags, str):
        columns = replace(columns, orders=np.array(settings.own_lags, dtype=int))
    else:
        orders = _candidate_lags(T, periods)
        if settings.aggregation:
            orders = _candidate_lags(min(T, tuning.MIXED_LAGS * tuning.ROWS_PER_LAG), [])
        if _lags_needed(data, columns, orders, settings):
            columns = replace(columns, orders=orders)
    if settings.cross_lags:
        regression = Regression.of(data, columns, settings.cross_lags)
        pool = np.hstack([regression.regressors.lag(lag + 1) for lag in range(settings.cross_lags)])
        cross = lasso_support(regression.solve().resid, pool, penalty, gamma=None if paper else 1.0)
        for order in columns.orders[columns.orders <= settings.cross_lags]:
            np.fill_diagonal(cross[:, (order - 1) * p : order * p], False)
        columns = replace(columns, cross=cross)
    return data, columns, keep


def without_wild_values(data: TrainingData, columns: ChosenColumns, *, steps: bool = True) -> TrainingData:
    """The sample less any values so extreme that they would decide every test and estimate by themselves."""
    if steps and (gross := gross_errors(data.y)).any():
        data = replace(data, y=np.where(gross, np.nan, data.y), wild=data.wild + int(gross.sum()))
    regression = Regression.of(data, replace(columns, orders=np.array([1])))
    resid = regression.solve().resid
    level = usual_size(resid)
    sizes = np.abs(resid, out=resid)
    faulty, wild = (sizes > tuning.FAULT * level).any(), (sizes > tuning.WILD * level) & is_lively(data.y)
    far, burn = (sizes > tuning.FAR_OUT * level).sum(axis=1), regression.burn
    del regression, resid, sizes  # a wide panel's copies
    if steps and faulty and (level_data := _without_steps(data, columns)) is not data:
        return without_wild_values(level_data, columns, steps=False)
    if not wild.any():
        return data
    # Where many series are far out at once it is an episode, which takes in whole rows and its aftershocks.
    crowded = far > max(tuning.EPISODE_SHARE * len(level), 2)
    near = ndimage.maximum_filter1d(crowded & wild.any(axis=1), 2 * tuning.AFTERSHOCKS + 1)
    wild[crowded & near] = True
    wild = np.pad(wild, ((burn, 0), (0, 0))) & ~np.isnan(data.y)
    return replace(data, y=np.where(wild, np.nan, data.y), wild=data.wild + int(wild.sum()))


def _without_steps(data: TrainingData, columns: ChosenColumns) -> TrainingData:
    """Less the breaks that the robust filter will follow by itself."""
    regression = Regression.of(data, replace(columns, orders=columns.orders[:0], cross=columns.cross[:, :0]))
    faults = find_faults(
        np.pad(regression.solve().resid, ((regression.burn, 0), (0, 0)), constant_values=np.nan),
        is_lively(data.y),
    )
    if faults is None or not faults.shifts.any():
        return data
    firsts = np.diff(faults.shifts, axis=0, prepend=0) != 0
    return replace(data, y=faults._replace(spikes=firsts).removed(data.y), wild=data.wild + int(firsts.sum()))


def _candidate_lags(T: int, periods: list[tuple[int, bool]]) -> np.ndarray:
    """The first few lags, and those around each season; a season that shows gets a second cycle."""
    lags = set(range(1, int(np.clip(T // tuning.ROWS_PER_LAG, 1, tuning.MOST_LAGS)) + 1))
    for period, present in periods:
        most, longest = (
            T / tuning.SEASONAL_LAG_CYCLES,
            tuning.LONGEST_SEASONAL_LAG if present else tuning.LONGEST_UNSEEN_SEASON,
        )
        if period <= min(most, longest):
            lags |= {period - 1, period, period + 1}
        if present and 2 * period <= min(most / 2, tuning.LONGEST_SECOND_CYCLE):
            lags |= {2 * period, 2 * period + 1}
    return np.array(sorted(lags))


def _seasons_present(
    data: TrainingData, columns: ChosenColumns, seasons: list[SeasonCandidate]
) -> list[bool]:
    # Two own lags whiten the errors enough for the test, and are too short to mimic a season.
    regression = Regression.of(data, replace(columns, orders=np.arange(1, 2 + (seasons[0].period > 2))))
    solution = regression.solve()
    regression, alike = regression.reweighted(solution, robust=False), overlap(solution.resid)
    stop, moments = regression.regressors.own.start, regression.moments
    keep, unlagged = (
        [],
        moments.only(np.delete(np.arange(regression.regressors.width), regression.regressors.own)),
    )
    for _, terms in reversed(seasons):
        tested = np.arange(stop - terms.shape[1], stop)
        t, freedom = _t_statistics(moments, tested, regression.counts)
        # Beside the lags, a slow cycle seems smaller than it is.
        worth = max(_share(t, freedom), _share(*_t_statistics(unlagged, tested, regression.counts)))
        keep.append(_one_series(t, freedom) or (worth > tuning.SEASON_WORTH and _pooled(t, freedom, alike)))
        stop = tested[0]
    return keep[::-1]


def _lags_needed(data: TrainingData, plain: ChosenColumns, orders: np.ndarray, settings: Settings) -> bool:
    """Whether the series have dynamics that factors will not carry."""
    regression = Regression.of(data, plain)
    resid, fitted = regression.solve().resid, regression.regressors.width
    T, p = resid.shape
    k = 0 if settings.k_factors == 0 else min(tuning.MOST_FACTORS, p // 3, T // 10)
    if k:
        components, missing = leading_components(resid, k), np.isnan(resid)
        rest = (
            components
            @ row_scores(np.nan_to_num(resid).T, ~missing.T, components, np.eye(len(components.T))).T
        )
        if _autocorrelated(np.subtract(resid, rest, out=rest), orders, fitted + k, overlap=min(2, p)):
            return True
        if settings.k_factors != "auto" or propose_factors(resid, max_factors=k).k_factors:
            return False
    # Common dynamics may be too faint for the test for factors, and still show in the series one by one.
    return _autocorrelated(resid, orders, fitted, overlap(resid))


def _autocorrelated(resid: np.ndarray, orders: np.ndarray, fitted: int, overlap: float) -> bool:
    """Whether residuals from `fitted` columns depend on their own past."""
    (T, p), none = resid.shape, np.empty((len(resid), 0))
    regression = Regression.of(
        TrainingData(resid, none, 0), ChosenColumns(none, (), orders, None, np.empty((p, 0), bool))
    )
    t, freedom = _t_statistics(regression.moments, 1 + np.arange(len(orders)), regression.counts)
    # Fitted columns leave the residuals slightly negatively correlated, which a large panel would detect.
    root = np.sqrt(np.median(freedom))
    t -= np.clip(t.mean(axis=0), -2 * fitted / T * root, 0)
    least = max(tuning.MEAN_T_LIMIT * np.sqrt(overlap / p), np.sqrt(tuning.LAGS_WORTH) * root)
    return bool((np.abs(t.mean(axis=0)) > least).any()) or any(
        _one_series(part, freedom)
        or (_share(part, freedom) > tuning.LAGS_WORTH and _pooled(part, freedom, overlap))
        for part in (t[:, :1], t)
    )


def overlap(resid: np.ndarray) -> float:
    """By how much more a sum of squares over the series varies than if they were independent."""
    return 1 + (resid.shape[1] - 1) * mean_squared_correlation(resid)


def _t_statistics(moments: Moments, tested: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """p x columns: each tested column's t statistic, after the untested ones and those before it."""
    part = moments.after_others(tested)
    size = np.einsum("pkk->pk", moments.gram)[:, tested]
    factor = np.linalg.cholesky(part.gram + (1e-7 * size + 1e-9)[:, None] * np.eye(len(tested)))
    scores = Moments(factor, part.cross, part.squares).solve()
    freedom = np.maximum(counts - moments.cross.shape[1], 1)
    noise = np.maximum(part.squares - (scores**2).sum(axis=1), 1e-10 * moments.squares + 1e-30) / freedom
    return scores / np.sqrt(noise)[:, None] * (freedom > 2)[:, None], freedom


def _pvalues(t: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    return np.maximum(special.fdtrc(t.shape[1], freedom, (t**2).mean(axis=1)), 1e-300)


def _share(t: np.ndarray, freedom: np.ndarray) -> float:
    """What the tested columns explain beyond chance, as a share of the variance that is left."""
    return float(((t**2).sum() - t.size) / freedom.sum())


def _pooled(t: np.ndarray, freedom: np.ndarray, overlap: float) -> bool:
    """Whether the tested columns are significant for the panel, whose series count `overlap` to one."""
    total = special.chdtri(t.shape[1], _pvalues(t, freedom)).sum()
    return bool(special.chdtrc(t.size / overlap, total / overlap) < tuning.TEST_LEVEL)


def _one_series(t: np.ndarray, freedom: np.ndarray) -> bool:
    """Whether the tested columns clearly matter to some series, whatever they do for the rest."""
    certain = _pvalues(t, freedom) < tuning.TEST_LEVEL**2 / len(t)
    return bool((certain & ((t**2).sum(axis=1) / freedom > tuning.ONE_SERIES_WORTH)).any())
