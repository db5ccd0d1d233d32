"""Estimate each series' own memory: equations (3) to (5) of docs/model.md.

What it cannot foresee goes on to the factors' estimation.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ssfactor._utils.arrays import by_blocks, zero_filled
from ssfactor.data.calendar import Calendar
from ssfactor.paper.regression import refit
from ssfactor.statespace.own_past.lags import Lags
from ssfactor.statespace.own_past.memory import Memory, OwnPast, Pattern
from ssfactor.terms.averaging import local_size, recency
from ssfactor.terms.regression.columns import FLAT
from ssfactor.terms.seasons.patterns import fit_pattern, is_worth_keeping, moving_average
from ssfactor.terms.surprises.breaks import find_steps_and_spikes, gross_errors
from ssfactor.terms.trend.smoothers import choose_smoothing

# The gains are chosen for so many steps ahead: most of a year of months, and more steps for faster rows.
MONTHLY_HORIZON = 9
HORIZON_POWER = 0.4
HORIZON_RANGE = (4, 200)
_BLOCK = 2**20  # floats in the regressors of a block of series


class CycleSlots(NamedTuple):
    """A seasonal cycle over the training rows."""

    period: float  # in rows
    slots: np.ndarray  # each row's
    moving: int  # the period of a moving part, or zero if the rows do not keep step with the cycle
    sure: bool = False  # whether it is known to be there, though its fixed pattern may have been taken out


class MemoryPlan(NamedTuple):
    """The choices that a refit keeps."""

    wanders: np.ndarray  # p: the series that get a moving level
    slopes: bool  # whether they may have a trend too
    horizon: int  # the steps ahead that matter
    picks: np.ndarray | None  # p x columns of exog: the Lasso's, or None where all series have all of them
    shrink: bool  # whether the regressors' coefficients are shrunk
    robust: bool  # whether lone steps and spikes are taken out first


class MemoryFit(NamedTuple):
    """The own memory, and the regression that was fitted with it."""

    memory: Memory
    intercept: np.ndarray
    coef: np.ndarray
    innovations: np.ndarray  # T x p: the one-step errors, as large as they would be after no gap
    kept: list[bool]  # which cycles have a pattern
    used: np.ndarray  # p: the share of the rows that the patterns and regressors use up
    constant: np.ndarray  # p: the variance of the error in the drift or mean, as a shock, over a shock's
    covariance: np.ndarray  # p x k x k: of the intercept, the drift and the picked coefficients
    y: np.ndarray  # as estimation saw it


def horizon(calendar: Calendar) -> int:
    """The steps ahead that forecasts are tuned for."""
    months = 1.0 if calendar.kind == "integer" else calendar.step / (30.4 * 86_400)
    return int(np.clip(round(MONTHLY_HORIZON / months**HORIZON_POWER), *HORIZON_RANGE))


def changes(y: np.ndarray, exog: np.ndarray, seasonal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A regression in which series that wander do not seem to depend on regressors that do."""
    return np.diff(y, axis=0), np.hstack([np.diff(exog, axis=0), seasonal[1:]])


def coef_by_changes(
    y: np.ndarray, exog: np.ndarray, seasonal: np.ndarray, picks: np.ndarray | None
) -> np.ndarray:
    support = None if picks is None else np.pad(picks, ((0, 0), (0, seasonal.shape[1])), constant_values=True)
    return refit(*changes(y, exog, seasonal), support)[1][:, : exog.shape[1]]


