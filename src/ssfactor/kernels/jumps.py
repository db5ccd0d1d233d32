"""Weigh a row's errors as jumps, and what earlier jumps have left: equation (12) of docs/model.md."""

import numpy as np

from ssfactor.kernels.dispatch import each, helper
from ssfactor.kernels.matrices import inverse, row_product, weighted_gram
from ssfactor.kernels.weighing import (
    CLIP,
    DOUBT,
    FADING,
    JUMP,
    LASTING,
    QUIET,
    SHIFT,
    TINY,
    UNLIKELY,
    AccountArrays,
    BeliefArrays,
    clipped,
    revise,
    summed,
)

JUMP_SCALE = 4.0  # deviations: a jump's size is Cauchy, so that none is beyond belief
SLACK = 0.35  # of the step that an account foretells, by which it may miss
FAMILIAR = 20.0  # deviations: earlier jumps say little of a larger one, which may be a slipped decimal
AGAIN = 0.9  # of its chance to last, which a jump loses if it follows another
SETTLED = 0.97  # the chance of lasting from which an excess joins the level
PROBABLE = 0.8  # the same if a new jump starts: a glitch of a few rows has not lasted
REVERSAL = 1  # the account in which the next row takes a jump back


@helper
def _fits(beliefs: BeliefArrays, errors: np.ndarray, usual: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """(J + 1) x p: each jump's chance, and last that of none, times the density that it gives the error.

    Series that jumped together pool their evidence: what the row does to the others' chances is a factor
    on a series' own.
    """
    J, p = beliefs.excess.shape
    running = summed(beliefs.chance, 0, J)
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
    total = summed(fits, 0, J + 1)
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
    weights = trust / own
    gram = weighted_gram(shared, weights)
    for a in range(len(gram)):
        gram[a, a] += 1
    shocks = inverse(gram)[0] @ (shared @ (weights * errors))
    return shocks @ shared


@helper
def _chance_of_jumps(hazard: np.ndarray, density: np.ndarray, fits: np.ndarray, cells: float) -> np.ndarray:
    """Given its `density`, among so many `cells`. It makes the `fits` the chances of the other accounts.

    A jump is likelier the more of the other series seem to have made one.
    """
    p = len(hazard)
    explained = summed(fits, 0, len(fits))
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
        joins = (chance[i] > SETTLED) | ((chance[i] > PROBABLE) & (jumped[i] > 0.5))
        excess[i] *= joins / np.maximum(chance[i], 0.5)
    return excess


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
    hazard = summed(hazards, 0, J)
    fits = _fits(beliefs, errors, noisy, seen)
    width = JUMP_SCALE**2 + summed(beliefs.chance[:J] * beliefs.variance, 0, J) / noisy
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
    running = summed(beliefs.chance, 0, J)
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
    first_hazard = summed(accounts.hazard, 0, J)
    # The more often a series jumps, the larger the jumps that it has known.
    known = 1 / (1 + scores / FAMILIAR**2 * np.minimum(first_hazard / hazard, 1))
    begun = np.empty((J, p))
    for k in range(J):
        rate = accounts.rate[k]
        for i in each(p):
            share = known[i] * hazards[k, i] / hazard[i]
            share += (1 - known[i]) * accounts.hazard[k, i] / first_hazard[i]
            share *= 1 - (rate > 0) * (beliefs.value[i] == 0) * accounts.floored[i]  # that would be a rest
            # One that comes straight after another seldom lasts.
            begun[k, i] = (jumped[i] - AGAIN * again[i] * accounts.lasts[k]) * share
            new = begun[k, i] / (begun[k, i] + fits[k, i] + TINY)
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
    revise(beliefs, accounts.stay, 0, fits[:J], none, begun)
    return left
