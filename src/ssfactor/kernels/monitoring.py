"""What follows a row's one-step forecast: its width, the robust filter, and the moving averages."""

import math
from typing import NamedTuple

import numpy as np

from ssfactor.kernels.dispatch import each, helper, kernel
from ssfactor.kernels.matrices import row_product
from ssfactor.kernels.outliers import (
    ABSENT,
    ABSENT_ROWS,
    BEYOND_BELIEF,
    EXTRA_VARIANCE,
    HIDDEN,
    MUTED,
    PENDING,
    SHIFT,
    RuleArrays,
    judge,
)

Event = tuple[int, int, int, float, float]  # the robust filter's: row, series, kind, jump and forecast


class AveragingArrays(NamedTuple):
    """`Averaging`."""

    rates: np.ndarray = ABSENT
    sides: np.ndarray = ABSENT
    clip: float = 0.0
    floor: float = 0.0


class VolatilityArrays(NamedTuple):
    """The first step of `Volatility`, equation (8) of docs/model.md."""

    averaging: AveragingArrays = AveragingArrays()
    level: np.ndarray = ABSENT
    panel_shares: np.ndarray = ABSENT_ROWS  # 1 x p: each series' weight in the panel's averages
    weights: np.ndarray = ABSENT
    size: float = 1.0
    power: float = 1.0
    averages: np.ndarray = ABSENT_ROWS  # the state


class ShapeArrays(NamedTuple):
    """The first step of `ErrorShape`, by which errors grow with the series' size."""

    zero: np.ndarray = ABSENT
    cushion: np.ndarray = ABSENT
    decay: float = 0.0
    growth: float = 0.0
    sizes: np.ndarray = ABSENT  # the state


class Monitor(NamedTuple):
    """What sets each row's width and judges its cells. Its states change in place."""

    outlier_state: np.ndarray = ABSENT_ROWS
    inflation: np.ndarray = ABSENT  # p: the first step of `EstimateError`
    slower: np.ndarray = ABSENT  # p: not zero for a series of a lower frequency, whose averages wait for it
    burn: int = 0
    first_row: int = 0  # of `marked`
    marked: np.ndarray = np.empty((0, 0), dtype=bool)  # rows x p: the cells of events, which are not judged
    first_limits: np.ndarray = ABSENT  # p: the squared error below which a memory's first row is not judged
    volatility: VolatilityArrays = VolatilityArrays()
    shape: ShapeArrays = ShapeArrays()
    rules: RuleArrays = RuleArrays()


@helper
def no_events() -> list[Event]:
    """An empty list, from which Numba can tell the type of its items."""
    return [(0, 0, 0, 0.0, 0.0) for _ in range(0)]


@helper
def absorb(how: AveragingArrays, averages: np.ndarray, errors: np.ndarray, otherwise: np.ndarray) -> None:
    """Take errors, over their usual size, into K x p averages. A gap counts as any `otherwise`."""
    last = len(averages) - 1
    for i in range(len(errors)):
        error = errors[i]
        missing = math.isnan(errors[i])
        if missing and (len(otherwise) == 0 or math.isnan(otherwise[i])):
            continue
        # Against the slow average, an episode like 2020 is clipped hard, and so is soon forgotten.
        size = min(abs(error), how.clip * max((averages[0, i] + averages[2, i]) / 2, averages[last, i]))
        for k in range(last + 1):
            new = otherwise[i] if missing else size * (1 + how.sides[k] * math.copysign(1.0, error))
            if k == last and not missing:
                new = min(new, how.clip / 2 * averages[k, i])
            averages[k, i] = max(averages[k, i] + how.rates[k] * (new - averages[k, i]), how.floor)


@kernel(patience=1.0, cell_seconds=1.2e-5)
def running_averages(errors: np.ndarray, how: AveragingArrays) -> np.ndarray:
    """(T + 1) x K x p: the averages before each row, and after the last."""
    out = np.ones((len(errors) + 1, len(how.rates), errors.shape[1]))
    none = np.empty(0)
    for t in range(len(errors)):
        for k in range(out.shape[1]):
            for i in each(out.shape[2]):
                out[t + 1, k, i] = out[t, k, i]
        absorb(how, out[t + 1], errors[t], none)
    return out