def fit_memory(
    y: np.ndarray,
    exog: np.ndarray,
    seasonal: np.ndarray,
    rows: np.ndarray,
    cycles: list[CycleSlots],
    plan: MemoryPlan,
    *,
    choose: bool,
    still: np.ndarray | np.bool_ = np.False_,
    zero: np.ndarray | float = np.nan,
) -> MemoryFit:
    """`rows` numbers the rows, and `seasonal` holds smooth terms. To `choose` is to drop faint cycles.

    `zero` is the data's zero in the units of `y`, for the series that were never negative.
    """
    p = y.shape[1]
    m = exog.shape[1]
    if plan.robust and (gross := gross_errors(y)).any():
        y = np.where(gross, np.nan, y)
    coef = coef_by_changes(y, exog, seasonal, plan.picks) if m else np.zeros((p, 0))
    # The regression needs the memory, and the memory what the regression leaves: twice round settles both.
    for first in (True, False)[: 2 if m else 1]:
        x, patterns, kept, used = _without_patterns(
            y - exog @ coef.T if m else y, cycles, zero, choose=choose
        )
        if first and plan.robust and (faults := find_steps_and_spikes(x, y, still)):
            x = faults.removed(x)
            y = faults.removed(y)
            shifted = faults.shifts.any()
            faults = None
            if shifted:
                x, patterns, kept, used = _without_patterns(
                    y - exog @ coef.T if m else y, cycles, zero, choose=choose
                )
        rates = np.ones(1)
        gains = np.zeros((p, 1))
        drift_variance = np.zeros(p)
        if plan.wanders.any():
            smoothing = choose_smoothing(
                _without_movement(x, patterns, plan.wanders), plan.horizon, slopes=plan.slopes
            )
            rates = smoothing.rates
            gains = np.zeros((p, len(smoothing.rates)))
            gains[plan.wanders] = smoothing.gains
            drift_variance[plan.wanders] = smoothing.drift_variance
        memory = Memory(rates, gains, np.zeros(p), tuple(patterns))
        found_terms = _regress(
            OwnPast(memory, Lags.none(p)), x + exog @ coef.T if m else x, exog, rows, drift_variance, plan
        )
        coef = found_terms.coef
    counts = np.maximum((~np.isnan(y)).sum(axis=0), 1)
    return MemoryFit(
        replace(memory, drift=found_terms.drift),
        found_terms.intercept,
        coef,
        found_terms.innovations,
        kept,
        used + found_terms.used / counts,
        found_terms.constant / counts,
        found_terms.covariance,
        y,
    )


def _without_patterns(
    x: np.ndarray, cycles: list[CycleSlots], zero: np.ndarray | float, *, choose: bool
) -> tuple[np.ndarray, list[Pattern], list[bool], np.ndarray]:
    """Also the patterns, which cycles have one, and the share of the rows that they use up."""
    patterns = []
    kept = []
    used = np.zeros(x.shape[1])
    for cycle in cycles:
        found = fit_pattern(x, cycle.slots, cycle.period, cycle.moving, reduced=cycle.sure, zero=zero)
        kept.append(not choose or (cycle.sure and cycle.moving > 0) or is_worth_keeping(found))
        if kept[-1]:
            patterns.append(found.pattern)
            x = x - found.pattern.values.T[cycle.slots]
            used = used + found.used
    return x, patterns, kept, used


def _without_movement(x: np.ndarray, patterns: list[Pattern], series: np.ndarray) -> np.ndarray:
    """Less the moving part of each season, as the earlier cycles foretell it."""
    x = x if series.all() else x[:, series]
    for pattern in patterns:
        if m := pattern.period:
            x = by_blocks(partial(_less_moving_part, m), x, pattern.decay[series], pattern.share[series])
    return x


def _less_moving_part(m: int, x: np.ndarray, decay: np.ndarray, share: np.ndarray) -> np.ndarray:
    news = share * (1 - decay) * zero_filled(x - moving_average(x, m))
    moved = np.zeros(x.shape)
    for t in range(m, len(x), m):
        n = min(m, len(x) - t)
        moved[t : t + n] = decay * moved[t - m : t - m + n] + news[t - m : t - m + n]
    return x - moved


class _Terms(NamedTuple):
    """What `_regress` found."""

    intercept: np.ndarray
    drift: np.ndarray
    coef: np.ndarray
    innovations: np.ndarray
    used: np.ndarray  # how many regressors' coefficients the data determines
    constant: np.ndarray  # how far it determines the drift, or else the mean
    covariance: np.ndarray


