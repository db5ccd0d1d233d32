"""A seasonal pattern for each series, of any shape, from as little as a cycle and a half.

The series less its moving average is laid out as cycles x slots, and averaged. How far the cycles disagree
gives the error of each harmonic of that average. The harmonics are then shrunk towards the panel's pattern,
and a peak that this flattens is put back.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse, special

from ssfactor._utils.arrays import by_blocks, column_blocks, zero_filled
from ssfactor.statespace.own_past.memory import Pattern
from ssfactor.terms.averaging import (
    SHARE_ROUNDS,
    WEIGHT_HALF_LIFE,
    candidate_weights,
    local_size,
    mean_squares,
    panel_shares,
    recency,
)
from ssfactor.terms.seasons.young_series import is_confirmed, lend_patterns
from ssfactor.terms.significance import TEST_LEVEL, significant

PATTERN_CYCLES = 4  # the shortest half-life of a cycle's weight
PATTERN_STRENGTHS = (0.03, 3000.0, 14)  # the grid of a pattern's variance over its estimate's
NO_PATTERN_CHANCE = 0.4  # a prior, which the panel updates
COMMON_PATTERN_SERIES = 5  # fewer have no common pattern worth borrowing
LEAST_PATTERN_SPREAD = 0.05  # the variance of a series' loading on the common pattern is at least this
PEAK_WIDTH = 15  # slots around a peak against which it must stand out
PATTERN_WORTH = 0.01  # the share of the noise's variance below which a cycle is left out
# How much of a change in the pattern is taken up, and how fast old cycles fade; besides, it may be fixed.
MOVING_SHARES = (0.3, 0.6, 1.0)
MOVING_DECAYS = (0.3, 0.55, 0.75, 0.9, 0.96)
FIXED_PATTERN_CHANCE = 0.25
MOVING_WORTH = 0.7  # a series' share from which a season is kept for its moving part alone
MOVING_CYCLES = 60  # the latest, on which that is scored
MOVING_EVIDENCE = 0.3  # of a row's: errors within a cycle move together
_ONCE = 0.95  # the leverage from which a slot counts as seen only once


class PatternFit(NamedTuple):
    """A seasonal pattern, with the statistics by which it is tested."""

    pattern: Pattern
    used: np.ndarray  # p: the share of the rows that its estimate uses up
    ratios: np.ndarray  # harmonics x p: each one's square over its error's variance
    freedom: np.ndarray  # p: of those variances
    peaked: bool  # whether a slot stands out beyond chance
    any_young: bool  # whether a series has too few rows to show it
    confirmed: bool  # whether the sample repeats it
    worth_keeping: bool


def fit_pattern(
    x: np.ndarray,
    slots: np.ndarray,
    period: float,
    moving: int = 0,
    *,
    reduced: bool = False,
    zero: np.ndarray | float = np.nan,
) -> PatternFit:
    """`slots` numbers each row's place in the cycle. `moving` is the period of a part that moves, or zero.

    If `x` is `reduced` by a pattern already, what is left seems to need no fixed part, but that is hindsight.
    `zero` is as for `lend_patterns`.
    """
    stacked = by_blocks(lambda part: _laid_out(part, slots, period), x)
    values, weights, errors = np.split(stacked[:-2], 3)
    mean, leverage = stacked[-2:]
    cycles, count, p = values.shape
    testable = _is_repeated(leverage).sum(axis=0) >= count / 3
    freedom = np.maximum((leverage > 0).sum(axis=0) / np.maximum(leverage.sum(axis=0), 1e-9) - 1, 0.1)

    fixed = np.zeros((count, p))
    used, peak, share, decay = np.zeros((4, p))
    ratios = np.zeros((count // 2, p))
    if testable.any():
        harmonics = np.fft.rfft(mean[:, testable], axis=0)[1:]
        tested = errors if testable.all() else errors[:, :, testable]
        variance = _error_variances(by_blocks(_power, tested), np.median(freedom[testable]))
        shrunk, kept = _shrunk(harmonics, variance, tested)
        fixed[:, testable] = np.fft.irfft(np.pad(shrunk, ((1, 0), (0, 0))), count, axis=0)
        ratios[:, testable] = np.abs(harmonics) ** 2 / variance
        used[testable] = kept.mean(axis=0) * leverage.mean(axis=0)[testable]

        slot_variance = np.einsum("csp,csp->sp", errors, errors)
        slot_variance = np.maximum(slot_variance, slot_variance.mean(axis=0)) + 1e-12
        repeated = testable & (leverage < _ONCE)
        peak = (_standing_out(mean) ** 2 / slot_variance * repeated).max(axis=0)
        flattened = _standing_out(mean - fixed)
        by_chance = 2 * np.log(10 * count) * slot_variance
        fixed += repeated * flattened * np.maximum(1 - by_chance / (flattened**2 + 1e-30), 0)
        lend_patterns(x, slots, fixed, testable, zero)
    if moving and cycles >= 3:
        shrinkage = np.clip((fixed * mean).sum(axis=0) / ((mean**2).sum(axis=0) + 1e-12), 0, 1)
        prior_cycles = (1 - shrinkage) / (shrinkage + 1e-3) / np.maximum(leverage.mean(axis=0), 1e-3)
        share, decay = _movement(values, weights, np.zeros(p) if reduced else prior_cycles)
    pattern = Pattern(fixed.T.copy(), moving if share.any() else 0, share, decay)

    freedom *= count - 1
    peaked = special.fdtrc(1, freedom, peak).min() < TEST_LEVEL**2 / (p * count)
    prominence = by_blocks(_prominence, values, weights, fixed).mean()
    confirmed = is_confirmed(x, period)
    worth_keeping = confirmed and (peaked or prominence > PATTERN_WORTH or share.max() > MOVING_WORTH)
    return PatternFit(pattern, used, ratios, freedom, peaked, not testable.all(), confirmed, worth_keeping)


def _is_repeated(leverage: np.ndarray) -> np.ndarray:
    return (leverage > 0) & (leverage < _ONCE)


def _laid_out(x: np.ndarray, slots: np.ndarray, period: float) -> np.ndarray:
    """Stacked: each cycle's values, weights and part in the mean's error; the mean; and its leverage."""
    values, weights = _by_cycle(x - moving_average(x, period), slots, period)
    shares = weights / np.maximum(weights.sum(axis=0), 1e-300)
    mean = (shares * values).sum(axis=0)
    leverage = (shares**2).sum(axis=0)
    # Slots that were seen once show no error, so the others stand for them.
    repeated = np.maximum(_is_repeated(leverage).sum(axis=0), 1)
    scale = (leverage > 0).sum(axis=0) / repeated / (1 - np.minimum(leverage, _ONCE))
    return np.concatenate([values, weights, shares * (values - mean) * np.sqrt(scale), [mean, leverage]])


def moving_average(x: np.ndarray, period: float) -> np.ndarray:
    """Centred, over one period, and carried to each series' ends along its slope there."""
    T, p = x.shape
    seen = ~np.isnan(x)
    m = round(period)

    def centred(a: np.ndarray) -> np.ndarray:
        sums = ndimage.uniform_filter1d(np.pad(a, ((0, 1), (0, 0))), m, axis=0, mode="constant")
        return sums[:-1] if m % 2 else (sums[:-1] + sums[1:]) / 2

    counts = centred((seen[:, :1] if seen.all() else seen).astype(float))
    trend = np.divide(centred(zero_filled(x)), counts, out=np.full(x.shape, np.nan), where=counts > 1e-7)
    first = np.minimum(seen.argmax(axis=0) + m // 2, T - 1)
    last = np.maximum(T - 1 - seen[::-1].argmax(axis=0) - m // 2, first)
    rows = np.arange(T)[:, None]
    series = np.arange(p)
    span = np.minimum(last - first, m)
    for end, inwards in ((first, 1), (last, -1)):
        at_end = trend[end, series]
        slope = zero_filled(trend[end + inwards * span, series] - at_end) / np.maximum(span, m / 2)
        depth = (rows - end) * inwards
        trend = np.where(depth < 0, at_end + slope * depth, trend)
    return trend


def _by_cycle(deviations: np.ndarray, slots: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    """cycles x slots x p: the mean in each, and its weight, which falls with age and with local noise."""
    T, p = deviations.shape
    half_life = max(WEIGHT_HALF_LIFE * T, PATTERN_CYCLES * period)
    weights = ~np.isnan(deviations) * recency(T, half_life) / local_size(deviations, 2 * max(period, 12)) ** 2
    weights /= weights.max(axis=0) + 1e-300
    # A step back of a few slots is a change of the clock, and not a new cycle.
    cycle = np.cumsum(np.diff(slots, prepend=slots[0]) < -0.25 * slots.max())
    count = slots.max() + 1
    gather = sparse.csr_array(
        (np.ones(T), (cycle * count + slots, np.arange(T))), ((cycle[-1] + 1) * count, T)
    )
    totals = gather @ weights
    means = gather @ (zero_filled(deviations) * weights) / np.maximum(totals, 1e-300)
    return means.reshape(-1, count, p), totals.reshape(-1, count, p)


def _standing_out(pattern: np.ndarray) -> np.ndarray:
    return pattern - ndimage.uniform_filter1d(pattern, min(len(pattern), PEAK_WIDTH), axis=0, mode="wrap")


def _prominence(values: np.ndarray, weights: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """The pattern's variance over that of what it leaves.

    A smooth series errs by its changes from slot to slot, so their ratio counts if it is the larger.
    """

    def noise(errors: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return (errors**2 * weights).sum(axis=(0, 1)) / (weights.sum(axis=(0, 1)) + 1e-300) + 1e-12

    left = values - fixed
    pairs = np.minimum(weights[:, 1:], weights[:, :-1])
    in_changes = mean_squares(np.diff(fixed, axis=0)) / noise(np.diff(left, axis=1), pairs)
    return np.maximum(fixed.var(axis=0) / noise(left, weights), in_changes)


def _power(errors: np.ndarray) -> np.ndarray:
    """In each harmonic, summed over the cycles."""
    spectra = np.fft.rfft(errors, axis=1)[:, 1:]
    return (spectra.real**2 + spectra.imag**2).sum(axis=0)


def _error_variances(power: np.ndarray, freedom: float) -> np.ndarray:
    """harmonics x p. Few cycles say little of each, so it borrows the panel's and its neighbours'."""
    raw = power + 1e-12
    k, p = raw.shape
    shape = (raw / raw.mean(axis=0)).mean(axis=1, keepdims=True) + 1e-6
    if k > 8 and freedom * p < 30:
        place = np.arange(2, k + 2)
        kernel = np.exp(-0.5 * (np.log(place[:, None] / place) / 0.35) ** 2) / place
        shape = kernel @ shape / kernel.sum(axis=1, keepdims=True)
    relative = raw / shape
    trust = freedom / (freedom + 8)
    return shape * (trust * relative + (1 - trust) * relative.mean(axis=0))


def _shrunk(harmonics: np.ndarray, variance: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The harmonics' posterior means, and the share of each series' own estimate that they keep."""
    p = harmonics.shape[1]
    if p < COMMON_PATTERN_SERIES:
        kept = _kept(harmonics, variance)
        return kept * harmonics, kept
    size = np.sqrt((np.abs(harmonics) ** 2 + variance).mean(axis=0))
    total = (harmonics / size).sum(axis=1, keepdims=True)
    others = (total * size - harmonics) / (p - 1)
    # Each series' loading on the pattern of the others, shrunk towards 1.
    misfit = variance * np.maximum((np.abs(harmonics - others) ** 2 / variance).mean(axis=0), 1)
    information = 2 * (np.abs(others) ** 2 / misfit).sum(axis=0) + 1e-12
    gap = 2 * ((harmonics * others.conj()).real / misfit).sum(axis=0) / information - 1
    spread = np.average(gap**2 - 1 / information, weights=(1 / information + 0.3) ** -2)
    spread = max(spread, LEAST_PATTERN_SPREAD)
    common = others * (1 + gap * spread / (spread + 1 / information))
    # Shocks that the series share do not average out of the common pattern, so it is shrunk too.
    common_variance = _power(errors @ (1 / size) / p)
    shape = (variance / size**2).mean(axis=1)
    common_variance = (common_variance + shape * (common_variance / shape).mean()) / 2 + 1e-12
    kept = _kept(harmonics - common, variance)
    return _kept(total / p, common_variance[:, None]) * common + kept * (harmonics - common), kept


def _kept(harmonics: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The posterior shrinkage, if signal over noise is a series' strength times a harmonic's."""
    ratios = np.abs(harmonics) ** 2 / variance
    k, p = harmonics.shape
    strengths = np.r_[0, np.geomspace(*PATTERN_STRENGTHS)]
    profile = np.ones((k, 1))
    shares = prior = _prior(NO_PATTERN_CHANCE, len(strengths))
    for _ in range(SHARE_ROUNDS):
        left = 1 / (1 + profile * strengths)
        weights = candidate_weights(np.log(left).sum(axis=0)[:, None] - left.T @ ratios, shares)
        shares = (weights.sum(axis=1) + 2 * prior) / (p + 2)
        found = np.vecdot((left * (1 - left)) @ weights, ratios)
        expected = (1 - left) @ weights.sum(axis=1)
        if k > 8:  # the first few harmonics differ much, and the rest little from their neighbours
            smooth = ndimage.gaussian_filter1d([found, expected], 1 + k / 30 / np.sqrt(p))
            found[3:], expected[3:] = smooth[:, 3:]
        profile[:, 0] *= (found + 1) / (expected + 1)
        profile /= np.exp(np.log(profile).mean())
    return (1 - 1 / (1 + profile * strengths)) @ weights


def _prior(first: float, count: int) -> np.ndarray:
    """Over candidates, of which all but the `first` are equally likely."""
    return np.r_[first, np.full(count - 1, (1 - first) / (count - 1))]


def _movement(
    values: np.ndarray, weights: np.ndarray, prior_cycles: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The `share` and the `decay` of the moving part."""
    _, count, p = values.shape
    blocks = column_blocks(p, count * len(MOVING_DECAYS))
    fits = np.hstack([_movement_fits(values[..., b], weights[..., b], prior_cycles[b]) for b in blocks])
    share, decay = np.array([(0.0, 0.0), *product(MOVING_SHARES, MOVING_DECAYS)]).T
    chosen = candidate_weights(fits, panel_shares(fits, _prior(FIXED_PATTERN_CHANCE, len(fits))))
    return share @ chosen, (share * decay) @ chosen / np.maximum(share @ chosen, 1e-9)


def _movement_fits(values: np.ndarray, weights: np.ndarray, prior_cycles: np.ndarray) -> np.ndarray:
    """candidates x p: how well each cycle foretells the next, with no moving part and then with each.

    The fixed part is the mean of the cycles so far, shrunk as if by `prior_cycles` of zeros.
    """
    cycles, count, p = values.shape
    fading = 0.5 ** (1 / max(WEIGHT_HALF_LIFE * cycles, PATTERN_CYCLES))
    rates = 1 - np.array(MOVING_DECAYS)[:, None, None]
    recent, filled = np.zeros((2, len(rates), count, p))
    total, number = np.zeros((2, count, p))
    loss = np.zeros((1 + len(MOVING_SHARES) * len(rates), p))
    rows = np.zeros(p)
    for c, (cycle, weight) in enumerate(zip(values, weights)):
        seen = weight > 0
        if c >= max(cycles - MOVING_CYCLES, 1):
            fixed = total / (number + prior_cycles + 1e-9)
            age = fading ** (cycles - 1 - c)
            root = np.sqrt(weight * age)
            errors = (cycle - fixed) * root
            moved = (recent - filled * fixed) * root
            loss[0] += np.abs(errors).sum(axis=0)
            loss[1:] += np.vstack([np.abs(errors - share * moved).sum(axis=1) for share in MOVING_SHARES])
            rows += seen.sum(axis=0) * age
        recent += rates * seen * (cycle - recent)
        filled += rates * seen * (1 - filled)
        total = fading * total + seen * cycle
        number = fading * number + seen
    return -np.log(loss + 1e-12) * rows * MOVING_EVIDENCE * min(np.sqrt(12 / count), 1)


def is_beyond(fit: PatternFit, harmonics: tuple[int, ...], overlap: float) -> bool:
    """Whether the pattern clearly is more than these `harmonics`. The series count `overlap` to one."""
    # Smooth terms are each series' own, so only a pattern can be lent to a young one.
    rest = np.setdiff1d(1 + np.arange(len(fit.ratios)), () if fit.any_young else harmonics)
    if len(rest) == 0 or not fit.confirmed:
        return False
    return fit.peaked or significant(fit.ratios[rest - 1].mean(axis=0), 2 * len(rest), fit.freedom, overlap)
