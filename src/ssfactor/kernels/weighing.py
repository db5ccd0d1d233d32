"""Weigh the accounts of one row's errors: equations (10) to (13) of docs/model.md.

An account says what becomes of a surprise. The first J are of jumps, whose excess passes, fades or holds.
The others are of rests, in which a series repeats its last value.
"""

from typing import Any, NamedTuple

import numpy as np

from ssfactor.kernels.dispatch import each, helper, inlined
from ssfactor.kernels.matrices import inverse, product, row_product, weighted_gram, weighted_sums

JUMP_SCALE = 4.0  # deviations: a jump's size is Cauchy, so that none is beyond belief
CLIP = 2.5  # deviations: the most that the filter sees of a jump
SLACK = 0.35  # of the step that an account foretells, by which it may miss
FAMILIAR = 20.0  # deviations: earlier jumps say little of a larger one, which may be a slipped decimal
QUIET = 0.02  # of the usual variance: so little doubt is ignored, which leaves ordinary rows as they are
UNLIKELY = 1e-3  # a chance of rest that is ignored likewise
FADING = 0.75  # for each row: of the noise that surprises show, and of how lately a series jumped
AGAIN = 0.9  # of its chance to last, which a jump loses if it follows another
SETTLED = 0.97  # the chance of lasting from which an excess joins the level
PRIOR_ROWS = 1000.0  # the worth of the hazards that a panel starts from, and of the panel's for a series
PANEL_SERIES = 10.0  # series jump together, so more of them are no more evidence
CLOSING = 5e-5  # the chance in each week that a weekday closes: two holidays in a row must not do it
REOPENING = 1e-3
STRAY = 0.02  # the chance of a zero on an open weekday, at least, and of a value on a closed one
_TINY = 1e-300


# Kernels take an empty array for what a model lacks, as None would be compiled for anew.
ABSENT = np.empty(0)
ABSENT_ROWS = np.empty((0, 0))
REVERSAL = 1  # the account in which the next row takes a jump back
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
        share = np.minimum(np.abs(mean[i]) * size[i] / (square[i] + _TINY), 1)  # the chance of that excess
        likelier = (share > 0.5) / np.maximum(share, 0.5)
        odds = np.minimum(share, 1 - share) / np.maximum(share, 1 - share)
        pull = CLIP * sd[i] * odds / (np.abs(mean[i]) + _TINY**0.5)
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
    asleep = _total(beliefs.chance, len(accounts.rate), len(accounts.stay))
    rest, value = resting(asleep, beliefs.closed[weekday], beliefs.value)
    for i in each(len(rest)):
        doubt = np.maximum(square[i] + trust[i] * (trust[i] - 2) * mean[i] ** 2, 0)
        report[SHIFT, i] = beliefs.level[i] + trust[i] * mean[i]
        reach = accounts.reach[i] + accounts.floored[i] * np.abs(report[SHIFT, i])
        report[DOUBT, i] = np.minimum(doubt, reach**2) + beliefs.noise[i]
        report[REST, i] = rest[i]
        report[VALUE, i] = value[i]


@helper
def _total(values: np.ndarray, first: int, stop: int) -> np.ndarray:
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
    return hazards


@helper
def _revise(
    beliefs: BeliefArrays, stay: np.ndarray, first: int, kept: np.ndarray, none: np.ndarray, begun: np.ndarray
) -> None:
    """Count what the row taught of some accounts, and carry their chances on to the next.

    Given the row, they have the chances of going on that are `kept`, and of having just `begun`. `none` is
    the factor by which the row changed the chance that none was running.
    """
    new = _total(begun, 0, len(begun))
    for j in range(len(kept)):
        k = first + j
        for i in each(len(none)):
            running = kept[j, i] + begun[j, i]
            ended = beliefs.ended[k, i] * none[i]
            before = beliefs.chance[k, i] + beliefs.ended[k, i]
            beliefs.counts[k, i] += running + ended - before * (1 - new[i])
            beliefs.chance[k, i] = running * stay[k]
            beliefs.ended[k, i] = FADING * (ended + running * (1 - stay[k]))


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
    asleep = _total(beliefs.chance, J, K)
    falling = _total(hazards, J, K)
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
    _revise(beliefs, accounts.stay, J, kept, none, begun)
    for i in range(p):
        if not np.isnan(given[i]):
            beliefs.value[i] = given[i]
    return at_rest


