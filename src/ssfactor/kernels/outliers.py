"""The robust filter's judgement of one row. `terms.surprises.outliers` describes the method."""

import math
from typing import NamedTuple

import numpy as np

from ssfactor.kernels.dispatch import helper, inlined
from ssfactor.kernels.matrices import inverse, product, weighted_gram, weighted_sums

RECURS = (0.5, 3.0)  # times the last error: nearer to it than to zero, and of its order
FADED = 0.01  # of a forecast's variance: an extra variance below this is dropped
WIDENING = 3.0  # standard deviations: the most that one wild value adds to the extra variance
FOLLOWING = 0.4  # of a notable error, which a shift takes up: the series may also have grown noisier
AFTER_WILD = 0.15  # of the usual variance: the turbulence that a wild value leaves, which fades in 12 rows
GROUP = 0.5  # cells this near to the worst go together, so that a wide row takes few rounds
BEYOND_BELIEF = 30.0  # times the errors beside it: no shared shock is so uneven, and no scale so far out

SHIFT, PENDING, STREAK, SETTLING, TURBULENCE, EXTRA_VARIANCE = range(6)  # the rows of `OutlierState`
HIDDEN, BREAK, REFINED, MUTED = range(4)  # the kinds of event
# A cell is missing; or it is nothing to earlier events; or it repeats a pending error; or it is the
# difference that takes a wild level back; or it is where the series would be without its breaks.
_NONE, _OTHER, _RECURRING, _RETURNED, _UNSHIFTED = range(5)
# Kernels take an empty array for what a model lacks, as None would be compiled for anew.
ABSENT = np.empty(0)
ABSENT_ROWS = np.empty((0, 0))


class RuleArrays(NamedTuple):
    """`OutlierRules`, and k x p loadings on the shocks that series share."""

    limits: np.ndarray = ABSENT_ROWS
    spread: np.ndarray = ABSENT
    ordinary_up_to: np.ndarray = ABSENT
    least_break: np.ndarray = ABSENT
    mean_error_ratio: np.ndarray = ABSENT
    harmless_error: np.ndarray = ABSENT
    differenced: np.ndarray = ABSENT
    most_pending_sd: np.ndarray = ABSENT
    notable: float = 0.0
    streak: float = 0.0
    crowd: float = 0.0
    settling: float = 0.0
    pending_sd: float = 0.0
    break_sd: float = 0.0
    fading: float = 0.0
    shared: np.ndarray = ABSENT_ROWS


@helper
def judge(
    rules: RuleArrays,
    state: np.ndarray,
    y: np.ndarray,
    error: np.ndarray,
    variance: np.ndarray,
    usual: np.ndarray,
    kinds: np.ndarray,
    jumps: np.ndarray,
) -> bool:
    """Update the `state` with a row whose `error` has the model's `variance`, but is `usual` at present.

    Returns whether it acted, and then `kinds` (-1 for no event) and `jumps` say how.
    """
    p = len(y)
    quiet = True
    for i in range(p):
        if (
            error[i] ** 2 > rules.notable**2 * usual[i]
            or state[PENDING, i]
            or state[SETTLING, i]
            or state[EXTRA_VARIANCE, i]
        ):
            quiet = False
    if quiet:
        for i in range(p):
            _pass(rules, state, i, not math.isnan(error[i]), usual[i])
        return False

    roles = np.zeros(p, np.int64)
    size = np.zeros(p)
    stretch = np.empty(p)
    suspect = np.zeros(p, np.bool_)
    active = np.zeros(p, np.bool_)
    others = 0
    notables = 0
    panel = 0.0  # its turbulence, in the model's standard deviations
    for i in range(p):
        panel += np.sqrt(state[TURBULENCE, i] / variance[i]) / p
    for i in range(p):
        ordinary = max(usual[i], state[TURBULENCE, i], panel**2 * variance[i])
        stretch[i] = np.sqrt((ordinary + state[EXTRA_VARIANCE, i]) / variance[i])
        if not math.isnan(error[i]):
            size[i] = error[i] / (stretch[i] * np.sqrt(variance[i]))
            roles[i] = _OTHER
            again = error[i] / state[PENDING, i] if state[PENDING, i] else 0.0
            if RECURS[0] < again < RECURS[1]:
                roles[i] = _RECURRING
            elif rules.differenced[i] and abs(again + 1) < RECURS[0] and state[SETTLING, i] != 1:
                roles[i] = _RETURNED
            elif _is_back(rules, i, error[i], state[SHIFT, i], max(usual[i], variance[i])):
                roles[i] = _UNSHIFTED
        notable = abs(size[i]) > rules.notable
        active[i] = (
            notable or state[PENDING, i] != 0 or state[SETTLING, i] != 0 or state[EXTRA_VARIANCE, i] != 0
        )
        if roles[i] == _OTHER:
            others = others + 1
            notables = notables + notable
            suspect[i] = notable and not (
                y[i] <= rules.ordinary_up_to[i] and (size[i] > 0 or state[SHIFT, i] == 0)
            )

    crowd = math.ceil(max(rules.crowd * others, float(min(max(others, 2), 3))))
    hidden = np.zeros(p, np.bool_)
    alone = np.zeros(p)
    lone = np.zeros(p)
    if notables >= crowd:
        limit = BEYOND_BELIEF * _ranked(size, roles, crowd)
        for i in range(p):
            hidden[i] = suspect[i] and abs(size[i]) > limit
            alone[i] = size[i] * hidden[i]
            lone[i] = error[i] if roles[i] else 0.0
    else:
        _find_wild(rules, error, stretch, variance, roles, suspect, active, hidden, alone, lone)

    acted = False
    for i in range(p):
        kinds[i] = -1
        jumps[i] = 0.0
        if active[i]:
            cell = (y[i], error[i], size[i], alone[i], lone[i], usual[i], variance[i])
            kinds[i], jumps[i] = _decide(rules, state, i, roles[i], hidden[i], cell)
            acted = acted or kinds[i] >= 0
        else:
            _pass(rules, state, i, roles[i] != _NONE, usual[i])
    return acted


