"""The level that both sides of the effects' regression lose first: a moving average of their own past.

That is generalised least squares for a level that drifts, which so cannot pass for the effect of a regressor
that drifts too.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ssfactor._utils.arrays import plain, seen_mean, zero_filled
from ssfactor.kernels.averages import less_earlier_mean

RUN = 4  # strides over which what the drift leaves may still move together


class Drift(NamedTuple):
    """The moving average that stands for a series' level."""

    stride: int  # it runs over every so many rows: with hours, over the same hour of each day
    decay: float

    def removed(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Take it from `x` (rows x series x columns) in place. Returns the weights of what is left."""
        both = weights * less_earlier_mean(x, plain(weights), int(self.stride), float(self.decay))
        # A level that rests on little, at the start or after a gap, adds its own error.
        return both * weights / (both + weights**2 + 1e-200)

    def errors(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Of rows x series, with NaN where there is no weight."""
        errors = plain(np.where(weights > 0, x, 0)[..., None])
        return np.where(self.removed(errors, weights) > 1e-3 * weights, errors[..., 0], np.nan)


def dependence(
    terms: tuple[np.ndarray, ...], errors: np.ndarray, groups: np.ndarray, drift: Drift
) -> tuple[np.ndarray, np.ndarray]:
    """For each term, `Prior.over_rows` and `Prior.over_panel`. `terms` come in blocks of series.

    If n errors have the mean correlation a, and a term's n values have b, the variance of their products' sum
    is 1 + (n - 1) a b times that of independent ones.
    """
    T, p = errors.shape
    run = RUN * drift.stride
    scores = np.clip(zero_filled(errors) / (seen_mean(np.abs(errors)) + 1e-100), -3, 3)[..., None]

    def squares(blocks: Iterable[np.ndarray], groups: np.ndarray) -> np.ndarray:
        sums = np.sum([np.einsum("tik,tik->k", x, x) for x in blocks], axis=0)
        return np.bincount(groups, sums[: len(groups)])[groups]

    def correlations(blocks: tuple[np.ndarray, ...], groups: np.ndarray) -> list[np.ndarray]:
        """Within a run of rows, and within a row."""
        alone = squares(blocks, groups) + 1e-100
        in_runs = squares((x[T % run :].reshape(-1, run, *x.shape[1:]).sum(axis=1) for x in blocks), groups)
        in_rows = squares([np.sum([x.sum(axis=1, keepdims=True) for x in blocks], axis=0)], groups)
        return [np.maximum(x / alone - 1, 0) / max(n - 1, 1) for x, n in ((in_runs, run), (in_rows, p))]

    errors_in_run, errors_in_row = correlations((scores,), np.zeros(1, dtype=int))
    terms_in_run, terms_in_row = correlations(terms, groups)
    over_rows = 1 + (run - 1) * errors_in_run * terms_in_run
    return over_rows, over_rows * (1 + (p - 1) * errors_in_row * terms_in_row)