@helper
def _fits(beliefs: BeliefArrays, errors: np.ndarray, usual: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """(J + 1) x p: each jump's chance, and last that of none, times the density that it gives the error.

    Series that jumped together pool their evidence: what the row does to the others' chances is a factor
    on a series' own.
    """
    J, p = beliefs.excess.shape
    running = _total(beliefs.chance, 0, J)
    prior = np.empty((J + 1, p))
    fits = np.empty((J + 1, p))
    for i in each(p):
        prior[J, i] = np.maximum(1 - running[i], 0)
        fits[J, i] = prior[J, i] * np.exp(-seen[i] * errors[i] ** 2 / usual[i] / 2)
    for k in range(J):
        for i in each(p):
            variance = usual[i] + seen[i] * beliefs.variance[k, i]
            density = np.exp(-seen[i] * (errors[i] - beliefs.excess[k, i]) ** 2 / variance / 2)
            prior[k, i] = beliefs.chance[k, i]
            fits[k, i] = prior[k, i] * density * np.sqrt(usual[i] / variance)
    total = _total(fits, 0, J + 1)
    weights = np.empty((2, p))
    for i in each(p):
        weights[1, i] = beliefs.fresh[i] * seen[i] / (total[i] + UNLIKELY)
        weights[0, i] = weights[1, i] * total[i]
    for k in range(J + 1):
        before = row_product(weights, 0, prior, k)
        after = row_product(weights, 1, fits, k)
        for i in each(p):
            others_before = beliefs.fresh[i] * np.maximum(before - weights[0, i] * prior[k, i], 0)
            others_after = beliefs.fresh[i] * np.maximum(after - weights[1, i] * fits[k, i], 0)
            fits[k, i] *= (others_after + prior[k, i] + 1e-9) / (others_before + prior[k, i] + 1e-9)
    return fits


@helper
def _implied(shared: np.ndarray, own: np.ndarray, errors: np.ndarray, trust: np.ndarray) -> np.ndarray:
    """The part of each error that the cells which are trusted say that the row shares."""
    k, p = shared.shape
    weights = trust / own
    gram = weighted_gram(shared, weights)
    for a in range(k):
        gram[a, a] += 1
    shocks = product(inverse(gram)[0], weighted_sums(shared, weights * errors))
    implied = np.zeros(p)
    for a in range(k):
        for i in each(p):
            implied[i] += shared[a, i] * shocks[a, 0]
    return implied


@helper
def _chance_of_jumps(hazard: np.ndarray, density: np.ndarray, fits: np.ndarray, cells: float) -> np.ndarray:
    """Given its `density`, among so many `cells`. It makes the `fits` the chances of the other accounts.

    A jump is likelier the more of the other series seem to have made one.
    """
    p = len(hazard)
    explained = _total(fits, 0, len(fits))
    jumped = np.empty(p)
    for i in each(p):
        jumped[i] = hazard[i] * density[i] / (hazard[i] * density[i] + explained[i])
    total = jumped.sum()
    for i in each(p):
        evidence = (hazard[i] + ((total - jumped[i]) / (cells + 2)) ** 2) * density[i]
        explained[i] += evidence
        jumped[i] = evidence / explained[i]
    for k in range(len(fits)):
        for i in each(p):
            fits[k, i] /= explained[i]
    return jumped


@helper
def _follow(
    beliefs: BeliefArrays, fits: np.ndarray, errors: np.ndarray, usual: np.ndarray, seen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each account's excess takes its share of the error. Returns what they leave, and its mean square."""
    J, p = beliefs.excess.shape
    left = fits[J] * errors
    squares = left * errors
    for k in range(J):
        for i in each(p):
            miss = seen[i] * (errors[i] - beliefs.excess[k, i])
            spare = usual[i] / (usual[i] + seen[i] * beliefs.variance[k, i])
            beliefs.excess[k, i] += (1 - spare) * miss
            beliefs.variance[k, i] *= spare
            left[i] += fits[k, i] * spare * miss
            squares[i] += fits[k, i] * spare * miss**2
    return left, squares


@helper
def _lasted(accounts: AccountArrays, beliefs: BeliefArrays, jumped: np.ndarray) -> np.ndarray:
    """The excess that joins the level: once it is settled, or if it probably lasts and a new jump starts."""
    chance = np.zeros(len(jumped))
    excess = np.zeros(len(jumped))
    for k in range(len(accounts.lasts)):
        for i in each(len(jumped)):
            chance[i] += beliefs.chance[k, i] * accounts.lasts[k]
            excess[i] += beliefs.chance[k, i] * accounts.lasts[k] * beliefs.excess[k, i]
    for i in each(len(jumped)):
        joins = (chance[i] > SETTLED) | ((chance[i] > 0.5) & (jumped[i] > 0.5))
        excess[i] *= joins / np.maximum(chance[i], 0.5)
    return excess


@inlined
def clipped(value: Any, limit: Any) -> Any:
    return np.minimum(np.maximum(value, -limit), limit)


@helper
def weigh_jumps(
    accounts: AccountArrays,
    beliefs: BeliefArrays,
    hazards: np.ndarray,
    errors: np.ndarray,
    usual: np.ndarray,
    seen: np.ndarray,
    shared: np.ndarray,
    own: np.ndarray,
    report: np.ndarray,
) -> np.ndarray:
    """What is left of the `errors` for the filter to see. They are zero unless `seen`.

    `usual` is their variance without surprises. A row has the loadings `shared` on the shocks that its series
    share, beside the variances that are their `own`.
    """
    J, p = beliefs.excess.shape
    noisy = usual + beliefs.noise
    foreseen = report[SHIFT] - beliefs.level
    scores = (errors - foreseen) ** 2 / noisy
    hazard = _total(hazards, 0, J)
    fits = _fits(beliefs, errors, noisy, seen)
    width = JUMP_SCALE**2 + _total(beliefs.chance[:J] * beliefs.variance, 0, J) / noisy
    density = seen * np.sqrt(2 / np.pi * width) / (width + scores)
    jumped = _chance_of_jumps(hazard, density, fits, seen.sum())
    again = jumped**2 * beliefs.fresh
    lasted = _lasted(accounts, beliefs, jumped)
    # A new jump starts from the level, and from any way back that was likely.
    start = lasted + (beliefs.chance[REVERSAL] > 0.5) * beliefs.excess[REVERSAL]
    left, squares = _follow(beliefs, fits, errors, noisy, seen)

    # Of a jump the filter sees what its row implies, and the rest clipped: the wilder it is, the less.
    shown = np.zeros(p)
    if len(shared) and jumped.max() > UNLIKELY:
        shown = _implied(shared, own, clipped(left, 2 * CLIP * np.sqrt(usual)), seen * (1 - jumped) ** 4)
    familiar = 1 / (1 + scores / FAMILIAR**2)
    running = _total(beliefs.chance, 0, J)
    none = np.empty(p)
    for i in each(p):
        limit = CLIP * np.sqrt(usual[i])
        shown[i] = clipped(shown[i], limit)
        shown[i] += clipped(errors[i] - foreseen[i] - shown[i], limit * familiar[i])
        left[i] = clipped(left[i] + jumped[i] * shown[i], 2 * limit)
        none[i] = fits[J, i] / np.maximum(1 - running[i], 1e-9)

        # Errors that stay far larger than usual after a surprise show a noise of their own.
        stirred = foreseen[i] ** 2 + report[DOUBT, i]
        squares[i] += again[i] * np.minimum(scores[i] * noisy[i], report[SHIFT, i] ** 2)
        beyond = (squares[i] - limit**2) * (stirred / (stirred + limit**2))
        noise = FADING * beliefs.noise[i] + (1 - FADING) * beyond
        noise = np.minimum(noise, FAMILIAR**2 * (scores[i] * noisy[i] + usual[i]) + report[SHIFT, i] ** 2)
        beliefs.noise[i] += seen[i] * (noise * (noise > QUIET * usual[i]) - beliefs.noise[i])
        beliefs.fresh[i] = np.maximum(FADING * beliefs.fresh[i], jumped[i])
        beliefs.level[i] += lasted[i]
        beliefs.rows[i] += seen[i]
        report[JUMP, i] = jumped[i]
        report[LASTING, i] = 0.0

    # Each account goes on to the next row: the excess that it had, merged with that of a new jump.
    first_hazard = _total(accounts.hazard, 0, J)
    begun = np.empty((J, p))
    for k in range(J):
        rate = accounts.rate[k]
        for i in each(p):
            share = familiar[i] * hazards[k, i] / hazard[i]
            share += (1 - familiar[i]) * accounts.hazard[k, i] / first_hazard[i]
            share *= 1 - (rate > 0) * (beliefs.value[i] == 0) * accounts.floored[i]  # that would be a rest
            # One that comes straight after another seldom lasts.
            begun[k, i] = (jumped[i] - AGAIN * again[i] * accounts.lasts[k]) * share
            new = begun[k, i] / (begun[k, i] + fits[k, i] + _TINY)
            old_excess = rate * (beliefs.excess[k, i] - lasted[i])
            old_variance = rate**2 * beliefs.variance[k, i] + (SLACK * (1 - rate) * old_excess) ** 2
            new_excess = accounts.onset[k] * (errors[i] - start[i] - shown[i])
            new_variance = accounts.onset[k] ** 2 * (beliefs.sd[i] ** 2 + beliefs.noise[i])
            new_variance += (SLACK * new_excess * (rate > 0)) ** 2
            gap = new_excess - old_excess
            beliefs.excess[k, i] = new * new_excess + (1 - new) * old_excess
            beliefs.variance[k, i] = new * new_variance + (1 - new) * (old_variance + new * gap**2)
            notable = beliefs.excess[k, i] ** 2 > usual[i]
            report[LASTING, i] += (begun[k, i] + fits[k, i]) * accounts.lasts[k] * notable
    _revise(beliefs, accounts.stay, 0, fits[:J], none, begun)
    return left