def _regress(
    own: OwnPast,
    x: np.ndarray,
    exog: np.ndarray,
    rows: np.ndarray,
    drift_variance: np.ndarray,
    plan: MemoryPlan,
) -> _Terms:
    """Generalised least squares for the first level, the drift and the regressors' coefficients."""
    (T, p) = x.shape
    m = exog.shape[1]
    picks = np.ones((p, m), dtype=bool) if plan.picks is None else plan.picks
    columns = np.argsort(~picks, axis=1, kind="stable")[:, : picks.sum(axis=1).max(initial=0)]
    in_use = np.take_along_axis(picks, columns, axis=1)
    k = 2 + columns.shape[1]
    beta = np.empty((p, k))
    covariance = np.empty((p, k, k))
    innovations = np.empty((T, p))
    determined = np.empty((p, k))
    size = max(_BLOCK // (T * (k + 1)), 1)
    for first in range(0, p, size):
        series = slice(first, first + size)
        block = np.empty((len(picks[series]), k + 1, T))
        block[:, 0] = 1
        block[:, 1] = rows
        block[:, k] = x[:, series].T
        block[:, 2:k] = exog.T[columns[series]] * in_use[series, :, None]
        shrink = plan.shrink and plan.picks is None
        solved = _solve(own.only(series).whitened(block), drift_variance[series], plan.horizon, shrink=shrink)
        beta[series], covariance[series], determined[series], innovations[:, series] = solved
    coef = np.zeros((p, m))
    np.put_along_axis(coef, columns, beta[:, 2:] * in_use, axis=1)
    constant = np.where(plan.wanders, determined[:, 1], 1)
    return _Terms(
        beta[:, 0].copy(),
        beta[:, 1].copy(),
        coef,
        innovations,
        determined[:, 2:].sum(axis=1),
        constant,
        covariance,
    )


def _solve(
    white: np.ndarray, drift_variance: np.ndarray, horizon: int, *, shrink: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """`white` is p x (k + 1) x T: the constant, the row's number, the regressors and the series."""
    seen = ~np.isnan(white[:, -1].T)
    white = zero_filled(white)
    constant = white[:, 0]
    counts = np.maximum(seen.sum(axis=0), 1)
    prior = np.full_like(white[:, :-1, 0], FLAT)
    free = np.where(np.arange(prior.shape[1]) == 1, np.where(drift_variance > 0, FLAT, 1e30)[:, None], prior)
    beta, inverse, _, errors = _ridge(white, seen.astype(float), free)
    noise = (errors**2).sum(axis=0) / counts + 1e-20
    prior[:, 1] = 1 / (drift_variance + 1e-30)
    if shrink:
        variances = np.einsum("pkk->pk", inverse)[:, 2:]
        prior[:, 2:] += _relevance(beta[:, 2:] ** 2 / (variances * noise[:, None])) / variances
    sizes = local_size(np.where(seen, errors, np.nan), max(2 * horizon, 12))
    ages = seen * recency(len(seen), max(len(seen), 24))
    ages, weights = (w * counts / np.maximum(w.sum(axis=0), 1e-300) for w in (ages, ages / sizes**2))
    beta, inverse, determined, errors = _ridge(white, weights, prior)
    noise = (weights * errors**2).sum(axis=0) / np.maximum(counts - determined.sum(axis=1), 1)
    # Weights that fall with the errors' size would take a growing series' drift from when it was small.
    left = np.concatenate([white[:, :2], (errors.T + beta[:, 1:2] * white[:, 1])[:, None]], axis=1)
    again, _, _, errors = _ridge(left, ages, prior[:, :2])
    beta[:, 0] = beta[:, 0] + again[:, 0]
    beta[:, 1] = again[:, 1]
    # Any weights would bias the level of a skewed series.
    shift = (constant * errors.T).sum(axis=1) / ((constant**2).sum(axis=1) + FLAT)
    beta[:, 0] += shift
    errors = np.where(seen, errors - constant.T * shift, np.nan)
    return beta, inverse * noise[:, None, None], determined, errors


def _ridge(white: np.ndarray, weights: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, ...]:
    """The coefficients, their covariance at unit noise, how far the data determines each, and the errors."""
    terms = white[:, :-1].mT
    target = white[:, -1:].mT
    eye = np.eye(prior.shape[1])
    weighted = terms.mT * weights.T[:, None]
    gram = weighted @ terms
    scale = 1 / np.sqrt(np.einsum("pkk->pk", gram) + prior)
    scale = scale[:, None] * scale[:, :, None]
    inverse = np.linalg.inv((gram + prior[:, None] * eye) * scale + 1e-12 * eye) * scale
    beta = inverse @ (weighted @ target)
    return beta[:, :, 0], inverse, np.einsum("pjk,pkj->pj", inverse, gram), (target - terms @ beta)[:, :, 0].T


def _relevance(squares: np.ndarray) -> np.ndarray:
    """Prior precisions over the data's, from squared t statistics: half the panel's, half the series' own."""
    return 1 / np.maximum((squares + squares.mean(axis=0)) / 2 - 1, 1e-3)
