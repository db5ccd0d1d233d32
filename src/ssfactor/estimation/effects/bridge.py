"""The regression of a slower series on weighted sums of the faster ones, their factors and the regressors.

It is equation (7) of docs/model.md. There are few periods and many candidates, so two estimates are
averaged: the Lasso's picks, with as much of all other candidates as the data supports, and the closest
correlates, each shrunk by how close it is.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ssfactor.estimation.averaging import WEIGHT_HALF_LIFE, recency
from ssfactor.estimation.errors.weights import USUAL_CLIP
from ssfactor.pipeline.regression import lasso_support

BRIDGE_CORRELATES = 15  # the closest; the rest add outliers and no accuracy
CLOSENESS_POWER = 8  # of the correlation, as the prior variance: 0.7 counts for a seventh of 0.9
BRIDGE_SIGNALS = (0.01, 1e6, 33)  # the grid of the regression's variance over the noise's
BRIDGE_FOLDS = 8  # so that each fit has nearly all periods
BRIDGE_HALF_LIFE = 12  # periods, at least; with fewer the Lasso is not tried
DENSE_SHARES = (0.0, 0.1, 0.3, 0.6, 0.9)  # of the prior variance, which is spread over all candidates
PICKS_WEIGHT = 2 / 3  # against the correlates; an even split errs 2% more on US GDP after 2020
TURBULENT = (
    2.0  # times the candidates' usual distance from their medians; such a period's errors grow with it
)
CALM_CANDIDATES = 5  # are added to that average, as a few candidates are often far out by chance
FARTHEST = 50.0  # usual distances: one wild candidate does not make a period turbulent


class BridgeFit(NamedTuple):
    """One slower series' regression."""

    intercept: float
    coef: np.ndarray
    noise: float


def fit_bridge(y: np.ndarray, x: np.ndarray) -> BridgeFit:
    """`y` and the rows of `x` are the periods that have a value."""
    n = len(y)
    weights = recency(n, max(WEIGHT_HALF_LIFE * n, BRIDGE_HALF_LIFE))[:, 0] * _calmness(x)
    # The errors of a fit to few periods are far too small, so they are measured on periods left out.
    errors, folds = np.empty(n), np.arange(n) % min(BRIDGE_FOLDS, n)
    fits = [_averaged(y[folds != k], x[folds != k], weights[folds != k]) for k in np.unique(folds)]
    for k, (intercept, coef) in enumerate(fits):
        errors[folds == k] = y[folds == k] - intercept - x[folds == k] @ coef
    limit = USUAL_CLIP * np.abs(errors).mean()
    noise = np.average(np.clip(errors, -limit, limit) ** 2, weights=weights)
    # With few periods, one more of the series' whole variance keeps a lucky fit from seeming exact.
    noise = (n * noise + y.var() * (n < BRIDGE_HALF_LIFE)) / (n + 1)
    # The mean of those fits depends less on the Lasso's picks than one fit does.
    intercepts, coefs = zip(*fits)
    return BridgeFit(float(np.mean(intercepts)), np.mean(coefs, axis=0), float(max(noise, 1e-8)))


def _calmness(x: np.ndarray) -> np.ndarray:
    """Weights for the periods. Without them, two quarters of 2020 would decide every coefficient."""
    distance = np.abs(x - np.median(x, axis=0))
    usual = np.median(distance, axis=0)
    sizes = np.minimum(distance[:, usual > 0] / usual[usual > 0], FARTHEST).sum(axis=1) + CALM_CANDIDATES
    return np.minimum(TURBULENT * np.median(sizes) / sizes, 1) ** 2


def _averaged(y: np.ndarray, x: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
    level, means, roots = np.average(y, weights=weights), np.average(x, 0, weights), np.sqrt(weights)
    y, x = (y - level) * roots, (x - means) * roots[:, None]
    lengths = np.linalg.norm(x, axis=0)
    lengths[lengths < 1e-8] = np.inf
    if len(y) < 4 or not y.any() or x.shape[1] == 0:
        return float(level), np.zeros(x.shape[1])
    x = x / lengths
    closeness = np.abs(y @ x / np.linalg.norm(y)) ** CLOSENESS_POWER
    closeness[np.argsort(-closeness, kind="stable")[BRIDGE_CORRELATES:]] = 0
    coef = _shrunk(y, x, closeness)[0]
    picks = lasso_support(y[:, None], x)[0] if len(y) >= BRIDGE_HALF_LIFE else np.zeros(1, dtype=bool)
    if picks.any():
        sparse, dense = picks / picks.sum(), np.isfinite(lengths) / np.isfinite(lengths).sum()
        fits, evidence = zip(*(_shrunk(y, x, sparse + share * (dense - sparse)) for share in DENSE_SHARES))
        coef += PICKS_WEIGHT * (special.softmax(evidence) @ np.array(fits) - coef)
    coef /= lengths
    return float(level - means @ coef), coef


def _shrunk(y: np.ndarray, x: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, float]:
    """The posterior mean and the log evidence, if the prior variances are an unknown multiple of these."""
    coef, used, fits = np.zeros(len(variances)), np.flatnonzero(variances), np.zeros(1)
    if len(used):
        sd = np.sqrt(variances[used] / variances.sum())
        left, values, right = np.linalg.svd(x[:, used] * sd, full_matrices=False)
        scores, sizes = y @ left, len(y) * np.geomspace(*BRIDGE_SIGNALS)[:, None]
        growth = 1 + sizes * values**2
        squares = np.maximum(y @ y - (scores**2 * (1 - 1 / growth)).sum(axis=1), 1e-300)
        fits = -(np.log(growth).sum(axis=1) + (len(y) - 1) * np.log(squares)) / 2
        coef[used] = sd * ((special.softmax(fits) @ (sizes * values / growth) * scores) @ right)
    return coef, float(special.logsumexp(fits))
