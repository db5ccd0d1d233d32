"""What the accounts of jumps and of rests share: their arrays, their forecast, and how they are learned.

An account says what becomes of a surprise. The first J are of jumps, whose excess passes, fades or holds.
The others are of rests, in which a series repeats its last value.
"""

from typing import Any, NamedTuple

import numpy as np

from ssfactor.kernels.dispatch import each, helper, inlined

CLIP = 2.5  # deviations: the most that the filter sees of a jump
QUIET = 0.02  # of the usual variance: so little doubt is ignored, which leaves ordinary rows as they are
UNLIKELY = 1e-3  # a chance of rest that is ignored likewise
FADING = 0.75  # for each row: of the noise that surprises show, and of how lately a series jumped
PRIOR_ROWS = 1000.0  # the worth of the hazards that a panel starts from, and of the panel's for a series
PANEL_SERIES = 10.0  # series jump together, so more of them are no more evidence
TINY = 1e-300


# Kernels take an empty array for what a model lacks, as None would be compiled for anew.
ABSENT = np.empty(0)
ABSENT_ROWS = np.empty((0, 0))
SEEN, SHIFT, DOUBT, REST, VALUE, JUMP, LASTING = range(7)  # the rows of a report, as in `Report`


class AccountArrays(NamedTuple):
    """`Accounts`."""

    onset: np.ndarray = ABSENT
    rate: np.ndarray = ABSENT
    stay: np.ndarray = ABSENT
    lasts: np.ndarray = ABSENT
    hazard: np.ndarray = ABSENT_ROWS
    width: np.ndarray = ABSENT
    least_sd: np.ndarray = ABSENT
    reach: np.ndarray = ABSENT
    repeating: np.ndarray = ABSENT
    floored: np.ndarray = ABSENT
    constant: np.ndarray = ABSENT
    days: float = 0.0


class BeliefArrays(NamedTuple):
    """`Beliefs`, which each row changes in place."""

    chance: np.ndarray = ABSENT_ROWS
    excess: np.ndarray = ABSENT_ROWS
    variance: np.ndarray = ABSENT_ROWS
    ended: np.ndarray = ABSENT_ROWS
    counts: np.ndarray = ABSENT_ROWS
    closed: np.ndarray = ABSENT_ROWS
    rows: np.ndarray = ABSENT
    level: np.ndarray = ABSENT
    noise: np.ndarray = ABSENT
    sd: np.ndarray = ABSENT
    fresh: np.ndarray = ABSENT
    value: np.ndarray = ABSENT
    storm: np.ndarray = ABSENT


