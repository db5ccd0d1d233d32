"""Scores of Gaussian and Student forecasts, and the test that two forecasters score alike."""

from collections.abc import Mapping

import numpy as np
from scipy import special

LOSSES = ("squared_error", "crps", "log_score", "interval_score")


def score_cells(
    actual: np.ndarray,
    mean: np.ndarray,
    sd: np.ndarray,
    df: np.ndarray,
    alpha: float,
    shaped: Mapping[str, np.ndarray] | None = None,
) -> dict[str, np.ndarray]:
    """Each forecast's interval, PIT and losses. `sd` is the standard deviation whatever `df` is.

    `shaped` holds the scores of any cells that are neither Gaussian nor Student, and NaN for the others.
    """
    error = actual - mean
    heavy = np.isfinite(df)
    scale = sd * np.sqrt(1 - 2 / df)
    # A forecast with no spread divides by zero; its limits are filled in below.
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        x = error / scale
        pit, log_density, tail = _gaussian(x)
        pit[heavy], log_density[heavy], tail[heavy] = _student(x[heavy], df[heavy])
        crps = np.where(sd == 0, np.abs(error), error * (2 * pit - 1) + scale * tail)
        log_score = np.where((sd == 0) & (np.abs(error) > 0), np.inf, np.log(scale) - log_density)
    half = sd * student_quantile(1 - alpha / 2, df)
    cells = {"lower": mean - half, "upper": mean + half, "pit": pit, "squared_error": error**2}
    cells |= {"crps": crps, "log_score": log_score}
    if shaped is not None:
        used = np.isfinite(mean + sd + shaped["lower"])
        cells |= {name: np.where(used, shaped[name], cells[name]) for name in cells.keys() & shaped.keys()}
    lower = cells["lower"]
    upper = cells["upper"]
    miss = np.maximum(np.maximum(lower - actual, actual - upper), 0)
    return cells | {
        "interval_score": upper - lower + 2 / alpha * miss,
        "covered": np.where(np.isnan(miss), np.nan, miss == 0),
    }


def student_quantile(q: float, df: np.ndarray) -> np.ndarray:
    """Of the Gaussian or Student distributions with unit variance."""
    quantile = np.full(df.shape, special.ndtri(q))
    heavy = np.isfinite(df)
    distinct, where = np.unique(df[heavy], return_inverse=True)
    quantile[heavy] = (special.stdtrit(distinct, q) * np.sqrt(1 - 2 / distinct))[where]
    return quantile


def _gaussian(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distribution function F, the log density, and the CRPS less ``x (2 F - 1)``."""
    log_density = -0.5 * (x**2 + np.log(2 * np.pi))
    return special.ndtr(x), log_density, 2 * np.exp(log_density) - 1 / np.sqrt(np.pi)


def _student(x: np.ndarray, df: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    log_beta = special.betaln(0.5, df / 2)
    log_density = -0.5 * ((df + 1) * np.log1p(x**2 / df) + np.log(df)) - log_beta
    spread = np.sqrt(df) * np.exp(special.betaln(0.5, df - 0.5) - 2 * log_beta)
    return special.stdtr(df, x), log_density, 2 * (np.exp(log_density) * (df + x**2) - spread) / (df - 1)


def average(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """The mean of what is not NaN; NaN, without a warning, where that is nothing."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis=axis) / (~np.isnan(values)).sum(axis=axis)


def diebold_mariano(difference: np.ndarray, horizon: int) -> tuple[float, float]:
    """The statistic and two-sided p-value for a zero mean of the loss differences, one for each origin.

    The long-run variance is the mean square of the lowest cosine transforms. It cannot be negative, and
    the statistic is Student's t with a degree of freedom for each. Only frequencies well below that of
    the horizon are used, because overlapping forecasts leave the spectrum flat only there.
    """
    d = difference[~np.isnan(difference)]
    n = len(d)
    terms = min(int(0.4 * n ** (2 / 3)), n // (2 * horizon))
    if terms < 1 or not np.isfinite(d).all():
        return np.nan, np.nan
    if not d.any():
        return 0.0, 1.0
    cosines = np.sqrt(2 / n) * np.cos(np.pi * np.outer(np.arange(1, terms + 1), np.arange(n) + 0.5) / n)
    with np.errstate(divide="ignore"):
        statistic = d.mean() / np.sqrt(np.mean((cosines @ d) ** 2) / n)
    return float(statistic), float(2 * special.stdtr(terms, -abs(statistic)))
