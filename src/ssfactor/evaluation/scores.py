"""The scores of forecasts, their means, and the test that two forecasters score alike.

A new score is a line in `score_cells`, its power in `UNITS` and a line in `mean_scores`.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, special

Cells = dict[str, np.ndarray]  # each is origins x horizons x series

LOSSES = ("squared_error", "crps", "log_score", "interval_score")
# The power of a series' unit that each score is in. The log score shifts with the unit instead.
UNITS = {"error": 1, "squared_error": 2, "crps": 1, "interval_score": 1, "covered": 0, "pit": 0}


class Judged(NamedTuple):
    """All that the scores need of a forecast's distribution, given the outcome."""

    lower: np.ndarray
    upper: np.ndarray
    pit: np.ndarray
    crps: np.ndarray
    log_score: np.ndarray


def score_cells(actual: np.ndarray, mean: np.ndarray, judged: Judged, alpha: float) -> Cells:
    lower, upper, pit, crps, log_score = judged
    miss = np.abs(actual - np.clip(actual, lower, upper))
    return {
        "lower": lower,
        "upper": upper,
        "pit": pit,
        "error": mean - actual,
        "squared_error": (actual - mean) ** 2,
        "crps": crps,
        "log_score": log_score,
        "interval_score": upper - lower + 2 / alpha * miss,
        "covered": np.where(np.isnan(miss), np.nan, miss == 0),
    }


def in_deviations(cells: Cells, scale: np.ndarray) -> Cells:
    """The scores as if each series had unit variance; NaN for those whose `scale` is."""
    scaled = {name: cells[name] / scale**power for name, power in UNITS.items()}
    scaled["log_score"] = cells["log_score"] - np.log(scale)
    return {name: np.where(np.isnan(scale), np.nan, values) for name, values in scaled.items()}


def mean_scores(cells: Cells, axis: int | tuple[int, ...]) -> Cells:
    return {
        "n": np.sum(~np.isnan(cells["squared_error"]), axis),
        "rmse": np.sqrt(average(cells["squared_error"], axis)),
        "crps": average(cells["crps"], axis),
        "log_score": average(cells["log_score"], axis),
        "interval_score": average(cells["interval_score"], axis),
        "coverage": average(cells["covered"], axis),
        "bias": average(cells["error"], axis),
        "mae": average(np.abs(cells["error"]), axis),
    }


@np.errstate(divide="ignore", invalid="ignore")
def wape(cells: Cells, axis: int | tuple[int, ...]) -> np.ndarray:
    """The absolute errors as a share of the absolute values that were forecast."""
    errors = np.abs(cells["error"])
    return average(errors, axis) / average(np.abs(cells["actual"]) + 0 * errors, axis)


@np.errstate(invalid="ignore")
def average(values: np.ndarray, axis: int | tuple[int, ...] = 0) -> np.ndarray:
    """The mean of what is not NaN; NaN, without a warning, where that is nothing."""
    return np.nansum(values, axis) / np.sum(~np.isnan(values), axis)


@np.errstate(all="ignore")  # a forecast with no spread divides by zero, and its limits are filled in
def judge_student(
    actual: np.ndarray, mean: np.ndarray, sd: np.ndarray, df: np.ndarray, alpha: float
) -> Judged:
    """Student's t with this standard deviation. With infinite `df` it is the Gaussian."""
    error = actual - mean
    scale = sd * np.sqrt(1 - 2 / df)
    x = error / scale
    pit = special.stdtr(df, x)

    # So large a df gives the Gaussian limits to the last digits. Few of the df differ, and beta is slow.
    n = np.minimum(df, 1e15)
    distinct = np.unique(n)
    beta, doubled = special.beta(0.5, [distinct / 2, distinct - 0.5])[:, distinct.searchsorted(n)]
    log_density = -(n + 1) / 2 * np.log1p(x**2 / n) - np.log(np.sqrt(n) * beta)
    # Jordan, Krüger and Lerch (2019).
    spread = np.sqrt(n) * doubled / beta**2
    crps = error * (2 * pit - 1) + 2 * scale * (np.exp(log_density) * (n + x**2) - spread) / (n - 1)

    half = sd * student_quantile(1 - alpha / 2, df)
    crps = np.where(sd == 0, np.abs(error), crps)
    log_score = np.where(np.isinf(x), np.inf, np.log(scale) - log_density)
    return Judged(mean - half, mean + half, pit, crps, log_score)


def student_quantile(q: float, df: np.ndarray) -> np.ndarray:
    """At unit variance. It is slow to find, and few of the `df` differ."""
    distinct = np.unique(df)
    return (special.stdtrit(distinct, q) * np.sqrt(1 - 2 / distinct))[distinct.searchsorted(df)]


@np.errstate(divide="ignore")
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
    transforms = fft.dct(d, norm="ortho")[1 : terms + 1]
    statistic = d.mean() / np.sqrt(np.mean(transforms**2) / n)
    return statistic, 2 * special.stdtr(terms, -abs(statistic))
