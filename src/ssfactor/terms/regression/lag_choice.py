"""Whether the series need own lags, and which."""

import numpy as np

from ssfactor.paper.counting import propose_factors
from ssfactor.paper.linalg import row_scores
from ssfactor.terms.regression.least_squares import (
    ChosenColumns,
    Regression,
    TrainingData,
    leading_components,
)
from ssfactor.terms.settings import MOST_FACTORS, Settings
from ssfactor.terms.significance import MEAN_T_LIMIT, columns_matter, overlap, t_statistics

ROWS_PER_LAG = 10  # the first lags are lost as rows, so they may take a tenth of the sample
MOST_LAGS = 12  # consecutive ones: a year of months
SEASONAL_LAG_CYCLES = 4  # a seasonal lag costs one cycle of rows, so the sample must hold several
LONGEST_SEASONAL_LAG = 340  # admits a week of half-hours, but not a year of days
MIXED_LAGS = 6  # of the faster series; nowcasts look few rows ahead, and missing lags are slow to filter


def candidate_lags(T: int, periods: list[int]) -> np.ndarray:
    """The first few lags, and those around each seasonal period."""
    lags = set(range(1, int(np.clip(T // ROWS_PER_LAG, 1, MOST_LAGS)) + 1))
    for period in periods:
        if period <= min(T / SEASONAL_LAG_CYCLES, LONGEST_SEASONAL_LAG):
            lags |= {period - 1, period, period + 1}
    return np.array(sorted(lags))


def lags_needed(data: TrainingData, plain: ChosenColumns, orders: np.ndarray, settings: Settings) -> bool:
    """Whether the series have dynamics that factors will not carry."""
    regression = Regression.of(data, plain)
    resid = regression.solve().resid
    fitted = regression.regressors.width
    T, p = resid.shape
    k = 0 if settings.k_factors == 0 else min(MOST_FACTORS, p // 3, T // 10)
    if k:
        components = leading_components(resid, k)
        missing = np.isnan(resid)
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
    (T, p) = resid.shape
    none = np.empty((len(resid), 0))
    regression = Regression.of(
        TrainingData(resid, none, 0), ChosenColumns(none, orders, None, np.empty((p, 0), bool))
    )
    t, freedom = t_statistics(regression.moments, 1 + np.arange(len(orders)), regression.counts)
    # Fitted columns leave the residuals slightly negatively correlated, which a large panel would detect.
    root = np.sqrt(np.median(freedom))
    t -= np.clip(t.mean(axis=0), -2 * fitted / T * root, 0)
    alike = (np.abs(t.mean(axis=0)) > MEAN_T_LIMIT * np.sqrt(overlap / p)).any()
    return bool(alike) or any(columns_matter(part, freedom, overlap) for part in (t[:, :1], t))
