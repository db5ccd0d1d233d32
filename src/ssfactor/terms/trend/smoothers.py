"""Each series' smoothing gains: the mean over a fixed family of smoothers, weighted by how they forecast.

A smoother is the Kalman filter of a sum of noise, a random walk, passing disturbances, a damped slope and a
drift (Harvey, 1989, Forecasting, Structural Time Series Models and the Kalman Filter). Its gains do not
depend on the data, so all series run through all smoothers at once, scored on errors several steps ahead.
"""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ssfactor._utils.arrays import by_blocks, plain
from ssfactor.kernels.smoothers import forecast_losses
from ssfactor.terms.averaging import (
    WEIGHT_HALF_LIFE,
    candidate_weights,
    local_size,
    panel_shares,
    recency,
    spread_sample,
)

MEMORY_RATES = (0.5, 0.8, 0.95, 0.985, 0.998)  # half-lives from one row to 350
SMOOTHERS = 128
SHORTLIST = 40  # those that the panel favours, on which a wide panel's other series are scored
SMOOTHER_SERIES = 150  # enough to learn which the panel favours
SMOOTHER_ROWS = 1500  # the latest; older ones would have next to no weight
SMOOTHER_ORIGINS = 250  # neighbouring origins repeat each other
# For each part of a smoother: the chance that it has it, and the range of its variance against the others'.
NOISE_PART = (0.8, 0.1, 1.0)
LEVEL_PART = (0.7, 3e-4, 1.0)
PASSING_PART = (0.35, 0.05, 3.0)  # one for each rate
SLOPE_PART = (0.4, 1e-3, 3.0)
DRIFT_PART = (0.5, 1e-3, 1.0)  # against that of the level's shocks
# Running totals have a slope and next to no noise.
SMOOTH_CHANCE = 0.35
SMOOTH_NOISE = 0.02
FIXED_TREND = 0.03  # a line through noise has no shocks to its level, so the noise scales its drift
# A few drifts may be far larger than the noise.
STEEP_CHANCE = 0.15
STEEP = 1e3
RATE_BALANCE = 0.7  # the power by which slow parts get smaller shocks, so that they do not swamp the fast
SCORED_STEPS = 4  # of them, evenly spread on a log scale
MOST_EVIDENCE = 200  # rows: no smoother is true, so even a long series does not settle on one
_single = partial(plain, dtype=np.float32)
_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53, 59, 61, 67, 71, 73, 79, 83, 89)


class Family(NamedTuple):
    """The states are the level, the drift and a mode for each rate."""

    decays: np.ndarray  # of each state
    early: np.ndarray  # rows x states x smoothers: the gains from a series' first value on
    steady: np.ndarray  # states x smoothers: where they settle once the drift is known
    drift: np.ndarray  # the drift's prior variance over the one-step variance
    sloped: np.ndarray


def choose_smoothing(x: np.ndarray, horizon: int, *, slopes: bool) -> tuple[np.ndarray, ...]:
    """The rates (K) and gains (p x K) of equation (5) in docs/model.md, and each drift's prior variance.

    `x` is the series less their regression and seasons. That variance is over the one-step variance.
    """
    x = x[-SMOOTHER_ROWS:]
    p = x.shape[1]
    family = _family(1 << len(x).bit_length())
    among = np.flatnonzero(slopes | ~family.sloped)
    sample = spread_sample(np.nansum(np.abs(np.diff(x, axis=0)), axis=0), SMOOTHER_SERIES)
    fits = by_blocks(partial(_fits, family, among, horizon), x[:, sample])
    shares = panel_shares(fits, np.ones(len(among)))
    if len(sample) == p:
        fits = fits[:, np.argsort(sample)]
    else:
        best = np.argsort(-shares, kind="stable")[:SHORTLIST]
        among = among[best]
        shares = shares[best]
        fits = by_blocks(partial(_fits, family, among, horizon), x)
    weights = candidate_weights(fits, shares)
    rates = np.r_[1.0, MEMORY_RATES]
    each = np.delete(family.steady[:, among], 1, axis=0).T * rates
    gains = weights.T @ each
    # The mean of stable filters is nearly always stable. Where it is not, the likeliest stands in.
    unstable = _unstable(rates, gains)
    gains[unstable] = each[weights.argmax(axis=0)[unstable]]
    return rates, gains, family.drift[among] @ weights


