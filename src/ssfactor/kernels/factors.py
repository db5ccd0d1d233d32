"""The Kalman filter and smoother of the factors in information form, for rows that differ in their weights.

A row enters as `[A W]' D^-1 [A W]` and `[A W]' D^-1 error`. Vectors are single columns. The model is
equations (1) and (2) of docs/model.md. The backward pass is that of Rauch, Tung and Striebel (1965).
"""

import numpy as np

from ssfactor.kernels.dispatch import each, helper, kernel
from ssfactor.kernels.matrices import add, inverse, sandwich

LOG_2PI = float(np.log(2 * np.pi))


@helper
def observe(mean: np.ndarray, cov: np.ndarray, r: int, gram: np.ndarray, scores: np.ndarray) -> tuple:
    """Update the state in place, given a row that loads on its first r entries and on the spikes.

    Returns the change in those r + s and their covariance; the state's regression on the r; and what the
    row adds to the log determinant, and explains of the squared errors.
    """
    n = len(cov)
    k = len(gram)
    prior, log_det = inverse(cov[:r, :r].copy())
    precision = gram.copy()
    add(precision, prior, 1.0)
    for a in range(r, k):
        precision[a, a] += 1
    posterior, more = inverse(precision)
    change = posterior @ scores

    slopes = np.zeros((n, k))
    for a in range(r):
        slopes[a, a] = 1
    add(slopes[r:], cov[r:, :r].copy() @ prior, 1.0)
    add(cov, slopes[:, :r].copy() @ cov[:r], -1.0)
    # The first r rows are now zero. So are those columns, but for rounding, which a precise row would show.
    for a in range(r):
        for b in each(n):
            cov[b, a] = 0
    add(cov, sandwich(slopes, posterior), 1.0)
    add(mean, slopes @ change, 1.0)
    return change, posterior, slopes, log_det + more, (change.T @ scores)[0, 0]


@helper
def predict(mean: np.ndarray, cov: np.ndarray, transition: np.ndarray, shock_cov: np.ndarray) -> None:
    """Take the state on by a row, in place."""
    ahead = transition @ mean
    later = sandwich(transition, cov)
    add(later, shock_cov, 1.0)
    for a in range(len(cov)):
        mean[a, 0] = ahead[a, 0]
        for b in each(len(cov)):
            cov[a, b] = (later[a, b] + later[b, a]) / 2


@kernel(patience=4.0, cell_seconds=1e-4)
def smooth_weighted(
    scores: np.ndarray,
    grams: np.ndarray,
    r: int,
    transition: np.ndarray,
    shock_cov: np.ndarray,
    first_cov: np.ndarray,
) -> tuple:
    """Row t has `grams[t]`, and `scores[t]` about zero.

    Returns -2 log-likelihood, less the noise's own terms; each row's predicted state; the smoothed mean and
    covariance of the state and the spikes together; and the sum of each state's covariance with the last.
    """
    T, k, _ = scores.shape
    n = len(transition)
    size = n + k - r
    cost = 0.0
    mean = np.zeros((n, 1))
    cov = first_cov.copy()
    predicted = np.zeros((T, n, 1))
    priors = np.zeros((T, n, n))
    means = np.zeros((T, size, 1))
    covs = np.zeros((T, size, size))
    for t in range(T):
        add(predicted[t], mean, 1.0)
        add(priors[t], cov, 1.0)
        gram = grams[t]
        about = scores[t].copy()
        add(about, gram[:, :r].copy() @ mean[:r], -1.0)
        for a in range(r):
            cost -= mean[a, 0] * (scores[t, a, 0] + about[a, 0])
        change, posterior, slopes, log_det, explained = observe(mean, cov, r, gram, about)
        cost += log_det - explained

        add(means[t], mean, 1.0)
        add(covs[t], cov, 1.0)
        mixed = slopes @ posterior
        for g in range(r, k):
            means[t, n + g - r, 0] = change[g, 0]
            for a in range(size):
                value = mixed[a, g] if a < n else posterior[a - n + r, g]
                covs[t, a, n + g - r] = covs[t, n + g - r, a] = value
        predict(mean, cov, transition, shock_cov)

    lagged = np.zeros((n, n))
    for t in range(T - 1, 0, -1):
        gain = covs[t - 1, :, :n].copy() @ transition.T @ inverse(priors[t])[0]
        mean = means[t, :n].copy()
        cov = covs[t, :n, :n].copy()
        add(lagged, cov @ gain[:n].T, 1.0)
        # What the later rows changed in this state, they change in the last.
        add(mean, predicted[t], -1.0)
        add(cov, priors[t], -1.0)
        add(means[t - 1], gain @ mean, 1.0)
        add(covs[t - 1], sandwich(gain, cov), 1.0)
    return cost, predicted, means, covs, lagged
