"""`statespace.memory_filter.memory_step` for a panel whose series keep a gap's error each to itself."""

import math
from typing import NamedTuple

import numpy as np

from ssfactor.kernels import compiled
from ssfactor.kernels.factors import LOG_2PI, observe, predict
from ssfactor.kernels.matrices import add_moments, weighted_gram, weighted_sums
from ssfactor.kernels.own_past import Chain, advance, carry_doubt, correct, forecast, gap_variance, turn


class System(NamedTuple):
    chain: Chain
    columns: np.ndarray  # (r + s) x p: the loadings and the spikes
    noise: np.ndarray
    spiked: np.ndarray  # p: the spikes' variance
    remembers: np.ndarray
    transition: np.ndarray
    shock_cov: np.ndarray
    burn: int
    forgotten: float


class Belief(NamedTuple):
    """It changes with each row."""

    mean: np.ndarray  # n x 1
    cov: np.ndarray
    states: np.ndarray
    heads: np.ndarray
    doubt: np.ndarray  # p x d x d
    doubtful: np.ndarray  # p
    own: np.ndarray  # p: the variance of the next row that each series has to itself


@compiled
def predict_row(system: System, belief: Belief, predicted: np.ndarray, variance: np.ndarray) -> None:
    """`predicted` holds the offsets, and receives the forecasts."""
    mean, cov = predict(belief.mean, belief.cov, system.transition, system.shock_cov)
    for a in range(len(cov)):
        belief.mean[a, 0] = mean[a, 0]
        for b in range(len(cov)):
            belief.cov[a, b] = cov[a, b]
    for i in range(len(predicted)):
        predicted[i] += forecast(system.chain, i, belief.states, i, belief.heads)
        belief.own[i] = system.noise[i]
        if belief.doubtful[i]:
            belief.own[i] += max(gap_variance(system.chain.design, i, belief.doubt, i), 0.0)
        variance[i] = belief.own[i] + system.spiked[i]
    add_moments(system.columns, len(system.shock_cov), mean, cov, predicted, variance)


@compiled
def update_row(
    system: System, belief: Belief, row: int, y: np.ndarray, offset: np.ndarray, predicted: np.ndarray
) -> tuple[float, float]:
    """Returns the log-likelihood, and the squared length of the error."""
    chain, p, d = system.chain, len(y), belief.doubt.shape[1]
    weights, weighted, log_det, distance = np.zeros(p), np.zeros(p), 0.0, 0.0
    for i in range(p if row >= system.burn else 0):
        if not math.isnan(y[i]):
            weights[i] = 1 / belief.own[i]
            weighted[i] = (y[i] - predicted[i]) * weights[i]
            log_det += LOG_2PI + math.log(belief.own[i])
            distance += (y[i] - predicted[i]) * weighted[i]
    gram, scores = weighted_gram(system.columns, weights), weighted_sums(system.columns, weighted)
    change, cov, _, _, more, explained = observe(belief.mean, belief.cov, len(system.shock_cov), gram, scores)
    expected, common = predicted.copy(), np.zeros(p)
    add_moments(system.columns, len(cov), change, cov, expected, common)

    work, link = np.empty((2 * d + 3, d)), np.empty(d)
    for i in range(p):
        seen = weights[i] > 0
        advance(chain, i, belief.states, i, belief.heads, (y[i] if seen else expected[i]) - offset[i])
        if belief.doubtful[i] or (not seen and system.remembers[i]):
            size = carry_doubt(chain, i, belief.doubt, i, seen, belief.own[i], common[i], work, link)
            if seen:
                correct(chain.starts, belief.states, i, belief.heads, link, (y[i] - expected[i]) * weights[i])
            belief.doubtful[i] = size > system.forgotten * system.noise[i]
    turn(chain.starts, belief.heads)
    return -(log_det + more + distance - explained) / 2, distance - explained