@inlined
def _is_back(rules: RuleArrays, i: int, error: float, shift: float, usual: float) -> bool:
    """Whether a value that is wild for the shifted series would be ordinary without the shift."""
    return error**2 > rules.limits[int(error > 0), i] ** 2 * usual > (2 * (error + shift)) ** 2


@inlined
def _pass(rules: RuleArrays, state: np.ndarray, i: int, seen: bool, usual: float) -> None:
    state[TURBULENCE, i] = _faded(rules.fading * state[TURBULENCE, i], usual)
    if seen:
        state[STREAK, i] = 0


@inlined
def _faded(variance: float, usual: float) -> float:
    return variance if variance > FADED * usual else 0.0


@helper
def _ranked(size: np.ndarray, roles: np.ndarray, rank: int) -> float:
    """The size that so many of the ordinary cells reach, by bisection."""
    low = 0.0
    high = 700.0
    for _ in range(50):
        middle = (low + high) / 2
        count = 0
        limit = np.exp(middle)
        for i in range(len(size)):
            count += roles[i] == _OTHER and abs(size[i]) >= limit
        low, high = (middle, high) if count >= rank else (low, middle)
    return np.exp(low)


@helper
def _find_wild(
    rules: RuleArrays,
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
    shared = rules.shared
    (k, p) = rules.shared.shape
    own = variance.copy()
    calm = np.zeros(p)
    weights = np.empty(p)
    weighted = np.empty(p)
    sizes = np.zeros(p)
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
        cov = inverse(gram)[0]
        worst = 0.0
        shocks = product(cov, weighted_sums(shared, weighted))
        for i in range(p):
            if not active[i]:
                continue
            left = calm[i]
            unknown = 0.0
            total = own[i]
            for a in range(k):
                left = left - shared[a, i] * shocks[a, 0]
                total = total + shared[a, i] ** 2
                for b in range(k):
                    unknown += shared[a, i] * cov[a, b] * shared[b, i]
            # Leaving one cell out of a regression divides its residual by one less its leverage.
            spare = max(1 - unknown / own[i], 1e-9) if weights[i] else 1.0
            alone[i] = left / np.sqrt(own[i] * spare if weights[i] else own[i] + unknown)
            # No more than the series' own error is put down to it, or the series could drive each other on.
            lone[i] = _between(left / spare, calm[i]) * stretch[i]
            beyond = suspect[i] and weights[i] != 0 and abs(alone[i]) > rules.limits[int(alone[i] > 0), i]
            sizes[i] = abs(calm[i]) / np.sqrt(total) if beyond else 0.0
            worst = max(worst, sizes[i])
        if worst == 0:
            return
        for i in range(p):
            hidden[i] = hidden[i] or sizes[i] >= GROUP * worst


@helper
def _between(value: float, end: float) -> float:
    """Held between zero and `end`."""
    return min(max(value, min(end, 0.0)), max(end, 0.0))


@helper
def _decide(
    rules: RuleArrays, state: np.ndarray, i: int, role: int, hidden: bool, cell: tuple
) -> tuple[int, float]:
    """The kind of event in series i, and the jump in its shift."""
    y, error, size, alone, lone, usual, variance = cell
    shift = state[SHIFT, i]
    pending = state[PENDING, i]
    streak = state[STREAK, i]
    settling = state[SETTLING, i]
    turbulence = state[TURBULENCE, i]
    extra = state[EXTRA_VARIANCE, i]
    seen = role != _NONE
    stiff = rules.least_break[i] > 0
    limit = min(rules.limits[0, i], rules.limits[1, i])
    error = error if seen else 0.0
    ordinary = role == _OTHER and not hidden
    notable = error**2 > rules.notable**2 * usual
    # An error that only the extra variance excuses would still move the other series.
    muted = ordinary and extra > 0 and abs(error) > max(rules.harmless_error[i], limit * np.sqrt(variance))

    # Has it moved? A wild error recurs, or notable ones keep to one side, or it is back where it was.
    side = 1.0 if size > 0 else -1.0
    far = abs(size) > rules.notable and alone * side > rules.notable and role == _OTHER and (hidden or stiff)
    if seen:
        streak = (streak + side if side * streak > 0 else side) if far or (muted and stiff) else 0.0
    lasted = abs(streak) >= rules.streak
    undone = role == _RECURRING and settling == 1
    jump = -shift if role == _UNSHIFTED else lone
    if role == _RECURRING:  # what a jump leaves of the error reaches the filter, so it must not be wild
        jump = pending if (error - pending) ** 2 < limit**2 * usual else error
    moved = lasted or (role == _RECURRING and not undone)
    broke = role == _UNSHIFTED or (moved and abs(jump) > rules.least_break[i])
    hidden = hidden and not lasted
    settling = settling + (seen and settling > 0)

    # If not, a shift follows the series where its own level cannot: it has none, or it is muted.
    if not (broke or undone):
        jump = lone * (muted and not stiff)
        if stiff and ordinary and shift != 0:
            gain = min(rules.mean_error_ratio[i] / (settling + 1), 1.0) if settling else 0.0
            jump = gain * lone
            if extra > 0 and notable:  # they may be earlier errors, carried on by the lags: go to the value
                jump = _between(max(gain, FOLLOWING) * lone, y - shift)
    # A shift that shrinks away, or settles at less than a break, was a swing.
    least = rules.least_break[i] * (1.0 if settling >= rules.settling else 0.5)
    over = jump != 0 and abs(shift + jump) < least and role != _UNSHIFTED
    if over:
        jump = -shift
        broke = False

    # Once there is any, the extra variance is a moving average of what squared errors have beyond the usual.
    widest = WIDENING**2 * (usual + extra)
    excess = min(error**2, widest) - usual if seen and extra > 0 else 0.0
    extra = rules.fading * extra + (1 - rules.fading) * excess
    extra = _faded(min(extra, BEYOND_BELIEF**2 * max(error**2, usual)) if seen else extra, usual)
    if hidden and turbulence > 0:  # it is not the first large error: they have grown
        extra += min(lone**2, widest)
    # After a large error that its row shared, as large a one is no more than notable.
    shared = ordinary and not muted and notable and alone * side <= rules.notable
    latest = (error / rules.notable) ** 2 if shared else AFTER_WILD * usual if hidden else 0.0

    state[SHIFT, i] = shift + jump
    state[PENDING, i] = lone if hidden else -jump if broke else 0.0 if seen else pending
    state[STREAK, i] = 0.0 if lasted or undone or broke else streak
    state[SETTLING, i] = 1.0 if broke else 0.0 if over or settling >= rules.settling else settling
    state[TURBULENCE, i] = max(_faded(rules.fading * turbulence, usual), latest)
    state[EXTRA_VARIANCE, i] = (0.0 if undone else extra) + ((rules.break_sd * jump) ** 2 if broke else 0.0)
    skipped = (muted and not broke) or role == _RETURNED
    return MUTED if skipped else HIDDEN if hidden else BREAK if broke else REFINED if jump else -1, jump
