"""What follows a row's one-step forecast: its width, the robust filter, and the moving averages."""

import math
from typing import NamedTuple

import numpy as np

from ssfactor.kernels.dispatch import each, helper, kernel
from ssfactor.kernels.matrices import row_product
from ssfactor.kernels.outliers import (
    BEYOND_BELIEF,
    EXTRA_VARIANCE,
    HIDDEN,
    MUTED,
    PENDING,
    SHIFT,
    RuleArrays,
    judge,
)


class AveragingArrays(NamedTuple):
    """`Averaging`."""

    rates: np.ndarray
    sides: np.ndarray
    clip: float
    floor: float


class WidthArrays(NamedTuple):
    """The first step of `Volatility`, `ErrorShape` and `EstimateError`. A part that is absent is empty."""

    averaging: AveragingArrays
    level: np.ndarray
    panel_shares: np.ndarray  # 1 x p: each series' weight in the panel's averages
    weights: np.ndarray
    size: float
    power: float
    zero: np.ndarray
    cushion: np.ndarray
    decay: float
    growth: float
    inflation: np.ndarray
    slower: np.ndarray  # p: not zero for a series of a lower frequency, whose averages wait for its values


class Monitor(NamedTuple):
    """The parameters and state of the volatility, equation (8) of docs/model.md, and the robust filter."""

    widths: WidthArrays
    rules: RuleArrays  # empty if there is no robust filter
    burn: int
    first_limits: np.ndarray  # p: the squared error below which a memory's first row is not judged
    marked: np.ndarray  # rows x p, or empty: the cells of events, which are not judged
    first_row: int  # of those
    # These change with each row.
    averages: np.ndarray
    sizes: np.ndarray
    outlier_state: np.ndarray
    events: np.ndarray  # a row for each: row, series, kind, jump and forecast
    k_events: np.ndarray  # of length 1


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
def _expected(widths: WidthArrays, averages: np.ndarray) -> np.ndarray:
    """The next absolute error over its usual size."""
    K, p = averages.shape
    out = np.zeros(p)
    pooled = widths.weights[0]
    for k in range(K):
        for i in each(p):
            out[i] += widths.weights[1 + k] * averages[k, i]
        pooled += widths.weights[1 + K + k] * row_product(averages, k, widths.panel_shares, 0)
    for i in each(p):
        out[i] += pooled
    return out


@helper
def monitor_row(
    monitor: Monitor, row: int, y: np.ndarray, predicted: np.ndarray, variance: np.ndarray, ratios: np.ndarray
) -> bool:
    """Returns whether the robust filter acted, and gives `ratios` the factors on the variances.

    `y` becomes what the filter is to see, and `predicted` has the shifts added.
    """
    widths = monitor.widths
    rules = monitor.rules
    outlier_state = monitor.outlier_state
    p = len(y)
    scored = len(widths.level) > 0 and row >= monitor.burn
    sized = len(widths.zero) > 0
    robust = len(rules.spread) > 0
    expected = _expected(widths, monitor.averages) if scored else ratios
    errors = np.empty(p)
    usual = np.empty(p)
    shift = outlier_state[SHIFT].copy()
    for i in range(p):
        predicted[i] += shift[i]
        log_ratio = 0.0
        ratio = widths.inflation[i]
        if scored:
            log_ratio = widths.power * np.log(expected[i])
            ratio *= (widths.size * widths.level[i]) ** 2 if widths.level[i] else 1.0
        if sized and not math.isnan(widths.zero[i]):
            ahead = max(predicted[i] - widths.zero[i], 0.0)
            recent = max(monitor.sizes[i] - widths.zero[i], 0.0)
            log_ratio += widths.growth * np.log((ahead + widths.cushion[i]) / (recent + widths.cushion[i]))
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
            event = monitor.events[monitor.k_events[0]]
            event[0] = row
            event[1] = i
            event[2] = kinds[i]
            event[3] = jumps[i]
            event[4] = predicted[i]
            monitor.k_events[0] += 1
            if kinds[i] == HIDDEN or kinds[i] == MUTED:
                y[i] = np.nan
        y[i] -= outlier_state[SHIFT, i]
        error = y[i] - (predicted[i] - shift[i])
        if scored:
            errors[i] = error / (np.sqrt(variance[i]) * widths.level[i]) if widths.level[i] else np.nan
            expected[i] = np.nan if widths.slower[i] else expected[i]
        if sized:
            value = predicted[i] if math.isnan(error) else y[i] + shift[i]
            monitor.sizes[i] += (1 - widths.decay) * (value - monitor.sizes[i])
    if scored:
        absorb(widths.averaging, monitor.averages, errors, expected)
    return acted


@kernel(patience=5.0, cell_seconds=3e-5)
def monitor_rows(
    y: np.ndarray,
    monitor: Monitor,
    first_row: int,
    predicted: np.ndarray,
    variance: np.ndarray,
    ratios: np.ndarray,
) -> tuple[int, bool]:
    """Up to the first row at which the robust filter acts: how many rows that makes, and whether it did."""
    for t in range(len(y)):
        if monitor_row(monitor, first_row + t, y[t], predicted[t], variance[t], ratios[t]):
            return t + 1, True
    return len(y), False
