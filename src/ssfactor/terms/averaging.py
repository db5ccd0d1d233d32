"""Means and local sizes of series with gaps, and weights among candidates that each series has scored."""

import numpy as np
from scipy import special

from ssfactor._utils.arrays import by_blocks, plain, seen_mean, sum_squares, zero_filled
from ssfactor.kernels.averages import two_sided

PRIOR_SERIES = 400  # enough to learn a prior from
PRIOR_ROUNDS = 15  # of empirical Bayes: a fixed number keeps the prior a smooth function of the data
WEIGHT_HALF_LIFE = 0.5  # as a share of the sample: coefficients drift, so old rows count for less
PRIOR_WORTH = 5  # series; the weight of the panel's mean score beside the shares that its series give
PANEL_EVIDENCE = 6  # series; they are correlated, so their mean score counts for only a few
SHARE_ROUNDS = 10  # of EM for those shares; stopping early keeps them smooth
SIZE_FLOOR = 0.3  # of the usual size, added to the local one so that a quiet spell cannot dominate


def mean_squares(x: np.ndarray) -> np.ndarray:
    return by_blocks(lambda block: seen_mean(block**2), x)


def weighted_mean(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of each column's values that are not NaN; zero if it has none."""
    weights = weights * ~np.isnan(x)
    return (zero_filled(x) * weights).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-300)


def autocorrelation(x: np.ndarray) -> np.ndarray:
    """Of centred columns without gaps, at the first lag."""
    return np.einsum("tp,tp->p", x[1:], x[:-1]) / (sum_squares(x) + 1e-30)


def last_seen(missing: np.ndarray) -> np.ndarray:
    """For each cell, the latest row up to its own that is not missing; -1 if there is none."""
    return np.maximum.accumulate(np.where(missing, -1, np.arange(len(missing))[:, None]))


def local_mean(values: np.ndarray, seen: np.ndarray, rows: float) -> np.ndarray:
    """The mean of the `seen` cells within about so many rows on each side."""
    complete = seen.all()
    decay = 1 - 1 / rows
    total = two_sided(plain(values if complete else np.where(seen, values, 0.0)), decay)
    total /= np.maximum(two_sided(plain(seen[:, :1] if complete else seen), decay), 1e-200)
    return total


def local_size(errors: np.ndarray, rows: float) -> np.ndarray:
    """The mean absolute value around each cell, which is never far below the series' usual one."""

    def around(part: np.ndarray) -> np.ndarray:
        sizes = np.abs(part)
        return local_mean(sizes, ~np.isnan(sizes), rows) + (SIZE_FLOOR * seen_mean(sizes) + 1e-9)

    return by_blocks(around, errors)


def recency(rows: int, half_life: float) -> np.ndarray:
    """rows x 1: weights that halve with age."""
    return 0.5 ** (np.arange(rows)[::-1, None] / half_life)


def panel_shares(fits: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """The chance of each candidate for a series of this panel, given log-likelihoods (candidates x p)."""
    p = fits.shape[1]
    shares = favoured = special.softmax(np.log(prior) + fits.mean(axis=1) * min(p, PANEL_EVIDENCE))
    for _ in range(SHARE_ROUNDS):
        shares = (candidate_weights(fits, shares).sum(axis=1) + PRIOR_WORTH * favoured) / (p + PRIOR_WORTH)
    return shares


def candidate_weights(fits: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """candidates x p: each series' posterior."""
    return special.softmax(fits + np.log(shares + 1e-300)[:, None], axis=0)


def spread_sample(key: np.ndarray, most: int) -> np.ndarray:
    """At most so many series, evenly spread over `key`: the same ones whatever the series' order."""
    return np.argsort(key)[np.unique(np.linspace(0, len(key) - 1, most).astype(int))]


def blocks_of(count: int, each: int, budget: int) -> list[slice]:
    """Slices of `count` items of `each` floats, so that none holds much more than `budget`."""
    size = max(budget // each, 1)
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]
