"""Reduce p noisy series to r observations with the same information on the factors: docs/model.md, (11).

The collapse is that of Jungbacker and Koopman (2015); see also Durbin and Koopman (2012), Time Series
Analysis by State Space Methods, section 6.5. Woodbury's identity inverts `W W' + diag(D)`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ssfactor._utils.arrays import column_blocks
from ssfactor.kernels.factors import LOG_2PI
from ssfactor.statespace.parameters import Params


class Patterns(NamedTuple):
    """Rows with the same weights, which share their matrices."""

    rows: np.ndarray  # the distinct rows of weights
    which: np.ndarray  # T: which of them each row is


@dataclass(frozen=True, eq=False)
class Weights:
    """Each cell's noise variance is D / weight, and zero marks a missing cell."""

    values: np.ndarray  # T x p

    @cached_property
    def patterns(self) -> Patterns:
        seen: dict[int, int] = {}
        first = np.array([seen.setdefault(hash(row.tobytes()), t) for t, row in enumerate(self.values)])
        distinct, which = np.unique(first, return_inverse=True)
        return Patterns(self.values if len(distinct) == len(which) else self.values[distinct], which)

    @cached_property
    def present(self) -> np.ndarray:
        return self.patterns.rows > 0

    @cached_property
    def log_sum(self) -> np.ndarray:
        rows = self.patterns.rows
        blocks = (rows[:, block] for block in column_blocks(*rows.shape[::-1]))
        return sum((np.log(np.where(x > 0, x, 1)).sum(axis=1) for x in blocks), np.zeros(len(rows)))

    def log_det(self, noise: np.ndarray) -> np.ndarray:
        """For each distinct row: of 2 pi times its cells' variances."""
        return np.einsum("tp,p->t", self.present, np.log(noise) + LOG_2PI) - self.log_sum


@dataclass(frozen=True, eq=False)
class Collapsed:
    """The small system `observation_t = design_t x_t + N(0, I)`, and the way back to p dimensions.

    Matrices are stacked by row, or there is a single one if all rows share it.
    """

    observation: np.ndarray  # T x r
    design: np.ndarray  # T x r x r: C_t, the symmetric root of A' H^-1 A
    llf_offset: np.ndarray  # T: the full log-likelihood less the small system's
    unexplained: np.ndarray  # T: the squared length of the part of the residual that no x_t could explain
    # Given x_t, the spikes g_t are N(spike_mean_t - spike_slope_t x_t, spike_cov_t).
    spike_mean: np.ndarray  # T x s
    spike_slope: np.ndarray  # T x s x r
    spike_cov: np.ndarray  # T x s x s


def split_missing(resid: np.ndarray) -> tuple[np.ndarray, Weights | None]:
    missing = np.isnan(resid)
    if not missing.any():
        return resid, None
    return np.where(missing, 0.0, resid), Weights((~missing).astype(float))


def collapse(params: Params, resid: np.ndarray, weights: Weights | None) -> Collapsed:
    """Collapse the regression's residuals, which must be finite even where their weight is zero."""
    r = params.k_factors
    columns = np.hstack([params.loadings, params.spikes])
    scaled = columns / params.noise[:, None]
    weighted = resid if weights is None else resid * weights.values
    scores = weighted @ scaled
    squares = np.einsum("tp,tp,p->t", weighted, resid, 1 / params.noise)
    gram = pair_sums(scaled, columns, weights)
    log_det = (np.log(params.noise) + LOG_2PI).sum() if weights is None else weights.log_det(params.noise)

    # Woodbury's identity takes the spikes out.
    precision = gram[:, r:, r:] + np.eye(params.k_spikes)
    spike_cov = np.linalg.inv(precision)
    spike_slope = spike_cov @ gram[:, r:, :r]
    log_det = log_det + np.linalg.slogdet(precision)[1]
    root, inverse_root = _roots(gram[:, :r, :r] - gram[:, :r, r:] @ spike_slope)
    root, inverse_root, spike_cov, spike_slope, log_det = (
        _by_row(x, weights) for x in (root, inverse_root, spike_cov, spike_slope, log_det)
    )
    spike_mean = times(spike_cov, scores[:, r:])
    observation = times(inverse_root, scores[:, :r] - times(spike_slope.mT, scores[:, r:]))
    rest = squares - (spike_mean * scores[:, r:]).sum(axis=1) - (observation**2).sum(axis=1)
    offset = -(log_det + rest - r * LOG_2PI) / 2
    if params.u2 is not None:
        observation, root = _through_u2(params, params.u2, resid, weights)
    return Collapsed(observation, root, offset, rest, spike_mean, spike_slope, spike_cov)


def _through_u2(
    params: Params, u2: np.ndarray, resid: np.ndarray, weights: Weights | None
) -> tuple[np.ndarray, np.ndarray]:
    """The observation and design for the paper's xhat, which is an invertible function of U2' resid."""
    present = None if weights is None else Weights((weights.values > 0).astype(float))
    signal = pair_sums(u2, params.loadings, present)
    spikes = pair_sums(u2, params.spikes, present)
    noise = pair_sums(u2 * params.noise[:, None], u2, present) + spikes @ spikes.mT
    gain = signal.mT @ np.linalg.pinv(noise, hermitian=True, rcond=1e-12)
    root, inverse_root = _roots(gain @ signal)
    projected = (resid if present is None else resid * present.values) @ u2
    return times(_by_row(inverse_root @ gain, present), projected), _by_row(root, present)


def pair_sums(left: np.ndarray, right: np.ndarray, weights: Weights | None) -> np.ndarray:
    """`left' diag(w) right` for each distinct row w of the weights."""
    if weights is None:
        return (left.T @ right)[None]
    rows = weights.patterns.rows
    shape = (left.shape[1], right.shape[1])
    sums = np.zeros((len(rows), shape[0] * shape[1]))
    for block in column_blocks(len(left), sums.shape[1]):
        products = left[block, :, None] * right[block, None, :]
        sums += rows[:, block] @ products.reshape(len(products), -1)
    return sums.reshape(len(rows), *shape)


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Each row of `vectors` times its own matrix, or times the only one."""
    if len(matrices) == 1:
        return vectors @ matrices[0].T
    return np.einsum("tij,tj->ti", matrices, vectors)


def _by_row(stack: np.ndarray, weights: Weights | None) -> np.ndarray:
    return stack if weights is None or len(stack) == 1 else stack[weights.patterns.which]


def _roots(information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Symmetric roots and their pseudo-inverses: a row with few cells leaves some factors unseen."""
    values, vectors = np.linalg.eigh(information)
    seen = values > 1e-14 * values[:, -1:] + 1e-30
    roots = np.sqrt(np.where(seen, values, 1.0))
    return (vectors * (seen * roots)[:, None]) @ vectors.mT, (vectors * (seen / roots)[:, None]) @ vectors.mT