@helper
def excess_moments(
    chance: np.ndarray, excess: np.ndarray, variance: np.ndarray, sd: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean of the excess, its mean square, and the factor on that mean which gives the point forecast.

    That is held near the likelier of the two levels, as Huber's estimate is. Or one slipped decimal, with a
    small chance to last, would decide the forecast.
    """
    n = len(sd)
    mean = np.zeros(n)
    square = np.zeros(n)
    size = np.zeros(n)
    spread = np.zeros(n)
    for k in range(len(excess)):
        for i in each(n):
            mean[i] += chance[k, i] * excess[k, i]
            size[i] += chance[k, i] * np.abs(excess[k, i])
            square[i] += chance[k, i] * excess[k, i] ** 2
            spread[i] += chance[k, i] * variance[k, i]
    trust = np.empty(n)
    for i in each(n):
        share = np.minimum(np.abs(mean[i]) * size[i] / (square[i] + TINY), 1)  # the chance of that excess
        likelier = (share > 0.5) / np.maximum(share, 0.5)
        odds = np.minimum(share, 1 - share) / np.maximum(share, 1 - share)
        pull = CLIP * sd[i] * odds / (np.abs(mean[i]) + TINY**0.5)
        trust[i] = np.minimum(np.maximum(likelier - pull, 1), likelier + pull)
        notable = square[i] + spread[i] > QUIET * sd[i] ** 2
        mean[i] *= notable
        square[i] = notable * (square[i] + spread[i])
    return mean, square, trust


@helper
def resting(series: np.ndarray, weekday: np.ndarray, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The chance that a `series` rests at its last `value` or that its `weekday` is closed; and at what."""
    chance = np.empty(len(value))
    at = np.empty(len(value))
    for i in each(len(value)):
        either = series[i] + weekday[i] - series[i] * weekday[i]
        chance[i] = either * (either > UNLIKELY)
        at[i] = value[i] * (series[i] > weekday[i])
    return chance, at


@helper
def foresee(accounts: AccountArrays, beliefs: BeliefArrays, weekday: int, report: np.ndarray) -> None:
    """Fill in what the `report` says before the row is seen."""
    mean, square, trust = excess_moments(beliefs.chance, beliefs.excess, beliefs.variance, beliefs.sd)
    asleep = summed(beliefs.chance, len(accounts.rate), len(accounts.stay))
    rest, value = resting(asleep, beliefs.closed[weekday], beliefs.value)
    for i in each(len(rest)):
        doubt = np.maximum(square[i] + trust[i] * (trust[i] - 2) * mean[i] ** 2, 0)
        report[SHIFT, i] = beliefs.level[i] + trust[i] * mean[i]
        reach = accounts.reach[i] + accounts.floored[i] * np.abs(report[SHIFT, i])
        report[DOUBT, i] = np.minimum(doubt, reach**2) + beliefs.noise[i]
        report[REST, i] = rest[i]
        report[VALUE, i] = value[i]


@helper
def summed(values: np.ndarray, first: int, stop: int) -> np.ndarray:
    total = np.zeros(values.shape[1])
    for k in range(first, stop):
        for i in each(len(total)):
            total[i] += values[k, i]
    return total


@helper
def learned_hazards(accounts: AccountArrays, beliefs: BeliefArrays) -> np.ndarray:
    """K x p: the chance that each account begins in a row, from the series' own past and the panel's."""
    K, p = beliefs.counts.shape
    worth = min(PANEL_SERIES / p, 1.0)
    panel_rows = worth * beliefs.rows.sum() + PRIOR_ROWS
    hazards = np.empty((K, p))
    for k in range(K):
        panel_count = worth * max(beliefs.counts[k].sum(), 0.0)
        for i in each(p):
            panel = (panel_count + PRIOR_ROWS * accounts.hazard[k, i]) / panel_rows
            own = np.maximum(beliefs.counts[k, i], 0)
            hazards[k, i] = (own + PRIOR_ROWS * panel) / (beliefs.rows[i] + PRIOR_ROWS)
            # A sparse count never rests, as its rate accounts for its zeros.
            hazards[k, i] *= (k < len(accounts.rate)) | (accounts.hazard[k, i] > 0)
    return hazards


@helper
def revise(
    beliefs: BeliefArrays, stay: np.ndarray, first: int, kept: np.ndarray, none: np.ndarray, begun: np.ndarray
) -> None:
    """Count what the row taught of some accounts, and carry their chances on to the next.

    Given the row, they have the chances of going on that are `kept`, and of having just `begun`. `none` is
    the factor by which the row changed the chance that none was running.
    """
    new = summed(begun, 0, len(begun))
    for j in range(len(kept)):
        k = first + j
        for i in each(len(none)):
            running = kept[j, i] + begun[j, i]
            ended = beliefs.ended[k, i] * none[i]
            before = beliefs.chance[k, i] + beliefs.ended[k, i]
            beliefs.counts[k, i] += running + ended - before * (1 - new[i])
            beliefs.chance[k, i] = running * stay[k]
            beliefs.ended[k, i] = FADING * (ended + running * (1 - stay[k]))


@inlined
def clipped(value: Any, limit: Any) -> Any:
    return np.minimum(np.maximum(value, -limit), limit)
