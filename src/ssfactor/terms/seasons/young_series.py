"""Seasons from little history: a young series borrows the panel's, and a young panel must confirm its own."""

import numpy as np

from ssfactor._utils.arrays import seen_mean, sum_squares, zero_filled
from ssfactor.terms.averaging import PANEL_EVIDENCE

FEWEST_LENDERS = 3  # series: fewer cannot show whether a pattern is shared
LEAST_LOADING_SPREAD = 0.05  # the variance of a series' loading on the panel's pattern is at least this
CHANGES_PER_CYCLE = 8  # changes over this part of a cycle show a smooth season, and little of a trend
LARGEST_SHAPE = 3.0  # times the median: a lender whose size is next to nothing must not decide
LEAST_FACTOR = 0.2  # of its mean: a series that was seen only out of season is not scaled up by more
TWO_CYCLES = 1.95  # less the day or two by which 104 weeks fall short of two years
CONFIRMING = 2.0  # standard errors


def is_confirmed(x: np.ndarray, period: float) -> bool:
    """With under two cycles: whether the changes in the second repeat those in the first.

    The rest of such a pattern is seen once, and so would copy any shock.
    """
    if len(x) >= TWO_CYCLES * period:
        return True
    m = round(period)
    lag = max(m // CHANGES_PER_CYCLE, 1)
    changes = _centred_changes(x, lag)
    both = ~np.isnan(changes[m:] + changes[:-m])
    first, second = (np.where(both, part, 0) for part in (changes[:-m], changes[m:]))
    agreement = 2 * (first * second).sum(axis=0) / (sum_squares(first) + sum_squares(second) + 1e-30)
    counts = both.sum(axis=0) / lag
    series = min(np.count_nonzero(counts), PANEL_EVIDENCE)
    return bool(series and agreement @ counts / counts.sum() > CONFIRMING / np.sqrt(counts.max() * series))


def _centred_changes(x: np.ndarray, lag: int) -> np.ndarray:
    changes = x[lag:] - x[:-lag]
    return changes - seen_mean(changes)


def lend_patterns(
    x: np.ndarray, slots: np.ndarray, patterns: np.ndarray, old: np.ndarray, zero: np.ndarray | float
) -> None:
    """Give each series that is not `old` a column of `patterns` (slots x p), in place.

    Patterns are alike in proportion to each series' height above its `zero`. That is NaN for a series that
    may be negative, whose noise is then the measure, and -inf for logs, which need none.
    """
    zero = np.broadcast_to(zero, old.shape)
    for kind in (np.isfinite(zero), np.isnan(zero), np.isinf(zero)):
        lenders = np.flatnonzero(kind & old)
        young = np.flatnonzero(kind & ~old)
        if len(young) and len(lenders) >= FEWEST_LENDERS:
            sizes = _sizes(x[:, lenders] - patterns[:, lenders][slots], zero[lenders])
            shapes = patterns[:, lenders] / sizes
            lengths = np.linalg.norm(shapes, axis=0) + 1e-300
            shapes *= np.minimum(LARGEST_SHAPE * np.median(lengths) / lengths, 1)
            patterns[:, young] = _lent(x[:, young], slots, shapes, zero[young])


def _sizes(x: np.ndarray, zero: np.ndarray) -> np.ndarray:
    noise = seen_mean(np.abs(np.diff(x, axis=0)))
    return np.select([np.isnan(zero), np.isinf(zero)], [noise, 1.0], seen_mean(x) - zero).clip(1e-9)


def _lent(x: np.ndarray, slots: np.ndarray, shapes: np.ndarray, zero: np.ndarray) -> np.ndarray:
    """The mean of the `shapes`, times a loading that each series' own changes move from 1."""
    common = shapes.mean(axis=1)
    n = shapes.shape[1]
    power = common @ common + 1e-30
    spread = max((common @ shapes / power).var(), LEAST_LOADING_SPREAD)
    # Patterns that have nothing in common leave a mean by chance.
    trust = max(1 - shapes.var(axis=1, ddof=1).sum() / n / power, 0)
    shown = np.where(np.isnan(x), np.nan, common[slots, None])
    sizes = _sizes(x, zero) / np.where(np.isfinite(zero), np.maximum(1 + seen_mean(shown), LEAST_FACTOR), 1)

    lag = max(len(common) // CHANGES_PER_CYCLE, 1)
    own = _centred_changes(x / sizes, lag)
    count = (~np.isnan(own)).sum(axis=0)
    own = zero_filled(own)
    shared = zero_filled(_centred_changes(shown, lag))
    squares = sum_squares(shared)
    product = (own * shared).sum(axis=0)
    left = sum_squares(own - shared * product / (squares + 1e-30))
    weight = np.maximum(count / lag - 4, 0) / (left + 1e-9)  # unbiased for the inverse of their variance
    loading = (trust / spread + weight * product) / (1 / spread + weight * squares)
    return common[:, None] * loading * sizes * ~np.isnan(x).all(axis=0)
