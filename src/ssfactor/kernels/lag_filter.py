"""`statespace.recursion.step` for series that keep the errors of their missing lags to themselves."""

import math

import numpy as np

from ssfactor.kernels import kernel
from ssfactor.kernels.factors import LOG_2PI, observe, predict
from ssfactor.kernels.matrices import add_moments, weighted_gram, weighted_sums


@kernel
def filter_rows(system: tuple, belief: tuple, y: np.ndarray, out: tuple) -> tuple:
    """Returns the factors' mean and covariance; the rest of `belief` changes in place.

    Each series' last rows are a ring: row t has the slot `t % depth`. `missing` marks the slots whose errors
    have the covariances `doubt`. `out` holds the arrays of `Filtered`, with the offsets in the first.
    """
    lags, columns, noise, spiked, matter, transition, shock_cov = system
    mean, cov, recent, missing, doubt = belief
    predicted, variance, llf, distance, factors, factor_cov = out
    (p, depth), r = lags.shape, len(shock_cov)
    own, counts, slots, links = (
        np.empty(p),
        np.empty(p, np.int64),
        np.empty((p, depth), np.int64),
        np.empty((p, depth)),
    )
    by_slot = np.empty(depth)
    for t in range(len(y)):
        mean, cov = predict(mean, cov, transition, shock_cov)
        newest = t % depth
        for i in range(p):
            count, own[i] = 0, noise[i]
            for a in range(depth):
                by_slot[a] = lags[i, newest - a - 1]
                predicted[t, i] += by_slot[a] * recent[i, a]
                slots[i, count] = a
                count += missing[i, a]
            for a in range(count):
                links[i, a] = 0
                for b in range(count):
                    links[i, a] += doubt[i, slots[i, a], slots[i, b]] * by_slot[slots[i, b]]
                own[i] += by_slot[slots[i, a]] * links[i, a]
            counts[i], variance[t, i] = count, own[i] + spiked[i]
        add_moments(columns, r, mean, cov, predicted[t], variance[t])

        weights, weighted, log_det, squares = np.zeros(p), np.zeros(p), 0.0, 0.0
        for i in range(p):
            if not math.isnan(y[t, i]):
                weights[i], weighted[i] = 1 / own[i], (y[t, i] - predicted[t, i]) / own[i]
                log_det, squares = log_det + LOG_2PI + math.log(own[i]), squares + weighted[i] ** 2 * own[i]
        gram, scores = weighted_gram(columns, weights), weighted_sums(columns, weighted)
        change, left, _, _, more, explained = observe(mean, cov, r, gram, scores)
        llf[t], distance[t] = -(log_det + more + squares - explained) / 2, squares - explained
        expected, common = predicted[t].copy(), np.zeros(p)
        add_moments(columns, len(left), change, left, expected, common)
        for a in range(r):
            factors[t, a] = mean[a, 0]
            for b in range(r):
                factor_cov[t, a, b] = cov[a, b]

        for i in range(p):
            seen = weights[i] > 0
            for a in range(counts[i]):
                slot, gain = slots[i, a], links[i, a] * weights[i]
                if seen:
                    recent[i, slot] += gain * (y[t, i] - expected[i])
                    for b in range(counts[i]):
                        doubt[i, slot, slots[i, b]] += gain * links[i, b] * (common[i] * weights[i] - 1)
                else:
                    doubt[i, slot, newest] = doubt[i, newest, slot] = links[i, a]
            recent[i, newest], missing[i, newest] = y[t, i] if seen else expected[i], matter[i] and not seen
            doubt[i, newest, newest] = own[i] + common[i]
    return mean, cov
