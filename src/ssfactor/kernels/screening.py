"""The robust filter's judgement of one row. `statespace.screening` describes the method and the fields."""

import math
from typing import NamedTuple

import numpy as np

from ssfactor.kernels import compiled, inlined
from ssfactor.kernels.matrices import inverse, product, weighted_gram, weighted_sums

RECURS = (0.5, 3.0)  # times the last error: nearer to it than to zero, and of its order
FADED = 0.01  # of a forecast's variance: unrest below this is over
WIDENING = 3.0  # standard deviations: the most that one wild value adds to the unrest
GROUP = 0.5  # cells this near to the worst go together, so that a wide row takes few rounds
BEYOND_BELIEF = 30.0  # times the errors beside it: no shared shock is so uneven, and no scale so far out

SHIFT, PENDING, STREAK, SETTLING, ALARM, UNREST = range(6)  # the rows of the watch
HIDDEN, BREAK, REFINED, MUTED = range(4)  # the kinds of event
_NONE, _OTHER, _RECURRING, _RETURNED = range(4)  # a cell is missing, or what it is to a pending error


class Rules(NamedTuple):
    """`Screen`, and k x p loadings on the shocks that series share."""

    limits: np.ndarray
    spread: np.ndarray
    ordinary: np.ndarray
    swing: np.ndarray
    echo: np.ndarray
    harmless: np.ndarray
    summed: np.ndarray
    most_doubt: np.ndarray
    notable: float
    streak: float
    crowd: float
    settling: float
    alarm: float
    doubt: float
    unrest: float
    fading: float
    shared: np.ndarray


@compiled
def judge(
    rules: Rules,
    watch: np.ndarray,
    y: np.ndarray,
    error: np.ndarray,
    variance: np.ndarray,
    usual: np.ndarray,
    kinds: np.ndarray,
    jumps: np.ndarray,
) -> bool:
    """Update the `watch` with a row whose `error` has the model's `variance`, but is `usual` at present.

    Returns whether it acted, and then `kinds` (-1 for no event) and `jumps` say how.
    """
    p, quiet = len(y), True
    for i in range(p):
        if (
            error[i] ** 2 > rules.notable**2 * usual[i]
            or watch[PENDING, i]
            or watch[SETTLING, i]
            or watch[UNREST, i]
        ):
            quiet = False
    if quiet:
        for i in range(p):
            _pass(watch, i, not math.isnan(error[i]))
        return False

    roles, size, stretch = np.zeros(p, np.int64), np.zeros(p), np.empty(p)
    suspect, active, others, notables = np.zeros(p, np.bool_), np.zeros(p, np.bool_), 0, 0
    for i in range(p):
        stretch[i] = math.sqrt((usual[i] + watch[UNREST, i]) / variance[i])
        if not math.isnan(error[i]):
            size[i], roles[i] = error[i] / (stretch[i] * math.sqrt(variance[i])), _OTHER
            again = error[i] / watch[PENDING, i] if watch[PENDING, i] else 0.0
            if RECURS[0] < again < RECURS[1]:
                roles[i] = _RECURRING
            elif rules.summed[i] and abs(again + 1) < RECURS[0] and watch[SETTLING, i] != 1:
                roles[i] = _RETURNED
        notable = abs(size[i]) > rules.notable
        active[i] = notable or watch[PENDING, i] != 0 or watch[SETTLING, i] != 0 or watch[UNREST, i] != 0
        if roles[i] == _OTHER:
            others, notables = others + 1, notables + notable
            suspect[i] = notable and not (y[i] <= rules.ordinary[i] and (size[i] > 0 or watch[SHIFT, i] == 0))

    crowd = math.ceil(max(rules.crowd * others, float(min(max(others, 2), 3))))
    hidden, alone, lone = np.zeros(p, np.bool_), np.zeros(p), np.zeros(p)
    if notables >= crowd:
        limit = BEYOND_BELIEF * _ranked(size, roles, crowd)
        for i in range(p):
            hidden[i] = suspect[i] and abs(size[i]) > limit
            alone[i], lone[i] = size[i] * hidden[i], error[i] if roles[i] else 0.0
    else:
        _find_wild(rules, error, stretch, variance, roles, suspect, active, hidden, alone, lone)

    acted = False
    for i in range(p):
        kinds[i], jumps[i] = -1, 0.0
        if active[i]:
            cell = (y[i], error[i], size[i], alone[i], lone[i], usual[i])
            kinds[i], jumps[i] = _decide(rules, watch, i, roles[i], hidden[i], cell)
            acted = acted or kinds[i] >= 0
        else:
            _pass(watch, i, roles[i] != _NONE)
    return acted


