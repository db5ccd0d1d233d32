"""Reduce p noisy series to r observations with the same information on the factors: docs/model.md, (11).

The collapse is that of Jungbacker and Koopman (2015); see also Durbin and Koopman (2012), Time Series
Analysis by State Space Methods, section 6.5. Woodbury's identity inverts `W W' + diag(D)`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ssfactor._utils.arrays import column_blocks, weighted_products
from ssfactor.kernels.factors import LOG_2PI
from ssfactor.statespace.parameters import Params


@dataclass(frozen=True, eq=False)
class Weights:
    """Each cell's noise variance is D / weight, and zero marks a missing cell."""

    values: np.ndarray  # T x p

    @cached_property
    def present(self) -> np.ndarray:
        return self.values > 0

    @cached_property
    def log_sum(self) -> np.ndarray:
        rows = self.values
        blocks = (rows[:, block] for block in column_blocks(*rows.shape[::-1]))
        return sum((np.log(np.where(x > 0, x, 1)).sum(axis=1) for x in blocks), np.zeros(len(rows)))

    def log_det(self, noise: np.ndarray) -> np.ndarray:
        """For each row: of 2 pi times its cells' variances."""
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


def information(params: Params, resid: np.ndarray, weights: Weights | None) -> tuple[np.ndarray, ...]:
    """`[A W]' D^-1 [A W]`, `[A W]' D^-1 resid`, `resid' D^-1 resid`, and the log determinant of 2 pi D.

    They are stacked by row. Without weights, all rows share the first and the last.
    """
    columns = params.columns
    scaled = columns / params.noise[:, None]
    scores = np.zeros((len(resid), columns.shape[1]))
    squares = np.zeros(len(resid))
    for block in column_blocks(*resid.shape[::-1]):
        part = resid[:, block]
        weighted = part if weights is None else part * weights.values[:, block]
        scores += weighted @ scaled[block]
        squares += (weighted * part) @ (1 / params.noise[block])
    log_det = (np.log(params.noise) + LOG_2PI).sum() if weights is None else weights.log_det(params.noise)
    return pair_sums(scaled, columns, weights), scores, squares, log_det


def collapse(params: Params, resid: np.ndarray, weights: Weights | None) -> Collapsed:
    """Collapse the regression's residuals, which must be finite even where their weight is zero."""
    r = params.k_factors
    gram, scores, squares, log_det = information(params, resid, weights)

    # Woodbury's identity takes the spikes out.
    precision = gram[:, r:, r:] + np.eye(params.k_spikes)
    spike_cov = np.linalg.inv(precision)
    spike_slope = spike_cov @ gram[:, r:, :r]
    log_det = log_det + np.linalg.slogdet(precision)[1]
    root, inverse_root = _roots(gram[:, :r, :r] - gram[:, :r, r:] @ spike_slope)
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
    return times(inverse_root @ gain, projected), root


def pair_sums(left: np.ndarray, right: np.ndarray, weights: Weights | None) -> np.ndarray:
    """`left' diag(w) right` for each row w of the weights."""
    if weights is None:
        return (left.T @ right)[None]
    return weighted_products(left, right, weights.values)


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Each row of `vectors` times its own matrix, or times the only one."""
    if len(matrices) == 1:
        return vectors @ matrices[0].T
    return np.einsum("tij,tj->ti", matrices, vectors)


def _roots(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Symmetric roots and their pseudo-inverses: a row with few cells leaves some factors unseen."""
    values, vectors = np.linalg.eigh(gram)
    seen = values > 1e-14 * values[:, -1:] + 1e-30
    roots = np.sqrt(np.where(seen, values, 1.0))
    return (vectors * (seen * roots)[:, None]) @ vectors.mT, (vectors * (seen / roots)[:, None]) @ vectors.mT
