"""The regression of a slower series on weighted sums of the faster ones, their factors and the regressors.

It is equation (9) of docs/model.md. There are few periods and many candidates, so two estimates are
averaged: the Lasso's picks, with as much of all other candidates as the data supports, and the closest
correlates, each shrunk by how close it is.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ssfactor.paper.regression import lasso_support
from ssfactor.terms.averaging import WEIGHT_HALF_LIFE, recency
from ssfactor.terms.regression.weights import USUAL_CLIP

BRIDGE_CORRELATES = 15  # the closest; the rest add outliers and no accuracy
CLOSENESS_POWER = 8  # of the correlation, as the prior variance: 0.7 counts for a seventh of 0.9
BRIDGE_SIGNALS = (0.01, 1e6, 33)  # the grid of the regression's variance over the noise's
BRIDGE_FOLDS = 8  # so that each fit has nearly all periods
BRIDGE_HALF_LIFE = 12  # periods, at least; with fewer the Lasso is not tried
DENSE_SHARES = (0.0, 0.1, 0.3, 0.6, 0.9)  # of the prior variance, which is spread over all candidates
PICKS_WEIGHT = 2 / 3  # against the correlates; an even split errs 2% more on US GDP after 2020
# Times the candidates' usual distance from their medians. Such a period's errors grow with its distance.
TURBULENT = 2.0
CALM_CANDIDATES = 5  # are added to that average, as a few candidates are often far out by chance
FARTHEST = 50.0  # usual distances: one wild candidate does not make a period turbulent
BLOCKS_WEIGHT = 2 / 3  # of a series' blocks of factors; they cut the error of US GDP in 2020Q2 by a quarter
GROUP_LEVEL = 0.01  # of the test that a group must pass before it is tried
COLLINEAR = 0.05  # of the largest singular value: month ends hardly tell some of the year's harmonics apart


class BridgeFit(NamedTuple):
    """One slower series' regression."""

    intercept: float
    coef: np.ndarray
    noise: float


class Periods(NamedTuple):
    """Those that have a value."""

    y: np.ndarray
    x: np.ndarray  # the candidates, which are shrunk
    plain: np.ndarray  # columns that are not
    recency: np.ndarray
    weights: np.ndarray  # that, and their calmness


def fit_bridge(
    y: np.ndarray,
    x: np.ndarray,
    optional: Sequence[tuple[np.ndarray, bool | None]] = (),
    blocks: slice = slice(0),
) -> BridgeFit:
    """`y` and the rows of `x` are the periods that have a value. The columns `blocks` are named factors.

    The coefficients go on with those of the `optional` groups of columns, such as a season's. A group is not
    shrunk. Each comes with whether to keep it, or None to keep it if it clearly matters and lowers the errors
    of periods left out.
    """
    ages = recency(len(y), max(WEIGHT_HALF_LIFE * len(y), BRIDGE_HALF_LIFE))[:, 0]
    data = Periods(y, x, x[:, :0], ages, ages * _calmness(x))
    best = _validated(data, blocks)
    kept = [True] * x.shape[1]
    for columns, keep in optional:
        errors = y - np.hstack([x, data.plain]) @ best.coef
        if keep or (keep is None and any(_matters(columns, side, data.weights) for side in (y, errors))):
            more = data._replace(plain=np.hstack([data.plain, columns]))
            trial = _validated(more, blocks)
            keep = keep or trial.noise < best.noise
            if keep:
                best = trial
                data = more
        kept += [bool(keep)] * columns.shape[1]
    coef = np.zeros(len(kept))
    coef[kept] = best.coef
    return best._replace(coef=coef)


def _matters(columns: np.ndarray, y: np.ndarray, weights: np.ndarray) -> bool:
    """By an F test."""
    roots = np.sqrt(weights)[:, None]
    y, columns = ((v - np.average(v, 0, weights)) * roots for v in (y[:, None], columns))
    coef, _, rank, _ = np.linalg.lstsq(columns, y, rcond=COLLINEAR)
    left = ((y - columns @ coef) ** 2).sum()
    total = (y**2).sum()
    freedom = len(y) - 1 - rank
    if not rank or freedom < rank + 2 or not total:
        return False
    statistic = (total / max(left, 1e-12 * total) - 1) * freedom / rank
    return bool(special.fdtrc(rank, freedom, statistic) < GROUP_LEVEL)


