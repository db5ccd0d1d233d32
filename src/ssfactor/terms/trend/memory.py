"""Estimate each series' own memory: equations (3) to (5) of docs/model.md.

What it cannot foresee goes on to the factors' estimation.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ssfactor._utils.arrays import by_blocks, sum_squares, zero_filled
from ssfactor.data.calendar import Calendar
from ssfactor.paper.regression import refit
from ssfactor.statespace.own_past.lags import Lags
from ssfactor.statespace.own_past.memory import Memory, OwnPast, Pattern
from ssfactor.statespace.parameters import spread_over
from ssfactor.terms.averaging import blocks_of, local_size, recency, seen_counts
from ssfactor.terms.regression.columns import FLAT, Picks, scaled_inverse
from ssfactor.terms.seasons.patterns import fit_pattern, is_worth_keeping, moving_average
from ssfactor.terms.surprises.breaks import find_steps_and_spikes, gross_errors
from ssfactor.terms.trend.smoothers import Smoothing, choose_smoothing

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
    known: bool = False  # whether it is certainly there, though its fixed pattern may have been taken out


class MemoryPlan(NamedTuple):
    """What kind of memory the series get."""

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
    cycles: list[CycleSlots],
    plan: MemoryPlan,
    *,
    choose: bool,
    still: np.ndarray | np.bool_ = np.False_,
    zero: np.ndarray | float = np.nan,
) -> MemoryFit:
    """`seasonal` holds smooth terms. To `choose` is to drop faint cycles.

    `zero` is the data's zero in the units of `y`, for the series that were never negative.
    """
    p = y.shape[1]
    m = exog.shape[1]
    if plan.robust and (gross := gross_errors(y)).any():
        y = np.where(gross, np.nan, y)
    coef = coef_by_changes(y, exog, seasonal, plan.picks) if m else np.zeros((p, 0))

    def without_fixed_parts() -> tuple[np.ndarray, list[Pattern], list[bool], np.ndarray]:
        return _without_patterns(y - exog @ coef.T if m else y, cycles, zero, choose=choose)

    # The regression needs the memory, and the memory what the regression leaves: twice round settles both.
    for turn in range(2 if m else 1):
        x, patterns, kept, used = without_fixed_parts()
        if turn == 0 and plan.robust and (faults := find_steps_and_spikes(x, y, still)):
            x = faults.removed(x)
            y = faults.removed(y)
            shifted = faults.shifts.any()
            del faults  # a wide panel's copies
            if shifted:
                x, patterns, kept, used = without_fixed_parts()
        rates, gains, drift_variance = _smoothing(x, patterns, plan)
        memory = Memory(rates, gains, np.zeros(p), tuple(patterns))
        found = _regress(memory, x + exog @ coef.T if m else x, exog, drift_variance, plan)
        coef = found.coef
    counts = seen_counts(y)
    return MemoryFit(
        memory=replace(memory, drift=found.beta[:, 1].copy()),
        intercept=found.beta[:, 0].copy(),
        coef=coef,
        innovations=found.innovations,
        kept=kept,
        used=used + found.determined[:, 2:].sum(axis=1) / counts,
        constant=np.where(plan.wanders, found.determined[:, 1], 1) / counts,
        covariance=found.covariance,
        y=y,
    )


def _smoothing(x: np.ndarray, patterns: list[Pattern], plan: MemoryPlan) -> Smoothing:
    """For all series. Those that do not wander have no gains and no drift."""
    p = x.shape[1]
    if not plan.wanders.any():
        return Smoothing(np.ones(1), np.zeros((p, 1)), np.zeros(p))
    found = choose_smoothing(_without_movement(x, patterns, plan.wanders), plan.horizon, slopes=plan.slopes)
    series = np.flatnonzero(plan.wanders)
    return Smoothing(
        found.rates, spread_over(found.gains, series, p, 0), spread_over(found.drift_variance, series, p, 0)
    )


def _without_patterns(
    x: np.ndarray, cycles: list[CycleSlots], zero: np.ndarray | float, *, choose: bool
) -> tuple[np.ndarray, list[Pattern], list[bool], np.ndarray]:
    """Also the patterns, which cycles have one, and the share of the rows that they use up."""
    patterns = []
    kept = []
    used = np.zeros(x.shape[1])
    for cycle in cycles:
        found = fit_pattern(x, cycle.slots, cycle.period, cycle.moving, reduced=cycle.known, zero=zero)
        kept.append(not choose or (cycle.known and cycle.moving > 0) or is_worth_keeping(found))
        if kept[-1]:
            patterns.append(found.pattern)
            x = x - found.pattern.values.T[cycle.slots]
            used += found.used
    return x, patterns, kept, used


def _without_movement(x: np.ndarray, patterns: list[Pattern], series: np.ndarray) -> np.ndarray:
    """Less the moving part of each season, as the earlier cycles foretell it."""
    x = x if series.all() else x[:, series]
    for pattern in patterns:
        if pattern.period:
            less_its_part = partial(_less_moving_part, pattern.period)
            x = by_blocks(less_its_part, x, pattern.decay[series], pattern.share[series])
    return x


def _less_moving_part(m: int, x: np.ndarray, decay: np.ndarray, share: np.ndarray) -> np.ndarray:
    news = share * (1 - decay) * zero_filled(x - moving_average(x, m))
    moved = np.zeros(x.shape)
    for t in range(m, len(x), m):
        n = min(m, len(x) - t)
        moved[t : t + n] = decay * moved[t - m : t - m + n] + news[t - m : t - m + n]
    return x - moved


class _Regressed(NamedTuple):
    """The k terms are the first level, the drift and the picked regressors."""

    beta: np.ndarray  # p x k
    covariance: np.ndarray  # p x k x k
    determined: np.ndarray  # p x k: how far the data determines each
    innovations: np.ndarray  # T x p
    coef: np.ndarray  # p x m: on all regressors


def _regress(
    memory: Memory, x: np.ndarray, exog: np.ndarray, drift_variance: np.ndarray, plan: MemoryPlan
) -> _Regressed:
    """By generalised least squares."""
    T, p = x.shape
    own = OwnPast(memory, Lags.none(p))
    picks = Picks.of(np.ones((p, exog.shape[1]), dtype=bool) if plan.picks is None else plan.picks)
    k = 2 + picks.columns.shape[1]
    beta, determined = np.empty((2, p, k))
    covariance = np.empty((p, k, k))
    innovations = np.empty((T, p))
    for series in blocks_of(p, T * (k + 1), _BLOCK):
        block = np.ones((series.stop - series.start, k + 1, T))
        block[:, 1] = np.arange(T)
        block[:, 2:k] = picks.values(exog.T, series)
        block[:, k] = x[:, series].T
        solved = _solve(own.only(series).whitened(block), drift_variance[series], plan)
        beta[series], covariance[series], determined[series], innovations[:, series] = solved
    return _Regressed(beta, covariance, determined, innovations, picks.on_pool(beta[:, 2:]))


def _solve(white: np.ndarray, drift_variance: np.ndarray, plan: MemoryPlan) -> tuple[np.ndarray, ...]:
    """The first four fields of `_Regressed`. `white` is p x (k + 1) x T: the terms, and then the series."""
    seen = ~np.isnan(white[:, -1].T)
    counts = seen_counts(white[:, -1].T)
    white = zero_filled(white)
    prior = np.full(white[:, :-1, 0].shape, FLAT)
    prior[drift_variance == 0, 1] = 1e30
    beta, inverse, _, errors = _ridge(white, seen, prior)
    prior[:, 1] = 1 / (drift_variance + 1e-30)
    if plan.shrink and plan.picks is None:
        noise = sum_squares(errors) / counts + 1e-20
        variances = np.linalg.diagonal(inverse)[:, 2:]
        prior[:, 2:] += _relevance(beta[:, 2:] ** 2 / (variances * noise[:, None])) / variances

    def averaging_one(weights: np.ndarray) -> np.ndarray:
        return weights * counts / np.maximum(weights.sum(axis=0), 1e-300)

    ages = averaging_one(seen * recency(len(seen), max(len(seen), 24)))
    sizes = local_size(np.where(seen, errors, np.nan), max(2 * plan.horizon, 12))
    weights = averaging_one(ages / sizes**2)
    beta, inverse, determined, errors = _ridge(white, weights, prior)
    noise = (weights * errors**2).sum(axis=0) / np.maximum(counts - determined.sum(axis=1), 1)
    # Weights that fall with the errors' size would take a growing series' drift from when it was small.
    constant = white[:, 0]
    with_drift = errors.T + beta[:, [1]] * white[:, 1]
    again, _, _, errors = _ridge(np.stack([constant, white[:, 1], with_drift], axis=1), ages, prior[:, :2])
    beta[:, 1] = again[:, 1]
    # Any weights would bias the level of a skewed series.
    shift = np.vecdot(constant, errors.T) / (sum_squares(constant.T) + FLAT)
    beta[:, 0] += again[:, 0] + shift
    errors = np.where(seen, errors - constant.T * shift, np.nan)
    return beta, inverse * noise[:, None, None], determined, errors


def _ridge(white: np.ndarray, weights: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, ...]:
    """The coefficients, their covariance at unit noise, how far the data determines each, and the errors."""
    terms = white[:, :-1]
    target = white[:, -1:]
    weighted = terms * weights.T[:, None]
    gram = weighted @ terms.mT
    inverse = scaled_inverse(gram + prior[:, None] * np.eye(prior.shape[1]))
    beta = target @ weighted.mT @ inverse
    return beta[:, 0], inverse, np.vecdot(inverse, gram), (target - beta @ terms)[:, 0].T


def _relevance(squares: np.ndarray) -> np.ndarray:
    """Prior precisions over the data's, from squared t statistics: half the panel's, half the series' own."""
    return 1 / np.maximum((squares + squares.mean(axis=0)) / 2 - 1, 1e-3)
