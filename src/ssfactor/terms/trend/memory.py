"""Estimate each series' own memory: equations (3) to (5) of docs/model.md.

What it cannot foresee goes on to the factors' estimation.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ssfactor._utils.arrays import by_blocks, seen_counts, sum_squares, zero_filled
from ssfactor.data.calendar import Calendar
from ssfactor.data.panel import Panel
from ssfactor.data.scaling import Design
from ssfactor.data.seasons import Cycle
from ssfactor.paper.regression import refit
from ssfactor.statespace.own_past.lags import Lags
from ssfactor.statespace.own_past.memory import Memory, OwnPast, Pattern
from ssfactor.statespace.parameters import spread_over
from ssfactor.terms.averaging import blocks_of, local_size, recency
from ssfactor.terms.regression.columns import FLAT, Picks, scaled_inverse
from ssfactor.terms.regression.least_squares import TrainingData
from ssfactor.terms.seasons.cycles import row_slots, without_patterns
from ssfactor.terms.seasons.patterns import moving_average
from ssfactor.terms.settings import Settings
from ssfactor.terms.surprises.training_jumps import find_jumps, gross_errors
from ssfactor.terms.trend.smoothers import choose_smoothing

# The gains are chosen for so many steps ahead: most of a year of months, and more steps for faster rows.
MONTHLY_HORIZON = 9
HORIZON_POWER = 0.4
HORIZON_RANGE = (4, 200)
_BLOCK = 2**20  # floats in the regressors of a block of series


class MemoryPlan(NamedTuple):
    """What kind of memory the series get."""

    wanders: np.ndarray  # p: the series that get a moving level
    horizon: int  # the steps ahead that matter
    picks: np.ndarray | None  # p x columns of exog: the Lasso's, or None where all series have all of them
    cycles: tuple[Cycle, ...] = ()  # to choose among


class MemoryFit(NamedTuple):
    """The own memory, and the regression that was fitted with it."""

    memory: Memory
    intercept: np.ndarray
    coef: np.ndarray
    innovations: np.ndarray  # T x p: the one-step errors, as large as they would be after no gap
    cycles: tuple[Cycle, ...]  # those that have a pattern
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
    panel: Panel,
    data: TrainingData,
    design: Design,
    plan: MemoryPlan,
    settings: Settings,
    cycles_taken: tuple[str, ...] = (),
) -> MemoryFit:
    """Cycles that `design` already has are kept; otherwise they are chosen."""
    calendar = panel.labels.calendar
    cycles = row_slots(panel, plan.cycles if design.cycles is None else design.cycles)
    choose = design.cycles is None and settings.seasonal == "auto"
    y = data.y.copy() if data.exog_lags else data.y
    y[: data.exog_lags] = np.nan
    if settings.volatility and (gross := gross_errors(y)).any():
        y = np.where(gross, np.nan, y)
    exog = data.exog
    p = y.shape[1]
    m = exog.shape[1]
    coef = np.zeros((p, 0))
    if m:
        coef = coef_by_changes(y, exog, design.seasonal(calendar, panel.index, 0), plan.picks)
    picks = Picks.of(np.ones((p, m), dtype=bool) if plan.picks is None else plan.picks)
    shrink = settings.penalty is not None and plan.picks is None

    def without_fixed_parts() -> tuple[np.ndarray, dict[Cycle, Pattern], np.ndarray]:
        rest = y - exog @ coef.T if m else y
        return without_patterns(rest, cycles, calendar, data.zero, cycles_taken, choose=choose)

    # The regression needs the memory, and the memory what the regression leaves: twice round settles both.
    for turn in range(2 if m else 1):
        x, patterns, used = without_fixed_parts()
        if turn == 0 and settings.volatility and (faults := find_jumps(x, y, data.still)):
            x = faults.removed(x)
            y = faults.removed(y)
            shifted = faults.shifts.any()
            del faults  # a wide panel's copies
            if shifted:
                x, patterns, used = without_fixed_parts()
        memory, drift_variance = _smoothing(x, tuple(patterns.values()), plan, settings)
        beta, covariance, determined, innovations = _regress(
            memory, x + exog @ coef.T if m else x, exog, picks, drift_variance, plan.horizon, shrink=shrink
        )
        coef = picks.on_pool(beta[:, 2:])
    counts = seen_counts(y)
    return MemoryFit(
        memory=replace(memory, drift=beta[:, 1].copy()),
        intercept=beta[:, 0].copy(),
        coef=coef,
        innovations=innovations,
        cycles=tuple(patterns),
        used=used + determined[:, 2:].sum(axis=1) / counts,
        constant=np.where(plan.wanders, determined[:, 1], 1) / counts,
        covariance=covariance,
        y=y,
    )


def _smoothing(
    x: np.ndarray, patterns: tuple[Pattern, ...], plan: MemoryPlan, settings: Settings
) -> tuple[Memory, np.ndarray]:
    """The memory without a drift, and that drift's prior variance. Only series that wander have either."""
    p = x.shape[1]
    zeros = np.zeros(p)
    series = np.flatnonzero(plan.wanders)
    if not len(series):
        return Memory(np.ones(1), np.zeros((p, 1)), zeros, patterns), zeros
    x = _without_movement(x, patterns, plan.wanders)
    rates, gains, drift_variance = choose_smoothing(x, plan.horizon, slopes=settings.trend != "level")
    memory = Memory(rates, spread_over(gains, series, p, 0), zeros, patterns)
    return memory, spread_over(drift_variance, series, p, 0)


