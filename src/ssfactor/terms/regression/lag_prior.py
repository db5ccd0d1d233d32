"""The prior of the own lags' coefficients, learned from the panel by empirical Bayes."""

import numpy as np

from ssfactor.terms.averaging import PRIOR_ROUNDS, PRIOR_SERIES, spread_sample
from ssfactor.terms.regression.columns import Moments

MINNESOTA_VARIANCE = 0.5  # of the first own lag: wide enough for anything from white noise to a random walk
PRIOR_TAIL = 5.0  # degrees of freedom of the prior over series: an unusual series is pulled less
_RESOLVED = 1e-14  # the least share of a sum of squares that stands clear of its rounding error


def own_lag_prior(
    whole: Moments, own: slice, orders: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean (K) and each series' precision (p x K x K, to add to its Gram matrix) for the columns `own`.

    The series' coefficients are draws from one Student distribution, whose centre and spread are
    estimated by EM. So like series borrow from each other, and lags that no series needs vanish.
    """
    k = len(orders)
    width = whole.cross.shape[1]
    moments = whole.after_others(np.arange(width)[own])
    minnesota = np.diag(orders**2 / MINNESOTA_VARIANCE)
    # The prior enters in proportion to the noise. A series that is fitted exactly, such as one that is
    # constant in these rows, would have none, and nothing would then tell its collinear lags apart.
    size = np.maximum(np.linalg.diagonal(whole.gram)[:, own].max(axis=1), whole.squares)
    freedom = np.maximum(counts - width + k, 1)
    noise, rough = _noise(moments, freedom, minnesota, least=_RESOLVED * size + 1e-30)
    gram = moments.gram / noise[:, None, None]
    cross = (moments.cross / noise[:, None])[:, :, None]

    def posterior_cov(series: np.ndarray, pull: np.ndarray) -> np.ndarray:
        return np.linalg.inv(gram[series] + pull[:, None, None] * precision)

    def about_centre(series: np.ndarray, cov: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Second moments about the centre, and the weight that Student's t then gives each series."""
        gap = cov @ (cross[series] - gram[series] @ centre)
        second = cov + gap * gap.mT
        return second, (PRIOR_TAIL + k) / (PRIOR_TAIL + np.tensordot(second, precision))

    sample = spread_sample(rough[:, 0], PRIOR_SERIES)
    precision = 4 * minnesota
    pull = np.ones(len(sample))
    for _ in range(PRIOR_ROUNDS):
        cov = posterior_cov(sample, pull)
        # The centre by generalised least squares, as EM's own update for it stalls when the spread is small.
        passed = pull[:, None, None] * precision @ cov
        information = (passed @ gram[sample]).sum(axis=0)
        score = (passed @ cross[sample]).sum(axis=0)
        centre = np.linalg.solve(information + minnesota, score)
        second, pull = about_centre(sample, cov)
        spread = np.average(second, axis=0, weights=pull)
        # Few series cannot tell correlations between lags.
        share = k / (k + len(sample)) / 4
        precision = np.linalg.inv((1 - share) * spread + share * np.diag(spread.diagonal()))
    if len(sample) < len(noise):
        sample = np.arange(len(noise))
        pull = np.ones(len(noise))
        for _ in range(2):
            _, pull = about_centre(sample, posterior_cov(sample, pull))
    strength = pull[np.argsort(sample)] * noise
    return _shrunk_centre(information, score, minnesota), strength[:, None, None] * precision


def _noise(
    moments: Moments, counts: np.ndarray, minnesota: np.ndarray, least: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each series' noise, and the lightly shrunk coefficients that leave it."""
    k = len(minnesota)
    variance = moments.squares / counts
    noise = variance
    for _ in range(3):  # a very smooth series' noise is far below the first guess
        ridge = minnesota * np.maximum(1e-2 * noise, least)[:, None, None]
        rough = moments.penalised(ridge, np.zeros(k)).solve()
        left = np.maximum(moments.unexplained(rough), 1e-12 * moments.squares)
        noise = np.maximum(left / np.maximum(counts - k, counts / 4), least)
    # With few rows, least squares' residuals say little about the noise.
    return noise + np.maximum(1 - counts / (3 * k), 0) * variance, rough


def _shrunk_centre(gram: np.ndarray, score: np.ndarray, minnesota: np.ndarray) -> np.ndarray:
    """The posterior mean under the likeliest multiple of that precision, the first lag's chosen apart."""
    others = len(score) - 1
    multiples = 4.0 ** np.array([[first] + [rest] * others for first, rest in np.ndindex(8, 8)])
    precisions = gram + multiples[:, None] * minnesota
    means = np.linalg.solve(precisions, score)[:, :, 0]
    evidence = means @ score[:, 0] - np.linalg.slogdet(precisions)[1] + np.log(multiples).sum(axis=1)
    return means[evidence.argmax()]
