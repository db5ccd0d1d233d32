"""Local sizes, and weights for averaging among candidates that each series has scored."""

import numpy as np
from scipy import special

from ssfactor._utils.arrays import by_blocks, plain
from ssfactor.kernels.averages import two_sided

PRIOR_SERIES = 400  # enough to learn a prior from
PRIOR_ROUNDS = 15  # of empirical Bayes: a fixed number keeps the prior a smooth function of the data
WEIGHT_HALF_LIFE = 0.5  # as a share of the sample: coefficients drift, so old rows count for less
PRIOR_WORTH = 5  # series; the weight of the panel's mean score beside the shares that its series give
PANEL_EVIDENCE = 6  # series; they are correlated, so their mean score counts for only a few
SHARE_ROUNDS = 10  # of EM for those shares; stopping early keeps them smooth
SIZE_FLOOR = 0.3  # of the usual size, added to the local one so that a quiet spell cannot dominate


def local_mean(values: np.ndarray, seen: np.ndarray, rows: float) -> np.ndarray:
    """The mean of the `seen` cells within about so many rows on each side."""
    complete = seen.all()
    decay = 1 - 1 / rows
    total = two_sided(plain(values if complete else np.where(seen, values, 0.0)), decay)
    total /= np.maximum(two_sided(plain(seen[:, :1] if complete else seen), decay), 1e-200)
    return total


def local_size(errors: np.ndarray, rows: float) -> np.ndarray:
    """The mean absolute value around each cell, which is never far below the series' usual one."""
    return by_blocks(lambda part: _local_size(part, rows), errors)


def _local_size(errors: np.ndarray, rows: float) -> np.ndarray:
    sizes = np.abs(errors)
    seen = ~np.isnan(errors)
    sizes[~seen] = 0
    local = local_mean(sizes, seen, rows)
    local += SIZE_FLOOR * sizes.sum(axis=0) / np.maximum(seen.sum(axis=0), 1) + 1e-9
    return local


def recency(rows: int, half_life: float) -> np.ndarray:
    """rows x 1: weights that halve with age."""
    return 0.5 ** (np.arange(rows)[::-1, None] / half_life)


def panel_shares(fits: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """The chance of each candidate for a series of this panel, given log-likelihoods (candidates x p)."""
    fits, p = fits - fits.max(axis=0), fits.shape[1]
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