def _without_movement(x: np.ndarray, patterns: Iterable[Pattern], series: np.ndarray) -> np.ndarray:
    """Less the moving part of each season, as the earlier cycles foretell it."""
    x = x if series.all() else x[:, series]
    for pattern in patterns:
        if pattern.period:
            less_its_part = partial(_less_moving_part, pattern.period)
            x = by_blocks(less_its_part, x, pattern.decay[series], pattern.share[series])
    return x


def _less_moving_part(m: int, x: np.ndarray, decay: np.ndarray, share: np.ndarray) -> np.ndarray:
    news = share * (1 - decay) * zero_filled(x - moving_average(x, m))
    moved = np.zeros((len(x) + m, x.shape[1]))
    for t in range(0, len(x) - m, m):
        moved[t + m : t + 2 * m] = decay * moved[t : t + m] + news[t : t + m]
    return x - moved[:-m]


def _regress(
    memory: Memory,
    x: np.ndarray,
    exog: np.ndarray,
    picks: Picks,
    drift_variance: np.ndarray,
    horizon: int,
    *,
    shrink: bool,
) -> tuple[np.ndarray, ...]:
    """Generalised least squares on k terms: the first level, the drift and the picked regressors.

    It gives the coefficients (p x k), their covariance, how far the data determines each, and the errors.
    """
    T, p = x.shape
    own = OwnPast(memory, Lags.none(p))
    k = 2 + picks.columns.shape[1]
    beta, determined = np.empty((2, p, k))
    covariance = np.empty((p, k, k))
    innovations = np.empty((T, p))
    for series in blocks_of(p, T * (k + 1), _BLOCK):
        block = np.ones((series.stop - series.start, k + 1, T))
        block[:, 1] = np.arange(T)
        block[:, 2:k] = picks.values(exog.T, series)
        block[:, k] = x[:, series].T
        solved = _solve(own.only(series).whitened(block), drift_variance[series], horizon, shrink=shrink)
        beta[series], covariance[series], determined[series], innovations[:, series] = solved
    return beta, covariance, determined, innovations


def _solve(
    white: np.ndarray, drift_variance: np.ndarray, horizon: int, *, shrink: bool
) -> tuple[np.ndarray, ...]:
    """`_regress` for a block of series. `white` is p x (k + 1) x T: the terms, and then the series."""
    seen = ~np.isnan(white[:, -1].T)
    counts = np.maximum(seen.sum(axis=0), 1)
    white = zero_filled(white)
    prior = np.full(white[:, :-1, 0].shape, FLAT)
    prior[drift_variance == 0, 1] = 1e30
    beta, inverse, _, errors = _ridge(white, seen, prior)
    prior[:, 1] = 1 / (drift_variance + 1e-30)
    if shrink:
        noise = sum_squares(errors) / counts + 1e-20
        variances = np.linalg.diagonal(inverse)[:, 2:]
        prior[:, 2:] += _relevance(beta[:, 2:] ** 2 / (variances * noise[:, None])) / variances

    def averaging_one(weights: np.ndarray) -> np.ndarray:
        return weights * counts / np.maximum(weights.sum(axis=0), 1e-300)

    ages = averaging_one(seen * recency(len(seen), max(len(seen), 24)))
    sizes = local_size(np.where(seen, errors, np.nan), max(2 * horizon, 12))
    weights = averaging_one(ages / sizes**2)
    beta, inverse, determined, errors = _ridge(white, weights, prior)
    noise = (weights * errors**2).sum(axis=0) / np.maximum(counts - determined.sum(axis=1), 1)
    # Weights that fall with the errors' size would take a growing series' drift from when it was small.
    constant = white[:, 0]
    trend = white[:, 1]
    with_drift = errors.T + beta[:, [1]] * trend
    again, _, _, errors = _ridge(np.stack([constant, trend, with_drift], axis=1), ages, prior[:, :2])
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
