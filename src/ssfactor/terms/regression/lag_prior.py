"""The prior of the own lags' coefficients, learned from the panel by empirical Bayes."""

import itertools

import numpy as np

from ssfactor.terms.averaging import PRIOR_ROUNDS, PRIOR_SERIES, spread_sample
from ssfactor.terms.regression.columns import FLAT, Moments

MINNESOTA_VARIANCE = 0.5  # of the first own lag: wide enough for anything from white noise to a random walk
PRIOR_TAIL = 5.0  # degrees of freedom of the prior over series: an unusual series is pulled less
_RESOLVED = 1e-14  # the least share of a sum of squares that stands clear of its rounding error


def lag_variances(orders: np.ndarray) -> np.ndarray:
    """Those of the Minnesota prior, which fall with the lag."""
    return MINNESOTA_VARIANCE / orders.astype(float) ** 2


def own_lag_prior(
    moments: Moments, counts: np.ndarray, variances: np.ndarray, correlation: float, size: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean (K) and each series' precision (p x K x K, to add to its Gram matrix) for its own lags.

    The series' coefficients are draws from one Student distribution, whose centre and spread are
    estimated by EM. So like series borrow from each other, and lags that no series needs vanish.
    `correlation` is the series' mean squared correlation, and `size` is each one's largest sum of squares
    before other regressors were partialled out of `moments`.
    """
    p, k = moments.cross.shape
    # The prior enters in proportion to the noise. A series that is fitted exactly, such as one that is
    # constant in these rows, would have none, and nothing would then tell its collinear lags apart.
    least = _RESOLVED * size + 1e-30
    noise = np.maximum(moments.squares / counts, least)
    for _ in range(3):  # a very smooth series' noise is far below the first guess
        ridge = np.diag(1 / variances) * np.maximum(1e-2 * noise, least)[:, None, None]
        rough = moments.penalised(ridge, np.zeros(k)).solve()
        noise = np.maximum(moments.unexplained(rough), 1e-12 * moments.squares)
        noise = np.maximum(noise / np.maximum(counts - k, counts / 4), least)
    # With few rows, least squares' residuals say little about the noise.
    noise += np.maximum(1 - counts / (3 * k), 0) * moments.squares / counts
    gram = moments.gram / noise[:, None, None]
    cross = moments.cross / noise[:, None]
    sample = spread_sample(rough[:, 0], PRIOR_SERIES)

    def posterior(series: np.ndarray, precision: np.ndarray, pull: np.ndarray) -> np.ndarray:
        return np.linalg.inv(gram[series] + pull[:, None, None] * precision)

    def update(series: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Second moments about the centre, and the weight that Student's t then gives each series."""
        gap = spread @ (cross[series] - gram[series] @ mean)[:, :, None]
        second = spread + gap * gap.mT
        return second, (PRIOR_TAIL + k) / (PRIOR_TAIL + (second * precision).sum(axis=(1, 2)))

    precision = np.diag(4 / variances)
    pull = np.ones(len(sample))
    for _ in range(PRIOR_ROUNDS):
        spread = posterior(sample, precision, pull)
        # The centre by generalised least squares, as EM's own update for it stalls when the spread is small.
        passed = pull[:, None, None] * precision @ spread
        information = (passed @ gram[sample]).sum(axis=0)
        score = (passed @ cross[sample, :, None]).sum(axis=0)
        mean = np.linalg.solve(information + np.diag(1 / variances), score)[:, 0]
        second, pull = update(sample, spread)
        cov = np.tensordot(pull, second, axes=1) / pull.sum()
        # Few series cannot tell correlations between lags.
        share = k / (k + len(sample)) / 4
        precision = np.linalg.inv((1 - share) * cov + share * np.diag(cov.diagonal()))
    if len(sample) < p:
        everyone = np.arange(p)
        pull = np.ones(p)
        for _ in range(2):
            pull = update(everyone, posterior(everyone, precision, pull))[1]
    else:
        pull = pull[np.argsort(sample)]
    # Correlated series repeat each other's sampling error, though not each other's true coefficients.
    sampling = (passed @ gram[sample] @ passed.mT).sum(axis=0)
    errors = information + (len(sample) - 1) * correlation * sampling
    weight = information @ np.linalg.solve(errors + FLAT * np.eye(k), np.c_[information, score])
    return _shrunk_centre(weight[:, :k], weight[:, k], variances), (pull * noise)[:, None, None] * precision


def _shrunk_centre(gram: np.ndarray, score: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The posterior mean under the likeliest multiple of `variances`, with the first lag's chosen apart."""
    factors = 4.0 ** -np.arange(8)
    priors = (
        np.array([np.r_[a, np.full(len(score) - 1, b)] for a, b in itertools.product(factors, factors)])
        * variances
    )
    precisions = gram + np.eye(len(score)) / priors[:, None]
    means = np.linalg.solve(precisions, score[:, None])[:, :, 0]
    return means[np.argmax(means @ score - np.linalg.slogdet(precisions)[1] - np.log(priors).sum(axis=1))]
