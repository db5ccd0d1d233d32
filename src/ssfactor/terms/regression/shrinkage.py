"""Priors for the regression, learned from the panel by empirical Bayes.

`relevance` is the evidence approximation of Bishop (2006), Pattern Recognition and Machine Learning,
section 3.5.2.
"""

import itertools

import numpy as np

from ssfactor.terms.averaging import PRIOR_ROUNDS
from ssfactor.terms.regression.columns import FLAT


def relevance(gram: np.ndarray, outer: np.ndarray, margin: float | np.ndarray) -> np.ndarray:
    """Prior precisions (... x m) for regressions with unit noise, by MacKay's updates.

    `outer` is the mean of `(X'y)(X'y)'` over the regressions that share a prior and a Gram matrix. A lone
    column is shrunk by `margin` over its mean squared t statistic, and to nothing if that is less.
    """
    eye = np.eye(gram.shape[-1])
    size = np.einsum("...kk->...k", gram) + 1e-12
    precision = 1e-2 * size
    for _ in range(PRIOR_ROUNDS):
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
    (p, m) = coef.shape
    sd = np.sqrt(noise)[:, None]
    means = shared[:, 1:].mean(axis=0)
    level = coef[:, 0] + coef[:, 1:] @ means
    common = np.linalg.lstsq(columns / sd, coef / sd, rcond=1e-8)[0]
    common[:, 0] = 0
    own = coef - columns @ common
    own_precision = np.full(m, FLAT)
    common_precision = np.full(common.shape, FLAT)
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
