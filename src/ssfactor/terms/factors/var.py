"""Estimate the factors' VAR: its order, its shrinkage, and its step in EM.

The prior is of the Minnesota kind (Litterman, 1986), and its tightness maximises the marginal likelihood.
"""

import itertools

import numpy as np

from ssfactor._utils.arrays import sum_squares
from ssfactor._utils.var import lagged, spectral_radius
from ssfactor.statespace.factors.dynamics import MAX_ROOT, Dynamics, least_squares_var
from ssfactor.statespace.factors.kalman import SmoothedFactors
from ssfactor.terms.averaging import mean_squares
from ssfactor.terms.regression.columns import scaled_inverse
from ssfactor.terms.settings import Settings

MOST_VAR_ORDER = 4  # a year of quarters; the state grows with each
ROWS_PER_VAR_COEFFICIENT = 8  # in each equation, for an order to be considered at all
# Prior variances of a factor's coefficient on its own first lag, and on another factor's. The evidence
# picks a pair, so they run from next to free to next to zero.
VAR_OWN_VARIANCES = (1.0, 0.2, 0.04, 0.008, 0.001)
VAR_OTHER_VARIANCES = (0.2, 0.04, 0.008, 0.002, 0.0003)
# The cautious prior keeps each factor near an AR(1): a free first lag, and little else.
CAUTIOUS_FIRST_LAG = 0.3
CAUTIOUS_OWN = 0.004
CAUTIOUS_OTHER = 0.001
VAR_CAUTION = 0.15  # its head start in log-likelihood for each row and factor: a quarter of the variance
HELD_AT_ZERO = 1e12  # the precision of a coefficient or a loading that blocks leave out


def most_order(rows: int, variables: int) -> int:
    return int(np.clip(rows // (ROWS_PER_VAR_COEFFICIENT * max(variables, 1)), 1, MOST_VAR_ORDER))


def first_var(
    x: np.ndarray, settings: Settings, *, cautious: bool, paper: bool
) -> tuple[Dynamics, np.ndarray]:
    """Also the precisions of its prior (r x rd). With blocks, `factor_order` is that of the longest VAR."""
    if settings.factor_order == "auto":
        orders = 1 + np.arange(most_order(*x.shape))
    else:
        orders = np.array([settings.factor_order])
    total = mean_squares(x) + 1e-12
    rho = (x[1:] * x[:-1]).mean(axis=0) / total
    noise = total * np.maximum(1 - rho**2, 1e-3)
    order, precision = _choose_prior(x, noise, orders, cautious=cautious)
    if paper:
        return least_squares_var(x, order), precision
    shrinkage = noise[:, None] * precision
    in_var = settings.in_var
    if in_var is None:
        return least_squares_var(x, order, shrinkage), precision
    found = least_squares_var(x, order, np.where(in_var, shrinkage, HELD_AT_ZERO))
    return Dynamics(found.transition * in_var, found.shock_cov * in_var[:, : len(in_var)]), precision


def _choose_prior(
    x: np.ndarray, noise: np.ndarray, orders: np.ndarray, *, cautious: bool
) -> tuple[int, np.ndarray]:
    """The order and the prior precisions (r x rd) under which the factors `x` are likeliest.

    Coefficients have mean zero, and a variance that falls with the lag. If `cautious`, each factor keeps
    close to an AR(1) of its own unless a freer VAR predicts much better: beside the series' own lags, the
    small gains of a free VAR do not last out of sample.
    """
    r = x.shape[1]
    most = orders[-1]
    if r == 0:
        return int(orders[0]), np.empty((0, 0))
    past = lagged(x, most)
    now = x[most:]
    own = np.tile(np.eye(r, dtype=bool), most)
    lag = np.repeat(np.arange(1.0, most + 1), r)
    ratio = np.tile(noise[:, None] / noise, most)
    careful = np.where(own, CAUTIOUS_OWN, CAUTIOUS_OTHER * ratio) / lag
    np.fill_diagonal(careful, CAUTIOUS_FIRST_LAG)
    pairs = itertools.product(VAR_OWN_VARIANCES, VAR_OTHER_VARIANCES)
    priors = np.array([careful, *(np.where(own, a, b * ratio) / lag**2 for a, b in pairs)])
    sd = np.sqrt(priors / noise[:, None])
    # One Cholesky factor serves all orders, as their regressors are nested.
    factor = np.linalg.cholesky(sd[..., None] * (past.T @ past) * sd[..., None, :] + np.eye(r * most))
    explained = np.linalg.solve(factor, (sd * (now.T @ past))[..., None])[..., 0] ** 2
    left = np.maximum(sum_squares(now)[:, None] - explained.cumsum(axis=2), 1e-12)
    evidence = -len(now) / 2 * np.log(left) - np.log(np.linalg.diagonal(factor)).cumsum(axis=2)
    # Shrunk lags cost little evidence even when useless, so each must also pay its way.
    by_order = evidence.sum(axis=1)[:, r * orders - 1] - np.log(len(now)) / 2 * orders
    if cautious:
        by_order[0, :2] += VAR_CAUTION * len(now) * r
    prior, order = np.unravel_index(by_order.argmax(), by_order.shape)
    return int(orders[order]), 1 / priors[prior, :, : r * orders[order]]


def improve(
    old: Dynamics, latent: SmoothedFactors, precision: np.ndarray, in_var: np.ndarray | None = None
) -> Dynamics:
    """A step that cannot lower the expected penalised log-likelihood of the factors.

    The closed form ignores that the first state is stationary, so it is shortened until the full objective
    rises. With `in_var`, groups of factors have VARs and shocks of their own.
    """
    r, n = old.transition.shape
    count = len(latent.mean) - 1
    if r == 0 or count == 0:
        return old
    free = np.ones((r, n), dtype=bool) if in_var is None else in_var
    # The filter's state may hold more lags than the VAR needs.
    moments = latent.path[: r + n, : r + n]

    def shock_moments(transition: np.ndarray) -> np.ndarray:
        difference = np.hstack([np.eye(r), -transition])
        total = difference @ moments @ difference.T
        return (total + total.T) / 2 * free[:, :r]

    def cost(dynamics: Dynamics) -> float:
        total = (precision * dynamics.transition**2).sum()
        shocks = shock_moments(dynamics.transition)
        for cov, moment, rows in (
            (dynamics.shock_cov, shocks, count),
            (dynamics.stationary_cov, latent.first[:n, :n], 1),
        ):
            values, vectors = np.linalg.eigh(cov)
            if values[0] <= 1e-12 * values[-1]:
                return np.inf
            total += rows * np.log(values).sum() + ((moment @ vectors) * vectors / values).sum()
        return total

    weight = np.linalg.inv(old.shock_cov)
    gram = np.kron(weight, moments[r:, r:]) + np.diag(precision.ravel())
    transition = np.zeros(free.shape)
    transition[free] = scaled_inverse(gram[free.ravel()][:, free.ravel()]) @ (weight @ moments[:r, r:])[free]
    targets = [transition]
    if spectral_radius(transition) > MAX_ROOT:
        targets.append(old.transition)  # at the edge of stationarity, Q can still move
    before = cost(old)
    for target, length in itertools.product(targets, 0.5 ** np.arange(6)):
        new = Dynamics(
            old.transition + length * (target - old.transition),
            old.shock_cov + length * (shock_moments(target) / count - old.shock_cov),
        )
        if spectral_radius(new.transition) <= MAX_ROOT and cost(new) <= before:
            return new
    return old
