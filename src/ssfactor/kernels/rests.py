"""Weigh a row's zeros and repeats as rests, of a series or of a weekday: equation (13) of docs/model.md."""

import numpy as np

from ssfactor.kernels.dispatch import each, helper
from ssfactor.kernels.weighing import (
    AccountArrays,
    BeliefArrays,
    revise,
    summed,
)

CLOSING = 5e-5  # the chance in each week that a weekday closes: two holidays in a row must not do it
REOPENING = 1e-3
STRAY = 0.02  # the chance of a zero on an open weekday, at least, and of a value on a closed one


@helper
def weigh_rests(
    accounts: AccountArrays,
    beliefs: BeliefArrays,
    hazards: np.ndarray,
    weekday: int,
    given: np.ndarray,
    scores: np.ndarray,
) -> np.ndarray:
    """The chance that each of the `given` values is at rest. `scores` are their errors, in deviations."""
    J = len(accounts.rate)
    K, p = hazards.shape
    asleep = summed(beliefs.chance, J, K)
    falling = summed(hazards, J, K)
    kept = np.empty((K - J, p))
    begun = np.empty((K - J, p))
    going_on = np.empty(p)
    beginning = np.empty(p)
    none = np.empty(p)
    at_rest = np.empty(p)
    for i in each(p):
        missing = np.isnan(given[i])
        zero = (given[i] == 0) * accounts.floored[i]
        same = 1.0 * (given[i] == beliefs.value[i])
        may_rest = np.maximum(zero, same)
        # Cantelli's bound on the chance of a zero, which lumpy demand attains.
        by_chance = zero / (1 + scores[i] ** 2) + (may_rest - zero) * accounts.repeating[i] + 1 - may_rest
        closed = beliefs.closed[weekday, i]
        if_awake = by_chance + zero * closed * (1 - by_chance)
        awake = np.maximum(1 - asleep[i], 1e-9)
        any_rest = asleep[i] * np.maximum(same, missing) + awake * falling[i] * may_rest
        total = any_rest + awake * if_awake
        going_on[i] = np.maximum(same, missing) / total
        beginning[i] = awake * may_rest / total
        none[i] = if_awake / total

        if_open = np.maximum(any_rest + awake * by_chance, STRAY)
        odds = closed * (zero / if_open + (1 - zero) * np.maximum(missing, STRAY))
        closed = odds / (odds + 1 - closed)
        at_rest[i] = np.maximum(any_rest / total * may_rest, closed * zero)
        change = (1 - closed) * awake * (1 - missing) * CLOSING - closed * REOPENING
        beliefs.closed[weekday, i] = closed + accounts.days * change
    for k in range(J, K):
        for i in each(p):
            kept[k - J, i] = beliefs.chance[k, i] * going_on[i]
            begun[k - J, i] = hazards[k, i] * beginning[i]
    revise(beliefs, accounts.stay, J, kept, none, begun)
    for i in range(p):
        if not np.isnan(given[i]):
            beliefs.value[i] = given[i]
    return at_rest
