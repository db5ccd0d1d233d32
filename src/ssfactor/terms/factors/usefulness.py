"""Hold the factors of a model with own memory to what they do for its forecasts.

Series in levels have errors whose size changes many times over, while the filter weighs each by one variance.
Estimation discounts the turbulent rows; the filter cannot, so what it makes of them is checked here.
"""

from dataclasses import replace

import numpy as np

from ssfactor._utils.arrays import by_blocks, zero_filled
from ssfactor._utils.var import spectral_radius
from ssfactor.statespace.factors.collapse import split_missing
from ssfactor.statespace.factors.dynamics import Dynamics
from ssfactor.statespace.factors.kalman import predicted_factors, smooth_residuals
from ssfactor.statespace.parameters import Params, normalise
from ssfactor.terms.averaging import WEIGHT_HALF_LIFE, local_size, recency, weighted_mean

NOISE_EXCESS = 2.0  # times the usual variance: beyond it a series' noise is raised to what it has lately been
INNOVATION_ROOT = 0.9  # the memory adds the factors up, so one that lasted would bend the trend for good
VAR_SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)  # of the factors' forecast, among which the best is kept


def with_present_noise(params: Params, errors: np.ndarray, horizon: int) -> Params:
    """A series whose own `errors` have lately been far larger than usual must not steer the factors."""
    latent = smooth_residuals(params, *split_missing(errors))
    squares = (errors - latent.mean @ params.columns.T) ** 2
    lately = weighted_mean(squares, recency(len(errors), 2 * horizon)) / params.noise
    excess = lately / max(np.median(lately), 1) / NOISE_EXCESS
    return replace(params, noise=params.noise * np.maximum(excess, 1))


def with_useful_factors(params: Params, errors: np.ndarray, horizon: int) -> Params:
    """With the VAR scaled to what best foretells `errors`. Factors that foretell nothing become spikes."""
    r = params.k_factors
    dynamics = params.dynamics
    factors = predicted_factors(params, *split_missing(errors))
    ages = recency(len(errors), WEIGHT_HALF_LIFE * len(errors))

    def each_loss(part: np.ndarray, loadings: np.ndarray) -> np.ndarray:
        weights = ages * ~np.isnan(part) / local_size(part, max(2 * horizon, 12))
        actual = zero_filled(part) * weights
        foretold = factors @ loadings * weights
        return np.array([np.abs(actual - share * foretold).sum(axis=0) for share in VAR_SHARES])

    # Each series counts by the ratio of its losses, so that harm to a few is not lost among the many.
    losses = by_blocks(each_loss, errors, params.loadings.T)
    share = VAR_SHARES[int(np.argmin((losses / (losses.min(axis=0) + 1e-12)).mean(axis=1)))]
    if share == 0:
        none = np.empty((0, 0))
        spikes = params.columns
        return normalise(
            replace(params, loadings=spikes[:, :0], spikes=spikes, dynamics=Dynamics(none, none), u2=None)
        )
    share = min(share, INNOVATION_ROOT / max(spectral_radius(dynamics.transition), 1e-9))
    transition = dynamics.transition * np.repeat(share ** np.arange(1, dynamics.order + 1), r)
    shocks = share**2 * dynamics.shock_cov + (1 - share**2) * np.eye(r)
    return normalise(replace(params, dynamics=Dynamics(transition, shocks)))
