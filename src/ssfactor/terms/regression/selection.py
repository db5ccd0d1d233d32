"""Choose the regressors: the Lasso's picks, seasonal terms, and own lags."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ssfactor.paper.adjusted import select_regressors
from ssfactor.paper.regression import lasso_support, needs_lasso
from ssfactor.terms.regression.lag_choice import (
    MIXED_LAGS,
    MOST_LAGS,
    ROWS_PER_LAG,
    candidate_lags,
    lags_needed,
)
from ssfactor.terms.regression.least_squares import ChosenColumns, Regression, TrainingData
from ssfactor.terms.settings import Settings
from ssfactor.terms.significance import columns_matter, overlap, t_statistics
from ssfactor.terms.surprises.extreme_values import without_extreme_values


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
    if settings.volatility and (calm := without_extreme_values(data, columns)).wild:
        data = calm
        columns = with_picks(calm, columns, settings, paper=paper)
    if seasons and settings.seasonal == "auto":
        keep = _seasons_present(data, columns, seasons)
    seasons = [season for season, kept in zip(seasons, keep) if kept]
    columns = replace(columns, seasonal=plain_columns(data, seasons).seasonal)

    if not isinstance(settings.own_lags, str):
        columns = replace(columns, orders=np.array(settings.own_lags, dtype=int))
    else:
        orders = candidate_lags(T, [round(season.period) for season in seasons])
        if settings.aggregation:
            # Differences have no moving season but what their seasonal lags carry.
            seasonal = orders[(orders > MOST_LAGS - 2) & settings.differenced & bool(seasons)]
            orders = np.union1d(candidate_lags(min(T, MIXED_LAGS * ROWS_PER_LAG), []), seasonal)
        if lags_needed(data, columns, orders, settings):
            columns = replace(columns, orders=orders)
    if settings.cross_lags:
        regression = Regression.of(data, columns, settings.cross_lags)
        pool = np.hstack([regression.regressors.lag(lag + 1) for lag in range(settings.cross_lags)])
        cross = lasso_support(regression.solve().resid, pool, penalty, gamma=None if paper else 1.0)
        for order in columns.orders[columns.orders <= settings.cross_lags]:
            np.fill_diagonal(cross[:, (order - 1) * p : order * p], False)
        columns = replace(columns, cross=cross)
    return data, columns, keep


def _seasons_present(
    data: TrainingData, columns: ChosenColumns, seasons: list[SeasonCandidate]
) -> list[bool]:
    # Two own lags whiten the errors enough for the test, and are too short to mimic a season.
    regression = Regression.of(data, replace(columns, orders=np.arange(1, 2 + (seasons[0].period > 2))))
    solution = regression.solve()
    regression = regression.reweighted(solution, robust=False)
    alike = overlap(solution.resid)
    stop = regression.regressors.own.start
    keep = []
    for _, terms in reversed(seasons):
        tested = np.arange(stop - terms.shape[1], stop)
        keep.append(columns_matter(*t_statistics(regression.moments, tested, regression.counts), alike))
        stop = tested[0]
    return keep[::-1]
