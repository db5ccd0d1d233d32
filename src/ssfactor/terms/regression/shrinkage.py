"""Priors for the regression, learned from the panel by empirical Bayes.

`relevance` is the evidence approximation of Bishop (2006), Pattern Recognition and Machine Learning,
section 3.5.2.
"""

import numpy as np

from ssfactor._utils.arrays import sum_squares
from ssfactor.terms.averaging import PRIOR_ROUNDS, autocorrelation
from ssfactor.terms.regression.columns import FLAT


def relevance(gram: np.ndarray, outer: np.ndarray, margin: float) -> np.ndarray:
    """Prior precisions (... x m) for regressions with unit noise, by MacKay's updates.

    `outer` is the mean of `(X'y)(X'y)'` over the regressions that share a prior and a Gram matrix. A lone
    column is shrunk by `margin` over its mean squared t statistic, and to nothing if that is less.
    """
    eye = np.eye(gram.shape[-1])
    size = np.linalg.diagonal(gram) + 1e-12
    precision = 1e-2 * size
    for _ in range(PRIOR_ROUNDS):
        cov = np.linalg.inv(gram + precision[..., None] * eye)
        determined = np.maximum(np.vecdot(cov, gram), 1e-300)
        squares = np.maximum(np.vecdot(cov @ outer, cov), 1e-300)
        precision = np.clip(margin * determined / squares, 1e-10 * size, 1e8 * size)
    return precision


def shrink_shared(
    shared: np.ndarray,
    coef: np.ndarray,
    columns: np.ndarray,
    factors: np.ndarray,
    noise: np.ndarray,
    strength: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Split least-squares `coef` (p x m) into a part along the loadings and the rest, and shrink each.

    A hundred correlated series that agree on an effect are one piece of evidence, not a hundred. So
    common effects are judged on the `factors`, and own effects on what is left, whose variance over the
    share of rows observed is `noise`. Returns the coefficients, their common part, and the own part's prior
    precisions. The first shared column is the constant, which is not shrunk; with no `strength`, none is.
    """
    p = len(coef)
    sd = np.sqrt(noise)[:, None]
    means = shared[:, 1:].mean(axis=0)
    z = shared[:, 1:] - means
    slopes = coef[:, 1:]
    on_factors = np.linalg.lstsq(columns / sd, slopes / sd, rcond=1e-8)[0]
    gram = z.T @ z
    scores = (slopes - columns @ on_factors) @ gram
    precision = relevance(gram, (scores / sd).T @ (scores / sd) / p, strength * (1 + p**-0.5))
    # Own effects that vary so much have a part along the loadings by chance, which must not be shrunk away.
    implied = np.outer(sum_squares(columns / sd), precision)
    common = columns @ _effects_on(factors, z, on_factors, implied, strength)
    shrunk = common + np.linalg.solve(gram + np.diag(precision), scores.T).T
    intercept = coef[:, 0] + (slopes - shrunk) @ means
    return np.c_[intercept, shrunk], np.c_[intercept, common], np.r_[FLAT, precision]


def _effects_on(
    factors: np.ndarray, z: np.ndarray, coef: np.ndarray, implied: np.ndarray, strength: float
) -> np.ndarray:
    """k x m: the effects `coef` of centred `z`, estimated again as if the factors were AR(1)s, and shrunk.

    To the prior variance that the factors call for is added that of the `implied` precisions.
    """
    # A persistent factor says less about a persistent regressor than its number of rows suggests.
    rho = np.clip(autocorrelation(factors), -0.99, 0.99)[:, None, None]

    def whitened(x: np.ndarray) -> np.ndarray:
        return (x[:, 1:] - rho * x[:, :-1]) / np.sqrt(1 - rho**2)

    x = whitened(z[None])
    gram = x.mT @ x
    cross = x.mT @ whitened((factors.T + coef @ z.T)[:, :, None])
    margin = (2 + np.log(len(z))) / 2  # halfway from AIC's to BIC's
    precision = relevance(gram, cross * cross.mT, strength * margin)
    precision = precision * implied / (precision + implied) + FLAT
    return np.linalg.solve(gram + precision[..., None] * np.eye(z.shape[1]), cross)[:, :, 0]
