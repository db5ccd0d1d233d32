"""Priors for the regression, learned from the panel by empirical Bayes.

`relevance` is the evidence approximation of Bishop (2006), Pattern Recognition and Machine Learning,
section 3.5.2.
"""

import itertools

import numpy as np

from ssfactor._utils.arrays import sum_squares, zero_filled
from ssfactor.estimation import tuning
from ssfactor.estimation.regressors import Moments

_RESOLVED = 1e-14  # the least share of a sum of squares that stands clear of its rounding error


def spread_sample(key: np.ndarray, most: int) -> np.ndarray:
    """At most so many series, evenly spread over `key`: the same ones whatever the series' order."""
    return np.argsort(key)[np.unique(np.linspace(0, len(key) - 1, most).astype(int))]


def mean_squared_correlation(x: np.ndarray) -> float:
    """Between different columns, once each is whitened by an AR(1) and chance is allowed for.

    Of p such series, `1 + (p - 1)` times this count as one piece of evidence.
    """
    x = zero_filled(x)
    rho = np.einsum("tp,tp->p", x[1:], x[:-1]) / (sum_squares(x) + 1e-30)
    sample = spread_sample(rho, tuning.PRIOR_SERIES // 4)
    white = x[1:, sample] - rho[sample] * x[:-1, sample]
    white /= np.linalg.norm(white, axis=0) + 1e-30
    n = len(sample)
    return max(float((np.triu(white.T @ white, 1) ** 2).sum()) / max(n * (n - 1) / 2, 1) - 1 / len(x), 0)


def lag_variances(orders: np.ndarray, periods: tuple[int, ...]) -> np.ndarray:
    """Minnesota variances, which fall with the distance from the present or from a seasonal lag."""
    distance = orders.astype(float)
    for period in periods:
        cycles = np.maximum(np.round(orders / period), 1)
        distance = np.minimum(distance, np.abs(orders - cycles * period) + cycles + 1)
    return tuning.MINNESOTA_VARIANCE / distance**2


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
    gram, cross = moments.gram / noise[:, None, None], moments.cross / noise[:, None]
    sample = spread_sample(rough[:, 0], tuning.PRIOR_SERIES)

    def posterior(series: np.ndarray, precision: np.ndarray, pull: np.ndarray) -> np.ndarray:
        return np.linalg.inv(gram[series] + pull[:, None, None] * precision)

    def update(series: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Second moments about the centre, and the weight that Student's t then gives each series."""
        gap = spread @ (cross[series] - gram[series] @ mean)[:, :, None]
        second = spread + gap * gap.mT
        return second, (tuning.PRIOR_TAIL + k) / (tuning.PRIOR_TAIL + (second * precision).sum(axis=(1, 2)))

    precision, pull = np.diag(4 / variances), np.ones(len(sample))
    for _ in range(tuning.PRIOR_ROUNDS):
        spread = posterior(sample, precision, pull)
        # The centre by generalised least squares, as EM's own update for it stalls when the spread is small.
        passed = pull[:, None, None] * precision @ spread
        information, score = (
            (passed @ gram[sample]).sum(axis=0),
            (passed @ cross[sample, :, None]).sum(axis=0),
        )
        mean = np.linalg.solve(information + np.diag(1 / variances), score)[:, 0]
        second, pull = update(sample, spread)
        cov = np.tensordot(pull, second, axes=1) / pull.sum()
        # Few series cannot tell correlations between lags.
        share = k / (k + len(sample)) / 4
        precision = np.linalg.inv((1 - share) * cov + share * np.diag(cov.diagonal()))
    if len(sample) < p:
        everyone, pull = np.arange(p), np.ones(p)
        for _ in range(2):
            pull = update(everyone, posterior(everyone, precision, pull))[1]
    else:
        pull = pull[np.argsort(sample)]
    # Correlated series repeat each other's sampling error, though not each other's true coefficients.
    sampling = (passed @ gram[sample] @ passed.mT).sum(axis=0)
    errors = information + (len(sample) - 1) * correlation * sampling
    weight = information @ np.linalg.solve(errors + tuning.FLAT * np.eye(k), np.c_[information, score])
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


def relevance(gram: np.ndarray, outer: np.ndarray, margin: float | np.ndarray) -> np.ndarray:
    """Prior precisions (... x m) for regressions with unit noise, by MacKay's updates.

    `outer` is the mean of `(X'y)(X'y)'` over the regressions that share a prior and a Gram matrix. A lone
    column is shrunk by `margin` over its mean squared t statistic, and to nothing if that is less.
    """
    eye = np.eye(gram.shape[-1])
    size = np.einsum("...kk->...k", gram) + 1e-12
    precision = 1e-2 * size
    for _ in range(tuning.PRIOR_ROUNDS):
        cov = np.linalg.inv(gram + precision[..., None] * eye)
        determined = np.maximum(np.einsum("...kj,...jk->...k", cov, gram), 1e-300)
        squares = np.maximum(((cov @ outer) * cov).sum(axis=-1), 1e-300)
        precision = np.clip(margin * determined / squares, 1e-10 * size, 1e8 * size)
    return precision


def _shrink_common(
    z: np.ndarray, factors: np.ndarray, coef: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Shrink the effects `coef` (k x m) of centred `z` on the factors. Returns them and their precisions.

    Effects that were weak or did not last get BIC's margin and others AIC's: whichever, fitted to earlier
    rows, better predicts the later ones. `sizes` weighs the factors.
    """
    # A persistent factor says less about a persistent regressor than its number of rows suggests.
    rho = np.clip((factors[1:] * factors[:-1]).mean(axis=0), -0.99, 0.99)[:, None, None]
    x, y = (
        (a[:, 1:] - rho * a[:, :-1]) / np.sqrt(1 - rho**2)
        for a in (z[None], (factors + z @ coef.T).T[:, :, None])
    )
    n = x.shape[1]
    stops = [n // 2, 3 * n // 4, n]
    gram = np.array([x[:, :stop].mT @ x[:, :stop] for stop in stops])
    cross = np.array([x[:, :stop].mT @ y[:, :stop] for stop in stops])
    margins = np.array([2, max(np.log(n), 2)])[:, None, None, None]
    precision = relevance(gram, cross * cross.mT, margins)
    effects = np.linalg.solve(gram + precision[..., None] * np.eye(z.shape[1]), cross)
    errors = [
        y[:, a:b] - x[:, a:b] @ effects[:, fold] for fold, (a, b) in enumerate(itertools.pairwise(stops))
    ]
    best = np.argmin(sum((e**2).sum(axis=(2, 3)) for e in errors) @ sizes)
    return effects[best, -1, :, :, 0], precision[best, -1]


def shrink_shared(
    shared: np.ndarray, coef: np.ndarray, columns: np.ndarray, factors: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Split least-squares `coef` (p x m) into `own + columns @ common`, and shrink each part.

    A hundred correlated series that agree on an effect are one piece of evidence, not a hundred. So
    common effects are judged on the `factors`, and own effects on what is left, whose variance over the
    share of rows observed is `noise`. Returns the two parts and their prior precisions. The first shared
    column is the constant, which is not shrunk.
    """
    (p, m), sd = coef.shape, np.sqrt(noise)[:, None]
    means = shared[:, 1:].mean(axis=0)
    level = coef[:, 0] + coef[:, 1:] @ means
    common = np.linalg.lstsq(columns / sd, coef / sd, rcond=1e-8)[0]
    common[:, 0] = 0
    own = coef - columns @ common
    own_precision, common_precision = np.full(m, tuning.FLAT), np.full(common.shape, tuning.FLAT)
    if m > 1:
        z = shared[:, 1:] - means
        gram = z.T @ z
        scores = own[:, 1:] @ gram
        own_precision[1:] = relevance(gram, (scores / sd).T @ (scores / sd) / p, 1 + p**-0.5)
        own[:, 1:] = np.linalg.solve(gram + np.diag(own_precision[1:]), scores.T).T
        sizes = (columns**2 / ((columns**2).sum(axis=1) + noise)[:, None]).sum(axis=0)
        common[:, 1:], common_precision[:, 1:] = _shrink_common(z, factors, common[:, 1:], sizes)
    own[:, 0] = level - (own + columns @ common)[:, 1:] @ means
    return own, common, own_precision, common_precision
