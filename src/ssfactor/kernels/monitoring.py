"""What follows a row's one-step forecast: its width, the weighing of its errors, and the moving averages."""

import math
from typing import NamedTuple

import numpy as np

from ssfactor.kernels.dispatch import each, helper, kernel
from ssfactor.kernels.jumps import weigh_jumps
from ssfactor.kernels.matrices import row_product
from ssfactor.kernels.rests import weigh_rests
from ssfactor.kernels.weighing import (
    ABSENT,
    ABSENT_ROWS,
    CLIP,
    FADING,
    JUMP,
    QUIET,
    SEEN,
    SHIFT,
    AccountArrays,
    BeliefArrays,
    clipped,
    foresee,
    learned_hazards,
)

EPISODE = 0.2  # of the series, beyond CLIP at once
SHOCK_WIDTH = 30.0  # times the usual error: what an event or an episode may bring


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
    """What sets each row's width and weighs its errors. Its states change in place."""

    inflation: np.ndarray = ABSENT  # p: the first step of `EstimateError`
    slower: np.ndarray = ABSENT  # p: not zero for a series of a lower frequency, whose averages wait for it
    burn: int = 0
    spread: np.ndarray = ABSENT  # p: as in `Params`, like the next two
    shared: np.ndarray = ABSENT_ROWS  # k x p: the loadings on a row's shocks
    noise: np.ndarray = ABSENT
    volatility: VolatilityArrays = VolatilityArrays()
    shape: ShapeArrays = ShapeArrays()
    accounts: AccountArrays = AccountArrays()
    beliefs: BeliefArrays = BeliefArrays()
    # The rest have a row for each from this one on.
    first_row: int = 0
    given: np.ndarray = ABSENT_ROWS  # the values in the units of the data
    widths: np.ndarray = ABSENT_ROWS  # the factor by which the effects expect larger errors
    weekdays: np.ndarray = np.empty(0, dtype=np.int64)
    ratios: np.ndarray = ABSENT_ROWS  # receives the factors on the variances
    report: np.ndarray = np.empty((0, 0, 0))  # receives the `Report`
    jumps: np.ndarray = np.empty((0, 0, 0, 0))  # receives the `Jumps` before the row, unless it is empty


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
def _usual_variance(monitor: Monitor, row: int, errors: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """What a row's `errors` are judged by, given the `variance` that its intervals have."""
    accounts = monitor.accounts
    beliefs = monitor.beliefs
    widths = monitor.widths[row - monitor.first_row]
    usual = np.empty(len(errors))
    for i in each(len(errors)):
        beliefs.sd[i] = np.maximum(np.sqrt(variance[i]) * accounts.width[i], accounts.least_sd[i])
        usual[i] = (beliefs.sd[i] * widths[i]) ** 2
        # The first rows have no past to forecast them from.
        usual[i] += (row <= monitor.burn) * CLIP * monitor.spread[i]
    if monitor.slower.any():  # a bridge must see all but wild values, and all of a shock to the panel
        far = (errors**2 > (CLIP + 0.5) ** 2 * usual).sum()
        beliefs.storm[0] *= FADING
        if far >= max(EPISODE * len(errors), 2):
            beliefs.storm[0] = SHOCK_WIDTH
        usual *= max(beliefs.storm[0], 2) ** 2
    return usual


@helper
def _weigh_row(
    monitor: Monitor, row: int, y: np.ndarray, predicted: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    """Make `y` what the filter is to see. Returns the errors that say how large the next will be."""
    t = row - monitor.first_row
    accounts = monitor.accounts
    beliefs = monitor.beliefs
    report = monitor.report[t]
    p = len(y)
    errors = np.zeros(p)
    seen = np.zeros(p)
    for i in range(p):
        y[i] -= beliefs.level[i]
        if not math.isnan(y[i]):
            errors[i] = clipped(y[i] - predicted[i], 1e100)  # its square is still a float
            seen[i] = 1
    usual = _usual_variance(monitor, row, errors, variance)
    hazards = learned_hazards(accounts, beliefs)
    scores = errors / np.sqrt(usual + beliefs.noise)
    at_rest = weigh_rests(accounts, beliefs, hazards, monitor.weekdays[t], monitor.given[t], scores)
    for i in range(p):
        if at_rest[i] > 0.5 and monitor.given[t, i] == 0:  # it says nothing of where the series will go on
            seen[i] = errors[i] = 0
            y[i] = np.nan
    left = weigh_jumps(accounts, beliefs, hazards, errors, usual, seen, monitor.shared, monitor.noise, report)
    for i in range(p):
        if (left[i] - errors[i]) ** 2 > QUIET * usual[i] and seen[i]:
            y[i] = predicted[i] + left[i]
        if accounts.constant[i]:  # the Kalman system has no model of it
            y[i] = np.nan
        report[SEEN, i] = y[i]
        errors[i] = y[i] - predicted[i] + report[JUMP, i] * clipped(errors[i], 2 * CLIP * np.sqrt(usual[i]))
        if at_rest[i] > 0.5 and seen[i]:  # its errors are then nil, which says nothing of when it wakes
            beliefs.noise[i] = max(beliefs.noise[i], monitor.noise[i])
    return errors


@helper
def _record_jumps(beliefs: BeliefArrays, jumps: np.ndarray) -> None:
    for i in each(len(beliefs.level)):
        jumps[1, -1, i] = beliefs.level[i]
        jumps[2, -1, i] = beliefs.noise[i]
    for k in range(len(beliefs.excess)):
        for i in each(len(beliefs.level)):
            jumps[0, k, i] = beliefs.chance[k, i]
            jumps[1, k, i] = beliefs.excess[k, i]
            jumps[2, k, i] = beliefs.variance[k, i]


@helper
def monitor_row(
    y: np.ndarray, monitor: Monitor, row: int, predicted: np.ndarray, variance: np.ndarray
) -> None:
    """`y` becomes what the filter is to see, and `predicted` has the expected excess added."""
    t = row - monitor.first_row
    volatility = monitor.volatility
    shape = monitor.shape
    ratios = monitor.ratios[t]
    p = len(y)
    scored = len(volatility.level) > 0 and row >= monitor.burn
    sized = len(shape.zero) > 0
    weighed = len(monitor.report) > 0
    shift = np.zeros(p)
    if weighed:
        if len(monitor.jumps):
            _record_jumps(monitor.beliefs, monitor.jumps[t])
        foresee(monitor.accounts, monitor.beliefs, monitor.weekdays[t], monitor.report[t])
        shift = monitor.report[t, SHIFT]
    expected = _expected(volatility) if scored else ratios
    for i in range(p):
        log_ratio = 0.0
        ratio = monitor.inflation[i]
        if scored:
            log_ratio = volatility.power * np.log(expected[i])
            ratio *= (volatility.size * volatility.level[i]) ** 2 if volatility.level[i] else 1.0
        if sized and not math.isnan(shape.zero[i]):
            ahead = max(predicted[i] + shift[i] - shape.zero[i], 0.0)
            recent = max(shape.sizes[i] - shape.zero[i], 0.0)
            log_ratio += shape.growth * np.log((ahead + shape.cushion[i]) / (recent + shape.cushion[i]))
        ratios[i] = ratio * np.exp(2 * log_ratio)

    errors = _weigh_row(monitor, row, y, predicted, ratios * variance) if weighed else y - predicted
    for i in range(p):
        if sized:
            value = predicted[i] if math.isnan(y[i]) else y[i]
            shape.sizes[i] += (1 - shape.decay) * (value + shift[i] - shape.sizes[i])
        if scored:
            errors[i] /= np.sqrt(variance[i]) * volatility.level[i] if volatility.level[i] else np.nan
            expected[i] = np.nan if monitor.slower[i] else expected[i]
        predicted[i] += shift[i]
    if scored:
        absorb(volatility.averaging, volatility.averages, errors, expected)


monitor_one_row = kernel(patience=5.0, cell_seconds=5e-5)(monitor_row)  # for the filters written in NumPy