@inlined
def _pass(watch: np.ndarray, i: int, seen: bool) -> None:
    watch[ALARM, i] = max(watch[ALARM, i] - 1, 0.0)
    if seen:
        watch[STREAK, i] = 0


@compiled
def _ranked(size: np.ndarray, roles: np.ndarray, rank: int) -> float:
    """The size that so many of the ordinary cells reach, by bisection."""
    low, high = 0.0, 700.0
    for _ in range(50):
        middle, count = (low + high) / 2, 0
        limit = math.exp(middle)
        for i in range(len(size)):
            count += roles[i] == _OTHER and abs(size[i]) >= limit
        low, high = (middle, high) if count >= rank else (low, middle)
    return math.exp(low)


@compiled
def _find_wild(
    rules: Rules,
    error: np.ndarray,
    stretch: np.ndarray,
    variance: np.ndarray,
    roles: np.ndarray,
    suspect: np.ndarray,
    active: np.ndarray,
    hidden: np.ndarray,
    alone: np.ndarray,
    lone: np.ndarray,
) -> None:
    """Mark the wild cells, and give the `active` their errors given the rest: in deviations, and as they are.

    A wild cell makes its neighbours look wild too, so the worst go first and the rest are judged again.
    """
    shared, (k, p) = rules.shared, rules.shared.shape
    own, calm, weights, weighted, sizes = variance.copy(), np.zeros(p), np.empty(p), np.empty(p), np.zeros(p)
    for a in range(k):
        for i in range(p):
            own[i] -= shared[a, i] ** 2
    for i in range(p):
        own[i] = max(own[i], 1e-6 * variance[i])
        calm[i] = error[i] / stretch[i] if roles[i] else 0.0
    while True:
        for i in range(p):
            weights[i] = (roles[i] == _OTHER and not hidden[i]) / own[i]
            weighted[i] = weights[i] * calm[i]
        gram = weighted_gram(shared, weights)
        for a in range(k):
            gram[a, a] += 1
        cov, worst = inverse(gram)[0], 0.0
        shocks = product(cov, weighted_sums(shared, weighted))
        for i in range(p):
            if not active[i]:
                continue
            left, doubt, total = calm[i], 0.0, own[i]
            for a in range(k):
                left, total = left - shared[a, i] * shocks[a, 0], total + shared[a, i] ** 2
                for b in range(k):
                    doubt += shared[a, i] * cov[a, b] * shared[b, i]
            # Leaving one cell out of a regression divides its residual by one less its leverage.
            spare = max(1 - doubt / own[i], 1e-9) if weights[i] else 1.0
            alone[i] = left / math.sqrt(own[i] * spare if weights[i] else own[i] + doubt)
            # No more than the series' own error is put down to it, or the series could drive each other on.
            lone[i] = _between(left / spare, calm[i]) * stretch[i]
            beyond = suspect[i] and weights[i] != 0 and abs(alone[i]) > rules.limits[int(alone[i] > 0), i]
            sizes[i] = abs(calm[i]) / math.sqrt(total) if beyond else 0.0
            worst = max(worst, sizes[i])
        if worst == 0:
            return
        for i in range(p):
            hidden[i] = hidden[i] or sizes[i] >= GROUP * worst


