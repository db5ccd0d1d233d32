"""Choose the regressors: the Lasso's picks, seasonal terms, and own lags."""

from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from ssfactor.paper.adjusted import select_regressors
from ssfactor.paper.counting import propose_factors
from ssfactor.paper.linalg import row_scores
from ssfactor.paper.regression import lasso_support, needs_lasso
from ssfactor.terms.regression.least_squares import (
    ChosenColumns,
    Regression,
    TrainingData,
    leading_components,
)
from ssfactor.terms.settings import MOST_FACTORS, Settings
from ssfactor.terms.significance import MEAN_T_LIMIT, columns_matter, overlap, t_statistics
from ssfactor.terms.surprises.extreme_values import without_extreme_values

ROWS_PER_LAG = 10  # the first lags are lost as rows, so they may take a tenth of the sample
MOST_LAGS = 12  # consecutive ones: a year of months
SEASONAL_LAG_CYCLES = 4  # a seasonal lag costs one cycle of rows, so the sample must hold several
LONGEST_SEASONAL_LAG = 340  # admits a week of half-hours, but not a year of days
MIXED_LAGS = 6  # of the faster series; nowcasts look few rows ahead, and missing lags are slow to filter


class SeasonCandidate(NamedTuple):
    """The sines and cosines of a cycle that is yet to be tested."""

    period: float  # in rows
    terms: np.ndarray


def plain_columns(data: TrainingData, seasons: list[SeasonCandidate]) -> ChosenColumns:
    """Every regressor and every season, and no lags."""
    T, p = data.y.shape
    terms = np.hstack([np.empty((T, 0)), *(season.terms for season in seasons)])
    return ChosenColumns(terms, np.empty(0, dtype=int), None, np.empty((p, 0), dtype=bool))


def lasso_picks(y: np.ndarray, candidates: np.ndarray, settings: Settings, *, paper: bool) -> np.ndarray:
    lasso = lasso_support if paper else select_regressors
    return lasso(y, candidates, _stated_penalty(settings))


def _stated_penalty(settings: Settings) -> float | None:
    return settings.penalty if isinstance(settings.penalty, float) else None


def with_picks(
    data: TrainingData, columns: ChosenColumns, settings: Settings, *, paper: bool
) -> ChosenColumns:
    T, m = data.exog.shape
    if not m or settings.penalty is None or (settings.penalty == "auto" and not needs_lasso(m, T)):
        return columns
    candidates = np.hstack([data.exog, columns.seasonal])[data.exog_lags :]
    picks = lasso_picks(data.y[data.exog_lags :], candidates, settings, paper=paper)
    return replace(columns, exog=picks[:, :m])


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
    if settings.volatility:
        data = without_extreme_values(data, columns)
        if data.wild:
            columns = with_picks(data, columns, settings, paper=paper)
    keep = [True] * len(seasons)
    if seasons and settings.seasonal == "auto":
        keep = _seasons_present(data, columns, seasons)
    seasons = list(compress(seasons, keep))
    columns = replace(columns, seasonal=plain_columns(data, seasons).seasonal)

    if settings.own_lags != "auto":
        columns = replace(columns, orders=np.array(settings.own_lags, dtype=int))
    else:
        orders = _candidate_lags(len(data.y), seasons, settings)
        if _lags_needed(data, columns, orders, settings):
            columns = replace(columns, orders=orders)
    if settings.cross_lags:
        columns = replace(columns, cross=_cross_picks(data, columns, settings, paper=paper))
    return data, columns, keep


def _seasons_present(
    data: TrainingData, columns: ChosenColumns, seasons: list[SeasonCandidate]
) -> list[bool]:
    # Two own lags whiten the errors enough for the test, and are too short to mimic a season.
    orders = [1, 2] if seasons[0].period > 2 else [1]
    regression = Regression.of(data, replace(columns, orders=np.array(orders)))
    solution = regression.solve()
    regression = regression.reweighted(solution, robust=False)
    alike = overlap(solution.resid)
    first = regression.regressors.own.start - columns.seasonal.shape[1]
    keep = []
    for _, terms in seasons:
        tested = first + np.arange(terms.shape[1])
        keep.append(columns_matter(*t_statistics(regression.moments, tested, regression.counts), alike))
        first += len(tested)
    return keep


def _candidate_lags(T: int, seasons: list[SeasonCandidate], settings: Settings) -> np.ndarray:
    """The first few lags, and those around each seasonal period."""
    first = 1 + np.arange(np.clip(T // ROWS_PER_LAG, 1, MOST_LAGS))
    orders = first
    for season in seasons:
        period = round(season.period)
        if period <= min(T / SEASONAL_LAG_CYCLES, LONGEST_SEASONAL_LAG):
            orders = np.union1d(orders, [period - 1, period, period + 1])
    if not settings.aggregation:
        return orders
    if settings.differenced and seasons:
        # Differences have no moving season but what their seasonal lags carry.
        return np.union1d(first[:MIXED_LAGS], orders[orders > MOST_LAGS - 2])
    return first[:MIXED_LAGS]


def _lags_needed(data: TrainingData, plain: ChosenColumns, orders: np.ndarray, settings: Settings) -> bool:
    """Whether the series have dynamics that factors will not carry."""
    regression = Regression.of(data, plain)
    resid = regression.solve().resid
    fitted = regression.regressors.width
    T, p = resid.shape
    k = min(MOST_FACTORS, p // 3, T // 10)
    if k and settings.k_factors != 0:
        components = leading_components(resid, k)
        ridge = np.eye(components.shape[1])
        rest = -components @ row_scores(np.nan_to_num(resid).T, ~np.isnan(resid).T, components, ridge).T
        rest += resid
        if _autocorrelated(rest, orders, fitted + k, overlap=2):
            return True
        if settings.k_factors != "auto" or propose_factors(resid, max_factors=k).k_factors:
            return False
    # Common dynamics may be too faint for the test for factors, and still show in the series one by one.
    return _autocorrelated(resid, orders, fitted, overlap(resid))


def _autocorrelated(resid: np.ndarray, orders: np.ndarray, fitted: int, overlap: float) -> bool:
    """Whether residuals from `fitted` columns depend on their own past."""
    T, p = resid.shape
    data = TrainingData(resid, resid[:, :0], 0)
    regression = Regression.of(data, replace(plain_columns(data, []), orders=orders))
    t, freedom = t_statistics(regression.moments, 1 + np.arange(len(orders)), regression.counts)
    # Fitted columns leave the residuals slightly negatively correlated, which a large panel would detect.
    bias = -2 * fitted / T * np.sqrt(np.median(freedom))
    t -= np.clip(t.mean(axis=0), bias, 0)
    if np.abs(t.mean(axis=0)).max() > MEAN_T_LIMIT * np.sqrt(overlap / p):
        return True
    return columns_matter(t[:, :1], freedom, overlap) or columns_matter(t, freedom, overlap)


def _cross_picks(
    data: TrainingData, columns: ChosenColumns, settings: Settings, *, paper: bool
) -> np.ndarray:
    """The Lasso's, among all series' lags but those that are own lags already."""
    p = data.y.shape[1]
    regression = Regression.of(data, columns, settings.cross_lags)
    pool = np.hstack([regression.regressors.lag(lag + 1) for lag in range(settings.cross_lags)])
    gamma = None if paper else 1.0
    cross = lasso_support(regression.solve().resid, pool, _stated_penalty(settings), gamma=gamma)
    for order in columns.orders:
        np.fill_diagonal(cross[:, (order - 1) * p : order * p], False)
    return cross
