"""The Kalman filter and smoother of the factors in information form, for rows that differ in their weights.

A row enters as `[A W]' D^-1 [A W]` and `[A W]' D^-1 error`. Vectors are single columns. The model is
equations (1) and (2) of docs/model.md. The backward pass is that of
Durbin and Koopman (2012), Time Series Analysis by State Space Methods, sections 4.4 and 4.7, whose
r and N are `pull` and `curve` here.
"""

import numpy as np

from ssfactor.kernels.dispatch import each, helper, kernel
from ssfactor.kernels.matrices import add, block, inverse, product, sandwich, transposed

LOG_2PI = float(np.log(2 * np.pi))


@helper
def observe(mean: np.ndarray, cov: np.ndarray, r: int, gram: np.ndarray, scores: np.ndarray) -> tuple:
    """Update the state in place, given a row that loads on its first r entries and on the spikes.

    Returns the change in those r + s and their covariance; the state's regression on the r; their prior
    precision; and what the row adds to the log determinant, and explains of the squared errors.
    """
    n = len(cov)
    k = len(gram)
    prior, log_det = inverse(block(cov, 0, r, 0, r))
    precision = gram.copy()
    add(precision, prior, 1.0)
    for a in range(r, k):
        precision[a, a] += 1
    posterior, more = inverse(precision)
    change = product(posterior, scores)
    explained = 0.0
    for a in range(k):
        explained += change[a, 0] * scores[a, 0]

    # Nothing is subtracted in the first r rows, where a precise row would leave only rounding.
    slopes = np.zeros((n, k))
    add(slopes, product(block(cov, 0, n, 0, r), prior), 1.0)
    for a in range(r, n):
        for b in range(r, n):
            for c in range(r):
                cov[a, b] -= slopes[a, c] * cov[c, b]
    for a in range(r):
        for b in each(n):
            cov[a, b] = cov[b, a] = 0
        for b in range(r):
            slopes[a, b] = a == b
    add(cov, sandwich(slopes, posterior), 1.0)
    add(mean, product(slopes, change), 1.0)
    return change, posterior, slopes, prior, log_det + more, explained


@helper
def predict(mean: np.ndarray, cov: np.ndarray, transition: np.ndarray, shock_cov: np.ndarray) -> tuple:
    later = sandwich(transition, cov)
    add(later, shock_cov, 1.0)
    for a in range(len(later)):
        for b in each(a):
            later[a, b] = later[b, a] = (later[a, b] + later[b, a]) / 2
    return product(transition, mean), later


@kernel(patience=4.0, cell_seconds=1e-4)
def smooth_weighted(
    scores: np.ndarray,
    grams: np.ndarray,
    which: np.ndarray,
    r: int,
    transition: np.ndarray,
    shock_cov: np.ndarray,
    first_cov: np.ndarray,
) -> tuple:
    """Row t has `grams[which[t]]`, and `scores[t]` about zero.

    Returns -2 log-likelihood, less the noise's own terms; each row's predicted state; the smoothed mean and
    covariance of the state and the spikes together; and the sum of each state's covariance with the last.
    """
    T, k = scores.shape
    n = len(transition)
    size = n + k - r
    cost = 0.0
    mean = np.zeros((n, 1))
    cov = first_cov.copy()
    predicted = np.empty((T, n))
    means = np.zeros((T, size, 1))
    covs = np.zeros((T, size, size))
    priors = np.empty((T, n, n))
    pulls = np.zeros((T, n, 1))
    curves = np.zeros((T, n, n))
    lefts = np.zeros((T, n, n))
    for t in range(T):
        gram = grams[which[t]]
        about = np.empty((k, 1))
        for a in range(n):
            predicted[t, a] = mean[a, 0]
            for b in each(n):
                priors[t, a, b] = cov[a, b]
        for a in range(k):
            about[a, 0] = scores[t, a]
            for b in range(r):
                about[a, 0] -= gram[a, b] * mean[b, 0]
        for a in range(r):
            cost -= mean[a, 0] * (scores[t, a] + about[a, 0])
        change, posterior, slopes, prior, log_det, explained = observe(mean, cov, r, gram, about)
        cost += log_det - explained
        add(means[t], mean, 1.0)
        add(covs[t], cov, 1.0)
        mixed = product(slopes, posterior)
        for g in range(r, k):
            means[t, n + g - r, 0] = change[g, 0]
            for a in range(size):
                value = mixed[a, g] if a < n else posterior[a - n + r, g]
                covs[t, a, n + g - r] = covs[t, n + g - r, a] = value
        # Z' F^-1 v, Z' F^-1 Z, and I - P Z' F^-1 Z.
        add(pulls[t], product(prior, block(change, 0, r, 0, 1)), 1.0)
        kept = product(block(mixed, 0, n, 0, r), prior)
        add(curves[t], prior, 1.0)
        add(curves[t], product(prior, block(kept, 0, r, 0, r)), -1.0)
        for a in range(n):
            lefts[t, a, a] = 1
            for b in each(r):
                lefts[t, a, b] += kept[a, b] - slopes[a, b]
        mean, cov = predict(mean, cov, transition, shock_cov)

    back = transposed(transition)
    pull = np.zeros((n, 1))
    curve = np.zeros((n, n))
    lagged = np.zeros((n, n))
    for t in range(T - 1, -1, -1):
        with_state = block(covs[t], 0, size, 0, n)
        if t < T - 1:
            ahead = product(transition, block(with_state, 0, n, 0, n))
            add(lagged, ahead, 1.0)
            add(lagged, product(priors[t + 1], product(curve, ahead)), -1.0)
        pull = product(back, pull)
        curve = sandwich(back, curve)
        left = transposed(lefts[t])
        add(means[t], product(with_state, pull), 1.0)
        add(covs[t], sandwich(with_state, curve), -1.0)
        pull = product(left, pull)
        curve = sandwich(left, curve)
        add(pull, pulls[t], 1.0)
        add(curve, curves[t], 1.0)
    return cost, predicted, means, covs, lagged