@helper
def _expected(volatility: VolatilityArrays) -> np.ndarray:
    """The next absolute error over its usual size."""
    averages = volatility.averages
    K, p = averages.shape
    out = np.zeros(p)
    pooled = volatility.weights[0]
    for k in range(K):
        for i in each(p):
            out[i] += volatility.weights[1 + k] * averages[k, i]
        pooled += volatility.weights[1 + K + k] * row_product(averages, k, volatility.panel_shares, 0)
    for i in each(p):
        out[i] += pooled
    return out


@helper
def monitor_row(
    monitor: Monitor,
    row: int,
    y: np.ndarray,
    predicted: np.ndarray,
    variance: np.ndarray,
    ratios: np.ndarray,
    events: list[Event],
) -> None:
    """Give `ratios` the factors on the variances, and add to `events` what the robust filter does.

    `y` becomes what the filter is to see, and `predicted` has the shifts added.
    """
    volatility = monitor.volatility
    shape = monitor.shape
    rules = monitor.rules
    outlier_state = monitor.outlier_state
    p = len(y)
    scored = len(volatility.level) > 0 and row >= monitor.burn
    sized = len(shape.zero) > 0
    robust = len(rules.spread) > 0
    expected = _expected(volatility) if scored else ratios
    errors = np.empty(p)
    usual = np.empty(p)
    shift = outlier_state[SHIFT].copy()
    for i in range(p):
        predicted[i] += shift[i]
        log_ratio = 0.0
        ratio = monitor.inflation[i]
        if scored:
            log_ratio = volatility.power * np.log(expected[i])
            ratio *= (volatility.size * volatility.level[i]) ** 2 if volatility.level[i] else 1.0
        if sized and not math.isnan(shape.zero[i]):
            ahead = max(predicted[i] - shape.zero[i], 0.0)
            recent = max(shape.sizes[i] - shape.zero[i], 0.0)
            log_ratio += shape.growth * np.log((ahead + shape.cushion[i]) / (recent + shape.cushion[i]))
        ratios[i] = ratio * np.exp(2 * log_ratio)
        if robust:
            errors[i] = y[i] - predicted[i]
            usual[i] = ratios[i] * variance[i] * rules.spread[i] ** 2
            pending_sd = min(rules.pending_sd * abs(outlier_state[PENDING, i]), rules.most_pending_sd[i])
            ratios[i] += (pending_sd**2 + outlier_state[EXTRA_VARIANCE, i]) / (
                rules.spread[i] ** 2 * variance[i]
            )
            if len(monitor.marked) and monitor.marked[row - monitor.first_row, i]:
                errors[i] = np.nan
            # Rows that serve as lags have no forecast to judge them by, only the series' spread.
            if row <= monitor.burn:
                limit = monitor.first_limits[i] if row == monitor.burn else BEYOND_BELIEF**2 * variance[i]
                errors[i] = np.nan if errors[i] ** 2 < limit else errors[i]

    kinds = np.empty(p, np.int64)
    jumps = np.empty(p)
    acted = robust and judge(rules, outlier_state, y, errors, variance, usual, kinds, jumps)
    for i in range(p):
        if acted and kinds[i] >= 0:
            events.append((row, i, int(kinds[i]), jumps[i], predicted[i]))
            if kinds[i] == HIDDEN or kinds[i] == MUTED:
                y[i] = np.nan
        y[i] -= outlier_state[SHIFT, i]
        error = y[i] - (predicted[i] - shift[i])
        if scored:
            errors[i] = (
                error / (np.sqrt(variance[i]) * volatility.level[i]) if volatility.level[i] else np.nan
            )
            expected[i] = np.nan if monitor.slower[i] else expected[i]
        if sized:
            value = predicted[i] if math.isnan(error) else y[i] + shift[i]
            shape.sizes[i] += (1 - shape.decay) * (value - shape.sizes[i])
    if scored:
        absorb(volatility.averaging, volatility.averages, errors, expected)


@kernel(patience=5.0, cell_seconds=3e-5)
def monitor_rows(
    y: np.ndarray,
    monitor: Monitor,
    first_row: int,
    predicted: np.ndarray,
    variance: np.ndarray,
    ratios: np.ndarray,
) -> tuple[int, list[Event]]:
    """Up to the first row at which the robust filter acts: how many rows that makes, and what it did."""
    events = no_events()
    for t in range(len(y)):
        monitor_row(monitor, first_row + t, y[t], predicted[t], variance[t], ratios[t], events)
        if events:
            return t + 1, events
    return len(y), events