@compiled
def _between(value: float, end: float) -> float:
    """Held between zero and `end`."""
    return min(max(value, min(end, 0.0)), max(end, 0.0))


@compiled
def _decide(
    rules: Rules, watch: np.ndarray, i: int, role: int, hidden: bool, cell: tuple
) -> tuple[int, float]:
    """The kind of event in series i, and the jump in its shift."""
    y, error, size, alone, lone, usual = cell
    shift, pending, streak = watch[SHIFT, i], watch[PENDING, i], watch[STREAK, i]
    settling, alarm, unrest = watch[SETTLING, i], watch[ALARM, i], watch[UNREST, i]
    seen, recurs, returned, stiff = role != _NONE, role == _RECURRING, role == _RETURNED, rules.swing[i] > 0
    error = error if seen else 0.0

    # Errors that are notable but for the unrest: the shift is off, or the series has grown noisier.
    passed = unrest > 0 and role == _OTHER and not hidden
    muted = passed and abs(error) > min(rules.harmless[i], BEYOND_BELIEF * math.sqrt(usual))
    astray = muted or (passed and stiff and shift != 0 and error**2 > rules.notable**2 * usual)
    side = 1.0 if size > 0 else -1.0
    far = abs(size) > rules.notable and alone * side > rules.notable and role == _OTHER and (hidden or stiff)
    if seen:
        streak = (streak + side if side * streak > 0 else side) if far or astray else 0.0
    lasted, undone = abs(streak) >= rules.streak, recurs and settling == 1

    jump = lone
    if recurs:
        # What a jump leaves of the error reaches the filter, so it must not be wild itself.
        alike = (error - pending) ** 2 < min(rules.limits[0, i], rules.limits[1, i]) ** 2 * usual
        jump = pending if alike else error
    broke = ((recurs and not undone) or (lasted and not astray)) and abs(jump) > rules.swing[i]
    hidden, settling = hidden and not lasted, settling + (seen and settling > 0)
    if not (broke or undone):
        gain = 1 - rules.fading if muted and shift != 0 else 0.0
        if astray and (lasted or not stiff):
            gain = 1.0
        elif seen and stiff and settling > 0 and not hidden and not returned:
            gain = max(gain, min(rules.echo[i] / (settling + 1), 1.0))
        jump = gain * lone
    if astray and stiff:  # they may be the lags' echo of earlier errors, so only ever move towards the value
        jump = _between(jump, y - shift)
    over = jump != 0 and abs(shift + jump) < rules.swing[i] / 2  # what is left of a swing taken for a break
    if over:
        jump, broke = -shift, False
    settling = 2.0 if astray and lasted else settling

    # Once stirred, the unrest is a moving average of what squared errors have beyond the usual variance.
    widest = WIDENING**2 * (usual + unrest)
    excess = min(error**2, widest) - usual if seen and unrest > 0 else 0.0
    unrest = rules.fading * unrest + (1 - rules.fading) * excess
    unrest = min(unrest, BEYOND_BELIEF**2 * max(error**2, usual)) if seen else unrest
    unrest = unrest if unrest > FADED * usual else 0.0
    if hidden and alarm > 0:  # a second wild value soon after the first: the errors have grown
        unrest += min(lone**2, widest)

    watch[SHIFT, i] = shift + jump
    watch[PENDING, i] = lone if hidden else -jump if broke else 0.0 if seen else pending
    watch[STREAK, i] = 0.0 if lasted or undone or broke else streak
    watch[SETTLING, i] = 1.0 if broke else 0.0 if over or settling >= rules.settling else settling
    watch[ALARM, i] = rules.alarm if hidden else max(alarm - 1, 0.0)
    watch[UNREST, i] = (0.0 if undone else unrest) + ((rules.unrest * jump) ** 2 if broke else 0.0)
    return (
        MUTED if muted or returned else HIDDEN if hidden else BREAK if broke else REFINED if jump else -1,
        jump,
    )