def _validated(data: Periods, blocks: slice) -> BridgeFit:
    y = data.y
    x = np.hstack([data.x, data.plain])
    n = len(y)
    # The errors of a fit to few periods are far too small, so they are measured on periods left out.
    folds = np.arange(n) % BRIDGE_FOLDS
    fits = np.array([_estimate(Periods(*(v[folds != k] for v in data)), blocks) for k in np.unique(folds)])
    errors = y - fits[folds, 0] - np.vecdot(x, fits[folds, 1:])
    limit = USUAL_CLIP * np.abs(errors).mean()
    noise = np.average(np.clip(errors, -limit, limit) ** 2, weights=data.weights)
    # With few periods, one more of the series' whole variance keeps a lucky fit from seeming exact.
    noise = (n * noise + y.var() * (n < BRIDGE_HALF_LIFE)) / (n + 1)
    # The mean of those fits depends less on the Lasso's picks than one fit does.
    coef = fits.mean(axis=0)
    return BridgeFit(float(coef[0]), coef[1:], float(max(noise, 1e-8)))


def _calmness(x: np.ndarray) -> np.ndarray:
    """Weights for the periods. Without them, two quarters of 2020 would decide every coefficient."""
    distance = np.abs(x - np.median(x, axis=0))
    usual = np.median(distance, axis=0)
    sizes = np.minimum(distance[:, usual > 0] / usual[usual > 0], FARTHEST).sum(axis=1) + CALM_CANDIDATES
    return np.minimum(TURBULENT * np.median(sizes) / sizes, 1) ** 2


def _estimate(data: Periods, blocks: slice) -> np.ndarray:
    """The intercept, and then the coefficients."""
    coef = _regression(data, data.weights, _averaged)
    loaded = np.zeros(data.x.shape[1])
    loaded[blocks] = 1
    if loaded.any():
        # A few loadings can bear the turbulent periods in full, and those show them best.
        on_blocks = _regression(data, data.recency, lambda y, x: _shrunk(y, x, loaded * x.any(axis=0))[0])
        coef += BLOCKS_WEIGHT * (on_blocks - coef)
    return coef


def _regression(
    data: Periods, weights: np.ndarray, estimator: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> np.ndarray:
    """The `estimator` gets both sides less the constant and the plain columns, and columns of unit length."""
    both = np.column_stack([data.y, data.x])
    roots = np.sqrt(weights)[:, None]
    means = np.average(both, 0, weights)
    plain_means = np.average(data.plain, 0, weights)
    both = (both - means) * roots
    plain = (data.plain - plain_means) * roots
    slopes = np.linalg.lstsq(plain, both, rcond=COLLINEAR)[0]
    both -= plain @ slopes
    y = both[:, 0]
    x = both[:, 1:]
    lengths = np.linalg.norm(x, axis=0)
    lengths[lengths < 1e-8] = np.inf
    coef = np.zeros(x.shape[1])
    if len(y) >= 4 and y.any() and x.size:
        coef = estimator(y, x / lengths) / lengths
    on_plain = slopes[:, 0] - slopes[:, 1:] @ coef
    return np.r_[means[0] - means[1:] @ coef - plain_means @ on_plain, coef, on_plain]


def _averaged(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    closeness = np.abs(y @ x / np.linalg.norm(y)) ** CLOSENESS_POWER
    closeness[np.argsort(-closeness, kind="stable")[BRIDGE_CORRELATES:]] = 0
    coef = _shrunk(y, x, closeness)[0]
    if len(y) < BRIDGE_HALF_LIFE:
        return coef
    picks = lasso_support(y[:, None], x)[0]
    if picks.any():
        sparse = picks / picks.sum()
        dense = x.any(axis=0) / x.any(axis=0).sum()
        fits, evidence = zip(*(_shrunk(y, x, sparse + share * (dense - sparse)) for share in DENSE_SHARES))
        coef += PICKS_WEIGHT * (special.softmax(evidence) @ np.array(fits) - coef)
    return coef


def _shrunk(y: np.ndarray, x: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, float]:
    """The posterior mean and the log evidence, if the prior variances are an unknown multiple of these."""
    used = np.flatnonzero(variances)
    sd = np.sqrt(variances[used] / variances.sum())
    left, values, right = np.linalg.svd(x[:, used] * sd, full_matrices=False)
    scores = y @ left
    sizes = len(y) * np.geomspace(*BRIDGE_SIGNALS)[:, None]
    growth = 1 + sizes * values**2
    squares = np.maximum(y @ y - (scores**2 * (1 - 1 / growth)).sum(axis=1), 1e-300)
    fits = -(np.log(growth).sum(axis=1) + (len(y) - 1) * np.log(squares)) / 2
    coef = np.zeros(len(variances))
    coef[used] = sd * ((special.softmax(fits) @ (sizes * values / growth) * scores) @ right)
    return coef, float(special.logsumexp(fits))