def _unstable(rates: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Whether a filter's errors grow: squaring its matrix shows that far sooner than its eigenvalues."""
    power = step = np.diag(rates) - gains[:, :, None]
    with np.errstate(all="ignore"):
        for _ in range(12):
            power = power @ power
        unstable = ~(np.abs(power).sum(axis=2).max(axis=1) < 1)
    roots = np.linalg.eigvals(step[unstable])
    unstable[unstable] = np.abs(roots).max(axis=1) > 1 + 1e-9
    return unstable


def _fits(family: Family, among: np.ndarray, horizon: int, x: np.ndarray) -> np.ndarray:
    """smoothers x p: Laplace log-likelihoods of the forecasts' errors, tempered."""
    T, p = x.shape
    seen = ~np.isnan(x)
    longest = max(min(horizon, T // 4), 1)
    steps = np.unique(np.geomspace(1, longest, SCORED_STEPS).round().astype(int))
    # Only forecasts from a row that was seen are scored, so bridging the gaps before it gives nothing away.
    x = _bridged(x)
    first = seen.argmax(axis=0)
    times = np.arange(T)[:, None]
    later = seen & (times > first)
    size = local_size(np.where(later, np.diff(x, axis=0, prepend=0), np.nan), max(2 * horizon, 12))
    weight = later * recency(T, max(WEIGHT_HALF_LIFE * T, 24))

    # Each series is moved up to start in the first row, where the gains are those of a fresh start.
    rows = np.arange(T + longest)[:, None] + first

    def moved_up(values: np.ndarray) -> np.ndarray:
        return np.take_along_axis(values, np.minimum(rows, T - 1), axis=0) * (rows < T)

    stride = T // SMOOTHER_ORIGINS | 1  # odd, so that it does not keep to one phase of a season
    origins = moved_up(seen)[:T] & (times >= 2) & (times % stride == 0)
    ahead = family.decays ** steps[:, None]  # each state's part in a forecast
    ahead[:, 1] = steps  # the drift adds up
    loss = forecast_losses(
        _single(moved_up(x - x[first, np.arange(p)]).T),
        _single(moved_up(weight / size).T),
        plain(T - first - 1, np.int64),
        plain(origins.T, bool),
        _single(family.decays),
        _single(family.early[:T, :, among]),
        _single(ahead),
        plain(steps, np.int64),
    )
    worth = (moved_up(weight)[1 : T + 1] * origins).sum(axis=0) * stride
    worth = worth / (1 + worth / MOST_EVIDENCE) / longest**0.25
    return -worth * np.log(loss.astype(float) + 1e-6).mean(axis=1).T


def _bridged(x: np.ndarray) -> np.ndarray:
    """With straight lines through its gaps."""
    x = x.copy()
    rows = np.arange(len(x))
    for i in np.flatnonzero(np.isnan(x).any(axis=0)):
        seen = ~np.isnan(x[:, i])
        x[:, i] = np.interp(rows, rows[seen], x[seen, i]) if seen.any() else 0
    return x


@lru_cache(maxsize=4)
def _family(rows: int) -> Family:
    rates = np.array(MEMORY_RATES)
    # Multiples of the roots of primes fill the unit cube evenly, and are the same on every machine.
    uniforms = iter(np.sqrt(_PRIMES)[:, None] * np.arange(1, SMOOTHERS + 1) % 1)

    def part(chance: float, low: float, high: float) -> np.ndarray:
        return (next(uniforms) < chance) * low * (high / low) ** next(uniforms)

    noise, level, slope, drift = (part(*kind) for kind in (NOISE_PART, LEVEL_PART, SLOPE_PART, DRIFT_PART))
    which = (next(uniforms) * len(rates)).astype(int)
    slope *= (1 - rates[which]) ** RATE_BALANCE
    quiet = np.where((slope > 0) & (next(uniforms) < SMOOTH_CHANCE), SMOOTH_NOISE, 1)
    passing = np.array([part(*PASSING_PART) * quiet * (1 - rate**2) ** RATE_BALANCE for rate in rates])
    moving = level + slope + passing.sum(axis=0)
    noise = noise * quiet + 1e-3 * moving + (moving == 0)

    decays = np.r_[1, 1, rates]
    n = len(decays)
    transition = np.diag(decays)
    transition[0, 1] = 1
    level_state, drift_state, *modes = np.eye(n)
    design = 1 - drift_state

    def along(direction: np.ndarray, variances: np.ndarray) -> np.ndarray:
        return np.multiply.outer(variances, np.outer(direction, direction))

    shocks = along(level_state, level)
    cov = np.zeros(shocks.shape)
    for k, (rate, mode) in enumerate(zip(rates, modes)):
        disturbance = along(mode, passing[k])
        own_slope = slope * (which == k) / (1 - rate) ** 2
        shocks += disturbance + along(level_state - rate * mode, own_slope)
        cov += (disturbance + along(level_state - mode, own_slope * rate**2)) / (1 - rate**2)

    settled = _settled(transition, design, shocks, noise)
    variance = settled @ design @ design + noise
    drift *= level + slope + FIXED_TREND * variance
    drift *= np.where(next(uniforms) < STEEP_CHANCE, STEEP, 1)
    cov[:, 1, 1] = drift
    cov[:, 0, 0] += 1e6
    early = np.empty((rows, n, SMOOTHERS), np.float32)
    for t in range(rows):
        link = cov @ design
        gain = link / (link @ design + noise)[:, None]
        early[t] = gain.T
        cov = transition @ (cov - gain[:, :, None] * link[:, None]) @ transition.T + shocks
    steady = (settled @ design).T / variance
    return Family(decays, early, steady, drift / variance, slope + drift > 0)


def _settled(transition: np.ndarray, design: np.ndarray, shocks: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The predicted state's covariance after 2**14 rows from a known start, by doubling.

    Anderson and Moore (1979), Optimal Filtering, section 6.7.
    """
    carry = transition.T
    information = np.outer(design, design) / noise[:, None, None]
    cov = shocks
    for _ in range(14):
        inverse = np.linalg.inv(np.eye(len(design)) + information @ cov)
        cov, information = (
            cov + carry.mT @ cov @ inverse @ carry,
            information + carry @ inverse @ information @ carry.mT,
        )
        carry = carry @ inverse @ carry
    return cov
